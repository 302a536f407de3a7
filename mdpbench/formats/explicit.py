"""The explicit files of the model checkers PRISM and Storm: `.tra`, its rewards and labels.

PRISM starts each file with a line of counts. Storm starts the `.tra` with `mdp` or `dtmc`, and
may start a file of rewards so. A Markov chain has no column of choices.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from mdpbench.formats import limits
from mdpbench.formats.assembly import Assembly
from mdpbench.formats.cells import parse_number, quoted
from mdpbench.formats.entries import LABEL_COLUMNS, Entries, describe, distinct
from mdpbench.formats.settings import Settings
from mdpbench.formats.text import open_text, read_line
from mdpbench.kernels.jit import Flags
from mdpbench.model.labels import NAMED_AT_MOST, listing
from mdpbench.model.model import Model
from mdpbench.model.pairs import sum_advice
from mdpbench.model.rows import acceptable
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

_STORM_HINTS = (["mdp"], ["dtmc"])
_OTHER_KINDS = {
    "ctmc": "a continuous-time Markov chain (CTMC)",
    "ctmdp": "a continuous-time MDP (CTMDP)",
    "ma": "a Markov automaton",
    "pomdp": "a POMDP",
    "imdp": "an interval MDP",
    "idtmc": "an interval Markov chain",
    "ipomdp": "an interval POMDP",
    "lts": "a labelled transition system",
    **dict.fromkeys(("smg", "csg", "stpg"), "a stochastic game"),
}
_READABLE = "only an MDP or a discrete-time Markov chain, with a line for each transition, is read"
_RATES = "In Python, MDP.from_rates takes rates"
_BLOCK_LINES = 2**14

_Line = tuple[int, list[str]]
_number = lru_cache(maxsize=4096)(parse_number)


def read(path: Path, settings: Settings) -> Model:
    lines = _lines(path)
    top = list(islice(lines, 2))
    line, words = top[0] if top else (1, [])
    hint, counts = [word.lower() for word in words], _counts(path, (line, words))
    if kind := _other_kind(path, top, counts):
        advice = f". {_RATES}" if "continuous" in kind else ""
        raise InputError(f"{path}: this is {kind}; {_READABLE}{advice}")
    if hint not in _STORM_HINTS and len(counts) not in (2, 3):
        raise InputError(
            f"{path}, line {line}: expected `mdp` or `dtmc` (Storm), or the numbers of states, "
            "choices and transitions (PRISM)"
        )
    is_chain = hint == ["dtmc"] or len(counts) == 2
    entries = Entries.of_model(path, parse=str)
    _add(entries, chain(top[1:], lines), _columns(is_chain, "probability"))
    if counts:
        _check_counts(path, line, counts[-1:], [entries.count], "transitions")
    if is_chain and counts and not (settings.normalize or settings.substochastic):
        _refuse_rates(entries)
    rewards, labels = settings.rewards or _beside(path, ".srew", ".trew"), _beside(path, ".lab")
    if not rewards and settings.needs_rewards:
        cause = (
            f"{path}: a .tra file holds no rewards; pass its files of rewards with --rewards FILE "
            "(in Python, rewards=[FILE])"
        )
        if not labels:
            raise InputError(cause)
        _log.warning("%s, unless you ask for the probability of reaching a label", cause)
    discount = settings.discount_or(None, path)
    n_states = _count_states(entries, counts[0] if counts else None)
    n_deadlocks = _loop_deadlocks(entries, n_states, line)
    assembly = Assembly(entries, terminal=settings.terminal, substochastic=settings.substochastic)
    sizes = [n_states] if is_chain else [n_states, assembly.n_pairs - n_deadlocks]
    if counts:
        _check_counts(path, line, counts[:-1], sizes, "states and choices")
    minimize = settings.minimize_or(False)
    for file in rewards:
        listed = entries.companion(file)
        _read_rewards(file, listed, is_chain, sizes if counts else None)
        assembly.add_rewards(listed, minimize)
    model = assembly.model(discount, minimize, settings.normalize)
    try:
        sets = _read_labels(labels[0], n_states, model.n_states) if labels else {}
    except InputError as error:  # most questions need no labels
        _log.warning("%s; so its labels are left out", error)
        return model
    return replace(model, state_sets=sets)


def _beside(path: Path, *suffixes: str) -> tuple[Path, ...]:
    """The files of the same name with these extensions, gzipped or not."""
    stem = (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem
    found = (
        [file for end in (suffix, f"{suffix}.gz") if (file := path.with_name(stem + end)).is_file()]
        for suffix in suffixes
    )
    return tuple(files[0] for files in found if files)


def _read_labels(path: Path, n_listed: int, n_states: int) -> dict[str, Flags]:
    """PRISM declares `0="init" 1="goal"`, and lists `7: 0 1`. Storm lists `7 init goal`."""
    with open_text(path) as text:
        lines = enumerate(map(str.split, iter(lambda: read_line(text, path), "")), start=1)
        filled = (each for each in lines if each[1] and not _is_comment(each[1]))
        line, words = next(filled, (1, []))
        if words == ["#DECLARATION"]:
            declared = takewhile(lambda each: each[1] != ["#END"], filled)
            names = {name: name for _, words in declared for name in words}
        else:
            names = dict(re.findall(r'(\d+)="([^"]+)"', " ".join(words)))
            if not names:
                raise InputError(
                    f'{path}, line {line}: expected `0="init" 1="goal" ...` (PRISM) or '
                    "`#DECLARATION` (Storm)"
                )
        limits.check(path, len(names) * n_states, limits.LABEL_FLAGS, "labels times states")
        sets = {name: np.zeros(n_states, np.bool_) for name in names.values()}
        for line, (first, *keys) in filled:
            state = _index(first.removesuffix(":"))
            if state is None or state >= n_listed:
                cause = f"{quoted(first)} is no state; the states are 0 to {n_listed - 1}"
                raise InputError(f"{path}, line {line}: {cause}")
            for key in keys:
                if key not in names:
                    cause = f"the label {quoted(key)} is not declared at the top"
                    raise InputError(f"{path}, line {line}: {cause}")
                sets[names[key]][state] = True
    return sets


def _is_comment(words: list[str]) -> bool:
    return words[0].startswith("#") and words not in (["#DECLARATION"], ["#END"])


def _columns(is_chain: bool, last: str) -> Sequence[str]:
    return ("state", "next_state", last) if is_chain else ("state", "action", "next_state", last)


def _other_kind(path: Path, top: Sequence[_Line], counts: Sequence[int]) -> str | None:
    """What the file is, if its first lines show it to be no model that can be read."""
    with open_text(path, announce=False) as text:
        comment = re.match(r"#\s*Transitions \((\w+)\)", read_line(text, path))
    first, second = (" ".join(words) for _, words in [*top, (0, []), (0, [])][:2])
    if kind := _OTHER_KINDS.get((comment[1] if comment else first).lower()):
        return kind
    if len(counts) == 4:
        return _OTHER_KINDS["pomdp"]
    if re.fullmatch(r"\d+:\d+( \d+)+", first):  # the states, and the players
        return _OTHER_KINDS["smg"]
    if re.match(r"\d+ [\d./eE+-]+:\d", second):
        return "PRISM's row form (export it again without `rows`)"
    return None


def _refuse_rates(entries: Entries) -> None:
    """PRISM writes chains in discrete and in continuous time alike."""
    if not entries.count:
        return
    _, firsts, rows = np.unique(entries["state"], return_index=True, return_inverse=True)
    sums = np.bincount(rows, entries["probability"]).astype(float)
    if (is_off := ~acceptable(sums, normalize=False)).any():
        advice = (
            sum_advice(sums).replace(";", ",", 1)
            if entries["probability"].min() >= 0
            else ", correct them"
        )
        raise entries.error(
            int(firsts[is_off][0]),
            f"the numbers sum to {sums[is_off][0]:.9g}, not to 1; if they are rates, this is "
            f"{_OTHER_KINDS['ctmc']}, and {_READABLE}. {_RATES}. If they are "
            f"probabilities{advice}",
        )


def _read_rewards(path: Path, listed: Entries, is_chain: bool, sizes: list[int] | None) -> None:
    """A file of rewards; PRISM's starts with the `sizes` of its model and its own length."""
    lines = _lines(path)
    top = list(islice(lines, 2))
    if not top:
        _log.warning("%s is empty, so it adds no rewards", path)
        return
    line, counts = top[0][0], []
    if sizes is not None:
        counts = _counts(path, top.pop(0))
        if len(counts) not in (2, len(sizes) + 1):
            raise InputError(
                f"{path}, line {line}: with a PRISM model, a file of rewards starts with counts: "
                "`states lines`, or for an MDP's transition rewards `states choices lines`"
            )
    elif [word.lower() for word in top[0][1]] in _STORM_HINTS:
        del top[0]
    by_transition = _columns(is_chain, "reward")
    width = len(list(takewhile(lambda word: _number(word) is not None, top[0][1]))) if top else 2
    if counts and not is_chain:
        width = 2 if len(counts) == 2 else 4
    elif not counts and width != 2 and width < len(by_transition):
        raise InputError(
            f"{path}, line {top[0][0]}: expected `state reward` or `{_spelled(by_transition)}`; "
            "with a Storm model, a file of rewards has no line of counts"
        )
    _add(listed, chain(top, lines), by_transition if width > 2 else ("state", "reward"))
    if sizes is not None:
        actual = [*sizes[: len(counts) - 1], listed.count]
        kinds = "states and lines" if len(counts) == 2 else "states, choices and lines"
        _check_counts(path, line, counts, actual, kinds)


