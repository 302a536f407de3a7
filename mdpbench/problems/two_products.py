"""Two perishable products, of which one can stand in for the other (Hendrix et al., 2019)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import fsum
from typing import Annotated, Any

import numpy as np

from mdpbench.kernels.jit import Floats
from mdpbench.model.period.steps import Period
from mdpbench.problems.building import poisson
from mdpbench.problems.parameters import Cost, Number, PeriodGenerator, Probability

Mean = Annotated[float, Number(high=100)]
Cap = Annotated[int, Number(low=1, high=1000, whole=True)]

_TAIL = 1e-15  # of a demand, which goes to its last value


@dataclass(frozen=True)
class TwoProducts(PeriodGenerator):
    """`a1` is the freshest stock of product A."""

    life: Annotated[int, Number(low=1, high=12, whole=True)]
    mean_a: Mean
    mean_b: Mean
    cap_a: Cap
    cap_b: Cap
    substitution: Probability
    price: Cost
    order_cost: Cost

    def period(self) -> Period:
        a, b = ([f"{product}{age + 1}" for age in range(self.life)] for product in "ab")
        levels_a, levels_b = range(self.cap_a + 1), range(self.cap_b + 1)
        demand_a, demand_b = _demand(self.mean_a), _demand(self.mean_b)
        asking = self._asking(demand_a, len(demand_b))
        return (
            Period(**dict.fromkeys(a, levels_a), **dict.fromkeys(b, levels_b))
            .decide("order_a", levels_a)
            .cost(lambda x: self.order_cost * x.order_a)
            .decide("order_b", levels_b)
            .cost(lambda x: self.order_cost * x.order_b)
            .draw("demand", range(len(demand_b)), demand_b)
            .reward(lambda x: self.price * np.minimum(x.demand, sum(x[age] for age in b)))
            .update(unmet=lambda x: np.maximum(x.demand - sum(x[age] for age in b), 0))
            .update(**_ageing(b, "order_b"))
            .draw("demand", range(asking.shape[1]), lambda x: asking[x.unmet, x.demand])
            .reward(lambda x: self.price * np.minimum(x.demand, sum(x[age] for age in a)))
            .update(**_ageing(a, "order_a"))
        )

    def _asking(self, own: Floats, count: int) -> Floats:
        """[u, d]: the chance that d customers ask for A, if u have found no B."""
        chances = np.zeros((count, len(own) + count - 1))
        chances[0, : len(own)] = own
        for unmet in range(1, count):
            chances[unmet] = (1.0 - self.substitution) * chances[unmet - 1]
            chances[unmet, 1:] += self.substitution * chances[unmet - 1, :-1]
        return chances


def _demand(mean: float) -> Floats:
    chances = poisson(mean)
    last = int(np.count_nonzero(np.cumsum(chances[::-1]) > _TAIL)) - 1
    return np.append(chances[:last], fsum(chances[last:]))


def _ageing(stock: list[str], order: str) -> dict[str, Callable[[Any], Any]]:
    """The demand takes the oldest first. What is left grows a day older, and the order arrives."""

    def left(age: int) -> Callable[[Any], Any]:
        return lambda x: np.clip(sum(x[each] for each in stock[age:]) - x.demand, 0, x[stock[age]])

    return {stock[0]: lambda x: x[order]} | {name: left(age) for age, name in enumerate(stock[1:])}
