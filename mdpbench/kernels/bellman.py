"""Sweeps that read only the old values: the Bellman operator U, and L^f for one policy."""

from typing import Annotated, Any

import numpy as np

from mdpbench.kernels.arithmetic import (
    ENTRIES_AHEAD,
    ONE,
    Index,
    expectation,
    greater,
    prefetch_row,
    row_length,
)
from mdpbench.kernels.jit import NONE, Arrays, Floats, Floats2D, Indices, Matrix, inline, kernel

RowList = tuple[Indices, Indices, Indices]  # the three arrays of `list_rows`

_LONG_ROW = 5  # shorter rows keep the processor too busy to wait for memory


def empty_row_list(n_rows: int, n_states: int) -> RowList:
    return np.full(n_rows, NONE), np.empty(n_states, np.uint32), np.empty(n_states, np.uint32)


@inline
def _expect(
    model: Arrays, beta: float, old: Floats, expected: Floats, first: Any, last: Any
) -> None:
    # eq. (8): d(row) = β Σ_j p_j v(j)
    for row in range(Index(first), Index(last)):
        expected[row] = beta * expectation(model, row, old)


@inline
def _maximise(
    model: Arrays, expected: Floats, new: Floats, policy: Indices, first: Any, last: Any
) -> None:
    # eq. (9): w(i) = max_a r(i, a) + d(row of (i, a)); the first of equal actions wins
    pair = Index(model.starts[first])
    for state in range(Index(first), Index(last)):
        end = Index(model.starts[Index(state) + ONE])
        best, chosen = model.rewards[pair] + expected[model.rows[pair]], pair
        pair += ONE
        while pair < end:
            value = model.rewards[pair] + expected[model.rows[pair]]
            chosen = pair if value > best else chosen
            best = greater(best, value)
            pair += ONE
        new[state], policy[state] = best, chosen


@kernel
def bellman(
    model: Arrays, beta: float, old: Floats, new: Floats, policy: Indices, expected: Floats
) -> None:
    """new = U old. `policy` gets the pair that each state chose."""
    _expect(model, beta, old, expected, 0, len(expected))
    _maximise(model, expected, new, policy, 0, len(new))


@kernel
def expect(
    model: Arrays, beta: float, old: Floats, expected: Floats, first: int, last: int
) -> None:
    """The first half of `bellman`, for the rows from `first` to `last`."""
    _expect(model, beta, old, expected, first, last)


@kernel
def maximise(
    model: Arrays, expected: Floats, new: Floats, policy: Indices, first: int, last: int
) -> None:
    """The second half of `bellman`, for the states from `first` to `last`."""
    _maximise(model, expected, new, policy, first, last)


@kernel
def bellman_unshared(
    model: Arrays,
    beta: float,
    old: Floats,
    new: Floats,
    policy: Indices,
    first: int,
    last: int,
) -> None:
    """`bellman` in one pass, for the states from `first` to `last`, if pair k has row k."""
    streaming = len(model.probabilities) >= _LONG_ROW * len(model.rewards)
    pair = Index(model.starts[first])
    for state in range(Index(first), Index(last)):
        end = Index(model.starts[Index(state) + ONE])
        best, chosen = -np.inf, pair
        while pair < end:
            if streaming:
                prefetch_row(
                    model.successors, model.probabilities, model.offsets[pair] + ENTRIES_AHEAD
                )
            value = model.rewards[pair] + beta * expectation(model, pair, old)
            chosen = pair if value > best else chosen
            best = greater(best, value)
            pair += ONE
        new[state], policy[state] = best, chosen


@kernel
def best_rewards(model: Arrays, new: Floats, policy: Indices) -> None:
    """`bellman` from zero."""
    for state in range(len(new)):
        best, chosen = -np.inf, model.starts[state]
        for pair in range(model.starts[state], model.starts[state + 1]):
            chosen = pair if model.rewards[pair] > best else chosen
            best = greater(best, model.rewards[pair])
        new[state], policy[state] = best, chosen


@inline
def list_rows(rows: Indices, policy: Indices, place: Indices, used: Indices, slots: Indices) -> int:
    """List a policy's distinct rows in `used`, and count them: state i has `used[slots[i]]`.

    `place`, one per row, is all NONE before and after.
    """
    count = 0
    for state in range(len(policy)):
        row = rows[policy[state]]
        if place[row] == NONE:
            place[row], used[count] = count, row
            count += 1
        slots[state] = place[row]
    for slot in range(count):
        place[used[slot]] = NONE
    return count


