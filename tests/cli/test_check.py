import json

import pytest

from mdpbench import __version__
from mdpbench.bench.baseline import changes, guarded_cases
from mdpbench.bench.results import Results, read_results
from mdpbench.bench.timing import question_of
from mdpbench.util import shipped
from tests.bench.support import ENDLESS, invoke, record, saved_runs, write

CONFIG = "problem: howard\nmethods: [SSA+MQB, BISECTION GS2]\nrelative_to: state\n"


@pytest.fixture
def baseline(tmp_path):
    path = tmp_path / "counts.json"
    invoke("check", write(tmp_path, CONFIG), "--baseline", path, "--update")
    return path


def check(baseline, *more, status=0):
    config = baseline.with_name("config.yaml")
    return invoke("check", config, "--baseline", baseline, *more, status=status).output


def test_the_shipped_baseline_has_the_36_rows_and_auto():
    cases = guarded_cases([])
    planned = [(case.label, method) for case in cases for method in case.methods]
    baseline = read_results(shipped.RESULTS / "baseline.json").records
    assert [(record.problem, record.method) for record in baseline] == planned
    assert (len(planned), sum(method == "auto" for _, method in planned)) == (40, 4)
    assert all(question_of(case.settings).cpu_limit is None for case in cases)


@pytest.mark.parametrize("name", ["iterations", "bisections", "work", "status"])
def test_a_changed_count_fails_until_it_is_updated(baseline, name):
    assert "All 2 rows match" in check(baseline)
    original = baseline.read_text()
    document = json.loads(original)
    now = document["runs"][1][name]
    then = document["runs"][1][name] = "EMP" if name == "status" else now + 1
    baseline.write_text(json.dumps(document))
    assert f"howard, BISECTION GS2: {name} {then} -> {now}\n" in check(baseline, status=1)
    check(baseline, "--update")
    assert baseline.read_text() == original


def test_added_and_dropped_rows_fail(tmp_path, baseline):
    write(tmp_path, CONFIG.replace("BISECTION GS2", "PI"))
    output = check(baseline, status=1)
    assert "howard, PI: not in the baseline" in output
    assert "howard, BISECTION GS2: in the baseline, but no longer run" in output


def test_a_capped_row_has_the_same_counts_every_time(tmp_path):
    write(tmp_path, f"problem: {ENDLESS}\nmethod: SSA+MQB\ncpu_limit: 0.02")
    check(tmp_path / "counts.json", "--update")
    assert saved_runs(tmp_path / "counts.json")[0]["status"] == "EMP"
    check(tmp_path / "counts.json")


def test_no_other_file_is_lost_to_an_update(tmp_path):
    config, results = write(tmp_path, CONFIG), tmp_path / "results.json"
    invoke("run", config, "--output", results)
    before = results.read_text()
    assert "--baseline" in invoke("check", config, "--update", status=2).stderr
    check(results, "--update", status=2)
    check(config, "--update", status=2)
    assert (results.read_text(), config.read_text()) == (before, CONFIG)


def test_a_missing_baseline_says_how_to_make_one(tmp_path):
    assert "--update" in check(tmp_path / "none.json", status=2)


@pytest.mark.parametrize(
    ("method", "edit", "version", "status"),
    [
        ("auto", {}, "0.1.9", 0),
        ("PI", {"status": "EMP"}, "0.1.9", 0),
        ("GS1 PI", {}, "0.1.9", 0),
        ("PI", {}, __version__, 1),
        ("SSA+MQB", {}, "0.1.9", 1),
        ("PI", {"fingerprint": "another model"}, "0.1.9", 1),
        ("PI", {"tolerance": 0.01}, "0.1.9", 1),
    ],
)
def test_a_change_between_versions_is_told_from_the_users(tmp_path, method, edit, version, status):
    path = tmp_path / "counts.json"
    write(tmp_path, f"problem: howard\nmethod: {method}")
    check(path, "--update")
    document = json.loads(path.read_text())
    assert document["version"] == __version__
    document["runs"][0] |= {"work": 1, **edit}
    path.write_text(json.dumps(document | {"version": version}))
    output = check(path, status=status)
    assert "work 1 -> " in output
    assert ("the baseline is of 0.1.9" in output) == (status == 0)
    assert all(name in output for name in edit)


def test_no_version_may_stop_converging():
    old = Results({}, [record("auto")], {"version": "0.1.9"})
    (change,) = changes(old, [record("auto", status="stalled")])
    assert not change.is_expected
