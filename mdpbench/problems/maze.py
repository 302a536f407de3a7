"""A perfect maze: one path joins any two cells, and only the exit pays."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.problems.building import state_labels
from mdpbench.problems.grid import MOVES, slippery_moves
from mdpbench.problems.parameters import Cost, Generator, Probability, Seed, Size


@dataclass(frozen=True)
class Maze(Generator):
    side: Size
    slip: Probability
    prize: Cost
    step_cost: Cost
    seed: Seed

    def size(self) -> tuple[int, int]:
        return 4 * (self.side**2 + 1), 12 * (self.side**2 + 1)

    def build(self, discount: float) -> Model:
        out = self.side**2  # the last state; the exit is the cell before it
        states = np.arange(out + 1)
        neighbours = states[:, None].repeat(4, axis=1)
        first, second = self._passages()
        way = np.where(second == first + 1, 1, 2)  # east or south
        neighbours[first, way], neighbours[second, (way + 2) % 4] = second, first
        neighbours[out - 1] = out

        rewards = np.append(np.full(out - 1, 0.0 - self.step_cost), [self.prize, 0.0])
        cells = state_labels("row {} column {}", *[range(1, self.side + 1)] * 2)
        return Model.from_pairs(
            states.repeat(4),
            rewards.repeat(4),
            slippery_moves(neighbours, self.slip, n_sure=2),
            discount,
            np.tile(np.arange(4), len(states)),
            state_labels=cells and [*cells, "out"],
            action_labels=list(MOVES),
            copy=False,
        )

    def _passages(self) -> Integers:
        """Kruskal's maze: in random order, take out each wall between cells not yet joined."""
        cells = np.arange(self.side**2, dtype=np.int32).reshape(self.side, self.side)
        walls = np.append(cells[:, :-1], cells[:-1]), np.append(cells[:, 1:], cells[1:])
        draws = np.random.PCG64(self.seed).random_raw(len(walls[0]))
        turns = 1.0 + np.argsort(draws, kind="stable")  # all different, so there is only one tree
        tree = minimum_spanning_tree(csr_array((turns, walls), (cells.size, cells.size)))
        return np.sort(np.array(tree.nonzero(), np.int64), axis=0)
