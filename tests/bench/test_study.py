"""Nothing is lost: real kills, a real limit on the file's size, and --resume."""

import json
import os
import signal
import sys

import pytest

from mdpbench.bench import config as config_module
from mdpbench.bench.results import ResultsFile
from tests.bench.support import (
    ENDLESS,
    counts,
    invoke,
    is_gone,
    runs,
    saved_runs,
    started,
    wait_until,
    write,
)

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
STUDY = "problem: howard\nmethods: [SSA+MQB, GS1+GSB]\ngrid: {discount: [0.5, 0.9, 0.95]}\n"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "results.json"
    invoke("run", write(tmp_path, STUDY), "--output", path)
    return path


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_kill_leaves_the_finished_runs_and_no_process(tmp_path, name, status):
    config = write(tmp_path, f"problems: [howard, {ENDLESS}]\nmethod: SSA+MQB")
    output = tmp_path / "results.json"
    arguments = ("run", config, "--output", output, "--jobs", 2)
    with started("mdpbench", *arguments, start_new_session=True) as process:
        wait_until(lambda: saved_runs(output))
        workers = process.children(recursive=True)
        # Ctrl-C reaches the whole group; SIGKILL is for the parent alone.
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
        _, errors = process.communicate(timeout=60)
        wait_until(lambda: all(map(is_gone, workers)), seconds=20)
    assert len(workers) >= 2
    assert process.returncode == status
    assert "Traceback" not in errors
    assert [run["problem"] for run in json.loads(output.read_text())["runs"]] == ["howard"]


@posix
def test_a_full_disk_leaves_a_file_that_opens_and_resumes(tmp_path, saved):
    import resource

    room, output = saved.stat().st_size * 3 // 5, tmp_path / "cut.json"
    arguments = ("run", tmp_path / "config.yaml", "--output", output)
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))}
    with started("mdpbench", *arguments, **limit) as process:
        _, errors = process.communicate(timeout=180)
    assert process.returncode == 2
    assert "cannot write it" in errors
    assert "--resume" in errors
    assert 0 < len(json.loads(output.read_text())["runs"]) < 6
    assert counts(runs(*arguments, "--resume")) == counts(saved_runs(saved))


def test_resume_runs_only_what_is_missing_or_failed(tmp_path, saved):
    document = json.loads(saved.read_text())
    before = document["runs"]
    document["runs"] = [before[4], before[1], before[2] | {"status": "failed"}]
    saved.write_text(json.dumps(document))
    after = runs("run", tmp_path / "config.yaml", "--output", saved, "--resume")
    assert counts(after) == counts(before)
    assert [n for n in range(6) if after[n]["timings"] == before[n]["timings"]] == [1, 4]
    assert saved_runs(saved) == after


def test_resume_extends_a_study(tmp_path, saved):
    before = saved_runs(saved)
    config = write(tmp_path, STUDY.replace("0.95", "0.95, 0.96"))
    after = runs("run", config, "--output", saved, "--resume")
    assert (after[:6], len(after)) == (before, 8)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (STUDY + "tolerance: 1e-5", "tolerance 0.0001, which has changed to 1e-05"),
        (STUDY + "clock: b7700", "clock cpu"),
        (STUDY.replace("howard", "hastings\nlabel: howard"), "a model that has changed"),
        (STUDY.replace(", GS1+GSB", ""), "GS1+GSB is not among the runs"),
        (STUDY.replace("0.5, ", ""), "0.5), SSA+MQB is not among the runs"),
    ],
)
def test_resume_refuses_another_study(tmp_path, saved, config, message):
    before = saved.read_bytes()
    result = invoke("run", write(tmp_path, config), "--output", saved, "--resume", status=2)
    assert message in result.stderr
    assert saved.read_bytes() == before


def test_resume_does_not_mix_cpu_times_with_the_wall_times_of_other_libraries(tmp_path, saved):
    pytest.importorskip("mdptoolbox")
    config = write(tmp_path, STUDY.replace("GS1+GSB", "GS1+GSB, pymdptoolbox-pi"))
    assert "another way" in invoke("run", config, "-o", saved, "--resume", status=2).stderr


