"""From a model, a method and a question to a `Result`: reduce, solve, lift."""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from mdpbench.criteria.average import average_criterion
from mdpbench.criteria.base import Criterion, Question
from mdpbench.criteria.discounted import DiscountedCriterion
from mdpbench.criteria.result import Result, Status
from mdpbench.criteria.total import NoFiniteTotal, TotalCriterion
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.model import Model
from mdpbench.model.reductions import with_equal_durations, with_one_discount
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.sparse import SparseOperator
from mdpbench.solvers.equations.average import reward_ranges
from mdpbench.solvers.equations.base import Answer, Bounds
from mdpbench.solvers.equations.componentwise import total_by_sign
from mdpbench.solvers.equations.horizon import BackwardInduction
from mdpbench.solvers.loop import Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.state import SolverState, Switch, UserView
from mdpbench.solvers.stopping import Budget, OutOfBudget, Progress
from mdpbench.util.errors import InputError

SET_UP_SECONDS = 0.5  # beyond the limit: until the model has been looked at, bounds say little
_SHOWN = 8  # states, and pairs of a cycle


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
) -> Result:
    """Run `recipe` from `start`, or from zero. Under a horizon, `start` is the final values.

    `watch` is called about ten times a CPU second, and `trace` grows with every pair of bounds.
    """
    recipe.check(question.kind(model.discount))
    rows = model.sparse.unshared() if Switch.UNSHARED in recipe.switches else model.sparse
    budget = Budget(question, threads)
    state = state_for(model, question, budget, rows)
    final = None if question.horizon is None or start is None else start.copy()
    with closing(budget.team):
        try:
            with budget.extended(SET_UP_SECONDS):
                criterion = reduce_problem(model, state, question, start)
        except OutOfBudget:
            return unsolved(model, question, recipe.label, state)
        stop, is_interrupted = _run(criterion, recipe, watch, trace)
        with budget.extended():
            answer = criterion.lift()
    result = _result(model, question, recipe.label, criterion.equation.state, answer, stop, final)
    if is_interrupted:
        raise Interrupted(result)
    return result


def state_for(
    model: Model, question: Question, budget: Budget, rows: SparseModel | None = None
) -> SolverState:
    """On a model with one discount and steps of one length. States and pairs keep their numbers."""
    rows, (discount, discounts, durations) = rows or model.sparse, model.timing
    if question.criterion == "average" and durations is not None:
        if durations.min() <= 0.0:
            pair = _named_pairs(model, np.argsort(durations)[:1].astype(np.uint32))
            raise InputError(
                f"{pair} takes no time, so there is no average per unit of time; give it a "
                "duration above 0"
            )
        rows = with_equal_durations(rows, durations)
    if question.criterion in ("total", "average"):
        discount = 1.0
    elif discounts is not None and discounts.min() < discount:
        rows = with_one_discount(rows, discounts, discount)
    return SolverState(SparseOperator(rows, discount, budget.team), budget)


def reduce_problem(
    model: Model, state: SolverState, question: Question, start: Floats | None = None
) -> Criterion:
    if start is not None:
        start = np.append(model.signed(start), np.zeros(state.n_states - len(start)))
    if question.horizon is not None:
        state.values[:] = 0.0 if start is None else start
        return Criterion(BackwardInduction(state, question, question.horizon))
    if question.criterion == "average":
        criterion = average_criterion(state, question)
    elif state.discount < 1.0:
        criterion = DiscountedCriterion(state, question, model.n_states)
    else:
        try:
            criterion = TotalCriterion(state, question)
        except NoFiniteTotal as found:
            raise _refusal(model, question, found) from None
    if start is not None:
        criterion.start_from(start)
    is_retimed = question.criterion == "average" and model.durations is not None
    places = None if is_retimed else criterion.places(model.n_states)
    criterion.equation.state.user_view = UserView(model, question.criterion, places)
    return criterion


def _run(
    criterion: Criterion,
    recipe: Recipe,
    watch: Callable[[Progress], None] | None,
    trace: list[Progress] | None,
) -> tuple[Stop, bool]:
    """Returns why it stopped, and whether that was Ctrl-C, which ends a run as a limit does."""
    budget, is_interrupted = criterion.equation.state.budget, False

    def record(bounds: Bounds) -> None:
        if trace is not None and bounds.width < math.inf:
            trace.append(Progress(budget.iterations, budget.work, bounds.width))

    if trace is not None:
        criterion.equation.listener = record
    if watch is not None:
        budget.report = lambda: watch(
            Progress(budget.iterations, budget.work, criterion.equation.best.width)
        )
    try:
        stop = criterion.solve(recipe)
    except (OutOfBudget, KeyboardInterrupt) as error:  # a limit may also fall between two loops
        stop, is_interrupted = Stop.LIMIT, isinstance(error, KeyboardInterrupt)
        budget.team.close()
    finally:
        budget.report = None  # it refers back to the run, whose memory would outlive it
    if stop is Stop.LIMIT:
        with budget.extended():
            if bounds := criterion.equation.closing_bounds():
                criterion.equation.accept(bounds)
                record(bounds)
    return stop, is_interrupted


