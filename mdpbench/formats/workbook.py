"""A sheet of an .xlsx workbook as a table, with a line for each row.

The XML is read as a stream, and only cells that hold something are kept. openpyxl would build an
object for every style, and for every empty cell up to the last that a row mentions.
"""

import csv
import io
import logging
import posixpath
import re
import shlex
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from xml.parsers import expat

from mdpbench.formats import limits
from mdpbench.formats.text import Table, column_letters, open_binary
from mdpbench.model.labels import listing
from mdpbench.util.errors import InputError, unknown

_log = logging.getLogger("mdpbench")

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")

_TRUE = ("1", "true")
_ESCAPED = re.compile("_x(00[0-9A-Fa-f]{2})_")  # a control character, or the _ of such a text

# The tag of an element's parent, its own, its attributes and its text.
_Element = tuple[str, str, Mapping[str, str], str]


def read_sheet(
    path: Path, name: str | None, fits: Callable[[Table], bool], option: bool, warn: bool = True
) -> Table:
    """The sheet `name`, or else the only one that holds anything, or the only one that `fits`.

    `option` says whether --sheet can choose for this file. Without `warn`, the caller names the
    other sheets, by `warn_of_other_sheets`.
    """
    with _opened(path) as book:
        if name is not None and name not in book.parts:
            raise InputError(f"{path}: {unknown('sheet', name, book.parts)}")
        tops = {title: _Sheet(book, title, limits.LINES_ABOVE_HEADER + 1) for title in book.parts}
        filled = {title: top for title, top in tops.items() if top.rows or top.uncomputed}
        if name is None:
            name = _choose(book, filled, fits, option)
        sheet = _Sheet(book, name)
        sheet.check()
        table = replace(sheet.table(), sheets=tuple(book.place(title) for title in filled))
    if warn:
        warn_of_other_sheets([table])
    return table


def warn_of_other_sheets(tables: Sequence[Table]) -> None:
    used = {table.name for table in tables}
    for place in dict.fromkeys(place for table in tables for place in table.sheets):
        if place not in used:
            _log.warning("%s is ignored", place)


def _choose(
    book: "_Book", tops: Mapping[str, "_Sheet"], fits: Callable[[Table], bool], option: bool
) -> str:
    if not tops:
        raise InputError(f"{book.path}: the workbook is empty")
    titles = list(tops)
    if len(titles) > 1:
        titles = [title for title, top in tops.items() if fits(top.table())]
    # Merged ranges are listed below the last row, so the top of a sheet may not be enough.
    titles = titles or [title for title in tops if fits(_Sheet(book, title).table())]
    candidates = titles or list(tops)
    first, *rivals = [title for title in candidates if title not in book.hidden] or candidates
    if not rivals:
        return first
    if not option:
        advice = "save the one that is meant as a file of its own"
    elif titles:
        advice = f"choose one, as with --sheet {shlex.quote(first)} (in Python, sheet={first!r})"
    else:
        advice = "none has a header that names the columns state, action, next_state, probability"
    raise InputError(f"{book.path}: it has the sheets {listing([first, *rivals])}; {advice}")


@contextmanager
def _opened(path: Path) -> Iterator["_Book"]:
    try:
        import_module("openpyxl")
    except ImportError:
        raise InputError(
            f"{path}: reading a workbook needs openpyxl: pip install 'mdpbench[excel]', or save "
            "the sheet as CSV"
        ) from None
    with open_binary(path) as file:
        try:
            yield _Book(path, zipfile.ZipFile(file))
        except (InputError, MemoryError):
            raise
        except Exception:  # zipfile, zlib and the XML parser each raise their own
            raise InputError(
                f"{path}: this is no .xlsx workbook, or it is damaged or has a password"
            ) from None


