"""Jumps of the values toward v*, with sums in an order that no processor changes."""

from typing import NamedTuple

from mdpbench.kernels.arithmetic import dot, greater, lesser
from mdpbench.kernels.jit import Floats, Floats2D, Indices, inline, kernel

# Extrapolations, which keep the values within ±`ceiling`


@inline
def _clipped(value: float, ceiling: float) -> float:
    return lesser(greater(value, -ceiling), ceiling)


@kernel
def fit_shift(
    old: Floats, new: Floats, sums: Floats, feedback: Indices, least_squares: bool
) -> tuple[float, float]:
    """The c that cancels the sum of d - c(1 - ρ), or minimises its squares; and max |d|.

    That is the change d which the sweep would have made from old + c.
    """
    change = response = largest = 0.0
    for state in feedback:
        weight = 1.0 - sums[state] if least_squares else 1.0
        change += weight * (new[state] - old[state])
        response += weight * (1.0 - sums[state])
        largest = greater(largest, abs(new[state] - old[state]))
    return change / response if len(feedback) else 0.0, largest


@kernel
def add_shift(values: Floats, sums: Floats, amount: float, ceiling: float) -> None:
    """values += amount · ρ: what the sweep would have given from old + amount."""
    for state in range(len(values)):
        values[state] = _clipped(values[state] + amount * sums[state], ceiling)


@kernel
def move_to_midpoint(lower: Floats, upper: Floats, ceiling: float, values: Floats) -> None:
    for state in range(len(values)):
        values[state] = _clipped(0.5 * (lower[state] + upper[state]), ceiling)


# Anderson acceleration

_RIDGE = 1.0 + 1e-10  # the changes of late sweeps are nearly parallel
_LARGEST = 1e280


class History(NamedTuple):
    """Row k of the first two is the difference between two consecutive sweeps."""

    changes: Floats2D  # scaled to a largest entry of about 1, and the next alike
    results: Floats2D
    products: Floats2D  # of the rows of `changes`
    equations: Floats2D  # room, with one more column


@kernel
def anderson_mix(
    history: History, last: Floats2D, n_seen: int, change: Floats, values: Floats
) -> int:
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
