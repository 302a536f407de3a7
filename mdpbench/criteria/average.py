"""Average reward on any model: the gain of each end component, and then the best way to them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdpbench.criteria.base import Criterion, solve_subproblem
from mdpbench.criteria.total import NoFiniteTotal, TotalCriterion
from mdpbench.kernels.jit import NONE, Floats, Indices
from mdpbench.model.graph import EndComponents
from mdpbench.model.reductions import CollapsedModel, following, restricted
from mdpbench.model.sparse import SparseModel
from mdpbench.solvers.equations.average import AverageReward
from mdpbench.solvers.equations.base import Answer, Equation
from mdpbench.solvers.equations.componentwise import ShortestPath
from mdpbench.solvers.loop import Solver, Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

_SHARE = 1 / 16  # of the tolerance, for each of the solves whose errors add up
_EXACT = StoppingRule(1e-12, relative_to="state", componentwise=True)


def average_criterion(state: SolverState, rule: StoppingRule) -> Criterion:
    if not state.has_rows:  # Odoni's bounds hold for any model, and meet if it has one gain
        return Criterion(AverageReward(state, rule))
    ends = state.graph.end_components()
    if ends.number > 1:
        return SeveralGains(state, rule, ends)
    return OneGain(AverageReward(state, rule, recurring=ends.inside))


class OneGain(Criterion):
    def solve(self, recipe: Recipe) -> Stop:
        stop, equation = super().solve(recipe), self.equation
        if stop in (Stop.CONVERGED, Stop.LIMIT):
            return stop
        is_met = _is_met(equation.state, equation.rule, self.lift(), is_finest=True)
        return Stop.CONVERGED if is_met else stop


class SeveralGains(Criterion):
    """The method works on the end components alone. What lies between them is left to `auto`."""

    equation: AverageReward

    def __init__(self, state: SolverState, rule: StoppingRule, ends: EndComponents) -> None:
        self._whole, self._rule, self._ends = state, rule, ends
        self._members = np.flatnonzero(ends.labels != NONE)
        inside, self._pairs = restricted(state.rows, ends.inside)
        super().__init__(AverageReward(state.on(inside), _finer(rule), ends.labels[self._members]))
        no_rewards = np.zeros(state.rows.n_pairs)
        self._collapsed = CollapsedModel(state.graph, ends, no_rewards, drops_closed=False)
        self._answer: Answer | None = None

    def start_from(self, guess: Floats) -> None:
        super().start_from(guess[self._members])

    def solve(self, recipe: Recipe) -> Stop:
        equation, solver = self.equation, Solver(self.equation, recipe)
        while (stop := solver.run()) is not Stop.LIMIT:
            lower, policy = self._best_way(equation.lower, is_upper=False)
            upper, _ = self._best_way(equation.upper, is_upper=True)
            self._answer = Answer(lower, upper, self._collapsed.lifted(policy, self._staying()))
            if self._is_met(self._answer):
                self._choose_among_ties(lower, upper)
                return Stop.CONVERGED
            if not equation.is_at_rounding_limit:
                return Stop.NO_PROGRESS
            if equation.rule.rtol == equation.rule.atol == 0.0:
                return Stop.ROUNDING
            # Gains of opposite sign may cancel on the way, so that they must be known more exactly.
            equation.rule = replace(equation.rule, rtol=0.0, atol=0.0)
        return stop

    def lift(self) -> Answer:
        if self._answer is not None:
            return self._answer
        gains, n_states = self.equation, self._whole.n_states
        lower, upper = np.full(n_states, gains.lower.min()), np.full(n_states, gains.upper.max())
        lower[self._members] = gains.lower[gains.groups]
        return Answer(lower, upper, self._staying())

    def places(self, n_states: int) -> None:
        return None

    def _staying(self) -> Indices:
        """A policy that stays in every end component."""
        policy = self._whole.rows.arrays.starts[:-1].copy()
        policy[self._members] = self._pairs[self.equation.policy]
        return policy

    def _best_way(self, gains: Floats, is_upper: bool) -> tuple[Floats, Indices]:
        """One bound on the total reward, if stopping in a component earns its gain."""
        collapsed = self._collapsed
        rewards = np.zeros(collapsed.rows.n_pairs)
        rewards[collapsed.rows.arrays.starts[collapsed.component_classes]] = gains
        rule = replace(self.equation.rule, relative_to="state", componentwise=True)
        stopping = ShortestPath(self._whole.on(collapsed.rows.with_rewards(rewards)), rule)
        answer = solve_subproblem(stopping)
        bound = np.clip(answer.upper if is_upper else answer.lower, gains.min(), gains.max())
        return bound.take(collapsed.classes), answer.policy

    def _is_met(self, answer: Answer) -> bool:
        return _is_met(self._whole, self._rule, answer, is_finest=self.equation.rule.rtol == 0.0)

    def _choose_among_ties(self, lower: Floats, upper: Floats) -> None:
        """Many ways may lead to the same gain. Take one that earns well, if it proves as good."""
        whole, rows = self._whole, self._whole.rows
        ahead = rows.scipy @ (upper + whole.operator.relative_error * np.abs(upper))
        tied = ahead[rows.arrays.rows] >= lower[rows.pair_states()]
        if rows.n_pairs == rows.n_states or np.count_nonzero(tied) == rows.n_states:
            return
        part, pairs = restricted(rows, tied)
        policy = pairs[solve_subproblem(self._earned_on_the_way(part, lower, upper)).policy]
        chain = whole.on(following(rows, policy))
        earned = solve_subproblem(average_criterion(chain, _finer(self._rule))).lower
        if self._is_met(answer := Answer(earned, upper, policy)):
            self._answer = answer

    def _earned_on_the_way(
        self, part: SparseModel, lower: Floats, upper: Floats
    ) -> Criterion | Equation:
        """Beyond the gains. If all are 0, the total reward finds it far sooner."""
        if not (lower.any() or upper.any()):
            with suppress(NoFiniteTotal):
                rule = StoppingRule(relative_to="state", componentwise=True)
                return TotalCriterion(self._whole.on(part), rule)
        return _less_its_gains(self._whole, part, lower, upper)


def _finer(rule: StoppingRule) -> StoppingRule:
    return replace(rule, rtol=_SHARE * rule.rtol, atol=_SHARE * rule.atol)


def _is_met(state: SolverState, rule: StoppingRule, answer: Answer, is_finest: bool) -> bool:
    """At the finest, a gain that cancels to 0 is set beside what its policy earns and pays."""
    lower, upper, policy, *_ = answer
    widths = upper - lower
    wide = ~(widths <= rule.widths(0.5 * (lower + upper)))
    if not wide.any():
        return True
    if not (rule.componentwise and is_finest and ((lower <= 0.0) & (upper >= 0.0))[wide].all()):
        return False
    amounts = np.abs(state.rows.arrays.rewards)
    unsigned = state.on(following(state.rows, policy).with_rewards(amounts[policy]))
    rough = StoppingRule(0.1, relative_to="state")
    turnover = solve_subproblem(average_criterion(unsigned, rough)).lower
    # A policy that earns nothing may tie with one whose rewards cancel.
    least = amounts.min(initial=np.inf, where=amounts > 0.0)
    return bool((widths <= rule.rtol * np.maximum(turnover, least))[wide].all())


def _less_its_gains(
    state: SolverState, rows: SparseModel, lower: Floats, upper: Floats
) -> Equation:
    """With each state's gain taken from its rewards, all have the same: 0, within the bounds."""
    rewards = rows.arrays.rewards - (0.5 * (lower + upper))[rows.pair_states()]
    rule = StoppingRule(0.0, 4.0 * float((upper - lower).max()))
    return AverageReward(state.on(rows.with_rewards(rewards)), rule)


