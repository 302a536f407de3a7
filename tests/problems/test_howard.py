import numpy as np
import pytest

from tests.problems.dense import build, first_row_iterations, optimum, outcome


def test_size():
    model = build("howard")
    assert (model.n_states, model.discount, model.minimize) == (41, 0.97, False)
    assert set(np.diff(model.starts)) == {41}
    assert model.n_rows == 40  # ages 39 and 40 both end worn out


def test_known_values_and_policy():
    value, policy = optimum(build("howard"))
    assert value[[1, 4, 40]] == pytest.approx([-3924.71, -4331.63, -5304.71], abs=0.005)
    assert list(policy) == ["keep" if 4 <= age <= 26 else "buy age 12" for age in range(41)]


def test_first_row_of_the_table():
    assert first_row_iterations(build("howard"), 1e-4) == 76


def test_factors_scale_the_table():
    model = build("howard", price_factor=2, trade_in_factor=3, expense_factor=5)
    reward, successors = outcome(model, "age 20", "buy age 12")
    assert reward == 3 * 255 - 2 * 600 - 5 * 87
    assert successors == pytest.approx({"age 13": 0.97, "age 40": 0.03})


def test_a_shorter_life_keeps_the_wreck():
    model = build("howard", worn_out_age=10)
    assert (model.n_states, model.n_pairs) == (11, 121)
    assert outcome(model, "age 10", "keep") == (-250, {"age 10": 1})
