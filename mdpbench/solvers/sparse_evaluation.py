"""The value of a policy whose rows are stored, which allows quicker ways than `Evaluator` has.

There is one unknown for each distinct row, and the linear system is solved by Gaussian elimination
where that adds few entries, and else by Krylov steps with a preconditioner. SuperLU is the
last resort.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from mdpbench.kernels import krylov
from mdpbench.kernels.bellman import RowList, empty_row_list
from mdpbench.kernels.jit import Floats, Indices, Matrix
from mdpbench.kernels.linear import (
    Ordering,
    System,
    build_system,
    empty_system,
    gaussian_solve,
    order_holds,
    order_system,
)
from mdpbench.kernels.policy_steps import (
    StepBuffers,
    add_by_row,
    policy_rewards,
    policy_step,
    small_policy_steps,
    system_step,
)
from mdpbench.model.reductions import empty_chain, mix
from mdpbench.model.rows import as_scipy
from mdpbench.model.sparse import SparseModel
from mdpbench.operators.action_elimination import PolicyMatrix
from mdpbench.operators.logit import SparseLogit
from mdpbench.solvers import thresholds
from mdpbench.solvers.evaluation import PACE, Evaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import Budget
from mdpbench.util.backoff import Backoff

_NO_PIVOTING = {
    "drop_rule": "basic,area",
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


def evaluator_for(state: SolverState, copy: PolicyMatrix | None = None) -> Evaluator:
    if isinstance(operator := state.operator, SparseLogit):
        most = thresholds.MIXED_COPY * operator.rows.sweep_work + thresholds.SMALL_STEP
        if operator.rows.unshared_nonzeros <= most:
            return LogitEvaluator(state, operator)
    return SparseEvaluator(state, copy) if state.has_rows else ChainEvaluator(state)


def is_worth_copying(rows: SparseModel) -> bool:
    """The model is beyond the processor's caches, and a copy of a policy adds little memory."""
    if rows.nonzeros <= thresholds.CACHED_NONZEROS:
        return False
    return rows.nonzeros > thresholds.POLICY_COPIES * int(rows.policy_offsets[-1])


