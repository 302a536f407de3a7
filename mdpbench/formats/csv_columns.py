"""The option --columns: which file its names are for, and the value to offer for it."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import get_close_matches

from mdpbench.formats import limits
from mdpbench.formats.csv_header import (
    DELIMITERS,
    TRANSITION,
    Header,
    is_comment,
    meaning,
    spelling,
    split,
    used_width,
)
from mdpbench.formats.csv_wide import successor_columns
from mdpbench.formats.labels import parse_label
from mdpbench.formats.numbers import is_number, parse_number
from mdpbench.util.errors import InputError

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
        later = sorted(numeric(), key=lambda place: (-_rows_of_one(pairs, cells[place]), place < 3))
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


def _rows_of_one(pairs: Sequence[tuple[str, str]], cells: Sequence[str]) -> int:
    """For how many pairs the `cells` sum to 1."""
    sums: dict[tuple[str, str], float] = defaultdict(float)
    for pair, cell in zip(pairs, cells, strict=False):
        sums[pair] += parse_number(cell.replace(",", ".")) or 0.0
    return sum(abs(total - 1) < 0.01 for total in sums.values())
