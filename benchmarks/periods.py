"""Periods beside code written by hand for each model, and beside the stored matrix.

Usage: python benchmarks/periods.py [two-products | growth | maintenance | perishable |
                                     lost-sales | car-rental]...

Each figure is one run in a process of its own, after a small one that loads or compiles the
kernels. Times are on the wall, with building included. With no argument, it takes some minutes.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from time import perf_counter

import numba
import numpy as np
from scipy import stats

import mdpbench
from mdpbench.problems import growth as growth_problem
from mdpbench.problems import read_problem

RTOL = 1e-6
# The parameters of the run that is timed, and of the one before it
BY_HAND = {
    "two-products": ({"life": 3, "cap_a": 15, "cap_b": 15}, {"life": 3, "cap_a": 5, "cap_b": 5}),
    "growth": ({"points": 17820, "spacing": 1e-5}, {"points": 2700, "spacing": 1e-5}),
    "maintenance": ({"parts": 8}, {"parts": 5}),
}
BUSY_LOTS = {"requests_1": 12, "requests_2": 16, "returns_1": 12, "returns_2": 8}
STORED = {
    "perishable": ({"life": 4, "lead_time": 2, "max_order": 13}, {"life": 3, "lead_time": 2}),
    "lost-sales": ({"lead_time": 5}, {"lead_time": 4}),
    "car-rental": ({"cars": 75, **BUSY_LOTS}, {"cars": 30, **BUSY_LOTS}),
}


def two_products(life, mean_a, mean_b, cap_a, cap_b, substitution, price, order_cost, discount):
    """Relative value iteration, by a Numba loop. Returns the gain."""
    most = life * (cap_a + cap_b) + 50
    counts = np.arange(most)
    p_a, p_b = stats.poisson.pmf(counts, mean_a), stats.poisson.pmf(counts, mean_b)
    asking = stats.binom.pmf(counts, counts[:, None], substitution)
    # [stock of B, d]: the chance that B sells out, and that d customers ask for A
    p_out = np.array(
        [np.convolve(p_b[b:] @ asking[: most - b], p_a)[:most] for b in range(life * cap_b + 1)]
    )
    (total_a, left_a), (total_b, left_b) = _stocks(life, cap_a), _stocks(life, cap_b)
    sold_b = np.minimum(total_b[:, None], counts) @ p_b
    p_in = 1 - p_out.sum(1, keepdims=True)
    sold_a = np.minimum(total_a[:, None], counts) @ (p_in * p_a + p_out).T
    sales = price * (sold_a[:, total_b] + sold_b)
    costs = order_cost * np.add.outer(np.arange(cap_a + 1), np.arange(cap_b + 1)).ravel()
    v, best_orders = np.zeros(sales.shape), _compiled_best_orders()
    while True:
        by_order = v.reshape(cap_a + 1, -1, cap_b + 1, len(total_b) // (cap_b + 1))
        by_order = by_order.transpose(1, 3, 0, 2)
        by_order = by_order.reshape(*by_order.shape[:2], -1) - costs
        new = best_orders(by_order, total_a, left_a, total_b, left_b, p_a, p_b, p_out) + sales
        least, greatest = (new - v).min(), (new - v).max()
        if greatest - least <= RTOL * abs(least):
            return 0.5 * (least + greatest)
        v = new - new[0, 0]


def _stocks(life, cap):
    """Each stock's total, and [stock, sales]: the number of what is left of its younger part."""
    ages = np.indices((cap + 1,) * life).reshape(life, -1)
    reached, sales = ages[::-1].cumsum(0)[::-1], np.arange(life * cap + 1)
    left = [
        np.clip(reached[age][:, None] - sales, 0, ages[age][:, None]) for age in range(life - 1)
    ]
    return reached[0], np.ravel_multi_index(left, (cap + 1,) * (life - 1))


@cache
def _compiled_best_orders():
    return numba.njit(parallel=True, fastmath=True)(_best_orders)


def _best_orders(v, total_a, left_a, total_b, left_b, p_a, p_b, p_out):
    best, n = np.empty((len(total_a), len(total_b))), v.shape[2]
    for a in numba.prange(len(total_a)):
        after, sold_out, q = np.zeros(v.shape[1:]), np.zeros((len(p_out), n)), np.empty(n)
        for d in range(total_a[a] + 1):
            is_last, there = d == total_a[a], v[left_a[a, d]]
            p = p_a[d:].sum() if is_last else p_a[d]
            for b in range(len(after)):
                for k in range(n):
                    after[b, k] += p * there[b, k]
            for b in range(len(p_out)):
                p = p_out[b, d:].sum() if is_last else p_out[b, d]
                for k in range(n):
                    sold_out[b, k] += p * there[0, k]
        for b in range(len(total_b)):
            for k in range(n):
                q[k] = sold_out[total_b[b], k]
            p = 0.0
            for d in range(total_b[b]):
                p += p_b[d]
                if d + 1 == total_b[b] or left_b[b, d + 1] != left_b[b, d]:
                    row = after[left_b[b, d]]
                    for k in range(n):
                        q[k] += p * row[k]
                    p = 0.0
            top = q[0]
            for k in range(n):
                top = q[k] if q[k] > top else top
            best[a, b] = top
    return best


