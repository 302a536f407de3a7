"""The layouts that solutions and evaluations share. Their tables may have a million rows."""

import json
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mdpbench.formats.cells import csv_cell, for_csv
from mdpbench.kernels.jit import Floats
from mdpbench.model.labels import csv_text, label_text
from mdpbench.report.table import (
    Table,
    for_markdown,
    for_terminal,
    lay_out,
    line_width,
    text_lines,
    wrapped,
)

Columns = dict[str, Sequence[str]]  # by header
DIGITS_NOTE = "Each number is off by at most one in its last digit."
_WORDS = ("state", "states", "action", "actions", "optimal action", "best", "actions by period")


def texts(labels: Iterable[Any]) -> list[str]:
    return list(map(label_text, labels))


def text(title: str, tables: Sequence[Columns], notes: Sequence[str]) -> str:
    """A row stays on one line, unless that is too wide for a terminal."""
    parts = [wrapped(title), *map(_text_table, tables), "\n".join(map(wrapped, notes))]
    return "\n\n".join(filter(None, parts)) + "\n"


def for_paper(
    format_name: str, title: str, columns: Columns, caption: Sequence[str], remarks: Sequence[str]
) -> str:
    """The `remarks` are comments in the source."""
    if format_name == "latex":
        columns = {
            name: cells if name in _WORDS else [_with_minus(cell) for cell in cells]
            for name, cells in columns.items()
        }
        comments = [f"% {for_terminal(remark)}\n" for remark in remarks]
    else:
        comments = [f"\n<!-- {for_markdown(remark)} -->\n" for remark in remarks]
    rows = list(zip(*columns.values(), strict=True))
    table = Table(title, list(columns), rows, caption, _of_words(columns))
    return "".join([lay_out([table], format_name), *comments])


def csv(columns: Mapping[str, Any]) -> str:
    """An array of floats keeps every digit. Any other column holds labels."""
    cells = map(_csv_cells, columns.values())
    return "\n".join([",".join(columns), *map(",".join, zip(*cells, strict=True)), ""])


def _csv_cells(column: Any) -> Iterable[str]:
    def cell(label: Any) -> str:
        return csv_cell(for_csv(csv_text(label)))

    dtype = getattr(column, "dtype", None)
    if dtype == "float64":
        return map(repr, column.tolist())
    if dtype not in ("object", "int64"):
        return map(cell, column)
    # A policy repeats a few labels. They are told apart by identity, since 1 == 1.0 == True.
    labels = column.tolist()
    spelled = {key: cell(label) for key, label in {id(each): each for each in labels}.items()}
    return [spelled[id(label)] for label in labels]


def json_object(fields: Mapping[str, Any]) -> str:
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def finite(values: Floats) -> list[float | None]:
    """JSON has no infinity."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def infinities(key: str, values: Floats) -> dict[str, list[int]]:
    """If there are any, a list of their signs, with 0 for a finite value."""
    signs = np.where(np.isinf(values), np.sign(values), 0)
    return {key: signs.astype(int).tolist()} if signs.any() else {}


def lines(columns: Columns, room: int | None = None) -> list[str]:
    return text_lines(list(columns), list(columns.values()), _of_words(columns), room)


def _text_table(columns: Columns) -> str:
    rows = lines(columns)
    if len(rows[1]) > line_width() and (sys.stdout.isatty() or "COLUMNS" in os.environ):
        rows = lines(columns, line_width())
    return "\n".join(rows)


def _of_words(columns: Columns) -> list[int]:
    return [n for n, name in enumerate(columns) if name in _WORDS]


def _with_minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}").replace("inf", "\N{INFINITY}")
