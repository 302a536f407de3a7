"""The value of a given policy: the optimum of the model that has no other actions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mdpbench.criteria.base import Question, solve_subproblem
from mdpbench.criteria.result import Plan, Result
from mdpbench.criteria.solving import (
    SET_UP_SECONDS,
    other_criteria,
    solve_model,
    state_for,
    unsolved,
)
from mdpbench.kernels.jit import NONE, Flags, Floats
from mdpbench.model.model import Model
from mdpbench.model.reductions import restricted
from mdpbench.solvers.equations.average import AverageReward
from mdpbench.solvers.equations.base import PolicyHistory
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.stopping import Budget, OutOfBudget, Progress, StoppingRule
from mdpbench.util.errors import InputError

_Solve = Callable[..., Result]  # `solve_model`, with its recipe and threads


def value_of(
    model: Model,
    plan: Plan,
    recipe: Recipe,
    question: Question,
    final: Floats | None = None,
    threads: int = 1,
    watch: Callable[[Progress], None] | None = None,
) -> Result:
    kind, first = question.kind(model.discount), plan[0][1]
    solve = partial(solve_model, recipe=recipe, threads=threads, watch=watch)
    # Only the pairs that the policy takes decide whether it is discounted.
    own = replace(question, criterion=None) if question.criterion == "discounted" else question
    if question.horizon is not None:
        result = _by_period(model, plan, own, question.horizon, final, solve)
    else:
        chain = model.following(first)
        if kind != "average" and (question.criterion == "total" or chain.timing.largest == 1.0):
            result = _total(chain, own, solve)
        else:
            result = solve(chain, question=own)
    return replace(
        result, model=model, question=question, choices=first, ahead=None, final=final, plan=plan
    )


def _by_period(
    model: Model, plan: Plan, question: Question, horizon: int, final: Floats | None, solve: _Solve
) -> Result:
    """Backward through the spans of one policy each. A span's bounds start from the next one's."""
    history, lower, upper, end = PolicyHistory(), final, final, horizon
    spent, iterations, work, statuses, runs = 0.0, 0, 0, set(), list[Result]()
    for begin, pairs in reversed(plan):
        chain, runs = model.following(pairs), []
        for start in [lower] if lower is upper else [lower, upper]:
            span = replace(question.after(spent), horizon=end - begin)
            runs.append(part := solve(chain, question=span, start=start))
            spent, work = spent + part.cpu_seconds, work + part.work
            iterations += part.iterations
            statuses.add(part.status)
        history.add(pairs, end - begin)
        lower, upper, end = runs[0].lower, runs[-1].upper, begin
    return replace(
        runs[0],
        status="EMP" if "EMP" in statuses else "stalled" if "stalled" in statuses else "converged",
        value=0.5 * (runs[0].lower + runs[-1].upper),
        upper=runs[-1].upper,
        iterations=iterations,
        work=work,
        cpu_seconds=spent,
        history=history,
    )


def _total(chain: Model, question: Question, solve: _Solve) -> Result:
    budget = Budget(question)
    try:
        with budget.extended(SET_UP_SECONDS):
            totals, causes = _infinite_totals(chain, question, budget)
    except OutOfBudget:
        return unsolved(chain, question, "auto", state_for(chain, question, budget))
    is_infinite, rows, spent = np.isinf(totals), chain.sparse, budget.seconds()
    if is_infinite.any():  # no other state can reach these, so their rewards change no other value
        rewards = np.where(is_infinite, 0.0, rows.arrays.rewards)
        chain = replace(chain, sparse=rows.with_rewards(rewards))
    result = solve(chain, question=question.after(spent))
    for values in result.lower, result.value, result.upper:
        values[is_infinite] = totals[is_infinite]
    return replace(
        result,
        cpu_seconds=spent + result.cpu_seconds,
        notes=(*causes, *result.notes),
        warnings=(*causes, *result.warnings),
    )


def _infinite_totals(chain: Model, question: Question, budget: Budget) -> tuple[Floats, list[str]]:
    """For a model with one pair in each state: ±inf where its total is, else 0; and the causes."""
    state, n_states = state_for(chain, question, budget), chain.n_states
    classes, rewards = state.graph.end_components().labels, state.rows.arrays.rewards
    closed = classes != NONE
    earns = np.isin(classes, classes[closed & (rewards > 0.0)])
    loses = np.isin(classes, classes[closed & (rewards < 0.0)])
    if (mixed := earns & loses).any():
        groups = np.unique(classes[mixed], return_inverse=True)[1].astype(np.uint32)
        part = state.on(restricted(state.rows, mixed)[0])
        gains = solve_subproblem(AverageReward(part, StoppingRule(0.1), groups))
        earns[mixed], loses[mixed] = gains.lower > 0.0, gains.upper < 0.0

    def reaching(targets: Flags) -> Flags:
        if not targets.any():
            return targets[:n_states]
        seeds, anywhere = np.flatnonzero(targets).astype(np.uint32), np.ones_like(targets)
        return state.graph.lead_to(seeds, anywhere, np.empty_like(state.policy))[:n_states]

    def cause(verdict: str, touched: Flags, cycle: Flags, what: str) -> str:
        first = classes[:n_states] == classes[cycle.argmax()]
        return (
            f"the policy's total {kind} is {verdict} in {chain.named_states(touched)}: it can "
            f"stay for ever in {chain.named_states(first)}, {what}"
        )

    kind, better, worse = (
        ("cost", "saves", "pays") if chain.minimize else ("reward", "earns", "loses")
    )
    rising, falling, swinging = reaching(earns), reaching(loses), mixed & ~earns & ~loses
    advice = f". {other_criteria(question)}"
    if swinging.any():
        what = "where gains and losses cancel"
        raise InputError(cause("undefined", reaching(swinging), swinging, what) + advice)
    if (rising & falling).any():
        what = f"where it {better} without end, or else where it {worse} without end"
        raise InputError(cause("undefined", rising & falling, earns, what) + advice)
    causes = [
        cause("infinite", touched, cycle, f"where it {verb} without end")
        for touched, cycle, verb in [(rising, earns, better), (falling, loses, worse)]
        if touched.any()
    ]
    best = -np.inf if chain.minimize else np.inf
    return np.select([rising, falling], [best, -best], 0.0), causes
