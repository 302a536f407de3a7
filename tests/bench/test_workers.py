"""Jobs that go wrong in real worker processes. The misbehaviour reaches them through a fork."""

import faulthandler
import multiprocessing
import os
import signal
import sys
import time

import numpy as np
import pytest

from mdpbench.bench import processes, timing, workers
from mdpbench.bench.cases import PlannedModel
from tests.bench.support import counts, invoke, runs, write

forked = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
CONFIG = "problem: howard\nmethods: [SSA+MQB, PI, GS1+GSB]\ncpu_limit: 0.2\n"


def crash():
    faulthandler.disable()
    os.kill(os.getpid(), signal.SIGSEGV)


def spoil_policy_iteration(monkeypatch, misbehave):
    solve = timing.solve
    monkeypatch.setattr(timing, "solve", lambda m, *a: misbehave() if m == "PI" else solve(m, *a))


@forked
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    ("misbehave", "reason"),
    [
        (crash, "crashed: Segmentation fault"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "killed, perhaps for lack of memory"),
        (lambda: os._exit(3), "exited with status 3"),
        (lambda: np.empty(2**58), "out of memory"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_job_that_dies_is_a_failed_row(tmp_path, monkeypatch, jobs, misbehave, reason):
    spoil_policy_iteration(monkeypatch, misbehave)
    rows = runs("run", write(tmp_path, CONFIG), "--jobs", jobs, status=1)
    assert [row["status"] for row in rows] == ["converged", "failed", "converged"]
    assert reason in rows[1]["reason"]
    assert not multiprocessing.active_children()


@forked
def test_the_cap_holds_in_code_that_never_returns_to_python(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.3)
    spoil_policy_iteration(monkeypatch, lambda: sum(range(10**15)))
    rows = runs("run", write(tmp_path, CONFIG))
    assert [row["status"] for row in rows] == ["converged", "EMP", "converged"]
    assert "did not stop at the CPU cap" in rows[1]["reason"]


@forked
def test_a_job_that_hangs_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.2)
    spoil_policy_iteration(monkeypatch, lambda: time.sleep(1000))
    (row,) = runs("compare", "--problem", "howard", "--method", "PI", "--cpu-limit", 0.1, status=1)
    assert "hung" in row["reason"]
    assert not multiprocessing.active_children()


@forked
def test_a_model_that_cannot_be_built_fails_only_its_own_rows(tmp_path, monkeypatch):
    build = PlannedModel.build
    monkeypatch.setattr(
        PlannedModel, "build", lambda s: crash() if s.name == "howard" else build(s)
    )
    config = write(tmp_path, "problems: [howard, three-point]\nmethods: [SSA+MQB, SSA+MQB+AE]")
    rows = runs("run", config, status=1)
    assert [row["status"] for row in rows] == ["failed", "failed", "converged", "converged"]
    assert "failed" in invoke("run", config, status=1).stdout


def test_two_jobs_give_the_rows_of_one_in_the_same_order(tmp_path):
    config = write(tmp_path, CONFIG + "clock: b7700\ngrid: {discount: [0.5, 0.9, 0.99]}")
    assert counts(runs("run", config, "--jobs", 2)) == counts(runs("run", config))
