"""Durations, a discount for each pair, and discount 1, in every format."""

import io

import numpy as np
import pytest

import mdpbench
from mdpbench import MDP, solve
from mdpbench.formats.settings import VERSION_KEY
from mdpbench.problems.loading import ModelSource
from mdpbench.problems.problem import problem_names
from tests.formats.models import identity, refused
from tests.samples import fingerprint

TIMED = """\
state,action,next_state,probability,reward,days
up,fast,down,1,10,2
up,slow,down,1,18,5
down,repair,up,1,-4,1
"""
BY_PAIR = """\
state,action,next_state,probability,reward,discount
up,fast,down,1,10,0.81
down,repair,up,0.5,-4,90%
up,slow,down,1,18,0.59049
down,repair,up,0.5,-4,0.9
"""
YAML = """\
discount: 0.9
states:
  up:
    fast: {reward: 10, next: down, duration: 2}
    slow: {reward: 18, next: down, duration: 5}
  down:
    repair: {reward: -4, next: up}
"""
YAML_BY_PAIR = YAML.replace("duration: 2", "discount: 0.81").replace(
    "duration: 5", "discount: 0.59049"
)
WIDE = "state,action,days,up,down,reward\nup,fast,2,,1,10\nup,slow,5,,1,18\ndown,repair,1,1,,-4\n"
MOVES = "state,action,next_state,probability\nup,fast,down,1\nup,slow,down,1\ndown,repair,up,1\n"
PAYS = "state,action,reward,days\nup,fast,10,2\nup,slow,18,5\ndown,repair,-4,1\n"
ARRAYS = {"P": [[[0, 1], [1, 0]]] * 2, "R": [[10, 18], [-4, -np.inf]]}
DAYS = np.array([[2, 5], [1, 1]])
OPTIONS = {"discount": 0.9, "durations": "days"}
VALUES = pytest.approx([33.37475, 26.03728], abs=1e-5)


def archive(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("m.csv", TIMED, OPTIONS),
        ("m.csv", TIMED.replace("days", "Days (mean)"), OPTIONS),
        ("m.csv", TIMED.replace("days", "days,durations=days,discount=0.9"), {}),
        ("m.csv", TIMED, OPTIONS | {"columns": "state,action,next_state,probability,reward,skip"}),
        ("m.csv", WIDE, OPTIONS),
        ("m.csv", MOVES, OPTIONS | {"rewards": {"pays.csv": PAYS}}),
        ("m.yaml", YAML, {}),
        ("m.yaml", "format: 2\n" + YAML.replace("duration", "days"), OPTIONS),
        ("m.npz", archive(**ARRAYS, days=DAYS), OPTIONS),
    ],
    ids=range(9),
)
def test_durations(load, caplog, name, content, options):
    model = load(name, content, **options)
    assert solve(model, rtol=1e-9).value == VALUES
    assert solve(model, rtol=1e-9, criterion="average").value == pytest.approx([7 / 3] * 2)
    assert "ignored" not in caplog.text


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.csv", BY_PAIR),
        ("m.yaml", YAML_BY_PAIR),
        ("m.npz", archive(**ARRAYS, discount=0.9**DAYS)),
    ],
    ids=range(3),
)
def test_a_discount_for_each_pair_yields_to_the_users(load, name, content):
    assert solve(load(name, content), rtol=1e-9).value == VALUES
    assert load(name, content, discount=0.5).discount == 0.5


def test_a_column_with_one_discount_is_that_discount(load):
    text = TIMED.replace("\n", ",0.9\n").replace("days,0.9", "days,discount")
    assert solve(load("m.csv", text, durations="days"), rtol=1e-9).value == VALUES


def test_a_state_may_be_called_discount(load):
    text = "state,action,full,discount,reward\nfull,cut,0,1,3\ndiscount,end,1,0,1\n"
    assert load("m.csv", text, discount=0.5).states == ("full", "discount")
    with refused("no discount"):
        load("m.csv", text)


@pytest.mark.parametrize(
    ("name", "content"),
    [("m.csv", TIMED.replace("days", "durations")), ("m.npz", archive(**ARRAYS, durations=DAYS))],
    ids=range(2),
)
def test_durations_that_are_not_asked_for_stay_ignored(load, caplog, name, content):
    assert solve(load(name, content, discount=0.5)).value[0] == pytest.approx(16 / 0.75)
    assert "--durations" in caplog.text


