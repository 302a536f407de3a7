"""The value of a given policy: the optimum of the model that has no other actions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Plan, Result
from mdpbench.criteria.solving import solve_model
from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model
from mdpbench.solvers.equations.base import PolicyHistory
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.stopping import Progress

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
    question, first = question.about(model), plan[0][1]
    question.kind(model.discount)  # which checks that the two go together
    solve = partial(solve_model, recipe=recipe, threads=threads, watch=watch, of_policy=True)
    # Only the pairs that the policy takes decide whether it is discounted.
    own = replace(question, criterion=None) if question.criterion == "discounted" else question
    if question.horizon is not None:
        result = _by_period(model, plan, own, question.horizon, final, solve)
    else:
        result = solve(model.following(first), question=own)
    return replace(
        result, model=model, question=question, choices=first, ahead=None, final=final, plan=plan
    )


def _by_period(
    model: Model, plan: Plan, question: Question, horizon: int, final: Floats | None, solve: _Solve
) -> Result:
    """Backward through the spans of one policy each. A span's bounds start from the next one's."""
    if question.criterion == "reach":  # a span after the first starts from the next one's chances
        final = question.target.states.astype(float)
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
