import gc
import math
import re
import threading
import weakref
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal

import mdpbench
from benchmarks.reproduction import PAGE
from mdpbench import MDP, InputError, solve
from mdpbench.bench.config import read_configs
from mdpbench.bench.paper import table_configs
from mdpbench.criteria.base import Question
from mdpbench.report import units
from mdpbench.report.table import for_markdown
from mdpbench.solvers.recipes import parse
from tests import samples
from tests.oracle import optimal_values
from tests.samples import random_model, ring, rows_of
from tests.solvers.test_guarantee import SEEDED, models, recipes

FAMILIES = [
    "SSA+MQB",
    "SSA+MQB+AE+PE",
    "GS1+GSB",
    "GSO+RSB+MID",
    "JACOBI+RSB",
    "GS2+9*VI SSA+MQB",
    "3*(GS2+DSE) SSA+MQB",
    "RSE+GS1 SSA+MQB",
    "SOR(1.9) SSA+MQB",
    "BISECTION SSA",
    "BISECTION GS2",
    "BISECTION GS1+GSB",
    "PI",
    "LP",
    "auto",
]


@cache
def solved(problem):
    model = mdpbench.load(problem)
    return model, optimal_values(model)


def assert_contains(solution, values):
    assert (solution.lower <= values).all(), solution
    assert (values <= solution.upper).all(), solution


@pytest.mark.parametrize("problem", table_configs())
def test_with_no_cap_the_nine_rows_converge_around_the_optimum_as_reported(problem):
    (case,) = read_configs([table_configs()[problem]])
    (model, optimum), tolerance = solved(problem), case.settings.tolerance
    report = PAGE.read_text(encoding="utf-8")
    assert len(case.methods) == 9
    for method in case.methods:
        solution = samples.run(model, parse(method), Question(tolerance, relative_to="state"))
        assert (solution.status, solution.notes) == ("converged", ())
        assert (solution.upper - solution.lower <= tolerance * np.abs(solution.value)).all()
        assert_contains(solution, optimum)
        count = units.iterations(solution.iterations, solution.bisections)
        row = rf"\| {re.escape(for_markdown(method))} .*\| +{re.escape(count)} \|\n"
        assert re.search(row, report), f"{method}: {count} is not in docs/reproduction.md"


@pytest.mark.parametrize("method", FAMILIES)
@pytest.mark.parametrize("model", [random_model(1), ring(7, 0.9)], ids=["random", "ring"])
def test_an_unreachable_tolerance_ends_as_stalled_with_all_the_accuracy_there_is(model, method):
    solution = solve(model, method, rtol=0)
    assert solution.status == "stalled"
    assert solution.error_bound < 1e-11
    assert solution.iterations < 3000  # 0.9 ** 350 is the unit roundoff
    assert_contains(solution, optimal_values(model))


@settings(max_examples=150, **SEEDED)
@given(models(), recipes())
def test_every_recipe_ends_by_itself(model, recipe):
    goal = Question(rtol=0, work_limit=10**7)  # the limit only turns a hang into a failure
    solution = samples.run(model.with_discount(min(model.discount, 0.9)), parse(recipe), goal)
    assert solution.status != "EMP"


def test_a_stall_comes_as_soon_as_the_best_accuracy_does():
    model = random_model(discount=0.999999)
    stalled = solve(model, "SSA+MQB", rtol=0)
    converged = solve(model, "SSA+MQB", rtol=0, atol=2 * stalled.error_bound)
    assert (stalled.status, converged.status) == ("stalled", "converged")
    assert stalled.iterations <= converged.iterations + 10


@pytest.mark.parametrize("method", FAMILIES)
def test_a_discount_too_near_to_one_for_floats_stalls_at_once(method):
    solution = solve(random_model(discount=1 - 1e-15), method)
    assert (solution.status, solution.iterations) == ("stalled", 1)
    assert np.isfinite(solution.error_bound)


def test_the_every_state_rule_stalls_where_the_optimum_touches_zero():
    model = MDP.from_pairs([0, 1], [1, 0], [[0.5, 0.5], [0, 1]], 0.9)
    assert samples.run(model, parse("SSA+MQB"), Question(relative_to="state")).status == "stalled"
    assert samples.run(model, parse("SSA+MQB"), Question(relative_to="norm")).status == "converged"


def test_a_diverging_recipe_hands_over_to_ssa_and_says_so():
    model = ring(9, 0.95)
    solution = solve(model, "5*SOR(1.9) SSA+MQB")
    assert solution.status == "converged"
    assert "SSA+MQB took over" in solution.notes[0]
    assert_contains(solution, optimal_values(model))


