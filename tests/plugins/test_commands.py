"""`--plugin` in each command."""

import csv
import json
import sys
from pathlib import Path

import pytest

from mdpbench.bench import processes, workers
from mdpbench.cli import main
from mdpbench.util import catalogue
from tests.bench.support import counts, invoke, runs, write
from tests.plugins.support import PLUGIN, SHOP, edit, write_shop

STUDY = "problem: shop\ngrid: {fee: [1, 9]}\nmethods: [auto, SSA+MQB DAMP, mine]\nrepeats: 1\n"


@pytest.fixture(autouse=True)
def _shop(_own_folder_and_names):
    write_shop()


def config(text=STUDY):
    return write(Path(), text)


def solved(*arguments):
    return json.loads(invoke("solve", "shop", *PLUGIN, "--format", "json", *arguments).stdout)


def error_of(*arguments):
    return invoke(*arguments, status=2).stderr


def test_every_command_takes_a_plugin():
    plots = [["plot", name] for name in main.get_command(None, "plot").commands]
    for words in [*([name] for name in main.list_commands(None) if name != "plot"), *plots]:
        assert invoke(*words, "--help").stdout.count("--plugin FILE.py") == 1


def test_list_shows_them_and_nothing_outlasts_the_command():
    finders = [*sys.meta_path]
    listed = " ".join(invoke("list", *PLUGIN, *PLUGIN).stdout.split())
    assert "shop problem A small shop; fee=4.0, size=4" in listed
    assert "DAMP or DAMP(x) step mine solver LEAVE(x) step" in listed
    assert (catalogue.registered(), sys.meta_path) == ((), finders)
    assert not {"shop", "prices", "prices.shelf"} & sys.modules.keys()


def test_options_reach_the_function():
    assert len(solved("--set", "size=6")["states"]) == 7
    assert solved("--set", "beta=0.5")["value"] == solved("--discount", 0.5)["value"]
    assert solved("--set", "closes=True", "--set", "beta=1")["criterion"] == "total"
    assert solved("--method", "SSA+MQB damp(0.9)")["value"] == pytest.approx(solved()["value"])
    edit("beta=0.9", "discount=0.9")
    edit("outcomes, beta", "outcomes, discount / 2")
    assert solved("--discount", 0.5)["discount"] == 0.25


def test_a_list_arrives_as_the_function_asks_and_prints_stay_out_of_results():
    edit("closes: bool = False", "closes=False, pair=(1, 2), weights=np.ones(2)")
    edit("    if fee == 7:", "    print(hash(pair), pair, 2 * weights)\n    if fee == 7:")
    edit("    return values + weight", "    print('damping')\n    return values + weight")
    choices = ("--set", "pair=[[3], 4]", "--set", "weights=[5, 6]", "--method", "SSA+MQB DAMP")
    result = invoke("solve", "shop", *PLUGIN, *choices, "--format", "json")
    assert json.loads(result.stdout)["status"] == "converged"
    assert "((3,), 4) [10 12]\ndamping" in result.stderr
    assert "pair: must be a list" in error_of("solve", "shop", *PLUGIN, "--set", "pair=3,4")


def test_a_mapping_keeps_keys_that_are_numbers():
    edit("closes: bool = False", "closes=False, demand={0: 1.0}, names={'a': 1}")
    edit("    if fee == 7:", "    print(demand, names)\n    if fee == 7:")
    choices = ("--set", 'demand={"1": 0.2, "2.5": 0.8}', "--set", 'names={"1": 2}')
    assert "{1: 0.2, 2.5: 0.8} {'1': 2}" in invoke("solve", "shop", *PLUGIN, *choices).stderr
    assert "must be a mapping" in error_of("solve", "shop", *PLUGIN, "--set", "demand={1: 1}")


