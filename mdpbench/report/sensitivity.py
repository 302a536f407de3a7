"""What `solve --vary` prints: a line for each policy, or in CSV and JSON every point."""

import json
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mdpbench.analysis.sensitivity import Point, Sensitivity, States, Stretch, stretches
from mdpbench.model.labels import Label, json_label, label_text
from mdpbench.model.period.grids import Combinations
from mdpbench.model.variables import variables_of
from mdpbench.report import sheets, units
from mdpbench.report.digits import supported
from mdpbench.report.policy_runs import span
from mdpbench.report.solution import objective, reconstruction_notice, sentence
from mdpbench.report.table import Table, lay_out
from mdpbench.util.words import counted

FORMAT = 1  # of the JSON
_RUNS_SHOWN = 3  # in a line
_SETTINGS_SHOWN = 8
_NUMBERS = ("value", "lower", "upper")


def render(found: Sensitivity, name: str, reconstruction: bool, format_name: str) -> str:
    if format_name == "json":
        return sheets.json_object(_fields(found, name, reconstruction))
    if format_name == "csv":
        return "".join(_csv(found))
    notes = [*_legend(found), *verdict(found, name, reconstruction)]
    if format_name == "text":
        notes.insert(1, "For every state, use --format csv; for a picture, `plot policy --vary`.")
    return lay_out([_table(found, name)._replace(notes=notes)], format_name)


def aim(found: Sensitivity) -> str:
    """What is optimised, without the discount if that is what varies."""
    assert found.last
    if len(found.properties) > 1:  # its goal or its bound moves with the parameter
        return "answering " + " or ".join(sorted({each.text for each in found.properties}))
    model = found.last.model
    text = objective(model, found.last.question)
    if found.key == "discount":
        return text.removeprefix(f"{model.discounting}, ").replace(" total ", " ")
    return text.partition(" of scale")[0] if found.key == "logit" else text


def short(label: Any) -> Any:
    """To fit a line: with six digits, and without the names of its fields."""
    if isinstance(label, tuple):
        return short(label[0]) if len(label) == 1 else tuple(map(short, label))
    return float(f"{label:.6g}") if isinstance(label, float) else label


def setting_text(setting: Any) -> str:
    return setting if isinstance(setting, str) else json.dumps(setting)


def verdict(found: Sensitivity, name: str, reconstruction: bool) -> list[str]:
    points, lines = found.points, []
    for status in "EMP", "stalled":
        if short := [point for point in points if point.status == status]:
            lines.append(f"NOT CONVERGED ({status}) at {_settings(found.key, short)}.")
    lines = lines or [f"Converged at every {found.key}, with proven bounds."]
    for warning in dict.fromkeys(warning for point in points for warning in point.warnings):
        where = [point for point in points if warning in point.warnings]
        lines.append(sentence(f"at {_settings(found.key, where)}: {warning}"))
    warm = sum(point.is_warm for point in points)
    solves = counted(len(points), "solve") + (f", {warm:,} started from the last" if warm else "")
    iterations = counted(sum(point.iterations for point in points), "iteration")
    seconds = units.seconds(sum(point.cpu_seconds for point in points))
    lines.append(f"Method {found.recipe.label}: {solves}; {iterations}, {seconds} of CPU time.")
    return lines + ([reconstruction_notice(name)] if reconstruction else [])


def _settings(key: str, points: Sequence[Point]) -> str:
    shown = ", ".join(setting_text(point.setting) for point in points[:_SETTINGS_SHOWN])
    more = len(points) - _SETTINGS_SHOWN
    return f"{key} = {shown}" + (f" and {more:,} more" if more > 0 else "")


def _table(found: Sensitivity, name: str) -> Table:
    assert found.last
    parts = stretches(found.points, one_each=_states_vary(found) or not found.has_choices)
    ends = [part.points[end] for part in parts for end in (0, -1)]
    lower, upper = np.array([(point.lower[0], point.upper[0]) for point in ends]).T
    values, rows, states = supported(lower, upper), list[list[str]](), None
    for part, first, last in zip(parts, values[::2], values[1::2], strict=True):
        settings = dict.fromkeys(setting_text(part.points[end].setting) for end in (0, -1))
        status = part.points[0].status
        if part.points[0].states is not states:
            ranks = _ranks(states := part.points[0].states)
        changes = ("" if status == "converged" else f"{status}; ") + _changes(part, ranks, not rows)
        rows.append([" to ".join(settings), first, last if part.points[1:] else "", changes])
    value = {"average": "gain", "reach": "chance"}.get(found.last.question.criterion or "", "value")
    headers = [found.key, f"{value}\nfrom", f"{value}\nto", "states whose action changed"]
    if len(parts) == len(found.points):
        headers, rows = [found.key, value, headers[3]], [[*row[:2], row[3]] for row in rows]
    left: tuple[int, ...] = (0, len(headers) - 1)
    if not found.has_choices:
        headers, rows, left = headers[:2], [row[:2] for row in rows], (0,)
    least, most = (pick(len(point.states) for point in found.points) for pick in (min, max))
    size = counted(most, "state") if least == most else f"{least:,} to {most:,} states"
    title = f"{name}: {size}, {aim(found)}, at {counted(len(found.points), 'value')} of {found.key}"
    return Table(title, headers, rows, [], left=left)


