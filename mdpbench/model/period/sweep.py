"""A sweep of a period: its tables, applied from the last to the first.

That is eq. (8) of the paper at every stage. Each thread writes its own places, and no sum depends
on how the work is divided.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod

import numpy as np

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.kernels.tables import Loops, arrive, average, choose, choose_in_ranges, push
from mdpbench.model.period.allowance import check_time
from mdpbench.model.period.axes import Axis, offsets_from, outer_sum, size_of, strides_of
from mdpbench.model.period.plan import FEWEST_LANES, Plan
from mdpbench.model.period.tables import DecisionTable, DrawTable
from mdpbench.model.period.tracing import BLOCK
from mdpbench.util.threads import Team

Task = Callable[[int, int], None]
Vector = tuple[Floats, Indices]  # values, and the joint action of the decisions still to come

NO_REWARDS, NO_ACTIONS = np.empty(0), np.empty(0, np.uint32)
_BETWEEN_PAUSES = 400_000_000  # work: a few tenths of a second
_SIDE_BY_SIDE, _APART = 2048, 256  # lanes at a time, so that what they read stays in the cache
_VECTOR_SPEED, _CALL_COST = 4, 4  # beside one multiply-add with an index


def run_with_pauses(team: Team, task: Task, count: int, work: int) -> None:
    """Call `task` on all of range(count), with pauses in which a run can be stopped."""
    if work <= _BETWEEN_PAUSES:
        team.divide(task, count, work)
        return
    step = max(count * _BETWEEN_PAUSES // work, 4 * team.size)
    for first in range(0, count, step):
        size = min(step, count - first)
        team.divide(lambda a, b, at=first: task(at + a, at + b), size, work * size // count)  # type: ignore[misc]
        team.pause()
        check_time()


def strides_in(plan: Plan, layout: int) -> dict[Axis, int]:
    """A vector that is held one block at a time lacks the block's axes."""
    absent = plan.block_axes if 0 < layout < plan.n_blocked else ()
    return strides_of([axis for axis in plan.layouts[layout] if axis not in absent])


