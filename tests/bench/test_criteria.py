"""Criteria, from a command or a config to tables, files and plots."""

import json
from pathlib import Path

import pytest

from mdpbench.bench.peers import PEERS
from tests.bench.support import counts, invoke, runs, write

HEADER = "state,action,next_state,probability,reward"
# No discount. From a: take 3 and end, or take 1 and end with probability 1/4.
EPISODE = f"{HEADER}\na,stop,z,1,3\na,go,a,0.75,1\na,go,z,0.25,1\nz,stay,z,1,0"
TIMED = f"{HEADER},time\na,slow,b,1,5,2\na,fast,b,1,2,1\nb,back,a,1,1,3"
STORM = ["storm"] * PEERS["storm"].installed


def named(*methods):
    return [part for method in methods for part in ("--method", method)]


def format_of(path):
    return json.loads(path.read_text())["format"]


@pytest.mark.parametrize(
    ("choice", "caption"),
    [(("--criterion", "average"), "average reward;"), (("--horizon", 7), "7 periods, β = 0.97;")],
)
def test_a_problem_of_the_paper_runs_the_rows_that_work(tmp_path, choice, caption):
    output = tmp_path / "results.json"
    rows = runs("compare", "howard", *choice, "--repeats", 1, "--output", output)
    assert [row["method"] for row in rows][:2] == ["auto", "SSA+MQB"]
    assert {row["status"] for row in rows} == {"converged"}
    assert format_of(output) == 2
    assert caption in invoke("report", output).stdout
    assert "the paper has none" in invoke("report", output, "--paper", status=2).stderr
    invoke("plot", "bounds", output, "--output", tmp_path / "bounds.svg")
    assert caption[:7] in (tmp_path / "bounds.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("choice", "peers"),
    [
        (("--criterion", "average"), ["mdpsolver", "pymdptoolbox-vi", *STORM]),
        (("--horizon", 7), ["quantecon-vi", "pymdptoolbox-vi"]),
    ],
)
def test_peers_are_graded_under_the_same_criterion(choice, peers):
    rows = runs("compare", "howard", *choice, "--repeats", 1, *named("auto", *peers))
    assert [row["status"] for row in rows] == ["converged"] * (1 + len(peers))
    assert max(row["true_error"] for row in rows) <= 1e-4


def test_a_file_without_a_discount_has_a_total_reward(tmp_path):
    model = write(tmp_path, EPISODE, "episode.csv")
    for methods in [], named("auto", *STORM):
        rows = runs("compare", model, "--criterion", "total", "--repeats", 1, *methods)
        assert {(row["status"], row["criterion"]) for row in rows} == {("converged", "total")}


def test_each_state_of_a_multichain_model_is_graded_on_its_own_gain(tmp_path):
    """From a: join b, which earns 1 for ever, or c, which earns 5."""
    rows = "a,low,b,1,9\na,high,c,1,0\nb,stay,b,1,1\nc,stay,c,1,5"
    command = ("compare", write(tmp_path, f"{HEADER}\n{rows}", "m.csv"), "--criterion", "average")
    methods = named("auto", *STORM, "pymdptoolbox-vi")
    *right, one_gain = runs(*command, "--repeats", 1, "--cpu-limit", 0.2, *methods)
    assert {row["status"] for row in right} == {"converged"}
    assert one_gain["status"] == "EMP"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--horizon", 3, "--method", "PI"), "PI"),
        (("--horizon", 3, "--method", "mdpsolver"), "no finite horizon; these do: quantecon-vi"),
        (("--criterion", "average", "--method", "quantecon-pi"), "has no average reward"),
        (("--criterion", "average", "--horizon", 3), "horizon"),
    ],
)
def test_refusals_come_before_anything_runs(tmp_path, options, message):
    output = tmp_path / "results.json"
    assert message in invoke("compare", "howard", *options, "--output", output, status=2).stderr
    assert not output.exists()


def test_an_infinite_total_costs_only_its_table(tmp_path):
    write(tmp_path, EPISODE, "episode.csv")
    config = write(tmp_path, "problems: [howard, episode.csv]\nmethod: auto\ndiscount: 1")
    endless, episode = runs("run", config, status=1)
    assert "infinite" in endless["reason"]
    assert "Error" not in endless["reason"]
    assert (episode["status"], episode["criterion"]) == ("converged", "total")