def _states_vary(found: Sensitivity) -> bool:
    return any(before.states is not after.states for before, after in pairwise(found.points))


def _ranks(states: Sequence[Label]) -> States:
    """The place of each in the order of their variables. A search finds them in no such order."""
    ranks = np.arange(len(states))
    if not isinstance(states, range | Combinations):
        regular, variables = variables_of(states)
        order = np.lexsort([each.codes for each in reversed(variables)])
        ranks[regular[order]] = regular
    return ranks


def _changes(stretch: Stretch, ranks: States, is_first: bool) -> str:
    """Such as "70-73: keep (was replace)". A first policy is told whole, if it is short."""
    point, changed, former = stretch.points[0], stretch.changed, stretch.former
    if not len(changed):
        return "none"
    order = ranks[changed].argsort()
    changed, former = changed[order], None if former is None else former[order]
    actions = point.policy[changed]
    begins = (np.diff(ranks[changed]) != 1) | (actions[1:] != actions[:-1])
    if former is not None:
        begins |= former[1:] != former[:-1]
    edges = np.concatenate([[0], np.flatnonzero(begins) + 1, [len(changed)]])
    if former is None and len(edges) > _RUNS_SHOWN + 2:
        return "(the first policy)" if is_first else "(no state is shared with the line above)"
    runs = []
    for begin, end in pairwise(edges[: _RUNS_SHOWN + 2].tolist()):
        states = span(*(short(point.states[changed[at]]) for at in (begin, end - 1)))
        was = "" if former is None else f" (was {label_text(short(former[begin]))})"
        runs.append(f"{states}: {label_text(short(actions[begin]))}{was}")
    if former is not None and len(runs) > _RUNS_SHOWN:
        return f"{len(changed):,} states, such as {runs[0]}"
    return "; ".join(runs)


def _legend(found: Sensitivity) -> Iterator[str]:
    assert found.last
    points = found.points
    firsts = {label_text(short(point.states[0])) for point in points}
    state = f"the first state, {firsts.pop()}" if len(firsts) == 1 else "each model's first state"
    policies = "Each line has one policy." if found.has_choices else "No state has a choice."
    yield f"{policies} The values are those of {state}."
    if fields := getattr(points[0].states[0], "_fields", None):
        yield f"A state is ({', '.join(fields)})." if fields[1:] else f"A state is {fields[0]}."
    if len(decisions := getattr(found.last.model.action_labels, "grids", ())) > 1:
        yield f"An action is ({', '.join(decisions)})."
    if _states_vary(found) and found.has_choices:
        yield "The states vary too. Policies are compared in the states that neighbours share."
    if found.last.question.logit:
        yield "The action is the likeliest."
    if (found.last.question.horizon or 0) > 1:
        yield "The actions and the values are those of period 1."


def _csv(found: Sensitivity) -> Iterator[str]:
    key = f"vary.{found.key}" if found.key in ("state", "action", *_NUMBERS) else found.key
    for number, point in enumerate(found.points):
        columns = {key: [setting_text(point.setting)] * len(point.states)}
        columns |= {"state": point.states, "action": point.policy}  # type: ignore[dict-item]
        text = sheets.csv(columns | {name: getattr(point, name) for name in _NUMBERS})
        yield text.partition("\n")[2] if number else text


def _fields(found: Sensitivity, name: str, reconstruction: bool) -> dict[str, Any]:
    assert found.last
    return {
        "format": FORMAT,
        "model": name,
        "reconstruction": reconstruction,
        "objective": aim(found),
        "minimize": found.last.model.minimize,
        "method": found.recipe.label,
        "vary": found.key,
        "stretches": [
            {
                "from": part.points[0].setting,
                "to": part.points[-1].setting,
                "changed": None
                if part.former is None
                else [json_label(part.points[0].states[n]) for n in part.changed.tolist()],
            }
            for part in stretches(found.points)
        ],
        "points": [
            {
                "at": point.setting,
                "status": point.status,
                "warm_start": point.is_warm,
                "iterations": point.iterations,
                "cpu_seconds": point.cpu_seconds,
                "states": list(map(json_label, point.states)),
                "policy": list(map(json_label, point.policy.tolist())),
                **{name: sheets.finite(getattr(point, name)) for name in _NUMBERS},
                **sheets.infinities("infinite", point.value),
            }
            for point in found.points
        ],
    }
