"""The figures of a study: the width of the bounds, times over a grid, and performance profiles."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mdpbench.bench.record import (
    RACE_NOTE,
    Record,
    TableKey,
    by_table,
    interval,
    is_ranked,
    is_seed,
    machine_warning,
    ranked_seconds,
    seeds_of,
    with_seeds_pooled,
)
from mdpbench.bench.tables import panel_title, reconstruction_mark, title
from mdpbench.plots import layout
from mdpbench.plots.layout import (
    EMP,
    GUIDE,
    NO_LINE,
    NO_MARKER,
    SHORT,
    Style,
    label_logarithmic,
    method_styles,
)
from mdpbench.report import units
from mdpbench.util.errors import InputError, unknown
from mdpbench.util.words import counted

if TYPE_CHECKING:  # it imports the solver, which the figures of saved times do without
    from mdpbench.bench.tracing import Trace

_AXIS_LABELS = {"iterations": "Iterations", "work": "Work (pairs visited plus multiply-adds)"}

_AXIS_LETTERS = 40  # that fit side by side along a panel
_MOST_TICKS = 30  # whose labels fit when upright

_Table = dict[str, Record]  # by method


def draw_bounds(tables: "Sequence[Sequence[Trace]]", against: str) -> Figure:
    """The width of the bounds as each method goes on, with a panel for each table."""
    styles = method_styles(trace.record.method for traces in tables for trace in traces)
    legend = dict(styles)
    figure, panels = layout.panels([panel_title(traces[0].record) for traces in tables])
    for panel, traces in zip(panels, tables, strict=True):
        legend |= _draw_bounds_panel(panel, traces, against, styles)
    notes = [
        "The width is max(upper − lower) of the narrowest bounds so far. A marker shows where a "
        "method ended, and stands alone if it computed bounds only once."
    ]
    if any(point.error_bound == 0 for traces in tables for t in traces for point in t.points):
        notes.append("A width of zero is drawn as the lowest point of its panel.")
    if any(
        point.error_bound == math.inf for traces in tables for t in traces for point in t.points
    ):
        notes.append("Bounds that are still infinite are not drawn.")
    return layout.finish(figure, legend, notes)


def _draw_bounds_panel(
    panel: Axes, traces: "Sequence[Trace]", against: str, styles: dict[str, Style]
) -> dict[str, Style]:
    """Returns what the legend must explain besides the methods."""
    panel.set(xscale="log", yscale="log", xlabel=_AXIS_LABELS[against])
    panel.set_ylabel("Width of the bounds")
    widths = (point.error_bound for trace in traces for point in trace.points)
    floor = min((width for width in widths if 0 < width < math.inf), default=1e-15) / 10
    marks = {}
    for record, every, _ in traces:
        points = [point for point in every if point.error_bound < math.inf]
        x = [max(getattr(point, against), 1) for point in points]
        y = [max(point.error_bound, floor) for point in points]
        style = styles[record.method]
        # In steps: a width holds until the next bounds are taken.
        panel.plot(
            x,
            y,
            **style,
            drawstyle="steps-post",
            markevery=[-1] if points else None,
            markersize=8,
            label=record.method,
        )
        if record.status != "converged":
            meaning, marks[meaning] = _unsolved_mark(record)
            panel.plot(x[-1:], y[-1:], **marks[meaning])
    # The target is relative to the values, which only a run that converged knows well.
    if target := next((t.target for t in traces if t.record.status == "converged"), 0):
        panel.axhline(target, **GUIDE, zorder=1)
        marks["tolerance"] = GUIDE
    label_logarithmic(panel.xaxis)
    label_logarithmic(panel.yaxis)
    return marks


def draw_times(records: Sequence[Record], against: str | None) -> Figure:
    """Time against one parameter, with a panel for each problem and value of the others."""
    if against is None and not any(record.grid for record in records):
        return _draw_times_by_model(records)
    against = _parameter(records, against)
    if not is_seed(against):
        records = [record for table in with_seeds_pooled(records) for record in table]
    groups: dict[TableKey, list[Record]] = {}
    for record in records:
        if against in record.grid:
            groups.setdefault(_without(record, against).table, []).append(record)
    shown = [record for group in groups.values() for record in group]
    styles = method_styles(record.method for record in shown)
    legend, notes = dict(styles), []
    named = title if against in ("criterion", "horizon") else panel_title
    figure, panels = layout.panels([named(_without(g[0], against)) for g in groups.values()])
    for panel, group in zip(panels, groups.values(), strict=True):
        legend |= _draw_times_panel(panel, group, against, styles)
    if any(len(seeds_of(record)) > 1 for record in shown):
        notes.append("Points are medians, over the seeds if there are any, and bars their spread.")
    elif any(record.clock == "cpu" and len(record.timings) > 1 for record in shown):
        notes.append("Points are medians, and bars their spread.")
    if lacking := {record.problem: None for record in records if against not in record.grid}:
        notes.append(f"Not drawn, as their grid has no {against}: {', '.join(lacking)}.")
    return layout.finish(figure, legend, notes + _caveats(list(groups.values())))


def _draw_times_by_model(records: Sequence[Record]) -> Figure:
    """One panel, with the models along its axis."""
    named = [replace(r, grid={"Model": r.problem + reconstruction_mark(r)}) for r in records]
    styles = method_styles(record.method for record in records)
    styles = {method: style | NO_LINE for method, style in styles.items()}
    figure, (panel,) = layout.panels(["The time of each method on each model"])
    legend = styles | _draw_times_panel(panel, named, "Model", styles)
    notes = [RACE_NOTE] if any(record.race for record in records) else []
    return layout.finish(figure, legend, notes + _caveats([records]))


def _caveats(panels: Sequence[Sequence[Record]]) -> list[str]:
    """Of the runs that have no time, and of panels that mix machines."""
    notes = []
    if failed := [record.name for panel in panels for record in panel if not _time(record)]:
        notes.append(f"Not drawn, as they failed ({len(failed)}): {'; '.join(failed)}.")
    return notes + [f"Warning: {text}." for text in map(machine_warning, panels) if text]


def _parameter(records: Sequence[Record], asked: str | None) -> str:
    names = list(dict.fromkeys(name for record in records for name in record.grid))
    if not names:
        raise InputError("these results have no `grid`, so there is no parameter to plot against")
    if asked is not None:
        if asked not in names:
            raise InputError(f"--against: {unknown('grid parameter', asked, names)}")
        return asked
    varied = [n for n in names if len({repr(r.grid[n]) for r in records if n in r.grid}) > 1]
    varied = [name for name in varied if not is_seed(name)] or varied
    if len(varied) > 1:
        raise InputError(f"the grid varies {', '.join(varied)}; choose one with --against")
    return (varied or names)[0]


def _without(record: Record, name: str) -> Record:
    return replace(record, grid={key: value for key, value in record.grid.items() if key != name})


def _time(record: Record) -> float | None:
    return None if record.status == "failed" else ranked_seconds(record)


def _draw_times_panel(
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
                meaning, marks[meaning] = _unsolved_mark(record)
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
    panel.set_xlabel(layout.wrapped(label, 45))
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
        panel.set_xticks(list(ticks), [layout.wrapped(text, 12) for text in ticks.values()])
    else:
        labels = [layout.wrapped(text, 24, lines=1) for text in ticks.values()]
        panel.set_xticks(list(ticks), labels, rotation=90, fontsize=8)


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _seconds(value: float) -> str:
    number, unit = units.seconds(value).split()
    return f"{float(number):g} {unit}"


def draw_profile(records: Sequence[Record]) -> Figure:
    """Performance profiles, after Dolan and Moré (2002)."""
    styles = method_styles(record.method for record in records)
    every = [{record.method: record for record in rows} for rows in by_table(records).values()]
    # A method that was never tried on a problem has neither solved it nor failed to.
    tables = [table for table in every if len(table) == len(styles)]
    if not tables:
        raise InputError("no problem ran all of these methods; choose some with --method")
    ratios = performance_ratios(tables)
    end = 1.5 * max([2.0, *(r for each in ratios.values() for r in each if r < math.inf)])

    figure, (panel,) = layout.panels([f"Performance profiles on {counted(len(tables), 'problem')}"])
    legend = {}
    for number, (method, style) in enumerate(styles.items()):
        # Markers are staggered, so that profiles that coincide can still be told apart.
        marked = end ** ((np.arange(4) + (number + 0.5) / len(styles)) / 4)
        steps = np.unique([1.0, *marked, *(r for r in ratios[method] if r < math.inf), end])
        shares = np.searchsorted(np.sort(ratios[method]), steps, "right") / len(tables)
        panel.step(steps, shares, where="post", **style | NO_MARKER, label=method)
        panel.plot(marked, shares[steps.searchsorted(marked)], **style | NO_LINE)
        legend[method + _unsolved([table[method] for table in tables])] = style
    panel.set(xscale="log", xlim=(end**-0.02, end), ylim=(-0.03, 1.03))
    panel.set_xlabel("τ: time as a multiple of the fastest method's")
    panel.set_ylabel("Problems solved within τ")
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    label_logarithmic(panel.xaxis)
    return layout.finish(figure, legend, _profile_notes(tables, len(every) - len(tables)))


def performance_ratios(tables: Sequence[_Table]) -> dict[str, list[float]]:
    """Each method's time over the best of each table; infinite if the ranking leaves it out."""
    ratios: dict[str, list[float]] = {}
    for table in tables:
        times = {m: max(ranked_seconds(r), 1e-9) for m, r in table.items() if is_ranked(r)}
        for method in table:
            ratio = times[method] / min(times.values()) if method in times else math.inf
            ratios.setdefault(method, []).append(ratio)
    return ratios


