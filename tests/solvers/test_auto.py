import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from mdpbench import MDP, load, solve
from mdpbench.operators.action_elimination import StateSkipping
from mdpbench.solvers import thresholds
from mdpbench.solvers.auto import InOrder, OneWay, Outward
from mdpbench.solvers.equations.discounted import Discounted
from mdpbench.solvers.sparse_evaluation import is_worth_copying
from mdpbench.solvers.state import SolverState
from mdpbench.util import threads
from tests.oracle import optimal_values
from tests.samples import random_model, ring, rows_of, shuffled
from tests.solvers.formulas import started
from tests.solvers.test_guarantee import SEEDED, models


def corridor(n_states, uneven=1e-4):
    """Stay for a pittance, or walk on to the prize: each round of PI converts one more state."""
    states = np.arange(n_states).repeat(2)
    successors = np.minimum(states + np.tile([0, 1], n_states), n_states - 1)
    successors[::2] = np.maximum(successors[::2] - 1, 0)
    rewards = np.tile([0.001, 0.0], n_states) + uneven * np.cos(states)
    rewards[-1] = 1.0
    matrix = scipy.sparse.coo_array((np.ones(len(states)), (np.arange(len(states)), successors)))
    return MDP.from_pairs(states, rewards, matrix, 0.999)


def shuffled_protocol():
    return shuffled(load("protocol", parameters={"frames": 20, "retries": 19}))[0]


@pytest.fixture
def choices(monkeypatch):
    """The strategies, sweeps and ways of evaluating a policy that runs make use of."""
    made = set()

    def spy(owner, name, choice):
        method = getattr(owner, name)

        def spied(*arguments):
            returned = method(*arguments)
            made.add(choice(*arguments))
            return returned

        monkeypatch.setattr(owner, name, spied)

    for strategy in OneWay, InOrder, Outward:
        spy(strategy, "run", lambda self, equation: type(self))
    spy(SolverState, "relax", lambda self, order: order)
    spy(Discounted, "evaluate", lambda self, evaluator, *_: evaluator.method)
    spy(SolverState, "warn", lambda *_: "a warning")
    return made


CASES = [
    ({OneWay, "backward"}, lambda: load("hard-cash")),
    ({"VI steps"}, lambda: random_model(n_states=300, successors=10, discount=0.99)),
    ({"Gaussian elimination"}, lambda: load("queue", parameters={"states": 500})),
    ({"Krylov steps"}, lambda: random_model(0, 900, 1, successors=2, discount=0.999)),
    ({"forward", "backward"}, lambda: corridor(200)),
    ({Outward}, lambda: shuffled(corridor(200, uneven=0.0))[0]),
    ({InOrder}, shuffled_protocol),
    ({"computed"}, lambda: shuffled(corridor(200))[0]),
]


def assert_solved(model, solution):
    optimum = optimal_values(model)
    slack = 1e-11 * np.abs(optimum).max()
    assert solution.status == "converged"
    assert (solution.lower - slack <= optimum).all()
    assert (optimum <= solution.upper + slack).all()


@pytest.mark.parametrize(("expected", "make"), CASES)
def test_structure_decides(expected, make, choices):
    model = make()
    assert_solved(model, solve(model))
    assert expected <= choices
    assert "a warning" not in choices


@pytest.mark.parametrize("arrange", [lambda model: model, lambda model: shuffled(model)[0]])
def test_sweeps_spare_it_the_rounds_of_policy_iteration(arrange):
    model = arrange(corridor(600))
    assert solve(model).work < solve(model, "PI").work / 5


def test_it_leaves_gauss_seidel_when_that_slows_down(choices):
    n_states = 400
    steps = np.minimum(np.arange(n_states)[:, None] + [1, 2], n_states - 1)
    steps[-40:] = np.arange(40)[:, None] + [0, 1]  # 40 lanes, which hardly mix
    steps[:-40] = np.arange(40, n_states)[:, None]
    entries = (np.arange(n_states).repeat(2), steps.ravel())
    matrix = scipy.sparse.coo_array((np.full(2 * n_states, 0.5), entries), (n_states, n_states))
    model = MDP.from_pairs(range(n_states), np.arange(n_states) % 40, matrix, 0.999)
    solution = solve(model)
    assert_solved(model, solution)
    assert {OneWay, "backward"} < choices
    assert solution.iterations < 10


