"""The text of one cell: numbers and labels as people type them, and as mdpbench writes them."""

import json
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from mdpbench.model.labels import Label, as_label, json_label
from mdpbench.model.model import Model
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_NUMBER = re.compile(
    rf"(?P<digits>[+-]?{_DECIMAL})(?:e(?P<exponent>[+-]?[0-9]{{1,100}}))?"
    rf"(?:\s*(?P<percent>%)|\s*/\s*(?P<divisor>{_DECIMAL}))?",
    re.IGNORECASE,
)
_INFINITY = re.compile(r"[+-]?\.?inf(?:inity)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(
    r"[+\-−]?[1-9][0-9]{0,2}(?P<separator>[.,'’ \u00a0\u202f])[0-9]{3}"
    r"(?:(?P=separator)[0-9]{3})*(?:(?!(?P=separator))[.,][0-9]+)?"
)
_CURRENCY = re.compile("[$€£¥]")
_MARKS = {".": "point", ",": "comma"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type

_WHOLE = re.compile(r"([+-]?(?:0|[1-9][0-9]{0,99}))(?:\.0+)?")
_SAVETXT = re.compile(r"-?[0-9]\.[0-9]{6,}e\+0[0-9]")
# Spreadsheets translate their errors, and write them in capitals: #REF!, #¡VALOR!, #NOM?, #Н/Д.
_ERROR = re.compile(r"#(N/[ABD]|NV|Н/Д|GETTING_DATA|[¡¿]?[^\W\d][\w/.]+[!?])|Err:5\d\d")
# Yes and no, as programs and spreadsheets in several languages write them.
FLAGS: dict[Label, bool] = {
    **dict.fromkeys(
        (1, *["true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"]), True
    ),
    **dict.fromkeys((0, *["false", "f", "no", "n", "falsch", "faux", "falso", "onwaar"]), False),
}

LATER_ACTION = "action_from_period_{}"  # a column of a policy; periods count from 1
LATER_PROBABILITY = "probability_from_period_{}"
FIRST_PROBABILITY = "probability_in_period_1"  # where the later ones are too many to write


def parse_number(text: str) -> float | None:
    """The value of `0.25`, `1e-4`, `1/3`, `25%` or `-inf`, or None if `text` is no number."""
    text = text.strip().replace("−", "-")
    match = _NUMBER.fullmatch(text)
    if match is None:
        return float(text.replace(".", "")) if _INFINITY.fullmatch(text) else None
    # Shifting the exponent makes 7% the very same float as 0.07.
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    divisor = float(match["divisor"] or 1)
    value = float(f"{match['digits']}e{exponent}") / divisor if divisor else math.nan
    return value if math.isfinite(value) else None


class DecimalMark:
    """Reads the numbers of a file that may have decimal commas, thousands and sums of money.

    `1.234` and `1,234` have two readings. They count as decimals, and `ambiguous` says in the end
    whether the rest of the file bears that out.
    """

    def __init__(self, presumed: str | None) -> None:
        self.mark: str | None = None  # as some number has shown beyond doubt
        self._presumed = presumed
        self._currency: str | None = None
        self._first_ambiguous: dict[str, tuple[int, str]] = {}

    def parse(self, text: str, line: int) -> float:
        """Raises ValueError with what is wrong with `text`."""
        digits, is_ambiguous = self._amount(text.translate(_FULL_WIDTH)), False
        if grouped := _GROUPED.fullmatch(digits):
            is_ambiguous = (
                len(re.findall("[.,]", digits)) == 1 and digits[-4] == grouped["separator"]
            )
            digits = digits if is_ambiguous else digits.replace(grouped["separator"], "")
        mark = "," if "," in digits else "." if "." in digits else None
        value = parse_number(digits.replace(",", "."))
        if value is None:
            raise ValueError("is not a number such as 0.25, 1e-4, 1/3 or 25%")
        if mark and is_ambiguous:
            self._first_ambiguous.setdefault(mark, (line, digits))
        elif mark and self.mark not in (None, mark):
            raise ValueError(
                f"has a decimal {_MARKS[mark]}, unlike the numbers before it; use one decimal mark"
            )
        elif mark:
            self.mark = mark
        return value

    def _amount(self, text: str) -> str:
        """`($5)`, `-$5` and `-5 €` are -5, as spreadsheets save cells formatted as money."""
        if currency := _CURRENCY.search(text):
            self._currency = self._currency or currency[0]
            if currency[0] != self._currency:
                raise ValueError(f"is not in {self._currency}, as the numbers before it are")
            before, after = text[: currency.start()].strip(), text[currency.end() :].strip()
            if before in ("", "+", "-", "−", "(") or after in ("", ")"):
                text = before + after
        text = text.strip()
        return f"-{text[1:-1].strip()}" if text[:1] + text[-1:] == "()" else text

    def ambiguous(self) -> tuple[int, str] | None:
        """The line and the text of a number whose mark may well separate thousands."""
        settled = self.mark or self._presumed
        return min(
            (v for mark, v in self._first_ambiguous.items() if mark != settled), default=None
        )


def is_number(text: str) -> bool:
    """Whether `text` is a number in any of the spellings that a table may use."""
    try:
        DecimalMark(None).parse(text, 0)
    except ValueError:
        return False
    return True


def quoted(text: str) -> str:
    """`text` as an error message shows it: short, and with no control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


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


def is_error(text: str) -> bool:
    text = text.strip()
    return (text.isupper() or text.startswith("Err:")) and bool(_ERROR.fullmatch(text))


def no_error(text: str) -> str:
    """A formula that fails leaves `#N/A` or `#REF!` in its cell, which is no label."""
    if is_error(text):
        raise ValueError("is a spreadsheet's error; correct the formula")
    return text


def parse_flag(text: str) -> Label:
    """A key of FLAGS, if `text` is a flag at all. An empty cell says no."""
    return parse_label(no_error(text).casefold()) if text.strip() else 0


def stored_labels(model: Model) -> tuple[Sequence[Any], Sequence[Any] | None, int]:
    """The labels of the states and of any coded actions, and the oldest format for the model."""
    states, actions = _stored(model.states, "state"), model.action_labels
    actions = None if actions is None else _stored(actions, "action")
    kinds = set(map(type, states)) | set(map(type, actions or ()))
    is_plain = kinds <= {int, str} and model.timing.discounts is None
    return states, actions, 1 if is_plain else 2


def _stored(labels: Sequence[Label], kind: str) -> Sequence[Any]:
    if set(map(type, labels)) <= {int, str}:
        return labels
    stored = [json_label(label, finite=False) for label in labels]
    restored = list(map(as_label, stored))
    if len(set(restored)) < len(restored):
        raise InputError(f"two {kind} labels have the same text, so a file cannot tell them apart")
    for label, back in zip(labels, restored, strict=True):
        if back is not label and back != label:
            _log.warning("%s labels such as %.60r are written as text: %.60r", kind, label, back)
            break
    return stored


def parse_stored(text: str | bytes) -> Label:
    """Raises ValueError if `text` is no label in JSON."""
    try:
        return as_label(json.loads(text, object_pairs_hook=_refuse_object))
    except RecursionError:
        raise ValueError("is nested too deeply") from None


def _refuse_object(_: object) -> None:
    raise ValueError("is no label")


def cell_parser(version: str | None) -> Callable[[str], Label]:
    """How a cell gives a label: in a user's own file, or in an export of this format."""
    if version is None:
        return parse_label
    has_json = parse_label(version) != 1

    def parse(cell: str) -> Label:
        if cell.startswith("'"):
            return cell[1:]
        if has_json and not cell.lstrip().startswith('"'):
            with suppress(ValueError):
                return parse_stored(cell)
        return parse_label(cell)

    return parse


def for_csv(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_number = re.fullmatch(r"[+-][0-9]+(\.[0-9]+)?", text)
    return f"'{text}" if re.match(r"[\t\r\n]|\s*[=+\-@]", text) and not is_number else text


def csv_cell(text: str) -> str:
    """Quote text that holds any spreadsheet's delimiter, a line end or a quotation mark."""
    return '"' + text.replace('"', '""') + '"' if re.search('[,;\t\r\n"]', text) else text
