"""The MDP Toolbox for Python."""

from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from mdpbench.bench.peers.base import NO_ITERATION_CAP, Answer, ModelArrays, Variant
from mdpbench.bench.peers.memory import require

_DEPTHS = (10, 100)  # of the partial evaluation, which it calls max_iter; the first is its default
_CLASSES = {"average": "RelativeValueIteration, ", "horizon": "FiniteHorizon, "}


def variants(method: str, arrays: ModelArrays, epsilon: float) -> Iterator[Variant]:
    # Its check of each sparse matrix holds two dense ones at once.
    require(2 * 8 * arrays.n_states**2, "it makes dense matrices of states × states")
    for dense in (True, False) if arrays.suits_dense() else (False,):
        for options in [{"max_iter": k} for k in _DEPTHS] if method == "mpi" else [{}]:
            set_up = partial(_set_up, method, dense, epsilon, options)
            form = _CLASSES.get(arrays.criterion, "") + ("dense" if dense else "sparse")
            yield Variant(form, options, set_up, _solve, partial(_read, arrays.criterion))


def _set_up(method: str, dense: bool, epsilon: float, options: Any, arrays: ModelArrays) -> Any:
    from mdptoolbox import mdp

    # Every state needs every action. Repeating its last one changes no value.
    firsts, lasts = arrays.starts[:-1], arrays.starts[1:] - 1
    pairs = np.minimum(firsts + np.arange(arrays.most_actions)[:, None], lasts)
    if dense:
        transitions = arrays.transitions.toarray()[pairs]
    else:
        matrix = scipy.sparse.csr_matrix(arrays.transitions)
        transitions = [matrix[chosen] for chosen in pairs]
    model = (transitions, arrays.rewards[pairs].T, arrays.discount)
    if arrays.criterion == "average":
        return mdp.RelativeValueIteration(*model[:2], epsilon, NO_ITERATION_CAP)
    if arrays.horizon:
        with redirect_stdout(None):  # it warns of a discount of 1
            return mdp.FiniteHorizon(*model, arrays.horizon)
    if method == "mpi":
        return mdp.PolicyIterationModified(*model, epsilon=epsilon, **options)
    solver = mdp.PolicyIteration(*model) if method == "pi" else mdp.ValueIteration(*model, epsilon)
    solver.max_iter = NO_ITERATION_CAP  # ValueIteration overwrites the argument of this name
    return solver


def _solve(solver: Any) -> Any:
    solver.run()
    return solver


def _read(criterion: str, solver: Any) -> Answer:
    if criterion == "average":
        return Answer(np.full(solver.S, solver.average_reward), solver.iter)
    if criterion == "horizon":
        return Answer(solver.V[:, 0], solver.N)
    return Answer(solver.V, solver.iter)
