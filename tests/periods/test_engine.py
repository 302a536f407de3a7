"""Whatever plan is chosen, a sweep is the exact one to within its stated rounding."""

from fractions import Fraction

import numpy as np
import pytest

from mdpbench.model import plan, stages, tables
from mdpbench.model.factored import FactoredModel
from mdpbench.operators.factored import FactoredOperator
from mdpbench.util.threads import Team
from tests.periods.stories import BruteForce, random_period

BETA = 0.9


def force_a_plan(monkeypatch, seed):
    """One of those that only a larger model would choose."""
    rng = np.random.default_rng([seed, 1])
    monkeypatch.setattr(plan, "schedules", lambda s: [(a := stages.schedules(s))[seed % len(a)]])
    monkeypatch.setattr(plan, "_JOIN", [rng.choice([0.0, 1.0])])
    monkeypatch.setattr(plan, "FEWEST_LANES", rng.choice([1, 2, 8]))
    if rng.random() < 0.3:
        monkeypatch.setattr(tables, "MOST_STORED", 0)
    if rng.random() < 0.6:
        for name in "_CACHED", "_FEW", "_LARGE":
            monkeypatch.setattr(plan, name, 0)


def check_sweep(told, seed=0):
    model, exact = FactoredModel(told.period), BruteForce(told, BETA)
    operator, n = FactoredOperator(model, BETA, Team(1)), model.n_states
    v, out, policy = np.random.default_rng(seed).normal(size=n), np.empty(n), np.empty(n, np.uint32)
    operator.apply(v, out, policy)
    q, pairs = exact.backed_up([*map(Fraction, v)]), exact.pairs_of(policy)
    error = operator.rounding(max(np.abs(v).max(), np.abs(out).max()))
    for value, options, pair in zip(out, exact.options(), pairs, strict=True):
        assert abs(Fraction(value) - max(q[each] for each in options)) <= error
        assert abs(Fraction(value) - q[pair]) <= error
    assert model.n_pairs == len(q)
    return model, exact, operator, v, np.array(q, float)


@pytest.mark.parametrize("seed", range(120))
def test_a_random_period_matches_its_brute_force_expansion(seed, monkeypatch):
    if seed % 4:
        force_a_plan(monkeypatch, seed)
    model, exact, operator, v, q = check_sweep(random_period(seed), seed)
    n, rows, rng = model.n_states, np.array(exact.rows, float), np.random.default_rng(seed)
    states, codes = np.repeat(np.arange(n), np.diff(exact.starts)), np.array(exact.codes, np.uint32)

    sparse, expanded_codes = model.expand()
    assert sparse.arrays.starts.tolist() == exact.starts
    assert expanded_codes.tolist() == exact.codes
    assert sparse.arrays.rewards == pytest.approx(np.array(exact.rewards, float), abs=1e-12)
    assert sparse.scipy.toarray()[sparse.arrays.rows] == pytest.approx(rows, abs=1e-15)

    wanted, found = np.full((2, n, len(model.actions)), -np.inf)
    wanted[states, codes] = q
    for block, values in operator.q_blocks(v):
        found[block] = values
    assert found == pytest.approx(wanted, abs=1e-11)
    assert model.first_allowed.tolist() == codes[exact.starts[:-1]].tolist()
    guess = rng.integers(len(model.actions), size=n).astype(np.uint32)
    assert model.allows(guess).tolist() == np.isfinite(wanted[np.arange(n), guess]).tolist()

    for _ in range(2):
        pairs, out = rng.integers(exact.starts[:-1], exact.starts[1:]), np.empty(n)
        fixed = operator.fix(codes[pairs])
        fixed.apply(v, out)
        assert out == pytest.approx(q[pairs], abs=1e-11)
        fixed.matvec(v, out)
        assert out == pytest.approx(rows[pairs] @ v, abs=1e-13)
    chain = model.following(codes[pairs])
    assert chain.scipy.toarray()[chain.arrays.rows] == pytest.approx(rows[pairs], abs=1e-15)

    reached, rewards = model.draw(np.zeros(2000, int), codes[pairs[0]].repeat(2000), rng)
    assert np.bincount(reached, minlength=n) / 2000 == pytest.approx(rows[pairs[0]], abs=0.05)
    assert abs(rewards.mean() - exact.rewards[pairs[0]]) <= 0.12 * rewards.std() + 1e-9
    assert len(model.fingerprint()) == 16
    assert sum(step.work for step in model.described()) <= model.sweep_work
