"""The plan of a period's sweep: its tables, and the axes of the vector between each two.

The grouping and order of the stages can change the work a hundredfold. So the ways in
`stages.schedules` race: whichever has cost least so far, by count, makes its next table.
"""

import heapq
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import product
from math import prod

import numpy as np

from mdpbench.kernels.jit import NONE, Floats, Indices
from mdpbench.model.period.axes import (
    Array,
    Axis,
    AxisOffsets,
    Position,
    digits,
    outer_sum,
    position_of,
    projected,
    size_of,
    sum_at,
)
from mdpbench.model.period.stages import Schedule, Stage, Term, inputs_of, schedules
from mdpbench.model.period.tables import (
    DecisionTable,
    DecisionTabulator,
    DrawTable,
    RewardLimits,
    Table,
    TooLarge,
    arrival_places,
    calls_of,
    mean_reward,
    require_memory,
)
from mdpbench.model.period.tracing import TracedPeriod, draw_shape

Layout = tuple[Axis, ...]  # the axes of a vector; the last runs fastest

# Costs, in multiply-adds of a vector instruction. They affect only the speed.
FEWEST_LANES = 8  # side by side in memory, for those instructions to pay
_SCALAR = 6  # a multiply-add without them
_PLACE = 10  # writing a number and reading it again
_CALL = 25  # a user's function, on one combination
_ROW = 300  # laying out a row, or numbering a combination
_TABLE = 50_000  # the interpreter's share of applying a table
_SWEEPS = 10  # that a plan should expect

_JOIN = 0.0, 0.25, 0.9  # join a stage's outputs, if no more than this share of combinations occur
_MOST_JOINED = 2**25  # pairs: each becomes a place on an axis
_FEWEST_OPTIONS = 32  # with fewer, to compare them all is as fast as to use their ranges
_CACHED = 2**16  # numbers in a vector that is run in blocks
_LARGE, _FEW = 4, 2**20  # a vector is run in blocks if it has over 4 numbers a state, and so many


