"""Ordinary files with exits, walls and short rows, and the advice that their refusals give."""

import io
import re

import numpy as np
import pytest

import mdpbench
from mdpbench.bench.config import read_configs
from tests.formats.models import INPUTS, pairs, refused, values, write

HEADER = "state,action,next_state,probability,reward"
LEAKY = {"source": INPUTS / "leaky.csv", "rewards": INPUTS / "leaky-rewards.csv"}


def offered(read, *arguments, **settings):
    with pytest.raises(mdpbench.InputError) as refusal:
        read(*arguments, **settings)
    return set(re.findall(r"--(\w+)", str(refusal.value)))


@pytest.mark.parametrize("rewards", ["zero-exit-rewards.csv", "none-rewards.csv"])
def test_an_exit_of_probability_zero(rewards, caplog):
    files = {"source": INPUTS / "zero-exit.csv", "rewards": INPUTS / rewards}
    assert offered(values, **files) == {"terminal"}
    for option in "terminal", "substochastic":
        assert values(**files, **{option: True}) == {"s": 7.56098, "win": 10, "terminated": 0}
    assert ("are ignored: 3" in caplog.text) == (rewards == "none-rewards.csv")


def test_an_exit_earns_the_reward_on_its_line_once(tmp_path):
    path = write(tmp_path, "m.csv", f"{HEADER}\ns,go,w,1,0\nw,exit,s,0,10\nz,exit,z,0,0")
    assert values(path, terminal=True) == {"s": 9, "w": 10, "z": 0, "terminated": 0}


def test_only_what_the_model_lacks_may_have_no_reward(load):
    moves = "state,action,next_state,probability\na,go,b,1\nb,stop,b,1"
    rewards = "state,action,reward\na,go,1\na,stop,NaN\nb,go,\nb,stop,2"
    assert load("m.csv", moves, {"r.csv": rewards}, discount=0.5).rewards.tolist() == [1, 2]
    with refused("r.csv, line 2", "'None' is not a number"):
        load("m.csv", moves, {"r.csv": "state,reward\na,None"}, discount=0.5)


def test_a_terminal_line_needs_no_action(load):
    assert values(INPUTS / "empty-action.csv")["x"] == 4
    bare = load("m.csv", f"{HEADER},done\nx,go,y,1,4,no\ny,,,,,yes", discount=0.9)
    assert pairs(bare)["y", "stay"] == (0, {"terminated": 1})
    with refused("line 3", "the action is empty"):
        load("m.csv", f"{HEADER},done\nx,go,x,.5,4,no\nx,,y,.5,0,yes", discount=0.9)


def test_next_names_the_next_state_in_a_file_of_rewards_too(load):
    moves = "state,action,next,prob\na,go,a,0.5\na,go,b,0.5\nb,go,b,1"
    model = load("m.csv", moves, {"r.csv": "state,action,next,reward\na,go,b,8"}, discount=0.5)
    assert model.rewards.tolist() == [4, 0]


def test_short_rows_have_two_readings():
    with refused("--normalize", "shares what is missing", "--substochastic", "ends the process"):
        values(**LEAKY)
    assert values(**LEAKY, substochastic=True) == {"x": 6.26993, "y": 6.80128, "terminated": 0}
    with refused("choose one"):
        values(**LEAKY, substochastic=True, normalize=True)


def test_a_config_takes_substochastic(tmp_path):
    text = "problem: {source}\nrewards: {rewards}\ndiscount: 0.9\nmethod: PI\n".format(**LEAKY)
    with refused("`substochastic: True`"):
        read_configs([write(tmp_path, "c.yaml", text)])
    (case,) = read_configs([write(tmp_path, "c.yaml", text + "substochastic: true")])
    assert list(case.model.content.states) == ["x", "y", "terminated"]


def arrays():
    file = io.BytesIO()
    np.savez(file, P=[[[0.5]]], R=[4])
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "rewards", "earned"),
    [
        ("m.csv", f"{HEADER}\n0,0,0,0.5,4", {}, 2),
        ("m.csv", "state,action,p0,reward\n0,0,0.5,4", {}, 4),
        ("m.yaml", "states: {0: {0: {reward: 4, next: {0: 0.5}}}}", {}, 4),
        ("m.mdp", "states: 1\nactions: 1\nT: 0 : 0 : 0 0.5\nR: 0 : 0 : 0 4", {}, 2),
        ("m.tra", "1 1\n0 0 0.5", {"m.srew": "1 1\n0 4"}, 4),
        ("m.tra", "mdp\n0 0 0 0.5", {"m.trans.rew": "0 0 0 4"}, 2),
        ("m.npz", arrays(), {}, 4),
    ],
    ids=["long", "wide", "yaml", "cassandra", "prism", "storm", "npz"],
)
def test_short_rows_in_every_format(load, name, content, rewards, earned):
    assert offered(load, name, content, rewards, discount=1) == {"normalize", "substochastic"}
    model = load(name, content, rewards, discount=1, substochastic=True)
    assert pairs(model)[0, 0] == (earned, {0: 0.5, "terminated": 0.5})


