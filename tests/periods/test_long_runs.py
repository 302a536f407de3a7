"""What `auto` stores of a period when the tables alone are slow, and when it stores nothing."""

import numpy as np
import pytest

from mdpbench import MDP, Period, evaluate, solve
from mdpbench.model.period import factored
from mdpbench.solvers import thresholds
from tests.periods.stories import random_period

STORED = "it stored the model's matrix"


def overlap(first, second):
    return (first.lower <= second.upper).all() and (second.lower <= first.upper).all()


def countdown(days=600):
    """Krylov steps gain nothing on it, as a change moves one state a step."""
    period = Period(left=range(days)).decide("effort", range(3))
    period = period.cost(lambda x: (x.left > 0) * (x.effort + np.cos(x.left) ** 2))
    period = period.draw("luck", [0, 1], lambda x: np.where(x.luck, 0.1, 0.9) + 0 * x.effort)
    return MDP.from_period(period.update(left=lambda x: np.maximum(x.left - 1 - x.luck, 0)), 0.999)


@pytest.mark.parametrize("criterion", [None, "average"])
@pytest.mark.parametrize("what", ["a policy", "all"])
@pytest.mark.parametrize("seed", range(12))
def test_storing_rows_on_the_way_changes_no_answer(seed, what, criterion, monkeypatch):
    model = MDP.from_period(random_period(seed).period, 0.99)
    plain = solve(model, "SSA+MQB", criterion=criterion, rtol=1e-9, atol=1e-9)
    for name in "STORING_COST", "SMALL_STEP", "LONG_RUN":
        monkeypatch.setattr(thresholds, name, 0)
    monkeypatch.setattr(thresholds, "LITTLE_GAIN", 1e9 if what == "all" else 0)
    solution = solve(model, criterion=criterion, rtol=1e-9, atol=1e-9)
    assert solution.status == "converged"
    assert overlap(solution, plain)
    assert overlap(evaluate(model, solution.policy, criterion=criterion), solution)
    assert what != "all" or STORED in solution.notes


def test_a_policy_that_is_slow_to_evaluate_is_stored_alone():
    solution = solve(countdown(), rtol=1e-9)
    assert any("Gaussian elimination" in note for note in solution.notes)
    assert STORED not in solution.notes
    assert overlap(solution, solve(countdown(), "GS1+GSB", rtol=1e-9))


def test_plain_steps_take_over_from_krylov_steps_that_gain_nothing(monkeypatch):
    monkeypatch.setattr(thresholds, "MOST_EXPANDED", 0)
    solution, swept = (solve(countdown(), method, rtol=1e-9) for method in ("auto", "SSA+MQB"))
    assert solution.status == "converged"
    assert solution.iterations < 20
    assert solution.work < 3 * swept.work


@pytest.mark.parametrize("question", ["discounted", "horizon", "list"])
def test_a_value_that_cancels_to_nearly_0_needs_no_matrix(question, monkeypatch):
    period = Period(luck=[-1.0, 1e-11, 1.0]).reward(lambda x: x.luck)
    period = period.draw("next", [-1.0, 1.0], [0.5, 0.5]).update(luck=lambda x: x.next)
    model = MDP.from_period(period, 0.9)
    monkeypatch.setattr(factored, "usable_memory", lambda: 0)
    if question == "list":
        solution = solve([model, model.with_discount(0.8)] * 3)
    else:
        solution = solve(model, horizon=6 if question == "horizon" else None)
    assert solution.status == "converged"
    assert 0.0 < solution.lower[1] <= 1e-11 <= solution.upper[1]
    assert solution.upper[1] - solution.lower[1] > 1e-6 * 1e-11


def test_a_value_that_is_small_with_nothing_to_cancel_gets_bounds_of_its_own():
    model = MDP.from_period(Period(prize=[1e-10, 1.0]).reward(lambda x: x.prize), 0.9)
    solution = solve(model)
    assert STORED in solution.notes
    assert solution.upper[0] - solution.lower[0] <= 1e-6 * solution.value[0]
