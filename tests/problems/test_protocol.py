import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tests.problems.dense import build, optimum, outcome


def test_its_shape():
    model = build("protocol")
    moves = model.transitions[model.rows].tocoo()
    assert model.n_pairs / model.n_states == pytest.approx(1.1, abs=0.02)
    assert moves.nnz / model.n_pairs == pytest.approx(1.6, abs=0.03)
    states = np.repeat(np.arange(model.n_states), np.diff(model.starts))
    graph = csr_array((moves.data, (states[moves.row], moves.col)))
    assert set(np.bincount(connected_components(graph, connection="strong")[1])) == {1, 6}


def test_every_policy_ends():
    model = build("protocol", frames=3, retries=2)
    moves, running = model.transitions[model.rows], np.ones(model.n_states)
    running[-2:] = 0
    for _ in range(400):  # the greatest chance of still running
        running = np.maximum.reduceat(moves @ running, model.starts[:-1])
    assert running.max() < 1e-12
    for end in "delivered", "aborted":
        assert outcome(model, end, "go on") == (0, {end: 1})


def test_the_counters():
    model = build("protocol", frames=3, retries=2)
    for state, cost, successors in [
        (
            "frame 1 retry 1 ack",
            1,
            {"frame 1 retry 1 timeout": 0.02, "frame 2 retry 1 back off": 0.98},
        ),
        ("frame 3 retry 1 ack", 1, {"frame 3 retry 1 timeout": 0.02, "delivered": 0.98}),
        ("frame 2 retry 1 timeout", 1, {"frame 2 retry 2 back off": 1}),
        ("frame 2 retry 2 timeout", 201, {"aborted": 1}),
    ]:
        assert outcome(model, state, "go on") == (cost, pytest.approx(successors))


def test_it_sends_slowly_when_retries_are_scarce():
    model = build("protocol", frames=5, retries=6)
    policy = dict(zip(model.states, optimum(model)[1], strict=True))
    assert (policy["frame 1 retry 0 ready"], policy["frame 1 retry 6 ready"]) == ("fast", "slow")
