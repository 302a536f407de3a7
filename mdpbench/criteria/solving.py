"""From a model, a method and a question to a `Result`: reduce, solve, lift."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from mdpbench.criteria.average import average_criterion
from mdpbench.criteria.base import Criterion, Question
from mdpbench.criteria.components import ByComponents
from mdpbench.criteria.discounted import DiscountedCriterion
from mdpbench.criteria.messages import cause_of_stall, infinite_totals, undefined_total
from mdpbench.criteria.result import Result, Status
from mdpbench.criteria.total import (
    Ending,
    UndefinedTotal,
    total_criterion,
    widest_bounds,
)
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.reductions import stopping_at, with_equal_durations, with_one_discount
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.base import BellmanOperator, ByPeriod, OnePolicy
from mdpbench.operators.logit import FactoredLogit, SparseLogit
from mdpbench.operators.sparse import SparseOperator
from mdpbench.solvers.equations.average import reward_ranges
from mdpbench.solvers.equations.base import Answer, Bounds
from mdpbench.solvers.equations.horizon import BackwardInduction
from mdpbench.solvers.loop import Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.state import SolverState, Switch, UserView
from mdpbench.solvers.stopping import Budget, OutOfBudget, Progress
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team

SET_UP_SECONDS = 0.5  # beyond the limit: until the model has been looked at, bounds say little
_QUICK = 300_000_000  # work: a sweep with more is not begun once the time is up


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the bounds that had been reached."""

    solution: object  # the public face of the `result`, if it passes through `mdpbench.solve`

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def solve_model(
    model: Model,
    recipe: Recipe,
    question: Question,
    *,
    start: Floats | None = None,
    threads: int = 1,
    watch: Callable[[Progress], None] | None = None,
    trace: list[Progress] | None = None,
    of_policy: bool = False,
) -> Result:
    """Run `recipe` from `start`, or from zero. Under a horizon, `start` is the final values.

    `watch` is called about ten times a CPU second, and `trace` grows with every pair of bounds.
    A model `of_policy` has the actions of one policy alone, whose values may all be infinite.
    """
    question = question.about(model)
    model = model.under(question.criterion, question.horizon)
    question.check(model, recipe)
    budget = Budget(question, threads)
    final = None if question.horizon is None or start is None else start.copy()
    run = partial(_solve, recipe=recipe, question=question, budget=budget, watch=watch, trace=trace)
    with closing(budget.team):
        if not isinstance(model, PeriodModel) or question.logit or question.periods:
            result, is_interrupted = run(model, start=start, of_policy=of_policy)
        else:
            result, is_interrupted = _solve_period(
                model, recipe, question, start, partial(run, of_policy=of_policy)
            )
    result = replace(result, final=final) if final is not None else result
    if trace == [] and result.error_bound < math.inf:
        trace.append(Progress(result.iterations, result.work, result.error_bound))
    if is_interrupted:
        raise Interrupted(result)
    return result


def _solve_period(
    model: PeriodModel,
    recipe: Recipe,
    question: Question,
    start: Floats | None,
    run: Callable[..., tuple[Result, bool]],
) -> tuple[Result, bool]:
    """On its operator, unless the method or the question needs rows, or it stalls without them."""
    if not (recipe.needs_rows or question.kind(model.discount) == "total" or question.target):
        result, is_interrupted = run(model, start=start)
        if result.status != "stalled" or not (question.rtol and model.factored.expansion_fits):
            return result, is_interrupted
        if question.kind(model.discount) == "discounted":
            start = result.value
    result, is_interrupted = run(model.stored, start=start)
    history = result.history and result.history.renumbered(model.policy_of)
    notes = ("it stored the model's matrix", *result.notes)
    result = replace(
        result, model=model, choices=model.policy_of(result.choices), history=history, notes=notes
    )
    return result, is_interrupted


def _solve(
    model: Model,
    recipe: Recipe,
    question: Question,
    budget: Budget,
    start: Floats | None,
    watch: Callable[[Progress], None] | None,
    trace: list[Progress] | None,
    of_policy: bool,
) -> tuple[Result, bool]:
    """Also says whether Ctrl-C ended the run."""
    with budget.paused():
        rows = model.sparse.unshared() if Switch.UNSHARED in recipe.switches else None
    try:
        with budget.extended():
            state = state_for(model, question, budget, rows)
        with budget.extended(SET_UP_SECONDS):
            criterion = reduce_problem(model, state, question, start, recipe.is_auto)
        stop, is_interrupted = _run(criterion, recipe, watch, trace)
    except OutOfBudget:
        return _unsolved(model, question, recipe.label, state), False
    except UndefinedTotal as found:
        raise undefined_total(model, question, found, of_policy) from None
    if not state.has_rows and criterion.width == math.inf:
        return _unsolved(model, question, recipe.label, state), is_interrupted
    with budget.extended():
        answer = criterion.lift()
    if state.discount == 1.0 and question.criterion != "average" and question.horizon is None:
        for warning in infinite_totals(model, question, state, answer, of_policy):
            criterion.state.warn(warning)
    return _result(model, question, recipe.label, criterion.state, answer, stop), is_interrupted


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
        reduce = ByComponents if is_auto else total_criterion
        criterion = reduce(state, question, _ending(model, question))
    if start is not None:
        criterion.start_from(start)
    is_retimed = question.criterion == "average" and model.durations is not None
    places = None if is_retimed else criterion.places(model.n_states)
    criterion.state.user_view = UserView(model, question.criterion, places)
    return criterion


