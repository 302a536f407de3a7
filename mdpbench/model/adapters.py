"""Models as pymdptoolbox, QuantEcon and Gymnasium hold them, turned into state-action pairs."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mdpbench.kernels.jit import Floats, Matrix
from mdpbench.model import rows
from mdpbench.model.labels import Label, listing
from mdpbench.model.pairs import Integers, end_label
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

# Those that `gymnasium.make` adds by itself, and those that only watch.
_HARMLESS_WRAPPERS = (
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "EnvChecker", "Monitor"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
)

_AXES = {"P": ("action", "state", "next state"), "Q": ("state", "action", "next state")}
_ORDERS = {
    _AXES["P"]: "as for MDP.from_arrays",
    _AXES["Q"]: "as for MDP.from_product",
    ("state", "next state", "action"): "as in MATLAB's MDPtoolbox",
    ("action", "next state", "state"): "with a column for each state",
}


class PairForm(NamedTuple):
    """The arguments of `MDP.from_pairs`. The matrix is new, so the model may keep it."""

    states: Integers
    rewards: Floats
    transitions: Any
    actions: Any = None
    state_labels: Sequence[Label] | None = None


def expected_rewards(
    indptr: NDArray[Any], probabilities: Floats, rewards: Floats, substochastic: bool = False
) -> Floats:
    """Σ p·r / Σ p over each row, and exactly r where a row has only the one reward r.

    With `substochastic` it is Σ p·r, since what a row lacks earns nothing. A row of zeros is an
    exit, and keeps its reward.
    """
    expected = np.zeros(len(indptr) - 1)
    filled = indptr[1:] > indptr[:-1]
    starts = indptr[:-1][filled].astype(np.intp)
    means = np.minimum.reduceat(rewards, starts)
    varied = means != np.maximum.reduceat(rewards, starts)
    if varied.any():
        with np.errstate(all="ignore"):
            terms = probabilities * rewards
            terms[probabilities == 0] = 0.0  # even if the reward is infinite
            mass = np.add.reduceat(probabilities, starts)
            # Any other row is refused for its probabilities, or left out.
            sound = (mass > 0) & (mass < np.inf)
            means[varied] = np.where(sound, np.add.reduceat(terms, starts) / mass, 0.0)[varied]
    if substochastic:
        with np.errstate(all="ignore"):
            mass = np.add.reduceat(probabilities, starts)
        means *= np.where((mass > 0) & (mass < rows.SHORT), mass, 1.0)
    expected[filled] = means
    return expected


def by_action(
    transitions: Any, rewards: Any, normalize: bool = False, substochastic: bool = False
) -> PairForm:
    """pymdptoolbox's form: a matrix for each action, and rewards by state, pair or transition."""
    if not _is_stack(transitions):
        raise InputError(
            "P must have the shape (actions, states, states), or be a list with a dense or sparse "
            "matrix for each action"
        )
    matrices, widths = zip(*map(rows.as_matrix, transitions), strict=True)
    n_actions, n_states = len(matrices), widths[0]
    for action, (matrix, width) in enumerate(zip(matrices, widths, strict=True)):
        if (shape := (len(matrix[0]) - 1, width)) != (n_states, n_states):
            raise InputError(
                f"P[{action}] has shape {shape}, not {(n_states, n_states)}: P is indexed by "
                f"action, state, next state{_other_orders(transitions, 'P')}"
            )
    if not (normalize or substochastic):
        _refuse_columns_of_one(transitions, "P")
    if _is_stack(rewards):
        if len(rewards) != n_actions:
            raise InputError(f"R has {len(rewards)} matrices, but P has {n_actions}")
        by_pair = np.concatenate(
            [_over_successors(*both, substochastic) for both in zip(matrices, rewards, strict=True)]
        )
    else:
        by_pair = _reward_table(rewards, n_states, n_actions).T.ravel()
    indptrs, indices, data = zip(*matrices, strict=True)
    indptr = rows.offsets(np.concatenate(list(map(np.diff, indptrs))))
    stacked = rows.as_scipy((indptr, np.concatenate(indices), np.concatenate(data)), n_states)
    return PairForm(np.tile(np.arange(n_states), n_actions), by_pair, stacked)