def chain_bias(state: SolverState) -> Floats:
    """Of a model with one action in each state: h = r - g + P h, with a long-run mean of 0.

    The closed classes come first, each in a unit of its own, so that a penalty swamps no other.
    """
    rows, ends = state.rows, state.graph.end_components()
    closed, rewards = ends.labels != NONE, rows.arrays.rewards
    labels, largest = ends.labels[closed], np.zeros(ends.number)
    np.maximum.at(largest, labels, np.abs(rewards[closed]))
    units, values = np.ldexp(1.0, np.frexp(largest)[1])[labels], np.zeros(rows.n_states)
    classes = restricted(rows, closed)[0].with_rewards(rewards[closed] / units)
    values[closed] = units * _closed_bias(state.on(classes), labels)
    if not closed.all():
        beyond = rewards - _gains(state, rows) + (rows.scipy @ values)[rows.arrays.rows]
        way = CollapsedModel(state.graph, ends, beyond, drops_closed=True)
        earned = solve_subproblem(ShortestPath(state.on(way.rows), _EXACT))
        total = 0.5 * (earned.lower + earned.upper) if earned.value is None else earned.value
        values += total.take(way.classes)
    return values


def _closed_bias(state: SolverState, labels: Indices) -> Floats:
    lower, upper, *_ = solve_subproblem(average_criterion(state, _EXACT))
    relative = _less_its_gains(state, state.rows, lower, upper)
    solve_subproblem(relative)
    h, firsts = relative.state.previous, np.unique(labels, return_index=True)[1]
    values = h - h[firsts][labels]
    return values - _gains(state, state.rows.with_rewards(values))


def _gains(state: SolverState, chain: SparseModel) -> Floats:
    lower, upper, *_ = solve_subproblem(average_criterion(state.on(chain), _EXACT))
    return 0.5 * (lower + upper)
