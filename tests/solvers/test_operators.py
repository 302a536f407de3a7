"""The solver knows a model only by its Bellman operator, so one with no matrix will do."""

import numpy as np
import pytest

from mdpbench import MDP, InputError
from mdpbench.operators.base import UNIT, BellmanOperator, PolicyOperator
from mdpbench.solvers.equations.discounted import Discounted
from mdpbench.solvers.loop import Solver, Stop
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import Budget, StoppingRule
from tests.oracle import optimal_values

N, DISCOUNT = 60, 0.99
STATES = np.arange(N)
REWARDS = np.array([np.cos(STATES), np.cos(STATES) - 0.3])


def expected(v):
    """On a ring, action 0 drifts forward half the time, and action 1 steps back."""
    return np.array([0.5 * (v + np.roll(v, -1, axis=0)), np.roll(v, 1, axis=0)])


class Ring(BellmanOperator):
    n_states, discount, work, relative_error = N, DISCOUNT, 5 * N, 8 * UNIT

    def apply(self, v, out, policy):
        q_values = REWARDS + DISCOUNT * expected(v)
        out[:], policy[:] = q_values.max(axis=0), q_values.argmax(axis=0)
        return self.work

    def fix(self, policy):
        return RingPolicy(policy)


class RingPolicy(PolicyOperator):
    def __init__(self, policy):
        self.chosen = policy, STATES

    def apply(self, v, out):
        out[:] = (REWARDS + DISCOUNT * expected(v))[self.chosen]
        return 3 * N

    def matvec(self, v, out):
        out[:] = expected(v)[self.chosen]
        return 2 * N


def equation():
    return Discounted(SolverState(Ring(), Budget()), StoppingRule(rtol=1e-9))


@pytest.mark.parametrize(
    "method", ["SSA+MQB", "SSA+MQB 10*VI", "PI", "auto", "SSA+MQB ANDERSON", "BISECTION SSA"]
)
def test_an_operator_with_no_matrix_is_solved(method):
    optimum = optimal_values(MDP.from_arrays(expected(np.eye(N)), REWARDS.T, DISCOUNT))
    solved = equation()
    assert Solver(solved, parse(method)).run() is Stop.CONVERGED
    lower, upper, *_ = solved.answer()
    assert (lower <= optimum).all()
    assert (optimum <= upper).all()
    assert (upper - lower).max() <= 1e-9 * np.abs(optimum).max()
    assert method not in ("PI", "auto") or solved.state.budget.iterations < 30


@pytest.mark.parametrize("method", ["GS1+GSB", "SSA+MQB+AE", "LP"])
def test_a_step_that_needs_rows_is_refused_with_the_reason(method):
    with pytest.raises(InputError, match="needs the rows of a matrix, and this model has none"):
        Solver(equation(), parse(method))
