"""What every library starts from, and how a way of calling one is described."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mdpbench.bench.expansion import Expansion, expansion_of
from mdpbench.criteria.result import Result, Status
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers

NO_ITERATION_CAP = 2**62


class UnsupportedModel(Exception):
    """A library is known in advance to be unable to take this model."""


class ModelArrays(NamedTuple):
    """A model as plain arrays: a row for each pair, and rewards that are to be maximised."""

    states: Integers
    actions: Integers  # numbered from 0 in each state
    starts: Integers
    rewards: Floats
    transitions: Any  # a SciPy CSR array
    discount: float
    criterion: str = "discounted"  # or "total", "average", "horizon" or "reach"
    horizon: int | None = None
    target: Flags | None = None
    minimize: bool = False  # only with a target, where negated costs are not the same as rewards

    @classmethod
    def of(cls, model: Model) -> "ModelArrays":
        starts = model.starts.astype(np.int64)
        states = np.repeat(np.arange(model.n_states), np.diff(starts))
        actions = np.arange(model.n_pairs) - starts[states]
        rewards = -model.rewards if model.minimize else model.rewards.copy()
        discount = model.timing[0]
        return cls(states, actions, starts, rewards, model.transitions[model.rows], discount)

    @property
    def n_states(self) -> int:
        return len(self.starts) - 1

    @property
    def most_actions(self) -> int:
        return int(np.diff(self.starts).max())

    def suits_dense(self) -> bool:
        """Whether a dense array could be the faster form: it is small, or hardly sparse."""
        entries = self.n_states**2 * self.most_actions
        return bool(entries <= max(1_000_000, 8 * self.transitions.nnz))


class Answer(NamedTuple):
    """What a solver says. Other libraries give no bounds, and some no counts."""

    values: Any  # any array-like; it is made an array of floats before it is graded
    iterations: int = 0
    status: Status | Literal["inaccurate"] = "converged"
    bisections: int = 0
    work: int = 0
    error_bound: float = np.inf
    notes: Sequence[str] = ()
    expansion: Expansion = Expansion()

    @classmethod
    def of(cls, solution: Result) -> "Answer":
        counts = {name: getattr(solution, name) for name in cls._fields[1:-1]}
        return cls(solution.value, **counts, expansion=expansion_of(solution.model))


class Variant(NamedTuple):
    """One way to call a solver. Each of its three calls takes what the one before returns."""

    form: str
    options: Mapping[str, Any]
    set_up: Callable[[ModelArrays], Any]
    solve: Callable[[Any], Any]
    read: Callable[[Any], Answer]  # not timed
    serial: bool = False  # known to use one thread, so that its wall time is its CPU time

    def __str__(self) -> str:
        return ", ".join([self.form, *(f"{key}={value}" for key, value in self.options.items())])