class _Book:
    """What the sheets share: their names, the texts, and the styles that change a meaning."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive
        # zipfile reads no more of a member than it declares.
        expanded = sum(member.file_size for member in archive.infolist())
        allowed = max(
            path.stat().st_size * limits.ARCHIVE_RATIO, limits.WORKBOOK_BYTES_AT_ANY_RATIO
        )
        limits.check(path, expanded, min(allowed, limits.WORKBOOK_BYTES), "bytes, once expanded,")
        main = dict(self._links("").values())["officeDocument"]
        links = self._links(main)
        self.parts: dict[str, str] = {}  # of each sheet
        self.hidden: set[str] = set()
        self.from_1904 = self.is_stale = False
        for parent, tag, attributes, _ in self.elements(main):
            if (parent, tag) == ("sheets", "sheet"):
                kind, part = links[next(v for k, v in attributes.items() if k.endswith(":id"))]
                if kind == "worksheet":
                    self.parts[attributes["name"]] = part
                if attributes.get("state", "visible") != "visible":
                    self.hidden.add(attributes["name"])
            elif (parent, tag) == ("workbook", "workbookPr"):
                self.from_1904 = attributes.get("date1904") in _TRUE
            elif tag == "calcPr":
                self.is_stale = attributes.get("fullCalcOnLoad") in _TRUE
        shared = {kind: part for kind, part in links.values() if part in archive.NameToInfo}
        self.texts = list(self._texts(shared["sharedStrings"])) if "sharedStrings" in shared else []
        self.dates: dict[int, bool] = {}  # the styles of dates, and whether each is of a duration
        self.struck: set[int] = set()  # the styles that strike a cell through
        if "styles" in shared:
            self._read_styles(shared["styles"])

    def place(self, title: str) -> str:
        return f"{self.path}, sheet {title!r}"

    def elements(self, part: str) -> Iterator[_Element]:
        """Each as it closes, so after those inside it."""
        opened: list[tuple[str, Mapping[str, str]]] = [("", {})]
        closed: list[_Element] = []
        text: list[str] = []

        def start(tag: str, attributes: Mapping[str, str]) -> None:
            opened.append((tag.rpartition(":")[2], attributes))
            text.clear()

        def end(_: str) -> None:
            tag, attributes = opened.pop()
            closed.append((opened[-1][0], tag, attributes, "".join(text)))

        def refuse(*_: object) -> None:
            raise ValueError("a workbook declares no entities, which could expand without limit")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.EntityDeclHandler = text.append, refuse
        with self._archive.open(part) as stream:
            while piece := stream.read(2**16):
                parser.Parse(piece)
                yield from closed
                closed.clear()
        parser.Parse(b"", True)
        yield from closed

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join("/", folder, link["Target"])).lstrip("/"),
            )
            for _, tag, link, _ in self.elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _texts(self, part: str) -> Iterator[str]:
        pieces = []
        for parent, tag, _, text in self.elements(part):
            if tag == "t" and parent != "rPh":  # which says how to pronounce it
                pieces.append(text)
            elif tag == "si":
                yield "".join(pieces)
                pieces.clear()

    def _read_styles(self, part: str) -> None:
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format

        formats, styles = dict(BUILTIN_FORMATS), list[int]()
        n_fonts, struck_fonts = 0, set()
        for count, (parent, tag, attributes, _) in enumerate(self.elements(part), start=1):
            limits.check(self.path, count, limits.WORKBOOK_STYLES, "styles and parts of styles")
            if (parent, tag) == ("numFmts", "numFmt"):
                formats[int(attributes["numFmtId"])] = attributes["formatCode"]
            elif (parent, tag) == ("font", "strike") and attributes.get("val", "1") in _TRUE:
                struck_fonts.add(n_fonts)
            elif (parent, tag) == ("fonts", "font"):
                n_fonts += 1
            elif (parent, tag) == ("cellXfs", "xf"):
                if int(attributes.get("fontId", 0)) in struck_fonts:
                    self.struck.add(len(styles))
                styles.append(int(attributes.get("numFmtId", 0)))
        kinds = {
            n: is_timedelta_format(code) for n, code in formats.items() if is_date_format(code)
        }
        self.dates = {style: kinds[n] for style, n in enumerate(styles) if n in kinds}

    def shown(self, cell: Mapping[str, str], value: str) -> str:
        """The text of a cell. A number keeps all its digits, however few its format shows."""
        kind = cell.get("t", "n")
        if kind == "s":
            value = self.texts[int(value)]
        elif kind == "b":
            value = str(value in _TRUE)
        elif kind == "n" and self.dates and (style := int(cell.get("s", 0))) in self.dates:
            from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

            epoch = MAC_EPOCH if self.from_1904 else WINDOWS_EPOCH
            with suppress(OverflowError, ValueError):
                return str(from_excel(float(value), epoch, self.dates[style]))
            return "#VALUE!"
        elif kind == "n" and not value.lstrip("-").isdigit():
            return str(float(value))
        if "_x" in value:
            value = _ESCAPED.sub(lambda escape: chr(int(escape[1], 16)), value)
        return " ".join(value.splitlines())


def _is_hidden(attributes: Mapping[str, str]) -> bool:
    """Of a row or a column, which may also have been dragged shut."""
    size = attributes.get("ht") or attributes.get("width")
    return attributes.get("hidden") in _TRUE or size in ("0", "0.0")


class _Sheet:
    """The cells that hold something, by row and column from 1, down to the row `last`."""

    def __init__(self, book: _Book, title: str, last: int | None = None) -> None:
        from openpyxl.utils.cell import column_index_from_string, range_boundaries

        self.name = book.place(title)
        self.rows: dict[int, dict[int, str]] = {}
        self.uncomputed: list[str] = []  # the cells whose formulas have no value
        self._struck_cells: list[str] = []
        self._hidden_rows: list[int] = []
        self._hidden_columns: list[range] = []
        merged, zeros = [], []
        cells: dict[int, str] = {}
        row = column = n_formulas = 0
        value, is_formula = "", False
        for parent, tag, attributes, text in book.elements(book.parts[title]):
            if tag == "v" or (tag == "t" and parent != "rPh"):
                value += text
            elif tag == "c":
                place = attributes.get("r", "")
                column = (
                    column_index_from_string(place.rstrip("0123456789")) if place else column + 1
                )
                if value and (shown := book.shown(attributes, value)):
                    cells[column] = shown
                    if book.struck and int(attributes.get("s", 0)) in book.struck:
                        self._struck_cells.append(place or f"{column_letters(column)}{row + 1}")
                if is_formula:
                    n_formulas += 1
                    place = place or f"{column_letters(column)}{row + 1}"
                    if value == "0" and attributes.get("t", "n") == "n":
                        zeros.append(place)
                    elif not value and attributes.get("t") != "str":
                        self.uncomputed.append(place)
                value, is_formula = "", False
            elif tag == "f" and parent == "c":
                is_formula = True
            elif tag == "row" and parent == "sheetData":
                row = int(float(attributes.get("r", row + 1)))
                if last is not None and row > last:
                    break
                limits.check(self.name, row, limits.SHEET_ROWS, "rows")
                if cells:
                    self.rows[row] = cells
                    if _is_hidden(attributes):
                        self._hidden_rows.append(row)
                cells, column = {}, 0
            elif tag == "col" and _is_hidden(attributes):
                self._hidden_columns.append(
                    range(int(attributes["min"]), int(attributes["max"]) + 1)
                )
            elif tag == "mergeCell":
                merged.append(range_boundaries(attributes["ref"]))
        # XlsxWriter stores 0 for every formula, and asks that all be computed on opening.
        if book.is_stale and len(zeros) == n_formulas:
            self.uncomputed += zeros
        self._merge(merged)

    def _merge(self, ranges: Sequence[tuple[int, int, int, int]]) -> None:
        """Give each cell of a range its value.

        A row or a column with no value of its own only makes its neighbour larger, and a range
        that is alone in its row is a title. Neither is filled in.
        """
        shown = [self.rows.get(top, {}).get(left) for left, top, _, _ in ranges]
        rows, columns = sorted(self.rows), self._columns()
        titles = {row for row, cells in self.rows.items() if len(cells) == 1}
        count = 0
        for (left, top, right, bottom), value in zip(ranges, shown, strict=True):
            down = rows[bisect_left(rows, top) : bisect_right(rows, bottom)]
            across = columns[bisect_left(columns, left) : bisect_right(columns, right)]
            count += len(down) * len(across)
            limits.check(self.name, count, limits.SHEET_CELLS, "merged cells")
            if not (top in titles and down == [top] and left == columns[0]):
                for row in down:
                    self.rows[row].update(dict.fromkeys(across, value or ""))

    def _columns(self) -> list[int]:
        return sorted(set().union(*self.rows.values()))

    def check(self) -> None:
        if self.uncomputed:  # it would pass for an empty cell, or for 0
            raise InputError(
                f"{self.name}: the formula in {self.uncomputed[0]} was never computed; open the "
                "workbook in a spreadsheet program, recalculate and save it"
            )
        columns = [c for c in self._columns() if any(c in span for span in self._hidden_columns)]
        for kind, places in (
            ("hidden rows", self._hidden_rows),
            ("hidden columns", [*map(column_letters, columns)]),
            ("cells that are struck through", self._struck_cells),
        ):
            if places:  # a filter or a folded group hides what is still part of the model
                _log.warning(
                    "%s: %s are read like any other: %s; delete those that are not meant",
                    self.name,
                    kind,
                    listing(places),
                )

    def table(self) -> Table:
        count = sum(map(max, self.rows.values()))
        limits.check(self.name, count, limits.SHEET_CELLS, "cells, with the empty ones among them,")
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in range(1, max(self.rows, default=0) + 1):
            cells = self.rows.get(row, {})
            writer.writerow([cells.get(n, "") for n in range(1, max(cells, default=0) + 1)])
            limits.check(self.name, text.tell(), limits.WORKBOOK_BYTES, "characters")
        content = text.getvalue()
        return Table(self.name, lambda: io.StringIO(content), sheets=(self.name,))
