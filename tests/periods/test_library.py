"""The library's periods against their published figures, and periods against the library."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import mdpbench
from benchmarks import periods
from benchmarks.as_periods import PERIODS
from mdpbench import MDP, InputError, Period, load, solve
from mdpbench.cli import main
from mdpbench.problems import read_problem
from mdpbench.solvers.recipes import parse
from mdpbench.util import catalogue


@pytest.mark.parametrize(
    ("parameters", "states", "published", "computed"),
    [
        ({}, 14_641, 4.503, 4.503203),
        ({"mean_a": 7, "mean_b": 3, "cap_a": 14, "cap_b": 6}, 11_025, 4.523, 4.522572),
    ],
)
def test_two_products(parameters, states, published, computed):
    model = load("two-products", parameters=parameters)
    gain = solve(model, criterion="average", rtol=1e-8).value[0]
    assert (model.n_states, round(gain, 3)) == (states, published)
    assert gain == pytest.approx(computed, abs=6e-7)


def test_growth():
    """The authors' 1,000th capital lies between these two. Saving has a closed form."""
    model = load("growth")
    solution, alpha = solve(model, rtol=1e-9), 0.33333333333
    assert solution.value[[99 * 5 + 2, 100 * 5 + 2]] @ [0.1, 0.9] == pytest.approx(
        -0.97002739, abs=3e-8
    )
    capital, productivity = np.array(list(model.states)).T
    assert solution.policy == pytest.approx(alpha * 0.95 * productivity * capital**alpha, abs=1e-4)


def test_growth_refuses_a_grid_that_cannot_be_reached():
    with pytest.raises(InputError, match="make the spacing smaller"):
        load("growth", parameters={"points": 17820})


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("two-products", {"life": 3, "cap_a": 3, "cap_b": 3, "mean_a": 1.5, "mean_b": 1.5}),
        ("growth", {"points": 90, "spacing": 0.002}),
        ("maintenance", {"parts": 4}),
    ],
)
def test_code_written_by_hand_agrees(name, parameters, monkeypatch):
    # As plain Python: once a process holds threaded Numba code, plug-ins are no longer forked.
    monkeypatch.setattr(periods, "_compiled_best_orders", lambda: periods._best_orders)
    criterion = "average" if name == "two-products" else None
    value = solve(load(name, parameters=parameters), criterion=criterion).value[0]
    assert periods.by_hand(name, parameters) == pytest.approx(value, rel=2e-6)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("perishable", {"life": 2, "lead_time": 2, "issue": "lifo", "max_order": 6}),
        ("perishable", {"life": 3}),
        ("lost-sales", {"lead_time": 1}),
        ("lost-sales", {"lead_time": 3}),
        ("car-rental", {}),
    ],
)
def test_a_library_problem_agrees_with_its_period(name, parameters):
    stored = load(name, parameters=parameters)
    period = PERIODS[name](**read_problem(name).with_parameters(parameters).parameters)
    told = MDP.from_period(period, stored.discount)
    assert told.n_pairs == stored.n_pairs
    assert solve(told, rtol=1e-9).value == pytest.approx(solve(stored, rtol=1e-9).value, rel=1e-8)
    assert abs(told.transitions[told.rows] - stored.transitions[stored.rows]).max() < 1e-12


def test_a_plug_in_takes_precedence_over_a_newer_problem():
    with catalogue.restored():

        @mdpbench.problem
        def growth():
            return MDP.from_period(Period(size=range(3)), 0.5)

        assert load("growth").n_states == 3
        assert mdpbench.problems.problem_names().count("growth") == 1
    assert load("growth", parameters={"points": 2}).n_states == 10


def test_inspect_shows_the_plan_of_a_large_model():
    command = ["inspect", "maintenance", "--set", "parts=7", "--set", "levels=7"]
    text = CliRunner().invoke(main, command).output
    found = json.loads(CliRunner().invoke(main, [*command, "--format", "json"]).output)
    assert (found["states"], found["pairs"]) == (7**7, 14**7)
    assert sum(step["work"] for step in found["plan"]) < found["work"] < found["stored_work"] / 3
    assert found["plan"][0]["steps"].startswith("decide replace1")
    assert f"{found['work']:,} a sweep" in text
    assert not any(parse(recipe).needs_rows for recipe in found["recipes"])