@kernel
def follow_policy(
    model: Arrays,
    beta: float,
    policy: Indices,
    values: Floats,
    previous: Floats,
    expected: Floats,
    listing: RowList,
    times: int,
) -> int:
    """values = (L^f)^times values, and `previous` is one step behind. Returns the work."""
    place, used, slots = listing
    count = list_rows(model.rows, policy, place, used, slots)
    work = 0
    for _ in range(times):
        for slot in range(count):
            expected[slot] = beta * expectation(model, used[slot], values)
            work += row_length(model.offsets, used[slot])
        for state in range(len(values)):
            previous[state] = values[state]
            values[state] = model.rewards[policy[state]] + expected[slots[state]]
    return work + times * len(values)


# Nearly full rows, stored by columns in tiles: one vector instruction serves several rows

Tiles = Annotated[Floats, 3]  # row k has tiles[k // TILE_ROWS, j, k % TILE_ROWS] for state j
TILE_ROWS = 128


def tile_shape(n_rows: int, n_states: int) -> tuple[int, int, int]:
    """The shape of the tiles for such a matrix."""
    return -(-n_rows // TILE_ROWS), n_states, TILE_ROWS


@kernel
def fill_tiles(matrix: Matrix, tiles: Tiles, first: int, last: int) -> None:
    """The tiles from `first` to `last`."""
    indptr, indices, data = matrix
    for row in range(first * TILE_ROWS, min(last * TILE_ROWS, len(indptr) - 1)):
        tile, lane = row // TILE_ROWS, row % TILE_ROWS
        for entry in range(indptr[row], indptr[row + 1]):
            tiles[tile, indices[entry], lane] = data[entry]


@kernel
def expect_tiled(
    tiles: Tiles, beta: float, v: Floats, expected: Floats2D, first: int, last: int
) -> None:
    """β P v, by tile and row. Memory serves four distant columns faster than four neighbours."""
    apart = len(v) // 4
    for number in range(first, last):
        tile, total = tiles[number], expected[number]
        for lane in range(len(total)):
            total[lane] = 0.0
        for j in range(apart):
            a, b, c, d = tile[j], tile[j + apart], tile[j + 2 * apart], tile[j + 3 * apart]
            w, x, y, z = v[j], v[j + apart], v[j + 2 * apart], v[j + 3 * apart]
            for lane in range(len(total)):
                total[lane] += (a[lane] * w + b[lane] * x) + (c[lane] * y + d[lane] * z)
        for j in range(4 * apart, len(v)):
            for lane in range(len(total)):
                total[lane] += tile[j, lane] * v[j]
        for lane in range(len(total)):
            total[lane] *= beta


# Short rows, sorted by length, and states by their actions: the processor then foresees every loop


@kernel
def expect_short(
    model: Arrays, beta: float, v: Floats, expected: Floats, ends: tuple[int, int]
) -> None:
    """`expect`, if the rows up to the two `ends` have one entry, and two."""
    successors, chances, ones, twos = (
        model.successors,
        model.probabilities,
        Index(ends[0]),
        Index(ends[1]),
    )
    for row in range(Index(0), ones):
        expected[row] = beta * (chances[row] * v[successors[row]])
    for row in range(ones, twos):
        at = Index(row) + Index(row) - ones
        both = chances[at] * v[successors[at]] + chances[at + ONE] * v[successors[at + ONE]]
        expected[row] = beta * both
    _expect(model, beta, v, expected, twos, len(expected))


@kernel
def maximise_sorted(
    model: Arrays,
    expected: Floats,
    groups: Indices,
    originals: tuple[Indices, Indices],
    new: Floats,
    policy: Indices,
) -> None:
    """`maximise`, if the states between two `groups` have the same number of actions.

    The results go by the `originals`: each state's number, and that of its first pair.
    """
    (states, firsts), rewards, rows = originals, model.rewards, model.rows
    for group in range(len(groups) - 1):
        pair = Index(model.starts[groups[group]])
        count = Index(model.starts[groups[group] + 1]) - pair
        for place in range(Index(groups[group]), Index(groups[group + 1])):
            best, chosen = rewards[pair] + expected[rows[pair]], Index(0)
            if count > ONE:
                for action in range(ONE, count):
                    value = rewards[pair + Index(action)] + expected[rows[pair + Index(action)]]
                    chosen = Index(action) if value > best else chosen
                    best = greater(best, value)
            new[states[place]], policy[states[place]] = best, firsts[place] + chosen
            pair += count
