"""Files that mdpbench 0.1.0 wrote from study.yaml and machine.csv. Never write them anew.

Only the folder, the host and the system's release were taken out of results.json.
"""

import json
import shutil
from pathlib import Path

import pytest

import mdpbench
from mdpbench.cli.options import FORMATS
from tests.bench.support import invoke, runs, saved_runs


@pytest.fixture(autouse=True)
def old_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("release-0.1.0"), tmp_path / "old"))


def holds(new, old):
    return {name: new[name] for name in old} == old


def test_results_open_whole():
    old = saved_runs(Path("results.json"))
    assert len(old) == 15
    assert all(holds(*pair) for pair in zip(runs("report", "results.json"), old, strict=True))
    for name in FORMATS:
        assert "BISECTION GS2" in invoke("report", "results.json", "--format", name).stdout
    text = invoke("report", "results.json").stdout
    assert f" {old[0]['error_bound']:.1e}\n" in text
    assert "The error bound is absolute" in text


def test_results_resume():
    path = Path("results.json")
    document = json.loads(path.read_text())
    first, *kept = document["runs"]
    path.write_text(json.dumps(document | {"runs": kept}))
    result = invoke("run", "study.yaml", "--output", path, "--resume")
    assert "14 of 15 runs are done" in result.stderr
    assert "timed with mdpbench 0.1.0" in result.stderr
    again, *others = saved_runs(path)
    assert (again["work"], again["fingerprint"]) == (first["work"], first["fingerprint"])
    assert all(holds(*pair) for pair in zip(others, kept, strict=True))


@pytest.mark.parametrize(("method", "status"), [("auto", 0), ("LP", 0), ("BISECTION GS2", 1)])
def test_a_baseline_holds_only_the_papers_steps_exactly(method, status):
    path = Path("baseline.json")
    document = json.loads(path.read_text())
    next(run for run in document["runs"] if run["method"] == method)["work"] = 1
    path.write_text(json.dumps(document))
    output = invoke("check", "study.yaml", "--baseline", path, status=status).stdout
    assert f"{method}: " in output
    assert ("Rows that differ from baseline.json: 1." in output) == bool(status)


@pytest.mark.parametrize("name", ["exported.npz", "exported.csv"])
def test_an_export_is_the_same_model(name):
    model = mdpbench.load(name)
    assert (model.discount, model.minimize) == (0.9, True)
    solution = mdpbench.solve(model, rtol=1e-9)
    # g = .9 (.7 g + .3 w), w = 5 + .9 g and b = 12 + .9 g
    good = 1.35 / 0.127
    assert dict(zip(solution.states, solution.value, strict=True)) == pytest.approx(
        {"good": good, "worn": 5 + 0.9 * good, "broken": 12 + 0.9 * good}
    )
    assert dict(zip(solution.states, solution.policy, strict=True))["worn"] == "repair"
