"""The public way in to the driver."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from mdpbench.errors import InputError, unknown
from mdpbench.kernels.jit import Floats
from mdpbench.methods.doubts import unsettled_values
from mdpbench.methods.driver import run
from mdpbench.methods.recipe import parse
from mdpbench.methods.solution import Goal, Solution
from mdpbench.model.labels import is_only_numbered, positions
from mdpbench.model.mdp import MDP, given_states
from mdpbench.model.pairs import MAX_REWARD
from mdpbench.model.rows import as_floats
from mdpbench.threads import usable_cores

ByState = ArrayLike | Mapping[Any, float]

_CRITERIA = ("discounted", "total", "average")
_LONGEST_HORIZON = 100_000_000


def solve(
    model: MDP,
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    cpu_limit: float | None = None,
    *,
    relative_to: Literal["norm", "state"] | None = None,
    criterion: Literal["discounted", "total", "average"] | None = None,
    horizon: int | None = None,
    final_values: ByState | None = None,
    start: ByState | None = None,
    threads: int | None = None,
) -> Solution:
    """Find optimal values, a policy, and bounds that contain the values of both.

    `method` is "auto" or a recipe such as "SSA+MQB". With no tolerance, the run goes on until each
    state's bounds are within 1e-6 of its own value. With one, it stops when
    upper - lower <= atol + rtol · max |value|, or rtol · each state's own |value| if `relative_to`
    is "state". It also stops after `cpu_limit` seconds, or when rounding allows no more accuracy:
    `status` says which. `start` is a first guess at the values.

    The `criterion` is total reward if the discount is 1, and else discounted; "total" and "average"
    ignore the discount. A `horizon` counts that many periods, and then the `final_values`.
    Large models use `threads`, by default one for each core; the result does not depend on them.
    """
    choices = (rtol, atol, relative_to, cpu_limit, criterion, horizon)
    goal, guess, cores = checked_request("solve", model, choices, final_values, start, threads)
    solution = run(model, parse(method), goal, start=guess, threads=cores)
    if doubt := unsettled_values(solution, goal):
        solution.notes += (doubt,)
    return solution


def checked_request(
    caller: str,
    model: MDP,
    choices: tuple[Any, ...],
    final_values: ByState | None,
    start: ByState | None,
    threads: int | None,
) -> tuple[Goal, Floats | None, int]:
    """The goal of `choices`, which are those of `goal_of`; the first values; and the threads."""
    if not isinstance(model, MDP):
        raise InputError(
            f"{caller} takes an MDP, such as load returns, not a {type(model).__name__}"
        )
    if threads is None:
        threads = usable_cores()
    elif not is_count(threads):
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    goal = goal_of(*choices)
    if goal.horizon is None and final_values is not None:
        raise InputError("final_values are for the end of a horizon; give one, such as horizon=10")
    if goal.horizon is not None and start is not None:
        raise InputError(
            "backward induction takes no guess; for its last values, pass final_values"
        )
    name, given = ("start", start) if goal.horizon is None else ("final_values", final_values)
    guess = None if given is None else _by_state(name, given, model)
    return goal, guess, int(threads)


def goal_of(
    rtol: object,
    atol: object,
    relative_to: object,
    cpu_limit: object,
    criterion: Any = None,
    horizon: Any = None,
) -> Goal:
    """What a user's arguments ask for. Any of them may be None."""
    if relative_to is None:
        relative_to = "state" if rtol is None and atol is None else "norm"
    if not isinstance(relative_to, str) or relative_to not in ("norm", "state"):
        raise InputError(f'relative_to must be "norm" or "state", not {relative_to!r:.60}')
    if not isinstance(criterion, str | None) or criterion not in (None, *_CRITERIA):
        raise InputError(unknown("criterion", criterion, _CRITERIA))
    if horizon is not None and not (is_count(horizon) and horizon <= _LONGEST_HORIZON):
        raise InputError(
            f"horizon must be a whole number from 1 to {_LONGEST_HORIZON:,}, not {horizon!r:.60}"
        )
    return Goal(
        Goal().rtol if rtol is None else _amount("rtol", rtol),
        0.0 if atol is None else _amount("atol", atol),
        "norm" if relative_to == "norm" else "state",
        None if cpu_limit in (None, math.inf) else _amount("cpu_limit", cpu_limit),
        statewise=relative_to == "state",
        criterion=cast(Any, criterion),
        horizon=None if horizon is None else int(horizon),
    )


def is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _amount(name: str, value: object) -> float:
    if isinstance(value, float | Real) and not isinstance(value, bool):
        amount = float(value)
        if 0.0 <= amount < math.inf:
            return amount
    raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")


def _names_states(name: str, given: Any, model: MDP) -> bool:
    """A dict does. So does a pandas Series, unless its index has some other meaning."""
    if isinstance(given, Mapping):
        return True
    if not hasattr(given, "items"):
        return False
    states = model.states if np.shape(given) == (model.n_states,) else given_states(model)
    if np.shape(given) != (len(states),):
        return False
    if name == "start":  # a guess may come from a model with other labels
        return set(given.index) == set(states)
    return not is_only_numbered(states, list(given.index))


def _by_state(name: str, given: Any, model: MDP) -> Floats:
    n_states = model.n_states
    if _names_states(name, given, model):
        named = dict(given.items())
        numbers = as_floats(list(named.values()), name)
        if numbers.shape != (len(given),):
            raise InputError(f"{name} must give one number for a state")
        given = np.zeros(n_states)
        given[positions(model.states, named, name)] = numbers
    values = as_floats(given, name)
    if values.shape != (n_states,):
        if values.shape != (n_given := len(given_states(model)),):
            raise InputError(f"{name} has shape {values.shape}, but there are {n_given} states")
        values = np.append(values, 0.0)
    if not np.isfinite(values).all():
        raise InputError(f"{name}[{np.isfinite(values).argmin()}] is not a finite number")
    if name == "final_values" and np.abs(values).max() > MAX_REWARD:
        raise InputError(f"{name}[{np.abs(values).argmax()}] is beyond ±{MAX_REWARD:g}")
    return values
