import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from mdpbench import MDP
from mdpbench.api.mdp import mdp_of, model_of
from tests.formats.models import identity, pairs, refused
from tests.samples import fingerprint, rows_of

STATES, REWARDS = [0, 0, 1, 1], [5.0, 10.0, -1.0, 2.0]
MOVES = np.array([[0.5, 0.5], [0, 1], [0, 1], [0.5, 0.5]])
ARGUMENTS = {"states": STATES, "rewards": REWARDS, "transitions": MOVES, "discount": 0.9}


def make(**changes):
    return MDP.from_pairs(**ARGUMENTS | changes)


def test_pairs_are_grouped_by_state_and_actions_numbered_in_the_order_given():
    model = make(states=[1, 0, 1, 0])
    assert (model.n_states, model.n_pairs, model.starts.tolist()) == (2, 4, [0, 2, 4])
    assert pairs(model) == {
        (0, 0): (10, {1: 1}),
        (0, 1): (2, {0: 0.5, 1: 0.5}),
        (1, 0): (5, {0: 0.5, 1: 0.5}),
        (1, 1): (-1, {1: 1}),
    }


def test_labels_keep_their_types():
    model = make(actions=["go", 7, np.int64(7), "7"], state_labels=np.array(["new", "old"]))
    assert repr((model.states, model.actions.tolist())) == "(('new', 'old'), ['go', 7, 7, '7'])"
    coded = make(actions=[1, 0, 0, 1], action_labels=["go", "stay"])
    assert coded.actions.tolist() == ["stay", "go", "go", "stay"]


def test_costs_keep_their_sign_and_an_infinite_one_is_unavailable():
    model = make(rewards=[5, np.inf, -1, 2], minimize=True)
    assert (model.minimize, model.rewards.tolist()) == (True, [5, -1, 2])


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_sparse_layout_gives_the_same_model(layout, kind):
    matrix = getattr(scipy.sparse, f"{layout}_{kind}")(MOVES)
    assert identity(make(transitions=matrix)) == identity(make())


def test_identical_rows_are_stored_once():
    model = make()
    assert (model.n_rows, model.rows.tolist()) == (2, [0, 1, 1, 0])
    assert model.transitions.toarray().tolist() == [[0.5, 0.5], [0, 1]]


def test_rows_are_shared_however_they_are_written():
    """In order; reversed; with a successor twice; at another scale."""
    data = [0.25, 0.75, 0.75, 0.25, 0.25, 0.5, 0.25, 1, 3]
    matrix = scipy.sparse.csr_array((data, [0, 1, 1, 0, 0, 1, 1, 0, 1], [0, 2, 4, 7, 9]))
    assert make(transitions=matrix, normalize=True).transitions.toarray().tolist() == [[0.25, 0.75]]


def test_rows_that_differ_in_the_last_bit_are_not_shared():
    moves = MOVES.copy()
    moves[3, 0] = np.nextafter(0.5, 1)
    assert make(transitions=moves).n_rows == 3


@pytest.mark.parametrize("seed", range(5))
def test_sharing_finds_the_rows_that_numpy_finds(seed):
    random = np.random.default_rng(seed)
    moves = random.multinomial(4, np.full(6, 1 / 6), 600) / 4
    model = MDP.from_pairs(np.arange(6).repeat(100), np.zeros(600), moves, 0.9)
    assert model.n_rows == len(np.unique(moves, axis=0))
    assert np.array_equal(model.transitions[model.rows].toarray(), moves)


def test_shared_rows_give_the_same_model_less_unused_and_repeated_rows():
    rows = [[0, 1], [np.nan, 0], [0.5, 0.5], [0, 1]]
    model = MDP.from_shared_rows(STATES, REWARDS, [2, 0, 3, 2], rows, 0.9)
    assert identity(model) == identity(make())


def test_shared_rows_are_never_expanded():
    n = 50_000  # expanded, there would be 2.5 billion nonzeros
    arguments = np.arange(n), np.ones(n), np.zeros(n, int), np.ones((1, n)), 0.9
    MDP.from_shared_rows(*arguments, normalize=True)  # the compiler's memory is not the model's
    tracemalloc.start()
    try:
        model = MDP.from_shared_rows(*arguments, normalize=True)
        assert tracemalloc.get_traced_memory()[1] < 500 * n
    finally:
        tracemalloc.stop()
    assert (model.n_pairs, model.transitions.nnz) == (n, n)


def test_unsharing_keeps_the_model():
    unshared = mdp_of(replace(model_of(make()), sparse=rows_of(make()).unshared()))
    assert (unshared.n_rows, pairs(unshared)) == (4, pairs(make()))


