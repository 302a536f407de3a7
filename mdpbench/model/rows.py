"""Transition rows: from any matrix to distinct, tidy rows that sum to 1."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mdpbench.kernels import rows as kernels
from mdpbench.kernels.jit import NONE, Flags, Floats, Indices, Matrix
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team, threads_for_set_up

MAX_SIZE = 2**31 - 1  # of states, of pairs and of nonzeros: indices have 32 bits
SUM_TOLERANCE = 1e-4  # a row whose sum is this near to 1 is rescaled
SUM_ROUNDING = 2.0**-51  # and one this near is kept as it is, so rescaling twice changes nothing
SHORT = 1.0 - 1e-12  # a sum below this lacks more than the rounding of a long row explains
_WORTH_THREADS = 1_000_000  # nonzeros


def as_matrix(transitions: Any) -> tuple[Matrix, int]:
    """The CSR arrays of a dense or sparse matrix, borrowed where possible, and its width."""
    if not scipy.sparse.issparse(transitions):
        transitions = as_floats(transitions, "transitions")
    if transitions.ndim != 2:
        raise InputError(
            "transitions must be a matrix with a row per pair and a column per state, "
            f"not of shape {transitions.shape}"
        )
    if max(transitions.shape) > MAX_SIZE or getattr(transitions, "nnz", 0) > MAX_SIZE:
        raise InputError(f"a model may have at most {MAX_SIZE:,} states, pairs and nonzeros")
    layout = getattr(transitions, "format", "dense")
    if layout == "coo":
        indptr, indices, data = _unsummed(transitions)
    else:
        csr = transitions if layout == "csr" else scipy.sparse.csr_array(transitions)
        indptr, indices, data = csr.indptr, csr.indices, csr.data
    if (
        indptr[0] != 0
        or indptr[-1] > min(len(indices), len(data))
        or (indptr[1:] < indptr[:-1]).any()
    ):
        raise InputError("transitions is a damaged CSR matrix: its row pointers are out of order")
    data = np.require(as_floats(data[: indptr[-1]], "transitions"), requirements=["C", "A", "W"])
    return (_unsigned(indptr), _unsigned(indices[: indptr[-1]]), data), transitions.shape[1]


def as_floats(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a rectangular array of real numbers")


def _unsummed(coo: Any) -> tuple[Any, Any, Any]:
    """CSR arrays that keep repeated entries apart, lest a sum hide a negative one."""
    order = np.argsort(coo.row, kind="stable")
    return offsets(np.bincount(coo.row, minlength=coo.shape[0])), coo.col[order], coo.data[order]


def _unsigned(indices: Any) -> Indices:
    """Indices out of range stay out of range: negative ones wrap round to above MAX_SIZE."""
    indices = indices.astype(indices.dtype.newbyteorder("="), copy=False)
    if indices.dtype.itemsize == 4:
        return np.asarray(np.require(indices, requirements=["C", "A", "W"]).view(np.uint32))
    if len(indices) and indices.view(f"u{indices.dtype.itemsize}").max() > MAX_SIZE:
        indices = np.clip(indices, -MAX_SIZE, MAX_SIZE)
    return np.asarray(indices.astype(np.uint32))


def offsets(lengths: Any) -> Indices:
    """Where each of several consecutive runs starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.uint32)
    np.cumsum(lengths, out=starts[1:], dtype=np.uint32)
    return starts


def places_in_runs(keys: Any) -> NDArray[np.int64]:
    """Number the members of each run of equal `keys` from 0."""
    places = np.empty(len(keys), np.int64)
    kernels.number_runs(np.require(keys, np.int64, ["C", "A", "W"]), places)
    return places


def as_scipy(matrix: Matrix, n_states: int) -> Any:
    """A SciPy view of `matrix`."""
    indptr, indices, data = matrix
    parts = (data, indices.view(np.int32), indptr.view(np.int32))
    return scipy.sparse.csr_array(parts, shape=(len(indptr) - 1, n_states))


def run_starts(keys: Any, count: int) -> Indices:
    """Where each of the keys 0 to `count` - 1 begins among the sorted `keys`, and the end."""
    starts = np.empty(count + 1, np.uint32)
    kernels.find_runs(np.require(keys, np.int64, ["C", "A", "W"]), starts)
    return starts


def select(matrix: Matrix, chosen: Indices) -> Matrix:
    """A copy of the `chosen` rows."""
    indptr = np.empty(len(chosen) + 1, np.uint32)
    size = kernels.add_up_lengths(matrix[0], chosen, indptr)
    if size > MAX_SIZE:
        raise InputError(f"without shared rows the model would have over {MAX_SIZE:,} nonzeros")
    selection = (indptr, np.empty(size, np.uint32), np.empty(size))
    _in_parts(partial(kernels.gather_rows, matrix, chosen, selection), indptr)
    return selection


