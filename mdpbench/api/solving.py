"""`solve` and `evaluate`, and the checks of their arguments."""

from __future__ import annotations  # which keeps the signatures in `help` short

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from mdpbench.analysis.given_policy import Probabilities, plan_of
from mdpbench.analysis.policy_value import value_of
from mdpbench.api.mdp import MDP, model_of
from mdpbench.api.solution import Solution, result_of, solution_of
from mdpbench.api.user_steps import recipe_of
from mdpbench.criteria.base import Question
from mdpbench.criteria.solving import Interrupted, solve_model
from mdpbench.kernels.jit import Floats
from mdpbench.model.labels import are_alike, are_reordered, is_only_numbered, positions
from mdpbench.model.model import Model
from mdpbench.model.pairs import MAX_REWARD
from mdpbench.model.rows import as_floats
from mdpbench.util.errors import InputError, unknown
from mdpbench.util.threads import usable_cores

ByState = ArrayLike | Mapping[Any, float]

_CRITERIA = ("discounted", "total", "average", "reach")
_LONGEST_HORIZON = 100_000_000
_log = logging.getLogger("mdpbench")


def solve(
    model: MDP | Sequence[MDP],
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    cpu_limit: float | None = None,
    *,
    relative_to: Literal["norm", "state"] | None = None,
    criterion: Literal["discounted", "total", "average", "reach"] | None = None,
    target: Any = None,
    horizon: int | None = None,
    final_values: ByState | None = None,
    logit: float | None = None,
    start: ByState | None = None,
    threads: int | None = None,
) -> Solution:
    """Find the optimal values, a policy, and bounds that contain the values of both.

    Parameters
    ----------
    model : MDP or list of MDP
        A list has a model for each period, on the same states, and sets the horizon.
    method : str
        "auto", or a recipe such as "SSA+MQB".
    rtol, atol : float, optional
        Stop when upper - lower <= atol + rtol * max |value|. With neither, the run goes on until
        each state's bounds are within 1e-6 of its own value.
    cpu_limit : float, optional
        Stop after so many seconds. The bounds hold all the same.
    relative_to : {"norm", "state"}, optional
        Take `rtol` of the largest value, or of each state's own.
    criterion : {"discounted", "total", "average", "reach"}, optional
        By default total reward if the discount is 1, and else discounted. The last three ignore the
        discount. "reach" is the probability of getting to the `target`.
    target : state, list of states, name of a set of states, or array of bool, optional
        Count the reward until the process gets there. A policy that may never do so is worth inf.
    horizon : int, optional
        Count so many periods, and then the `final_values`.
    final_values : array or dict, optional
        What each state is worth when the horizon ends; by default 0.
    logit : float, optional
        Choose actions by logit, with shocks of this scale s: a value is s log Σ exp(Q / s).
    start : array or dict, optional
        A first guess at the values.
    threads : int, optional
        For large models; by default one for each core. The result does not depend on them.

    Returns
    -------
    Solution
        Its `status` says whether the tolerance was met.

    Examples
    --------
    >>> model = mdpbench.MDP.from_pairs([0, 0], [1, 2], [[1], [1]], 0.9, ["rest", "work"])
    >>> mdpbench.solve(model).value.round(6).tolist()
    [20.0]
    >>> mdpbench.solve(model, criterion="average").value.round(6).tolist()
    [2.0]
    """
    question = question_of(rtol, atol, relative_to, cpu_limit, criterion, horizon, target, logit)
    (inner, question), cores = _asked_of(model, question, "solve"), checked_threads(threads)
    first = _first_values(inner, question, final_values, start)
    try:
        result = solve_model(inner, recipe_of(method), question, start=first, threads=cores)
    except Interrupted as interrupt:
        interrupt.solution = solution_of(interrupt.result)
        raise
    return solution_of(result)


