"""A user's function as a step. Like any jump, it is certified by the sweep that follows.

It is handed copies, and only finite numbers of the right shape come back from it.
"""

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mdpbench.catalogue import Plugin
from mdpbench.errors import InputError
from mdpbench.kernels.jit import Indices
from mdpbench.methods.criteria.base import Criterion
from mdpbench.methods.kit import Kit
from mdpbench.methods.steps.base import Action, Step
from mdpbench.model.mdp import MDP, form_of, timing_of
from mdpbench.user_code import as_values, calling, private_copy, takes


@dataclass(frozen=True)
class UserStep(Step):
    plugin: Plugin
    numbers: tuple[float, ...] = ()  # the one in brackets, if there is one

    def start(self, kit: Kit) -> Action:
        assert kit.model
        run, meter, name, ceiling = kit.run, kit.run.meter, self.plugin.name, kit.criterion.ceiling
        places = _places(kit.criterion, kit.model, name)
        with meter.paused():
            model = private_copy(kit.model, kit.criterion.goal.criterion)
        sign = -1.0 if model.minimize else 1.0
        with calling(self.plugin):
            function, numbers = self._made()
        has_erred = False

        def act() -> None:
            nonlocal has_erred
            before = _other_threads_seconds()
            with calling(self.plugin):
                returned = function(model, sign * run.values[places] + 0.0, *numbers)
            meter.other_threads_seconds += max(0.0, _other_threads_seconds() - before)
            try:
                values = as_values(returned, model.n_states)
                if not np.isfinite(values).all():
                    raise InputError("NaN or an infinity")
            except InputError as error:
                if not has_erred:
                    has_erred = True
                    meter.notes.append(f"{name} returned {error}; all such results were ignored")
            else:
                run.values[places] = np.clip(sign * values, -ceiling, ceiling)
                if kit.criterion.name == "total":
                    run.values[-1] = 0.0  # where all has ended
            meter.charge(model.n_states)
            meter.read_clock()  # its work is unknown, and may be far more than was charged

        return act

    def _made(self) -> tuple[Callable[..., Any], tuple[float, ...]]:
        """What to call, and with what after the values."""
        function: Any = self.plugin.function
        is_class = inspect.isclass(self.plugin.function)
        numbers = tuple(int(number) if number.is_integer() else number for number in self.numbers)
        return (function(*numbers), ()) if is_class else (function, numbers)


def numbers_taken(plugin: Plugin) -> list[int]:
    """How many numbers may follow the step's name: none, one, or either."""
    fixed = 0 if inspect.isclass(plugin.function) else 2
    return [count for count in (0, 1) if takes(plugin.function, fixed + count)]


def _other_threads_seconds() -> float:
    """The meter reads the clock of this thread, but a step may well use those of BLAS."""
    return time.process_time() - time.thread_time()


def _places(criterion: Criterion, model: MDP, name: str) -> Indices | slice:
    """Where the value of each of the user's states is among those of the run."""
    form = criterion.run.form
    if criterion.name == "total":  # the states of a cycle that earns nothing share a place
        classes: Indices = cast(Any, criterion)._quotient.classes
        return classes[: model.n_states]
    if criterion.name == "discounted" or form_of(model) in (form, form.shared_twin):
        return slice(model.n_states)
    cause = "it has several end components, and the steps see only these"
    if timing_of(model).durations is not None:
        cause = "it has durations, and the steps see a model in which they are made equal"
    raise InputError(
        f'{name} does not work on this model under average reward: {cause}; use "auto"'
    )
