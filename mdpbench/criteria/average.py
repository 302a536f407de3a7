"""Average reward on any model: the gain of each end component, and then the best way to them."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdpbench.criteria.base import Criterion, solve_subproblem
from mdpbench.criteria.components import by_components
from mdpbench.criteria.total import Ending, TotalCriterion, UndefinedTotal
from mdpbench.kernels.jit import NONE, Flags, Floats, Indices
from mdpbench.model.graph import EndComponents, Graph
from mdpbench.model.reductions import CollapsedModel, following, restricted
from mdpbench.model.sparse import SparseModel
from mdpbench.solvers.equations.average import AverageReward, ranges_by_group
from mdpbench.solvers.equations.base import Answer, Equation
from mdpbench.solvers.equations.componentwise import ShortestPath
from mdpbench.solvers.equations.discounted import Discounted
from mdpbench.solvers.loop import Solver, Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

_SHARE = 1 / 16  # of the tolerance, for each of the solves whose errors add up
# If the bounds have not halved in so many iterations, the states seem to have different gains.
_ROUNDS_WITHOUT_ROWS, _SWEEPS_WITHOUT_ROWS = 100, 10_000
# Ties are broken by a total reward; if that takes more than this, under a discount.
_TIE_SWEEPS, _TIE_WORK, _NEAR_SIGHT = 150, 20_000_000, 0.99
_ROUGH = StoppingRule(1e-6)
_EXACT = StoppingRule(1e-12, relative_to="state", componentwise=True)


def average_criterion(state: SolverState, rule: StoppingRule, is_auto: bool = False) -> Criterion:
    if not state.has_rows:  # Odoni's bounds hold for any model, and meet if it has one gain
        equation = AverageReward(state, rule)
        equation.patience = _ROUNDS_WITHOUT_ROWS if is_auto else _SWEEPS_WITHOUT_ROWS
        return Criterion(equation)
    ends = state.graph.end_components()
    best = state.rows.arrays.rewards.max(where=ends.inside, initial=-np.inf) if is_auto else None
    may_settle = is_auto and (ends.number > 1 or best == 0.0)  # one gain of 0 must be exact
    settled = _settled_gains(state.graph, ends) if may_settle else None
    if ends.number > 1 or (settled and settled.gains[0] == 0.0):
        return SeveralGains(state, rule, ends, settled)
    return OneGain(AverageReward(state, rule, recurring=ends.inside))


class _Settled(NamedTuple):
    gains: Floats  # of each end component, or NaN
    policy: Indices  # it earns them


def _settled_gains(graph: Graph, ends: EndComponents) -> _Settled:
    """Where a policy can keep to a component's best reward for ever, that is the gain, exactly."""
    rows, rewards, policy = (
        graph.rows,
        graph.rows.arrays.rewards,
        graph.rows.arrays.starts[:-1].copy(),
    )
    pairs = np.flatnonzero(ends.inside)
    owners = rows.pair_states()[pairs]
    labels = ends.labels[owners]
    gains = ranges_by_group(rewards[pairs], labels, ends.number)[1]
    is_best = rewards[pairs] == gains[labels]
    if rows.inexact:  # 0 alone is sure to be exact
        is_best &= rewards[pairs] == 0.0
    if not is_best.all():
        best = np.zeros(rows.n_pairs, np.bool_)
        best[pairs[is_best]] = True
        is_best = graph.end_components(best).inside[pairs]
    is_settled = np.zeros(ends.number, np.bool_)
    is_settled[labels[is_best]] = True
    is_there = np.zeros(rows.n_states, np.bool_)
    is_there[owners[is_best]] = True
    if not is_there[owners[is_settled[labels]]].all():
        graph.lead_to(owners[is_best], ends.inside, policy)
    policy[owners[is_best][::-1]] = pairs[is_best][::-1]
    return _Settled(np.where(is_settled, gains, np.nan), policy)


class OneGain(Criterion):
    equation: AverageReward

    def solve(self, recipe: Recipe) -> Stop:
        stop, equation = super().solve(recipe), self.equation
        if stop in (Stop.CONVERGED, Stop.LIMIT):
            return stop
        is_met = _is_met(equation.state, equation.rule, self.lift(), is_finest=True)
        return Stop.CONVERGED if is_met else stop


