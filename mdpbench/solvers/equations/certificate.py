"""From values with small residuals to bounds, state by state.

A state's error is the residuals that it meets on its way, so it is the value of a second model
that has the residuals for rewards. That is solved roughly, with some to spare, and then checked.
"""

import math
from functools import cached_property

import numpy as np

from mdpbench.kernels import certificate
from mdpbench.kernels.bounds import ValueBounds
from mdpbench.kernels.certificate import UNDERFLOW, Residuals
from mdpbench.kernels.graph import Links, mark_reaching
from mdpbench.kernels.jit import NONE, Arrays, Flags, Floats, Indices
from mdpbench.operators.base import UNIT
from mdpbench.operators.sparse import SparseOperator
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.sparse_evaluation import evaluator_for
from mdpbench.solvers.state import SolverState

NEARLY_ONE = 1.0 - 2.0**-46  # keeps a policy's system regular, however seldom it ends
_MOST_ROUNDS = 30
_REFINEMENTS = 3
_LONG_TIES = 1e3  # times the errors of the policy itself
_IDLE_LEVELLING = 100  # sweeps in which no fewer states rise; by then every jump is at its largest
_MANY_STEPS = 1e5  # that a good policy may take to its end
_SHARE_OF_SLOPE = 0.01  # with more, an action that goes back would gain by it
_UNUSED = np.empty(0)


def empty_residuals(n_states: int) -> Residuals:
    return Residuals(np.empty(n_states), np.empty(n_states), np.empty(n_states))


def relative_residual(residuals: Residuals) -> float:
    """The largest, beyond its noise and beside its state's size."""
    change, noise, size = residuals
    beyond = np.clip(np.abs(change) - 2.0 * noise, 0.0, size)
    return float((beyond / (size + UNDERFLOW)).max(initial=0.0))


