"""MDPSolver, whose core is C++."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mdpbench.bench.peers.base import Answer, ModelArrays, Variant
from mdpbench.bench.peers.memory import require

_STANDARD: list[dict[str, Any]] = [
    {"algorithm": "mpi"},  # its default, with parIterLim=100
    {"algorithm": "mpi", "parIterLim": 10},
    {"algorithm": "pi"},
    {"algorithm": "vi"},
]
# These are for a discount, and have no parallel version. At its default relaxation of 1, `sor` is
# Gauss-Seidel that also solves for the diagonal.
_IN_PLACE = [{"algorithm": a, "update": update} for update in ("gs", "sor") for a in ("mpi", "vi")]
_UNUSED_DISCOUNT = 0.99  # it asks for one below 1 even under the average
_BYTES_PER_NONZERO, _BYTES_PER_PAIR = 95, 270


def variants(parallel: bool, arrays: ModelArrays, epsilon: float) -> Iterator[Variant]:
    size = _BYTES_PER_NONZERO * arrays.transitions.nnz + _BYTES_PER_PAIR * len(arrays.rewards)
    require(size, "it takes the unshared rows as Python lists")
    for options in (
        _STANDARD if parallel or arrays.criterion == "average" else _STANDARD + _IN_PLACE
    ):
        solve = partial(_solve, tolerance=epsilon, parallel=parallel, **options)
        yield Variant("sparse lists", options, _set_up, solve, _read, serial=not parallel)


def _set_up(arrays: ModelArrays) -> tuple[Any, ModelArrays]:
    import mdpsolver

    matrix, starts = arrays.transitions, arrays.starts.tolist()
    indptr = matrix.indptr.tolist()
    model = mdpsolver.model()
    model.mdp(
        discount=_UNUSED_DISCOUNT if arrays.criterion == "average" else arrays.discount,
        rewards=_split(arrays.rewards.tolist(), starts),
        tranMatProbs=_split(_split(matrix.data.tolist(), indptr), starts),
        tranMatColumns=_split(_split(matrix.indices.tolist(), indptr), starts),
    )
    return model, arrays


def _split(items: list[Any], offsets: list[int]) -> list[Any]:
    return [items[first:last] for first, last in pairwise(offsets)]


def _solve(problem: tuple[Any, ModelArrays], **options: Any) -> tuple[Any, ModelArrays]:
    model, arrays = problem
    model.solve(criterion=arrays.criterion, makeFinalCheck=False, **options)  # it only warns
    return problem


def _read(problem: tuple[Any, ModelArrays]) -> Answer:
    model, arrays = problem
    values = np.array(model.getValueVector())
    if arrays.criterion != "average":
        return Answer(values)
    # It gives no gain, only values h that grow by the gain in each sweep: g = Uh - h.
    swept = np.maximum.reduceat(arrays.rewards + arrays.transitions @ values, arrays.starts[:-1])
    return Answer(swept - values)
