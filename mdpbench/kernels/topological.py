"""Solving a model's strong components one after another."""

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.arithmetic import Index, greater, row_length
from mdpbench.kernels.gauss_seidel import split_product
from mdpbench.kernels.jit import Arrays, Floats, Floats2D, Indices, inline, kernel

SMALL_COMPONENT = 48  # states: such a component's equations fit the first cache as a dense matrix
_MOST_POLICIES = 30
_CLEARLY = 2.0**-46  # of a value: a smaller gain may be rounding
_LEAST_PIVOT = 2.0**-200  # where a policy never leaves, its value is huge and not infinite
_LARGEST = 1e270


@inline
def _relax(
    model: Arrays, beta: float, members: Indices, values: Floats, policy: Indices
) -> tuple[float, float, int]:
    """A Gauss-Seidel sweep. Returns the largest change, the largest value and the work."""
    change, size, work = 0.0, 0.0, 0
    for state in members:
        best, chosen = -np.inf, Index(model.starts[state])
        for pair in range(Index(model.starts[state]), Index(model.starts[state + 1])):
            total, stay = split_product(model, model.rows[pair], state, values)
            value = model.rewards[pair] + beta * total
            if stay != 0.0:
                value /= greater(1.0 - beta * stay, _LEAST_PIVOT)
            chosen = Index(pair) if value > best else chosen
            best = greater(best, value)
            work += 1 + row_length(model.offsets, model.rows[pair])
        best = min(max(best, -_LARGEST), _LARGEST)
        change, size = greater(change, abs(best - values[state])), greater(size, abs(best))
        values[state], policy[state] = best, chosen
    return change, size, work


@inline
def _evaluate(
    model: Arrays,
    beta: float,
    members: Indices,
    places: NDArray[np.uint8],
    table: Floats,
    values: Floats,
    policy: Indices,
) -> int:
    """Eliminate the members one by one. Returns the work.

    A row of `table` holds the chances of the members, then of leaving, then what is earned. A
    pivot is a sum of chances, never 1 minus one, so a slow leak is not lost (Grassmann).
    """
    size, work = len(members), 0
    for place in range(size):
        pair = policy[members[place]]
        for other in range(size):
            table[place, other] = 0.0
        leaving, earned, row = 1.0 - beta, model.rewards[pair], model.rows[pair]
        for entry in range(model.offsets[row], model.offsets[row + 1]):
            successor, chance = model.successors[entry], beta * model.probabilities[entry]
            if places[successor]:
                table[place, places[successor] - 1] = chance
            else:
                leaving, earned = leaving + chance, earned + chance * values[successor]
        table[place, size], table[place, size + 1] = leaving, earned
        for before in range(place):
            weight = table[place, before]
            if weight != 0.0:
                work += size - before
                for other in range(before + 1, size + 2):
                    table[place, other] += weight * table[before, other]
        pivot = 0.0
        for other in range(place + 1, size + 1):
            pivot += table[place, other]
        scale = 1.0 / greater(pivot, _LEAST_PIVOT)
        for other in range(place + 1, size + 2):
            table[place, other] *= scale
        table[place, size + 1] = min(max(table[place, size + 1], -_LARGEST), _LARGEST)
    for place in range(size - 1, -1, -1):
        for other in range(place + 1, size):
            table[place, size + 1] += table[place, other] * table[other, size + 1]
        values[members[place]] = table[place, size + 1]
    return work + size * size


@inline
def iterate_policies(
    model: Arrays,
    beta: float,
    members: Indices,
    scratch: tuple[NDArray[np.uint8], Floats2D],
    values: Floats,
    policy: Indices,
) -> int:
    """Policy iteration on a small component. Returns the work."""
    places, table = scratch  # by state, all 0; and SMALL_COMPONENT by SMALL_COMPONENT + 2
    work, has_choice = _relax(model, beta, members, values, policy)[2], False
    for place, state in enumerate(members):
        places[state] = place + 1
        has_choice |= model.starts[state + 1] > model.starts[state] + 1
    for _ in range(_MOST_POLICIES):
        work += _evaluate(model, beta, members, places, table, values, policy)
        if not has_choice:
            break
        change, size, done = _relax(model, beta, members, values, policy)
        work += done
        if change <= _CLEARLY * size:
            break
    for state in members:
        places[state] = 0
    return work


@kernel
def solve_components(
    model: Arrays,
    beta: float,
    order: Indices,
    firsts: Indices,
    scratch: tuple[NDArray[np.uint8], Floats2D],
    values: Floats,
    policy: Indices,
    tolerance: float,
    component: int,
    budget: int,
) -> tuple[int, float, int]:
    """Solve from this `component` on: small ones by policy iteration, others by sweeps.

    It stops when the `budget` is spent, or after a sweep of a large one that changed it by more
    than `tolerance` of its values. Returns the next component, that relative change, and the work.
    """
    work = 0
    while component < len(firsts) - 1 and work <= budget:
        members = order[firsts[component] : firsts[component + 1]]
        if 1 < len(members) <= SMALL_COMPONENT:
            work += iterate_policies(model, beta, members, scratch, values, policy)
        else:
            change, size, done = _relax(model, beta, members, values, policy)
            work += done
            if len(members) > 1 and change > tolerance * size:
                return component, change / greater(size, change), work
        component += 1
    return component, 0.0, work
