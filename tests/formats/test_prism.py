import gzip
import json
import pickle
import sys
from fractions import Fraction
from functools import partial

import pytest
from click.testing import CliRunner

import mdpbench
from mdpbench.api.mdp import model_of
from mdpbench.cli import main
from mdpbench.problems.loading import ModelSource
from tests.formats.models import INPUTS, pairs, refused, write

stormpy = pytest.importorskip("stormpy")

WALK = """mdp
const int N;
const double p;
const bool slips = true;
module walk
  x : [-1..N] init 0;
  lambda : bool;
  [run] x>=0 & x<N -> p : (x'=x+1) + 1-p : (x'=-1);
  [walk] x>=0 & x<N -> 0.5 : (x'=x+1) + 0.5 : true;
  [] x=-1 -> (x'=0);
endmodule
label "goal" = x=N;
rewards "fuel" [run] true : 2; x<N : 1; endrewards
rewards "falls" x=-1 : 1; endrewards
"""
CONSTANTS = {"N": 3, "p": 0.9}
GOAL = 'Pmax=? [F "goal"]'
DRN = (INPUTS / "small.drn").read_text()
PROPERTIES = [
    GOAL,
    'Pmin=? [F "goal" & x>0]',
    'Pmin=? [x>=0 U "goal"]',
    "Pmax=? [x>=0 U<=N+1 x=N]",
    'Pmin=? [!(x=-1 | x=2) U "goal" | x=1]',
    'Pmax=? [F<5 "goal"]',
    'Tmin=? [F "goal"]',
    'R{"fuel"}min=? [F "goal"]',
    'R{"falls"}max=? [F x=2]',
    'R{"fuel"}max=? [C<=2*N]',
    'R{"falls"}max=? [LRA]',
]


@pytest.fixture
def walk(load):
    return partial(load, "walk.prism", parameters=CONSTANTS)


@pytest.mark.parametrize("text", PROPERTIES)
@pytest.mark.parametrize("suffix", [".prism", ".jani"])
def test_the_answer_is_storms(tmp_path, text, suffix):
    file = write(tmp_path, "walk.prism", WALK)
    program = stormpy.parse_prism_program(file)
    asked = stormpy.parse_properties(f'"asked": {text}', program)
    if suffix == ".jani":
        stormpy.io.export_jani_to_file(file := tmp_path / "walk.jani", *program.to_jani(asked))
        text = "asked"
    program, asked = stormpy.instantiate_constants(program, CONSTANTS, asked)
    expected = stormpy.model_checking(stormpy.build_model(program, asked), asked[0]).get_value(0)
    solution = mdpbench.solve(mdpbench.load(file, parameters=CONSTANTS, property=text))
    assert solution.status == "converged"
    assert solution.value[0] == pytest.approx(float(expected), rel=1e-5, abs=1e-9)


def test_states_actions_labels_and_rewards(walk):
    model = walk(WALK, property='R{"fuel"}min=? [C<=N]')
    start, states = model.states[0], list(model.states)
    assert (start.x, start.lambda_, start._fields) == (0, False, ("lambda_", "x"))
    assert (model.discount, model.minimize) == (1, True)
    assert pairs(model)[start, "run"] == (3, pytest.approx({(False, 1): 0.9, (False, -1): 0.1}))
    assert pairs(model)[(False, -1), 0] == (1, {start: 1})
    assert states == [*model.states[:2], *model.states[2:]]
    assert states[-1] == model.states[-1]
    assert model_of(model).state_sets["goal"].tolist() == [state.x == 3 for state in states]
    assert model_of(model).asked[1:] == ("total", None, 3)


def test_a_model_and_its_states_can_be_pickled(walk):
    states = walk(WALK, property=GOAL).states
    lazy, first = pickle.loads(pickle.dumps((states, states[0])))
    assert (list(lazy), first.x) == (list(states), 0)


def test_variables_of_many_bits(load):
    wide = """dtmc module m a : [-70000..70000] init -69999; b : bool init true; c : int init -5;
    [] b -> (a'=70000) & (b'=false) & (c'=2000000); endmodule"""
    assert list(load("m.pm", wide).states) == [(True, -69999, -5), (False, 70000, 2000000)]


def test_two_choices_of_one_name_are_told_apart(walk):
    model = walk(WALK.replace("[walk]", "[run]"), property=GOAL)
    assert model.actions[:2].tolist() == ["run.0", "run.1"]


