"""The Bellman sweep that skips actions which cannot be the best.

The drift is the sum, over the sweeps so far, of β · span of the change in their input. No action
gains more on another than the drift grows. So a pair that falls short of its state's best by y
can be skipped until the drift has grown by y: that moment is its expiry.
"""

import numpy as np

from mdpbench.kernels.arithmetic import (
    ONE,
    Index,
    change_range,
    expectation,
    lesser,
    row_length,
)
from mdpbench.kernels.jit import Arrays, Flags, Floats, Indices, inline, kernel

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
def bellman_skipping(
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
    """`sweeps.bellman`, bit for bit. A pair that falls short by more than `horizon` is dropped.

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
