import csv
import json
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from mdpbench.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "analysis/inputs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("jump.csv").write_text("far,jump\nnear,walk\n")
    Path("never.csv").write_text("".join(f"{state},keep\n" for state in range(90)))

    def output(line, status=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stderr if status == 2 else result.stdout

    return output


def test_the_loss_of_always_jumping(run):
    line = "evaluate episodic.csv --discount 0.9 --policy jump.csv"
    text = " ".join(run(line).split())
    assert "far jump 3.07692 walk 2.90000 0.176923" in text
    assert "Worst loss against the optimum: 0.176923 (6.1%), in state far" in text
    assert "Mean loss over the 3 states: 0.058974" in text
    fields = json.loads(run(f"{line} --format json"))
    assert (fields["worst_state"], fields["mean_loss"]) == ("far", pytest.approx(0.176923 / 3))
    far = next(csv.DictReader(run(f"{line} --format csv").splitlines()))
    assert float(far["loss_lower"]) <= 40 / 13 - 2.9 <= float(far["loss_upper"])
    assert "0.176923" in run(f"{line} --format latex")


@pytest.mark.parametrize("file", ["best.csv", "best.json"])
@pytest.mark.parametrize(
    "model",
    [
        "howard",
        "howard --criterion average",
        "episodic.csv --criterion total",
        "bus-engines --horizon 120",
    ],
)
def test_what_solve_writes_has_no_loss(run, model, file):
    run(f"solve {model} --output {file}")
    assert "The policy is optimal as far as" in run(f"evaluate {model} --policy {file}")


def test_an_infinite_total_is_an_answer(run):
    with open("episodic.csv", "a") as file:
        file.write("far,wait,far,1,1\n")
    Path("wait.csv").write_text("far,wait\nnear,walk\n")
    line = "evaluate episodic.csv --criterion total --policy wait.csv"
    text = " ".join(run(line).split())
    assert "far wait inf walk 3.00000 inf near walk 1.00000" in text
    assert "total cost is infinite in state 'far': it can reach a cycle that costs" in text
    assert json.loads(run(f"{line} --format json"))["value"] == [None, pytest.approx(1), 0]


def test_a_policy_has_a_value_even_if_the_optimum_has_none(run):
    Path("x.csv").write_text("a,x\n")
    assert "There is no optimum" in run("evaluate tie.csv --criterion total --policy x.csv")


def test_bad_input_and_wide_bounds_have_their_exit_statuses(run):
    assert "absent.csv: cannot read" in run("evaluate howard --policy absent.csv", 2)
    assert "no state 'near'" in run("evaluate howard --policy jump.csv", 2)
    assert "NOT CONVERGED" in run("evaluate bus-engines --policy never.csv --cpu-limit 1e-9", 1)


def test_a_terminal_gets_the_worst_states(run, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "50")
    main(["evaluate", "bus-engines", "--policy", "never.csv"], standalone_mode=False)
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if " keep " in line).startswith("89 ")
    assert max(map(len, lines)) <= 50
    assert "15 of 90 states" in " ".join(lines)


def test_solve_shows_q_values_and_ties(run):
    line = "solve episodic.csv --discount 0.9 --q-values"
    rows = list(csv.DictReader(run(f"{line} --format csv").splitlines()))[:2]
    assert [float(row["q_value"]) for row in rows] == pytest.approx([2.9, 2.9575])
    assert [row["best"] for row in rows] == ["yes", ""]
    assert json.loads(run(f"{line} --format json"))["q_values"][1] == pytest.approx(2.9575)
    assert "2.95750" in run(f"{line} --format markdown")
    for choice in "--discount 0.9", "--criterion average", "--horizon 3":
        assert run(f"solve tie.csv {choice} --q-values").count("  tied\n") == 2


def test_solve_shows_the_bias_and_every_period(run):
    line = "solve two-gains.csv --criterion average"
    assert json.loads(run(f"{line} --format json"))["bias"] == pytest.approx([-1.5, 0, 0, 2, -2])
    assert "-1.50000" in run(line)
    line = "solve episodic.csv --horizon 5"
    assert "1: walk; 2-5: jump" in run(line)
    policies = json.loads(run(f"{line} --format json"))["policies"]
    assert [policy[0] for policy in policies] == ["walk", *["jump"] * 4]