class TablePass:
    """One table, laid over its two vectors."""

    def __init__(self, plan: Plan, number: int) -> None:
        table, layout = plan.tables[number], plan.layouts[number]
        self.table, self.work = table, plan.works[number]
        block = plan.block_axes if number < plan.n_blocked else ()
        before, after = strides_in(plan, number), strides_in(plan, number + 1)
        self.sources, self.targets = (
            table.source_offsets(layout, after),
            offsets_from(before, layout),
        )
        inputs = [axis for axis in table.inputs if axis not in block]
        others = [axis for axis in layout if axis not in table.inputs and axis not in block]
        lanes = _lanes(others, before, after)
        outer = [axis for axis in others if axis not in lanes]
        outcomes = table.outcome_offsets(after)
        if table.ranges:
            lasting = table.outputs[: len(table.carried)]
            starts = outer_sum(offsets_from(after, lasting), lasting)
            outcomes = np.add.outer(starts, outcomes[:: -1 if table.is_reversed else 1]).ravel()
        source_step, target_step = (after[lanes[-1]], before[lanes[-1]]) if lanes else (0, 0)
        width = _SIDE_BY_SIDE if source_step == target_step == 1 else _APART
        self.loops = loops = Loops(
            outer_sum(table.rows, inputs),
            outer_sum(self.sources, inputs),
            outer_sum(self.targets, inputs),
            outcomes,
            outer_sum(self.sources, outer),
            outer_sum(self.targets, outer),
            size_of(lanes),
            width,
            source_step,
            target_step,
        )
        # For each block: its first row, reward, source and target
        rewards, order = table.rewards, [*(axis for axis in block if axis in table.inputs), *inputs]
        if len(rewards) and tuple(order) != table.inputs:
            rewards = rewards[outer_sum(offsets_from(strides_of(table.inputs), order), order)]
        firsts = table.rows, offsets_from(strides_of(order), block), self.sources, self.targets
        self._firsts = np.stack([outer_sum(parts, block) for parts in firsts], 1)
        self._rewards = rewards
        self._groups = len(loops.outer_sources) * -(-loops.lanes // width)
        later = [choices.n_options for _, choices in plan.decisions[number + 1 :]]
        self.weight, self.is_followed = prod(later), bool(later)
        self.time = self.work  # in multiply-adds with an index
        if isinstance(table.body, DecisionTable) and table.body.stored is None and not table.ranges:
            self.time *= _CALL_COST
        elif loops.source_step == loops.target_step == 1:
            self.time //= _VECTOR_SPEED

    def task(
        self, source: Vector, target: Vector, block: int, with_rewards: bool
    ) -> tuple[Task, int]:
        """The work on one block, and the number of its parts."""
        row, reward, at, to = self._firsts[block].tolist()
        body, loops, count = self.table.body, self.loops, self._groups * len(self.loops.rows)
        values = source[0][at:], target[0][to:]
        if isinstance(body, DrawTable):
            starts, outcomes, p = body.matrix
            rewards = self._rewards[reward:] if with_rewards else NO_REWARDS
            return partial(average, (starts[row:], outcomes, p), rewards, loops, *values), count
        later = source[1][at:] if self.is_followed else NO_ACTIONS
        vectors = values[0], values[1], later, target[1][to:]
        if ranges := self.table.ranges:

            def in_ranges(first: int, last: int) -> None:
                stack = np.empty(len(loops.outcomes), np.int64), np.empty(len(loops.outcomes))
                choose_in_ranges(ranges, self.weight, loops, *vectors, *stack, first, last)

            return in_ranges, len(loops.outer_sources) * loops.lanes
        if body.stored:
            whole = body.stored
            table = whole._replace(starts=whole.starts[row:], lowest=whole.lowest[row:])
            return partial(choose, table, self.weight, loops, *vectors), count
        step = max(1, BLOCK // body.n_options)

        def computed(first: int, last: int) -> None:
            for start in range(first * step, last * step, step):
                rows, sources, targets = (each[start : start + step] for each in loops[:3])
                table, rows = body.holding(rows + row)
                some = loops._replace(rows=rows, sources=sources, targets=targets)
                choose(table, self.weight, some, *vectors, 0, self._groups * len(rows))

        return computed, -(-len(loops.rows) // step)

    def push(self, before: Floats, after: Floats, block: int) -> None:
        """Of a draw: add to `after` what becomes of the probabilities `before` it."""
        assert isinstance(self.table.body, DrawTable)
        row, _, at, to = self._firsts[block].tolist()
        starts, outcomes, p = self.table.body.matrix
        push((starts[row:], outcomes, p), self.loops, after[at:], before[to:], self._groups)


def _lanes(axes: list[Axis], before: dict[Axis, int], after: dict[Axis, int]) -> list[Axis]:
    """The best run of `axes` that is evenly spaced in both vectors."""
    runs: list[list[Axis]] = []
    for axis in (axis for axis in axes if len(axis) > 1):
        if not runs or any(of[runs[-1][-1]] != of[axis] * len(axis) for of in (before, after)):
            runs.append([])
        runs[-1].append(axis)

    def merit(run: list[Axis]) -> tuple[int, int]:
        return min(size_of(run), FEWEST_LANES), -max(before[run[-1]], after[run[-1]])

    return max(runs, key=merit, default=[])


class Sweep:
    """It owns the vectors between the tables, so each run makes its own."""

    def __init__(self, plan: Plan, passes: Sequence[TablePass], team: Team) -> None:
        self.plan, self.passes, self.team = plan, passes, team
        self._whole = self._vectors(range(max(plan.n_blocked, 1), len(plan.layouts)))
        self._spare: list[dict[int, Vector]] = []  # for blocks: one set for each busy thread

    def apply(self, v: Floats, discount: float, out: Floats, policy: Indices) -> None:
        plan, states = self.plan, (out, policy)
        if not plan.tables:
            arrive(plan.next_states, discount, v, out, 0, len(out))
        elif plan.n_blocked:
            self.each_block(v, discount, 1, True, partial(self._finish_block, states))
        else:
            self._run(self.passes[0], self.back_to(v, discount, 1, True), states, True)
        if not plan.decisions:
            policy[:] = 0
        if plan.state_rewards is not None:
            with np.errstate(invalid="ignore"):
                out += plan.state_rewards

    def back_to(self, v: Floats, discount: float, layout: int, with_rewards: bool) -> Vector:
        """The whole vector of a layout that is not run in blocks."""
        plan, last = self.plan, len(self.plan.tables)
        vectors = self._whole if layout else self._whole | self._vectors([0])
        arriving = partial(arrive, plan.next_states, discount, v, vectors[last][0])
        self.team.divide(arriving, len(plan.next_states), len(plan.next_states))
        for number in reversed(range(layout, last)):
            self._run(self.passes[number], vectors[number + 1], vectors[number], with_rewards)
        return vectors[layout]

    def each_block(
        self,
        v: Floats,
        discount: float,
        layout: int,
        with_rewards: bool,
        use: Callable[[int, Vector], None],
    ) -> None:
        """Call `use` with the number of each block, and its vector in this `layout`."""
        plan = self.plan
        source = self.back_to(v, discount, plan.n_blocked, with_rewards)

        def task(first: int, last: int) -> None:
            for block, vector in self.blocks(source, layout, with_rewards, range(first, last)):
                use(block, vector)

        time = sum(each.time for each in self.passes[layout - 1 : plan.n_blocked])
        run_with_pauses(self.team, task, size_of(plan.block_axes), time)

    def blocks(
        self, source: Vector, layout: int, with_rewards: bool, blocks: range
    ) -> Iterator[tuple[int, Vector]]:
        """From the first whole vector back to this `layout`, for each of these blocks."""
        n_blocked = self.plan.n_blocked
        try:
            vectors = self._spare.pop()
        except IndexError:
            vectors = self._vectors(range(1, n_blocked))
        vectors[n_blocked] = source
        for block in blocks:
            for number in reversed(range(layout, n_blocked)):
                task, count = self.passes[number].task(
                    vectors[number + 1], vectors[number], block, with_rewards
                )
                task(0, count)
            yield block, vectors[layout]
        self._spare.append(vectors)

    def forward(self, layout: int, enter: Callable[[int, Floats], None]) -> Floats:
        """The probability of each next state, from those in a `layout` after the decisions.

        `enter` adds the probabilities of one block to its vector. It is the sweep, transposed.
        """
        plan, last = self.plan, len(self.plan.tables)
        whole = max(layout, plan.n_blocked)
        vectors = self._vectors(range(layout, whole)) | self._whole
        vectors |= {} if whole else self._vectors([0])

        def cleared(number: int) -> Floats:
            vector = vectors[number][0][: size_of(strides_in(plan, number))]
            vector[:] = 0.0
            return vector

        reached = cleared(whole)
        if layout == whole:
            enter(0, reached)
        for block in range(size_of(plan.block_axes) if layout < whole else 0):
            enter(block, cleared(layout))
            for number in range(layout, whole):
                after = cleared(number + 1) if number + 1 < whole else reached
                self.passes[number].push(vectors[number][0], after, block)
        for number in range(whole, last):
            self.passes[number].push(vectors[number][0], reached := cleared(number + 1), 0)
        n_states = size_of(plan.layouts[0])  # a place with no next state is never reached
        chances = np.bincount(plan.next_states.clip(max=n_states - 1), reached, n_states)
        return np.asarray(chances, float)

    def _finish_block(self, states: Vector, block: int, source: Vector) -> None:
        task, count = self.passes[0].task(source, states, block, True)
        task(0, count)

    def _run(self, table: TablePass, source: Vector, target: Vector, with_rewards: bool) -> None:
        run_with_pauses(self.team, *table.task(source, target, 0, with_rewards), table.time)

    def _vectors(self, layouts: Sequence[int]) -> dict[int, Vector]:
        """Two will do, as each table reads one and writes the other."""
        plan = self.plan
        vectors: dict[int, Vector] = {}
        for alternate in layouts[::2], layouts[1::2]:
            sizes = {layout: size_of(strides_in(plan, layout)) for layout in alternate}
            deciding = (size for layout, size in sizes.items() if layout < len(plan.decisions))
            values = np.empty(max(sizes.values(), default=0))
            actions = np.empty(max(deciding, default=0), np.uint32)
            vectors |= dict.fromkeys(alternate, (values, actions))
        return vectors
