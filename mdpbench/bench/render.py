"""Results as text in each format, alone or beside those of another file."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from mdpbench.bench.paper import agreement, fit_notes, paper_fields, paper_table, published_row
from mdpbench.bench.record import (
    Record,
    Settings,
    TableKey,
    is_ranked,
    machine_warning,
    paired,
    spread,
    tied,
    with_seeds_pooled,
)
from mdpbench.bench.results import Results, as_run, runs_json
from mdpbench.bench.summary import Measure, Summary
from mdpbench.bench.tables import (
    cpu_time,
    graded_table,
    has_peers,
    libraries_table,
    runs_table,
    title,
    with_notes_once,
)
from mdpbench.formats.cells import for_csv
from mdpbench.report import units
from mdpbench.report.table import Table, lay_out

_Pair = tuple[Record | None, Record | None]
_FIGURES = ("status", "iterations", "bisections", "work", "cpu_seconds")
_CONDITIONS = ("fingerprint", *(f.name for f in fields(Settings) if f.name != "repeats"))


def render(results: Results, format_name: str, paper: bool = False) -> str:
    """With `paper`, the published figures stand beside the rows that have them."""
    records = results.records
    if format_name in ("json", "csv"):
        runs = [as_run(record) | (paper_fields(record) if paper else {}) for record in records]
        if format_name == "json":
            return runs_json(runs, machine=results.machine, **results.added)
        return csv_text([run | {"spread": spread(r)} for run, r in zip(runs, records, strict=True)])

    groups = with_seeds_pooled(records)
    tables = with_notes_once(groups, lambda group: _table(group, paper))
    if len(groups) > 1:
        if beside := [g for g in groups if has_peers(g) and not all(r.library for r in g)]:
            tables.append(libraries_table(beside))
        tables.append(_summary_table(Summary(groups), records, paper))
    return lay_out(tables, format_name)


def render_summary(results: Results, format_name: str, paper: bool, measure: Measure) -> str:
    summary = Summary(with_seeds_pooled(results.records), measure)
    if format_name == "json":
        return summary.json_text()
    if format_name == "csv":
        return csv_text(summary.csv_rows())
    return lay_out([_summary_table(summary, results.records, paper)], format_name)


def _summary_table(summary: Summary, records: Sequence[Record], paper: bool) -> Table:
    table = summary.table()
    beside_paper = [agreement(records), *fit_notes(records)] if paper else []
    return table._replace(notes=[*table.notes, *beside_paper])


def _table(records: Sequence[Record], paper: bool) -> Table:
    if paper and any(map(published_row, records)):
        return paper_table(records)
    return graded_table(records) if any(r.library for r in records) else runs_table(records)


def csv_text(runs: Sequence[Mapping[str, Any]]) -> str:
    """A line for each run. A nested field such as `grid` becomes a column for each of its keys."""
    rows = [_flattened(run) for run in runs]
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(for_csv, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def _flattened(run: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in run.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{key}": inner for key, inner in value.items()}
        else:
            flat[name] = value
    return flat


def _cell(value: object) -> object:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value) if value else ""
    return for_csv(value) if isinstance(value, str) else value


def render_comparison(old: Results, new: Results, format_name: str) -> str:
    pairs = paired(old.records, new.records)
    if format_name == "json":
        return runs_json(map(_flat, pairs), old_machine=old.machine, new_machine=new.machine)
    if format_name == "csv":
        return csv_text([_flat(pair) for pair in pairs])
    tables: dict[TableKey, list[_Pair]] = {}
    for pair in pairs:
        tables.setdefault(_either(pair).table, []).append(pair)
    warning = comparison_warning(old, new)
    return lay_out((_comparison_table(rows, warning) for rows in tables.values()), format_name)


def comparison_warning(old: Results, new: Results) -> str | None:
    records = [*old.records, *new.records]
    if warning := machine_warning(records):
        return warning
    if old.machine != new.machine and any(record.clock == "cpu" for record in records):
        return "the two files come from different machines, so their times may not be comparable"
    return None


def _comparison_table(pairs: Sequence[_Pair], warning: str | None) -> Table:
    headers = ["", "Method", "Iterations\nold", "Iterations\nnew", "CPU time\nold", "CPU time\nnew"]
    rows = [
        [
            f"{number}.",
            _either(pair).method,
            *(units.iterations(r.iterations, r.bisections) if r else units.MISSING for r in pair),
            *(cpu_time(record) if record else units.MISSING for record in pair),
            units.factor(_cpu_ratio(*pair)),
            _verdict(*pair),
        ]
        for number, pair in enumerate(pairs, 1)
    ]
    notes = list(dict.fromkeys(note for pair in pairs for note in _differences(*pair)))
    notes += [f"Warning: {warning}."] if warning else []
    return Table(title(_either(pairs[0])), [*headers, "New /\nold", "New is"], rows, notes)


def _flat(pair: _Pair) -> dict[str, Any]:
    record = _either(pair)
    row = {name: getattr(record, name) for name in ("problem", "grid", "reconstruction", "method")}
    for name in _FIGURES:
        for side, run in zip(("old", "new"), pair, strict=True):
            row[f"{side}_{name}"] = getattr(run, name, None)
    return row | {
        "cpu_ratio": _cpu_ratio(*pair),
        "verdict": _verdict(*pair),
        "differences": list(_differences(*pair)),
    }


def _either(pair: _Pair) -> Record:
    return next(filter(None, reversed(pair)))


def _cpu_ratio(old: Record | None, new: Record | None) -> float | None:
    if old and new and is_ranked(old) and is_ranked(new) and old.clock == new.clock:
        return units.ratio(new.cpu_seconds, old.cpu_seconds)
    return None


def _verdict(old: Record | None, new: Record | None) -> str:
    if not (old and new):
        return "added" if new else "missing"
    ratio = _cpu_ratio(old, new)
    if ratio is None:
        return units.MISSING
    on_cpu = (replace(record, wall_seconds=None, wall_timings=[]) for record in (old, new))
    return "tied" if tied(*on_cpu) else "faster" if ratio < 1 else "slower"


def _differences(old: Record | None, new: Record | None) -> Iterator[str]:
    if old and new and "failed" not in (old.status, new.status):
        for name in _CONDITIONS:
            if (then := getattr(old, name)) != (now := getattr(new, name)):
                what = "model's fingerprint" if name == "fingerprint" else name
                yield f"The {what} differs: {then} in the old file, {now} in the new."
