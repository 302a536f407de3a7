"""Small models for the solver's tests, and ways behind the public faces."""

import numpy as np
import scipy.sparse

from mdpbench import MDP
from mdpbench.api.mdp import model_of
from mdpbench.api.solution import solution_of
from mdpbench.api.user_steps import recipe_of
from mdpbench.criteria.solving import solve_model


def run(model, recipe, question, **options):
    """`solve`, with what only a `Question` can say: a limit on work gives the same run anywhere."""
    recipe = recipe_of(recipe) if isinstance(recipe, str) else recipe
    return solution_of(solve_model(model_of(model), recipe, question, **options))


def rows_of(model):
    return inner(model).sparse


def fingerprint(model):
    return inner(model).fingerprint()


def inner(model):
    return model_of(model) if isinstance(model, MDP) else model


def random_model(seed=0, n_states=12, n_actions=3, n_rows=None, discount=0.9, successors=3):
    """With `n_rows`, the pairs share that many rows."""
    random = np.random.default_rng(seed)
    n_pairs = n_states * n_actions
    rows = np.arange(n_pairs) if n_rows is None else random.integers(n_rows, size=n_pairs)
    entries = np.repeat(np.arange(n_rows or n_pairs), successors)
    matrix = scipy.sparse.coo_array(
        (random.random(len(entries)), (entries, random.integers(n_states, size=len(entries)))),
        shape=(n_rows or n_pairs, n_states),
    )
    states = np.repeat(np.arange(n_states), n_actions)
    rewards = random.normal(size=n_pairs)
    return MDP.from_shared_rows(states, rewards, rows, matrix, discount, normalize=True)


def ring(n_states, discount):
    """A chain of period `n_states` that pays 1 a lap."""
    states = np.arange(n_states)
    matrix = scipy.sparse.coo_array((np.ones(n_states), (states, (states + 1) % n_states)))
    return MDP.from_pairs(states, states == 0, matrix, discount)


def shuffled(model, seed=0):
    """The same model with its states renumbered, and each old state's new number."""
    number = np.random.default_rng(seed).permutation(model.n_states)
    states = number[np.repeat(np.arange(model.n_states), np.diff(model.starts))]
    matrix = model.transitions[:, np.argsort(number)]
    twin = MDP.from_shared_rows(
        states, model.rewards, model.rows, matrix, model.discount, minimize=model.minimize
    )
    return twin, number
