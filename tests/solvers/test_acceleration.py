import numpy as np
import pytest
import scipy.sparse

from mdpbench import MDP, load, solve
from mdpbench.solvers.evaluation import AndersonMixer
from mdpbench.solvers.steps import Anchor, Nesterov
from tests.samples import random_model, ring
from tests.solvers.formulas import started
from tests.solvers.test_auto import assert_solved


def walk(n_states, discount):
    """Reversible, so its eigenvalues are real: the case that Nesterov's momentum is proved for."""
    steps = (np.arange(n_states)[:, None] + [-1, 1]).clip(0, n_states - 1).ravel()
    entries = (np.full(2 * n_states, 0.5), (np.arange(n_states).repeat(2), steps))
    rewards = np.cos(np.arange(n_states) / 30)
    return MDP.from_pairs(range(n_states), rewards, scipy.sparse.coo_array(entries), discount)


def turns(model, step, count):
    state = started(model)
    act = step.start(state.equation)
    for _ in range(count):
        state.sweep()
        act()
        yield state.values.copy()


def test_anchoring_follows_its_formula():
    model, v = walk(20, 0.9), np.zeros(20)
    for k, values in enumerate(turns(model, Anchor(), 8), 1):
        v = (1 - 1 / sum(0.9 ** (-2 * i) for i in range(k + 1))) * (
            model.rewards + 0.9 * model.transitions[model.rows] @ v
        )
        assert np.allclose(values, v, rtol=1e-13)


def test_momentum_follows_its_formula():
    model, beta = walk(20, 0.9), 0.9
    alpha, gamma = 1 / (1 + beta), (1 - np.sqrt(1 - beta**2)) / beta
    h, last = np.zeros(20), None
    for values in turns(model, Nesterov(), 8):
        swept = model.rewards + beta * model.transitions[model.rows] @ h
        v = h + alpha * (swept - h)
        h, last = swept if last is None else v + gamma * (v - last), v
        assert np.allclose(values, h, rtol=1e-13)


def test_mixing_solves_a_linear_problem_in_as_many_steps_as_it_has_unknowns():
    random = np.random.default_rng(0)
    matrix, constants = 0.99 * random.dirichlet(np.ones(4), 4), random.random(4)
    mixer, x = AndersonMixer(4), np.zeros(4)
    for _ in range(6):
        change, x = constants + matrix @ x - x, constants + matrix @ x
        mixer.mix(change, x)
    assert np.allclose(x, np.linalg.solve(np.eye(4) - matrix, constants), rtol=1e-5)


@pytest.mark.parametrize(
    ("step", "model"), [("ANDERSON", load("hard-cash")), ("NESTEROV", walk(300, 0.999))]
)
def test_it_pays_where_few_modes_are_slow_or_all_are_real(step, model):
    solution = solve(model, f"SSA+MQB {step}", rtol=1e-6)
    assert_solved(model, solution)
    assert solution.iterations < solve(model, "SSA+MQB", rtol=1e-6).iterations / 4


@pytest.mark.parametrize("step", ["ANDERSON", "NESTEROV", "ANCHOR"])
def test_it_still_converges_where_it_does_not_pay(step):
    model = ring(50, 0.99)  # momentum alone diverges here
    solution = solve(model, f"SSA+MQB {step}", rtol=1e-6)
    assert_solved(model, solution)
    assert "took over" not in " ".join(solution.notes)
    assert solution.iterations < 3 * solve(model, "SSA+MQB", rtol=1e-6).iterations


@pytest.mark.parametrize("model", [load("howard"), random_model(discount=0.99)])
def test_rank_one_iteration_takes_as_many_sweeps_as_macqueens_bounds(model):
    """It adds a constant to each sweep (Kolarijani et al.), which the bounds do not see."""
    states = np.arange(model.n_states).repeat(np.diff(model.starts))
    matrix, beta = model.transitions[model.rows].toarray(), model.discount
    rewards = -model.rewards if model.minimize else model.rewards
    v, weights = np.zeros(model.n_states), np.full(model.n_states, 1 / model.n_states)
    sweeps, span = 0, np.inf
    while beta / (1 - beta) * span > 1e-4:
        q = rewards + beta * matrix @ v
        best = np.lexsort((-q, states))[model.starts[:-1]]
        weights, change = weights @ matrix[best], q[best] - v
        v, sweeps, span = q[best] + beta / (1 - beta) * weights @ change, sweeps + 1, np.ptp(change)
    assert sweeps == solve(model, "SSA+MQB", rtol=0, atol=1e-4).iterations
