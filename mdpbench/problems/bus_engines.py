"""The replacement of bus engines (Rust, 1987), without the random shocks to the costs."""

from dataclasses import dataclass
from math import fsum
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.problems.parameters import Cost, Generator, ListOf, Number, ParameterError, Size


@dataclass(frozen=True)
class BusEngines(Generator):
    bins: Size
    upkeep_cost: Cost
    replacement_cost: Cost
    rises: Annotated[list[float], ListOf(Number())]

    def __post_init__(self) -> None:
        if not any(self.rises):
            raise ParameterError("needs at least one weight above 0", "rises")

    def size(self) -> tuple[int, int]:
        return 2 * self.bins, self.bins * len(self.rises)

    def build(self, discount: float) -> Model:
        # Row k: a month's driving from bin k. A new engine starts from bin 0.
        bins, width = np.arange(self.bins), len(self.rises)
        reached = np.minimum(bins[:, None] + np.arange(width), self.bins - 1).ravel()
        chances = np.tile(np.array(self.rises) / fsum(self.rises), self.bins)
        state, replace = np.divmod(np.arange(2 * self.bins), 2)
        return Model.from_shared_rows(
            state,
            np.where(replace, self.replacement_cost, self.upkeep_cost * state),
            np.where(replace, 0, state),
            csr_array((chances, reached, np.arange(self.bins + 1) * width)),
            discount,
            replace,
            minimize=True,
            action_labels=["keep", "replace"],
            copy=False,
        )
