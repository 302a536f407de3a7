"""Total reward. Cycles that earn nothing are collapsed, and the graph tells what is infinite.

What is left is a shortest path problem: every policy ends, or loses without bound.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from mdpbench.criteria.base import Criterion, solve_subproblem
from mdpbench.kernels.jit import NONE, Flags, Floats, Indices
from mdpbench.model.graph import Graph
from mdpbench.model.reductions import CollapsedModel, part_outside, restricted
from mdpbench.model.sparse import SparseModel
from mdpbench.solvers.equations.average import AverageReward
from mdpbench.solvers.equations.base import Answer, Bounds
from mdpbench.solvers.equations.componentwise import ShortestPath, total_by_sign
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

_LARGEST = 1e265


class Ending(NamedTuple):
    """Where the process stops, and what it is worth never to stop."""

    states: Flags | None = None
    values: Floats | float = 0.0  # of those states
    idle: float = 0.0  # of staying for ever where nothing is earned: 0, or ±inf if it must arrive
    is_chance: bool = False  # nothing is earned on the way, and arriving is worth ±1


class UndefinedTotal(Exception):
    """The fault, the states that it touches, and the pairs of a cycle that is to blame."""

    def __init__(
        self, fault: Literal["swings", "gambles", "overflows"], touched: Flags, cycle: Indices
    ) -> None:
        super().__init__(fault)
        self.fault, self.touched, self.cycle = fault, touched, cycle


def total_criterion(state: SolverState, rule: StoppingRule, ending: Ending) -> Criterion:
    if ending.states is None:
        return TotalCriterion(state, rule)
    return PartCriterion(state, rule, ending)


def widest_bounds(rows: SparseModel, ending: Ending) -> tuple[float, float]:
    """What the signs alone say of any policy's total."""
    values = np.ravel(ending.values)
    if ending.is_chance:
        return min(float(values[0]), 0.0), max(float(values[0]), 0.0)
    signs = [*total_by_sign(rows.arrays.rewards), *total_by_sign(values), ending.idle]
    return min(signs), max(signs)


class TotalCriterion(Criterion):
    def __init__(self, state: SolverState, rule: StoppingRule, idle: float = 0.0) -> None:
        """If `idle` is not 0, the last state is where all ends well."""
        rewards = state.rows.arrays.rewards
        cycles = state.graph.end_components(rewards == 0.0)
        self._collapsed = collapsed = CollapsedModel(state.graph, cycles, rewards, not idle)
        state.budget.charge(state.rows.sweep_work)
        reduced, idlers = state.on(collapsed.rows), np.empty(0, np.uint32)
        if idle:
            idlers = np.setdiff1d(collapsed.component_classes, collapsed.classes[-1:])
        try:
            self._infinite = _infinite_values(reduced, idlers, idle)
        except UndefinedTotal as found:
            cycle = collapsed.origins.take(found.cycle)
            found.touched, found.cycle = found.touched[collapsed.classes], cycle[cycle != NONE]
            raise
        self._finite: Indices | slice = slice(None)
        if self._infinite:
            rows, self._pairs = restricted(reduced.rows, self._infinite.finite_pairs)
            reduced = state.on(rows)
            self._finite = np.flatnonzero(self._infinite.values == 0.0).astype(np.uint32)
        super().__init__(ShortestPath(reduced, rule))

    @property
    def has_infinite_values(self) -> bool:
        return self._infinite is not None

    def start_from(self, guess: Floats) -> None:
        values = np.zeros(self._collapsed.rows.n_states)
        values[self._collapsed.classes] = np.clip(guess, -1e270, 1e270)
        values[-1] = 0.0
        self.state.values[:] = values[self._finite]

    def lift(self) -> Answer:
        answer, classes = super().lift(), self._collapsed.classes
        if self._infinite:
            values, policy, _ = self._infinite
            answer = _placed(answer, self._finite, self._pairs, values, policy)
        lower, upper, policy, value, *_ = answer
        value = None if value is None else value.take(classes)
        return Answer(
            lower.take(classes), upper.take(classes), self._collapsed.lifted(policy), value
        )

    def places(self, n_states: int) -> Indices:
        """A state whose value is infinite stands with the last, which is worth 0."""
        numbers = np.full(self._collapsed.rows.n_states, self.state.n_states - 1, np.uint32)
        numbers[self._finite] = np.arange(self.state.n_states)
        return np.asarray(numbers.take(self._collapsed.classes[:n_states]))


