"""What a user asks of a model, and the three stages in which a criterion answers."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.solvers.equations.base import Answer, CriterionName, Equation
from mdpbench.solvers.loop import Solver, Stop
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.stopping import OutOfBudget, StoppingRule
from mdpbench.util.errors import InputError


@dataclass(frozen=True)
class Question(StoppingRule):
    """What is to be optimised, and how exactly."""

    criterion: Literal["discounted", "total", "average"] | None = None  # None: by the discount
    horizon: int | None = None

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
        if self.criterion in ("total", "average"):
            return self.criterion
        is_by_pair = isinstance(discount, np.ndarray)
        least, largest = (np.min(discount), np.max(discount)) if is_by_pair else (discount,) * 2
        if self.criterion == "discounted" and least == 1.0:
            raise InputError(
                "the discounted criterion needs a discount below 1, such as --discount 0.95 "
                "(in Python, discount=0.95)"
            )
        # Where some pair is not discounted, only the methods of total reward are sound.
        return "discounted" if largest < 1.0 else "total"


class Criterion:
    """Making one reduces a problem to an `Equation`. This plain one has nothing to reduce."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation

    def start_from(self, guess: Floats) -> None:
        """Set the first values, from a guess for the given model."""
        self.equation.state.values[:] = np.clip(guess, -1e270, 1e270)

    def solve(self, recipe: Recipe) -> Stop:
        return Solver(self.equation, recipe).run()

    def lift(self) -> Answer:
        """The answer, for the states and actions of the given model."""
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
