"""What each action is worth, and what the bounds of a result leave open."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdpbench.analysis.policy_value import chain_of, value_of
from mdpbench.criteria.average import average_criterion, chain_bias
from mdpbench.criteria.base import a_period_later
from mdpbench.criteria.reducing import state_for
from mdpbench.criteria.result import Result
from mdpbench.criteria.solving import solve_model
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.model import PeriodModel
from mdpbench.model.reductions import following
from mdpbench.operators.base import OnePolicy
from mdpbench.operators.sparse import sweep_error
from mdpbench.solvers.loop import Stop
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import NEGLIGIBLE, Budget, OutOfBudget, StoppingRule

_BIAS_NOISE = 1e-9  # of the terms of a Q-value: the bias has no bounds
_THREE_DIGITS = 1e-3
_BLOCK = 2**16  # states at a time: fresh memory for millions of them would delay Ctrl-C


class QValues(NamedTuple):
    """By pair, and as costs if the model minimises."""

    value: Floats
    bounds: tuple[Floats, Floats] | None  # the average criterion has none
    may_be_best: Flags


def bias_of(result: Result, cpu_limit: float | None = None) -> Floats | None:
    """What the policy earns beyond its gain. None under other criteria, or if time runs out."""
    if result.question.criterion != "average":
        return None
    (model, policy), budget = chain_of(result), Budget(StoppingRule(cpu_limit=cpu_limit))
    if isinstance(model, PeriodModel):
        return _period_bias(model, result, budget)
    if (durations := model.durations) is not None and not durations.all():
        durations = np.where(durations, durations, durations.max())  # pairs that the policy avoids
        model = replace(model, durations=durations)
    whole = state_for(model, result.question, budget)
    try:
        values = chain_bias(whole.on(following(whole.rows, policy)))
    except OutOfBudget:
        return None
    return model.signed(values * (1.0 if durations is None else durations.min()) + 0.0)


def _period_bias(model: PeriodModel, result: Result, budget: Budget) -> Floats | None:
    """Any h with h = r - g + P h, less its long-run mean. If those fail, the policy's matrix."""
    whole, rule = state_for(model, result.question, budget).operator, StoppingRule(1e-10)
    try:
        state = SolverState(OnePolicy(whole, result.choices), budget)
        if average_criterion(state, rule, is_auto=True).solve(parse("auto")) is Stop.CONVERGED:
            h = state.values
            state = SolverState(OnePolicy(whole, result.choices, h), budget)
            mean = average_criterion(state, replace(rule, atol=1e-10 * np.ptp(h)), is_auto=True)
            if mean.solve(parse("auto")) is Stop.CONVERGED:
                lower, upper, *_ = mean.lift()
                return model.signed(h - 0.5 * (lower + upper))
        budget.read_clock()
        return model.signed(chain_bias(state.on(model.following(result.choices).sparse)) + 0.0)
    except OutOfBudget:
        return None


def q_values_of(result: Result, bias: Floats | None) -> QValues:
    """Each pair's value, if the policy is followed after it. The average needs the `bias`."""
    result = result.stored
    if bias is not None:
        return _relative(result, bias)
    model, (lower, value, upper) = result.model, _a_step_later(result)
    least, most = model.signed_bounds(lower, upper)
    least, most = _q_bound(result, least, -1), _q_bound(result, most, 1)
    estimate = model.signed(_q_bound(result, model.signed(value), 0))
    if result.plan is None and not result.question.logit:
        attained = model.signed_bounds(result.lower, result.upper)[0]
    else:
        attained = np.fmax.reduceat(least, model.starts[:-1])
    worse = most < attained[model.sparse.pair_states()]
    return QValues(estimate, model.signed_bounds(least, most), ~worse)


def _q_bound(result: Result, values: Floats, side: int) -> Floats:
    """Each pair's r + β P `values`, as rewards, moved to one `side` by more than its rounding.

    Under the average criterion it is P `values`: the gain to which the pair leads.
    """
    rows, (largest, discounts, _) = result.model.sparse, result.model.timing
    criterion, push = result.question.criterion, side * sweep_error(rows)
    rewards = np.zeros(rows.n_pairs) if criterion in ("average", "reach") else rows.arrays.rewards
    ahead = (rows.scipy @ (values * (1.0 + push * np.sign(values))))[rows.arrays.rows]
    if (target := result.question.target) is not None:  # there, nothing more happens
        owners = rows.pair_states()
        ahead = np.where(target.states[owners], values[owners], ahead)
        rewards = np.where(target.states[owners], 0.0, rewards)
    if not result.question.ignores_discount:
        discount = largest if discounts is None else discounts
        ahead = np.where(discount == 0.0, 0.0, ahead) * discount
    return np.asarray(rewards + push * np.abs(rewards) + ahead)