def share(matrix: Matrix, sources: Indices, *, copy: bool) -> tuple[Matrix, Indices]:
    """The distinct rows among `sources` in order of first use, and the new index of each source.

    Takes time linear in the input.
    """
    indptr, indices, data = matrix
    n_rows, words = len(indptr) - 1, (indptr, indices, data.view(np.uint64))
    hashes, originals = np.empty(n_rows, np.uint64), np.empty(n_rows, np.uint32)
    _in_parts(partial(kernels.hash_rows, *words, hashes), indptr)
    # Comparing rows is left until afterwards, when it can be done in order and by all cores.
    for compares in False, True:
        table, numbers = (
            np.zeros(1 << (3 * n_rows // 2).bit_length(), np.uint64),
            np.full(n_rows, NONE),
        )
        count = kernels.number_rows(words, hashes, sources, table, numbers, originals, compares)
        check = partial(kernels.any_differs, words, numbers, originals)
        if count == n_rows or compares or not any(_in_parts(check, indptr)):
            break
    del table, hashes
    if copy or count < n_rows or (originals[1:] < originals[:-1]).any():
        matrix = select(matrix, originals[:count])
    return matrix, numbers.take(sources)


def survey(matrix: Matrix, n_states: int) -> tuple[Floats, bool]:
    """Each row's sum (NaN if it has an impossible entry), and whether all rows are tidy."""
    sums = np.empty(len(matrix[0]) - 1)
    return sums, all(_in_parts(partial(kernels.survey_rows, matrix, n_states, sums), matrix[0]))


def _in_parts(task: Callable[[int, int], Any], indptr: Indices) -> list[Any]:
    """Share the rows among the cores, if there are enough to repay a thread."""
    results: list[Any] = []
    team = Team(threads_for_set_up() if indptr[-1] >= _WORTH_THREADS else 1)
    with closing(team):
        team.divide(
            lambda *part: results.append(task(*part)), len(indptr) - 1, int(indptr[-1]), indptr.item
        )
    return results


def all_sum_to_one(sums: Floats) -> bool:
    return bool(len(sums) and 1.0 - SUM_ROUNDING <= sums.min() <= sums.max() <= 1.0 + SUM_ROUNDING)


def acceptable(sums: Floats, normalize: bool, substochastic: bool = False) -> Flags:
    """Which rows can be rescaled to sum to 1. An all-zero row passes: it means "unavailable"."""
    if normalize:
        return np.isfinite(sums)
    if substochastic:
        sums = np.maximum(sums, 1.0)
    return np.asarray((np.abs(sums - 1.0) <= SUM_TOLERANCE * (1 + 1e-9)) | (sums == 0.0))


def tidied(matrix: Matrix, n_states: int) -> Matrix:
    """A copy with sorted successors, repeated ones added up, and no stored zeros."""
    csr = as_scipy(matrix, n_states).copy()
    csr.sum_duplicates()
    csr.eliminate_zeros()
    return as_matrix(csr)[0]


def rescale(matrix: Matrix, sums: Floats) -> None:
    """Make every row that is off by more than rounding sum to 1, in place."""
    is_off = (np.abs(sums - 1.0) > SUM_ROUNDING) & (sums != 0.0)
    kernels.divide_rows(matrix[0], matrix[2], np.where(is_off, sums, 1.0))


_FEW_ENTRIES = 2**16


class RowStore:
    """Shares its rows whenever their entries have doubled, so the time stays linear."""

    def __init__(self) -> None:
        self._matrices: list[Matrix] = []
        self._sources: list[Indices] = []  # each pair's row, counted through all the matrices
        self._n_rows = self._n_entries = self._n_pairs = 0
        self._due = _FEW_ENTRIES

    def add(self, matrix: Matrix) -> None:
        """The next pairs move by the rows of `matrix`, one each."""
        count = len(matrix[0]) - 1
        matrix, sources = share(matrix, np.arange(count, dtype=np.uint32), copy=False)
        self._matrices.append(matrix)
        self._sources.append(sources + np.uint32(self._n_rows))
        self._n_rows += len(matrix[0]) - 1
        self._n_entries += len(matrix[1])
        self._n_pairs += count
        if max(self._n_entries, self._n_pairs) > MAX_SIZE:
            raise InputError(f"a model may have at most {MAX_SIZE:,} pairs and nonzeros")
        if self._n_entries > self._due:
            matrix, sources = share(*self.take(), copy=False)
            self._matrices, self._sources = [matrix], [sources]
            self._n_rows, self._n_entries = len(matrix[0]) - 1, len(matrix[1])
            self._due = 2 * self._n_entries + self._n_pairs + _FEW_ENTRIES

    def take(self) -> tuple[Matrix, Indices]:
        """Hand over the rows, of which the latest may repeat others, and each pair's row."""
        indptrs, indices, data = map(list, zip(*self._matrices, strict=True))
        sources = np.concatenate(self._sources)
        self._matrices, self._sources = [], []
        indptr = offsets(np.concatenate(list(map(np.diff, indptrs))))
        successors = np.concatenate(indices)
        indices.clear()
        return (indptr, successors, np.concatenate(data)), sources
