"""The labels of states and actions: any hashable values, which come back as they were given."""

import dataclasses
import math
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from enum import Enum
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mdpbench.util.errors import InputError
from mdpbench.util.words import in_series

Label = Hashable

NAMED_AT_MOST = 50
_FEW = 8  # labels, which are found sooner than all states are indexed
_NUMPY = (np.number, np.bool_, np.character, np.ndarray)


def as_label(value: Any) -> Label:
    """`value` itself, but NumPy's scalars become Python's, and lists and arrays tuples."""
    if type(value) in (int, str):
        return cast(Label, value)
    if isinstance(value, _NUMPY):
        value = value.tolist()
    if isinstance(value, float) and math.isnan(value):
        return math.nan  # the one object, since a dict finds NaN only by identity
    if isinstance(value, list):
        return tuple(map(as_label, value))
    try:
        hash(value)
    except TypeError:
        return tuple(map(as_label, value)) if isinstance(value, tuple) else str(value)
    return cast(Label, value)


def label_text(label: Any) -> str:
    """`str(label)`, but a member of an enum is its name, inside a tuple or a dataclass too."""
    if isinstance(label, Enum):
        return label.name or str(label)  # an empty Flag has no name
    text = str(label)
    if "<" in text:  # as in <Mode.LOW: 1>
        for member in _members(label):
            text = text.replace(repr(member), label_text(member))
    return text


def _members(label: Any) -> Iterator[Enum]:
    if isinstance(label, Enum):
        yield label
    elif isinstance(label, tuple | frozenset):
        for part in label:
            yield from _members(part)
    elif dataclasses.is_dataclass(label):
        for field in dataclasses.fields(label):
            yield from _members(getattr(label, field.name, None))


def csv_text(label: Any) -> str:
    """`label_text`, but an enum alone stays `Mode.LOW`, which programs read from our tables."""
    return str(label) if isinstance(label, Enum) else label_text(label)


def json_label(label: Label, finite: bool = True) -> Any:
    """Tuples as lists, NumPy's scalars as Python's, and anything else that JSON lacks as its text.

    JSON lacks infinity and NaN too, unless `finite` is off because only Python will read it.
    """
    if isinstance(label, np.number | np.bool_ | np.character):
        label = label.item()
    if isinstance(label, tuple):
        return [json_label(part, finite) for part in label]
    if type(label) is float and (math.isfinite(label) or not finite):
        return label
    return label if label is None or type(label) in (int, str, bool) else str(label)


def label_array(labels: Sequence[Label]) -> NDArray[Any]:
    """A flat array, even of tuples. It is numeric only where that changes no label."""
    types = set(map(type, labels))
    if types <= {int} and all(isinstance(n, int) and abs(n) < 2**63 for n in labels):
        return np.array(labels, np.int64)
    return np.fromiter(labels, np.float64 if types == {float} else object, len(labels))


def listing(labels: Sequence[Label], count: int | None = None) -> str:
    """Such as "'won', 'lost' and 3", for a message. `count` may say that there are more."""
    names = [f"{label!r:.60}" for label in labels[:NAMED_AT_MOST]]
    if more := (count or len(labels)) - len(names):
        names.append(f"{more:,} more")
    return in_series(names, "and")


def positions(
    states: Sequence[Label], labels: Iterable[Any], whose: str, by_text: bool = False
) -> list[int]:
    """The number of the state that each label names; `by_text`, also as it is typed."""
    given = list(map(as_label, labels))
    if given and are_reordered(given[0], states[0]):
        given = [_in_order_of(states[0], label, whose) for label in given]
    if hasattr(states, "numbers") and ((found := states.numbers(given)) >= 0).all():
        return list(found.tolist())  # a period's, whose floats need only be near their grid
    if len(given) <= _FEW and all(label in states for label in given):
        return [states.index(label) for label in given]
    number = {state: n for n, state in enumerate(states)}
    if by_text and (texts := [t for t in given if isinstance(t, str) and t not in number]):
        spelt = {_bare(state): n for state, n in number.items()}
        number |= {text: spelt[_bare(text)] for text in texts if _bare(text) in spelt}
    if strangers := [label for label in given if label not in number]:
        raise InputError(
            f"{whose} names {listing(strangers[:8], len(strangers))}, but the model has no "
            f"such state: its states are {listing(states[:3], len(states))}"
        )
    return [number[label] for label in given]


def are_reordered(one: Label, other: Label) -> bool:
    """Named tuples are compared by position, even if they have a field at different places."""
    mine, theirs = getattr(one, "_fields", ()), getattr(other, "_fields", ())
    return any(name in theirs and theirs.index(name) != at for at, name in enumerate(mine))


def are_alike(states: Sequence[Label], others: Sequence[Label]) -> bool:
    return states is others or (not are_reordered(states[0], others[0]) and states == others)


def _in_order_of(state: Any, label: Any, whose: str) -> Label:
    if not are_reordered(label, state):
        return cast(Label, label)
    if set(label._fields) != set(state._fields):
        raise InputError(f"{whose} names {label!r:.60}, but the states are like {state!r:.60}")
    return tuple(getattr(label, name) for name in state._fields)


def _bare(label: Any) -> str:
    """Without the names of fields, brackets, quotes and blanks: 3,low for Shop(a=3, b='low')."""
    return re.sub(r"""^\w+\(|\w+=|[\s()'"]""", "", label_text(label))


def is_only_numbered(states: Sequence[Label], index: list[Any]) -> bool:
    """Whether a Series has pandas' default index, which names no state."""
    return index == list(range(len(states))) and set(index) != set(states)
