"""A finite horizon. Backward induction is SSA once for each period, and errs only by rounding."""

import math

import numpy as np

from mdpbench.kernels.bounds import ValueBounds, magnitude_range
from mdpbench.kernels.certificate import UNDERFLOW
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.operators.base import UNIT, ByPeriod
from mdpbench.solvers.equations.base import Answer, Bounds, BoundsName, Equation, PolicyHistory
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import NEGLIGIBLE, StoppingRule


class BackwardInduction(Equation):
    kind = "horizon"
    safe_method = "SSA+MQB"

    def __init__(self, state: SolverState, rule: StoppingRule, periods: int) -> None:
        """The values of `state` are the final ones."""
        super().__init__(state, rule, Bounds.empty(state.n_states))
        self.n_periods, self.history, self.patience = periods, PolicyHistory(), math.inf
        self._final = self._ahead = state.values.copy()
        self._error = state.operator.relative_error
        self._margin = 0.0  # of the latest values
        # The least magnitude of any value so far, other than 0; and the largest of the latest
        self._least, self._size = magnitude_range(self._final)

    def bound(self, name: BoundsName) -> Bounds:
        """There are none until the first period is reached."""
        state = self.state
        self.history.add(state.policy)
        (least, size), last_margin = magnitude_range(state.values), self._margin
        rounding = state.operator.rounding(max(size, self._size))
        self._margin = state.discount * last_margin * (1 + 8 * UNIT) + rounding
        self._least, self._size = min(self._least, least), size
        if len(self.history) < self.n_periods:
            return self.latest
        margins: Floats | float = self._margin
        # Looking at the rewards of every period would take as long as a sweep of each.
        is_narrow = not state.has_rows and 4.0 * self._margin < self.rule.width(least, size)
        if (
            not is_narrow and self._has_one_sign()
        ):  # then nothing cancels, and every error is relative
            relative = math.expm1(2 * self._error * self.n_periods)
            margins = np.minimum(margins, relative * np.abs(state.values))
        margins += self._underflow()
        self._ahead = state.previous + (last_margin + self._underflow())
        self._keep(state.values - margins, state.values + margins)
        if not self.meets_tolerance and state.operator.reward_range:
            self._narrow(margins)
        return self.best

    def accept(self, bounds: Bounds) -> None:
        self.latest = bounds

    def answer(self) -> Answer:
        return Answer(*self.best.vectors, ahead=self._ahead, history=self.history)

    def evaluate(self, evaluator: Evaluator, share: float, provisional: bool = False) -> None:
        """Each period has a policy of its own, whose value the sweep has given already."""

    def closing_bounds(self) -> Bounds | None:
        """The periods not reached take the best reward, and it alone bounds what they earn."""
        state, left = self.state, self.n_periods - len(self.history)
        if self.is_at_rounding_limit or isinstance(state.operator, ByPeriod):
            return None
        reached, size, beta = self._margin + self._underflow(), self._size, state.discount
        state.operator.apply_to_zero(state.values, state.policy)
        self.history.add(state.policy, left)
        error = state.operator.absolute_error
        least, most = float(state.values.min()) - error, float(state.values.max()) + error
        weight = (
            left if beta == 1.0 else -math.expm1(left * math.log(beta or 1e-300)) / (1.0 - beta)
        )
        rest = max(beta**left, 1e-300) * (size + reached) + UNDERFLOW  # either may underflow
        magnitude = weight * max(-least, most) + rest
        margin = (left + 8) * 8 * UNIT * magnitude * math.exp(left * 8 * UNIT)
        lower, upper = weight * least - rest - margin, weight * most + rest + margin
        self._keep(np.full(state.n_states, lower), np.full(state.n_states, upper))
        self._ahead = np.full(state.n_states, math.inf)
        return None

    def _keep(self, lower: Floats, upper: Floats) -> None:
        widths = upper - lower
        self.best = Bounds(ValueBounds(lower, upper, self.history.policy(0)), float(widths.max()))
        allowed = self.rule.widths(0.5 * (lower + upper)) + NEGLIGIBLE
        self.meets_tolerance, self.is_at_rounding_limit = bool((widths <= allowed).all()), True

    def _narrow(self, margins: Floats | float) -> None:
        """One margin is too wide for some states, so give each its own."""
        values = self.state.values
        if self.state.has_rows and (idle := self._idle()).any():
            margins = np.where(idle, 0.0, margins)
            self._keep(values - margins, values + margins)
        if self.meets_tolerance:
            return
        lower, _, history = self._rounded_induction(-1.0)
        upper, ahead, _ = self._rounded_induction(1.0)
        self.history, self._ahead = history, ahead
        self._keep(lower - self._underflow(), upper + self._underflow())
        # Rounding is a far smaller share of what is earned and paid: the rest is cancellation.
        if self.rule.componentwise and 8 * self._error * self.n_periods < self.rule.rtol:
            self.meets_tolerance = True

    def _has_one_sign(self) -> bool:
        rewards, final = self.state.operator.reward_range, self._final
        if rewards is None:
            return False
        return bool(min(rewards[0], final.min()) >= 0.0 or max(rewards[1], final.max()) <= 0.0)

    def _underflow(self) -> float:
        """What it may have cost. Unless some product was small enough, a value of 0 is exact."""
        state = self.state
        if self._margin > 1e-200 and state.values.all():
            is_safe = self._least > 1e-200
        elif is_safe := state.has_rows:
            chance = float(state.rows.arrays.probabilities.min())
            is_safe = self._least * chance * (state.discount or 1.0) > 1e-280
        return 0.0 if is_safe else self.n_periods * UNDERFLOW

    def _idle(self) -> Flags:
        """States from which no policy earns or pays anything in time, such as an episode's end."""
        state, rows = self.state, self.state.rows
        earning = rows.any_by_state(rows.arrays.rewards != 0.0)
        idle = (state.values == 0.0) & (self._final == 0.0) & ~earning
        for _ in range(self.n_periods):
            leaving = idle & rows.any_by_state(~state.graph.staying(idle.astype(np.uint32)))
            if not leaving.any():
                break
            idle &= ~leaving
        return np.asarray(idle)

    def _rounded_induction(self, side: float) -> tuple[Floats, Floats, PolicyHistory]:
        """The induction again, with each number moved to one `side` by more than its own rounding.

        Returns the values with all periods to go and with one fewer, and the policies.
        """
        push, history = side * self._error, PolicyHistory()
        again = SolverState(self.state.operator.with_rewards_moved(push), self.state.budget)
        values, previous = self._final.copy(), again.previous
        for _ in range(self.n_periods):
            self._least = min(self._least, magnitude_range(values)[0])
            values += push * np.abs(values)
            previous, values = values, previous
            again.budget.charge(again.operator.apply(previous, values, again.policy))
            history.add(again.policy)
        return values, previous, history