def _other_orders(given: Any, name: str) -> str:
    """How to transpose the argument P or Q, for each order of its axes that fits its shape."""
    try:
        shape = np.shape(given)
    except ValueError:  # matrices of several shapes
        return ""
    wanted, advice = _AXES[name], ""
    for axes, source in _ORDERS.items() if len(shape) == 3 else ():
        states, successors = axes.index("state"), axes.index("next state")
        if axes == wanted or shape[states] != shape[successors]:
            continue
        if not _sums_to_one(given, successors) and any(_sums_to_one(given, n) for n in range(3)):
            continue
        order = tuple(map(axes.index, wanted))
        advice += (
            f"; if it is by {', '.join(axes)}, {source}, pass numpy.transpose({name}, {order})"
        )
    return advice + (", and likewise an R by transition" if advice else "")


def _sums_to_one(given: Any, axis: int) -> bool:
    if scipy.sparse.issparse(given):
        return False
    with np.errstate(all="ignore"):
        sums = rows.as_floats(given, "the probabilities").sum(axis=axis)
    return bool(rows.acceptable(sums, normalize=False).all())


def _refuse_columns_of_one(given: Any, name: str) -> None:
    """Axes of equal length hide a wrong order, and rescaling the rows would give another model."""
    if not (isinstance(given, np.ndarray) and given.ndim == 3 and given.dtype.kind in "fiu"):
        return
    # The first matrix spares a sound model a pass over all of it.
    is_suspect = given.shape[1] == given.shape[2] and _sums_to_one(given[:1], 1)
    if is_suspect and not _sums_to_one(given, 2) and _sums_to_one(given, 1):
        raise InputError(
            f"{name} sums to 1 over its second axis and not its last, but it must be indexed by "
            f"{', '.join(_AXES[name])}{_other_orders(given, name)}"
        )


def _is_stack(value: Any) -> bool:
    """Whether `value` is a sequence of matrices."""
    if scipy.sparse.issparse(value):
        return bool(value.ndim == 3)
    if isinstance(value, np.matrix):  # whose rows are matrices too
        return False
    try:
        return scipy.sparse.issparse(value[0]) or np.ndim(value[0]) == 2
    except (TypeError, LookupError, ValueError):
        return False


def _over_successors(matrix: Matrix, rewards: Any, substochastic: bool) -> Floats:
    indptr, indices, probabilities = matrix
    n_states = len(indptr) - 1
    is_sparse = scipy.sparse.issparse(rewards)
    table = scipy.sparse.csr_array(rewards) if is_sparse else rows.as_floats(rewards, "R")
    if table.shape != (n_states, n_states):
        raise InputError(f"R has a matrix of shape {table.shape}, but there are {n_states} states")
    if len(indices) == 0:
        return np.zeros(n_states)
    states = np.repeat(np.arange(n_states), np.diff(indptr))
    successors = np.minimum(indices, n_states - 1)  # one out of range is refused later, by name
    earned = rows.as_floats(table[states, successors], "R")
    return expected_rewards(indptr, probabilities, earned, substochastic)


def _reward_table(rewards: Any, n_states: int, n_actions: int) -> Floats:
    is_sparse = scipy.sparse.issparse(rewards)
    table: Any = rewards if is_sparse else rows.as_floats(rewards, "R")
    if isinstance(rewards, np.matrix) and 1 in table.shape and table.size == n_states:
        table = table.ravel()  # a matrix cannot be flat
    if table.shape not in ((n_states,), (n_states, n_actions)):
        raise InputError(
            f"R has shape {table.shape}, but it must be by state {(n_states,)}, by state and "
            f"action {(n_states, n_actions)} or by transition {(n_actions, n_states, n_states)}"
        )
    table = table.toarray() if is_sparse else table  # no larger than the model's own rewards
    return np.broadcast_to(table.reshape(n_states, -1), (n_states, n_actions))


