import tracemalloc

import numpy as np
import pytest

from mdpbench.problems import garnet
from tests.problems.dense import build
from tests.samples import fingerprint


@pytest.mark.parametrize(("states", "successors"), [(50_000, 10), (7, 7), (1, 1)])
def test_every_pair_has_distinct_successors(states, successors):
    model = build("garnet", states=states, successors=successors)
    assert (model.n_states, model.n_pairs, model.discount) == (states, 10 * states, 0.99)
    assert set(np.diff(model.transitions.indptr)) == {successors}
    assert set(model.transitions.sum(axis=1)) == {1}


def test_draws_are_even():
    model = build("garnet", states=5000)
    tenths = model.transitions.sum(axis=0).reshape(10, -1).sum(axis=1)
    assert tenths == pytest.approx(5000, rel=0.03)
    assert np.histogram(model.rewards, 10, (0, 1))[0] == pytest.approx(5000, rel=0.06)


def test_the_seed_decides_the_model_and_the_block_size_does_not(monkeypatch):
    usual = fingerprint(build("garnet", states=100))
    assert fingerprint(build("garnet", states=100, seed=2)) != usual
    monkeypatch.setattr(garnet, "_BLOCK", 77)
    assert fingerprint(build("garnet", states=100)) == usual


def test_building_takes_little_more_memory_than_the_model():
    build("garnet", states=10)  # loads the kernels
    tracemalloc.start()
    try:
        model = build("garnet", states=5000, successors=50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.3 * 12 * model.transitions.nnz
