"""Solving y = b + Q y by BiCGSTAB, preconditioned by an incomplete factorisation.

Each row of I - Q is divided by a pivot, to E - L - U. The method works on z = (I - U) y and the
matrix A = (I - L)⁻¹ (E - L - U) (I - U)⁻¹, which Eisenstat's trick applies in one pass over Q.
The pivots give (I - L) (I - U) nearly the row sums of E - L - U (Gustafsson's modification), so
that the smooth errors of a queue or a random walk, which sweeps hardly touch, are removed too.
"""

from typing import NamedTuple

import numpy as np

from mdpbench.kernels.arithmetic import FOUR, ONE, THREE, Index, dot, four_terms, greater, lesser
from mdpbench.kernels.jit import Floats, Floats2D, Indices, inline, kernel
from mdpbench.kernels.linear import Ordering, System

Vectors = Floats2D
# The rows of `vectors`
ITERATE, BEST, RESIDUAL, SHADOW, DIRECTION, IMAGE, SECOND_IMAGE, BACKWARD = range(8)
N_VECTORS = 8
_SMOOTH = 0.1
_LONG_ROW = 12  # entries: each would wait for the one before
_MODIFIED = 0.7  # of the way to equal row sums: all the way, pivots vanish where a chain drifts
_LEAST_PIVOT = 2.0**-54


class SplitMatrix(NamedTuple):
    """The entries of L from the front, and those of U from the back: each in its order of use.

    They are not grouped by row, as the end of a short row is a branch that cannot be predicted.
    """

    rows: Indices
    columns: Indices
    factors: Floats
    ends: Indices  # where L ends, and where U begins
    constants: Floats  # b
    excess: Floats  # E - 2 I


@kernel
def split(
    system: System, size: int, ordering: Ordering, matrix: SplitMatrix, onward: Floats
) -> None:
    """Reorder and scale `system`. `onward` is room for the row sums of U."""
    pointers, columns, weights, constants = system
    order, position, _ = ordering
    lower, upper = Index(0), Index(len(matrix.rows))
    for place in range(size):
        unknown, first_lower, last_upper = order[place], lower, upper
        stay = returning = ahead = 0.0
        for entry in range(pointers[unknown], pointers[unknown + 1]):
            other, weight = position[columns[entry]], weights[entry]
            if other == place:
                stay = weight
                continue
            is_lower = other < place
            at = lower if is_lower else upper - ONE
            matrix.rows[at], matrix.columns[at], matrix.factors[at] = place, other, weight
            lower, upper = lower + Index(is_lower), upper - Index(not is_lower)
            returning += weight * onward[other] if is_lower else 0.0
            ahead += 0.0 if is_lower else weight
        scale = 1.0 / greater(1.0 - stay - _MODIFIED * returning, _LEAST_PIVOT)
        for entry in range(first_lower, lower):
            matrix.factors[entry] *= scale
        for entry in range(upper, last_upper):
            matrix.factors[entry] *= scale
        onward[place], matrix.excess[place] = scale * ahead, scale * (1.0 - stay) - 2.0
        matrix.constants[place] = scale * constants[unknown]
    matrix.ends[0], matrix.ends[1] = lower, upper


@kernel
def rescale(matrix: SplitMatrix, units: Floats) -> None:
    """Measure each unknown in its own unit, which is first raised to near its successors'."""
    rows, columns, factors, ends, constants, _ = matrix
    gap = ends[1] - ends[0]
    for turn in range(2 * (len(rows) - gap)):
        at = turn % (len(rows) - gap)
        at += gap * (at >= ends[0])
        units[rows[at]] = greater(units[rows[at]], _SMOOTH * factors[at] * units[columns[at]])
    for first, last in (0, np.int64(ends[0])), (np.int64(ends[1]), len(rows)):
        for at in range(first, last):
            factors[at] = lesser(factors[at] * units[columns[at]] / units[rows[at]], 1e30)
    for place in range(len(units)):
        constants[place] /= units[place]


@inline
def _substitute(matrix: SplitMatrix, first: Index, last: Index, y: Floats) -> None:
    rows, columns, factors = matrix.rows, matrix.columns, matrix.factors
    at, are_long = first, len(rows) >= _LONG_ROW * len(y)
    while are_long and at + THREE < last:
        if rows[at + THREE] == rows[at]:
            y[rows[at]] += four_terms(columns, factors, at, y)
            at += FOUR
        else:
            y[rows[at]] += factors[at] * y[columns[at]]
            at += ONE
    while at < last:
        y[rows[at]] += factors[at] * y[columns[at]]
        at += ONE


