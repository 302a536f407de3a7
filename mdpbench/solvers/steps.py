"""The steps that recipes are made of, and their names.

A new step is one class here, and one line of `STEPS` at the end. Recipes can then name it; `auto`
has strategies of its own. Numbers of equations and sections are those of the paper.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from mdpbench.kernels.bounds import bisect_bounds
from mdpbench.kernels.extrapolation import add_shift, fit_shift, move_to_midpoint
from mdpbench.kernels.jit import Floats
from mdpbench.kernels.topological import SMALL_COMPONENT, solve_components
from mdpbench.model.graph import Components
from mdpbench.operators.gauss_seidel import Order
from mdpbench.solvers import linear_program, thresholds
from mdpbench.solvers.equations.base import Bounds, BoundsName, Equation
from mdpbench.solvers.evaluation import ANDERSON_MEMORY, AndersonMixer
from mdpbench.solvers.sparse_evaluation import evaluator_for
from mdpbench.solvers.state import SolverState, Switch
from mdpbench.solvers.stopping import OutOfBudget
from mdpbench.util.errors import InputError

# One turn of a step. It changes the state, charges its budget, and returns any new bounds.
Turn = Callable[[], Bounds | None]

_MOST_COMPONENT_SWEEPS = 64  # of a large component in one turn of TOPO


class Precondition(Flag):
    """What is true of the values just after a step, and the next one may need."""

    NOTHING = 0
    SWEPT = auto()  # they are one plain sweep away from `state.previous`
    MAXIMISED = auto()  # and that sweep was over all actions
    BELLMAN = auto()  # and it was U itself, whose row sums all equal β
    BOUNDED = auto()  # `equation.latest` were taken from them


class Capability(Flag):
    """What a step may require of the criterion and the model. It is checked before a run."""

    NOTHING = 0
    ONE_POLICY = auto()  # the same for all time
    FIXED_POINT = auto()  # the values converge, in any order of sweeping
    CONTRACTION = auto()  # by a known factor below 1
    STORED_ROWS = auto()


class Step(ABC):
    """Frozen settings. The parser checks `needs` against what the step before `gives`."""

    needs: ClassVar[Precondition] = Precondition.NOTHING
    gives: ClassVar[Precondition] = Precondition.NOTHING
    requires: ClassVar[Capability] = Capability.ONE_POLICY
    moves: ClassVar[bool] = True  # after a step that leaves the values alone, all that held holds
    opens: ClassVar[bool] = False  # it needs no policy; a run starts at the first such step

    @abstractmethod
    def start(self, equation: Equation) -> Turn:
        """Make what the step keeps during one run. Equal steps of a recipe start once."""

    def repeated(self, times: int) -> Sequence["Step"]:
        return (self,) * times


# Sweeps: each counts as one iteration


@dataclass(frozen=True)
class BellmanSweep(Step):
    """v = U v: eqs. (8)-(9)."""

    gives = Precondition.SWEPT | Precondition.MAXIMISED | Precondition.BELLMAN
    requires = Capability.NOTHING
    opens = True

    def start(self, equation: Equation) -> Turn:
        return equation.state.sweep


@dataclass(frozen=True)
class GaussSeidelSweep(Step):
    """Eq. (19), with the states in `order`."""

    order: Order
    gives = Precondition.SWEPT | Precondition.MAXIMISED
    requires = Capability.FIXED_POINT | Capability.STORED_ROWS
    opens = True

    def start(self, equation: Equation) -> Turn:
        return partial(equation.state.relax, self.order)


@dataclass(frozen=True)
class Overrelaxation(Step):
    """GS1 with each change multiplied by ω. It is not monotone, so no bounds follow from it."""

    omega: float
    requires = Capability.FIXED_POINT | Capability.STORED_ROWS
    opens = True

    def __post_init__(self) -> None:
        if not 0.0 < self.omega < 2.0:
            raise InputError(f"ω must satisfy 0 < ω < 2, not {self.omega:g}")

    def start(self, equation: Equation) -> Turn:
        return partial(equation.state.relax, "forward", self.omega, equation.ceiling)


@dataclass(frozen=True)
class ValueOriented(Step):
    """The paper's VI, which is not value iteration: v = L^f v for the latest policy f, eq. (21)."""

    times: int = 1
    gives = Precondition.SWEPT

    def repeated(self, times: int) -> Sequence[Step]:
        # One of these can cost less than a call, so several share one.
        return (ValueOriented(self.times * times),)

    def start(self, equation: Equation) -> Turn:
        state, budget = equation.state, equation.state.budget

        def turn() -> None:
            fixed, left = state.operator.fix(state.policy), self.times
            state.last_gauss_seidel = None
            while left:
                times = min(left, budget.batch(state.operator.work))
                budget.charge(fixed.repeat(state.values, state.previous, times), times)
                left -= times

        return turn


