"""Inputs that other MDP solvers have got wrong, and two answers from textbooks."""

import copy
import json
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from click.testing import CliRunner

from mdpbench import MDP, load, solve
from mdpbench.cli import main
from mdpbench.criteria.base import Question
from mdpbench.solvers.equations.horizon import BackwardInduction
from mdpbench.solvers.recipes import parse
from tests import samples
from tests.formats.models import pairs, refused, write
from tests.oracle import Exact, chosen_pairs, optimal_values
from tests.samples import random_model, ring

P = np.array([[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]])
R = np.array([[5.0, 10.0], [-1.0, 2.0]])
METHODS = ["auto", "SSA+MQB", "GS1+GSB", "5*(GS2+RSE) SSA+MQB", "BISECTION GS1+GS2", "PI", "LP"]

every_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def table(tmp_path):
    def load_lines(lines, discount=0.9):
        content = "state,action,next_state,probability,reward\n" + lines
        return load(write(tmp_path, "m.csv", content), discount=discount)

    return load_lines


def contains_the_optimum(model, solution):
    optimum = Exact(model, normalised=True).optimum(chosen_pairs(model, solution.policy))
    bounds = zip(solution.lower, optimum, solution.upper, strict=True)
    return all(Fraction(lower) <= value <= Fraction(upper) for lower, value, upper in bounds)


@every_method
def test_the_value_is_the_optimum_and_not_the_last_iterate(method):
    solution = solve(MDP.from_arrays(P, R, 0.99), method, rtol=1e-9)
    assert solution.value == pytest.approx([392.299107, 386.160714], abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "SSA+MQB", "PI"])
@pytest.mark.parametrize(
    ("transitions", "rewards", "value"),
    [(P, [0, 0], 0), (P, [3, 3], 30), ([[[1]], [[1]]], [[1, 2]], 20)],
    ids=["rewards all zero", "rewards all equal", "one state"],
)
def test_a_trivial_model_converges_at_once(transitions, rewards, value, method):
    solution = solve(MDP.from_arrays(transitions, rewards, 0.9), method)
    assert (solution.status, solution.iterations) == ("converged", 1)
    assert solution.value == pytest.approx(value)


@every_method
def test_a_discount_of_zero_gives_the_best_immediate_reward(method):
    solution = solve(MDP.from_arrays(P, R, 0), method)
    assert (solution.status, solution.policy.tolist()) == ("converged", [1, 1])
    assert solution.value == pytest.approx([10, 2])


@pytest.mark.parametrize("discount", [1.5, -0.1, 95, np.nan])
def test_a_discount_out_of_range_is_refused(table, discount):
    with refused("0 <= discount <= 1"):
        MDP.from_arrays(P, R, discount)
    with refused("0 <= discount <= 1"):
        table("0,0,0,1,0", discount)


@pytest.mark.parametrize("method", ["auto", "SSA+MQB", "PI"])
@pytest.mark.parametrize(("rtol", "status"), [(1e-6, "converged"), (1e-15, "stalled")])
def test_a_discount_near_one_gives_correct_bounds(method, rtol, status):
    model = MDP.from_arrays(P, R, 0.999999)
    solution = solve(model, method, rtol=rtol)
    assert solution.status == status
    assert solution.error_bound <= max(rtol, 1e-7) * solution.value.max()
    assert contains_the_optimum(model, solution)


@pytest.mark.parametrize("method", ["auto", "PI"])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("grid", {"side": 8}),
        ("three-point", {"levels": 5, "demand_1": [1, 2, 1], "demand_2": [1, 2, 1]}),
    ],
    ids=["a symmetric grid", "two identical warehouses"],
)
def test_tied_actions_end_with_the_same_policy_every_time(name, parameters, method):
    models = [load(name, parameters=parameters) for _ in range(2)]
    first, second = (solve(model, method, rtol=1e-9) for model in models)
    assert (first.status, first.iterations < 50) == ("converged", True)
    assert first.policy.tolist() == second.policy.tolist()
    assert first.value == pytest.approx(optimal_values(models[0]), abs=1e-8 * first.value.max())


