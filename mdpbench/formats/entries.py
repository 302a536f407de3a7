"""The transitions or rewards that a file lists, in columns, with a code for each label."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdpbench.formats import limits
from mdpbench.formats.cells import parse_flag, parse_label
from mdpbench.kernels.jit import Flags
from mdpbench.model.labels import Label
from mdpbench.util.errors import InputError

Codes = NDArray[np.int32]

_CHUNK = 2**17

# `name` is what to call an action that the file refers to by number. `done` ends the episode.
LABEL_COLUMNS = ("state", "action", "next_state", "name", "done")


def lookalikes(labels: Sequence[Label]) -> tuple[str, str] | None:
    """Two names that differ only in letter case or width, which is more often a slip than meant."""
    seen: dict[str, str] = {}
    for label in () if isinstance(labels, range) else labels:
        if isinstance(label, str):
            first = seen.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)
            if first != label:
                return first, label
    return None


def starts_run(values: NDArray[Any]) -> Flags:
    """Which values differ from the one before."""
    return np.append(True, values[1:] != values[:-1])[: len(values)]


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """As `numpy.unique`, whose hashing is many times slower on large arrays."""
    rising = np.sort(values)
    return np.asarray(rising[starts_run(rising)])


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


class Entries:
    """Columns of label codes, and of numbers: `probability`, `reward`, `duration`, `discount`."""

    def __init__(self, path: Path | str, states: Coder, actions: Coder) -> None:
        self.path, self.states, self.actions = path, states, actions
        self.flags = Coder(parse_flag)
        self.ignored = ""  # says which columns were not read, for the errors that they may cause
        self.count = 0
        self._columns: dict[str, bytearray] = {}  # these grow in place, where arrays would not
        self._lines: list[Sequence[int] | NDArray[Any]] = []

    @classmethod
    def of_model(cls, path: Path | str, parse: Callable[[str], Label] = parse_label) -> "Entries":
        return cls(path, Coder(parse), Coder(parse))

    def companion(self, path: Path | str) -> "Entries":
        """For another file that speaks of the same states and actions."""
        return Entries(path, self.states, self.actions)

    def coder(self, column: str) -> Coder:
        if column == "done":
            return self.flags
        return self.states if column in ("state", "next_state") else self.actions

    def add(self, lines: Sequence[int] | NDArray[Any], columns: Mapping[str, ArrayLike]) -> None:
        self.count += len(lines)
        limits.check(self.path, self.count, limits.TRANSITIONS, "transitions")
        self._lines.append(lines if isinstance(lines, range) else np.asarray(lines))
        for name, values in columns.items():
            block = np.ascontiguousarray(values, _dtype(name))
            self._columns.setdefault(name, bytearray()).extend(block.data)

    def add_loops(self, states: ArrayLike, action: int, lines: NDArray[Any]) -> None:
        """Give each of the `states` an action that stays there and earns nothing."""
        given = {"state": states, "next_state": states, "action": action, "name": action}
        given["probability"] = 1
        self.add(lines, {c: np.full(len(lines), given.get(c, 0)) for c in self._columns})

    def lines(self) -> NDArray[Any]:
        return np.concatenate(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def __getitem__(self, column: str) -> NDArray[Any]:
        return np.frombuffer(self._columns[column], _dtype(column))

    def pop(self, column: str) -> NDArray[Any]:
        """Hand a column over, so that its memory is freed once the caller is done with it."""
        return np.frombuffer(self._columns.pop(column), _dtype(column))

    def discard(self, *columns: str) -> None:
        for column in columns:
            self._columns.pop(column, None)

    def place(self, entry: int) -> str:
        for lines in self._lines:
            if entry < len(lines):
                break
            entry -= len(lines)
        return f"{self.path}, line {lines[entry]}"

    def error(self, entry: int, cause: str) -> InputError:
        labels = {c: self.coder(c).label(self[c][entry]) for c in ("state", "action") if c in self}
        return InputError(f"{self.place(entry)}: {describe(labels)}{cause}")


def describe(labels: Mapping[str, Label]) -> str:
    """Such as "state 3, action 'keep': ", to go before the cause of an error."""
    parts = [f"{column} {label!r:.60}" for column, label in labels.items()]
    return f"{', '.join(parts)}: " if parts else ""


def _dtype(column: str) -> type[np.generic]:
    return np.int32 if column in LABEL_COLUMNS else np.float64
