"""Total reward. Cycles that earn nothing are collapsed; what is left must end, or lose for ever."""

from typing import Literal

import numpy as np

from mdpbench.criteria.base import Criterion, solve_subproblem
from mdpbench.kernels.jit import NONE, Flags, Floats, Indices
from mdpbench.model.graph import Graph
from mdpbench.model.reductions import CollapsedModel, restricted
from mdpbench.model.sparse import SparseModel
from mdpbench.solvers.equations.average import AverageReward
from mdpbench.solvers.equations.base import Answer, Bounds
from mdpbench.solvers.equations.componentwise import ShortestPath
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

Fault = Literal["gains", "swings", "loses", "overflows"]

_LARGEST = 1e265


class NoFiniteTotal(Exception):
    """The fault, the states that it touches, and the pairs of a cycle that is to blame."""

    def __init__(self, fault: Fault, touched: Flags, cycle: Indices) -> None:
        super().__init__(fault)
        self.fault, self.touched, self.cycle = fault, touched, cycle


class TotalCriterion(Criterion):
    def __init__(self, state: SolverState, rule: StoppingRule) -> None:
        rewards = state.rows.arrays.rewards
        idle = state.graph.end_components(rewards == 0.0)
        self._collapsed = collapsed = CollapsedModel(state.graph, idle, rewards, drops_closed=True)
        state.budget.charge(state.rows.sweep_work)
        reduced = state.on(collapsed.rows)
        if found := _overflow(reduced.rows) or _earning_cycle(reduced) or _trap(reduced.graph):
            fault, touched, cycle = found
            cycle = collapsed.origins.take(cycle)
            raise NoFiniteTotal(fault, touched.take(collapsed.classes), cycle[cycle != NONE])
        super().__init__(ShortestPath(reduced, rule))

    def start_from(self, guess: Floats) -> None:
        values = self.equation.state.values
        values[self._collapsed.classes] = np.clip(guess, -1e270, 1e270)
        values[-1] = 0.0

    def lift(self) -> Answer:
        (lower, upper, policy, value, *_), classes = super().lift(), self._collapsed.classes
        value = None if value is None else value.take(classes)
        return Answer(
            lower.take(classes), upper.take(classes), self._collapsed.lifted(policy), value
        )

    def places(self, n_states: int) -> Indices:
        return np.asarray(self._collapsed.classes[:n_states])


def _overflow(rows: SparseModel) -> tuple[Fault, Flags, Indices] | None:
    rewards = rows.arrays.rewards
    if rewards.min() >= -_LARGEST and rewards.max() <= _LARGEST:
        return None
    huge = np.abs(rewards) > _LARGEST
    return "overflows", rows.any_by_state(huge), np.flatnonzero(huge)[:1].astype(np.uint32)


class _GainSigns(AverageReward):
    """It asks for no more than the sign of every gain."""

    def accept(self, bounds: Bounds) -> None:
        super().accept(bounds)
        self.meets_tolerance |= bool(((self.lower > 0.0) | (self.upper < 0.0)).all())


def _earning_cycle(state: SolverState) -> tuple[Fault, Flags, Indices] | None:
    """Every cycle holds some reward or cost by now, and must lose on average."""
    rows, graph = state.rows, state.graph
    earning = rows.arrays.rewards > 0.0
    if not (earning.any() and (earning & graph.staying(graph.components.labels())).any()):
        return None
    ends, owners = graph.end_components(), rows.pair_states()
    suspect = np.isin(ends.labels, ends.labels[owners[earning & ends.inside]])
    if not suspect.any():
        return None
    part, pairs = restricted(rows, ends.inside & suspect[owners])
    groups = np.unique(ends.labels[suspect], return_inverse=True)[1].astype(np.uint32)
    signs = _GainSigns(state.on(part), StoppingRule(rtol=0.0), groups)
    solve_subproblem(signs)
    if signs.upper.max() < 0.0:
        return None
    gains = signs.lower.max() > 0.0
    chosen = pairs[signs.policy[(signs.lower > 0.0 if gains else signs.upper >= 0.0)[groups]]]
    everything, unused = np.ones(rows.n_pairs, np.bool_), np.empty_like(state.policy)
    touched = graph.lead_to(owners[chosen], everything, unused)
    return "gains" if gains else "swings", touched, _a_cycle(graph, chosen)


def _trap(graph: Graph) -> tuple[Fault, Flags, Indices] | None:
    """A state must be able to end for certain: the other ways cost without bound."""
    rows, labels = graph.rows, graph.components.labels()
    has_exit = np.zeros(len(graph.components.firsts) - 1, np.bool_)
    has_exit[labels[rows.any_by_state(~graph.staying(labels))]] = True
    if has_exit.all():
        return None
    cycle = _a_cycle(graph, rows.arrays.starts[:-1][~has_exit[labels]])
    allowed, policy = np.ones(rows.n_pairs, np.bool_), np.empty(rows.n_states, np.uint32)
    end, states = np.array([rows.n_states - 1], np.uint32), rows.pair_states()
    safe = np.ones(rows.n_states, np.bool_)
    while not np.array_equal(safe, safe := graph.lead_to(end, allowed, policy)):
        allowed &= safe[states]
        graph.discard(allowed)
    return "loses", ~safe, cycle


def _a_cycle(graph: Graph, pairs: Indices) -> Indices:
    """Those of the `pairs` that make up one class which they never leave."""
    allowed = np.zeros(graph.rows.n_pairs, np.bool_)
    allowed[pairs] = True
    ends = graph.end_components(allowed)
    first = ends.labels[ends.labels != NONE][0]
    return np.asarray(pairs[ends.labels[graph.rows.pair_states()[pairs]] == first])
