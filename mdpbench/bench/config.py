"""Config files -> cases. They are checked here, before anything runs."""

import json
import logging
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

from mdpbench.bench.cases import (
    Asked,
    Case,
    Cases,
    Grid,
    PlannedModel,
    checked_case,
    method_label,
    with_question,
)
from mdpbench.bench.peers import PEERS
from mdpbench.bench.ranges import values_of
from mdpbench.bench.record import USER_CLOCKS, Settings, table_key, table_name
from mdpbench.formats import limits
from mdpbench.formats.settings import NoDiscountError, located
from mdpbench.formats.yaml_tree import Node, read_tree
from mdpbench.model.model import Model
from mdpbench.model.pairs import checked_discount
from mdpbench.problems.loading import NOT_YAML_SUFFIXES, ModelSource
from mdpbench.problems.problem import Problem, UserProblem, problem_names
from mdpbench.util import shipped
from mdpbench.util.errors import InputError, unknown

MAX_JOBS = 1_000_000
POINTS_CHECKED = 2_000  # of a larger grid only some are checked at once, lest the start be slow

_FILE_KEYS = (
    "rewards",
    "minimize",
    "normalize",
    "substochastic",
    "terminal",
    "columns",
    "sheet",
    "durations",
    "property",
)
_MODEL_KEYS = ("problem", "label", "discount", "parameters", *_FILE_KEYS)
_METHOD_KEYS = ("methods", "method", "if_installed")
_KEYS = (*_MODEL_KEYS, *_METHOD_KEYS, "grid", *(field.name for field in fields(Settings)))
_AXES = ("discount", "tolerance", "criterion", "horizon")  # besides the parameters of a problem
_Fields = dict[str, Node]
_Axes = dict[str, list[Node]]

_log = logging.getLogger("mdpbench")


def read_configs(paths: Sequence[Path]) -> Cases:
    grids: list[Grid] = []
    listed: dict[str, list[_Axes]] = {}  # by label
    jobs, absent = 0, set[str]()
    for path in map(locate, paths):
        for entry in _entries(read_config_tree(path)):
            methods, axes = _methods(entry, absent), _axes(entry)
            if axes:
                runs = len(methods) * math.prod(map(len, axes.values()))
                limits.check(entry["grid"].place, runs, MAX_JOBS, "runs")
            grids.append(grid := _grid(entry, axes, path.parent, methods))
            for earlier in listed.setdefault(grid.first.label, []):
                if (point := _common_point(earlier, axes)) is not None:
                    name = table_name(table_key(grid.first.label, point))
                    raise entry["problem"].error(f"{name} is listed twice; give one a `label`")
            listed[grid.first.label].append(axes)
            jobs += grid.size * len(methods)
            limits.check(path, jobs, MAX_JOBS, "runs")
    for name in sorted(absent):
        _log.info("%s is left out, as it is not installed; `%s` adds it", name, PEERS[name].install)
    return Cases(grids)


def _entries(root: Node) -> Iterator[_Fields]:
    """The keys that hold for each problem: its own, and else those at the top of the file."""
    shared = _own_keys(root, (*_KEYS, "problems"))
    for node in _one_or_more(shared, "problem", root):
        entry = shared | (
            _own_keys(node, _KEYS, ["problem"]) if node.is_mapping else {"problem": node}
        )
        if "methods" not in entry:
            raise node.error("name the recipes to run under `methods`")
        yield entry


def _own_keys(node: Node, allowed: Sequence[str], required: Sequence[str] = ()) -> _Fields:
    for key in node.fields().keys() & {"plugin", "plugins"}:
        raise node.fields()[key].error("a config never runs code; pass --plugin FILE.py instead")
    keys = node.fields(allowed, required)
    for singular in ("method", "problem"):
        if singular in keys and f"{singular}s" in keys:
            raise keys[singular].error(f"give either `{singular}` or `{singular}s`, not both")
    if "method" in keys:
        keys["methods"] = keys.pop("method")
    return keys


def _one_or_more(keys: _Fields, singular: str, root: Node) -> list[Node]:
    node = keys.get(singular) or keys.get(f"{singular}s")
    if node is None:
        raise root.error(f"the key {singular!r} is missing")
    return _listed(node)


def _listed(node: Node) -> list[Node]:
    if node.is_list and not node.items():
        raise node.error("the list is empty")
    return node.items() if node.is_list else [node]


def _methods(entry: _Fields, absent: set[str]) -> tuple[str, ...]:
    """The methods of a table. The libraries that are left out are added to `absent`."""
    methods = [*map(_method, _listed(entry["methods"]))]
    for node in _listed(entry["if_installed"]) if "if_installed" in entry else []:
        if (name := _method(node)) not in PEERS:
            raise node.error(f"`if_installed` is for other libraries; put {name} under `methods`")
        if not PEERS[name].installed:
            absent.add(name)
        elif name not in methods:
            methods.append(name)
    return tuple(methods)


