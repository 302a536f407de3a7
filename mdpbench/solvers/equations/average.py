"""g + h = Uh, where the states fall into closed groups that each have one optimal gain g.

For any h, the gains of the optimum and of the greedy policy lie between the least and the greatest
of Uh - h over the group (Odoni).
"""

import math
from functools import cached_property

import numpy as np

from mdpbench.kernels.bounds import ValueBounds, group_ranges, recentre
from mdpbench.kernels.certificate import UNDERFLOW, Residuals
from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.base import UNIT
from mdpbench.solvers.equations.base import Answer, Bounds, BoundsName, Equation
from mdpbench.solvers.equations.certificate import Certifier, empty_residuals
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

_DAMPING = 0.75  # of a sweep's change, once sweeps are slow: that breaks any period
_SLOW = 0.9
# A policy is evaluated as if discounted by 1 - ε, which keeps its system regular and leaves an
# error of ε times the mixing time. ε shrinks when rounds gain little; far, if the policy stands.
_FIRST_EPSILON, _SMALL_EPSILON, _LEAST_EPSILON = 1e-5, 1e-8, 2.0**-46
_SLOW_ROUNDS, _TIE = 3, 1e-3  # rounds that did not halve the gap; a share of the gap
_NEAR_FLOOR = 8  # margins
_ANY_GAIN = 1e300


