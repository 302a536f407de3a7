"""Each stage of a period as a table over the axes that it reads.

Its functions are called once for each joint value of the variables that they read: those are the
table's rows. Its outcomes are the joint values of the variables that it makes. A fault earns inf,
so that one sweep shows whether any state can reach it.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from mdpbench.kernels.jit import NONE, Flags, Floats, Indices, Matrix
from mdpbench.kernels.tables import Options, Ranges, add_up_outcomes, fit_ranges
from mdpbench.model.pairs import Integers
from mdpbench.model.period.allowance import check_time
from mdpbench.model.period.axes import (
    Array,
    Axis,
    AxisOffsets,
    JointAxis,
    Numbering,
    Position,
    Values,
    distinct,
    offsets_from,
    outer_sum,
    position_of,
    scaled,
    size_of,
    strides_of,
    values_at,
)
from mdpbench.model.period.stages import Stage, Term, inputs_of
from mdpbench.model.period.tracing import BLOCK, MOST_CALLS, Operation, Outcomes, draw_shape
from mdpbench.model.rows import MAX_SIZE, offsets
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team, threads_for_set_up

MOST_STORED = 10**8  # pairs of a decision's table; a larger one is computed anew in every sweep,
_MOST_HINTED = 2**25  # and so is one with more than these, if `rises_with` spares most sweeps
_MOST_BRANCHES = 2**24  # joint values of the draws that one function depends on
_BLOCKS_AHEAD = 12
_MISFIT = 2.0**-47  # of a separable reward, beside its parts: what rounding can explain
_NOTHING = np.empty(0)
_ITSELF = np.empty(0, np.uint32)  # the outcomes, where each option is its own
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
    results: dict[int, _Result] = {}

    def work(batch: range, first: int, last: int) -> None:
        for row in batch[first:last]:
            results[row] = task(np.arange(row, min(row + step, rows)))

    with closing(Team(threads_for_set_up())) as team:
        for at in range(0, len(firsts), _BLOCKS_AHEAD):
            check_time(team.helper_seconds)
            batch, team.helper_seconds = firsts[at : at + _BLOCKS_AHEAD], 0.0
            team.divide(partial(work, batch), len(batch), (len(batch) - 1) * step * width)
            yield from map(results.pop, batch)


class RewardLimits(NamedTuple):
    """No path through some rewards loses more than `loss` in all, or gains more than `gain`."""

    loss: float
    gain: float


def mean_reward(term: Term, axes: tuple[Axis, ...]) -> tuple[Floats, RewardLimits]:
    """For each combination of the `axes`."""
    means, loss, gain = np.empty(size_of(axes)), 0.0, 0.0

    def task(rows: Integers) -> RewardLimits:
        outcomes = Outcomes(term, values_at(rows, axes))
        means[rows[0] : rows[-1] + 1] = outcomes.mean_reward()
        return RewardLimits(-outcomes.least, outcomes.most)

    for block in _in_blocks(task, len(means), calls_of(term, 1)):
        loss, gain = max(loss, block.loss), max(gain, block.gain)
    return means, RewardLimits(loss, gain)


def arrival_places(term: Term, variable: int, axes: tuple[Axis, ...]) -> Indices:
    """The next state's position along one axis, for each combination of these; NONE is a fault."""

    def task(rows: Integers) -> Array:
        outcomes = Outcomes(term, values_at(rows, axes))
        places = np.where(outcomes.faults(), NONE, outcomes.values[variable])
        return np.broadcast_to(places, rows.shape).astype(np.uint32)

    return np.concatenate(list(_in_blocks(task, size_of(axes), 1)))


class DrawTable:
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
class DecisionTable:
    """The reward and outcome of each option, in each row. One that is not allowed earns -inf."""

    n_options: int
    outcomes: Axis
    counts: Integers  # of the options that each row allows
    has_faults: bool
    limits: RewardLimits
    stored: Options | None  # with a last entry of -inf, which stands for all that are left out
    compute: Callable[[Array, Array], tuple[Floats, Array]]

    def at(self, rows: Array, options: Array) -> tuple[Floats, Array]:
        """The rewards and the outcomes. All four arrays broadcast."""
        if self.stored is None:
            return self.compute(rows, options)
        starts, lowest, rewards, outcomes = self.stored
        if starts[-1] == len(lowest) * self.n_options:
            entries = rows * self.n_options + options
        else:
            within, first = options - lowest.take(rows), starts.take(rows)
            is_stored = (within >= 0) & (first + within < starts.take(rows + 1))
            entries = np.where(is_stored, first + within, -1)
        return rewards.take(entries), outcomes.take(entries) if len(outcomes) else options

    def holding(self, rows: Integers) -> tuple[Options, Integers]:
        """A table that has these rows, and where they are in it."""
        if self.stored:
            return self.stored, rows
        shape, options = (len(rows), self.n_options), np.arange(self.n_options)[None]
        rewards, reached = self.compute(rows[:, None], options)
        if rewards.shape != shape or not rewards.flags.writeable:
            rewards = np.broadcast_to(rewards, shape).copy()
        outcomes = _ITSELF if reached is options else np.broadcast_to(reached, shape).flatten()
        starts, lowest = np.arange(len(rows) + 1) * self.n_options, np.zeros(len(rows), np.uint32)
        return Options(starts, lowest, rewards.ravel(), outcomes), np.arange(len(rows))


