"""A policy in few words: runs of states, or of periods, that have the same action."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.criteria.result import Result
from mdpbench.model.labels import Label, label_text
from mdpbench.model.model import PeriodModel
from mdpbench.model.variables import NUMBER, variables_of
from mdpbench.report.digits import supported
from mdpbench.report.sheets import Columns
from mdpbench.util.words import counted

_SAMPLED = 20  # runs, where there are too many to show
_RUNS_A_LINE = 4
_MOST_SORTED = 500_000  # states: more are taken in their own order
_LEGEND = "Before a colon stand the states of a run, and after it their action."
_PIECE = re.compile(f"{NUMBER}|.", re.DOTALL)
_LONG_FLOAT = re.compile(r"\d+\.\d{10,}(?:e[-+]\d+)?")

States = NDArray[np.intp]


def summary(solution: Result, most: int) -> tuple[Columns, list[str]]:
    """A table of at `most` so many runs of states, and what it leaves to be said."""
    order, firsts, line_firsts = _runs(solution)
    ends, notes = np.append(firsts[1:], len(order)), list[str]()
    shown = np.arange(len(firsts))
    if len(line_firsts) <= most < len(firsts) <= _RUNS_A_LINE * most:
        lines = np.split(shown, firsts.searchsorted(line_firsts[1:]))
        table = _by_line(solution, [[order[firsts[n] : ends[n]] for n in line] for line in lines])
        return table, [_LEGEND, _range(solution)]
    if len(firsts) > most:
        shown = np.linspace(0, len(firsts) - 1, min(most, _SAMPLED), dtype=int)
        notes = [
            f"These are {len(shown)} of {len(firsts):,} runs of states with one action, evenly "
            f"spread. {_tally(solution)}"
        ]
    runs = [order[firsts[n] : ends[n]] for n in shown]
    actions = solution.model.actions_of(solution.choices[[run[0] for run in runs]])
    columns: Columns = {
        "states": [span(solution.states[run[0]], solution.states[run[-1]]) for run in runs],
        "action": list(map(label_text, actions)),
        "count": [f"{len(run):,}" for run in runs],
    }
    if is_flat(solution):
        return columns, [*notes, _range(solution)]
    parts = [slice(run.start, run.stop) if isinstance(run, range) else run for run in runs]
    extremes = [
        run[pick(solution.value[part])]
        for pick in (np.argmin, np.argmax)
        for run, part in zip(runs, parts, strict=True)
    ]
    values = supported(solution.lower[extremes], solution.upper[extremes])
    columns |= {"least value": values[: len(runs)], "greatest value": values[len(runs) :]}
    return columns, notes


def for_reading(solution: Result, columns: Columns, notes: list[str]) -> tuple[Columns, list[str]]:
    """For a period: the points of its float grids to seven digits, and its decisions named."""
    if not isinstance(solution.model, PeriodModel):
        return columns, notes

    def rounded(texts: Sequence[str]) -> list[str]:
        return [_LONG_FLOAT.sub(lambda long: f"{float(long[0]):.7g}", text) for text in texts]

    labels = {name: rounded(columns[name]) for name in columns if name.startswith(("state", "act"))}
    notes = [rounded([note])[0] if "The policy takes" in note else note for note in notes]
    if len(decisions := solution.model.factored.actions.grids) > 1:
        notes = [f"An action is ({', '.join(decisions)}).", *notes]
    return {**columns, **labels}, notes


def is_flat(solution: Result) -> bool:
    """Whether the bounds leave one value for all states, as with most models' gain."""
    return solution.status == "converged" and bool(solution.lower.max() <= solution.upper.min())


def span(first: Label, last: Label) -> str:
    """Such as "0-73", "age 3-9", "(2, 0-5)" or "good to worn"."""
    one, other = _PIECE.findall(label_text(first)), _PIECE.findall(label_text(last))
    if one == other:
        return label_text(first)
    if (n := _varying_number(one, other)) is None:
        return f"{label_text(first)} to {label_text(last)}"
    one[n] = f"{one[n]} to {other[n]}" if "-" in one[n] + other[n] else f"{one[n]}-{other[n]}"
    return "".join(one)


def by_period(spans: Sequence[tuple[int, Sequence[Label]]], horizon: int) -> list[str]:
    """For each state, such as "1-7: keep; 8: replace". A span is a first period and its actions."""
    ends = [*(begin for begin, _ in spans[1:]), horizon]
    cells = []
    for actions in zip(*(policy for _, policy in spans), strict=True):
        first, parts = 1, []
        for action, run in groupby(zip(actions, ends, strict=True), lambda pair: pair[0]):
            *_, (_, last) = run
            parts.append(f"{first}{f'-{last}' if last > first else ''}: {label_text(action)}")
            first = last + 1
        cells.append("; ".join(parts))
    return cells


