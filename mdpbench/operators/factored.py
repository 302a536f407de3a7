"""The Bellman operator of a period. It applies the tables of the plan, and forms no pairs."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, partial

import numpy as np

from mdpbench.kernels.jit import Floats, Indices, Matrix
from mdpbench.kernels.tables import average_at, push_at
from mdpbench.model.pairs import Integers
from mdpbench.model.period.axes import (
    Axis,
    number_of,
    offsets_from,
    outer_sum,
    size_of,
    strides_of,
    sum_at,
)
from mdpbench.model.period.factored import FactoredModel
from mdpbench.model.period.sweep import (
    NO_REWARDS,
    Sweep,
    TablePass,
    Task,
    Vector,
    run_with_pauses,
    strides_in,
)
from mdpbench.model.period.tables import DecisionTable, DrawTable
from mdpbench.model.period.tracing import BLOCK
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.base import UNIT, BellmanOperator, PolicyOperator
from mdpbench.util.threads import Team

_STAYING: Matrix = np.array([0, 1], np.uint32), np.zeros(1, np.uint32), np.ones(1)
_IN_ORDER = np.empty(0, np.int64)
_TRACING = 10  # the work of following a state through one decision


class FactoredOperator(BellmanOperator):
    """A policy is the number of a joint action for each state."""

    def __init__(self, factored: FactoredModel, discount: float, team: Team) -> None:
        factored.check_unchanged()
        self.factored, self.discount, self.team = factored, discount, team
        self.n_states, self.work, plan = factored.n_states, factored.sweep_work, factored.plan
        self.sweep = Sweep(plan, factored.passes, team)
        # docs/guarantee.md derives these. The last term is for probabilities that underflow.
        self.relative_error = (3 * plan.roundings + 12) * UNIT
        self.absolute_error = (
            2 * plan.roundings * UNIT * min(plan.limits)
            + sum(table.misfit for table in plan.tables)
            + 2.0**-1000 * max(plan.limits)
        )

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        self.sweep.apply(v, self.discount, out, policy)
        return self.work

    def fix(self, policy: Indices) -> "_FactoredPolicy":
        self._policy.follow(policy)
        return self._policy

    @property
    def chain_nonzeros(self) -> float:
        return self.factored.nonzeros_of(self.n_states)

    def chain(self, policy: Indices) -> SparseModel:
        return self.factored.following(policy)

    @cached_property
    def narrowed(self) -> "FactoredOperator | None":
        """One that trusts `rises_with`, if that saves work. Its sweeps prove nothing."""
        plan, passes = self.factored.plan, list(self.factored.passes)
        for number, layout in enumerate(plan.layouts[: len(plan.decisions)]):
            _, axis, work = self.factored.hint(number)
            if axis:
                passes[number] = _MonotonePass(passes[number], layout, axis, work)
        if passes == self.factored.passes:
            return None
        narrowed = copy(self)
        narrowed.sweep, narrowed.narrowed = Sweep(plan, passes, self.team), None
        narrowed.work = sum(each.work for each in passes) + len(plan.next_states)
        return narrowed

    def q_blocks(self, v: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Some states at a time, and their Q[state, action], with -inf where it is not allowed."""
        plan, sweep = self.factored.plan, self.sweep
        layout, actions = len(plan.decisions), np.arange(len(self.factored.actions))[None]
        is_blocked, strides = layout < plan.n_blocked, strides_in(plan, layout)
        source = sweep.back_to(v, self.discount, max(layout, plan.n_blocked), True)
        firsts, within = _states_by_block(plan.layouts[0], plan.block_axes if is_blocked else ())
        blocks = (
            sweep.blocks(source, layout, True, range(len(firsts))) if is_blocked else [(0, source)]
        )
        step, parts = max(1, BLOCK // actions.size), offsets_from(strides, strides)
        for block, (values, _) in blocks:
            for first in range(0, len(within), step):
                states = firsts[block] + within[first : first + step]
                q, position = plan.decide(states[:, None], actions)
                np.add(q, values[sum_at(parts, position)], out=q, where=q > -np.inf)
                q[np.isnan(q)] = -np.inf
                yield states, q

    @cached_property
    def _policy(self) -> "_FactoredPolicy":
        return _FactoredPolicy(self)


def _states_by_block(
    axes: tuple[Axis, ...], block_axes: tuple[Axis, ...]
) -> tuple[Integers, Integers]:
    """The first state of each block, and how far each of a block's states lies from that."""
    parts = offsets_from(strides_of(axes), axes)
    return outer_sum(parts, block_axes), outer_sum(
        parts, [axis for axis in axes if axis not in block_axes]
    )


class _FactoredPolicy(PolicyOperator):
    """It runs the draws alone, and each state reads the place that its action leads to.

    Where there are many more such places than states, the first draw is run only at those.
    """

    def __init__(self, operator: FactoredOperator) -> None:
        plan, passes = operator.factored.plan, operator.factored.passes
        self._operator, self._plan, self._layout = operator, plan, len(plan.decisions)
        self._table, n_states, entries = None, operator.n_states, operator.n_states
        if self._layout < len(passes) and size_of(plan.layouts[self._layout]) > 2 * n_states:
            first = passes[self._layout]
            at_places = first.work * n_states // size_of(plan.layouts[self._layout])
            if at_places < first.time:
                self._table, self._layout, entries = first.table, self._layout + 1, at_places
        self._entries = entries
        self._work = entries + sum(plan.works[self._layout :]) + len(plan.next_states)
        strides = strides_in(plan, self._layout)
        self._parts = (
            passes[self._layout - 1].sources if self._table else offsets_from(strides, strides)
        )
        self._is_blocked = self._layout < plan.n_blocked
        self._firsts, self._within = _states_by_block(
            plan.layouts[0], plan.block_axes if self._is_blocked else ()
        )
        self._matrix, self._offsets = _STAYING, np.zeros(1, np.int64)
        if self._table and isinstance(self._table.body, DrawTable):
            self._matrix = self._table.body.matrix
            self._offsets = passes[self._layout - 1].loops.outcomes
        # For each state, by block: the action, and the row, place and reward that it leads to
        self._actions = np.full(n_states, -1).astype(np.uint32)
        self._rows, self._places = np.zeros(n_states, np.uint32), np.empty(n_states, np.int64)
        self._rewards = np.empty(n_states)

    def follow(self, policy: Indices) -> None:
        """Only the states whose action has changed are traced again."""
        plan, table, parts = self._plan, self._table, self._parts
        n_states, size = len(policy), BLOCK // 4

        def trace(first: int, last: int) -> None:
            for start in range(first * size, last * size, size):
                states = at = np.arange(start, min(start + size, n_states))
                if self._is_blocked:
                    block, within = np.divmod(at, len(self._within))
                    states = self._firsts[block] + self._within[within]
                changed = np.flatnonzero(policy[states] != self._actions[start : start + size])
                if len(changed):
                    at, states = at[changed], states[changed]
                    rewards, position = plan.decide(states, policy[states].astype(np.int64))
                    if table:
                        self._rows[at] = sum_at(table.rows, position)
                        if len(table.rewards):
                            rewards += table.rewards[number_of(position, table.inputs)]
                    self._places[at], self._rewards[at] = sum_at(parts, position), rewards
                    self._actions[at] = policy[states]

        work = _TRACING * n_states * len(plan.decisions)
        run_with_pauses(self._operator.team, trace, -(-n_states // size), work)

    def apply(self, v: Floats, out: Floats) -> int:
        return self._step(v, self._operator.discount, True, out)

    def matvec(self, v: Floats, out: Floats) -> int:
        return self._step(v, 1.0, False, out)

    def forward(self, chances: Floats) -> Floats:
        """The probability of each state, one period after these."""
        size = len(self._within)

        def enter(block: int, vector: Floats) -> None:
            part = slice(block * size, (block + 1) * size)
            own = chances[self._firsts[block] + self._within] if self._is_blocked else chances
            push_at(self._matrix, self._offsets, self._rows[part], self._places[part], vector, own)

        return self._operator.sweep.forward(self._layout, enter)

    def _step(self, v: Floats, discount: float, with_rewards: bool, out: Floats) -> int:
        sweep, size = self._operator.sweep, len(self._within)

        def task(block: int, source: Vector) -> Task:
            part = slice(block * size, (block + 1) * size)
            rewards = self._rewards[part] if with_rewards else NO_REWARDS
            states = self._rows[part], self._places[part], rewards
            targets = self._within if self._is_blocked else _IN_ORDER
            target = out[self._firsts[block] :]
            return partial(
                average_at, self._matrix, self._offsets, *states, source[0], targets, target
            )

        if self._is_blocked:
            sweep.each_block(
                v, discount, self._layout, with_rewards, lambda *block: task(*block)(0, size)
            )
        else:
            source = sweep.back_to(v, discount, self._layout, with_rewards)
            run_with_pauses(sweep.team, task(0, source), size, self._entries)
        return self._work


class _MonotonePass(TablePass):
    """Binary monotonicity (Gordon and Qiu): solve the middle state, and split the options there.

    All the states of one level of that recursion are solved together.
    """

    def __init__(self, full: TablePass, layout: tuple[Axis, ...], axis: Axis, work: int) -> None:
        vars(self).update(vars(full))
        assert isinstance(full.table.body, DecisionTable)
        self._choices, others = full.table.body, [each for each in layout if each is not axis]
        (column,) = axis.at(axis.positions).values()
        order = column.argsort() if column.dtype.kind in "bif" else axis.positions
        # The row, source and target of each place: [along the axis, by the others]
        self._places = [
            np.add.outer(outer_sum(parts, [axis])[order], outer_sum(parts, others))
            for parts in (full.table.rows, full.sources, full.targets)
        ]
        self.work = self.time = work

    def task(
        self, source: Vector, target: Vector, block: int, with_rewards: bool
    ) -> tuple[Task, int]:
        def search(first: int, last: int) -> None:
            places = [each[:, first:last] for each in self._places]
            length, top = len(places[0]), self._choices.n_options - 1
            best = np.zeros((length + 2, last - first), np.int64)  # with an end at either side
            best[-1] = top
            for level in reversed(range(length.bit_length() if last > first else 0)):
                at = np.arange(1 << level, length + 1, 2 << level)
                ends = best[at - (1 << level)], best[np.minimum(at + (1 << level), length + 1)]
                rows, sources, targets = (each[at - 1].ravel() for each in places)
                low, high = np.minimum(*ends).ravel(), np.maximum(*ends).ravel()
                found = self._best(rows, sources, low, high, source[0])
                # A wrong hint can leave a state no option that is allowed.
                for one in np.flatnonzero(found[0] == -np.inf)[:, None]:
                    if self._choices.counts[rows[one]]:
                        again = self._best(
                            rows[one], sources[one], 0 * one, 0 * one + top, source[0]
                        )
                        for array, value in zip(found, again, strict=True):
                            array[one] = value
                values, options, reached = found
                best[at] = options.reshape(len(at), -1)
                target[0][targets] = values
                target[1][targets] = options * self.weight + (
                    source[1][reached] if self.is_followed else 0
                )

        return search, self._places[0].shape[1]

    def _best(
        self, rows: Integers, sources: Integers, low: Integers, high: Integers, source: Floats
    ) -> tuple[Floats, Integers, Integers]:
        """The best value among the options `low` to `high`, that option, and where it leads."""
        counts = high - low + 1
        starts = counts.cumsum() - counts
        options = np.arange(starts[-1] + counts[-1]) + (low - starts).repeat(counts)
        rewards, outcomes = self._choices.at(rows.repeat(counts), options)
        reached = sources.repeat(counts) + self.loops.outcomes.take(outcomes)
        with np.errstate(invalid="ignore"):
            values = np.fmax(rewards + source.take(reached), -np.inf)
        best = np.maximum.reduceat(values, starts)
        attaining = np.flatnonzero(values == best.repeat(counts))
        chosen = attaining[attaining.searchsorted(starts)]
        return best, options[chosen], reached[chosen]
