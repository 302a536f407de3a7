"""What a run returns, in the user's own labels and sign. `Solution` is its public face."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from mdpbench.criteria.base import Question
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.labels import Label
from mdpbench.model.model import Model, PeriodModel
from mdpbench.solvers.equations.base import PolicyHistory

Status = Literal["converged", "EMP", "stalled"]
Policy = Any  # `Indices` with an action for each state, or `Floats` with a chance for each pair
Plan = list[tuple[int, Policy]]  # each policy, after the period from which it holds; 0 comes first


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    model: Model
    question: Question
    status: Status
    method: str
    value: Floats
    lower: Floats
    upper: Floats
    choices: Indices  # the policy, as the operator numbers actions
    iterations: int
    bisections: int
    work: int
    cpu_seconds: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()  # those of the notes that a user must not miss
    history: PolicyHistory | None = None  # under a horizon
    ahead: Floats | None = None  # with one period fewer to go, an upper bound as rewards
    final: Floats | None = None  # the values at the end of a horizon
    plan: Plan | None = None  # what was evaluated; None for the optimum
    solved: tuple[Model, Question] | None = None  # and the chain that stood in for it

    @property
    def states(self) -> Sequence[Label]:
        return self.model.states

    @cached_property
    def policy(self) -> NDArray[Any]:
        """An action's label for each state."""
        return self.model.actions_of(self.choices)

    @cached_property
    def policies(self) -> "Policies | None":
        return None if self.history is None else Policies(self.model, self.question, self.history)

    @cached_property
    def values(self) -> Floats | None:
        """[period, state], under a horizon."""
        from mdpbench.criteria.on_demand import values_by_period

        return None if self.question.horizon is None else values_by_period(self)

    @cached_property
    def probabilities(self) -> Floats | None:
        return self.probabilities_in(0)

    def probabilities_in(self, period: int) -> Floats | None:
        """Of each pair of that period's stored model, if actions are taken at random."""
        from mdpbench.criteria.on_demand import logit_probabilities

        if self.plan is None:
            return logit_probabilities(self, period) if self.question.logit else None
        policy = self.plan[bisect_right(self.plan, period, key=itemgetter(0)) - 1][1]
        return policy if is_mixed(policy) else None

    def period_model(self, period: int) -> Model:
        return self.question.model_in(period) or self.model

    @cached_property
    def stored(self) -> "Result":
        """On the model with stored rows, where a policy is made of pairs."""
        model, history = self.model, self.history
        if not isinstance(model, PeriodModel):
            return self
        if self.question.periods:  # the later periods keep their own numbering
            return replace(self, model=model.stored, choices=model.pairs_of(self.choices))
        if history is not None:
            history = history.renumbered(model.pairs_of)
        plan = self.plan and [
            (period, policy if is_mixed(policy) else model.pairs_of(policy))
            for period, policy in self.plan
        ]
        choices = model.pairs_of(self.choices)
        return replace(self, model=model.stored, choices=choices, history=history, plan=plan)

    @property
    def widths(self) -> Floats:
        """upper - lower, which is 0 where a total is known to be infinite."""
        out = np.zeros(len(self.lower))
        return np.subtract(self.upper, self.lower, out=out, where=self.lower != self.upper)

    @cached_property
    def error_bound(self) -> float:
        return float(self.widths.max())


class Policies(Sequence[NDArray[Any]]):
    """`policies[t]` is an action's label for each state, when t periods have passed."""

    def __init__(self, model: Model, question: Question, history: PolicyHistory) -> None:
        self._model, self._question, self._history = model, question, history

    def __len__(self) -> int:
        return len(self._history)

    @overload
    def __getitem__(self, period: int) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, period: slice) -> list[NDArray[Any]]: ...
    def __getitem__(self, period: int | slice) -> NDArray[Any] | list[NDArray[Any]]:
        chosen = range(len(self))[period]
        if isinstance(chosen, range):
            return [self[one] for one in chosen]
        model = self._question.model_in(chosen) or self._model
        return model.actions_of(self._history.policy(chosen)[: model.n_states])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.stack(self[:], dtype=dtype)

    def __repr__(self) -> str:
        return f"<the policies of {len(self):,} periods>"

    def _spans(self) -> Plan:
        history, n_states = self._history, self._model.n_states
        changes = range(len(self)) if self._question.periods else history.changes()
        return [(period, history.policy(period)[:n_states]) for period in changes]


def is_mixed(policy: Policy) -> bool:
    return bool(policy.dtype.kind == "f")


def spans_of(policies: Policies) -> Plan:
    return policies._spans()
