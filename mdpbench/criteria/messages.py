"""What a user is told of a total that is infinite or undefined, and of a run that stalls."""

import numpy as np

from mdpbench.criteria.base import Question
from mdpbench.criteria.total import UndefinedTotal, a_cycle
from mdpbench.kernels.jit import Flags, Indices
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.rates import RateModel
from mdpbench.solvers.equations.base import Answer
from mdpbench.solvers.state import SolverState
from mdpbench.util.errors import InputError
from mdpbench.util.words import in_series

DIFFERENT_GAINS = (
    "the states seem to have different gains, and to tell those apart takes the model's matrix"
)
_BEYOND_ROUNDING = 1e-8  # of the largest reward


def infinite_totals(
    model: Model, question: Question, state: SolverState, answer: Answer, of_policy: bool
) -> list[str]:
    """The warnings. A model that has no finite value at all is refused instead."""
    lower, upper = answer.lower[: model.n_states], answer.upper[: model.n_states]
    if lower.max() < np.inf and upper.min() > -np.inf:
        return []
    rising, falling = lower == np.inf, upper == -np.inf
    earns, loses = ("saves", "costs") if model.minimize else ("earns", "loses")
    if question.target is not None:
        cause = "some policy may never arrive" if rising.any() else "no policy is sure to arrive"
        cause = "it may never arrive" if of_policy else cause
        return [f"{_subject(model, 'infinite', rising | falling, of_policy)}: {cause}"]
    warnings, cycle = [], np.empty(0, np.uint32)
    way_up = "it can reach" if of_policy else "a policy can reach"
    way_down = "it can reach" if of_policy else "no policy is sure to keep out of"
    causes = [
        (rising, f"{way_up} a cycle that {earns} for ever"),
        (falling, f"{way_down} a cycle that {loses} for ever"),
    ]
    for states, cause in causes:
        if states.any():
            with state.budget.extended():
                cycle = a_cycle(state.graph, answer.policy[: model.n_states][states])
            subject = _subject(model, "infinite", states, of_policy)
            warnings.append(f"{subject}: {cause}: {model.named_pairs(cycle)}")
    if (rising | falling).all() and not of_policy:
        raise InputError(f"{warnings[-1]}. {_advice(model, question, cycle)}")
    return warnings


def undefined_total(
    model: Model, question: Question, found: UndefinedTotal, of_policy: bool
) -> InputError:
    who = "it" if of_policy else "a policy"
    earns, loses = ("saves", "costs") if model.minimize else ("earns", "loses")
    verdict, cause = {
        "swings": ("undefined", f"{who} can reach a cycle whose gains and losses cancel for ever"),
        "gambles": (
            "undefined",
            f"{who} may end in a cycle that {loses} for ever, or else in one that {earns} for ever",
        ),
        "overflows": ("too large for floats", "it is hardly ever left by"),
    }[found.fault]
    subject = _subject(model, verdict, found.touched[: model.n_states], of_policy)
    return InputError(
        f"{subject}: {cause}: {model.named_pairs(found.cycle)}. "
        + _advice(model, question, found.cycle)
    )


def _subject(model: Model, verdict: str, states: Flags, of_policy: bool) -> str:
    whose, kind = "the policy's" if of_policy else "the", "cost" if model.minimize else "reward"
    return f"{whose} total {kind} is {verdict} in {model.named_states(states)}"


def _advice(model: Model, question: Question, cycle: Indices) -> str:
    if model.durations is not None and not model.durations[cycle].any():
        return (
            "The cycle takes no time, so no discount helps. Give its actions durations above 0, or "
            "count decisions with --horizon 100 (in Python, horizon=100)"
        )
    instead = ", in place of the criterion total" if question.criterion == "total" else ""
    instead = instead if question.target is None else ", without the target"
    ways = [("--discount 0.95", "discount: 0.95", "with_discount(0.95)")]
    if not isinstance(model, RateModel):
        ways.insert(0, ("--horizon 100", "horizon: 100", "horizon=100"))
    if model.durations is None or model.durations.all():
        ways.insert(0, ("--criterion average", "criterion: average", 'criterion="average"'))
    options, keys, calls = (in_series(each, "or") for each in zip(*ways, strict=True))
    return f"Choose another criterion{instead}: {options} (in a config, {keys}; in Python, {calls})"


def _has_several_gains(model: PeriodModel, state: SolverState) -> bool:
    """Whether a sweep still changes the values by amounts that rounding cannot explain."""
    swept = np.empty(state.n_states)
    with state.budget.extended():
        state.operator.apply(state.values, swept, np.empty(state.n_states, np.uint32))
    return bool(np.ptp(swept - state.values) > _BEYOND_ROUNDING * max(model.factored.plan.limits))


def cause_of_stall(model: Model, question: Question, state: SolverState) -> str:
    start = "rounding allows no narrower bounds: it grows with the number of steps that count"
    if not state.has_rows:
        is_average = question.criterion == "average"
        if is_average and isinstance(model, PeriodModel) and _has_several_gains(model, state):
            fits = model.factored.expansion_fits
            return DIFFERENT_GAINS + ("" if fits else ", which is too large to store")
        return f"{start}, and with the largest value"
    row = f"the longest row, here of length {model.sparse.longest_row:,}"
    if state.discount < 1.0:
        return f"{start}, such as 1/(1 - β), and with {row}"
    if question.criterion == "reach":
        return f"{start}, and some states are left so seldom that these are very many"
    return (
        f"{start}, with {row}, and with what is earned or paid on the way, here up to "
        f"{np.abs(model.rewards).max():.3g} a step"
    )