class PartCriterion(Criterion):
    """The total reward of the states outside an `Ending`."""

    def __init__(self, state: SolverState, rule: StoppingRule, ending: Ending) -> None:
        assert ending.states is not None
        self._rows, self._ending = state.rows, ending
        rows, self._states, self._pairs = part_outside(state.rows, ending.states, ending.values)
        state.budget.charge(state.n_states + rows.sweep_work)
        self._is_exit = ending.states[self._states]
        self.exits = self._states[self._is_exit]
        try:
            self._part = TotalCriterion(state.on(rows), rule, ending.idle)
        except UndefinedTotal as found:
            touched, found.touched = found.touched[:-1], np.zeros(state.n_states, np.bool_)
            found.touched[self._states], found.cycle = touched, self._pairs[found.cycle]
            raise
        self.equation, self.state = self._part.equation, self._part.state

    def start_from(self, guess: Floats) -> None:
        self._part.start_from(np.append(guess[self._states], 0.0))

    def lift(self) -> Answer:
        lower, upper, policy, value, *_ = self._part.lift()
        inside = np.flatnonzero(~self._is_exit)
        answer = Answer(
            lower[inside], upper[inside], policy[inside], None if value is None else value[inside]
        )
        values = np.broadcast_to(self._ending.values, self._rows.n_states)
        first = self._rows.arrays.starts[:-1]
        return _placed(answer, self._states[inside], self._pairs, values, first)

    def places(self, n_states: int) -> Indices:
        places = np.full(n_states, self.state.n_states - 1, np.uint32)
        places[self._states] = self._part.places(len(self._states))
        return places


def _placed(
    answer: Answer, states: Indices | slice, pairs: Indices, values: Floats, policy: Indices
) -> Answer:
    """The `answer` for some `states`, among others that have these `values` and this `policy`."""

    def among(own: Any, others: Any) -> Any:
        whole = np.array(others)
        whole[states] = own
        return whole

    value = None if answer.value is None else among(answer.value, values)
    bounds = among(answer.lower, values), among(answer.upper, values)
    return Answer(*bounds, among(pairs[answer.policy], policy), value)


# Infinite values


class _Infinite(NamedTuple):
    values: Floats  # ±inf, or else 0
    policy: Indices  # it attains the infinite ones
    finite_pairs: Flags  # those that keep to finite values


def _infinite_values(state: SolverState, idlers: Indices, idle: float) -> _Infinite | None:
    """The first pair of each of the `idlers` stands for staying for ever, which is worth `idle`."""
    rows, graph = state.rows, state.graph
    _check_sizes(rows)
    policy, idling = rows.arrays.starts[:-1].copy(), rows.arrays.starts[idlers]
    gaining, swinging = _cycles_that_never_lose(state, policy)
    if not (len(gaining) or len(swinging) or len(idlers)) and not _has_trap(graph):
        return None
    owners, allowed = rows.pair_states(), np.ones(rows.n_pairs, np.bool_)
    seeds, allowed[idling] = owners[gaining], False
    if idle > 0.0:
        seeds, policy[idlers] = np.union1d(seeds, idlers), idling
    end, unused = np.array([rows.n_states - 1], np.uint32), np.empty_like(policy)
    ends = np.concatenate([seeds, owners[swinging], end])
    safe = _surely_reaching(graph, ends, allowed, unused)
    rises = graph.lead_to(seeds, allowed, policy)
    faults: Any = ("swings", swinging), ("gambles", gaining)
    for fault, pairs in faults:
        if len(pairs):
            touched = graph.lead_to(owners[pairs], np.ones_like(allowed), unused) & ~rises
            if touched.any():
                raise UndefinedTotal(fault, touched, a_cycle(graph, pairs))
    values = np.select([rises, safe], [np.inf, 0.0], -np.inf)
    allowed[-1] = True
    return _Infinite(values, policy, allowed & (values == 0.0)[owners])


