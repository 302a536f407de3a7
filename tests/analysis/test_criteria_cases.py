"""Small files with known answers, under the criteria other than the discounted one."""

from pathlib import Path

import pytest

from mdpbench import InputError, evaluate, load, solve

INPUTS = Path(__file__).parent / "inputs"


@pytest.mark.parametrize(
    ("name", "choice", "values", "first_actions"),
    [
        ("episodic.csv", {}, [3, 1, 0], ["walk"]),
        ("episodic.csv", {"horizon": 2}, [1.75, 1, 0], ["jump"]),
        ("zero-cycle.csv", {}, [0.6, 0.6, 0, 0], ["wait", "try"]),
        ("two-gains.csv", {"criterion": "average"}, [2.5, 2, 1, 4, 4], ["risk"]),
    ],
)
def test_the_policy_earns_the_known_optimum(name, choice, values, first_actions):
    model = load(INPUTS / name, discount=1)
    best = solve(model, **choice)
    assert best.policy[: len(first_actions)].tolist() == first_actions
    for solution in best, evaluate(model, best, **choice):
        assert solution.value == pytest.approx(values)
        assert (solution.lower <= values).all()
        assert (solution.upper >= values).all()


def test_waiting_ties_everywhere_and_never_wins():
    model = load(INPUTS / "zero-cycle.csv", discount=1)
    assert solve(model).may_be_best[model.actions == "wait"].all()
    assert evaluate(model, lambda _: "wait").value.tolist() == [0, 0, 0, 0]


def test_a_file_with_discount_one_loads_and_its_endless_reward_is_named():
    model = load(INPUTS / "discount-one.mdp")
    with pytest.raises(InputError, match=r"infinite in state 0.*--criterion average, --horizon"):
        solve(model)
    assert solve(model, criterion="average").value == pytest.approx([1])
