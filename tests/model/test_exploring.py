import enum
import sys
import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest

from mdpbench import MDP, InputError, solve
from mdpbench.model import exploring
from mdpbench.model import rows as row_store
from tests.samples import fingerprint


class Shelf(NamedTuple):
    fresh: int
    old: int


class Move(enum.Enum):
    WAIT = 0
    ORDER = 1


def build(outcomes, actions=lambda state: ["go"], start=(0,), **options):
    return MDP.from_function(start, actions, outcomes, 0.5, **options)


@pytest.mark.parametrize("batch", [1, 7, 10**6])
def test_the_model_is_that_of_the_same_arrays_whatever_the_batches(monkeypatch, batch):
    monkeypatch.setattr(exploring, "_BATCH", batch)
    monkeypatch.setattr(row_store, "_FEW_ENTRIES", batch)
    random = np.random.default_rng(3)
    targets, rewards = random.integers(12, size=(5, 4)), random.integers(9, size=(12, 3, 4))
    row_of, chances = random.integers(5, size=(12, 3)), [0.5, 0.25, 0.125, 0.125]

    def outcomes(state, action):
        return zip(chances, targets[row_of[state, action]], rewards[state, action], strict=True)

    model = build(outcomes, lambda state: range(3), range(12), minimize=True)
    dense = np.array([np.bincount(row, chances, 12) for row in targets])
    same = MDP.from_product(rewards @ chances, dense[row_of], 0.5, minimize=True)
    assert fingerprint(model) == fingerprint(same)
    assert model.n_rows == 5


def test_states_and_actions_come_back_as_they_were_given():
    def outcomes(shelf, move):
        yield 1, Shelf(move.value, shelf.fresh), 3 * shelf.old - move.value

    solution = solve(build(outcomes, lambda shelf: Move, [Shelf(0, 0)]))
    assert solution.states == (Shelf(0, 0), Shelf(1, 0), Shelf(0, 1), Shelf(1, 1))
    assert solution.states[1].fresh == 1
    assert solution.policy.tolist() == [Move.WAIT] * 4
    assert solution.value == pytest.approx([0, 1.5, 3, 4.5], abs=1e-5)


@pytest.mark.parametrize("start", [Shelf(1, 2), "new", 4])
def test_what_cannot_be_a_list_of_states_is_one_state(start):
    assert build(lambda state, _: [(1, state, 0)], start=start).states == (start,)


@pytest.mark.parametrize(("action", "at_the_end"), [("bet", "stay"), (3, 3)])
def test_a_state_without_actions_is_terminal(action, at_the_end):
    model = MDP.from_function(
        [1],
        lambda money: [action] if 0 < money < 3 else [],
        lambda money, _: [(0.5, money + 1, money == 2), (0.5, money - 1, 0)],
        discount=1,
    )
    solution = solve(model, rtol=1e-10)
    assert solution.states == (1, 2, 0, 3)
    assert solution.value == pytest.approx([1 / 3, 2 / 3, 0, 0])
    assert solution.policy.tolist() == [action, action, at_the_end, at_the_end]


def test_what_cannot_happen_is_not_explored():
    assert build(lambda state, _: [(0, state - 1, None), (1, state, 2)]).states == (0,)


def test_weights_are_rescaled_on_request():
    model = build(lambda *_: [(3, 0, 4), (1, 1, 8)], normalize=True)
    assert model.transitions.toarray().tolist() == [[0.75, 0.25]]
    assert model.rewards.tolist() == [5, 5]


def test_a_runaway_stops_at_a_limit_that_can_be_raised():
    def outcomes(state, _):
        return [(1, min(state + 1, 99), 0)]

    with pytest.raises(InputError, match=r"more than 99 states.* being 99.*max_states=990"):
        build(outcomes, max_states=99)
    assert build(outcomes, max_states=100).n_states == 100