def test_without_a_property_the_only_rewards_are_taken(walk):
    model = walk(WALK.partition('rewards "falls"')[0], discount=0.5, minimize=True)
    assert (model.discount, model.minimize, model.rewards[:2].tolist()) == (0.5, True, [3, 1])
    assert model_of(model).asked is None
    assert list(model_of(model).state_sets) == ["deadlock", "goal", "init"]


@pytest.mark.parametrize("p", [1e-5, "1/3", 1])
def test_a_constant_may_be_any_number_and_the_file_gzipped(load, p):
    content = gzip.compress(WALK.encode("utf-16"))
    model = load("walk.nm.gz", content, parameters={"N": 1, "p": p}, property=GOAL)
    assert pairs(model)[(False, 0), "run"][1][False, 1] == pytest.approx(float(Fraction(p)))


@pytest.mark.parametrize(
    ("changes", "reward"),
    [
        ({"accumulate": ["steps"]}, 2),
        ({"accumulate": ["exit"]}, 1),
        ({"accumulate": ["steps"], "exp": 1}, 1),
        ({"exp": {"op": "*", "left": 10, "right": "fuel"}}, 30),
    ],
)
def test_jani_says_which_rewards_count(tmp_path, load, changes, reward):
    program = stormpy.parse_prism_program(write(tmp_path, "walk.prism", WALK))
    asked = stormpy.parse_properties('"fuel": R{"fuel"}min=? [F "goal"]', program)
    stormpy.io.export_jani_to_file(tmp_path / "walk.jani", *program.to_jani(asked))
    tree = json.loads((tmp_path / "walk.jani").read_bytes())
    tree["properties"][0]["expression"]["values"] |= changes
    read = partial(load, "walk.jani", json.dumps(tree), parameters=CONSTANTS)
    assert read(property="fuel").rewards[0] == reward
    with refused("walk.jani", "no property 'oil'", "choose from 'fuel'"):
        read(property="oil")


def test_a_drn_file(load):
    model = load("m.drn", DRN, minimize=True)
    assert mdpbench.solve(model, target="goal").value == pytest.approx([2, 0])
    assert pairs(model) == {(0, 0): (1, {0: 0.5, 1: 0.5}), (1, 0): (0, {1: 1})}


def test_the_initial_state_of_a_drn_file_comes_first(load):
    moved = DRN.replace(" init", "").replace("goal", "goal init")
    model = load("m.drn", moved, property='Rmin=? [F "goal"]')
    assert (list(model.states), pairs(model)) == ([1, 0], pairs(load("m.drn", DRN)))
    assert mdpbench.solve(model).value == pytest.approx([0, 2])


