"""QuantEcon's DiscreteDP."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mdpbench.bench.peers.base import NO_ITERATION_CAP, Answer, ModelArrays, Variant

# k is the depth of the partial evaluation, 20 by default. The default start, the least reward for
# ever, can take several times as long as that of its other methods.
_MPI_OPTIONS: list[dict[str, Any]] = [
    {"k": k, **start} for start in ({"v_init": "best rewards"}, {}) for k in (20, 5, 100)
]


def variants(method: str, arrays: ModelArrays, epsilon: float) -> Iterator[Variant]:
    forms = {"sparse pairs": _sparse_pairs}
    if arrays.suits_dense():
        forms |= {"dense pairs": _dense_pairs, "product form": _product}
    for form, set_up in forms.items():
        if arrays.horizon:
            solve = partial(_backward_induction, arrays.horizon)
            yield Variant(f"backward_induction, {form}", {}, set_up, solve, _read_periods)
            continue
        for options in _MPI_OPTIONS if method == "mpi" else [{}]:
            solve = partial(_solve, method=method, epsilon=epsilon, **options)
            serial = set_up is _sparse_pairs and method != "pi"  # the others call BLAS
            yield Variant(form, options, set_up, solve, _read, serial)


def _sparse_pairs(arrays: ModelArrays) -> Any:
    from quantecon.markov import DiscreteDP

    return DiscreteDP(
        arrays.rewards, arrays.transitions, arrays.discount, arrays.states, arrays.actions
    )


def _dense_pairs(arrays: ModelArrays) -> Any:
    return _sparse_pairs(arrays._replace(transitions=arrays.transitions.toarray()))


def _product(arrays: ModelArrays) -> Any:
    from quantecon.markov import DiscreteDP

    shape = (arrays.n_states, arrays.most_actions)
    rewards, transitions = np.full(shape, -np.inf), np.zeros((*shape, arrays.n_states))
    rewards[arrays.states, arrays.actions] = arrays.rewards
    transitions[arrays.states, arrays.actions] = arrays.transitions.toarray()
    return DiscreteDP(rewards, transitions, arrays.discount)


def _solve(problem: Any, **options: Any) -> Any:
    if "v_init" in options:
        options["v_init"] = problem.s_wise_max(problem.R)
    return problem.solve(max_iter=NO_ITERATION_CAP, **options)


def _read(result: Any) -> Answer:
    return Answer(result.v, int(result.num_iter))


def _backward_induction(horizon: int, problem: Any) -> Any:
    from quantecon.markov import backward_induction

    return backward_induction(problem, horizon)


def _read_periods(result: Any) -> Answer:
    values, policies = result
    return Answer(values[0], len(policies))