def _check_sizes(rows: SparseModel) -> None:
    rewards = rows.arrays.rewards
    if not (rewards.min() >= -_LARGEST and rewards.max() <= _LARGEST):
        huge = np.abs(rewards) > _LARGEST
        pair = np.flatnonzero(huge)[:1].astype(np.uint32)
        raise UndefinedTotal("overflows", rows.any_by_state(huge), pair)


class _GainSigns(AverageReward):
    """It asks for no more than the sign of every gain."""

    def accept(self, bounds: Bounds) -> None:
        super().accept(bounds)
        self.meets_tolerance |= bool(((self.lower > 0.0) | (self.upper < 0.0)).all())


def _cycles_that_never_lose(state: SolverState, policy: Indices) -> tuple[Indices, Indices]:
    """The pairs of policies that gain on average, which `policy` gets too, and that break even.

    Every cycle holds some reward or cost by now.
    """
    rows, graph, none = state.rows, state.graph, np.empty(0, np.uint32)
    rewards = rows.arrays.rewards
    earning = rewards > 0.0
    if not (earning.any() and (earning & graph.staying(graph.components.labels())).any()):
        return none, none
    ends, owners = graph.end_components(), rows.pair_states()
    suspect = np.isin(ends.labels, ends.labels[owners[earning & ends.inside]])
    if not suspect.any():
        return none, none
    inside = ends.inside & suspect[owners]
    if rewards[inside].min() >= 0.0:  # it is enough to come back to a pair that earns
        prizes = np.flatnonzero(inside & earning)
        graph.lead_to(owners[prizes], inside, policy)
        policy[owners[prizes]] = prizes
        return policy[suspect], none
    part, pairs = restricted(rows, inside)
    groups = np.unique(ends.labels[suspect], return_inverse=True)[1].astype(np.uint32)
    signs = _GainSigns(state.on(part), StoppingRule(rtol=0.0), groups)
    solve_subproblem(signs)
    chosen, gains = pairs[signs.policy], (signs.lower > 0.0)[groups]
    policy[owners[chosen[gains]]] = chosen[gains]
    return chosen[gains], chosen[~gains & (signs.upper >= 0.0)[groups]]


def _has_trap(graph: Graph) -> bool:
    """Whether some component cannot be left."""
    rows, labels = graph.rows, graph.components.labels()
    has_exit = np.zeros(len(graph.components.firsts) - 1, np.bool_)
    has_exit[labels[rows.any_by_state(~graph.staying(labels))]] = True
    return not has_exit.all()


def _surely_reaching(graph: Graph, targets: Indices, allowed: Flags, policy: Indices) -> Flags:
    """The states from which that can be made sure, by `policy`. Only safe pairs stay `allowed`."""
    rows = graph.rows
    safe, owners = np.ones(rows.n_states, np.bool_), rows.pair_states()
    while not np.array_equal(safe, safe := graph.lead_to(targets, allowed, policy)):
        allowed &= safe[owners]
        graph.discard(allowed, targets)
    return safe


def surely_arriving(state: SolverState, ending: Ending, under_all: bool) -> tuple[Indices, Indices]:
    """The states that surely get to a finite ending, by some policy or `under_all`; and how."""
    assert ending.states is not None
    rows, states, pairs = part_outside(state.rows, ending.states, ending.values)
    graph, policy, end = state.on(rows).graph, rows.arrays.starts[:-1].copy(), rows.n_states - 1
    allowed = np.ones(rows.n_pairs, np.bool_)
    if under_all:
        stuck = np.flatnonzero(graph.end_components().labels[:end] != NONE).astype(np.uint32)
        sure = ~graph.lead_to(stuck, allowed, np.empty_like(policy))
    else:
        sure = _surely_reaching(graph, np.array([end], np.uint32), allowed, policy)
    places = np.flatnonzero(sure[:end] & ~ending.states[states])
    return states[places], pairs[policy[places]]


def a_cycle(graph: Graph, pairs: Indices) -> Indices:
    """Those of the `pairs` that make up one class which they never leave."""
    allowed = np.zeros(graph.rows.n_pairs, np.bool_)
    allowed[pairs] = True
    ends = graph.end_components(allowed)
    first = ends.labels[ends.labels != NONE][0]
    return np.asarray(pairs[ends.labels[graph.rows.pair_states()[pairs]] == first])
