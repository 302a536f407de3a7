"""The probabilistic model checker Storm, whose core is C++. It takes no negative rewards."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mdpbench.bench.peers.base import (
    NO_ITERATION_CAP,
    Answer,
    ModelArrays,
    UnsupportedModel,
    Variant,
)
from mdpbench.bench.peers.memory import require

_DISCOUNTED_SOLVERS = (
    {"method": "topological"},  # its default
    {"method": "policy_iteration", "linear_solver": "gmmxx"},  # not sound, but often far quicker
    {"method": "policy_iteration"},
    {"method": "optimistic_value_iteration"},
)
# All that stormpy offers. The likeliest winners come first, as their times cut the others short.
_TOTAL_SOLVERS = (
    {"method": "optimistic_value_iteration"},
    {"method": "topological"},
    {"method": "value_iteration"},  # not sound, so it counts only where its values are right
    {"method": "interval_iteration"},
    {"method": "policy_iteration", "linear_solver": "gmmxx"},
    {"method": "policy_iteration"},
    {"method": "sound_value_iteration"},
    {"method": "rational_search"},
    {"method": "linear_programming"},
)
_UNTIL_END, _FOR_EVER, _LONG_RUN = 'F "end"', "C", "LRA"
_REACH = 'F "goal"'  # of a path to the goal, the probability is asked for, and not the reward
_BLOCK = 2**14  # nonzeros
_BYTES_PER_NONZERO = 80


class _Query(NamedTuple):
    """Our values are scale · (the first `n_states` of Storm's) + offset."""

    model: Any
    formula: Any
    n_states: int
    scale: float
    offset: float
    paid: list[int]  # where Storm has a chance of 1, and nothing is left to earn


def variants(arrays: ModelArrays, epsilon: float) -> Iterator[Variant]:
    if arrays.horizon:
        path = (
            f'F<={arrays.horizon} "goal"' if arrays.criterion == "reach" else f"C<={arrays.horizon}"
        )
        ways: list[tuple[str, dict[str, str]]] = [(path, {})]
    elif arrays.target is not None:
        path = _REACH if arrays.criterion == "reach" else _UNTIL_END
        ways = [(path, options) for options in _TOTAL_SOLVERS]
    elif arrays.criterion == "discounted":
        ways = [(_UNTIL_END, options) for options in _DISCOUNTED_SOLVERS]
        ways.append((f"Cdiscount={arrays.discount:.17f}", {}))
    elif arrays.criterion == "average":
        ways = [(_LONG_RUN, {})]
    elif arrays.rewards.min() < 0 < arrays.rewards.max():
        raise UnsupportedModel(
            "Storm's total reward needs rewards of one sign, and this model has both"
        )
    else:
        # The reward until the end is the total reward only if the end is reached.
        paths = [_REACH, _UNTIL_END, _FOR_EVER] if _goal(arrays)[1] else [_UNTIL_END, _FOR_EVER]
        ways = [(path, options) for options in _TOTAL_SOLVERS for path in paths]
    entries = arrays.transitions.nnz + len(arrays.rewards)
    require(_BYTES_PER_NONZERO * entries, "it keeps several copies of the unshared rows")
    for path, options in ways:
        set_up, solve = partial(_set_up, path), partial(_solve, options, epsilon)
        shown = "Cdiscount" if path.startswith("Cdiscount") else path
        form = f"{_operator(path)} [{shown}]"
        yield Variant(form, options, set_up, solve, _read, serial=True)


def _operator(path: str) -> str:
    return "P" if path.endswith('"goal"') else "R"


def _ends(arrays: ModelArrays) -> Any:
    """Whether each state stays put and earns nothing, whatever is done there."""
    matrix = arrays.transitions
    idle = (np.diff(matrix.indptr) == 1) & (matrix.indices[matrix.indptr[:-1]] == arrays.states)
    return np.logical_and.reduceat(idle & (arrays.rewards == 0), arrays.starts[:-1])


def _goal(arrays: ModelArrays) -> tuple[Any, float]:
    """The ends that pay a prize on entry, and the prize; that is 0 if anything else is earned.

    Storm finds the chance of reaching them far sooner than the same number as a reward.
    """
    ends, matrix, rewards = _ends(arrays), arrays.transitions, arrays.rewards
    moving = ~ends[arrays.states]
    goal = ends & (matrix.T @ (moving & (rewards == 0)) == 0)
    chances = matrix @ goal * moving
    prize = max(rewards.sum() / chances.sum(), 0.0) if chances.any() else 0.0
    return goal, prize * np.allclose(rewards, prize * chances, rtol=1e-12, atol=0)


def _set_up(path: str, arrays: ModelArrays) -> _Query:
    import stormpy
    from stormpy import models

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)  # it logs to standard output
    rewards, matrix, starts, target = (
        arrays.rewards,
        arrays.transitions,
        arrays.starts,
        arrays.target,
    )
    scale, offset, ends, goal, paid = -1.0 if rewards.max() <= 0 else 1.0, 0.0, [], [], []
    if target is not None:
        scale, has_arrived = -1.0 if arrays.minimize else 1.0, target[arrays.states]
        rewards = np.where(has_arrived | (arrays.criterion == "reach"), 0.0, rewards)
        ends = goal = np.flatnonzero(target).tolist()
        if path.startswith("C<="):
            matrix = _staying(matrix, has_arrived, arrays.states)
    rewards = scale * rewards
    if (least := rewards.min()) < 0:
        rewards -= least
        offset = least * _steps_counted(arrays)
    is_cut_off = arrays.criterion == "horizon" and arrays.discount < 1.0
    if is_cut_off or (path == _UNTIL_END and arrays.criterion == "discounted"):
        matrix, ends = _stopped(matrix, arrays.discount), [arrays.n_states]
        rewards, starts = np.append(rewards, 0.0), np.append(starts, starts[-1] + 1)
    elif path == _UNTIL_END and target is None:
        ends = np.flatnonzero(_ends(arrays)).tolist()
    elif path == _REACH and target is None:
        is_goal, scale = _goal(arrays)
        paid = goal = np.flatnonzero(is_goal).tolist()

    labels = models.StateLabeling(matrix.shape[1])
    for name, states in ("init", [0]), ("end", ends), ("goal", goal):
        labels.add_label(name)
        labels.set_states(name, stormpy.datastructures.BitVector(matrix.shape[1], states))
    earned = models.SparseRewardModel[float](optional_state_action_reward_vector=rewards.tolist())
    parts = models.SparseModelComponents[float](_matrix(matrix, starts), labels, {"": earned})
    formula = stormpy.parse_property(f"{_operator(path)}{'max' if scale > 0 else 'min'}=? [{path}]")
    return _Query(models.SparseMdp[float](parts), formula, arrays.n_states, scale, offset, paid)


