"""Files as people have them, through the command line, each with its right answer."""

import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from mdpbench.cli import main


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.chdir(Path(__file__).with_name("inputs"))
    return lambda line: CliRunner().invoke(main, ["solve", *shlex.split(line), "--format", "json"])


def values(result):
    assert result.exit_code == 0, result.stderr
    return pytest.approx(json.loads(result.stdout)["value"], abs=1e-4)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("done-column.csv --discount 0.95", [18, 20, 0]),
        ("done-column.csv --discount 95%", [18, 20, 0]),
        ("done-column.csv --discount 0,95", [18, 20, 0]),
        ("deadlock.tra --rewards deadlock.srew --discount 0.9", [4, 0, 0]),
        ("storm.tra --rewards hint.trans.rew --discount 0.9", [5, 0]),
        ("chain.tra --rewards chain.srew --discount 0.5", [1.3333, 0]),
        ("four-fields.mdp", [3, 0]),
        ("colon-before-number.pomdp", [3, 0]),
        ("sir.mdp", [8.61244, 18.18182, 0]),
        ("wide.csv --discount 0.5", [9.3333, 2.6667]),
    ],
)
def test_right_answers(solve, line, expected):
    assert values(solve(line)) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("terminal.csv --discount 0.95", [4.7619, 0, 0]),
        ("headerless.csv --rewards state-rewards.csv --discount 0.5", [1.3333, 0.6667]),
        ("moves.csv --rewards value-rewards.csv --discount 0.5", [1.3333, 0.6667]),
        ("headerless.csv --rewards value-rewards.csv --discount 0.5", [1.3333, 0.6667]),
    ],
)
def test_the_option_in_a_refusal_works_the_first_time(solve, line, expected):
    refusal = solve(line)
    assert refusal.exit_code == 2
    (option,) = re.findall(r"(--\S+(?: \S+)?) \(in Python", " ".join(refusal.stderr.split()))
    assert values(solve(f"{line} {option}")) == expected


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("two-columns.csv", "the columns 'z' and 'next_z' are ignored"),
        ("outcomes.csv", "the column 'idoutcome' is ignored"),
        ("rows.tra", "row form"),
    ],
)
def test_refusals_give_the_true_cause(solve, file, cause):
    refusal = solve(f"{file} --discount 0.9")
    assert refusal.exit_code == 2
    assert cause in " ".join(refusal.stderr.partition("Error")[2].split())
    assert "--normalize" not in refusal.stderr


def test_a_line_that_only_names_a_terminal_state_gets_advice_that_works(solve, tmp_path):
    table = "state,action,next,probability,reward\nx,go,end,1,4\n"
    (path := tmp_path / "model.csv").write_text(table + "end,,,,\n")
    line = f"{shlex.quote(str(path))} --discount 0.9"
    assert "delete this line and pass --terminal" in solve(line).stderr
    path.write_text(table)
    assert values(solve(f"{line} --terminal")) == [4, 0]
