"""The values of variables, and their combinations as labels that are made only when asked for."""

from collections import namedtuple
from collections.abc import Iterator, Sequence
from enum import Enum
from functools import cache, cached_property
from math import prod
from numbers import Integral, Real
from typing import Any, overload

import numpy as np

from mdpbench.model.labels import Label, as_label
from mdpbench.model.pairs import Integers
from mdpbench.model.period.axes import Array, digits
from mdpbench.model.rows import MAX_SIZE
from mdpbench.util.errors import InputError

MATCH = 1e-9  # how near to a point of its grid a float must be, relative to that point
_ZERO = 1e-10  # of the spacing: np.linspace puts such a point where 0 is meant
_BATCH = 2**16


class Grid:
    """The values that a variable may take, in the order given."""

    def __init__(self, values: Any, whose: str, distinct: bool = True) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not np.iterable(values):
            raise InputError(f"{whose} must be a list, a range or an array, not {values!r:.60}")
        if isinstance(values, range) and values[MAX_SIZE:]:
            raise InputError(f"{whose} are more than {MAX_SIZE:,}")
        self.values = _as_array(values)
        self.values.flags.writeable = False
        if self.values.ndim != 1 or not len(self.values):
            raise InputError(f"{whose} must be a flat list with at least one value")
        if self.values.dtype.kind == "f" and np.isnan(self.values).any():
            raise InputError(f"{whose} include a NaN")
        if distinct and len(
            again := np.flatnonzero(self.find(self.values) != np.arange(len(self)))
        ):
            raise InputError(f"{whose} include {self.values.item(again[0])!r} twice")

    def __len__(self) -> int:
        return len(self.values)

    def find(self, values: Array) -> Integers:
        """The position of each of the `values`, or -1."""
        kinds = self.values.dtype.kind + values.dtype.kind
        if kinds == "ii" and self._is_range:
            places = values - self.values[0]
            return np.where(places.view(np.uint64) < len(self), places, -1)
        if kinds != "UU" and not set(kinds) <= set("bif"):
            found = [self._places.get(as_label(value), -1) for value in values.ravel().tolist()]
            return np.array(found, np.int64).reshape(values.shape)
        order, points = self._sorted
        above = points.searchsorted(values).clip(max=len(self) - 1)
        if "f" not in kinds:
            return np.where(points[above] == values, order[above], -1)
        points, below = points.astype(float, copy=False), (above - 1).clip(0)
        with np.errstate(invalid="ignore"):
            nearest = np.where(values - points[below] < points[above] - values, below, above)
            point = points[nearest]
            # Nothing is near to 0 in a relative sense, so there the grid's spacing sets the scale.
            size = np.where(np.abs(point) > _ZERO * self._spacing, np.abs(point), self._spacing)
            near = np.abs(values - point) <= MATCH * size
        return np.where(near & np.isfinite(point) | (values == point), order[nearest], -1)

    def __str__(self) -> str:
        shown = [*map(repr, self.values[:5].tolist()), repr(self.values.item(-1))][: len(self)]
        return ", ".join(shown if len(self) <= 6 else [*shown[:2], "...", shown[-1]])

    @cached_property
    def _is_range(self) -> bool:
        return bool((np.diff(self.values) == 1).all())

    @cached_property
    def _sorted(self) -> tuple[Integers, Array]:
        order = self.values.argsort(kind="stable")
        return order, self.values[order]

    @cached_property
    def _spacing(self) -> float:
        """The size of the least value but the one that is nearest to 0; at most 1."""
        sizes = np.sort(np.abs(self.values.astype(float)))[1:]
        return float(sizes[sizes > 0].min(initial=1.0))

    @cached_property
    def _places(self) -> dict[Label, int]:
        return {value: place for place, value in enumerate(self.values.tolist())}


def widened(array: Array) -> Array:
    """With numbers of 64 bits, so that a user's arithmetic does not overflow."""
    kind = array.dtype.kind
    if kind in "iuf":
        return array.astype(np.float64 if kind == "f" else np.int64, copy=False)
    return array


def _as_array(values: Any) -> Array:
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufU":
        return widened(values.copy())
    items = list(map(as_label, values))
    types = set(map(type, items))
    if types == {bool} or types == {str}:
        return np.array(items)
    if all(issubclass(each, Real) and not issubclass(each, Enum) for each in types):
        whole = all(issubclass(each, Integral) for each in types)
        if not whole or all(abs(item) < 2**63 for item in items):  # type: ignore[arg-type]
            return np.array(items, np.int64 if whole else np.float64)
    return np.fromiter(items, object, len(items))


