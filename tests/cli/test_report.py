import pytest

from mdpbench.bench.results import Results, results_json
from mdpbench.cli.options import FORMATS
from mdpbench.util import shipped
from tests.bench.support import invoke, record, runs, write


def saved(folder, name, *records):
    return write(folder, results_json(Results(records[0].machine, list(records))), name)


@pytest.mark.parametrize("format_name", FORMATS)
def test_report_prints_what_the_run_printed(tmp_path, format_name):
    path, shown = tmp_path / "results.json", ("--format", format_name)
    printed = invoke("compare", "--problem", "howard", "--method", "SSA+MQB", "-o", path, *shown)
    assert invoke("report", path, *shown).stdout == printed.stdout


def test_two_files_are_compared_row_by_row(tmp_path):
    old = saved(tmp_path, "old.json", record("A"), record("B"), record("C"), record("D"))
    changed = [record("C", [1.02]), record("B", [3.0]), record("A", [0.5], tolerance=0.1)]
    new = saved(tmp_path, "new.json", *changed, record("E"))
    assert [(r["method"], r["cpu_ratio"], r["verdict"]) for r in runs("report", old, new)] == [
        ("C", 1.02, "tied"),
        ("B", 3, "slower"),
        ("A", 0.5, "faster"),
        ("E", None, "added"),
        ("D", None, "missing"),
    ]
    result = invoke("report", old, new)
    assert "The tolerance differs: 0.0001 in the old file, 0.1 in the new." in result.stdout
    assert "machines" not in result.output


@pytest.mark.parametrize("format_name", FORMATS)
def test_times_of_different_machines_come_with_a_warning(tmp_path, format_name):
    here, there = record("A"), record("B", machine={"host": "there"})
    mixed = [saved(tmp_path, "mixed.json", here, there)]
    apart = [saved(tmp_path, "here.json", here), saved(tmp_path, "there.json", there)]
    for files in (mixed, apart):
        result = invoke("report", *files, "--format", format_name)
        assert "different machines (here, there)" in result.stderr
        assert ("different machines" in result.stdout) is (format_name not in ("csv", "json"))


def test_a_baseline_is_not_results():
    assert "is a baseline" in invoke("report", shipped.RESULTS / "baseline.json", status=2).stderr


@pytest.mark.parametrize("files", [1, 2])
def test_csv_on_a_terminal_spells_out_control_characters(tmp_path, monkeypatch, files):
    saved = results_json(Results({"host": "here"}, [record(problem="shop\x1b[2J")]))
    command = ("report", *[write(tmp_path, saved, "results.json")] * files, "--format", "csv")
    assert "shop\x1b[2J" in invoke(*command).stdout
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True)
    shown = invoke(*command).stdout
    assert "shop\\x1b[2J" in shown
    assert "\x1b" not in shown