class SeveralGains(Criterion):
    """The method works on the end components alone. What lies between them is left to `auto`.

    If the method is `auto` itself, it takes the gains that are `settled` as they are.
    """

    equation: AverageReward | None

    def __init__(
        self, state: SolverState, rule: StoppingRule, ends: EndComponents, settled: _Settled | None
    ) -> None:
        self.state, self._whole, self._rule, self._ends = state, state, rule, ends
        self._is_auto, self._finer = settled is not None, _finer(rule)
        self._answer: Answer | None = None
        unknown = _Settled(np.full(ends.number, np.nan), state.rows.arrays.starts[:-1])
        self._gains, self._policy = settled or unknown
        self._is_open = np.isnan(self._gains)
        is_member = np.append(self._is_open, False)[np.minimum(ends.labels, ends.number)]
        self._members = np.flatnonzero(is_member)
        if len(self._members):
            kept = ends.inside & is_member.repeat(np.diff(state.rows.arrays.starts))
            inside, self._pairs = restricted(state.rows, kept)
            groups = (self._is_open.cumsum(dtype=np.uint32) - 1)[ends.labels[self._members]]
            super().__init__(AverageReward(state.on(inside), self._finer, groups))

    def start_from(self, guess: Floats) -> None:
        if self.equation:
            super().start_from(guess[self._members])

    def solve(self, recipe: Recipe) -> Stop:
        equation = self.equation
        solver = Solver(equation, recipe) if equation else None
        while (stop := solver.run() if solver else Stop.ROUNDING) is not Stop.LIMIT:
            self._answer = self._best_ways()
            if self._is_met(self._answer):
                self._choose_among_ties(self._answer)
                return Stop.CONVERGED
            if equation and not equation.is_at_rounding_limit:
                return Stop.NO_PROGRESS
            if self._finer.rtol == self._finer.atol == 0.0:
                return Stop.ROUNDING
            # Gains of opposite sign may cancel on the way, so that they must be known more exactly.
            self._finer = replace(self._finer, rtol=0.0, atol=0.0)
            if equation:
                equation.rule = self._finer
        return stop

    def lift(self) -> Answer:
        if self._answer is not None:
            return self._answer
        (least, most), labels = self._gain_bounds(), self._ends.labels
        lower = np.append(least, least.min())[np.minimum(labels, len(least))]
        return Answer(lower, np.full(len(labels), most.max()), self._staying())

    def places(self, n_states: int) -> None:
        return None

    @cached_property
    def _collapsed(self) -> CollapsedModel:
        no_rewards = np.zeros(self._whole.rows.n_pairs)
        return CollapsedModel(self._whole.graph, self._ends, no_rewards, drops_closed=False)

    def _gain_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self._gains.copy(), self._gains.copy()
        if self.equation:
            lower[self._is_open], upper[self._is_open] = self.equation.lower, self.equation.upper
        return lower, upper

    def _staying(self) -> Indices:
        """A policy that stays in every end component."""
        policy = self._policy.copy()
        if self.equation:
            policy[self._members] = self._pairs[self.equation.policy]
        return policy

    def _best_ways(self) -> Answer:
        """The total reward, if stopping in a component earns its gain."""
        least, most = self._gain_bounds()
        size, n_states = float(np.abs(least).min()), self._whole.n_states
        if self._is_auto and most.max() - least.min() <= self._finer.width(size, size):
            return Answer(
                np.full(n_states, least.min()), np.full(n_states, most.max()), self._staying()
            )
        lower, upper, policy = self._best_way(least)
        if not (self._is_auto and np.array_equal(least, most)):
            upper = self._best_way(most)[1]
        return Answer(lower, upper, self._collapsed.lifted(policy, self._staying()))

    def _best_way(self, gains: Floats) -> tuple[Floats, Floats, Indices]:
        collapsed, rule = (
            self._collapsed,
            replace(self._finer, relative_to="state", componentwise=True),
        )
        rewards = np.zeros(collapsed.rows.n_pairs)
        rewards[collapsed.rows.arrays.starts[collapsed.component_classes]] = gains
        state = self._whole.on(collapsed.rows.with_rewards(rewards))
        # The end's row is empty, so no search would find a way on from it.
        ending = Ending(np.arange(state.n_states) == collapsed.end)
        problem = by_components(state, rule, ending) if self._is_auto else ShortestPath(state, rule)
        lower, upper, policy, *_ = solve_subproblem(problem)
        bounds = np.clip([lower, upper], gains.min(), gains.max()).take(collapsed.classes, axis=1)
        return bounds[0], bounds[1], policy

    def _is_met(self, answer: Answer) -> bool:
        return _is_met(self._whole, self._rule, answer, is_finest=self._finer.rtol == 0.0)

    def _choose_among_ties(self, answer: Answer) -> None:
        """Many ways may lead to the same gain. Take one that earns well, if it proves as good."""
        whole, rows, (lower, upper, *_) = self._whole, self._whole.rows, answer
        if rows.n_pairs == rows.n_states:
            return
        is_exact = self._is_auto and lower.min() == upper.max()
        if is_exact:
            tied = np.ones(rows.n_pairs, np.bool_)
        else:
            ahead = rows.scipy @ (upper + whole.operator.relative_error * np.abs(upper))
            tied = ahead[rows.arrays.rows] >= lower[rows.pair_states()]
        if np.count_nonzero(tied) == rows.n_states:
            return
        if not self._is_auto:
            part, pairs = restricted(rows, tied)
            policy = pairs[solve_subproblem(self._earned_on_the_way(part, lower, upper)).policy]
        elif (found := self._best_on_the_way(tied, answer)) is None:
            part, pairs = restricted(rows, tied)
            policy = pairs[solve_subproblem(Discounted(whole.on(part, _NEAR_SIGHT), _ROUGH)).policy]
        elif is_exact:  # a finite total beyond the gain proves the gain
            self._answer = answer._replace(policy=found)
            return
        elif np.array_equal(policy := found, answer.policy):
            return
        chain = whole.on(following(rows, policy))
        earned = solve_subproblem(average_criterion(chain, _finer(self._rule), self._is_auto)).lower
        if self._is_met(answer := Answer(earned, upper, policy)):
            self._answer = answer

    def _best_on_the_way(self, tied: Flags, answer: Answer) -> Indices | None:
        """The policy with the greatest total of the rewards less the gains, if that is soon found.

        It ends in the components that the method has worked on, if `answer` stays in them.
        """
        rows, labels, policy = self._whole.rows, self._ends.labels, answer.policy
        is_left = np.zeros(self._ends.number + 1, np.bool_)
        numbers = np.minimum(labels, self._ends.number)
        is_left[numbers[~self._ends.inside[policy]]] = True
        stays, gains = ~is_left[numbers] & (labels != NONE), np.append(self._gains, np.nan)[numbers]
        is_given, values = stays & np.isnan(gains), np.zeros(rows.n_states)
        if self.equation:
            values[self._members] = self.equation.state.values
        ending = Ending(is_given, values) if is_given.any() else Ending()
        gains = np.where(stays & ~np.isnan(gains), gains, answer.upper)
        beyond = rows.with_rewards(rows.arrays.rewards - gains.repeat(np.diff(rows.arrays.starts)))
        budget = self._whole.budget
        part, pairs = (beyond, None) if tied.all() else restricted(beyond, tied)
        with suppress(UndefinedTotal), budget.at_most(_TIE_SWEEPS * rows.sweep_work + _TIE_WORK):
            way = solve_subproblem(by_components(self._whole.on(part), _ROUGH, ending))
            if np.isfinite(way.lower).all():
                chosen = way.policy if pairs is None else pairs[way.policy]
                return np.where(is_given, policy, chosen)
        return None

    def _earned_on_the_way(
        self, part: SparseModel, lower: Floats, upper: Floats
    ) -> Criterion | Equation:
        """Beyond the gains. If all are 0, the total reward finds it far sooner."""
        if not (lower.any() or upper.any()):
            with suppress(UndefinedTotal):
                rule = StoppingRule(relative_to="state", componentwise=True)
                if not (total := TotalCriterion(self._whole.on(part), rule)).has_infinite_values:
                    return total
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
    lower, upper, *_ = solve_subproblem(average_criterion(state, _EXACT, True))
    relative = _less_its_gains(state, state.rows, lower, upper)
    solve_subproblem(relative)
    h, firsts = relative.state.previous, np.unique(labels, return_index=True)[1]
    values = h - h[firsts][labels]
    return values - _gains(state, state.rows.with_rewards(values))


def _gains(state: SolverState, chain: SparseModel) -> Floats:
    lower, upper, *_ = solve_subproblem(average_criterion(state.on(chain), _EXACT, True))
    return 0.5 * (lower + upper)