def test_until_ends_where_its_left_side_fails(load):
    model = load("m.drn", DRN, property='Pmax=? [!"init" U "goal"]')
    assert pairs(model) == {(0, 0): (0, {0: 1}), (1, 0): (0, {1: 1})}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        *[
            (text, ["cannot be answered", "ask for P with F"])
            for text in (
                "Pmax=? [G x>=0]",
                'Pmax=? [F G "goal"]',
                'Pmax=? [F[2,3] "goal"]',
                'Pmax=? [F>=2 "goal"]',
                'Pmax=? [F{"fuel"}<=3 "goal"]',
                'Pmax=? [F P>0.5 [F "goal"]]',
                'R{"fuel"}min=? [I=3]',
                'R{"fuel"}min=? [C{"falls"}<=2]',
                'LRAmax=? ["goal"]',
            )
        ],
        ('P>=1 [F "goal"]', ["threshold", "Pmin=?"]),
        ('P=? [F "goal"]', ["Pmin=? or Pmax=?"]),
        ('Pmax=? [F<=2.5 "goal"]', ["whole number of steps"]),
        ('Pmax=? [F "gaol"]', ['no label "gaol"', "'goal'"]),
        ("Pmax=? [F goal]", ["cannot read the property", "with the quotes"]),
        ('R{"oil"}min=? [LRA]', ['no rewards "oil"', "'fuel' and 'falls'"]),
        ("Rmin=? [LRA]", ["'fuel' and 'falls'", "--property"]),
        (None, ["'fuel' and 'falls'", "--property"]),
        (f"filter(max, {GOAL}, x=1)", ["leave out the property's filter"]),
        (f"{GOAL}; {GOAL}", ["one property, not 2"]),
    ],
)
def test_other_properties_are_refused(walk, capfd, text, parts):
    with refused("walk.prism", *parts):
        walk(WALK, property=text)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("endmodule", "endmodul", ["Parsing error at 11:1", "endmodul"]),
        ("mdp", "ctmc", ["not CTMC"]),
        ("mdp", "pomdp", ["not POMDP"]),
        ("0.5 : true", "0.4 : true", ["x=0), action 1", "sum to 0.9"]),
        ("-> (x'=0)", "-> (x'=-2)", ["x=-1)", "out of its range"]),
        (" init 0;", ";", ["2 initial states"]),
    ],
)
def test_faults_of_the_model_are_named(walk, capfd, old, new, parts):
    text = WALK.replace(old, new) + ("init x=0 endinit" if "init" in old else "")
    with refused("walk.prism", *parts):
        walk(text, property=GOAL)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "parts"),
    [
        ({"parameters": {"N": 3}}, ["leaves 'p' undefined", "--set p=VALUE"]),
        ({"parameters": {"N": 1.5, "p": 1}}, ["N must be a whole number, not 1.5"]),
        ({"parameters": {**CONSTANTS, "M": 1}}, ["'M' is no constant", "'N' and 'p'"]),
        ({"parameters": {**CONSTANTS, "slips": False}}, ["has its value in the file"]),
        ({"minimize": True}, ["the property says whether to minimise"]),
        ({"normalize": True}, ["do not apply"]),
    ],
)
def test_faults_of_the_options_are_named(walk, options, parts):
    with refused("walk.prism", *parts):
        walk(WALK, property=GOAL, **options)


def test_only_these_files_take_a_property():
    with refused("howard", "only PRISM, JANI and DRN files take a property"):
        mdpbench.load("howard", property=GOAL)


def test_the_missing_extra_is_named(walk, monkeypatch):
    monkeypatch.setitem(sys.modules, "stormpy", None)
    with refused("walk.prism", "pip install 'mdpbench[storm]'"):
        walk(WALK)


@pytest.mark.parametrize("name", ["saved.csv", "saved.npz"])
def test_saving_says_what_is_lost(walk, tmp_path, caplog, name):
    model = walk(WALK, property='Tmin=? [F "goal"]')
    model.save(tmp_path / name)
    assert 'does not keep the property Tmin=? [F "goal"], nor the sets of states' in caplog.text
    assert pairs(mdpbench.load(tmp_path / name)) == pairs(model)


