"""What can be learned of a model's structure, in time linear in its size.

Closed classes and the period are exact, and hold under every policy. But the speed of a method
depends on the chain of the optimal policy, and that may be nearly periodic or triangular when
the model as a whole is not. So the other figures are of the policy that a short trial reaches.
"""

from dataclasses import dataclass
from math import ceil, log, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from mdpbench.kernels.bellman import bellman
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.model import Model

TRIAL_TOLERANCE = 1e-6
ASSUMED_DISCOUNT = 0.99  # near enough to 1 that structure, not discounting, sets the pace
_TRIAL_WORK = 1_000_000_000  # pairs and nonzeros visited: about a second
_FEWEST_SWEEPS, _MOST_SWEEPS = 100, 1000
_SLOW_MIXING = 0.9  # errors that fade faster than this a step are not worth calling a cycle


# Communicating classes


@dataclass(frozen=True)
class Classes:
    count: int  # of sets of states that can all reach one another
    largest: int  # states in the largest of them
    closed: int  # how many cannot be left
    transient_states: int  # outside every closed class
    period: int  # the longest of any closed class


def find_classes(starts: Indices, rows: Indices, transitions: Any) -> Classes:
    """State i may move by any of `rows[starts[i]:starts[i + 1]]`; every row must be in use."""
    n_states = len(starts) - 1
    graph = _states_and_rows(starts, rows, transitions)
    n_labels, labels = csgraph.connected_components(graph, connection="strong")
    sizes = np.bincount(labels[:n_states], minlength=n_labels)

    tails = labels.repeat(np.diff(graph.indptr))
    closed = np.ones(n_labels, np.bool_)
    closed[tails[tails != labels[graph.indices]]] = False
    return Classes(
        count=int(np.count_nonzero(sizes)),
        largest=int(sizes.max()),
        closed=int(closed.sum()),
        transient_states=int(sizes[~closed].sum()),
        period=_longest_cycle_divisor(graph, labels, closed) // 2,
    )


def _states_and_rows(starts: Indices, rows: Indices, transitions: Any) -> Any:
    """A graph in which one move takes two edges: from a state to a row, and on to a successor."""
    n_states, n_nodes = len(starts) - 1, len(starts) - 1 + transitions.shape[0]
    indptr = np.concatenate([starts[:-1], len(rows) + transitions.indptr], dtype=np.int32)
    heads = np.concatenate([n_states + rows, transitions.indices], dtype=np.int32)
    graph = csr_array((np.ones(len(heads)), heads, indptr), shape=(n_nodes, n_nodes))
    graph.sum_duplicates()  # csgraph cannot take an edge twice
    return graph


def _longest_cycle_divisor(graph: Any, labels: NDArray[Any], closed: NDArray[np.bool_]) -> int:
    """In a closed class, all cycles share the gcd over edges of depth(tail) + 1 - depth(head)."""
    roots = np.unique(labels, return_index=True)[1][closed]
    distances = csgraph.dijkstra(graph, indices=roots, unweighted=True, min_only=True)
    depths = np.where(closed[labels], distances, 0).astype(np.int32)
    gaps = depths.repeat(np.diff(graph.indptr)) + 1 - depths[graph.indices]
    divisors = np.zeros(len(closed), np.int32)
    np.gcd.at(divisors, labels, np.abs(np.gcd.reduceat(gaps, graph.indptr[:-1])))
    return int(divisors[closed].max())


# The Markov chain of one policy: where it moves, and whether it goes round in cycles

_ECHO = 0.8  # the correlation at which a pattern counts as having come back
_FADED = 0.1  # and the share of it that must be left


@dataclass(frozen=True)
class Cycle:
    length: int
    survival: float  # the share of an error that is left after one round, discount aside


@dataclass(frozen=True)
class Chain:
    rows: Indices  # each state's row of `transitions`
    transitions: Any  # the distinct rows that the policy uses

    @classmethod
    def of(cls, model: Model, pairs: Indices) -> "Chain":
        rows = model.following(pairs).sparse
        return cls(rows.arrays.rows, rows.scipy)

    def classes(self) -> Classes:
        starts = np.arange(len(self.rows) + 1, dtype=np.uint32)
        return find_classes(starts, self.rows, self.transitions)

    def directions(self, steps: int) -> tuple[float, float]:
        """The shares of moves to an earlier and to a later state, in `steps` from any start.

        Staying put is no move, because a Gauss-Seidel sweep solves for it. States count by how
        often they are visited, because errors die quickly in those that the chain soon leaves.
        """
        n_rows, n_states = self.transitions.shape
        indptr, states = self.transitions.indptr, np.arange(n_states)
        first, last = indptr[self.rows], indptr[self.rows + 1]
        entries = np.arange(n_rows).repeat(np.diff(indptr)) * n_states + self.transitions.indices
        own = self.rows.astype(np.int64) * n_states + states
        mass = np.append(0.0, self.transitions.data.cumsum())
        visits = self._visits(steps)
        earlier = _dot(visits, mass[entries.searchsorted(own, "left")] - mass[first])
        later = _dot(visits, mass[last] - mass[entries.searchsorted(own, "right")])
        moves = earlier + later
        return (earlier / moves, later / moves) if moves else (0.0, 0.0)

    def cycle(self, error: Floats, steps: int) -> Cycle | None:
        """When, within `steps`, the chain first brings `error` back after reversing it."""
        pattern = current = _unit(error / np.abs(error).max())[0]  # lest a square overflow
        survival, reversed_, best, echo = 1.0, False, _ECHO, None
        for length in range(1, steps + 1):
            current, size = _unit((self.transitions @ current)[self.rows])
            survival *= size
            if survival < _FADED:
                break
            correlation = _dot(current, pattern)
            reversed_ = reversed_ or correlation < 0.0
            if reversed_ and correlation > best:
                best, echo = correlation, Cycle(length, min(survival, 1.0))
            elif echo:
                break
        return echo

    def _visits(self, steps: int) -> Floats:
        arriving, visits = self.transitions.T, np.ones(len(self.rows))
        for _ in range(steps):
            visits = 1.0 + arriving @ np.bincount(self.rows, visits)
        return visits