class Combinations(Sequence[Label]):
    """The combinations of several variables, with the last running fastest.

    A label is the value of a lone variable, and otherwise a tuple, whose fields are `named` or not.
    The variables in `span` take only the `kept` of their joint values, which are sorted.
    """

    def __init__(
        self,
        grids: dict[str, Grid],
        named: bool,
        span: range = range(0),
        kept: Integers | None = None,
    ) -> None:
        self.grids, self.named, self.span, self.kept = grids, named, span, kept
        # The variables of each axis, by their positions. Only those in `span` share one.
        self.groups = [
            span if at in span else range(at, at + 1)
            for at in range(len(grids))
            if at not in span[1:]
        ]
        self._sizes = [len(grid) for grid in grids.values()]
        self.shape = tuple(
            len(kept) if kept is not None and group == span else self._sizes[group[0]]
            for group in self.groups
        )

    def __len__(self) -> int:
        return prod(self.shape)

    @overload
    def __getitem__(self, at: int) -> Label: ...
    @overload
    def __getitem__(self, at: slice) -> list[Label]: ...
    def __getitem__(self, at: int | slice) -> Any:
        chosen = range(len(self))[at]
        if isinstance(chosen, range):
            return self.labels(np.arange(chosen.start, chosen.stop, chosen.step))
        return self.labels(np.array([chosen]))[0]

    def __iter__(self) -> Iterator[Label]:
        for first in range(0, len(self), _BATCH):
            yield from self[first : first + _BATCH]

    def __contains__(self, label: object) -> bool:
        return bool(self.numbers([label])[0] >= 0)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Combinations) and (self.shape, self.span) == (other.shape, other.span):
            grids = zip(self.grids.values(), other.grids.values(), strict=False)
            is_kept_alike = np.array_equal(self.kept, other.kept)  # type: ignore[arg-type]
            if is_kept_alike and all(np.array_equal(a.values, b.values) for a, b in grids):
                return True
        if not isinstance(other, Sequence) or len(other) != len(self):
            return False
        return all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<{len(self):,} combinations of {', '.join(self.grids) or 'nothing'}>"

    def index(self, label: Any, start: int = 0, stop: int | None = None) -> int:
        number = int(self.numbers([label])[0])
        if number not in range(len(self))[start:stop]:
            raise ValueError(f"{label!r} is not among the {len(self):,} combinations")
        return number

    def labels(self, numbers: Array) -> list[Label]:
        columns = [column.tolist() for column in self.columns(numbers).values()]
        if len(columns) == 1:
            return list(columns[0])
        rows = zip(*columns, strict=True) if columns else [()] * len(numbers)
        return list(map(_state_type(tuple(self.grids))._make, rows) if self.named else rows)

    def columns(self, numbers: Array) -> dict[str, Array]:
        """The value of each variable in the combinations that have these `numbers`."""
        places = [
            place
            for group, along in zip(self.groups, digits(numbers, self.shape), strict=True)
            for place in self.places(group, along)
        ]
        grids = self.grids.items()
        return {name: grid.values[at] for (name, grid), at in zip(grids, places, strict=True)}

    def places(self, group: range, along: Array) -> list[Array]:
        """From positions along an axis to those of its variables on their grids."""
        if self.kept is None or group != self.span:
            return [along]
        return digits(self.kept[along], self._sizes[group.start : group.stop])

    def numbers(self, labels: Sequence[Any]) -> Integers:
        """The number of each label, or -1."""
        labels, width = list(map(as_label, labels)), len(self.grids)
        rows = [(label,) for label in labels] if width == 1 else labels
        fit = np.array([isinstance(row, tuple) and len(row) == width for row in rows], bool)
        numbers = np.full(len(rows), -1)
        if fit.any():
            columns = zip(*(rows[at] for at in np.flatnonzero(fit)), strict=True)
            numbers[fit] = self.find([_as_array(column) for column in columns])
        return numbers

    def find(self, columns: Sequence[Array]) -> Integers:
        """The inverse of `columns`, with -1 where there is no such combination."""
        numbers = np.zeros((), np.int64)
        for group, size in zip(self.groups, self.shape, strict=True):
            along = self.find_along(group, columns[group.start : group.stop])
            numbers = np.where((numbers < 0) | (along < 0), -1, numbers * size + along)
        return numbers

    def find_along(self, group: range, columns: Sequence[Array]) -> Integers:
        """The position along one axis of these values of its variables, or -1."""
        grids = list(self.grids.values())[group.start : group.stop]
        joint = grids[0].find(columns[0])
        for grid, column in zip(grids[1:], columns[1:], strict=True):
            place = grid.find(column)
            joint = np.where((joint < 0) | (place < 0), -1, joint * len(grid) + place)
        if self.kept is None or group != self.span:
            return joint
        along = self.kept.searchsorted(joint).clip(max=len(self.kept) - 1)
        return np.where(self.kept[along] == joint, along, -1)


@cache
def _state_type(names: tuple[str, ...]) -> Any:
    methods = {"__slots__": (), "__reduce__": lambda state: (_state, (names, tuple(state)))}
    fields = namedtuple("fields", names, rename=True)  # type: ignore[misc]
    return type("State", (fields,), methods)  # pickle could not find this class by its name


def _state(names: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return _state_type(names)._make(values)
