"""Perishable stock with a lead time (De Moor, Gijsbrechts and Boute, 2022)."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import fsum
from typing import Annotated, Any

import numpy as np
from scipy.sparse import csr_array

from mdpbench.kernels.jit import Floats, Matrix, kernel
from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.problems.building import poisson, state_labels
from mdpbench.problems.parameters import Choice, Cost, Generator, Number


@dataclass(frozen=True)
class Perishable(Generator):
    """A state's digits: the orders under way, then the stock, both from the newest to the oldest.

    The "young" stock is all but the oldest, which expires tonight if it is not sold.
    """

    life: Annotated[int, Number(low=2, high=12, whole=True)]
    lead_time: Annotated[int, Number(low=1, high=12, whole=True)]
    issue: Annotated[str, Choice(("fifo", "lifo"))]
    max_order: Annotated[int, Number(low=1, high=1000, whole=True)]
    demand_mean: Annotated[float, Number(low=0.5)]
    demand_shape: Annotated[int, Number(low=1, high=100, whole=True)]
    max_demand: Annotated[int, Number(low=1, high=1000, whole=True)]
    order_cost: Cost
    shortage_cost: Cost
    holding_cost: Cost
    expiry_cost: Cost

    def size(self) -> tuple[int, int]:
        pairs = (self.max_order + 1) ** (self.life + self.lead_time)
        return pairs, pairs * (2 + (self.life - 1) * self.max_order) // 2

    def build(self, discount: float) -> Model:
        base, at_least = self.max_order + 1, self._demand()
        n_pipelines, orders = base ** (self.lead_time - 1), np.arange(base)
        ages = np.indices((base,) * (self.life - 1)).reshape(self.life - 1, -1)
        young, oldest = np.divmod(np.arange(base**self.life), base)
        units = ages.sum(axis=0)[young]

        # The oldest stock has a say in tomorrow only if it is sold ahead of some young stock.
        # Stocks that differ in nothing else share their rows, one for each pipeline and order.
        ahead = oldest * (units > 0) * (self.issue == "fifo")
        is_new = ahead == oldest
        kind = np.cumsum(is_new) - 1
        first_rows = (np.arange(n_pipelines)[:, None] * (kind[-1] + 1) + kind).ravel() * base
        costs = self._costs(units, oldest, at_least)[:, None] + self.order_cost * orders
        digits = " ".join(["{}"] * self.life)
        template = "ordered " + "{} " * (self.lead_time - 1) if self.lead_time > 1 else ""
        return Model.from_shared_rows(
            np.arange(len(first_rows)).repeat(base),
            np.tile(costs.ravel(), n_pipelines),
            (first_rows[:, None] + orders).ravel(),
            self._rows(np.stack([young, units, ahead], 1)[is_new], self._left(ages), at_least),
            discount,
            minimize=True,
            state_labels=state_labels(
                f"{template}stock {digits}", *[range(base)] * (self.lead_time - 1 + self.life)
            ),
            copy=False,
        )

    def _demand(self) -> Floats:
        """P(demand >= k). A gamma variable exceeds x if fewer than `shape` events come by x."""
        at_least = np.zeros(max(self.max_demand, self.life * self.max_order) + 2)
        at_least[0], rate = 1.0, self.demand_shape / self.demand_mean
        for k in range(1, self.max_demand + 1):
            at_least[k] = min(at_least[k - 1], fsum(poisson(rate * (k - 0.5))[: self.demand_shape]))
        return at_least

    def _costs(self, young: Integers, oldest: Integers, at_least: Floats) -> Floats:
        sold = np.append(0.0, np.cumsum(at_least[1:]))  # E min(demand, k)
        total = sold[young + oldest]
        young_sold = total - sold[oldest] if self.issue == "fifo" else sold[young]
        return np.asarray(
            self.shortage_cost * (sold[-1] - total)
            + self.holding_cost * (young - young_sold)
            + self.expiry_cost * (oldest - (total - young_sold))
        )

    def _left(self, ages: Integers) -> Integers:
        """[young stock, k]: the young stock that is left when k of its units are sold."""
        turn = slice(None, None, -1 if self.issue == "fifo" else 1)
        reached = np.cumsum(ages[turn], axis=0)[turn]  # the sales that use up each age
        sales = np.arange(len(ages) * self.max_order + 1)
        left = np.zeros((ages.shape[1], len(sales)), np.int64)
        for held, last in zip(ages, reached, strict=True):
            left = left * (self.max_order + 1) + (last[:, None] - sales).clip(0, held[:, None])
        return left

    def _rows(self, kinds: Integers, left: Integers, at_least: Floats) -> Any:
        """Distinct, sorted and in order of first use, so that the model keeps them as they are."""
        base = self.max_order + 1
        n_pipelines = base ** (self.lead_time - 1)
        offsets = np.zeros(n_pipelines * len(kinds) * base + 1, np.int32)
        lengths = (kinds[:, 1].astype(np.int32) + 1).repeat(base)
        np.cumsum(np.tile(lengths, n_pipelines), out=offsets[1:])
        successors, chances = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
        matrix = (offsets.view(np.uint32), successors.view(np.uint32), chances)

        def fill(part: int) -> None:
            _fill(matrix, kinds, left, at_least, base, n_pipelines, part)

        with ThreadPoolExecutor(2) as pool:  # the time goes into touching new memory
            list(pool.map(fill, range(2)))
        shape = (len(offsets) - 1, n_pipelines * base**self.life)
        return csr_array((chances, successors, offsets), shape)


@kernel
def _fill(
    matrix: Matrix,
    kinds: Annotated[Integers, 2],
    left: Annotated[Integers, 2],
    at_least: Floats,
    base: int,
    n_pipelines: int,
    half: int,
) -> None:
    """Write one half of the rows (pipeline, kind of stock, order)."""
    offsets, successors, chances = matrix
    count = n_pipelines * len(kinds)
    for at in range(half * count // 2, (half + 1) * count // 2):
        pipeline, kind = divmod(at, len(kinds))
        young, units, ahead = kinds[kind, 0], kinds[kind, 1], kinds[kind, 2]
        for order in range(base):
            newest = (order * n_pipelines + pipeline) * len(left)
            entry, more = offsets[at * base + order], 0.0
            for sales in range(units, -1, -1):
                so_many = at_least[ahead + sales] if sales else 1.0
                successors[entry + units - sales] = newest + left[young, sales]
                chances[entry + units - sales] = so_many - more
                more = so_many
