"""A policy's value as a linear system y = b + Q y, with one unknown for each distinct row.

Let w = L^f v and d = w - v. Then v^f = w + y[slot], where state i uses row slot[i] and
y = β P (d + y[slot]). Solving for the correction lets each solution refine the one before.
"""

import numpy as np

from mdpbench.kernels.arithmetic import ONE, Index, expectation, prefetch_row, row_length
from mdpbench.kernels.jit import NONE, Arrays, Floats, Indices, kernel
from mdpbench.kernels.sweeps import Listing, list_rows

System = tuple[Indices, Indices, Floats, Floats]  # Q as a CSR matrix, and b
_AHEAD = 4  # rows between a load from memory and its use


def empty_system(n_rows: int, size: int, nonzeros: int) -> System:
    pointers = np.empty(n_rows + 1, np.uint32)
    return pointers, np.empty(nonzeros, np.uint32), np.empty(nonzeros), np.empty(size)


@kernel
def build(
    model: Arrays,
    beta: float,
    policy: Indices,
    listing: Listing,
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