def _lines(path: Path) -> Iterator[_Line]:
    with open_text(path) as text:
        for number, line in enumerate(iter(lambda: read_line(text, path), ""), start=1):
            if words := line.partition("#")[0].split():
                yield number, words


def _index(word: str) -> int | None:
    is_index = word.isascii() and word.isdigit() and len(word) < 19
    return int(word) if is_index else None


def _counts(path: Path, line: _Line) -> list[int]:
    """The line's counts, or none if it holds anything else."""
    counts = [count for count in map(_index, line[1]) if count is not None]
    place, largest = f"{path}, line {line[0]}", max(counts, default=0)
    limits.check(place, largest, limits.TRANSITIONS, "declared states, choices or transitions")
    return counts if len(counts) == len(line[1]) else []


def _check_counts(path: Path, line: int, stated: list[int], actual: list[int], kinds: str) -> None:
    if stated != actual:
        raise InputError(
            f"{path}, line {line}: the numbers of {kinds} are declared as "
            f"{' '.join(map(str, stated))}, but they are {' '.join(map(str, actual))}"
        )


def _add(entries: Entries, lines: Iterator[_Line], columns: Sequence[str]) -> None:
    """Read lines of `columns`, each of which may end in the name of its action."""
    is_named = "action" in columns and "probability" in columns
    while block := list(islice(lines, _BLOCK_LINES)):
        rows = []
        for line, words in block:
            row = _row(entries.path, line, words, columns)
            if is_named:
                row.append(entries.actions[" ".join(words[4:])] if len(words) > 4 else row[1])
            rows.append(row)
        names = (*columns, "name") if is_named else columns
        values = dict(zip(names, np.array(rows).T, strict=True))
        if "next_state" in values:
            values.setdefault("action", np.zeros(len(rows)))  # a chain's only one
        entries.add([line for line, _ in block], values)


