"""Each stage of a period as a table over the axes that it reads.

Its functions are called once for each joint value of the variables that they read: those are the
table's rows. Its outcomes are the joint values of the variables that it makes. A fault earns inf,
so that one sweep shows whether any state can reach it.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from mdpbench.kernels.jit import NONE, Flags, Floats, Indices, Matrix
from mdpbench.kernels.tables import Ranges, add_up_outcomes, fit_ranges
from mdpbench.model.axes import (
    Array,
    Axis,
    Numbering,
    Parts,
    Position,
    Values,
    parts_from,
    size_of,
    spread,
    strides_of,
    values_at,
)
from mdpbench.model.pairs import Integers
from mdpbench.model.rows import MAX_SIZE, offsets
from mdpbench.model.stages import Stage, Term, inputs_of
from mdpbench.model.story import BLOCK, MOST_CALLS, Operation, Outcomes, draw_shape
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team, threads_for_set_up

MOST_STORED = 2**25  # pairs of a decision's table; a larger one is computed anew in every sweep
_MOST_BRANCHES = 2**24  # joint values of the draws that one function depends on
_BLOCKS_AHEAD = 32
_MISFIT = 2.0**-47  # of a separable reward, beside its parts: what rounding can explain
_Result = TypeVar("_Result")


class TooLarge(InputError):
    """Another plan may still fit."""


def usable_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4
    return 2**33


def require_memory(what: str, n_bytes: float) -> None:
    if n_bytes > (memory := usable_memory()):
        raise TooLarge(
            f"{what} would take {n_bytes / 1e9:,.1f} GB, and {memory / 1e9:.1f} GB are to be had"
        )


def calls_of(operations: Sequence[Operation], rows: int) -> int:
    """On how many combinations they would be called."""
    branches = prod(draw_shape(operations))
    if branches > _MOST_BRANCHES or rows * branches > MOST_CALLS:
        raise TooLarge(f"{operations[-1]} depends on {rows * branches:,} combinations of values")
    return rows * branches


def _in_blocks(task: Callable[[Integers], _Result], rows: int, width: int) -> Iterator[_Result]:
    """`task` of one block of the rows after another, which all cores work ahead on."""
    step = max(1, BLOCK // width)
    firsts = range(0, rows, step)
    with closing(Team(threads_for_set_up())) as team:
        for batch in (
            firsts[at : at + _BLOCKS_AHEAD] for at in range(0, len(firsts), _BLOCKS_AHEAD)
        ):
            results: dict[int, _Result] = {}

            def work(
                first: int, last: int, batch: range = batch, results: dict[int, _Result] = results
            ) -> None:
                for row in batch[first:last]:
                    results[row] = task(np.arange(row, min(row + step, rows)))

            team.divide(work, len(batch), (len(batch) - 1) * step * width)
            yield from (results.pop(row) for row in batch)


def read_axes(axes: Sequence[Axis], variables: set[int]) -> tuple[tuple[Axis, ...], Parts]:
    """The axes of these `variables` alone, and how a combination of those is numbered."""
    projections = {
        axis: axis.projected(variables) for axis in axes if variables & axis.columns.keys()
    }
    read = tuple(projected for projected, _ in projections.values())
    strides = strides_of(read)
    return read, {axis: at * strides[projected] for axis, (projected, at) in projections.items()}


class Extremes(NamedTuple):
    """No path through some rewards loses more than `loss` in all, or gains more than `gain`."""

    loss: float
    gain: float


def mean_reward(term: Term, axes: tuple[Axis, ...]) -> tuple[Floats, Extremes]:
    """For each combination of the `axes`."""
    means, loss, gain = np.empty(size_of(axes)), 0.0, 0.0

    def task(rows: Integers) -> Extremes:
        outcomes = Outcomes(term, values_at(rows, axes))
        means[rows[0] : rows[-1] + 1] = outcomes.mean_reward()
        return Extremes(-outcomes.least, outcomes.most)

    for block in _in_blocks(task, len(means), calls_of(term, 1)):
        loss, gain = max(loss, block.loss), max(gain, block.gain)
    return means, Extremes(loss, gain)


class Chances:
    """The probability of each outcome, in each row."""

    def __init__(
        self, operations: tuple[Operation, ...], made: frozenset[int], axes: tuple[Axis, ...]
    ) -> None:
        n_rows, draws, numbering = size_of(axes), draw_shape(operations), Numbering(sorted(made))
        self.faults: Flags = np.empty(n_rows, np.bool_)

        def task(rows: Integers) -> tuple[Values, Array, Floats]:
            outcomes = Outcomes(operations, values_at(rows, axes))
            self.faults[rows] = outcomes.faults()
            p = np.broadcast_to(outcomes.probability, (len(rows), *draws)).copy()
            return outcomes.values, outcomes.possible, p

        blocks, slots, done, entries = [], np.empty(0, np.uint32), 0, 0
        for values, possible, p in _in_blocks(task, n_rows, prod(draws)):
            reached = np.broadcast_to(numbering.number(values, possible), p.shape).copy()
            if len(slots) <= numbering.count:
                slots = np.full(2 * numbering.count + 1, NONE)
            starts, merged = np.empty(len(p) + 1, np.uint32), np.empty(p.size, np.uint32)
            sums, flat = np.empty(p.size), (reached.reshape(len(p), -1), p.reshape(len(p), -1))
            size = add_up_outcomes(*flat, slots, np.empty(p.size), (starts, merged, sums))
            blocks.append((np.diff(starts), merged[:size].copy(), sums[:size].copy()))
            done, entries = done + len(p), entries + size
            require_memory(f"the table of {operations[-1]}", 24 * entries * n_rows / done)
            if entries > MAX_SIZE:
                raise TooLarge(f"the table of {operations[-1]} has over {MAX_SIZE:,} entries")
        self.lengths, outcomes, chances = map(np.concatenate, zip(*blocks, strict=True))
        self.matrix: Matrix = offsets(self.lengths), outcomes, chances
        self.outcomes = numbering.axis()


@dataclass(eq=False)
class Choices:
    """The reward and outcome of each option, in each row. One that is not allowed earns -inf."""

    n_options: int
    outcomes: Axis
    counts: Integers  # of the options that each row allows
    has_faults: bool
    extremes: Extremes
    stored: tuple[Floats, Indices] | None  # by row and option; one row of outcomes may serve all
    compute: Callable[[Array, Array], tuple[Floats, Indices]]

    def at(self, rows: Array, options: Array) -> tuple[Floats, Indices]:
        """The rewards and the outcomes. All four arrays broadcast."""
        if self.stored is None:
            return self.compute(rows, options)
        rewards, reached = self.stored
        pairs = rows * self.n_options + options
        return rewards.take(pairs), reached.take(pairs if len(reached) > 1 else options)

    def whole_rows(self, rows: Integers) -> tuple[Floats, Indices]:
        """Like `stored`, for some rows."""
        rewards, reached = self.at(rows[:, None], np.arange(self.n_options)[None])
        return _filled(rewards, len(rows), self.n_options), _filled(
            reached, len(reached), self.n_options
        )


def _filled(array: Array, *shape: int) -> Array:
    """As a kernel takes it."""
    if array.shape == shape and array.flags.carray:
        return array
    return np.broadcast_to(array, shape).copy()


class Decision:
    """Calls the functions of a decision's stage."""

    def __init__(
        self,
        operations: tuple[Operation, ...],
        terms: tuple[Term, ...],
        made: frozenset[int],
        axes: tuple[Axis, ...],
    ) -> None:
        self._operations, self._terms, self._axes = operations, terms, axes
        decision = next(each for each in operations if each.kind == "decide")
        assert decision.grid
        self._variable, self._options = decision.sets, decision.grid.values
        self._numbering = None if made == {decision.sets} else Numbering(sorted(made))
        self._branches = max((calls_of(term, 1) for term in terms), default=1)
        self._careful = True

    def tabulate(self) -> Choices:
        n_rows, n_options = size_of(self._axes), len(self._options)
        options, counts = np.arange(n_options)[None], np.empty(n_rows, np.int64)
        rewards = np.empty((n_rows, n_options)) if n_rows * n_options <= MOST_STORED else None
        reached = options.astype(np.uint32)
        if self._numbering and rewards is not None:
            reached = np.empty(rewards.shape, np.uint32)

        def task(rows: Integers) -> tuple[Integers, Values, Array, Floats]:
            reward, values, figures = self._evaluate(rows[:, None], options)
            allowed = reward > -np.inf
            if allowed.all():
                counts[rows] = n_options
            else:
                counts[rows] = np.broadcast_to(allowed, (len(rows), n_options)).sum(1)
            if rewards is not None:
                rewards[rows[0] : rows[-1] + 1] = reward
            return rows, values, allowed, figures

        figures = np.zeros((len(self._terms) + 1, 2))
        for rows, values, allowed, more in _in_blocks(task, n_rows, n_options * self._branches):
            np.maximum(figures, more, out=figures)
            if self._numbering:
                numbers = self._numbering.number(values, allowed)
                if rewards is not None:
                    reached[rows[0] : rows[-1] + 1] = numbers
        outcomes = (
            self._numbering.axis()
            if self._numbering
            else Axis({self._variable: self._options}, n_options)
        )
        has_faults = bool(figures[-1, 0])
        self._careful = has_faults or any(draw_shape(term) for term in self._terms)
        stored = None if rewards is None else (rewards, reached)
        extremes = Extremes(*figures[:-1].sum(0).tolist())
        return Choices(n_options, outcomes, counts, has_faults, extremes, stored, self._compute)

    def _compute(self, rows: Array, options: Array) -> tuple[Floats, Indices]:
        rows = rows.reshape(rows.shape or (1,) * options.ndim)
        length = max(len(rows), len(options))
        if length > 1 and np.broadcast(rows, options).size * self._branches > 4 * BLOCK:
            halves = [
                (a, a) if len(a) == 1 else np.split(a, [length // 2]) for a in (rows, options)
            ]
            parts = [
                np.broadcast_arrays(*self._compute(*half), *half)[:2]
                for half in zip(*halves, strict=True)
            ]
            return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
        reward, values, _ = self._evaluate(rows, options)
        if not self._numbering:
            return reward, options.astype(np.uint32)
        numbers = self._numbering.number(values)
        return reward, numbers.reshape(numbers.shape or (1,) * options.ndim)

    def _evaluate(self, rows: Array, options: Array) -> tuple[Floats, Values, Floats]:
        """The rewards, the variables, and a row of `Extremes` for each term and one for faults."""
        values = values_at(rows, self._axes) | {self._variable: self._options[options]}
        made = Outcomes(self._operations, values, options.ndim)
        figures, parts = np.zeros((len(self._terms) + 1, 2)), []
        for at, term in enumerate(self._terms):
            given = {variable: made.values[variable] for variable in inputs_of(term)}
            paid = Outcomes(term, given, options.ndim, made.possible, self._careful)
            parts.append(paid.mean_reward())
            figures[at] = -paid.least, paid.most
            figures[-1] += paid.faults().any()
        if (faults := made.faults()).any():
            parts.append(np.where(faults, np.inf, 0.0))
            figures[-1] = 1.0
        with np.errstate(invalid="ignore", over="ignore"):
            reward = sum(parts[1:], parts[0]) if parts else np.zeros(())
        possible = made.possible & ~np.isnan(reward) if figures[-1, 0] else made.possible
        return (
            np.where(possible, reward, -np.inf) if possible.ndim or not possible else reward,
            made.values,
            figures,
        )


@dataclass(eq=False)
class Table:
    """A stage's numbers, and how they are laid over the axes before it and after it."""

    stage: Stage
    inputs: tuple[Axis, ...]
    rows: Parts  # which row a combination of the inputs has
    body: Chances | Choices
    carried: dict[Axis, tuple[Axis, Integers]]  # the axis of what lasts of an input, and the way
    made: dict[Axis, Integers]  # the position of each outcome along the new axes
    extremes: Extremes
    rewards: Floats = field(default_factory=lambda: np.empty(0))  # of draws: by inputs, or none
    ranges: Ranges | None = None  # of a separable decision; their columns may be `reversed`
    is_reversed: bool = False
    misfit: float = 0.0  # how far the separated rewards can be from the true ones

    @property
    def outputs(self) -> tuple[Axis, ...]:
        return (*(axis for axis, _ in self.carried.values()), *self.made)

    @property
    def entries(self) -> int:
        """What it costs to apply it in one lane."""
        if self.ranges:
            return size_of(self.inputs) + len(self.ranges.by_column)
        if isinstance(self.body, Choices):
            return size_of(self.inputs) * self.body.n_options
        return int(self.body.lengths.take(spread(self.rows, self.inputs)).sum(dtype=np.int64))

    def moved(self, position: Position, outcomes: Array) -> Position:
        after = {axis: at for axis, at in position.items() if axis not in self.inputs}
        for axis, (lasting, way) in self.carried.items():
            after[lasting] = position[axis] if lasting is axis else way.take(position[axis])
        return after | {axis: way.take(outcomes) for axis, way in self.made.items()}

    def source_parts(self, before: Sequence[Axis], strides: dict[Axis, int]) -> Parts:
        """What the axes `before` it add to an offset in the vector after it, with these strides."""
        parts = {
            axis: way * strides[to] for axis, (to, way) in self.carried.items() if to in strides
        }
        return {**parts_from(strides, (a for a in before if a not in self.inputs)), **parts}

    def outcome_offsets(self, strides: dict[Axis, int]) -> Integers:
        zeros = np.zeros(len(self.body.outcomes), np.int64)
        return sum((way * strides[axis] for axis, way in self.made.items()), zeros)

    def joined(self) -> "Table":
        """With one axis for its outputs, which holds only the combinations that occur."""
        body = self.body
        if not self.carried or not isinstance(body, Choices) or body.stored is None:
            return replace(
                self, made={body.outcomes: np.arange(len(body.outcomes))} if self.made else {}
            )
        lasting, rows = self.outputs[: len(self.carried)], spread(self.rows, self.inputs)
        rewards, reached = body.whole_rows(rows)
        before = spread(self.source_parts(self.inputs, strides_of(lasting)), self.inputs)
        numbering = Numbering([0])
        keys = before[:, None] * len(body.outcomes) + reached
        reached = numbering.number({0: keys}, rewards > -np.inf)
        columns = values_at(numbering.axis().columns[0], [*lasting, body.outcomes])
        axis = Axis(columns, len(numbering.axis()))
        return replace(
            self,
            rows=parts_from(strides_of(self.inputs), self.inputs),
            body=replace(body, outcomes=axis, counts=body.counts[rows], stored=(rewards, reached)),
            carried={},
            made={axis: np.arange(len(axis))},
        )

    def separated(self, is_reversed: bool) -> "Table | None":
        """With `ranges`, if the reward is a part of the row plus a part of the outcome."""
        body, lasting = self.body, self.outputs[: len(self.carried)]
        assert isinstance(body, Choices)
        rows, width = spread(self.rows, self.inputs), len(body.outcomes)
        before = spread(self.source_parts(self.inputs, strides_of(lasting)), self.inputs) * width
        by_column = np.full(size_of(lasting) * width, np.nan)
        order, first, last, option = np.zeros((4, len(rows)), np.int64)
        at_first, at_last, by_row = np.zeros((3, len(rows)))
        ranges = Ranges(order, first, last, option, at_first, at_last, by_row, by_column)
        last[:], misfit, step = -1, 0.0, max(1, BLOCK // body.n_options)
        for row in range(0, len(rows), step):
            rewards, reached = body.whole_rows(rows[row : row + step])
            columns = before[row : row + step, None] + (
                width - 1 - reached if is_reversed else reached
            )
            misfit = max(misfit, fit_ranges(rewards, columns, row, ranges))
            size = float(np.abs(by_row).max() + np.abs(np.nan_to_num(by_column)).max())
            if not misfit <= _MISFIT * size:
                return None
        by_column[np.isnan(by_column)] = 0.0
        order[:] = np.lexsort((first, last))
        # The parts add four roundings: two in the misfit, and two in a sweep.
        return replace(
            self, ranges=ranges, is_reversed=is_reversed, misfit=misfit + 2.0**-50 * size
        )
