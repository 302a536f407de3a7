"""A slippery square grid with one goal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.problems.building import state_labels
from mdpbench.problems.parameters import Cost, Generator, Probability, Size

MOVES = {"north": (-1, 0), "east": (0, 1), "south": (1, 0), "west": (0, -1)}  # clockwise


@dataclass(frozen=True)
class Grid(Generator):
    side: Size
    slip: Probability
    step_cost: Cost

    def size(self) -> tuple[int, int]:
        return 4 * self.side**2, 12 * self.side**2

    def build(self, discount: float) -> Model:
        cells, last = np.arange(self.side**2), self.side - 1
        row, column = np.divmod(cells[:, None], self.side)
        down, across = np.array(list(MOVES.values())).T
        neighbours = (row + down).clip(0, last) * self.side + (column + across).clip(0, last)
        goal = cells[-1]
        neighbours[goal] = goal
        states, numbers = cells.repeat(4), range(1, self.side + 1)
        return Model.from_pairs(
            states,
            np.where(states == goal, 0.0, self.step_cost),
            slippery_moves(neighbours, self.slip, n_sure=1),
            discount,
            np.tile(np.arange(4), len(cells)),
            minimize=True,
            state_labels=state_labels("row {} column {}", numbers, numbers),
            action_labels=list(MOVES),
            copy=False,
        )


def slippery_moves(neighbours: Integers, slip: float, n_sure: int) -> Any:
    """A row for each cell and move, from `neighbours[cell, move]`. The last `n_sure` never slip."""
    # A move goes to its left, straight on, or to its right. At a wall the model adds these up.
    successors = neighbours[:, (np.arange(4)[:, None] + np.arange(-1, 2)) % 4].ravel()
    chances = np.tile([slip / 2, 1.0 - slip, slip / 2], neighbours.size)
    chances[-12 * n_sure :] = np.tile([0.0, 1.0, 0.0], 4 * n_sure)
    return csr_array((chances, successors, np.arange(0, len(chances) + 1, 3)))
