"""Discounted reward. The paper's bounds serve first, and finer ones take over if they cannot."""

import numpy as np

from mdpbench.criteria.base import Criterion
from mdpbench.kernels.jit import Floats
from mdpbench.solvers.equations.componentwise import Componentwise
from mdpbench.solvers.equations.discounted import Discounted
from mdpbench.solvers.loop import Solver, Stop
from mdpbench.solvers.recipes import Recipe, parse
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule


class DiscountedCriterion(Criterion):
    def __init__(self, state: SolverState, rule: StoppingRule, n_states: int) -> None:
        self._plain = Discounted(state, rule, n_states)
        super().__init__(self._plain)

    def start_from(self, guess: Floats) -> None:
        state = self._plain.state
        if not state.has_rows:  # the range of the rewards would take a sweep
            super().start_from(guess)
        elif not self._plain.is_too_near_one:  # from zero, a sweep is exact
            (least, most), gap = state.operator.best_reward_range, 1.0 - state.discount
            state.values[:] = np.clip(guess, least / gap, most / gap)

    def solve(self, recipe: Recipe) -> Stop:
        plain, state = self._plain, self._plain.state
        if plain.is_too_near_one:  # one sweep gives all that can be had
            with state.budget.extended():
                return Solver(plain, parse("SSA+MQB")).run()
        stop = Solver(plain, recipe).run()
        if stop in (Stop.CONVERGED, Stop.LIMIT) or not (
            plain.rule.componentwise and state.has_rows
        ):
            return stop
        state.notes.append(
            f"from iteration {state.budget.iterations:,}, each state got bounds of its own, as "
            "some values are 0 or far smaller than others"
        )
        lower, upper, policy = plain.best.vectors
        state.values[:] = np.where((lower <= 0.0) & (upper >= 0.0), 0.0, 0.5 * (lower + upper))
        self.equation = Componentwise(state, plain.rule, plain.best, policy.copy())
        self.equation.listener = plain.listener
        return Solver(self.equation, parse("auto")).run()