def _axes(entry: _Fields) -> _Axes:
    return {k: values_of(v) for k, v in entry["grid"].fields().items()} if "grid" in entry else {}


def _common_point(one: _Axes, other: _Axes) -> dict[str, Any] | None:
    if one.keys() != other.keys():
        return None
    point = {}
    for name, nodes in other.items():
        taken = {json.dumps(node.plain()) for node in one[name]}
        common = [node for node in nodes if json.dumps(node.plain()) in taken]
        if not common:
            return None
        point[name] = common[0].plain()
    return point


def _grid(entry: _Fields, axes: _Axes, folder: Path, methods: tuple[str, ...]) -> Grid:
    settings = Settings(
        **{key: read(entry[key]) for key, read in _SETTINGS.items() if key in entry}
    )
    # A model file may have no discount of its own, so it is read as at the grid's first point.
    entry = entry | {key: nodes[0] for key, nodes in axes.items() if key in _AXES}
    if with_rewards := [node for node in axes.get("criterion", ()) if _criterion(node) != "reach"]:
        entry = entry | {"criterion": with_rewards[0]}  # for reach, it may be read without any
    parameters = entry["parameters"].fields() if "parameters" in entry else {}
    varied = {key: nodes[0] for key, nodes in axes.items() if key not in _AXES}
    model = _model(entry, folder, parameters | varied)
    _check_names(entry, model, list(parameters), axes)
    label = entry["label"].text() if "label" in entry else model.name
    base = Case(label, model, methods, settings)

    def case_at(point: _Fields) -> Case:
        keys = entry | point
        case, choice = _at_point(base, point, parameters), _choice_of(keys)
        asking = next(keys[k] for k in ("target", "criterion", "horizon", "problem") if k in keys)
        with located(asking.place):
            case = checked_case(with_question(case, choice))
            if isinstance(case.model.content, UserProblem):
                case.model.content.check_complete()
        read = case.model.content
        if "discount" in point and isinstance(read, Model) and read.is_asked_its_own(*choice):
            raise point["discount"].error("the property ignores the discount, so it cannot vary")
        return case

    def cases_as_needed() -> Iterator[Case]:
        for point in _points(axes):
            try:
                yield case_at(point)
            except InputError as error:  # it costs its own table, and not the study so far
                yield replace(base, grid=_plain(point), error=str(error))

    size = math.prod(map(len, axes.values()))
    if size <= POINTS_CHECKED:
        cases = [case_at(point) for point in _points(axes)]
        return Grid(cases[0], size, cases.__iter__)
    sampled = [case_at(point) for point in _sample_points(axes)]
    return Grid(sampled[0], size, cases_as_needed)


def _points(axes: _Axes) -> Iterator[_Fields]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def _sample_points(axes: _Axes) -> Iterator[_Fields]:
    """The first point, those that differ from it in one value, and the last."""
    first = {name: nodes[0] for name, nodes in axes.items()}
    for name, nodes in axes.items():
        yield from (first | {name: node} for node in nodes[:POINTS_CHECKED])
    yield {name: nodes[-1] for name, nodes in axes.items()}


def _plain(keys: _Fields) -> dict[str, Any]:
    return {key: node.plain() for key, node in keys.items()}


def _choice_of(keys: _Fields) -> Asked:
    return Asked(
        _criterion(keys["criterion"]) if "criterion" in keys else None,
        int(_horizon(keys["horizon"])) if "horizon" in keys else None,
        [node.text() for node in _listed(keys["target"])] if "target" in keys else None,
    )


def _model(entry: _Fields, folder: Path, parameters: _Fields) -> PlannedModel:
    name = entry["problem"].text()
    is_name = name in problem_names() or not (Path(name).suffix or (folder / name).exists())
    rewards = _listed(entry["rewards"]) if "rewards" in entry else []
    source = ModelSource(
        name if is_name else str(folder / name),
        discount=_discount(entry["discount"]) if "discount" in entry else None,
        minimize=entry["minimize"].flag() if "minimize" in entry else None,
        rewards=tuple(str(folder / node.text()) for node in rewards),
        normalize="normalize" in entry and entry["normalize"].flag(),
        substochastic="substochastic" in entry and entry["substochastic"].flag(),
        terminal="terminal" in entry and entry["terminal"].flag(),
        columns=_columns(entry["columns"]) if "columns" in entry else (),
        sheet=entry["sheet"].text() if "sheet" in entry else None,
        durations=entry["durations"].text() if "durations" in entry else None,
        property=entry["property"].text() if "property" in entry else None,
    ).for_question(*_choice_of(entry))
    if source.has_constants():
        source = replace(source, parameters=_plain(parameters))
    with located(entry["problem"].place):
        try:
            return PlannedModel.read(source)
        except NoDiscountError:
            cause = f"{name} gives no discount; add one here, such as `discount: 0.95`"
        except InputError as error:  # `run` has no such options, and YAML reads Python's literals
            cause = re.sub(r"\(in Python, (\w+)=(.+?)\)", r"(in a config, `\1: \2`)", str(error))
        raise InputError(cause)


