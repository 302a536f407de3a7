"""The method that chooses its own steps. It goes by counts and bounds, never by a clock.

`strategies` chooses what runs, `PolicyIteration` adapts as it goes, and `thresholds` has their
numbers. A total reward goes through `criteria.components` first.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mdpbench.kernels.bellman import tile_shape
from mdpbench.kernels.graph import sample_depth, sample_moves, sample_rewards
from mdpbench.kernels.jit import Indices
from mdpbench.model.graph import Components, Graph
from mdpbench.model.rows import MAX_SIZE
from mdpbench.operators.action_elimination import StateSkipping
from mdpbench.operators.gauss_seidel import SWEEP_NAMES, Order
from mdpbench.operators.sparse import DenseOperator, SortedOperator
from mdpbench.solvers import thresholds
from mdpbench.solvers.equations.base import Bounds, CriterionName, Equation
from mdpbench.solvers.equations.horizon import BackwardInduction
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.sparse_evaluation import evaluator_for, is_worth_copying
from mdpbench.solvers.state import SolverState, Switch
from mdpbench.solvers.steps import solve_in_order
from mdpbench.util.backoff import Backoff


def run_auto(equation: Equation) -> Iterator[Bounds]:
    state = equation.state
    traits = Traits(state.graph) if state.has_rows else None
    state.set_switches(Switch.SHARED if traits and traits.shares_rows else Switch.NONE)
    for strategy in strategies(traits, equation.kind):
        yield from strategy.run(equation)


def strategies(traits: "Traits | None", criterion: CriterionName) -> Iterator["Strategy"]:
    """Each goes on for as long as it pays, and the last one to the end.

    A model has `traits` only if its rows are stored. The openings all need those.
    """
    if criterion == "horizon":
        yield Induction(traits)
        return
    if traits is None or criterion == "average":
        yield PolicyIteration(traits, allows_gauss_seidel=False)
        return
    direction = traits.direction if criterion == "discounted" else None
    direction = direction if direction and traits.can_afford_gauss_seidel else None
    if direction and traits.never_turns_back:  # then the numbering is a topological order
        yield OneWay(direction, traits.shares_rows)
        direction = None  # it has had its turn
    if components := traits.small_components:
        yield InOrder(components)
    elif criterion == "total":
        yield Outward()
    elif traits.has_choices and traits.usual_reward is not None and traits.is_deep:
        yield Outward(traits.usual_reward)
    elif direction:
        yield OneWay(direction, traits.shares_rows)
    yield PolicyIteration(traits, allows_gauss_seidel=True)


class Traits:
    """What `auto` sees of stored rows before it starts, at less than the cost of a sweep."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self.rows = graph, graph.rows
        # Of a sample of moves: how many go to an earlier state, a later one, and a nearby one
        self._earlier, self._later, self._nearby = sample_moves(graph.rows.arrays)

    @property
    def shares_rows(self) -> bool:
        return thresholds.WORTH_SHARING * self.rows.n_rows < self.rows.n_pairs

    @property
    def has_choices(self) -> bool:
        return self.rows.n_pairs > self.rows.n_states

    @property
    def outgrows_caches(self) -> bool:
        return is_worth_copying(self.rows) and not self.shares_rows

    @property
    def has_dense_rows(self) -> bool:
        entries = math.prod(tile_shape(self.rows.n_rows, self.rows.n_states))
        return self.rows.nonzeros >= thresholds.DENSE * entries

    @property
    def has_short_uneven_rows(self) -> bool:
        rows = self.rows
        is_even = rows.nonzeros % rows.n_rows == rows.n_pairs % rows.n_states == 0
        is_short = rows.nonzeros < thresholds.SHORT_ROWS * rows.n_rows
        return is_short and not is_even and rows.sweep_work >= thresholds.WORTH_A_SEARCH

    @property
    def direction(self) -> Order | None:
        """The sweep that takes successors first, if the numbering has one."""
        if max(self._earlier, self._later) <= thresholds.ONE_WAY * (self._earlier + self._later):
            return None
        return "backward" if self._later > self._earlier else "forward"

    @property
    def never_turns_back(self) -> bool:
        return self._earlier == 0 or self._later == 0

    @property
    def is_local(self) -> bool:
        """The numbering follows the moves, so sweeps along it carry a change far."""
        return 2 * self._nearby > self._earlier + self._later

    @cached_property
    def small_components(self) -> Components | None:
        rows = self.rows
        if rows.sweep_work < thresholds.WORTH_A_SEARCH:
            return None
        found = self._graph.components_up_to(rows.n_states // thresholds.FEWEST_COMPONENTS)
        most_cost = thresholds.COMPONENTS_MOST_COST * rows.sweep_work
        return None if found and self.shares_rows and rows.unshared_nonzeros > most_cost else found

    @cached_property
    def usual_reward(self) -> float | None:
        """The best reward of most states, if they have the same."""
        reward, share = sample_rewards(self.rows.arrays)
        return reward if share >= thresholds.USUAL_REWARD else None

    @cached_property
    def is_deep(self) -> bool:
        """A sweep carries a change one move, so it would take many to reach every state."""
        if self.is_local and self.rows.sweep_work >= thresholds.WORTH_A_SEARCH:
            return True
        seen = np.zeros(self.rows.n_states, np.bool_)
        queue = np.empty(thresholds.NEIGHBOURS, np.uint32)
        return sample_depth(self.rows.arrays, seen, queue) > thresholds.DEEP

    @cached_property
    def can_afford_gauss_seidel(self) -> bool:
        """Gauss-Seidel computes a shared row anew for each user, or whenever a successor moved."""
        rows, most_cost = self.rows, thresholds.GAUSS_SEIDEL_MOST_COST
        if rows.longest_row <= most_cost:
            return True
        lengths = np.diff(rows.arrays.offsets).astype(np.int64)
        times = np.bincount(rows.arrays.rows)
        if self.shares_rows:
            times = np.minimum(times, 2 * lengths + 1)
        return bool(lengths @ times <= most_cost * rows.sweep_work)

    def described(self) -> list[str]:
        moves = max(self._earlier + self._later, 1)
        findings = {
            f"{self._earlier / moves:.0%} of a sample of moves go to earlier states, "
            f"{self._later / moves:.0%} to later ones and {self._nearby / moves:.0%} to nearby "
            "ones": True,
            "rows are shared" if self.shares_rows else "few rows are shared": True,
            "most states have the same best reward": self.usual_reward is not None,
            "it takes many moves to reach many states": self.is_deep,
            "a long shared row makes Gauss-Seidel too costly": not self.can_afford_gauss_seidel,
            "the model outgrows the caches, so SSA will skip states": self.outgrows_caches,
        }
        return [finding for finding, holds in findings.items() if holds]


class Strategy(Protocol):
    @property
    def recipe(self) -> str:
        """The fixed recipe that is nearest to it."""

    @property
    def plan(self) -> str:
        """What it does, and why."""

    def run(self, equation: Equation) -> Iterator[Bounds]:
        """Ends when it no longer pays."""


@dataclass(frozen=True)
class Induction:
    traits: Traits | None
    recipe = "SSA+MQB"
    plan = "Backward induction: one sweep for each period, from the last."

    def run(self, equation: Equation) -> Iterator[Bounds]:
        assert isinstance(equation, BackwardInduction)
        state, operator = equation.state, equation.state.operator
        state.notes.append("it used backward induction")
        if self.traits and equation.n_periods >= thresholds.COPY_PERIODS:
            if self.traits.has_dense_rows:
                state.notes[-1] += ", on a dense copy of the matrix"
                operator = DenseOperator(state.rows, state.discount, state.budget.team)
            elif self.traits.has_short_uneven_rows:
                state.notes[-1] += ", on a sorted copy of the matrix"
                operator = SortedOperator(state.rows, state.discount, state.budget.team)
        while True:
            state.sweep(operator)
            yield equation.bound("MQB")


@dataclass(frozen=True)
class OneWay:
    """Successors first: if few states carry values round again, a few sweeps settle them."""

    order: Order
    shares_rows: bool

    @property
    def recipe(self) -> str:
        return f"{'SHARED ' if self.shares_rows else ''}{SWEEP_NAMES[self.order]}+RSB"

    @property
    def plan(self) -> str:
        return (
            f"As {self._reason}, a sweep against them reads mostly new values. It is kept if few "
            "states carry values round again, for as long as it gains a factor of "
            f"{thresholds.ONE_WAY_GAIN}."
        )

    @property
    def _reason(self) -> str:
        return f"most moves go to {'later' if self.order == 'backward' else 'earlier'} states"

    def run(self, equation: Equation) -> Iterator[Bounds]:
        state, sweep = equation.state, equation.state.gauss_seidel(self.order)
        if sweep.work > thresholds.ONE_WAY_MOST_COST * state.operator.work:
            return
        if len(sweep.feedback) > thresholds.ONE_WAY_FEEDBACK * state.n_states:
            return
        state.notes.append(
            f"as {self._reason}, it used Gauss-Seidel sweeps ({SWEEP_NAMES[self.order]}+RSB)"
        )
        gap = math.inf
        while True:
            state.relax(self.order)
            yield (bounds := equation.bound("RSB"))
            if not thresholds.ONE_WAY_GAIN * bounds.gap < gap:
                state.notes[-1] += (
                    f", until they slowed down at iteration {state.budget.iterations}"
                )
                return
            gap = bounds.gap


@dataclass(frozen=True)
class InOrder:
    components: Components
    recipe = "TOPO SSA+MQB"
    plan = "Its components are small, so each is solved by itself, after those that it leads to."

    def run(self, equation: Equation) -> Iterator[Bounds]:
        state, count = equation.state, len(self.components.firsts) - 1
        state.notes.append(f"it split the states into {count:,} groups, and solved those in turn")
        if solve_in_order(equation, self.components, gives_up=True):
            equation.prefer(state.policy)
            state.sweep()
            yield equation.bound("MQB")
        else:
            state.notes[-1] += ", until one was slow"


@dataclass(frozen=True)
class Outward:
    """A first policy, by a search back from the rewards. It gives no bounds."""

    usual_reward: float = 0.0
    recipe = "SHARED GSO PI"
    plan = "One pass outward from the rewards gives a first policy that heads for them."

    def run(self, equation: Equation) -> Iterator[Bounds]:
        state = equation.state
        if not state.values.any():
            state.notes.append("it began with a policy that heads for the rewards")
            if state.discount < 1.0:
                self._from_best_rewards(state)
            else:
                state.graph.outward_from_end(state.values, state.policy)
                if state.rows.arrays.rewards.min() >= 0.0:  # then 0 is surely below the values
                    state.values[:] = 0.0
            state.budget.charge(0, 1)
            equation.prefer(state.policy)
        yield from ()

    def _from_best_rewards(self, state: SolverState) -> None:
        values, policy, usual, beta = state.values, state.policy, self.usual_reward, state.discount
        state.operator.apply_to_zero(values, policy)
        excess = values - usual
        values[:] = excess / (1.0 - beta)
        search = state.graph.search(state.rows.arrays.rewards - usual, beta, values, policy)
        dead_ends = np.flatnonzero(state.graph.absorbing() & (excess <= 0.0))
        search.visit(dead_ends, are_given=True, spreads=False)
        for least in max(thresholds.BEST_PRIZES * excess.max(), 0.0), 0.0:
            search.visit(np.flatnonzero(excess > least))
        values += usual / (1.0 - beta)


@dataclass(frozen=True)
class PolicyIteration:
    """Each round is one sweep, its bounds, and a rough evaluation of its policy.

    Rounds that gain little add Gauss-Seidel sweeps, if it `allows_gauss_seidel`.
    """

    traits: Traits | None
    allows_gauss_seidel: bool
    recipe = "PI"

    @property
    def plan(self) -> str:
        solvers = "elimination or Krylov steps" if self.traits else "Krylov steps"
        plan = (
            "SSA+MQB improves the policy, which is then evaluated no more exactly than pays: by VI "
            f"steps while they converge quickly, else by {solvers}."
        )
        if self.traits and self.allows_gauss_seidel and self.traits.can_afford_gauss_seidel:
            sweeps = "GS1 and GS2" if self.traits.is_local else "GSO"
            plan += f" Rounds that gain little add {sweeps}."
        return plan

    def run(self, equation: Equation) -> Iterator[Bounds]:
        state, budget, skipping = equation.state, equation.state.budget, None
        state.notes.append("it used policy iteration, with bounds from each sweep (SSA+MQB)")
        if self.traits and self.traits.outgrows_caches:
            state.notes.append("the sweeps skipped states whose best action could not change")
            skipping = StateSkipping(state.sparse, state.values)
        evaluator = evaluator_for(state, skipping.policy_matrix if skipping else None)
        rounds, extra_sweeps, methods = _Rounds(), None, set()
        while True:
            if budget.iterations or np.count_nonzero(state.values):
                state.sweep(skipping)
            else:
                state.sweep_from_zero()
            yield (bounds := equation.bound("MQB"))
            rounds.note(bounds.gap, state.policy)
            if not extra_sweeps and (orders := self._orders_to_try(state, rounds, evaluator)):
                extra_sweeps = _ExtraSweeps(equation, orders)
                if rounds.are_all_slow:
                    extra_sweeps.run(
                        0, follow=not _has_few_unknowns(evaluator, state), steady_rounds=3
                    )
                    continue

            first_work = budget.work
            equation.evaluate(evaluator, rounds.forcing_term(bounds.gap), rounds.are_provisional)
            if evaluator.method not in methods:
                methods.add(evaluator.method)
                state.notes.append(
                    f"from iteration {budget.iterations}, it found the value of a policy by "
                    f"{evaluator.method}"
                )
            if extra_sweeps and rounds.want_sweeps and not equation.is_within_noise():
                follow = evaluator.method == "Krylov steps" and not _has_few_unknowns(
                    evaluator, state
                )
                extra_sweeps.run((budget.work - first_work) // 2, follow, steady_rounds=1)

    def _orders_to_try(
        self, state: SolverState, rounds: "_Rounds", evaluator: Evaluator
    ) -> list[Order]:
        """The Gauss-Seidel sweeps that are worth a try by now, if any."""
        if (traits := self.traits) is None or not self.allows_gauss_seidel:
            return []
        wait = thresholds.SWEEPS_LATER
        is_undiscounted = state.discount == 1.0 and not state.budget.has_fixed_counts
        if _has_few_unknowns(evaluator, state):
            wait = thresholds.SWEEPS_LATE
        elif traits.is_local and is_undiscounted and evaluator.method == "Krylov steps":
            wait = 0  # these are dear, and carry an improvement no further for it
        elif traits.is_local and rounds.are_all_slow and evaluator.method != "VI steps":
            wait = thresholds.SWEEPS_SOON
        if rounds.slow < wait or rounds.are_settling or not traits.can_afford_gauss_seidel:
            return []
        if traits.is_local:
            return ["forward", "backward"]
        is_repaid = state.budget.work >= thresholds.ORDERING_COST * state.operator.work
        return ["computed"] if is_repaid else []


def _has_few_unknowns(evaluator: Evaluator, state: SolverState) -> bool:
    return 2 * evaluator.unknowns <= state.n_states


class _Rounds:
    """How the rounds of policy iteration have gone."""

    def __init__(self) -> None:
        self.count = self.slow = 0  # in all, and since the gap was last halved
        self._halved = self._last = math.inf
        self._policy: Indices | None = None  # of the last round, if that was slow or the first
        self._changes: list[int] = []  # of action, in each slow round

    def note(self, gap: float, policy: Indices) -> None:
        self.count += 1
        self.slow = 0 if gap <= 0.5 * self._halved else self.slow + 1
        self._halved = self._halved if self.slow else gap
        if self.slow and self._policy is not None:
            self._changes.append(int(np.count_nonzero(policy != self._policy)))
        self._policy = policy.copy() if self.slow or self.count == 1 else None

    @property
    def are_provisional(self) -> bool:
        """The first policies are soon replaced, unless one has stood."""
        return self.count <= thresholds.PROVISIONAL_ROUNDS and 0 not in self._changes

    @property
    def are_settling(self) -> bool:
        """Ever fewer actions change, so policy iteration will soon end by itself."""
        return len(self._changes) > 3 and 2 * self._changes[-1] < self._changes[-4]

    @property
    def are_all_slow(self) -> bool:
        return self.slow == self.count - 1

    @property
    def want_sweeps(self) -> bool:
        """Not in every other stretch of a long stall, as their rounding can flip tied actions."""
        is_resting = self.slow > thresholds.LONG_STALL and self.slow.bit_length() % 2 == 1
        return self.slow > 0 and not is_resting

    def forcing_term(self, gap: float) -> float:
        """Eisenstat and Walker: the more the last round gained, the more this one can."""
        left = gap / self._last if 0.0 < self._last < math.inf else 1.0
        self._last, share = gap, max(thresholds.TIGHTEST, min(thresholds.LOOSEST, left * left))
        # At last, exact policy iteration
        return max(share * 0.25 ** max(0, self.slow - thresholds.LONG_STALL), 1e-300)


class _ExtraSweeps:
    """A round may carry an improvement one state further; a Gauss-Seidel sweep, all the way."""

    def __init__(self, equation: Equation, orders: list[Order]) -> None:
        self._equation, self._orders = equation, {order: Backoff() for order in orders}
        state, rows = equation.state, equation.state.rows
        largest = min(thresholds.POLICY_SWEEPS_COPY * rows.sweep_work, MAX_SIZE)
        self._can_follow = rows.unshared_nonzeros <= largest
        state.notes.append(
            f"from iteration {state.budget.iterations}, progress was slow, so it added "
            f"Gauss-Seidel sweeps ({' and '.join(SWEEP_NAMES[order] for order in orders)})"
        )

    def run(self, work: int, follow: bool, steady_rounds: int) -> None:
        """Sweep for this much `work`, and on until the gain has been steady `steady_rounds` times.

        A gain that grows is an improvement on its way, and one that falls fast is convergence.
        With `follow`, each sweep is followed by cheaper ones that keep to its policy.
        """
        state, budget, orders = self._equation.state, self._equation.state.budget, self._orders
        last_work, times = budget.work + work, thresholds.POLICY_SWEEPS
        least = most = 0.0  # of the gains since the greatest
        paying = [order for order, backoff in orders.items() if backoff.due()]
        while paying and (steady_rounds > 0 or budget.work < last_work):
            gains = {}
            for order in paying:
                state.relax(order)
                gains[order] = self._equation.useful_change()
                if not gains[order]:
                    return
                if follow and self._can_follow:
                    sweep = state.gauss_seidel(order)
                    budget.charge(sweep.follow(state.policy, state.values, times), times)
            best, steady = max(gains.values()), thresholds.STEADY_GAIN
            useless = thresholds.USELESS_DIRECTION * best
            paying = [order for order in paying if orders[order].note(gains[order] > useless)]
            steady_rounds -= not (best < steady * least or steady * best > most > 0.0)
            least, most = (best, best) if best > most else (min(least, best), most)
