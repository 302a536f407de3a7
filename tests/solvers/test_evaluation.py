import numpy as np
import pytest

from mdpbench import load
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.sparse_evaluation import PolicySystem, PreconditionedKrylov, SparseEvaluator
from tests.oracle import dense
from tests.samples import random_model, ring, shuffled
from tests.solvers.formulas import apply, started

MODELS = {
    "mixing": lambda: random_model(n_states=60, successors=12),
    "shared": lambda: random_model(n_states=60, n_rows=9, successors=12),
    "reducible": lambda: random_model(n_states=60, successors=1, discount=0.999),
    "cycle": lambda: shuffled(ring(60, 0.999))[0],
    "band": lambda: shuffled(load("queue", parameters={"states": 60}))[0],
    "periodic": lambda: load("hard-cash", parameters={"levels": 6}),
}


def swept(run):
    """Sweep once, and return the value of the policy chosen."""
    apply(run, "SSA")
    _, rewards, rows = dense(run.model)
    matrix = np.eye(len(run.values)) - run.discount * rows[run.policy]
    return np.linalg.solve(matrix, rewards[run.policy])


def last_step(run):
    return run.policy, run.values - run.previous, run.discount


def horizon(run):
    return run.discount / (1 - run.discount)


def assert_close(values, expected):
    assert np.abs(values - expected).max() <= 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "solver", ["elimination", "SuperLU", "Krylov", "the cheapest", "without rows"]
)
def test_each_solver_finds_the_value_of_policy_after_policy(name, solver):
    run = started(MODELS[name](), None)
    system, evaluator = PolicySystem(run.rows, run.budget), SparseEvaluator(run)
    evaluator = Evaluator(run) if solver == "without rows" else evaluator
    for _ in range(5):
        expected = swept(run)
        tolerance = 1e-13 * np.abs(expected).max()
        if solver in ("the cheapest", "without rows"):
            if not evaluator.try_steps(tolerance, horizon(run), provisional=False):
                policy, change, discount = last_step(run)
                evaluator.correct(policy, change, run.values, discount, tolerance)
        elif solver == "elimination":
            system.build(*last_step(run))
            assert system.eliminate(10**6, run.values) is not None
        elif solver == "SuperLU":
            system.build(*last_step(run))
            assert system.factor(run.values)
        else:
            system.build(*last_step(run))
            krylov = PreconditionedKrylov(system, run.budget, tolerance)
            list(krylov.steps())
            krylov.correct(run.values)
        assert_close(run.values, expected)


@pytest.mark.parametrize(("name", "quick"), [("mixing", True), ("shared", True), ("cycle", False)])
def test_vi_steps_converge_or_say_that_they_are_slow(name, quick):
    run = started(MODELS[name](), None)
    expected = swept(run)
    assert SparseEvaluator(run).try_steps(1e-12, horizon(run), provisional=False) == quick
    if not quick:
        system = PolicySystem(run.rows, run.budget)
        system.build(*last_step(run))
        system.eliminate(10**6, run.values)
    assert_close(run.values, expected)


def test_elimination_over_its_budget_leaves_the_values_alone():
    run = started(MODELS["mixing"](), None)
    swept(run)
    before, system = run.values.copy(), PolicySystem(run.rows, run.budget)
    system.build(*last_step(run))
    assert system.eliminate(100, run.values) is None
    assert np.array_equal(run.values, before)


def test_shared_rows_are_one_unknown_each():
    run = started(load("hastings"), None)
    swept(run)
    system = PolicySystem(run.rows, run.budget)
    system.build(*last_step(run))
    assert system.size == len(set(run.model.rows[run.policy])) <= 100
