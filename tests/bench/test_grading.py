"""Tables with other libraries, played by scripted ones that reach the workers through a fork."""

import os
import signal
import sys
import time
from collections import Counter
from itertools import filterfalse, groupby
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from mdpbench.bench import grading
from mdpbench.bench.config import read_configs
from mdpbench.bench.peers import PEERS, Peer, memory
from mdpbench.bench.peers.base import Answer, Variant
from mdpbench.model.model import Model
from mdpbench.util import shipped
from tests.bench.support import invoke, is_gone, runs, started, wait_until, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")


class Scripted:
    """Dense policy iteration, after `before` and with `spoil` applied to its values."""

    def __init__(self, name="", log=None, before=None, spoil=np.asarray, in_set_up=None):
        self.name, self.log = name, log
        self.before, self.spoil, self.in_set_up = before, spoil, in_set_up

    def set_up(self, arrays):
        if self.in_set_up:
            self.in_set_up()
        return arrays

    def solve(self, arrays):
        if self.log:
            with self.log.open("a") as file:
                file.write(self.name)
        if self.before:
            self.before()
        dense, values = arrays.transitions.toarray(), np.zeros(arrays.n_states)
        for _ in range(15):
            gains = (arrays.rewards + arrays.discount * dense @ values).reshape(len(values), -1)
            policy = arrays.starts[:-1] + gains.argmax(axis=1)
            system = np.eye(len(values)) - arrays.discount * dense[policy]
            values = np.linalg.solve(system, arrays.rewards[policy])
        return self.spoil(values)


@pytest.fixture
def compare(monkeypatch):
    """Runs `auto` and scripted libraries, each a list of variants, on Howard's problem."""

    def run(*options, status=0, **libraries):
        for name, scripts in libraries.items():
            variants = [Variant(s.name, {}, s.set_up, s.solve, Answer) for s in scripts]
            monkeypatch.setitem(PEERS, name, Peer("numpy", "numpy", "", lambda *_, v=variants: v))
        methods = [word for name in (*libraries, "auto") for word in ("--method", name)]
        command = ("compare", "--problem", "howard", "--repeats", 2, *methods, *options)
        return {row["method"]: row for row in runs(*command, status=status)}

    return run


def never_return_to_python():
    sum(range(10**15))


def nap():
    time.sleep(0.11)


def exhaust_memory():
    np.empty(int(0.7 * psutil.virtual_memory().available), np.uint8)  # never touched


def hoard():
    kept = np.ones(25_000_000)
    time.sleep(3)
    return kept


def crash_when_full():
    kept = np.empty(int(0.7 * memory.allowance()), np.uint8)  # never touched
    time.sleep(0.5)
    os._exit(kept.ndim)


def refuse():
    sys.exit("no such model")


def crash():
    os._exit(3)


def add_one(values):
    return values + 1.0


def stretch(values):
    return values * 1.001


def not_a_number(values):
    return values * np.nan


def test_wrong_values_are_marked_whatever_the_library_says(compare):
    spoils = {"right": np.asarray, "shifted": add_one, "stretched": stretch, "nan": not_a_number}
    spoils["negated"] = np.negative
    rows = compare(**{name: [Scripted(spoil=spoil)] for name, spoil in spoils.items()})
    assert [row["status"] for row in rows.values()] == [
        "converged",
        *["inaccurate"] * 4,
        "converged",
    ]
    assert rows["right"]["true_error"] < 1e-9
    assert rows["stretched"]["true_error"] >= 1e-3
    assert rows["nan"]["true_error"] is None
    assert "off by a constant" in rows["shifted"]["notes"][0]
    assert not rows["stretched"]["notes"]
    assert "NaN" in rows["nan"]["notes"][0]
    assert "wrong sign" in rows["negated"]["notes"][0]


def test_our_own_values_are_graded_too(compare, monkeypatch):
    build = Model.from_pairs
    monkeypatch.setattr(
        Model, "from_pairs", lambda s, r, *rest, **more: build(s, r + (not more), *rest, **more)
    )
    rows = compare(right=[Scripted()])
    assert (rows["right"]["status"], rows["auto"]["status"]) == ("converged", "inaccurate")


def test_the_fastest_variant_that_is_right_is_kept(compare):
    scripts = [
        Scripted("endless", before=never_return_to_python),
        Scripted("slow", before=nap),
        Scripted("wrong", spoil=add_one),
        Scripted("good"),
        Scripted("broken", before=crash),
    ]
    row = compare("--cpu-limit", 0.3, library=scripts)["library"]
    assert (row["status"], row["variant"], len(row["wall_timings"])) == ("converged", "good", 2)


