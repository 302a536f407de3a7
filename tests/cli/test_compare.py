import csv
import io
import json
import re
from contextlib import closing

import pytest

from mdpbench.bench.paper import table_configs
from mdpbench.bench.workers import run_locally
from mdpbench.cli.options import FORMATS
from mdpbench.problems.loading import ModelSource
from mdpbench.util import shipped
from tests.bench.support import counts, invoke, runs, write
from tests.samples import fingerprint

HOWARD = ("compare", "--problem", "howard")


@pytest.fixture(scope="module")
def paper_rows(tmp_path_factory):
    """All 36 rows on the paper's clock, as a results file."""
    path = tmp_path_factory.mktemp("paper") / "results.json"
    invoke("run", *table_configs().values(), "--clock", "b7700", "--output", path)
    return path


def test_table_4_1_starts_with_the_papers_counts():
    rows = runs("run", shipped.CONFIGS / "table-4.1.yaml")
    assert [row["iterations"] for row in rows[:3]] == [76, 76, 289]
    assert {row["status"] for row in rows} == {"converged"}
    assert counts(runs(*HOWARD)) == counts(rows)


def test_other_methods_keep_the_settings_of_the_table():
    first, second = runs(*HOWARD, "--method", "ssa + mqb", "--method", "PI")
    assert (first["iterations"], second["method"]) == (76, "PI")


def test_the_configs_hold_the_papers_rows_in_order(paper_rows):
    text = (shipped.RESULTS / "published.csv").read_text(encoding="utf-8")
    published = csv.DictReader(line for line in text.splitlines() if not line.startswith("#"))
    rows = runs("report", paper_rows, "--paper")
    assert [(row["problem"], row["method"]) for row in rows] == [
        (row["problem"], row["method"]) for row in published
    ]
    assert sum(row["paper_status"] is not None for row in rows) == 34
    assert (rows[2]["paper_cpu_seconds"], rows[2]["iterations_ratio"]) == (7.23, 1)


def test_agreement_with_the_paper_is_counted(paper_rows):
    rows = runs("report", paper_rows, "--paper")
    agree = sum(row["status"] == row["paper_status"] for row in rows)
    assert f"{agree} of 34 rows agree" in invoke("report", paper_rows, "--paper").stdout


@pytest.mark.parametrize("more", [(), ("--paper",)])
def test_every_table_fits_100_columns(paper_rows, more):
    assert max(map(len, invoke("report", paper_rows, *more).stdout.splitlines())) <= 100


def test_the_b7700_cap_is_on_work(paper_rows):
    capped = [row for row in runs("report", paper_rows) if row["status"] == "EMP"]
    assert capped
    assert all(row["cpu_seconds"] == pytest.approx(row["work"] * 15e-6) for row in capped)
    assert all(row["work"] >= 20_000_000 for row in capped)


def test_a_capped_row_shows_how_far_it_came_and_the_next_row_runs():
    methods = ("--method", "SSA+MQB", "--method", "PI")
    limits = ("--discount", 0.9999999, "--cpu-limit", 0.3)
    capped, after = runs("compare", "--problem", "hard-cash", *methods, *limits)
    assert (capped["status"], after["method"]) == ("EMP", "PI")
    assert min(capped["iterations"], capped["error_bound"], after["iterations"]) > 0


@pytest.mark.parametrize("format_name", FORMATS)
@pytest.mark.parametrize(("problem", "marked"), [("howard", False), ("three-point", True)])
def test_reconstructions_are_marked_in_every_format(format_name, problem, marked):
    output = invoke("compare", "--problem", problem, "--method", "SSA+MQB", "--format", format_name)
    if format_name == "json":
        assert json.loads(output.stdout)["runs"][0]["reconstruction"] is marked
    elif format_name == "csv":
        assert next(csv.DictReader(io.StringIO(output.stdout)))["reconstruction"] == str(marked)
    else:
        assert ("(reconstruction)" in output.stdout) is marked


