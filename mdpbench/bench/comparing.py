"""`mdpbench.compare`: the table of the command `compare`, from a script or a notebook."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from html import escape
from itertools import chain, count
from typing import Any, Literal

from mdpbench.api.mdp import MDP, mdp_of, model_of
from mdpbench.api.solving import is_count, question_of
from mdpbench.bench.cases import (
    Asked,
    Case,
    PlannedModel,
    checked_case,
    method_label,
    with_built_model,
    with_question,
)
from mdpbench.bench.decorators import check_arguments, owner_of
from mdpbench.bench.record import Record, Settings
from mdpbench.bench.render import render
from mdpbench.bench.results import Results, as_run
from mdpbench.bench.study import run_study
from mdpbench.bench.timing import question_of as question_of_settings
from mdpbench.bench.workers import run_locally
from mdpbench.plugins import files
from mdpbench.problems.loading import ModelSource
from mdpbench.report.structure import suggested_recipes
from mdpbench.util import catalogue
from mdpbench.util.catalogue import Plugin
from mdpbench.util.errors import InputError

Method = str | Callable[..., Any]
_NAME = "model"
_FIRST_COLUMNS = (
    "method",
    "status",
    "cpu_seconds",
    "wall_seconds",
    "iterations",
    "work",
    "true_error",
)


class Records(list[Record]):
    """What `compare` returns: a list with a record for each method, which prints as a table.

    A record has the fields of a run in a results file, such as `method`, `status`, `iterations`,
    `work`, `cpu_seconds` and `error_bound`. Beside other libraries or your own solvers it also has
    `wall_seconds`, `setup_seconds` and `true_error`.

    Examples
    --------
    >>> import mdpbench
    >>> records = mdpbench.compare(mdpbench.load("howard"), ["SSA+MQB", "PI"], repeats=1)
    >>> min(records, key=lambda record: record.iterations).method
    'PI'
    """

    def __repr__(self) -> str:
        return render(Results({}, self), "text").rstrip("\n") if self else "[]"

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Records(found) if isinstance(index, slice) else found

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def to_frame(self) -> Any:
        """Return the records as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A row for each record, and a column for each field.

        Raises
        ------
        ImportError
            If pandas is not installed.

        Examples
        --------
        >>> import mdpbench
        >>> records = mdpbench.compare(mdpbench.load("howard"), ["PI"], repeats=1)
        >>> records.to_frame()[["method", "status"]]
          method     status
        0     PI  converged
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        return pandas.DataFrame([dict.fromkeys(_FIRST_COLUMNS) | as_run(record) for record in self])


