import json
from functools import partial

import pytest
from click.testing import CliRunner

from mdpbench.api.mdp import model_of
from mdpbench.cli import main
from tests.formats.models import INPUTS, pairs, refused, write

PRISM = "# Transitions (MDP)\n2 3 4\n0 0 0 1/4 go\n0 0 1 0.75 go\n0 1 0 1 wait\n1 0 1 1\n"
PRISM_REWARDS = {"m.srew": "# State rewards\n2 1\n0 10\n", "m.trew": "2 3 2\n0 0 1 4\n1 0 1 -1\n"}
STORM = "mdp\n0 0 0 0.25 \n0 0 1 0.75 \n0 1 0 1 \n1 0 1 1 \n"
STORM_REWARDS = {"m.state.rew": "0 10\n", "m.trans.rew": "0 0 1 4\n1 0 1 -1\n"}
OUTCOMES = [(13, {0: 0.25, 1: 0.75}), (10, {0: 1}), (-1, {1: 1})]


@pytest.fixture
def read(load):
    return partial(load, "m.tra", discount=0.9)


@pytest.mark.parametrize(
    ("text", "rewards", "actions"),
    [
        (PRISM, PRISM_REWARDS, ["go", "wait", 0]),
        (PRISM.replace("wait", "go"), PRISM_REWARDS, [0, 1, 0]),
        (STORM, STORM_REWARDS, [0, 1, 0]),
    ],
    ids=["prism", "one name for two choices", "storm"],
)
def test_state_and_transition_rewards_add_up(read, text, rewards, actions):
    keys = zip([0, 0, 1], actions, strict=True)
    assert pairs(read(text, rewards)) == dict(zip(keys, OUTCOMES, strict=True))


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("0.75", "0.65", ["line 3: state 0, action 'go'", "sum to 0.9"]),
        ("0.75", "-0.75", ["line 4: state 0, action 'go'", "-0.75"]),
        ("0.75", "[0.7,0.8]", ["line 4: state 0, action 0", "interval model"]),
        ("1 0 1 1", "1 0 2 1", ["line 6: state 1, action 0", "out of range"]),
        ("1 0 1 1", "1 1 1", ["line 6", "expected `state choice next_state probability`"]),
        ("1 0 1 1\n", "", ["line 2", "transitions are declared as 4, but they are 3"]),
        ("2 3 4", "2 4 4", ["line 2", "choices are declared as 2 4, but they are 2 3"]),
        ("2 3 4", "900000000 3 4", ["899,999,998", "deadlocks", "past the limit"]),
        ("2 3 4", "99999999999 3 4", ["line 2", "past the limit"]),
        ("2 3 4", "model", ["line 2", "expected `mdp`"]),
    ],
)
def test_refusals_name_the_place(read, old, new, parts):
    with refused("m.tra", *parts):
        read(PRISM.replace(old, new), PRISM_REWARDS)


@pytest.mark.parametrize(
    ("text", "rewards", "parts"),
    [
        (PRISM, {}, ["--rewards"]),
        (PRISM, {"r.srew": "3 1\n0 1\n"}, ["r.srew, line 1", "declared as 3 1"]),
        (PRISM, {"r.trew": "2 3 1\n0 1 1 5\n"}, ["r.trew, line 2: state 0, action 1"]),
        (PRISM, {"r.rew": "0 0 1 4\n"}, ["r.rew, line 1", "starts with counts"]),
        (STORM, {"r.trew": "2 3 1\n0 0 1 4\n"}, ["r.trew, line 1", "no line of counts"]),
        (STORM, {"r.srew": "2 1\n0 10\n"}, ["r.srew, line 1: state 2", "no such state"]),
    ],
)
def test_rewards_must_belong_to_the_model(read, text, rewards, parts):
    with refused(*parts):
        read(text, rewards)


