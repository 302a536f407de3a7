"""An inventory with a lead time, where unmet demand is lost (Zipkin, 2008)."""

from dataclasses import dataclass
from math import comb
from typing import Annotated

import numpy as np
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.problems.building import MAX_NAMED_STATES, Stock, poisson
from mdpbench.problems.parameters import Cost, Generator, Number


@dataclass(frozen=True)
class LostSales(Generator):
    lead_time: Annotated[int, Number(low=1, high=10, whole=True)]
    demand_mean: Annotated[float, Number(high=1000)]
    holding_cost: Annotated[float, Number(low=1e-6, cost=True)]
    lost_sale_cost: Cost

    def size(self) -> tuple[int, int]:
        limit, digits = self._limit(), self.lead_time + 1
        return comb(limit + digits, digits), comb(limit + digits + 1, digits + 1)

    def build(self, discount: float) -> Model:
        # A state's digits: the orders under way, newest first, and then the stock on hand.
        base = self._limit() + 1
        codes, room = np.zeros(1, np.int64), np.array([base])
        for _ in range(self.lead_time):
            parent, digit = _count_up(room)
            codes, room = codes[parent] * base + digit, room[parent] - digit
        state, order = _count_up(room)
        pipeline, on_hand = np.divmod(codes[state], base)

        # The digits move one place on, and the stock that is left joins the order that arrives.
        demand = poisson(self.demand_mean)
        stock = Stock.with_demand(np.arange(len(demand)), demand, base, highest=base - 1)
        sold_out = codes.searchsorted(order * base ** (self.lead_time - 1) + pipeline)
        pair, left = _count_up(on_hand + 1)
        chances = stock.transitions().toarray()[on_hand[pair], left]
        offsets = np.append(0, np.cumsum(on_hand + 1))
        costs = np.maximum(self.holding_cost * stock.left, self.lost_sale_cost * -stock.left)
        return Model.from_pairs(
            state,
            stock.expected(costs)[on_hand],
            csr_array((chances, sold_out[pair] + left, offsets), (len(state), len(codes))),
            discount,
            minimize=True,
            state_labels=self._labels(codes, base) if len(codes) <= MAX_NAMED_STATES else None,
            copy=False,
        )

    def _limit(self) -> int:
        """The most stock and orders: the p / (p + h) quantile of L + 1 demands."""
        at_least = np.cumsum(poisson((self.lead_time + 1) * self.demand_mean)[::-1])[::-1]
        risk = self.holding_cost / (self.holding_cost + self.lost_sale_cost)
        return int(np.count_nonzero(at_least[1:] > risk))

    def _labels(self, codes: Integers, base: int) -> list[str]:
        ordered = "ordered " + "{} " * (self.lead_time - 1) if self.lead_time > 1 else ""
        template = ordered + "stock {}"
        digits = np.unravel_index(codes, (base,) * self.lead_time)
        return list(map(template.format, *(digit.tolist() for digit in digits)))


def _count_up(lengths: Integers) -> tuple[Integers, Integers]:
    """Every (i, k) with k < lengths[i]."""
    owner = np.arange(len(lengths)).repeat(lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
