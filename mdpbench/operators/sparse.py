"""The Bellman operator of a model whose rows are stored: eqs. (8)-(9) of the paper."""

from functools import cached_property, partial

import numpy as np

from mdpbench.kernels.bellman import (
    TILE_ROWS,
    RowList,
    bellman,
    bellman_unshared,
    best_rewards,
    empty_row_list,
    expect,
    expect_short,
    expect_tiled,
    fill_tiles,
    follow_policy,
    maximise,
    maximise_sorted,
    tile_shape,
)
from mdpbench.kernels.jit import Arrays, Floats, Indices
from mdpbench.model.rows import offsets, select
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.base import UNIT, BellmanOperator, PolicyOperator
from mdpbench.util.threads import Team

_DENSE_SPEED = 2  # dense entries in the time of one that needs an index


def sweep_error(rows: SparseModel) -> float:
    """One sweep errs by at most this share of max |v|. docs/guarantee.md derives it."""
    return (rows.longest_row + rows.inexact + 12) * UNIT


class SparseOperator(BellmanOperator):
    """Each distinct row is multiplied once. A policy is the number of a pair for each state."""

    def __init__(self, rows: SparseModel, discount: float, team: Team) -> None:
        self.rows, self.discount, self.team = rows, discount, team
        self.n_states, self.work = rows.n_states, rows.sweep_work
        self.relative_error = sweep_error(rows)
        self._arrays, self._is_threaded = rows.arrays, team.shares(self.work)
        self._expected = None if rows.has_own_rows else np.empty(rows.n_rows)  # β P v

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        model, beta, expected = self._arrays, self.discount, self._expected
        if not self._is_threaded:
            if expected is None:
                bellman_unshared(model, beta, v, out, policy, 0, self.n_states)
            else:
                bellman(model, beta, v, out, policy, expected)
        elif expected is None:
            task = partial(bellman_unshared, model, beta, v, out, policy)
            self.team.divide(
                task, self.n_states, self.work, lambda state: model.offsets[model.starts[state]]
            )
        else:
            task = partial(expect, model, beta, v, expected)
            self.team.divide(task, len(expected), self.rows.nonzeros, model.offsets.__getitem__)
            self._maximise(expected, out, policy)
        return self.work

    def apply_to_zero(self, out: Floats, policy: Indices) -> int:
        best_rewards(self._arrays, out, policy)
        return self.rows.n_pairs

    def fix(self, policy: Indices) -> PolicyOperator:
        return SparsePolicy(self._arrays, self.discount, policy, *self._policy_scratch)

    @property
    def best_reward_range(self) -> tuple[float, float]:
        return self.rows.best_reward_range

    @property
    def reward_range(self) -> tuple[float, float]:
        return float(self._arrays.rewards.min()), float(self._arrays.rewards.max())

    def with_rewards_moved(self, share: float) -> BellmanOperator:
        rewards = self._arrays.rewards + share * np.abs(self._arrays.rewards)
        return SparseOperator(self.rows.with_rewards(rewards), self.discount, self.team)

    @cached_property
    def _policy_scratch(self) -> tuple[Floats, RowList]:
        return np.empty(self.n_states), empty_row_list(self.rows.n_rows, self.n_states)

    def _maximise(self, expected: Floats, out: Floats, policy: Indices) -> None:
        task = partial(maximise, self._arrays, expected, out, policy)
        self.team.divide(task, self.n_states, self.rows.n_pairs, self._arrays.starts.__getitem__)


class DenseOperator(SparseOperator):
    """On a copy of the rows with their zeros, which add no rounding and need no indices."""

    def __init__(self, rows: SparseModel, discount: float, team: Team) -> None:
        super().__init__(rows, discount, team)
        self._tiles = np.zeros(tile_shape(rows.n_rows, rows.n_states))
        team.divide(partial(fill_tiles, rows.matrix, self._tiles), len(self._tiles), rows.nonzeros)
        self._by_tile = np.empty((len(self._tiles), TILE_ROWS))

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        task = partial(expect_tiled, self._tiles, self.discount, v, self._by_tile)
        self.team.divide(task, len(self._tiles), self._tiles.size // _DENSE_SPEED)
        self._maximise(self._by_tile.ravel(), out, policy)
        return self.work


class SortedOperator(SparseOperator):
    """On a copy with the rows in order of length, and the states in order of their actions."""

    def __init__(self, rows: SparseModel, discount: float, team: Team) -> None:
        super().__init__(rows, discount, team)
        model = rows.arrays
        lengths, counts = np.diff(model.offsets), np.diff(model.starts)
        by_length, states = _sorted(lengths), _sorted(counts)
        numbers, counts = np.empty_like(by_length), counts[states]
        numbers[by_length] = np.arange(rows.n_rows)
        starts, firsts = offsets(counts), model.starts[states]
        pairs = np.arange(rows.n_pairs, dtype=np.uint32) + (firsts - starts[:-1]).repeat(counts)
        by_pair = model.rewards.take(pairs), numbers.take(model.rows.take(pairs))
        self._copy = Arrays(starts, by_pair[0], by_pair[1], *select(rows.matrix, by_length))
        self._ends = int(np.count_nonzero(lengths == 1)), int(np.count_nonzero(lengths <= 2))
        self._groups = np.flatnonzero(np.diff(counts, prepend=0, append=0)).astype(np.uint32)
        self._originals, self._by_row = (states, firsts), np.empty(rows.n_rows)

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        expect_short(self._copy, self.discount, v, self._by_row, self._ends)
        maximise_sorted(self._copy, self._by_row, self._groups, self._originals, out, policy)
        return self.work


def _sorted(sizes: Indices) -> Indices:
    """Nearly all are small, and those are sorted fastest as bytes."""
    return np.minimum(sizes, 255).astype(np.uint8).argsort(kind="stable").astype(np.uint32)


class SparsePolicy(PolicyOperator):
    """L^f on the policy's distinct rows, where they lie in the model: eq. (21)."""

    def __init__(
        self, model: Arrays, discount: float, policy: Indices, expected: Floats, listed: RowList
    ) -> None:
        self._model, self._discount, self._policy = model, discount, policy
        self._expected, self._listed = expected, listed

    def apply(self, v: Floats, out: Floats) -> int:
        out[:] = v
        return self.repeat(out, np.empty_like(v), 1)

    def matvec(self, v: Floats, out: Floats) -> int:
        unpaid = self._model._replace(rewards=np.zeros_like(self._model.rewards))
        return SparsePolicy(unpaid, 1.0, self._policy, self._expected, self._listed).apply(v, out)

    def repeat(self, values: Floats, previous: Floats, times: int) -> int:
        vectors = (self._policy, values, previous, self._expected)
        return follow_policy(self._model, self._discount, *vectors, self._listed, times)
