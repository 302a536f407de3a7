"""From a model, a recipe and a goal to a `Solution`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mdpbench.kernels.jit import Floats
from mdpbench.methods.criteria.average import bias
from mdpbench.methods.criteria.base import Bounds, Criterion
from mdpbench.methods.criteria.choice import criterion_name, criterion_of, run_on
from mdpbench.methods.criteria.horizon import Horizon
from mdpbench.methods.kit import Kit, Switch
from mdpbench.methods.loop import drive
from mdpbench.methods.meter import Meter
from mdpbench.methods.periods import Policies
from mdpbench.methods.recipe import Recipe, parse
from mdpbench.methods.solution import Goal, Origin, Progress, Solution, Status, origin_of
from mdpbench.model.mdp import MDP, actions_of, form_of, timing_of
from mdpbench.model.reductions import following
from mdpbench.threads import Team


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the bounds that had been reached."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


def run(
    model: MDP,
    recipe: Recipe,
    goal: Goal,
    *,
    start: Floats | None = None,
    threads: int = 1,
    watch: Callable[[Progress], None] | None = None,
    trace: list[Progress] | None = None,
) -> Solution:
    """Run `recipe` from `start`, or from zero, until `goal` is met or cannot be.

    Under a horizon, `start` is the final values.
    `watch` is called about ten times a CPU second, and `trace` grows with every pair of bounds.
    """
    recipe.check(criterion_name(model.discount, goal))
    form = form_of(model).unshared() if Switch.UNSHARED in recipe.switches else form_of(model)
    meter = Meter(goal)
    team = Team(threads, meter)
    with meter.unlimited():  # there are no bounds to show until the model has been looked at
        whole = run_on(model, form, goal, meter, team)
        criterion = criterion_of(model, whole, goal)
    final = None if goal.horizon is None or start is None else start.copy()
    if start is not None:
        start = np.append(
            -start if model.minimize else start, [0.0] * (whole.form.n_states - len(start))
        )

    def progress(bounds: Bounds) -> Progress:
        return Progress(meter.iterations, meter.work, bounds.width)

    def listen(bounds: Bounds) -> None:
        if trace is not None and bounds.width < math.inf:
            trace.append(progress(bounds))

    if watch is not None:
        meter.report = lambda: watch(progress(criterion.tightest))
    try:
        criterion.begin(start)
        status = drive(criterion, recipe, None if trace is None else listen, model)
        if status == "stalled" and (finer := criterion.finer()):
            meter.notes.append(
                f"after iteration {meter.iterations:,}, some values were too small for bounds of "
                "one width, so auto gave each state its own"
            )
            criterion = finer
            status = drive(criterion, parse("auto"), listen)
    except KeyboardInterrupt:
        team.close()
        if bounds := criterion.cut_off(Kit(criterion).bellman):
            criterion.judge(bounds)
        raise Interrupted(_solution(model, criterion, recipe, goal, "EMP", final)) from None
    finally:
        team.close()
        meter.report = None  # it refers back to the run, whose memory would outlive it
    return _solution(model, criterion, recipe, goal, status, final)


def bias_of(solution: Solution) -> Floats | None:
    origin = origin_of(solution)
    if origin is None or origin.goal.criterion != "average":
        return None
    model, meter, durations = origin.model, Meter(Goal()), timing_of(origin.model).durations
    if durations is not None and not durations.all():  # pairs that an evaluated policy avoids
        durations = np.where(durations, durations, durations.max())
        model = replace(model, _durations=durations)
    whole = run_on(model, form_of(model), origin.goal, meter, Team(1, meter))
    values = bias(whole.on(following(whole.form, origin.pairs), 1.0))
    values *= 1.0 if durations is None else durations.min()
    return 0.0 - values if model.minimize else values + 0.0


def _solution(
    model: MDP,
    criterion: Criterion,
    recipe: Recipe,
    goal: Goal,
    status: Status,
    final: Floats | None,
) -> Solution:
    meter, n_states = criterion.run.meter, model.n_states
    with meter.unlimited():
        answer = criterion.answer()
    lower, upper, pairs = answer.lower[:n_states], answer.upper[:n_states], answer.policy[:n_states]
    value = 0.5 * (lower + upper) if answer.value is None else answer.value[:n_states]
    if model.minimize:
        lower, value, upper = 0.0 - upper, 0.0 - value, 0.0 - lower
    if status == "stalled":
        meter.notes.append(f"rounding allows no narrower bounds: {_rounding(model, criterion)}")
    policies = None
    if isinstance(criterion, Horizon):
        policies = Policies(criterion.periods, n_states, partial(actions_of, model))
    seconds = meter.seconds()
    return Solution(
        status="EMP" if goal.cpu_limit is not None and seconds > goal.cpu_limit else status,
        method=recipe.label,
        states=model.states,
        value=value,
        lower=lower,
        upper=upper,
        policy=actions_of(model, pairs),
        error_bound=float((upper - lower).max()),
        iterations=meter.iterations,
        bisections=meter.bisections,
        work=meter.work,
        cpu_seconds=seconds,
        notes=tuple(dict.fromkeys(meter.notes)),
        policies=policies,
        _origin=Origin(
            model, goal, pairs, None if answer.ahead is None else answer.ahead[:n_states], final
        ),
    )


def _rounding(model: MDP, criterion: Criterion) -> str:
    row = f"the longest row, here of length {form_of(model).longest_row:,}"
    if criterion.name == "discounted":
        return f"it grows with the number of steps that count, such as 1/(1 - β), and with {row}"
    return (
        f"it grows with the number of steps that count, with {row}, and with what is earned or "
        f"paid on the way, here up to {np.abs(model.rewards).max():.3g} a step"
    )
