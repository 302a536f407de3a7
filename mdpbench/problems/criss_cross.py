"""The criss-cross network of Harrison and Wein: two servers and three classes of jobs."""

from dataclasses import dataclass
from math import fsum
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.problems.building import state_labels
from mdpbench.problems.parameters import Cost, Generator, Number, Size

Rate = Annotated[float, Number(low=1e-6)]


@dataclass(frozen=True)
class CrissCross(Generator):
    levels: Size
    arrival_rate: Rate
    first_rate: Rate
    second_rate: Rate
    waiting_cost: Cost

    def size(self) -> tuple[int, int]:
        return 2 * self.levels**3, 10 * self.levels**3

    def build(self, discount: float) -> Model:
        n = self.levels
        state, action = np.divmod(np.arange(2 * n**3), 2)
        one, two, three = np.unravel_index(state, (n, n, n))
        events = [  # the rate, where it can happen, and what it adds to the state's number
            (self.first_rate, (action == 0) & (one > 0) & (two < n - 1), n - n * n),
            (self.second_rate, two > 0, -n),
            (self.first_rate, (action == 1) & (three > 0), -1),
            (self.arrival_rate, three < n - 1, 1),
            (self.arrival_rate, one < n - 1, n * n),
        ]

        # Uniformisation: a step is a tick of any of the five clocks, and may change nothing.
        clock = fsum(rate for rate, _, _ in events)
        rates = [rate * possible for rate, possible, _ in events]
        idle = sum(rate * ~possible for rate, possible, _ in events)
        chances = np.column_stack([*rates[:3], idle, *rates[3:]]) / clock
        successors = state[:, None] + np.insert([step for *_, step in events], 3, 0)
        possible = chances > 0.0
        offsets = np.append(0, possible.sum(axis=1).cumsum())
        return Model.from_pairs(
            state,
            self.waiting_cost * (one + two + three),
            csr_array((chances[possible], successors[possible], offsets), (len(state), n**3)),
            discount,
            action,
            minimize=True,
            state_labels=state_labels("jobs {} {} {}", *[range(n)] * 3),
            action_labels=["serve 1", "serve 3"],
            copy=False,
        )
