import os
import subprocess
import sys

import pytest

from mdpbench.cli import main, progress
from mdpbench.problems.problem import problem_names
from mdpbench.solvers.steps import describe_steps
from mdpbench.solvers.stopping import Progress
from tests.bench.support import invoke


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mdpbench", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "compare" in result.stdout
    assert "click" in imported
    assert not imported & {"numba", "numpy", "scipy"}


def test_a_closed_standard_output_is_no_error(tmp_path):
    saved = tmp_path / "howard.json"
    command = [sys.executable, "-m", "mdpbench", "solve", "howard", "--output", saved]
    result = subprocess.run(command, stderr=subprocess.PIPE, preexec_fn=lambda: os.close(1))
    assert result.returncode == 0, result.stderr
    assert "converged" in saved.read_text()


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_help_has_an_example(name):
    assert f"  mdpbench {name}" in invoke(name, "--help").stdout.partition("Example")[2]


def test_no_summary_of_a_command_is_cut_short():
    assert "..." not in invoke("--help").stdout.partition("Commands:")[2]


def test_an_unknown_command_gets_the_nearest_name():
    assert "did you mean 'compare'" in invoke("compar", status=2).stderr


def test_list_shows_problems_steps_and_configs():
    output = invoke("list").stdout
    names = [*problem_names(), *(name for name, _ in describe_steps()), "configs/table-4.1.yaml"]
    assert all(f"\n{name} " in output for name in names)
    assert output.count("(reconstruction)") >= 3
    assert max(map(len, output.splitlines())) <= 100


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal_and_is_wiped(capsys, monkeypatch, terminal):
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress.line("PI") as watch:
        watch(Progress(1200, 0, 0.5))
    text = "PI: 1,200 iterations, error 0.5"
    assert capsys.readouterr().err == (f"\r\r{text}\r{' ' * len(text)}\r" if terminal else "")
