"""The value of a given policy: the optimum of the model that has no other pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.methods.criteria.choice import criterion_name
from mdpbench.methods.doubts import unsettled_values, widths
from mdpbench.methods.driver import run
from mdpbench.methods.periods import Periods, Policies
from mdpbench.methods.recipe import Recipe, parse
from mdpbench.methods.solution import Goal, Origin, Plan, Progress, Solution
from mdpbench.methods.solve import ByState, checked_request
from mdpbench.model.mdp import MDP, actions_of, form_of, timing_of
from mdpbench.model.reductions import following
from mdpbench.policies.endless import endless_totals
from mdpbench.policies.given import plan_of
from mdpbench.policies.policy_file import read_policy

_Run = Callable[..., Solution]


def evaluate(
    model: MDP,
    policy: Any,
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    cpu_limit: float | None = None,
    *,
    relative_to: Literal["norm", "state"] | None = None,
    criterion: Literal["discounted", "total", "average"] | None = None,
    horizon: int | None = None,
    final_values: ByState | None = None,
    threads: int | None = None,
) -> Solution:
    """Find the value of following `policy`, with bounds that contain it.

    `policy` is an action label for each state, a dict from states to actions, a function of the
    state, a `Solution`, or a file's name. Under a horizon it may be a list, one for each period.
    A total reward that grows for ever is ±inf. The other arguments are those of `solve`.
    """
    choices = (rtol, atol, relative_to, cpu_limit, criterion, horizon)
    goal, final, cores = checked_request("evaluate", model, choices, final_values, None, threads)
    recipe = parse(method)
    if isinstance(policy, str | PathLike):
        plan = read_policy(Path(policy), model, goal.horizon)
    else:
        plan = plan_of(model, policy, goal.horizon)
    solution = value_of(model, plan, recipe, goal, final, cores)
    if doubt := unsettled_values(solution, goal):
        solution.notes += (doubt,)
    return solution


def value_of(
    model: MDP,
    plan: Plan,
    recipe: Recipe,
    goal: Goal,
    final: Floats | None = None,
    threads: int = 1,
    watch: Callable[[Progress], None] | None = None,
) -> Solution:
    name, first = criterion_name(model.discount, goal), plan[0][1]
    solve = partial(run, recipe=recipe, threads=threads, watch=watch)
    # The policy may take none of the pairs that are discounted.
    own = goal._replace(criterion=None) if goal.criterion == "discounted" else goal
    if goal.horizon is not None:
        solution = _by_period(model, plan, own, goal.horizon, final, solve)
    else:
        # Only the pairs that the policy takes decide whether its sum can be endless.
        chain = _restricted(model, first)
        is_total = goal.criterion == "total" or timing_of(chain).largest == 1.0
        if is_total and name != "average":
            solution = _total(chain, own, solve)
        else:
            solution = solve(chain, goal=own)
    solution._origin = Origin(model, goal, first, None, final, plan)
    return solution


def _restricted(model: MDP, pairs: Indices) -> MDP:
    discount, durations = model.discount, model._durations
    return replace(
        model,
        discount=discount[pairs] if isinstance(discount, np.ndarray) else discount,
        _form=following(form_of(model), pairs),
        _action_codes=model._action_codes[pairs],
        _durations=None if durations is None else durations[pairs],
    )


def _total(chain: MDP, goal: Goal, solve: _Run) -> Solution:
    totals, causes = endless_totals(chain, goal)
    endless, form = np.isinf(totals), form_of(chain)
    if not endless.any():
        return solve(chain, goal=goal)
    # No other state can reach these, so their rewards change no other value.
    arrays = form.arrays._replace(rewards=np.where(endless, 0.0, form.arrays.rewards))
    solution = solve(replace(chain, _form=replace(form, arrays=arrays)), goal=goal)
    for values in solution.lower, solution.value, solution.upper:
        values[endless] = totals[endless]
    solution.error_bound = float(widths(solution).max())
    solution.notes = (*causes, *solution.notes)
    return solution


def _by_period(
    model: MDP, plan: Plan, goal: Goal, horizon: int, final: Floats | None, solve: _Run
) -> Solution:
    """Backward through the spans of one policy each. A span's bounds start from the next one's."""
    periods, runs, lower, upper, end = Periods(), list[Solution](), final, final, horizon
    spent, iterations, work, statuses = 0.0, 0, 0, set()
    for begin, pairs in reversed(plan):
        chain, runs = _restricted(model, pairs), []
        for start in [lower] if lower is upper else [lower, upper]:
            left = None if goal.cpu_limit is None else max(goal.cpu_limit - spent, 0.0)
            part = solve(
                chain, goal=goal._replace(horizon=end - begin, cpu_limit=left), start=start
            )
            spent, work = spent + part.cpu_seconds, work + part.work
            iterations += part.iterations
            statuses.add(part.status)
            runs.append(part)
        periods.add(pairs, end - begin)
        lower, upper, end = runs[0].lower, runs[-1].upper, begin
    lower, upper = runs[0].lower, runs[-1].upper
    return replace(
        runs[0],
        status="EMP" if "EMP" in statuses else "stalled" if "stalled" in statuses else "converged",
        value=0.5 * (lower + upper),
        upper=upper,
        error_bound=float((upper - lower).max()),
        iterations=iterations,
        work=work,
        cpu_seconds=spent,
        policies=Policies(periods, model.n_states, partial(actions_of, model)),
    )
