"""Nearly full rows, stored by columns: one vector instruction serves several rows."""

from typing import Annotated

from mdpbench.kernels.jit import Floats, Floats2D, Matrix, kernel

Tiles = Annotated[Floats, 3]  # row k has tiles[k // ROWS, j, k % ROWS] for state j
ROWS = 128


def tiled(n_rows: int, n_states: int) -> tuple[int, int, int]:
    """The shape of the tiles for such a matrix."""
    return -(-n_rows // ROWS), n_states, ROWS


@kernel
def fill(matrix: Matrix, tiles: Tiles, first: int, last: int) -> None:
    """The tiles from `first` to `last`."""
    indptr, indices, data = matrix
    for row in range(first * ROWS, min(last * ROWS, len(indptr) - 1)):
        tile, lane = row // ROWS, row % ROWS
        for entry in range(indptr[row], indptr[row + 1]):
            tiles[tile, indices[entry], lane] = data[entry]


@kernel
def expect(tiles: Tiles, beta: float, v: Floats, expected: Floats2D, first: int, last: int) -> None:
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
