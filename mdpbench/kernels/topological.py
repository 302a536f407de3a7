"""A model's strongly connected components, and solving them one after another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.arithmetic import ONE, Index, greater, row_length
from mdpbench.kernels.jit import Arrays, Flags, Floats, Floats2D, Indices, Indices2D, inline, kernel
from mdpbench.kernels.relaxation import split_product

SMALL = 48  # states: such a component's equations fit the first cache as a dense matrix
_CLOSED = np.uint32(2**32 - 1)
_SHORT_ROW = 4  # entries, which are read again sooner than looked up
_MOST_POLICIES = 30
_CLEARLY = 2.0**-46  # of a value: a smaller gain may be rounding
_LEAST_PIVOT = 2.0**-200  # where a policy never leaves, its value is huge and not infinite
_LARGEST = 1e270


class Marks(NamedTuple):
    """Room for `find_components`. The first three come filled with 0."""

    marks: Indices  # by state: 0 if unseen, then 1 + its place in `pending`, then _CLOSED
    row_done: Indices  # by row, if rows are shared: how many entries have been followed,
    row_lowest: Indices  # and 1 + the successor that is lowest in `pending`
    pending: Indices
    roots: Indices  # the marks at which the open components begin
    path: Indices2D  # a state, its pair and its entry at each depth


@kernel
def find_components(
    model: Arrays, allowed: Flags, largest: int, room: Marks, order: Indices, firsts: Indices
) -> tuple[int, int]:
    """Gabow's path-based search of the `allowed` pairs, or of all if that is empty.

    `order` lists the states, those of component c from `firsts[c]` up to `firsts[c + 1]`, each
    component after those that it leads to. Returns their number, or 0 as soon as one has more
    than `largest` states; and the work.
    """
    marks, row_done, row_lowest, pending, roots, path = room
    count = placed = firsts[0] = work = 0
    for start in range(len(marks) - 1, -1, -1):
        if marks[start]:
            continue
        state, pair, entry = Index(start), Index(model.starts[start]), Index(0)
        pending[0], marks[start], roots[0] = start, 1, 1
        n_pending, top, depth = 1, 0, 0
        while depth >= 0:
            unseen, lowest = _CLOSED, _CLOSED
            while pair < model.starts[state + ONE] and unseen == _CLOSED:
                row = Index(model.rows[pair])
                first, end = Index(model.offsets[row]), Index(model.offsets[row + ONE])
                is_shared = len(row_done) > 0 and end - first > _SHORT_ROW
                if len(allowed) and not allowed[pair]:
                    end = first
                elif is_shared and row_done[row]:  # its users take turns to follow it
                    entry, lowest = Index(row_done[row]), min(lowest, marks[row_lowest[row] - 1])
                while first + entry < end and unseen == _CLOSED:
                    successor = model.successors[first + entry]
                    entry, work = entry + ONE, work + 1
                    if marks[successor] == 0:
                        unseen, marks[successor] = successor, n_pending + 1
                    else:
                        lowest = min(lowest, marks[successor])
                    if is_shared:
                        if entry == ONE or marks[successor] < marks[row_lowest[row] - 1]:
                            row_lowest[row] = successor + 1
                        row_done[row] = entry
                if first + entry >= end:
                    pair, entry = pair + ONE, Index(0)
            while roots[top] > lowest:
                top -= 1
            if n_pending - np.int64(roots[top]) >= largest:
                return 0, work
            if unseen != _CLOSED:
                path[depth, 0], path[depth, 1], path[depth, 2] = state, pair, entry
                state, pair, entry = Index(unseen), Index(model.starts[unseen]), Index(0)
                pending[n_pending], n_pending = unseen, n_pending + 1
                depth, top = depth + 1, top + 1
                roots[top] = n_pending
                continue
            if roots[top] == marks[state]:
                while n_pending >= roots[top]:
                    n_pending -= 1
                    order[placed], marks[pending[n_pending]] = pending[n_pending], _CLOSED
                    placed += 1
                count, top = count + 1, top - 1
                firsts[count] = placed
            depth -= 1
            if depth >= 0:
                frame = path[depth]
                state, pair, entry = Index(frame[0]), Index(frame[1]), Index(frame[2])
    return count, work + len(model.rows)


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


@kernel
def settle(
    model: Arrays,
    beta: float,
    order: Indices,
    firsts: Indices,
    room: tuple[NDArray[np.uint8], Floats2D],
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
    places, table = room  # by state, all 0; and SMALL by SMALL + 2
    work = 0
    while component < len(firsts) - 1 and work <= budget:
        members = order[firsts[component] : firsts[component + 1]]
        change, size, done = _relax(model, beta, members, values, policy)
        work += done
        if len(members) > SMALL and change > tolerance * size:
            return component, change / greater(size, change), work
        if 1 < len(members) <= SMALL:
            has_choice = False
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
        component += 1
    return component, 0.0, work