@dataclass(frozen=True)
class Topological(Step):
    """Each strong component is solved in turn, after those that it leads to (Dai and Goldsmith)."""

    requires = Capability.FIXED_POINT | Capability.STORED_ROWS
    opens = True

    def start(self, equation: Equation) -> Turn:
        def turn() -> None:
            solve_in_order(equation, equation.state.graph.components, gives_up=False)

        return turn


def solve_in_order(equation: Equation, components: Components, *, gives_up: bool) -> bool:
    """Each component gets as far as it can in its turn, unless the pass `gives_up` at a slow one.

    Says whether it came to the end. The iterations are the most sweeps that a component took.
    """
    state, budget, (order, firsts) = equation.state, equation.state.budget, components
    scratch = np.zeros(len(order), np.uint8), np.empty((SMALL_COMPONENT, SMALL_COMPONENT + 2))
    tolerance = max(equation.settled_change, 4.0 * state.operator.relative_error)
    model, vectors = state.rows.arrays, (state.values, state.policy)
    setting = (model, state.discount, order, firsts, scratch, *vectors, tolerance)
    component, sweeps, most, earlier = 0, 0, 1, 1.0
    while component < len(firsts) - 1:
        reached, change, work = solve_components(*setting, component, budget.batch_work())
        budget.charge(work)
        if reached != component:
            component, sweeps, earlier = reached, 0, 1.0
        sweeps += change > 0.0
        most = max(most, sweeps + 1)
        if change and sweeps % thresholds.COMPONENT_TRIAL == 0:
            if gives_up and change > 0.1 * earlier:
                break
            earlier = change
        if sweeps >= _MOST_COMPONENT_SWEEPS and not gives_up:
            component, sweeps = component + 1, 0
    budget.charge(0, most)
    return component == len(firsts) - 1


# Bounds from the last sweep: sections 2.a and 2.d


@dataclass(frozen=True)
class SweepBounds(Step):
    """Eq. (14): GSB knows only that the row sums lie between 0 and β, and RSB knows them all."""

    name: BoundsName
    needs = Precondition.MAXIMISED
    gives = Precondition.BOUNDED
    moves = False

    def start(self, equation: Equation) -> Turn:
        return partial(equation.bound, self.name)


@dataclass(frozen=True)
class MacQueen(SweepBounds):
    """Eqs. (11)-(12), which rest on equal row sums."""

    name: BoundsName = "MQB"
    needs = Precondition.BELLMAN
    requires = Capability.NOTHING


@dataclass(frozen=True)
class Bisection(Step):
    """Ends a round that began midway between the bounds, and begins the next one there.

    If the last sweep moved the values one way only, they replace the bound behind them: a real
    bisection. If not, the bounds named `otherwise` replace both.
    """

    otherwise: BoundsName
    needs = Precondition.MAXIMISED
    requires = Capability.CONTRACTION

    def start(self, equation: Equation) -> Turn:
        state, ceiling = equation.state, equation.ceiling

        def turn() -> Bounds:
            before, is_first = equation.latest.vectors, equation.latest.width == math.inf
            bounds = equation.bound(self.otherwise)
            if bounds.direction and not is_first:
                state.budget.bisections += 1
                bounds.width, bounds.smallest, bounds.largest = bisect_bounds(
                    before, state.values, bounds.margin, bounds.direction, bounds.vectors
                )
                bounds.gap = bounds.width
            move_to_midpoint(bounds.vectors.lower, bounds.vectors.upper, ceiling, state.values)
            return bounds

        return turn


# Jumps toward v*: the extrapolations of section 2.b, and accelerations published since


class Safeguard:
    """Takes back a jump that made the residual worse, and then sits out ever more turns."""

    def __init__(self, state: SolverState, fading: float = 0.8) -> None:
        self._state, self._fading, self._before_jump = state, fading, np.empty(state.n_states)
        self._to_beat = self._leeway = math.inf
        self._pause, self._resting = 1, 0

    def allows(self, residual: float) -> bool:
        """Judge the last jump by the `residual` that it led to, and say whether to jump again."""
        state = self._state
        if self._resting:
            self._resting -= 1
            return False
        if residual > self._to_beat:
            state.values[:] = self._before_jump
            self._resting, self._pause, self._to_beat = self._pause, 2 * self._pause, math.inf
            return False
        if self._to_beat < math.inf:
            self._pause = 1
        self._before_jump[:] = state.values
        # A plain sweep is sure to gain the factor β. A good jump may do worse for a while, so it
        # gets a leeway, and that dies away.
        self._leeway = min(self._fading * self._leeway, 10.0 * residual)
        self._to_beat = max(state.discount * residual, self._leeway)
        return True


