"""Bounds on v* from one sweep, rounding included. docs/guarantee.md gives the argument."""

from typing import NamedTuple

import numpy as np

from mdpbench.kernels.arithmetic import ONE, change_range, greater, lesser
from mdpbench.kernels.jit import Floats, Indices, inline, kernel

_MAGNITUDE = np.uint64(2**63 - 1)  # the bits of a float, without its sign


class ValueBounds(NamedTuple):
    lower: Floats
    upper: Floats
    policy: Indices  # its value is at least `lower`


# The width; the least and the largest magnitude of the midpoint; the part of each bound that
# allows for rounding; the size of the iterate; +1 if the sweep raised it, -1 if it lowered it.
Summary = tuple[float, float, float, float, float, int]

_UNDERFLOW = 2.0**-1018


@inline
def _margin(size: float, shift: float, per_size: float, per_shift: float) -> float:
    if size == 0.0:  # a sweep from zero to zero is exact
        return 0.0
    return per_size * (size + _UNDERFLOW) + per_shift * shift


@inline
def _measure(lower: Floats, upper: Floats) -> tuple[float, float, float]:
    width, smallest, largest = 0.0, np.inf, 0.0
    for state in range(len(lower)):
        middle = abs(0.5 * (lower[state] + upper[state]))
        width = greater(width, upper[state] - lower[state])
        smallest, largest = lesser(smallest, middle), greater(largest, middle)
    return width, smallest, largest


@inline
def _direction(least: float, most: float) -> int:
    return 0 if least == most == 0.0 else 1 if least >= 0.0 else -1 if most <= 0.0 else 0


@kernel
def shift_bounds(
    old: Floats,
    new: Floats,
    policy: Indices,
    beta: float,
    equal_row_sums: bool,
    per_size: float,
    per_shift: float,
    fixed: float,
    bounds: ValueBounds,
) -> Summary:
    """new + β/(1-β) · [min d, max d], eqs. (11)-(12). With unequal row sums the range spans 0."""
    lower, upper, attaining = bounds
    least, most, size = change_range(old, new)
    below, above = beta / (1.0 - beta) * least, beta / (1.0 - beta) * most
    if not equal_row_sums:
        below, above = lesser(below, 0.0), greater(above, 0.0)
    margin = _margin(size, greater(-below, above), per_size, per_shift) + fixed
    below, above = below - margin, above + margin
    for state in range(len(new)):
        lower[state], upper[state] = new[state] + below, new[state] + above
        attaining[state] = policy[state]
    width, smallest, largest = _measure(lower, upper)
    return width, smallest, largest, margin, size, _direction(least, most)


@inline
def _ratio_range(old: Floats, new: Floats, sums: Floats, states: Indices) -> tuple[float, float]:
    """The least and the greatest of d / (1 - ρ) over `states`."""
    least, most = np.inf, -np.inf
    for state in states:
        ratio = (new[state] - old[state]) / (1.0 - sums[state])
        least, most = lesser(least, ratio), greater(most, ratio)
    return (least, most) if len(states) else (0.0, 0.0)


@kernel
def row_sum_bounds(
    old: Floats,
    new: Floats,
    policy: Indices,
    feedback: Indices,
    sums: tuple[Floats, Floats, Floats],
    per_size: float,
    bounds: ValueBounds,
) -> Summary:
    """new + c·ρ, with c the extremes of d / (1 - ρ) over the `feedback` states.

    `sums` are the row sums ρ of this policy, and the least and greatest of any policy. The upper
    bound must hold for all policies, so it takes the greatest if c > 0 and the least if not.
    """
    lower, upper, attaining = bounds
    own, least_sums, most_sums = sums
    below, _ = _ratio_range(old, new, own, feedback)
    _, above = _ratio_range(old, new, most_sums, feedback)
    worst = most_sums
    if above < 0.0:
        worst = least_sums
        _, above = _ratio_range(old, new, worst, feedback)
    _, _, size = change_range(old, new)
    # The row sums come from a sweep too, so they err in proportion to c as values do to their size.
    margin = _margin(size, greater(abs(below), abs(above)), per_size, 2.0 * per_size)
    for state in range(len(new)):
        lower[state] = new[state] + (below * own[state] - margin)
        upper[state] = new[state] + (above * worst[state] + margin)
        attaining[state] = policy[state]
    width, smallest, largest = _measure(lower, upper)
    return width, smallest, largest, margin, size, _direction(below, above)


@kernel
def bisect_bounds(
    before: ValueBounds, new: Floats, margin: float, direction: int, after: ValueBounds
) -> tuple[float, float, float]:
    """Cases (a) and (b) of section 2.d: `new` replaces one bound, and the other one stays."""
    lower, upper, attaining = after
    for state in range(len(new)):
        if direction > 0:
            lower[state], upper[state] = new[state] - margin, before.upper[state]
        else:
            lower[state], upper[state] = before.lower[state], new[state] + margin
            attaining[state] = before.policy[state]
    return _measure(lower, upper)


# What else is measured of a sweep


@kernel
def group_ranges(
    old: Floats, new: Floats, groups: Indices, least: Floats, most: Floats, sizes: Floats
) -> None:
    """`change_range` of each group of states."""
    if len(least) == 1:
        least[0], most[0], sizes[0] = change_range(old, new)
        return
    for group in range(len(least)):
        least[group], most[group], sizes[group] = np.inf, -np.inf, 0.0
    for state, group in enumerate(groups):
        change = new[state] - old[state]
        least[group], most[group] = lesser(least[group], change), greater(most[group], change)
        sizes[group] = greater(sizes[group], greater(abs(old[state]), abs(new[state])))


@kernel
def recentre(old: Floats, new: Floats, groups: Indices, tops: Floats, weight: float) -> None:
    """new = old + weight · (new - old). Then shift both, so that each group's best is 0."""
    for group in range(len(tops)):
        tops[group] = -np.inf
    for state, group in enumerate(groups):
        if weight != 1.0:
            new[state] = old[state] + weight * (new[state] - old[state])
        tops[group] = greater(tops[group], new[state])
    for state, group in enumerate(groups):
        old[state], new[state] = old[state] - tops[group], new[state] - tops[group]


@kernel
def magnitude_range(values: Floats) -> tuple[float, float]:
    """The least magnitude other than 0, and the largest.

    The bits of a magnitude sort as whole numbers, which vectorise. Less 1, those of 0 sort last.
    """
    bits, least, most = values.view(np.uint64), _MAGNITUDE, np.uint64(0)
    for state in range(len(bits)):
        size = bits[state] & _MAGNITUDE
        least, most = min(least, size - ONE), max(most, size)
    smallest = np.inf if least == _MAGNITUDE else np.uint64(least + ONE).view(np.float64)
    return smallest, np.uint64(most).view(np.float64)


@kernel
def change_between(old: Floats, new: Floats) -> tuple[float, float]:
    """The least and the greatest of new - old."""
    least, most, _ = change_range(old, new)
    return least, most


@kernel
def distance(old: Floats, new: Floats) -> tuple[float, float, float]:
    """The sum and the greatest of |new - old|, and the largest magnitude in either."""
    total = 0.0
    for state in range(len(new)):
        total += abs(new[state] - old[state])
    least, most, size = change_range(old, new)
    return total, max(most, -least), size