def evaluate(
    model: MDP | Sequence[MDP],
    policy: Any = None,
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    cpu_limit: float | None = None,
    *,
    probabilities: ArrayLike | None = None,
    relative_to: Literal["norm", "state"] | None = None,
    criterion: Literal["discounted", "total", "average", "reach"] | None = None,
    target: Any = None,
    horizon: int | None = None,
    final_values: ByState | None = None,
    threads: int | None = None,
) -> Solution:
    """Find the value of following a policy, with bounds that contain it.

    Parameters
    ----------
    model : MDP or list of MDP
        A list has a model for each period, on the same states, and sets the horizon.
    policy : list, dict, function, Solution or path
        An action for each state, a dict from states to actions, a function of the state, or a
        file. Under a horizon it may be a list of those, one for each period. In place of an action
        may stand a dict from actions to their probabilities.
    probabilities : array, optional
        A mixed policy, in place of `policy`: one for each pair, or [state, action].
    method, rtol, atol, cpu_limit, relative_to, criterion, target, horizon, final_values, threads
        As in `solve`.

    Returns
    -------
    Solution
        A total reward that grows for ever is ±inf.

    Examples
    --------
    >>> model = mdpbench.MDP.from_pairs([0, 0], [1, 2], [[1], [1]], 0.9, ["rest", "work"])
    >>> mdpbench.evaluate(model, lambda state: "rest").value.round(6).tolist()
    [10.0]
    """
    from mdpbench.formats.policy_file import read_policy

    question = question_of(rtol, atol, relative_to, cpu_limit, criterion, horizon, target)
    (inner, question), cores = _asked_of(model, question, "evaluate"), checked_threads(threads)
    if (policy is None) == (probabilities is None):
        raise InputError("evaluate takes a policy, or else probabilities")
    policy = Probabilities(probabilities) if policy is None else policy
    final, recipe = _first_values(inner, question, final_values, None), recipe_of(method)
    if isinstance(policy, str | PathLike):
        if question.periods:
            raise InputError(
                "with a model for each period, give the policy in Python, not as a file"
            )
        plan = read_policy(Path(policy), inner, question.horizon)
    elif isinstance(policy, Solution):
        plan = plan_of(inner, _policy_of(policy, question.horizon), question)
    else:
        plan = plan_of(inner, policy, question)
    return solution_of(value_of(inner, plan, recipe, question, final, cores))


def _asked_of(given: Any, question: Question, caller: str) -> tuple[Model, Question]:
    """The model, or that of the first period, and the whole question."""
    if not isinstance(given, list | tuple) or not any(isinstance(each, MDP) for each in given):
        model = model_of(given, caller)
        _warn_of_unused_discount([model], question)
        question = question.about(model)
        return model.under(question.criterion, question.horizon), question
    models = [
        model_of(each, f"period {t}: {caller}").under(None, len(given))
        for t, each in enumerate(given)
    ]
    _warn_of_unused_discount(models, question)
    if question.target is not None:  # which is solved on rows, where a policy is made of pairs
        models = [model.stored for model in models]
    if question.horizon not in (None, len(models)):
        raise InputError(
            f"the horizon is {question.horizon:,}, but there are models for {len(models):,} periods"
        )
    first = models[0]
    for period, model in enumerate(models):
        if model.minimize != first.minimize:
            aims = ("maximises", "minimises") if model.minimize else ("minimises", "maximises")
            raise InputError(
                f"period 0 {aims[0]}, but period {period} {aims[1]}; all must do the same"
            )
        if cause := _other_states(first.states, model.states):
            raise InputError(f"all periods need the same states, but in period {period} {cause}")
    question = replace(question, horizon=len(models), periods=tuple(enumerate(models)))
    return first, question.about(first)


def _warn_of_unused_discount(models: Sequence[Model], question: Question) -> None:
    """Every model has a discount, so whoever names the criterion needs no telling."""
    if question.target is None or question.criterion is not None:
        return
    if model := next((each for each in models if np.min(each.discount) < 1.0), None):
        _log.warning(
            'a target ignores the %s; pass criterion="total" if that is meant', model.discounting
        )


