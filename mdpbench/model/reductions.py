"""Models that stand in for others, so that one set of sweeps serves every criterion."""

from fractions import Fraction
from operator import mul
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mdpbench.kernels import collapse as kernels
from mdpbench.kernels.jit import NONE, Arrays, Flags, Floats, Indices, Matrix
from mdpbench.kernels.mixing import mix_rows
from mdpbench.model import rows as matrices
from mdpbench.model.graph import EndComponents, Graph
from mdpbench.model.sparse import SparseModel
from mdpbench.util.errors import InputError

_CANCELLING = 16  # a mean that is so many times smaller than its terms is summed exactly


def with_one_discount(sparse: SparseModel, discounts: Floats, largest: float) -> SparseModel:
    """What a pair is discounted beyond the `largest` leads to one more state, which earns 0."""
    model, (_, codes) = sparse.arrays, np.unique(discounts, return_inverse=True)
    _, keys = np.unique(model.rows * (codes.max() + 1) + codes, return_inverse=True)
    first_users, rows = _in_order_of_use(keys)
    own = discounts[first_users]
    kept = _scaled(matrices.select(sparse.matrix, model.rows[first_users]), own / largest, sparse)
    lost = scipy.sparse.csr_array(((largest - own) / largest)[:, None])
    matrix = scipy.sparse.block_array([[kept, lost], [None, scipy.sparse.csr_array([[1.0]])]])
    starts = np.append(model.starts, np.uint32(sparse.n_pairs + 1))
    rewards, rows = np.append(model.rewards, 0.0), np.append(rows, np.uint32(len(first_users)))
    return SparseModel(
        Arrays(starts, rewards, rows, *_tidy(matrix)), inexact=3 * sparse.inexact + 8
    )


def with_equal_durations(sparse: SparseModel, durations: Floats) -> SparseModel:
    """Schweitzer's: all steps take the least duration, and a longer pair may stay put instead."""
    least, pairs = durations.min(), np.arange(sparse.n_pairs, dtype=np.uint32)
    moving = _scaled(matrices.select(sparse.matrix, sparse.arrays.rows), least / durations, sparse)
    entries = ((durations - least) / durations, (pairs, sparse.pair_states()))
    matrix = moving + scipy.sparse.csr_array(entries, shape=moving.shape)
    rates = sparse.arrays.rewards / durations
    return SparseModel(
        Arrays(sparse.arrays.starts, rates, pairs, *_tidy(matrix)), inexact=3 * sparse.inexact + 8
    )


def restricted(sparse: SparseModel, kept: Flags) -> tuple[SparseModel, Indices]:
    """The `kept` pairs, which must lead only to states that keep one; and their old numbers."""
    pairs, states = np.flatnonzero(kept).astype(np.uint32), sparse.any_by_state(kept)
    first_users, rows = _in_order_of_use(sparse.arrays.rows[pairs])
    offsets, successors, chances = matrices.select(
        sparse.matrix, sparse.arrays.rows[pairs[first_users]]
    )
    if not states.all():
        successors = (states.cumsum(dtype=np.uint32) - 1)[successors]
    starts = np.append(pairs.searchsorted(sparse.arrays.starts[:-1][states]), len(pairs))
    arrays = Arrays(
        starts.astype(np.uint32), sparse.arrays.rewards[pairs], rows, offsets, successors, chances
    )
    return SparseModel(arrays, inexact=sparse.inexact), pairs


def following(sparse: SparseModel, policy: Indices) -> SparseModel:
    """The chain of one policy, as a model with one action in each state."""
    kept = np.zeros(sparse.n_pairs, np.bool_)
    kept[policy] = True
    return restricted(sparse, kept)[0]


def mixed(sparse: SparseModel, weights: Floats) -> SparseModel:
    """The chain of a policy that takes each state's pairs in proportion to their `weights`."""
    starts, counts = sparse.arrays.starts[:-1], np.diff(sparse.arrays.starts)
    chances = weights / np.add.reduceat(weights, starts).repeat(counts)
    terms = chances * sparse.arrays.rewards
    rewards, sizes = np.add.reduceat(terms, starts), np.add.reduceat(np.abs(terms), starts)
    for state in np.flatnonzero(_CANCELLING * np.abs(rewards) < sizes).tolist():
        pairs = slice(starts[state], starts[state] + counts[state])
        exact = [
            list(map(Fraction, each[pairs].tolist())) for each in (weights, sparse.arrays.rewards)
        ]
        rewards[state] = sum(map(mul, *exact)) / sum(exact[0])
    roundings = sparse.inexact + 2 * int(counts.max()) + 4
    share = 1 if (np.abs(rewards) == sizes).all() else _CANCELLING
    chain = empty_chain(sparse)._replace(rewards=rewards)
    mix(sparse, chances, chain)
    chain = filled(chain, sparse.n_states, sparse.n_states)
    return SparseModel(chain, inexact=(1 + 2 * share) * roundings)


