"""Rows that sum to less than 1, and arrays whose axes are in another order."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from mdpbench import MDP, InputError, solve

LEAKY = np.array([[0.5, 0.4], [0.2, 0.6]])
REWARDS = np.array([1.0, 2.0])
BY_MOVE = np.array([[1.0, 3.0], [2.0, 2.0]])


def moves(state):
    return [(LEAKY[state, to], to, BY_MOVE[state, to]) for to in (0, 1)]


def values(model):
    return solve(model, rtol=1e-9).value.round(8)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_what_is_missing_ends_the_process(discount):
    expected = [*np.linalg.solve(np.eye(2) - discount * LEAKY, REWARDS), 0]
    for model in (
        MDP.from_pairs([0, 1], REWARDS, LEAKY, discount, substochastic=True),
        MDP.from_shared_rows([1, 0], [2, 1], [1, 0], LEAKY, discount, substochastic=True),
        MDP.from_arrays([LEAKY], REWARDS, discount, substochastic=True),
        MDP.from_product(REWARDS[:, None], LEAKY[:, None], discount, substochastic=True),
    ):
        assert list(model.states) == [0, 1, "terminated"]
        assert values(model) == pytest.approx(expected)


def test_what_is_missing_earns_no_reward_of_a_transition():
    table = {state: {0: [(*move, False) for move in moves(state)]} for state in (0, 1)}
    for model in (
        MDP.from_arrays([LEAKY], [BY_MOVE], 0.9, substochastic=True),
        MDP.from_product(BY_MOVE[:, None], LEAKY[:, None], 0.9, substochastic=True),
        MDP.from_gymnasium(table, 0.9, substochastic=True),
        MDP.from_function([0], lambda _: "a", lambda s, _: moves(s), 0.9, substochastic=True),
    ):
        assert model.rewards == pytest.approx([1.7, 1.6, 0])


def test_an_episode_and_a_short_row_end_in_one_state():
    table = {0: {0: [(0.5, 0, 1, False), (0.25, 0, 4, True)]}}
    model = MDP.from_gymnasium(table, 1, substochastic=True)
    assert list(model.states) == [0, "terminated"]
    assert values(model) == pytest.approx([3, 0])


@pytest.mark.parametrize(
    "timing", [{"discount": [0.81, 0.9]}, {"discount": 0.9, "durations": [2, 1]}]
)
def test_short_rows_with_a_discount_for_each_pair(timing):
    model = MDP.from_pairs([0, 1], REWARDS, LEAKY, **timing, substochastic=True)
    expected = np.linalg.solve(np.eye(2) - np.array([[0.81], [0.9]]) * LEAKY, REWARDS)
    assert values(model)[:2] == pytest.approx(expected)


def test_a_row_of_zeros_and_a_small_shortfall_end_the_process_too():
    rows = [[0.99999, 0], [0, 0]]
    model = MDP.from_pairs([0, 1], [1, 7], rows, 1, substochastic=True)
    assert values(model) == pytest.approx([1e5, 7, 0])


@pytest.mark.parametrize(
    ("rows", "offered"),
    [
        (LEAKY, {"normalize", "substochastic"}),
        ([[0.5, 0.4], [0.7, 0.6]], {"normalize"}),
        ([[0.5, 0.4], [0, 0]], {"substochastic"}),
        ([[0.5, 0.5], [0, 0]], {"substochastic"}),
        ([[0.5, 0.4], [-1, 2]], set()),
    ],
)
def test_a_refusal_offers_the_options_that_work(rows, offered):
    with pytest.raises(InputError) as refusal:
        MDP.from_pairs([0, 1], REWARDS, rows, 0.9)
    assert set(re.findall(r"--(\w+)", str(refusal.value))) == offered
    for option in offered:
        assert MDP.from_pairs([0, 1], REWARDS, rows, 0.9, **{option: True}).n_states >= 2


def test_the_two_readings_exclude_each_other():
    with pytest.raises(InputError, match="choose one"):
        MDP.from_pairs([0, 1], REWARDS, LEAKY, 0.9, normalize=True, substochastic=True)
    with pytest.raises(InputError, match=r"sum to 1\.3, not to 1"):
        MDP.from_pairs([0, 1], REWARDS, [[0.5, 0.4], [0.7, 0.6]], 0.9, substochastic=True)


@pytest.mark.parametrize("n_actions", [1, 2, 3])
def test_matlabs_order_is_refused_with_its_transpose(n_actions):
    P = np.random.default_rng(0).dirichlet(np.ones(3), (n_actions, 3))
    matlabs, R = P.transpose(1, 2, 0), np.ones((3, n_actions))
    with pytest.raises(InputError, match=r"MATLAB.*transpose\(P, \(2, 0, 1\)\)") as refusal:
        MDP.from_arrays(matlabs, R, 0.9)
    assert not re.search("from_product|normalize", str(refusal.value))
    assert (np.transpose(matlabs, (2, 0, 1)) == P).all()
    with pytest.raises(InputError, match=r"MATLAB.*transpose\(Q, \(0, 2, 1\)\)"):
        MDP.from_product(R, matlabs, 0.9)


def test_an_environment_without_a_table_is_named():
    blackjack = SimpleNamespace(spec=SimpleNamespace(id="Blackjack-v1"))
    wrapper = type("OrderEnforcing", (), {"unwrapped": blackjack, "env": blackjack})()
    with pytest.raises(InputError, match=r"Blackjack-v1 has no table.*MDP\.from_function"):
        MDP.from_gymnasium(wrapper, 0.9)
