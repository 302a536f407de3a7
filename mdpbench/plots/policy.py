"""A policy and its values: steps over one state variable, a map over two or over a parameter."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mdpbench.analysis.q_values import bias_of, q_values_of
from mdpbench.analysis.sensitivity import Sensitivity, shared_states, stretches
from mdpbench.criteria.result import Policies, Result, spans_of
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.labels import Label, label_text, listing
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.period.grids import Combinations
from mdpbench.model.variables import Variable, is_number, variable, variables_of
from mdpbench.plots import layout
from mdpbench.plots.layout import COLOURS, NO_MARKER, Style, label_logarithmic, method_styles
from mdpbench.plots.sparsity import Policy
from mdpbench.report.digits import supported
from mdpbench.report.policy_runs import is_flat
from mdpbench.report.sensitivity import aim, setting_text, short
from mdpbench.report.solution import objective, sentence
from mdpbench.util.errors import InputError, unknown
from mdpbench.util.words import counted

_SHOWN = 6

_FEW = 3  # levels of a second variable, which are clearer as lines than as a map
_TICKS = 15
_MOST_CELLS = 4_000_000
_THIN = 25  # a share of an axis below 1 in so many cannot be read


class Slice(NamedTuple):
    states: NDArray[np.intp]
    variables: list[Variable]  # one or two, with a code for each of those states
    notes: list[str]


def slice_of(
    labels: Sequence[Label],
    fixed: Mapping[str, object],
    n_free: int = 2,
    weights: Floats | None = None,
) -> Slice:
    """The free variables with most levels remain. Others are held where most states are.

    With `weights`, some states count for more than others.
    """
    regular, variables = variables_of(labels)
    by_name, kept, notes = {each.name: each for each in variables}, np.ones(len(regular), bool), []
    held = {}
    for name, value in fixed.items():
        if name not in by_name:
            raise InputError(f"--fix: {unknown('state variable', name, by_name)}")
        held[name] = _code(by_name[name], value)
        kept &= by_name[name].codes == held[name]
    free = [each for each in variables if each.name not in held]
    if not free:
        raise InputError("--fix leaves no state variable to draw")
    if not kept.any():
        raise InputError(f"--fix: no state has {_settings(by_name, held)}")
    for each in sorted(free, key=lambda each: len(each.levels))[:-n_free]:
        shares = None if weights is None else weights[regular[kept]]
        held[each.name] = int(np.bincount(each.codes[kept], shares).argmax())
        kept &= each.codes == held[each.name]
    if held:
        note = f"Only the states with {_settings(by_name, held)} are shown."
        if len(held) > len(fixed):
            note += f" To choose others, --fix any of {', '.join(by_name)}."
        notes.append(note)
    if len(odd := np.setdiff1d(np.arange(len(labels)), regular)):
        names = listing([labels[state] for state in odd[:_SHOWN].tolist()], len(odd))
        notes.append(f"Not shown, for lack of these variables: {names}.")
    return Slice(
        regular[kept], [_within(each, kept) for each in free if each.name not in held], notes
    )


def _code(variable: Variable, value: object) -> int:
    for code, level in enumerate(variable.levels):
        names = (str(level).casefold(), label_text(level).casefold())
        if level == value or str(value).casefold() in names:
            return code
    shown = [level.name if isinstance(level, Enum) else level for level in variable.levels[:_SHOWN]]
    levels = listing(shown, len(variable.levels))
    raise InputError(f"--fix: {variable.name} is never {value!r:.60}; its values are {levels}")


def _settings(by_name: Mapping[str, Variable], held: Mapping[str, int]) -> str:
    return ", ".join(
        f"{name} = {label_text(by_name[name].levels[code])}" for name, code in held.items()
    )


def _within(variable: Variable, kept: NDArray[np.bool_]) -> Variable:
    used, codes = np.unique(variable.codes[kept], return_inverse=True)
    return variable._replace(levels=[variable.levels[n] for n in used.tolist()], codes=codes)


def draw(policies: Sequence[Policy], fixed: Mapping[str, object]) -> Figure:
    """For each model, its policy and its values."""
    if len(policies) > (most := layout.MOST_PANELS // 2):
        raise InputError(
            f"{len(policies)} policies are too many for one figure; choose up to {most} with "
            "--problem or --at"
        )
    slices = [slice_of(policy.solution.states, fixed) for policy in policies]
    taken = [
        _decisions(
            model, model.actions_of(_choices_shown(solution, states, len(variables))).tolist()
        )
        for (_, model, solution), (states, variables, _) in zip(policies, slices, strict=True)
    ]
    if len(set(map(len, taken))) == 1:
        columns = [_on_one_scale(each, policies[0].model) for each in zip(*taken, strict=True)]
        taken = list(map(list, zip(*columns, strict=True)))
    figure, rows = _panels([policy.title for policy in policies], list(map(len, taken)))
    notes: list[str] = []
    for policy, shown, decisions, panels in zip(policies, slices, taken, rows, strict=True):
        notes += _draw_model(panels, policy, shown, decisions) + shown.notes
    return layout.finish(figure, {}, notes)


def _panels(titles: Sequence[str], n_decisions: Sequence[int]) -> tuple[Figure, list[list[Axes]]]:
    """For each model, one for each decision and one for its values. They stand in pairs."""
    sizes = [count + 1 + (count + 1) % 2 for count in n_decisions]
    if len(titles) == 1 and sizes[0] > layout.MOST_PANELS:
        raise InputError(f"{n_decisions[0]} decisions are too many for one figure")
    every = [title for title, size in zip(titles, sizes, strict=True) for _ in range(size)]
    figure, panels = layout.panels(every, in_pairs=True)
    figure.set_size_inches(10.0, 4.2 * (len(panels) // 2) ** 0.85)
    rows = []
    for count, size in zip(n_decisions, sizes, strict=True):
        rows.append(panels[: count + 1])
        for spare in panels[count + 1 : size]:
            spare.remove()
        panels = panels[size:]
    return figure, rows


def draw_varied(found: Sensitivity, title: str, fixed: Mapping[str, object]) -> Figure:
    """The actions by parameter and state, and the value of the first state."""
    assert found.last
    model, points = found.last.model, found.points
    settings = [p.setting if is_number(p.setting) else setting_text(p.setting) for p in points]
    along, parts = variable(found.key, settings), stretches(points)
    widest = max(points, key=lambda point: len(point.states))
    changes = np.full(len(widest.states), 1e-9)
    for part in parts[1:]:
        in_widest, own = shared_states(widest, part.points[0])
        changes[in_widest[np.isin(own, part.changed)]] += 1.0
    states, (upright,), notes = slice_of(widest.states, fixed, 1, changes)
    level_of = np.full(len(widest.states), -1)
    level_of[states] = upright.codes
    x, y, taken = [], [], []
    for code, point in zip(along.codes, points, strict=True):
        in_widest, own = shared_states(widest, point)
        is_shown = level_of[in_widest] >= 0
        y.append(level_of[in_widest[is_shown]])
        x.append(np.full(len(y[-1]), code))
        taken += point.policy[own[is_shown]].tolist()

    decisions = _decisions(model, taken)
    figure, ((*maps, right),) = _panels([title], [len(decisions)])
    changed = level_of[states[changes[states] >= 1.0]]
    across, upright = (
        along._replace(codes=np.concatenate(x)),
        upright._replace(codes=np.concatenate(y)),
    )
    for panel, actions in zip(maps, decisions, strict=True):
        _action_map(panel, across, upright, actions)
        notes += _zoom_on_changes(panel, upright, changed)
        panel.set_title(f"{panel.get_title()}\nOptimal policy{_decision_name(model, actions)}")

    order = along.codes.argsort()
    places, values = _places(along)[along.codes], np.array([point.value[0] for point in points])
    right.plot(
        places[order], values[order], color=COLOURS[0], linestyle="-" if along.is_numeric else ""
    )
    firsts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
    marked = firsts if along.is_numeric else order
    right.plot(places[marked], values[marked], "o", color=COLOURS[0], markersize=4)
    _label(right.xaxis, along)
    right.set_ylabel(_value_name(found.last))
    state = layout.wrapped(label_text(short(widest.states[0])), 24, lines=1)
    right.set_title(f"{right.get_title()}\n{right.get_ylabel()} in the first state, {state}")
    if infinite := int(np.isinf(values).sum()):
        notes.append(f"The value is infinite, and left blank, at {counted(infinite, 'point')}.")
    if along.is_numeric:
        notes.insert(0, "A dot marks where a policy begins.")
    if (found.last.question.horizon or 0) > 1:
        notes.append("The actions and the values are those of period 1.")
    return layout.finish(figure, {}, [sentence(aim(found)), *notes])


def _zoom_on_changes(panel: Axes, upright: Variable, changed: NDArray[np.intp]) -> list[str]:
    """In a long queue only the first few states ever change their action."""
    edges, last = _edges(upright), int(changed.max(initial=-1)) + 1
    if not (upright.is_numeric and last and len(edges) > max(8, last) * _THIN):
        return []
    panel.set_ylim(edges[0], edges[2 * last])
    return [f"No action changes from {upright.name} {upright.levels[last]} on."]


def _choices_shown(solution: Result, states: Any, n_variables: int) -> Indices:
    """Beside one variable there is room for the periods, one policy after another."""
    if n_variables == 1 and isinstance(solution.policies, Policies):
        return np.concatenate([pairs[states] for _, pairs in spans_of(solution.policies)])
    return np.asarray(solution.choices[states])


def _on_one_scale(taken: Sequence[Variable], model: Model) -> Sequence[Variable]:
    """So that a colour or a height means the same action in every row of a study."""
    levels = list(dict.fromkeys(level for actions in taken for level in actions.levels))
    named = () if isinstance(model, PeriodModel) else model.action_labels or ()
    in_common = set.intersection(*(set(actions.levels) for actions in taken))
    kinds = {(actions.name, actions.is_numeric) for actions in taken}
    if len(kinds) > 1 or not (in_common or set(levels) <= set(named)):
        return taken
    if taken[0].is_numeric:
        levels.sort()
    else:
        place = {action: n for n, action in enumerate(named)}
        levels.sort(key=lambda level: place.get(level, len(place)))
    code = {level: n for n, level in enumerate(levels)}
    return [
        each._replace(levels=levels, codes=np.array([code[x] for x in each.levels])[each.codes])
        for each in taken
    ]


def _draw_model(
    panels: Sequence[Axes], policy: Policy, shown: Slice, decisions: Sequence[Variable]
) -> list[str]:
    (_, model, solution), (states, variables, _), right = policy, shown, panels[-1]
    notes: list[str] = []
    bias = bias_of(solution)
    name, values = _values(solution, bias)
    which = (
        "Optimal policy"
        if solution.status == "converged"
        else f"Best policy found ({solution.status})"
    )
    periods = solution.policies
    spans = spans_of(periods) if isinstance(periods, Policies) else []
    first = " in period 1" if len(spans) > 1 else ""
    few, many = (pick(variables, key=lambda each: len(each.levels)) for pick in (min, max))
    is_map = len(variables) == 2 and (len(few.levels) > _FEW or len(many.levels) <= _TICKS)
    lines = few if len(variables) == 2 else None
    for panel, actions in zip(panels, decisions, strict=False):
        if is_map:
            _action_map(panel, variables[1], variables[0], actions)
        elif lines is None and len(spans) > 1:
            _periods_map(panel, many, [*(t for t, _ in spans), len(periods or ())], actions)
        else:
            _steps(panel, many, lines, _places(actions)[actions.codes])
            _label(panel.yaxis, actions)
            panel.update_datalim([(_places(many)[0], y) for y in _places(actions)[[0, -1]]])
            notes += _zoom(panel, many, actions) if lines is None else []
        when = first if len(variables) == 2 else ""
        panel.set_title(f"{panel.get_title()}\n{which}{when}{_decision_name(model, actions)}")
    is_vast = _is_vast(values[states])
    if is_map:
        _number_map(right, variables[1], variables[0], values[states], name, is_vast)
    else:
        _steps(right, many, lines, values[states])
        right.set_ylabel(name)
        if is_vast:
            right.set_yscale("log")
            label_logarithmic(right.yaxis)
    if name == "Bias":
        name += f", beyond {supported(solution.lower[:1], solution.upper[:1])[0]} on average"
    right.set_title(f"{right.get_title()}\n{name}{first}")
    if infinite := int(np.isinf(solution.value[states]).sum()):
        notes.append(f"The value is infinite, and left blank, in {counted(infinite, 'state')}.")
    notes += _ties(solution, bias, states)
    return [sentence(objective(model, solution.question)), *notes]


def _ties(solution: Result, bias: Floats | None, states: Any) -> list[str]:
    """Where actions tie, the pattern that is drawn is an accident of the method."""
    if isinstance(solution.model, PeriodModel):  # it would take a number for each pair
        return []
    may_be_best = q_values_of(solution, bias).may_be_best
    rivals = np.add.reduceat(may_be_best, solution.model.starts[:-1], dtype=np.int64)
    note = "In some of the states shown, another action may be as good: see solve --q-values."
    return [note] if (rivals[states] > 1).any() else []


def _values(solution: Result, bias: Floats | None) -> tuple[str, Floats]:
    """A gain that is the same everywhere makes no picture, so the bias stands in for it."""
    if bias is not None and is_flat(solution):
        return "Bias", bias
    return _value_name(solution), np.where(np.isinf(solution.value), np.nan, solution.value)


def _value_name(solution: Result) -> str:
    usual = "Expected cost" if solution.model.minimize else "Value"
    return {"average": "Gain", "reach": "Probability"}.get(solution.question.criterion or "", usual)


def _decisions(model: Model, taken: Sequence[Any]) -> list[Variable]:
    """The actions that are `taken`. Those of a period are split into its decisions."""
    labels = model.action_labels
    if not (isinstance(labels, Combinations) and labels.grids):
        return [_as_numbers(_in_order("action", taken, labels or ()))]
    columns = zip(*taken, strict=True) if len(labels.grids) > 1 else [taken]
    return [
        _in_order(name, column, grid.values.tolist(), shows_all=len(grid) <= _TICKS)
        for (name, grid), column in zip(labels.grids.items(), columns, strict=True)
    ]


def _decision_name(model: Model, actions: Variable) -> str:
    return f": {actions.name}" if isinstance(model.action_labels, Combinations) else ""


def _in_order(
    name: str, taken: Sequence[Label], options: Sequence[Label], shows_all: bool = False
) -> Variable:
    """In the order of the `options`. Actions that only another model has come last."""
    used = dict.fromkeys(taken)
    shown = variable(name, [*(each for each in options if shows_all or each in used), *used])
    code = {level: n for n, level in enumerate(shown.levels)}
    return shown._replace(codes=np.array([code[each] for each in taken]))


def _as_numbers(actions: Variable) -> Variable:
    """Actions such as "order 3" are numbers, if all are."""
    regular, (first, *others) = variables_of(actions.levels)
    if actions.is_numeric or others or not first.is_numeric or len(regular) < len(actions.levels):
        return actions
    name = "action" if first.name.startswith("state") else first.name
    return first._replace(name=name, codes=first.codes[actions.codes])


def _steps(panel: Axes, along: Variable, lines: Variable | None, heights: Floats) -> None:
    places, edges = _places(along), _edges(along)
    names = [f"{lines.name} = {level}" for level in lines.levels] if lines else [""]
    for code, (name, style) in enumerate(method_styles(names).items()):
        own = slice(None) if lines is None else lines.codes == code
        steps = np.full(len(places), np.nan)
        steps[along.codes[own]] = heights[own]
        look: Style = style | NO_MARKER | {"label": layout.wrapped(name, 30, lines=1)}
        panel.plot(edges.repeat(2)[1:-1], steps.repeat(2), **look)
    _label(panel.xaxis, along)
    if lines:
        panel.legend(loc="best" if len(places) < 20_000 else "upper left")


def _zoom(panel: Axes, along: Variable, actions: Variable) -> list[str]:
    """A long queue's policy changes only in its first few states, which would be one stroke."""
    changes = np.flatnonzero(np.diff(actions.codes[along.codes.argsort()]))
    if not (along.is_numeric and len(changes)):
        return []
    edges, last = _edges(along), int(changes[-1]) + 1
    if len(edges) < 8 * _THIN or (edges[last] - edges[0]) * _THIN > edges[-1] - edges[0]:
        return []
    panel.set_xlim(edges[0], edges[min(2 * last + 2, len(edges) - 1)])
    return [f"The action is the same from {along.name} {along.levels[last]} to {along.levels[-1]}."]


