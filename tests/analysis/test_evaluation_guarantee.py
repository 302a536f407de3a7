"""Random policies of random models, under each criterion, judged in exact arithmetic.

EVALUATION_CASES=10000 runs the long version.
"""

import os
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from mdpbench import MDP, InputError, evaluate
from tests.criteria.test_criteria_guarantee import draw_model
from tests.oracle import Exact, Undiscounted

CASES = int(os.environ.get("EVALUATION_CASES", 200))


def draw(random):
    """A model with one discount, one for each pair, or durations; and each pair's discount."""
    plain, _ = draw_model(random, 1.0, ending=random.random() < 0.5)
    size, durations = plain.n_pairs, None
    discount = random.choice([0.0, 0.5, 0.9, 0.999, 1.0, 1.0])
    if (kind := random.integers(3)) == 1:
        discount = random.choice(random.choice([0.0, 0.3, 0.9, 0.9, 1.0, 1.0], 3), size)
    elif kind == 2:
        durations = random.choice(random.choice([0.0, 1.0, 2.0, 0.01, 7.3, 500.0], 3), size)
    model = MDP.from_shared_rows(
        np.arange(plain.n_states).repeat(np.diff(plain.starts)),
        plain.rewards,
        plain.rows,
        plain.transitions,
        discount,
        minimize=plain.minimize,
        durations=durations,
    )
    return model, np.broadcast_to(discount ** (1.0 if durations is None else durations), size)


def draw_pairs(random, model, shunned):
    """Half of the policies keep away from the `shunned` pairs wherever they can."""
    order = random.random(model.n_pairs) + shunned * (random.random() < 0.5)
    starts = model.starts.tolist()
    return [a + int(order[a:b].argmin()) for a, b in pairwise(starts)]


def draw_request(random):
    """Most are the default; the others have a tolerance, or no time."""
    rtol, method = random.choice([1e-12, 1e-3]), random.choice(["auto", "SSA+MQB"])
    return [{}, {}, {"rtol": rtol}, {"method": method, "cpu_limit": 1e-9}][random.integers(4)]


def assert_within(solution, values):
    bounds = zip(solution.lower.tolist(), values, solution.upper.tolist(), strict=True)
    assert all(lower <= value <= upper for lower, value, upper in bounds)
    assert not np.isnan([*solution.value, solution.error_bound]).any()


def endless_signs(exact, pairs):
    """For each state, the signs of the gains of the undiscounted classes that it can reach."""
    moves = [[bool(exact.betas[pair] * p) for p in exact.rows[pair]] for pair in pairs]
    reach = np.linalg.matrix_power(np.array(moves) | np.eye(len(pairs), dtype=bool), len(pairs))
    classes = exact.classes(pairs).items()
    return [
        {1 if gain > 0 else -1 for members, gain in classes if gain and row[members[0]]}
        for row in reach
    ]


def summed(random):
    model, discounts = draw(random)
    pairs, request = draw_pairs(random, model, discounts == 1.0), draw_request(random)
    criterion = random.choice([None, None, "total", "discounted"])
    if criterion == "discounted" and np.min(model.discount) == 1.0:
        criterion = None
    exact = Undiscounted(model, 1.0 if criterion == "total" else discounts)
    signs = endless_signs(exact, pairs)
    try:
        solution = evaluate(model, model.actions[pairs], criterion=criterion, **request)
    except InputError as refusal:
        swings = any(
            abs(gain) <= 1e-12 * size and size
            for members, gain in exact.classes(pairs).items()
            for size in [max(abs(exact.rewards[pairs[i]]) for i in members)]
        )
        is_justified = "undefined" in str(refusal) and (swings or {1, -1} in signs)
        assert is_justified
        return request, "undefined"
    for pair, sign in zip(pairs, signs, strict=True):
        exact.rewards[pair] *= not sign
    assert {1, -1} not in signs
    both = zip(signs, exact.totals(pairs), strict=True)
    assert_within(solution, [exact.sign * min(s) * np.inf if s else total for s, total in both])
    if solution.status == "converged":
        assert np.isfinite(solution.error_bound)
        assert not np.isnan(solution.q_values[pairs]).any()
    return request, "infinite" if any(signs) else solution.status


def average(random):
    model, _ = draw(random)
    durations = np.ones(model.n_pairs) if model.durations is None else model.durations
    pairs, request = draw_pairs(random, model, durations == 0.0), draw_request(random)
    if not durations[pairs].all():
        with pytest.raises(InputError, match="takes no time"):
            evaluate(model, model.actions[pairs], criterion="average", **request)
        return request, "timeless"
    solution = evaluate(model, model.actions[pairs], criterion="average", **request)
    assert_within(solution, Undiscounted(model, durations=durations).gains(pairs))
    assert np.isfinite(solution.bias).all()
    return request, solution.status


def horizon(random):
    model, discounts = draw(random)
    choices = [draw_pairs(random, model, discounts == 1.0) for _ in "ab"]
    periods = [choices[n] for n in random.integers(2, size=random.integers(1, 7))]
    policies = [model.actions[pairs] for pairs in periods]
    final = random.normal(size=model.n_states) * random.choice([0.0, 1.0, 1e20])
    criterion, request = random.choice([None, None, "total"]), draw_request(random)
    solution = evaluate(
        model, policies, horizon=len(periods), final_values=final, criterion=criterion, **request
    )
    exact = Exact(model, True, 1.0 if criterion == "total" else discounts)
    assert_within(solution, exact.induction(final, periods)[1])
    assert np.array_equal(solution.policies, policies)
    if not request:
        size = np.abs(model.rewards).max() + np.abs(final).max()
        assert solution.q_values[periods[0]] == pytest.approx(solution.value, abs=1e-12 * size)
    return request, solution.status


@pytest.mark.parametrize(
    ("case", "rare"), [(summed, {"infinite", "undefined"}), (average, {"timeless"}), (horizon, ())]
)
def test_bounds_contain_the_value_of_the_policy(case, rare):
    seen, by_default = set(), Counter()
    for seed in range(CASES):
        try:
            request, outcome = case(np.random.default_rng(seed))
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
        seen.add(outcome)
        by_default[outcome] += not request
    print(case.__name__, by_default)
    assert seen >= {"converged", "EMP", *rare}
    assert by_default["stalled"] + by_default["EMP"] <= 0.01 * by_default.total()
