"""The lines of a table below its header, read block by block.

NumPy reads a block of plain cells. Any other goes cell by cell, which also finds its faults.
"""

import csv
import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from mdpbench.formats.assembly import TERMINAL_ADVICE
from mdpbench.formats.cells import FLAGS, DecimalMark, is_error, parse_flag, parse_number, quoted
from mdpbench.formats.entries import LABEL_COLUMNS, Entries, describe, distinct
from mdpbench.formats.settings import VERSION_KEY
from mdpbench.formats.table_header import (
    TRANSITION,
    Header,
    may_be_wide,
    meaning,
    split,
    successor_column,
    successor_columns,
)
from mdpbench.formats.text import column_letters, read_line
from mdpbench.model.labels import listing
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

BLOCK_CHARACTERS = 2**17  # small enough to stay in the processor's cache

_NO_NUMBER = ("", "none", "null", "nan", "na", "n/a", "-")

_Bytes = NDArray[np.uint8]
# Whether the model has a state, or a state and an action, by their codes.
HasPair = Callable[..., bool]


def read_body(header: Header, entries: Entries, has: HasPair | None = None) -> set[int]:
    """Returns the positions of the columns that hold something, but have no meaning.

    A file of rewards may give no number for what the model does not have, as for a grid's walls.
    """
    with header.table.below(header.line) as text:
        body = _Body(text, header, entries, has)
        while block := text.read(BLOCK_CHARACTERS) + read_line(text, entries.path):
            if not block.endswith("\n"):
                _check_last_line(header, block.rpartition("\n")[2], body.line + block.count("\n"))
            block = block.removesuffix("\n")
            if not body.add_at_once(block):
                body.add_by_cell(block)
    if ambiguous := body.numbers.ambiguous():
        line, number = ambiguous
        raise InputError(
            f"{entries.path}, line {line}: {number} is ambiguous; write {number[:-4]}{number[-3:]} "
            f"if it has a separator of thousands (save the sheet without them), or {number}0 if it "
            "has decimals"
        )
    if body.skipped:
        _log.warning(
            "%s: lines that give no reward, for what the model does not have, are ignored: %s",
            entries.path,
            listing(body.skipped),
        )
    return body.unused - body.empty


def _check_last_line(header: Header, text: str, line: int) -> None:
    """An export ends each line with empty cells, so a number that was cut short can be told."""
    if header.setting(VERSION_KEY) and 0 < len(split(text.strip(" "), header.delimiter)) < len(
        header.cells
    ):
        raise InputError(
            f"{header.table.name}, line {line}: this export stops within a line, so it seems to be "
            "cut short; export it again, or if the line is complete, add a line end"
        )


