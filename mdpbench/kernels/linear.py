"""A policy's value as a linear system y = b + Q y, with one unknown for each distinct row.

Let w = L^f v and d = w - v. Then v^f = w + y[slot], where state i uses row slot[i] and
y = β P (d + y[slot]). Solving for the correction lets each solution refine the one before.
"""

import numpy as np

from mdpbench.kernels.arithmetic import ONE, Index, expectation, greater, prefetch_row, row_length
from mdpbench.kernels.bellman import RowList, list_rows
from mdpbench.kernels.graph import Marks, find_components
from mdpbench.kernels.jit import NONE, Arrays, Floats, Indices, Indices2D, inline, kernel

System = tuple[Indices, Indices, Floats, Floats]  # Q as a CSR matrix, and b
_AHEAD = 4  # rows between a load from memory and its use


def empty_system(n_rows: int, size: int, nonzeros: int) -> System:
    pointers = np.empty(n_rows + 1, np.uint32)
    return pointers, np.empty(nonzeros, np.uint32), np.empty(nonzeros), np.empty(size)


@kernel
def build_system(
    model: Arrays,
    beta: float,
    policy: Indices,
    listing: RowList,
    change: Floats,
    latest: Indices,
    system: System,
) -> tuple[int, int]:
    """Fill `system`, and count its unknowns and nonzeros. With too little room, count 0 unknowns.

    `change` is d, and `latest` is scratch.
    """
    place, used, slots = listing
    pointers, columns, weights, constants = system
    size, needed = list_rows(model.rows, policy, place, used, slots), 0
    for slot in range(size):
        needed += row_length(model.offsets, used[slot])
    if needed > len(columns):
        return 0, needed
    for slot in range(size):
        latest[slot] = NONE  # where this column's last entry is
    count = pointers[0] = Index(0)
    for slot in range(size):
        if slot + _AHEAD < size:  # a policy's rows lie far apart
            prefetch_row(model.successors, model.probabilities, model.offsets[used[slot + _AHEAD]])
        row, first = used[slot], count
        constants[slot] = beta * expectation(model, row, change)
        for entry in range(model.offsets[row], model.offsets[row + 1]):
            column = model.successors[entry]
            if size < len(change):  # successors that use the same row merge
                column = slots[column]
                if first <= latest[column] < count:
                    weights[latest[column]] += beta * model.probabilities[entry]
                    continue
                latest[column] = count
            columns[count], weights[count] = column, beta * model.probabilities[entry]
            count += ONE
        pointers[slot + 1] = count
    return size, np.int64(count)  # type: ignore[return-value]


# An order of the unknowns in which each depends only on its own component and earlier ones

# The unknowns in order, the position of each, and at each component's first position its end
Ordering = tuple[Indices, Indices, Indices]


@kernel
def order_system(
    system: System, size: int, scratch: Indices2D, path: Indices2D, to: Ordering
) -> None:
    """By strong components. The `scratch` has five rows, of which the last counts from 0."""
    marks, numbers, firsts = scratch[0, :size], scratch[4], scratch[3]
    marks[:] = 0
    chain = Arrays(numbers, system[3], numbers, system[0], system[1], system[2])
    search = Marks(marks, marks[:0], marks[:0], scratch[1], scratch[2], path)
    everywhere = marks.view(np.bool_)[:0]
    count, _ = find_components(chain, everywhere, size, (False, False), search, to[0], firsts)
    _arrange_components(system, firsts[: count + 1], marks, to)


@inline
def _arrange_components(system: System, firsts: Indices, arrivals: Indices, to: Ordering) -> None:
    """Order each strong component breadth first from its busiest unknown, backward.

    That keeps a band narrow and leaves a cycle one unknown to carry round, however the states
    are numbered. The order comes with component c from `firsts[c]` up to `firsts[c + 1]`.
    """
    pointers, columns, _, _ = system
    order, position, ends = to
    for component in range(len(firsts) - 1):
        first, end = np.int64(firsts[component]), np.int64(firsts[component + 1])
        ends[first], root = end, order[first]
        if end > first + 1:
            for member in order[first:end]:
                position[member], arrivals[member] = NONE, 0
            for member in order[first:end]:
                for entry in range(pointers[member], pointers[member + 1]):
                    arrivals[columns[entry]] += 1
            for member in order[first:end]:
                root = member if arrivals[member] >= arrivals[root] else root
        free = place = end - 1
        order[free], position[root] = root, free
        while free > first:
            for entry in range(pointers[order[place]], pointers[order[place] + 1]):
                if position[columns[entry]] == NONE:
                    free -= 1
                    order[free], position[columns[entry]] = columns[entry], free
            place -= 1


@kernel
def order_holds(system: System, size: int, ordering: Ordering) -> bool:
    """Whether an ordering made for another system of this size serves this one."""
    pointers, columns, _, _ = system
    order, position, ends = ordering
    end = Index(0)
    for place in range(size):
        end = Index(ends[place]) if place == end else end
        for entry in range(pointers[order[place]], pointers[order[place] + 1]):
            if position[columns[entry]] >= end:
                return False
    return True


# Gaussian elimination, one strong component at a time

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
def gaussian_solve(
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