def test_the_end_of_an_episode_needs_no_duration(load):
    text = "state,action,next_state,probability,reward,days,done\n"
    text += "a,go,b,1,1,2,no\nb,go,won,0.5,8,3,no\nb,go,a,0.5,8,3,yes\n"
    model = load("m.csv", text, discount=0.5, durations="days", terminal=True)
    solution = solve(model, criterion="discounted")
    assert solution.value == pytest.approx([3, 8, 0, 0], abs=1e-5)
    assert solve(model, criterion="average", atol=1e-9).value == pytest.approx([0] * 4, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "content", "options", "parts"),
    [
        ("m.csv", TIMED, OPTIONS | {"durations": "day"}, ["line 1", "did you mean 'days'"]),
        ("m.csv", TIMED, OPTIONS | {"durations": "reward"}, ["line 1", "holds the reward"]),
        ("m.csv", TIMED, OPTIONS | {"durations": [2, 5, 1]}, ["the name of a column"]),
        ("m.csv", TIMED.replace(",5", ",-5"), OPTIONS, ["line 3", "the duration is -5"]),
        ("m.csv", TIMED.replace(",5", ","), OPTIONS, ["line 3", "the duration is empty"]),
        ("m.csv", BY_PAIR.replace("90%", "0.8"), {}, ["line 5", "0.9, but 0.8", "one discount"]),
        ("m.csv", BY_PAIR.replace("90%", "90"), {}, ["line 3", "between 0 and 1"]),
        ("m.csv", TIMED, OPTIONS | {"rewards": {"p.csv": PAYS}}, ["p.csv", "durations already"]),
        (
            "m.csv",
            MOVES,
            OPTIONS | {"rewards": {"p.csv": PAYS.replace("up,slow,18,5\n", "")}},
            ["p.csv", "action 'slow'", "no line gives its duration"],
        ),
        ("m.yaml", YAML.replace(": 5", ": -5"), {}, ["line 5", "the duration is -5"]),
        ("m.yaml", YAML.replace("duration: 2", "discount: 2"), {}, ["line 4", "discount <= 1"]),
        ("m.yaml", YAML.replace("duration: 2", "discount: 1"), {}, ["m.yaml", "is one number"]),
        ("m.yaml", YAML.replace("duration", "discount"), OPTIONS, ["no action has the key 'days'"]),
        ("m.npz", archive(**ARRAYS, days=[1, 2, 3]), OPTIONS, ["m.npz", "(2, 2)", "(3,)"]),
        ("m.npz", archive(**ARRAYS, day=DAYS), OPTIONS, ["m.npz", "did you mean 'day'"]),
        ("m.mdp", "", OPTIONS, ["m.mdp", "only tables"]),
    ],
    ids=range(16),
)
def test_refusals_name_the_place(load, name, content, options, parts):
    with refused(*parts):
        load(name, content, **options)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".npz"])
@pytest.mark.parametrize(
    ("timing", "version"),
    [
        ({"discount": 0.9}, 1),
        ({"discount": 1}, 1),
        ({"discount": 0.9, "durations": [0.1, 0, 1 / 3]}, 2),
        ({"discount": 1, "durations": [2, 2, 2]}, 2),
        ({"discount": [1, 0, 1 / 3]}, 2),
        ({"discount": [0.5, 0.5, 0.5]}, 2),
    ],
)
def test_a_saved_model_reads_back_and_is_format_2_only_if_it_must_be(
    tmp_path, suffix, timing, version
):
    model = MDP.from_pairs([1, 0, 0], [1, 2, 3], [[0.5, 0.5], [0, 1], [0, 1]], **timing)
    path = tmp_path / f"m{suffix}"
    model.save(path)
    assert identity(mdpbench.load(path)) == identity(model)
    assert fingerprint(mdpbench.load(path, discount=0.3)) == fingerprint(model.with_discount(0.3))
    if suffix == ".npz":
        with np.load(path) as arrays:
            assert arrays[VERSION_KEY] == version
    else:
        assert f"{VERSION_KEY}={version}\n" in path.read_text()


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("m.csv", "state,action,next_state,probability,reward,discount=1\n0,0,0,1,0\n", {}),
        ("m.yaml", "discount: 1.0\nstates: {a: {x: {next: a}}}", {}),
        ("m.yaml", "generator: howard\ndiscount: 1.0", {}),
        ("m.npz", archive(**ARRAYS, discount=1), {}),
        ("m.mdp", "discount: 1.0\nstates: 1\nactions: 1\nT: 0 identity", {}),
        ("m.tra", "mdp\n0 0 0 1\n", {"discount": 1, "rewards": {"m.state.rew": "0 1\n"}}),
    ],
    ids=range(6),
)
def test_discount_one_loads(load, name, content, options):
    assert load(name, content, **options).discount == 1


def test_every_problem_and_constructor_takes_discount_one():
    for name in problem_names():
        assert ModelSource(name, discount=1).problem().discount == 1
    models = [
        MDP.from_arrays([[[1]]], [0], 1),
        MDP.from_product([[0]], [[[1]]], 1),
        MDP.from_gymnasium({0: {0: [(1, 0, 0, False)]}}, 1),
    ]
    assert [model.discount for model in models] == [1, 1, 1]
