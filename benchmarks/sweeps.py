"""The cost of an iteration beside SciPy's, of a sweep beside reading memory, and of starting."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

from mdpbench import MDP, load
from mdpbench.api.mdp import model_of
from mdpbench.criteria.base import Question
from mdpbench.criteria.reducing import state_for
from mdpbench.criteria.solving import solve_model
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.stopping import Budget


def side_by_side(*calls: Callable[[], object], repeats: int = 21) -> list[float]:
    """The median wall time of each call, taking turns, after one untimed round."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, taken in zip(calls, times, strict=True):
            started = time.perf_counter()
            call()
            taken.append(time.perf_counter() - started)
    return [median(taken[1:]) for taken in times]


def scipy_iterations(model: MDP, count: int) -> Callable[[], None]:
    rewards, matrix = model_of(model).sparse.arrays.rewards, model.transitions[model.rows]
    starts = model.starts[:-1].astype(np.intp)

    def iterate() -> None:
        v = np.zeros(model.n_states)
        for _ in range(count):
            w = np.maximum.reduceat(rewards + model.discount * (matrix @ v), starts)
            change, v = w - v, w
            change.min(), change.max()

    return iterate


def iteration(name: str) -> str:
    """A whole run of SSA+MQB, over its iterations."""
    model = load(name)
    ours = partial(solve_model, model_of(model), parse("SSA+MQB"), Question(1e-6, work_limit=10**7))
    count = ours().iterations
    theirs, own = side_by_side(scipy_iterations(model, count), ours)
    times = f"{1e6 * own / count:.1f} µs against {1e6 * theirs / count:.1f} µs"
    return f"SSA+MQB iteration on {name}, beside SciPy: {times}, {theirs / own:.1f}x faster"


def sweeper(model: MDP) -> Callable[[], object]:
    """One SSA sweep on one thread."""
    state = state_for(model_of(model), Question(), Budget())
    state.previous[:] = 1.0
    return partial(state.operator.apply, state.previous, state.values, state.policy)


def sweep() -> str:
    model = load("garnet")
    words = [array.view(np.uint32) for array in model_of(model).sparse.arrays]
    own, reading = side_by_side(sweeper(model), lambda: list(map(np.bitwise_xor.reduce, words)))
    times = f"{1e3 * own:.3g} ms against {1e3 * reading:.3g} ms"
    return f"SSA sweep on garnet, beside reading its arrays: {times}, {own / reading:.2f}x as long"


def start_up() -> str:
    def python(*arguments: str) -> Callable[[], object]:
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    own, importing = side_by_side(
        python("-m", "mdpbench", "compare", "--problem", "hastings"),
        python("-c", "import numba, scipy.sparse"),
        repeats=7,
    )
    times = f"{own:.2f} s against {importing:.2f} s"
    return (
        f"compare --problem hastings, beside the imports: {times}, {own / importing:.2f}x as long"
    )


if __name__ == "__main__":
    for problem in "howard", "hastings", "hard-cash", "three-point":
        print(iteration(problem))
    print(sweep())
    print(start_up())
