import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from mdpbench import MDP, solve
from mdpbench.criteria.base import Question
from mdpbench.kernels.topological import SMALL_COMPONENT
from mdpbench.model.graph import Graph
from mdpbench.solvers.recipes import parse
from tests import samples
from tests.samples import random_model, ring, rows_of, shuffled
from tests.solvers.test_auto import assert_solved


def layers(count, width, discount, staying=0.7, seed=0):
    """Each layer is one component, and leads on to the next."""
    random, n = np.random.default_rng(seed), count * width
    states = np.arange(n).repeat(2)
    first = states - states % width
    within = [first + (states + 1) % width, first + random.integers(width, size=2 * n)]
    onward = np.where(first + width < n, first + width, first) + random.integers(width, size=2 * n)
    chances = np.repeat([staying / 2, staying / 2, 1 - staying], 2 * n)
    entries = (np.tile(np.arange(2 * n), 3), np.concatenate([*within, onward]))
    matrix = scipy.sparse.coo_array((chances, entries), shape=(2 * n, n))
    return shuffled(MDP.from_pairs(states, random.random(2 * n), matrix, discount))[0]


def graph_of(model):
    return Graph(rows_of(model), lambda work: None)


def test_components_are_scipys_and_come_after_those_that_they_lead_to():
    for seed in range(300):
        random = np.random.default_rng(seed)
        n, n_rows = int(random.integers(2, 60)), int(random.integers(1, 40))
        rows = np.zeros((n_rows, n))
        for row in rows:  # long and shared, and to a window of states so that components differ
            first = random.integers(n)
            row[random.integers(first, min(first + 12, n), size=random.integers(1, 12))] = 1.0
        states = np.arange(n).repeat(random.integers(1, 3, size=n))
        used = random.integers(n_rows, size=len(states))
        model = MDP.from_shared_rows(states, 0.0 * states, used, rows, 0.9, normalize=True)
        links = np.zeros((n, n))
        np.add.at(links, states, rows[used])
        count, expected = connected_components(links, connection="strong")
        labels = graph_of(model).components.labels()
        assert len(set(zip(labels, expected, strict=True))) == count == labels.max() + 1
        sources, targets = links.nonzero()
        assert (labels[sources] >= labels[targets]).all()


def test_the_search_gives_up_early_on_a_large_component():
    model, charged = random_model(n_states=20_000), []
    assert Graph(rows_of(model), charged.append).components_up_to(100) is None
    assert sum(charged) < 2_000
    assert graph_of(layers(5, 10, 0.9)).components_up_to(9) is None
    assert len(graph_of(layers(5, 10, 0.9)).components_up_to(10).firsts) == 6


@pytest.mark.parametrize("width", [1, 3, SMALL_COMPONENT])
def test_small_components_are_solved_in_one_pass_however_slowly_they_leak(width):
    model = layers(12, width, 0.9999, staying=0.999)
    solution = solve(model, "TOPO SSA+MQB", rtol=1e-6)
    assert_solved(model, solution)
    assert solution.iterations == 2


@pytest.mark.parametrize("method", ["auto", "TOPO SSA+MQB"])
@pytest.mark.parametrize(("staying", "discount"), [(0.5, 0.8), (0.999, 0.999)])
def test_large_components_are_swept_or_left_to_later_steps(method, staying, discount):
    model = layers(20, 2 * SMALL_COMPONENT, discount, staying)
    solution = solve(model, method)
    assert_solved(model, solution)
    if method == "auto":
        assert ("until one was slow" in solution.notes[0]) == (staying > 0.9)


def test_a_limit_interrupts_a_large_component():
    model = shuffled(ring(50_000, 0.99999))[0]
    solution = samples.run(model, parse("TOPO SSA+MQB"), Question(work_limit=400_000))
    assert (solution.status, solution.work < 700_000) == ("EMP", True)
