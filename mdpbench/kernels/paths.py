"""A random path through stored rows."""

from typing import Any

from mdpbench.kernels.arithmetic import ONE, Index
from mdpbench.kernels.jit import Flags, Floats, Floats2D, Indices, Indices2D, Matrix, inline, kernel


@inline
def _drawn(matrix: Matrix, sums: Floats, row: Any, uniform: float) -> Any:
    """An entry of the row, in proportion to its weight. A row's `sums` are 0 until it is met."""
    offsets, _, weights = matrix
    first, last = Index(offsets[row]), Index(offsets[Index(row) + ONE]) - ONE
    if sums[last] == 0.0:
        total = 0.0
        for at in range(first, last + ONE):
            total += weights[at]
            sums[at] = total
    goal = uniform * sums[last]
    while first < last:
        middle = (first + last) >> ONE
        if sums[middle] > goal:
            last = middle
        else:
            first = middle + ONE
    return first


@kernel
def walk(
    options: Matrix,
    rows: Indices,
    moves: Matrix,
    sums: tuple[Floats, Floats],
    stops: Flags,
    state: int,
    uniforms: Floats2D,
    path: Indices2D,
) -> int:
    """Each step draws a pair from its state's `options`, and an entry from that pair's row.

    The three rows of `path` get the states, the pairs and the entries. It returns the number of
    steps that were taken before a pair that `stops`, which is still written.
    """
    here = Index(state)
    for step in range(len(uniforms)):
        pair = options[1][_drawn(options, sums[0], here, uniforms[step, 0])]
        entry = _drawn(moves, sums[1], rows[pair], uniforms[step, 1])
        path[0, step], path[1, step], path[2, step] = here, pair, entry
        if stops[pair]:
            return step
        here = Index(moves[1][entry])
    return len(uniforms)
