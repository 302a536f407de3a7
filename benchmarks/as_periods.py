"""Three of the library's problems, told as periods. Each takes the parameters of its namesake.

Their states come in the library's order, so the values of the two can be compared directly.
"""

import numpy as np
from scipy import stats

from mdpbench import Period


def perishable(
    life,
    lead_time,
    issue,
    max_order,
    demand_mean,
    demand_shape,
    max_demand,
    order_cost,
    shortage_cost,
    holding_cost,
    expiry_cost,
):
    units = range(max_order + 1)
    ordered = [f"ordered{day}" for day in range(1, lead_time)]  # the newest first
    stock = [f"stock{age}" for age in range(1, life + 1)]
    gamma = stats.gamma(demand_shape, scale=demand_mean / demand_shape)
    chances = -np.diff([1, *gamma.sf(np.arange(max_demand) + 0.5), 0])

    def left(age):
        reached = stock[age:] if issue == "fifo" else stock[: age + 1]
        return lambda x: np.clip(sum(x[each] for each in reached) - x.demand, 0, x[stock[age]])

    arriving = zip([*ordered, *stock], ["order", *ordered, *stock[:-1]], strict=True)
    return (
        Period(**dict.fromkeys([*ordered, *stock], units))
        .decide("order", units)
        .cost(lambda x: order_cost * x.order)
        .draw("demand", range(max_demand + 1), chances)
        .cost(lambda x: shortage_cost * np.maximum(x.demand - sum(x[each] for each in stock), 0))
        .update(**{name: left(age) for age, name in enumerate(stock)})
        .cost(lambda x: holding_cost * sum(x[each] for each in stock[:-1]))
        .cost(lambda x: expiry_cost * x[stock[-1]])
        .update(**{name: lambda x, before=before: x[before] for name, before in arriving})
    )


def lost_sales(lead_time, demand_mean, holding_cost, lost_sale_cost):
    share = lost_sale_cost / (lost_sale_cost + holding_cost)
    limit = int(stats.poisson((lead_time + 1) * demand_mean).ppf(share))
    units, ordered = range(limit + 1), [f"ordered{day}" for day in range(1, lead_time)]
    demand = stats.poisson(demand_mean)

    def position(x):
        return sum(x[each] for each in ordered) + x.stock

    earlier = zip(ordered, ["order", *ordered], strict=False)
    moving = {name: lambda x, before=before: x[before] for name, before in earlier}
    return (
        Period(**dict.fromkeys([*ordered, "stock"], units))
        .where(lambda x: position(x) <= limit)
        .decide("order", units, allowed=lambda x: position(x) + x.order <= limit)
        .draw("demand", range(int(demand.isf(1e-15)) + 1), demand)
        .cost(lambda x: lost_sale_cost * np.maximum(x.demand - x.stock, 0))
        .update(stock=lambda x: np.maximum(x.stock - x.demand, 0))
        .cost(lambda x: holding_cost * x.stock)
        .update(stock=lambda x: x.stock + x[["order", *ordered][-1]], **moving)
    )


def car_rental(
    cars, max_move, requests_1, requests_2, returns_1, returns_2, rental_price, move_cost
):
    lot, reach = range(cars + 1), min(max_move, cars)

    def day(period, name, requests, returns):
        return (
            period.draw("asked", lot, stats.poisson(requests))
            .reward(lambda x: rental_price * np.minimum(x.asked, x[name]))
            .update(**{name: lambda x: np.maximum(x[name] - x.asked, 0)})
            .draw("back", lot, stats.poisson(returns))
            .update(**{name: lambda x: np.minimum(x[name] + x.back, cars)})
        )

    night = (
        Period(one=lot, two=lot)
        .decide("move", range(-reach, reach + 1), lambda x: (-x.two <= x.move) & (x.move <= x.one))
        .cost(lambda x: move_cost * abs(x.move))
        .update(
            one=lambda x: np.minimum(x.one - x.move, cars),
            two=lambda x: np.minimum(x.two + x.move, cars),
        )
    )
    return day(day(night, "one", requests_1, returns_1), "two", requests_2, returns_2)


PERIODS = {"perishable": perishable, "lost-sales": lost_sales, "car-rental": car_rental}
