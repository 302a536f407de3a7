"""The allowance for rounding is needed, and is enough where rounding is at its worst."""

from fractions import Fraction

import numpy as np
import pytest

from mdpbench import MDP, solve
from mdpbench.criteria.base import Question
from mdpbench.solvers.equations.discounted import Margins
from mdpbench.solvers.recipes import parse
from tests import samples
from tests.oracle import Exact, chosen_pairs
from tests.samples import random_model
from tests.solvers.formulas import SWEEPS, apply, reads_new, started

METHODS = ["SSA+MQB", "GS1+GSB", "GS2+RSB", "JACOBI+RSB", "BISECTION GS1", "PI"]
ULP = 2.0**-53


def holds(model, method):
    solution = samples.run(model, parse(method), Question(rtol=0, work_limit=20_000))
    pairs = chosen_pairs(model, solution.policy.tolist())
    return all(
        Fraction(lower) <= value <= Fraction(upper)
        for exact in (Exact(model, normalised) for normalised in (False, True))
        for values in (exact.optimum(pairs), exact.value_of(pairs))
        for lower, value, upper in zip(solution.lower, values, solution.upper, strict=True)
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_exact_check_fails_without_the_allowance(method, monkeypatch):
    def all_hold():
        return all(holds(random_model(seed, n_states=4), method) for seed in range(4))

    assert all_hold()
    monkeypatch.setattr(f"{Margins.__module__}.margins_of", lambda _: Margins(0.0, 0.0, 0.0))
    assert not all_hold()


@pytest.mark.parametrize("sweep", SWEEPS)
@pytest.mark.parametrize("seed", range(4))
def test_a_computed_sweep_is_exact_for_rewards_that_differ_by_the_stated_amount(sweep, seed):
    model = random_model(seed, n_states=10, successors=3 + 9 * seed, discount=0.999)
    run = started(model, 1e6 + np.random.default_rng(seed).normal(size=10))
    apply(run, sweep)
    size = np.abs([run.previous, run.values]).max()
    allowed = (np.diff(model.transitions.indptr).max() + 9) * ULP * size
    for exact in Exact(model, normalised=False), Exact(model, normalised=True):
        for i, new in enumerate(reads_new(model, sweep)):
            read = [Fraction(value) for value in np.where(new, run.values, run.previous)]
            best = max(
                exact.rewards[pair] + exact.beta * np.dot(exact.rows[pair], read)
                for pair in range(*exact.starts[i : i + 2])
            )
            assert abs(best - Fraction(run.values[i])) <= allowed


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("excess", [-4, 4])
@pytest.mark.parametrize("gap", [1e-3, 1e-9, 300 * ULP, 200 * ULP, 16 * ULP, 8 * ULP])
def test_rows_as_far_from_one_as_are_stored_with_a_discount_near_one(method, excess, gap):
    row = [0.5, 0.5 + excess * ULP]
    model = MDP.from_pairs([0, 1], [1.0, 1.0], [row, row], 1 - gap)
    assert model.transitions.toarray().tolist() == [row]
    assert holds(model, method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [5e-324, 1e-310, 1e-300, 1e249])
def test_rewards_at_the_ends_of_the_range_of_floats(method, scale):
    sample = random_model(n_states=4, n_actions=2)
    rewards, rows = scale * np.round(3 * sample.rewards), sample.transitions[sample.rows]
    assert holds(MDP.from_pairs(np.arange(8) // 2, rewards, rows, 0.9), method)


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_penalty_on_an_action_that_is_never_taken_costs_no_accuracy(method):
    model = MDP.from_pairs([0, 0, 1], [-1e200, 1, 2], [[1, 0], [0.3, 0.7], [0.6, 0.4]], 0.9)
    assert solve(model, method, rtol=1e-11).status == "converged"
    assert holds(model, method)