def empty_chain(sparse: SparseModel) -> Arrays:
    """It earns nothing, and has room for any mixture of each state's rows."""
    n_states = sparse.n_states
    most = min(sparse.unshared_nonzeros, n_states * n_states)
    if most > matrices.MAX_SIZE:
        raise InputError(f"this policy's chain could have over {matrices.MAX_SIZE:,} nonzeros")
    numbers = np.arange(n_states + 1, dtype=np.uint32)
    matrix = np.zeros(n_states + 1, np.uint32), np.empty(most, np.uint32), np.empty(most)
    return Arrays(numbers, np.zeros(n_states), numbers[:-1], *matrix)


def mix(sparse: SparseModel, chances: Floats, chain: Arrays) -> None:
    """Give `chain` the mean of each state's rows."""
    mix_rows(sparse.arrays, chances, np.empty(sparse.n_states, np.uint32), chain)
    kernels.sort_rows(chain)


class CollapsedModel:
    """Each end component as one state, which may leave by its members' pairs or stop.

    Stopping leads to one more state, the last, whose row is empty. With `drops_closed`, a component
    that has no way out is that state.
    """

    def __init__(
        self, graph: Graph, ends: EndComponents, rewards: Floats, drops_closed: bool
    ) -> None:
        self._graph, self._ends, sparse = graph, ends, graph.rows
        members = np.flatnonzero(ends.labels != NONE)
        labels, heads = ends.labels[members], np.empty(ends.number, np.int64)
        heads[labels[::-1]] = members[::-1]
        is_kept = np.full(ends.number, not drops_closed)
        is_kept[labels[sparse.any_by_state(~ends.inside)[members]]] = True
        is_head = ends.labels == NONE
        is_head[heads[is_kept]] = True
        self.classes = is_head.cumsum(dtype=np.uint32) - np.uint32(1)  # each state's new number
        self.end = int(np.count_nonzero(is_head))
        self.component_classes = np.where(is_kept, self.classes[heads], self.end).astype(np.uint32)
        self.classes[members] = self.component_classes[labels]

        stopping = self.component_classes[is_kept]
        pairs = np.flatnonzero(~ends.inside).astype(np.uint32)
        owners = self.classes.repeat(np.diff(sparse.arrays.starts))[pairs]
        if len(stopping):  # first, so that it wins a tie
            owners, pairs = (
                np.append(stopping, owners),
                np.append(np.full(len(stopping), NONE), pairs),
            )
            pairs = pairs[owners.argsort(kind="stable")]
        firsts = matrices.offsets(np.bincount(owners, minlength=self.end))
        self.rows, self.origins = _merged(
            sparse, rewards, kernels.Merging(self.classes, pairs, firsts)
        )

    def lifted(self, policy: Indices, staying: Indices | None = None) -> Indices:
        """A policy of the given model that earns the same: in a component, go to its way out.

        Where it stops, it is `staying`, or else any that stays.
        """
        graph, ends = self._graph, self._ends
        chosen = self.origins.take(policy)
        lifted: Indices = chosen.take(self.classes)
        inside = np.flatnonzero(ends.inside).astype(np.uint32)
        owners = graph.rows.arrays.starts.searchsorted(inside, "right") - 1
        lifted[owners[::-1]] = inside[::-1] if staying is None else staying[owners[::-1]]
        exits = chosen.take(self.component_classes)
        exits = exits[exits != NONE]
        doors = (graph.rows.arrays.starts.searchsorted(exits, "right") - 1).astype(np.uint32)
        if len(doors):
            graph.lead_to(doors, ends.inside, lifted)
        lifted[doors] = exits
        return lifted


