"""The value of a policy, from its operator alone: by VI steps while they are quick, else by Krylov.

No result is trusted. The bounds come from the sweep that follows.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from mdpbench.kernels.arithmetic import inner_product
from mdpbench.kernels.bounds import change_between
from mdpbench.kernels.extrapolation import History, anderson_mix
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.kernels.policy_steps import step_schedule
from mdpbench.solvers import thresholds
from mdpbench.solvers.state import SolverState
from mdpbench.util.backoff import Backoff

Method = Literal["VI steps", "Gaussian elimination", "Krylov steps"]
Update = Callable[[Floats, Floats], int]  # from old values to new ones; returns the work

ANDERSON_MEMORY = 5  # steps, as Geist and Scherrer keep
PACE = (thresholds.SMALL_STEP, thresholds.HALVINGS, thresholds.ROUND_OVERHEAD), thresholds.SLOW_RATE


class AndersonMixer:
    """Anderson acceleration: the mixture of the last few results whose mixed change is least."""

    def __init__(self, length: int) -> None:
        m = ANDERSON_MEMORY
        vectors, self._last = np.empty((2, m, length)), np.empty((2, length))
        self._history = History(vectors[0], vectors[1], np.empty((m, m)), np.empty((m, m + 1)))
        self._count = -1

    def mix(self, change: Floats, values: Floats) -> None:
        """`values` are the result of a step that made this `change`."""
        self._count = anderson_mix(self._history, self._last, self._count, change, values)

    def forget(self) -> None:
        self._count = -1


class Evaluator:
    """It serves one policy after another, and remembers which method has paid."""

    def __init__(self, state: SolverState) -> None:
        self.method: Method = "VI steps"  # the one that served last
        self.unknowns = 0  # of its linear system
        self._state, self._stepping, self._step_work = state, Backoff(), 0

    def try_steps(self, tolerance: float, horizon: float, provisional: bool) -> bool:
        """Straight after SSA: whether VI steps bring the span of the change within `tolerance`.

        If so, the values move on by `horizon` times the least change, to MacQueen's lower bound.
        If not, they are still one step of the policy away from `state.previous`. A `provisional`
        policy is worth no more than steps that are cheap beside a sweep.
        """
        if not self._stepping.due():
            return False
        is_done, unknowns = self._take_steps(tolerance, horizon)
        are_cheap = self._state.operator.work >= thresholds.CHEAP_STEP * self._step_work
        if is_done := is_done or (provisional and are_cheap):
            self.method, self.unknowns = "VI steps", unknowns
        return self._stepping.note(is_done)

    def correct(
        self,
        policy: Indices,
        change: Floats,
        values: Floats,
        discount: float,
        tolerance: float | Floats,
    ) -> None:
        """Add all that later steps of `policy` would, if its last one made this `change`.

        That is the y with y = β P (change + y), to a residual within `tolerance`.
        """
        fixed, budget = self._state.operator.fix(policy), self._state.budget

        def discounted(v: Floats) -> Floats:
            out = np.empty_like(v)
            budget.charge(fixed.matvec(v, out) + len(v))
            out *= discount
            return out

        b, tolerance = discounted(change), 0.25 * float(np.min(tolerance))
        y, left = _bicgstab(discounted, b, tolerance)
        # Where the states follow one another like the days of a year, only plain steps gain.
        for _ in range(2 * thresholds.IDLE_KRYLOV_STEPS if left > 0.5 else 0):
            y, before = b + discounted(y), y
            if np.ptp(y - before) <= tolerance:
                break
        values += y
        self.method, self.unknowns = "Krylov steps", len(values)

    def _take_steps(self, tolerance: float, horizon: float) -> tuple[bool, int]:
        """Whether they met the tolerance, and on how many unknowns."""
        state = self._state
        fixed = state.operator.fix(state.policy)
        self._step_work = max(fixed.repeat(state.values, state.previous, 1), 1)
        state.budget.charge(self._step_work)
        return self._step_values(fixed.apply, tolerance, horizon), state.n_states

    def _step_values(self, step: Update, tolerance: float, horizon: float) -> bool:
        state = self._state
        least = self._repeat(step, state.previous, state.values, tolerance)
        if least is not None:
            state.values += horizon * least
        return least is not None

    def _repeat(self, step: Update, old: Floats, new: Floats, tolerance: float) -> float | None:
        """The least change, if its span gets within `tolerance`; else `old` is a step behind."""
        state, work, result = self._state, self._step_work, new
        allowed, rate = step_schedule(
            state.previous, state.values, tolerance, work, state.operator.work, *PACE
        )
        mixes = work >= thresholds.LONG_STEP * len(new) and len(new) <= thresholds.MOST_MIXED
        mixer = AndersonMixer(len(new)) if mixes else None
        while True:
            old, new = new, old
            state.budget.charge(step(old, new))
            least, most = change_between(old, new)
            allowed *= rate
            if not tolerance < most - least <= allowed:
                break
            if mixer:  # a change that is the same in all states is no error
                change = new - old
                mixer.mix(change - change.mean(), new)
        is_done = most - least <= tolerance
        if new is not result:  # the two have changed places an odd number of times
            behind = None if is_done else old.copy()
            old[:] = new
            if behind is not None:
                new[:] = behind
        return least if is_done else None


def _bicgstab(
    product: Callable[[Floats], Floats], b: Floats, tolerance: float
) -> tuple[Floats, float]:
    """The y with y = b + product(y), or the best on the way; and the share of b that is unmet.

    SciPy's sums through BLAS, so that counts would differ from one machine to the next.
    """
    unit = float(np.abs(b).max()) or 1.0  # so that no inner product overflows or underflows
    y, best_y, residual = np.zeros_like(b), np.zeros_like(b), b / unit
    best, tolerance, idle, rho = 1.0, max(tolerance / unit, 1e-13), 0, 0.0
    while best > tolerance and idle < thresholds.IDLE_KRYLOV_STEPS and residual.any():
        if not rho:  # at first, and after a breakdown
            shadow, direction = residual.copy(), residual.copy()
            rho = inner_product(residual, residual)
        image = direction - product(direction)
        alpha = rho / (inner_product(shadow, image) or math.inf)
        residual -= alpha * image
        second = residual - product(residual)
        omega = inner_product(second, residual) / (inner_product(second, second) or math.inf)
        y += alpha * direction + omega * residual
        residual -= omega * second
        largest, idle = float(np.abs(residual).max()), idle + 1
        if largest < best:
            best, best_y[:], idle = largest, y, 0
        if not largest < 1e8 * best:
            break
        last_rho, rho = rho, inner_product(shadow, residual) if alpha and omega else 0.0
        if rho:
            direction = residual + (rho / last_rho) * (alpha / omega) * (direction - omega * image)
    return unit * best_y, best if best > tolerance else 0.0
