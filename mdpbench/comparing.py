"""`mdpbench.compare`: the table of the command `compare`, from a script or a notebook."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, Literal

from mdpbench import catalogue
from mdpbench.bench.cases import Case, PlannedModel, checked, method_label, settled, under
from mdpbench.bench.record import Record, Settings
from mdpbench.bench.render import Records
from mdpbench.bench.study import run_study
from mdpbench.bench.timing import goal_of as goal_of_settings
from mdpbench.bench.workers import run_locally
from mdpbench.catalogue import Plugin
from mdpbench.decorators import check_arguments, owner_of
from mdpbench.errors import InputError
from mdpbench.loading import ModelSource
from mdpbench.methods.solve import goal_of, is_count
from mdpbench.model.mdp import MDP
from mdpbench.plugins import files
from mdpbench.report.structure import suggested_recipes

Method = str | Callable[..., Any]
_NAME = "model"


def compare(
    model: MDP,
    methods: Iterable[Method] | Mapping[str, Method] | None = None,
    *,
    rtol: float = 1e-4,
    relative_to: Literal["norm", "state"] = "norm",
    criterion: Literal["discounted", "total", "average"] | None = None,
    horizon: int | None = None,
    cpu_limit: float = 300.0,
    repeats: int | None = None,
    threads: int = 1,
) -> Records:
    """Time methods on a model. The records, one for each, print as a table and have `to_frame()`.

    A method is a recipe, the name of another library, or a function. `function(model, rtol)` is a
    solver, which returns the optimal values and is graded. `function(model, values)` is a step,
    which runs after SSA+MQB. A dict names its rows. Without `methods`, the model's structure
    suggests recipes. Each runs in a worker process, so one that fails or hangs costs only its row.
    """
    if not isinstance(model, MDP):
        raise InputError(
            f"compare takes an MDP, such as load returns, not a {type(model).__name__}"
        )
    if files.running_file():
        raise InputError('a plug-in may call compare only under `if __name__ == "__main__":`')
    settings = _settings(rtol, relative_to, cpu_limit, repeats, threads)
    goal = goal_of(None, None, None, None, criterion, horizon)
    with catalogue.restored():
        # As a problem, the model goes wherever the functions do, and shares its classes with them.
        catalogue.add(Plugin("problem", _NAME, lambda: model))
        case = Case(_NAME, PlannedModel.read(ModelSource(_NAME)), (), settings)
        case = under(case, goal.criterion, goal.horizon)
        case = settled(case, case.model.build()[0])
        if methods is None:
            methods = suggested_recipes(model, goal=goal_of_settings(case.settings))
        names, labels = _rows(methods)
        results = run_study([checked(replace(case, methods=labels))], run_locally, lambda *_: None)
    return Records(map(_as_the_users, results.records, names))


def _as_the_users(record: Record, name: str) -> Record:
    return replace(
        record, method=name, title="Your model", io_seconds=None, source={"source": _NAME}
    )


def _settings(rtol: Any, relative_to: Any, cpu_limit: Any, repeats: Any, threads: Any) -> Settings:
    goal = goal_of(rtol, 0.0, relative_to, cpu_limit)
    if not 0.0 < goal.rtol <= 1.0:
        raise InputError(f"rtol must be above 0 and at most 1, not {rtol!r}")
    if goal.cpu_limit == 0.0:
        raise InputError("cpu_limit must be above 0")
    for name, number in {"repeats": 1 if repeats is None else repeats, "threads": threads}.items():
        if not is_count(number):
            raise InputError(f"{name} must be a whole number of at least 1, not {number!r:.60}")
    return Settings(
        tolerance=goal.rtol,
        relative_to=goal.relative_to,
        cpu_limit=goal.cpu_limit or 1e12,
        repeats=repeats and int(repeats),
        threads=int(threads),
    )


def _rows(methods: Any) -> tuple[list[str], tuple[str, ...]]:
    """What each row is called, and the label by which a worker finds it."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    given = list(methods.values() if isinstance(methods, Mapping) else methods)
    if not given:
        raise InputError("methods is empty; leave it out to run the usual ones")
    labels = tuple(map(_label, given))
    if isinstance(methods, Mapping):
        return list(map(str, methods)), labels
    return [label.replace("()", "") for label in labels], labels


def _label(method: object) -> str:
    if isinstance(method, str):
        return method_label(method)
    if not callable(method):
        raise InputError(f"a method is a recipe, a library or a function, not {method!r:.60}")
    for plugin in catalogue.registered("step"):
        if plugin.function is method:
            return method_label(f"SSA+MQB {plugin.name}")
    kind: catalogue.Kind = "step" if _takes_values(method) else "solver"
    name = _name_of(method)
    check_arguments(kind, name, method)
    name = _free_step_name(name) if kind == "step" else _free_solver_name(name)
    catalogue.add(Plugin(kind, name, method))
    return method_label(f"SSA+MQB {name}") if kind == "step" else name


def _takes_values(function: Any) -> bool:
    is_class = inspect.isclass(function)
    with suppress(ValueError):  # native code may have no signature
        names = list(inspect.signature(function.__call__ if is_class else function).parameters)
        return is_class or "".join(names[1:2]).lower() in ("values", "value", "v")
    return False


def _name_of(function: object) -> str:
    inner = getattr(function, "func", function)  # of a partial
    return str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")


def _free_solver_name(name: str) -> str:
    """With brackets, which tell it from any recipe: a function may well be called `vi`."""
    names = (f"{name}(){f' {n}' * (n > 1)}" for n in count(1))
    return next(name for name in names if not catalogue.find("solver", name))


def _free_step_name(name: str) -> str:
    name = re.sub(r"^[^A-Z]+|[^A-Z0-9_]", "", name.upper()) or "STEP"
    names = (f"{name}{f'_{n}' * (n > 1)}" for n in count(1))
    return next(name for name in names if not owner_of(name, "step", "solver"))
