import numpy as np
import pytest

from tests.problems.dense import build, optimum, outcome


def test_size():
    model = build("grid")
    assert (model.n_states, model.n_pairs, model.discount) == (40_000, 160_000, 0.999)


def test_slips_walls_and_the_goal():
    model = build("grid", side=3)
    slips = {"row 1 column 2": 0.1, "row 2 column 3": 0.8, "row 3 column 2": 0.1}
    assert outcome(model, "row 2 column 2", "east") == (1, slips)
    bumps = {"row 1 column 1": 0.9, "row 1 column 2": 0.1}
    assert outcome(model, "row 1 column 1", "north") == (1, bumps)
    assert outcome(model, "row 3 column 3", "west") == (0, {"row 3 column 3": 1})


def test_without_slips_the_cost_is_the_discounted_distance():
    value, _ = optimum(build("grid", side=6, slip=0, step_cost=2))
    distance = 10 - np.indices((6, 6)).sum(axis=0).ravel()
    assert value == pytest.approx(2 * (1 - 0.999**distance) / 0.001)


def test_it_heads_for_the_goal():
    assert set(optimum(build("grid", side=12))[1][:-1]) == {"east", "south"}
