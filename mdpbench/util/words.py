"""Words: their plurals, and the room that they take on a terminal."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

_WORD = re.compile(r"\S*\d (?:[mµn]?s|GB)\b\S*|\S+")  # a number stays with its unit
_SYLLABLE = re.compile(r"(?:[^+]|(?<=\de)\+)+\+?|\+")  # of a recipe
_SIGN = re.compile(r"-?\d[\d.,]{0,30}(?:e[-+]?\d+)?|.")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def in_series(words: Sequence[str], conjunction: str) -> str:
    """Such as "a, b or c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def joined(clauses: Iterable[str]) -> str:
    """Several remarks as one sentence."""
    return "; ".join(clause.rstrip(".") for clause in clauses) + "."


def lines_of(text: str, width: int) -> list[str]:
    """`text` broken between words if it can be, and never inside a number."""
    if width_of(text) <= width:
        return [text]
    lines = [""]
    for word in _WORD.findall(text):
        for place, piece in enumerate(_pieces(word, width)):
            longer = lines[-1] + (" " if lines[-1] and not place else "") + piece
            if lines[-1] and width_of(longer) > width:
                lines.append(piece)
            else:
                lines[-1] = longer
    return lines


def _pieces(word: str, width: int) -> Iterator[str]:
    for part in [word] if width_of(word) <= width else _SYLLABLE.findall(word):
        yield from [part] if width_of(part) <= width else _SIGN.findall(part)


def width_of(text: str) -> int:
    """A Chinese character takes two columns, and a combining accent none."""
    if text.isascii():
        return len(text)
    spacing = [sign for sign in text if not unicodedata.combining(sign)]
    return len(spacing) + sum(unicodedata.east_asian_width(sign) in "WF" for sign in spacing)