class AverageReward(Equation):
    kind = "average"

    def __init__(
        self,
        state: SolverState,
        rule: StoppingRule,
        groups: Indices | None = None,
        recurring: Flags | None = None,
    ) -> None:
        """`groups` numbers each state's. Only `recurring` pairs can be taken for ever."""
        self.groups = np.zeros(state.n_states, np.uint32) if groups is None else groups
        count = int(self.groups.max()) + 1
        if state.has_rows:
            self._range = reward_ranges(state.rows, self.groups, recurring)
            self.policy = state.rows.arrays.starts[:-1].copy()  # it attains `lower`
        else:
            self._range = np.full((2, count), [[-_ANY_GAIN], [_ANY_GAIN]])
            self.policy = np.zeros(state.n_states, np.uint32)
        self.lower, self.upper = self._range.copy()  # of each group's gain
        super().__init__(state, rule, Bounds(ValueBounds(self.lower, self.upper, self.policy)))
        self._least, self._most, self._sizes, self._gains = np.zeros((4, count))
        self._open = np.ones(count, np.bool_)  # the groups that need more work
        self._best_gaps, self._bounded_at, self._is_careful = np.full(count, np.inf), -1, False
        self._epsilon, self._evaluated_gap = _FIRST_EPSILON, math.inf
        self._evaluated, self._slow_rounds = self.policy.copy(), 0

    def bound(self, name: BoundsName) -> Bounds:
        state, least, most = self.state, self._least, self._most
        if state.budget.iterations == self._bounded_at:  # the values are no longer a sweep's
            return self.latest
        self._bounded_at, operator = state.budget.iterations, state.operator
        group_ranges(state.previous, state.values, self.groups, least, most, self._sizes)
        fixed = operator.absolute_error + UNDERFLOW
        margins = (operator.relative_error + 4 * UNIT) * self._sizes + fixed
        lower, upper, gaps, floors = least - margins, most + margins, most - least, 2.0 * margins
        near_floor = (gaps <= _NEAR_FLOOR * margins) & (gaps + floors > self._targets(lower, upper))
        self._is_careful |= state.has_rows and bool((self._open & near_floor).any())
        if self._is_careful:
            lower, upper, gaps, floors = self._careful_bounds(lower, upper)
        self._keep_best(lower, upper)
        self._open = (self._best_gaps > self._targets(self.lower, self.upper)) & (gaps > floors)
        bounds = Bounds(self.latest.vectors, float((self.upper - self.lower).max()))
        bounds.gap = float(gaps.max(initial=0.0, where=self._open))
        bounds.margin = float(floors.max(initial=0.0, where=self._open))
        return bounds

    def accept(self, bounds: Bounds) -> None:
        if bounds is not self.latest:
            is_slow = bounds.gap > _SLOW * self.latest.gap and not self.has_evaluated
            self._recentre(_DAMPING if is_slow else 1.0)
        self.latest = self.best = bounds
        self.is_at_rounding_limit = not self._open.any()
        self.meets_tolerance = self.is_at_rounding_limit and self._are_narrow()

    def answer(self) -> Answer:
        return Answer(self.lower[self.groups], self.upper[self.groups], self.policy)

    def evaluate(self, evaluator: Evaluator, share: float, provisional: bool = False) -> None:
        state, groups, gap, self.has_evaluated = self.state, self.groups, self.latest.gap, True
        target = float(self._targets(self.lower, self.upper).min(initial=np.inf, where=self._open))
        enough = 0.25 * min(target, gap) if share else 0.0
        tolerance = max(share * gap, enough, 0.5 * self.latest.margin)
        self._slow_rounds = self._slow_rounds + 1 if gap > 0.5 * self._evaluated_gap else 0
        is_slow = self._slow_rounds > _SLOW_ROUNDS and not state.budget.has_fixed_counts
        if is_slow and not self._is_careful:
            self._keep_through_ties()
        if self._is_careful:
            change, noise, size = self._residuals
            state.values[:] = state.previous
            allowed = 0.1 * target + UNIT * size + max(share, 1e-9) * gap
            beyond = change - self._gains[groups]
            self._certifier.correct(
                evaluator, state.policy, beyond, noise, state.values, allowed, self._discount()
            )
        elif len(self.lower) > 1 or not evaluator.try_steps(tolerance, 0.0, provisional):
            discount, gains = self._discount(), np.clip(self._gains, self._least, self._most)
            change, before = state.values - state.previous - gains[groups], state.values.copy()
            evaluator.correct(state.policy, change, state.values, discount, tolerance)
            moved = np.bincount(groups, state.values - before) / np.bincount(groups)
            self._gains = gains + (1.0 - discount) * moved
        self._recentre(1.0)

    def is_within_noise(self) -> bool:
        return self.latest.gap <= 64.0 * self.latest.margin

    def restart(self) -> None:
        self.has_evaluated = False

    def try_once_more(self) -> None:
        self.meets_tolerance = self._are_narrow()

    def closing_bounds(self) -> Bounds | None:
        self.state.sweep()
        self._is_careful, self._open[:] = False, False
        return self.bound("MQB")

    def _keep_through_ties(self) -> None:
        """Actions that all but tie could take turns for ever, so the last ones evaluated stay."""
        state, kept = self.state, np.empty(self.state.n_states)
        state.budget.charge(state.operator.fix(self._evaluated).apply(state.previous, kept))
        stays = state.values - kept <= _TIE * self.latest.gap
        np.copyto(state.policy, self._evaluated, where=stays)
        np.copyto(state.values, kept, where=stays)

    def _recentre(self, weight: float) -> None:
        """Relative value iteration: h may be shifted freely, and is kept near 0."""
        recentre(self.state.previous, self.state.values, self.groups, self._sizes, weight)

    def _targets(self, lower: Floats, upper: Floats) -> Floats:
        return self.rule.atol + self.rule.rtol * np.abs(0.5 * (lower + upper))

    def _are_narrow(self) -> bool:
        return bool((self.upper - self.lower <= self._targets(self.lower, self.upper)).all())

    def _keep_best(self, lower: Floats, upper: Floats) -> None:
        """Each group keeps its narrowest bounds, with their policy."""
        better = upper - lower <= self._best_gaps
        if better.any():
            self._best_gaps[better] = (upper - lower)[better]
            np.copyto(self.lower, np.maximum(lower, self._range[0]), where=better)
            np.copyto(self.upper, np.minimum(upper, self._range[1]), where=better)
            np.copyto(self.policy, self.state.policy, where=better.all() or better[self.groups])

    def _discount(self) -> float:
        gap, stands = self.latest.gap, np.array_equal(self.state.policy, self._evaluated)
        if stands and gap > 0.01 * self._evaluated_gap:
            self._epsilon = max(0.01 * self._epsilon, _LEAST_EPSILON)
        elif gap > 0.5 * self._evaluated_gap:
            self._epsilon = max(0.1 * self._epsilon, _SMALL_EPSILON)
        self._evaluated[:], self._evaluated_gap = self.state.policy, gap
        return 1.0 - self._epsilon

    def _careful_bounds(
        self, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Where h is huge in states that are seldom visited, their rounding should count as seldom.

        So h is moved either way by the relative values w of a chain that earns each state's error.
        Returns the bounds, how far the residuals are beyond rounding, and the least that counts.
        """
        certifier, policy = self._certifier, self.state.policy
        groups, count = self.groups, len(lower)
        h, (change, noise, size) = self.state.previous, self._residuals
        certifier.residuals(h, policy, None, self._residuals)
        errors = 3.0 * noise + 4.0 * UNIT * size
        weights = (ranges_by_group(errors, groups, count)[0][groups] + UNDERFLOW) / (
            errors + UNDERFLOW
        )
        weights *= weights
        self._gains = np.bincount(groups, weights * change) / np.bincount(groups, weights)
        off = np.abs(change - self._gains[groups])
        least_errors = np.bincount(groups, weights * errors) / np.bincount(groups, weights)
        gaps = ranges_by_group(np.where(off > errors, off, 0.0), groups, count)[1]
        spare = 2.0 * (errors + off + least_errors[groups])
        w, checked = np.zeros(len(h)), empty_residuals(len(h))
        discount = 1.0 - self._epsilon
        certifier.correct(certifier.evaluator, policy, spare, 0.0, w, 0.25 * spare, discount)
        certifier.residuals(h - w, policy, None, checked)
        below = ranges_by_group(checked.change - 2.0 * checked.noise, groups, count)[0]
        above = ranges_by_group(certifier.greatest_advantages(h + w), groups, count)[1]
        return np.maximum(lower, below), np.minimum(upper, above), gaps, 2.0 * least_errors

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self.state)

    @cached_property
    def _residuals(self) -> Residuals:
        return empty_residuals(self.state.n_states)


def reward_ranges(rows: SparseModel, groups: Indices, recurring: Flags | None = None) -> Floats:
    """Two rows: the least and the greatest reward of each group, which bound any gain."""
    count, counted = int(groups.max()) + 1, slice(None) if recurring is None else recurring
    by_pair = groups.repeat(np.diff(rows.arrays.starts))[counted] if count > 1 else groups
    ranges = ranges_by_group(rows.arrays.rewards[counted], by_pair, count)
    if rows.inexact:
        ranges += np.abs(ranges) * [[-4 * UNIT], [4 * UNIT]]
    return ranges


def ranges_by_group(numbers: Floats, groups: Indices, count: int) -> Floats:
    if count == 1:
        return np.array([[numbers.min()], [numbers.max()]])
    ranges = np.empty((3, count))
    group_ranges(np.zeros(len(numbers)), numbers, groups, ranges[0], ranges[1], ranges[2])
    return ranges[:2]
