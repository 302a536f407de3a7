"""A pandas DataFrame as a table. Only the user imports pandas."""

import io
import re
import sys
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from mdpbench.formats.csv_columns import Names, names_by_file
from mdpbench.formats.csv_header import TRANSITION, meaning
from mdpbench.formats.settings import Settings
from mdpbench.formats.table_model import file_table, read_tables
from mdpbench.formats.tables import Table
from mdpbench.formats.workbook import warn_of_other_sheets
from mdpbench.model.labels import Label, as_label
from mdpbench.model.model import Model
from mdpbench.util.errors import InputError


def read(frame: Any, rewards: Sequence[Any], settings: Settings) -> Model:
    """Each of the `rewards` is a DataFrame or a path."""
    names = names_by_file(settings.columns, 1 + len(rewards))
    titles = ["the DataFrame", *(f"DataFrame {n + 1} of rewards" for n in range(len(rewards)))]
    labels: dict[str, Label] = {}
    tables = [
        file_table(source, given)
        if isinstance(source, Path)
        else _table(title, source, given, labels)
        for source, title, given in zip([frame, *rewards], titles, names, strict=True)
    ]
    warn_of_other_sheets(tables)
    try:
        return read_tables(tables, names, settings, labels)
    except InputError as error:
        for title, source in zip(titles, [frame, *rewards], strict=True):
            if str(error).startswith(title):
                raise InputError(_in_rows(str(error), source.index)) from None
        raise


def _table(title: str, frame: Any, given: Names, labels: dict[str, Label]) -> Table:
    """Labels that would not read back from their text, such as tuples, are added to `labels`."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{title} has several levels of column names; give each column one name")
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    frame = frame.copy(deep=False)
    for place, name in enumerate(given[: frame.shape[1]] or map(str, frame.columns)):
        column = frame.iloc[:, place]
        if meaning(name) in TRANSITION[:3] and column.dtype.kind not in "iu":
            cells = zip(column.tolist(), column.isna().tolist(), strict=True)
            texts = ["" if is_missing else _text(title, cell, labels) for cell, is_missing in cells]
            frame.isetitem(place, sys.modules["pandas"].array(texts, dtype=object))
    content = frame.to_csv(index=False, lineterminator="\n")
    return Table(title, lambda: io.StringIO(content))


def _text(title: str, cell: Any, labels: dict[str, Label]) -> str:
    label = as_label(cell)
    text = str(label).strip()
    # pandas turns whole numbers into floats, or into text, for the sake of others in their column.
    is_whole = isinstance(label, Real) and type(label) in (int, float) and label % 1 == 0
    if is_whole:
        return str(int(label))  # type: ignore[call-overload]
    if type(label) is not str and (first := labels.setdefault(text, label)) != label:
        raise InputError(f"{title}: the labels {first!r:.60} and {label!r:.60} have the same text")
    return text


def _in_rows(message: str, index: Any) -> str:
    """The header is line 1, and each row goes by its place in the index."""

    def row(match: re.Match[str]) -> str:
        place = int(match[2]) - 2
        if not 0 <= place < len(index):
            return "" if place < 0 else match[0]
        return f"{match[1]}row {as_label(index[place])!r:.60}"

    return re.sub(r"(, |\()line ([0-9]+)", row, message)
