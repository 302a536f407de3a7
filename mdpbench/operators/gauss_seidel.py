"""Sweeps of stored rows that solve each state's own equation: Gauss-Seidel and Jacobi, eq. (19)."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse

from mdpbench.kernels.gauss_seidel import (
    LEVELS,
    Reuse,
    copy_rows_in_order,
    find_period,
    mark_feedback,
    order_successors_first,
    plan_reuse,
    policy_row_sums,
    relax,
    relax_policy,
)
from mdpbench.kernels.jit import NONE, Floats, Indices
from mdpbench.kernels.linear import System, empty_system
from mdpbench.model.rows import as_matrix
from mdpbench.model.sparse import SparseModel

Order = Literal["forward", "backward", "computed", "simultaneous"]
SWEEP_NAMES = {"forward": "GS1", "backward": "GS2", "computed": "GSO"}


class GaussSeidel:
    """The sweep of one model in one order. It tells `charge` of the work that it does besides."""

    def __init__(
        self,
        rows: SparseModel,
        discount: float,
        order: Order,
        shares_rows: bool,
        charge: Callable[[int], None],
    ) -> None:
        self._rows, self._model, self._beta, self._charge = rows, rows.arrays, discount, charge
        self._is_jacobi = order == "simultaneous"
        if order == "computed":
            charge(2 * rows.sweep_work)  # one pass to transpose, one to order
            self._order = successors_first(rows)
        else:
            forward = np.arange(rows.n_states, dtype=np.uint32)
            self._order = forward[::-1].copy() if order == "backward" else forward
        self._own_sums = np.empty(rows.n_states)
        self._ones = np.ones(rows.n_states) if self._is_jacobi else None
        self._reuse: Reuse | None = None
        n_pairs, n_rows = rows.n_pairs, rows.n_rows
        if shares_rows and n_rows < n_pairs:
            expiry, fresh = np.zeros(n_rows, np.uint32), np.empty(n_pairs, np.bool_)
            self._reuse = (fresh, np.empty(n_rows), np.empty(n_rows))
            products = plan_reuse(self._model, self._order, self._position, expiry, fresh)
            charge(n_pairs + products)
        else:
            products = rows.unshared_nonzeros
        self.work = n_pairs + products

    def apply(
        self, v: Floats, out: Floats, policy: Indices, omega: float = 1.0, ceiling: float = 0.0
    ) -> None:
        """With `omega`, each change is multiplied by it, and the result kept within ±`ceiling`."""
        how = (self._is_jacobi, omega, ceiling, self._reuse)
        relax(self._model, self._beta, self._order, v, out, policy, *how)

    def follow(self, policy: Indices, values: Floats, times: int) -> int:
        """Sweeps in place that keep to `policy`. Returns the work."""
        system = self._policy_system
        nonzeros = copy_rows_in_order(self._model, self._beta, self._order, policy, system)
        relax_policy(system, self._order, values, times)
        return (times + 1) * (nonzeros + len(values))

    def row_sums(self, policy: Indices) -> Floats:
        """ρ: how much each new value moves when every old one moves by 1, under `policy`."""
        sums = self._own_sums
        self._charge(
            policy_row_sums(self._model, self._beta, self._order, policy, sums, self._ones)
        )
        return sums

    @cached_property
    def extreme_row_sums(self) -> tuple[Floats, Floats]:
        """The least and the greatest ρ of any policy: sweeps from -1 and 1 with no rewards."""
        unpaid, n = self._model._replace(rewards=np.zeros(self._rows.n_pairs)), len(self._order)
        least, most, unused = np.empty(n), np.empty(n), np.empty(n, np.uint32)
        how = (self._is_jacobi, 1.0, 0.0, self._reuse)
        for start, out in (-1.0, least), (1.0, most):
            relax(unpaid, self._beta, self._order, np.full(n, start), out, unused, *how)
        self._charge(2 * self.work)
        return -least, most

    @cached_property
    def feedback(self) -> Indices:
        """The states whose old value the sweep can read. Only their change says anything of v*."""
        if self._is_jacobi:
            return self._order
        seen, marks = np.zeros(self._rows.n_rows, np.bool_), np.zeros(len(self._order), np.bool_)
        mark_feedback(self._model, self._order, self._position, seen, marks)
        self._charge(self._rows.sweep_work)
        return np.flatnonzero(marks).astype(np.uint32)

    @cached_property
    def _policy_system(self) -> System:
        n = len(self._order)
        return empty_system(n, n, int(self._rows.policy_offsets[-1]))

    @cached_property
    def _position(self) -> Indices:
        position = np.empty_like(self._order)
        position[self._order] = np.arange(len(position), dtype=np.uint32)
        return position


def successors_first(sparse: SparseModel) -> Indices:
    """Work backward from the most rewarding state, so that a sweep mostly reads new values."""
    sparse = sparse.shared_twin or sparse  # ties depend on the sharing, and the order must not
    starts, rewards = sparse.arrays.starts, sparse.arrays.rewards
    n_states, n_rows = sparse.n_states, sparse.n_rows
    best_rewards = np.maximum.reduceat(rewards, starts[:-1])
    seeds = np.argsort(-best_rewards, kind="stable").astype(np.uint32)

    depths, reached = np.full(n_states, NONE), np.empty(n_states, np.uint32)
    count, period = find_period(
        sparse.arrays, int(seeds[0]), depths, np.full(n_rows, NONE), reached
    )
    # A periodic model goes class by class. Period 2 is left out: any plain lattice has it.
    n_fixed = count if period > 2 else 0
    if n_fixed:
        classes = -depths[reached[:count]].astype(np.int64) % period
        seeds = np.concatenate([reached[np.argsort(classes, kind="stable")], seeds])

    links = n_states + LEVELS + 1
    order = np.empty(n_states, np.uint32)
    order_successors_first(
        starts,
        as_matrix(sparse.scipy.tocsc().T)[0],
        _users(sparse, depths),
        seeds,
        n_fixed,
        np.full(n_rows, -1.0),
        np.zeros(n_states),
        (np.full(n_states, NONE), np.empty(links, np.uint32), np.empty(links, np.uint32)),
        order,
    )
    return order


def _users(sparse: SparseModel, depths: Indices) -> tuple[Indices, Indices]:
    """Each row's states, deepest first: where all can renew, the end of the line wins the tie."""
    starts, rows = sparse.arrays.starts, sparse.arrays.rows
    uses = (np.ones(len(rows), np.bool_), rows.view(np.int32), starts.view(np.int32))
    deepest_first = np.argsort(-depths.view(np.int32), kind="stable").astype(np.uint32)
    by_state = scipy.sparse.csr_array(uses, shape=(sparse.n_states, sparse.n_rows))
    by_row = by_state[deepest_first].tocsc()
    return by_row.indptr.astype(np.uint32), deepest_first[by_row.indices]
