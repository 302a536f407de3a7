"""Cassandra's `.mdp` and `.pomdp` files. Of a POMDP, the fully observed MDP is read."""

import logging
import re
import sys
from array import array
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, product
from math import prod
from pathlib import Path

import numpy as np

from mdpbench.formats import limits
from mdpbench.formats.assembly import TERMINAL_ADVICE, Assembly
from mdpbench.formats.cells import parse_number, quoted
from mdpbench.formats.entries import Coder, Entries, describe, distinct, first_absent
from mdpbench.formats.settings import Settings
from mdpbench.formats.text import read_text
from mdpbench.kernels.jit import Floats
from mdpbench.model.adapters import expected_rewards
from mdpbench.model.labels import NAMED_AT_MOST, Label, listing
from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.model.rows import acceptable
from mdpbench.util.errors import InputError, unknown
from mdpbench.util.words import counted

_log = logging.getLogger("mdpbench")

Index = int | None  # None is the wildcard
Cells = Sequence[Integers]  # an array of indices for each axis

_PREAMBLE = ("discount", "values", "states", "actions", "observations")
_STARTS = ("start", "start include", "start exclude")
_AXES = {
    "T": ("actions", "states", "states"),
    "O": ("actions", "states", "observations"),
    "R": ("actions", "states", "states", "observations"),
}
_KEYWORDS = {keyword.lower(): keyword for keyword in (*_PREAMBLE, *_STARTS, *_AXES)}
_number = lru_cache(maxsize=4096)(parse_number)


class WildcardTable:
    """Rules are never expanded as they are set, so `* : * : * 0` costs no more than any other."""

    def __init__(self, shape: Sequence[int], path: object) -> None:
        self.shape, self._path = tuple(shape), path
        self._strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._values, self._lines = array("d", [0.0]), array("q", [0])  # rule 0: all is zero
        # For each pattern of the axes that are given: its rules' flat indices, and their numbers.
        self._patterns: dict[tuple[bool, ...], tuple[array[int], array[int]]] = {}

    def set(self, cell: Sequence[Index], value: float, line: int) -> None:
        pattern = tuple([index is not None for index in cell])
        if pattern not in self._patterns:
            self._patterns[pattern] = array("q"), array("q")
        keys, rules = self._patterns[pattern]
        keys.append(sum([i * stride for i, stride in zip(cell, self._strides, strict=True) if i]))
        rules.append(len(self._values))
        self._values.append(value)
        self._lines.append(line)

    def __len__(self) -> int:
        return len(self._values) - 1

    def depends_on(self, axis: int) -> bool:
        return any(pattern[axis] for pattern in self._patterns)

    def at(self, cells: Cells) -> tuple[Floats, Integers]:
        """The value of each cell, and the line that set it."""
        latest = np.zeros(len(cells[0]), np.int64)
        for pattern in self._patterns:
            keys, rules = self._latest(pattern)
            wanted = np.zeros_like(latest)
            for indices, stride in compress(zip(cells, self._strides, strict=False), pattern):
                wanted += indices * stride
            found = keys.searchsorted(wanted).clip(max=len(keys) - 1)
            np.maximum(latest, np.where(keys[found] == wanted, rules[found], 0), out=latest)
        return np.asarray(self._values)[latest], np.asarray(self._lines)[latest]

    def support(self) -> Cells:
        """In rising order, the cells that any rule has set to something other than zero."""
        blocks, count = [np.zeros(0, np.int64)], 0
        for pattern in self._patterns:
            keys, rules = self._latest(pattern)
            nonzero = np.asarray(self._values)[rules] != 0
            if not nonzero.any():
                continue
            keys, free = keys[nonzero], np.flatnonzero(np.logical_not(pattern))
            count += len(keys) * prod(self.shape[axis] for axis in free)
            _check_entries(f"{self._path}, line {self._lines[rules[nonzero][0]]}", count)
            for axis in free:
                keys = np.add.outer(keys, np.arange(self.shape[axis]) * self._strides[axis]).ravel()
            blocks.append(keys)
        return np.unravel_index(distinct(np.concatenate(blocks)), self.shape)

    def _latest(self, pattern: tuple[bool, ...]) -> tuple[Integers, Integers]:
        """A pattern's distinct flat indices in rising order, with the last rule for each."""
        keys, rules = (np.asarray(column)[::-1] for column in self._patterns[pattern])
        keys, last = np.unique(keys, return_index=True)
        return keys, rules[last]


