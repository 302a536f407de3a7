"""The value of a given policy: the optimum of the model that has no other actions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdpbench.criteria.base import Question
from mdpbench.criteria.reducing import state_for
from mdpbench.criteria.result import Plan, Policy, Result, is_mixed
from mdpbench.criteria.solving import solve_model
from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model.model import Model
from mdpbench.model.reductions import mixed
from mdpbench.solvers.equations.base import PolicyHistory
from mdpbench.solvers.recipes import Recipe
from mdpbench.solvers.stopping import Budget, Progress


def value_of(
    model: Model,
    plan: Plan,
    recipe: Recipe,
    question: Question,
    final: Floats | None = None,
    threads: int = 1,
    watch: Callable[[Progress], None] | None = None,
) -> Result:
    question = question.about(model)
    model = model.under(question.criterion, question.horizon)
    question.kind(model.discount)  # which checks that the two go together
    # Only the pairs that the policy takes decide whether it is discounted.
    own = replace(question, criterion=None) if question.criterion == "discounted" else question
    chains = [(t, _chain(question.model_in(t) or model, policy, own)) for t, policy in plan]
    chain, own = chains[0][1], replace(own, periods=tuple(chains) if len(chains) > 1 else None)
    result = solve_model(
        chain, recipe, own, start=final, threads=threads, watch=watch, of_policy=True
    )
    history, end = PolicyHistory(), question.horizon
    for begin, policy in reversed(plan):
        choices = _likeliest(question.model_in(begin) or model, policy)
        if end is not None:
            history.add(choices, end - begin)
            end = begin
    return replace(
        result,
        model=model,
        question=question,
        choices=choices,
        history=history or None,
        ahead=None,
        plan=plan,
        solved=(chain, own),
    )


def _chain(model: Model, policy: Policy, question: Question) -> Model:
    """A model with one action in each state, which is worth what `policy` is."""
    if not is_mixed(policy):
        return model.following(policy)
    taken = np.flatnonzero(policy).astype(np.uint32)
    support, weights = model.stored.keeping(taken), policy[taken]
    state = state_for(support, replace(question, periods=None), Budget())
    if question.criterion == "average" and support.durations is not None:
        weights = weights * support.durations  # the rows are of equal steps of time
    rows = mixed(state.rows, np.append(weights, np.ones(state.rows.n_pairs - len(weights))))
    codes = support.codes_of(_likeliest(support, policy[taken]))
    return replace(
        support, discount=state.discount, durations=None, sparse=rows, action_codes=codes
    )


def _likeliest(model: Model, policy: Policy) -> Indices:
    if not is_mixed(policy):
        return np.asarray(policy)
    starts = model.starts
    is_best = policy == np.maximum.reduceat(policy, starts[:-1]).repeat(np.diff(starts))
    best = np.flatnonzero(is_best).astype(np.uint32)
    return model.policy_of(best[best.searchsorted(starts[:-1])])


def chain_of(result: Result) -> tuple[Model, Indices]:
    """A model, and a policy of it that moves and earns as the result's first one does."""
    if (chances := result.probabilities) is None:
        return result.model, result.choices
    model = result.model.stored
    durations = model.durations
    if durations is not None:
        durations = np.add.reduceat(chances * durations, model.starts[:-1])
    codes, rows = result.model.codes_of(result.choices), mixed(model.sparse, chances)
    chain = replace(model, discount=1.0, durations=durations, sparse=rows, action_codes=codes)
    return chain, np.arange(model.n_states, dtype=np.uint32)
