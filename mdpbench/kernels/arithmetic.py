"""The inner operations that kernels are built from."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mdpbench.kernels.jit import Arrays, Floats, Indices, inline, kernel

# Σ_k data[at + k] v[column + k] over blocks of sixteen, by vector instructions and no indices

BlockSum = Callable[[Floats, Any, Floats, Any, Any], float]  # data, at, v, column, blocks

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(32)
_BLOCK = ir.VectorType(_DOUBLE, 16)


def _add_lanes(builder: Any, total: Any, terms: Any) -> Any:
    for count in 8, 4:  # add neighbours, and then neighbouring sums
        lanes = ir.VectorType(_WORD, count)
        even, odd = (lanes(list(range(first, 2 * count, 2))) for first in (0, 1))
        terms = builder.fadd(*(builder.shuffle_vector(terms, terms, m) for m in (even, odd)))
    for lane in range(4):
        total = builder.fadd(total, builder.extract_element(terms, _WORD(lane)))
    return total


def _block_sum(in_lanes: bool) -> BlockSum:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        def load(operand: int, block: Any) -> Any:
            array = context.make_array(signature.args[operand])(context, builder, operands[operand])
            first = builder.gep(array.data, [operands[operand + 1]])
            blocks = builder.bitcast(first, _BLOCK.as_pointer())
            return builder.load(builder.gep(blocks, [block]), align=8)

        total = cgutils.alloca_once_value(builder, _BLOCK(0.0) if in_lanes else _DOUBLE(0.0))
        with cgutils.for_range(builder, operands[4]) as loop:
            so_far = builder.load(total)
            terms = builder.fmul(load(0, loop.index), load(2, loop.index))
            added = builder.fadd(so_far, terms) if in_lanes else _add_lanes(builder, so_far, terms)
            builder.store(added, total)
        total = builder.load(total)
        return _add_lanes(builder, _DOUBLE(0.0), total) if in_lanes else total

    def declare(_context: Any, data: Any, _at: Any, v: Any, _column: Any, _blocks: Any) -> Any:
        if data.layout == v.layout == "C":
            return types.float64(data, types.uint64, v, types.uint64, types.uint64), generate

    return cast(BlockSum, intrinsic(declare))


sum_in_order = _block_sum(in_lanes=False)  # that of `arithmetic.row_product`, bit for bit
sum_in_lanes = _block_sum(in_lanes=True)  # sixteen running sums, on every processor


# Scalars, rows and vectors

Index = np.uint64  # a signed counter would be tested for wrapping round at every access
ONE, TWO, THREE, FOUR = Index(1), Index(2), Index(3), Index(4)
_SIXTEEN = Index(16)
ENTRIES_AHEAD = Index(256)  # between a load from memory and its use, if rows are read in order


def _instruction(name: str) -> Callable[[Any, Any], float]:
    """Unlike `max` and `min`, these assume no NaN, so they need no branch and vectorise."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        double = ir.DoubleType()
        shape = ir.FunctionType(double, [double, double])
        function = builder.module.declare_intrinsic(name, [double], shape)
        return builder.call(function, operands, fastmath=("nnan", "nsz"))

    def declare(_context: Any, _first: Any, _second: Any) -> Any:
        return types.float64(types.float64, types.float64), generate

    return cast(Callable[[Any, Any], float], intrinsic(declare))


greater = _instruction("llvm.maxnum")
lesser = _instruction("llvm.minnum")