def test_warm_ups_are_untimed_and_repeats_interleaved(compare, tmp_path):
    log = tmp_path / "log"
    rows = compare(a=[Scripted("a", log, before=nap)], b=[Scripted("b", log, in_set_up=nap)])
    assert [name for name, _ in groupby(log.read_text())] == list("ababab")
    assert Counter(log.read_text()) == {"a": 3, "b": 3}
    assert len(rows["a"]["timings"]) == len(rows["b"]["wall_timings"]) == 2
    # A nap is wall time but not CPU time, and it is charged to the part that took it.
    assert (
        rows["a"]["wall_seconds"] > 0.1 > max(rows["a"]["cpu_seconds"], rows["a"]["setup_seconds"])
    )
    assert rows["b"]["setup_seconds"] > 0.1 > rows["b"]["wall_seconds"]


def test_the_cap_holds_in_native_code(compare):
    rows = compare(
        *("--cpu-limit", 0.2),
        solving=[Scripted(before=never_return_to_python)],
        preparing=[Scripted(in_set_up=never_return_to_python)],
    )
    assert [row["status"] for row in rows.values()] == ["EMP", "EMP", "converged"]
    assert [row["reason"] for row in rows.values()] == ["", "its set-up reached the cap", ""]


def test_a_library_that_fails_costs_only_its_own_row(compare):
    faults = {"greedy": exhaust_memory, "refusing": refuse, "crashing": crash}
    rows = compare(status=1, **{name: [Scripted(before=fault)] for name, fault in faults.items()})
    assert [row["status"] for row in rows.values()] == [*["failed"] * 3, "converged"]
    assert rows["greedy"]["reason"].startswith("out of memory: Unable to allocate")
    assert "no such model" in rows["refusing"]["reason"]
    assert "exited with status 3" in rows["crashing"]["reason"]


def test_a_library_is_ended_when_others_take_the_memory_that_it_was_allowed(compare, monkeypatch):
    monkeypatch.setattr(memory, "allowance", lambda: 10**9)
    monkeypatch.setattr(memory, "free", lambda: 150_000_000)
    rows = compare(status=1, greedy=[Scripted(before=hoard)], modest=[Scripted(before=nap)])
    assert [row["status"] for row in rows.values()] == ["failed", "converged", "converged"]
    assert rows["greedy"]["reason"].startswith("out of memory: it had taken 0.")
    assert rows["greedy"]["reason"].endswith("only 0.15 GB were left")


def test_a_crash_near_the_allowance_is_put_down_to_memory(compare, monkeypatch):
    monkeypatch.setattr(memory, "allowance", lambda: 10**9)
    rows = compare(
        status=1, full=[Scripted(before=crash_when_full)], other=[Scripted(before=crash)]
    )
    assert "probably out of memory" in rows["full"]["reason"]
    assert "memory" not in rows["other"]["reason"]


def test_a_model_too_large_to_unshare_is_not_expanded(compare, monkeypatch):
    monkeypatch.setattr(memory, "allowance", lambda: 1000)
    rows = compare(status=1, library=[Scripted()])
    assert all("its rows must be unshared" in row["reason"] for row in rows.values())


def test_without_a_tight_reference_nobody_is_graded(tmp_path):
    config = "problem: howard\nmethods: [auto, mdpsolver]\ntolerance: 1e-15"
    rows = runs("run", write(tmp_path, config), "--cpu-limit", 0.2, "--repeats", 1)
    assert [row["true_error"] for row in rows] == [None] * 2
    assert all(row["notes"][-1].startswith("not graded") for row in rows)


def unbounded(*arguments, solve=grading.solve, **options):
    solution = solve(*arguments, **options)
    if options:  # a timed run, and not the reference
        return solution
    return SimpleNamespace(value=solution.value, error_bound=np.inf, status="stalled")


def test_rows_are_timed_even_if_the_reference_has_no_finite_bounds(compare, monkeypatch):
    monkeypatch.setattr(grading, "solve", unbounded)
    row = compare(library=[Scripted()])["library"]
    assert (row["status"], row["true_error"], row["reference_error"]) == ("converged", None, None)
    assert row["wall_seconds"] > 0
    assert "no finite bounds" in row["notes"][0]


