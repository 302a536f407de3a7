"""Recipes with a user's own steps. Like any jump, such a step is checked by the next sweep.

It is handed copies, and only finite numbers of the right shape come back from it.
"""

import inspect
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdpbench.api.mdp import MDP, mdp_of
from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.sparse import SparseModel
from mdpbench.solvers.equations.base import Equation
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.steps import STEPS, Entry, Step, Turn
from mdpbench.util import catalogue
from mdpbench.util.catalogue import Plugin
from mdpbench.util.errors import InputError
from mdpbench.util.user_code import as_values, calling, takes


def recipe_of(method: object) -> Recipe:
    if not isinstance(method, str):
        raise InputError(f"a method is a recipe such as 'SSA+MQB', or 'auto', not {method!r}")
    return parse(method, _UserSteps(catalogue.registered("step")))


@dataclass(frozen=True)
class _UserSteps:
    """It finds one by name. Parsed recipes are cached, so it differs when the steps do."""

    registered: tuple[Plugin, ...]

    def __call__(self, name: str) -> Entry:
        if solver := catalogue.find("solver", name):
            cause = "gives no bounds: it stands alone, as a row of `compare` or `run`"
            raise InputError(f"{solver.name} is a solver, which {cause}")
        if not (plugin := catalogue.find("step", name)):
            valid = [*STEPS, "auto", *catalogue.names("step"), *catalogue.names("solver")]
            raise InputError(catalogue.missing("step", name, valid))
        counts = numbers_taken(plugin)
        parameter = "x" if 1 in counts else ""
        return Entry(lambda *numbers: UserStep(plugin, numbers), "", parameter, 0 in counts)


def numbers_taken(plugin: Plugin) -> list[int]:
    """How many numbers may follow the step's name: none, one, or either."""
    fixed = 0 if inspect.isclass(plugin.function) else 2
    return [count for count in (0, 1) if takes(plugin.function, fixed + count)]


@dataclass(frozen=True)
class UserStep(Step):
    plugin: Plugin
    numbers: tuple[float, ...] = ()  # the one in brackets, if there is one

    def start(self, equation: Equation) -> Turn:
        state, budget, name = equation.state, equation.state.budget, self.plugin.name
        assert state.user_view
        model, criterion, places = state.user_view
        if places is None:
            cause = "it has several end components, and the steps see only these"
            if model.durations is not None:
                cause = "it has durations, and the steps see a model in which they are made equal"
            raise InputError(
                f'{name} does not work on this model under average reward: {cause}; use "auto"'
            )
        with budget.paused():
            copy, ceiling = private_copy(model, criterion), equation.ceiling
        with calling(self.plugin):
            function, numbers = self._made()
        has_erred = False

        def turn() -> None:
            nonlocal has_erred
            before = _other_threads_seconds()
            with calling(self.plugin):
                returned = function(copy, model.signed(state.values[places]) + 0.0, *numbers)
            budget.outside_seconds += max(0.0, _other_threads_seconds() - before)
            try:
                values = as_values(returned, model.n_states)
                if not np.isfinite(values).all():
                    raise InputError("NaN or an infinity")
            except InputError as error:
                if not has_erred:
                    has_erred = True
                    state.warn(f"{name} returned {error}; all such results were ignored")
            else:
                state.values[places] = np.clip(model.signed(values), -ceiling, ceiling)
                if equation.kind == "total":
                    state.values[-1] = 0.0  # where all has ended
            budget.charge(model.n_states)
            budget.read_clock()  # its work is unknown, and may be far more than was charged

        return turn

    def _made(self) -> tuple[Callable[..., Any], tuple[float, ...]]:
        """What to call, and with what after the values."""
        function: Any = self.plugin.function
        is_class = inspect.isclass(self.plugin.function)
        numbers = tuple(int(number) if number.is_integer() else number for number in self.numbers)
        return (function(*numbers), ()) if is_class else (function, numbers)


def private_copy(model: Model, criterion: str | None) -> MDP:
    """For a user's method, with arrays of its own, as native code may write even to read-only ones.

    Its discount is that of a step: one for each pair if they take different times, and 1 under a
    criterion that ignores it.
    """
    if isinstance(model, PeriodModel):  # it has no arrays until they are asked for
        return mdp_of(model.with_discount(1.0) if criterion in ("total", "average") else model)
    _, discounts, durations = model.timing
    if criterion in ("total", "average", "reach") or np.all(model.discount == 1.0):
        discount: float | Floats = 1.0
    else:
        discount, durations = model.discount if discounts is None else discounts.copy(), None
    copy = replace(
        model,
        discount=discount,
        sparse=SparseModel(deepcopy(model.sparse.arrays)),
        action_codes=model.action_codes.copy(),
        durations=deepcopy(durations),
    )
    return mdp_of(copy)


def _other_threads_seconds() -> float:
    """The budget reads the clock of this thread, but a step may well use those of BLAS."""
    return time.process_time() - time.thread_time()