def _varying_number(one: Sequence[str], other: Sequence[str]) -> int | None:
    """The place of the one number in which the pieces of two labels differ, if that is all."""
    differing = [n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b]
    if len(one) != len(other) or len(differing) != 1:
        return None
    return n if one[n := differing[0]][-1].isdigit() and other[n][-1].isdigit() else None


def _by_line(solution: Result, lines: Sequence[Sequence[States]]) -> Columns:
    """A row for each line of states, with its runs, such as "0-7: keep; 8-20: replace"."""
    labels, names, cells = solution.states, [], []
    for line in lines:
        first, last = labels[line[0][0]], labels[line[-1][-1]]
        place = _varying_number(_PIECE.findall(label_text(first)), _PIECE.findall(label_text(last)))
        parts = []
        for run in line:
            ends = [label_text(labels[state]) for state in (run[0], run[-1])]
            ends = ends if place is None else [_PIECE.findall(end)[place] for end in ends]
            parts.append(f"{span(*ends)}: {label_text(solution.policy[run[0]])}")
        names.append(span(first, last))
        cells.append("; ".join(parts) if len(line) > 1 else label_text(solution.policy[line[0][0]]))
    return {"states": names, "actions": cells}


def _runs(solution: Result) -> tuple[Any, States, States]:
    """The states in order, and where each run and each line begins. A line varies one variable."""
    actions = _action_codes(solution)
    if len(actions) > _MOST_SORTED:  # the order is a range, as a copy would delay Ctrl-C
        firsts = np.append(0, np.flatnonzero(actions[1:] != actions[:-1]) + 1)
        return range(len(actions)), firsts, firsts[:1]
    regular, variables = variables_of(solution.states)
    actions = np.unique(actions, return_inverse=True)[1][regular]
    choices = []
    for along in reversed(variables):
        others = [each.codes for each in reversed(variables) if each is not along]
        order = np.lexsort([along.codes, *others])
        changes = np.diff([codes[order] for codes in (actions, *others)], prepend=-1) != 0
        choices.append((regular[order], changes))
    order, changes = min(choices, key=lambda choice: choice[1].any(axis=0).sum())
    odd = np.setdiff1d(np.arange(len(solution.states)), regular)
    alone = len(order) + np.arange(len(odd))
    runs, lines = np.flatnonzero(changes.any(axis=0)), np.flatnonzero(changes[1:].any(axis=0))
    return np.append(order, odd), np.append(runs, alone), np.union1d(np.append(0, lines), alone)


def _action_codes(solution: Result) -> NDArray[Any]:
    model, choices = solution.model, solution.choices
    return choices if isinstance(model, PeriodModel) else model.codes_of(choices)


def _range(solution: Result) -> str:
    """The values, for a table that has no column for them."""
    ends = [solution.value.argmin(), solution.value.argmax()]
    name = "gain" if solution.question.criterion == "average" else "value"
    if is_flat(solution):
        (value,) = supported(solution.lower.min(keepdims=True), solution.upper.max(keepdims=True))
        return f"The {name} is {value} in every state."
    least, most = supported(solution.lower[ends], solution.upper[ends])
    first, last = (label_text(solution.states[int(end)]) for end in ends)
    return f"The {name} ranges from {least} in state {first} to {most} in state {last}."


def _tally(solution: Result) -> str:
    codes, largest = _action_codes(solution), _MOST_SORTED
    if len(codes) > largest and codes.min() >= 0 and codes.max() < largest:  # too many to sort
        counts = np.zeros(largest, np.int64)
        for first in range(0, len(codes), largest):
            counts += np.bincount(codes[first : first + largest], minlength=largest)
        top = [code for code in (-counts).argsort(kind="stable")[:5].tolist() if counts[code]]
        shown = [(int((codes == code).argmax()), int(counts[code])) for code in top]
        shown.sort(key=lambda each: (-each[1], each[0]))
        counts = counts[counts > 0]
    else:
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        shown = [(firsts[n], counts[n]) for n in np.lexsort((firsts, -counts))[:5]]
    actions = solution.model.actions_of(solution.choices[[state for state, _ in shown]])
    common = ", ".join(
        f"{label_text(action)} in {counted(count, 'state')}"
        for action, (_, count) in zip(actions, shown, strict=True)
    )
    others = f", and {counted(len(counts) - 5, 'other action')}" if len(counts) > 5 else ""
    return f"The policy takes {common}{others}."