def _a_step_later(result: Result) -> tuple[Floats, Floats, Floats]:
    """The lower bounds, values and upper bounds that count once the first step has been taken."""
    model, question, later = result.model, result.question, result
    if question.horizon == 1:
        final = np.zeros(model.n_states) if result.final is None else result.final
        if question.criterion == "reach":
            final = question.target.states.astype(float)
        return final, final, final
    if question.horizon is not None:
        shorter, auto = question.a_period_later(), parse("auto")
        model = result.period_model(1) if question.periods else model
        if result.plan is None:
            later = solve_model(model, auto, shorter, start=result.final)
        else:
            later = value_of(model, a_period_later(result.plan), auto, shorter, result.final)
    return later.lower, later.value, later.upper


def _relative(result: Result, bias: Floats) -> QValues:
    """r - g τ + P h: all that a pair earns beyond its state's gain; ±inf if it changes the gain."""
    model, rows = result.model, result.model.sparse
    states, times = rows.pair_states(), 1.0 if model.durations is None else model.durations
    least, most = model.signed_bounds(result.lower, result.upper)
    ahead = (rows.scipy @ model.signed(bias))[model.rows]
    terms = rows.arrays.rewards, -model.signed(result.value)[states] * times, ahead
    value = np.sum(terms, axis=0)
    noise = _BIAS_NOISE * np.abs(terms).sum(axis=0) + result.widths[states] * times
    value[_q_bound(result, most, 1) < least[states]] = -np.inf
    value[_q_bound(result, least, -1) > most[states]] = np.inf
    is_best = value + noise >= np.maximum.reduceat(value - noise, model.starts[:-1])[states]
    if result.plan is None:  # the bounds on the gain vouch for it
        is_best[result.choices] = True
    return QValues(model.signed(value), None, is_best)


def unsettled_values(result: Result) -> str:
    """Of the states whose value is known neither to three digits nor nearly to the tolerance."""
    rule, n_states, count = result.question, len(result.value), 0
    for first in range(0, n_states, _BLOCK):
        part = slice(first, first + _BLOCK)
        lower, upper = result.lower[part], result.upper[part]
        allowed = max(_THREE_DIGITS, 10.0 * rule.rtol) * np.abs(result.value[part]) + NEGLIGIBLE
        with np.errstate(invalid="ignore"):
            count += int(np.count_nonzero(~(upper - lower <= allowed) & (lower != upper)))
    if not count:
        return ""
    advice = _remedy(result)
    if rule.componentwise and result.status == "converged" and not rule.atol:
        advice = ": gains and losses cancel there, to 0 as nearly as rounding can tell"
        if isinstance(result.model, PeriodModel):  # it has one width, so nothing need cancel
            advice = ": it is 0 there, as nearly as rounding can tell"
    return f"the bounds leave the value of {count:,} of {n_states:,} states unsettled{advice}"


def unsettled_actions(result: Result) -> str:
    """Of the states in which the bounds cannot show all actions but one to be worse."""
    model = result.model
    if result.question.criterion == "average":  # an action taken once never changes the gain
        return ""
    if isinstance(model, PeriodModel) or result.question.logit:  # too many pairs, or no best one
        return ""
    least, most = model.signed_bounds(result.lower, result.upper)
    best = _q_bound(result, most if result.ahead is None else result.ahead, 1)
    may_be_best = ~(best < least[model.sparse.pair_states()])
    rivals = np.add.reduceat(may_be_best, model.starts[:-1], dtype=np.int64)
    if result.question.target is not None:
        rivals[result.question.target.states] = 0
    if not (count := np.count_nonzero((rivals > 1) & np.isfinite(result.value))):
        return ""
    advice = _remedy(result)
    if not advice and result.status == "converged":
        advice = ": they tie, or differ by so little that only a smaller tolerance could tell"
    cause = f"in {count:,} of {model.n_states:,} states, more than one action may be the best"
    return cause + advice


def _remedy(result: Result) -> str:
    if result.status == "EMP":
        return "; allow more time"
    if not result.question.componentwise or result.question.atol:
        return "; leave out rtol, atol and relative-to, and each state gets bounds of its own"
    return ""
