"""A policy from a file: what `solve` writes, or a table of states and actions typed by hand."""

import json
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdpbench.analysis.given_policy import MISSING, policy_of
from mdpbench.criteria.result import Plan
from mdpbench.formats import limits
from mdpbench.formats.cells import FIRST_PROBABILITY, DecimalMark, for_csv, quoted
from mdpbench.formats.table_header import DELIMITERS, ignored_columns, is_comment, spelling, split
from mdpbench.formats.text import Table, read_text
from mdpbench.formats.workbook import WORKBOOK_SUFFIXES, read_sheet
from mdpbench.model.labels import Label, as_label, json_label, label_text, listing
from mdpbench.model.model import Model
from mdpbench.model.variables import NUMBER, parts_of
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

_LATER = re.compile(r"(action|probability)fromperiod([1-9]\d{0,8})")
_OPENS_CELL = re.compile(f'(?:^|[{DELIMITERS}])"')
_ACTION = ("action", "idaction", "policy", "decision")
# The other columns that `solve` and `evaluate` write.
_RESULTS = (
    "value",
    "lower",
    "upper",
    "bias",
    "optimalaction",
    "optimum",
    "loss",
    "losslower",
    "lossupper",
)
_PROBABILITY = ("probability", "prob", "p", "chance")
_OF_A_MODEL = {"nextstate", "next", "to", "idstateto"}
_ONLY_FIRST = "it has the probabilities of period 1 alone, so it is not the whole policy"
_SAMPLE = 30  # lines, from which the delimiter is told


class _Row(NamedTuple):
    place: str
    state: str
    actions: Sequence[str]  # one for each of the periods at which the policy changes
    probabilities: Sequence[str] = ()  # likewise


class _Layout(NamedTuple):
    skipped: int  # lines: the header, and any above it
    state: Sequence[int]  # its columns
    actions: dict[int, int]  # the column for each period at which the policy changes
    probabilities: Sequence[int] = ()  # likewise, if the policy is mixed
    decisions: Sequence[int] = ()  # the columns of a joint action, if it has several


_FIELD_NAMES = re.compile(r"\b[^\W\d][\w.]*(?=\(\w+=)|(?<=[(, ])[^\W\d]\w*=")
_ALL_BUT_SIGNS = re.compile(rf"""{NUMBER}|[\w\s,;()\[\]'"]""")


class Labels:
    """Finds a label by its text; failing that, by its numbers and words, if only one has those."""

    def __init__(self, labels: Sequence[Label]) -> None:
        self.labels = labels
        self._exact = {str(label): n for n, label in enumerate(labels)}

    def find(self, text: str) -> int | None:
        unguarded = text[1:] if text == for_csv(text[1:]) else text
        for spelled in text, unguarded, text.strip():
            if spelled in self._exact:
                return self._exact[spelled]
        found = self._loose.get(_key(text))
        if found is None and re.fullmatch(r"\s*-?\d+,\d+\s*", text):  # a decimal comma
            return self._loose.get(_key(text.replace(",", ".")))
        return found

    @cached_property
    def _loose(self) -> dict[tuple[Any, ...], int | None]:
        found: dict[tuple[Any, ...], int | None] = {}
        for n, label in enumerate(self.labels):
            spellings = {str(label), label_text(label), str(json_label(label))}
            for key in set(map(_key, spellings)):
                found[key] = None if key in found or key == ("",) else n
        return found


def _key(text: str) -> tuple[Any, ...]:
    """The same for `Shop(stock=3, day='Mon')`, `(3, mon)` and `3.0 Mon`."""
    bare = _FIELD_NAMES.sub(" ", unicodedata.normalize("NFKC", text)).casefold()
    return (*parts_of(bare), _ALL_BUT_SIGNS.sub("", bare))


def read_policy(path: Path, model: Model, horizon: int | None) -> Plan:
    labels = model.action_labels
    states, actions = Labels(model.states), Labels(labels or np.unique(model.action_codes).tolist())
    if path.suffix.lower() == ".json":
        periods, rows = _of_json(path)
    else:
        periods, rows = _of_table(_table(path), states, actions)
    if periods[-1] >= (horizon or 1):
        raise InputError(
            f"{path}: this policy changes in period {periods[-1] + 1:,}; pass the --horizon that "
            "it is for"
        )
    given: list[list[Any]] = [[MISSING] * model.n_states for _ in periods]
    places: dict[int | None, str] = {None: str(path)}

    @cache
    def action_in(cell: str) -> Any:
        found = actions.find(cell)
        return (cell.strip() or MISSING) if found is None else actions.labels[found]

    for place, text, cells, chances in rows:
        if (state := states.find(text)) is None:
            if not text.strip():
                raise InputError(f"{place}: the state is empty; fill it in")
            raise InputError(
                f"{place}: the model has no state {quoted(text)}; its states are "
                f"{listing(model.states[:3], model.n_states)}"
            )
        for policy, action, probability in zip_longest(given, map(action_in, cells), chances):
            if probability is not None:
                action = _with_chance(policy[state], action, probability, place)
            elif state in places and policy[state] != action:
                raise InputError(
                    f"{place}: state {model.states[state]!r:.60} has another action in "
                    f"{places[state]}"
                )
            policy[state] = action
        places[state] = place
    return [
        (period, policy_of(model, policy, lambda state: f"{places[state]}: "))
        for period, policy in zip(periods, given, strict=True)
    ]


