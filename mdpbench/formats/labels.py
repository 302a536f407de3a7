"""The labels of states and actions: from text to codes, and from codes to positions."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.jit import Flags
from mdpbench.model.labels import Label

Codes = NDArray[np.int32]

_WHOLE = re.compile(r"([+-]?(?:0|[1-9][0-9]{0,99}))(?:\.0+)?")
_SAVETXT = re.compile(r"-?[0-9]\.[0-9]{6,}e\+0[0-9]")
_ERROR = re.compile(r"#(N/A|NV|NAME\?|GETTING_DATA|[A-Z][A-Z/0]+!)")
_CHUNK = 2**17

# Yes and no, as programs and spreadsheets in several languages write them.
FLAGS: dict[Label, bool] = {
    **dict.fromkeys(
        (1, *["true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"]), True
    ),
    **dict.fromkeys((0, *["false", "f", "no", "n", "falsch", "faux", "falso", "onwaar"]), False),
}


def parse_label(text: str) -> Label:
    """A whole number, be it `7`, `7.0` or `7.000000e+00`, or else a name, such as `007`."""
    text = text.strip()
    if not text:
        raise ValueError("is empty")
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if _SAVETXT.fullmatch(text) and float(text).is_integer():
        return int(float(text))
    return unicodedata.normalize("NFC", text)


def no_error(text: str) -> str:
    """A formula that fails leaves `#N/A` or `#REF!` in its cell, which is no label."""
    if "#" in text and _ERROR.fullmatch(text.strip()):
        raise ValueError("is a spreadsheet's error; correct the formula")
    return text


def parse_flag(text: str) -> Label:
    """A key of FLAGS, if `text` is a flag at all. An empty cell says no."""
    return parse_label(no_error(text).casefold()) if text.strip() else 0


def lookalikes(labels: Sequence[Label]) -> tuple[str, str] | None:
    """Two names that differ only in letter case, which is more often a slip than meant."""
    seen: dict[str, str] = {}
    for label in () if isinstance(labels, range) else labels:
        if isinstance(label, str) and seen.setdefault(label.casefold(), label) != label:
            return seen[label.casefold()], label
    return None


def opens_run(values: NDArray[Any]) -> Flags:
    """Which values differ from the one before."""
    return np.append(True, values[1:] != values[:-1])[: len(values)]


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """As `numpy.unique`, whose hashing is many times slower on large arrays."""
    rising = np.sort(values)
    return np.asarray(rising[opens_run(rising)])


def first_absent(numbers: NDArray[Any]) -> int:
    """The least number from 0 that is not among `numbers`, found without an array that long."""
    present = np.append(distinct(numbers), -1)
    return int((present != np.arange(len(present))).argmax())


class Coder(dict[str, int]):
    """Maps text to the code of its label. A number from 0 is its own code; others are negative.

    It is a dict so that NumPy can look a cell up without running Python.
    """

    def __init__(self, parse: Callable[[str], Label] = parse_label) -> None:
        self._parse = parse
        self._names: list[Label] = []
        self._codes: dict[Label, int] = {}

    def __missing__(self, text: str) -> int:
        label = self._parse(text)
        if type(label) is int and 0 <= label < 2**31:
            code = label
        elif (code := self._codes.setdefault(label, ~len(self._names))) == ~len(self._names):
            self._names.append(label)
        self[text] = code
        return code

    def label(self, code: int) -> Label:
        return int(code) if code >= 0 else self._names[~code]


class Numbering:
    """Positions for the distinct `codes`: numbers in rising order, names as they first appear."""

    def __init__(self, codes: Codes, coder: Coder, keep_order: bool = False) -> None:
        self._known = distinct(codes)
        self.labels: Sequence[Label] = range(len(self._known))
        order = np.arange(len(self._known))
        if keep_order or self._known[0] < 0:
            labels = [coder.label(code) for code in self._known.tolist()]
            if keep_order or set(map(type, labels)) != {int}:
                order = np.unique(codes, return_index=True)[1].argsort()
            else:
                order = np.array(labels).argsort()
            self.labels = [labels[index] for index in order.tolist()]
        elif self._known[-1] >= len(self._known):
            self.labels = self._known.tolist()
        self._positions = order.argsort().astype(np.int32)

    def __len__(self) -> int:
        return len(self._known)

    def positions(self, codes: Codes) -> Codes:
        """The position of each code, or -1 for one that is not numbered."""
        found = np.empty(len(codes), np.int32)
        lowest, highest = int(self._known[0]), int(self._known[-1])
        gapless = highest - lowest + 1 == len(self._known)
        for start in range(0, len(codes), _CHUNK):  # in pieces, to keep the temporaries small
            piece = codes[start : start + _CHUNK]
            nearest = piece.clip(lowest, highest)
            ranks = nearest - lowest if gapless else self._known.searchsorted(nearest)
            known = (nearest if gapless else self._known[ranks]) == piece
            found[start : start + _CHUNK] = np.where(known, self._positions[ranks], -1)
        return found
