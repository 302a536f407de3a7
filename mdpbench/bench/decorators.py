"""How users register their own functions. Each stays an ordinary function."""

import inspect
import re
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any, TypeVar

from mdpbench.bench.cases import Asked
from mdpbench.bench.peers import PEERS
from mdpbench.plugins import files
from mdpbench.problems.problem import is_reserved
from mdpbench.solvers.steps import STEPS
from mdpbench.util import catalogue
from mdpbench.util.catalogue import Kind, Plugin
from mdpbench.util.errors import InputError
from mdpbench.util.user_code import takes

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOLVERS_KEYWORDS = [names for n in range(4) for names in combinations(Asked._fields, n)]


def problem(function: _Function) -> _Function:
    """Register a function that returns an MDP as a problem.

    Its name then stands wherever that of a built-in problem does: in `load`, in configs, and on
    the command line with ``--plugin``.

    Parameters
    ----------
    function : callable
        Returns an `MDP`. Its arguments are the problem's parameters, which are checked against
        their annotations, or else the types of their defaults.

    Returns
    -------
    callable
        `function` itself.

    Examples
    --------
    >>> import mdpbench
    >>> @mdpbench.problem
    ... def annuity(payment: float = 1.0):
    ...     return mdpbench.MDP.from_pairs([0], [payment], [[1.0]], 0.9)
    >>> model = mdpbench.load("annuity", parameters={"payment": 2})
    >>> print(mdpbench.solve(model).value.round(3))
    [20.]
    """
    name = _name("problem", function)
    if is_reserved(name):
        raise _taken("problem", name, "a built-in problem")
    _add("problem", name, function)
    return function


def step(function: _Function) -> _Function:
    """Register a function as a step of recipes, under its name in any letter case.

    Whatever a step returns, the bounds hold: they come from the sweep that follows it.

    Parameters
    ----------
    function : callable or class
        ``function(model, values)`` returns new values. A third argument receives the number in
        brackets after the step's name. A class is made anew for each run, from that number if
        there is one, and its instance is called.

    Returns
    -------
    callable or class
        `function` itself.

    Examples
    --------
    >>> import mdpbench
    >>> @mdpbench.step
    ... def centre(model, values):
    ...     return values - values.mean()
    >>> mdpbench.solve(mdpbench.load("howard"), "SSA+MQB CENTRE").status
    'converged'
    """
    name = _method_name("step", function).upper()
    check_arguments("step", name, function)
    _add("step", name, function)
    return function


def solver(function: _Function) -> _Function:
    """Register a function as a method of `compare` and of configs.

    It is timed like another library, and its values are graded against a certified optimum.

    Parameters
    ----------
    function : callable
        ``function(model, rtol)`` returns the optimal values, ``(values, iterations)`` or a
        `Solution`. If it has an argument called `criterion`, `horizon` or `target`, it is told
        these too. The target is an array of bool, by state.

    Returns
    -------
    callable
        `function` itself.

    Examples
    --------
    >>> import mdpbench
    >>> @mdpbench.solver
    ... def zeros(model, rtol):
    ...     return [0.0] * model.n_states
    >>> mdpbench.compare(mdpbench.load("howard"), ["zeros"], repeats=1)[0].status
    'inaccurate'
    """
    name = _method_name("solver", function)
    check_arguments("solver", name, function)
    _add("solver", name, function)
    return function


def check_arguments(kind: Kind, name: str, function: Callable[..., Any]) -> None:
    if kind == "solver":
        if not any(takes(function, 2, *more) for more in _SOLVERS_KEYWORDS):
            raise InputError(f"the solver {name} must take two arguments: (model, rtol)")
    elif inspect.isclass(function):
        if not any("__call__" in vars(base) for base in function.__mro__):
            raise InputError(f"the class of {name} needs a method __call__(self, model, values)")
        if not (takes(function, 0) or takes(function, 1)):
            raise InputError(f"the class of {name} must be made from nothing, or from one number")
    elif not (takes(function, 2) or takes(function, 3)):
        raise InputError(f"the step {name} must take (model, values), and at most one number more")


def owner_of(name: str, *kinds: Kind) -> str:
    """The method that has this name: a built-in one, or a user's of these `kinds`."""
    if name.upper() in (*STEPS, "AUTO"):
        return f"the built-in method {name.upper()}"
    if name.lower().replace("_", "-") in PEERS:
        return "another library"
    twins = filter(None, (catalogue.find(kind, name) for kind in kinds))
    return next((f"your {twin.kind} {twin.name}" for twin in twins), "")


def _name(kind: Kind, function: object) -> str:
    name = getattr(function, "__name__", "")
    if not callable(function) or not name.isidentifier():
        raise InputError(
            f"@mdpbench.{kind} takes no arguments, and stands above a function with a name; "
            f"it was given {function!r:.60}"
        )
    return name


def _method_name(kind: Kind, function: object) -> str:
    name = _name(kind, function)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"a recipe cannot spell {name!r}; begin it with a letter, and use ASCII")
    if owner := owner_of(name, "step" if kind == "solver" else "solver"):
        raise _taken(kind, name, owner)
    return name


def _add(kind: Kind, name: str, function: Callable[..., Any]) -> None:
    file, earlier = files.running_file(), catalogue.find(kind, name)
    if file and earlier and earlier.file and earlier.function is not function:
        raise _taken(kind, name, f"another {kind} in {Path(earlier.file).name}")
    catalogue.add(Plugin(kind, name, function, file))


def _taken(kind: Kind, name: str, owner: str) -> InputError:
    return InputError(f"the {kind} {name} has the name of {owner}; rename your function")
