"""Who can reach whom: components, end components, and policies that lead somewhere."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from mdpbench.kernels import graph as kernels
from mdpbench.kernels.graph import ALL_PAIRS, Marks, find_components
from mdpbench.kernels.jit import NONE, Flags, Floats, Indices
from mdpbench.model.sparse import SparseModel


class Components(NamedTuple):
    """Sets of states that reach one another. Each comes after those that it leads to."""

    order: Indices  # the states, component by component
    firsts: Indices  # where in `order` each begins, and the last one ends

    def labels(self) -> Indices:
        labels = np.empty_like(self.order)
        numbers = np.arange(len(self.firsts) - 1, dtype=np.uint32)
        labels[self.order] = numbers.repeat(np.diff(self.firsts))
        return labels


class EndComponents(NamedTuple):
    """The largest sets of states in which a policy can stay for ever, and visit them all."""

    labels: Indices  # from 0, or NONE for a state that is in none
    inside: Flags  # the pairs that stay in theirs
    number: int


class Graph:
    """It tells `charge` of its work, which may interrupt it."""

    def __init__(self, rows: SparseModel, charge: Callable[[int], None]) -> None:
        self.rows, self._charge = rows, charge

    @cached_property
    def backward(self) -> kernels.Backward:
        rows, n_pairs = self.rows, self.rows.n_pairs
        into = rows.scipy.tocsc()
        user_offsets = users = np.arange(n_pairs + 1, dtype=np.int32)
        if not rows.has_own_rows:
            uses = (np.ones(n_pairs, np.bool_), rows.arrays.rows.view(np.int32), users)
            by_row = scipy.sparse.csr_array(uses, shape=(n_pairs, rows.n_rows)).tocsc()
            user_offsets, users = by_row.indptr, by_row.indices
        offsets, into_rows, by_user, pairs = (
            numbers.astype(np.int32, copy=False).view(np.uint32)
            for numbers in (into.indptr, into.indices, user_offsets, users)
        )
        self._charge(rows.sweep_work)
        return kernels.Backward(offsets, into_rows, into.data, by_user, pairs, rows.pair_states())

    @cached_property
    def components(self) -> Components:
        return self._components(ALL_PAIRS, self.rows.n_states)

    def components_up_to(self, largest: int) -> Components | None:
        """If none has more states. Finding that one has takes about as long as reading it."""
        found = vars(self).get("components") or self._components(ALL_PAIRS, largest)
        return found if 0 < np.diff(found.firsts).max(initial=0) <= largest else None

    def components_outside(self, given: Flags | None, largest: int) -> Components | None:
        """Of the other states, as if the `given` led nowhere; each in a good order to sweep."""
        given = np.zeros(self.rows.n_states, np.bool_) if given is None else given
        found = self._components(ALL_PAIRS, largest, given)
        return found if len(found.order) or given.all() else None

    def _components(self, allowed: Flags, largest: int, given: Flags | None = None) -> Components:
        rows, n_states = self.rows, self.rows.n_states
        by_row = np.zeros((2, 0 if rows.has_own_rows else rows.n_rows), np.uint32)
        stacks, path = np.empty((2, n_states), np.uint32), np.empty((n_states, 3), np.uint32)
        scratch = Marks(
            np.zeros(n_states, np.uint32), by_row[0], by_row[1], stacks[0], stacks[1], path
        )
        if given is not None:
            np.multiply(given, kernels.CLOSED, out=scratch.marks)
        order, firsts = np.empty(n_states, np.uint32), np.empty(n_states + 1, np.uint32)
        count, work = find_components(
            rows.arrays, allowed, largest, (True, given is not None), scratch, order, firsts
        )
        self._charge(work)
        return Components(order[: firsts[count]], firsts[: count + 1])

    def absorbing(self) -> Flags:
        """The states that no action leaves."""
        staying = self.staying(np.arange(self.rows.n_states, dtype=np.uint32))
        return ~self.rows.any_by_state(~staying)

    def staying(self, labels: Indices) -> Flags:
        """The pairs that lead only to states with their own state's label."""
        rows, staying = self.rows, np.empty(self.rows.n_pairs, np.bool_)
        kernels.mark_staying(rows.arrays, labels, np.empty(rows.n_rows, np.uint32), staying)
        self._charge(rows.sweep_work)
        return staying

    def end_components(self, allowed: Flags | None = None) -> EndComponents:
        """Of the `allowed` pairs: drop those that leave their component, until none does."""
        rows = self.rows
        inside = np.ones(rows.n_pairs, np.bool_) if allowed is None else allowed.copy()
        labels = np.arange(rows.n_states, dtype=np.uint32)
        if (inside & ~self.staying(labels)).any():  # unless they all just stay put
            labels = (
                self.components if allowed is None else self._components(inside, len(labels))
            ).labels()
        while (leaving := inside & ~self.staying(labels)).any():
            inside &= ~leaving
            if not self._is_split(labels, leaving, inside):
                break
            self.discard(inside)
            labels = self._components(inside, len(labels)).labels()
        members = np.flatnonzero(rows.any_by_state(inside))
        used = np.zeros(rows.n_states, np.bool_)
        used[labels[members]] = True
        numbers = np.full(rows.n_states, NONE)
        numbers[members] = (used.cumsum(dtype=np.uint32) - 1)[labels[members]]
        return EndComponents(numbers, inside, int(np.count_nonzero(used)))

    def discard(self, allowed: Flags, spared: ArrayLike = ()) -> bool:
        """Disallow what can lead to a dead end: a state with no way on that is not `spared`.

        Returns whether any state is left that is no dead end.
        """
        rows = self.rows
        ways_on, queue = np.zeros((2, rows.n_states), np.uint32)
        ways_on[np.asarray(spared, np.intp)] = 1
        seen = np.zeros(rows.n_rows, np.bool_)
        kernels.discard(rows.arrays, self.backward, allowed, ways_on, seen, queue)
        self._charge(rows.sweep_work)
        return bool(ways_on.any())

    def search(self, rewards: Floats, discount: float, values: Floats, policy: Indices) -> "Search":
        self._charge(self.rows.sweep_work)
        return Search(self, rewards, discount, values, policy)

    def lead_to(self, targets: Indices, allowed: Flags, policy: Indices) -> Flags:
        """Give the states that can reach the `targets` a quick way there. Returns those states."""
        steps = np.where(allowed, -1.0, -np.inf)
        search = self.search(steps, 1.0, np.zeros(self.rows.n_states), policy)
        search.visit(targets, are_given=True)
        return search.visited

    def outward_from_end(self, values: Floats, policy: Indices) -> None:
        """Rough values without a discount, and a policy that is sure to reach the last state."""
        rows, backward, end = self.rows, self.backward, self.rows.n_states - 1
        search = self.search(rows.arrays.rewards, 1.0, values, policy)
        values[end], policy[end] = 0.0, rows.n_pairs - 1
        search.visit(np.array([end], np.uint32), are_given=True, spreads=False)
        can_end = np.zeros(rows.n_rows, np.bool_)
        can_end[backward.rows[backward.offsets[end] :]] = True
        ending = np.flatnonzero(can_end.take(rows.arrays.rows))
        search.visit(backward.states[ending[rows.arrays.rewards[ending] > 0.0]])
        search.visit(backward.states[ending])

    def _is_split(self, labels: Indices, dropped: Flags, kept: Flags) -> bool:
        """Whether a component of several states has lost some pairs and kept others."""
        lost = np.zeros(len(labels), np.bool_)
        lost[labels[self.rows.any_by_state(dropped)]] = True
        lost &= np.bincount(labels, minlength=len(labels)) > 1
        return bool(lost[labels[self.rows.any_by_state(kept)]].any())


class Search:
    """Outward from seeds: see `kernels.graph.outward`."""

    def __init__(
        self, graph: Graph, rewards: Floats, discount: float, values: Floats, policy: Indices
    ) -> None:
        rows = graph.rows
        self.visited = np.zeros(rows.n_states, np.bool_)
        by_row = np.zeros(rows.n_rows), np.zeros(rows.n_rows), np.zeros(rows.n_rows, np.bool_)
        frontier = kernels.Frontier(*by_row, self.visited, np.empty(rows.n_states, np.uint32))
        self._setting = (rows.arrays._replace(rewards=rewards), discount, graph.backward, frontier)
        self._results = values, policy

    def visit(self, seeds: ArrayLike, are_given: bool = False, spreads: bool = True) -> None:
        seeds = np.array(seeds, np.uint32)
        kernels.outward(*self._setting, seeds, are_given, spreads, *self._results)