def compare(
    model: MDP,
    methods: Iterable[Method] | Mapping[str, Method] | None = None,
    *,
    rtol: float = 1e-4,
    relative_to: Literal["norm", "state"] = "norm",
    criterion: Literal["discounted", "total", "average", "reach"] | None = None,
    target: Any = None,
    horizon: int | None = None,
    cpu_limit: float = 300.0,
    repeats: int | None = None,
    threads: int = 1,
) -> Records:
    """Time methods on a model.

    Each method runs in a worker process, so one that fails or hangs costs only its own record.

    Parameters
    ----------
    model : MDP
        The model that all methods solve.
    methods : list or dict, optional
        Each is a recipe such as ``"SSA+MQB"``, the name of another library, or a function.
        ``function(model, rtol)`` is a solver, which returns the optimal values and is graded.
        ``function(model, values)`` is a step, which runs after SSA+MQB. The keys of a dict name
        the methods. By default, the recipes that the model's structure suggests.
    rtol : float, default 1e-4
        The relative error at which a method stops.
    relative_to : {"norm", "state"}, default "norm"
        Whether `rtol` is relative to the largest value, or to that of each state.
    criterion : {"discounted", "total", "average", "reach"}, optional
        What is optimised, as in `solve`.
    target : state, list of states, name of a set of states, or array of bool, optional
        Where the reward stops counting, or what is to be reached, as in `solve`.
    horizon : int, optional
        The number of periods, for a finite horizon.
    cpu_limit : float, default 300
        The CPU seconds after which a run ends, with the status ``"EMP"``.
    repeats : int, optional
        How often each method is timed; the median counts. By default, short runs are repeated
        more often than long ones.
    threads : int, default 1
        The threads that each method may use.

    Returns
    -------
    Records
        A list with a record for each method, in order. It prints as a table, and has `to_frame`.

    Raises
    ------
    InputError
        If an argument is not valid, or a method does not work under the criterion.

    Examples
    --------
    >>> import mdpbench
    >>> model = mdpbench.load("howard")
    >>> records = mdpbench.compare(model, {"plain": "SSA+MQB", "exact": "PI"}, repeats=1)
    >>> [(record.method, record.status) for record in records]
    [('plain', 'converged'), ('exact', 'converged')]
    """
    inner = model_of(model, "compare")
    if files.running_file():
        raise InputError('a plug-in may call compare only under `if __name__ == "__main__":`')
    settings = _settings(rtol, relative_to, cpu_limit, repeats, threads)
    question = question_of(None, None, None, None, criterion, horizon, target)
    asked = Asked(question.criterion, question.horizon)
    inner = inner.under(question.criterion, question.horizon)  # which may refuse the question
    if target is not None:  # as a named set, it needs no labels that a record could not hold
        name, states = question.about(inner).target
        model = mdp_of(replace(inner, state_sets={**inner.state_sets, name: states}))
        inner, asked = model_of(model), asked._replace(target=[name])
    with catalogue.restored():
        # As a problem, the model goes wherever the functions do, and shares its classes with them.
        catalogue.add(Plugin("problem", _NAME, lambda: model))
        case = Case(_NAME, PlannedModel.read(ModelSource(_NAME)), (), settings)
        case = with_question(case, asked)
        case = with_built_model(case, case.model.build())
        if methods is None:
            methods = suggested_recipes(inner, question_of_settings(case.settings).about(inner))
        names, labels = _names_and_labels(methods)
        results = run_study(
            [checked_case(replace(case, methods=labels))], run_locally, lambda *_: None
        )
    return Records(map(_as_shown, results.records, names))


def _as_shown(record: Record, name: str) -> Record:
    return replace(
        record, method=name, title="Your model", io_seconds=None, source={"source": _NAME}
    )


def _settings(rtol: Any, relative_to: Any, cpu_limit: Any, repeats: Any, threads: Any) -> Settings:
    question = question_of(rtol, 0.0, relative_to, cpu_limit)
    if not 0.0 < question.rtol <= 1.0:
        raise InputError(f"rtol must be above 0 and at most 1, not {rtol!r}")
    if question.cpu_limit == 0.0:
        raise InputError("cpu_limit must be above 0")
    for name, number in {"repeats": 1 if repeats is None else repeats, "threads": threads}.items():
        if not is_count(number):
            raise InputError(f"{name} must be a whole number of at least 1, not {number!r:.60}")
    return Settings(
        tolerance=question.rtol,
        relative_to=question.relative_to,
        cpu_limit=question.cpu_limit or 1e12,
        repeats=repeats and int(repeats),
        threads=int(threads),
    )


def _names_and_labels(methods: Any) -> tuple[list[str], tuple[str, ...]]:
    """What each method is called, and the label by which a worker finds it."""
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
    names = chain([f"{name}()"], (f"{name}() {n}" for n in count(2)))
    return next(name for name in names if not catalogue.find("solver", name))


def _free_step_name(name: str) -> str:
    name = re.sub(r"^[^A-Z]+|[^A-Z0-9_]", "", name.upper()) or "STEP"
    names = chain([name], (f"{name}_{n}" for n in count(2)))
    return next(name for name in names if not owner_of(name, "step", "solver"))
