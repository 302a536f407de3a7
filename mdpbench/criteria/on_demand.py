"""What a result computes only when it is asked: later periods' values, and logit probabilities."""

from dataclasses import replace

import numpy as np

from mdpbench.criteria.reducing import operator_for, reduce_problem, state_for
from mdpbench.criteria.result import Result
from mdpbench.kernels.jit import Floats
from mdpbench.operators.logit import Logit
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.stopping import Budget
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team

_MOST_VALUES = 500_000_000  # of all periods together: 4 GB


def values_by_period(result: Result) -> Floats:
    """The induction runs again, and this time keeps every period."""
    model, question = result.solved or (result.model, result.question)
    n_periods, n_states = question.horizon or 0, model.n_states
    if n_periods * n_states > _MOST_VALUES:
        raise InputError(
            f"{n_periods:,} periods of {n_states:,} states are too many values to keep"
        )
    state, values = state_for(model, question, Budget()), np.empty((n_periods, n_states))
    criterion = reduce_problem(model, state, replace(question, atol=np.inf), result.final)
    rows = iter(values[::-1])
    criterion.listen(lambda _: np.copyto(next(rows), model.signed(state.values[:n_states])))
    criterion.solve(parse("auto"))
    if result.status != "EMP":
        values[0] = result.value
    return values


def logit_probabilities(result: Result, period: int) -> Floats:
    model, horizon = result.period_model(period), result.question.horizon
    if horizon is None:
        later = model.signed(result.value)
    elif period + 1 == horizon:
        later = np.zeros(model.n_states) if result.final is None else model.signed(result.final)
    elif period == 0 and result.ahead is not None and result.status != "EMP":
        later = result.ahead
    else:
        assert result.values is not None
        later = model.signed(result.values[period + 1])
    logit = operator_for(model, result.question, Team(1))
    assert isinstance(logit, Logit)
    v = np.append(later, np.zeros(logit.n_states - len(later)))
    logit.apply(v, np.empty_like(v), np.empty(len(v), np.uint32))
    return logit.probabilities[: model.n_pairs]