def growth(points, spacing, alpha, discount):
    """Full sweeps in NumPy. A large model gets only one, so its value means nothing."""
    capital = 0.5 * (alpha * 0.95) ** (1 / (1 - alpha)) + spacing * np.arange(points)
    output = np.outer(growth_problem.PRODUCTIVITY, capital**alpha)
    moves = growth_problem.MOVES / growth_problem.MOVES.sum(1, keepdims=True)
    v, rows = np.zeros(output.shape), max(1, 2**16 // points)
    for _ in range(400 if points < 100 else 1):
        later = discount * moves @ v
        for z, first in np.ndindex(len(v), -(-points // rows)):
            block = slice(first * rows, (first + 1) * rows)
            v[z, block] = (0.05 * np.log(output[z, block, None] - capital) + later[z]).max(1)
    return v[0, 0]


def maintenance(
    parts,
    levels,
    least_wear,
    most_wear,
    running_cost,
    failure_cost,
    replacement_cost,
    setup_cost,
    discount,
):
    """Value iteration with MacQueen's bounds, one axis at a time in NumPy."""
    stay = np.eye(levels)
    step = stay[np.minimum(np.arange(levels) + 1, levels - 1)]
    wear = [(1 - p) * stay + p * step for p in np.linspace(least_wear, most_wear, parts)]
    running = sum(np.ix_(*[np.append(running_cost * np.arange(levels - 1), failure_cost)] * parts))
    v, horizon = np.zeros(running.shape), discount / (1 - discount)
    while True:
        keep = discount * v
        for matrix in wear:  # each product moves the first axis to the end
            keep = np.tensordot(keep, matrix, (0, 1))
        keep += running
        some = keep.copy()
        for axis in range(parts):
            np.minimum(some, some.take([0], axis) + replacement_cost, out=some)
        new = np.minimum(keep, some + setup_cost)
        change, v = new - v, new
        least, greatest = horizon * change.min(), horizon * change.max()
        if greatest - least <= RTOL * (v.max() + least):
            return v.flat[0] + 0.5 * (least + greatest)


def by_hand(name, parameters):
    problem = read_problem(name).with_parameters(parameters)
    rival = {"two-products": two_products, "growth": growth, "maintenance": maintenance}[name]
    return rival(**problem.parameters, discount=problem.discount)


def from_library(name, parameters):
    model = mdpbench.load(name, parameters=parameters)
    return _solved(model, "average" if name == "two-products" else None)


def as_period(name, parameters):
    sys.path.append(str(Path(__file__).parent))
    from as_periods import PERIODS

    problem = read_problem(name).with_parameters(parameters)
    return _solved(mdpbench.MDP.from_period(PERIODS[name](**problem.parameters), problem.discount))


def _solved(model, criterion=None):
    solution = mdpbench.solve(model, criterion=criterion, rtol=RTOL)
    assert solution.status == "converged"
    return solution.value[0]


def by_quantecon(name, parameters):
    """Its modified policy iteration, which is the fastest peer on these, on the stored matrix."""
    from quantecon.markov import DiscreteDP

    model = mdpbench.load(name, parameters=parameters)
    sign, counts = -1 if model.minimize else 1, np.diff(model.starts)
    states = np.arange(model.n_states).repeat(counts)
    actions, rewards = np.arange(model.n_pairs) - model.starts[states], sign * model.rewards
    size = np.abs(np.maximum.reduceat(rewards, model.starts[:-1])).mean() / (1 - model.discount)
    peer = DiscreteDP(rewards, model.transitions[model.rows], model.discount, states, actions)
    return sign * peer.solve("mpi", epsilon=RTOL * size).v[0]


def _measure(way, name, parameters, small):
    way(name, small)
    started = perf_counter()
    value = way(name, parameters)
    seconds, unit = perf_counter() - started, 1 if sys.platform == "darwin" else 1024
    return seconds, unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9, value


def main():
    sizes = BY_HAND | STORED
    if strangers := set(sys.argv[1:]) - set(sizes):
        sys.exit(f"There is no model {strangers.pop()!r}.\n\n{__doc__}")
    print("| model | way | seconds | GB | first value |\n|---|---|--:|--:|--:|")
    for name in sys.argv[1:] or sizes:
        ways = {"period": from_library, "by hand": by_hand}
        if name in STORED:
            ways = {"period": as_period, "matrix": from_library, "QuantEcon": by_quantecon}
        for title, way in ways.items():
            spawning = multiprocessing.get_context("spawn")
            with ProcessPoolExecutor(1, spawning) as pool, suppress(ImportError):
                seconds, memory, value = pool.submit(_measure, way, name, *sizes[name]).result()
                shown = "one sweep" if (name, way) == ("growth", by_hand) else f"{value:.7g}"
                print(f"| {name} | {title} | {seconds:.2f} | {memory:.2f} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
