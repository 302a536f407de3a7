"""v = Uv with bounds that give each state its own width. They need stored rows, but no discount.

So they serve a discounted model whose values differ vastly in size, and the shortest path problem.
"""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from mdpbench.kernels.bounds import ValueBounds
from mdpbench.kernels.certificate import UNDERFLOW
from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.operators.base import UNIT
from mdpbench.solvers import thresholds
from mdpbench.solvers.equations.base import Answer, Bounds, BoundsName, CriterionName, Equation
from mdpbench.solvers.equations.certificate import (
    NEARLY_ONE,
    Certifier,
    empty_residuals,
    relative_residual,
)
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import NEGLIGIBLE, StoppingRule

_NEAR_ROUNDING = 1e3 * UNIT


class Componentwise(Equation):
    """State by state. It has nothing to do with the components of a graph."""

    kind: ClassVar[CriterionName] = "discounted"

    def __init__(
        self, state: SolverState, rule: StoppingRule, known: Bounds, policy: Indices | None
    ) -> None:
        """`known` bounds stand until better ones are proved. `policy` is kept through ties."""
        super().__init__(state, rule, known)
        self._certifier, self._policy = Certifier(state), policy
        self._residuals = empty_residuals(state.n_states)
        # Bounds are tried once every residual is within this share of its state's size.
        self._slack = self.settled_change
        self._unsettled = math.inf  # how many states are too wide in the best bounds
        self._chosen = state.policy  # by the last sweep, with ties left as they were

    def bound(self, name: BoundsName) -> Bounds:
        state, certifier = self.state, self._certifier
        if self._policy is None:
            self._policy = state.policy.copy()
        gap = certifier.improve(
            state.previous, state.policy, self._policy, self._slack, self._residuals
        )
        self._chosen = self._policy if gap else self._policy.copy()
        bounds = None if gap else self._certify(self._policy)
        bounds = bounds or Bounds(self.best.vectors, self.best.width)
        bounds.gap = gap or self._largest_residual(self._slack)
        return bounds

    def accept(self, bounds: Bounds) -> None:
        self.latest, self.state.policy[:] = bounds, self._chosen

    def evaluate(self, evaluator: Evaluator, share: float, provisional: bool = False) -> None:
        state, self.has_evaluated = self.state, True
        state.values[:] = state.previous
        if state.discount == 1.0 and not state.budget.has_fixed_counts:
            self._certifier.evaluator = evaluator  # it has learnt which ways are in vain
        if self._make_proper(state.policy) | self._certifier.zero_idle(state.policy, state.values):
            self._certifier.residuals(state.values, state.policy, None, self._residuals)
            self.prefer(state.policy)
        self._correct(evaluator, share)

    def prefer(self, policy: Indices) -> None:
        self._policy = policy.copy()

    def useful_change(self) -> float:
        old, new = self.state.previous, self.state.values
        change = np.abs(new - old)
        allowed = (0.5 * self._slack + self.state.operator.relative_error) * np.abs(new)
        return float(change.sum(where=change > allowed + NEGLIGIBLE))

    def is_within_noise(self) -> bool:
        return self._largest_residual(4.0 * self.state.operator.relative_error) == 0.0

    def restart(self) -> None:
        self.state.values[:] = self.state.previous

    def try_once_more(self) -> None:
        self._slack, policy = 0.0, self.state.policy
        self._certifier.residuals(self.state.previous, policy, None, self._residuals)
        self._certify(policy)

    def _correct(self, evaluator: Evaluator, share: float) -> None:
        """What is settled needs no more, and what is not is mended from the largest error down."""
        state, (change, noise, size) = self.state, self._residuals
        allowed = 0.25 * (self._slack + UNIT) * size + max(share, 1e-9) * self.latest.gap
        self._certifier.correct(evaluator, state.policy, change, noise, state.values, allowed)

    def _make_proper(self, policy: Indices) -> bool:
        """Change `policy` so that it has a value, and say whether that was needed."""
        return False

    def _largest_residual(self, slack: float) -> float:
        change, noise, size = self._residuals
        return float(np.abs(change).max(initial=0.0, where=np.abs(change) > slack * size + noise))

    def _certify(self, policy: Indices) -> Bounds | None:
        """Try for bounds. If they are too wide, ask more of the residuals, while that can help."""
        v, certifier = self.state.previous, self._certifier
        if self._make_proper(policy):  # it would never end, though it loses too little to show
            certifier.residuals(v, policy, None, self._residuals)
        reached, is_last = relative_residual(self._residuals), self._slack <= UNIT
        proved = certifier.prove(v, policy, self._residuals, self._allowed(v), is_last)
        self.meets_tolerance, self.is_at_rounding_limit = False, is_last
        if proved is None:
            self._slack = 1e-3 * min(self._slack, reached)
            return None
        widths = proved.upper - proved.lower
        allowed = self._allowed(0.5 * (proved.lower + proved.upper))
        wide = widths > allowed
        if is_last and self.rule.componentwise and wide.any():
            wide &= ~self._cancelled(proved, widths, wide)
        bounds, unsettled = Bounds(proved, float(widths.max())), int(wide.sum())
        if (unsettled, bounds.width) < (self._unsettled, self.best.width):
            self.best, self._unsettled = bounds, unsettled
        self.meets_tolerance = not unsettled
        if unsettled:
            self._slack = min(self._slack, reached) * 0.25 * (allowed[wide] / widths[wide]).min()
        return bounds

    def _allowed(self, values: Floats) -> Floats:
        return self.rule.widths(values) + (0.0 if self.rule.relative_to == "norm" else NEGLIGIBLE)

    def _cancelled(self, proved: ValueBounds, widths: Floats, wide: Flags) -> Flags:
        """The states whose width is small beside what they earn and pay, if not beside the sum."""
        turnover, excused = np.minimum(np.abs(proved.lower), np.abs(proved.upper)), -1
        turnover[(proved.lower < 0.0) & (proved.upper > 0.0)] = 0.0
        cancelled, steps = np.zeros_like(wide), 8
        while excused < np.count_nonzero(cancelled) < np.count_nonzero(wide):
            excused = int(cancelled.sum())
            self._certifier.add_turnover(turnover, steps)
            cancelled, steps = wide & (widths <= self.rule.rtol * turnover), 2 * steps
        # A policy that earns nothing may tie with one whose rewards cancel.
        rewards = self.state.rows.arrays.rewards
        if rewards.min() < 0.0 < rewards.max():
            least = np.abs(rewards).min(initial=np.inf, where=rewards != 0.0)
            is_zero = (proved.lower <= 0.0) & (proved.upper >= 0.0)
            cancelled |= wide & is_zero & (widths <= 1e-3 * self.rule.rtol * least)
        return cancelled