class Certifier:
    """It reads stored rows. docs/guarantee.md gives the argument."""

    def __init__(self, state: SolverState) -> None:
        self._state, rows = state, state.rows
        self._model = rows.arrays
        per_term = state.operator.relative_error + 8 * UNIT
        self._rounding = certificate.Rounding(
            state.discount, per_term, 6 * UNIT * (state.discount < 1.0)
        )
        self._cache = np.empty((0 if rows.has_own_rows else rows.n_rows, 3))
        self._setting = (self._model, self._rounding, self._cache)  # what each kernel takes first
        self._policy_work = rows.n_states + rows.nonzeros * rows.n_states // rows.n_pairs
        self._worst = state.policy  # the policy that meets the largest errors
        self._has_long_ties = False

    def residuals(self, v: Floats, policy: Indices, rewards: Floats | None, out: Residuals) -> None:
        """The residuals of `policy`, with the model's rewards or with these."""
        rewards = self._model.rewards.take(policy) if rewards is None else rewards
        certificate.policy_residuals(*self._setting, v, policy, rewards, out)
        self._state.budget.charge(self._policy_work)

    def improve(
        self, v: Floats, proposed: Indices, policy: Indices, slack: float, out: Residuals
    ) -> float:
        """`policy` takes the `proposed` pairs that are clearly better. See the kernel."""
        gap = certificate.improve(*self._setting, v, proposed, policy, slack, out)
        self._state.budget.charge(self._policy_work)
        return gap

    def correct(
        self,
        evaluator: Evaluator,
        policy: Indices,
        change: Floats,
        noise: Floats | float,
        v: Floats,
        allowed: Floats,
        discount: float = NEARLY_ONE,
    ) -> None:
        """Move `v` to the policy's value. Noise is left alone, lest it swamp smaller values."""
        change = np.where(np.abs(change) > noise, change, 0.0)
        moved = v + change
        discount = min(self._state.discount, discount)
        evaluator.correct(policy, change, moved, discount, allowed + UNDERFLOW)
        if np.isfinite(moved).all():
            v[:] = moved

    def greatest_advantages(self, v: Floats) -> Floats:
        """At least as great as those of each state's pairs."""
        most, _ = self._advantages(self._model, v, _UNUSED)
        return most + 2.0 * UNIT * np.abs(most)

    def reaching(self, policy: Indices, targets: Flags) -> Flags:
        """The states from which `policy` can lead to the `targets`, which are overwritten."""
        if not targets.all():
            self._state.budget.charge(mark_reaching(self._model, policy, self._links, targets))
        return targets

    def zero_idle(self, policy: Indices, v: Floats) -> bool:
        """Where `policy` earns nothing, the value is exactly 0. Says whether `v` changed."""
        earning = self._model.rewards.take(policy) != 0.0
        if not v[~earning].any():
            return False
        stale = ~self.reaching(policy, earning) & (v != 0.0)
        v[stale] = 0.0
        return bool(stale.any())

    def prove(
        self, v: Floats, policy: Indices, residuals: Residuals, allowed: Floats, finest: bool
    ) -> ValueBounds | None:
        """Bounds round `v`, if any are proved. `allowed` is the width that would do.

        Even the nearest floats to v* leave residuals, which add up over 10^9 steps. So the `finest`
        bounds are round v + c, a sum that is never formed: c solves for those residuals.
        """
        advantages, centre = np.empty(self._state.rows.n_pairs), np.zeros(1)
        self._advantages(self._model, v, advantages)
        if finest:
            centre, residuals = self._correction(policy, residuals)
            self._advantages(self._model._replace(rewards=advantages.copy()), centre, advantages)
        change, noise, size = residuals
        errors = np.abs(change) + noise
        # Smooth, so that tied actions meet the same.
        spare = (relative_residual(residuals) + 2.0 * UNIT) * size + 3.0 * noise
        advantages[policy], self._worst = errors, policy.copy()
        below = np.zeros(len(v)) if finest else self._multiple_of(v, advantages, allowed)
        if not self._cover(below, policy, errors, np.maximum(errors, spare), spare):
            return None
        lower = 0.0 - _sum_above(-v, _sum_above(-centre, below) if finest else below)  # never -0
        upper, needs_levelling = None, True
        # Where values differ by less than what is to spare, tied actions could collect it for ages.
        self._has_long_ties |= self._state.discount == 1.0 and bool(
            (self._slopes(noise) < spare).any()
        )
        if finest or not self._has_long_ties:
            above = self._above(advantages, spare, below, allowed)
            if above is not None:
                upper = _sum_above(v, _sum_above(centre, above) if finest else above)
                needs_levelling = finest and bool((above > 8.0 * below + 0.25 * allowed).any())
        if self._state.discount == 1.0 and needs_levelling:
            self._has_long_ties = True
            levelled = self._levelled(v, policy, allowed + 8.0 * below, finest)
            if levelled is not None:
                upper = levelled if upper is None else np.minimum(upper, levelled)
        return None if upper is None else ValueBounds(lower, upper, policy.copy())

    def add_turnover(self, turnover: Floats, steps: int) -> None:
        """Count `steps` more rewards of the policy with the largest errors, all as positive."""
        state, rows = self._state, self._state.rows
        unsigned = rows.with_rewards(np.abs(rows.arrays.rewards))
        fixed = SparseOperator(unsigned, state.discount, state.budget.team).fix(self._worst)
        state.budget.charge(fixed.repeat(turnover, np.empty_like(turnover), steps))

    def _multiple_of(self, v: Floats, errors: Floats, allowed: Floats) -> Floats:
        """Where every step earns, or every step costs, c |v| covers errors of up to c |r|."""
        erring = np.flatnonzero(errors > 0.0)
        rewards = self._model.rewards.take(erring)
        if len(rewards) == 0 or rewards.min() <= 0.0 <= rewards.max():
            return np.zeros(len(v))
        with np.errstate(over="ignore"):
            factor = 3.0 * min(float((errors.take(erring) / np.abs(rewards)).max()), 1.0)
        w = factor * np.abs(v)
        return w if (w <= 0.25 * allowed).all() else np.zeros(len(v))

    def _cover(
        self,
        w: Floats,
        policy: Indices,
        errors: Floats,
        aim: Floats,
        spare: Floats,
        ceiling: Floats | float = math.inf,
    ) -> bool:
        """Raise `w` until w >= errors + βPw under `policy`, by solving for `aim` + `spare`."""
        out = empty_residuals(len(w))
        for _ in range(_MOST_ROUNDS):
            self.residuals(w, policy, errors, out)
            if (out.change + out.noise <= 0.0).all():
                return True
            spare = np.maximum(spare, 8.0 * (out.noise + UNIT * out.size))
            change = out.change + (aim - errors) + spare
            self.correct(self.evaluator, policy, change, 0.0, w, 0.5 * spare)
            if (w > ceiling).any():
                break
        return False

    def _above(
        self, advantages: Floats, spare: Floats, below: Floats, allowed: Floats
    ) -> Floats | None:
        """A w with w >= advantages + βPw for all pairs. A tied action may lead to larger errors."""
        of_errors, w, worst = self._model._replace(rewards=advantages), below, self._worst
        is_total = self._state.discount == 1.0
        ceiling = _LONG_TIES * (below + allowed) if is_total else math.inf
        for rounds in range(_MOST_ROUNDS):
            most, best = self._advantages(of_errors, w, _UNUSED)
            if rounds and most.max() > 0.0:  # a round follows a chain of ties for one step only
                order = self._state.graph.components.order
                certificate.raise_in_order(of_errors, *self._setting[1:], w, spare, order, worst)
                self._state.budget.charge(self._state.rows.sweep_work)
                if (w > ceiling).any():
                    break
                most, best = self._advantages(of_errors, w, _UNUSED)
            if most.max() <= 0.0:
                return w
            np.copyto(worst, best, where=most > -0.25 * spare)
            if is_total and not self.reaching(worst, self.ends(worst)).all():
                break
            met, w = advantages.take(worst), w.copy()
            aim = np.where(met > -spare, np.maximum(met, spare), met)
            if not self._cover(w, worst, met, aim, spare, ceiling):
                break
        return None

    def _correction(self, policy: Indices, residuals: Residuals) -> tuple[Floats, Residuals]:
        """The value of `policy` with these residuals for rewards, and what is then left of them."""
        c, left = np.zeros(len(policy)), empty_residuals(len(policy))
        self.residuals(c, policy, residuals.change, left)
        for _ in range(_REFINEMENTS):
            allowed = 0.25 * residuals.noise + UNIT * left.size
            self.correct(self.evaluator, policy, left.change, left.noise, c, allowed)
            self.residuals(c, policy, residuals.change, left)
        left.noise[:] = (left.noise + residuals.noise) * (1.0 + 4.0 * UNIT)
        return c, left

    def _advantages(self, model: Arrays, v: Floats, by_pair: Floats) -> tuple[Floats, Indices]:
        most, best = np.empty(len(v)), np.empty(len(v), np.uint32)
        certificate.advantages(model, self._rounding, self._cache, v, by_pair, most, best)
        self._state.budget.charge(self._state.rows.sweep_work)
        return most, best

    def ends(self, policy: Indices) -> Flags:
        """The states whose row is empty: the process ends there."""
        rows = self._model.rows.take(policy)
        return np.asarray(self._model.offsets.take(rows) == self._model.offsets.take(rows + 1))

    def _levelled(self, v: Floats, policy: Indices, allowed: Floats, finest: bool) -> Floats | None:
        """Undiscounted, tied actions can go on so long that no error a step is small enough."""
        state, upper = self._state, v + self._start_above(v, policy, allowed)
        order, jumps = np.arange(len(v), dtype=np.uint32), np.zeros(len(v))
        fewest, idle = math.inf, 0
        while idle < _IDLE_LEVELLING and (finest or (upper <= v + allowed).all()):
            raised = certificate.level_up(
                self._model, self._rounding, np.empty((0, 3)), upper, jumps, order
            )
            state.budget.charge(state.rows.n_pairs + state.rows.unshared_nonzeros)
            if not np.isfinite(upper).all():
                break
            if not raised:
                return upper
            fewest, idle = min(fewest, raised), 0 if raised < fewest else idle + 1
            order = order[::-1].copy()
        return None

    def _start_above(self, v: Floats, policy: Indices, allowed: Floats) -> Floats:
        """The errors of `v`, and some to spare where it slopes, so that level stretches stay so."""
        own, left, w = empty_residuals(len(v)), empty_residuals(len(v)), np.zeros(len(v))
        self.residuals(v, policy, None, own)
        spare = np.minimum(allowed / _MANY_STEPS, _SHARE_OF_SLOPE * self._slopes(own.noise))
        for _ in range(_REFINEMENTS):
            self.residuals(w, policy, own.change + spare, left)
            tolerance = 0.25 * (spare + UNIT * own.size)
            self.correct(self.evaluator, policy, left.change, 0.0, w, tolerance)
            if (w <= 0.25 * allowed).all():
                break
            spare *= 0.125 / (w / (allowed + UNDERFLOW)).max()
        return w

    def _slopes(self, noise: Floats) -> Floats:
        """Undiscounted, noise is in proportion to a pair's reward and its differences in value."""
        return noise / self._rounding.per_term

    @cached_property
    def evaluator(self) -> Evaluator:
        return evaluator_for(self._state)

    @cached_property
    def _links(self) -> Links:
        rows = self._state.rows
        by_state, by_entry = (
            np.empty((3, rows.n_states), np.uint32),
            np.empty((2, rows.nonzeros), np.uint32),
        )
        return Links(
            by_state[0],
            by_entry[0],
            by_entry[1],
            np.full(rows.n_rows, NONE),
            by_state[1],
            by_state[2],
        )


def _sum_above(v: Floats, w: Floats) -> Floats:
    """At least v + w."""
    total = v + w
    return np.asarray(total + np.where(w == 0.0, 0.0, 2.0**-51 * np.abs(total)))
