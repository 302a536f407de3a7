"""Garnet: a seeded random model with no structure at all."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.problems.parameters import Count, Generator, ParameterError, Seed

_UNIT = 2**32  # probabilities and rewards are multiples of 1 / _UNIT, so rows sum to 1 exactly
_BLOCK = 2**16  # nonzeros drawn at a time, so that little is held beside the finished arrays


@dataclass(frozen=True)
class Garnet(Generator):
    states: Count
    actions: Count
    successors: Count
    seed: Seed

    def __post_init__(self) -> None:
        if self.successors > self.states:
            raise ParameterError(f"must be at most states, {self.states}", "successors")

    def size(self) -> tuple[int, int]:
        return self.states * self.actions, self.states * self.actions * self.successors

    def build(self, discount: float) -> Model:
        n_pairs, width = self.states * self.actions, self.successors
        successors, chances = np.empty((n_pairs, width), np.int32), np.empty((n_pairs, width))
        rewards = np.empty(n_pairs)
        stream, step = np.random.PCG64(self.seed), max(_BLOCK // width, 1)
        for first in range(0, n_pairs, step):
            block = slice(first, first + step)
            # Each pair takes a reward, `width` successors and `width` - 1 cuts of [0, 1].
            draws = stream.random_raw((len(rewards[block]), 2 * width)) >> np.uint64(32)
            rewards[block] = draws[:, 0] / _UNIT
            successors[block] = _increasing(draws[:, 1 : width + 1], self.states)
            cuts = 1 + _increasing(draws[:, width + 1 :], _UNIT - 1)
            chances[block] = np.diff(cuts, prepend=0, append=_UNIT) / _UNIT

        indptr = np.arange(0, n_pairs * width + 1, width, dtype=np.int32)
        transitions = csr_array(
            (chances.ravel(), successors.ravel(), indptr), (n_pairs, self.states)
        )
        states = np.arange(self.states).repeat(self.actions)
        return Model.from_pairs(states, rewards, transitions, discount, copy=False)


def _increasing(draws: NDArray[np.uint64], limit: int) -> NDArray[np.int64]:
    """Turn each row of draws below _UNIT into strictly increasing numbers below `limit`."""
    count = draws.shape[1]
    scaled = (draws * np.uint64(limit - count + 1)) >> np.uint64(32)
    return np.sort(scaled.astype(np.int64)) + np.arange(count)