def _periods_map(panel: Axes, along: Variable, edges: Sequence[int], actions: Variable) -> None:
    """The k-th policy holds from `edges[k]` periods on."""
    spans = np.arange(len(edges) - 1)
    periods = Variable("period", [t + 1 for t in edges[:-1]], spans.repeat(len(along.codes)), True)
    states = along._replace(codes=np.tile(along.codes, len(spans)))
    _action_map(panel, states, periods, actions, np.add(edges, 0.5))


def _action_map(
    panel: Axes, x: Variable, y: Variable, actions: Variable, y_edges: Floats | None = None
) -> None:
    count = len(actions.levels)
    if actions.is_numeric and count > _TICKS:
        _number_map(panel, x, y, _places(actions)[actions.codes], actions.name, False, y_edges)
        panel.collections[-1].set_clim(*_places(actions)[[0, -1]])
        return
    is_ordered = actions.is_numeric or count > len(COLOURS)
    colours = (
        colormaps["viridis"].resampled(count) if is_ordered else ListedColormap(COLOURS[:count])
    )
    cells = _cells(panel, x, y, actions.codes, y_edges, cmap=colours, vmin=-0.5, vmax=count - 0.5)
    bar = panel.figure.colorbar(cells, ax=panel, aspect=25)
    name = actions.name if actions.is_numeric else ""
    _label(bar.ax.yaxis, actions._replace(is_numeric=False, name=name))


