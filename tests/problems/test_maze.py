import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from tests.problems.dense import build, optimum, outcome


def passages(model):
    """From the sure moves between cells."""
    here = np.repeat(np.arange(model.n_states), 4)
    there = model.transitions[model.rows].indices
    moved = (here != there) & (there < model.n_states - 1)
    return csr_array((np.ones(moved.sum()), (here[moved], there[moved])), [model.n_states - 1] * 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_maze_is_a_tree_and_values_follow_its_paths(seed):
    model = build("maze", side=9, seed=seed, step_cost=0.25, prize=3)
    graph = passages(model)
    assert (graph + graph.T).nnz == 2 * (81 - 1)
    steps = shortest_path(graph)[:, -1]
    assert np.isfinite(steps).all()
    expected = 3 * 0.99**steps - 0.25 * (1 - 0.99**steps) / 0.01
    assert optimum(model)[0] == pytest.approx([*expected, 0])


def test_a_move_slips_to_either_side():
    sure, slippery = build("maze", side=4), build("maze", side=4, slip=0.2)
    for cell in sure.states[:-2]:
        expected = {}
        for move, chance in ("north", 0.1), ("east", 0.8), ("south", 0.1):
            (reached,) = outcome(sure, cell, move)[1]
            expected[reached] = expected.get(reached, 0) + chance
        assert outcome(slippery, cell, "east") == (0, pytest.approx(expected))
    assert outcome(slippery, "row 4 column 4", "west") == (1, {"out": 1})
    assert outcome(slippery, "out", "west") == (0, {"out": 1})