def by_state(
    rewards: Any, transitions: Any, normalize: bool = False, substochastic: bool = False
) -> PairForm:
    """QuantEcon's product form: Q[state, action, next state], and R by pair or by transition."""
    table = rows.as_floats(rewards.toarray() if scipy.sparse.issparse(rewards) else rewards, "R")
    if not scipy.sparse.issparse(transitions):
        transitions = rows.as_floats(transitions, "Q")
    if table.ndim < 2 or not (
        transitions.shape == (*table.shape[:2], len(table))
        and table.shape[2:] in ((), (len(table),))
    ):
        raise InputError(
            f"R has shape {table.shape} and Q {transitions.shape}, but they must be (states, "
            "actions) and (states, actions, states), or both the latter; for a row a pair, use "
            f"MDP.from_pairs{_other_orders(transitions, 'Q')}"
        )
    if not (normalize or substochastic):
        _refuse_columns_of_one(transitions, "Q")
    n_states, n_actions = table.shape[:2]
    matrix = scipy.sparse.csr_array(
        transitions.reshape((n_states * n_actions, n_states)), copy=True
    )
    if table.ndim == 3:
        pairs = np.repeat(np.arange(n_states * n_actions), np.diff(matrix.indptr))
        earned = table.reshape(-1, n_states)[pairs, matrix.indices]
        table = expected_rewards(matrix.indptr, matrix.data, earned, substochastic)
    return PairForm(np.repeat(np.arange(n_states), n_actions), table.ravel(), matrix)


def by_outcome(table: Any, substochastic: bool = False) -> PairForm:
    """Gymnasium's form: P[state][action] lists (probability, next state, reward, terminated)."""
    core = getattr(table, "unwrapped", table)
    if hasattr(table, "unwrapped") and not hasattr(core, "P"):
        name = getattr(getattr(core, "spec", None), "id", None) or type(core).__name__
        raise InputError(
            f"the environment {name} has no table of transitions, `env.unwrapped.P`; "
            "describe its rules to MDP.from_function instead"
        )
    _warn_of_what_the_table_lacks(table)
    table = getattr(core, "P", table)
    by_label = _as_mapping(table, "P")
    positions = {label: position for position, label in enumerate(by_label)}
    end = len(positions)
    pairs, outcomes = [], []
    for state, choices in by_label.items():
        for action, listed in _as_mapping(choices, f"P[{state!r}]").items():
            row = _outcomes(listed, positions, f"state {state}, action {action}")
            pairs.append((positions[state], action, len(row)))
            outcomes += row
    if not outcomes:
        raise InputError("P lists no transitions")
    labels: list[Label] = list(by_label)
    if any(successor == end for _, successor, _ in outcomes):
        labels.append(end_label(positions))
        pairs.append((end, pairs[0][1], 1))
        outcomes.append((1.0, end, 0.0))
    states, actions, lengths = zip(*pairs, strict=True)
    probabilities, successors, rewards = map(np.array, zip(*outcomes, strict=True))
    indptr = rows.offsets(lengths)
    matrix = rows.as_scipy((indptr, successors.astype(np.uint32), probabilities), len(labels))
    by_pair = expected_rewards(indptr, probabilities, rewards, substochastic)
    return PairForm(np.array(states), by_pair, matrix, actions, labels)


def _warn_of_what_the_table_lacks(environment: Any) -> None:
    core, wrappers = getattr(environment, "unwrapped", environment), []
    while environment is not core and hasattr(environment, "env"):
        if (name := type(environment).__name__) not in _HARMLESS_WRAPPERS:
            wrappers.append(name)
        environment = environment.env
    noun = "wrappers" if len(wrappers) > 1 else "wrapper"
    lacking = [f"the {noun} {listing(wrappers)}"] if wrappers else []
    if getattr(core, "fickle_passenger", False):  # Taxi does this in `step`
        lacking.append("fickle_passenger=True")
    if lacking:
        _log.warning(
            "only the table env.unwrapped.P counts, so the model leaves out the effect of %s",
            " and of ".join(lacking),
        )


def _as_mapping(table: Any, name: str) -> Mapping[Any, Any]:
    if isinstance(table, list | tuple):
        return dict(enumerate(table))
    if not isinstance(table, Mapping):
        raise InputError(
            f"{name} must be a dict or a list, as in the `env.unwrapped.P` of a tabular "
            f"environment, not {type(table).__name__}"
        )
    return table


def _outcomes(
    listed: Any, positions: Mapping[Any, int], place: str
) -> list[tuple[float, int, float]]:
    try:
        return [
            (float(chance), len(positions) if terminated else positions[successor], float(reward))
            for chance, successor, reward, terminated in listed
        ]
    except KeyError as error:
        raise InputError(f"{place}: the next state {error.args[0]} is not a state of P") from None
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{place}: expected a list of (probability, next state, reward, terminated)"
        ) from None
