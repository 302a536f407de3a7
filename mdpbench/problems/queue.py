"""A single queue whose speed of service is controlled."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.problems.parameters import Cost, Count, Generator, Probability, Size


@dataclass(frozen=True)
class Queue(Generator):
    states: Size
    speeds: Count
    arrival: Probability
    top_speed: Probability
    waiting_cost: Cost
    effort_cost: Cost

    def size(self) -> tuple[int, int]:
        return self.states * self.speeds, 3 * self.states * self.speeds

    def build(self, discount: float) -> Model:
        length, action = np.divmod(np.arange(self.states * self.speeds), self.speeds)
        speed = self.top_speed * ((action + 1) / self.speeds)

        # In a period one job may finish and, independently, one may arrive.
        finish = np.where(length > 0, speed, 0.0)
        down = finish * (1.0 - self.arrival)
        up = np.where(length < self.states - 1, (1.0 - finish) * self.arrival, 0.0)
        chances = np.column_stack([down, 1.0 - down - up, up])
        possible = chances > 0.0
        successors = (length[:, None] + [-1, 0, 1])[possible]
        indptr = np.append(0, possible.sum(axis=1).cumsum())
        return Model.from_pairs(
            length,
            self.waiting_cost * length + self.effort_cost * speed * speed,
            csr_array((chances[possible], successors, indptr), (len(length), self.states)),
            discount,
            action,
            minimize=True,
            action_labels=[f"speed {k}" for k in range(1, self.speeds + 1)],
            copy=False,
        )
