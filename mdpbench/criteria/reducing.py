"""From a model and a question to the operator that is swept and the criterion that is solved."""

import math

import numpy as np

from mdpbench.criteria.average import average_criterion
from mdpbench.criteria.base import Criterion, Question
from mdpbench.criteria.components import by_components
from mdpbench.criteria.discounted import DiscountedCriterion
from mdpbench.criteria.total import Ending, total_criterion
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.reductions import stopping_at, with_equal_durations, with_one_discount
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.base import BellmanOperator, ByPeriod, OnePolicy
from mdpbench.operators.logit import FactoredLogit, SparseLogit
from mdpbench.operators.sparse import SparseOperator
from mdpbench.solvers.equations.horizon import BackwardInduction
from mdpbench.solvers.state import SolverState, UserView
from mdpbench.solvers.stopping import Budget
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team


def state_for(
    model: Model, question: Question, budget: Budget, rows: SparseModel | None = None
) -> SolverState:
    if question.periods is None:
        return SolverState(operator_for(model, question, budget.team, rows), budget)
    ends = [*(begin for begin, _ in question.periods[1:]), question.horizon or 0]
    spans = [
        (operator_for(own, question, budget.team), end - begin)
        for (begin, own), end in zip(question.periods, ends, strict=True)
    ]
    return SolverState(ByPeriod(spans), budget)


def operator_for(
    model: Model, question: Question, team: Team, rows: SparseModel | None = None
) -> BellmanOperator:
    """With one discount and steps of one length. States and pairs keep their numbers."""
    if isinstance(model, PeriodModel) and question.target is None:
        from mdpbench.operators.factored import FactoredOperator

        discount = 1.0 if question.ignores_discount else model.timing.largest
        whole = FactoredOperator(model.factored, discount, team)
        if model.policy is not None:
            return OnePolicy(whole, model.policy)
        return FactoredLogit(whole, question.logit) if question.logit else whole
    rows, (discount, discounts, durations) = rows or model.sparse, model.timing
    if question.criterion == "average" and durations is not None:
        if durations.min() <= 0.0:
            pair = model.named_pairs(np.argsort(durations)[:1].astype(np.uint32))
            raise InputError(
                f"{pair} takes no time, so there is no average per unit of time; give it a "
                "duration above 0"
            )
        rows = with_equal_durations(rows, durations)
    if question.ignores_discount:
        discount = 1.0
    elif discounts is not None and discounts.min() < discount:
        rows = with_one_discount(rows, discounts, discount)
    if question.criterion == "reach" and rows.arrays.rewards.any():
        rows = rows.with_rewards(np.zeros(rows.n_pairs))
    if question.target is not None:
        _check_signs(model, rows, question.target.states)
        if question.horizon is not None:
            rows = stopping_at(rows, question.target.states)
    plain = SparseOperator(rows, discount, team)
    return SparseLogit(plain, question.logit) if question.logit else plain


def reduce_problem(
    model: Model,
    state: SolverState,
    question: Question,
    start: Floats | None = None,
    is_auto: bool = False,
) -> Criterion:
    if question.criterion == "reach" and question.horizon is not None and start is None:
        start = question.target.states.astype(float)
    if start is not None:
        start = np.append(model.signed(start), np.zeros(state.n_states - len(start)))
    if question.horizon is not None:
        state.values[:] = 0.0 if start is None else start
        return Criterion(BackwardInduction(state, question, question.horizon))
    if question.criterion == "average":
        criterion = average_criterion(state, question, is_auto)
    elif state.discount < 1.0:
        criterion = DiscountedCriterion(state, question, model.n_states)
    else:
        reduce = by_components if is_auto else total_criterion
        criterion = reduce(state, question, ending_of(model, question))
    if start is not None:
        criterion.start_from(start)
    is_retimed = question.criterion == "average" and model.durations is not None
    places = None if is_retimed else criterion.places(model.n_states)
    criterion.state.user_view = UserView(model, question.criterion, places)
    return criterion


def ending_of(model: Model, question: Question) -> Ending:
    if question.target is None:
        return Ending()
    best = -1.0 if model.minimize else 1.0
    if question.criterion == "reach":
        return Ending(question.target.states, best, is_chance=True)
    return Ending(question.target.states, idle=best * math.inf)


def _check_signs(model: Model, rows: SparseModel, target: Flags) -> None:
    rewards = rows.arrays.rewards
    if rewards.max() <= 0.0 if model.minimize else rewards.min() >= 0.0:
        return
    wrong = np.flatnonzero((model.signed(rewards) < 0.0) & ~target[rows.pair_states()])
    if len(wrong):
        kind, other = ("cost", "maximise") if model.minimize else ("reward", "minimise")
        raise InputError(
            f"until a target, no {kind} may be negative, but {model.named_pairs(wrong[:1])} has "
            f"{model.rewards[wrong[0]]:g}. If all are, change their sign and {other} them"
        )
