"""How `auto` finds a total reward: each strong component by the method that suits it.

Most are a single state, or settle in a few sweeps, and a kernel bounds those in turn. One that is
slow gets Newton's method. One that is hard, mostly for its cycles that earn nothing, is cut out and
solved as a problem of its own. Then the kernel goes on.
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
from mdpbench.kernels.certificate import UNDERFLOW
from mdpbench.kernels.intervals import (
    HARD,
    SOLVED,
    UNSURE,
    Copy,
    Effort,
    Intervals,
    bound_components,
    newton_residuals,
    sweep_to_and_fro,
    take_bounds,
)
from mdpbench.kernels.jit import NONE, Floats, Indices
from mdpbench.kernels.topological import SMALL_COMPONENT
from mdpbench.model.graph import Components, Graph
from mdpbench.model.reductions import empty_arrays, filled
from mdpbench.model.rows import MAX_SIZE
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.base import UNIT
from mdpbench.solvers import thresholds
from mdpbench.solvers.auto import Traits
from mdpbench.solvers.equations.base import Answer
from mdpbench.solvers.equations.certificate import NEARLY_ONE
from mdpbench.solvers.loop import Stop
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.sparse_evaluation import SparseEvaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import NEGLIGIBLE, StoppingRule

_SHARE = 0.4  # of the tolerance, for the kernel's components, and as much for the hard ones
_UNSHARING = 2  # a copy shares no rows, and may take so many times the model's room
_STEPS = 1e6  # that Newton's method allows for, each with its slack
_ENDLESS = 1e9  # steps
_FINEST = 1e-13  # bounds that are nearer to the values than this are seldom proved


def by_components(state: SolverState, rule: StoppingRule, ending: Ending) -> Criterion:
    """Or as a whole, if it is mostly one deep component: then a good first policy gains more."""
    is_large = state.rows.sweep_work >= thresholds.WORTH_A_SEARCH
    largest = state.n_states
    if is_large and not ending.is_chance and Traits(state.graph).is_deep:
        largest = int(thresholds.MOST_OF_A_MODEL * largest)
    if components := state.graph.components_outside(ending.states, largest):
        return ByComponents(state, rule, ending, components)
    return total_criterion(state, rule, ending)


class ByComponents(Criterion):
    def __init__(
        self, state: SolverState, rule: StoppingRule, ending: Ending, components: Components
    ) -> None:
        self.state, self._rule, self._ending, rows = state, rule, ending, state.rows
        self._order, self._firsts = components
        lower, upper = np.zeros((2, rows.n_states))
        policy = rows.arrays.starts[:-1].copy()
        if ending.states is not None:
            np.copyto(lower, ending.values, where=ending.states)
            np.copyto(upper, ending.values, where=ending.states)
        self._known = Intervals(lower, upper, policy, ending.idle, float(rows.inexact))
        self._done = 0  # components
        self._guess: Floats | None = None
        self._whole: Criterion | None = None
        self._given = state  # `state` becomes that of the whole, if that is solved

    def start_from(self, guess: Floats) -> None:
        self._guess = guess

    def solve(self, recipe: Recipe) -> Stop:
        """If the parts do not add up to the tolerance, the model is solved again as a whole."""
        try:
            if self._solve_in_turn() and self._is_met():
                self._settle_extremes()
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
        stop = whole.solve(recipe)
        if self._ending.is_chance and stop is not Stop.LIMIT:
            lower, upper, policy, *_ = self._known
            lower[:], upper[:], policy[:], *_ = whole.lift()
            self._whole, self._done = None, self._count
            self._settle_extremes()
        return stop

    def lift(self) -> Answer:
        lower, upper, policy, *_ = self._known
        left, whole = self._order[self._firsts[self._done] :], self._whole
        if whole is not None:
            answer = whole.lift()
            is_finite = np.isfinite(answer.lower) & np.isfinite(answer.upper)
            if len(left) or (is_finite | (answer.lower == answer.upper)).all():
                return answer
        elif len(left):  # the run was cut off
            lower[left], upper[left] = widest_bounds(self._given.rows, self._ending)
            policy[left] = self._given.rows.arrays.starts[left]
        return Answer(lower, upper, policy, self._middle())

    def _solve_in_turn(self) -> bool:
        state, budget, firsts, count = self.state, self.state.budget, self._firsts, self._count
        if count > 1:
            state.notes.append(
                f"it split the states into {count:,} groups, and solved those in turn"
            )
        share = _SHARE * (self._rule.rtol or (1e-9 if self._rule.atol else 0.0))
        larger = len(self._order) - count + 1  # no fewer than the components of several states
        least = max(0.5 * share / larger, _FINEST)
        most_work = int(min(thresholds.COMPONENT_WORK, max(budget.work_left(), 0)))
        limits = thresholds.COMPONENT_SWEEPS, thresholds.SPARE_WORK, most_work
        effort, model = Effort(max(share, _FINEST), least, *limits), state.rows.arrays
        copy = _empty_copy(state.rows, self._known, count < len(self._order))
        setting = (model, self._known, self._order, firsts, copy, effort)
        n_hard, first_work, counted = 0, budget.work, 0
        while self._done < count:
            self._done, outcome, size, n_members, work = bound_components(
                *setting, self._done, budget.batch_work()
            )
            # An iteration is as much work as a sweep of the whole model.
            passes = 1 + (budget.work + work - first_work) // state.rows.sweep_work
            budget.charge(work, passes - counted)
            counted = passes
            if outcome == SOLVED:
                continue
            slack = share / _STEPS
            if outcome != HARD and _newton(state, copy, size, n_members, slack, outcome == UNSURE):
                states = self._order[firsts[self._done] : firsts[self._done + 1]]
                take_bounds(model, self._known, states, copy)
                self._done += 1
            elif not self._solve_hard(n_hard := n_hard + 1):
                return False
        return True

    def _solve_hard(self, n_hard: int) -> bool:
        """The component at hand; or all that are left, if too many have been hard."""
        state, (lower, upper, policy, idle, _) = self.state, self._known
        is_last = n_hard > thresholds.HARD_COMPONENTS
        done = self._count if is_last else self._done + 1
        members = self._order[self._firsts[self._done] : self._firsts[done]]
        if self._ending.is_chance:
            members = self._settle_certain(members, float(np.max(self._ending.values)))
        if len(members) > thresholds.MOST_OF_A_MODEL * state.n_states:
            return False
        if len(members):
            given = np.ones(state.n_states, np.bool_)
            given[members] = False
            share = _SHARE / (thresholds.HARD_COMPONENTS + 1)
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

    def _settle_extremes(self) -> None:
        """Where the bounds on a chance leave it open, the graph tells if it is exactly 1 or 0."""
        if not self._ending.is_chance:
            return
        lower, upper, *_ = self._known
        one = float(np.max(self._ending.values))
        for value in (one,) if one > 0.0 else (one, 0.0):  # a greatest chance of 0 is exact already
            is_open = (lower <= value) & (value <= upper) & (lower < upper)
            self._settle_certain(np.flatnonzero(is_open).astype(np.uint32), value)

    def _settle_certain(self, members: Indices, value: float) -> Indices:
        """Those that surely get to states of exactly this `value` have it. Returns the others."""
        lower, upper, policy, *_ = self._known
        if not len(members):
            return members
        given = np.ones(len(lower), np.bool_)
        given[members] = False
        ending = Ending(given, np.where((lower == value) & (upper == value), 0.0, -np.inf))
        certain, pairs = surely_arriving(self._given, ending, under_all=value < 0.0)
        lower[certain], upper[certain], policy[certain] = value, value, pairs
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


def _empty_copy(rows: SparseModel, known: Intervals, is_needed: bool) -> Copy:
    n_states, n_pairs = (rows.n_states, rows.n_pairs + 1) if is_needed else (0, 0)
    entries = min(_UNSHARING * rows.sweep_work, MAX_SIZE) if is_needed else 0
    model = empty_arrays(n_states, n_pairs, entries)
    model.starts[0] = model.offsets[0] = 0
    lower, upper = np.empty((2, n_states))
    policy, originals, members = np.empty((3, n_states), np.uint32)
    own = known._replace(lower=lower, upper=upper, policy=policy)
    numbers, marks = np.full(n_states, NONE), np.zeros(n_states, np.uint8)
    table = np.empty((SMALL_COMPONENT, SMALL_COMPONENT + 2))
    return Copy(model, own, numbers, originals, members, marks, table)


def _newton(
    whole: SolverState, copy: Copy, size: int, n_members: int, slack: float, may_cycle: bool
) -> bool:
    """Policy iteration on each bound, with some `slack` in every step so that the bound holds.

    Returns whether both do.
    """
    model, members = copy.model, copy.members[:n_members]
    n_pairs, known = int(model.starts[size]), copy.known
    rows = SparseModel(filled(model._replace(starts=model.starts[: size + 1]), n_pairs, n_pairs))
    state, change = whole.on(rows), np.zeros(size)
    if may_cycle and _has_free_cycle(state.graph, members):
        return False
    lower, upper, policy = known.lower[:size], known.upper[:size], known.policy[:size]
    slack = max(slack, 32.0 * UNIT * (rows.longest_row + known.inexact + 6.0))
    upper[members], evaluator = lower[members], SparseEvaluator(state)
    # Where most steps are free, a policy may wander for ages, and Krylov steps would too.
    is_free = 2 * np.count_nonzero(rows.arrays.rewards) < rows.n_pairs - (size - n_members)

    # A policy that does not end, or hardly, goes beyond this, and the slack swamps its rewards.
    exits = np.abs(np.delete(lower, members))
    ceiling = 2.0 * exits.max(initial=0.0, where=exits < np.inf)
    ceiling += _ENDLESS * np.abs(rows.arrays.rewards).max()

    def holds(side: float, bounds: Floats) -> bool:
        for rounds in range(thresholds.NEWTON_ROUNDS):
            failing, largest = newton_residuals(model, known, members, side, slack, change)
            whole.budget.charge(rows.sweep_work)
            if failing < 0 or (not failing and largest < 4.0 * slack):
                return not failing
            moved = bounds + change
            if not is_free:
                tolerance = 0.25 * slack * np.abs(moved) + (1e-4 * np.abs(change).max() + UNDERFLOW)
                evaluator.correct(policy, change, moved, NEARLY_ONE, tolerance)
            elif not evaluator.eliminate(policy, change, moved, NEARLY_ONE):
                break
            if not np.abs(found := moved[members]).max() <= ceiling:
                break
            bounds[members] = found
            if side > 0.0 and rounds and largest > 100.0 * slack:
                sweep_to_and_fro(model, upper, members, slack, thresholds.TO_AND_FRO)
                whole.budget.charge(2 * thresholds.TO_AND_FRO * rows.sweep_work)
            if side > 0.0:  # the lower bounds start from there
                lower[members] = found
        return False

    with whole.budget.at_most(thresholds.NEWTON_SWEEPS * rows.sweep_work + thresholds.SPARE_WORK):
        return holds(1.0, upper) and holds(-1.0, lower)
    return False


def _has_free_cycle(graph: Graph, members: Indices) -> bool:
    """Whether a policy can move among the `members` for ever at no reward."""
    rows, is_member = graph.rows, np.zeros(graph.rows.n_states, np.bool_)
    is_member[members] = True
    allowed = (rows.arrays.rewards == 0.0) & is_member.repeat(np.diff(rows.arrays.starts))
    return graph.discard(allowed)
