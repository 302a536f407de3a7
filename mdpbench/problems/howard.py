"""Howard's automobile replacement problem (section 3.1 of the paper)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.sparse import coo_array

from mdpbench.model.model import Model
from mdpbench.problems.parameters import (
    Cost,
    Count,
    Generator,
    ListOf,
    Number,
    ParameterError,
    Row,
)

_CAR = Row(price=Number(), trade_in=Number(), expense=Number(), survival=Number(high=1))


@dataclass(frozen=True)
class Howard(Generator):
    worn_out_age: Count
    price_factor: Cost
    trade_in_factor: Cost
    expense_factor: Cost
    cars: Annotated[list[list[float]], ListOf(_CAR)]

    def __post_init__(self) -> None:
        if self.worn_out_age >= len(self.cars):
            cause = f"must be at most {len(self.cars) - 1}, the last age in the table of cars"
            raise ParameterError(cause, "worn_out_age")

    def size(self) -> tuple[int, int]:
        ages = self.worn_out_age + 1
        return ages * ages, 2 * ages

    def build(self, discount: float) -> Model:
        worn_out, ages = self.worn_out_age, np.arange(self.worn_out_age + 1)
        price, trade_in, expense, survival = np.array([*self.cars[:worn_out], self.cars[-1]]).T

        # Row k: drive a car of age k for a quarter.
        successors = np.append(np.minimum(ages + 1, worn_out), np.full_like(ages, worn_out))
        chances = np.append(survival, 1.0 - survival)
        driving = coo_array((chances, (np.tile(ages, 2), successors)), shape=(len(ages),) * 2)

        # Action 0 keeps the car, and action k + 1 trades it for one of age k.
        age, action = np.divmod(np.arange(len(ages) ** 2), len(ages))
        driven = np.where(action == 0, age, action - 1)
        trade = self.trade_in_factor * trade_in[age] - self.price_factor * price[driven]
        return Model.from_shared_rows(
            age,
            np.where(action == 0, 0.0, trade) - self.expense_factor * expense[driven],
            driven,
            driving,
            discount,
            action,
            state_labels=[f"age {k}" for k in ages],
            action_labels=["keep", *(f"buy age {k}" for k in range(worn_out))],
        )
