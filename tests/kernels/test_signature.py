"""A kernel takes what its annotations declare, and nothing else, at every call."""

import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array

from mdpbench import MDP, load, solve
from mdpbench.kernels.jit import Floats, Floats2D, Indices
from tests.kernels.test_jit import compiled


class Source(NamedTuple):
    places: Indices
    table: Floats2D


@compiled
def gather(source: Source, column: int, scale: float, out: Floats, shifts: Floats | None):
    for n, place in enumerate(source.places):
        out[n] = scale * source.table[place, column]
        if shifts is not None:
            out[n] += shifts[n]


def arguments(**changes):
    source = Source(np.array([1, 0], np.uint32), np.array([[1.0, 2.0], [3.0, 4.0]]))
    return {
        "source": source,
        "column": 1,
        "scale": 2.0,
        "out": np.zeros(2),
        "shifts": None,
    } | changes


def read_only(array):
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(bytearray(1) + array.tobytes(), array.dtype, offset=1)


@pytest.mark.parametrize(
    ("changes", "result"),
    [
        ({}, [8, 4]),
        ({"shifts": np.ones(2)}, [9, 5]),
        ({"column": np.uint32(0), "scale": 3}, [9, 3]),
        ({"out": pickle.loads(pickle.dumps(np.zeros(2)))}, [8, 4]),
    ],
)
def test_a_call_that_fits_needs_no_other_signature(changes, result):
    gather(*(given := arguments(**changes)).values())
    assert given["out"].tolist() == result
    assert set(gather._dispatcher.signatures) <= set(gather._signatures)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("out", np.zeros(4)[::2]),
        ("out", np.zeros(2, np.int64)),
        ("out", np.zeros(2, np.float32)),
        ("out", np.zeros(2, np.dtype(float).newbyteorder())),
        ("out", np.zeros((2, 1))),
        ("out", read_only(np.zeros(2))),
        ("out", unaligned(np.zeros(2))),
        ("out", [0.0, 0.0]),
        ("out", None),
        ("shifts", np.zeros(2)[::-1]),
        ("column", 0.5),
        ("source", (np.zeros(2, np.uint32),)),
        ("source", np.zeros(2)),
        ("source", Source(np.array([1, 0], np.int32), np.ones((2, 2)))),
        ("source", Source(np.array([1, 0], np.uint32), np.ones((2, 2)).T)),
    ],
)
def test_any_other_is_refused_even_after_a_good_one(name, value):
    gather(*arguments().values())
    with pytest.raises(TypeError, match="of the kernel gather"):
        gather(*(given := arguments(**{name: value})).values())
    assert not np.any(given["out"])


def test_the_refusal_names_the_argument():
    with pytest.raises(TypeError, match=r"out is array\(float64, 1d, A\), but is declared as"):
        gather(*arguments(out=np.zeros(4)[::2]).values())


def test_every_argument_needs_an_annotation():
    with pytest.raises(TypeError, match="values needs an exact annotation"):
        compiled(lambda values: values[0])(np.zeros(1))


def test_the_users_own_numba_code_takes_any_array():
    gather(*arguments().values())
    assert numba.njit(lambda values: values[1])(read_only(np.arange(4.0)[::2])) == 2.0


@pytest.mark.parametrize("odd", [read_only, unaligned, lambda array: array.repeat(2)[::2]])
def test_a_user_may_give_any_array(odd):
    rows = csr_array(np.array([[0.5, 0.5], [0.0, 1.0]]))
    rows.indptr, rows.indices, rows.data = map(odd, (rows.indptr, rows.indices, rows.data))
    model = MDP.from_pairs(odd(np.arange(2)), odd(np.array([3.0, 0.0])), rows, 0.5, copy=False)
    assert solve(model, start=odd(np.ones(2))).value == pytest.approx([4, 0])
    assert solve(model, horizon=1, final_values=odd(np.ones(2))).value == pytest.approx([3.5, 0.5])


def test_a_model_may_be_unpickled_from_read_only_memory():
    model, buffers = load("howard"), []
    pickled = pickle.dumps(model, 5, buffer_callback=buffers.append)
    shipped = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])
    assert np.array_equal(solve(shipped).value, solve(model).value)
