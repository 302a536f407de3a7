"""How the answer moves with a parameter: a solve for each value, which starts from the last."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.analysis.q_values import bias_of
from mdpbench.criteria.base import Question
from mdpbench.criteria.reducing import state_for
from mdpbench.criteria.result import Result, Status
from mdpbench.criteria.solving import solve_model
from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.labels import Label
from mdpbench.model.model import Model, PeriodModel, Property
from mdpbench.model.period.grids import Combinations
from mdpbench.model.variables import is_number
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.stopping import NEGLIGIBLE, Budget, Progress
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

    def __init__(
        self, key: str, recipe: Recipe, threads: int = 1, every_value: bool = True
    ) -> None:
        """Without `every_value`, a point keeps that of its first state alone, to save memory."""
        self._kept = slice(None if every_value else 1)
        self.key, self.recipe, self._threads = key, recipe, threads
        self.points: list[Point] = []
        self.last: Result | None = None
        self.has_choices = False  # at any point
        self.properties: set[Property] = set()  # those answered, which may name the parameter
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
        self.last, policy = result, result.policy
        self.has_choices = self.has_choices or model.n_pairs > model.n_states
        if asked := result.question.property_of(model):
            self.properties.add(asked)
        if last and np.array_equal(policy, self.points[-1].policy):
            policy = self.points[-1].policy
        numbers = (each[self._kept].copy() for each in (result.value, result.lower, result.upper))
        value, lower, upper = numbers
        self.points.append(
            Point(
                *(setting, states, policy, value, lower, upper),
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
    if isinstance(one, Combinations) and isinstance(other, Combinations):  # without their labels
        grids = [[(name, g.values.tolist()) for name, g in c.grids.items()] for c in (one, other)]
        kept: list[Any] = [one.kept, other.kept]
        return grids[0] == grids[1] and one.span == other.span and np.array_equal(*kept)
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
    if not _have_same_actions(model, last.model) or (
        question.criterion == "average" and bias is None
    ):
        return result
    if not len(changed := np.flatnonzero(result.choices != last.choices)):
        return result
    choices = last.choices.copy()
    if isinstance(model, PeriodModel):
        allowed = model.factored.allows(choices)
        choices, changed = np.where(allowed, choices, result.choices), changed[allowed[changed]]
    if not len(tied := changed[_seem_as_good(result, choices, changed, bias)]):
        return result
    choices[:] = result.choices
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
        tolerated = question.widths(_finite(result.value))
        if (kept.widths <= np.maximum(tolerated, result.widths) + NEGLIGIBLE).all():
            return kept
    return result


def _seem_as_good(result: Result, policy: Indices, states: States, bias: Floats | None) -> Flags:
    """Whether the Q-value of the policy's action is the value, to within the bounds' width."""
    values = result.model.signed(result.value if bias is None else bias)
    q = _q_values(result, policy, states, values)
    if result.question.target is not None:  # nothing counts after it
        q[result.question.target.states[states]] = np.inf
    slack = result.widths[states] + _ROUNDING * np.abs(_finite(values[states]))
    return np.asarray(q >= values[states] - slack)


def _q_values(result: Result, policy: Indices, states: States, values: Floats) -> Floats:
    """Of these states alone, as rewards. Under the average they are relative to the gain."""
    model, question = result.model, result.question
    gain = model.signed(result.value[states])
    if isinstance(model, PeriodModel) and not (
        question.target or question.kind(model.discount) == "total"
    ):
        q = np.empty(model.n_states)
        state_for(model, question, Budget()).operator.fix(policy).apply(values, q)
        q = q[states]
    else:
        rows, pairs = model.sparse, model.pairs_of(policy)[states]
        largest, discounts, durations = model.timing
        q = rows.scipy[rows.arrays.rows[pairs]] @ values
        if not question.ignores_discount:
            q *= largest if discounts is None else discounts[pairs]
        if question.criterion != "reach":
            q += rows.arrays.rewards[pairs]
        gain = gain if durations is None else gain * durations[pairs]
    return q - gain if question.criterion == "average" else q


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _have_same_actions(model: Model, other: Model) -> bool:
    """Whether a policy of the one means the same in the other."""
    if type(model) is not type(other):
        return False
    if not _are_same(model.action_labels or (), other.action_labels or ()):
        return False
    return isinstance(model, PeriodModel) or (
        np.array_equal(model.starts, other.starts)
        and np.array_equal(model.action_codes, other.action_codes)
    )


def shared_states(before: Point, after: Point) -> tuple[States, States]:
    """The states that both have, by their numbers in each."""
    if before.states is after.states:
        return (np.arange(len(after.states)),) * 2
    one, other = before.states, after.states
    if (
        isinstance(one, Combinations)
        and isinstance(other, Combinations)
        and [*one.grids] == [*other.grids]
    ):
        old = one.find([*other.columns(np.arange(len(other))).values()])
    else:
        number = {state: n for n, state in enumerate(one)}
        old = np.array([number.get(state, -1) for state in other])
    return old[old >= 0], np.flatnonzero(old >= 0)


class Stretch(NamedTuple):
    """Neighbouring points with one policy."""

    points: list[Point]
    changed: States  # those of its first point whose action is new
    former: NDArray[Any] | None  # their actions before. None: there is nothing to compare with


def stretches(points: Sequence[Point], one_each: bool = False) -> list[Stretch]:
    found: list[Stretch] = []
    for point in points:
        before = found[-1].points[-1] if found else point
        may_join = found and not one_each and before.status == point.status
        if may_join and before.policy is point.policy:
            found[-1].points.append(point)
            continue
        old, new = shared_states(before, point)
        differs = before.policy[old] != point.policy[new]
        if not (found and len(new)):
            found.append(Stretch([point], np.arange(len(point.states)), None))
        elif differs.any() or not may_join:
            found.append(Stretch([point], new[differs], before.policy[old[differs]]))
        else:
            found[-1].points.append(point)
    return found
