"""The share of its time that a policy spends in each state, in the long run.

That is the limit of start · (I + P + ... + P^(n-1)) / n.

States are taken out of the chain as in the method of Grassmann, Taksar and Heyman, many at a time.
That never subtracts, so it is accurate however seldom one part of the chain leads to another.
Where it would fill the matrix, what is left goes to a linear solver.

A large period has no stored chain, so its probabilities are moved on until they settle.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array, diags_array
from scipy.sparse.linalg import bicgstab, splu

from mdpbench.analysis.structure import Chain
from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.labels import positions
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.rows import as_floats
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team

_STORED_UP_TO = 1_000_000  # nonzeros of a period's chain
_STEPS_BEFORE_STORING, _MOST_STEPS = 2_000, 100_000
_MOVING = 0.8  # the share that moves in a step: as the rest stays, a cycle settles too
_WINDOW = 10  # steps, over which the rate of settling is measured


def long_run(model: Model, pairs: Indices, start: Any) -> Floats:
    """It works on the chain from each distinct row to the next, so shared rows stay shared."""
    chances = start_chances(model, start)
    if isinstance(model, PeriodModel) and (settled := _settled(model, pairs, chances)) is not None:
        return settled
    chain = Chain.of(model, pairs)
    n_rows, n_states = chain.transitions.shape
    rows = chain.rows.astype(np.int32)
    row_of = csr_array((np.ones(n_states), rows, np.arange(n_states + 1)), (n_states, n_rows))
    moves, first = chain.transitions @ row_of, chances @ row_of
    steps = csgraph.dijkstra(moves, indices=np.flatnonzero(first), unweighted=True, min_only=True)
    reached, by_row = np.flatnonzero(np.isfinite(steps)), np.zeros(n_rows)
    by_row[reached] = limit(moves[reached][:, reached], first[reached])
    shares = by_row @ chain.transitions
    if (durations := model.durations) is not None:
        classes = csgraph.connected_components(moves, connection="strong")[1][rows]
        times = shares * durations[pairs]
        is_timeless = np.bincount(classes, times)[classes] == 0.0
        shares = scaled_to(np.where(is_timeless, shares, times), shares, classes)
    return np.asarray(shares / shares.sum())


def _settled(model: PeriodModel, policy: Indices, chances: Floats) -> Floats | None:
    """By the period's tables; or None, if its chain is better stored."""
    from mdpbench.operators.factored import FactoredOperator

    factored = model.factored
    if factored.nonzeros_of(model.n_states) <= _STORED_UP_TO:
        return None
    chain, changes = FactoredOperator(factored, 1.0, Team(1)).fix(policy), []
    chances = chances / chances.sum()
    for _ in range(_STEPS_BEFORE_STORING if factored.chain_fits else _MOST_STEPS):
        move = chain.forward(chances)
        move -= chances
        move *= _MOVING
        chances += move
        changes.append(change := float(np.abs(move, out=move).sum()))
        rate = (change / changes[-1 - _WINDOW]) ** (1 / _WINDOW) if changes[_WINDOW:] else 1.0
        # A slow drift can hide behind a fast one, so the change itself must be tiny too.
        if change <= 1e-15 or change <= min(1e-3, 1.0 - rate) * _ACCURACY:
            return np.asarray(chances / chances.sum())
    if factored.chain_fits:
        return None
    raise InputError(
        f"the long run has not settled after {_MOST_STEPS:,} periods, and the policy's chain is "
        "too large to store"
    )


def start_chances(model: Model, start: Any) -> Floats:
    chances = np.zeros(model.n_states)
    if isinstance(start, list | np.ndarray):
        chances = as_floats(start, "start")
        if chances.shape != (model.n_states,):
            if chances.shape != (n_given := len(model.given_states),):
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


_SMALL = 500  # states, which are reduced however full their matrix becomes
_LEAST_SHARE = 0.05  # of the states, for a round of a larger chain to be worth its while
_NEVER = 1e-250  # a smaller chance could overflow a ratio
_KRYLOV_ABOVE = 2_500  # states across the chain: a factorisation costs about the cube of that
_KRYLOV_STEPS = 2_000
_ACCURACY = 1e-9  # of an iterated solution, summed over the states

_Classes = NDArray[np.integer[Any]]


