"""What the columns of a table mean: by its header, by --columns, or by a guess to offer.

A long table has a line for each transition. A wide one has a line for each pair, and a column of
probabilities for each next state.
"""

import csv
import logging
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from mdpbench.formats import limits
from mdpbench.formats.cells import is_number, parse_label, parse_number, quoted
from mdpbench.formats.entries import LABEL_COLUMNS
from mdpbench.formats.settings import VERSION_KEY, check_version
from mdpbench.formats.text import Table
from mdpbench.model.labels import listing
from mdpbench.model.rows import SUM_TOLERANCE, acceptable
from mdpbench.util.errors import InputError, unknown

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

_SAMPLE_ROWS = 1000

# p_good, P(good), prob good, to_good, next: good, p0
_PREFIXED = re.compile(
    r"(?:(?:p|pr|prob|probability)(?:[ _]to)?|to|next(?:[ _]?state)?)"
    r"(?:\s*[(\[](.+)[)\]]|[\s_.:]+(\S.*)|([0-9]+))",
    re.IGNORECASE,
)

_DISCOUNTS = ("discount", "discountfactor")
_TIMES = ("duration", "durations", "time", "sojourn", "sojourntime", "holdingtime", "tau")
_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years", "periods")

Names = Sequence[str]

# Too vague to be read unasked, but good enough to offer.
_LIKELY = {
    "state": "s s0 st from source src origin current start",
    "action": "a act choice decision control move",
    "next_state": "sp s1 s2 ns snext nexts sprime next to target dest destination successor",
    "probability": "p pr chance likelihood weight count transitionprobability",
    "reward": "r rew value payoff profit utility gain income revenue return",
    "cost": "c loss penalty expense",
}
_GUESSES = {word: name for name, words in _LIKELY.items() for word in [name, *words.split()]}
_SKIP = "skip"


@dataclass(frozen=True)
class Header:
    table: Table
    line: int  # the body starts below it
    delimiter: str
    cells: Sequence[str]
    given: Sequence[str] = ()  # the user's names, which replace the first cells
    successors: Mapping[int, str] = field(default_factory=dict)  # in a wide table, by column
    timing: Mapping[str, int] = field(default_factory=dict)  # the column of `duration`, `discount`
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
    def is_craam(self) -> bool:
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

    def missing_column(self, required: Iterable[str]) -> str | None:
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

    def duplicate_column(self) -> str | None:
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


def ignored_columns(titles: Sequence[str | int]) -> str:
    if len(titles) == 1:
        return f"the column {listing(titles)} is ignored"
    return f"the columns {listing(titles)} are ignored"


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


def may_be_wide(header: Header) -> bool:
    others = (meaning(name) for name in header.names if not _PREFIXED.fullmatch(name.strip()))
    is_long = "next_state" in header.columns or "probability" in others
    return header.columns.keys() >= {"state", "action"} and not is_long


def successor_columns(
    names: Sequence[str], states: Set[str], header: Header | None = None
) -> dict[int, str]:
    """The next state that each column stands for, or nothing if too few do."""
    folded = {state.casefold(): state for state in states}

    def known(name: str) -> str | None:
        label = str(parse_label(name))
        return label if label in states else folded.get(label.casefold())

    found = {}
    for place, name in enumerate(map(str.strip, names)):
        prefixed = _PREFIXED.fullmatch(name)
        # `done` may be a state, and `prob(good)` is no probability with a unit.
        if not name or not (prefixed or meaning(name) in (None, "done")):
            continue
        rest = prefixed[prefixed.lastindex or 0].strip() if prefixed else ""
        if state := known(name) or (rest and (known(rest) or rest)) or (is_number(name) and name):
            found[place] = state
    if header:
        found |= _terminal_columns(header, found)
    is_wide = len(found) >= min(2, len(states)) and not states.isdisjoint(found.values())
    return dict(sorted(found.items())) if is_wide else {}


def _terminal_columns(header: Header, found: Mapping[int, str]) -> dict[int, str]:
    """Terminal states with no prefix: the columns that the first rows need to sum to 1."""
    lines = list(header.table.first_lines(header.line + _SAMPLE_ROWS))[header.line :]
    rows = [(split(line, header.delimiter) + [""] * header.width) for line in lines]
    chances = {}
    for place, name in enumerate(header.names[: header.width]):
        if place in found or (name.strip() and meaning(name) in (None, "done")):
            cells = [row[place].strip().replace(",", ".") or "0" for row in rows]
            column = np.array(list(map(parse_number, cells)), float)
            if ((column >= 0) & (column <= 1)).all():
                chances[place] = column
    if not (found and chances.keys() > found.keys()):
        return {}
    without, with_all = (
        np.sum([chances[p] for p in places], axis=0) for places in (found, chances)
    )
    is_needed = (np.abs(without - 1) > SUM_TOLERANCE) & (with_all > 0)
    if not (is_needed.any() and acceptable(with_all, normalize=False).all()):
        return {}
    return {place: header.names[place].strip() for place in chances.keys() - found.keys()}


