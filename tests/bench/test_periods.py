"""Models that are told as a period, in benchmarks, under --vary and in plots."""

import json

import pytest

from mdpbench import compare, load, solve
from mdpbench.bench import workers
from mdpbench.bench.peers import PEERS
from mdpbench.model.period import factored
from mdpbench.plugins import files
from tests.bench.support import invoke, runs, write

PLUGIN = """
import numpy as np
import mdpbench

@mdpbench.problem
def depot(penalty: float = 9.0, size: int = 8):
    day = (
        mdpbench.Period(stock=range(size + 1), shelf=range(3))
        .decide("order", range(size + 1), allowed=lambda x: x.stock + x.order <= size)
        .decide("tidy", ["no", "yes", "also yes"])
        .cost(lambda x: 4 * (x.order > 0) + x.order + np.where(x.tidy == "no", x.shelf, 1.3))
        .update(
            stock=lambda x: x.stock + x.order,
            shelf=lambda x: np.where(x.tidy == "no", np.minimum(x.shelf + 1, 2), 0),
        )
        .draw("demand", range(4), [0.2, 0.3, 0.3, 0.2])
        .cost(lambda x: 0.3 * x.stock + penalty * np.maximum(x.demand - x.stock, 0))
        .update(stock=lambda x: np.maximum(x.stock - x.demand, 0))
    )
    return mdpbench.MDP.from_period(day, 0.95)
"""


@pytest.fixture
def plugin(tmp_path):
    return write(tmp_path, PLUGIN, "depot.py")


@pytest.fixture
def depot(plugin):
    with files.loaded([plugin]):
        yield lambda **parameters: load("depot", parameters=parameters)


@pytest.fixture
def no_room(monkeypatch):
    """Any expansion is refused, here and in forked workers."""
    if workers.start_method() != "fork":
        pytest.skip("workers do not inherit the patch")
    monkeypatch.setattr(factored, "usable_memory", lambda: 0)


def by_matrix(model, rtol):
    assert model.transitions.nnz
    return solve(model).value


def by_tables(model, rtol):
    return solve(model).value


@pytest.mark.parametrize("solvers", [[], [by_matrix, by_tables]])
def test_only_rows_that_need_the_matrix_are_charged_for_it(depot, solvers):
    records = compare(depot(), ["GS1+GSB", "auto", "LP", *solvers], repeats=2)
    assert {record.status for record in records} == {"converged"}
    charged = [record for record in records if record.expand_seconds]
    assert [r.method for r in charged] == ["GS1+GSB", "LP", "by_matrix"][: 2 + bool(solvers)]
    assert all(min(record.timings) >= record.expand_seconds for record in charged)
    assert "expanding" in repr(records)


@pytest.mark.skipif(not PEERS["quantecon-pi"].installed, reason="needs the peers extra")
def test_a_library_pays_for_the_matrix_and_ours_does_not(depot):
    ours, theirs = compare(depot(), ["auto", "quantecon-pi"], repeats=1)
    assert (ours.expand_seconds, theirs.status) == (None, "converged")
    assert theirs.wall_seconds > theirs.expand_seconds > 0


def test_a_matrix_that_is_too_large_costs_only_the_rows_that_need_it(depot, no_room):
    libraries = ["quantecon-pi"] if PEERS["quantecon-pi"].installed else []
    *others, ours = compare(depot(), ["LP", *libraries, "auto"], repeats=1)
    assert ours.status == "converged"
    assert all("too large to store" in record.reason for record in others)


def test_a_study_runs_in_parallel_and_resumes_without_a_matrix(tmp_path, plugin, no_room):
    config = write(tmp_path, "problem: depot\nmethods: [auto, PI]\ngrid: {penalty: 1..2}")
    study = ("run", config, "--plugin", plugin, "--jobs", 2, "-o", tmp_path / "saved.json")
    found = runs(*study, "--solutions", tmp_path / "policies.csv")
    assert [(run["status"], run["states"]) for run in found] == [("converged", 27)] * 4
    assert len((tmp_path / "policies.csv").read_text().splitlines()) == 1 + 2 * 27
    assert "4 of 4 runs are done" in invoke(*study, "--resume").stderr


@pytest.mark.parametrize("question", [{}, {"criterion": "average"}])
def test_vary_needs_no_matrix(plugin, no_room, question):
    options = [f"--{key}={value}" for key, value in question.items()]
    varied = ("solve", "depot", "--plugin", plugin, *options, "--format", "json", "--vary")
    points = json.loads(invoke(*varied, "penalty=1,5,9").stdout)["points"]
    assert [point["warm_start"] for point in points] == [False, True, True]
    with files.loaded([plugin]):
        exact = solve(load("depot"), **question)
    assert points[-1]["value"] == pytest.approx(exact.value, rel=1e-6)
    assert len(json.loads(invoke(*varied, "size=20,21").stdout)["stretches"]) == 1


@pytest.mark.parametrize("vary", [(), ("--vary", "penalty=1..3")])
def test_each_decision_has_its_own_panel(tmp_path, plugin, no_room, vary):
    pytest.importorskip("matplotlib")
    invoke("plot", "policy", "depot", "--plugin", plugin, *vary, "-o", tmp_path / "policy.svg")
    picture = (tmp_path / "policy.svg").read_text()
    assert all(text in picture for text in ("policy: order", "policy: tidy", ">stock<"))
