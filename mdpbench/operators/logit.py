"""The smoothed Bellman operator of logit choice: s log Σ exp(Q / s) in place of max Q.

It is monotone, and adding c to all values adds βc, so MacQueen's bounds hold for it. A policy is
the probabilities of the last sweep, and earns their entropy too. So policy iteration is Newton's
method.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mdpbench.kernels.bellman import expect
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.kernels.mixing import log_sum_exp, mean_by_state
from mdpbench.model.rows import MAX_SIZE, offsets
from mdpbench.operators.base import UNIT, BellmanOperator, PolicyOperator
from mdpbench.operators.sparse import SparseOperator
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.operators.factored import FactoredOperator


class Logit(BellmanOperator):
    """The policy that a sweep reports is the likeliest action."""

    def __init__(self, plain: BellmanOperator, starts: Indices, scale: float) -> None:
        self.n_states, self.discount, self.starts = plain.n_states, plain.discount, starts
        self.work, self._scale = plain.work + 4 * int(starts[-1]), scale
        self.probabilities = np.empty(starts[-1])
        self._input, self._output = np.zeros((2, self.n_states))
        # docs/guarantee.md derives these.
        actions = int((starts[1:] - starts[:-1]).max())
        self.relative_error = plain.relative_error + 4 * UNIT
        entropy = 8.0 * self.relative_error * math.log(actions) + (2 * actions + 8) * UNIT
        self.absolute_error = plain.absolute_error + scale * entropy + 2.0**-1000

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        log_sum_exp(self.starts, self._scale, self._q_values(v), out, policy)
        self._input[:], self._output[:] = v, out
        return self.work

    def fix(self, policy: Indices) -> PolicyOperator:
        return _Tangent(self, self._input, self._output)

    @abstractmethod
    def _q_values(self, v: Floats) -> Floats:
        """By pair, in the array of `probabilities`."""

    @abstractmethod
    def expected(self, v: Floats) -> Floats:
        """P v, by pair."""


class _Tangent(PolicyOperator):
    """L^f v = U w + β P (v - w), where the last sweep was from w."""

    def __init__(self, logit: Logit, at: Floats, value: Floats) -> None:
        self._logit, self._at, self._value = logit, at, value

    def apply(self, v: Floats, out: Floats) -> int:
        work = self.matvec(v - self._at, out)
        out *= self._logit.discount
        out += self._value
        return work

    def matvec(self, v: Floats, out: Floats) -> int:
        logit = self._logit
        mean_by_state(logit.starts, logit.probabilities, logit.expected(v), out)
        return logit.work


class SparseLogit(Logit):
    def __init__(self, plain: SparseOperator, scale: float) -> None:
        super().__init__(plain, plain.rows.arrays.starts, scale)
        self.rows, self._by_row = plain.rows, np.empty(plain.rows.n_rows)

    def _q_values(self, v: Floats) -> Floats:
        ahead = self._ahead(v, self.discount)
        return np.add(self.rows.arrays.rewards, ahead, out=self.probabilities)

    def expected(self, v: Floats) -> Floats:
        return self._ahead(v, 1.0)

    def _ahead(self, v: Floats, discount: float) -> Floats:
        model = self.rows.arrays
        expect(model, discount, v, self._by_row, 0, len(self._by_row))
        return self._by_row.take(model.rows)


class FactoredLogit(Logit):
    """It holds a few numbers for each pair of a period, but no row."""

    def __init__(self, plain: "FactoredOperator", scale: float) -> None:
        from mdpbench.model.period.tables import usable_memory

        self._plain, n_pairs = plain, plain.factored.n_pairs
        if n_pairs > min(MAX_SIZE, usable_memory() // 48):
            raise InputError(
                f"logit choice keeps a probability for each pair, and {n_pairs:,} are too many"
            )
        counts = np.empty(plain.n_states, np.int64)
        for states, q in plain.q_blocks(np.zeros(plain.n_states)):
            counts[states] = np.count_nonzero(q > -np.inf, axis=1)
        super().__init__(plain, offsets(counts), scale)
        self._actions = np.empty(n_pairs, np.uint32)
        self._rewards = self._by_pair(np.zeros(self.n_states), np.empty(n_pairs), self._actions)

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        work = super().apply(v, out, policy)
        policy[:] = self._actions.take(policy)
        return work

    def _q_values(self, v: Floats) -> Floats:
        return self._by_pair(v, self.probabilities)

    def expected(self, v: Floats) -> Floats:
        """From the Q-values of a multiple of v so large that the rewards hardly disturb it."""
        unit = float(np.abs(v).max()) or 1.0
        q = self._by_pair(v / unit * self._huge, np.empty_like(self._rewards))
        return (q - self._rewards) * (unit / (self._huge * (self.discount or 1.0)))

    @cached_property
    def _huge(self) -> float:
        return 2.0**30 * (float(np.abs(self._rewards).max()) or 1.0)

    def _by_pair(self, v: Floats, out: Floats, actions: Indices | None = None) -> Floats:
        for states, q in self._plain.q_blocks(v):
            is_allowed = q > -np.inf
            pairs = (self.starts[states, None] + (is_allowed.cumsum(axis=1) - 1))[is_allowed]
            out[pairs] = q[is_allowed]
            if actions is not None:
                actions[pairs] = is_allowed.nonzero()[1]
            self._plain.team.pause()
        return out
