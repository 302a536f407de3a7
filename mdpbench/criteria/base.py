"""What a user asks of a model, and the three stages in which a criterion answers."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.model import Model, Property
from mdpbench.solvers.equations.base import Answer, Bounds, CriterionName, Equation
from mdpbench.solvers.loop import Solver, Stop
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import OutOfBudget, StoppingRule
from mdpbench.util.errors import InputError

_Thing = TypeVar("_Thing")
_HINT_SHARE = 0.01  # of the tolerance, so that one full sweep will meet that


class Target(NamedTuple):
    name: str  # for a title
    states: Flags


@dataclass(frozen=True)
class Question(StoppingRule):
    """What is to be optimised, and how exactly."""

    criterion: Literal["discounted", "total", "average", "reach"] | None = None  # or by discount
    horizon: int | None = None
    target: Any = None  # as the user names it; `about` makes it a `Target`
    logit: float | None = None  # the scale of the shocks
    periods: tuple[tuple[int, Model], ...] | None = None  # each model, after its first period

    def model_in(self, period: int) -> Model | None:
        """If the model changes with time."""
        if self.periods is None:
            return None
        return self.periods[bisect_right(self.periods, period, key=itemgetter(0)) - 1][1]

    def a_period_later(self) -> "Question":
        assert self.horizon is not None
        periods = self.periods and tuple(a_period_later(self.periods))
        return replace(self, horizon=self.horizon - 1, periods=periods)

    def check(self, model: Model, recipe: Recipe) -> None:
        """Refuse what does not go together."""
        kind = self.kind(model.discount)
        recipe.check(kind)
        if self.logit and (self.target is not None or kind in ("total", "average")):
            raise InputError(
                "logit choice needs a discount below 1 or a horizon, and takes no target"
            )
        if recipe.needs_rows and (self.logit or self.periods):
            what = "logit choice" if self.logit else "periods that differ"
            raise InputError(f'the recipe {recipe.label} does not work with {what}; use "auto"')

    def about(self, model: Model) -> "Question":
        """Complete: with the model's own question if no other is asked, and the target's states."""
        if isinstance(self.target, Target):
            return self
        question, choices = self, (self.criterion, self.horizon, self.target)
        for _, later in self.periods or ():
            later.is_asked_its_own(*choices)  # which may refuse them
        if (asked := model.asked) and model.is_asked_its_own(*choices):
            own: Any = {"criterion": asked.criterion, "target": asked.target}
            question = replace(self, horizon=asked.horizon, **own)
        if question.target is None:
            if question.criterion == "reach":
                raise InputError(
                    "the criterion reach needs a target: --target STATE (in Python, target=states)"
                )
            return question
        if question.criterion in ("discounted", "average"):
            raise InputError(
                f"a target goes with total reward or with reach, not with {question.criterion}"
            )
        target = Target(*model.states_named(question.target))
        if not (question.periods or model.asked):
            model.check_entered(target.states)
        return replace(question, criterion=question.criterion or "total", target=target)

    def property_of(self, model: Model) -> Property | None:
        """The model's, if this complete question is the one that it asks."""
        own, target = model.asked, self.target and self.target.name
        return own if own and (self.criterion, target, self.horizon) == own[1:] else None

    @property
    def ignores_discount(self) -> bool:
        return self.criterion in ("total", "average", "reach")

    def after(self, seconds: float) -> "Question":
        """With the CPU time that is left once so much is spent."""
        if self.cpu_limit is None:
            return self
        return replace(self, cpu_limit=max(self.cpu_limit - seconds, 0.0))

    def kind(self, discount: float | Floats) -> CriterionName:
        """The criterion that answers it, for a model with this discount."""
        if self.horizon is not None:
            if self.criterion == "average":
                raise InputError("the average is over an endless run, so it takes no horizon")
            return "horizon"
        if self.criterion == "average":
            return "average"
        if self.ignores_discount or self.target is not None:
            return "total"
        is_by_pair = isinstance(discount, np.ndarray)
        least, largest = (np.min(discount), np.max(discount)) if is_by_pair else (discount,) * 2
        if self.criterion == "discounted" and least == 1.0:
            raise InputError(
                "the discounted criterion needs a discount below 1, such as --discount 0.95 "
                "(in Python, discount=0.95)"
            )
        # Where some pair is not discounted, only the methods of total reward are sound.
        return "discounted" if largest < 1.0 else "total"


def a_period_later(spans: Sequence[tuple[int, _Thing]]) -> list[tuple[int, _Thing]]:
    """Each holds from its period on."""
    return list({max(begin - 1, 0): thing for begin, thing in spans}.items())


class Criterion:
    """The constructor reduces a problem to an `Equation`. This plain one has nothing to reduce."""

    equation: Equation | None = None  # the one at work
    _listener: Callable[[Bounds], None] | None = None

    def __init__(self, equation: Equation) -> None:
        self.equation, self.state = equation, equation.state

    def start_from(self, guess: Floats) -> None:
        """Set the first values, from a guess for the given model."""
        self.state.values[:] = np.clip(guess, -1e270, 1e270)

    def solve(self, recipe: Recipe) -> Stop:
        assert self.equation
        return Solver(self.equation, recipe).run()

    def follow_hint(self) -> None:
        """Start from the answer of a cheaper operator, if there is one. It need not be right."""
        if not self.equation or self.equation.kind == "horizon":
            return
        if narrowed := self.state.operator.narrowed:
            state, rule = SolverState(narrowed, self.state.budget), self.equation.rule
            state.values[:] = self.state.values
            finer = replace(rule, rtol=_HINT_SHARE * rule.rtol, atol=_HINT_SHARE * rule.atol)
            hinted = type(self.equation)(state, finer)  # type: ignore[call-arg]
            hinted.patience = 0  # a wrong hint may never settle
            solve_subproblem(hinted)
            self.state.values[:] = state.values
            self.state.notes.append("it first solved the model as if rises_with were true")

    def listen(self, listener: Callable[[Bounds], None] | None) -> None:
        """It is to be shown every pair of bounds."""
        self._listener = listener
        if self.equation:
            self.equation.listener = listener

    @property
    def width(self) -> float:
        """Of the best bounds so far."""
        return self.equation.best.width if self.equation else math.inf

    def close(self) -> Bounds | None:
        """Take last bounds for a run that a limit has ended, if they are to be had at once."""
        if self.equation and (bounds := self.equation.closing_bounds()):
            self.equation.accept(bounds)
            return bounds
        return None

    def lift(self) -> Answer:
        """The answer, for the states and actions of the given model."""
        assert self.equation
        return self.equation.answer()

    def places(self, n_states: int) -> Indices | slice | None:
        """Where the first states of the given model are among the values, if all are there."""
        return slice(n_states)


def solve_subproblem(problem: Criterion | Equation) -> Answer:
    """One that another's bounds rest on. They share a budget, so its limit ends them both."""
    criterion = problem if isinstance(problem, Criterion) else Criterion(problem)
    if criterion.solve(parse("auto")) is Stop.LIMIT:
        raise OutOfBudget
    return criterion.lift()