def _packed(
    lengths: Integers, lowest: Array, rewards: list[Floats], outcomes: list[Indices]
) -> Options:
    ends = [*outcomes, np.zeros(1, np.uint32)] if outcomes else [_ITSELF]
    starts = np.concatenate([[0], lengths.cumsum()])
    table = Options(
        starts, lowest.astype(np.uint32), np.empty(starts[-1] + 1), np.concatenate(ends)
    )
    table.rewards[end := starts[-1]] = -np.inf
    while rewards:  # each piece is freed as it is copied
        piece = rewards.pop()
        table.rewards[end - len(piece) : end], end = piece, end - len(piece)
    return table


def _counting(firsts: Array, lengths: Integers) -> Integers:
    """Runs of consecutive numbers, one after another."""
    numbers = (firsts - (lengths.cumsum() - lengths)).repeat(lengths)
    numbers += np.arange(len(numbers))
    return np.asarray(numbers)


class DecisionTabulator:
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
        self._careful, is_hinted = True, decision.step and decision.step.rises_with
        self._most = min(_MOST_HINTED, MOST_STORED) if is_hinted else MOST_STORED

    def tabulate(self) -> DecisionTable:
        n_rows, n_options = size_of(self._axes), len(self._options)
        options, figures = np.arange(n_options)[None], np.zeros((len(self._terms) + 1, 2))
        counts, lengths, lowest = (np.full(n_rows, each) for each in (n_options, n_options, 0))
        rewards: list[Floats] = []
        outcomes: list[Indices] = []
        size, is_stored = 0, True

        def task(rows: Integers) -> tuple[Integers, Values, Array, Array, Floats, Floats]:
            reward, values, figures = self._evaluate(rows[:, None], options)
            kept = allowed = np.asarray(reward > -np.inf)
            if not allowed.all():
                kept = np.broadcast_to(allowed, (len(rows), n_options))
                counts[rows] = kept.sum(1)
                lowest[rows] = low = kept.argmax(1)
                lengths[rows] = (n_options - kept[:, ::-1].argmax(1) - low) * (counts[rows] > 0)
                if is_stored and (lengths[rows] > counts[rows]).any():
                    kept = (low[:, None] <= options) & (options < (low + lengths[rows])[:, None])
            return rows, values, allowed, kept, reward if is_stored else _NOTHING, figures

        blocks = _in_blocks(task, n_rows, n_options * self._branches)
        for rows, values, allowed, kept, reward, more in blocks:
            np.maximum(figures, more, out=figures)
            size += int(lengths[rows].sum())
            # The first rows may be the longest, so a forecast must be well past the limit.
            forecast = size * n_rows / (rows[-1] + 1)
            is_stored = is_stored and size <= self._most and forecast <= 4 * self._most
            numbers = self._numbering.number(values, allowed) if self._numbering else None
            for pieces, piece in (rewards, reward), (outcomes, numbers):
                if not is_stored:
                    pieces.clear()
                elif piece is not None:
                    whole = np.broadcast_to(piece, (len(rows), n_options))
                    pieces.append(whole.ravel() if kept.all() else whole[kept])  # type: ignore[arg-type]
        has_faults, itself = bool(figures[-1, 0]), Axis({self._variable: self._options}, n_options)
        self._careful = has_faults or any(draw_shape(term) for term in self._terms)
        return DecisionTable(
            n_options,
            self._numbering.axis() if self._numbering else itself,
            counts,
            has_faults,
            RewardLimits(*figures[:-1].sum(0).tolist()),
            _packed(lengths, lowest, rewards, outcomes) if is_stored else None,
            self._compute,
        )

    def _compute(self, rows: Array, options: Array) -> tuple[Floats, Array]:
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
            rewards, reached = map(np.concatenate, zip(*parts, strict=True))
            return rewards, reached if self._numbering else options
        reward, values, _ = self._evaluate(rows, options)
        if not self._numbering:
            return reward, options
        numbers = self._numbering.number(values)
        return reward, numbers.reshape(numbers.shape or (1,) * options.ndim)

    def _evaluate(self, rows: Array, options: Array) -> tuple[Floats, Values, Floats]:
        """The rewards, the variables, and `RewardLimits` for each term, then a row for faults."""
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
    rows: AxisOffsets  # which row a combination of the inputs has
    body: DrawTable | DecisionTable
    carried: dict[Axis, tuple[Axis, Integers]]  # the axis of what lasts of an input, and the way
    made: dict[Axis, Integers]  # the position of each outcome along the new axes
    limits: RewardLimits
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
        if isinstance(self.body, DrawTable):
            lengths = self.body.lengths
        elif self.body.stored:
            lengths = np.diff(self.body.stored.starts)
        else:
            return size_of(self.inputs) * self.body.n_options
        return int(lengths.take(outer_sum(self.rows, self.inputs)).sum(dtype=np.int64))

    def moved(self, position: Position, outcomes: Array) -> Position:
        after = {axis: at for axis, at in position.items() if axis not in self.inputs}
        for axis, (lasting, way) in self.carried.items():
            after[lasting] = position[axis] if lasting is axis else way.take(position[axis])
        return after | {axis: way.take(outcomes) for axis, way in self.made.items()}

    def source_offsets(self, before: Sequence[Axis], strides: dict[Axis, int]) -> AxisOffsets:
        """What the axes `before` it add to an offset in the vector after it, with these strides."""
        parts = {
            axis: scaled(way, strides[to])
            for axis, (to, way) in self.carried.items()
            if to in strides
        }
        return {**offsets_from(strides, (a for a in before if a not in self.inputs)), **parts}

    def outcome_offsets(self, strides: dict[Axis, int]) -> Integers:
        parts = [scaled(way, strides[axis]) for axis, way in self.made.items()]
        return reduce(np.add, parts) if parts else np.zeros(1, np.int64)

    def joined(self) -> "Table":
        """With one axis for its outputs, which holds only the combinations that occur."""
        body = self.body
        if (
            not self.carried
            or not isinstance(body, DecisionTable)
            or not body.stored
            or not self.entries
        ):
            return replace(self, made={body.outcomes: body.outcomes.positions} if self.made else {})
        lasting, rows = self.outputs[: len(self.carried)], outer_sum(self.rows, self.inputs)
        starts, lowest, rewards, outcomes = body.stored
        lengths, lowest = np.diff(starts)[rows], lowest[rows]
        if not np.array_equal(rows, np.arange(len(starts) - 1)):
            entries = np.append(_counting(starts[rows], lengths), -1)
            rewards, outcomes = rewards[entries], outcomes[entries] if len(outcomes) else outcomes
        reached = outcomes[:-1] if len(outcomes) else _counting(lowest, lengths)
        before = outer_sum(self.source_offsets(self.inputs, strides_of(lasting)), self.inputs)
        if lasting == self.inputs and not len(outcomes):  # then no two pairs have one outcome
            position = position_of(before.repeat(lengths), lasting) | {body.outcomes: reached}
            numbers = np.arange(len(rewards), dtype=np.uint32)
            numbers[-1] = 0
        else:
            keys = (before * len(body.outcomes)).repeat(lengths) + reached
            found, numbers = distinct({0: np.append(keys, keys[0])}, len(rewards))
            position = position_of(found.columns[0], [*lasting, body.outcomes])
        axis = JointAxis(position)
        stored = Options(np.append(0, lengths.cumsum()), lowest, rewards, numbers)
        return replace(
            self,
            rows=offsets_from(strides_of(self.inputs), self.inputs),
            body=replace(body, outcomes=axis, counts=body.counts[rows], stored=stored),
            carried={},
            made={axis: axis.positions},
        )

    def separated(self, is_reversed: bool) -> "Table | None":
        """With `ranges`, if the reward is a part of the row plus a part of the outcome."""
        body, lasting = self.body, self.outputs[: len(self.carried)]
        assert isinstance(body, DecisionTable)
        rows, width = outer_sum(self.rows, self.inputs), len(body.outcomes)
        before = (
            outer_sum(self.source_offsets(self.inputs, strides_of(lasting)), self.inputs) * width
        )
        by_column = np.full(size_of(lasting) * width, np.nan)
        order, first, last, option = np.zeros((4, len(rows)), np.int64)
        at_first, at_last, by_row = np.zeros((3, len(rows)))
        ranges = Ranges(order, first, last, option, at_first, at_last, by_row, by_column)
        last[:], misfit, size, step = -1, 0.0, 0.0, max(1, BLOCK // body.n_options)
        firsts, direction = (before + width - 1, -1) if is_reversed else (before, 1)
        for done in range(0, len(rows), step):
            check_time()
            table, places = body.holding(rows[done : done + step])
            found = fit_ranges(table, places, firsts[done:], direction, done, ranges)
            misfit, size = max(misfit, found[0]), max(size, found[1])
            if not misfit <= _MISFIT * size:
                return None
        by_column[np.isnan(by_column)] = 0.0
        order[:] = np.lexsort((first, last))
        # The parts add four roundings: two in the misfit, and two in a sweep.
        return replace(
            self, ranges=ranges, is_reversed=is_reversed, misfit=misfit + 2.0**-50 * size
        )
