import csv
import io
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from mdpbench.bench.render import render, render_comparison
from mdpbench.bench.results import Results
from mdpbench.report import units
from mdpbench.report.table import Table, lay_out
from tests.bench.support import record

NASTY = "=1+1 | 50% a_b & #$ \\input{x} <b> \x1b[2J é"
SHOP = {
    "title": "A shop",
    "states": 4,
    "pairs": 10,
    "io_seconds": 0.002,
    "source": {"source": "shop"},
}
RECORDS = [
    record("SSA+MQB", [0.019, 0.02, 0.021], error_bound=0.25, **SHOP),
    record("BISECTION GS2", [0.0195], bisections=4, error_bound=0.5, **SHOP),
    record("GS1+GSB", [300.4], status="EMP", iterations=4000, error_bound=1234.0, **SHOP),
    record("LP", status="failed", cpu_seconds=None, iterations=0, reason="out of memory", **SHOP),
]
TEXT = """\
A shop

    Method               CPU    Spread      I/O      Iterations     Time per    Error
                        time               time    (bisections)    iteration    bound
--  -------------  ---------  --------  -------  --------------  -----------  -------
1.  SSA+MQB          20.0 ms       ±5%  2.00 ms              10      2.00 ms  2.5e-01
2.  BISECTION GS2    19.5 ms            2.00 ms          10 (4)      1.95 ms  5.0e-01
3.  GS1+GSB        EMP 300 s            2.00 ms            4000      75.1 ms  1.2e+03
4.  LP                failed            2.00 ms               0            -        -

4 states; 2.5 actions in each state on average; β = 0.9; relative error 0.0001 in the sup norm.
The error bound is absolute, max(upper - lower), unlike the tolerance.
EMP: exceeded the maximum processing time of 300 s.
Row 4: out of memory.
Fastest: BISECTION GS2, in 19.5 ms; it cannot be told apart from SSA+MQB.
"""


def results(*records):
    return Results({"host": "here"}, list(records))


def test_the_text_has_the_layout_of_the_paper():
    assert render(results(*RECORDS), "text") == TEXT


def test_long_labels_wrap_within_100_columns():
    long = record(" ".join(["12*(GS1+GS2+RSE)"] * 9) + " SSA+MQB", problem="x" * 150)
    text = render(results(long, *RECORDS), "text")
    assert max(map(len, text.splitlines())) <= 100


def test_labels_stay_text():
    nasty = results(record(problem=NASTY), *RECORDS)
    assert "\x1b" not in render(nasty, "text")
    assert "=1+1 \\| 50% a\\_b" in render(nasty, "markdown")
    assert "\\input" not in render(nasty, "latex")
    assert next(csv.DictReader(io.StringIO(render(nasty, "csv"))))["problem"] == f"'{NASTY}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_without_packages(tmp_path):
    as_published = {"relative_to": "state", "discount": 0.97, "source": {"source": "howard"}}
    howard = record(problem="howard", clock="b7700", **as_published)
    study = results(*RECORDS, record("5*(GS1+GS2) SSA+MQB", [2e-5], problem=NASTY), howard)
    body = render(study, "latex", paper=True) + render_comparison(study, study, "latex")
    document = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize(
    ("value", "text"),
    [(3146.2, "3146 s"), (0.99996, "1.00 s"), (0.0123, "12.3 ms"), (4.5e-4, "450 µs"), (0, "0 ns")],
)
def test_seconds_are_readable(value, text):
    assert units.seconds(value) == text


def test_a_row_without_a_relative_error_is_marked_among_those_with_one():
    text = render(results(replace(RECORDS[0], relative_error=9e-5), RECORDS[1]), "text")
    assert re.search(r"Rel\.\n.*error\n.*\n1\..* 9\.0e-05\n2\..* abs\. 5\.0e-01\n", text)
    assert "marked abs. is absolute" in text


@pytest.mark.parametrize("columns", [32, 47, 60, 79, 80, 120])
def test_text_fits_the_terminal_with_every_number_whole(monkeypatch, columns):
    long = record("100*(GS1+GS2+SOR(1.25)+15*VI) SSA+MQB", [0.000123], iterations=1234567, **SHOP)
    study = results(*RECORDS, long, record(problem="商店" * 30))
    numbers = re.compile(r"\d[\d.]*(?:e[-+]\d+| [mµ]?s\b)?")
    whole = set(numbers.findall(render(study, "text")))
    monkeypatch.setenv("COLUMNS", str(columns))
    text = render(study, "text")
    assert max(len(line) + len(re.findall("[商店]", line)) for line in text.split("\n")) <= columns
    assert set(numbers.findall(text)) == whole


def test_rows_that_failed_alike_share_one_note():
    failed = [replace(RECORDS[-1], method=method) for method in ("LP", "PI")]
    text = render(results(RECORDS[0], *failed), "text")
    assert "Rows 2, 3: out of memory." in text
    assert text.count("out of memory") == 1


def test_each_block_of_a_narrow_table_names_the_state_and_the_action(monkeypatch):
    monkeypatch.setenv("COLUMNS", "36")
    table = Table("t", ["state", "action", "x", "y"], [["s", "a", "1" * 15, "2" * 15]], [], (0, 1))
    rows = [line.split() for line in lay_out([table], "text").splitlines() if line[:2] == "s "]
    assert rows == [["s", "a", "1" * 15], ["s", "a", "2" * 15]]