def _unsolved(records: Sequence[Record]) -> str:
    outcomes = Counter(record.status for record in records if not is_ranked(record))
    counts = [f"{count} {status}" for status, count in outcomes.items()]
    return f" ({', '.join(counts)})" if counts else ""


def _profile_notes(tables: Sequence[_Table], left_out: int) -> list[str]:
    records = [record for table in tables for record in table.values()]
    names = {record.problem + reconstruction_mark(record): None for record in records}
    each = ", at each point of the grid" if any(record.grid for record in records) else ""
    notes = [f"Problems: {', '.join(names)}{each}."]
    if not all(map(is_ranked, records)):
        notes.append(
            "In brackets: runs that never count as solved. EMP: stopped at the time limit."
        )
    if any(record.race for record in records):
        notes.append(RACE_NOTE)
    if clocks := sorted({record.clock.upper() for record in records} - {"CPU"}):
        notes.append(f"Times on the {' and '.join(clocks)} clock are counted work.")
    if left_out:
        notes.append(f"Left out: {left_out} more on which not every method ran.")
    warnings = (machine_warning(list(table.values())) for table in tables)
    return notes + [f"Warning: {text}." for text in warnings if text]


def _unsolved_mark(record: Record) -> tuple[str, Style]:
    """The legend entry and the marker of a run that does not count as solved."""
    if record.status == "EMP":
        return f"EMP: stopped {'for time' if record.race else 'at the time limit'}", EMP
    return "ended short of the tolerance", SHORT
