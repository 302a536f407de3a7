import numpy as np
import pytest
import scipy.sparse

from mdpbench import MDP
from mdpbench.kernels import rows as kernels
from mdpbench.kernels.arithmetic import row_product, sorted_row_product
from mdpbench.kernels.jit import Floats, Floats2D, Indices, kernel
from mdpbench.model import rows
from mdpbench.util import threads


@kernel
def all_products(indptr: Indices, indices: Indices, data: Floats, v: Floats, out: Floats2D):
    for row in range(len(out)):
        out[row, 0] = row_product(indptr, indices, data, row, v)
        out[row, 1] = sorted_row_product(indptr, indices, data, row, v, False)
        out[row, 2] = sorted_row_product(indptr, indices, data, row, v, True)


def test_rows_without_gaps_are_summed_in_the_same_order():
    random = np.random.default_rng(0)
    table = np.zeros((400, 120))
    for length, row in enumerate(table):
        first = random.integers(20)
        row[first : first + length % 100] = random.random(length % 100)
        row[random.integers(120)] *= length < 200
    (matrix, _), v, out = rows.as_matrix(table), random.normal(size=120), np.empty((400, 3))
    all_products(*matrix, v, out)
    assert np.array_equal(out[:, 0], out[:, 1])
    assert np.allclose(out.T, table @ v, rtol=0, atol=1e-13)


def _model():
    random = np.random.default_rng(1)
    distinct = scipy.sparse.random_array((70, 50), density=0.3, rng=random).toarray() + np.eye(
        70, 50
    )
    table = distinct[random.integers(70, size=200)]
    model = MDP.from_pairs(np.arange(200) // 4, np.zeros(200), table, 0.9, normalize=True)
    assert np.allclose(model.transitions[model.rows].toarray(), table / table.sum(1)[:, None])
    assert model.n_rows == len(np.unique(table, axis=0))
    return model


@pytest.mark.parametrize("trouble", ["threads", "one hash for all"])
def test_sharing_is_exact(trouble, monkeypatch):
    plain = _model()
    if trouble == "threads":
        monkeypatch.setattr(rows, "_WORTH_THREADS", 0)
        monkeypatch.setattr(threads, "WORK_PER_THREAD", 50)
    else:
        monkeypatch.setattr(kernels, "hash_rows", lambda *given: given[3].fill(7))
    with threads.setting_up_with(3):
        assert np.array_equal(_model().rows, plain.rows)


@pytest.mark.parametrize("power", [1, 8, 60])
def test_sums_have_the_bits_of_a_compensated_sum(power):
    random = np.random.default_rng(power)
    table = random.random((3000, 70)) ** power * (np.arange(70) <= np.arange(3000)[:, None] % 70)
    table *= random.choice([1, 1, 1, 1e-9, 1.9, 5], (3000, 1)) / table.sum(1, keepdims=True)
    total = lost = np.zeros(3000)
    for column in table.T:
        rounded = total + column
        lost = lost + (np.minimum(total, column) - (rounded - np.maximum(total, column)))
        total = rounded
    sums, is_tidy = rows.survey(*rows.as_matrix(table))
    assert is_tidy
    assert np.array_equal(sums, total + lost)


@pytest.mark.parametrize("place", [0, 7, 20])
@pytest.mark.parametrize("fault", [0.0, -1e-300, np.nan, np.inf, "repeated", "out of range"])
def test_a_fault_is_found_anywhere_in_a_long_row(fault, place):
    (indptr, indices, data), n_states = rows.as_matrix(np.full((3, 21), 1 / 21))
    if fault == "repeated":
        indices[21 + place] = abs(place - 1)
    elif fault == "out of range":
        indices[21 + place] = n_states
    else:
        data[21 + place] = fault
    sums, is_tidy = rows.survey((indptr, indices, data), n_states)
    assert not is_tidy or fault == np.inf
    assert np.isnan(sums).tolist() == [False, fault not in (0.0, "repeated"), False]
