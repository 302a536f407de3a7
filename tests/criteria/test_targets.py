"""The ways of naming a target, and what is said of infinite values."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from mdpbench import MDP, InputError, evaluate, solve
from mdpbench.cli import main

TRAP = """state,action,next_state,probability,cost
s,safe,goal,1,5
s,risky,goal,0.9,1
s,risky,pit,0.1,1
pit,stuck,pit,1,1
goal,stay,goal,1,0
"""


def corridor(**labels):
    """Each state may wait, for 1, or go on, for 2."""
    moves = np.eye(3)[[0, 1, 1, 2, 2, 2]]
    return MDP.from_pairs([0, 0, 1, 1, 2, 2], [1, 2] * 3, moves, 0.5, minimize=True, **labels)


def episode():
    on, ends, over = [(1.0, 1, 0.0, False)], [(1.0, 2, 1.0, True)], [(1.0, 2, 0.0, True)]
    return MDP.from_gymnasium({0: [on], 1: [ends], 2: [over]}, 0.9)


def printed(*arguments):
    result = CliRunner().invoke(main, [*map(str, arguments)])
    assert result.exit_code == 0
    return " ".join(result.stdout.split())


def test_a_series_of_flags_is_read_by_its_labels():
    series, model = pytest.importorskip("pandas").Series, corridor(state_labels=[*"abc"])
    for target in series({"c": True, "a": False, "b": False}), series([False, False, True]):
        assert solve(model, target=target).value == pytest.approx([4, 2, 0])


def test_a_frame_of_probabilities_is_read_by_its_labels():
    pandas, model = (
        pytest.importorskip("pandas"),
        corridor(state_labels=[*"abc"], actions=[*"wgwgwg"]),
    )
    chances = np.array([[0.5, 0.5], [0.2, 0.8], [1.0, 0.0]])
    frame = pandas.DataFrame(chances, index=[*"abc"], columns=[*"wg"])
    shuffled = frame.iloc[::-1, ::-1]
    for given in shuffled, shuffled.to_dict("index"), frame.reset_index(drop=True):
        assert evaluate(model, probabilities=given).probabilities.tolist() == [*chances.flat]
    plain = evaluate(model, probabilities=pandas.DataFrame(chances)).probabilities
    assert plain.tolist() == evaluate(model, probabilities=chances).probabilities.tolist()


@pytest.mark.parametrize(
    ("target", "cause"),
    [(np.array([0, 0, 1]), "a 0 or 1 for each state"), (lambda s: s == 2, "list its states")],
)
def test_what_only_looks_like_a_target_is_refused(target, cause):
    with pytest.raises(InputError, match=cause):
        solve(corridor(), target=target)


def test_a_mask_may_leave_out_the_state_after_the_end():
    solution = solve(episode(), target=np.arange(3) == 1, criterion="reach")
    assert solution.value.tolist() == [1, 1, 0, 0]


def test_a_goal_whose_moves_end_the_episode_is_not_called_unreachable():
    with pytest.raises(InputError, match=r"no move leads to state 2: .* leads to 'terminated'"):
        solve(episode(), target=2, criterion="reach")
    assert solve(episode(), target="terminated").value == pytest.approx([1, 1, 0, 0])


def test_infinite_values_may_be_the_next_start():
    values = solve(corridor(), target=1).value
    assert solve(corridor(), target=1, start=values).value == pytest.approx([2, 0, np.inf])


def test_nothing_is_lost_where_the_optimum_is_infinite_too(tmp_path):
    (model := tmp_path / "trap.csv").write_text(TRAP)
    (policy := tmp_path / "policy.csv").write_text("state,action\ns,safe\npit,stuck\n")
    command = "evaluate", model, "--discount", 1, "--policy", policy
    assert "s safe 5.00000 safe 5.00000 0.00000 pit stuck inf stuck inf 0.00000" in printed(
        *command
    )
    assert json.loads(printed(*command, "--format", "json"))["loss_upper"][1] == 0
