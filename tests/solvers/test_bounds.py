import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mdpbench
from mdpbench.criteria.base import Question
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.steps import Bisection
from tests import samples
from tests.oracle import optimal_values
from tests.samples import random_model
from tests.solvers.formulas import SWEEPS, apply, feedback, policies, row_sums, started, take

CLOSE = {"rtol": 1e-10, "atol": 1e-10}
# From these the change is positive, of both signs, and negative.
STARTS = {
    "low": np.full(6, -90.0),
    "mixed": 40 * np.cos(np.arange(6) * 2),
    "high": np.full(6, 90.0),
}


@pytest.fixture(params=[(0, None), (1, None), (2, 4)], ids=str)
def model(request):
    seed, n_rows = request.param
    return random_model(seed, n_states=6, n_actions=2, n_rows=n_rows)


@pytest.fixture(params=STARTS)
def run(request, model):
    return started(model, STARTS[request.param])


def assert_bounds(run, bounds, lower, upper):
    assert_allclose(bounds.vectors[:2], [lower, upper], **CLOSE)
    assert bounds.width == pytest.approx((upper - lower).max(), abs=1e-10)
    middle = np.abs(lower + upper) / 2
    assert_allclose([bounds.smallest, bounds.largest], [middle.min(), middle.max()], **CLOSE)
    assert_array_equal(bounds.vectors[2], run.policy)
    assert_contains(bounds, optimal_values(run.model))


def assert_contains(bounds, values):
    assert (bounds.vectors[0] <= values).all()
    assert (values <= bounds.vectors[1]).all()


@pytest.mark.parametrize("name", ["MQB", "RSB"])
def test_after_ssa_mqb_and_rsb_are_eqs_11_and_12(run, name):
    bounds = apply(run, f"SSA {name}")
    d = run.values - run.previous
    assert_bounds(run, bounds, run.values + 9 * d.min(), run.values + 9 * d.max())


@pytest.mark.parametrize("sweep", SWEEPS)
def test_gsb_is_eq_14_with_row_sums_between_zero_and_beta(run, sweep):
    bounds = apply(run, f"{sweep} GSB")
    d = run.values - run.previous
    assert_bounds(run, bounds, run.values + 9 * min(d.min(), 0), run.values + 9 * max(d.max(), 0))


@pytest.mark.parametrize("sweep", SWEEPS[1:])
def test_rsb_takes_the_policys_row_sums_below_and_the_extremes_of_all_policies_above(run, sweep):
    bounds = apply(run, f"{sweep} RSB")
    model, d, read = run.model, run.values - run.previous, feedback(run.model, sweep)
    own = row_sums(model, sweep, run.policy)
    every = [row_sums(model, sweep, pairs) for pairs in policies(model)]
    worst = np.max(every, axis=0) if d[read].max() >= 0 else np.min(every, axis=0)
    lower = run.values + own * (d / (1 - own))[read].min()
    upper = run.values + worst * (d / (1 - worst))[read].max()
    assert_bounds(run, bounds, lower, upper)


def test_rsb_holds_where_the_greedy_policys_row_sums_alone_would_not():
    model = mdpbench.load("howard")
    optimum = optimal_values(model)
    run = started(model, np.full(41, -1e5))
    bounds = apply(run, "GS2 RSB")
    alpha = row_sums(model, "GS2", run.policy).max()
    naive_upper = run.values + alpha / (1 - alpha) * (run.values - run.previous).max()
    assert (optimum - naive_upper).max() > 1000
    assert_contains(bounds, optimum)


def test_rsb_is_exact_after_one_sweep_against_a_chain_that_never_returns():
    model = mdpbench.MDP.from_pairs(range(4), [1, 2, 3, 4], np.eye(4)[[1, 2, 3, 3]], 0.9)
    bounds = apply(started(model, np.zeros(4)), "GS2 RSB")
    assert bounds.width < 1e-11
    assert_contains(bounds, optimal_values(model))


def test_bisection_takes_the_three_cases_of_section_2_d():
    cases = set()
    for seed in range(8):
        run = started(random_model(seed, n_states=6, n_actions=2), np.zeros(6))
        apply(run, "SSA")
        take(run, Bisection("MQB"))
        for _ in range(8):
            lower, upper = (side.copy() for side in run.bounds.vectors[:2])
            assert_allclose(run.values, (lower + upper) / 2, **CLOSE)
            apply(run, "SSA")
            new, d, before = run.values.copy(), run.values - run.previous, run.budget.bisections
            case = "a" if d.max() <= 0 else "b" if d.min() >= 0 else "c"
            expected = {
                "a": [lower, new],
                "b": [new, upper],
                "c": [new + 9 * d.min(), new + 9 * d.max()],
            }
            take(run, Bisection("MQB"))
            assert_allclose(run.bounds.vectors[:2], expected[case], **CLOSE)
            assert run.budget.bisections - before == (case != "c")
            cases.add(case)
    assert cases == {"a", "b", "c"}


def test_on_hard_cash_only_states_that_feed_nothing_back_spoil_the_literal_sign_test():
    model = mdpbench.load("hard-cash")
    read, run = feedback(model, "GS2"), started(model, np.zeros(300))
    (literal,) = parse("BISECTION GS2+GSB").cycle[1:]
    apply(run, "SSA")
    run.bounds, spoiled = take(run, Bisection("MQB")), 0
    for _ in range(40):
        apply(run, "GS2")
        d = run.values - run.previous
        assert not d[read].min() < 0 < d[read].max()
        spoiled += d.min() < 0 < d.max()
        take(run, literal)
    assert read.sum() == 30
    assert spoiled >= 10


def test_true_row_sums_solve_hard_cash_in_the_three_sweeps_that_the_manual_says():
    goal = Question(1e-4, relative_to="state")
    assert samples.run(mdpbench.load("hard-cash"), parse("GS2+RSB"), goal).iterations == 3


@pytest.mark.parametrize("method", ["BISECTION GS2", "BISECTION GS1+GS2", "BISECTION 99*SSA"])
def test_bisection_stops_once_its_sweeps_are_exact(method):
    model = mdpbench.MDP.from_pairs(range(4), [1, 2, 3, 1], np.eye(4)[[1, 2, 3, 3]], 0.5)
    solution = mdpbench.solve(model, method)
    assert (solution.status, solution.notes) == ("converged", ())
    assert solution.bisections <= 2
