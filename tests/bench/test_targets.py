"""Questions with a target, in every part of a study."""

import csv
import json

import numpy as np
import pytest

from mdpbench import MDP, InputError, compare
from mdpbench.bench.peers import PEERS
from tests.bench.support import invoke, runs, write

# From the start, a dash arrives or falls into the pit, and a walk is sure to arrive in the end.
WALK = """\
state,action,next_state,probability,cost
start,dash,goal,0.5,1
start,dash,pit,0.5,1
start,walk,start,0.75,2
start,walk,goal,0.25,2
pit,stay,pit,1,1
goal,leave,start,1,5
"""
PRISM = """\
mdp
const int N;
module m
  s : [0..N] init 0;
  [go] s<N -> 0.5:(s'=s+1) + 0.5:true;
  [end] s=N -> true;
endmodule
label "done" = s=N;
rewards "steps" true : 1; endrewards
"""
needs_storm = pytest.mark.skipif(not PEERS["storm"].installed, reason="needs the storm extra")


def walk(minimize=True, discount=0.9):
    rows = [[0, 0.5, 0.5], [0.75, 0, 0.25], [0, 1, 0], [1, 0, 0]]
    labels = ["start", "pit", "goal"]
    return MDP.from_pairs(
        [0, 0, 1, 2], [1, 2, 1, 5], rows, discount, minimize=minimize, state_labels=labels
    )


@pytest.fixture
def model_file(tmp_path):
    return write(tmp_path, WALK, "walk.csv")


def test_infinite_values_are_timed_and_graded():
    def right(model, rtol, target):
        return np.where(target, 0.0, [8, np.inf, 99])

    def finite(model, rtol, target):
        return [8, 1e9, 0]

    ours, good, bad = compare(walk(), ["auto", right, finite], target="goal", repeats=1)
    assert [run.status for run in (ours, good, bad)] == ["converged", "converged", "inaccurate"]
    assert (good.true_error < 1e-6, ours.relative_error < 1e-4) == (True, True)
    assert "it misses values that are infinite" in bad.notes
    assert (ours.criterion, ours.target) == ("total", ["goal"])


def test_methods_that_cannot_take_a_target_are_refused():
    with pytest.raises(InputError, match="without an argument called target"):
        compare(walk(), [lambda model, rtol: 0], target="goal")
    with pytest.raises(InputError, match="without an argument called criterion"):
        compare(walk(), [lambda model, rtol, target: 0], target="goal", criterion="reach")
    with pytest.raises(InputError, match="mdpsolver has no targets; these do: storm"):
        compare(walk(), ["mdpsolver"], target=np.array([False, False, True]))


@needs_storm
@pytest.mark.parametrize(
    ("minimize", "question", "form"),
    [
        (True, {"target": "goal"}, 'R [F "end"]'),
        (False, {"target": ["goal", "pit"]}, 'R [F "end"]'),
        (True, {"target": "goal", "horizon": 3}, "R [C<=3]"),
        (True, {"target": "goal", "criterion": "reach"}, 'P [F "goal"]'),
        (False, {"target": "goal", "criterion": "reach", "horizon": 2}, 'P [F<=2 "goal"]'),
        (True, {"horizon": 4}, "R [C<=4]"),
    ],
)
def test_storm_answers_with_its_own_operators(minimize, question, form):
    ours, storm = compare(walk(minimize), ["auto", "storm"], repeats=1, **question)
    assert (ours.status, storm.status) == ("converged", "converged")
    assert storm.variant.startswith(form)


def test_a_study_with_targets_is_saved_resumed_and_checked(tmp_path, model_file):
    study = "problem: walk.csv\ntarget: {}\nmethod: auto\ngrid: {{criterion: [reach, total]}}"
    config, saved = write(tmp_path, study.format("goal")), tmp_path / "saved.json"
    text = invoke("run", config, "-o", saved, "--solutions", tmp_path / "s.csv").stdout
    assert "the chance of reaching goal" in text
    assert json.loads(saved.read_text())["format"] == 3
    with (tmp_path / "s.csv").open() as file:
        values = [float(line["value"]) for line in csv.DictReader(file)]
    assert values == pytest.approx([0.5, 0, 1, 8, np.inf, 0])
    assert "2 of 2 runs are done" in invoke("run", config, "-o", saved, "--resume").stderr
    check = ("check", config, "--baseline", tmp_path / "counts.json")
    invoke(*check, "--update")
    assert "All 2 rows match" in invoke(*check).stdout
    write(tmp_path, study.format("[goal, pit]"))
    assert "ran with target" in invoke("run", config, "-o", saved, "--resume", status=2).stderr


def test_other_results_keep_their_format_and_fields(model_file):
    saved = json.loads(invoke("compare", model_file, "--discount", 0.9, "--format", "json").stdout)
    assert (saved["format"], "target" in saved["runs"][0]) == (1, False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--criterion", "reach"], "needs a target"),
        (["--target", "gaol"], "no such state"),
        (["--target", "goal", "--criterion", "average"], "not with average"),
    ],
)
def test_a_bad_question_is_refused_before_any_run(model_file, arguments, cause):
    assert cause in invoke("compare", model_file, "--method", "PI", *arguments, status=2).stderr


def test_inspect_and_plots_take_a_target(tmp_path, model_file):
    assert "until goal" in invoke("inspect", model_file, "--target", "goal").stdout
    pytest.importorskip("matplotlib")
    saved, picture = tmp_path / "saved.json", tmp_path / "policy.svg"
    invoke("compare", model_file, "--target", "goal", "--repeats", 1, "-o", saved)
    invoke("plot", "policy", saved, "-o", picture)
    assert "infinite, and left blank, in 1 state" in picture.read_text().replace("\xa0", " ")
    reach = ("--target", "goal", "--criterion", "reach")
    invoke("plot", "policy", model_file, *reach, "-o", picture, "--force")
    assert "Probability" in picture.read_text()


@needs_storm
def test_a_files_own_property_is_the_question(tmp_path):
    file, asked = write(tmp_path, PRISM, "m.prism"), ("--property", 'Rmin=? [F "done"]')
    found = runs("compare", file, *asked, "--set", "N=3", "--method", "auto", "--method", "storm")
    assert [(run["criterion"], run["status"]) for run in found] == [("total", "converged")] * 2
    assert found[0]["target"]
    varied = invoke("solve", file, *asked, "--vary", "N=1..3", "--format", "json").stdout
    assert [p["value"][0] for p in json.loads(varied)["points"]] == pytest.approx([2, 4, 6])


@needs_storm
@pytest.mark.parametrize("text", ['Rmin=? [F "done"]', "Rmin=? [LRA]"])
def test_values_that_are_all_zero_get_an_absolute_tolerance(tmp_path, text):
    free = PRISM.replace("true : 1;", "s=N : 1;" if "F" in text else "s<N : 1;")
    asked = write(tmp_path, free, "m.prism"), "--property", text, "--set", "N=3", "--repeats", 1
    found = runs("compare", *asked, "--method", "auto", "--method", "storm")
    assert [run["status"] for run in found] == ["converged"] * 2
    assert all("the errors are absolute" in " ".join(run["notes"]) for run in found)