def _unit(values: Floats) -> tuple[Floats, float]:
    """The direction and the size of `values`, less their mean, which no bound depends on."""
    centred = values - values.mean()
    size = sqrt(_dot(centred, centred))
    return (centred / size if size else centred), size


def _dot(one: Floats, other: Floats) -> float:
    return float(np.einsum("i,i", one, other))  # BLAS would wake its threads for each product


# The model as a whole


@dataclass(frozen=True)
class Trial:
    """Value iteration with MacQueen's bounds, from zero."""

    sweeps: int
    converged: bool
    contraction: float  # of the bounds' width in a sweep, over the second half of the trial
    sweeps_needed: int  # for TRIAL_TOLERANCE: counted, or else projected from `contraction`


@dataclass(frozen=True)
class Policy:
    """The chain of the policy that the trial ended with."""

    rows: int
    nonzeros: int
    classes: Classes
    cycle: Cycle | None
    to_earlier: float  # the share of moves; at 1 the transition matrix is lower triangular
    to_later: float  # and here upper triangular

    @property
    def goes_round(self) -> bool:
        return self.classes.period > 1 or self.cycle is not None


@dataclass(frozen=True)
class Structure:
    states: int
    pairs: int
    most_actions: int
    rows: int
    nonzeros: int
    unshared_nonzeros: int  # if every pair had a row of its own
    discount: float
    classes: Classes  # of the graph of all actions together
    trial: Trial
    policy: Policy

    @property
    def sharing_gain(self) -> float:
        """How many times less work a sweep takes on shared rows."""
        return (self.pairs + self.unshared_nonzeros) / (self.pairs + self.nonzeros)


def analyse(model: Model) -> Structure:
    model = model.stored
    transitions, discount = model.transitions, model.timing.largest
    discount = discount if discount < 1.0 else ASSUMED_DISCOUNT
    affordable = _TRIAL_WORK // (model.n_pairs + transitions.nnz)
    steps = min(max(affordable, _FEWEST_SWEEPS), _MOST_SWEEPS)
    trial, pairs, change = _trial(model, discount, steps)
    return Structure(
        states=model.n_states,
        pairs=model.n_pairs,
        most_actions=int(np.diff(model.starts).max()),
        rows=model.n_rows,
        nonzeros=transitions.nnz,
        unshared_nonzeros=model.sparse.unshared_nonzeros,
        discount=discount,
        classes=find_classes(model.starts, model.rows, transitions),
        trial=trial,
        policy=_policy(Chain.of(model, pairs), change, trial, discount),
    )


def _trial(model: Model, discount: float, most_sweeps: int) -> tuple[Trial, Indices, Floats]:
    """Also returns the pairs that the last sweep chose, and the change that it made."""
    horizon = discount / (1.0 - discount)
    old, new, expected = np.empty(model.n_states), np.zeros(model.n_states), np.empty(model.n_rows)
    pairs, widths = np.empty(model.n_states, np.uint32), []
    for _ in range(most_sweeps):
        old, new = new, old
        bellman(model.sparse.arrays, discount, old, new, pairs, expected)
        change = new - old
        low, high = horizon * float(change.min()), horizon * float(change.max())
        widths.append(high - low)
        allowed = TRIAL_TOLERANCE * float(np.abs(new + (low + high) / 2).max())
        if widths[-1] <= allowed:
            break

    sweeps, half, converged = len(widths), len(widths) // 2, widths[-1] <= allowed
    contraction = min((widths[-1] / widths[-1 - half]) ** (1 / half), discount) if half else 0.0
    to_go = 0 if converged else ceil(log(max(allowed / widths[-1], 1e-16), contraction))
    return Trial(sweeps, converged, contraction, sweeps + to_go), pairs, change


def _policy(chain: Chain, error: Floats, trial: Trial, discount: float) -> Policy:
    slow = trial.contraction > _SLOW_MIXING * discount
    to_earlier, to_later = chain.directions(trial.sweeps)
    return Policy(
        rows=chain.transitions.shape[0],
        nonzeros=chain.transitions.nnz,
        classes=chain.classes(),
        cycle=chain.cycle(error, trial.sweeps) if slow else None,
        to_earlier=to_earlier,
        to_later=to_later,
    )