class ShortestPath(Componentwise):
    """The stochastic shortest path problem: all ends in the last state, or loses without bound.

    A policy that is sure to end is called proper (Bertsekas and Tsitsiklis).
    """

    kind = "total"

    def __init__(self, state: SolverState, rule: StoppingRule) -> None:
        rewards, first = state.rows.arrays.rewards, state.rows.arrays.starts[:-1]
        lower, upper = (np.full(state.n_states, side) for side in total_by_sign(rewards))
        lower[-1] = upper[-1] = 0.0
        self._unproved = Bounds(ValueBounds(lower, upper, first.copy()))
        super().__init__(state, rule, self._unproved, None)
        self._has_free_steps = 2 * np.count_nonzero(rewards) < len(rewards)

    def answer(self) -> Answer:
        if self.best is not self._unproved:
            return super().answer()
        # These bounds hold for any policy, so take the latest.
        lower, upper, policy = self.best.vectors
        value = np.clip(np.nan_to_num(self.state.values), lower, upper)
        policy = policy if self._policy is None else self._policy
        self._make_proper(policy)
        return Answer(lower, upper, policy, value)

    def _correct(self, evaluator: Evaluator, share: float) -> None:
        """Where steps are free, a policy would stay at a value that is too high: keep below."""
        if not self._has_free_steps or self._slack <= _NEAR_ROUNDING:
            super()._correct(evaluator, share)
            return
        state, (change, noise, size) = self.state, self._residuals
        allowed = 0.25 * self._slack * size + min(share, 0.1) * np.abs(change).mean()
        before, lowered = state.values.copy(), change - 0.25 * allowed
        discount = NEARLY_ONE
        if not state.budget.has_fixed_counts:  # a poor policy may wander for ages: cut that short
            discount -= thresholds.DAMPING * min(np.abs(change).max() / (size.max() + UNDERFLOW), 1)
        self._certifier.correct(
            evaluator, state.policy, lowered, noise, state.values, allowed, discount
        )
        has_risen = (state.values > before)[change > noise + self._slack * size]
        if len(has_risen) and not (has_risen.any() or state.budget.has_fixed_counts):
            state.values[:] = before  # over very many steps, the margin outweighs all
            super()._correct(evaluator, share)
        elif (change + 2.0 * noise + self._slack * size >= 0.0).all():  # they were below as well
            np.maximum(state.values, before, out=state.values)
        if not state.budget.has_fixed_counts:  # a policy would stay at a value of the wrong sign
            np.clip(state.values, *self._unproved.vectors[:2], out=state.values)

    def _make_proper(self, policy: Indices) -> bool:
        trapped = ~self._certifier.reaching(policy, self._certifier.ends(policy))
        if trapped.any():
            np.copyto(policy, self._proper_policy, where=trapped)
        return bool(trapped.any())

    @cached_property
    def _proper_policy(self) -> Indices:
        policy = np.empty_like(self.state.policy)
        self.state.graph.outward_from_end(np.empty(len(policy)), policy)
        return policy


def total_by_sign(rewards: Floats) -> tuple[float, float]:
    """What the signs of the rewards alone say of any policy's total."""
    return 0.0 if rewards.min() >= 0.0 else -math.inf, 0.0 if rewards.max() <= 0.0 else math.inf