def limit(transitions: Any, start: Floats) -> Floats:
    classes = csgraph.connected_components(transitions, connection="strong")[1]
    moves, rounds, random = _off_diagonal(transitions), [], np.random.default_rng(0)
    most = moves.nnz + _SMALL**2
    while moves.nnz:
        out = _unlinked(moves, random)
        if len(out) > _SMALL and (moves.nnz > most or out.mean() < _LEAST_SHARE):
            break
        leaving, staying = moves[out][:, ~out], moves[~out]
        outflow, arriving = leaving.sum(axis=1), staying[:, out]
        leaving = diags_array(1.0 / outflow) @ leaving
        rounds.append((out, arriving, outflow, classes))
        moves = _off_diagonal(staying[:, ~out] + arriving @ leaving)
        start, classes = start[~out] + start[out] @ leaving, classes[~out]
    shares = _by_linear_systems(moves, start) if moves.nnz else start
    for out, arriving, outflow, classes in reversed(rounds):
        kept = np.zeros(len(out))
        kept[~out] = shares
        whole = kept.copy()
        whole[out] = (shares @ arriving) / outflow
        shares = scaled_to(whole, kept, classes)
    return shares


def scaled_to(weights: Floats, shares: Floats, classes: _Classes) -> Floats:
    """`weights`, with the same sum in each class as `shares`."""
    sums = np.bincount(classes, weights)[classes]
    return np.asarray(weights / np.where(sums, sums, 1.0) * np.bincount(classes, shares)[classes])


def _off_diagonal(matrix: Any) -> Any:
    entries = matrix.tocoo()
    kept = (entries.row != entries.col) & (entries.data > _NEVER)
    return csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)


def _unlinked(moves: Any, random: np.random.Generator) -> Flags:
    """States that can be left, of which none leads to another, and that add few entries."""
    n_states, exits = moves.shape[0], np.diff(moves.indptr)
    tails, heads = np.arange(n_states).repeat(exits), moves.indices
    cost = np.bincount(heads, minlength=n_states) * exits + random.random(n_states)
    cost[exits == 0] = np.inf
    chosen: Flags = exits > 0
    chosen[np.where(cost[tails] > cost[heads], tails, heads)] = False
    return chosen


def _by_linear_systems(moves: Any, start: Floats) -> Floats:
    count, classes = csgraph.connected_components(moves, connection="strong")
    tails, is_open = classes.repeat(np.diff(moves.indptr)), np.zeros(count, np.bool_)
    is_open[tails[tails != classes[moves.indices]]] = True
    passing, shares = is_open[classes], start.copy()
    if count - is_open.sum() == 1:
        shares = ~passing / np.count_nonzero(~passing)
    elif passing.any():
        shares += _visits(moves, passing, start) @ moves
    shares[passing] = 0.0
    # Visits are counted between those to one state of each class, which should be a common one.
    weights = np.where(passing, 0.0, 1.0)
    for _ in range(30):
        weights += 0.5 * (weights @ moves - weights * moves.sum(axis=1))
    for _ in range(3):
        order = np.lexsort((-weights, classes))
        anchors = np.zeros(len(start), np.bool_)
        anchors[order[np.unique(classes[order], return_index=True)[1][~is_open]]] = True
        weights = anchors + _visits(moves, ~passing & ~anchors, anchors.astype(float) @ moves)
        if weights.max() < 1e4:
            break
    return scaled_to(weights, shares, classes)


def _visits(moves: Any, within: Flags, entering: Floats) -> Floats:
    """The expected visits to the states `within`, from `entering` them until they are left."""
    visits, entering = np.zeros(len(within)), entering[within]
    if not entering.any():
        return visits
    outflow = moves.sum(axis=1)[within]
    system = (diags_array(outflow) - moves[within][:, within]).tocsr()
    found = _iterated(system, entering) if _breadth(system) > _KRYLOV_ABOVE else None
    if found is None:
        try:
            factors = splu(
                system.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:  # so seldom left that rounding has made it singular
            factors = splu((system + diags_array(1e-14 * outflow)).T.tocsc())
        found = factors.solve(entering)
    visits[within] = np.abs(found)
    return visits


def _breadth(system: Any) -> int:
    """The most states at one distance from the first of their part of the graph."""
    graph = abs(system)
    firsts = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    steps = csgraph.dijkstra(graph, False, firsts, unweighted=True, min_only=True)
    return int(np.bincount(steps.astype(np.intp)).max())


def _iterated(system: Any, entering: Floats) -> Floats | None:
    """By Krylov steps, if they prove accurate: a residual counts once for each step still to go."""
    ones, size = np.ones(len(entering)), entering.sum()
    settings = {"maxiter": _KRYLOV_STEPS, "M": diags_array(1.0 / system.diagonal())}
    with np.errstate(all="ignore"):
        steps = bicgstab(system, ones, rtol=0.0, atol=0.1, **settings)[0]
        if not (system @ steps >= 0.5).all():  # else twice these steps are a bound
            return None
        visits: Floats = ones * size
        for _ in range(4):
            residual = entering - visits @ system
            if 2.0 * (np.abs(residual) * steps).sum() <= _ACCURACY * visits.sum():
                return visits
            scale = np.abs(residual).max()
            visits += scale * bicgstab(system.T, residual / scale, rtol=1e-9, **settings)[0]
    return None
