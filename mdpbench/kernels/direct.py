"""Solving y = b + Q y by elimination, one strongly connected component at a time."""

import numpy as np

from mdpbench.kernels.arithmetic import greater
from mdpbench.kernels.components import Ordering
from mdpbench.kernels.jit import NONE, Floats, Indices, Indices2D, inline, kernel
from mdpbench.kernels.policy_system import System

_NEGLIGIBLE = 1e-24  # a weight that rounding would lose anyway, and that would end up subnormal
_LEAST_PIVOT = 2.0**-54  # where next to nothing leaks away, rounding could make a pivot negative


@inline
def _solve_alone(system: System, unknown: int, solution: Floats) -> None:
    pointers, columns, weights, constants = system
    total, stay = constants[unknown], 0.0
    for entry in range(pointers[unknown], pointers[unknown + 1]):
        if columns[entry] == unknown:
            stay = weights[entry]
        else:
            total += weights[entry] * solution[columns[entry]]
    solution[unknown] = total / greater(1.0 - stay, _LEAST_PIVOT)


@inline
def _eliminate(
    system: System,
    ordering: Ordering,
    first: int,
    scratch: Indices2D,
    row: Floats,
    upper: System,
    solution: Floats,
    budget: int,
) -> int:
    """Express each unknown of a component by later ones, in `upper`. Returns the budget left."""
    pointers, columns, weights, constants = system
    order, position, ends = ordering
    starts, later, factors, offsets = upper
    listed_in = scratch[0]
    for place in range(first, ends[first]):
        listed_in[place], row[place] = NONE, 0.0
    count = starts[first] = 0
    for place in range(first, ends[first]):
        if budget < 0 or count + ends[first] - place > len(later):
            return -1
        unknown, earliest = order[place], place
        offset = constants[unknown]
        for entry in range(pointers[unknown], pointers[unknown + 1]):
            other = position[columns[entry]]
            if other < first:
                offset += weights[entry] * solution[columns[entry]]
                continue
            row[other], earliest = weights[entry], min(earliest, other)
            if other > place:
                later[count], listed_in[other] = other, place
                count += 1
        budget -= place - earliest
        for before in range(earliest, place):
            weight, row[before] = row[before], 0.0
            if weight > _NEGLIGIBLE:
                offset += weight * offsets[before]
                budget -= np.int64(starts[before + 1] - starts[before])  # type: ignore[assignment]
                for entry in range(starts[before], starts[before + 1]):
                    other = later[entry]
                    row[other] += weight * factors[entry]
                    if other > place and listed_in[other] != place:
                        later[count], listed_in[other] = other, place
                        count += 1
        scale, row[place] = 1.0 / greater(1.0 - row[place], _LEAST_PIVOT), 0.0
        for entry in range(starts[place], count):
            factors[entry], row[later[entry]] = scale * row[later[entry]], 0.0
        offsets[place], starts[place + 1] = scale * offset, count
    return budget


@kernel
def solve(
    system: System,
    size: int,
    ordering: Ordering,
    scratch: Indices2D,
    row: Floats,
    upper: System,
    solution: Floats,
    budget: int,
    slots: Indices,
    values: Floats,
) -> tuple[bool, int]:
    """Add the solution to `values`, if the `budget` of multiply-adds and the room in `upper`
    suffice. Returns whether they did, and what was spent.

    I - Q is diagonally dominant, so no pivoting is needed.
    """
    order, _, ends = ordering
    starts, later, factors, offsets = upper
    first, left = 0, budget
    while first < size:
        if ends[first] == first + 1:
            _solve_alone(system, order[first], solution)
        else:
            left = _eliminate(system, ordering, first, scratch, row, upper, solution, left)
            if left < 0:
                return False, budget
            for place in range(ends[first] - 1, first - 1, -1):
                for entry in range(starts[place], starts[place + 1]):
                    offsets[place] += factors[entry] * offsets[later[entry]]
                solution[order[place]] = offsets[place]
        first = ends[first]
    for state in range(len(values)):
        values[state] += solution[slots[state]]
    return True, budget - left
