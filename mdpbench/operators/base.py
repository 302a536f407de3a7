"""All that the solver needs to know of a model: its Bellman operator.

In the paper's notation, (Uv)(i) is the maximum over the actions a of r(i, a) + β Σ_j p(j | i, a)
v(j), and L^f is the same for one policy f, with no maximum. Costs are negated beforehand.

Gauss-Seidel, action elimination, graph searches, Gaussian elimination and the linear program need
more than this: the stored rows that only a `SparseOperator` has.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.sparse import SparseModel

UNIT = 1.01 * 2.0**-53  # the unit roundoff, raised a little to cover second-order terms


class PolicyOperator(ABC):
    """L^f v = r + β P v, with the rewards r and the transition matrix P of one policy."""

    @abstractmethod
    def apply(self, v: Floats, out: Floats) -> int:
        """out = r + β P v. Returns the work."""

    @abstractmethod
    def matvec(self, v: Floats, out: Floats) -> int:
        """out = P v. Returns the work."""

    def repeat(self, values: Floats, previous: Floats, times: int) -> int:
        """Apply it to `values` in place, with `previous` one step behind. Returns the work."""
        work = 0
        for _ in range(times):
            previous[:] = values
            work += self.apply(previous, values)
        return work


class BellmanOperator(ABC):
    """U, for one model and one discount. It may keep scratch space, so each run makes its own.

    A policy is a number for each state, whose meaning only the operator knows.
    """

    n_states: int
    discount: float
    work: int  # of one sweep: the actions compared, and the multiply-adds
    relative_error: float  # see `rounding`
    absolute_error = 0.0

    @abstractmethod
    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        """out = Uv, and `policy` gets the first action that attains it. Returns the work done."""

    @abstractmethod
    def fix(self, policy: Indices) -> PolicyOperator:
        """L^f. It may be used until `policy` changes or `fix` is called again."""

    @property
    def narrowed(self) -> "BellmanOperator | None":
        """A far cheaper one that rests on a user's hint, and so proves nothing."""
        return None

    @property
    def chain_nonzeros(self) -> float:
        """About so many has a `chain`; infinitely many, if it cannot make one."""
        return math.inf

    def chain(self, policy: Indices) -> SparseModel:
        """The stored rows of one policy."""
        raise NotImplementedError

    @property
    def reward_range(self) -> tuple[float, float] | None:
        """Of all pairs, if a sweep errs only in proportion to the terms of each pair's own sum."""
        return None

    def with_rewards_moved(self, share: float) -> "BellmanOperator":
        """Each by this `share` of its size. Only one that has a `reward_range` can."""
        raise NotImplementedError

    def rounding(self, size: float) -> float:
        """How far a computed Uv can lie from the true one, if no value is larger than `size`."""
        return self.relative_error * size + self.absolute_error

    def apply_to_zero(self, out: Floats, policy: Indices) -> int:
        """U0, the best reward of each state, which most operators can find with less work."""
        return self.apply(np.zeros(self.n_states), out, policy)

    @property
    def best_reward_range(self) -> tuple[float, float]:
        """The least and the greatest of U0."""
        return self._range_from_zero

    @cached_property
    def _range_from_zero(self) -> tuple[float, float]:
        best = np.empty(self.n_states)
        self.apply_to_zero(best, np.empty(self.n_states, np.uint32))
        return float(best.min()), float(best.max())


class OnePolicy(BellmanOperator):
    """The operator of a model that has no actions but those of `policy`."""

    def __init__(
        self, whole: BellmanOperator, policy: Indices, rewards: Floats | None = None
    ) -> None:
        """With `rewards`, each state earns those instead."""
        self.n_states, self.discount = whole.n_states, whole.discount
        self.relative_error, self.absolute_error = whole.relative_error, whole.absolute_error
        self._whole, self._policy, self._fixed = whole, policy, whole.fix(policy)
        if rewards is not None:
            self._fixed = _Repaid(self._fixed, rewards, self.discount)
        self.work = self._fixed.matvec(np.zeros(self.n_states), np.empty(self.n_states))

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        policy[:] = self._policy
        return self._fixed.apply(v, out)

    def fix(self, policy: Indices) -> PolicyOperator:
        return self._fixed

    @property
    def chain_nonzeros(self) -> float:
        return self._whole.chain_nonzeros

    def chain(self, policy: Indices) -> SparseModel:
        return self._whole.chain(self._policy)


class ByPeriod(BellmanOperator):
    """Backward through a horizon: each sweep is that of the period before the last one's.

    An operator may lack the last state, which then is worth 0.
    """

    def __init__(self, spans: Sequence[tuple[BellmanOperator, int]]) -> None:
        """Each operator comes with its number of periods, from the first."""
        self._spans, operators = spans, [operator for operator, _ in spans]
        self.first = operators[0]
        self._coming = itertools.chain.from_iterable(
            itertools.repeat(*span) for span in reversed(spans)
        )
        for name in "n_states", "discount", "work", "relative_error", "absolute_error":
            setattr(self, name, max(getattr(operator, name) for operator in operators))

    def apply(self, v: Floats, out: Floats, policy: Indices) -> int:
        operator = next(self._coming)
        n_states = operator.n_states
        out[n_states:], policy[n_states:] = 0.0, 0
        return operator.apply(v[:n_states], out[:n_states], policy[:n_states])

    def fix(self, policy: Indices) -> PolicyOperator:
        raise NotImplementedError("no policy holds for all periods")

    @property
    def reward_range(self) -> tuple[float, float] | None:
        ranges = [found for operator, _ in self._spans if (found := operator.reward_range)]
        return (np.min(ranges), np.max(ranges)) if len(ranges) == len(self._spans) else None

    def with_rewards_moved(self, share: float) -> BellmanOperator:
        return ByPeriod([(each.with_rewards_moved(share), count) for each, count in self._spans])


class _Repaid(PolicyOperator):
    def __init__(self, moves: PolicyOperator, rewards: Floats, discount: float) -> None:
        self._moves, self._rewards, self._discount = moves, rewards, discount

    def apply(self, v: Floats, out: Floats) -> int:
        work = self._moves.matvec(v, out)
        out[:] = self._rewards + self._discount * out
        return work

    def matvec(self, v: Floats, out: Floats) -> int:
        return self._moves.matvec(v, out)