@pytest.mark.parametrize("method", [*FAMILIES, "SSA+MQB 900000*VI", "900000*GS1 SSA+MQB"])
def test_a_work_limit_cuts_a_run_off_within_a_few_sweeps_and_leaves_bounds(method):
    model = random_model(n_states=150, discount=0.99)
    sweep, optimum = model.n_pairs + model.transitions.nnz, optimal_values(model)
    for limit in 0, 3 * sweep, 7 * sweep:
        solution = samples.run(model, parse(method), Question(rtol=0, work_limit=limit))
        assert solution.status == "EMP"
        assert limit < solution.work <= limit + 5 * sweep
        assert np.isfinite(solution.error_bound)
        assert_contains(solution, optimum)


@pytest.mark.parametrize("method", ["SSA+MQB", "GS1+GSB", "PI", "LP", "auto"])
def test_the_cpu_limit_stops_a_run_on_the_clock_it_reads(method, monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(
        "mdpbench.solvers.stopping.cpu_clock", lambda: float(next(ticks))
    )  # a second a reading
    model, optimum = solved("three-point")
    capped = solve(model, method, rtol=1e-9, cpu_limit=0.5)
    assert capped.status == "EMP"
    assert capped.error_bound > 1.0  # so it was cut off, not just marked afterwards
    assert_contains(capped, optimum)


@pytest.mark.parametrize("method", ["PI", "LP"])
@pytest.mark.parametrize("n_rows", [None, 10])
def test_the_classical_methods_are_exact_within_a_few_sweeps(method, n_rows):
    model = random_model(n_states=40, n_rows=n_rows, discount=0.999)
    solution = solve(model, method, rtol=1e-8)
    assert (solution.status, solution.notes) == ("converged", ())
    assert solution.iterations <= (3 if method == "LP" else 8)
    assert_contains(solution, optimal_values(model))


@pytest.mark.parametrize("method", ["SSA+MQB", "PI", "auto"])
def test_the_number_of_threads_changes_nothing(method, monkeypatch):
    model = random_model(n_states=20_000, n_actions=4, successors=8, discount=0.8)
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (started.append(self), start(self)))
    alone = solve(model, method, threads=1)
    assert not started
    for threads in 2, 3:
        shared = solve(model, method, threads=threads)
        assert (shared.iterations, shared.work) == (alone.iterations, alone.work)
        for name in "lower", "upper", "policy":
            assert_array_equal(getattr(shared, name), getattr(alone, name))
    assert started
    assert not any(thread.is_alive() for thread in started)


def test_each_part_of_the_goal_has_an_effect():
    model = random_model(discount=0.95)
    goals = [Question(1e-9, atol=1e-1), Question(1e-4), Question(1e-9)]
    counts = [samples.run(model, parse("GS1+GSB"), goal).iterations for goal in goals]
    assert counts[0] < counts[1] < counts[2]


def test_howard_takes_the_papers_76_iterations_by_the_every_state_rule_and_75_by_the_norm():
    model, plain = mdpbench.load("howard"), parse("SSA+MQB")
    counts = [
        samples.run(model, plain, Question(1e-4, 0, to)).iterations for to in ("state", "norm")
    ]
    assert counts == [76, 75]


@pytest.mark.parametrize("problem", ["howard", "hastings"], ids=["rewards", "costs"])
def test_a_good_start_saves_the_work_and_is_left_unchanged(problem):
    model, optimum = solved(problem)
    start = optimum.copy()
    assert solve(model, "SSA+MQB", start=start).iterations == 1
    assert_array_equal(start, optimum)


def test_the_trace_has_every_pair_of_bounds_and_the_tightest_is_returned():
    trace = []
    goal = Question(work_limit=300)
    solution = samples.run(ring(9, 0.95), parse("SOR(1.9) SSA+MQB"), goal, trace=trace)
    assert [point.iterations for point in trace[:3]] == [2, 4, 6]
    widths = [point.error_bound for point in trace]
    assert solution.error_bound == min(widths) < widths[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rtol": -1}, "rtol must be"),
        ({"atol": math.nan}, "atol must be"),
        ({"cpu_limit": -1}, "cpu_limit must be"),
        ({"threads": 0}, "threads must be"),
        ({"start": [0.0]}, "there are 12 states"),
        ({"start": [math.nan] * 12}, r"start\[0\] is not a finite number"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve(random_model(), **arguments)


@pytest.mark.parametrize("method", ["auto", "PI", "GS1+RSB ANDERSON"])
@pytest.mark.parametrize("watch", [None, print])
def test_a_solved_model_is_freed_without_the_garbage_collector(method, watch):
    """A loop over models of several GB would otherwise hold two or more at once."""

    def solved_model():
        model = random_model(discount=0.99)
        samples.run(model, parse(method), Question(), watch=watch)
        return weakref.ref(rows_of(model))

    solved_model()  # compiling leaves cycles of its own
    gc.disable()
    try:
        assert solved_model()() is None
    finally:
        gc.enable()
