"""Anderson's mixing of the last few sweeps, with sums in an order that no processor changes."""

from typing import NamedTuple

from mdpbench.kernels.arithmetic import dot, greater
from mdpbench.kernels.jit import Floats, Floats2D, kernel

_RIDGE = 1.0 + 1e-10  # the changes of late sweeps are nearly parallel
_LARGEST = 1e280


class History(NamedTuple):
    """Row k of the first two is the difference between two consecutive sweeps."""

    changes: Floats2D  # scaled to a largest entry of about 1, and the next alike
    results: Floats2D
    products: Floats2D  # of the rows of `changes`
    equations: Floats2D  # room, with one more column


@kernel
def mix(history: History, last: Floats2D, n_seen: int, change: Floats, values: Floats) -> int:
    """values -= Σ γ results, for the γ that fits Σ γ changes to `change` by least squares.

    `last` is the change and the result before. `n_seen` counts the differences, from -1, and the
    new count is returned.
    """
    changes, results, products, equations = history
    newest, count, unit = n_seen % len(changes), min(n_seen + 1, len(changes)), 0.0
    for state in range(len(values) if count else 0):
        unit = greater(unit, abs(change[state] - last[0, state]))
    scale = 1.0 / unit if unit > 1e-300 else 0.0
    for state in range(len(values) if count else 0):
        changes[newest, state] = scale * (change[state] - last[0, state])
        results[newest, state] = scale * (values[state] - last[1, state])
    for state in range(len(values)):
        last[0, state], last[1, state] = change[state], values[state]
    for row in range(count):
        products[row, newest] = products[newest, row] = dot(changes[row], changes[newest])
    for row in range(count):
        for column in range(count):
            equations[row, column] = products[row, column] * (_RIDGE if row == column else 1.0)
        equations[row, count] = dot(changes[row], change)
    for pivot in range(count):
        if not equations[pivot, pivot] > 0.0:
            return 0
        for row in range(count):
            factor = equations[row, pivot] / equations[pivot, pivot] * (row != pivot)
            for column in range(pivot, count + 1):
                equations[row, column] -= factor * equations[pivot, column]
    for row in range(count):
        weight = equations[row, count] / equations[row, row]
        for state in range(len(values)):
            values[state] -= weight * results[row, state]
    for state in range(len(values)):
        values[state] = values[state] if abs(values[state]) < _LARGEST else last[1, state]
    return n_seen + 1
