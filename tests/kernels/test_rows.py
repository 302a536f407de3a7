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