def test_a_long_cycle_is_solved_outright():
    assert solve(shuffled(ring(5_000, 0.99999))[0]).iterations == 2


def test_a_good_start_saves_work():
    model = load("three-point")
    cold = solve(model)
    assert solve(model, start=cold.value).iterations == 1 < cold.iterations


@pytest.mark.parametrize("method", ["auto", "PI"])
def test_large_models_give_one_answer_on_any_number_of_threads(method, monkeypatch):
    monkeypatch.setattr(thresholds, "CACHED_NONZEROS", 0)
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 50)
    monkeypatch.setattr("mdpbench.solvers.stopping._WORK_BETWEEN_READINGS", 50)
    model = random_model(n_states=400, n_actions=8, successors=6, discount=0.99)
    assert is_worth_copying(rows_of(model))
    one, three = (solve(model, method, threads=count) for count in (1, 3))
    assert_solved(model, one)
    assert (one.work, one.iterations, one.notes) == (three.work, three.iterations, three.notes)
    assert np.array_equal(
        [one.lower, one.upper, one.policy], [three.lower, three.upper, three.policy]
    )


def test_skipping_states_saves_work(monkeypatch):
    model = random_model(n_states=400, n_actions=8, successors=6, discount=0.99)
    plain = solve(model, rtol=1e-10)
    monkeypatch.setattr(thresholds, "CACHED_NONZEROS", 0)
    skipping = solve(model, rtol=1e-10)
    assert np.array_equal(plain.value, skipping.value)
    assert skipping.work < 0.8 * plain.work


@settings(max_examples=300, **SEEDED)
@given(models(), st.lists(st.integers(-17, 1), min_size=8, max_size=8))
def test_skipping_states_never_changes_a_sweep(model, jumps):
    plain, skipping = (started(model) for _ in range(2))
    operator = StateSkipping(skipping.sparse, skipping.values)
    for turn, jump in enumerate(jumps):
        plain.sweep()
        skipping.sweep(operator)
        assert np.array_equal([plain.values, plain.policy], [skipping.values, skipping.policy])
        if jump % 3:
            operator.policy_matrix.update(skipping.policy)
        for run in plain, skipping:  # a jump that grows ever smaller, down to rounding
            wobble = 10.0**jump * np.cos(turn + np.arange(model.n_states))
            run.values[:] = run.previous + np.abs(run.values).max() * wobble


@pytest.mark.parametrize("n_shared_actions", [1, 5])
def test_a_long_row_that_all_states_share_rules_out_gauss_seidel(n_shared_actions):
    n_states = 2_000
    states = np.arange(n_states)
    onward = scipy.sparse.coo_array(
        (np.ones(n_states), (states, np.minimum(states + 1, n_states - 1)))
    )
    matrix = scipy.sparse.vstack([onward, np.full((1, n_states), 1 / n_states)])
    rows = np.concatenate([np.tile(states, n_shared_actions), np.full(n_states, n_states)])
    rewards = np.where(rows < n_states, np.cos(rows), -0.5)
    model = MDP.from_shared_rows(
        np.tile(states, n_shared_actions + 1), rewards, rows, matrix, 0.999
    )
    solution = solve(model)
    assert solution.status == "converged"
    assert solution.work < n_states**2  # one sweep of Gauss-Seidel


@pytest.mark.parametrize("seed", range(25))
def test_ties_and_a_discount_near_one_do_not_make_it_circle(seed):
    random, n_states = np.random.default_rng(seed), 200
    pairs = np.arange(3 * n_states).repeat(2)
    successors = (pairs // 3 + random.integers(-2, 3, len(pairs))).clip(0, n_states - 1)
    weights = random.random(len(pairs)) ** 40 + 1e-300
    matrix = scipy.sparse.coo_array((weights, (pairs, successors)), (3 * n_states, n_states))
    rewards = random.integers(2, size=3 * n_states)
    model = MDP.from_pairs(pairs[::2] // 3, rewards, matrix, 0.999999, normalize=True)
    solution = solve(model, start=1e6 * random.normal(size=n_states))
    assert solution.iterations < 2_000
    assert solution.error_bound < 1e-4 * solution.value.max()


def test_a_stalled_run_says_why():
    assert "rounding" in solve(load("howard"), rtol=0).notes[-1]
