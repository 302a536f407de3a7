"""Finding the header of a table: its line, its delimiter, and what its columns mean."""

import csv
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property

from mdpbench.formats import limits
from mdpbench.formats.entries import LABEL_COLUMNS
from mdpbench.formats.labels import parse_label
from mdpbench.formats.numbers import is_number, quoted
from mdpbench.formats.settings import VERSION_KEY, check_version
from mdpbench.formats.tables import Table
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

DELIMITERS = ",;\t|"
TRANSITION = ("state", "action", "next_state", "probability")
REWARDS = ("state", "reward")

# Without case, spaces and punctuation. CRAAM's and mdpsolver's names are among them.
_SPELLINGS = {
    "state": ("state", "idstatefrom", "statefrom", "fromstate", "currentstate"),
    "action": ("action", "idaction"),
    "next_state": ("nextstate", "idstateto", "stateto", "tostate"),
    "probability": ("probability", "prob"),
    "reward": ("reward", "rewards", "cost", "costs"),
    # The first of these counts: beside `terminated`, `done` also marks a time limit.
    "done": ("terminated", "isterminated", "done", "isdone", "terminal", "isterminal"),
}
_COLUMNS = {spelling: column for column, known in _SPELLINGS.items() for spelling in known}
_SETTING = re.compile(rf"\s*(discount|durations|{VERSION_KEY})\s*=", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    table: Table
    line: int  # the body starts below it
    delimiter: str
    cells: Sequence[str]
    given: Sequence[str] = ()  # the user's names, which replace the first cells
    successors: Mapping[int, str] = field(default_factory=dict)  # see csv_wide
    timing: Mapping[str, int] = field(default_factory=dict)  # see csv_timing
    is_of_rewards: bool = False

    @property
    def place(self) -> str:
        return f"{self.table.name}, line {max(self.line, 1)}"

    @property
    def names(self) -> Sequence[str]:
        return self.given or self.cells

    @cached_property
    def columns(self) -> dict[str, int]:
        """The position of each column that has a meaning. A cost is in `reward` too."""
        spellings = ["" if n in self.successors else spelling(c) for n, c in enumerate(self.names)]
        columns = {
            _COLUMNS[name]: place for place, name in enumerate(spellings) if name in _COLUMNS
        }
        # Without a column of probabilities, `next` may be a state of a wide table.
        if "next" in spellings and (
            "probability" in columns or (self.is_of_rewards and "action" in columns)
        ):
            columns.setdefault("next_state", spellings.index("next"))
        if "done" in columns:
            columns["done"] = next(spellings.index(n) for n in _SPELLINGS["done"] if n in spellings)
        if not (self.successors or columns.keys() >= set(TRANSITION)):
            columns.pop("done", None)  # it has no meaning in a file of rewards
        successors = {successor_column(place): place for place in self.successors}
        return {**columns, **successors, **self.timing}

    @property
    def width(self) -> int:
        """The number of columns, less the empty ones at the end that only carry a setting."""
        return max(n for n, cell in enumerate(self.cells, 1) if not _SETTING.match(cell))

    @property
    def has_costs(self) -> bool:
        return any(spelling(name) in ("cost", "costs") for name in self.names)

    @property
    def is_craams(self) -> bool:
        return {"idstatefrom", "idstateto"} <= set(map(spelling, self.cells))

    def title(self, position: int) -> str | int:
        """What the file calls a column, or else its number."""
        return (self.cells is not self.given and self.cells[position].strip()) or position + 1

    def setting(self, key: str) -> str | None:
        """The value of a cell such as `discount=0.95`."""
        parts = (cell.partition("=") for cell in self.cells)
        values = {value.strip() for name, _, value in parts if name.strip().lower() == key} - {""}
        if len(values) > 1:
            raise InputError(f"{self.place}: the header sets {key} twice")
        return values.pop() if values else None

    def lacks(self, required: Iterable[str]) -> str | None:
        """What to say if any of the `required` columns is missing."""
        column = next((column for column in required if column not in self.columns), None)
        if column is None:
            return None
        if not (self.columns or self.given):
            return (
                f"{self.table.name}: found no header that names the columns "
                f"{', '.join(required)} in the first {limits.LINES_ABOVE_HEADER + 1} lines"
            )
        unused = {spelling(name): name for name in self.names if not meaning(name)}
        nearest = get_close_matches(_SPELLINGS[column][0], unused, n=1)
        hint = f" (is {quoted(unused[nearest[0]])} meant?)" if nearest else ""
        name = "'reward' or 'cost'" if column == "reward" else repr(column)
        source = "--columns" if self.given else "the header"
        return f"{self.place}: {source} has no column {name}{hint}"

    def rivalry(self) -> str | None:
        """What to say if two columns have one meaning."""
        for position, name in enumerate(self.names):
            last = self.columns.get(meaning(name) or "", position)
            if last != position and meaning(name) != "done":
                both = f"{quoted(name)} and {quoted(self.names[last])}"
                return f"{self.place}: the columns {both} compete"
        return None


def successor_column(position: int) -> str:
    return f"probability in column {position + 1}"


def find_header(table: Table, required: Sequence[str], given: Sequence[str] = ()) -> Header:
    """Past any titles, the first line that names the `required` columns, or else the best try."""
    if given:
        return _named_header(table, given)
    best = Header(table, 0, ",", ())
    for number, line in enumerate(table.first_lines(limits.LINES_ABOVE_HEADER + 1), start=1):
        for delimiter in DELIMITERS:
            cells = split(line, delimiter)
            header = Header(table, number, delimiter, cells, is_of_rewards=required == REWARDS)
            header = _checked(header)
            if header.columns.keys() >= set(required):
                return header
            best = max(best, header, key=lambda candidate: len(candidate.columns))
    return best


def _checked(header: Header) -> Header:
    version = header.setting(VERSION_KEY)
    if version and len(header.cells) > 1:  # a later format may have other columns
        check_version(parse_label(version), header.place)
    return header


def _named_header(table: Table, given: Sequence[str]) -> Header:
    """The first line that has a cell for each name is a header to replace, or opens the body."""
    lines = list(table.first_lines(limits.LINES_ABOVE_HEADER + 1))
    for delimiters in DELIMITERS, " ":
        for number, line in enumerate(lines, start=1):
            for delimiter in () if is_comment(line) else delimiters:
                cells = split(line, delimiter)
                if not 2 <= used_width(cells) <= len(given):
                    continue
                cells += [""] * (len(given) - len(cells))
                header = _checked(Header(table, number, delimiter, cells, given))
                if _is_body(header):
                    _refuse_rows_above(header, lines[: number - 1])
                    return replace(header, line=number - 1, cells=given)
                if used_width(cells) == len(given):
                    _say_replaced(header)
                    return header
    widest = max((used_width(split(line, d)) for line in lines for d in DELIMITERS), default=0)
    raise InputError(
        f"{table.name}: --columns names {len(given)} columns, but the table has {widest}"
    )


def _say_replaced(header: Header) -> None:
    """A header with digits in it may be a first row with a typing error."""
    text = header.delimiter.join(header.cells)
    level = logging.WARNING if re.search("[0-9]", text) else logging.INFO
    _log.log(level, "%s: --columns replaces the header %s", header.place, quoted(text))


def _is_body(header: Header) -> bool:
    pairs = list(zip(header.cells, header.given, strict=False))
    if any(meaning(cell) and meaning(cell) == meaning(name) for cell, name in pairs):
        return False
    if len(pairs) > 3 and all(cell == str(place) for place, (cell, _) in enumerate(pairs)):
        return False  # as pandas heads columns that have no names
    return any(is_number(cell) for cell, name in pairs if meaning(name) not in LABEL_COLUMNS)


def _refuse_rows_above(header: Header, lines: Sequence[str]) -> None:
    """Where there is no header, a faulty first row must not pass for a title."""
    for number, line in enumerate(lines, start=1):
        width = used_width(split(line, header.delimiter))
        if line.count('"') % 2 and not is_comment(line):
            cause = "a quotation mark is left open; if a cell spans lines, give the table a header"
            raise InputError(f"{header.table.name}, line {number}: {cause}")
        if width > 1 and not is_comment(line):
            raise InputError(
                f"{header.table.name}, line {number}: there are {width} cells, but --columns names "
                f"{len(header.given)}; if this line is a title, start it with '# '"
            )


def is_comment(line: str) -> bool:
    """`#1` may be a label."""
    return line.lstrip().startswith(("# ", "##"))


def used_width(cells: Sequence[str]) -> int:
    filled = (n for n, cell in enumerate(cells, 1) if cell.strip() and not _SETTING.match(cell))
    return max(filled, default=0)


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def meaning(name: str) -> str | None:
    return _COLUMNS.get(spelling(name))


def spelling(cell: str) -> str:
    """`Next State` is `nextstate`, and `Cost (EUR)` is `cost`."""
    return re.sub(r"\([^()]*\)\s*$|[\W_]", "", cell[:100].casefold())
