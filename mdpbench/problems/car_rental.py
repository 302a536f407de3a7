"""Jack's car rental (Sutton and Barto, Example 4.2)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model
from mdpbench.problems.building import Stock, poisson, state_labels
from mdpbench.problems.parameters import Cost, Count, Generator, Number

Mean = Annotated[float, Number(high=1000)]


@dataclass(frozen=True)
class CarRental(Generator):
    cars: Count
    max_move: Annotated[int, Number(whole=True)]
    requests_1: Mean
    requests_2: Mean
    returns_1: Mean
    returns_2: Mean
    rental_price: Cost
    move_cost: Cost

    def size(self) -> tuple[int, int]:
        states = (self.cars + 1) ** 2
        return states * (2 * min(self.max_move, self.cars) + 1), states * states

    def build(self, discount: float) -> Model:
        levels, reach = self.cars + 1, min(self.max_move, self.cars)
        rented_1, day_1 = self._lot(self.requests_1, self.returns_1)
        rented_2, day_2 = self._lot(self.requests_2, self.returns_2)

        # Row (y1, y2): the cars in the morning. Those that do not fit into a lot are given up.
        one, two = np.divmod(np.arange(levels * levels), levels)
        moves = np.arange(-reach, reach + 1)  # from lot 1 to lot 2
        state, action = np.nonzero((moves <= one[:, None]) & (-moves <= two[:, None]))
        move = moves[action]
        y1, y2 = np.minimum(one[state] - move, self.cars), np.minimum(two[state] + move, self.cars)
        return Model.from_shared_rows(
            state,
            self.rental_price * (rented_1[y1] + rented_2[y2]) - self.move_cost * np.abs(move),
            y1 * levels + y2,
            np.kron(day_1, day_2),
            discount,
            move,
            state_labels=state_labels("cars {} {}", range(levels), range(levels)),
            copy=False,
        )

    def _lot(self, requests: float, returns: float) -> tuple[Floats, Floats]:
        """For each number of cars in the morning: the mean rentals, and the evening's chances."""
        levels, asked, back = np.arange(self.cars + 1), poisson(requests), poisson(returns)
        renting = Stock.with_demand(np.arange(len(asked)), asked, len(levels), self.cars)
        returning = Stock.with_demand(-np.arange(len(back)), back, len(levels), self.cars)
        before, after = renting.transitions().toarray(), returning.transitions().toarray()
        day = np.zeros_like(before)
        for left in levels:  # a matrix product, in a fixed order
            day += before[:, left, None] * after[left]
        return renting.expected(levels[:, None] - renting.left.clip(0)), day
