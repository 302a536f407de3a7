"""The one loop. It takes steps, and after each pair of bounds decides whether to stop."""

import math
from enum import Enum

from mdpbench.solvers.auto import run_auto
from mdpbench.solvers.equations.base import Equation
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.stopping import OutOfBudget

_TRIES = 30  # pairs of bounds without progress, before the watchdog believes it


class Stop(Enum):
    """Why a run ended."""

    CONVERGED = "the bounds meet the tolerance"
    ROUNDING = "rounding allows no narrower bounds"
    NO_PROGRESS = "the bounds have stopped narrowing"
    LIMIT = "the limit on time or work was reached"


class Solver:
    """One method at work on one equation. After a change of tolerance, `run` can go on."""

    def __init__(self, equation: Equation, recipe: Recipe) -> None:
        recipe.check(equation.kind, equation.state.has_rows)
        equation.state.set_switches(recipe.switches)
        self._equation = equation
        self._begin(recipe)

    def run(self) -> Stop:
        """The only place that ends a run. The equation has set the bounds beside the tolerance."""
        equation = self._equation
        try:
            while True:
                for bounds in self._steps:
                    equation.accept(bounds)
                    if equation.listener:
                        equation.listener(bounds)
                    is_stuck = self._watchdog.sees_no_progress(bounds.gap)
                    if equation.meets_tolerance:
                        return Stop.CONVERGED
                    if equation.is_at_rounding_limit:
                        return Stop.ROUNDING
                    if is_stuck:
                        break
                if not self._fall_back():
                    equation.try_once_more()
                    return Stop.CONVERGED if equation.meets_tolerance else Stop.NO_PROGRESS
        except OutOfBudget:
            return Stop.LIMIT

    def _begin(self, recipe: Recipe) -> None:
        self._recipe, self._watchdog = recipe, _Watchdog(self._equation)
        self._steps = (run_auto if recipe.is_auto else recipe.run)(self._equation)

    def _fall_back(self) -> bool:
        """Hand over to a method that is sure to make progress, unless that has had its turn."""
        equation, state = self._equation, self._equation.state
        safe = parse(equation.safe_method)
        if safe.cycle == self._recipe.cycle:
            return False
        state.warn(
            f"the bounds had stopped narrowing after {state.budget.iterations:,} iterations, "
            f"so {safe.label} took over"
        )
        equation.restart()
        self._begin(safe)
        return True


class _Watchdog:
    """Tells slow progress from none."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._budget = equation, equation.state.budget
        self._narrowest = self._half = self._deadline = math.inf
        self._since_halved = self._since_narrowed = 0

    def sees_no_progress(self, gap: float) -> bool:
        equation = self._equation
        if gap <= self._half:
            self._half, self._since_halved = 0.5 * gap or -1.0, 0
            self._deadline = self._budget.iterations + equation.patience
        # Where policies have been solved for, a crawl of plain sweeps is no progress.
        if gap < (0.99 if equation.has_evaluated else 1.0) * self._narrowest:
            self._narrowest, self._since_narrowed = gap, 0
        self._since_halved += 1
        self._since_narrowed += 1
        if self._since_narrowed > _TRIES and equation.is_within_noise():
            return True
        return self._budget.iterations > self._deadline and self._since_halved > _TRIES