def _columns(node: Node) -> tuple[str, ...]:
    return tuple([item.text() for item in node.items()] if node.is_list else node.text().split(","))


def _check_names(entry: _Fields, model: PlannedModel, parameters: list[str], axes: _Axes) -> None:
    valid = list(model.source.parameters)  # the constants of a file
    if isinstance(model.content, Problem):
        valid = model.content.parameter_names
    if parameters and valid:
        entry["parameters"].fields(valid)
    if axes:
        entry["grid"].fields([*_AXES, *valid])
    for name in axes.keys() & _AXES & set(valid):
        cause = f"a grid's {name} is that of the run; rename the parameter of {model.name}"
        raise entry["grid"].error(cause)
    for name, nodes in axes.items():
        seen = set()
        for node in nodes:
            if (value := repr(node.plain())) in seen:
                raise node.error(f"the grid has {name} = {value} twice")
            seen.add(value)


def _at_point(case: Case, point: _Fields, parameters: _Fields) -> Case:
    model = case.model
    if "tolerance" in point:
        case = case.with_settings(tolerance=_tolerance(point["tolerance"]))
    if "discount" in point:
        model = model.with_discount(_discount(point["discount"]))
    changed = parameters | {k: v for k, v in point.items() if k not in _AXES}
    if changed:
        try:
            model = model.with_parameters(_plain(changed))
        except InputError as error:
            named = (node for key, node in changed.items() if key in str(error))
            raise next(named, next(iter(changed.values()))).error(str(error)) from None
    return replace(case, model=model, grid=_plain(point))


def _method(node: Node) -> str:
    text = node.text()
    with located(node.place):
        return method_label(text)


def _discount(node: Node) -> float:
    number = node.number()
    with located(node.place):
        return checked_discount(number)


def _positive(name: str, read: Callable[[Node], float], most: float) -> Callable[[Node], float]:
    def read_checked(node: Node) -> float:
        if not 0 < (value := read(node)) <= most:
            raise node.error(f"{name} must be above 0 and at most {most:,}, not {node.text()}")
        return value

    return read_checked


def _choice(name: str, valid: Sequence[str]) -> Callable[[Node], str]:
    def read_checked(node: Node) -> str:
        if (text := node.text().lower()) not in valid:
            raise node.error(unknown(name, node.text(), valid))
        return text

    return read_checked


_tolerance = _positive("tolerance", Node.number, 1)
_criterion = _choice("criterion", ("discounted", "total", "average", "reach"))
_horizon = _positive("horizon", Node.integer, 10**8)
_SETTINGS: dict[str, Callable[[Node], Any]] = {
    "tolerance": _tolerance,
    "relative_to": _choice("relative_to", ("norm", "state")),
    "cpu_limit": _positive("cpu_limit", Node.number, 10**12),
    "clock": _choice("clock", USER_CLOCKS),
    "repeats": _positive("repeats", Node.integer, 10_000),
    "threads": _positive("threads", Node.integer, 1024),
    "race": Node.flag,
}


def locate(path: Path) -> Path:
    """The file itself, or else the shipped config that `configs/NAME` stands for."""
    if os.path.exists(path):
        return path
    if str(path) in problem_names():
        raise _no_config(path, "a problem")
    names = sorted(config.name for config in shipped.CONFIGS.glob("*.yaml"))
    if path.parent != Path("configs"):
        if path.name in names:
            raise InputError(f"{path}: no such file; the shipped config is configs/{path.name}")
        return path
    if path.name not in names:
        raise InputError(f"{path}: no such file; {unknown('shipped config', path.name, names)}")
    return shipped.CONFIGS / path.name


def read_config_tree(path: Path) -> Node:
    if Path(path.name.lower().removesuffix(".gz")).suffix in NOT_YAML_SUFFIXES:
        raise _no_config(path, "a model")
    tree = read_tree(path)
    keys = tree.fields().keys()
    if keys & {"states", "generator"} and not keys & {"problem", "problems"}:
        raise _no_config(path, "a model")
    return tree


def _no_config(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path} is {kind}, not a config; to time methods on it, run `mdpbench compare {path}`, "
        f"and for its policy, `mdpbench solve {path}`"
    )