@inline
def _back_substitute(matrix: SplitMatrix, z: Floats, y: Floats) -> None:
    # y = (I - U)⁻¹ z
    _copy(z, y)
    _substitute(matrix, Index(matrix.ends[1]), Index(len(matrix.rows)), y)


@inline
def _apply(matrix: SplitMatrix, z: Floats, vectors: Vectors, image: Floats) -> None:
    # A z = y + (I - L)⁻¹ (z + (E - 2 I) y)
    y = vectors[BACKWARD]
    _back_substitute(matrix, z, y)
    for place in range(len(z)):
        image[place] = z[place] + matrix.excess[place] * y[place]
    _substitute(matrix, Index(0), Index(matrix.ends[0]), image)
    for place in range(len(z)):
        image[place] += y[place]


@inline
def _move(vectors: Vectors, length: float, along: Floats, image: Floats) -> float:
    """Step along a vector with this image. Returns max |residual|, or inf on a breakdown."""
    if not abs(length) < 1e100:
        return np.inf
    iterate, residual, largest = vectors[ITERATE], vectors[RESIDUAL], 0.0
    for place in range(len(iterate)):
        iterate[place] += length * along[place]
    for place in range(len(iterate)):
        residual[place] -= length * image[place]
        largest = greater(largest, abs(residual[place]))
    return largest


@inline
def _copy(source: Floats, target: Floats) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@kernel
def restart(matrix: SplitMatrix, unit: float, vectors: Vectors, plain_steps: int) -> float:
    """Begin again at BEST, after some steps that cannot fail. Returns max |residual|.

    b is divided by `unit`, so that no dot product overflows or underflows.
    """
    iterate, residual, image = vectors[ITERATE], vectors[RESIDUAL], vectors[IMAGE]
    _copy(vectors[BEST], iterate)
    y, largest = vectors[BACKWARD], 0.0
    _back_substitute(matrix, iterate, y)
    for place in range(len(iterate)):  # (I - L)⁻¹ b - A z
        pulled = iterate[place] + matrix.excess[place] * y[place]
        residual[place] = matrix.constants[place] / unit - pulled
    _substitute(matrix, Index(0), Index(matrix.ends[0]), residual)
    for place in range(len(iterate)):
        residual[place] -= y[place]
        largest = greater(largest, abs(residual[place]))
    for _ in range(plain_steps):
        _apply(matrix, residual, vectors, image)
        largest = _move(vectors, 1.0, residual, image)
    _copy(iterate, vectors[BEST])
    _copy(residual, vectors[SHADOW])
    _copy(residual, vectors[DIRECTION])
    return largest


@kernel
def iterate(
    matrix: SplitMatrix, vectors: Vectors, best: float, tolerance: float, max_steps: int
) -> tuple[int, float, bool]:
    """Returns the steps taken, max |residual| at BEST, and whether the method can go on."""
    residual, shadow, direction = vectors[RESIDUAL], vectors[SHADOW], vectors[DIRECTION]
    image, second = vectors[IMAGE], vectors[SECOND_IMAGE]
    rho = dot(shadow, residual)
    for step in range(1, max_steps + 1):
        _apply(matrix, direction, vectors, image)
        alpha = rho / dot(shadow, image)
        largest, omega = _move(vectors, alpha, direction, image), 1.0
        if tolerance < largest < 1e8 * best:
            _apply(matrix, residual, vectors, second)
            omega = dot(second, residual) / dot(second, second)
            largest = _move(vectors, omega, residual, second)
        if largest < best:
            best = largest
            _copy(vectors[ITERATE], vectors[BEST])
        last_rho, rho = rho, dot(shadow, residual)
        turn = (rho / last_rho) * (alpha / omega)
        if not (tolerance < largest < 1e8 * best and abs(turn) < 1e100):
            return step, best, False
        for place in range(len(direction)):
            direction[place] = residual[place] + turn * (direction[place] - omega * image[place])
    return max_steps, best, True


@kernel
def recover(
    matrix: SplitMatrix,
    units: Floats,
    vectors: Vectors,
    position: Indices,
    slots: Indices,
    values: Floats,
) -> None:
    """Add the solution that BEST stands for to `values`."""
    _back_substitute(matrix, vectors[BEST], vectors[BACKWARD])
    for state in range(len(values)):
        place = position[slots[state]]
        values[state] += units[place] * vectors[BACKWARD, place]
