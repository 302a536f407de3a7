import re

from benchmarks.reproduction import PAGE, filled
from mdpbench.bench import paper
from mdpbench.bench.config import read_configs
from tests.bench.support import invoke, runs


def lines(markdown):
    """Without the padding, which depends on the other rows of a table."""
    return {re.sub(" +", " ", line) for line in markdown.splitlines() if "--" not in line}


def test_the_page_has_what_is_counted_today(monkeypatch, coarse_clocks):
    """On the two quick problems. tests/solvers/test_loop.py checks the counts of all four.

    The clock is one on which most of the runs are shorter than a tick.
    """
    quick = {name: paper.table_configs()[name] for name in ("howard", "hastings")}
    monkeypatch.setattr(paper, "table_configs", lambda: quick)
    report = invoke("reproduce", "--format", "markdown").stdout
    page = PAGE.read_text(encoding="utf-8")
    assert lines(report) <= lines(filled(page, report)), "the page has no place for some table"
    counted, _, timed = report.partition("### CPU time")
    missing = lines(counted) - lines(page)
    of_all_four = re.compile("reconstructed problems|^(As labelled|Fitted)")
    assert [line for line in missing if not of_all_four.search(line)] == [], (
        "run python benchmarks/reproduction.py"
    )
    assert counted.count("\n| hastings ") == 6
    assert "| SHARED BISECTION GS2 " in counted
    assert "16 of 18 rows agree" in timed
    assert re.search(r"accelerations +\| holds only on howard \(1\.18\)", timed)


def test_the_fit_comes_near_the_published_seconds(tmp_path):
    rows = runs("run", "configs/b7700.yaml", "--paper", "--output", tmp_path / "fit.json")
    tables = read_configs(list(paper.table_configs().values()))
    assert [(row["problem"], paper.as_labelled(row["method"])) for row in rows] == [
        (case.label, method) for case in tables for method in case.methods
    ]
    finished = [row for row in rows if row["paper_status"] == "converged"]
    near = sum(row["status"] == "converged" and 0.5 <= row["cpu_ratio"] <= 2 for row in finished)
    agree = sum(row["status"] == row["paper_status"] for row in rows)
    assert near >= 20
    assert agree >= 33
    for text in invoke("report", tmp_path / "fit.json", "--paper").stdout, PAGE.read_text("utf-8"):
        assert f"{near} of the paper's 22 finished rows" in text
        assert f"{agree} of 34 rows agree" in text
        assert "is a fit" in " ".join(text.split())
