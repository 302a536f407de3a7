"""How much longer `MDP.from_function` takes than merely calling the user's functions.

Each model has about a million outcomes. Times are CPU time, the median of five interleaved runs.
"""

import statistics
import time
import tracemalloc
from typing import NamedTuple

from mdpbench import MDP


def inventory():
    """Whole numbers as states, and many pairs with the same row."""
    chances = [1 / 50] * 50

    def outcomes(stock, order):
        for demand, chance in enumerate(chances):
            left = max(stock + order - demand, 0)
            lost = max(demand - stock - order, 0)
            yield chance, left, -(2.0 * order + 0.1 * left + 9.0 * lost)

    return [0], lambda stock: range(200 - stock), outcomes


class Pipeline(NamedTuple):
    on_hand: int
    due: int


def lost_sales():
    """Named tuples as states."""
    chances = [1 / 25] * 25

    def outcomes(state, order):
        for demand, chance in enumerate(chances):
            left = max(state.on_hand - demand, 0)
            lost = max(demand - state.on_hand, 0)
            yield chance, Pipeline(left + state.due, order), -(left + 9.0 * lost)

    return [Pipeline(0, 0)], lambda state: range(61 - state.on_hand - state.due), outcomes


def grid(side=290):
    """Many states, three outcomes a pair, and no shared rows."""

    def outcomes(cell, move):
        (x, y), (dx, dy) = cell, move
        for chance, right, up in (0.8, dx, dy), (0.1, dy, dx), (0.1, -dy, -dx):
            to = min(max(x + right, 0), side - 1), min(max(y + up, 0), side - 1)
            yield chance, to, 1.0 if to == (0, 0) else -0.04

    return [(0, 0)], lambda cell: [(1, 0), (0, 1), (-1, 0), (0, -1)], outcomes


def ring(size=250_000):
    """The worst case: functions that compute next to nothing."""

    def outcomes(state, step):
        return [(0.5, (state + step) % size, 1.0), (0.5, state, 0.0)]

    return [0], lambda state: (1, 2), outcomes


def call(states, actions, outcomes):
    for state in states:
        for action in actions(state):
            for _chance, _successor, _reward in outcomes(state, action):
                pass


def seconds(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def main():
    print("| model | states | outcomes | calling, s | building, s | ratio |")
    print("|---|--:|--:|--:|--:|--:|")
    ratios = {}
    for make in inventory, lost_sales, grid, ring:
        start, actions, outcomes = make()
        states = MDP.from_function(start, actions, outcomes, 0.95).states
        count = sum(len(list(outcomes(s, a))) for s in states for a in actions(s))
        runs = [
            (
                seconds(call, states, actions, outcomes),
                seconds(MDP.from_function, start, actions, outcomes, 0.95),
            )
            for _ in range(5)
        ]
        calling, building = map(statistics.median, zip(*runs, strict=True))
        ratios[make] = building / calling
        print(
            f"| {make.__name__} | {len(states):,} | {count:,} | {calling:.2f} | {building:.2f} "
            f"| {ratios[make]:.2f} |",
            flush=True,
        )
    print("\n| model | peak, MiB | finished, MiB |\n|---|--:|--:|")
    for make in ratios:  # last, as tracing is slow
        tracemalloc.start()
        model = MDP.from_function(*make(), 0.95)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del model
        print(f"| {make.__name__} | {peak / 2**20:.1f} | {kept / 2**20:.1f} |", flush=True)


if __name__ == "__main__":
    main()