def _with_chance(so_far: Any, action: Any, text: str, place: str) -> dict[Any, float]:
    chances = {} if so_far is MISSING else so_far
    if action is MISSING or action in chances:
        fault = "is empty" if action is MISSING else f"{action!r:.60} is given twice for this state"
        raise InputError(f"{place}: the action {fault}")
    try:
        return chances | {action: DecimalMark(None).parse(text, 0)}
    except ValueError as error:
        raise InputError(f"{place}: the probability {quoted(text)} {error}") from None


def _table(path: Path) -> Table:
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return Table.of_text_file(path)

    def has_policy(table: Table) -> bool:
        heads = (set(map(spelling, split(line, ","))) for line in table.first_lines(_SAMPLE))
        return any(head & set(_ACTION) and not head & _OF_A_MODEL for head in heads)

    return read_sheet(path, None, has_policy, option=False)


def _of_table(table: Table, states: Labels, actions: Labels) -> tuple[list[int], list[_Row]]:
    """The delimiter is the one that gives most states, on lines that have an action."""
    has_comments = not any(isinstance(s, str) and is_comment(s) for s in states.labels)
    lines = [
        (number, line)
        for number, line in _lines(table)
        if line.strip(DELIMITERS + " \n")
        and line[:4] != "sep="
        and not (has_comments and is_comment(line))
    ]
    scores = {}
    for delimiter in DELIMITERS + " ":
        rows = _read(table.name, lines[:_SAMPLE], delimiter, states, actions)[1]
        if filled := sum(any(row.actions) for row in rows):
            scores[delimiter] = sum(states.find(row.state) is not None for row in rows), filled
    if not scores:
        raise InputError(f"{table.name}: found no lines with a state and an action, such as 3,keep")
    delimiter = max(scores, key=scores.__getitem__)
    periods, rows, ignored = _read(table.name, lines, delimiter, states, actions)
    if ignored:
        _log.warning("%s: %s", table.name, ignored_columns(ignored))
    return periods, rows


def _lines(table: Table) -> Iterator[tuple[int, str]]:
    """A quoted cell may hold line ends."""
    with table.open() as text:
        numbered = enumerate(text, start=1)
        for number, line in numbered:
            for _ in range(_SAMPLE):
                if line.count('"') % 2 == 0 or not _OPENS_CELL.search(line):
                    break
                line += next(numbered, (0, ""))[1]
            yield number, line


def _read(
    name: str, lines: Sequence[tuple[int, str]], delimiter: str, states: Labels, actions: Labels
) -> tuple[list[int], list[_Row], list[str | int]]:
    """The periods at which the policy changes, the rows, and the columns that are not used."""
    table = [(number, list(_cells(line, delimiter))) for number, line in lines]
    layout = _layout(name, [cells for _, cells in table[:_SAMPLE]], states, actions)
    used = {*layout.state, *layout.actions.values(), *layout.probabilities, *layout.decisions}
    last, rows = max(used), []
    filled: set[int] = set()
    for number, cells in table[layout.skipped :]:
        if delimiter == " ":  # an action may be several words
            cells = [*cells[:last], " ".join(cells[last:])]
        cells += [""] * (last + 1 - len(cells))
        filled.update(n for n, cell in enumerate(cells) if cell.strip())
        state = ", ".join(cells[n] for n in layout.state)
        chances = [cells[n] for n in layout.probabilities]
        actions_given = [cells[n] for n in layout.actions.values()]
        if layout.decisions:
            actions_given = [", ".join(cells[n] for n in layout.decisions)] * len(layout.actions)
        rows.append(_Row(f"{name}, line {number}", state, actions_given, chances))
    titles = dict(enumerate(table[layout.skipped - 1][1] if layout.skipped and rows else ()))
    ignored = [
        titles.get(n, "").strip() or n + 1
        for n in sorted(filled - used)
        if spelling(titles.get(n, "")) not in _RESULTS
    ]
    return list(layout.actions), rows, ignored


