import tracemalloc

import numpy as np
import pytest

from mdpbench import MDP, load, solve
from mdpbench.analysis import structure
from tests.model.shapes import islands, line, shuffled, walk
from tests.samples import inner


def analyse(model):
    return structure.analyse(inner(model))


def test_size_and_sharing():
    found = analyse(load("hastings"))
    assert (found.states, found.pairs, found.most_actions, found.rows) == (1000, 2000, 2, 100)
    assert (found.nonzeros, found.unshared_nonzeros) == (1000, 20_000)
    assert found.sharing_gain == 22_000 / 3000


def test_hastings_is_nearly_periodic_only_under_its_policy():
    model = load("hastings")
    first_replacement = list(solve(model).policy).index("replace") // 10 + 1
    for found in analyse(model), analyse(shuffled(model)):
        assert (found.classes.period, found.policy.classes.period) == (1, 1)
        assert first_replacement <= found.policy.cycle.length <= first_replacement + 5
        assert found.policy.cycle.survival > 0.8


def test_hard_cash_has_period_ten_and_goes_back_once_a_week():
    found = analyse(load("hard-cash"))
    assert (found.classes.period, found.policy.cycle.length) == (10, 10)
    assert (found.policy.to_earlier, found.policy.to_later) == pytest.approx((0.1, 0.9), abs=1e-3)


@pytest.mark.parametrize("name", ["howard", "hastings", "hard-cash", "three-point"])
def test_the_sweeps_needed_are_those_of_a_real_run(name):
    model = load(name)
    trial, real = analyse(model).trial, solve(model, "SSA+MQB", rtol=1e-6).iterations
    assert trial.sweeps_needed == pytest.approx(real, rel=0.01 if trial.converged else 0.3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: load("three-point"),
        lambda: load("garnet", parameters={"states": 500, "successors": 2}),
        lambda: line(300, [-1, 1]),
        lambda: line(3000, [-7, -4, -1]),
    ],
)
def test_no_cycle_is_seen_where_there_is_none(make):
    policy = analyse(make()).policy
    assert (policy.cycle, policy.classes.period) == (None, 1)


@pytest.mark.parametrize(("steps", "shares"), [([-2, 0], (1, 0)), ([0, 3], (0, 1)), ([0], (0, 0))])
def test_staying_put_is_no_move(steps, shares):
    found = analyse(line(50, steps))
    assert (found.policy.to_earlier, found.policy.to_later) == shares
    assert found.classes.largest == 1


def test_closed_classes_stop_mixing():
    found = analyse(islands(3, 10))
    assert (found.classes.closed, found.policy.classes.closed) == (3, 3)
    assert found.trial.contraction == pytest.approx(0.999)


@pytest.mark.parametrize("reward", [0, 1e-300, 1, 1e250])
@pytest.mark.parametrize("discount", [0, 0.5, 1 - 2**-53])
def test_extreme_scales(reward, discount):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        found = analyse(MDP.from_pairs([0, 1], [reward, -reward], [[0, 1], [1, 0]], discount))
    assert found.classes.period == 2
    assert 0 <= found.trial.contraction <= discount


def test_shared_rows_are_never_expanded():
    n_states = 20_000
    states, row = np.arange(n_states), np.full((1, n_states), 1 / n_states)
    model = MDP.from_shared_rows(states, states, 0 * states, row, 0.99)
    analyse(walk([[0]]))  # loads the kernels
    tracemalloc.start()
    try:
        found = analyse(model)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.unshared_nonzeros == n_states**2
    assert peak < 500 * n_states
