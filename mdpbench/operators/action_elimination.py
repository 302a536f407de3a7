"""The same operator on stored rows, bit for bit, but skipping actions that cannot be the best.

Section 2.e of the paper has the idea, and `kernels.action_elimination` the test for skipping.
"""

import math
from functools import partial

import numpy as np

from mdpbench.kernels.action_elimination import (
    Candidates,
    bellman_skipping_actions,
    bellman_skipping_states,
    copy_policy_rows,
    input_change,
)
from mdpbench.kernels.jit import NONE, Floats, Indices
from mdpbench.operators.base import BellmanOperator
from mdpbench.operators.sparse import SparseOperator

_ROUND_UP = 1.0 + 2.0**-49
_UNDERFLOW = 2.0**-1018


class _Drift:
    """How much any action can have gained on another since the values were `start`."""

    def __init__(self, operator: BellmanOperator, start: Floats) -> None:
        self._discount, self._error = operator.discount, 4.0 * operator.relative_error
        self._last_input = start.copy()
        self.total = 0.0

    def advance(self, v: Floats) -> tuple[float, float]:
        """To a sweep from `v`. Returns the span of the change, and the rounding."""
        span, size = input_change(self._last_input, v)
        noise = self._error * (size + _UNDERFLOW)
        self.total = (self.total + self._discount * span + noise) * _ROUND_UP
        return span, noise


class ActionElimination(SparseOperator):
    """The switches AE, which is `temporary`, and PE, which is `permanent`."""

    def __init__(
        self, plain: SparseOperator, start: Floats, temporary: bool, permanent: bool
    ) -> None:
        super().__init__(plain.rows, plain.discount, plain.team)
        self._temporary, self._permanent = temporary, permanent
        self._drift, self._by_row = _Drift(self, start), np.empty(self.rows.n_rows)
        self._has_swept, self._earliest_dropped = False, math.inf
        self._restore_all()

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        beta, (span, noise) = self.discount, self._drift.advance(v)
        # SSA alone never drifts as far as a dropped pair's expiry. Another step's jump may.
        if self._drift.total >= self._earliest_dropped:
            self._restore_all()
        # MacQueen: each change spans at most β times the last, so this is all the drift to come.
        to_come = math.inf
        if self._permanent and self._has_swept:
            to_come = (beta * beta * span + noise) / (1.0 - beta)
        self._has_swept = True
        test = (self._drift.total, noise, self._temporary, to_come)
        work, earliest = bellman_skipping_actions(
            self._arrays, beta, v, out, policy, self._by_row, self._candidates, *test
        )
        self._earliest_dropped = min(self._earliest_dropped, earliest)
        return work

    def _restore_all(self) -> None:
        rows, self._earliest_dropped = self.rows, math.inf
        self._candidates: Candidates = (
            np.zeros(rows.n_pairs),
            np.arange(rows.n_pairs, dtype=np.uint32),
            rows.arrays.starts[1:].copy(),
            np.empty(rows.n_rows, np.bool_),
        )


class PolicyMatrix:
    """A compact copy of one policy's rows, which in a large model lie far apart in memory."""

    def __init__(self, operator: SparseOperator) -> None:
        self._model, self._team = operator.rows.arrays, operator.team
        places = operator.rows.policy_offsets
        extents = places[:-1].astype(np.uint32).repeat(2)
        self.policy = np.full(operator.n_states, NONE)
        self.rows = (extents, np.empty(places[-1], np.uint32), np.empty(places[-1]))
        self.rewards = np.empty(operator.n_states)

    def update(self, policy: Indices) -> int:
        """Copy the rows in which `policy` differs from the last. Returns the nonzeros of all."""
        extents, _, probabilities = self.rows
        task = partial(copy_policy_rows, self._model, policy, self.policy, self.rows, self.rewards)
        self._team.divide(task, len(policy), len(probabilities))
        return int((extents[1::2] - extents[::2]).sum())


class StateSkipping(SparseOperator):
    """Where a state's best action cannot have changed, it reads only a `PolicyMatrix`."""

    def __init__(self, plain: SparseOperator, start: Floats) -> None:
        super().__init__(plain.rows, plain.discount, plain.team)
        self.policy_matrix, self._drift, n = PolicyMatrix(plain), _Drift(self, start), len(start)
        self._leads = (np.full(n, NONE), np.zeros(n), np.empty(n, np.uint32))

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        model, copy, (_, noise) = self._arrays, self.policy_matrix, self._drift.advance(v)
        memory = ((copy.policy, copy.rows, copy.rewards), self._leads, self._drift.total, noise)
        task = partial(bellman_skipping_states, model, self.discount, v, out, policy, *memory)
        self.team.divide(task, self.n_states, self.work, model.starts.__getitem__)
        return int(self._leads[2].sum())
