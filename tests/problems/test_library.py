"""The figures of docs/problems.md for problems that others defined."""

import numpy as np
import pytest

from mdpbench import solve
from tests.problems.dense import average_cost, build, optimum, outcome


@pytest.mark.parametrize(
    ("lead_time", "cost"), [(1, 4.0407), (2, 4.3953), (3, 4.5987), (4, 4.7285)]
)
def test_lost_sales(lead_time, cost):
    assert average_cost(build("lost-sales", lead_time=lead_time)) == pytest.approx(cost, abs=6e-5)


def test_what_is_left_joins_the_oldest_order():
    cost, successors = outcome(build("lost-sales", lead_time=3), "ordered 2 6 stock 1", 4)
    none = np.exp(-5)
    assert cost == pytest.approx(none + 4 * (4 + none))
    assert successors == pytest.approx(
        {"ordered 4 2 stock 6": 1 - none, "ordered 4 2 stock 7": none}
    )


@pytest.mark.parametrize(("second_rate", "cost"), [(1.5, 0.6706), (1, 0.8432)])
def test_criss_cross(second_rate, cost):
    model = build("criss-cross", levels=15, arrival_rate=0.3, second_rate=second_rate)
    assert average_cost(model) == pytest.approx(cost, abs=6e-5)


def test_a_full_queue_takes_no_job():
    cost, successors = outcome(build("criss-cross", levels=3), "jobs 1 2 2", "serve 1")
    rates = {"jobs 1 1 2": 1, "jobs 1 2 2": 4.6, "jobs 2 2 2": 0.6}
    assert cost == 5
    assert successors == pytest.approx({state: rate / 6.2 for state, rate in rates.items()})


def test_car_rental():
    model = build("car-rental")
    value, policy = optimum(model)
    assert (model.n_rows, value[0]) == (441, pytest.approx(421.41406, abs=5e-6))
    assert policy[model.states.index("cars 20 0")] == 5
    assert policy[model.states.index("cars 0 20")] < 0


def test_bus_engines():
    value, policy = optimum(build("bus-engines"))
    assert value[0] == pytest.approx(1675.1, abs=0.05)
    assert list(policy) == ["keep"] * 74 + ["replace"] * 16


def test_savings():
    model = build("savings")
    assert (model.n_rows, model.states[0]) == (2000, "assets 0 income low")
    assert solve(model, rtol=1e-9).value[0] == pytest.approx(-29.682204, abs=6e-7)


def test_pendulum():
    assert solve(build("pendulum"), rtol=1e-10).value[0] == pytest.approx(27206.9196, abs=6e-5)
