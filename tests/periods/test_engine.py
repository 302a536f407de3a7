"""Whatever plan is chosen, a sweep is the exact one to within its stated rounding."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from mdpbench import MDP, Period, load, solve
from mdpbench.model.period import plan, stages, tables
from mdpbench.model.period.factored import FactoredModel
from mdpbench.operators.factored import FactoredOperator
from mdpbench.util.threads import Team
from tests.periods.stories import BruteForce, Told, random_period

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
        assert fixed.forward(v) == pytest.approx(v @ rows[pairs], abs=1e-13)
    chain = model.following(codes[pairs])
    assert chain.scipy.toarray()[chain.arrays.rows] == pytest.approx(rows[pairs], abs=1e-15)

    reached, rewards = model.draw(np.zeros(2000, int), codes[pairs[0]].repeat(2000), rng)
    assert np.bincount(reached, minlength=n) / 2000 == pytest.approx(rows[pairs[0]], abs=0.05)
    assert abs(rewards.mean() - exact.rewards[pairs[0]]) <= 0.12 * rewards.std() + 1e-9
    assert len(model.fingerprint()) == 16
    assert sum(step.work for step in model.described()) <= model.sweep_work


@pytest.mark.parametrize("seed", range(200, 230))
def test_the_bounds_hold_for_the_exact_model(seed, monkeypatch):
    force_a_plan(monkeypatch, seed)
    told, discount = random_period(seed, most_states=8), [0.5, 0.9, 0.999][seed % 3]
    model, exact = MDP.from_period(told.period, discount), BruteForce(told, discount)
    best = exact.optimum(exact.starts[:-1])
    for method in "auto", "SSA+MQB 5*VI", "PI", "GS1+RSB":  # the last one expands the model
        if discount < 0.99 or method in ("auto", "PI"):
            solution = solve(model, method, rtol=1e-15)
            assert all(solution.lower[i] <= v <= solution.upper[i] for i, v in enumerate(best))
            assert solution.error_bound <= 1e-9 * np.abs(solution.value).max() + 1e-9


def test_rewards_that_cancel_count_in_the_rounding():
    told = Told(a=range(3)).decide("d", range(3)).reward(lambda x: 1e9 + 0.1 * x.d)
    told.draw("x", range(3), [0.1, 0.2, 0.7]).cost(lambda x: 1e9 + x.x / 3 + x.a)
    told.update(a=lambda x: (x.d + x.x) % 3)
    check_sweep(told)
    best = (exact := BruteForce(told, BETA)).optimum(exact.starts[:-1])
    solution = solve(MDP.from_period(told.period, BETA), "GS1+RSB", rtol=1e-15)
    assert all(solution.lower[i] <= v <= solution.upper[i] for i, v in enumerate(best))


def test_a_huge_penalty_that_is_avoided_leaves_the_bounds_narrow():
    period = Period(a=range(3)).decide("d", range(2)).cost(lambda x: np.where(x.d, 1e30, x.a + 1.0))
    assert solve(MDP.from_period(period, BETA), rtol=1e-10).status == "converged"


def inventory(kind, levels=40):
    """The options are a range, and the reward has a part of the state and one of the decision."""
    told, price = Told(stock=range(levels), rate=range(2)), np.array([0.3, 0.7])
    if kind == "sell":
        told.decide("sold", range(levels), allowed=lambda x: x.sold <= x.stock)
        told.reward(lambda x: price[x.rate] * x.sold).update(stock=lambda x: x.stock - x.sold)
    elif kind == "level":
        told.decide("level", range(levels), allowed=lambda x: abs(x.level - x.stock) <= 15)
        told.cost(lambda x: price[x.rate] * (x.level - x.stock)).update(stock=lambda x: x.level)
        told.decide("switch", range(2)).update(rate=lambda x: x.rate ^ x.switch)
    else:
        told.decide("order", range(levels), allowed=lambda x: x.stock + x.order < levels)
        power = 2 if kind == "convex" else 1
        told.cost(lambda x: 0.5 * (x.order > 0) + 0.01 * x.order**power)
        told.update(stock=lambda x: x.stock + x.order)
    told.draw("demand", range(2), [0.4, 0.6])
    return told.update(stock=lambda x: np.maximum(x.stock - x.demand, 0))


@pytest.mark.parametrize("kind", ["order", "sell", "level", "convex"])
def test_a_separable_decision_is_the_best_of_a_range(kind, monkeypatch):
    if kind == "sell":
        monkeypatch.setattr(tables, "MOST_STORED", 0)
    model = check_sweep(inventory(kind))[0]
    assert ("range" in model.described()[0].how) == (kind != "convex")


def test_a_sweep_is_linear_in_the_levels():
    small, large = (FactoredModel(inventory("order", n).period).sweep_work for n in (100, 800))
    assert large < 8.1 * small


def saving(direction, points=1200):
    capital = np.linspace(0.1, 0.3, points)
    return (
        Period(k=capital, z=[0.9, 1.1])
        .decide("next", capital[::direction], lambda x: x.next < 1.5 * x.k, rises_with="k")
        .reward(lambda x: np.log(x.z * x.k**0.3 - x.next))
        .draw("z", [0.9, 1.1], [0.5, 0.5])
        .update(k=lambda x: x.next)
    )


@pytest.mark.parametrize("direction", [1, -1])
def test_a_hint_narrows_the_search_and_a_wrong_one_does_no_harm(direction, monkeypatch):
    monkeypatch.setattr(tables, "MOST_STORED", 0)
    model = FactoredModel(saving(direction))
    full, v = FactoredOperator(model, BETA, Team(1)), np.log(np.linspace(1, 2, model.n_states))
    (wanted, found), policies = np.empty((2, len(v))), np.empty((2, len(v)), np.uint32)
    full.apply(v, wanted, policies[0])
    full.narrowed.apply(v, found, policies[1])
    assert full.narrowed.work < full.work / 30
    assert model.allows(policies[1]).all()
    assert (found <= wanted).all()
    assert np.array_equal(*policies) == (direction == 1)
    solution = solve(MDP.from_period(saving(direction), BETA))
    assert solution.status == "converged"
    assert solution.value[0] == pytest.approx(
        solve(MDP.from_period(saving(1), BETA)).value[0], 2e-6
    )


def test_a_tie_goes_to_the_first_options():
    period = (
        Period(a=range(40))
        .decide("one", ["x", "y"])
        .decide("two", range(40), lambda x: x.two >= x.a)
    )
    model = MDP.from_period(period.cost(lambda x: 1).update(a=lambda x: x.two), 0.5)
    assert solve(model).policy.tolist() == [("x", a) for a in range(40)]


@pytest.mark.parametrize("name", ["two-products", "maintenance"])
def test_the_threads_change_nothing(name):
    model = load(name, parameters={"parts": 6} if name == "maintenance" else {})
    one, several = (solve(model, threads=threads) for threads in (1, 3))
    assert np.array_equal(one.lower, several.lower)
    assert one.policy.tolist() == several.policy.tolist()


def test_labels_may_be_text_floats_or_tuples():
    told = Told(sky=["sun", "rain"], level=[0.0, 0.5, 1.0])
    told.decide("gate", ["shut", "open"], allowed=lambda x: (x.level > 0) | (x.gate == "shut"))
    told.reward(lambda x: np.where(x.gate == "open", x.level, 0))
    told.draw("next", ["sun", "rain"], lambda x: np.where(x.next == x.sky, 0.75, 0.25))
    told.update(
        sky=lambda x: x.next,
        level=lambda x: np.minimum(
            x.level + 0.5 * (x.next == "rain") - 0.5 * (x.gate == "open"), 1
        ),
    )
    states = check_sweep(told)[0].states
    assert (states[4], states[4].sky, states.index(("rain", 0.5))) == (("rain", 0.5), "rain", 4)
    assert pickle.loads(pickle.dumps(states[4])) == states[4]
    moves = Period(at=[(0, 0), (0, 1)]).decide("to", [(0, 1), (0, 0)]).update(at=lambda x: x.to)
    assert FactoredModel(moves).expand()[0].arrays.successors.tolist() == [1, 0]


def test_a_float_is_matched_to_its_grid():
    tenths = np.arange(11) / 10
    period = Period(x=tenths).update(x=lambda x: np.maximum(x.x - 0.1, 0) * (1 + 1e-12))
    assert FactoredModel(period).expand()[0].scipy.indices.tolist() == list(range(10))


def test_the_tails_of_a_distribution_go_to_its_ends():
    period = Period(a=range(2, 5)).draw("a", range(2, 5), stats.binom(6, 0.5))
    row = MDP.from_period(period, BETA).transitions.toarray()[0]
    assert row == pytest.approx([22 / 64, 20 / 64, 22 / 64])


def test_independent_parts_are_never_multiplied_out():
    """However the story is ordered: here, all decisions and then all draws come first."""
    names = "abcdef"
    period = Period(**dict.fromkeys(names, range(5)))
    for name in names:
        period = period.decide(f"new_{name}", [False, True])
    period = period.cost(lambda x: sum(x[f"new_{name}"] for name in names) > 0)
    for name in names:
        period = period.draw(f"wear_{name}", range(3), [0.5, 0.3, 0.2])
    period = period.update(
        **{n: lambda x, n=n: np.where(x[f"new_{n}"], 0, x[n]) for n in names}
    ).update(**{n: lambda x, n=n: np.minimum(x[n] + x[f"wear_{n}"], 4) for n in names})
    assert FactoredModel(period).sweep_work < 50 * 5**6
