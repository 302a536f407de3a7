"""The share of its time that a policy spends in each state, in the long run."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from mdpbench.errors import InputError
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.chain import Chain
from mdpbench.model.labels import positions
from mdpbench.model.mdp import MDP, given_states, timing_of
from mdpbench.model.rows import as_floats
from mdpbench.policies.limit import limit, scaled_to


def long_run(model: MDP, pairs: Indices, start: Any) -> Floats:
    """It works on the chain from each distinct row to the next, so shared rows stay shared."""
    chain, chances = Chain.of(model, pairs), _start(model, start)
    n_rows, n_states = chain.transitions.shape
    rows = chain.rows.astype(np.int32)
    row_of = csr_array((np.ones(n_states), rows, np.arange(n_states + 1)), (n_states, n_rows))
    moves, first = chain.transitions @ row_of, chances @ row_of
    steps = csgraph.dijkstra(moves, indices=np.flatnonzero(first), unweighted=True, min_only=True)
    reached, by_row = np.flatnonzero(np.isfinite(steps)), np.zeros(n_rows)
    by_row[reached] = limit(moves[reached][:, reached], first[reached])
    shares = by_row @ chain.transitions
    if (durations := timing_of(model).durations) is not None:
        classes = csgraph.connected_components(moves, connection="strong")[1][rows]
        times = shares * durations[pairs]
        is_timeless = np.bincount(classes, times)[classes] == 0.0
        shares = scaled_to(np.where(is_timeless, shares, times), shares, classes)
    return np.asarray(shares / shares.sum())


def _start(model: MDP, start: Any) -> Floats:
    chances = np.zeros(model.n_states)
    if isinstance(start, list | np.ndarray):
        chances = as_floats(start, "start")
        if chances.shape != (model.n_states,):
            if chances.shape != (n_given := len(given_states(model)),):
                raise InputError(
                    f"start has shape {chances.shape}, but there are {n_given:,} states; give "
                    "a state's label, or a probability for each state"
                )
            chances = np.append(chances, 0.0)
    else:
        given = dict(start.items()) if hasattr(start, "items") else None
        states = positions(model.states, [start] if given is None else given, "start")
        chances[states] = 1.0 if given is None else as_floats(list(given.values()), "start")
    if not (chances >= 0.0).all() or abs(chances.sum() - 1.0) > 1e-4:
        raise InputError(
            f"the probabilities of start must be at least 0 and sum to 1; the least is "
            f"{chances.min():g}, and the sum {chances.sum():g}"
        )
    return chances