class Jump(Step):
    """It moves on from the sweep before it. Each place in a recipe has a history of its own."""

    needs = Precondition.SWEPT
    requires = Capability.CONTRACTION


@dataclass(frozen=True, eq=False)
class RowSumExtrapolation(Jump):
    """v += c·ρ, with ρ the row sums of the last sweep and d its change.

    DSE takes c = Σd / Σ(1 - ρ), and RSE the c that fits c(1 - ρ) to d by least squares.
    """

    least_squares: bool

    def start(self, equation: Equation) -> Turn:
        state, safeguard, ceiling = equation.state, Safeguard(equation.state), equation.ceiling
        equal = np.full(state.n_states, state.discount), np.arange(state.n_states, dtype=np.uint32)

        def turn() -> None:
            sweep = state.last_gauss_seidel
            sums, feedback = (sweep.row_sums(state.policy), sweep.feedback) if sweep else equal
            amount, residual = fit_shift(
                state.previous, state.values, sums, feedback, self.least_squares
            )
            if safeguard.allows(residual):
                add_shift(state.values, sums, amount, ceiling)
            state.budget.charge(len(feedback) + len(sums))

        return turn


class MidpointExtrapolation(Jump):
    """v = (lower + upper) / 2: eqs. (15)-(16)."""

    needs = Precondition.BOUNDED

    def start(self, equation: Equation) -> Turn:
        state, safeguard, ceiling = equation.state, Safeguard(equation.state), equation.ceiling

        def turn() -> None:
            if safeguard.allows(equation.latest.width):
                lower, upper, _ = equation.latest.vectors
                move_to_midpoint(lower, upper, ceiling, state.values)
            state.budget.charge(state.n_states)

        return turn


class Anderson(Jump):
    """The mixture of the last sweeps' results whose mixed change is least (Geist and Scherrer)."""

    def start(self, equation: Equation) -> Turn:
        state, ceiling = equation.state, equation.ceiling
        # Its residual falls unevenly to the end, so it only has to keep pace with plain sweeps.
        safeguard, mixer = Safeguard(state, fading=state.discount), AndersonMixer(state.n_states)

        def turn() -> None:
            change = state.values - state.previous
            if safeguard.allows(float(np.abs(change).max())):
                mixer.mix(change, state.values)
                np.clip(state.values, -ceiling, ceiling, out=state.values)
                state.budget.charge(3 * ANDERSON_MEMORY * state.n_states)
            else:
                mixer.forget()

        return turn


class Nesterov(Jump):
    """v' = h + α (U h - h), and the next h = v' + γ (v' - v) (Goyal and Grand-Clément)."""

    def start(self, equation: Equation) -> Turn:
        state, safeguard, ceiling = equation.state, Safeguard(equation.state), equation.ceiling
        beta = state.discount
        alpha, gamma = 1.0 / (1.0 + beta), beta / (1.0 + math.sqrt(1.0 - beta * beta))
        last: Floats | None = None

        def turn() -> None:
            nonlocal last
            change = state.values - state.previous
            if not safeguard.allows(float(np.abs(change).max())):
                last = None
                return
            damped = state.previous + alpha * change
            if last is not None:
                np.clip(damped + gamma * (damped - last), -ceiling, ceiling, out=state.values)
            last = damped
            state.budget.charge(2 * state.n_states)

        return turn


class Anchor(Jump):
    """Turn k pulls the values back to the first ones, by 1 / Σ β^(-2i) over i <= k (Lee and Ryu).

    The pull dies away faster than the error, so it needs no safeguard.
    """

    def start(self, equation: Equation) -> Turn:
        state, anchor, pull = equation.state, equation.state.values.copy(), 1.0

        def turn() -> None:
            nonlocal pull
            pull *= state.discount * state.discount
            pull /= 1.0 + pull
            state.values += pull * (anchor - state.values)
            state.budget.charge(state.n_states)

        return turn


# The two classical methods. Like any jump, they are checked by the sweep that follows.