@pytest.mark.parametrize(
    ("text", "rewards"),
    [
        (STORM, {"r.rew": "MDP\n0 0 1 4 go\n1 0 1 -1 stay put\n", "s.rew": "0 10", "e.rew": ""}),
        (PRISM, PRISM_REWARDS | {"m.trew": "2 3 2\n0 0 1 4 go\n1 0 1 -1\n", "e.srew": "2 0"}),
    ],
)
def test_hints_names_and_empty_files_of_rewards(read, text, rewards):
    assert list(pairs(read(text, rewards)).values()) == OUTCOMES


@pytest.mark.parametrize(("first", "counts"), [("2 3", "2 1\n"), ("dtmc", "")])
def test_a_markov_chain_has_one_action(read, first, counts):
    rewards = {"r.srew": f"{counts}0 1", "r.trew": f"{counts}0 1 4"}
    model = read(f"{first}\n0 0 0.5 a\n0 1 0.5 b\n1 1 1\n", rewards)
    assert pairs(model) == {(0, 0): (3, {0: 0.5, 1: 0.5}), (1, 0): (0, {1: 1})}


def test_a_deadlock_gets_a_self_loop_and_keeps_its_reward(read, caplog):
    model = read("mdp\n1 0 2 1\n", {"r.rew": "2 7"})
    assert pairs(model) == {(0, 0): (0, {0: 1}), (1, 0): (0, {2: 1}), (2, 0): (7, {2: 1})}
    assert "self-loop: 0 and 2" in caplog.text


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("2 2\n0 0.5:0 0.5:1\n1 1:1", "row form"),
        ("ctmc\n0 1 1\n1 0 1", "CTMC"),
        ("# Transitions (CTMC)\n2 2\n0 1 1\n1 0 1", "CTMC"),
        ("2 2\n0 1 3.5\n1 0 1", "CTMC"),
        ("1 1 1 1\n0 0 0 1 0 go", "POMDP"),
        ("1 1 1\n0 0 0 [0.9,1] go", "interval"),
        ("1 1 1\n0 0 0 [0.9, 1] go", "interval"),
        ("1:2 1 1\n0:0 0 0 1", "game"),
        ("ma\n0 0 1 1", "Markov automaton"),
    ],
)
def test_other_kinds_of_file_are_named(read, text, kind):
    with refused("m.tra", kind):
        read(text)


@pytest.mark.parametrize(
    "labels",
    [
        '# Labels\n0="init" 1="deadlock" 2="goal"\n0: 0\n1: 2\n',
        "#DECLARATION\ninit deadlock\ngoal\n#END\n0 init\n1 goal\n",
    ],
    ids=["prism", "storm"],
)
def test_the_labels_beside_it_are_read(read, tmp_path, caplog, labels):
    write(tmp_path, "m.lab", labels)
    sets = {name: flags.tolist() for name, flags in model_of(read(PRISM)).state_sets.items()}
    assert sets == {"init": [True, False], "deadlock": [False, False], "goal": [False, True]}
    assert "holds no rewards" in caplog.text


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("goal\n", "m.lab, line 1: expected"),
        ('0="goal"\n2: 0\n', "m.lab, line 2: '2:' is no state"),
        ('0="goal"\n1: 1\n', "m.lab, line 2: the label '1' is not declared"),
    ],
)
def test_faulty_labels_are_left_out(read, tmp_path, caplog, labels, cause):
    write(tmp_path, "m.lab", labels)
    assert model_of(read(PRISM, PRISM_REWARDS)).state_sets == {}
    assert cause in caplog.text


def test_the_rewards_beside_it_are_read_unless_others_are_named(read, tmp_path):
    named = pairs(read(PRISM, PRISM_REWARDS))
    assert pairs(read(PRISM)) == named
    assert read(PRISM, {"other.srew": "2 1\n1 7\n"}).rewards.tolist() == [0, 0, 7]


def test_a_label_is_a_target():
    file = INPUTS / "reach.tra"
    arguments = ["solve", str(file), "--minimize", "--target", "goal", "--format", "json"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert json.loads(result.stdout)["value"] == pytest.approx([2, 0])
