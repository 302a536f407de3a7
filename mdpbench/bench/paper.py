"""Tables 4.1-4.4 of Hendrikx, van Nunen and Wessels (1980), and our rows beside them."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from mdpbench.bench.record import Record
from mdpbench.bench.tables import cpu_time, notes, title
from mdpbench.report import units
from mdpbench.report.table import Table
from mdpbench.util import shipped

FIT_CONFIG = shipped.CONFIGS / "b7700.yaml"

FIT = (
    "SHARED and UNSHARED are not in the paper's labels. In configs/b7700.yaml they were chosen "
    "from its seconds, as was the clock's rate, so the agreement is a fit, not a prediction."
)
_FIGURES = ("status", "iterations", "bisections", "cpu_seconds")


class PublishedRow(NamedTuple):
    """A row of the paper. The authors did not run two of them, and those have no figures."""

    table: str
    discount: float
    tolerance: float
    cpu_seconds: float | None
    emp: bool
    iterations: int | None
    bisections: int | None


def table_configs() -> dict[str, Path]:
    """The config of each problem that has a table in the paper."""
    return {
        problem: shipped.CONFIGS / f"table-{row.table}.yaml"
        for (problem, _), row in _rows().items()
    }


def as_labelled(method: str) -> str:
    """Without the switch that says whether rows are shared, on which the labels are silent."""
    return re.sub(r"^(UN)?SHARED ", "", method)


def published_row(record: Record) -> PublishedRow | None:
    """The paper's row for this method, if the model and the stopping rule are the paper's too."""
    row = _rows().get((str(record.source.get("source")), as_labelled(record.method)))
    if row is None or record.source.get("parameters") or record.relative_to != "state":
        return None
    if record.criterion != "discounted":
        return None
    return row if (row.discount, row.tolerance) == (record.discount, record.tolerance) else None


@cache
def _rows() -> dict[tuple[str, str], PublishedRow]:
    lines = (shipped.RESULTS / "published.csv").read_text(encoding="utf-8").splitlines()
    return {
        (row["problem"], row["method"]): PublishedRow(
            table=row["table"],
            discount=float(row["discount"]),
            tolerance=float(row["tolerance"]),
            cpu_seconds=float(row["cpu_seconds"]) if row["cpu_seconds"] else None,
            emp=row["emp"] == "yes",
            iterations=int(row["iterations"]) if row["iterations"] else None,
            bisections=int(row["bisections"]) if row["bisections"] else None,
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    }


def paper_fields(record: Record) -> dict[str, Any]:
    """The published figures of a row and our ratios to them; None where the paper has none."""
    figures: dict[str, Any] = dict.fromkeys(_FIGURES)
    row = published_row(record)
    if row and row.iterations is not None:
        status = "EMP" if row.emp else "converged"
        figures = dict(
            zip(_FIGURES, (status, row.iterations, row.bisections, row.cpu_seconds), strict=True)
        )
    return {f"paper_{name}": figure for name, figure in figures.items()} | {
        "iterations_ratio": units.ratio(record.iterations, figures["iterations"]),
        "cpu_ratio": units.ratio(record.cpu_seconds, figures["cpu_seconds"]),
    }


def published_time(record: Record) -> str:
    row = published_row(record)
    if row is None or row.cpu_seconds is None:
        return units.MISSING
    time = f"{row.cpu_seconds:.2f} s"
    return f"EMP {time}" if row.emp else time


def paper_table(records: Sequence[Record]) -> Table:
    headers = ["", "Method", "Iterations\nours", "Iterations\npaper", "Ratio"]
    headers += ["CPU time\nours", "CPU time\npaper", "Ratio"]
    rows = []
    for number, record in enumerate(records, 1):
        paper = paper_fields(record)
        rows.append(
            [
                f"{number}.",
                record.method,
                units.iterations(record.iterations, record.bisections),
                units.iterations(paper["paper_iterations"], paper["paper_bisections"]),
                units.factor(paper["iterations_ratio"]),
                cpu_time(record),
                published_time(record),
                units.factor(paper["cpu_ratio"]),
            ]
        )
    number_in_paper = next(filter(None, map(published_row, records))).table
    source = (
        f"Paper: Table {number_in_paper} of Hendrikx, van Nunen and Wessels (1980), on a Burroughs "
        "B7700 with a cap of 300 s. Ratios are ours over the paper's; real bisections in brackets."
    )
    remarks = [*notes(records), source, agreement(records), *fit_notes(records)]
    return Table(title(records[0]), headers, rows, remarks)


def agreement(records: Iterable[Record]) -> str:
    """How many rows finish, or reach the cap, here as they did in the paper."""
    statuses = [(record.status, paper_fields(record)["paper_status"]) for record in records]
    agree = [ours == paper for ours, paper in statuses if paper]
    return f"Finished or EMP: {sum(agree)} of {len(agree)} rows agree with the paper."


def seconds_agreement(records: Iterable[Record]) -> str:
    """Of the rows that the paper finished, how many finish here in about its seconds."""
    finished = [(r, p) for r in records if (p := paper_fields(r))["paper_status"] == "converged"]
    near = sum(r.status == "converged" and 0.5 <= p["cpu_ratio"] <= 2 for r, p in finished)
    return f"Seconds: {near} of the paper's {len(finished)} finished rows are within a factor of 2."


def fit_notes(records: Sequence[Record]) -> list[str]:
    """For rows of the paper that say how they share rows, on the clock that this is fitted to."""
    rows = [record for record in records if record.clock == "b7700" and published_row(record)]
    is_fit = any(as_labelled(record.method) != record.method for record in rows)
    return [seconds_agreement(rows), FIT] if is_fit else []
