"""A household that saves against a random income: that of Aiyagari's model."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.sparse import eye_array, kron

from mdpbench.model.model import Model
from mdpbench.problems.building import log, state_labels
from mdpbench.problems.parameters import Generator, Number, Probability, Size

Amount = Annotated[float, Number(low=1e-6)]

_LEAST_ASSETS = 1e-10


@dataclass(frozen=True)
class Savings(Generator):
    points: Size
    max_assets: Amount
    interest: Annotated[float, Number(high=1)]
    low_income: Amount
    high_income: Amount
    persistence: Probability

    def size(self) -> tuple[int, int]:
        return 2 * self.points**2, 4 * self.points

    def build(self, discount: float) -> Model:
        step = (self.max_assets - _LEAST_ASSETS) / (self.points - 1)
        assets = _LEAST_ASSETS + step * np.arange(self.points)
        incomes = np.array([self.low_income, self.high_income])
        cash = ((1.0 + self.interest) * assets[:, None] + incomes).ravel()
        state, saved = np.nonzero(assets < cash[:, None])

        # Row (next assets, income): only the income is left to chance.
        stay, change = self.persistence, 1.0 - self.persistence
        return Model.from_shared_rows(
            state,
            log(cash[state] - assets[saved]),
            2 * saved + state % 2,
            kron(eye_array(self.points), [[stay, change], [change, stay]], format="csr"),
            discount,
            saved,
            state_labels=state_labels("assets {} income {}", range(self.points), ["low", "high"]),
        )
