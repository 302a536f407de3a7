from math import gcd

import numpy as np
import pytest

from mdpbench import MDP
from mdpbench.analysis.structure import Classes, find_classes


def by_matrix_powers(moves):
    n_states = len(moves)
    powers = [np.linalg.matrix_power(moves, k) for k in range(3 * n_states + 1)]  # boolean
    reaches = np.any(powers, axis=0)
    classes = {tuple(np.flatnonzero(row)) for row in reaches & reaches.T}
    closed = [members for members in classes if reaches[members[0]].sum() == len(members)]
    periods = [gcd(*(k for k, power in enumerate(powers) if power[i, i])) for i, *_ in closed]
    transient = n_states - sum(map(len, closed))
    return Classes(len(classes), max(map(len, classes)), len(closed), transient, max(periods))


@pytest.mark.parametrize("n_states", [1, 3, 6, 12])
def test_random_graphs_with_shared_rows(n_states):
    random = np.random.default_rng(n_states)
    for _ in range(60):
        rows = np.eye(n_states)[random.permutation(n_states)]
        rows += random.random(rows.shape) < 0.3 / n_states
        states = np.append(np.arange(n_states), random.integers(n_states, size=2))
        used = np.append(np.arange(n_states), random.integers(n_states, size=2))
        used[0] = random.integers(n_states)
        model = MDP.from_shared_rows(states, 0.0 * states, used, rows, 0.9, normalize=True)
        moves = np.zeros((n_states, n_states), bool)
        np.logical_or.at(moves, states, rows[used] > 0)
        assert find_classes(model.starts, model.rows, model.transitions) == by_matrix_powers(moves)