def with_durations(header: Header, name: str | None) -> Header:
    """With the column `name` as the durations, if it has one. --columns may have renamed it."""
    if name is None:
        return header
    for key in str.strip, spelling:
        for titles in header.names, header.cells:
            places = [place for place, title in enumerate(titles) if key(title) == key(name) != ""]
            if len(places) > 1:
                raise InputError(f"{header.place}: {len(places)} columns are called {name!r:.60}")
            if places and (taken := meaning(header.names[places[0]])):
                cause = f"the column {name!r:.60} holds the {taken}, so it cannot hold durations"
                raise InputError(f"{header.place}: {cause}")
            if places:
                return replace(header, timing={"duration": places[0]})
    return header


def check_durations(headers: Sequence[Header], name: str | None) -> None:
    having = [header for header in headers if "duration" in header.columns]
    if len(having) > 1:
        raise InputError(f"{having[1].place}: {having[0].table.name} gives the durations already")
    if name is None or having:
        return
    spare = [h.names[place].strip() for h in headers for place in _unused_columns(h)]
    cause = f"there is no column {name!r:.60}, nor any other to spare"
    cause = unknown("column", name, spare) if spare else cause
    raise InputError(f"{headers[0].place}: for the durations, {cause}")


def with_discounts(header: Header) -> Header:
    """With any column `discount` as that of each pair."""
    places = [
        place for place in _unused_columns(header) if spelling(header.names[place]) in _DISCOUNTS
    ]
    if len(places) > 1:
        raise InputError(f"{header.place}: {len(places)} columns give the discount")
    return replace(header, timing={**header.timing, "discount": places[0]}) if places else header


def durations_advice(header: Header, ignored: Sequence[int]) -> str:
    """What to add to the warning, where an ignored column may well be meant to count."""
    for name in (header.names[place].strip() for place in ignored if place < len(header.names)):
        if spelling(name) in (*_TIMES, *_UNITS):
            return (
                f"; if it says how long each action takes, pass --durations {name!r} "
                f"(in Python, durations={name!r})"
            )
    return ""


def _unused_columns(header: Header) -> list[int]:
    used, names = header.columns.values(), header.names[: header.width]
    return [place for place, name in enumerate(names) if name.strip() and place not in used]


def names_by_file(columns: Names, n_files: int) -> list[Names]:
    """The names for the model's file and for each file of rewards, which a slash sets apart.

    A single list that cannot be a model's is for every file of rewards.
    """
    groups = [
        [name.strip() for name in re.sub(r"^,|,$", "", group).split(",")]
        if group.strip(", ")
        else []
        for group in ",".join(columns).split("/")
    ]
    if len(groups) > n_files:
        raise InputError(
            f"--columns has {len(groups)} lists, with / between them, but there are only "
            f"{n_files} files: the model's, and those of --rewards"
        )
    if len(groups) == 1 and n_files > 1 and _is_of_rewards(groups[0]):
        return [[], *groups * (n_files - 1)]
    return [*groups, *[[]] * (n_files - len(groups))]


def _is_of_rewards(names: Names) -> bool:
    meanings = set(map(meaning, names))
    return "reward" in meanings and "probability" not in meanings


def option_text(groups: Sequence[Names]) -> str:
    """The option that gives each file these names, ready to be pasted into a shell."""
    texts = [",".join(name or _SKIP for name in names) for names in groups]
    value = "/".join(texts).rstrip("/")
    if len(groups) > 1 and not texts[0] and len(set(texts[1:])) == 1 and _is_of_rewards(groups[1]):
        value = texts[1]
    elif len(groups) > 1 and "/" not in value and _is_of_rewards(groups[0]):
        value += "/"
    return f"--columns {shlex.quote(value)} (in Python, columns={value!r})"


