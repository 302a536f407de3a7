"""An axis holds some variables, with the joint values that they take. A vector spans several."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.jit import NONE, Indices
from mdpbench.kernels.tables import number_keys
from mdpbench.model.labels import Label, as_label
from mdpbench.model.pairs import Integers

Array = NDArray[Any]
Values = dict[int, Array]  # of variables, by their numbers

_BATCH = 2**14  # keys: the hash table keeps room for so many new ones


class Axis:
    """No two of its positions have the same values. Axes are equal only if they are one object."""

    def __init__(self, columns: Values, size: int) -> None:
        self.columns, self.size, self.variables = columns, size, frozenset(columns)
        self._projections: dict[frozenset[int], tuple[Axis, Integers]] = {}

    def __len__(self) -> int:
        return self.size

    @cached_property
    def positions(self) -> Integers:
        return np.arange(self.size)

    def at(self, positions: Array) -> Values:
        return {variable: column[positions] for variable, column in self.columns.items()}

    def projected(self, variables: Iterable[int]) -> tuple["Axis", Integers]:
        """The axis of those of the `variables` that are here, and where each position goes."""
        kept = self.variables.intersection(variables)
        if kept == self.variables:
            return self, self.positions
        if kept not in self._projections:
            self._projections[kept] = self._on(kept)
        return self._projections[kept]

    def _on(self, kept: frozenset[int]) -> tuple["Axis", Integers]:
        axis, numbers = distinct(
            {variable: self.columns[variable] for variable in sorted(kept)}, self.size
        )
        return axis, numbers.astype(np.int64)


class JointAxis(Axis):
    """Some combinations of other axes. It holds their positions, and none of their values."""

    def __init__(self, parents: "Position") -> None:
        super().__init__({}, len(next(iter(parents.values()))))
        self._parents = parents
        self.variables = frozenset[int]().union(*(parent.variables for parent in parents))

    def at(self, positions: Array) -> Values:
        found = (parent.at(along[positions]) for parent, along in self._parents.items())
        return {variable: column for values in found for variable, column in values.items()}

    def _on(self, kept: frozenset[int]) -> tuple[Axis, Integers]:
        axes, parts = projected(self._parents, kept)
        if len(axes) == 1:
            return axes[0], sum_at(parts, self._parents)
        numbering, positions = Numbering([0]), np.empty(self.size, np.int64)
        for first in range(0, self.size, 4 * _BATCH):
            some = slice(first, first + 4 * _BATCH)
            position = {parent: along[some] for parent, along in self._parents.items()}
            positions[some] = numbering.number({0: sum_at(parts, position)})
        return JointAxis(position_of(numbering.axis().columns[0], axes)), positions


AxisOffsets = Mapping[Axis, Integers]  # of a sum: what each position along an axis adds to it
Position = dict[Axis, Array]  # along each axis, of many places in a vector


def size_of(axes: Iterable[Axis]) -> int:
    return prod(axis.size for axis in axes)


def strides_of(axes: Sequence[Axis]) -> dict[Axis, int]:
    """In a vector whose last axis runs fastest."""
    return {axis: size_of(axes[at + 1 :]) for at, axis in enumerate(axes)}


def offsets_from(strides: Mapping[Axis, int], axes: Iterable[Axis]) -> AxisOffsets:
    return {axis: scaled(axis.positions, strides[axis]) for axis in axes if axis in strides}


def projected(
    axes: Iterable[Axis], variables: Iterable[int]
) -> tuple[tuple[Axis, ...], AxisOffsets]:
    """The axes of these `variables` alone, and the number of a combination of those."""
    wanted = frozenset(variables)
    ways = {axis: axis.projected(wanted) for axis in axes if wanted & axis.variables}
    found = tuple(smaller for smaller, _ in ways.values())
    strides = strides_of(found)
    return found, {axis: scaled(way, strides[smaller]) for axis, (smaller, way) in ways.items()}


def scaled(positions: Integers, stride: int) -> Integers:
    return positions if stride == 1 else positions * stride


def outer_sum(parts: AxisOffsets, axes: Iterable[Axis]) -> Integers:
    """The sum for every combination of these axes. It may be one of the `parts` itself."""
    terms = [parts[axis] if axis in parts else np.zeros(axis.size, np.int64) for axis in axes]
    return np.asarray(reduce(np.add.outer, terms or [np.zeros(1, np.int64)]).ravel())


def sum_at(parts: AxisOffsets, position: Position) -> Array:
    """The sum at these places."""
    terms = (part.take(position[axis]) for axis, part in parts.items())
    return np.asarray(reduce(np.add, terms) if parts else 0)


def number_of(position: Position, axes: Sequence[Axis]) -> Array:
    """Of these places, in a vector over the `axes`."""
    return np.asarray(sum(position[axis] * stride for axis, stride in strides_of(axes).items()))


def position_of(numbers: Array, axes: Sequence[Axis]) -> Position:
    return dict(zip(axes, digits(numbers, [axis.size for axis in axes]), strict=True))


def values_at(numbers: Array, axes: Sequence[Axis]) -> Values:
    position = position_of(numbers, axes)
    return {v: column for axis in axes for v, column in axis.at(position[axis]).items()}


def digits(numbers: Array, sizes: Sequence[int]) -> list[Array]:
    """Like `np.unravel_index`, but faster, and for any number of axes."""
    found = []
    for size in sizes[:0:-1]:
        higher = numbers // size
        found.append(numbers - higher * size)
        numbers = higher
    return [numbers, *found[::-1]][: len(sizes)]


def distinct(columns: Values, length: int) -> tuple[Axis, Indices]:
    """The axis of the joint values in these columns, and the position of each."""
    numbering = Numbering(list(columns))
    numbers = numbering.number(columns)
    return numbering.axis(), numbers if columns else np.zeros(length, np.uint32)


class Numbering:
    """Numbers the joint values of some variables, in the order in which they first appear."""

    def __init__(self, variables: list[int]) -> None:
        self.variables, self.count = variables, 0
        self._slots = np.empty(0, np.uint32)
        self._known = np.empty((0, len(variables)), np.uint64)
        self._found: dict[int, list[Array]] = {variable: [] for variable in variables}
        self._labels: dict[Label, int] = {}
        self._axis: Axis | None = None

    def number(self, values: Values, wanted: Array | None = None) -> Indices:
        """The values broadcast. Those that are not `wanted`, or come after `axis`, may get 0."""
        columns = np.broadcast_arrays(*(values[variable] for variable in self.variables))
        shape = columns[0].shape if columns else ()
        if wanted is not None and wanted.ndim and not wanted.all():
            shape = shape or (1,) * wanted.ndim
            alike = tuple(at for at, size in enumerate(shape) if size == 1)
            wanted = np.broadcast_to(wanted.any(alike, keepdims=True), shape)
            numbers = np.zeros(shape, np.uint32)
            if columns:
                numbers[wanted] = self._number(
                    [column.reshape(shape)[wanted] for column in columns]
                )
            return numbers
        if not columns:
            return np.zeros((), np.uint32)
        return self._number([column.ravel() for column in columns]).reshape(shape)

    def axis(self) -> Axis:
        """It has at least one position, for the number 0."""
        if self._axis is None:
            columns = {
                v: np.concatenate(found or [np.zeros(1, int)]) for v, found in self._found.items()
            }
            self._axis = Axis(columns, max(self.count, 1))
        return self._axis

    def _number(self, columns: list[Array]) -> Indices:
        numbers = np.empty(len(columns[0]), np.uint32)
        for first in range(0, len(numbers), _BATCH):
            batch = [column[first : first + _BATCH] for column in columns]
            keys, before = np.array([self._words(column) for column in batch]), self.count
            firsts = np.empty(0 if self._axis else keys.shape[1], np.int64)
            self._make_room(len(firsts))
            count = number_keys(keys, self._slots, self._known, before, numbers[first:], firsts)
            if count > before:
                self.count = count
                for variable, column in zip(self.variables, batch, strict=True):
                    self._found[variable].append(column[firsts[: count - before]])
        return numbers

    def _make_room(self, more: int) -> None:
        if self.count + more >= len(self._known):
            room, keys = 2 << (self.count + more).bit_length(), self._known[: self.count].T.copy()
            self._slots = np.full(2 * room, NONE)
            self._known = np.empty((room, len(keys)), np.uint64)
            numbers, firsts = np.empty(self.count, np.uint32), np.empty(self.count, np.int64)
            number_keys(keys, self._slots, self._known, 0, numbers, firsts)

    def _words(self, column: Array) -> Array:
        if column.dtype.kind == "f":
            return (column + 0.0).view(np.uint64)  # -0.0 becomes 0.0
        if column.dtype.kind in "bi":
            return column.astype(np.int64, copy=False).view(np.uint64)
        known = self._labels
        return np.array(
            [known.setdefault(as_label(v), len(known)) for v in column.tolist()], np.uint64
        )
