import subprocess

import pytest

from mdpbench import solve
from mdpbench.solvers import linear_program
from tests.samples import random_model


@pytest.fixture
def children(monkeypatch):
    """HiGHS's own clock runs out at once, as after a suspension."""
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(linear_program, "_AT_ONCE", 0.0)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    return started


def long_program():
    return random_model(n_states=6000, n_actions=5, successors=10, discount=0.99)


def test_wall_time_is_not_the_cap(children):
    solution = solve(random_model(n_states=60), "LP", cpu_limit=60)
    assert (solution.status, solution.iterations, len(children)) == ("converged", 1, 1)


def test_cpu_time_is(children):
    solution = solve(long_program(), "LP", cpu_limit=0.5)
    assert solution.status == "EMP"
    assert solution.cpu_seconds >= 0.5
    assert children[0].poll() is not None


def test_ctrl_c_ends_highs(children, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(linear_program.pickle, "load", interrupted)  # while it waits for the result
    with pytest.raises(KeyboardInterrupt) as stop:
        solve(long_program(), "LP")
    assert children[0].wait(5) != 0
    assert (stop.value.solution.lower < stop.value.solution.upper).all()


def test_a_large_program_never_runs_where_it_cannot_be_stopped(children, monkeypatch):
    monkeypatch.setattr(linear_program, "_SMALL", 10)
    monkeypatch.setattr(linear_program, "_call", None)
    assert (solve(random_model(n_states=60), "LP").status, len(children)) == ("converged", 1)