def test_a_config_runs_over_constants_and_its_records_load_again(tmp_path):
    write(tmp_path, "walk.prism", WALK)
    config = """problem: walk.prism\nproperty: Tmin=? [F "goal"]\nparameters: {p: 0.9}
grid: {N: [2, 4]}\nmethod: auto\nrepeats: 1\n"""
    arguments = ["run", str(write(tmp_path, "c.yaml", config)), "--format", "json"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    records = json.loads(result.stdout)["runs"]
    assert [record["status"] for record in records] == ["converged"] * 2
    models = [ModelSource(**record["source"]).load() for record in records]
    assert [(model.n_states, model.asked.target) for model in models] == [(4, "goal"), (6, "goal")]


def test_spaces_that_do_not_show_are_harmless(tmp_path):
    (drn := tmp_path / "m.drn").write_text(DRN.replace("\n", "  \n"))
    assert mdpbench.solve(mdpbench.load(drn), target="goal").value == pytest.approx([2, 0])
    (walk := tmp_path / "m.prism").write_text(WALK.replace(" ", "\xa0"), encoding="utf-8")
    assert mdpbench.load(walk, parameters=CONSTANTS, property=GOAL).n_states == 5


OTHER_QUESTION = "built for the property", "or load the file without one"


@pytest.mark.parametrize("text", ['R{"fuel"}min=? [F x=1]', "Pmax=? [F<=4 x=1]", "Tmin=? [F x=1]"])
@pytest.mark.parametrize("other", [{"target": "goal"}, {"criterion": "average"}, {"horizon": 3}])
def test_a_model_that_was_built_for_a_goal_answers_nothing_else(walk, text, other):
    model = walk(WALK, property=text)
    evaluate = partial(mdpbench.evaluate, policy=mdpbench.solve(model))
    for ask in mdpbench.solve, evaluate, mdpbench.compare:
        with refused(*OTHER_QUESTION):
            ask(model, **other)
    with refused(*OTHER_QUESTION):
        mdpbench.solve([model] * 3)


def test_a_question_may_repeat_the_property(walk):
    model = walk(WALK, property='Pmax=? [F<=3 "goal"]')
    own = {"criterion": "reach", "horizon": 3, "target": "goal"}
    last = [state for state in model.states if state.x == 3]
    for again in own, {"horizon": 3}, {"target": last}:
        solution = mdpbench.solve(model, **again)
        assert (solution.value[0], solution.q_values[0]) == pytest.approx((0.729, 0.729))
        assert mdpbench.evaluate(model, solution, **again).value[0] == pytest.approx(0.729)
        (run,) = mdpbench.compare(model, ["auto"], repeats=1, **again)
        assert (run.status, run.criterion, run.horizon) == ("converged", "reach", 3)


def command(tmp_path, name, *options, config=""):
    """On the walk, or on a config of it."""
    file = write(tmp_path, "walk.prism", WALK)
    arguments = [file, "--set", "N=3", "--set", "p=0.9"]
    if config:
        start = "problem: walk.prism\nparameters: {N: 3, p: 0.9}\nmethod: auto\nrepeats: 1\n"
        arguments = [write(tmp_path, "c.yaml", start + config)]
    result = CliRunner().invoke(main, [name, *map(str, [*arguments, *options])])
    return result.exit_code, " ".join((result.stdout + result.stderr).split())


@pytest.mark.parametrize("name", ["solve", "compare", "inspect", "export"])
def test_no_command_asks_another_question(tmp_path, name):
    status, shown = command(tmp_path, name, "--property", GOAL, "--horizon", 2)
    assert status == 2
    assert all(part in shown for part in OTHER_QUESTION)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("target: init", OTHER_QUESTION[0]),
        ("grid: {horizon: [3, 5]}", OTHER_QUESTION[0]),
        ("grid: {discount: [0.9, 0.99]}", "the property ignores the discount"),
    ],
)
def test_no_config_asks_another_question(tmp_path, line, cause):
    status, shown = command(tmp_path, "run", config=f"property: {GOAL}\n{line}")
    assert status == 2
    assert "c.yaml, line 6" in shown
    assert cause in shown


def test_a_property_that_only_chose_the_rewards_is_not_claimed(tmp_path):
    text = 'R{"fuel"}min=? [LRA]'
    solve = partial(command, tmp_path, "solve", "--property", text)
    assert solve()[1].startswith(f"{text} is 0 in the initial state.")
    assert "LRA" not in solve("--target", "goal")[1]
    assert json.loads(solve("--format", "json")[1])["property"] == text
    other = json.loads(solve("--target", "goal", "--format", "json")[1])
    assert ("property" in other, other["value"][0]) == (False, pytest.approx(6))
    shown = command(tmp_path, "run", config=f"property: '{text}'\ntarget: goal")[1]
    assert (shown.count(f"the rewards of {text}"), shown.count(text)) == (1, 1)


def test_a_name_that_a_jani_file_lacks_is_a_fault_of_the_property(tmp_path):
    program = stormpy.parse_prism_program(write(tmp_path, "walk.prism", WALK))
    stormpy.io.export_jani_to_file(file := tmp_path / "walk.jani", *program.to_jani([]))
    read = partial(mdpbench.load, file, parameters=CONSTANTS)
    with refused('no label "gaol"', "'goal'"):
        read(property='Pmax=? [F "gaol"]')
    with refused('no rewards "oil"', "'fuel'"):
        read(property='R{"oil"}min=? [LRA]')
    assert mdpbench.solve(read(property='R{"fuel"}min=? [F "goal"]')).value[0] == pytest.approx(6)


def test_reach_needs_no_choice_among_rewards(tmp_path):
    options = "--target", "goal", "--criterion", "reach", "--format", "json"
    assert json.loads(command(tmp_path, "solve", *options)[1])["value"][0] == 1
    both = "target: goal\ngrid: {criterion: [reach, total]}"
    assert "name one in a property" in command(tmp_path, "run", config=both)[1]


def test_a_goal_keeps_its_negative_number_plain(walk):
    assert model_of(walk(WALK, property="Pmax=? [F x=-1]")).asked.target == "(x = -1)"