@dataclass(frozen=True)
class PolicyEvaluation(Step):
    """v = v^f for the policy f of the SSA sweep before, to within rounding."""

    needs = Precondition.BELLMAN

    def start(self, equation: Equation) -> Turn:
        return partial(equation.evaluate, evaluator_for(equation.state), 0.0)


@dataclass(frozen=True)
class LinearProgram(Step):
    """HiGHS meets its constraints only to about 1e-7, so later turns are policy iteration."""

    requires = Capability.FIXED_POINT | Capability.STORED_ROWS
    opens = True

    def start(self, equation: Equation) -> Turn:
        state, evaluate, is_solved = equation.state, PolicyEvaluation().start(equation), False

        def turn() -> None:
            nonlocal is_solved
            if is_solved:
                state.sweep()
                equation.accept(equation.bound("MQB"))
                evaluate()
                return
            result = linear_program.solve(state.rows, state.discount, state.budget)
            if result.status == linear_program.LIMIT:
                raise OutOfBudget
            if result.x is None:
                state.warn(
                    f"HiGHS found no solution, so policy iteration took over: {result.message}"
                )
            else:
                state.values[:] = np.clip(result.x, -equation.ceiling, equation.ceiling)
            is_solved = True

        return turn


class Entry(NamedTuple):
    make: Callable[..., Step | Switch | tuple[Step, ...]]
    summary: str
    parameter: str = ""  # the name of the number in brackets, if the step takes one
    is_optional: bool = False  # that number


STEPS = {
    "SSA": Entry(BellmanSweep, "standard successive approximation, on shared rows"),
    "GS1": Entry(
        partial(GaussSeidelSweep, "forward"), "Gauss-Seidel from the first state to the last"
    ),
    "GS2": Entry(
        partial(GaussSeidelSweep, "backward"), "Gauss-Seidel from the last state to the first"
    ),
    "GSO": Entry(partial(GaussSeidelSweep, "computed"), "Gauss-Seidel in a computed order"),
    "JACOBI": Entry(
        partial(GaussSeidelSweep, "simultaneous"), "SSA with self-transitions solved out"
    ),
    "SOR": Entry(Overrelaxation, "GS1 with each change multiplied by ω, 0 < ω < 2", "ω"),
    "VI": Entry(ValueOriented, "value-oriented step: follow the latest policy, with no maximum"),
    "MQB": Entry(MacQueen, "MacQueen's bounds; only straight after SSA"),
    "GSB": Entry(partial(SweepBounds, "GSB"), "the paper's Gauss-Seidel bounds"),
    "RSB": Entry(partial(SweepBounds, "RSB"), "bounds from the true row sums of the last sweep"),
    "DSE": Entry(
        partial(RowSumExtrapolation, least_squares=False),
        "difference sum extrapolation (a reconstruction)",
    ),
    "RSE": Entry(
        partial(RowSumExtrapolation, least_squares=True), "row sum extrapolation (a reconstruction)"
    ),
    "MID": Entry(MidpointExtrapolation, "extrapolation to the midpoint of the bounds"),
    "ANDERSON": Entry(Anderson, "Anderson acceleration: the best mixture of the last sweeps"),
    "NESTEROV": Entry(Nesterov, "Nesterov's momentum"),
    "ANCHOR": Entry(Anchor, "anchoring: a fading pull back to the first values"),
    "TOPO": Entry(Topological, "topological iteration: solve one component after another"),
    "PI": Entry(
        lambda: (BellmanSweep(), MacQueen(), PolicyEvaluation()),
        "policy iteration: SSA+MQB, then the policy's exact value",
    ),
    "LP": Entry(
        lambda: (LinearProgram(), BellmanSweep(), MacQueen()),
        "linear programming by HiGHS, then SSA+MQB",
    ),
    "BISECTION": Entry(
        lambda: Switch.BISECTION, "start each round of the steps after it midway between the bounds"
    ),
    "AE": Entry(lambda: Switch.AE, "SSA eliminates actions temporarily"),
    "PE": Entry(lambda: Switch.PE, "SSA eliminates actions permanently"),
    "SHARED": Entry(
        lambda: Switch.SHARED, "Gauss-Seidel uses shared rows too, with the same iterates"
    ),
    "UNSHARED": Entry(lambda: Switch.UNSHARED, "no step uses shared rows"),
}


def describe_steps() -> list[tuple[str, str]]:
    listed = [
        (f"{name}({entry.parameter})" if entry.parameter else name, entry.summary)
        for name, entry in STEPS.items()
    ]
    return [*listed, ("auto", "choose and adapt the steps to the model; stands alone")]
