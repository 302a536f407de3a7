"""The policies and values of all the tables of a study, as one long CSV table."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from mdpbench.analysis.q_values import bias_of
from mdpbench.bench.cases import Job
from mdpbench.bench.record import Record, table_name
from mdpbench.bench.timing import Finished, Send, Started, question_of, solve
from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Result
from mdpbench.formats.cells import csv_cell, for_csv
from mdpbench.model.labels import csv_text
from mdpbench.model.model import Model
from mdpbench.util.output import whole_file

_COLUMNS = ("state", "action", "value", "lower", "upper", "bias")

_log = logging.getLogger("mdpbench")


def send_solution(job: Job, model: Model, blank: Record, send: Send) -> None:
    """Untimed, and as `solve` finds it, unless the table's tolerance is tighter than that."""
    send(Started(job))
    tolerance = min(blank.tolerance, Question.rtol)
    question = question_of(replace(blank, clock="cpu", tolerance=tolerance, relative_to="state"))
    solution = solve("auto", model, replace(question, componentwise=True), blank.threads, send)
    send(Finished(job.number, _with_solution(replace(blank, method=job.method), solution)))


def _with_solution(record: Record, solution: Result) -> Record:
    """As text, for the labels may be of classes that only the worker knows."""
    labels = (solution.states, solution.policy.tolist())
    bias = None if solution.status == "EMP" else bias_of(solution)
    numbers = (solution.value, solution.lower, solution.upper, bias)
    columns: list[Iterable[str]] = [map(_cell, map(csv_text, column)) for column in labels]
    columns += [map(repr, column.tolist()) for column in numbers if column is not None]
    lines = list(map(",".join, zip(*columns, strict=True)))
    added = {"lines": lines, "has_bias": bias is not None}
    return replace(record, status=solution.status, added=added)


def write_solutions(path: Path, records: Sequence[Record]) -> None:
    """Each record holds the solution of one table, from `_with_solution`, unless it failed."""
    for record in records:
        name = table_name(record.table)
        if not record.added:
            _log.warning("%s has no solution of %s: %s", path, name, record.reason)
        elif record.status != "converged":
            _log.warning(
                "%s: %s, so its policy in %s may not be optimal", name, record.status, path
            )
    axes = list(dict.fromkeys(key for record in records for key in record.grid))
    headers = [f"grid.{key}" if key in ("problem", *_COLUMNS) else key for key in axes]
    has_bias = any(record.added.get("has_bias") for record in records)
    headers += _COLUMNS if has_bias else _COLUMNS[:-1]
    with whole_file(path, overwrite=True) as file:
        file.write((",".join(["problem", *headers]) + "\n").encode())
        for record in records:
            point = [record.problem, *(record.grid.get(key, "") for key in axes)]
            start = "".join(f"{_cell(v if isinstance(v, str) else json.dumps(v))}," for v in point)
            end = ",\n" if has_bias and not record.added.get("has_bias") else "\n"
            lines = (start + line + end for line in record.added.get("lines", ()))
            file.writelines(line.encode(errors="backslashreplace") for line in lines)


def _cell(text: str) -> str:
    return csv_cell(for_csv(text))