def test_rows_that_fail_for_one_reason_give_it_once():
    result = invoke("compare", "howard", "--criterion", "total", *named("auto", "PI"), status=1)
    assert result.stderr.count("infinite") == 1
    assert "Failed: howard, auto, PI: the total reward is infinite" in result.stderr


def test_a_file_takes_format_2_with_its_first_run_that_needs_it(tmp_path):
    output, study = tmp_path / "results.json", "problem: howard\nmethod: SSA+MQB\nrepeats: 1\n"
    for criteria, number in ("discounted", 1), ("discounted, average", 2):
        config = write(tmp_path, study + f"grid: {{criterion: [{criteria}]}}")
        rows = runs("run", config, "--output", output, "--resume")
        assert format_of(output) == number
    assert [row["criterion"] for row in rows] == ["discounted", "average"]
    assert counts(runs("report", output)) == counts(rows)


def test_horizons_in_a_grid_a_baseline_and_a_resumed_file(tmp_path):
    output, baseline = tmp_path / "results.json", tmp_path / "counts.json"
    study = "problem: howard\nmethod: SSA+MQB\nrepeats: 1\n"
    short, long = runs("run", write(tmp_path, study + "grid: {horizon: [5, 50]}"))
    assert (short["horizon"], long["horizon"]) == (5, 50)
    assert short["work"] < long["work"]

    config = write(tmp_path, study + "horizon: 5")
    invoke("run", config, "--output", output)
    invoke("check", config, "--baseline", baseline, "--update")
    invoke("check", config, "--baseline", baseline)
    assert format_of(baseline) == 2
    write(tmp_path, study + "horizon: 6")
    assert "horizon 5 -> 6" in invoke("check", config, "--baseline", baseline, status=1).stdout
    assert "horizon 5" in invoke("run", config, "--output", output, "--resume", status=2).stderr


def test_a_semi_markov_model_is_for_our_rows_alone(tmp_path):
    write(tmp_path, TIMED, "timed.csv")
    study, output = "problem: timed.csv\ndurations: time\n", tmp_path / "results.json"
    config = write(tmp_path, study + "method: auto\ngrid: {discount: [0.5, 0.9]}")
    rows = runs("run", config, "--output", output)
    assert [(row["discount"], row["semi_markov"]) for row in rows] == [(0.5, True), (0.9, True)]
    assert format_of(output) == 2
    invoke("run", config, "--output", output, "--resume")
    write(tmp_path, study + "method: mdpsolver\ncriterion: average")
    assert "line 4: mdpsolver takes no semi-Markov" in invoke("run", config, status=2).stderr


@pytest.mark.parametrize("choice", [(), ("--criterion", "discounted")])
def test_one_pair_without_a_discount_leaves_the_others_theirs(tmp_path, choice):
    model = write(tmp_path, f"{HEADER},discount\na,go,b,1,5,1\nb,back,a,1,1,0.5", "m.csv")
    rows = runs("compare", model, *choice, "--repeats", 1)
    assert {(row["status"], row["criterion"]) for row in rows} == {("converged", "discounted")}
    refused = invoke("compare", model, *choice, "--method", "BISECTION SSA", status=2)
    assert "BISECTION does not work" in refused.stderr
    ignored = invoke("compare", model, "--criterion", "total", "--method", "auto", status=1)
    assert "infinite" in ignored.stderr


@pytest.mark.parametrize("choice", [("--criterion", "average"), ("--horizon", 3)])
def test_results_of_a_file_without_a_discount_can_be_plotted(tmp_path, choice):
    model, output = write(tmp_path, TIMED, "timed.csv"), tmp_path / "results.json"
    options = ("--durations", "time", *choice, "--method", "auto", "--repeats", 1)
    invoke("compare", model, *options, "--output", output)
    invoke("plot", "bounds", output, "--output", tmp_path / "bounds.svg")
    assert "timed.csv" in (tmp_path / "bounds.svg").read_text(encoding="utf-8")


def test_a_discounted_run_names_its_source_as_the_first_release_did():
    old = json.loads((Path(__file__).parent / "release-0.1.0/results.json").read_text())
    (row,) = runs("compare", "howard", "--method", "auto", "--repeats", 1)
    assert row["source"].keys() == old["runs"][0]["source"].keys()
