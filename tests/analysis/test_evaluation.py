from collections import defaultdict, namedtuple
from pathlib import Path

import numpy as np
import pytest

import mdpbench
from mdpbench import MDP, InputError, evaluate, solve

INPUTS = Path(__file__).with_name("inputs")


def episodic(discount=0.9):
    return mdpbench.load(INPUTS / "episodic.csv", discount=discount)


@pytest.mark.parametrize(
    "policy",
    [
        ["jump", "walk", "stay"],
        np.array(["jump", "walk", "stay"]),
        {"near": "walk", "far": "jump"},
        defaultdict(lambda: "walk", far="jump", home="stay"),
        lambda state: {"far": "jump", "near": "walk"}[state],
    ],
)
def test_always_jumping(policy):
    solution = evaluate(episodic(), policy)
    assert solution.value == pytest.approx([1 / 0.325, 1, 0])
    assert solution.policy.tolist() == ["jump", "walk", "stay"]
    assert solution.may_be_best.tolist() == [True, False, True, True]  # walking improves on it


@pytest.mark.parametrize("choice", [{}, {"criterion": "average"}, {"horizon": 6}])
def test_a_solution_is_a_policy(choice):
    best = solve(episodic(1), **choice)
    assert evaluate(episodic(1), best, **choice).value == pytest.approx(best.value)


def test_a_frame_or_a_series_is_a_policy():
    pytest.importorskip("pandas")
    frame = solve(episodic()).to_frame()
    assert list(frame.columns) == ["state", "action", "value", "lower", "upper"]
    for policy in frame[::-1], frame.action, frame.set_index("state").action[::-1]:
        assert evaluate(episodic(), policy).value == pytest.approx(frame.value)


def test_labels_may_be_tuples():
    shop = namedtuple("Shop", "stock day")
    states, actions = [shop(0, 1), shop(1, 1)], [(0, 0), (0, 1), (0, 0)]
    model = MDP.from_pairs(
        [0, 0, 1], [1, 2, 3], np.eye(2)[[0, 0, 1]], 0.5, actions, state_labels=states
    )
    for policy in [[0, 1], [0, 0]], {(0, 1): (0, 1), (1, 1): (0, 0)}, lambda s: (0, 1 - s.stock):
        assert evaluate(model, policy).value == pytest.approx([4, 6])
        assert evaluate(model, policy, horizon=2).value == pytest.approx([3, 4.5])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"far": "walk"}, "no action for state 'near'"),
        (["walk"], "it has none for states 'near' and 'home'"),
        (["walk", "jump", "stay"], "'jump' is not available in state 'near', which has 'walk'"),
        (lambda _: None, "None is not available in state 'far'.*Nor .* state 'near'"),
        ({"fra": "walk"}, "names 'fra', but the model has no such state"),
        (7, "a policy is a list"),
        ("walk", "walk: "),
    ],
)
def test_a_faulty_policy_is_named(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(episodic(), policy)


def test_an_error_in_the_function_names_the_state():
    with pytest.raises(KeyError, match="in state 'near'"):
        evaluate(episodic(), {"far": "walk"}.__getitem__)


def test_a_policy_may_be_a_file(tmp_path):
    (path := tmp_path / "jump.csv").write_text("far,jump\nnear,walk\n")
    for name in path, str(path):
        assert evaluate(episodic(), name).policy.tolist() == ["jump", "walk", "stay"]


@pytest.mark.parametrize("choice", [{}, {"criterion": "discounted"}])
def test_an_undiscounted_pair_that_the_policy_avoids_changes_nothing(choice):
    model = mdpbench.load(INPUTS / "pair-discounts.csv")
    solution = evaluate(model, INPUTS / "pair-discounts-policy.csv", **choice)
    assert solution.value == pytest.approx([10, 20])


def test_a_pair_without_duration_counts_only_if_it_is_taken():
    model = MDP.from_pairs([0, 0], [1, 3], [[1], [1]], 0.5, durations=[0, 2])
    assert evaluate(model, [0]).value.tolist() == [np.inf]
    assert evaluate(model, [1]).value == pytest.approx([4])
    average = evaluate(model, [1], criterion="average")
    assert (average.value[0], average.bias[0]) == pytest.approx((1.5, 0))


def test_a_rate_needs_a_discount_for_each_pair():
    rates, swap = np.array([0.2, 1.0]), [[0, 1], [1, 0]]
    rewards = [1, 0] / (rates + 0.1)
    machine = MDP.from_pairs([0, 1], rewards, swap, rates / (rates + 0.1))
    assert evaluate(machine, [0, 0]).value[0] == pytest.approx(8.461538)
    earned = [(1 - np.exp(-0.5)) / 0.1, 0]
    fixed = MDP.from_pairs([0, 1], earned, swap, np.exp(-0.1), durations=1 / rates)
    assert evaluate(fixed, [0, 0]).value[0] == pytest.approx(8.721, abs=1e-3)
    fixed = MDP.from_pairs([0, 1], rewards, swap, np.exp(-0.1), durations=1 / rates)
    assert evaluate(fixed, [0, 0]).value[0] == pytest.approx(7.388, abs=1e-3)


@pytest.mark.parametrize("chance", [0.5, 0.02])
@pytest.mark.parametrize("horizon", [None, 2])
def test_a_function_that_draws_at_random_is_refused(chance, horizon):
    random = np.random.default_rng(0)

    def explore(state):
        return "jump" if state == "far" and random.random() < chance else "walk"

    with pytest.raises(InputError, match=r"and then '\w+' in state 'far'.*draws at random"):
        evaluate(episodic(), [explore] * horizon if horizon else explore, horizon=horizon)


def corridor(first=0, second=1):
    """As Gymnasium has it: action 1 goes on, and earns 1 as it ends the episode."""
    table = {
        first: {0: [(1.0, first, 0, False)], 1: [(1.0, second, 0, False)]},
        second: {0: [(1.0, second, 0, False)], 1: [(1.0, second, 1, True)]},
    }
    return MDP.from_gymnasium(table, 0.5)


def test_the_state_that_we_add_needs_no_entry():
    model = corridor()
    assert evaluate(model, np.ones(2, int)).value == pytest.approx([0.5, 1, 0])
    assert evaluate(model, [[1, 0], [0, 1]], horizon=2).value == pytest.approx([0.5, 0.5, 0])
    assert solve(model, horizon=1, final_values=[8, 6]).value == pytest.approx([4, 3, 0])
    assert solve(model, start=[0.5, 1]).value == pytest.approx([0.5, 1, 0])
    assert evaluate(model, [0, 1]).long_run([0.25, 0.75]) == pytest.approx([0.25, 0, 0.75])
    with pytest.raises(InputError, match=r"there are 2 states: it has none for state 1$"):
        evaluate(model, [1])


def test_a_series_may_leave_out_the_state_that_we_add():
    series = pytest.importorskip("pandas").Series
    assert evaluate(corridor("a", "b"), series([1, 1])).value == pytest.approx([0.5, 1, 0])
    for model, final in (corridor(), series([6, 8], [1, 0])), (corridor("a", "b"), series([8, 6])):
        assert solve(model, horizon=1, final_values=final).value == pytest.approx([4, 3, 0])


def test_a_state_of_the_users_that_is_named_terminated_needs_its_entry():
    model = MDP.from_pairs([0, 1], [0, 1], np.eye(2), 0.5, state_labels=["on", "terminated"])
    with pytest.raises(InputError, match="there are 2 states"):
        solve(model, horizon=1, final_values=[0])