def _check_entries(place: object, count: int) -> None:
    limits.check(place, count, limits.CASSANDRA_ENTRIES, "entries, with wildcards expanded,")


class Statements:
    """Reads the whole file. Words are referred to by their position, which gives their line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.discount: float | None = None
        self.discount_place = str(path)
        self.has_costs = False
        self.labels: dict[str, Sequence[Label]] = {}
        self._positions: dict[str, dict[str, int]] = {}
        self._numbered: set[str] = set()  # where a number is a name, and so never a position
        self._tables: dict[str, WildcardTable] = {}
        self._start: tuple[str, range] = ("start", range(0))
        self._has_reset = False
        self._words, self._lines = _words(path)
        self._next = 0
        declared = set()
        while self._next < len(self._words):
            at, keyword = self._next, self._keyword()
            if keyword in _AXES:
                self._fill(keyword, at)
            elif keyword in _STARTS:
                if self._has_reset:
                    raise self._error(at, f"`{keyword}:` must come before any `reset`")
                self._start = keyword, self._rest()
            elif keyword in declared or (self._tables and keyword == "observations"):
                raise self._error(at, f"`{keyword}:` may be given only once, before T, O and R")
            else:
                declared.add(keyword)
                self._declare(keyword, self._rest(), at)

    def table(self, name: str) -> WildcardTable:
        if name not in self._tables:
            shape = [len(self.labels[kind]) for kind in self._axes(name)]
            self._tables[name] = WildcardTable(shape, self.path)
        return self._tables[name]

    def _axes(self, name: str) -> Sequence[str]:
        return _AXES[name][:3] if "observations" not in self.labels else _AXES[name]

    def _keyword(self) -> str:
        at = self._next
        length = 2 if self._word(at).lower() == "start" and self._word(at + 1) != ":" else 1
        words = " ".join(self._words[at : at + length])
        if self._word(at + length) != ":":
            raise self._error(at, f"expected a statement such as `T:`, but found {quoted(words)}")
        if words.lower() not in _KEYWORDS:
            raise self._error(at, unknown("statement", words, _KEYWORDS.values()))
        self._next += length + 1
        return _KEYWORDS[words.lower()]

    def _rest(self) -> range:
        """The words up to the next statement."""
        first = self._next
        try:
            end = self._words.index(":", first) - 1
            end -= " ".join(self._words[end - 1 : end + 1]).lower() in _STARTS
        except ValueError:
            end = len(self._words)
        self._next = max(first, end)
        return range(first, self._next)

    def _declare(self, keyword: str, rest: range, at: int) -> None:
        words = self._words[rest.start : rest.stop]
        if keyword == "discount":
            self.discount, self.discount_place = self._values(rest, 1, at)[0], self._place(at)
        elif keyword == "values":
            if " ".join(words).lower() not in ("reward", "rewards", "cost", "costs"):
                raise self._error(at, "`values:` must be `reward` or `cost`")
            self.has_costs = words[0].lower().startswith("cost")
        elif len(words) == 1 and re.fullmatch(r"[1-9][0-9]{0,17}", words[0]):
            self.labels[keyword], self._positions[keyword] = range(int(words[0])), {}
        elif words and all(_is_name(word, len(words)) for word in words):
            self.labels[keyword] = words
            if any(map(str.isdigit, words)):
                self._numbered.add(keyword)
            self._positions[keyword] = {word: position for position, word in enumerate(words)}
            if len(self._positions[keyword]) < len(words):
                twice = next(w for i, w in enumerate(words) if self._positions[keyword][w] != i)
                raise self._error(at, f"the name {quoted(twice)} is given twice")
        else:
            raise self._error(at, f"`{keyword}:` takes a positive count, or names")
        for kind in ("actions", "observations"):
            size = len(self.labels.get("states", [0])) * len(self.labels.get(kind, [0]))
            limits.check(self._place(at), size, limits.CASSANDRA_ENTRIES, f"states × {kind}")

    def _fill(self, name: str, at: int) -> None:
        axes = self._axes(name)
        for kind in axes:
            if kind not in self.labels:
                raise self._error(at, f"`{kind}:` must come before `{name}:`")
        cell = [self._index(self._next, axes[0])]
        while self._word(self._next + 1) == ":":
            field, after = self._word(self._next + 2), self._word(self._next + 3)
            is_full = len(cell) == len(axes)
            if is_full and name == "R" and "observations" not in self.labels and field == "*":
                self._next += 2  # AI-Toolbox wants the field of observations in an MDP too
                continue
            if _number(field) is not None and after != ":" and (is_full or "." in field):
                self._next += 1  # POMDPFiles.jl takes a colon before the numbers
                break
            if len(cell) == len(axes):
                cause = f"`{name}:` has at most {len(axes)} fields here: {' : '.join(axes)}"
                raise self._error(at, cause)
            self._next += 2
            cell.append(self._index(self._next, axes[len(cell)]))
        self._next += 1
        table, rest, line = self.table(name), self._rest(), self._lines[at]
        free = table.shape[len(cell) :]
        shorthand = self._word(rest.start).lower() if len(rest) == 1 and name != "R" else None
        if shorthand == "uniform" and free:
            table.set([*cell, *[None] * len(free)], 1 / free[-1], line)
        elif shorthand == "identity" and len(free) == 2 and free[0] == free[1]:
            _check_entries(self._place(at), len(table) + free[0])
            table.set([*cell, None, None], 0.0, line)
            for state in range(free[0]):
                table.set([*cell, state, state], 1.0, line)
        elif shorthand == "reset" and name == "T" and len(free) == 1:
            self._has_reset = True
            _check_entries(self._place(at), len(table) + free[0])
            for start, probability in self._start_distribution(at).items():
                table.set([*cell, start], probability, line)
        else:
            values = self._values(rest, prod(free), at)
            if free:  # one rule for the zeros, which are most of a matrix
                table.set([*cell, *[None] * len(free)], 0.0, line)
            for word, value, tail in zip(rest, values, product(*map(range, free)), strict=True):
                if value or not free:
                    table.set([*cell, *tail], value, self._lines[word])

    def _start_distribution(self, at: int) -> dict[Index, float]:
        """What `reset` stands for. The wildcard comes first, for the states that are not listed."""
        (keyword, rest), n_states = self._start, len(self.labels["states"])
        if not rest or self._word(rest.start).lower() == "uniform" or n_states == 1:
            return {None: 1 / n_states}
        if keyword == "start" and len(rest) > 1:
            return dict(enumerate(self._values(rest, n_states, rest.start)))
        listed = {self._index(word, "states") for word in rest}
        if None in listed or (keyword == "start exclude" and len(listed) == n_states):
            raise self._error(at, "`reset` needs a `start:` that lists or leaves some states")
        if keyword == "start exclude":
            return {None: 1 / (n_states - len(listed))} | dict.fromkeys(listed, 0.0)
        return {None: 0.0} | dict.fromkeys(listed, 1 / len(listed))

    def _index(self, at: int, kind: str) -> Index:
        word, count = self._word(at), len(self.labels[kind])
        if word == "*" or word in self._positions[kind]:
            return self._positions[kind].get(word)
        if kind in self._numbered:
            raise self._error(at, unknown(kind[:-1], word, list(self._positions[kind])[:1000]))
        if re.fullmatch(r"[0-9]{1,18}", word) and int(word) < count:
            return int(word)
        if self._positions[kind] and not word.isdigit():
            raise self._error(at, unknown(kind[:-1], word, list(self._positions[kind])[:1000]))
        raise self._error(at, f"{quoted(word)} is none of the {kind}, which are 0 to {count - 1}")

    def _values(self, rest: range, count: int, at: int) -> list[float]:
        values = []
        for word in rest:
            if (value := _number(self._words[word])) is None:
                raise self._error(word, f"expected a number, but found {quoted(self._words[word])}")
            values.append(value)
        if len(values) != count:
            statement = quoted(" ".join(self._words[at : rest.start]).replace(" :", ":", 1))
            cause = f"expected {counted(count, 'number')}, but found {len(values):,}"
            raise self._error(at, f"after {statement}, {cause}")
        return values

    def _word(self, at: int) -> str:
        return self._words[at] if at < len(self._words) else ""

    def _place(self, at: int) -> str:
        return f"{self.path}, line {self._lines[min(at, len(self._lines) - 1)]}"

    def _error(self, at: int, cause: str) -> InputError:
        return InputError(f"{self._place(at)}: {cause}")


def _is_name(word: str, n_names: int) -> bool:
    """`inf` may be short for infected, and among several names a whole number is no count."""
    if re.fullmatch("0|[1-9][0-9]*", word):
        return n_names > 1
    return word != "*" and (word.isalpha() or _number(word) is None)


def _words(path: Path) -> tuple[list[str], Sequence[int]]:
    words: list[str] = []
    lines = array("i")
    for number, line in enumerate(read_text(path, limits.CASSANDRA_BYTES).split("\n"), start=1):
        spaced = line.partition("#")[0].replace(":", " : ")
        found = re.sub(r"(?<!\S)([+-])\s+", r"\1", spaced).split()  # a sign may stand apart
        words += map(sys.intern, found)
        lines.extend([number] * len(found))
    return words, lines


def read(path: Path, settings: Settings) -> Model:
    file = Statements(path)
    for kind in ("states", "actions"):
        if kind not in file.labels:
            raise InputError(f"{path}: the file has no `{kind}:`")
    discount = settings.discount_or(file.discount, file.discount_place)
    cells = file.table("T").support()
    probabilities, lines = file.table("T").at(cells)
    possible = probabilities != 0
    actions, states, successors = cells = [axis[possible] for axis in cells]
    idle = _terminal_states(file, actions, states, settings.terminal)
    entries = Entries.of_model(path)
    state_codes = _codes(file, "states", entries.states)
    columns = {
        "state": state_codes[states],
        "action": _codes(file, "actions", entries.actions)[actions],
        "next_state": state_codes[successors],
        "probability": probabilities[possible],
        "reward": _rewards(file, cells, settings.normalize),
    }
    entries.add(lines[possible], columns)
    if len(idle):
        first = _codes(file, "actions", entries.actions)[0]
        entries.add_loops(state_codes[idle], first, np.zeros(len(idle), int))
    minimize = settings.minimize_or(file.has_costs)
    model = Assembly(entries, substochastic=settings.substochastic).model(
        discount, minimize, settings.normalize
    )
    if "observations" in file.labels:
        _log.warning(
            "%s is a POMDP; it is read as the fully observed MDP, in which the state is known", path
        )
    return model


def _codes(file: Statements, kind: str, coder: Coder) -> Integers:
    labels = file.labels[kind]
    if isinstance(labels, range):
        return np.arange(len(labels))
    return np.array([coder[str(label)] for label in labels])


def _terminal_states(
    file: Statements, actions: Integers, states: Integers, terminal: bool
) -> Integers:
    """Those with no row. The format has no unavailable actions, so any other gap is a mistake."""
    n_actions, n_states, _ = file.table("T").shape
    served, labels = distinct(states), file.labels["states"]
    if not len(served):
        raise InputError(f"{file.path}: no `T:` gives any probabilities")
    absent = first_absent(actions * len(served) + served.searchsorted(states))
    if absent < n_actions * len(served):
        action, state = divmod(absent, len(served))
        pair = describe({"state": labels[served[state]], "action": file.labels["actions"][action]})
        raise InputError(f"{file.path}: {pair}no `T:` gives its probabilities")
    count = n_states - len(served)
    idle = np.setdiff1d(
        np.arange(n_states if terminal else min(n_states, len(served) + NAMED_AT_MOST)), served
    )
    if count and not terminal:
        noun = "states" if count > 1 else "state"
        raise InputError(
            f"{file.path}: no `T:` gives the probabilities of {noun} "
            f"{listing([labels[state] for state in idle], count)}; add them, or to make such "
            f"states terminal, {TERMINAL_ADVICE}"
        )
    return idle


def _rewards(file: Statements, cells: Cells, normalize: bool) -> Floats:
    """The reward of each transition (a, s, s'): the sum of O(a, s', o) · R(a, s, s', o) over o."""
    table = file.table("R")
    if "observations" not in file.labels or not table.depends_on(3):
        return table.at(cells)[0]
    count, n_observations = len(cells[0]), table.shape[3]
    _check_entries(file.path, count * n_observations)
    actions, states, successors = (np.repeat(axis, n_observations) for axis in cells)
    observations = np.tile(np.arange(n_observations), count)
    weights, lines = file.table("O").at([actions, successors, observations])
    by_transition = weights.reshape(count, n_observations)
    with np.errstate(all="ignore"):
        sums = by_transition.sum(axis=1)
    sound = acceptable(sums, normalize) & (sums > 0) & (by_transition >= 0).all(axis=1)
    if not sound.all():
        first = int(sound.argmin()) * n_observations
        line = lines[first : first + n_observations].max()
        state, action = (
            file.labels["states"][successors[first]],
            file.labels["actions"][actions[first]],
        )
        raise InputError(
            f"{file.path}{f', line {line}' if line else ''}: "
            f"{describe({'action': action, 'next state': state})}the probabilities of the "
            f"observations must be at least 0 and sum to 1; their sum is {sums[~sound][0]:.9g}"
        )
    rewards, _ = table.at([actions, states, successors, observations])
    return expected_rewards(np.arange(count + 1) * n_observations, weights, rewards)
