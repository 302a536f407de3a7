"""Approaching a policy's value by v = L^f v, until the change is nearly the same in every state."""

import math
from typing import NamedTuple

from mdpbench.kernels.arithmetic import (
    ENTRIES_AHEAD,
    TWO,
    Index,
    change_range,
    greater,
    prefetch_row,
    row_length,
    row_product,
    sorted_row_product,
)
from mdpbench.kernels.bellman import RowList, list_rows
from mdpbench.kernels.jit import (
    Arrays,
    Floats,
    Indices,
    Matrix,
    inline,
    kernel,
)

# In a `Matrix` of a policy, row k is the entries from indptr[2k] up to indptr[2k + 1].
Pace = tuple[int, int, int]  # SMALL_STEP, HALVINGS and ROUND_OVERHEAD of `solvers.thresholds`


class StepBuffers(NamedTuple):
    extents: Indices
    earned: Floats  # by state
    expected: Floats  # β P v, by distinct row


@inline
def _gather(
    model: Arrays, policy: Indices, listing: RowList, buffers: StepBuffers
) -> tuple[int, int]:
    """Returns how many distinct rows the policy has, and their nonzeros."""
    place, used, slots = listing
    size, nonzeros = list_rows(model.rows, policy, place, used, slots), 0
    for slot in range(size):
        buffers.extents[2 * slot] = model.offsets[used[slot]]
        buffers.extents[2 * slot + 1] = model.offsets[used[slot] + 1]
        nonzeros += row_length(model.offsets, used[slot])
    return size, nonzeros


@kernel
def policy_rewards(rewards: Floats, policy: Indices, earned: Floats) -> None:
    for state in range(len(policy)):
        earned[state] = rewards[policy[state]]


@kernel
def step_schedule(
    previous: Floats,
    values: Floats,
    tolerance: float,
    step_work: int,
    sweep_work: int,
    pace: Pace,
    slow_rate: float,
) -> tuple[float, float]:
    """The span that is allowed at first, and the factor by which that shrinks with each step."""
    small_step, halvings, overhead = pace
    least, most, _ = change_range(previous, values)
    rate = tolerance / (most - least) if tolerance < most - least else 0.0
    for _ in range(halvings):
        rate = math.sqrt(rate)
    # As many steps as cost one sweep may gain nothing.
    free_steps = (sweep_work + overhead) // step_work
    if step_work < small_step:  # then elimination is quick too
        return math.ldexp(1.5 * (most - least), min(2 * free_steps // 5, 40)), slow_rate
    rate = greater(rate, slow_rate)
    return 1.5 * (most - least) / rate ** min(free_steps, 100), rate


@kernel
def policy_step(
    rows: Matrix, beta: float, earned: Floats, old: Floats, new: Floats, first: int, last: int
) -> None:
    """new = earned + β P old, for the rows from `first` to `last`."""
    for slot in range(Index(first), Index(last)):
        prefetch_row(rows[1], rows[2], rows[0][TWO * Index(slot)] + ENTRIES_AHEAD)
        total = sorted_row_product(rows[0], rows[1], rows[2], TWO * Index(slot), old, True)
        new[slot] = earned[slot] + beta * total


@kernel
def system_step(
    matrix: Matrix, constants: Floats, old: Floats, new: Floats, first: int, last: int
) -> None:
    for slot in range(Index(first), Index(last)):
        new[slot] = constants[slot] + row_product(matrix[0], matrix[1], matrix[2], slot, old)


@kernel
def add_by_row(earned: Floats, by_row: Floats, slots: Indices, values: Floats) -> None:
    for state in range(len(values)):
        values[state] = earned[state] + by_row[slots[state]]


@kernel
def small_policy_steps(
    model: Arrays,
    beta: float,
    horizon: float,
    policy: Indices,
    listing: RowList,
    buffers: StepBuffers,
    previous: Floats,
    values: Floats,
    tolerance: float,
    most_work: int,
    pace: Pace,
    slow_rate: float,
) -> tuple[int, int, int, bool]:
    """Find the policy's rows. If a step is small, take steps for as long as they keep to schedule.

    Within `tolerance` the values move on by `horizon` times the least change, to MacQueen's lower
    bound, and otherwise `previous` is one step behind. Returns the number of rows, the work of a
    step, the steps, and whether the tolerance was met.
    """
    small_step, _, overhead = pace
    (extents, earned, expected), slots = buffers, listing[2]
    size, nonzeros = _gather(model, policy, listing, buffers)
    work, sweep_work = nonzeros + len(values), len(model.rewards) + len(model.successors)
    if work >= small_step:
        return size, work, 0, False
    policy_rewards(model.rewards, policy, earned)
    allowed, rate = step_schedule(previous, values, tolerance, work, sweep_work, pace, slow_rate)
    steps, min_steps = 0, min((sweep_work + overhead) // work // 4, 50)
    while True:
        for slot in range(Index(size)):
            row = TWO * Index(slot)
            total = row_product(extents, model.successors, model.probabilities, row, values)
            expected[slot] = beta * total
        for state in range(len(values)):
            previous[state] = values[state]
        add_by_row(earned, expected, slots, values)
        steps, allowed = steps + 1, allowed * rate
        if steps * work > most_work:
            return size, work, steps, False
        if steps < min_steps:
            continue
        least, most, _ = change_range(previous, values)
        if most - least <= tolerance:
            for state in range(len(values)):
                values[state] += horizon * least
            return size, work, steps, True
        if not most - least <= allowed:
            return size, work, steps, False
