import re

import numpy as np
import pytest

from tests.problems.dense import build, first_row_iterations, optimum, outcome


def numbers(labels):
    return np.array([re.findall(r"-?\d+", label) for label in labels], int).T


def test_size():
    model = build("three-point")
    assert (model.n_states, model.discount) == (1000, 0.997)
    assert model.n_pairs == pytest.approx(73_000, rel=0.1)
    assert model.n_rows == pytest.approx(2060, rel=0.1)


def test_first_row_of_the_table():
    assert 15 <= first_row_iterations(build("three-point"), 1e-3) <= 21


def test_decisions_respect_the_capacity_and_the_shared_part():
    model = build("three-point", levels=6, production_capacity=3, part_order_limit=4)
    parts = numbers(model.states)[2].repeat(np.diff(model.starts))
    z1, z2, z3 = numbers(model.actions)
    assert ((z1 + z2).max(), z3.max()) == (3, 4)
    assert (z1 + z2 <= parts).all()
    assert (parts - z1 - z2 + z3).max() == 5


def test_backlog_and_lost_sales():
    model = build("three-point", demand_1=[1, 0, 3], demand_2=[0, 1])
    cost, successors = outcome(model, "stock -3 2 parts 4", "make 1 2 order 5")
    keeping, ordering, lost = 3 * 6 + 2 * 1 + 4 * 0.4, 3 * 10 + 2 * 2 + 4, 0.75 * 40
    assert cost == pytest.approx(keeping + ordering + lost)
    assert successors == {"stock -3 3 parts 6": 0.75, "stock -2 3 parts 6": 0.25}


def test_the_optimal_policy():
    z1, z2, z3 = numbers(optimum(build("three-point"))[1]).reshape(3, 10, 10, 10)
    made = z1 + z2
    assert (made[0, 0] == np.minimum(np.arange(10), 5)).all()  # a backlog takes all there is
    assert not made[-1, -1].any()  # full warehouses take nothing
    assert (z1[0, -1, 5], z2[-1, 0, 5]) == (5, 5)  # scarce parts go where the backlog is
    assert (np.diff(z1.mean(axis=(1, 2))) <= 0).all()
    assert (np.diff(z2.mean(axis=(0, 2))) <= 0).all()
    assert z3[:8, :8, 0].all()  # parts that have run out are ordered, unless products abound
    assert not z3[-1, -1, 5:].any()


def test_a_demand_may_be_a_numpy_array():
    as_list, as_array = (
        build("three-point", levels=4, demand_1=kind([1, 2])) for kind in (list, np.array)
    )
    assert as_array.rewards.tolist() == as_list.rewards.tolist()