def _declare_prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        word, address = ir.IntType(32), ir.IntType(8).as_pointer()
        shape = ir.FunctionType(ir.VoidType(), [address, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        first = context.make_array(array)(context, builder, operands[0]).data
        entry = builder.gep(first, [context.cast(builder, operands[1], index, types.intp)])
        builder.call(function, [builder.bitcast(entry, address), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, index), generate


# Start loading array[index] into the cache. The index may be out of range.
prefetch = cast(Callable[[Any, Any], None], intrinsic(_declare_prefetch))


@inline
def prefetch_row(indices: Indices, data: Any, entry: Any) -> None:
    """Start loading the row that begins at `entry`. The processor follows a longer one itself."""
    prefetch(indices, entry)
    prefetch(data, entry)
    prefetch(data, Index(entry) + Index(8))


@inline
def usual_length(indptr: Indices) -> Index:
    """Of a row, for `prefetch_span`: a loop of one length is never mispredicted."""
    return min(Index(indptr[len(indptr) - 1]) // Index(max(len(indptr) - 1, 1)), ENTRIES_AHEAD)


@inline
def prefetch_span(indices: Indices, data: Any, entry: Any, length: Index) -> None:
    """`prefetch_row` for all of a long row, which the processor follows too late."""
    prefetch_row(indices, data, entry)
    done = _SIXTEEN
    while done < length:
        prefetch_row(indices, data, Index(entry) + done)
        done += _SIXTEEN


@inline
def four_terms(indices: Indices, data: Floats, at: Any, v: Floats) -> float:
    near = data[at] * v[indices[at]] + data[at + ONE] * v[indices[at + ONE]]
    far = data[at + TWO] * v[indices[at + TWO]] + data[at + THREE] * v[indices[at + THREE]]
    return float(near + far)


@inline
def row_product(indptr: Indices, indices: Indices, data: Floats, row: Any, v: Floats) -> float:
    """Σ_j p_j v_j over one row, four terms at a time, in an order that no processor changes."""
    return _add_terms(indices, data, Index(indptr[row]), Index(indptr[Index(row) + ONE]), v, 0.0)


@inline
def sorted_row_product(
    indptr: Indices, indices: Indices, data: Floats, row: Any, v: Floats, in_lanes: bool
) -> float:
    """`row_product`, if the indices rise. It is faster on a row with no gaps.

    It is the same bit for bit, unless `in_lanes`: then a long row's additions need not wait.
    """
    at, end, total = Index(indptr[row]), Index(indptr[Index(row) + ONE]), 0.0
    if at + _SIXTEEN <= end and Index(indices[end - ONE]) + at + ONE == Index(indices[at]) + end:
        blocks = (end - at) // _SIXTEEN
        if in_lanes:
            total = sum_in_lanes(data, at, v, indices[at], blocks)
        else:
            total = sum_in_order(data, at, v, indices[at], blocks)
        at += _SIXTEEN * blocks
    return _add_terms(indices, data, at, end, v, total)


@inline
def _add_terms(indices: Indices, data: Floats, at: Any, end: Any, v: Floats, total: float) -> float:
    while at + FOUR <= end:
        total += four_terms(indices, data, at, v)
        at += FOUR
    if at + TWO <= end:
        total += data[at] * v[indices[at]] + data[at + ONE] * v[indices[at + ONE]]
        at += TWO
    if at < end:
        total += data[at] * v[indices[at]]
    return total


@inline
def expectation(model: Arrays, row: Any, v: Floats) -> float:
    return sorted_row_product(model.offsets, model.successors, model.probabilities, row, v, False)


@inline
def row_length(indptr: Indices, row: Any) -> int:
    return np.int64(indptr[Index(row) + ONE]) - np.int64(indptr[row])  # type: ignore[return-value]


@inline
def dot(one: Floats, other: Floats) -> float:
    """In four running sums, whose order no processor changes."""
    a = b = c = d = 0.0
    at, end = Index(0), Index(len(one))
    while at + FOUR <= end:
        a, b = a + one[at] * other[at], b + one[at + ONE] * other[at + ONE]
        c, d = c + one[at + TWO] * other[at + TWO], d + one[at + THREE] * other[at + THREE]
        at += FOUR
    while at < end:
        a, at = a + one[at] * other[at], at + ONE
    return (a + b) + (c + d)


@inline
def change_range(old: Floats, new: Floats) -> tuple[float, float, float]:
    """The least and the greatest of new - old, and the largest magnitude in either."""
    least, most, size = np.inf, -np.inf, 0.0
    for state in range(len(new)):
        change = new[state] - old[state]
        least, most = lesser(least, change), greater(most, change)
        size = greater(size, greater(abs(new[state]), abs(old[state])))
    return least, most, size


@kernel
def inner_product(one: Floats, other: Floats) -> float:
    return dot(one, other)