class _Body:
    def __init__(self, text: TextIO, header: Header, entries: Entries, has: HasPair | None) -> None:
        self.text, self.entries, self.has = text, entries, has
        self.is_sheet = bool(header.table.sheets)
        self.skipped: list[int] = []
        self.delimiter, self.width = header.delimiter, header.width
        self.n_cells = len(header.cells)
        self.columns, self.has_costs = header.columns, header.has_costs
        self.unused = set(range(self.width)) - set(self.columns.values())
        self.empty = set(self.unused)  # those that have held nothing so far
        self.optional = set(header.successors)  # where an empty cell is 0
        self.line = header.line + 1  # where the next block starts
        self.numbers = DecimalMark(presumed=None if self.delimiter == ";" else ".")
        self.named: set[str] = set()  # the columns in which a label was no plain number
        self.lookups: dict[str, Callable[[str], int]] = {
            column: entries.coder(column).__getitem__
            for column in self.columns
            if column in LABEL_COLUMNS
        }
        # Where commas became points for NumPy's sake, labels get them back.
        self.comma_lookups: dict[str, Callable[[str], int]] = {
            column: cache(lambda cell, lookup=lookup: lookup(cell.replace(".", ",")))
            for column, lookup in self.lookups.items()
        }

    def add_at_once(self, block: str) -> bool:
        """Add the block only if NumPy reads it just as `add_by_cell` would."""
        mark, lookups = self.numbers.mark, self.lookups
        if (mark != "." and "." in block) or (mark == "," and self.delimiter == ","):
            return False
        if self.delimiter == " " and "  " in block:
            return False
        signs = np.frombuffer(f"\n{block}\n".encode(), np.uint8)
        if '"' in block and not _simply_quoted(signs, ord(self.delimiter)):
            return False
        if mark == ",":
            block, lookups = block.replace(",", "."), self.comma_lookups
        if not _has_padded_number(signs):
            lookups = {column: lookups[column] for column in self.named}
        rows = block.split("\n")
        lines: range | list[int] = range(self.line, self.line + len(rows))
        if not all(rows):
            lines = [line for line, row in zip(lines, rows, strict=True) if row]
        table = self._loadtxt(rows, lookups)
        if table is None or len(table) != len(lines):
            return False
        if any((table[name] != "").any() for name in table.dtype.names[self.width :]):
            return False
        columns = {name: np.ascontiguousarray(table[name]) for name in self.columns}
        for name in columns.keys() - lookups.keys():
            if not (
                columns[name] >= 0 if name in self.lookups else np.isfinite(columns[name])
            ).all():
                return False
        self.entries.add(lines, columns)
        self.empty -= {n for n in self.empty if (table[f"unused {n}"] != "").any()}
        self.line += len(rows)
        return True

    def _loadtxt(self, rows: list[str], lookups: dict[str, Callable[[str], int]]) -> Any:
        count = min(max((rows[0] or rows[-1]).count(self.delimiter) + 1, self.width), self.n_cells)
        fields = [(f"unused {position}", "U1") for position in range(count)]
        for name, position in self.columns.items():
            fields[position] = (name, "i4" if name in self.lookups else "f8")
        converters: Any = {self.columns[name]: lookup for name, lookup in lookups.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # before 2.3, NumPy only warns as it cuts 1.5 to 1
            try:
                return np.loadtxt(
                    rows, fields, None, self.delimiter, converters, ndmin=1, quotechar='"'
                )
            except (ValueError, Warning):
                return None

    def add_by_cell(self, block: str) -> None:
        lines: list[int] = []
        columns: dict[str, list[float]] = {name: [] for name in self.columns}
        numbers: dict[str, float] = {}
        for line, row in self._rows(block):
            if self._is_placeholder(row):
                self.skipped.append(line)
                continue
            lines.append(line)
            self._complete(row)
            for name, position in self.columns.items():
                cell = row[position]
                try:
                    if name in self.lookups:
                        columns[name].append(self.lookups[name](cell))
                        continue
                    if cell not in numbers:
                        numbers[cell] = self.numbers.parse(cell, line)
                    columns[name].append(numbers[cell])
                except ValueError as error:
                    shown = "cost" if name == "reward" and self.has_costs else name
                    cause = f"{quoted(cell)} {error}" if cell.strip() else "is empty; fill it in"
                    if self.is_sheet:
                        cause += f" (cell {column_letters(position + 1)}{line})"
                    if name == "action" and self._names_only_a_state(row):
                        cause += (
                            f", or if the state is terminal, delete this line and {TERMINAL_ADVICE}"
                        )
                    raise self._error(line, row, f"the {shown} {cause}") from None
            for name in self.lookups.keys() - self.named:
                if columns[name][-1] < 0 or not row[self.columns[name]].isdigit():
                    self.named.add(name)
        self.entries.add(lines, columns)

    def _complete(self, row: list[str]) -> None:
        """Fill in the cells that may be left empty, and note the unused ones that are not."""
        if self.empty:
            self.empty -= {position for position in self.empty if row[position].strip()}
        for position in self.optional:
            row[position] = row[position].strip() or "0"
        if "done" not in self.columns or "next_state" not in self.columns:
            return
        state, action, to, chance = (self.columns[name] for name in TRANSITION)
        if row[to].strip() and row[action].strip():
            return
        with suppress(ValueError):  # reported with its column
            if not FLAGS.get(parse_flag(row[self.columns["done"]])):
                return
            row[to] = row[to].strip() or row[state]
            # A terminal state's own line needs no action. On any other, the action was forgotten.
            stays = row[to].strip() == row[state].strip()
            is_certain = parse_number(row[chance].strip().replace(",", ".") or "1") == 1
            if stays and is_certain and not row[action].strip():
                row[action], row[chance] = "stay", "1"
                if (reward := self.columns.get("reward")) is not None:
                    row[reward] = row[reward].strip() or "0"

    def _names_only_a_state(self, row: list[str]) -> bool:
        others = (row[at].strip() for name, at in self.columns.items() if name != "state")
        return self.has is None and not any(others)

    def _is_placeholder(self, row: list[str]) -> bool:
        if self.has is None or row[self.columns["reward"]].strip().casefold() not in _NO_NUMBER:
            return False
        codes = self._codes(row)
        return "state" in codes and not self.has(*codes.values())

    def _codes(self, row: list[str]) -> dict[str, int]:
        """Of the row's state and action, as far as they can be read."""
        codes = {}
        for name in ("state", "action") if row else ():
            with suppress(KeyError, ValueError):
                codes[name] = self.lookups[name](row[self.columns[name]])
        return codes

    def _rows(self, block: str) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds anything, at full width. A quoted cell may run past the block."""
        beyond = iter(lambda: read_line(self.text, self.entries.path), "")
        lines = chain(io.StringIO(block + "\n"), beyond)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        count = block.count("\n") + 1
        while reader.line_num < count:
            line = self.line + reader.line_num
            try:
                row = next(reader)
            except csv.Error as error:
                cause = f"a quotation mark is out of place ({error})"
                if "field limit" in str(error):
                    cause = f"a cell is past the limit of {csv.field_size_limit():,} characters"
                    if self.line + reader.line_num > line + 1:
                        cause += ", and spans several lines; is a quotation mark left open?"
                raise self._error(line, [], cause) from None
            first = row[0].strip() if row else ""
            if not "".join(row[1:]).strip() and first[:1] in ("", "#") and not is_error(first):
                continue
            if self._has_extra_cells(row):
                cause = f"there are {len(row)} cells, but the header has {self.width} columns"
                if self.is_sheet:
                    cause += f"; clear cell {column_letters(len(row))}{line}, or head its column"
                elif self.delimiter == ",":
                    cause += "; put a name or number with a comma in quotes"
                raise self._error(line, row, cause)
            yield line, row + [""] * (self.width - len(row))
        self.line += reader.line_num

    def _has_extra_cells(self, row: list[str]) -> bool:
        """Whether cells lie beyond the header, or a decimal comma has pushed empty ones there."""
        if "".join(row[self.width :]).strip():
            return True
        is_long = self.delimiter == "," and len(row) > self.n_cells
        return is_long and any(map(str.isdigit, row[max(self.columns.values()) + 1 :]))

    def _error(self, line: int, row: list[str], cause: str) -> InputError:
        labels = {name: self.entries.coder(name).label(c) for name, c in self._codes(row).items()}
        return InputError(f"{self.entries.path}, line {line}: {describe(labels)}{cause}")


def _simply_quoted(signs: _Bytes, delimiter: int) -> bool:
    """Whether quotation marks come only in pairs, each round a whole cell."""
    marks = np.flatnonzero(signs == ord('"'))
    outside = np.append(signs[marks[::2] - 1], signs[marks[1::2] + 1])
    return len(marks) % 2 == 0 and bool(((outside == delimiter) | (outside == ord("\n"))).all())


def _has_padded_number(signs: _Bytes) -> bool:
    """Whether a number starts with a needless zero, as `007` does and `1.007` or `1e-07` do not."""
    digit = signs - np.uint8(ord("0")) < 10
    opens = (signs[1:-1] == ord("0")) & digit[2:] & ~digit[:-2] & (signs[:-2] != ord("."))
    before = np.flatnonzero(opens)
    in_exponent = np.isin(signs[before], list(b"+-")) & np.isin(signs[before - 1], list(b"eE"))
    return not in_exponent.all()


def with_successors(header: Header) -> Header:
    """The header with the columns that stand for next states, if it is that of a wide table."""
    if not may_be_wide(header):
        return header
    only_states = ["state" if meaning(name) == "state" else "" for name in header.names]
    entries = Entries.of_model(header.table.name)
    read_body(replace(header, given=only_states, timing={}), entries)
    codes = distinct(entries["state"]).tolist() if entries.count else []
    states = {str(entries.states.label(code)) for code in codes}
    names = ["" if n in header.timing.values() else name for n, name in enumerate(header.names)]
    found = successor_columns(names[: header.width], states, replace(header, given=names))
    return replace(header, successors=found)


def wide_to_long(wide: Entries, header: Header) -> Entries:
    """An entry for each probability other than 0."""
    entries = wide.companion(wide.path)
    entries.ignored = wide.ignored
    if not wide.count:
        return entries
    table = np.column_stack([wide.pop(successor_column(place)) for place in header.successors])
    is_empty = np.count_nonzero(table, axis=1) == 0
    listed = table != 0
    listed[is_empty, 0] = True  # so that the action is reported, and not lost
    rows, places = listed.nonzero()
    successors = np.array([wide.states[name] for name in header.successors.values()])[places]
    columns = {name: wide[name][rows] for name in header.columns if name in wide}
    columns["next_state"] = np.where(is_empty[rows], columns["state"], successors)
    entries.add(wide.lines()[rows], columns | {"probability": table[listed]})
    return entries
