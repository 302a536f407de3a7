"""What the loop and the steps may ask of an optimality equation."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from mdpbench.kernels.bounds import ValueBounds
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.solvers.evaluation import Evaluator
from mdpbench.solvers.state import SolverState
from mdpbench.solvers.stopping import StoppingRule

BoundsName = Literal["MQB", "GSB", "RSB"]
CriterionName = Literal["discounted", "total", "average", "horizon"]

_USUAL_HORIZON = 1e3  # steps, where there is no discount to tell
_SPARE = 8.0  # a residual counts twice in each of two bounds, and as much again is kept in hand


class Bounds:
    """lower <= v^policy <= v* <= upper, and the figures that `kernels.bounds.Summary` explains.

    Methods steer by `gap`, which is the width unless the equation has a better measure.
    """

    __slots__ = ("direction", "gap", "largest", "margin", "size", "smallest", "vectors", "width")

    def __init__(self, vectors: ValueBounds, width: float = math.inf) -> None:
        self.vectors, self.width, self.gap = vectors, width, math.inf
        self.smallest = self.largest = self.margin = self.size = 0.0
        self.direction = 0

    @classmethod
    def empty(cls, n_states: int) -> "Bounds":
        lower, upper = np.empty(n_states), np.empty(n_states)
        return cls(ValueBounds(lower, upper, np.empty(n_states, np.uint32)))


class PolicyHistory:
    """The policy of each period, added from the last period to the first.

    Only a policy that differs from the one before is stored, mostly as the few differences.
    """

    def __init__(self) -> None:
        # For each: a whole policy, the states in which this one differs, and their actions
        self._stored: list[tuple[Indices, Indices, Indices]] = []
        self._ends: list[int] = []  # how many periods had been added with the last of each
        self._spent = 0  # on differences from the latest whole policy

    def __len__(self) -> int:
        return self._ends[-1] if self._ends else 0

    def add(self, policy: Indices, times: int = 1) -> None:
        if self._stored:
            whole, last_states, last_actions = self._stored[-1]
            states = np.flatnonzero(policy != whole).astype(np.uint32)
            actions = policy.take(states)
            is_same = np.array_equal(states, last_states) and np.array_equal(actions, last_actions)
            if is_same or not times:
                self._ends[-1] += times
                return
            self._spent += 2 * len(states)
        if not self._stored or self._spent > len(policy):
            whole, self._spent = policy.copy(), 0
            states = actions = whole[:0]
        self._stored.append((whole, states, actions))
        self._ends.append(len(self) + times)

    def policy(self, period: int) -> Indices:
        """The first period is 0."""
        whole, states, actions = self._stored[bisect_left(self._ends, len(self) - period)]
        policy = whole.copy()
        policy[states] = actions
        return policy

    def renumbered(self, change: Callable[[Indices], Indices]) -> "PolicyHistory":
        """With each policy put through `change`."""
        history = PolicyHistory()
        for period, end in zip(reversed(self.changes()), self._ends, strict=True):
            history.add(change(self.policy(period)), end - len(history))
        return history

    def changes(self) -> list[int]:
        """The first period, and each whose policy is not that of the period before."""
        return [len(self) - end for end in reversed(self._ends)]


class Answer(NamedTuple):
    """The best bounds of a run, as rewards, and the policy that attains the lower one."""

    lower: Floats
    upper: Floats
    policy: Indices
    value: Floats | None = None  # an estimate, where a bound is infinite
    ahead: Floats | None = None  # an upper bound on the values a step later, if they differ
    history: PolicyHistory | None = None  # under a horizon


class Equation(ABC):
    """One equation of one model, for the length of a run. It reports; it never stops the run."""

    kind: ClassVar[CriterionName]
    safe_method = "auto"  # takes over from one that makes no progress
    ceiling = 1e280  # well above |v*|: a step that might run away keeps the values within it

    def __init__(self, state: SolverState, rule: StoppingRule, first: Bounds) -> None:
        self.state, self.rule = state, rule
        self.latest = self.best = first
        # `bound` or `accept` sets the first two, and the loop reads them after `accept`.
        self.meets_tolerance = self.is_at_rounding_limit = self.has_evaluated = False
        self.patience = 10.0 * state.n_states + 1e4  # iterations in which the gap should halve
        self.listener: Callable[[Bounds], None] | None = None  # the loop shows it all bounds

    # Bounds

    @abstractmethod
    def bound(self, name: BoundsName) -> Bounds:
        """Bounds from the last sweep. The values and the policy stay as they are."""

    @abstractmethod
    def accept(self, bounds: Bounds) -> None:
        """Take them as the latest, note what they achieve, and make ready for the next step."""

    def answer(self) -> Answer:
        return Answer(*self.best.vectors)

    # For methods

    @abstractmethod
    def evaluate(self, evaluator: Evaluator, share: float, provisional: bool = False) -> None:
        """Straight after SSA and bounds: move toward the policy's value, to `share` of the gap."""

    def prefer(self, policy: Indices) -> None:  # noqa: B027
        """A method has reason to think well of `policy`, should other actions tie with it."""

    def useful_change(self) -> float:
        """How far the last sweep moved the values in all; 0 if further sweeps are not needed."""
        return self.latest.gap

    @property
    def settled_change(self) -> float:
        """A sweep that moves values by less than this share of them has about met the tolerance."""
        discount, rule = self.state.discount, self.rule
        horizon = 1.0 / (1.0 - discount) if discount < 1.0 else _USUAL_HORIZON
        return (rule.rtol or (1e-6 if rule.atol else 0.0)) / (_SPARE * horizon)

    # For a run that does not converge

    def is_within_noise(self) -> bool:
        """Whether rounding could account for all of the latest gap."""
        return False

    def restart(self) -> None:  # noqa: B027
        """Set values from which the `safe_method` can go on."""

    def try_once_more(self) -> None:  # noqa: B027
        """No method gets further, so prove all that can be proved from the values as they are."""

    def closing_bounds(self) -> Bounds | None:
        """Last bounds for a run that a limit has ended, if they are to be had at once."""
        return None
