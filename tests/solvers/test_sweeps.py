import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mdpbench import MDP
from mdpbench.solvers.steps import ValueOriented
from tests.oracle import dense, optimal_values
from tests.samples import random_model, ring, shuffled
from tests.solvers.formulas import SWEEPS, affine, apply, row_sums, started, swept, take

CLOSE = {"rtol": 1e-12, "atol": 1e-12}


@pytest.fixture(params=[(0, None), (1, None), (2, 4), (3, 3)], ids=str)
def model(request):
    seed, n_rows = request.param
    return random_model(seed, n_states=6, n_actions=2, n_rows=n_rows)


@pytest.fixture
def values():
    return np.random.default_rng(9).normal(size=6)


@pytest.mark.parametrize("sweep", [*SWEEPS, *(f"SHARED {name}" for name in SWEEPS[1:]), "AE SSA"])
def test_a_sweep_is_the_best_of_all_policies_and_its_policy_attains_it(model, values, sweep):
    run, name = started(model, values), sweep.split()[-1]
    apply(run, sweep)
    b, Q = affine(model, name, run.policy)
    assert_allclose(run.values, swept(model, name, values), **CLOSE)
    assert_allclose(run.values, b + Q @ values, **CLOSE)
    assert_array_equal(run.previous, values)
    assert run.budget.iterations == 1


@pytest.mark.parametrize("length", range(1, 12))
def test_ssa_on_rows_of_every_length_that_the_unrolled_product_tells_apart(length):
    random = np.random.default_rng(length)
    rows, values = random.dirichlet(np.ones(length), size=length), random.normal(size=length)
    run = started(MDP.from_pairs(range(length), np.ones(length), rows, 0.9), values)
    apply(run, "SSA")
    assert_allclose(run.values, 1 + 0.9 * rows @ values, **CLOSE)


@pytest.mark.parametrize("sweep", [*SWEEPS, "SOR(0.5)", "SOR(1.7)", "SSA VI"])
def test_the_optimum_is_a_fixed_point(model, sweep):
    run = started(model, optimal_values(model))
    apply(run, sweep)
    assert_allclose(run.values, optimal_values(model), **CLOSE)


@pytest.mark.parametrize("omega", [0.5, 1.3])
def test_sor_scales_each_change_before_the_next_state_reads_it(model, values, omega):
    run = started(model, values)
    apply(run, f"SOR({omega})")
    states, rewards, rows = dense(model)
    for i in range(model.n_states):
        others = rows @ values - rows[:, i] * values[i]
        best = ((rewards + 0.9 * others) / (1 - 0.9 * rows[:, i]))[states == i].max()
        values[i] += omega * (best - values[i])
    assert_allclose(run.values, values, **CLOSE)


def test_sor_at_one_is_gs1_bit_for_bit(model, values):
    over, plain = started(model, values), started(model, values)
    for _ in range(10):
        apply(over, "SOR(1)")
        apply(plain, "GS1")
        assert_array_equal(over.values, plain.values)
        assert_array_equal(over.policy, plain.policy)


@pytest.mark.parametrize("times", [1, 7])
@pytest.mark.parametrize("chooser", ["SSA", "GS2"])
def test_vi_follows_the_latest_policy(model, values, chooser, times):
    run = started(model, values)
    apply(run, chooser)
    b, Q = affine(model, "SSA", run.policy)
    iterates = [run.values.copy()]
    for _ in range(times):
        iterates.append(b + Q @ iterates[-1])
    take(run, ValueOriented(times))
    assert_allclose([run.previous, run.values], iterates[-2:], **CLOSE)
    assert run.budget.iterations == 1 + times


@pytest.mark.parametrize("sweep", SWEEPS[1:])
def test_row_sums_are_those_of_the_iteration_matrix(model, values, sweep):
    run = started(model, values)
    apply(run, sweep)
    expected = row_sums(model, sweep, run.policy)
    assert_allclose(run.last_gauss_seidel.row_sums(run.policy), expected, **CLOSE)


def test_work_is_the_pairs_visited_plus_the_multiply_adds(model, values):
    lengths = np.diff(model.transitions.indptr)
    run = started(model, values)
    apply(run, "SSA")
    assert run.budget.work == model.n_pairs + lengths.sum()
    run.budget.work = 0
    apply(run, "GS1")
    assert run.budget.work == model.n_pairs + lengths[model.rows].sum()
    run.budget.work = 0
    apply(run, "VI")
    assert run.budget.work == model.n_states + lengths[np.unique(model.rows[run.policy])].sum()


def test_the_computed_order_runs_against_a_ring_however_it_is_numbered():
    model, _ = shuffled(ring(30, 0.99))
    reached = {}
    for sweep in "GS1", "GS2", "GSO":
        run = started(model, np.zeros(30))
        apply(run, sweep)
        reached[sweep] = np.count_nonzero(run.values)
    assert reached["GSO"] == 30
    assert max(reached["GS1"], reached["GS2"]) < 10


@pytest.mark.parametrize("sweep", [*SWEEPS, "AE SSA"])
def test_the_first_of_equal_actions_is_chosen(sweep):
    run = started(MDP.from_pairs([0] * 3, [1, 2, 2], np.ones((3, 1)), 0.5), [0.0])
    apply(run, sweep)
    assert run.policy.tolist() == [1]