def test_a_race_ends_a_library_that_cannot_win(tmp_path, monkeypatch):
    for name, script in ("quick", Scripted()), ("slow", Scripted(before=never_return_to_python)):
        variant = Variant("", {}, script.set_up, script.solve, Answer)
        monkeypatch.setitem(PEERS, name, Peer("numpy", "numpy", "", lambda *_, v=variant: [v]))
    config = "problem: howard\nmethods: [quick, slow]\nrace: true\ncpu_limit: 5\nrepeats: 1"
    quick, slow = runs("run", write(tmp_path, config))
    assert (quick["status"], slow["status"]) == ("converged", "EMP")
    assert slow["reason"].startswith("ended early")


def test_a_tolerance_relative_to_zero_cannot_be_translated(tmp_path):
    config = "problem: grid\nparameters: {side: 3}\nmethod: mdpsolver\nrelative_to: state"
    (row,) = runs("run", write(tmp_path, config), status=1)
    assert row["reason"].endswith("where v* is zero; use relative_to: norm")


def test_a_killed_command_leaves_no_library_running():
    model = ("--problem", "hard-cash", "--discount", 0.99999)
    with started("mdpbench", "compare", *model, "--method", "mdpsolver") as command:
        wait_until(lambda: len(command.children(recursive=True)) == 2)
        descendants = command.children(recursive=True)
        command.kill()
        wait_until(lambda: all(map(is_gone, descendants)), seconds=20)


def test_check_skips_other_libraries(tmp_path):
    config = write(tmp_path, "problem: howard\nmethods: [quantecon-pi, SSA+MQB]")
    result = invoke("check", config, "--baseline", tmp_path / "counts.json", "--update")
    assert "skipped: quantecon-pi" in result.stderr
    assert "counts of 1 rows" in result.stdout
    config = write(tmp_path, "problem: howard\nmethod: mdpsolver")
    result = invoke("check", config, "--baseline", tmp_path / "counts.json", status=2)
    assert "nothing to check" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "mdpsolver", "--clock", "b7700"), "mdpsolver counts none"),
        (("--method", "quantecon-mip"), "did you mean 'quantecon-"),
        (("--method", "pymdptoolbox"), "did you mean 'pymdptoolbox-"),
        (("--method", "absent"), 'absent is not installed: run `pip install ".[peers]"`'),
    ],
)
def test_refusals_come_before_anything_runs(tmp_path, monkeypatch, options, message):
    monkeypatch.setitem(PEERS, "absent", Peer("absent", "no_such_module", "", None))
    output = tmp_path / "results.json"
    result = invoke("compare", "--problem", "howard", *options, "--output", output, status=2)
    assert message in result.stderr
    assert not output.exists()


def test_list_shows_the_libraries_and_which_are_missing(monkeypatch):
    monkeypatch.setitem(PEERS, "absent", Peer("absent", "no_such_module", "", None))
    listed = invoke("list").stdout
    assert all(name in listed for name in PEERS)
    assert "Not installed: absent. " in listed


def test_the_suite_has_ten_models_under_one_rule():
    cases = read_configs([shipped.CONFIGS / "peers.yaml"])
    assert len(cases) == 10
    assert {(case.settings.tolerance, case.methods[0]) for case in cases} == {(1e-6, "auto")}
    assert {method for case in cases for method in case.methods} | {"storm"} == {"auto", *PEERS}


WITHOUT_PRCTL = """
import pathlib, signal
from mdpbench.bench.peers import PEERS, Peer
from mdpbench.bench.peers.base import Variant
from mdpbench.bench import processes
from mdpbench.cli import main

def hold_the_interpreter(_):
    pathlib.Path("solving").touch()
    sum(range(10**15))

del signal.SIGKILL
signal.signal(signal.SIGINT, signal.default_int_handler)
processes._kernel_ends_it_with_parent = lambda: False
variant = Variant("", {}, repr, hold_the_interpreter, repr)
PEERS["native"] = Peer("numpy", "numpy", "", lambda *_: [variant])
main(["compare", "howard", "--method", "native"])
"""


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_library_in_native_code_is_ended_without_the_help_of_linux(tmp_path, name, status):
    write(tmp_path, WITHOUT_PRCTL, "elsewhere.py")
    with started("elsewhere", cwd=tmp_path) as command:
        wait_until(lambda: (tmp_path / "solving").exists() or is_gone(command))
        descendants = command.children(recursive=True)
        try:
            command.send_signal(getattr(signal, name))
            assert (command.wait(60), len(descendants)) == (status, 2)
            wait_until(lambda: all(map(is_gone, descendants)), seconds=20)
        finally:
            for process in filterfalse(is_gone, descendants):
                process.kill()
