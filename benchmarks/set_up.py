"""Set-up and solve, beside QuantEcon, on inventories that mix in a few sweeps.

Usage: python benchmarks/set_up.py [THREADS]

Both start from the same CSR arrays. QuantEcon's modified policy iteration runs at its best k and
from its better start, to an error of 1e-6 of the largest value. Ours is the default solve.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter

import numpy as np
import scipy.sparse
from quantecon.markov import DiscreteDP
from scipy.stats import binom

from mdpbench import MDP, load, solve
from mdpbench.util.threads import setting_up_with, usable_cores

ROUNDS = 7
Input = tuple[np.ndarray, np.ndarray, scipy.sparse.csr_matrix, float]  # of `MDP.from_pairs`


def item(size: int, orders: int, demand: int, arrives: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows and costs by stock and order. Each unit that is ordered `arrives` with this chance."""
    stock, order = np.divmod(np.arange(size * orders), orders)
    rows, costs = np.zeros((len(stock), size)), 0.1 * stock + 1.0 * order + 4.0 * (order > 0)
    for asked in range(demand + 1):
        for come in range(orders):
            chance = binom.pmf(asked, demand, 0.5) * binom.pmf(come, order, arrives)
            left = np.minimum(stock + come, size - 1) - asked
            rows[np.arange(len(stock)), np.maximum(left, 0)] += chance
            costs += 9.0 * chance * np.maximum(-left, 0)
    return rows, costs


def two_items(orders: int, demand: int, arrives: float, size: int = 56) -> Input:
    rows, costs = item(size, orders, demand, arrives)
    first, second = np.divmod(np.arange(len(rows) ** 2), len(rows))
    states = first // orders * size + second // orders
    order = np.argsort(states, kind="stable")
    matrix = scipy.sparse.kron(scipy.sparse.csr_matrix(rows), rows, format="csr")
    return states[order], -(costs[first] + costs[second])[order], matrix[order], 0.95


def library(name: str, discount: float, **parameters: object) -> Input:
    model = load(name, parameters=parameters)
    states = np.arange(model.n_states).repeat(np.diff(model.starts))
    rewards = model.rewards * (-1 if model.minimize else 1)
    return states, rewards, scipy.sparse.csr_matrix(model.transitions[model.rows]), discount


def models() -> Iterator[tuple[str, Input]]:
    yield "perishable, FIFO", library("perishable", 0.99, max_order=15, demand_mean=6)
    yield "perishable, LIFO", library("perishable", 0.95, max_order=15, issue="lifo")
    yield "perishable, life 2", library("perishable", 0.95, life=2, max_order=55, demand_mean=20)
    yield "lost-sales, lead 2", library("lost-sales", 0.99, lead_time=2, demand_mean=24)
    yield "lost-sales, lead 3", library("lost-sales", 0.95, lead_time=3, demand_mean=5.5)
    yield "two-products", library("two-products", 0.99, cap_a=7, cap_b=7, mean_a=3, mean_b=3)
    yield "two items", two_items(orders=8, demand=8, arrives=1.0)
    yield "two items, random yield", two_items(orders=5, demand=5, arrives=0.9)


def timed(set_up: Callable, run: Callable) -> tuple[float, float]:
    """The milliseconds of the set-up, and of both."""
    started = perf_counter()
    problem = set_up()
    built = perf_counter()
    run(problem)
    return 1e3 * (built - started), 1e3 * (perf_counter() - started)


def row(name: str, given: Input, threads: int) -> str:
    states, rewards, matrix, discount = given
    actions = np.arange(len(states)) - states.searchsorted(states)
    ours = partial(MDP.from_pairs, *given, actions)
    model = ours()
    value = solve(model).value
    epsilon = 2e-6 * np.abs(value).max()  # it promises half of this

    def modified(k: int, from_rewards: bool, problem: DiscreteDP) -> None:
        start = problem.s_wise_max(problem.R) if from_rewards else None
        found = problem.solve("mpi", start, epsilon, max_iter=10_000, k=k)
        assert np.abs(found.v - value).max() <= epsilon

    theirs = partial(DiscreteDP, rewards, matrix, discount, states, actions)
    ways = [partial(modified, k, start) for k in (2, 5, 10, 20, 50) for start in (True, False)]
    best = min(ways, key=lambda way: min(timed(theirs, way)[1] for _ in range(2)))
    sides = (theirs, best), (ours, partial(solve, threads=threads))
    with setting_up_with(threads):
        times = [[timed(*side) for side in sides] for _ in range(ROUNDS)]
    (_, peer), (set_up, in_all) = np.median(times, axis=0)
    return (
        f"| {name} | {model.n_states:,} | {matrix.nnz:,} | {model.n_pairs / model.n_rows:.1f} "
        f"| {peer:.1f} | {set_up:.1f} | {in_all:.1f} | {peer / in_all:.2f} |"
    )


if __name__ == "__main__":
    threads = int(sys.argv[1]) if sys.argv[1:] else usable_cores()
    print("| model | states | nonzeros | pairs a row | QuantEcon | our set-up | in all | ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, given in models():
        print(row(name, given, threads), flush=True)