def test_a_line_of_keywords_is_not_taken_for_a_state(load):
    text = (INPUTS / "keyword-lines.txt").read_text()
    assert not offered(load, "m.txt", text, discount=1)
    transitions = "".join(line for line in text.splitlines(True) if line.startswith("transition"))
    columns = "skip,state,action,next_state,reward,probability"
    with refused(f"--columns {columns}", "--terminal"):
        load("m.txt", transitions, discount=1)
    model = load("m.txt", transitions, discount=1, columns=columns, terminal=True)
    assert mdpbench.solve(model).value == pytest.approx([3, 2.5, 0], abs=1e-5)


def test_a_spreadsheets_error_is_no_label_in_csv_either(load):
    with refused("line 2", "'#REF!' is a spreadsheet's error"):
        load("m.csv", f"{HEADER}\na,#REF!,a,1,0", discount=0.5)


def test_a_setting_that_is_not_known_is_named(load, caplog):
    load("m.csv", f"{HEADER},minimise=true\na,go,a,1,0", discount=0.5)
    assert "empty columns are ignored: 'minimise=true'" in caplog.text


@pytest.mark.parametrize("error", ["#¡REF!", "#NOM?", "#Н/Д", "#ССЫЛКА!", "#N/D", "Err:502"])
def test_nor_is_an_error_in_another_language(load, error):
    with refused("line 2", "is a spreadsheet's error"):
        load("m.csv", f"{HEADER}\na,{error},a,1,0", discount=0.5)


def test_an_error_alone_on_its_row_is_no_comment(load):
    with refused("line 3", "'#SPILL!' is a spreadsheet's error"):
        load("m.csv", f"{HEADER}\na,go,a,1,0\n#SPILL!,,,,", discount=0.5)
    assert load("m.csv", f"{HEADER}\n#1,#go!,#1,1,0\n#why?", discount=0.5).states == ("#1",)


@pytest.mark.parametrize(
    ("line", "is_named"),
    [("minimize=true", True), ("Discount factor,0.9,,", True), ("Discounted repairs", False)],
)
def test_a_setting_above_the_header_is_named(load, caplog, line, is_named):
    load("m.csv", f"{line}\n{HEADER}\na,go,a,1,0", discount=0.5)
    assert (f"line 1: {line.strip(',')!r} is above the header" in caplog.text) == is_named


def test_what_a_file_of_rewards_cannot_say_is_named(load, caplog):
    rewards = {"r.csv": "state,action,probability,reward,discount=0.9\na,go,0.5,4"}
    model = load("m.csv", "state,action,next,prob\na,go,a,1", rewards, discount=0.5)
    assert model.rewards.tolist() == [4]
    assert "r.csv: the column 'probability' is ignored" in caplog.text
    assert "r.csv, line 1: a discount in a file of rewards is ignored" in caplog.text


@pytest.mark.parametrize("last", ["", "\nb,exit,b,0,0"], ids=["no lines", "a row of zeros"])
def test_terminal_is_not_offered_alone_where_it_is_not_enough(load, last):
    text = f"{HEADER}\na,go,a,0.5,1\na,go,b,0.4,1{last}"
    with refused("--terminal", "a second fault", "sum to 0.9", "--normalize", "--substochastic"):
        load("m.csv", text, discount=0.5)
    assert offered(load, "m.csv", text, discount=0.5, normalize=True) == {"terminal"}
    for option in "normalize", "substochastic":
        assert "b" in load("m.csv", text, discount=0.5, terminal=True, **{option: True}).states


def test_an_export_that_stops_within_a_number_is_refused(load, tmp_path):
    load("m.csv", f"{HEADER}\na,go,b,1,1\nb,go,a,1,1900", discount=0.5).save(tmp_path / "e.csv")
    text = (tmp_path / "e.csv").read_text()
    with refused("line 3", "cut short"):
        load("cut.csv", text.removesuffix("0.0,,\n"))
    for whole in text.removesuffix("\n"), text.replace(",,\n", "\n"):
        assert load("whole.csv", whole).rewards.tolist() == [1, 1900]


def test_full_width_digits_are_numbers_and_such_letters_are_named(load, caplog):
    model = load("m.csv", f"{HEADER}\na,go,a,１,－０．５\na,ｇｏ,a,1,0", discount=0.5)
    assert model.rewards.tolist() == [-0.5, 0]
    assert "'go' and 'ｇｏ' are two different actions" in caplog.text


@pytest.mark.parametrize("flag", [np.nan, -1])
def test_minimize_in_an_archive_is_true_or_false(tmp_path, flag):
    np.savez(tmp_path / "m.npz", P=[[[1]]], R=[4], minimize=flag)
    with refused("`minimize` must be True or False"):
        values(tmp_path / "m.npz")