def test_a_model_cannot_be_changed():
    model = make(actions=np.array([3, 4, 3, 4]))
    with pytest.raises(AttributeError):
        model.discount = 0.5
    matrix = model.transitions
    for array in model.starts, model.rewards, model.rows, matrix.data, matrix.indices:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    model.actions[:] = 0
    assert model.with_discount(0.5).discount == 0.5
    assert identity(model) == identity(make(actions=[3, 4, 3, 4]))


@pytest.mark.parametrize("scale", [1, 2], ids=["as they are", "to be rescaled"])
@pytest.mark.parametrize("minimize", [False, True])
def test_the_callers_arrays_are_neither_changed_nor_kept(scale, minimize):
    matrix = scipy.sparse.csr_array(scale * np.array([[0.5, 0.5], [0, 1], [1, 0], [0.25, 0.75]]))
    states, rewards, actions = np.array(STATES), np.array(REWARDS), np.array([3, 4, 3, 4])
    arrays = [states, rewards, actions, matrix.data, matrix.indices, matrix.indptr]
    before = [array.tolist() for array in arrays]
    model = MDP.from_pairs(states, rewards, matrix, 0.9, actions, minimize, normalize=True)
    assert [array.tolist() for array in arrays] == before
    built = identity(model)
    for array in arrays:
        array[:] = 0
    assert identity(model) == built


def test_read_only_arrays_are_taken_and_a_matrix_can_be_handed_over():
    matrix = scipy.sparse.csr_array(np.eye(2))
    kept = MDP.from_pairs([0, 1], [0, 0], matrix, 0.9, copy=False)
    assert np.shares_memory(kept.transitions.data, matrix.data)
    again = MDP.from_shared_rows([0, 1], kept.rewards, kept.rows, kept.transitions, 0.9)
    assert identity(again) == identity(kept) == identity(pickle.loads(pickle.dumps(kept)))


def test_the_fingerprint_covers_what_decides_the_solution():
    changes = [{}, {"discount": 0.8}, {"minimize": True}, {"rewards": [5, 10, -1, 3]}]
    changes += [{"transitions": MOVES[:, ::-1]}, {"states": [0, 1, 1, 1]}]
    assert len({fingerprint(make(**change)) for change in changes}) == len(changes)
    assert fingerprint(make(state_labels=["a", "b"])) == fingerprint(make())


def test_the_tolerance_on_row_sums():
    assert make(transitions=MOVES * 1.0001).transitions.sum(axis=1) == pytest.approx(1, abs=1e-15)
    with refused("state 0, action 0", "sum to 1.0002", "within 0.0001", "normalize=True"):
        make(transitions=MOVES * 1.0002)


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"discount": "0.9"}, ["must be a number"]),
        ({"states": [0, 0, 1, 2]}, ["states[3] is 2", "0 to 1"]),
        ({"states": [0, 0, 1, -1]}, ["states[3] is -1"]),
        ({"states": [0, 0, 1, 0.5]}, ["whole numbers"]),
        ({"states": [0, 0, 1]}, ["4 rows", "3 pairs"]),
        ({"states": []}, ["no state-action pairs"]),
        ({"states": [0, 0, 0, 0]}, ["state 1 has no available action"]),
        ({"rewards": [1, 2]}, ["rewards has shape (2,)"]),
        ({"rewards": list("abcd")}, ["rewards must be", "real numbers"]),
        ({"rewards": [0, 0, 0, np.inf]}, ["state 1, action 1", "reward is inf"]),
        ({"rewards": [0, np.nan, 0, 0]}, ["state 0, action 1", "reward is nan"]),
        ({"rewards": [-np.inf, 0, 0, 0], "minimize": True}, ["cost is -inf"]),
        ({"transitions": MOVES.reshape(2, 2, 2)}, ["a row per pair", "(2, 2, 2)"]),
        ({"transitions": [[1], [0, 1]]}, ["rectangular"]),
        ({"transitions": MOVES + 0j}, ["real numbers"]),
        ({"transitions": MOVES * [-1, 3], "normalize": True}, ["state 0, action 0", "-0.5"]),
        ({"actions": "abcd"}, ["a label for each pair"]),
        ({"actions": [0, 1, 0, 2], "action_labels": ["a", "b"]}, ["actions[3] is 2"]),
        ({"state_labels": ["a"]}, ["1 state labels for 2 states"]),
        ({"state_labels": ["a", "a"]}, ["'a' is used twice"]),
    ],
)
def test_refusals(changes, parts):
    with refused(*parts):
        make(**changes)


def test_a_row_or_a_successor_out_of_range_is_refused():
    with refused("rows[1] is 4", "0 to 3"):
        MDP.from_shared_rows(STATES, REWARDS, [0, 4, 0, 0], MOVES, 0.9)
    matrix = scipy.sparse.csr_array(MOVES)
    matrix.indices[-1] = 9
    with refused("state 1, action 1", "successor 9 is out of range"):
        make(transitions=matrix)