def test_a_model_file_gets_suggested_recipes(tmp_path):
    text = "state,action,next_state,probability,reward\na,go,b,1,1\nb,go,a,1,2\nb,stay,b,1,0\n"
    rows = runs("compare", "--problem", write(tmp_path, text, "m.csv"), "--discount", 0.9)
    assert len(rows) > 2
    assert {(row["problem"], row["status"]) for row in rows} == {("m.csv", "converged")}


@pytest.mark.parametrize("problem", ["howard --minimize", "hastings --set ages=7"])
def test_a_record_holds_what_it_takes_to_load_its_model_again(problem):
    (row,) = runs("compare", "--problem", *problem.split(), "--discount", 0.8, "--method", "PI")
    model = ModelSource(**row["source"]).load()
    assert (fingerprint(model), model.discount, model.minimize) == (row["fingerprint"], 0.8, True)
    assert model.n_states == row["states"] < 100
    assert {"mdpbench", "numba"} <= row["versions"].keys()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--problem", "hastigs"), "did you mean 'hastings'"),
        (("--method", "GS1+MQB"), "MQB"),
        (("--cpu-limit", "-1"), "--cpu-limit"),
        (("--cpu-limit", "nan"), "not a finite number"),
        (("--set", "ages"), "KEY=VALUE"),
        (("--paper", "--discount", "0.5"), "the paper has none of these rows"),
        (("--resume",), "--resume needs --output"),
        (("--output", "table.tex"), "--output saves JSON"),
    ],
)
def test_bad_input_gets_one_message_and_no_results(arguments, message):
    result = invoke(*HOWARD, *arguments, status=2)
    assert message in result.stderr
    assert not result.stdout


@pytest.mark.parametrize(("scope", "size"), [("norm", 2.0), ("state", 0.01)])
def test_the_error_is_shown_in_the_terms_of_the_tolerance(tmp_path, scope, size):
    model = "state,action,next_state,probability,reward\na,x,a,1,1\nb,x,b,1,0.005"
    write(tmp_path, model, "m.csv")
    config = f"problem: m.csv\ndiscount: 0.5\nmethod: SSA+MQB\nrelative_to: {scope}"
    (row,) = runs("run", write(tmp_path, config), "--output", tmp_path / "results.json")
    assert row["relative_error"] == pytest.approx(row["error_bound"] / size, rel=1e-3)
    assert 4e-5 < row["relative_error"] <= 1e-4
    assert f" {row['relative_error']:.1e}\n" in invoke("report", tmp_path / "results.json").stdout


@pytest.mark.parametrize(
    ("title", "shown"),
    [("Bus engines", "m.yaml: Bus engines"), ("[a, b]", "m.yaml"), ("", "m.yaml")],
)
def test_the_title_of_a_yaml_model_is_shown(tmp_path, title, shown):
    text = f"title: {title}\ndiscount: 0.9\nstates: {{a: {{x: {{reward: 1, next: a}}}}}}"
    output = invoke("compare", write(tmp_path, text, "m.yaml"), "--method", "SSA+MQB").stdout
    assert output.startswith(f"{shown}\n")


def test_rows_have_times_on_a_coarse_clock(coarse_clocks):
    ours = runs(*HOWARD, "--method", "SSA+MQB", "--method", "PI")
    beside = runs(*HOWARD, "--method", "PI", "--method", "pymdptoolbox-pi", "--repeats", 2)
    assert all(min(row["io_seconds"], *row["timings"]) > 0 for row in ours + beside)


def test_ctrl_c_prints_the_finished_rows(monkeypatch):
    def interrupted(*arguments, **options):
        with closing(run_locally(*arguments, **options)) as running:
            yield next(running)
        raise KeyboardInterrupt

    monkeypatch.setattr("mdpbench.bench.workers.run_locally", interrupted)
    result = invoke(*HOWARD, "--repeats", 1, status=130)
    assert re.findall(r"^\d\. +(\S+)", result.stdout, re.M) == ["SSA+MQB"]
    assert "only 1 of 9 rows had finished" in result.stderr
