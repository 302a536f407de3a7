"""A model's numbers as the solver reads them: no labels, and rewards to be maximised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.graph import mark_states
from mdpbench.kernels.jit import Arrays, Flags, Floats, Indices, Matrix
from mdpbench.kernels.rows import add_up_longest
from mdpbench.model.rows import as_scipy, select


@dataclass(frozen=True, eq=False)
class SparseModel:
    """The arrays, and figures of them that are worth keeping from one run to the next."""

    arrays: Arrays
    shared_twin: "SparseModel | None" = None  # what `unshared` made this from
    inexact: int = 0  # how many roundings its numbers are from those of the model it stands for

    @property
    def n_states(self) -> int:
        return len(self.arrays.starts) - 1

    @property
    def n_pairs(self) -> int:
        return len(self.arrays.rewards)

    @property
    def n_rows(self) -> int:
        return len(self.arrays.offsets) - 1

    @property
    def nonzeros(self) -> int:
        return len(self.arrays.probabilities)

    @property
    def has_own_rows(self) -> bool:
        """Rows are numbered in order of first use, so then pair k has row k."""
        return self.n_rows == self.n_pairs

    @property
    def sweep_work(self) -> int:
        """The pairs visited and the multiply-adds of one SSA sweep."""
        return self.n_pairs + self.nonzeros

    @property
    def matrix(self) -> Matrix:
        return self.arrays.offsets, self.arrays.successors, self.arrays.probabilities

    @property
    def scipy(self) -> Any:
        """The distinct rows, as a SciPy view."""
        return as_scipy(self.matrix, self.n_states)

    @cached_property
    def longest_row(self) -> int:
        return int(np.diff(self.arrays.offsets).max())

    @cached_property
    def policy_offsets(self) -> NDArray[np.int64]:
        """Where each state's row would begin in a copy that can hold any policy's, and the end."""
        places = np.empty(self.n_states + 1, np.int64)
        add_up_longest(self.arrays, places)
        return places

    @cached_property
    def unshared_nonzeros(self) -> int:
        return int(np.diff(self.arrays.offsets)[self.arrays.rows].sum(dtype=np.int64))

    @cached_property
    def best_reward_range(self) -> tuple[float, float]:
        """Every state's best reward is in this range."""
        best = np.maximum.reduceat(self.arrays.rewards, self.arrays.starts[:-1])
        return float(best.min()), float(best.max())

    def pair_states(self) -> Indices:
        return np.arange(self.n_states, dtype=np.uint32).repeat(np.diff(self.arrays.starts))

    def any_by_state(self, marked: Flags) -> Flags:
        """The states that have one of the `marked` pairs."""
        found = np.empty(self.n_states, np.bool_)
        mark_states(self.arrays.starts, marked, found)
        return found

    def with_rewards(self, rewards: Floats) -> "SparseModel":
        return SparseModel(self.arrays._replace(rewards=rewards), inexact=self.inexact)

    def unshared(self) -> "SparseModel":
        """With a row of its own for every pair, to measure what sharing is worth."""
        arrays, own_rows = self.arrays, np.arange(self.n_pairs, dtype=np.uint32)
        matrix = select(self.matrix, arrays.rows)
        return SparseModel(
            Arrays(arrays.starts, arrays.rewards, own_rows, *matrix), self, self.inexact
        )
