"""From a model, a method and a question to a `Result`: reduce, solve, lift."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from mdpbench.criteria.base import Criterion, Question
from mdpbench.criteria.messages import cause_of_stall, infinite_totals, undefined_total
from mdpbench.criteria.reducing import ending_of, reduce_problem, state_for
from mdpbench.criteria.result import Result, Status
from mdpbench.criteria.total import UndefinedTotal, widest_bounds
from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model, PeriodModel
from mdpbench.operators.base import BellmanOperator, ByPeriod
from mdpbench.solvers import thresholds
from mdpbench.solvers.equations.average import reward_ranges
from mdpbench.solvers.equations.base import Answer, Bounds
from mdpbench.solvers.loop import Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.state import SolverState, Switch
from mdpbench.solvers.stopping import Budget, OutOfBudget, Progress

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
    budget.has_fixed_counts = recipe.has_fixed_counts
    final = None if question.horizon is None or start is None else start.copy()
    run = partial(_solve, recipe=recipe, question=question, budget=budget, watch=watch, trace=trace)
    with closing(budget.team):
        if not isinstance(model, PeriodModel) or question.logit or question.periods:
            result, is_interrupted = run(model, start=start, of_policy=of_policy)
        else:
            result, is_interrupted = _solve_period(
                model, recipe, question, budget, start, partial(run, of_policy=of_policy)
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
    budget: Budget,
    start: Floats | None,
    run: Callable[..., tuple[Result, bool]],
) -> tuple[Result, bool]:
    """On its operator, unless the method or the question needs rows, or it is slow without them."""
    kind = question.kind(model.discount)
    if not (recipe.needs_rows or kind == "total" or question.target):
        patience = _work_before_storing(model) if recipe.is_auto and kind != "horizon" else math.inf
        with budget.at_most(patience):
            result, is_interrupted = run(model, start=start)
        can_go_on = not is_interrupted and min(budget.work_left(), budget.seconds_left()) > 0
        is_stalled = result.status == "stalled" and question.rtol and model.factored.expansion_fits
        if not (is_stalled or (result.status == "EMP" and can_go_on and budget.work > patience)):
            return result, is_interrupted
        if is_stalled and kind == "discounted":
            start = result.value
    result, is_interrupted = run(model.stored, start=start)
    history = result.history and result.history.renumbered(model.policy_of)
    notes = ("it stored the model's matrix", *result.notes)
    result = replace(
        result, model=model, choices=model.policy_of(result.choices), history=history, notes=notes
    )
    return result, is_interrupted


def _work_before_storing(model: PeriodModel) -> float:
    """Where the plan gains little on the matrix, a long run is better off with the rows."""
    plan_work = model.factored.sweep_work
    if not thresholds.SMALL_STEP < plan_work <= thresholds.MOST_EXPANDED:
        return math.inf
    stored_work = model.stored_work
    if stored_work > min(thresholds.LITTLE_GAIN * plan_work, thresholds.MOST_EXPANDED):
        return math.inf
    return max(thresholds.STORING_COST * stored_work, thresholds.LONG_RUN)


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
        least, most = widest_bounds(rows, ending_of(model, question))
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
        is_met = not state.has_rows and _is_met_but_for_zeros(question, state.operator, answer)
        status = "converged" if is_met else "stalled"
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


def _is_met_but_for_zeros(question: Question, operator: BellmanOperator, answer: Answer) -> bool:
    """With one width for all states, a value near 0 can get no better.

    It is excused if it is 0 to within rounding, or small only because gains and losses cancel.
    """
    lower, upper, policy, *_ = answer
    widths, sizes = upper - lower, np.abs(0.5 * (lower + upper))
    if not question.componentwise or widths.max() > 1e-3 * question.rtol * sizes.max():
        return False
    is_zero = sizes <= widths
    if question.criterion != "average":
        first = operator.first if isinstance(operator, ByPeriod) else operator
        n, ahead = first.n_states, sizes if answer.ahead is None else np.abs(answer.ahead)
        fixed, (earned, later) = first.fix(policy[:n]), np.empty((2, n))
        fixed.apply(np.zeros(n), earned)
        fixed.matvec(ahead[:n], later)
        sizes[:n] = np.maximum(sizes[:n], np.abs(earned) + first.discount * later)
    return bool((is_zero | (widths <= question.widths(sizes))).all())
