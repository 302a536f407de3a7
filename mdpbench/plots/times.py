"""Time against one parameter of a study's grid."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdpbench.bench.record import Record, TableKey
from mdpbench.errors import InputError, unknown
from mdpbench.plots import sheet
from mdpbench.plots.style import Style, label_logarithmic, method_styles, unsolved_mark
from mdpbench.report import units
from mdpbench.report.ranking import interval, is_ranked, machine_warning, ranked_seconds
from mdpbench.report.runs import panel_title, title

_AXIS_LETTERS = 40  # that fit side by side along a panel
_MOST_TICKS = 30  # whose labels fit when upright


def draw(records: Sequence[Record], against: str | None) -> Figure:
    """A panel for each problem, and for each value of the other parameters."""
    against = _parameter(records, against)
    groups: dict[TableKey, list[Record]] = {}
    for record in records:
        if against in record.grid:
            groups.setdefault(_without(record, against).table, []).append(record)
    shown = [record for group in groups.values() for record in group]
    styles = method_styles(record.method for record in shown)
    legend, notes = dict(styles), []
    named = title if against in ("criterion", "horizon") else panel_title
    figure, panels = sheet.panels([named(_without(g[0], against)) for g in groups.values()])
    for panel, group in zip(panels, groups.values(), strict=True):
        legend |= _draw_group(panel, group, against, styles)
    if any(record.clock == "cpu" and len(record.timings) > 1 for record in shown):
        notes.append("Points are medians, and bars their spread.")
    if lacking := {record.problem: None for record in records if against not in record.grid}:
        notes.append(f"Not drawn, as their grid has no {against}: {', '.join(lacking)}.")
    if failed := [record.name for record in shown if not _time(record)]:
        notes.append(f"Not drawn, as they failed ({len(failed)}): {'; '.join(failed)}.")
    notes += [f"Warning: {text}." for text in map(machine_warning, groups.values()) if text]
    return sheet.finish(figure, legend, notes)


def _parameter(records: Sequence[Record], asked: str | None) -> str:
    names = list(dict.fromkeys(name for record in records for name in record.grid))
    if not names:
        raise InputError("these results have no `grid`, so there is no parameter to plot against")
    if asked is not None:
        if asked not in names:
            raise InputError(f"--against: {unknown('grid parameter', asked, names)}")
        return asked
    varied = [n for n in names if len({repr(r.grid[n]) for r in records if n in r.grid}) > 1]
    if len(varied) > 1:
        raise InputError(f"the grid varies {', '.join(varied)}; choose one with --against")
    return (varied or names)[0]


def _without(record: Record, name: str) -> Record:
    return replace(record, grid={key: value for key, value in record.grid.items() if key != name})


def _time(record: Record) -> float | None:
    return None if record.status == "failed" else ranked_seconds(record)


def _draw_group(
    panel: Axes, records: Sequence[Record], against: str, styles: dict[str, Style]
) -> dict[str, Style]:
    """Returns what the legend must explain besides the methods."""
    places = _place_values(panel, against, [record.grid[against] for record in records])
    panel.set(yscale="log", ylabel=_time_label(records))
    # Methods stand a little apart, or those that reach the same cap would hide each other.
    ordered = sorted(places.values())
    gap = min((right - left for left, right in pairwise(ordered)), default=1)
    nudge = min(0.3 * gap, 0.1 * (ordered[-1] - ordered[0] or 1)) / len(styles)
    marks = {}
    for number, (method, style) in enumerate(styles.items()):
        shift = (number - (len(styles) - 1) / 2) * nudge
        rows = [(places[_text(r.grid[against])] + shift, r) for r in records if r.method == method]
        rows.sort(key=lambda row: row[0])
        times = [(is_ranked(record) and _time(record)) or math.nan for _, record in rows]
        panel.plot([x for x, _ in rows], times, **style, label=method)
        if bars := [(x, *interval(record)) for x, record in rows if is_ranked(record)]:
            panel.vlines(*zip(*bars, strict=True), color=style["color"], linewidth=1)
        for x, record in rows:
            if not is_ranked(record) and (time := _time(record)):
                meaning, marks[meaning] = unsolved_mark(record)
                panel.plot([x], [time], **style)
                panel.plot([x], [time], **marks[meaning])
    label_logarithmic(panel.yaxis, _seconds)
    return marks


def _time_label(records: Sequence[Record]) -> str:
    if any(record.wall_seconds for record in records):
        return "Wall time"
    clock = records[0].clock
    return "CPU time" if clock == "cpu" else f"CPU time on the {clock.upper()} clock"


def _place_values(panel: Axes, name: str, values: Sequence[Any]) -> dict[str, float]:
    """Label the horizontal axis. Returns where each value, as text, is on it."""
    distinct = {_text(value): value for value in values}
    numbers = [v for v in distinct.values() if type(v) in (int, float) and abs(v) < 1e300]
    if len(numbers) < len(distinct):
        label, places = name, [float(n) for n in range(len(distinct))]
    elif name == "discount" and max(numbers) < 1:
        label, places = "Discount β (logarithmic in 1 − β)", [-math.log10(1 - v) for v in numbers]
    elif 0 < 8 * min(numbers) <= max(numbers):
        label, places = f"{name} (logarithmic)", [math.log10(v) for v in numbers]
    else:
        label, places = name, numbers
    if len(places) <= _MOST_TICKS and _least_gap(places) < 1 / _MOST_TICKS:
        # No label would fit between two of them, so all stand at equal steps.
        label, places = f"{name} (not to scale)", [float(sorted(places).index(p)) for p in places]
    placed = dict(zip(distinct, places, strict=True))
    _label_ticks(panel, placed)
    panel.set_xlabel(sheet.wrapped(label, 45))
    margin = 0.08 * (max(places) - min(places)) or 0.5
    panel.set_xlim(min(places) - margin, max(places) + margin)
    return placed


def _least_gap(places: Sequence[float]) -> float:
    """Between neighbours, as a part of the axis."""
    gap = min((right - left for left, right in pairwise(sorted(places))), default=1)
    return gap / (max(places) - min(places) or 1)


def _label_ticks(panel: Axes, placed: dict[str, float]) -> None:
    """A tick for each value, with upright labels if they are crowded. Of very many, only some."""
    places = list(placed.values())
    room = (max(places) - min(places)) / _MOST_TICKS if len(places) > _MOST_TICKS else 0
    ticks: dict[float, str] = {}
    last = -math.inf
    for text in sorted(placed, key=placed.__getitem__):
        if placed[text] >= last + room:
            last, ticks[placed[text]] = placed[text], text
    letters = min(max(map(len, placed)), 12) + 1
    if _least_gap(list(ticks)) * _AXIS_LETTERS >= letters:
        panel.set_xticks(list(ticks), [sheet.wrapped(text, 12) for text in ticks.values()])
    else:
        labels = [sheet.wrapped(text, 24, lines=1) for text in ticks.values()]
        panel.set_xticks(list(ticks), labels, rotation=90, fontsize=8)


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _seconds(value: float) -> str:
    number, unit = units.seconds(value).split()
    return f"{float(number):g} {unit}"
