"""`mdpbench.compare`, and users' solvers."""

import doctest
import gc
import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest

import mdpbench
from mdpbench import MDP, InputError
from mdpbench.bench import comparing, decorators
from mdpbench.plugins.transfer import survives_fork
from mdpbench.util import catalogue
from tests.oracle import optimal_values
from tests.plugins.support import overwrite
from tests.samples import random_model

SCRIPT = """
import enum, sys
import mdpbench

sys.modules["torch"] = sys  # which no fork survives, so workers start as on macOS and Windows
print("started")
Side = enum.Enum("Side", "LEFT RIGHT")
model = mdpbench.MDP.from_function(Side, lambda s: Side, lambda s, a: [(1, a, a.value)], 0.5)

@mdpbench.step
def same(model, values):
    return values

def knowing(value):
    return lambda model, rtol: [value * (state in Side) for state in model.states]

records = mdpbench.compare(model, ["SSA+MQB SAME", knowing(4), knowing(5)], repeats=1)
print(*(record.status for record in records))
"""


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(SCRIPT)
    root = {"PYTHONPATH": str(Path(mdpbench.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, env=os.environ | root
    )
    assert done.stdout == "started\nconverged converged inaccurate\n", done.stderr
    assert "started" not in done.stderr


@pytest.mark.parametrize("minimize", [False, True])
def test_solvers_are_graded(minimize):
    some = random_model()
    states = np.repeat(np.arange(12), 3)
    model = MDP.from_pairs(states, some.rewards, some.transitions[some.rows], 0.9, None, minimize)
    best = optimal_values(model)
    size = np.abs(best).max()

    def vandal(model, rtol):
        values = optimal_values(model)
        return overwrite(model, values)

    solvers = {
        "ours": "PI",
        "near": lambda model, rtol: best + 0.9 * rtol * size,
        "wrapped": lambda model, rtol: mdpbench.solve(model, rtol=rtol),
        "vandal": vandal,
        "far": lambda model, rtol: best + 1.1 * rtol * size,
        "nan": lambda model, rtol: best * np.nan,
        "scalar": lambda model, rtol: 0.0,
        "raises": lambda model, rtol: {}["key"],
    }
    records = mdpbench.compare(model, solvers, rtol=1e-3, repeats=2)
    assert [record.method for record in records] == list(solvers)
    assert [r.status for r in records] == ["converged"] * 4 + ["inaccurate"] * 2 + ["failed"] * 2
    assert records[1].true_error == pytest.approx(0.9e-3, rel=1e-3)
    assert len(records[1].wall_timings) == 2
    assert records[6].reason == "it returned shape () for 12 states"
    assert '{}["key"],`): KeyError' in records[7].reason


def test_a_solver_is_told_what_it_asks_for():
    def told(model, rtol, criterion, horizon):
        choice = {"horizon": horizon} if horizon else {"criterion": criterion}
        return mdpbench.solve(model, **choice).value

    plain = random_model()
    arrays = (np.repeat(np.arange(12), 3), plain.rewards, plain.transitions[plain.rows], 0.9)
    timed = MDP.from_pairs(*arrays, durations=np.linspace(1, 3, 36))
    for model, choice in (plain, {"criterion": "average"}), (plain, {"horizon": 3}), (timed, {}):
        records = mdpbench.compare(model, ["auto", told], repeats=1, **choice)
        assert [record.status for record in records] == ["converged"] * 2


def test_plain_functions_name_their_rows_and_leave_no_trace():
    lock = threading.Lock()  # which cannot be pickled

    def vi(model, rtol):
        with lock:
            return optimal_values(model)

    def mid(model, v, weight):
        return weight * v

    @mdpbench.step
    def same(model, values):
        return values

    methods = [vi, vi, partial(mid, weight=1), same, "ssa+mqb"]
    records = mdpbench.compare(random_model(), methods, repeats=1)
    names = ["vi", "vi 2", "SSA+MQB MID_2", "SSA+MQB SAME", "SSA+MQB"]
    assert [(r.method, r.status) for r in records] == [(name, "converged") for name in names]
    assert [plugin.name for plugin in catalogue.registered()] == ["SAME"]
    assert same(None, 3) == 3


def test_records_print_and_convert(monkeypatch):
    records = mdpbench.compare(random_model(), repeats=1)
    assert "1.  auto" in str(records)
    assert "1.  SSA+MQB" in str(records[1:])
    assert "Fastest:" in records._repr_html_()
    pytest.importorskip("pandas")
    frame = records.to_frame()
    assert frame.columns[0] == "method"
    assert frame["iterations"].tolist() == [record.iterations for record in records]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="needs pandas"):
        records.to_frame()


def test_parallel_code_is_not_forked_once_openmp_runs(monkeypatch):
    mdpbench.problem(random_model)
    monkeypatch.setattr(numba, "threading_layer", lambda: "omp")
    assert survives_fork()
    _kept = numba.njit(parallel=True)(lambda values: values + 1)
    assert not survives_fork()
    monkeypatch.setattr(numba, "threading_layer", lambda: "tbb")
    assert survives_fork()
    del _kept
    gc.collect()


def test_an_error_in_a_notebook_names_the_cell():
    names = {}
    exec(compile("def mine(model, rtol):\n    1 / 0", "/t/ipykernel_7/19659.py", "exec"), names)
    (record,) = mdpbench.compare(random_model(), names["mine"])
    assert record.reason.startswith("it failed at line 2 of a cell: ZeroDivisionError")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "howard"}, "compare takes an MDP"),
        ({"methods": []}, "methods is empty"),
        ({"methods": [3]}, "a method is a recipe, a library or a function"),
        ({"methods": lambda model: 0}, r"must take two arguments: \(model, rtol\)"),
        ({"methods": "SSA+MQB MID", "criterion": "average"}, "MID does not work"),
        ({"rtol": 0}, "rtol must be above 0"),
        ({"repeats": 0}, "repeats must be a whole number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        mdpbench.compare(**{"model": random_model()} | arguments)


@pytest.mark.parametrize("criterion", ["discounted", "average"])
def test_a_solver_can_allow_for_durations(criterion):
    def stay(model, rtol):
        if criterion == "average":
            return model.rewards / model.durations
        return model.rewards / (1 - model.discount)

    model = MDP.from_pairs([0, 1], [3, 5], np.eye(2), 0.9, durations=[2, 0.5])
    (record,) = mdpbench.compare(model, [stay], criterion=criterion, repeats=1)
    assert (record.status, record.true_error < 1e-9) == ("converged", True)


@pytest.mark.parametrize("module", [comparing, decorators])
def test_the_examples_in_the_docstrings_run(module):
    failed, attempted = doctest.testmod(module)
    assert failed == 0 < attempted
