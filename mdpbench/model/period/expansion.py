"""A period's stored matrix: its draws multiplied out, once for each place after the decisions."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mdpbench.kernels.jit import Arrays, Floats, Indices
from mdpbench.model import rows
from mdpbench.model.pairs import Integers
from mdpbench.model.period.axes import distinct, number_of, position_of, size_of, strides_of, sum_at
from mdpbench.model.period.plan import Plan
from mdpbench.model.period.tables import DrawTable, TooLarge
from mdpbench.model.sparse import SparseModel

_SAMPLE = 32  # rows, from which the mean length is estimated
_SAMPLE_ENTRIES = 2**22  # at which their product is cut short
_MOST_ROUNDINGS = 2**40


def after_deciding(plan: Plan, states: Integers, actions: Integers) -> tuple[Floats, Integers]:
    """Like `Plan.decide`, with the number of each place."""
    rewards, position = plan.decide(states, actions)
    places = number_of(position, plan.layouts[len(plan.decisions)])
    return rewards, np.broadcast_to(places, rewards.shape)


def mean_row_length(plan: Plan, n_actions: int) -> float:
    """Over a sample of pairs, which are allowed ones if it can be helped."""
    rng, counts = np.random.default_rng(0), (size_of(plan.layouts[0]), n_actions)
    rewards, places = after_deciding(plan, *(rng.integers(n, size=32 * _SAMPLE) for n in counts))
    places = places[np.argsort(~(rewards > -np.inf), kind="stable")[:_SAMPLE]]
    matrix = None
    for number in range(len(plan.decisions), len(plan.tables)):
        step, places, _ = _one_draw(plan, number, places)
        if matrix is not None:
            entries = int(np.diff(step.indptr)[matrix.indices].sum(dtype=np.int64))
            if entries > _SAMPLE_ENTRIES:
                return min(entries / _SAMPLE, counts[0])
        matrix = step if matrix is None else matrix @ step
    return float(_to_states(plan, matrix, places).nnz / _SAMPLE)


def stored(plan: Plan, starts: Indices, rewards: Floats, places: Integers) -> SparseModel:
    """Of the pairs with these `rewards` and `places` after their decisions."""
    reached, sources = distinct({0: places}, len(places))
    product, places, later = None, reached.columns[0], np.zeros(len(reached))
    for number in range(len(plan.decisions), len(plan.tables)):
        step, places, paid = _one_draw(plan, number, places)
        later += paid if product is None else product @ paid
        product = step if product is None else product @ step
    matrix, n_states = rows.as_matrix(_to_states(plan, product, places))
    matrix[2][:] /= rows.survey(matrix, n_states)[0].repeat(np.diff(matrix[0]))
    matrix, shared = rows.share(matrix, sources, copy=False)
    sparse = SparseModel(Arrays(starts, rewards + later[sources], shared, *matrix))

    # No sweep has values that are all below half the best rewards, so the absolute error of
    # rewards that cancel is within a share of the largest value. docs/guarantee.md has the rest.
    size, cancelling = max(map(abs, sparse.best_reward_range)), min(plan.limits)
    share = 4.0 * cancelling / size if size else _MOST_ROUNDINGS * cancelling
    roundings = 2 * plan.roundings + sparse.longest_row * (len(plan.tables) + 1)
    return SparseModel(sparse.arrays, inexact=int(min(roundings * (3 + share), _MOST_ROUNDINGS)))


def _one_draw(plan: Plan, number: int, places: Integers) -> tuple[Any, Integers, Floats]:
    """A table at some `places`: its matrix, the place of each column, and its rewards."""
    table, before, after = plan.tables[number], plan.layouts[number], plan.layouts[number + 1]
    assert isinstance(table.body, DrawTable)
    position, strides, zeros = position_of(places, before), strides_of(after), 0 * places
    read = zeros + sum_at(table.rows, position)
    lengths = table.body.lengths[read]
    if lengths.sum(dtype=np.int64) > rows.MAX_SIZE:
        raise TooLarge(f"the model's matrix has over {rows.MAX_SIZE:,} nonzeros")
    starts, outcomes, p = rows.select(table.body.matrix, read.astype(np.uint32))
    firsts = zeros + sum_at(table.source_offsets(before, strides), position)
    targets = firsts.repeat(lengths) + table.outcome_offsets(strides)[outcomes]
    reached, columns = distinct({0: targets}, len(targets))
    rewards = np.zeros(len(places))
    if len(table.rewards):
        rewards[:] = table.rewards[number_of(position, table.inputs)]
    return rows.as_scipy((starts, columns, p), len(reached)), reached.columns[0], rewards


def _to_states(plan: Plan, product: Any, places: Integers) -> Any:
    """Its columns are `places` of the last layout. With no draws, there is no `product`."""
    n_states = size_of(plan.layouts[0])
    states = plan.next_states[places].clip(max=n_states - 1).view(np.int32)
    if product is None:
        parts = np.ones(len(states)), states, np.arange(len(states) + 1, dtype=np.int32)
    else:
        parts = product.data, states[product.indices], product.indptr
    matrix = csr_array(parts, shape=(len(parts[2]) - 1, n_states))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