def _layout(name: str, top: Sequence[Sequence[str]], states: Labels, actions: Labels) -> _Layout:
    """Without a column named state, the state is in all those before the action."""
    variables, decisions = (list(getattr(each.labels, "grids", ())) for each in (states, actions))
    for skipped, cells in enumerate(top, start=1):
        head, titled = list(map(spelling, cells)), {c.strip(): n for n, c in enumerate(cells)}
        if spelling(FIRST_PROBABILITY) in head:
            raise InputError(f"{name}: {_ONLY_FIRST}")
        if decisions and titled.keys() >= {*variables, *decisions}:  # as in a period's `to_frame`
            given, chosen = ([titled[each] for each in names] for names in (variables, decisions))
            chance = None if "probability" in variables + decisions else titled.get("probability")
            return _by_period(name, head, chosen[0], chance, skipped, given)._replace(
                decisions=chosen
            )
        action = next((n for n, word in enumerate(head) if word in _ACTION), None)
        if action is None or (actions.find(cells[action]) is not None and "state" not in head):
            continue
        chance = next(
            (n for n, word in enumerate(head) if word in _PROBABILITY and n > action), None
        )
        chance = head.index("probability") if "probability" in head else chance
        if chance is not None and _OF_A_MODEL & set(head):
            raise InputError(f"{name}: it has next states, so it is a model and not a policy")
        if spelling("q_value") in head and "best" in head:
            raise InputError(
                f"{name}: it has the Q-values of all actions, but a policy is one action a state; "
                "write one with `solve` without --q-values"
            )
        if (
            state := [head.index("state")]
            if "state" in head
            else [n for n in range(action) if head[n] and n != chance]
        ):
            return _by_period(name, head, action, chance, skipped, state)
    width = _state_width(top, states)
    first = [*top[0], *[""] * (width + 1)] if top else [""] * 2
    is_header = states.find(", ".join(first[:width])) is None and actions.find(first[width]) is None
    return _Layout(int(is_header), range(width), {0: width})


def _by_period(
    name: str, head: Sequence[str], action: int, chance: int | None, skipped: int, state: list[int]
) -> _Layout:
    """A pure policy has further columns of actions, and a mixed one of probabilities."""
    kind, first = ("action", action) if chance is None else ("probability", chance)
    columns = {0: first}
    for n, match in enumerate(map(_LATER.fullmatch, head)):
        if match and match[1] != kind:
            raise InputError(
                f"{name}: the first period has a column {kind}, so name those of later periods "
                f"like {kind}_from_period_{match[2]}"
            )
        if match:
            columns[int(match[2]) - 1] = n
    columns = dict(sorted(columns.items()))
    if chance is None:
        return _Layout(skipped, state, columns)
    return _Layout(skipped, state, dict.fromkeys(columns, action), list(columns.values()))


def _state_width(rows: Sequence[Sequence[str]], states: Labels) -> int:
    """How many cells spell a state, in a table without a header that says so."""
    widths = range(1, max([2, *map(len, rows)]))
    return max(
        widths[:12], key=lambda n: sum(states.find(", ".join(r[:n])) is not None for r in rows)
    )


def _cells(line: str, delimiter: str) -> Iterator[str]:
    """A tuple stays in one cell, even if it is typed without quotation marks."""
    held: list[str] = []
    for cell in split(line.strip(" \n"), delimiter):
        if not held and "(" not in cell and "[" not in cell:
            yield cell
            continue
        text = delimiter.join([*held, cell])
        held = [text] if sum(map(text.count, "([")) > sum(map(text.count, ")]")) else []
        if not held:
            yield text
    yield from split(held[0], delimiter) if held else ()


def _changes(policies: Sequence[Any]) -> list[int]:
    return [t for t, policy in enumerate(policies) if not t or policy != policies[t - 1]]


def _json_chances(path: Path, fields: dict[str, Any]) -> tuple[list[int], list[tuple[Any, ...]]]:
    """Of a mixed policy: when it changes, and each pair's state, action and probabilities."""
    if "probabilities" in fields:
        if not (chances := fields.get("probabilities_by_period", [fields["probabilities"]])):
            raise InputError(f"{path}: {_ONLY_FIRST}")
        periods = _changes(chances)
        columns = fields["pair_states"], fields["pair_actions"], *(chances[t] for t in periods)
        return periods, list(zip(*columns, strict=True))
    if not any(isinstance(given, dict) for given in fields["policy"]):
        return [0], []
    return [0], [
        (state, *entry)
        for state, given in zip(fields["states"], fields["policy"], strict=True)
        for entry in (given.items() if isinstance(given, dict) else [(given, 1)])
    ]


def _of_json(path: Path) -> tuple[list[int], list[_Row]]:
    def unique(items: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in items:
            if fields.setdefault(key, value) is not value and fields[key] != value:
                raise InputError(f"{path}: {quoted(key)} is given twice, with different values")
        return fields

    try:
        fields = json.loads(read_text(path, limits.FILE_BYTES), object_pairs_hook=unique)
        if not isinstance(fields.get("states"), list):
            fields = {"states": list(fields), "policy": list(fields.values())}
        periods, entries = _json_chances(path, fields)
        if entries:
            return periods, [
                _Row(
                    f"{path}, entry {n}",
                    str(as_label(state)),
                    [str(as_label(action))] * len(periods),
                    list(map(str, chances)),
                )
                for n, (state, action, *chances) in enumerate(entries, start=1)
            ]
        policies = fields.get("policies") or [fields["policy"]]
        periods = _changes(policies)
        columns = [fields["states"], *(policies[t] for t in periods)]
        texts = [[str(as_label(label)) for label in column] for column in columns]
        return periods, [
            _Row(f"{path}, entry {n}", state, actions)
            for n, (state, *actions) in enumerate(zip(*texts, strict=True), start=1)
        ]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: broken JSON: {error.msg}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: this is neither what `solve` writes nor a JSON object from states to actions"
        ) from None