def _number_map(
    panel: Axes,
    x: Variable,
    y: Variable,
    numbers: Floats,
    name: str,
    is_vast: bool,
    y_edges: Floats | None = None,
) -> None:
    cells = _cells(
        panel, x, y, numbers, y_edges, cmap="viridis", norm=LogNorm() if is_vast else None
    )
    bar = panel.figure.colorbar(cells, ax=panel, aspect=25, label=name)
    if is_vast:
        label_logarithmic(bar.ax.yaxis)


def _cells(
    panel: Axes, x: Variable, y: Variable, numbers: Any, y_edges: Floats | None, **look: Any
) -> Any:
    """Where no state is, a cell stays white."""
    cells: Any
    if len(x.levels) * len(y.levels) > min(_MOST_CELLS, 50 * len(numbers)):  # they form no grid
        cells = panel.scatter(
            _places(x)[x.codes], _places(y)[y.codes], 9, numbers, marker="s", **look
        )
    else:
        grid = np.full((len(y.levels), len(x.levels)), np.nan)
        grid[y.codes, x.codes] = numbers
        cells = panel.pcolormesh(_edges(x), _edges(y) if y_edges is None else y_edges, grid, **look)
    cells.set_rasterized(len(numbers) > 1_000)
    panel.grid(visible=False)
    _label(panel.xaxis, x)
    _label(panel.yaxis, y)
    if y.name == "row":
        panel.invert_yaxis()
    return cells