def _spelled(columns: Sequence[str]) -> str:
    return " ".join(columns).replace("action", "choice")


def _row(path: object, line: int, words: list[str], columns: Sequence[str]) -> list[float]:
    extra = words[len(columns) :]
    # One more number is a sign of other columns, unless it can be the name of an MDP's choice.
    is_surplus = extra and _number(extra[0]) is not None
    if len(words) < len(columns) or (is_surplus and (extra[1:] or columns[3:] != ("probability",))):
        expected, found = _spelled(columns), quoted(" ".join(words))
        raise InputError(f"{path}, line {line}: expected `{expected}`, but found {found}")
    row: list[float] = []
    for column, word in zip(columns, words, strict=False):
        is_label = column in LABEL_COLUMNS
        value = _index(word) if is_label else _number(word)
        if value is None or (is_label and value >= limits.TRANSITIONS):
            known = describe(dict(zip(columns[:2], map(int, row), strict=False)))
            kind = f"a whole number below {limits.TRANSITIONS:,}" if is_label else "a number"
            cause = f"the {column} {quoted(word)} is not {kind}"
            if word.startswith("["):
                cause += f", so this is an interval model; {_READABLE}"
            raise InputError(f"{path}, line {line}: {known}{cause}")
        row.append(value)
    return row


def _count_states(entries: Entries, declared: int | None) -> int:
    """Refuses a state beyond those declared."""
    if not entries.count:
        return 0
    highest = np.maximum(entries["state"], entries["next_state"])
    n_states = int(highest.max()) + 1 if declared is None else declared
    if highest.max() >= n_states:
        entry = int((highest >= n_states).argmax())
        cause = f"state {highest[entry]} is out of range; the states are 0 to {n_states - 1}"
        raise entries.error(entry, cause)
    return n_states


def _loop_deadlocks(entries: Entries, n_states: int, line: int) -> int:
    """Give a self-loop to each state that has no lines, as both programs do. Returns how many."""
    if not entries.count:
        return 0
    served = distinct(entries["state"])
    count = n_states - len(served)
    limits.check(entries.path, count, limits.DEADLOCKS, "states without a line (deadlocks)")
    if count:
        deadlocks = np.setdiff1d(np.arange(n_states), served, assume_unique=True)
        entries.add_loops(deadlocks, 0, np.full(count, line))
        _log.warning(
            "%s: as in PRISM and Storm, a deadlock (a state with no line) gets a self-loop: %s",
            entries.path,
            listing(deadlocks[:NAMED_AT_MOST].tolist(), count),
        )
    return count