class SparseEvaluator(Evaluator):
    def __init__(self, state: SolverState, copy: PolicyMatrix | None = None) -> None:
        super().__init__(state)
        self._copy, self._eliminating = copy, Backoff()
        self._elimination_cost = self._failed_allowance = 0
        self._elimination_is_cheap = False

    def try_steps(self, tolerance: float, horizon: float, provisional: bool) -> bool:
        return not self._elimination_is_cheap and super().try_steps(tolerance, horizon, provisional)

    def correct(
        self,
        policy: Indices,
        change: Floats,
        values: Floats,
        discount: float,
        tolerance: float | Floats,
    ) -> None:
        system = self._system
        system.build(policy, change, discount)
        self.unknowns = system.size
        cheap = thresholds.CHEAP_FILL * system.nonzeros + thresholds.CHEAP_ELIMINATION
        allowance = max(cheap, 2 * self._elimination_cost)
        if not (self._eliminating.due() and self._eliminate(allowance, values)):
            self._krylov(tolerance, values)
        self._elimination_is_cheap = (
            self.method == "Gaussian elimination" and self._elimination_cost <= cheap
        )

    def eliminate(self, policy: Indices, change: Floats, values: Floats, discount: float) -> bool:
        """`correct`, if Gaussian elimination can do it at a modest cost. Says whether it could."""
        self._system.build(policy, change, discount)
        allowance = thresholds.MODEST_FILL * self._system.nonzeros + thresholds.SPARE_WORK
        return self._eliminate(allowance, values)

    def _eliminate(self, allowance: int, values: Floats) -> bool:
        cost = self._system.eliminate(allowance, values)
        if cost is None:
            self._failed_allowance = max(allowance, self._failed_allowance)
        else:
            self.method = "Gaussian elimination"
        self._elimination_cost = cost or 0
        return self._eliminating.note(cost is not None)

    def _krylov(self, tolerance: float | Floats, values: Floats) -> None:
        """As the cost of its steps mounts, elimination is tried again with half as much."""
        budget = self._state.budget
        solver, first_work = PreconditionedKrylov(self._system, budget, tolerance), budget.work
        self.method = "Krylov steps"
        may_factor = self._state.discount == 1.0 and not budget.has_fixed_counts
        for _ in solver.steps():
            if may_factor and solver.has_restarted:
                may_factor = False
                if self._system.factor(values):
                    return
            spent = budget.work - first_work
            is_due = spent > thresholds.RETRY_ELIMINATION * self._failed_allowance
            if is_due and self._eliminate(spent // 2, values):
                return
        solver.correct(values)

    def _take_steps(self, tolerance: float, horizon: float) -> tuple[bool, int]:
        state, model, n_states = self._state, self._state.rows.arrays, self._state.n_states
        if self._copy is None and is_worth_copying(state.rows):
            self._copy = PolicyMatrix(state.sparse)
        if self._copy is not None:
            self._step_work = self._copy.update(state.policy) + n_states
            step = partial(self._step, self._copy.rows, self._copy.rewards, n_states)
            return self._step_values(step, tolerance, horizon), n_states

        listed, buffers = self._scratch
        setting = (model, state.discount, horizon, state.policy, listed, buffers)
        most_work = int(min(state.budget.work_left(), 2**62))
        size, self._step_work, steps, is_done = small_policy_steps(
            *setting, state.previous, state.values, tolerance, most_work, *PACE
        )
        if steps:
            state.budget.charge(steps * self._step_work)
            return is_done, size
        if thresholds.FEW_ROWS * size <= n_states and self._step_work < thresholds.LONG_STEP * size:
            return self._step_system(tolerance, horizon), size

        rows = (buffers.extents, model.successors, model.probabilities)
        policy_rewards(model.rewards, state.policy, buffers.earned)
        if size == n_states:
            step = partial(self._step, rows, buffers.earned, size)
        else:
            step = partial(self._shared_step, rows, np.zeros(size))
        return self._step_values(step, tolerance, horizon), size

    def _step(self, rows: Matrix, rewards: Floats, size: int, old: Floats, new: Floats) -> int:
        task = partial(policy_step, rows, self._state.discount, rewards, old, new)
        self._state.budget.team.divide(task, size, self._step_work)
        return self._step_work

    def _shared_step(self, rows: Matrix, zeros: Floats, old: Floats, new: Floats) -> int:
        (_, _, slots), (_, earned, expected) = self._scratch
        self._step(rows, zeros, len(zeros), old, expected)
        add_by_row(earned, expected, slots, new)
        return self._step_work

    def _step_system(self, tolerance: float, horizon: float) -> bool:
        """The same steps on the policy's system, which is far smaller."""
        state, system = self._state, self._system
        system.build(state.policy, state.values - state.previous, state.discount)
        matrix, constants = system.matrix[:3], system.matrix[3]
        self._step_work = work = system.nonzeros + system.size

        def step(old: Floats, new: Floats) -> int:
            task = partial(system_step, matrix, constants, old, new)
            state.budget.team.divide(task, system.size, work)
            return work

        old, new = np.zeros(system.size), constants[: system.size].copy()
        least = self._repeat(step, old, new, tolerance)
        if least is None:
            add_by_row(state.values, old, system.slots, state.previous)
        add_by_row(state.values, new + horizon * (least or 0.0), system.slots, state.values)
        return least is not None

    @cached_property
    def _system(self) -> "PolicySystem":
        return PolicySystem(self._state.rows, self._state.budget)

    @cached_property
    def _scratch(self) -> tuple[RowList, StepBuffers]:
        n = self._state.n_states
        buffers = StepBuffers(np.empty(2 * n, np.uint32), np.empty(n), np.empty(n))
        return empty_row_list(self._state.rows.n_rows, n), buffers


class LogitEvaluator(Evaluator):
    """It stores the chain of the latest probabilities, and evaluates that as any other."""

    def __init__(self, state: SolverState, logit: SparseLogit) -> None:
        super().__init__(state)
        self._logit, self._chain = logit, empty_chain(logit.rows)
        self._of_chain = SparseEvaluator(state.on(SparseModel(self._chain), state.discount))

    def try_steps(self, tolerance: float, horizon: float, provisional: bool) -> bool:
        is_small = self._logit.work < thresholds.SMALL_STEP
        return not is_small and super().try_steps(tolerance, horizon, provisional)

    def correct(
        self,
        policy: Indices,
        change: Floats,
        values: Floats,
        discount: float,
        tolerance: float | Floats,
    ) -> None:
        mix(self._logit.rows, self._logit.probabilities, self._chain)
        self._of_chain.correct(self._chain.rows, change, values, discount, tolerance)
        self.method, self.unknowns = self._of_chain.method, self._of_chain.unknowns


class ChainEvaluator(Evaluator):
    """For a model without rows: once Krylov steps cost as much, it stores each policy's own."""

    _stores = False

    def correct(
        self,
        policy: Indices,
        change: Floats,
        values: Floats,
        discount: float,
        tolerance: float | Floats,
    ) -> None:
        state, nonzeros = self._state, self._state.operator.chain_nonzeros
        if nonzeros > thresholds.MOST_EXPANDED:
            return super().correct(policy, change, values, discount, tolerance)
        cost = int(thresholds.STORING_COST * (nonzeros + state.n_states))
        if not self._stores:
            with state.budget.at_most(cost):
                return super().correct(policy, change, values, discount, tolerance)
        self._stores, chain = True, state.operator.chain(policy)
        state.budget.charge(cost)
        stored = SparseEvaluator(state.on(chain, discount))
        stored.correct(chain.arrays.starts[:-1], change, values, discount, tolerance)
        self.method, self.unknowns = stored.method, stored.unknowns


class PolicySystem:
    """y = b + Q y, with one unknown for each distinct row of a policy. See `kernels.linear`."""

    def __init__(self, rows: SparseModel, budget: Budget) -> None:
        self._model, self._budget = rows.arrays, budget
        self._listed = empty_row_list(rows.n_rows, rows.n_states)
        most = min(rows.n_states, rows.n_rows)
        self._scratch = np.empty((6, most), np.uint32)
        self._search, self._path = (
            np.empty((5, most + 1), np.uint32),
            np.empty((most, 3), np.uint32),
        )
        self._search[-1] = np.arange(most + 1)
        self._ordering = (self._scratch[3], self._scratch[4], self._scratch[5])
        self._solution, self._row = np.empty(most), np.empty(most)
        self._factors = empty_system(most, most, 0)
        self._is_ordered = self._order_served = False
        self.matrix = empty_system(most, most, min(rows.nonzeros, 3 * rows.n_states))
        self.slots = self._listed[2]  # each state's unknown
        self.size = self.nonzeros = 0

    def build(self, policy: Indices, change: Floats, discount: float) -> None:
        last_size, self.size = self.size, 0
        while not self.size:
            self.size, self.nonzeros = build_system(
                self._model, discount, policy, self._listed, change, self._scratch[0], self.matrix
            )
            self.matrix = _enlarged(self.matrix, self.nonzeros)
        self._is_ordered = False
        self._order_served &= self.size == last_size == len(policy)
        self._budget.charge(len(policy) + 2 * self.nonzeros)

    def ordering(self) -> Ordering:
        if not self._is_ordered:
            order_system(self.matrix, self.size, self._search, self._path, self._ordering)
            self._is_ordered = True
            self._budget.charge(2 * self.nonzeros)
        return self._ordering

    def eliminate(self, allowance: int, values: Floats) -> int | None:
        """Correct the values, and return the multiply-adds; None if more than the `allowance`."""
        cost = None
        if self._order_served and order_holds(self.matrix, self.size, self._ordering):
            cost = self._eliminate(self._ordering, allowance, values)
        hopeless = thresholds.RETRY_ELIMINATION * thresholds.LONGEST_ELIMINATION
        if cost is None and allowance <= hopeless:
            cost = self._eliminate(self.ordering(), allowance, values)
        self._order_served = cost is not None
        return cost

    def factor(self, values: Floats) -> bool:
        """Correct the values by SuperLU, whose order suits a grid. Says whether that could be done.

        It serves where a policy ends so seldom that Krylov steps stand still.
        """
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spilu

        (pointers, columns, weights, constants), size = self.matrix, self.size
        work, entries = thresholds.FACTORING_COST * self.nonzeros, slice(self.nonzeros)
        if work > min(thresholds.LONGEST_ELIMINATION, self._budget.work_left()):
            return False
        moves = as_scipy((pointers[: size + 1], columns[entries], weights[entries]), size)
        lengths = np.abs(moves.indices - np.arange(size).repeat(np.diff(moves.indptr)))
        if np.count_nonzero(lengths > thresholds.WIDEST_FACTORED) > len(lengths) // 4:
            return False
        system = eye_array(size, format="csr") - moves
        self._budget.charge(work)
        try:  # nothing is dropped unless the factors outgrow their room, which bounds the time
            factors = spilu(system.T, 0.0, thresholds.FACTORS_ROOM, **_NO_PIVOTING)
        except RuntimeError:  # rounding has made it singular
            return False
        solution = factors.solve(constants[:size], "T")
        left = np.abs(system @ solution - constants[:size]).max()
        if is_solved := bool(left <= thresholds.TIGHTEST * np.abs(constants[:size]).max()):
            values += solution[self.slots]
        return is_solved

    def _eliminate(self, ordering: Ordering, allowance: int, values: Floats) -> int | None:
        allowance = int(min(allowance, thresholds.LONGEST_ELIMINATION, self._budget.work_left()))
        fill = min(allowance // 2, thresholds.MOST_FILL)
        self._factors = _enlarged(self._factors, self.nonzeros + self.size + fill)
        scratch = (self._scratch, self._row, self._factors, self._solution)
        is_solved, work = gaussian_solve(
            self.matrix, self.size, ordering, *scratch, allowance, self.slots, values
        )
        self._budget.charge(self.nonzeros + work)
        return work if is_solved else None


def _enlarged(system: System, nonzeros: int) -> System:
    if len(system[1]) >= nonzeros:
        return system
    nonzeros += nonzeros // 8
    return system[0], np.empty(nonzeros, np.uint32), np.empty(nonzeros), system[3]


class PreconditionedKrylov:
    """BiCGSTAB on a policy's system, started again when it breaks down or stands still."""

    has_restarted = False

    def __init__(self, system: PolicySystem, budget: Budget, tolerance: float | Floats) -> None:
        self._system, self._budget = system, budget
        size, places = system.size, np.empty((2, system.nonzeros), np.uint32)
        entries = (places[0], places[1], np.empty(system.nonzeros), np.empty(2, np.uint32))
        self._matrix = krylov.SplitMatrix(*entries, np.empty(size), np.empty(size))
        self._vectors = np.zeros((krylov.N_VECTORS, size))
        _, self._position, _ = ordering = system.ordering()
        krylov.split(system.matrix, size, ordering, self._matrix, self._vectors[krylov.IMAGE])
        self._units = np.ones(system.size)
        if isinstance(tolerance, np.ndarray):  # then each unknown's tolerance becomes its unit
            self._units[:] = np.inf
            np.minimum.at(self._units, self._position.take(system.slots), tolerance)
            krylov.rescale(self._matrix, self._units)
            tolerance = 1.0
        self._unit = float(np.abs(self._matrix.constants).max()) or 1.0
        self._tolerance = max(0.25 * tolerance / self._unit, 1e-13)

    def steps(self) -> Iterator[None]:
        """Yields between batches of steps, until the tolerance is met or progress ends."""
        budget, matrix, vectors = self._budget, self._matrix, self._vectors
        tolerance, pass_work = self._tolerance, self._system.nonzeros + 4 * self._system.size
        plain_steps, least, in_vain = 0, np.inf, 0
        while in_vain < thresholds.VAIN_RESTARTS or budget.has_fixed_counts:
            best = before = krylov.restart(matrix, self._unit, vectors, plain_steps)
            budget.charge((2 + plain_steps) * pass_work)
            can_go_on, idle = best > tolerance, 0
            while can_go_on and idle < thresholds.IDLE_KRYLOV_STEPS:
                yield
                last_best, batch = best, min(budget.batch(2 * pass_work), 10)
                steps, best, can_go_on = krylov.iterate(matrix, vectors, best, tolerance, batch)
                budget.charge(2 * steps * pass_work)
                idle = 0 if best < last_best else idle + steps
            if best <= tolerance or plain_steps > thresholds.MOST_PLAIN_STEPS:
                return
            plain_steps = 0 if best < 0.5 * before else 2 * plain_steps + 4
            least, in_vain = (best, 0) if best < 0.5 * least else (least, in_vain + 1)
            self.has_restarted = True

    def correct(self, values: Floats) -> None:
        units, slots = self._unit * self._units, self._system.slots
        krylov.recover(self._matrix, units, self._vectors, self._position, slots, values)
