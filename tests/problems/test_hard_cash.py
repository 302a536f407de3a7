import numpy as np
import pytest

from tests.problems.dense import build, first_row_iterations, optimum, outcome


def transports(levels=30, **costs):
    """The optimal change of level, by period and level."""
    _, policy = optimum(build("hard-cash", levels=levels, **costs))
    signed = [label.replace("order ", "").replace("deposit ", "-") for label in policy]
    return np.array([0 if text == "wait" else int(text) for text in signed]).reshape(10, levels)


def test_size_and_order():
    model = build("hard-cash")
    assert (model.n_states, model.n_rows, model.discount) == (300, 300, 0.999)
    assert model.states[29:31] == ("period 1 level 29", "period 2 level 0")
    decisions = np.diff(model.starts).reshape(10, 30).mean(axis=1)
    assert (decisions[::2] == 1).all()
    assert decisions[1::2] == pytest.approx(20, abs=0.5)


def test_first_row_of_the_table():
    assert first_row_iterations(build("hard-cash"), 1e-4) > 4000


def test_an_order_and_the_emergency_after_it():
    model = build("hard-cash", demand=[[0, 0], [10, 20]])  # 0, 10 or 20 in the afternoon
    cost, successors = outcome(model, "period 2 level 0", "order 1")
    assert cost == pytest.approx((40 + 0.1 * 10) + (0.2 * 10) / 4 + (500 + 0.1 * 10) / 4)
    assert successors == {"period 1 level 0": 0.75, "period 1 level 1": 0.25}


@pytest.mark.parametrize(("levels", "reach"), [(30, 12), (100, 40)])
def test_it_orders_up_to_one_level_and_deposits_down_to_another(levels, reach):
    for change in transports(levels)[1::2]:
        assert (np.diff(np.sign(change)) <= 0).all()
        assert set(np.sign(change)) == {1, 0, -1}
        target, unlimited = np.arange(levels) + change, np.abs(change) < reach
        (order_level,) = set(target[unlimited & (change > 0)])
        (deposit_level,) = set(target[unlimited & (change < 0)])
        assert 0 < order_level <= deposit_level < levels - 1


def test_it_stocks_up_for_pay_day_and_holds_less_at_high_interest():
    usual = transports()
    assert usual[7].sum() > usual[1].sum()
    assert transports(interest_cost=1).sum() < usual.sum()
