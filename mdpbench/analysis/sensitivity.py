"""How the answer moves with a parameter: a solve for each value, which starts from the last."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.analysis.q_values import bias_of
from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Result, Status
from mdpbench.criteria.solving import solve_model
from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.labels import Label
from mdpbench.model.model import Model
from mdpbench.model.variables import is_number
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.stopping import NEGLIGIBLE, Progress
from mdpbench.util.clock import cpu_clock
from mdpbench.util.errors import InputError

_ROUNDING = 1e-12

States = NDArray[np.intp]


class Point(NamedTuple):
    """The answer at one value of the parameter. It keeps no model, as there may be many."""

    setting: Any
    states: Sequence[Label]  # the very object of the point before, if they are the same
    policy: NDArray[Any]
    value: Floats
    lower: Floats
    upper: Floats
    status: Status
    iterations: int
    cpu_seconds: float
    is_warm: bool
    warnings: tuple[str, ...]


class Sensitivity:
    """The points so far. A first guess cannot break the bounds: they come from a later sweep."""

    def __init__(self, key: str, recipe: Recipe, threads: int = 1) -> None:
        self.key, self.recipe, self._threads = key, recipe, threads
        self.points: list[Point] = []
        self.last: Result | None = None
        self._guesses: list[tuple[Any, Floats]] = []  # from the last two points, by their setting

    def add(
        self,
        setting: Any,
        model: Model,
        question: Question,
        watch: Callable[[Progress], None] | None = None,
    ) -> None:
        states, last = model.states, self.last
        if last and _are_same(last.states, states):
            states = self.points[-1].states
        else:
            self._guesses, last = [], None
        start = self._first_guess(setting)
        result = solve_model(
            model, self.recipe, question, start=start, threads=self._threads, watch=watch
        )
        started = cpu_clock()
        if result.status == "converged" and question.horizon is None:
            bias = bias_of(result, question.after(result.cpu_seconds).cpu_limit)
            guess = _finite(result.value if bias is None else bias)
            self._guesses = [*self._guesses[-1:], (setting, guess)]
            if last:
                result = _keeping_tied_actions(result, last, bias, self._threads)
        self.last = result
        self.points.append(
            Point(
                *(setting, states, result.policy, result.value, result.lower, result.upper),
                *(result.status, result.iterations),
                result.cpu_seconds + cpu_clock() - started,
                start is not None,
                result.warnings,
            )
        )

    def _first_guess(self, setting: Any) -> Floats | None:
        """Under one policy the values are linear in any cost, so the last two give the next."""
        if not self._guesses or self.key.endswith("seed"):  # another seed is another model
            return None
        (before, older), (latest, newer) = self._guesses[0], self._guesses[-1]
        if before == latest or not all(map(is_number, (before, latest, setting))):
            return newer
        return np.asarray(newer + (newer - older) * ((setting - latest) / (latest - before)))


def _are_same(one: Sequence[Label], other: Sequence[Label]) -> bool:
    if type(one) is type(other):
        return one is other or one == other
    return len(one) == len(other) and list(one) == list(other)


def _keeping_tied_actions(
    result: Result, last: Result, bias: Floats | None, threads: int
) -> Result:
    """Where actions tie, the choice is an accident, which would look like a change of policy.

    The former actions stay if the policy with them is proven to meet the tolerance too.
    """
    model, question = result.model, result.question
    if not _have_same_pairs(model, last.model) or (
        question.criterion == "average" and bias is None
    ):
        return result
    if not len(changed := np.flatnonzero(result.choices != last.choices)):
        return result
    tied = changed[_seem_as_good(result, changed, last.choices[changed], bias)]
    if not len(tied):
        return result
    choices = result.choices.copy()
    choices[tied] = last.choices[tied]
    tighter = replace(question, rtol=question.rtol / 4, atol=question.atol / 4)
    guess = _finite(result.value if bias is None else bias)
    with suppress(InputError):  # such as a policy that never ends
        own = solve_model(
            model.following(choices),
            parse("auto"),
            tighter,
            start=guess,
            threads=threads,
            of_policy=True,
        )
        lower, upper = np.minimum(result.lower, own.lower), np.maximum(result.upper, own.upper)
        kept = replace(result, choices=choices, lower=lower, upper=upper)
        allowed = question.widths(_finite(result.value))
        if (kept.widths <= np.maximum(allowed, result.widths) + NEGLIGIBLE).all():
            return kept
    return result


def _seem_as_good(result: Result, states: States, pairs: Indices, bias: Floats | None) -> Flags:
    """Whether the Q-value of each state's pair is its value, to within the width of its bounds."""
    model, (largest, discounts, durations) = result.model, result.model.timing
    rows, values = model.sparse, model.signed(result.value if bias is None else bias)
    ahead = rows.scipy[rows.arrays.rows[pairs]] @ values
    if bias is not None:
        ahead -= model.signed(result.value[states]) * (1 if durations is None else durations[pairs])
    elif result.question.criterion in (None, "discounted"):
        ahead *= largest if discounts is None else discounts[pairs]
    if result.question.criterion != "reach":
        ahead += rows.arrays.rewards[pairs]
    if result.question.target is not None:  # nothing counts after it
        ahead[result.question.target.states[states]] = np.inf
    slack = result.widths[states] + _ROUNDING * np.abs(_finite(values[states]))
    return np.asarray(ahead >= values[states] - slack)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _have_same_pairs(model: Model, other: Model) -> bool:
    return (
        np.array_equal(model.starts, other.starts)
        and np.array_equal(model.action_codes, other.action_codes)
        and _are_same(model.action_labels or (), other.action_labels or ())
    )


def shared_states(before: Point, after: Point) -> tuple[States, States]:
    """The states that both have, by their numbers in each."""
    if before.states is after.states:
        return (np.arange(len(after.states)),) * 2
    number = {state: n for n, state in enumerate(before.states)}
    old = np.array([number.get(state, -1) for state in after.states])
    return old[old >= 0], np.flatnonzero(old >= 0)


class Stretch(NamedTuple):
    """Neighbouring points with one policy."""

    points: list[Point]
    changed: States  # those of its first point whose action is new
    former: NDArray[Any] | None  # their actions before. None: there is nothing to compare with


def stretches(points: Sequence[Point]) -> list[Stretch]:
    found: list[Stretch] = []
    for point in points:
        before = found[-1].points[-1] if found else point
        old, new = shared_states(before, point)
        differs = before.policy[old] != point.policy[new]
        if not (found and len(new)):
            found.append(Stretch([point], np.arange(len(point.states)), None))
        elif differs.any() or before.status != point.status:
            found.append(Stretch([point], new[differs], before.policy[old[differs]]))
        else:
            found[-1].points.append(point)
    return found
