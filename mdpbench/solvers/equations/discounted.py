"""v = Uv with a discount, and the paper's bounds: one sweep, and one shift for all states."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdpbench.kernels.bounds import distance, row_sum_bounds, shift_bounds
from mdpbench.operators.base import UNIT, BellmanOperator
from mdpbench.solvers.equations.base import Bounds, BoundsName, Equation
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

_ROUGHLY_KNOWN = 1e-6  # of the largest value: by then it shows whether one width can serve all


class Margins(NamedTuple):
    """A bound moves outward by per_size · max |v| + per_shift · |its distance from v| + fixed."""

    per_size: float
    per_shift: float
    fixed: float


def margins_of(operator: BellmanOperator) -> Margins:
    gap = 1.0 - operator.discount
    gap = max(gap - 8 * UNIT, gap / 2)  # a stored row may sum to a little more than 1
    return Margins(operator.relative_error / gap, 12 * UNIT / gap, operator.absolute_error / gap)


class Discounted(Equation):
    kind = "discounted"
    safe_method = "SSA+MQB"

    def __init__(self, state: SolverState, rule: StoppingRule, counted: int | None = None) -> None:
        """Only the first `counted` states are the user's, and must meet the tolerance."""
        super().__init__(state, rule, Bounds.empty(state.n_states))
        self._counted = counted if counted != state.n_states else None
        self._one_minus_beta, self._margins = 1.0 - state.discount, margins_of(state.operator)
        self._buffers, self._bounded_at = [self.latest], 0
        self.patience = (8.0 - math.frexp(self._one_minus_beta)[1]) / self._one_minus_beta
        # So near to 1, a sweep's rounding outweighs its contraction.
        self.is_too_near_one = self._margins.per_size > 1 / 16

    @cached_property
    def ceiling(self) -> float:  # type: ignore[override]
        least, most = self.state.operator.best_reward_range
        return 2.0 * max(-least, most) / self._one_minus_beta

    def bound(self, name: BoundsName) -> Bounds:
        state, bounds = self.state, self._free_buffer()
        vectors, sweep = (state.previous, state.values, state.policy), state.last_gauss_seidel
        if name != "RSB" or sweep is None:
            summary = shift_bounds(
                *vectors, state.discount, name != "GSB", *self._margins, bounds.vectors
            )
        else:
            if len(sweep.feedback):
                sums = (sweep.row_sums(state.policy), *sweep.extreme_row_sums)
            else:  # the sweep was backward induction
                sums = (np.zeros(state.n_states),) * 3
            summary = row_sum_bounds(
                *vectors, sweep.feedback, sums, self._margins.per_size, bounds.vectors
            )
        width, bounds.smallest, bounds.largest, bounds.margin, bounds.size, bounds.direction = (
            summary
        )
        bounds.width = bounds.gap = width
        if self._counted:
            lower, upper, _ = bounds.vectors
            bounds.smallest = 0.5 * float(np.abs(lower + upper)[: self._counted].min())
        return bounds

    def accept(self, bounds: Bounds) -> None:
        self.latest, self._bounded_at = bounds, self.state.budget.iterations
        width, target = bounds.width, self.rule.width(bounds.smallest, bounds.largest)
        self.meets_tolerance = width <= target
        if self.meets_tolerance or width < self.best.width:
            self.best = bounds
        floor = 2.0 * bounds.margin  # no width can be less
        # An iterate far larger than v* inflates the margin, but only for a while.
        if width <= 2.0 * floor and floor > target and bounds.size <= 2.0 * bounds.largest:
            self.is_at_rounding_limit = True
        elif self.rule.componentwise and width <= _ROUGHLY_KNOWN * bounds.largest:
            # One width cannot serve all states. The run ends, and finer bounds take over.
            is_too_coarse = bounds.smallest <= width or target < 4.0 * floor
            self.is_at_rounding_limit = is_too_coarse and self.state.has_rows
        else:
            self.is_at_rounding_limit = self.is_too_near_one

    def evaluate(self, evaluator: Evaluator, share: float, provisional: bool = False) -> None:
        state, bounds, self.has_evaluated = self.state, self.latest, True
        if share:
            target = self.rule.width(bounds.smallest, bounds.largest)
            tolerance = (
                max(share * bounds.width, 0.5 * target, bounds.margin) * self._one_minus_beta
            )
        else:
            tolerance = state.operator.rounding(bounds.largest)
        if not evaluator.try_steps(tolerance, state.discount / self._one_minus_beta, provisional):
            change = np.subtract(state.values, state.previous, out=state.previous)
            evaluator.correct(state.policy, change, state.values, state.discount, tolerance)

    def useful_change(self) -> float:
        bounds = self.latest
        total, change, size = distance(self.state.previous, self.state.values)
        target = self.rule.width(min(bounds.smallest, size), min(bounds.largest, size))
        return total if change > max(0.4 * target, bounds.margin) * self._one_minus_beta else 0.0

    def is_within_noise(self) -> bool:
        """Rounding errors can circle a periodic chain, and add up 1/(1-β) times over."""
        return self.latest.width * self._one_minus_beta <= 4.0 * self.latest.margin

    def restart(self) -> None:
        lower, upper, _ = self.best.vectors
        self.state.values[:] = 0.5 * (lower + upper)

    def closing_bounds(self) -> Bounds | None:
        if self.best.width < math.inf and self.state.budget.iterations == self._bounded_at:
            return None
        self.state.sweep()
        return self.bound("MQB")

    def _free_buffer(self) -> Bounds:
        """One that holds neither the latest bounds nor the best."""
        for bounds in self._buffers:
            if bounds.width == math.inf or not (bounds is self.latest or bounds is self.best):
                return bounds
        self._buffers.append(Bounds.empty(self.state.n_states))
        return self._buffers[-1]
