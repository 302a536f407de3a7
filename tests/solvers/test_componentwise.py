"""With no tolerance given, every state is right, however the values differ in size."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

from mdpbench import MDP, InputError, load, solve
from mdpbench.solvers.equations.certificate import Certifier, empty_residuals
from tests.oracle import Exact, chosen_pairs, optimal_values
from tests.samples import random_model
from tests.solvers.formulas import started
from tests.solvers.test_guarantee import assert_holds

METHODS = ["auto", "PI", "SSA+MQB", "GS1+GSB", "LP"]


def assert_settled(solution):
    assert solution.status == "converged"
    assert (solution.upper - solution.lower <= 1e-6 * np.abs(solution.value)).all()


def with_a_trap(model, penalty):
    """Every state gets one more action, into a new state that costs `penalty` for ever."""
    n = model.n_states
    states = np.repeat(np.arange(n), np.diff(model.starts))
    matrix = scipy.sparse.block_diag([model.transitions, [[1.0]]])
    return MDP.from_shared_rows(
        [*states, *range(n + 1)],
        [*model.rewards, *[1.0] * n, penalty],
        [*model.rows, *[model.n_rows] * (n + 1)],
        matrix,
        model.discount,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", [-1e10, -1e30])
@pytest.mark.parametrize("n_states", [10, 400])
def test_a_state_that_is_never_reached_does_not_widen_the_others(method, penalty, n_states):
    model = random_model(n_states=n_states, discount=0.95)
    solution = solve(with_a_trap(model, penalty), method)
    assert_settled(solution)
    assert solution.value[:-1] == pytest.approx(optimal_values(model), rel=1e-6)
    assert solution.policy[:-1].tolist() == solve(model, rtol=1e-12).policy.tolist()


def test_growth_on_a_grid_that_starts_near_zero():
    capital = np.linspace(1e-6, 2, 200)
    eaten = capital[:, None] ** 0.65 - capital
    now, kept = np.nonzero(eaten > 0)
    model = MDP.from_shared_rows(now, -1 / eaten[now, kept], kept, np.eye(200), 0.95, kept)
    solution = solve(model)
    assert_settled(solution)
    assert solution.value[100] == pytest.approx(-116.027660, abs=1e-4)
    q = model.rewards + 0.95 * (model.transitions @ optimal_values(model))[model.rows]
    best = np.maximum.reduceat(q, model.starts[:-1])
    assert q[chosen_pairs(model, solution.policy.tolist())] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_state_that_can_earn_nothing_is_worth_exactly_zero(method):
    # The last two may pay to move, or stay for nothing.
    rows = [[0.5, 0.3, 0.2], [0, 0.5, 0.5], [0, 0.5, 0.5], [1, 0, 0]]
    solution = solve(MDP.from_pairs([0, 1, 2, 2], [1, 0, 0, -9], rows, 0.95), method)
    assert_settled(solution)
    assert np.array_equal([solution.lower[1:], solution.upper[1:]], np.zeros((2, 2)))


@pytest.mark.parametrize("method", METHODS)
def test_a_value_that_cancels_to_zero_is_no_stall_and_is_said_to_be_unsettled(method):
    rows = [[0, 1, 0, 0], [0, 0, 0.3, 0.7], [0, 0, 1, 0], [0, 0, 0, 1]]
    model = MDP.from_pairs(range(4), [0, 0, 0.7, -0.3], rows, 0.9)
    solution = solve(model, method)
    assert solution.status == "converged"
    assert np.abs([solution.lower[:2], solution.upper[:2]]).max() < 1e-11
    assert "2 of 4 states unsettled: gains and losses cancel" in solution.notes[-1]
    assert_holds(model, solution)


@pytest.mark.parametrize("discount", [0.5, 0.9])
def test_values_that_fade_down_to_underflow(discount):
    n = 1500
    onward = scipy.sparse.eye_array(n, format="csr")[np.maximum(np.arange(n) - 1, 0)]
    solution = solve(MDP.from_pairs(range(n), np.arange(n) == 0, onward, discount))
    exact = discount ** np.arange(n) / (1 - discount)
    assert solution.status == "converged"
    assert solution.value == pytest.approx(exact, rel=1e-6, abs=1e-279)


@pytest.mark.parametrize("criterion", ["discounted", "total"])
def test_ties_along_a_long_chain_of_values_that_underflow(criterion):
    """As for an option far out of the money: to stop earns 0, and to wait all but 0."""
    n = 400
    onward = np.maximum(np.arange(n) - 1, 0)
    rows = np.zeros((n, 2, n))
    rows[np.arange(n), 1, onward], rows[:, :, 0] = 0.01, [1.0, 0.99]
    rows[:2, 1, 0] = 1.0
    rewards = np.zeros((n, 2))
    rewards[1] = 1.0
    solution = solve(MDP.from_product(rewards, rows, 0.9), criterion=criterion)
    exact = (0.009 if criterion == "discounted" else 0.01) ** np.arange(n - 1)
    assert solution.status == "converged"
    assert solution.value[1:] == pytest.approx(exact, rel=1e-6, abs=1e-279)


def test_an_explicit_tolerance_is_of_the_largest_value_and_says_what_that_leaves_open():
    model = with_a_trap(random_model(), -1e10)
    loose = solve(model, rtol=1e-6)
    assert loose.status == "converged"
    assert "12 of 13 states unsettled; leave out rtol" in loose.notes[-1]
    assert_settled(solve(model, rtol=1e-6, relative_to="state"))
    with pytest.raises(InputError, match="relative_to must be"):
        solve(model, relative_to="own")


def test_relative_to_state_takes_the_papers_count():
    assert solve(load("howard"), "SSA+MQB", 1e-4, relative_to="state").iterations == 76


@pytest.mark.parametrize("seed", range(6))
def test_each_advantage_errs_but_by_no_more_than_its_own_noise(seed):
    model = random_model(seed, n_states=30, n_actions=1, successors=1 + 4 * seed, discount=0.999)
    random, out = np.random.default_rng(seed), empty_residuals(30)
    values = 10.0 ** random.integers(-15, 15, 30) if seed % 2 else 1e6 + random.normal(size=30)
    policy = np.arange(30, dtype=np.uint32)
    Certifier(started(model)).residuals(values, policy, None, out)
    v = list(map(Fraction, values))
    for exact in Exact(model, normalised=False), Exact(model, normalised=True):
        true = [exact.rewards[i] + exact.beta * np.dot(exact.rows[i], v) - v[i] for i in range(30)]
        errors = [abs(Fraction(got) - right) for got, right in zip(out.change, true, strict=True)]
        assert any(errors)
        assert all(error <= noise for error, noise in zip(errors, out.noise, strict=True))
