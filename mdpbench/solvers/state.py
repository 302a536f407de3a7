"""What every step acts on: the values, their policy, and the sweeps that change them."""

from enum import Flag, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.graph import Graph
from mdpbench.model.model import Model
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.action_elimination import ActionElimination
from mdpbench.operators.base import BellmanOperator
from mdpbench.operators.gauss_seidel import GaussSeidel, Order
from mdpbench.operators.sparse import SparseOperator
from mdpbench.solvers.stopping import Budget

_HUGE_PAGE = 2**18  # in floats


class Switch(Flag):
    """Written like a step, but holds for the whole run."""

    NONE = 0
    AE = auto()
    PE = auto()
    SHARED = auto()
    UNSHARED = auto()  # acted on before the run, off the clock
    BISECTION = auto()  # acted on by the parser


class UserView(NamedTuple):
    """How a user's own step sees a run, whose model may stand in for the user's."""

    model: Model
    criterion: str | None
    places: Indices | slice | None  # of the user's states among the values, if all are there


class SolverState:
    """That of a run, not of the model. `rows` is its stored model, if it has one."""

    def __init__(self, operator: BellmanOperator, budget: Budget) -> None:
        self.operator, self.budget = operator, budget
        self.n_states, self.discount = operator.n_states, operator.discount
        self.values = _vector(self.n_states)
        self.previous = _vector(self.n_states)  # what the last sweep started from
        self.policy = np.empty(self.n_states, np.uint32)  # the actions that it chose
        self.last_gauss_seidel: GaussSeidel | None = None  # that sweep, if it was one
        self.notes: list[str] = []  # what was chosen, and why
        self.warnings: list[str] = []  # those of the notes that a user must not miss
        self.user_view: UserView | None = None
        self._sweeping, self._shares_rows = operator, False
        self._planned: dict[Order, GaussSeidel] = {}

    def sweep(self, operator: BellmanOperator | None = None) -> None:
        """v = U v, by the run's own operator or by an equivalent one."""
        self.previous, self.values, self.last_gauss_seidel = self.values, self.previous, None
        work = (operator or self._sweeping).apply(self.previous, self.values, self.policy)
        self.budget.charge(work, 1)

    def sweep_from_zero(self) -> None:
        self.previous, self.values, self.last_gauss_seidel = self.values, self.previous, None
        self.budget.charge(self.operator.apply_to_zero(self.values, self.policy), 1)

    def set_switches(self, switches: Switch) -> None:
        """Begin a method, with nothing remembered from the sweeps of another."""
        self._sweeping, self._shares_rows = self.operator, Switch.SHARED in switches
        self._planned = {}
        temporary, permanent = Switch.AE in switches, Switch.PE in switches
        if temporary or permanent:
            self._sweeping = ActionElimination(self.sparse, self.values, temporary, permanent)

    def warn(self, note: str) -> None:
        self.notes.append(note)
        self.warnings.append(note)

    # The rest needs stored rows, which a recipe asks for before it starts.

    @property
    def has_rows(self) -> bool:
        return isinstance(self.operator, SparseOperator)

    @property
    def sparse(self) -> SparseOperator:
        assert isinstance(self.operator, SparseOperator)
        return self.operator

    @property
    def rows(self) -> SparseModel:
        return self.sparse.rows

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.rows, self.budget.charge)

    def on(self, rows: SparseModel, discount: float = 1.0) -> "SolverState":
        """A run on another model, which draws on the same budget."""
        return SolverState(SparseOperator(rows, discount, self.budget.team), self.budget)

    def relax(self, order: Order, omega: float = 1.0, ceiling: float = 0.0) -> None:
        """One Gauss-Seidel sweep. See `GaussSeidel.apply`."""
        sweep = self.gauss_seidel(order)
        self.previous, self.values, self.last_gauss_seidel = self.values, self.previous, sweep
        sweep.apply(self.previous, self.values, self.policy, omega, ceiling)
        self.budget.charge(sweep.work, 1)

    def gauss_seidel(self, order: Order) -> GaussSeidel:
        """It is planned, and charged for, when it is first used."""
        if order not in self._planned:
            self._planned[order] = GaussSeidel(
                self.rows, self.discount, order, self._shares_rows, self.budget.charge
            )
        return self._planned[order]


def _vector(length: int) -> Floats:
    """A long one lies wholly on huge pages, where the system has them: sweeps read it at random."""
    if length < 2 * _HUGE_PAGE:
        return np.zeros(length)
    padded = np.zeros(length + 2 * _HUGE_PAGE)
    first = -padded.ctypes.data // padded.itemsize % _HUGE_PAGE
    return padded[first : first + length]