def _other_states(first: Sequence[Any], others: Sequence[Any]) -> str:
    if len(others) != len(first):
        return f"there are {len(others):,}, and in period 0 {len(first):,}"
    if not are_alike(first, others):
        for number, (one, other) in enumerate(zip(first, others, strict=True)):
            if one != other or are_reordered(one, other):
                return f"state {number} is {other!r:.60}, and in period 0 {one!r:.60}"
    return ""


def _policy_of(solution: Solution, horizon: int | None) -> Any:
    """Its result, unless the user has changed the policy since."""
    states, periods = solution.states, solution.policies
    if solution._result:
        own = result_of(solution)
        is_intact = np.array_equal(solution.policy, own.model.actions_of(own.choices))
        if (is_intact and periods is own.policies) or own.probabilities is not None:
            return own
    if horizon is None or periods is None:
        return dict(zip(states, solution.policy.tolist(), strict=True))
    return [dict(zip(states, each.tolist(), strict=True)) for each in periods]


def checked_threads(threads: Any) -> int:
    if threads is not None and not is_count(threads):
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    return usable_cores() if threads is None else int(threads)


def _first_values(
    model: Model, question: Question, final_values: ByState | None, start: ByState | None
) -> Floats | None:
    if question.horizon is None and final_values is not None:
        raise InputError("final_values are for the end of a horizon; give one, such as horizon=10")
    if question.target is not None and final_values is not None:
        raise InputError("a question with a target takes no final_values")
    if question.horizon is not None and start is not None:
        raise InputError(
            "backward induction takes no guess; for its last values, pass final_values"
        )
    name, given = ("start", start) if question.horizon is None else ("final_values", final_values)
    return None if given is None else _by_state(name, given, model)


def question_of(
    rtol: object,
    atol: object,
    relative_to: object,
    cpu_limit: object,
    criterion: Any = None,
    horizon: Any = None,
    target: Any = None,
    logit: object = None,
) -> Question:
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
    return Question(
        Question.rtol if rtol is None else _amount("rtol", rtol),
        0.0 if atol is None else _amount("atol", atol),
        "norm" if relative_to == "norm" else "state",
        None if cpu_limit in (None, math.inf) else _amount("cpu_limit", cpu_limit),
        componentwise=relative_to == "state",
        criterion=cast(Any, criterion),
        horizon=None if horizon is None else int(horizon),
        target=target,
        logit=None if logit is None else checked_logit(logit),
    )


def is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def checked_logit(logit: object) -> float:
    if isinstance(logit, Real) and not isinstance(logit, bool) and 0.0 < float(logit) <= MAX_REWARD:
        return float(logit)
    raise InputError(f"logit is the scale of the shocks, a number above 0, not {logit!r:.60}")


def _amount(name: str, value: object) -> float:
    if isinstance(value, float | Real) and not isinstance(value, bool):
        amount = float(value)
        if 0.0 <= amount < math.inf:
            return amount
    raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")


def _names_states(name: str, given: Any, model: Model) -> bool:
    """A dict does. So does a pandas Series, unless its index has some other meaning."""
    if isinstance(given, Mapping):
        return True
    if not hasattr(given, "items"):
        return False
    states = model.states if np.shape(given) == (model.n_states,) else model.given_states
    if np.shape(given) != (len(states),):
        return False
    if name == "start":  # a guess may come from a model with other labels
        return set(given.index) == set(states)
    return not is_only_numbered(states, list(given.index))


def _by_state(name: str, given: Any, model: Model) -> Floats:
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
        if values.shape != (n_given := len(model.given_states),):
            raise InputError(f"{name} has shape {values.shape}, but there are {n_given} states")
        values = np.append(values, 0.0)
    if name == "start":  # an earlier solution may have infinite values, which need no guess
        values = np.where(np.isinf(values), 0.0, values)
    if not np.isfinite(values).all():
        raise InputError(f"{name}[{np.isfinite(values).argmin()}] is not a finite number")
    if name == "final_values" and np.abs(values).max() > MAX_REWARD:
        raise InputError(f"{name}[{np.abs(values).argmax()}] is beyond ±{MAX_REWARD:g}")
    return values
