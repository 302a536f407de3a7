"""The state variables in labels, be those numbers, tuples or names such as "row 3 column 7"."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.model.labels import Label
from mdpbench.model.period.grids import Combinations

NUMBER = r"(?:(?<![\w.])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+(?![^\W_]))?"
_PART = re.compile(rf"({NUMBER})|([^\W\d]+(?<!_))")
_ODD_ONES, _ODD_SHARE = 3, 0.05  # of labels unlike the rest, such as "out" among a maze's cells


class Variable(NamedTuple):
    name: str
    levels: Sequence[Any]  # numbers in rising order, or else as they first appear
    codes: NDArray[np.intp]  # the level of each regular state
    is_numeric: bool


class Variables(NamedTuple):
    regular: NDArray[np.intp]  # the states that have them
    each: list[Variable]  # only those that vary, unless there is one state


def variables_of(labels: Sequence[Label]) -> Variables:
    """Where labels have no common pattern, they are the levels of one variable."""
    everyone = np.arange(len(labels))
    whole = Variables(everyone, [Variable("state", labels, everyone, isinstance(labels, range))])
    if isinstance(labels, range):
        return whole
    if isinstance(labels, Combinations):
        found = [_of_array(name, column) for name, column in labels.columns(everyone).items()]
        return Variables(everyone, [each for each in found if len(each.levels) > 1] or found[:1])
    parts = [tuple(parts_of(label)) for label in labels]
    shapes = [
        (type(label) is str, *map(is_number, own)) for label, own in zip(labels, parts, strict=True)
    ]
    shape, count = Counter(shapes).most_common(1)[0]
    odd = len(labels) - count
    if odd >= count or odd > max(_ODD_ONES, _ODD_SHARE * len(labels)):
        return whole
    regular = [state for state, own in enumerate(shapes) if own == shape]
    first, own = labels[regular[0]], [parts[state] for state in regular]
    is_words = shape[0] and not any(shape[1:]) and not str(first).startswith(("(", "["))
    if is_words or len(set(own)) < max(count, 2):
        return whole
    columns = [variable("", column) for column in zip(*own, strict=True)]
    names, found = _names(first, columns), []
    for name, column in zip(names, columns, strict=True):
        if len(column.levels) > 1:
            found.append(column._replace(name=name))
    return Variables(np.array(regular), _told_apart(found))


def variable(name: str, values: Sequence[Any]) -> Variable:
    levels = list(dict.fromkeys(values))
    is_numeric = all(map(is_number, levels))
    code = {level: n for n, level in enumerate(sorted(levels) if is_numeric else levels)}
    return Variable(name, list(code), np.array([code[v] for v in values], np.intp), is_numeric)


def _of_array(name: str, values: NDArray[Any]) -> Variable:
    if values.dtype.kind not in "if":
        return variable(name, values.tolist())
    levels = np.unique(values)
    return Variable(name, levels.tolist(), levels.searchsorted(values), True)


def parts_of(label: Any) -> Iterator[Any]:
    """The numbers and words of a name, or the fields of a tuple or a dataclass."""
    if type(label) is str:
        for number, word in _PART.findall(label):
            yield word or (
                int(number) if number.lstrip("-").isdigit() and len(number) < 99 else float(number)
            )
    else:
        yield from (part for _, part in _fields(label, ""))


def is_number(value: Any) -> bool:
    if type(value) is int:
        return abs(value) < 2**63
    return isinstance(value, float | Real) and not isinstance(value, bool) and math.isfinite(value)


def _fields(label: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(label, tuple):
        names = getattr(label, "_fields", None) or [
            f"{name or 'state'}[{n}]" for n in range(len(label))
        ]
        for own, part in zip(names, label, strict=True):
            yield from _fields(part, own)
    elif hasattr(label, "__dataclass_fields__") and not isinstance(label, type):
        for field in dataclasses.fields(label):
            yield from _fields(getattr(label, field.name), field.name)
    else:
        yield name, label


def _names(label: Label, columns: Sequence[Variable]) -> list[str]:
    """In a text, a variable is named by the last word before it that never changes."""
    if type(label) is not str:
        return [name or "state" for name, _ in _fields(label, "")]
    names, name = [], "state"
    for column in columns:
        names.append(name)
        if len(column.levels) == 1 and not column.is_numeric:
            name = column.levels[0]
    return names


def _told_apart(found: Sequence[Variable]) -> list[Variable]:
    counts, seen, renamed = Counter(each.name for each in found), Counter[str](), []
    for each in found:
        suffix = f"[{seen[each.name]}]" if counts[each.name] > 1 else ""
        seen[each.name] += 1
        renamed.append(each._replace(name=each.name + suffix))
    return renamed