def test_an_error_in_a_function_names_the_state_the_action_and_the_line():
    def outcomes(state, _):
        yield 1, state + 1, 1 / (2 - state)

    with pytest.raises(InputError) as caught:
        build(outcomes)
    assert str(caught.value).startswith("state 2, action 'go': outcomes raised ZeroDivisionError")
    assert "test_exploring.py, line" in str(caught.value)
    assert "1 / (2 - state)" in str(caught.value)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(InputError, match=r"^state 1: actions raised KeyError: 1 \("):
        build(outcomes, lambda state: {0: "a"}[state])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (None, "must give .* triples"),
        ([(1, 0)], "must give .* triples"),
        ((1, 0, 0), "must give .* triples"),
        ([(1, [0], 0)], "unhashable type: 'list'"),
        ([], "no outcome"),
        ([("1", 0, 0)], "the probability '1' is not a number"),
        ([(0.5, 0, 0), (0.5, 0, None)], "the reward None is not a number"),
        ([(1, 0, 10**400)], "the reward 1000.* is not a number"),
        ([(1, 0, float("nan"))], "the reward is nan"),
        ([(0.5, 0, 0), (0.4, 1, 0)], "sum to 0.9, not to 1.*normalize=True"),
        ([(1.5, 0, 0), (-0.5, 0, 0)], "moving to state 0 is -0.5"),
    ],
)
def test_faulty_outcomes_are_named(given, cause):
    with pytest.raises(InputError, match=f"^state 1, action 'go': .*{cause}"):
        build(lambda state, _: given if state else [(1, 1, 0)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"actions": ["go"]}, "expected a function actions"),
        ({"actions": lambda state: None}, "^state 0: actions.* must give a list"),
        ({"actions": lambda state: [1, 1]}, "^state 0, action 1: this pair is given twice"),
        ({"start": []}, "start_states is empty"),
        ({"start": [[0, 0]]}, "not hashable"),
        ({"max_states": 0}, "max_states must be"),
    ],
)
def test_other_faults_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        build(lambda *_: [(1, 0, 0)], **options)


def test_memory_follows_the_distinct_rows():
    rows = [[(1 / 500, (first + n) % 600, 0.0) for n in range(500)] for first in range(20)]
    build(lambda *_: rows[0])  # loads the kernels
    tracemalloc.start()
    model = build(lambda state, action: rows[(state + action) % 20], lambda state: range(2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.n_rows == 20
    assert peak < model.n_pairs * 500 * 12 / 2


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_shown_on_a_terminal_and_wiped(monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(exploring, "_REDRAW_SECONDS", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    build(lambda state, _: [(1, min(state + 1, 4), 0)])
    shown = capsys.readouterr().err
    assert ("of 5 states" in shown and shown.endswith(" \r")) if is_terminal else not shown


def test_durations_come_from_a_function_that_never_sees_a_terminal_state():
    moves = {"fast": ("down", 10, 2), "slow": ("down", 18, 5), "repair": ("up", -4, 1)}
    moves["sell"] = ("sold", 0, 1)
    offered = {"up": ["fast", "slow"], "down": ["repair", "sell"], "sold": []}
    model = MDP.from_function(
        ["sold", "up"],
        offered.get,
        lambda _, action: [(1, *moves[action][:2])],
        0.9,
        durations=lambda _, action: moves[action][2],
    )
    assert solve(model).value == pytest.approx([0, 33.37475, 26.03728])
    assert solve(model, criterion="average").value == pytest.approx([0, 7 / 3, 7 / 3])


@pytest.mark.parametrize(
    ("durations", "message"),
    [
        (lambda state, _: 1 / state, "state 0, action 'go': durations raised ZeroDivisionError"),
        (lambda *_: "2", "state 0, action 'go': the duration '2' is not a number"),
        (lambda *_: -1, "state 0, action 'go': the duration is -1"),
        ([1], "expected a function durations"),
    ],
)
def test_a_faulty_duration_is_named(durations, message):
    with pytest.raises(InputError, match=message):
        build(lambda *_: [(1, 0, 0)], durations=durations)


def test_a_tuple_that_was_meant_as_one_start_state():
    with pytest.raises(InputError, match=r"state 0, .* in a list, as in \[\(0, 0\)\]"):
        build(lambda state, _: [(1, state[::-1], 0)], start=(0, 0))
