import numpy as np
import pytest

from tests.problems.dense import build, first_row_iterations, optimum, outcome


def test_size_and_order():
    model = build("hastings")
    assert (model.n_states, model.n_pairs, model.n_rows, model.discount) == (1000, 2000, 100, 0.998)
    assert model.states[9:11] == ("age 1 level 10", "age 2 level 1")


def test_first_row_of_the_table():
    assert first_row_iterations(build("hastings"), 1e-4) == pytest.approx(3146, rel=0.1)


def test_both_actions():
    model = build("hastings", levels=3)
    cost, successors = outcome(model, "age 50 level 3", "repair")
    assert cost == pytest.approx((20 + 400) * 1.1)
    assert successors == {f"age 51 level {k}": (4 - k) / 6 for k in (1, 2, 3)}
    cost, successors = outcome(model, "age 50 level 3", "replace")
    assert (cost, successors) == (10000, {f"age 1 level {k}": (4 - k) / 6 for k in (1, 2, 3)})


@pytest.mark.parametrize(("ages", "levels"), [(100, 10), (400, 3), (20, 50)])
def test_the_repair_limit_falls_with_age(ages, levels):
    model = build("hastings", ages=ages, levels=levels, wear_cost=80_000 / min(ages, 100))
    repairs = (optimum(model)[1] == "repair").reshape(ages, levels)
    limits = repairs.sum(axis=1)
    assert (repairs == (np.arange(levels) < limits[:, None])).all()
    assert (np.diff(limits) <= 0).all()
    assert (limits[0], limits[-1]) == (levels, 0)
    assert len(set(limits)) > 2  # the level matters
