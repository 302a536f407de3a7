import csv
import json
import re
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from mdpbench.cli import main, progress
from mdpbench.solvers.stopping import Progress
from tests.bench.support import invoke, write

PUTERMAN = """\
state,action,next_state,probability,reward
young,wait,young,1/2,5
young,wait,old,1/2,5
young,sell,old,1,10
old,rest,old,1,-1
"""
ENDLESS = """\
state,action,next_state,probability,reward
a,quit,end,1,1
a,spin,a,1,1
end,stay,end,1,0
"""
OPTIMUM = [-60 / 7, -20]


@pytest.fixture
def solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text(PUTERMAN)
    return lambda *options, source="m.csv": CliRunner().invoke(
        main, ["solve", source, "--discount", "0.95", *options]
    )


def test_json_has_the_labels_and_the_optimum(solve):
    result = solve("--format", "json", "--rtol", "1e-9")
    fields = json.loads(result.stdout)
    assert (result.exit_code, fields["format"], fields["status"]) == (0, 1, "converged")
    assert (fields["states"], fields["policy"]) == (["young", "old"], ["wait", "rest"])
    assert fields["value"] == pytest.approx(OPTIMUM, rel=1e-8)


def test_text_says_how_it_went(solve):
    text = " ".join(solve().stdout.split())
    assert "young wait -8.571" in text
    assert "Converged" in text


def test_the_options_take_effect(solve):
    def fields(*options):
        return json.loads(solve("--format", "json", "--method", "ssa+mqb", *options).stdout)

    assert fields()["method"] == "SSA+MQB"
    assert fields("--minimize")["policy"] == ["sell", "rest"]
    assert fields("--rtol", "0.1")["iterations"] < fields()["iterations"]
    assert 1e-3 < fields("--atol", "1")["error_bound"] < 1.001


def test_csv_is_only_the_table(solve):
    result = solve("--format", "csv")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [float(row["value"]) for row in rows] == pytest.approx(OPTIMUM, rel=1e-5)
    assert "Converged" in result.stderr


def test_a_file_takes_its_format_from_its_name_and_is_not_overwritten(solve, tmp_path):
    assert solve("--output", "s.json").stdout == ""
    assert solve("--output", "s.json", "--format", "csv").exit_code == 2
    assert json.loads((tmp_path / "s.json").read_text())["status"] == "converged"
    assert solve("--output", "s.json", "--format", "csv", "--force").exit_code == 0
    assert (tmp_path / "s.json").read_text().startswith("state,action,value")


def test_a_pipe_gets_every_state_and_a_reconstruction_says_so(solve):
    text = solve(source="hastings").stdout
    assert text.count("\n") > 1000
    assert "hastings is a reconstruction" in text
    assert "reconstruction" not in solve(source="howard").stdout


@pytest.mark.parametrize("options", [("--rtol", "0"), ("--rtol", "0", "--cpu-limit", "1e-9")])
def test_a_run_that_does_not_converge_exits_1(solve, options):
    result = solve(*options)
    assert result.exit_code == 1
    assert "NOT CONVERGED" in result.stdout


def test_bad_input_exits_2_before_the_model_is_read(solve):
    result = solve("--method", "SSA+MQX", source="absent.csv")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "MQB" in result.stderr


@pytest.mark.parametrize("command", [["solve", "--format", "csv"], ["export"]])
def test_a_pipe_gets_labels_as_they_are_and_a_terminal_no_control_codes(
    tmp_path, capsysbinary, monkeypatch, command
):
    path = tmp_path / "m.csv"
    path.write_text(PUTERMAN.replace("young", "\x1b[31mnew"))
    for on_terminal, label in (False, b"\n\x1b[31mnew,"), (True, b"\n\\x1b[31mnew,"):
        monkeypatch.setattr(sys.stdout, "isatty", on_terminal.__bool__)
        main([*command, str(path), "--discount", "0.9"], standalone_mode=False)
        assert label in capsysbinary.readouterr().out


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("penalty", [], {"a": 160, "b": 140, "c": ("x", 146.6667)}),
        ("penalty-pi", ["--method", "PI"], {"shop": ("expand", 152.289)}),
        ("absorbing-zero", [], {"a": 6.544151, "b": 8.546242, "end": 0}),
    ],
)
def test_the_default_answer_is_right_in_every_state(solve, name, options, expected):
    result = solve(*options, source=str(Path(__file__).with_name("inputs") / f"{name}.csv"))
    lines = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines() if line}
    assert result.exit_code == 0
    for state, right in expected.items():
        action, value = right if isinstance(right, tuple) else (lines[state][0], right)
        assert lines[state][0] == action
        assert float(lines[state][1]) == pytest.approx(value, rel=4e-6, abs=0)


def test_unsettled_values_and_actions_are_counted_and_the_advice_works(solve):
    source = str(Path(__file__).with_name("inputs") / "penalty.csv")
    loose = " ".join(solve("--rtol", "1e-6", source=source).stdout.split())
    assert "1 of 4 states unsettled; leave out rtol" in loose
    assert "of 4 states, more than one action may be the best" in loose
    for options in [], ["--rtol", "1e-6", "--relative-to", "state"]:
        assert not json.loads(solve(*options, "--format", "json", source=source).stdout)[
            "unsettled"
        ]


@pytest.mark.parametrize("name", ["VI", "mpi"])
def test_a_usual_name_is_answered_with_its_recipe(solve, name):
    (recipe,) = re.findall('"(.*)"', solve("--method", name).stderr)
    assert solve("--method", recipe).exit_code == 0


def test_ctrl_c_shows_the_bounds_reached(solve, monkeypatch):
    def interrupt(self, gap):
        raise KeyboardInterrupt

    monkeypatch.setattr("mdpbench.solvers.loop._Watchdog.sees_no_progress", interrupt)
    result = solve("--format", "json", "--method", "SSA+MQB")
    fields = json.loads(result.stdout)
    assert (result.exit_code, fields["status"]) == (130, "EMP")
    assert all(map(float.__le__, fields["lower"], map(float, OPTIMUM)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--criterion", "average"], "the criterion average"),
        (["--target", "end"], "a target"),
        (["--target", "end", "--criterion", "reach"], "the criterion reach"),
        (["--horizon", "3"], None),
    ],
)
def test_a_discount_that_is_ignored_is_named(options, cause, tmp_path):
    result = invoke("solve", write(tmp_path, ENDLESS, "m.csv"), "--discount", 0.9, *options)
    assert result.stderr == (f"Warning: {cause} ignores the discount 0.9\n" if cause else "")


def test_json_tells_infinite_q_values_apart(tmp_path):
    path = write(tmp_path, ENDLESS + "pit,sink,pit,1,-1\n", "m.csv")
    shown = invoke("solve", path, "--discount", 1, "--q-values", "--format", "json").stdout
    fields = json.loads(shown)
    signs = dict(zip(fields["pair_actions"], fields["q_infinite"], strict=True))
    assert signs == {"quit": 0, "spin": 1, "sink": -1, "stay": 0}


def test_the_progress_line_counts_one_iteration(monkeypatch):
    drawn = []
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.0)
    monkeypatch.setattr(progress, "on_terminal", lambda: True)
    monkeypatch.setattr(progress, "draw", drawn.append)
    progress.Line("auto")(Progress(1, 10, 0.5))
    assert drawn == ["auto: 1 iteration, error 0.5"]