def guess_names(header: Header, required: Names) -> Names | None:
    """A likely name for each column, by what it is called and what it holds."""
    rows = _sample(header)
    if not rows:
        return None
    has_header = any(map(meaning, rows[0])) or not any(map(is_number, rows[0]))
    titles = rows.pop(0) if has_header else [_SKIP] * len(rows[0])
    names = _by_title(titles)
    cells = [[row[place].strip() for row in rows] for place in range(len(titles))]
    # A column with no title is most likely an index.
    free = [place for place, name in enumerate(names) if not name and titles[place].strip()]

    def holding(column: str) -> list[str]:
        return next(
            (c for c, name in zip(cells, names, strict=True) if meaning(name) == column), []
        )

    def assign(column: str, candidates: Sequence[int]) -> None:
        if candidates and column not in map(meaning, names):
            names[candidates[0]] = column
            free.remove(candidates[0])

    def numeric() -> list[int]:
        return [place for place in free if all(map(is_number, cells[place]))]

    def by_overlap() -> list[int]:
        return sorted(free, key=lambda place: set(holding("state")).isdisjoint(cells[place]))

    # A word that opens every line, such as `transition`, says what the line is.
    if not has_header and len(titles) > 5 and len(set(cells[0])) == 1 and cells[0][0].isalpha():
        free.remove(0)
    assign("state", free)
    states = {str(parse_label(cell)) for cell in holding("state") if cell}
    # Only the columns that no guess has claimed can stand for next states: `a` may be the action.
    others = [title if place in free else "" for place, title in enumerate(titles)]
    wide = header.successors or (successor_columns(others, states) if has_header else {})
    if "action" in required and wide and "next_state" not in names:
        for place, state in wide.items():
            names[place] = f"p_{state}"
        free[:] = [place for place in free if place not in wide]
        required = [column for column in required if column not in TRANSITION[2:]]
        assign("action", free)
        assign("reward", numeric() if "reward" in required else [])
    elif "probability" in required:
        if not all(map(is_number, holding("state"))):  # names show which column repeats them
            assign("next_state", [p for p in free if set(cells[p]) & set(holding("state"))])
        assign("action", free)
        pairs = list(zip(holding("state"), holding("action"), strict=False))
        later = sorted(
            numeric(), key=lambda place: (-_count_sums_of_one(pairs, cells[place]), place < 3)
        )
        assign("probability", later)
        assign("next_state", by_overlap())
        assign("done", [p for p in free if {c.lower() for c in cells[p]} <= {"true", "false"}])
        assign("reward", numeric() if "reward" in required or not has_header else [])
    else:
        assign("reward", numeric()[::-1])
        for column in () if has_header else TRANSITION[1:3]:
            assign(column, free)
    is_of_moves = "probability" in required and not has_header  # its rewards may be elsewhere
    if set(required) - {"reward" if is_of_moves else ""} - set(map(meaning, names)):
        return None
    return [name or _SKIP for name in names]


def _sample(header: Header) -> list[list[str]]:
    """The first rows of the table, from its header if it has one."""
    lines = list(header.table.first_lines(2 * limits.LINES_ABOVE_HEADER))
    if header.columns and not header.given:
        rows = [split(line, header.delimiter) for line in lines[header.line - 1 :]]
        width = used_width(rows[0])
        return [(row + [""] * width)[:width] for row in rows if used_width(row) > 1]
    lines = [line for line in lines if not is_comment(line)]
    for delimiters in DELIMITERS, " ":
        shapes = Counter((d, used_width(split(line, d))) for line in lines for d in delimiters)
        # A decimal comma splits lines too, but into fewer cells.
        if usable := [shape for shape in shapes if shape[1] > 1]:
            delimiter, width = max(
                usable, key=lambda shape: (shapes[shape] * shape[1], shape[0] != ",")
            )
            rows = [split(line, delimiter) for line in lines]
            return [row[:width] for row in rows if used_width(row) == width]
    return []


def _by_title(titles: Names) -> list[str]:
    names = [""] * len(titles)
    for sure in True, False:
        for place, title in enumerate(titles):
            word = spelling(title)
            if sure:
                name = "cost" if word in ("cost", "costs") else meaning(title)
            elif re.fullmatch(r"s(tate)?['′]", title.strip().lower()):
                name = "next_state"
            elif re.fullmatch(r"p\s*\(\w.*\)", title.strip().lower()):
                name = None  # of one next state
            else:
                nearest = get_close_matches(word, _GUESSES, n=1, cutoff=0.85)
                name = _GUESSES[nearest[0]] if nearest else None
            if name and not names[place] and meaning(name) not in map(meaning, names):
                names[place] = name
    return names


def _count_sums_of_one(pairs: Sequence[tuple[str, str]], cells: Sequence[str]) -> int:
    """For how many pairs the `cells` sum to 1."""
    sums: dict[tuple[str, str], float] = defaultdict(float)
    for pair, cell in zip(pairs, cells, strict=False):
        sums[pair] += parse_number(cell.replace(",", ".")) or 0.0
    return sum(abs(total - 1) < 0.01 for total in sums.values())
