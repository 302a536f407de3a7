"""The Bellman sweep that skips actions which cannot be the best.

The drift is the sum, over the sweeps so far, of β · span of the change in their input. No action
gains more on another than the drift grows. So a pair that falls short of its state's best by y
can be skipped until the drift has grown by y: that moment is its expiry.
"""

import numpy as np

from mdpbench.kernels.arithmetic import (
    ONE,
    TWO,
    Index,
    change_range,
    expectation,
    greater,
    lesser,
    prefetch,
    prefetch_row,
    prefetch_span,
    row_length,
    sorted_row_product,
    usual_length,
)
from mdpbench.kernels.jit import Arrays, Flags, Floats, Indices, Matrix, inline, kernel

# Each pair's expiry; the pairs not yet dropped, those of state i in live[starts[i]:ends[i]];
# ends; and which rows this sweep has computed
Candidates = tuple[Floats, Indices, Indices, Flags]

_ROUND_DOWN = 1.0 - 2.0**-50


@inline
def expiry_of(best: float, value: float, drift: float, noise: float) -> float:
    return (drift + (best - value)) * _ROUND_DOWN - (noise + 2.0**-50 * abs(best))


@kernel
def input_change(last_input: Floats, values: Floats) -> tuple[float, float]:
    """span(values - last_input) and the size of the two; then last_input = values."""
    least, most, size = change_range(last_input, values)
    for state in range(len(values)):
        last_input[state] = values[state]
    return most - least, size


@kernel
def bellman_skipping_actions(
    model: Arrays,
    beta: float,
    old: Floats,
    new: Floats,
    policy: Indices,
    expected: Floats,
    candidates: Candidates,
    drift: float,
    noise: float,
    temporary: bool,
    horizon: float,
) -> tuple[int, float]:
    """`bellman`, bit for bit. A pair that falls short by more than `horizon` is dropped.

    `noise` bounds the rounding in a shortfall. Returns the work, and the earliest expiry among
    the pairs dropped.
    """
    expiry, live, ends, computed = candidates
    for each in range(len(computed)):
        computed[each] = False
    work, earliest = 0, np.inf
    for state in range(len(new)):
        first, end = Index(model.starts[state]), Index(ends[state])
        work += np.int64(end - first)  # type: ignore[assignment]
        best, chosen = -np.inf, live[first]
        for slot in range(first, end):
            pair = live[slot]
            if expiry[pair] <= drift:
                row = model.rows[pair]
                if not computed[row]:
                    computed[row] = True
                    expected[row] = beta * expectation(model, row, old)
                    work += row_length(model.offsets, row)
                if model.rewards[pair] + expected[row] > best:
                    best, chosen = model.rewards[pair] + expected[row], pair
        new[state], policy[state] = best, chosen

        kept = first
        for slot in range(first, end):
            pair = live[slot]
            if expiry[pair] <= drift:
                due = expiry_of(
                    best, model.rewards[pair] + expected[model.rows[pair]], drift, noise
                )
                if due > drift + horizon:
                    earliest = lesser(earliest, due)
                    continue
                if temporary:
                    expiry[pair] = due
            live[kept] = pair
            kept += ONE
        ends[state] = kept
    return work, earliest


# A compact copy of a policy's rows, and the sweep that reads little else

_AHEAD = 8  # states between a load from memory and its use


@kernel
def copy_policy_rows(
    model: Arrays,
    policy: Indices,
    held: Indices,
    copies: Matrix,
    earned: Floats,
    first: int,
    last: int,
) -> None:
    """Give each state from `first` to `last` its own row, where its extent begins.

    `held` is the policy whose rows are there already.
    """
    extents = copies[0]
    for state in range(first, last):
        ahead = state + _AHEAD
        if ahead + 2 * _AHEAD < last:  # each array says where to look in the next
            if held[ahead + 2 * _AHEAD] != policy[ahead + 2 * _AHEAD]:
                prefetch(model.rows, policy[ahead + 2 * _AHEAD])
                prefetch(model.rewards, policy[ahead + 2 * _AHEAD])
            if held[ahead + _AHEAD] != policy[ahead + _AHEAD]:
                prefetch(model.offsets, model.rows[policy[ahead + _AHEAD]])
            if held[ahead] != policy[ahead]:
                prefetch_row(
                    model.successors, model.probabilities, model.offsets[model.rows[policy[ahead]]]
                )
        pair = policy[state]
        if held[state] != pair:
            at = Index(extents[2 * state])
            for entry in range(
                model.offsets[model.rows[pair]], model.offsets[model.rows[pair] + 1]
            ):
                copies[1][at], copies[2][at] = model.successors[entry], model.probabilities[entry]
                at += ONE
            extents[2 * state + 1], earned[state], held[state] = at, model.rewards[pair], pair


@inline
def _next_search(model: Arrays, expiry: Floats, drift: float, state: int, last: int) -> int:
    """The next state whose lead has expired, or the last one. Its pairs start loading."""
    state = min(state + 1, last - 1)
    while state < last - 1 and expiry[state] > drift:
        state += 1
    prefetch(model.rewards, model.starts[state])
    prefetch(model.rows, model.starts[state])
    prefetch(model.offsets, model.starts[state])  # right unless rows are shared
    return state


@kernel
def bellman_skipping_states(
    model: Arrays,
    beta: float,
    old: Floats,
    new: Floats,
    policy: Indices,
    copy: tuple[Indices, Matrix, Floats],
    leads: tuple[Indices, Floats, Indices],
    drift: float,
    noise: float,
    first: int,
    last: int,
) -> None:
    """`bellman`, bit for bit, for the states from `first` to `last`.

    `leads` are each state's best pair when it was last searched, the expiry of the runner-up, and
    room for the work of this sweep. `copy` is what `copy_policy_rows` fills.
    """
    held, (extents, held_indices, held_data), earned = copy
    (leader, expiry, work), usual = leads, usual_length(model.offsets)
    near = far = first  # searches to come: the third and the fourth from now
    for _ in range(4):
        near, far = far, _next_search(model, expiry, drift, far, last)
    for state in range(Index(first), Index(last)):
        if expiry[state] > drift and held[state] == leader[state]:
            row = TWO * Index(state)
            total = sorted_row_product(extents, held_indices, held_data, row, old, False)
            new[state], policy[state] = earned[state] + beta * total, leader[state]
            work[state] = 1 + row_length(extents, row)
            continue
        pair, end = Index(model.starts[state]), Index(model.starts[Index(state) + ONE])
        best, second, chosen, done = -np.inf, -np.inf, pair, 0
        near, far = far, _next_search(model, expiry, drift, far, last)
        distance = Index(model.offsets[model.rows[model.starts[near]]]) - Index(
            model.offsets[model.rows[pair]]
        )
        while pair < end:
            ahead = model.offsets[model.rows[pair]] + distance
            prefetch_span(model.successors, model.probabilities, ahead, usual)
            value = model.rewards[pair] + beta * expectation(model, model.rows[pair], old)
            chosen = pair if value > best else chosen
            best, second = greater(best, value), greater(second, lesser(best, value))
            done += 1 + row_length(model.offsets, model.rows[pair])
            pair += ONE
        new[state], policy[state], leader[state], work[state] = best, chosen, chosen, done
        expiry[state] = expiry_of(best, second, drift, noise)