def _merged(
    sparse: SparseModel, rewards: Floats, merging: kernels.Merging
) -> tuple[SparseModel, Indices]:
    n_pairs, n_states = len(merging.pairs) + 1, len(merging.firsts)
    most = 2 * sparse.nonzeros + n_states  # a row is copied as it is, or without its loop, or both
    new = empty_arrays(n_states, n_pairs, most)
    by_row, origins = np.full((3, sparse.n_rows), NONE), np.empty(n_pairs, np.uint32)
    scratch = kernels.Scratch(
        np.full(n_states, NONE), by_row[0], by_row[1], by_row[2], np.empty(sparse.n_rows)
    )
    paying = sparse.arrays._replace(rewards=rewards)
    arrays = filled(new, *kernels.merge(paying, merging, scratch, new, origins))
    kernels.sort_rows(arrays)
    inexact = 2 * (sparse.inexact + sparse.longest_row) + 8
    return SparseModel(arrays, inexact=inexact), origins[: len(arrays.rewards)]


class Part(NamedTuple):
    rows: SparseModel
    states: Indices  # the old number of each but the last
    pairs: Indices  # and that of each pair


def part_outside(sparse: SparseModel, given: Flags, values: Floats | float) -> Part:
    """The other states, and those of the `given` that they lead to, which earn their `values`."""
    kept = ~given
    kernels.mark_successors(sparse.arrays, given, np.zeros(sparse.n_rows, np.bool_), kept)
    kept[0] |= not kept.any()
    states, numbers = np.flatnonzero(kept).astype(np.uint32), np.empty(len(kept), np.uint32)
    numbers[states] = np.arange(len(states), dtype=np.uint32)
    n_states, values = len(states) + 1, np.array(np.broadcast_to(values, len(kept)))
    new = empty_arrays(n_states, sparse.n_pairs + 1, sparse.nonzeros + n_states)
    new_rows, pairs = np.full(sparse.n_rows, NONE), np.empty(sparse.n_pairs + 1, np.uint32)
    sizes = kernels.copy_part(sparse.arrays, states, numbers, given, values, new_rows, new, pairs)
    return Part(SparseModel(filled(new, *sizes), inexact=sparse.inexact), states, pairs[: sizes[0]])


def stopping_at(sparse: SparseModel, target: Flags) -> SparseModel:
    """Every pair of the `target` states stays put and earns nothing."""
    model, owners = sparse.arrays, sparse.pair_states()
    pairs = np.flatnonzero(target[owners])
    first, end = model.offsets[model.rows[pairs]], model.offsets[model.rows[pairs] + 1]
    rewards = model.rewards.copy()
    rewards[pairs] = 0.0
    if ((end == first + 1) & (model.successors[first] == owners[pairs])).all():
        return sparse.with_rewards(rewards)
    loops = scipy.sparse.eye_array(sparse.n_states, format="csr")
    sources = model.rows.copy()
    sources[pairs] = sparse.n_rows + owners[pairs]
    first_users, rows = _in_order_of_use(sources)
    matrix = matrices.select(
        _tidy(scipy.sparse.vstack([sparse.scipy, loops])), sources[first_users]
    )
    return SparseModel(Arrays(model.starts, rewards, rows, *matrix), inexact=sparse.inexact)


def empty_arrays(n_states: int, n_pairs: int, nonzeros: int) -> Arrays:
    """Only the memory that is written to is ever taken."""
    starts, rows, offsets, successors = (
        np.empty(length, np.uint32) for length in (n_states + 1, n_pairs, n_pairs + 1, nonzeros)
    )
    return Arrays(starts, np.empty(n_pairs), rows, offsets, successors, np.empty(nonzeros))


def filled(new: Arrays, n_pairs: int, n_rows: int) -> Arrays:
    entries = slice(new.offsets[n_rows])
    matrix = new.offsets[: n_rows + 1], new.successors[entries], new.probabilities[entries]
    return Arrays(new.starts, new.rewards[:n_pairs], new.rows[:n_pairs], *matrix)


def _in_order_of_use(keys: Any) -> tuple[Any, Indices]:
    """Where each distinct key first stands, in order; and each key's place among those."""
    places = np.arange(len(keys), dtype=np.uint32)
    firsts = np.full(int(keys.max(initial=0)) + 1, NONE)
    np.minimum.at(firsts, keys, places)
    is_first = (firsts := firsts[keys]) == places
    return np.flatnonzero(is_first), (is_first.cumsum(dtype=np.uint32) - 1)[firsts]


def _scaled(matrix: Matrix, factors: Floats, sparse: SparseModel) -> Any:
    offsets, successors, chances = matrix
    scaled = (offsets, successors, chances * factors.repeat(np.diff(offsets)))
    return matrices.as_scipy(scaled, sparse.n_states)


def _tidy(matrix: Any) -> Matrix:
    matrix = matrix.tocsr()
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrices.as_matrix(matrix)[0]
