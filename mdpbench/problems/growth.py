"""Stochastic growth with full depreciation (Aruoba and Fernández-Villaverde, 2015)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mdpbench.model.period.steps import Period
from mdpbench.problems.parameters import Number, ParameterError, PeriodGenerator

PRODUCTIVITY = np.array([0.9792, 0.9896, 1.0, 1.0106, 1.0212])
MOVES = np.array(
    [
        [0.9727, 0.0273, 0, 0, 0],
        [0.0041, 0.9806, 0.0153, 0, 0],
        [0, 0.0082, 0.9837, 0.0082, 0],  # it sums to 1.0001, and is rescaled
        [0, 0, 0.0153, 0.9806, 0.0041],
        [0, 0, 0, 0.0273, 0.9727],
    ]
)
_BETA = 0.95  # the authors' discount, which also sets the grid and the scale of the rewards


@dataclass(frozen=True)
class Growth(PeriodGenerator):
    points: Annotated[int, Number(low=2, high=100_000, whole=True)]
    spacing: Annotated[float, Number(low=1e-8, high=1)]
    alpha: Annotated[float, Number(low=0.05, high=0.95)]

    def __post_init__(self) -> None:
        least = self._least()
        if (top := least + self.spacing * (self.points - 1)) >= PRODUCTIVITY[0] * least**self.alpha:
            raise ParameterError(
                f"the grid reaches {top:.4g}, more than the least capital produces; "
                "with more points, make the spacing smaller"
            )

    def period(self) -> Period:
        capital = self._least() + self.spacing * np.arange(self.points)
        place = PRODUCTIVITY.searchsorted
        return (
            Period(capital=capital, productivity=PRODUCTIVITY)
            .update(output=lambda x: x.productivity * x.capital**self.alpha)
            .decide("saved", capital, rises_with="capital")
            .reward(lambda x: (1.0 - _BETA) * np.log(x.output - x.saved))
            .draw("shock", PRODUCTIVITY, lambda x: MOVES[place(x.productivity), place(x.shock)])
            .update(capital=lambda x: x.saved, productivity=lambda x: x.shock)
        )

    def _least(self) -> float:
        """Half the capital of the steady state."""
        return float(0.5 * (self.alpha * _BETA) ** (1.0 / (1.0 - self.alpha)))
