import numpy as np
import pytest
import scipy.sparse

from mdpbench import MDP, InputError, evaluate, load, solve
from mdpbench.analysis import long_run as limit
from tests.criteria.test_criteria_guarantee import draw_model
from tests.oracle import Undiscounted, chosen_pairs


def chain(matrix):
    n = matrix.shape[0]
    return solve(MDP.from_pairs(np.arange(n), np.zeros(n), matrix, 0.5))


def walk(up, down):
    """A chain of births and deaths, and its stationary distribution."""
    stay = 1 - np.append(up, 0) - np.append(0, down)
    logs = np.append(0, np.log(up / down).cumsum())
    shares = np.exp(logs - logs.max())
    return scipy.sparse.diags_array([down, stay, up], offsets=[-1, 0, 1]), shares / shares.sum()


def test_the_shares_give_the_exact_gain_on_periodic_multichain_and_timed_models():
    for random in map(np.random.default_rng, range(120)):
        timed = random.random() < 0.3
        model, durations = draw_model(random, 0.9, ending=random.random() < 0.3, timed=timed)
        pairs = random.integers(model.starts[:-1], model.starts[1:]).tolist()
        solution, start = evaluate(model, model.actions[pairs]), random.integers(model.n_states)
        times = durations if timed else np.ones(model.n_pairs)
        gain = Undiscounted(model, durations=times).gains(pairs)[start]
        earned = solution.long_run(start) * (model.rewards / times)[pairs]
        assert earned.sum() == pytest.approx(float(gain), abs=1e-12 * np.abs(earned).sum())


def test_the_matrix_is_the_policys():
    model = load("howard")
    solution = solve(model)
    rows = model.transitions.toarray()[model.rows[chosen_pairs(model, solution.policy.tolist())]]
    assert scipy.sparse.issparse(solution.transitions)
    assert np.array_equal(solution.transitions.toarray(), rows)


def test_a_start_is_a_state_or_a_distribution():
    solution = chain(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]]))
    assert solution.long_run(0).tolist() == [0.5, 0.5, 0]
    for start in {0: 0.5, 2: 0.5}, [0.5, 0, 0.5]:
        assert solution.long_run(start).tolist() == [0.25, 0.25, 0.5]
    for start, message in [(7, "no such state"), ([1, 0], "shape"), ({0: 0.5}, "sum to 1")]:
        with pytest.raises(InputError, match=message):
            solution.long_run(start)


@pytest.mark.parametrize("shape", ["drift", "two wells"])
def test_long_chains_whose_shares_span_hundreds_of_orders(shape):
    up = np.full(50_000, 0.45) if shape == "drift" else np.repeat([0.1, 0.45], 200)
    matrix, shares = walk(up, np.full(len(up), 0.1) if shape == "drift" else up[::-1])
    assert chain(matrix).long_run(0) == pytest.approx(shares, rel=1e-7, abs=1e-200)


@pytest.mark.parametrize("krylov_above", [0, 10**9])
def test_the_linear_solvers_agree_with_the_reduction(monkeypatch, krylov_above):
    random, n = np.random.default_rng(1), 150
    matrix = random.random((n, n)) * (random.random((n, n)) < 0.3)
    matrix[50:100, :50] = matrix[50:100, 100:] = matrix[100:, :100] = 0  # two closed classes
    matrix[100:125, 100:125] = matrix[125:, 125:] = 0  # of which one has the period 2
    solution = chain(matrix / matrix.sum(axis=1, keepdims=True))
    reduced = solution.long_run(0)
    monkeypatch.setattr(limit, "_SMALL", 0)
    monkeypatch.setattr(limit, "_LEAST_SHARE", 1.0)
    monkeypatch.setattr(limit, "_KRYLOV_ABOVE", krylov_above)
    assert solution.long_run(0) == pytest.approx(reduced, abs=1e-10)
    assert 0.1 < reduced[100:].sum() < 0.9


def test_a_large_chain_that_would_fill_in():
    random, n = np.random.default_rng(2), 20_000
    moves = sum(scipy.sparse.eye_array(n, format="csr")[random.permutation(n)] for _ in range(5))
    assert chain(moves / 5).long_run(0) == pytest.approx(np.full(n, 1 / n), rel=1e-6)