def _ending(model: Model, question: Question) -> Ending:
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


def _run(
    criterion: Criterion,
    recipe: Recipe,
    watch: Callable[[Progress], None] | None,
    trace: list[Progress] | None,
) -> tuple[Stop, bool]:
    """Returns why it stopped, and whether that was Ctrl-C, which ends a run as a limit does."""
    budget, is_interrupted = criterion.state.budget, False

    def record(bounds: Bounds) -> None:
        if trace is not None and bounds.width < math.inf:
            trace.append(Progress(budget.iterations, budget.work, bounds.width))

    criterion.listen(record if trace is not None else None)
    if watch is not None:
        budget.report = lambda: watch(Progress(budget.iterations, budget.work, criterion.width))
    try:
        if recipe.is_auto:
            criterion.follow_hint()
        stop = criterion.solve(recipe)
    except (OutOfBudget, KeyboardInterrupt) as error:  # a limit may also fall between two loops
        stop, is_interrupted = Stop.LIMIT, isinstance(error, KeyboardInterrupt)
        budget.team.close()
    finally:
        budget.report = None  # it refers back to the run, whose memory would outlive it
    if stop is Stop.LIMIT and (criterion.state.has_rows or criterion.state.operator.work < _QUICK):
        with budget.extended():
            if bounds := criterion.close():
                record(bounds)
    return stop, is_interrupted


def _unsolved(model: Model, question: Question, method: str, state: SolverState) -> Result:
    """Time ran out before any sweep: what the rewards alone say of a total or an average."""
    if not state.has_rows:
        if not isinstance(model, PeriodModel):
            policy = model.starts[:-1].copy()
        else:
            policy = model.factored.first_allowed if model.policy is None else model.policy
        zeros = np.zeros(model.n_states)
        answer = Answer(zeros - np.inf, zeros + np.inf, policy, zeros)
        return _result(model, question, method, state, answer, Stop.LIMIT)
    rows = state.rows
    if question.criterion == "average":
        least, most = reward_ranges(rows, np.zeros(rows.n_states, np.uint32))[:, 0]
    else:
        least, most = widest_bounds(rows, _ending(model, question))
    lower, upper = np.full(rows.n_states, least), np.full(rows.n_states, most)
    answer = Answer(lower, upper, rows.arrays.starts[:-1].copy(), np.clip(0.0, lower, upper))
    return _result(model, question, method, state, answer, Stop.LIMIT)


def _result(
    model: Model,
    question: Question,
    method: str,
    state: SolverState,
    answer: Answer,
    stop: Stop,
) -> Result:
    n, budget = model.n_states, state.budget
    lower, upper, choices = answer.lower[:n], answer.upper[:n], answer.policy[:n]
    value = 0.5 * (lower + upper) if answer.value is None else answer.value[:n]
    if answer.value is None and question.componentwise and stop is not Stop.LIMIT:
        value[(lower <= 0.0) & (upper >= 0.0)] = 0.0  # as nearly as the bounds can tell
    value, (lower, upper) = model.signed(value), model.signed_bounds(lower, upper)
    if question.criterion == "reach":
        for chances in lower, value, upper:
            np.clip(chances, 0.0, 1.0, out=chances)
            chances[question.target.states] = 1.0
        value = value if stop is Stop.CONVERGED else 0.5 * (lower + upper)
    status: Status = "converged" if stop is Stop.CONVERGED else "EMP"
    if stop in (Stop.ROUNDING, Stop.NO_PROGRESS):
        status = (
            "converged"
            if not state.has_rows and _is_met_but_for_zeros(question, answer)
            else "stalled"
        )
    if status == "stalled":
        state.warn(cause_of_stall(model, question, state))
    seconds = budget.seconds()  # the clock is read seldom, so a run may converge after its limit
    return Result(
        model=model,
        question=question,
        status="EMP" if question.cpu_limit is not None and seconds > question.cpu_limit else status,
        method=method,
        value=value,
        lower=lower,
        upper=upper,
        choices=choices,
        iterations=budget.iterations,
        bisections=budget.bisections,
        work=budget.work,
        cpu_seconds=seconds,
        notes=tuple(dict.fromkeys(state.notes)),
        warnings=tuple(dict.fromkeys(state.warnings)),
        history=answer.history,
        ahead=None if answer.ahead is None else answer.ahead[:n],
    )


def _is_met_but_for_zeros(question: Question, answer: Answer) -> bool:
    """With one width for all states, a value that is 0 to within rounding can get no better."""
    lower, upper, *_ = answer
    widths, sizes = upper - lower, np.abs(0.5 * (lower + upper))
    if not question.componentwise or widths.max() > 1e-3 * question.rtol * sizes.max():
        return False
    return bool(((widths <= question.widths(sizes)) | (sizes <= widths)).all())
