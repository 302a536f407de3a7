"""`Solution`, the public face of a result."""

from __future__ import annotations  # which keeps the signatures in `help` short

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.analysis.policy_value import chain_of
from mdpbench.analysis.q_values import QValues, bias_of, q_values_of, unsettled_values
from mdpbench.criteria.result import Result, Status
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.labels import Label, label_array
from mdpbench.model.model import PeriodModel
from mdpbench.model.rates import RateModel
from mdpbench.util.errors import InputError
from mdpbench.util.words import counted

if TYPE_CHECKING:
    from mdpbench.analysis.simulation import Simulation


@dataclass(eq=False, repr=False)
class Solution:
    """What `solve` and `evaluate` return. Whatever the status, lower <= v* <= upper in every state.

    The value of following `policy` lies within the same bounds. From `evaluate`, they bound that
    value alone.

    Attributes
    ----------
    status : {"converged", "EMP", "stalled"}
        "EMP" means that the CPU limit was reached, and "stalled" that rounding allows no more.
    method : str
        The recipe that was run, or "auto".
    states : sequence
        The label of each state.
    value, lower, upper : array of float
        By state. The value is midway between its bounds, or 0 if they cannot tell it from that.
    policy : array
        The label of an action for each state; under a horizon, for the first period. Where
        actions are taken at random, it is the likeliest.
    error_bound : float
        The greatest of upper - lower.
    iterations, bisections, work : int
        The passes over the states; the real bisections; the pairs visited plus the multiply-adds.
    cpu_seconds : float
        Without the time to compile.
    notes : tuple of str
        How the method went about it, and any safeguard that stepped in.
    policies : sequence of arrays, or None
        Under a horizon, the policy of each period, from the first.

    Examples
    --------
    >>> model = mdpbench.MDP.from_pairs([0, 0], [1, 2], [[1], [1]], 0.9, ["rest", "work"])
    >>> solution = mdpbench.solve(model)
    >>> solution.status, solution.policy.tolist(), solution.value.round(6).tolist()
    ('converged', ['work'], [20.0])
    """

    status: Status
    method: str
    states: Sequence[Label]
    value: Floats
    lower: Floats
    upper: Floats
    policy: NDArray[Any]
    error_bound: float
    iterations: int
    bisections: int
    work: int
    cpu_seconds: float
    notes: tuple[str, ...]
    policies: Sequence[NDArray[Any]] | None = None
    _result: Result | None = None

    @cached_property
    def bias(self) -> Floats | None:
        """Under the average criterion: what the policy earns beyond its gain, from each state."""
        return None if self._result is None else bias_of(self._result)

    @property
    def values(self) -> Floats | None:
        """Under a horizon: [period, state], from the first. They are computed when asked for."""
        return None if self._result is None else self._result.values

    @property
    def probabilities(self) -> Floats | None:
        """Under logit choice or a mixed policy: one for each pair, in the order of `model.rewards`.

        Under a horizon they are the first period's.
        """
        return None if self._result is None else self._result.probabilities

    @property
    def q_values(self) -> Floats:
        """For each pair, in the order of `model.rewards`: its value, if `policy` is followed after.

        Under the average criterion it is relative, as `bias` is.
        """
        return self._q_values.value

    @property
    def may_be_best(self) -> Flags:
        """For each pair: whether its Q-value may be its state's best, as far as the bounds tell."""
        return self._q_values.may_be_best

    @cached_property
    def transitions(self) -> Any:
        """The Markov chain of `policy`: a square SciPy CSR array, with a row for each state."""
        from mdpbench.model.period.tables import require_memory

        model, policy = chain_of(result_of(self))
        chain = model.following(policy)
        nonzeros = chain.sparse.unshared_nonzeros
        require_memory(f"the policy's matrix, with {nonzeros:,} nonzeros,", 16 * nonzeros)
        return chain.transitions[chain.rows]

    def long_run(self, start: Any) -> Floats:
        """The share of all time that `policy` spends in each state.

        Parameters
        ----------
        start : label, dict or array
            Where the process begins: a state, or a probability for each state.

        Returns
        -------
        array of float

        Examples
        --------
        >>> model = mdpbench.MDP.from_pairs([0, 1], [1, 0], [[0.5, 0.5], [1, 0]], 0.9)
        >>> mdpbench.solve(model).long_run(0).round(3).tolist()
        [0.667, 0.333]
        """
        from mdpbench.analysis.long_run import long_run

        result = result_of(self)
        if isinstance(result.model, RateModel) and result.probabilities is not None:
            result.model.check_mixture(np.flatnonzero(result.probabilities))
        return long_run(*chain_of(result), start)

    def simulate(
        self, start: Any, periods: int, seed: int | np.random.Generator | None = None
    ) -> Simulation:
        """Draw one path under the policy.

        Parameters
        ----------
        start : label, dict or array
            Where the process begins: a state, or a probability for each state.
        periods : int
            How many decisions are taken; under a horizon, no more than it has. At a target the
            path stays, and earns nothing. With rates, a step lasts until the next event.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same path.

        Returns
        -------
        Simulation
            With the arrays `states`, `actions` and `rewards`, by period, and `to_frame()`. The
            rewards are not discounted, and are costs if the model minimises.

        Examples
        --------
        >>> model = mdpbench.MDP.from_pairs([0, 1], [1, 0], [[0, 1], [1, 0]], 0.9, ["go", "back"])
        >>> path = mdpbench.solve(model).simulate(0, 3, seed=1)
        >>> path.states.tolist(), path.actions.tolist(), path.rewards.tolist()
        ([0, 1, 0], ['go', 'back', 'go'], [1.0, 0.0, 1.0])
        """
        from mdpbench.analysis.simulation import simulate

        return simulate(result_of(self), start, periods, seed)

    def to_frame(self) -> Any:
        """The solution as a table.

        Returns
        -------
        pandas.DataFrame
            With a row for each state. A `Period` has a column for each variable and decision.
            Where actions are taken at random, there is a row for each pair, with its `probability`.

        Examples
        --------
        >>> list(mdpbench.solve(mdpbench.load("howard")).to_frame().columns)
        ['state', 'action', 'value', 'lower', 'upper']
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        model, chances = self._result and self._result.model, self.probabilities
        is_mixed = model is not None and chances is not None
        states = model.sparse.pair_states() if model and is_mixed else np.arange(len(self.value))
        if isinstance(model, PeriodModel):
            codes = model.action_codes if is_mixed else model.codes_of(result_of(self).choices)
            labels = model.factored.states.columns(states) | model.factored.actions.columns(codes)
        else:
            actions = model.actions if model and is_mixed else self.policy
            labels = {"state": label_array(self.states)[states], "action": actions}
        if chances is not None:  # a variable of a period may have that name
            labels["action_probability" if "probability" in labels else "probability"] = chances
        numbers = {name: getattr(self, name)[states] for name in ("value", "lower", "upper")}
        return pandas.DataFrame(labels | numbers, copy=True)

    def __repr__(self) -> str:
        from mdpbench.report.notebook import as_text

        if self._result is None:
            return f"<Solution: {self.status}, {counted(len(self.states), 'state')}>"
        return as_text(self._result)

    def _repr_html_(self) -> str | None:
        from mdpbench.report.notebook import as_html

        return None if self._result is None else as_html(self._result)

    @cached_property
    def _q_values(self) -> QValues:
        return q_values_of(result_of(self), self.bias)


def solution_of(result: Result) -> Solution:
    doubt = unsettled_values(result)
    return Solution(
        result.status,
        result.method,
        result.states,
        result.value,
        result.lower,
        result.upper,
        result.policy,
        result.error_bound,
        result.iterations,
        result.bisections,
        result.work,
        result.cpu_seconds,
        (*result.notes, doubt) if doubt else result.notes,
        result.policies,
        result,
    )


def result_of(solution: Solution) -> Result:
    """What lies behind the public face."""
    if solution._result is None:
        raise InputError("this Solution does not know its model; get one from solve or evaluate")
    return solution._result
