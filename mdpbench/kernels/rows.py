"""Finding identical transition rows, and checking the distinct ones."""

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.arithmetic import (
    ENTRIES_AHEAD,
    FOUR,
    ONE,
    Index,
    prefetch,
    prefetch_span,
    row_length,
    usual_length,
)
from mdpbench.kernels.jit import NONE, Arrays, Floats, Indices, Matrix, inline, kernel

Words = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXER = np.uint64(0xD6E8FEB86659FD93)
_HALF = np.uint64(32)
_LOW = np.uint64(2**32 - 1)
_AHEAD = Index(16)  # rows between the load of a slot and its use
_LONG, _TOO_LONG = Index(12), Index(2048)  # entries: for vector instructions, and for 64 bits
_COARSE, _FINE = 2.0, 3 * 2.0**-51  # adding these rounds to multiples of 2^-51 and of 2^-102
_DOUBT = 2.0**-80  # more than either way of adding up errs by, before its last rounding


@inline
def _ahead(length: Index) -> Index:
    """In entries, for rows of this length."""
    return min(max(_AHEAD * length, ENTRIES_AHEAD), FOUR * ENTRIES_AHEAD)


@inline
def _hash(indices: Indices, bits: Words, first: int, last: int) -> np.uint64:
    total = np.uint64(0)
    for entry in range(first, last):
        word = bits[entry] + indices[entry] * _GOLDEN
        word = (word ^ (word >> _HALF)) * _MIXER
        total += word ^ (word >> _HALF)
    return total


@inline
def _same(indptr: Indices, indices: Indices, bits: Words, one: int, other: int) -> bool:
    here, there = Index(indptr[one]), Index(indptr[other])
    length = indptr[one + 1] - here
    if length != indptr[other + 1] - there:
        return False
    difference = np.uint64(0)
    for offset in range(length):
        this, that = here + Index(offset), there + Index(offset)
        difference |= (bits[this] ^ bits[that]) | (indices[this] ^ indices[that])
    return bool(difference == 0)


@kernel
def hash_rows(
    indptr: Indices, indices: Indices, bits: Words, hashes: Words, first: int, last: int
) -> None:
    usual = usual_length(indptr)
    for row in range(Index(first), Index(last)):
        prefetch_span(indices, bits, indptr[row] + _ahead(usual), usual)
        hashes[row] = _hash(indices, bits, indptr[row], indptr[Index(row) + ONE])


@kernel
def number_rows(
    matrix: tuple[Indices, Indices, Words],
    hashes: Words,
    sources: Indices,
    table: Words,
    numbers: Indices,
    originals: Indices,
    compares: bool,
) -> int:
    """Number the distinct rows among `sources` in order of first use, and return their count.

    Unless it `compares` their entries, rows with one hash are taken to be the same. `table` (a
    power of two long) comes filled with 0, and gets half a hash and 1 + a number in each slot.
    `numbers` (one per row) come filled with NONE. Distinct row d is row `originals[d]`.
    """
    mask, count = np.uint64(len(table) - 1), Index(0)
    for place in range(Index(len(sources))):
        if Index(place) + _AHEAD < len(sources):
            prefetch(table, hashes[sources[Index(place) + _AHEAD]] & mask)
        row = sources[place]
        slot, tag = hashes[row] & mask, hashes[row] >> _HALF
        while numbers[row] == NONE:
            if table[slot] == 0:
                numbers[row], originals[count] = count, row
                count += ONE
                table[slot] = tag << _HALF | count
            elif table[slot] >> _HALF == tag:
                number = (table[slot] & _LOW) - ONE
                other = originals[number]
                if hashes[other] == hashes[row] and (
                    not compares or _same(matrix[0], matrix[1], matrix[2], row, other)
                ):
                    numbers[row] = number
            slot = (slot + ONE) & mask
    return np.int64(count)  # type: ignore[return-value]


@kernel
def any_differs(
    matrix: tuple[Indices, Indices, Words],
    numbers: Indices,
    originals: Indices,
    first: int,
    last: int,
) -> bool:
    """Whether a row from `first` to `last` differs from the original that has its number."""
    usual = usual_length(matrix[0])
    for row in range(first, last):
        if numbers[row] != NONE and originals[numbers[row]] != row:
            prefetch_span(matrix[1], matrix[2], matrix[0][row] + _ahead(usual), usual)
            if not _same(matrix[0], matrix[1], matrix[2], row, originals[numbers[row]]):
                return True
    return False