def _steps_counted(arrays: ModelArrays) -> float:
    """What a reward of 1 in every step comes to."""
    if arrays.criterion == "average":
        return 1.0
    if arrays.horizon and arrays.discount == 1.0:
        return arrays.horizon
    return float((1 - arrays.discount ** (arrays.horizon or np.inf)) / (1 - arrays.discount))


def _staying(matrix: Any, pairs: Any, states: Any) -> Any:
    """With these pairs leading back to their own states."""
    loops = (pairs.astype(float), (np.arange(len(pairs)), states))
    changed = matrix.multiply(~pairs[:, None]) + scipy.sparse.csr_array(loops, matrix.shape)
    return scipy.sparse.csr_array(changed).sorted_indices()


def _stopped(matrix: Any, discount: float) -> Any:
    """Each step goes on with probability β, and else reaches a new last state, which it keeps."""
    (n_pairs, n_states), ends = matrix.shape, matrix.indptr[1:]
    places = np.append(ends, ends[-1])
    data = np.insert(discount * matrix.data, places, np.append(np.full(n_pairs, 1 - discount), 1))
    indptr = np.append(matrix.indptr + np.arange(n_pairs + 1), len(data))
    return scipy.sparse.csr_array((data, np.insert(matrix.indices, places, n_states), indptr))


def _matrix(matrix: Any, starts: Any) -> Any:
    """Lists are the quickest way in. Short ones stay in the cache, and take little memory."""
    from stormpy.datastructures import SparseMatrixBuilder

    builder = SparseMatrixBuilder[float](
        *matrix.shape, matrix.nnz, has_custom_row_grouping=True, row_groups=matrix.shape[1]
    )
    offsets = matrix.indptr[starts]
    cuts = np.unique(offsets.searchsorted(np.r_[0 : matrix.nnz : _BLOCK, matrix.nnz]))
    for first, last in pairwise(cuts):  # states
        pairs, entries = slice(starts[first], starts[last]), slice(offsets[first], offsets[last])
        rows = np.repeat(np.r_[pairs], np.diff(matrix.indptr[pairs.start : pairs.stop + 1]))
        block = rows, matrix.indices[entries], matrix.data[entries], starts[first:last]
        builder.add_next_values(*(array.tolist() for array in block))
    return builder.build()


def _solve(options: dict[str, str], epsilon: float, query: _Query) -> tuple[_Query, Any]:
    import stormpy
    from stormpy import environments

    environment = environments.sound()
    solver = environment.solver()
    if (method := options.get("method", "topological")) != "topological":
        solver.min_max().method = environments.MinMaxMethod[method.upper()]
    if linear := options.get("linear_solver"):
        solver.set_linear_equation_solver_type(environments.EquationSolverType[linear.upper()])
    for part in solver.min_max(), solver.native():
        part.precision = stormpy.Rational(epsilon / abs(query.scale))
        part.relative_termination_criterion = False
        part.maximal_number_of_iterations = NO_ITERATION_CAP
    return query, stormpy.model_checking(query.model, query.formula, environment=environment)


def _read(solved: tuple[_Query, Any]) -> Answer:
    query, result = solved
    values = np.array(result.get_value_vector(), float)[: query.n_states]
    values[query.paid] = 0.0
    return Answer(query.scale * values + query.offset)
