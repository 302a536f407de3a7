"""How `auto` finds a total reward: each strong component by the method that suits it.

Most are a single state, or settle in a few sweeps, and a kernel bounds those in turn. One that is
slow is cut out and solved as a problem of its own, and then the kernel goes on.
"""

from dataclasses import replace

import numpy as np

from mdpbench.criteria.base import Criterion, solve_subproblem
from mdpbench.criteria.total import (
    Ending,
    PartCriterion,
    UndefinedTotal,
    surely_arriving,
    total_criterion,
    widest_bounds,
)
from mdpbench.kernels.intervals import HARD, UNFINISHED, Effort, Intervals, bound_components
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.kernels.topological import SMALL_COMPONENT
from mdpbench.operators.base import UNIT
from mdpbench.solvers import thresholds
from mdpbench.solvers.equations.base import Answer
from mdpbench.solvers.loop import Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import NEGLIGIBLE, StoppingRule

_SHARE = 0.4  # of the tolerance, for the kernel's components, and as much for the slow ones
_FINEST = 1e-13  # bounds that are nearer to the values than this are seldom proved


class ByComponents(Criterion):
    def __init__(self, state: SolverState, rule: StoppingRule, ending: Ending) -> None:
        self.state, self._rule, self._ending, rows = state, rule, ending, state.rows
        self._order, self._firsts = state.graph.components_outside(ending.states)
        lower, upper = np.empty((2, rows.n_states))
        policy = rows.arrays.starts[:-1].copy()
        if ending.states is not None:
            np.copyto(lower, ending.values, where=ending.states)
            np.copyto(upper, ending.values, where=ending.states)
        self._known = Intervals(lower, upper, policy, ending.idle, float(rows.inexact))
        self._done = 0  # components
        self._guess: Floats | None = None
        self._whole: Criterion | None = None

    def start_from(self, guess: Floats) -> None:
        self._guess = guess

    def solve(self, recipe: Recipe) -> Stop:
        """If the parts do not add up to the tolerance, the model is solved again as a whole."""
        try:
            if self._solve_in_turn() and self._is_met():
                self._settle_certain(None)
                return Stop.CONVERGED
        except UndefinedTotal:
            pass  # the whole model tells which states that touches
        whole = total_criterion(self.state, self._rule, self._ending)
        if self._done == self._count:
            self._guess = np.nan_to_num(self._middle(), posinf=0.0, neginf=0.0)
        if self._guess is not None:
            whole.start_from(self._guess)
        self._whole, self.equation, self.state = whole, whole.equation, whole.state
        whole.listen(self._listener)
        return whole.solve(recipe)

    def lift(self) -> Answer:
        lower, upper, policy, *_ = self._known
        left, whole = self._order[self._firsts[self._done] :], self._whole
        if whole is not None:
            answer = whole.lift()
            is_finite = np.isfinite(answer.lower) & np.isfinite(answer.upper)
            if len(left) or (is_finite | (answer.lower == answer.upper)).all():
                return answer
        elif len(left):  # the run was cut off
            lower[left], upper[left] = widest_bounds(self.state.rows, self._ending)
            policy[left] = self.state.rows.arrays.starts[left]
        return Answer(lower, upper, policy, self._middle())

    def _solve_in_turn(self) -> bool:
        state, budget, firsts, count = self.state, self.state.budget, self._firsts, self._count
        state.notes.append(f"it split the states into {count:,} groups, and solved those in turn")
        share = _SHARE * (self._rule.rtol or (1e-9 if self._rule.atol else 0.0))
        larger = len(self._order) - count + 1  # no fewer than the components of several states
        least = max(0.5 * share / larger, _FINEST)
        effort = Effort(max(share, _FINEST), least, *thresholds.COMPONENT_EFFORT)
        marks = np.zeros(state.n_states, np.uint8)
        scratch = marks, np.empty((SMALL_COMPONENT, SMALL_COMPONENT + 2))
        setting = (state.rows.arrays, self._known, self._order, firsts, scratch, effort)
        outcome, most, n_slow = 0, 0, 0
        while self._done < count:
            self._done, outcome, sweeps, work = bound_components(
                *setting, self._done, outcome == UNFINISHED, budget.batch_work()
            )
            budget.charge(work, max(sweeps - most, 0))
            most = max(most, sweeps)
            if outcome == HARD:
                n_slow += 1
                if not self._solve_slow(n_slow):
                    return False
        return True

    def _solve_slow(self, n_slow: int) -> bool:
        """The component at hand; or all that are left, if too many have been slow."""
        state, (lower, upper, policy, idle, _) = self.state, self._known
        is_last = n_slow > thresholds.SLOW_COMPONENTS
        done = self._count if is_last else self._done + 1
        members = self._order[self._firsts[self._done] : self._firsts[done]]
        members = self._settle_certain(members)
        if len(members) > thresholds.MOST_OF_A_MODEL * state.n_states:
            return False
        if len(members):
            given = np.ones(state.n_states, np.bool_)
            given[members] = False
            share = _SHARE / (thresholds.SLOW_COMPONENTS + 1)
            rtol, atol = share * self._rule.rtol, share * self._rule.atol
            rule = replace(self._rule, rtol=rtol, atol=atol)
            part = PartCriterion(state, rule, Ending(given, lower, idle))
            if self._guess is not None:
                part.start_from(self._guess)
            answer = solve_subproblem(part)
            below, above = answer.lower[members], answer.upper[members]
            if not ((below == above) | (np.isfinite(below) & np.isfinite(above))).all():
                return False
            lower[members], policy[members] = below, answer.policy[members]
            upper[members] = self._raised(above, part.exits)
        self._done = done
        return True

    def _raised(self, values: Floats, exits: Indices) -> Floats:
        """The part was solved with its exits at their lower bounds, and they may be worth more."""
        lower, upper = self._known.lower[exits], self._known.upper[exits]
        if not (is_open := lower < upper).any():
            return values
        least, most = widest_bounds(self.state.rows, self._ending)
        lower, upper = lower[is_open], upper[is_open]
        widths, sizes = upper - lower, np.abs(np.nan_to_num(values, posinf=0.0, neginf=0.0))
        more = np.full(len(values), widths.max())
        if least >= 0.0 or most <= 0.0:  # with one sign, a relative error is passed on as such
            is_tiny = widths <= 1e-3 * NEGLIGIBLE
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                share = (widths / np.abs(lower)).max(initial=0.0, where=~is_tiny)
                more = np.fmin(more, share * sizes + widths.max(initial=0.0, where=is_tiny))
        raised: Floats = values + (more + 8.0 * UNIT * (more + sizes))
        return np.minimum(raised, most)

    def _settle_certain(self, members: Indices | None) -> Indices:
        """The graph tells which chances are exactly 1. Returns the other `members`.

        By default those are the states whose bounds leave it open.
        """
        lower, upper, policy, *_ = self._known
        if not self._ending.is_chance:
            return self._order if members is None else members
        one = float(np.max(self._ending.values))
        if members is None:
            members = np.flatnonzero((upper if one > 0 else lower) == one).astype(np.uint32)
            members = members[lower[members] < upper[members]]
        if not len(members):
            return members
        given = np.ones(len(lower), np.bool_)
        given[members] = False
        ending = Ending(given, np.where((lower == one) & (upper == one), 0.0, -np.inf))
        certain, pairs = surely_arriving(self.state, ending, under_all=one < 0)
        lower[certain], upper[certain], policy[certain] = one, one, pairs
        return np.setdiff1d(members, certain, assume_unique=True)

    def _is_met(self) -> bool:
        lower, upper, *_ = self._known
        with np.errstate(invalid="ignore"):  # an infinite value gives NaN, which is not too wide
            allowed = self._rule.widths(lower)
            return not (upper - lower > (1.0 - self._rule.rtol) * allowed + NEGLIGIBLE).any()

    def _middle(self) -> Floats:
        lower, upper, *_ = self._known
        with np.errstate(invalid="ignore"):
            middle = 0.5 * (lower + upper)
        if self._done < self._count:
            left = self._order[self._firsts[self._done] :]
            middle[left] = np.clip(0.0, lower[left], upper[left])
        return middle

    @property
    def _count(self) -> int:
        return len(self._firsts) - 1