@pytest.mark.parametrize("head", ["", "from __future__ import annotations\n"])
def test_annotations_count_however_they_are_spelled(head):
    edit("import ctypes", f"{head}from typing import Optional\nfrom numpy.typing import NDArray")
    edit(
        "closes: bool = False",
        "closes=False, a: np.ndarray = None, b: NDArray[np.float64] | None = None, "
        "c: tuple[int, ...] = (), d: Optional[int] = 1, e: list[int] | dict[str, int] = None",
    )
    edit("    if fee == 7:", "    print(2 * a, 2 * b, c, d, e)\n    if fee == 7:")
    choices = [f"--set={each}" for each in ("a=[1]", "b=[2]", "c=[3]", "d=null", 'e={"f": 4}')]
    assert "[2] [4] (3,) None {'f': 4}" in invoke("solve", "shop", *PLUGIN, *choices).stderr
    assert "d: must be a whole number" in error_of("solve", "shop", *PLUGIN, "--set", "d=many")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set fe=1", "shop: unknown parameter 'fe'; did you mean 'fee'?"),
        ("--set fee=dear", "parameter fee: must be a number, not 'dear'"),
        ("--set size=2.5", "parameter size: must be a whole number, not 2.5"),
        ("--set fee=13", "at shop.py, line 20 (`share = 1 / (fee - 13)`): ZeroDivisionError"),
        ("--method mine", "mine is a solver, which gives no bounds"),
        ("--method SSA+MQB+LEAVE(4)", '(`raise SystemExit("enough")`): SystemExit: enough'),
        ("--plugin none.py", "none.py: cannot read it"),
        ("--plugin prices", "a plug-in is a Python file"),
    ],
)
def test_mistakes_are_named(arguments, message):
    assert message in error_of("solve", "shop", *PLUGIN, *arguments.split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import ctypes", "import ctypos", "line 1 (`import ctypos`): ModuleNotFoundError"),
        ("if fee == 7:", "if fee == 7", "shop.py, line 16 (`if fee == 7`): SyntaxError"),
        ("left = max(", "left = mux(", "line 24 (`left = mux(stock.level - 1, 0)`)"),
        ("return mdpbench.MDP", "mdpbench.MDP", "shop must return an MDP, not None"),
        ("fee: float = 4.0", "fee: float", "fee has no default"),
        ("def damp(", "def gs1(", "the step gs1 has the name of the built-in method GS1"),
        ("def mine(", "def storm(", "has the name of another library"),
        ("def mine(", "def damp(", "has the name of your step DAMP"),
        ("def leave(", "def damp(", "has the name of another step in shop.py"),
        ("def shop(", "def maze(", "has the name of a built-in problem"),
        ("def mine(model, rtol)", "def mine(model)", "must take two arguments"),
        ("@mdpbench.problem", "@mdpbench.problem('x')", "takes no arguments"),
        (
            "import mdpbench\n",
            "import mdpbench\nmdpbench.compare(mdpbench.load('howard'))\n",
            "__main__",
        ),
        (SHOP, "", "shop.py registers nothing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_plugin_shows_its_line(old, new, message):
    edit(old, new)
    assert message in error_of("solve", "shop", *PLUGIN)


def test_a_plugin_may_import_another_or_share_a_name_with_a_module():
    Path("json.py").write_text(
        "import json, mdpbench\nfrom shop import shop\nprint(json.dumps(1))\n"
        "@mdpbench.problem\ndef kiosk(): return shop(size=1)\n"
    )
    result = invoke("solve", "kiosk", "--plugin", "json.py", *PLUGIN, "--format", "json")
    assert len(json.loads(result.stdout)["states"]) == 2


def test_nothing_but_the_option_runs_code():
    edit("import ctypes", "open('ran', 'w')")
    for text in "problem: shop\nmethod: PI", "problem: howard\nmethod: SSA+MQB DAMP":
        assert "needs its plug-in: --plugin FILE.py" in error_of("run", config(text))
    assert "--plugin" in error_of("compare", "howard", "--method", "mine")
    assert "--plugin" in error_of("solve", "shop.py")
    assert "--plugin" in error_of("run", config("problem: howard\nmethod: PI\nplugin: shop.py"))
    assert "--plugin" in error_of("run", config("problem: shop.py\nmethod: PI"))
    assert not Path("ran").exists()


def test_several_processes_and_those_that_inherit_nothing(monkeypatch):
    forked = runs("run", config(), *PLUGIN, "--jobs", 2)
    assert [run["status"] for run in forked] == ["converged"] * 6
    assert forked[0]["fingerprint"] != forked[3]["fingerprint"]
    monkeypatch.setattr(processes, "QUICKEST_START", "spawn")
    alone = config("problem: shop\ngrid: {fee: [1]}\nmethod: mine\nrepeats: 1")
    assert counts(runs("run", alone, *PLUGIN)) == counts(forked[2:3])


def test_beside_a_library_they_still_get_the_users_model():
    pytest.importorskip("mdptoolbox")
    methods = [f"--method={name}" for name in ("pymdptoolbox-pi", "PI DAMP", "mine", "PI")]
    rows = runs("compare", "shop", *PLUGIN, *methods, "--repeats", 1)
    assert [run["true_error"] < 1e-4 for run in rows] == [True] * 4


def test_the_criterion_follows_the_model_that_is_built():
    text = "problem: shop\nparameters: {closes: true}\ngrid: {beta: [0.9, 1]}\nrepeats: 1\n"
    rows = runs("run", config(text + "methods: [PI, SSA+MQB MID]"), *PLUGIN, status=1)
    assert [(run["criterion"], run["discount"]) for run in rows[::2]] == [
        ("discounted", 0.9),
        ("total", 1.0),
    ]
    assert [run["status"] for run in rows] == ["converged"] * 3 + ["failed"]
    assert "MID does not work under total reward" in rows[3]["reason"]


def test_a_crash_or_a_hang_costs_one_row(monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.3)
    steps = "".join(f"SSA+MQB LEAVE({how}), " for how in (1, 2, 3))
    for methods in f"[{steps}PI]", f"[{steps}spins, mine]":
        text = f"problem: shop\ncpu_limit: 0.2\nrepeats: 1\nmethods: {methods}"
        rows = runs("run", config(text), *PLUGIN, status=1)
        assert [run["status"] for run in rows[2:]] == ["EMP"] * (len(rows) - 3) + ["converged"]
        assert "exited with status 5" in rows[0]["reason"]
        assert "crashed" in rows[1]["reason"]


def test_a_problem_that_crashes_or_hangs_costs_its_table(monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 1.0)
    solved("--method", "SSA+MQB")  # the workers inherit its kernels, and need little patience
    text = "problem: shop\ngrid: {fee: [7, 8, 13, 1]}\nmethod: SSA+MQB\ncpu_limit: 0.1"
    reasons = [run["reason"] for run in runs("run", config(text), *PLUGIN, status=1)]
    for reason, words in zip(reasons, ["status 3", "not built", "line 20"], strict=False):
        assert words in reason
    assert reasons[3] == ""


def test_resume_notices_a_change_in_what_a_row_ran():
    resume = ("run", config(), *PLUGIN, "--output", "saved.json", "--resume")
    invoke(*resume)
    saved = Path("saved.json").read_text()
    for old, new, message in [
        ("weight=0.5", "weight=0.6", "SSA+MQB DAMP ran with code of shop.py that has changed"),
        ("range(150)", "range(160)", "mine ran with code of shop.py that has changed"),
        ("assert model.minimize and", "assert", "DAMP ran with code"),
        ("+ order -", "+ 2 * order -", "ran on a model that has changed"),
    ]:
        edit(old, new)
        assert message in error_of(*resume)
        write_shop()
    write_shop(price=4)
    assert "has changed" in error_of(*resume)
    write_shop()
    edit("os._exit(5)", "return values  # mended")
    assert "shop.py has changed, but not" in invoke(*resume).stderr
    assert Path("saved.json").read_text() == saved


def test_check_guards_the_counts_of_a_step():
    check = ("check", config(), *PLUGIN, "--baseline", "counts.json")
    assert "skipped: mine" in invoke(*check, "--update").stderr
    assert "All 4 rows match" in invoke(*check).stdout
    edit("weight=0.5", "weight=0.01")
    assert "SSA+MQB DAMP: iterations" in invoke(*check, status=1).stdout


def test_saved_rows_are_reported_without_the_plugin_and_traced_with_it():
    pytest.importorskip("matplotlib")
    invoke("run", config(), *PLUGIN, "--output", "saved.json")
    assert "SSA+MQB DAMP" in invoke("report", "saved.json").stdout
    invoke("plot", "times", "saved.json", "--method", "ssa+mqb damp", "--output", "times.svg")
    bounds = ("plot", "bounds", "saved.json", "--at", "fee=9", "--output", "bounds.svg")
    assert "--plugin" in error_of(*bounds)
    assert "runs of mine are left out" in invoke(*bounds, *PLUGIN).stderr
    assert "SSA+MQB DAMP" in Path("bounds.svg").read_text()


def test_a_point_that_could_not_be_built_costs_only_its_panel():
    pytest.importorskip("matplotlib")
    text = "problem: shop\ngrid: {fee: [1, 13]}\nmethod: PI\nrepeats: 1"
    invoke("run", config(text), *PLUGIN, "--output", "saved.json", status=1)
    plot = ("saved.json", *PLUGIN, "--output", "figure.svg", "--force")
    assert "shop (fee = 13) is left out" in invoke("plot", "policy", *plot).stderr
    assert "runs of shop (fee = 13), PI are left out" in invoke("plot", "bounds", *plot).stderr
    assert "ZeroDivisionError" in error_of("plot", "policy", *plot, "--at", "fee=13")


def test_a_study_saves_what_solve_finds_at_each_point():
    text = "problems: [howard, {problem: shop, grid: {fee: [1, 13, 9]}}]\nmethod: PI"
    run = ("run", config(text), *PLUGIN, "--solutions", "all.csv", "--output", "saved.json")
    assert "no solution of shop (fee = 13)" in invoke(*run, status=1).stderr
    lines = list(csv.DictReader((first := Path("all.csv").read_text()).splitlines()))
    assert [line["fee"] for line in lines] == [""] * 41 + ["1"] * 5 + ["9"] * 5
    for fee in "19":
        alone = invoke("solve", "shop", *PLUGIN, "--set", f"fee={fee}", "--format", "csv").stdout
        point = {"problem": "shop", "fee": fee}
        expected = [point | line for line in csv.DictReader(alone.splitlines())]
        assert [line for line in lines if line["fee"] == fee] == expected
    assert len(json.loads(Path("saved.json").read_text())["runs"]) == 4
    assert "all.csv exists" in error_of(*run[:-2])
    Path("all.csv").unlink()
    invoke(*run, "--resume", "--jobs", 2, status=1)
    assert Path("all.csv").read_text() == first


def test_saved_solutions_have_the_bias_where_there_is_one():
    text = "problem: shop\ngrid: {criterion: [discounted, average]}\nmethod: auto\nrepeats: 1"
    invoke("run", config(text), *PLUGIN, "--solutions", "all.csv")
    biases = [line["bias"] for line in csv.DictReader(Path("all.csv").read_text().splitlines())]
    assert biases == [""] * 5 + list(map(repr, solved("--criterion", "average")["bias"]))


MODES = """\
import dataclasses, enum, typing
import mdpbench

Mode = enum.Enum("Mode", "LOW HIGH")
Pair = typing.NamedTuple("Pair", [("mode", Mode), ("age", int)])
Unit = dataclasses.make_dataclass("Unit", ["mode", "age"], frozen=True)


@mdpbench.problem
def modes(kind="tuple"):
    make = {"tuple": lambda *parts: parts, "Pair": Pair, "Unit": Unit}[kind]
    outcomes = lambda state, mode: [(1, make(mode, 0), mode.value)]
    return mdpbench.MDP.from_function([make(Mode.LOW, 0)], lambda _: Mode, outcomes, 0.5)
"""


@pytest.mark.parametrize(
    ("kind", "state"),
    [("tuple", "(LOW, 0)"), ("Pair", "Pair(mode=LOW, age=0)"), ("Unit", "Unit(mode=LOW, age=0)")],
)
def test_an_enum_in_a_state_is_printed_by_its_name_and_read_back(kind, state):
    model = ("modes", "--plugin", write(Path(), MODES, "modes.py"), "--set", f"kind={kind}")
    printed = invoke("solve", *model).stdout
    assert f"{state} HIGH 4" in " ".join(printed.split())
    assert "Mode" not in printed
    table = invoke("solve", *model, "--format", "csv").stdout
    assert f'"{state}",Mode.HIGH,' in table
    policy = write(Path(), table, "policy.csv")
    assert state in invoke("evaluate", *model, "--policy", policy).stdout


@pytest.mark.parametrize("head", ["", "from __future__ import annotations\n"])
def test_a_literal_parameter_takes_only_its_values(head):
    edit("import ctypes", f"{head}from typing import Literal\nRule = Literal['fifo', 'lifo']")
    edit("closes: bool = False", "closes=False, rule: Rule = 'fifo', n: Literal[1, '2'] | None = 1")
    edit("    if fee == 7:", "    print([rule, n])\n    if fee == 7:")
    for n, arrives in ("1", "1"), ("2", "'2'"), ("null", "None"):
        choices = ("--set", "rule=lifo", "--set", f"n={n}")
        assert f"['lifo', {arrives}]" in invoke("solve", "shop", *PLUGIN, *choices).stderr
    refusal = error_of("solve", "shop", *PLUGIN, "--set", "rule=lilo")
    assert "shop: parameter rule: must be 'fifo' or 'lifo', not 'lilo'" in refusal
    assert "n: must be 1 or '2' or None" in error_of("solve", "shop", *PLUGIN, "--set", "n=true")
    study = config("problem: shop\nmethod: auto\ngrid:\n  rule: [fifo, lilo]")
    assert "line 4: shop: parameter rule" in error_of("run", study, *PLUGIN)
