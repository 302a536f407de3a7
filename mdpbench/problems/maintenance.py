"""Parts that wear independently, and share the cost of setting up for a replacement."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mdpbench.kernels.jit import Floats
from mdpbench.model.period.steps import Period
from mdpbench.problems.parameters import Cost, Number, PeriodGenerator, Probability


@dataclass(frozen=True)
class Maintenance(PeriodGenerator):
    parts: Annotated[int, Number(low=1, high=30, whole=True)]
    levels: Annotated[int, Number(low=2, high=1000, whole=True)]
    least_wear: Probability
    most_wear: Probability
    running_cost: Cost
    failure_cost: Cost
    replacement_cost: Cost
    setup_cost: Cost

    def period(self) -> Period:
        parts = range(1, self.parts + 1)
        period = Period(**{f"wear{part}": range(self.levels) for part in parts})
        for part in parts:
            period = self._replacing(period, part)
        period = period.cost(lambda x: self.setup_cost * x.is_set_up)
        for part in parts:
            period = self._running(period, part)
        return period

    def costs(self) -> Floats:
        """Of running a part for a period, by its wear. At the last level it has failed."""
        return np.append(self.running_cost * np.arange(self.levels - 1), self.failure_cost)

    def chance(self, part: int) -> float:
        """That it wears by one level in a period."""
        share = (part - 1) / max(self.parts - 1, 1)
        return self.least_wear + share * (self.most_wear - self.least_wear)

    def _replacing(self, period: Period, part: int) -> Period:
        wear, replace, costs = f"wear{part}", f"replace{part}", self.costs()
        return (
            period.decide(replace, [0, 1])
            .cost(lambda x: self.replacement_cost * x[replace])
            .update(**{wear: lambda x: np.where(x[replace], 0, x[wear])})
            .update(is_set_up=lambda x: x[replace] | (x.is_set_up if part > 1 else 0))
            .cost(lambda x: costs[x[wear]])
        )

    def _running(self, period: Period, part: int) -> Period:
        wear, chance = f"wear{part}", self.chance(part)
        return period.draw("step", [0, 1], [1.0 - chance, chance]).update(
            **{wear: lambda x: np.minimum(x[wear] + x.step, self.levels - 1)}
        )
