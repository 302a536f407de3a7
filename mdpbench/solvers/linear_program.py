"""The linear program of a model, solved by HiGHS, which hears no Ctrl-C and counts wall time.

So a program that is large, or not solved at once, goes to a process of its own. That runs this
file, which therefore imports nothing else of the package.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

if TYPE_CHECKING:
    from mdpbench.model.sparse import SparseModel
    from mdpbench.solvers.stopping import Budget

LIMIT = 1  # SciPy's status
_AT_ONCE = 1.0  # seconds
_SMALL = 200_000  # nonzeros: HiGHS takes a microsecond over each before it looks at its clock
_POLL = 0.02


class Outcome(NamedTuple):
    status: int
    x: Any
    pivots: int
    message: str


def solve(rows: "SparseModel", discount: float, budget: "Budget") -> Outcome:
    """If it is solved, `x` is the values."""
    least, most = rows.best_reward_range
    unit = max(-least, most) or 1.0  # the tolerances of HiGHS are absolute
    # HiGHS counts no operations, so a pivot is charged as one pass over the states and rows.
    pivot_work, left = rows.n_states + rows.n_rows, budget.work_left()
    pivots = max(left, 0) // pivot_work + 1 if left < math.inf else None
    outcome = _within_limits(_program(rows, discount, unit), pivots, budget)
    budget.charge(rows.sweep_work + outcome.pivots * pivot_work)
    return outcome if outcome.x is None else outcome._replace(x=unit * outcome.x[: rows.n_states])


def _program(rows: "SparseModel", discount: float, unit: float) -> dict[str, Any]:
    """Minimise Σ v subject to v(i) >= r(i, a) + d(row) and d = β P v, as `linprog` takes it."""
    own_state, discounted = _selection(rows.pair_states(), rows.n_states), discount * rows.scipy
    if rows.has_own_rows:
        inequalities, equations = discounted - own_state, {}
    else:
        inequalities = scipy.sparse.hstack([-own_state, _selection(rows.arrays.rows, rows.n_rows)])
        shared = scipy.sparse.hstack([discounted, -scipy.sparse.eye_array(rows.n_rows)])
        equations = {"A_eq": shared, "b_eq": np.zeros(rows.n_rows)}
    weights = np.zeros(inequalities.shape[1])
    weights[: rows.n_states] = 1.0
    with np.errstate(over="ignore"):
        limits = np.minimum(-rows.arrays.rewards / unit, 1e30)
    return {"c": weights, "A_ub": inequalities, "b_ub": limits, "bounds": (None, None), **equations}


def _selection(columns: np.ndarray, width: int) -> scipy.sparse.csr_array:
    """Row k has a 1 in column `columns[k]`."""
    entries = (np.ones(len(columns)), columns.astype(np.int64), np.arange(len(columns) + 1))
    return scipy.sparse.csr_array(entries, shape=(len(columns), width))


def _within_limits(program: dict[str, Any], pivots: float | None, budget: "Budget") -> Outcome:
    options = {"maxiter": int(pivots)} if pivots is not None and pivots < 2**31 - 1 else {}
    if sum(program[name].nnz for name in ("A_ub", "A_eq") if name in program) <= _SMALL:
        with budget.paused():
            import scipy.optimize  # noqa: F401
        before, seconds = budget.seconds(), max(0.0, min(_AT_ONCE, budget.seconds_left()))
        outcome = _call(program, options | {"time_limit": seconds})
        if outcome.status != LIMIT or outcome.pivots >= options.get("maxiter", 2**31):
            return outcome
        if budget.seconds_left() <= 0.0:
            return outcome
        budget.outside_seconds -= budget.seconds() - before  # HiGHS will start again
    with budget.paused():
        fields, seconds = _in_a_process(program, options, budget.seconds_left())
    budget.outside_seconds += seconds
    return Outcome(*fields)


def _call(program: dict[str, Any], options: dict[str, Any]) -> Outcome:
    from scipy.optimize import linprog

    result = linprog(**program, method="highs", options=options)
    x = result.x if result.status == 0 else None
    return Outcome(result.status, x, result.nit or 0, result.message)


def _in_a_process(program: dict[str, Any], options: dict[str, Any], seconds: float) -> Any:
    command, pipe = [sys.executable, "-P", __file__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True) as child:
        assert child.stdin
        assert child.stdout
        try:
            pickle.dump((program, options, seconds), child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (EOFError, BrokenPipeError):
            return (4, None, 0, "its process ended early"), 0.0
        finally:
            child.kill()


def _serve() -> None:
    """Answers once: with the result, or when the CPU time is up. It ends with its parent."""
    import scipy.optimize  # noqa: F401

    program, options, seconds = pickle.load(sys.stdin.buffer)
    started, results = time.process_time(), []
    solving = threading.Thread(target=lambda: results.append(_call(program, options)), daemon=True)
    solving.start()
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    while solving.is_alive() and time.process_time() - started <= seconds:
        solving.join(_POLL)
    unfinished = (LIMIT, None, 0, "") if solving.is_alive() else (4, None, 0, "it failed")
    outcome = tuple(results[0]) if results else unfinished
    pickle.dump((outcome, time.process_time() - started), sys.stdout.buffer)
    sys.stdout.buffer.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
