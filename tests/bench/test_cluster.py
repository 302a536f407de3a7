"""A real Dask scheduler and two workers, on loopback only."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import psutil
import pytest

from mdpbench.bench import cluster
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
from tests.plugins.support import PLUGIN, write_shop

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
MODEL = "state,action,next_state,probability,reward\na,go,b,1,1\nb,go,a,1,2\n"
STUDY = """
problems:
  - {problem: chain.csv, discount: 0.9}
  - {problem: hard-cash, grid: {discount: [0.99, 0.992, 0.994, 0.996, 0.998, 0.999]}}
methods: [SSA+MQB, GS2+GSB]
"""


@pytest.fixture
def dask(tmp_path):
    """A scheduler, and ways to start workers in its folder and studies in another."""
    pytest.importorskip("distributed")
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    contact = elsewhere / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": elsewhere}
            return stack.enter_context(started("dask", *arguments, *LOOPBACK, **quiet))

        def study(config, *more):
            arguments = ("run", config, "--output", "results.json", "--scheduler", address)
            return stack.enter_context(started("mdpbench", *arguments, *more, cwd=tmp_path))

        scheduler = start("scheduler", "--port", 0, "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        yield SimpleNamespace(
            scheduler=scheduler,
            study=study,
            worker=lambda: start("worker", address, "--nthreads", 1, "--no-nanny"),
        )


def job_processes(worker):
    found = []
    for child in worker.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            found += [child] if "spawn_main" in " ".join(child.cmdline()) else []
    return found


def test_a_lost_worker_loses_and_doubles_no_row(tmp_path, dask):
    model, config = write(tmp_path, MODEL, "chain.csv"), write(tmp_path, STUDY)
    serial, output = runs("run", config), tmp_path / "results.json"
    study = dask.study(config)
    wait_until(output.exists)
    model.unlink()  # the workers must do without it
    victim, survivor = dask.worker(), dask.worker()
    wait_until(lambda: is_gone(study) or (saved_runs(output) and job_processes(victim)))
    orphans = victim.children(recursive=True)
    victim.kill()
    assert len(saved_runs(output)) < len(serial)
    _, errors = study.communicate(timeout=180)
    assert study.returncode == 0, errors
    assert counts(saved_runs(output)) == counts(serial)
    wait_until(lambda: all(map(is_gone, orphans)) and not job_processes(survivor), seconds=20)


def test_a_job_ends_when_its_study_is_killed(tmp_path, dask):
    worker = dask.worker()
    study = dask.study(write(tmp_path, f"problems: [{ENDLESS}]\nmethod: SSA+MQB"))
    (job,) = wait_until(lambda: job_processes(worker))
    study.kill()
    wait_until(lambda: is_gone(job), seconds=120)
    assert not is_gone(worker)


def test_a_lost_scheduler_is_a_clear_error_and_ends_the_job(tmp_path, dask):
    worker = dask.worker()
    study = dask.study(write(tmp_path, f"problems: [{ENDLESS}]\nmethod: SSA+MQB"))
    (job,) = wait_until(lambda: job_processes(worker))
    dask.scheduler.kill()
    _, errors = study.communicate(timeout=120)
    assert (study.returncode, "Traceback" in errors) == (2, False)
    assert "lost the connection to the scheduler" in errors
    wait_until(lambda: is_gone(job), seconds=120)


def test_an_unreachable_scheduler_is_refused_before_the_output_is_touched(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    output = write(tmp_path, "precious", "results.json")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        arguments = ("--scheduler", address, "--output", output, "--force")
        result = invoke("compare", "--problem", "howard", *arguments, status=2)
    assert f"cannot reach a Dask scheduler at {address}" in result.stderr
    assert output.read_text() == "precious"


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = invoke("compare", "--problem", "howard", "--scheduler", "nowhere", status=2)
    assert 'pip install ".[cluster]"' in result.stderr


def test_a_job_does_not_inherit_the_settings_of_the_nanny(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("MKL_NUM_THREADS", "3")  # the user's own choice
    before, worker = dict(os.environ), cluster._worker_as_local()
    try:
        process = psutil.Process(worker.process.pid)
        wait_until(lambda: "spawn_main" in " ".join(process.cmdline()))
        inherited = process.environ()
    finally:
        worker.stop()
    assert not {"MALLOC_TRIM_THRESHOLD_", "OMP_NUM_THREADS"} & inherited.keys()
    assert (inherited["MKL_NUM_THREADS"], dict(os.environ)) == ("3", before)


def test_plugins_reach_workers_that_lack_their_files(tmp_path, dask):
    config = write(
        tmp_path, "problem: shop\nmethods: [SSA+MQB DAMP, PI LEAVE(1), mine]\nrepeats: 1"
    )
    output, worker = tmp_path / "results.json", dask.worker()
    for price in 3, 4:  # the second study finds the worker's process of the first still there
        write_shop(tmp_path, price)
        with (tmp_path / "shop.py").open("a") as file:
            file.write("import numba\n@numba.njit(cache=True)\ndef needs_a_file(): pass\n")
        local = runs("run", config, "--plugin", tmp_path / "shop.py", status=1)
        worker.suspend()  # or it may find the files before they are gone
        study = dask.study(config, *PLUGIN, "--solutions", f"{price}.csv")
        wait_until(output.exists)
        (tmp_path / "shop.py").unlink()
        shutil.rmtree(tmp_path / "prices")
        worker.resume()
        _, errors = study.communicate(timeout=180)
        remote = saved_runs(output)
        assert counts(remote) == counts(local), errors
        assert [run["plugins"] for run in remote] == [run["plugins"] for run in local]
        assert remote[0]["fingerprint"] == local[0]["fingerprint"]
        assert "Stock(level=4)" in (tmp_path / f"{price}.csv").read_text()
        output.unlink()
