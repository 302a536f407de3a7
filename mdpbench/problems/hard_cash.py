"""A bank's hard-cash inventory (section 3.3 of the paper), reconstructed."""

from dataclasses import dataclass
from math import ceil, floor
from typing import Annotated

import numpy as np
from scipy.sparse import block_diag

from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model
from mdpbench.problems.building import Stock, state_labels
from mdpbench.problems.parameters import (
    Cost,
    Generator,
    ListOf,
    Number,
    ParameterError,
    Row,
    Size,
)


@dataclass(frozen=True)
class HardCash(Generator):
    levels: Size
    vault: Annotated[float, Number(low=1e-6)]
    transport_limit: Annotated[float, Number()]
    order_cost: Cost
    deposit_cost: Cost
    handling_cost: Cost
    interest_cost: Cost
    emergency_cost: Cost
    demand: Annotated[list[list[float]], ListOf(Row(mean=Number(low=-1e12), spread=Number()))]

    def __post_init__(self) -> None:
        for period, (mean, spread) in enumerate(self.demand):
            if abs(mean) + spread > 2 * self.vault:
                cause = f"must stay within twice the vault, ±{2 * self.vault:g}"
                raise ParameterError(cause, "demand", [period])

    def size(self) -> tuple[int, int]:
        periods, afternoons = len(self.demand), len(self.demand) // 2
        pairs = self.levels * (periods + afternoons * 2 * self._reach)
        return pairs, periods * self.levels * 4 * self.levels  # a demand spans four vaults at most

    def build(self, discount: float) -> Model:
        periods, reach = len(self.demand), self._reach
        stocks = [self._stock(mean, spread) for mean, spread in self.demand]

        # Row (period, level): the half-day starts with that level, and leads to the next period.
        within = block_diag([stock.transitions() for stock in stocks], format="csc")
        half_days = within[:, np.roll(np.arange(within.shape[1]), self.levels)].tocsr()
        running = np.concatenate([self._running_cost(stock) for stock in stocks])

        # Action a changes the level by a - reach. Only afternoons start with a transport.
        changes = np.arange(-reach, reach + 1)
        target = np.arange(self.levels)[:, None] + changes
        afternoon = (np.arange(periods) % 2 == 1)[:, None, None]
        offered = (changes == 0) | (afternoon & (target >= 0) & (target < self.levels))
        state, action = np.nonzero(offered.reshape(-1, len(changes)))
        fixed = np.select([changes > 0, changes < 0], [self.order_cost, self.deposit_cost])
        transport = fixed + self.handling_cost * self._step * np.abs(changes)
        row = state + changes[action]
        return Model.from_shared_rows(
            state,
            transport[action] + running[row],
            row,
            half_days,
            discount,
            action,
            minimize=True,
            state_labels=state_labels(
                "period {} level {}", range(1, periods + 1), range(self.levels)
            ),
            action_labels=[
                *(f"deposit {k}" for k in range(reach, 0, -1)),
                "wait",
                *(f"order {k}" for k in range(1, reach + 1)),
            ],
        )

    @property
    def _step(self) -> float:
        """The cash between one level and the next."""
        return self.vault / (self.levels - 1)

    @property
    def _reach(self) -> int:
        """The most levels that one transport carries."""
        return min(floor(self.transport_limit * (self.levels - 1) / self.vault), self.levels - 1)

    def _stock(self, mean: float, spread: float) -> Stock:
        """The vault under a triangular demand, which is at least one level wide on each side."""
        centre, width = mean / self._step, max(spread / self._step, 1.0)
        demands = np.arange(ceil(centre - width), floor(centre + width) + 1)
        weights = np.maximum(width - np.abs(demands - centre), 0.0)
        return Stock.with_demand(demands, weights, self.levels, highest=self.levels - 1)

    def _running_cost(self, stock: Stock) -> Floats:
        """Lost interest, and an emergency transport if the vault runs empty or overflows."""
        kept = stock.left.clip(0, self.levels - 1)
        carried = np.abs(stock.left - kept)
        by_amount = self._step * (self.interest_cost * kept + self.handling_cost * carried)
        return stock.expected(by_amount + self.emergency_cost * (carried > 0))
