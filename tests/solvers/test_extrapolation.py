import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdpbench
from mdpbench.criteria.base import Question
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.steps import Safeguard
from tests import samples
from tests.oracle import optimal_values
from tests.samples import random_model, ring
from tests.solvers.formulas import SWEEPS, apply, feedback, row_sums, started

CLOSE = {"rtol": 1e-11, "atol": 1e-11}


@pytest.fixture(params=range(3))
def run(request):
    return started(random_model(request.param, n_states=8), np.cos(np.arange(8)))


@pytest.mark.parametrize("name", ["DSE", "RSE"])
@pytest.mark.parametrize("sweep", [*SWEEPS, "GS1 VI"])
def test_dse_and_rse_move_along_the_row_sums(run, sweep, name):
    apply(run, sweep)
    kind = "SSA" if sweep.endswith("VI") else sweep
    sums, read = row_sums(run.model, kind, run.policy), feedback(run.model, kind)
    d, response = (run.values - run.previous)[read], 1 - sums[read]
    fitted = np.linalg.lstsq(response[:, None], d)[0][0]
    expected = run.values + (fitted if name == "RSE" else d.sum() / response.sum()) * sums
    iterations = run.budget.iterations
    apply(run, name)
    assert_allclose(run.values, expected, **CLOSE)
    assert run.budget.iterations == iterations


@pytest.mark.parametrize("steps", ["SSA MQB", "GS1 GSB", "GS2 RSB"])
def test_mid_moves_to_the_middle_of_the_bounds(run, steps):
    lower, upper, _ = apply(run, steps).vectors
    apply(run, "MID")
    assert_allclose(run.values, (lower + upper) / 2, **CLOSE)


def test_with_equal_row_sums_mid_leaves_the_width_as_it_was():
    """The paper's remark after eq. (15)."""
    plain, moved = [], []
    samples.run(random_model(), parse("SSA+MQB"), Question(), trace=plain)
    samples.run(random_model(), parse("SSA+MQB+MID"), Question(), trace=moved)
    assert_allclose([p.error_bound for p in moved], [p.error_bound for p in plain], rtol=1e-5)


@pytest.mark.parametrize("name", ["DSE", "RSE"])
def test_one_jump_solves_a_ring(name):
    model = ring(20, 0.999)
    run = started(model, np.zeros(20))
    apply(run, f"GS2 {name}")
    assert_allclose(run.values, optimal_values(model), **CLOSE)


def test_the_safeguard_takes_a_bad_jump_back_and_rests_twice_as_long_each_time(run):
    guard = Safeguard(run)
    assert guard.allows(1.0)
    for rest in 1, 2, 4:
        before = run.values.copy()
        run.values += 100.0
        assert not guard.allows(1e3)
        assert_array_equal(run.values, before)
        assert [guard.allows(1.0) for _ in range(rest + 1)] == [False] * rest + [True]


def test_without_the_safeguard_extrapolation_fails_where_with_it_it_converges(monkeypatch):
    models = [random_model(seed, successors=1, discount=0.99) for seed in range(20)]
    methods = ["GS1+RSB+DSE", "GS1+RSB+RSE", "GS1+GSB+MID"]

    def failures():
        solutions = [mdpbench.solve(model, method) for model in models for method in methods]
        return sum(bool(s.notes) or s.status != "converged" for s in solutions)

    assert failures() == 0
    monkeypatch.setattr(Safeguard, "allows", lambda *_: True)
    assert failures() > 0
