"""The three-point inventory system (section 3.4 of the paper), reconstructed."""

from dataclasses import dataclass
from math import comb
from typing import Annotated

import numpy as np
from scipy.sparse import eye_array, kron

from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.problems.building import Stock, state_labels
from mdpbench.problems.parameters import (
    Cost,
    Count,
    Generator,
    ListOf,
    Number,
    ParameterError,
    Size,
)


@dataclass(frozen=True)
class ThreePoint(Generator):
    levels: Size
    backlog_limit: Annotated[int, Number(whole=True)]
    production_capacity: Count
    part_order_limit: Count
    demand_1: Annotated[list[float], ListOf(Number())]
    demand_2: Annotated[list[float], ListOf(Number())]
    production_cost: Cost
    shipment_cost: Cost
    part_order_cost: Cost
    holding_cost: Cost
    part_holding_cost: Cost
    backlog_cost: Cost
    lost_sale_cost: Cost

    def __post_init__(self) -> None:
        if self.backlog_limit >= self.levels:
            raise ParameterError(f"must be less than levels, {self.levels}", "backlog_limit")
        for name, weights in ("demand_1", self.demand_1), ("demand_2", self.demand_2):
            if not any(weights):
                raise ParameterError("needs at least one weight above 0", name)

    def size(self) -> tuple[int, int]:
        made, ordered = self._limits
        pairs = self.levels**3 * comb(made + 2, 2) * (ordered + 1)
        rows = (self.levels + made) ** 2 * self.levels
        return pairs, rows * len(self.demand_1) * len(self.demand_2)

    def build(self, discount: float) -> Model:
        levels, positions = self.levels, self.levels + self._limits[0]
        one, two = self._warehouse(self.demand_1), self._warehouse(self.demand_2)

        # Row (y1, y2, y3): each warehouse's level plus what it will receive, less the parts used.
        products = kron(one.transitions(), two.transitions(), format="csr")
        transitions = kron(products, eye_array(levels), format="csr")

        # Each product takes one part, and the parts ordered must fit into warehouse 3.
        z1, z2, z3 = orders = self._orders()
        unused = np.arange(levels)[:, None] - z1 - z2
        offered = (unused >= 0) & (unused + z3 < levels)
        state, action = np.nonzero(np.tile(offered, (levels * levels, 1)))
        x1, x2, x3 = np.unravel_index(state, (levels,) * 3)
        y1, y2, y3 = x1 + z1[action], x2 + z2[action], x3 + (z3 - z1 - z2)[action]

        on_hand = np.arange(levels) - self.backlog_limit
        keeping = np.maximum(self.holding_cost * on_hand, self.backlog_cost * -on_hand)
        ordering = (
            self.production_cost * (z1 + z2)
            + self.shipment_cost * (np.sign(z1) + np.sign(z2))
            + self.part_order_cost * np.sign(z3)
        )
        stocks = keeping[x1] + keeping[x2] + self.part_holding_cost * x3
        return Model.from_shared_rows(
            state,
            stocks + ordering[action] + self._lost_sales(one)[y1] + self._lost_sales(two)[y2],
            (y1 * positions + y2) * levels + y3,
            transitions,
            discount,
            action,
            minimize=True,
            state_labels=state_labels(
                "stock {} {} parts {}", on_hand.tolist(), on_hand.tolist(), range(levels)
            ),
            action_labels=["make {} {} order {}".format(*order) for order in orders.T.tolist()],
        )

    @property
    def _limits(self) -> tuple[int, int]:
        """The most products made, and parts ordered, in a period: no more than parts are stored."""
        most = self.levels - 1
        return min(self.production_capacity, most), min(self.part_order_limit, most)

    def _orders(self) -> Integers:
        """A column (z1, z2, z3) for each decision within the capacities."""
        made, ordered = self._limits
        orders = np.indices((made + 1, made + 1, ordered + 1)).reshape(3, -1)
        return orders[:, orders[0] + orders[1] <= made]

    def _warehouse(self, weights: list[float]) -> Stock:
        highest = self.levels - 1 + self._limits[0]
        return Stock.with_demand(np.arange(len(weights)), np.array(weights), self.levels, highest)

    def _lost_sales(self, warehouse: Stock) -> Floats:
        return self.lost_sale_cost * warehouse.expected(np.maximum(-warehouse.left, 0))