def _places(axis: Variable) -> Floats:
    return np.array(axis.levels if axis.is_numeric else range(len(axis.levels)), float)


def _edges(axis: Variable) -> Floats:
    """Midway between the levels, and as far again at the ends."""
    places = _places(axis)
    halves = 0.5 * np.diff(places) if len(places) > 1 else np.array([0.5])
    return np.append(places[0] - halves[0], places + np.append(halves, halves[-1])[: len(places)])


def _label(axis: Axis, shown: Variable) -> None:
    axis.set_label_text(layout.wrapped(shown.name, 40, lines=1))
    if shown.is_numeric:
        is_whole = all(float(level).is_integer() for level in shown.levels)
        axis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=is_whole, min_n_ticks=1)
        )
        return
    ticks = range(0, len(shown.levels), -(-len(shown.levels) // _TICKS))
    texts = [layout.wrapped(label_text(shown.levels[n]), 22, lines=1) for n in ticks]
    is_crowded = axis is axis.axes.xaxis and len(texts) * max(map(len, texts)) > 40
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(ticks, texts, **(slant if is_crowded else {}))


def _is_vast(values: Floats) -> bool:
    """Whether a linear scale would show most of them as 0."""
    values = values[~np.isnan(values)]
    return bool(len(values) and values.min() > 0.0 and values.max() > 50 * np.median(values))
