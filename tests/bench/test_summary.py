import csv
import json
from dataclasses import replace

import pytest

from mdpbench import compare, load
from mdpbench.bench.record import with_seeds_pooled
from mdpbench.bench.render import render, render_summary
from mdpbench.bench.results import Results
from mdpbench.bench.summary import Summary
from tests.bench.support import invoke, record, runs, write


def table(problem, times, **fields):
    """A time, or the status of a run that ended at once."""
    return [
        record(method, [1e-6], problem=problem, status=time, cpu_limit=10, **fields)
        if isinstance(time, str)
        else record(method, [time], problem=problem, cpu_limit=10, **fields)
        for method, time in times.items()
    ]


def summary(records, measure="time"):
    return Summary(with_seeds_pooled(records), measure)


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_models_go_down_and_methods_across():
    study = table("a", {"VI": 1, "PI": 2, "LP": "EMP"}) + table("b", {"VI": 8, "PI": 1, "LP": 1.01})
    assert lines(render_summary(Results({}, study), "text", False, "time"))[2:10] == [
        "Model VI PI LP",
        "-------------- ------- ------- -------",
        "a *1.00 s 2.00 s EMP",
        "b 8.00 s *1.00 s *1.01 s",
        "",
        "Geometric mean 2.83 1.41 4.49",
        "Wins 1 1 1",
        "Solved 2 of 2 2 of 2 1 of 2",
    ]


@pytest.mark.parametrize("measure", ["time", "iterations"])
@pytest.mark.parametrize("status", ["EMP", "failed", "stalled", "inaccurate"])
def test_giving_up_is_worse_than_the_slowest_finish(status, measure):
    hard = table("hard", {"best": 1, "slow": 50, "quitter": status})
    hard = [replace(r, iterations=n) for r, n in zip(hard, (5, 900, 1), strict=True)]
    scores = summary(hard + table("easy", {"best": 1, "slow": 1, "quitter": 1}), measure).scores
    assert scores["quitter"].geometric_mean > scores["slow"].geometric_mean > 1
    assert scores["quitter"][1:] == (1, 1, 2)


def test_what_did_not_run_or_was_solved_by_none_is_left_out():
    found = summary(table("a", {"VI": 1, "PI": 3}) + table("b", {"VI": "EMP", "LP": "failed"}))
    assert found.scores["VI"] == (1.0, 1, 1, 2)
    assert found.scores["PI"] == (pytest.approx(3), 0, 1, 1)
    assert found.scores["LP"] == (None, 0, 0, 1)
    assert found.table().rows[1] == ["b", "EMP", "", "failed"]


def test_seeds_are_one_row_and_are_compared_seed_by_seed():
    times = {1: (1, 2, 1), 2: (2, 4, "EMP"), 3: (5, 10, 1)}
    study = [
        run
        for seed, own in times.items()
        for run in table("g", dict(zip(["VI", "PI", "LP"], own, strict=True)), grid={"seed": seed})
    ]
    assert summary(study).table().rows[:2] == [
        ["g", "*2.00 s", "4.00 s", "EMP"],
        ["  3 seeds", "±100%", "±100%", ""],
    ]
    text = render(Results({}, study), "text")
    assert (text.count("Fastest"), lines(text)[0]) == (1, "g, 3 seeds")
    assert "Row 3: it did not solve 1 of 3 seeds." in text
    assert len(json.loads(render(Results({}, study), "json"))["runs"]) == 9


def test_notes_that_hold_everywhere_are_printed_once():
    study = [
        replace(run, notes=["it always does this", f"it met {name}"] if run.method == "VI" else [])
        for name in "abc"
        for run in table(name, {"VI": 1, "PI": 2 if name == "a" else "EMP"})
    ]
    text = render(Results({}, study), "text")
    assert text.count("always does this") == text.count("EMP: exceeded") == 1
    assert "VI: it always does this." in text
    assert "Row 1: it met b." in text


PLUGIN = """
import mdpbench

@mdpbench.step
def idle(model, values):
    return values

@mdpbench.solver
def mine(model, rtol):
    return mdpbench.solve(model).value, 7
"""
STUDY = """
problem: garnet
parameters: {states: 20}
methods: [auto, SSA+MQB IDLE, mine]
grid: {seed: 1..2, discount: 0.5..0.6 by 0.1}
repeats: 1
"""


def test_a_users_methods_are_contenders_in_every_format(tmp_path):
    config, plugin = write(tmp_path, STUDY), write(tmp_path, PLUGIN, "contenders.py")
    saved = tmp_path / "saved.json"
    alone = invoke("run", "--summary", config, "--plugin", plugin, "-o", saved).stdout
    whole = invoke("report", saved).stdout
    assert whole.endswith(alone)
    assert whole.count("2 seeds") == 4
    assert "peer" not in whole
    assert "ours" not in whole
    for format_name in "markdown", "latex":
        table = invoke("report", saved, "--summary", "--format", format_name).stdout
        assert invoke("report", saved, "--format", format_name).stdout.endswith(table)
    counted = ("report", saved, "--summary", "iterations", "--format")
    rows = list(csv.DictReader(invoke(*counted, "csv").stdout.splitlines()))
    assert [(row["grid.discount"], float(row["mine"])) for row in rows[:2]] == [
        ("0.5", 7),
        ("0.6", 7),
    ]
    assert [row["problem"] for row in rows[2:]] == ["geometric_mean", "wins", "solved", "ran"]
    fields = json.loads(invoke(*counted, "json").stdout)
    assert list(fields["methods"]) == ["auto", "SSA+MQB IDLE", "mine"]
    assert fields["methods"]["mine"]["solved"] == 2
    assert "'iterations'" in invoke("report", saved, "--summary", "iteration", status=2).stderr
    assert "of one file" in invoke("report", saved, saved, "--summary", status=2).stderr


def test_a_pair_must_be_values_and_iterations():
    def with_policy(model, rtol):
        return [0.0] * model.n_states, [0] * model.n_states

    (run,) = compare(load("howard"), [with_policy], repeats=1)
    assert "must be (values, iterations)" in run.reason


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("ages: 2..4", [2, 3, 4]),
        ("ages: [9..5 by 2, 20]", [9, 7, 5, 20]),
        ("discount: 0.9..0.935 by 0.01", [0.9, 0.91, 0.92, 0.93]),
    ],
)
def test_a_grid_takes_ranges(tmp_path, axis, values):
    config = write(tmp_path, f"problem: hastings\nmethod: PI\nrepeats: 1\ngrid:\n  {axis}")
    assert [next(iter(run["grid"].values())) for run in runs("run", config)] == values


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ("discount: 0.9..0.99", "needs a step, as in 0.9..0.99 by 0.01"),
        ("ages: 2..9 step 2", "write a range as"),
        ("ages: 2..9 by 0", "never gets from 2 to 9"),
        ("ages: 2..1e9", "too long"),
        ("ages: [2..4, 3]", "twice"),
    ],
)
def test_a_bad_range_is_refused_with_its_line(tmp_path, axis, cause):
    config = write(tmp_path, f"problem: hastings\nmethod: PI\ngrid:\n  {axis}")
    message = invoke("run", config, status=2).stderr
    assert "line 4" in message
    assert cause in message