@dataclass(eq=False)
class Plan:
    """Table k leads from `layouts[k]` to `layouts[k + 1]`. The first layout is that of the states.

    The first `n_blocked` tables are run for one combination of the `block_axes` at a time, so the
    vectors between them are never held whole.
    """

    layouts: list[Layout]
    tables: list[Table]
    state_rewards: Floats | None
    next_states: Indices  # for each place in the last layout; NONE is a fault
    limits: RewardLimits
    roundings: int  # at most, on the way of any reward or value through a sweep
    n_blocked: int
    block_axes: Layout

    @cached_property
    def decisions(self) -> list[tuple[Table, DecisionTable]]:
        return [
            (table, table.body) for table in self.tables if isinstance(table.body, DecisionTable)
        ]

    @cached_property
    def works(self) -> list[int]:
        """The options compared, or the multiply-adds, of each table in a sweep."""
        pairs = zip(self.tables, self.layouts, strict=False)
        return [
            table.entries * (size_of(layout) // size_of(table.inputs)) for table, layout in pairs
        ]

    def decide(self, states: Array, actions: Array) -> tuple[Floats, Position]:
        """The rewards of these pairs up to the last decision, and where they are after it.

        The arrays broadcast. A pair is allowed if its reward is above -inf.
        """
        position = position_of(states, self.layouts[0])
        reward = np.zeros(np.broadcast_shapes(states.shape, actions.shape))
        if self.state_rewards is not None:
            reward += self.state_rewards.take(states)
        chosen = digits(actions, [choices.n_options for _, choices in self.decisions])
        with np.errstate(invalid="ignore"):
            for (table, choices), options in zip(self.decisions, chosen, strict=True):
                paid, outcomes = choices.at(sum_at(table.rows, position), options)
                reward += paid
                position = table.moved(position, outcomes)
        return reward, position


def make_plan(traced: TracedPeriod) -> Plan:
    require_memory(f"the values of {len(traced.states):,} states", 80 * len(traced.states))
    planner = _Planner(traced)
    ways = [planner.follow(*way) for way in product(schedules(traced), _JOIN, (False, True))]
    race = [(0.0, number) for number in range(len(ways))]
    while True:
        cost, number = heapq.heappop(race)
        try:
            heapq.heappush(race, (cost + next(ways[number]), number))
        except StopIteration as finished:
            vars(planner).clear()  # the other ways' tables
            return finished.value  # type: ignore[no-any-return]
        except TooLarge as error:
            if not race:
                raise TooLarge(
                    f"the period is too large to solve: {error}. A function that reads "
                    "fewer variables has a smaller table, so split one that does several things"
                ) from None


class _Planner:
    """The ways share all the tables that they have in common."""

    def __init__(self, traced: TracedPeriod) -> None:
        self._traced = traced
        self._chances, self._mean_reward = cache(DrawTable), cache(mean_reward)
        self._choices = cache(lambda *key: DecisionTabulator(*key).tabulate())
        self._table, self._joined = cache(self._make_table), cache(Table.joined)
        self._entries = cache(lambda table: table.entries)

    def follow(self, schedule: Schedule, join: float, sorts: bool) -> Generator[float, None, Plan]:
        """It yields what each piece of work will cost, before it does that.

        If it `sorts`, the last decision leaves the axes in the order that suits the draws.
        """
        layouts, tables = [tuple(self._traced.axes)], []
        reads = [stage.reads for stage in schedule.stages]
        # Each stage is charged for a vector of states at once, or a way that has many stages
        # left would seem cheap, and do much work before it lost.
        usual = size_of(layouts[0])
        yield _SWEEPS * len(reads) * (_TABLE + _PLACE * usual)
        for at, stage in enumerate(schedule.stages):
            before = layouts[-1]
            inputs = tuple(axis for axis in before if reads[at] & axis.variables)
            inputs = tuple(sorted(inputs, key=lambda axis: min(axis.variables)))
            lanes, rows = size_of(before) // size_of(inputs), size_of(inputs)
            require_memory(f"the {rows:,} rows of {stage.operations[-1]}", 48 * rows)
            calls = self._calls(stage, inputs)
            ahead = _ROW * _pairs_kept(stage, inputs)
            yield calls + _ROW * rows + _SWEEPS * _PLACE * (size_of(before) - usual) + ahead
            table = self._table(stage, inputs)
            yield -ahead
            is_computed = isinstance(table.body, DecisionTable) and table.body.stored is None
            if join and len(table.outputs) > 1 and not is_computed:
                pairs = self._entries(table) if stage.decision and table.carried else 0
                if pairs <= _MOST_JOINED:
                    yield _ROW * pairs
                    if size_of(self._joined(table).outputs) <= join * size_of(table.outputs):
                        table = self._joined(table)
            tables.append(table)
            must_sort = sorts and at + 1 == len(self._traced.decisions)
            layouts.append(_arrange(before, table, reads[at + 1 :], must_sort))
            pace = 1 if _side_by_side(before, layouts[-1], table) >= FEWEST_LANES else _SCALAR
            moving = must_sort * _PLACE * size_of(layouts[-1])
            yield _SWEEPS * (pace * lanes * self._entries(table) + is_computed * calls + moving)
        require_memory(f"a vector of {size_of(layouts[-1]):,} numbers", 24 * size_of(layouts[-1]))
        yield (_ROW + _SWEEPS * _PLACE) * size_of(layouts[-1])
        return self._finish(schedule, layouts, [_separated(table) for table in tables])

    def _calls(self, stage: Stage, inputs: Layout) -> int:
        """The cost of making its table."""
        if stage.decision and stage.decision.grid:
            pairs = size_of(projected(inputs, stage.reads)[0]) * len(stage.decision.grid)
            parts = [(part, pairs) for part in (stage.operations, *stage.terms)]
        else:
            parts = [
                (part, size_of(projected(inputs, inputs_of(part))[0]))
                for part in (stage.operations, *stage.terms)
            ]
        return sum(_CALL * (len(part) + 1) * calls_of(part, rows) for part, rows in parts)

    def _make_table(self, stage: Stage, inputs: Layout) -> Table:
        made, rewards = frozenset[int]().union(*stage.made), np.empty(0)
        body: DrawTable | DecisionTable
        axes, rows = projected(
            inputs, stage.reads if stage.decision else inputs_of(stage.operations)
        )
        if stage.decision:
            body = self._choices(stage.operations, stage.terms, made, axes)
            limits = body.limits
        else:
            body = self._chances(stage.operations, made, axes)
            rewards, limits = self._total(stage.terms, inputs)
            if body.faults.any():
                faults = np.where(body.faults[outer_sum(rows, inputs)], np.inf, 0.0)
                rewards = rewards + faults if len(rewards) else faults
        lasting = (axis for axis in inputs if stage.live & axis.variables)
        carried = {axis: axis.projected(stage.live) for axis in lasting}
        new = dict(body.outcomes.projected(group) for group in stage.made)
        return Table(stage, inputs, rows, body, carried, new, limits, rewards)

    def _total(self, terms: Sequence[Term], layout: Layout) -> tuple[Floats, RewardLimits]:
        """Their mean rewards added up, at each place of the `layout`."""
        sums: dict[
            Layout, tuple[AxisOffsets, Floats]
        ] = {}  # terms on the same axes are added up first
        limits, shape = np.zeros(2), tuple(map(len, layout))
        with np.errstate(invalid="ignore"):
            for term in terms:
                axes, parts = projected(layout, inputs_of(term))
                calls_of(term, size_of(axes))
                means, more = self._mean_reward(term, axes)
                sums[axes] = parts, sums[axes][1] + means if axes in sums else means
                limits += more
            spreads = [_over(layout, *each) for each in sums.values()]
            total = reduce(np.add, spreads) if terms else np.empty(0)
        if terms and total.shape != shape:
            total = np.broadcast_to(total, shape).copy()
        return total.ravel(), RewardLimits(*limits.tolist())

    def _finish(self, schedule: Schedule, layouts: list[Layout], tables: list[Table]) -> Plan:
        n_blocked, block_axes = _blocks(layouts, tables)
        held = [size_of(layout) for layout in layouts[max(n_blocked, 1) :]] or [size_of(layouts[0])]
        held += [size_of(layout) // size_of(block_axes) for layout in layouts[1:n_blocked]]
        require_memory(f"a vector of {max(held):,} numbers within a sweep", 24 * max(held))
        rewards, limits = self._total(schedule.state_terms, layouts[0])
        sums = np.sum([limits, *(table.limits for table in tables)], axis=0)
        terms = [*schedule.state_terms, *(term for table in tables for term in table.stage.terms)]
        roundings = (
            2 + len(terms) + max((_roundings(t) + sum(draw_shape(t)) for t in terms), default=0)
        )
        for table in tables:
            longest = int(table.body.lengths.max()) if isinstance(table.body, DrawTable) else 0
            roundings += _roundings(table.stage.operations) + longest + 4
        return Plan(
            layouts,
            tables,
            rewards if len(rewards) else None,
            self._next_states(schedule, layouts[-1]),
            RewardLimits(*sums.tolist()),
            roundings,
            n_blocked,
            block_axes,
        )

    def _next_states(self, schedule: Schedule, layout: Layout) -> Indices:
        traced = self._traced
        states: Array = np.zeros((1,) * len(layout), np.uint32)
        faults = np.zeros(states.shape, np.bool_)
        terms = {term[-1]: term for term in schedule.arrivals}
        for at, arrival in enumerate(traced.arrivals):
            term = terms.get(arrival, ())
            axes, parts = projected(layout, inputs_of(term) if term else {arrival.sets})
            places = _over(layout, parts, arrival_places(term, arrival.sets, axes))
            states = states + places * np.uint32(prod(traced.states.shape[at + 1 :]))
            if (places == NONE).any():
                faults = faults | (places == NONE)
        return np.broadcast_to(np.where(faults, NONE, states), [*map(len, layout)]).flatten()


def _pairs_kept(stage: Stage, inputs: Layout) -> int:
    """A decision that lasts beside its inputs leaves a later table a row for each pair."""
    decision = stage.decision
    if not (decision and decision.grid and decision.sets in stage.live):
        return 0
    return len(decision.grid) * size_of(projected(inputs, stage.live)[0])


def _over(layout: Layout, parts: AxisOffsets, numbers: Array) -> Array:
    """From some of the layout's variables to its axes, with a dimension for each."""
    shape = [len(axis) if axis in parts else 1 for axis in layout]
    return numbers.take(outer_sum(parts, parts)).reshape(shape)


def _roundings(operations: Term) -> int:
    """In the product of their probabilities. A function's are scaled by their sum."""
    draws = [(each.grid, each.function) for each in operations if each.kind == "draw"]
    return sum(3 + (len(grid) if grid and function else 0) for grid, function in draws)


def _separated(table: Table) -> Table:
    body = table.body
    if not isinstance(body, DecisionTable) or body.n_options < _FEWEST_OPTIONS or body.has_faults:
        return table
    if table.entries < 4 * (size_of(table.inputs) + size_of(table.outputs)):
        return table
    return table.separated(False) or table.separated(True) or table


def _arrange(before: Layout, table: Table, later_reads: list[set[int]], must_sort: bool) -> Layout:
    """The axes after a table. Those that run fastest, on both sides of it, are its best lanes."""

    def next_use(axis: Axis) -> int:
        uses = (at for at, reads in enumerate(later_reads) if reads & axis.variables)
        return next(uses, len(later_reads))

    others = [axis for axis in before if axis not in table.inputs]
    at = min(map(before.index, table.inputs), default=0)
    in_place = (*others[:at], *table.outputs, *others[at:])
    by_use = tuple(sorted((*table.outputs, *others), key=next_use))
    is_free = _side_by_side(before, by_use, table) >= FEWEST_LANES
    return by_use if is_free or must_sort or not table.inputs else in_place


def _side_by_side(before: Layout, after: Layout, table: Table) -> int:
    lanes = 1
    for first, second in zip(before[::-1], after[::-1], strict=False):
        if first is not second or first in table.inputs:
            break
        lanes *= len(first)
    return lanes


def _blocks(layouts: list[Layout], tables: list[Table]) -> tuple[int, Layout]:
    """How many tables to run in blocks, and over which axes of the state."""
    large = max(_LARGE * size_of(layouts[0]), _FEW)
    for last in reversed(range(1, len(tables))) if tables and tables[0].stage.decision else ():
        ranged = {axis for table in tables[: last + 1] if table.ranges for axis in table.inputs}
        chosen, size = [], max(map(size_of, layouts[1 : last + 1]))
        for axis in layouts[last] if size_of(layouts[last]) > large else ():
            is_worth_a_call = size // len(axis) >= _CACHED // 16 or size > 2**28
            if axis in layouts[0] and axis not in ranged and size > _CACHED and is_worth_a_call:
                chosen.append(axis)
                size //= len(axis)
        if chosen:
            return last + 1, tuple(chosen)
    return 0, ()