@pytest.mark.parametrize("form", ["arrays", "product"])
def test_unavailable_actions_are_left_out(form):
    transitions, rewards = P.copy(), R.copy()
    transitions[0, 0], transitions[1, 1], rewards[1, 1] = 0, np.nan, -np.inf
    if form == "arrays":
        model = MDP.from_arrays(transitions, rewards, 0.9)
    else:
        model = MDP.from_product(rewards, transitions.swapaxes(0, 1), 0.9)
    assert pairs(model) == {(0, 1): (10, {1: 1}), (1, 0): (-1, {0: 0.8, 1: 0.2})}


def test_a_state_with_no_action_is_refused(table):
    with refused("state 1 has no available action", "to make it terminal"):
        MDP.from_arrays(P, [[0, 0], [-np.inf, -np.inf]], 0.9)
    with refused("'done' has no available action", "to make it terminal"):
        table("busy,finish,done,1,5")


def test_a_successor_given_twice_is_added_up(table):
    assert pairs(table("0,0,0,0.75,4\n0,0,0,0.25,8")) == {(0, 0): (5, {0: 1})}
    twice = scipy.sparse.coo_array(([0.75, 0.25], ([0, 0], [0, 0])))
    assert pairs(MDP.from_pairs([0], [5], twice, 0.9)) == {(0, 0): (5, {0: 1})}


def test_a_pair_given_twice_is_refused():
    with refused("state 1, action 'stay'", "given twice"):
        MDP.from_pairs([1, 0, 1], [0, 0, 0], np.eye(2)[[1, 0, 1]], 0.9, ["stay"] * 3)


@pytest.mark.parametrize("row", [["0.06", "0.94"], ["0.333333"] * 3, ["0.5", "0.500000001"]])
def test_rows_off_by_rounding_are_accepted(table, row):
    ((reward, moves),) = pairs(table("".join(f"0,0,0,{p},0.1\n" for p in row))).values()
    assert reward == 0.1
    assert moves[0] == pytest.approx(1, abs=1e-15)


def test_float32_rows_are_accepted():
    sums = MDP.from_arrays(P.astype(np.float32), R, 0.9).transitions.sum(axis=1)
    assert sums == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("move", "line", "cause"),
    [
        ("0,1.5", 3, "sum to 2"),
        ("0,0.4", 3, "sum to 0.9"),
        ("0,-0.5", 4, "is -0.5"),
        ("0,NaN", 4, "'NaN' is not a number"),
        ("7,0.5", 4, "next state 7"),
    ],
)
def test_a_bad_row_is_refused_with_file_line_state_and_action(table, move, line, cause):
    with refused(f"m.csv, line {line}: state 1, action 'go'", cause):
        table(f"0,go,0,1,0\n1,go,1,0.5,0\n1,go,{move},0")


def test_sparse_input_is_never_made_dense():
    n = 100_000
    stay = scipy.sparse.eye_array(n, format="csr")
    move = (stay + stay[np.roll(np.arange(n), -1)]) / 2
    MDP.from_arrays(P, R, 0.9)  # the compiler's memory is not the model's
    tracemalloc.start()
    try:
        model = MDP.from_arrays([stay, move], [3 * stay, 4 * stay], 0.9)
        assert tracemalloc.get_traced_memory()[1] < 1000 * n
    finally:
        tracemalloc.stop()
    assert np.array_equal(model.rewards, np.tile([3, 2], n))


@pytest.mark.parametrize("method", ["auto", "SSA+MQB"])
@pytest.mark.parametrize("minimize", [False, True])
def test_a_warm_start_is_used_and_left_unchanged(method, minimize):
    model = MDP.from_arrays(P, R, 0.99, minimize)
    start = optimal_values(model)
    assert solve(model, method, start=start).iterations == 1 < solve(model, method).iterations
    assert start.tolist() == optimal_values(model).tolist()