@kernel
def add_up_lengths(indptr: Indices, chosen: Indices, offsets: Indices) -> int:
    total = offsets[0] = 0
    for place in range(len(chosen)):
        total += row_length(indptr, chosen[place])
        offsets[place + 1] = total
    return total


@kernel
def gather_rows(source: Matrix, chosen: Indices, target: Matrix, first: int, last: int) -> None:
    """Copy the `chosen` rows of `source` into `target`, whose indptr is already set."""
    indptr, indices, data = source
    row = first
    while row < last:
        begin, position = Index(indptr[chosen[row]]), Index(target[0][row])
        row += 1
        while row < last and chosen[row] == chosen[row - 1] + 1:  # neighbours are copied as one
            row += 1
        for entry in range(Index(target[0][row]) - position):
            target[1][position + Index(entry)] = indices[begin + Index(entry)]
            target[2][position + Index(entry)] = data[begin + Index(entry)]


@inline
def _bits(number: float) -> np.int64:
    return np.float64(number).view(np.int64)


@inline
def _quick_sum(indices: Indices, data: Floats, first: Index, last: Index) -> float:
    """The sum of a tidy row that is not the first, or 0 if it needs a closer look.

    It adds in fixed point, where the order makes no difference, so the loop vectorises.
    """
    coarse = fine = np.int64(0)
    faults = -np.int64(indices[first] <= indices[first - ONE])
    for entry in range(first, last):
        probability = data[entry]
        rounded = probability + _COARSE
        coarse += _bits(rounded) - _bits(_COARSE)
        fine += _bits((probability - (rounded - _COARSE)) + _FINE) - _bits(_FINE)
        is_possible = (probability > 0.0) & (probability <= 1.0)
        faults += (indices[entry] <= indices[Index(entry) - ONE]) + np.int64(not is_possible)
    most, rest = coarse * 2.0**-51, fine * 2.0**-102
    total = most + (rest - _DOUBT)
    return float(total) if faults == 0 and most <= 2.0 and total == most + (rest + _DOUBT) else 0.0


@kernel
def survey_rows(matrix: Matrix, n_states: int, sums: Floats, first: int, last: int) -> bool:
    """Sum each row to within one rounding; NaN marks a row with an impossible entry.

    Returns whether every row is tidy: successors strictly increasing, and no stored zero.
    """
    indptr, indices, data = matrix
    all_tidy, usual = True, usual_length(indptr)
    for row in range(first, last):
        at, end = Index(indptr[row]), Index(indptr[row + 1])
        prefetch_span(indices, data, at + _ahead(usual), usual)
        if at and _LONG <= end - at < _TOO_LONG and indices[end - ONE] < n_states:
            sums[row] = _quick_sum(indices, data, at, end)
            if sums[row]:
                continue
        total = lost = 0.0
        previous, tidy = np.int64(-1), True
        while at < end:
            successor, probability = np.int64(indices[at]), data[at]
            tidy &= (successor > previous) & (probability > 0.0)
            previous = successor
            # Knuth's two-sum
            rounded = total + probability
            kept = rounded - total
            lost += (total - (rounded - kept)) + (probability - kept)
            total = rounded
            at += ONE
        sums[row] = total + lost
        if not tidy or previous >= n_states:
            all_tidy = False
            for entry in range(indptr[row], indptr[row + 1]):
                if not data[entry] >= 0.0 or indices[entry] >= n_states:
                    sums[row] = np.nan
    return all_tidy


@kernel
def number_runs(keys: NDArray[np.int64], places: NDArray[np.int64]) -> None:
    place = 0
    for at in range(len(keys)):
        place = place + 1 if at and keys[at] == keys[at - 1] else 0
        places[at] = place


@kernel
def find_runs(keys: NDArray[np.int64], starts: Indices) -> None:
    """Where each key from 0 on begins among the sorted `keys`."""
    key = 0
    for at in range(len(keys)):
        while key <= keys[at]:
            starts[key], key = at, key + 1
    for later in range(key, len(starts)):
        starts[later] = len(keys)


@kernel
def add_up_longest(model: Arrays, places: NDArray[np.int64]) -> None:
    places[0] = 0
    for state in range(len(places) - 1):
        longest = 0
        for pair in range(model.starts[state], model.starts[state + 1]):
            longest = max(longest, row_length(model.offsets, model.rows[pair]))
        places[state + 1] = places[state] + longest


@kernel
def divide_rows(indptr: Indices, data: Floats, divisors: Floats) -> None:
    for row in range(len(divisors)):
        divisor = divisors[row]
        if divisor != 1.0:
            for entry in range(Index(indptr[row]), Index(indptr[row + 1])):
                data[entry] /= divisor
