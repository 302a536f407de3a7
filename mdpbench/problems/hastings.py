"""Hastings's repair-limit replacement problem (section 3.2 of the paper), reconstructed."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.problems.building import state_labels
from mdpbench.problems.parameters import Cost, Generator, Probability, Size


@dataclass(frozen=True)
class Hastings(Generator):
    ages: Size
    levels: Size
    replacement_cost: Cost
    base_repair_cost: Cost
    wear_cost: Cost
    repair_spread: Probability

    def size(self) -> tuple[int, int]:
        return 2 * self.ages * self.levels, self.ages * self.levels

    def build(self, discount: float) -> Model:
        n_states = self.ages * self.levels
        states = np.arange(n_states)
        age, level = np.divmod(states, self.levels)  # both counted from 0

        # Row k: the machine reaches age k and draws a level; the lower levels are the likelier.
        chances = (self.levels - level) / (self.levels * (self.levels + 1) // 2)
        reaching = csr_array((chances, states, np.arange(self.ages + 1) * self.levels))

        typical = self.base_repair_cost + self.wear_cost * (age + 1) / self.ages
        bill = typical * (1.0 + self.repair_spread * (2 * level / (self.levels - 1) - 1.0))
        older = np.minimum(age + 1, self.ages - 1)
        return Model.from_shared_rows(
            states.repeat(2),
            np.column_stack([bill, np.full(n_states, self.replacement_cost)]).ravel(),
            np.column_stack([older, np.zeros_like(age)]).ravel(),
            reaching,
            discount,
            np.tile([0, 1], n_states),
            minimize=True,
            state_labels=state_labels(
                "age {} level {}", range(1, self.ages + 1), range(1, self.levels + 1)
            ),
            action_labels=["repair", "replace"],
        )