def test_a_terminal_reward_counts_once_and_nothing_after_it():
    outcomes = {
        0: {0: [(0.25, 0, 0, False), (0.25, 0, 0, False), (0.5, 1, 6, True)]},
        1: {0: [(1.0, 1, 100, False)]},
    }
    before = copy.deepcopy(outcomes)
    solution = solve(MDP.from_gymnasium(outcomes, 0.5), rtol=1e-12)
    assert solution.states == (0, 1, "terminated")
    assert solution.value == pytest.approx([4, 200, 0], abs=1e-9)
    assert outcomes == before


@pytest.mark.parametrize("method", ["auto", "SSA+MQB", "GS1+GSB", "BISECTION GS1+GS2", "PI"])
def test_a_budget_that_runs_out_is_not_convergence_and_the_bounds_hold(method):
    model = random_model(discount=0.999)
    solution = samples.run(model, parse(method), Question(rtol=1e-9, work_limit=1))
    assert solution.status == "EMP"
    assert np.isfinite(solution.error_bound)
    assert contains_the_optimum(model, solution)


def test_so_it_is_with_cpu_time():
    model = ring(5, 0.9999999)  # SSA+MQB would take over 100 million sweeps
    solution = solve(model, "SSA+MQB", cpu_limit=0.01)
    assert solution.status == "EMP"
    assert contains_the_optimum(model, solution)


def test_bertsekas_bounds_step_by_step():
    """Dynamic Programming and Optimal Control: MacQueen's bounds on the first of two states."""
    moves = [[0.75, 0.25], [0.25, 0.75]] * 2
    model = MDP.from_pairs([0, 0, 1, 1], [2, 0.5, 1, 3], moves, 0.9, minimize=True)
    published = [(5.000, 9.500), (6.350, 8.375), (6.856, 7.767), (7.129, 7.540), (7.232, 7.417)]
    for step, (lower, upper) in enumerate(published, start=1):
        solution = solve(model, "SSA+MQB", rtol=0, atol=1.01 * (upper - lower))
        assert solution.iterations == step
        assert (solution.lower[0], solution.upper[0]) == pytest.approx((lower, upper), abs=1e-3)
    assert solve(model).value[0] == pytest.approx(7.328, abs=5e-4)


@every_method
def test_putermans_two_states(method):
    """Markov Decision Processes: the example that runs through the book, at β = 0.95."""
    model = MDP.from_pairs([0, 0, 1], [5, 10, -1], [[0.5, 0.5], [0, 1], [0, 1]], 0.95)
    solution = solve(model, method, rtol=1e-9)
    assert solution.value == pytest.approx([-8.571429, -20], abs=1e-6)
    assert solution.policy.tolist() == [0, 0]


@pytest.mark.parametrize("format_name", ["text", "csv", "json"])
@pytest.mark.parametrize(("interrupted", "exit_code"), [(False, 1), (True, 130)])
def test_a_horizon_that_is_cut_off_costs_only_the_periods_that_ran(
    tmp_path, monkeypatch, format_name, interrupted, exit_code
):
    """One byte for each period would be 100 MB, so memory tells what a clock would."""
    bound = BackwardInduction.bound

    def bound_until_ctrl_c(self, name):
        if len(self.history) == 50:
            raise KeyboardInterrupt
        return bound(self, name)

    if interrupted:
        monkeypatch.setattr(BackwardInduction, "bound", bound_until_ctrl_c)
    lines = "new,run,old,1,2\nold,run,old,1,1\nold,fix,new,1,0.5"
    path = write(tmp_path, "m.csv", f"state,action,next_state,probability,reward\n{lines}")
    limit = [] if interrupted else ["--cpu-limit", "0.01"]
    options = ["--horizon", "100000000", "--format", format_name, *limit]
    CliRunner().invoke(main, ["solve", str(path), "--horizon", "3"])  # which compiles
    tracemalloc.start()
    try:
        result = CliRunner().invoke(main, ["solve", str(path), *options])
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert result.exit_code == exit_code, result.stderr
    assert "old" in result.stdout
    if format_name == "json":
        fields = json.loads(result.stdout)
        assert (fields["status"], fields["policies"]) == ("EMP", None)
        assert fields["lower"][0] <= 1.25e8 <= fields["upper"][0]
