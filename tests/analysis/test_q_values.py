import pickle
from pathlib import Path

import numpy as np
import pytest

from mdpbench import MDP, load, solve
from tests.criteria.test_criteria_guarantee import draw_model
from tests.oracle import Exact, chosen_pairs
from tests.samples import random_model

INPUTS = Path(__file__).with_name("inputs")
CRITERIA = [{}, {"criterion": "average"}, {"horizon": 1}, {"horizon": 4}]


@pytest.mark.parametrize(
    ("discount", "choice", "walk", "jump"),
    [
        (0.9, {}, 2.9, 2.9575),
        (1, {}, 3, 3.25),
        (1, {"horizon": 2}, 3, 1.75),
        (1, {"horizon": 1, "final_values": [8, 4, 0]}, 6, 7),
        (1, {"horizon": 2, "final_values": [8, 4, 0]}, 3, 5.5),
        (1, {"criterion": "average"}, 3, 3.25),
    ],
)
def test_those_of_far(discount, choice, walk, jump):
    solution = solve(load(INPUTS / "episodic.csv", discount=discount), **choice)
    assert solution.q_values == pytest.approx([walk, jump, 1, 0], abs=1e-6)
    assert solution.may_be_best.tolist() == [walk < jump, jump < walk, True, True]


@pytest.mark.parametrize("choice", CRITERIA)
def test_a_tie_shows(choice):
    solution = solve(load(INPUTS / "tie.csv", discount=0.9), **choice)
    assert solution.q_values[0] == solution.q_values[1]
    assert solution.may_be_best.all()


@pytest.mark.parametrize("choice", CRITERIA)
def test_without_ties_only_the_policy_is_best(choice):
    model = random_model(n_states=30)
    solution = pickle.loads(pickle.dumps(solve(model, **choice)))
    pairs = chosen_pairs(model, solution.policy.tolist())
    assert np.flatnonzero(solution.may_be_best).tolist() == pairs
    own = solution.value if solution.bias is None else solution.bias
    assert solution.q_values[pairs] == pytest.approx(own, rel=1e-5, abs=1e-5)


def test_an_action_that_lowers_the_gain_is_infinitely_bad():
    solution = solve(load(INPUTS / "two-gains.csv", discount=1), criterion="average")
    assert solution.q_values[:2] == pytest.approx([-np.inf, -1.5])


def test_durations_count():
    rows, days = np.eye(2)[[1, 1, 0]], [2, 5, 1]
    model = MDP.from_pairs([0, 0, 1], [10, 18, -4], rows, 0.9, durations=days)
    assert solve(model).q_values == pytest.approx([10 + 0.81 * 26.03728, 33.37475, 26.03728])
    fast, slow, _ = solve(model, criterion="average").q_values
    assert slow - fast == pytest.approx(8 - 3 * 7 / 3)


def test_bounds_contain_them_and_no_optimal_action_is_ruled_out():
    for random in map(np.random.default_rng, range(150)):
        model, _ = draw_model(random, [0.0, 0.5, 0.99] if random.random() < 0.3 else 0.9)
        solution = solve(model, "SSA+MQB", rtol=random.choice([0.3, 1e-9]))
        exact = Exact(model, True, model.discount)
        best = exact.optimum(chosen_pairs(model, solution.policy.tolist()))
        q = exact.signed(exact.backed_up(exact.signed(best)))
        lower, upper = (bound.tolist() for bound in solution._q_values.bounds)
        for state, pairs in enumerate(exact.options()):
            for pair in pairs:
                assert lower[pair] <= q[pair] <= upper[pair]
                assert solution.may_be_best[pair] or q[pair] != best[state]