def unsolved(model: Model, question: Question, method: str, state: SolverState) -> Result:
    """Time ran out before any sweep: what the rewards alone say of a total or an average."""
    rows = state.rows
    if question.criterion == "average":
        least, most = reward_ranges(rows, np.zeros(rows.n_states, np.uint32))[:, 0]
    else:
        least, most = total_by_sign(rows.arrays.rewards)
    lower, upper = np.full(rows.n_states, least), np.full(rows.n_states, most)
    answer = Answer(lower, upper, rows.arrays.starts[:-1].copy(), np.clip(0.0, lower, upper))
    return _result(model, question, method, state, answer, Stop.LIMIT, None)


def _result(
    model: Model,
    question: Question,
    method: str,
    state: SolverState,
    answer: Answer,
    stop: Stop,
    final: Floats | None,
) -> Result:
    n, budget = model.n_states, state.budget
    lower, upper, choices = answer.lower[:n], answer.upper[:n], answer.policy[:n]
    value = 0.5 * (lower + upper) if answer.value is None else answer.value[:n]
    lower, upper = model.signed_bounds(lower, upper)
    status: Status = "converged" if stop is Stop.CONVERGED else "EMP"
    if stop in (Stop.ROUNDING, Stop.NO_PROGRESS):
        status = "stalled"
        state.warn(f"rounding allows no narrower bounds: {_rounding(model, state)}")
    seconds = budget.seconds()
    return Result(
        model=model,
        question=question,
        status="EMP" if question.cpu_limit is not None and seconds > question.cpu_limit else status,
        method=method,
        value=model.signed(value),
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
        final=final,
    )


def _rounding(model: Model, state: SolverState) -> str:
    row = f"the longest row, here of length {model.sparse.longest_row:,}"
    if state.discount < 1.0:
        return f"it grows with the number of steps that count, such as 1/(1 - β), and with {row}"
    return (
        f"it grows with the number of steps that count, with {row}, and with what is earned or "
        f"paid on the way, here up to {np.abs(model.rewards).max():.3g} a step"
    )


def _refusal(model: Model, question: Question, found: NoFiniteTotal) -> InputError:
    kind, better, worse = (
        ("cost", "saves", "costs") if model.minimize else ("reward", "earns", "loses")
    )
    verdict, cause = {
        "gains": ("infinite", f"a policy can reach a cycle that {better} for ever"),
        "loses": ("infinite", f"no policy is sure to keep out of a cycle that {worse} for ever"),
        "swings": (
            "undefined",
            "a policy can reach a cycle whose gains and losses cancel for ever",
        ),
        "overflows": ("too large for floats", "it is hardly ever left by"),
    }[found.fault]
    advice = other_criteria(question)
    if model.durations is not None and not model.durations[found.cycle].any():
        advice = (
            "The cycle takes no time, so no discount helps. Give its actions durations above 0, or "
            "count decisions with --horizon 100 (in Python, horizon=100)"
        )
    return InputError(
        f"the total {kind} is {verdict} in {model.named_states(found.touched[: model.n_states])}: "
        f"{cause}: {_named_pairs(model, found.cycle)}. {advice}"
    )


def other_criteria(question: Question) -> str:
    instead = ", in place of the criterion total" if question.criterion == "total" else ""
    return (
        f"Choose another criterion{instead}: --criterion average, --horizon 100 or --discount 0.95 "
        "(in a config, criterion: average, horizon: 100 or discount: 0.95; in Python, "
        'criterion="average", horizon=100 or with_discount(0.95))'
    )


def _named_pairs(model: Model, pairs: Indices) -> str:
    shown = pairs[:_SHOWN]
    states = (model.starts.searchsorted(shown, "right") - 1).tolist()
    named = [
        f"action {action!r:.60} in state {model.states[state]!r:.60}"
        for state, action in zip(states, model.actions_of(shown).tolist(), strict=True)
    ]
    if len(pairs) > _SHOWN:
        named.append(f"and {len(pairs) - _SHOWN:,} more")
    return ", ".join(named)