def test_resume_warns_of_other_versions(tmp_path, saved):
    arguments = ("run", tmp_path / "config.yaml", "--output", saved, "--resume")
    assert "Warning" not in invoke(*arguments).stderr
    saved.write_text(saved.read_text().replace('"numba": "', '"numba": "0.0.1+'))
    assert "timed with numba 0.0.1+" in invoke(*arguments).stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_standard_output_is_a_clear_error(saved):
    with open("/dev/full", "w") as full, started("mdpbench", "report", saved, stdout=full) as run:
        _, errors = run.communicate(timeout=60)
    assert errors == "Error: cannot write the output: No space left on device\n"
    assert run.returncode == 2


def test_a_file_is_overwritten_only_when_asked(tmp_path):
    config, output = write(tmp_path, STUDY), write(tmp_path, "precious", "results.json")
    assert "--force" in invoke("run", config, "--output", output, status=2).stderr
    invoke("run", config, "--output", output, "--resume", status=2)
    invoke("run", write(tmp_path, "problem: 7", "bad.yaml"), "-o", output, "--force", status=2)
    assert output.read_text() == "precious"
    assert runs("run", config, "--output", output, "--force") == saved_runs(output)


def test_the_output_path_is_checked_before_anything_runs(tmp_path):
    config = write(tmp_path, f"problem: {ENDLESS}\nmethod: SSA+MQB")
    result = invoke("run", config, "--output", tmp_path / "gone" / "results.json", status=2)
    assert "does not exist" in result.stderr


def test_resume_keeps_the_fields_that_the_user_added(tmp_path, saved):
    document = json.loads(saved.read_text()) | {"project": {"name": "β"}}
    document["machine"]["room"] = 12
    first, second, *_ = document["runs"]
    document["runs"] = [second | {"added": [1]}, first | {"status": "failed", "remark": "odd"}]
    saved.write_text(json.dumps(document))
    invoke("run", tmp_path / "config.yaml", "--output", saved, "--resume")
    after = json.loads(saved.read_text())
    assert (after["project"], after["machine"]["room"]) == ({"name": "β"}, 12)
    assert after["runs"][1] == second | {"added": [1]}
    assert (after["runs"][0]["status"], after["runs"][0]["remark"]) == ("converged", "odd")


@pytest.mark.parametrize("options", [(), ("--jobs", 2)])
def test_a_grid_of_a_million_rows_is_planned_as_it_runs(tmp_path, monkeypatch, options):
    planned, at_point, append = [], config_module._at_point, ResultsFile.append

    def counting(*arguments):
        planned.append(None)
        return at_point(*arguments)

    def interrupting(file, record):
        append(file, record)
        raise KeyboardInterrupt

    monkeypatch.setattr(config_module, "_at_point", counting)
    monkeypatch.setattr(ResultsFile, "append", interrupting)
    discounts, tolerances = [n / 1000 for n in range(1, 1000)], [1 / n for n in range(2, 1002)]
    grid = f"grid: {{discount: {discounts}, tolerance: {tolerances}}}"
    study, output = write(tmp_path, f"problem: howard\nmethod: PI\n{grid}"), tmp_path / "out.json"
    for saved in 1, 2:
        planned.clear()
        told = invoke("run", study, "--output", output, "--resume", *options, status=130).stderr
        assert len(saved_runs(output)) == saved
        assert len(planned) < 2_100
    assert "1 of 999000 runs are done" in told


def test_a_bad_point_that_is_found_late_costs_only_its_table(tmp_path, monkeypatch):
    monkeypatch.setattr(config_module, "POINTS_CHECKED", 1)
    study = write(tmp_path, "problem: howard\nmethod: PI\ngrid: {discount: [0.5, 1.5, 0.6]}")
    rows = runs("run", study, status=1)
    assert [row["status"] for row in rows] == ["converged", "failed", "converged"]
    assert rows[1]["grid"] == {"discount": 1.5}
    assert "line 3" in rows[1]["reason"]
