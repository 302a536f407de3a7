"""Each mistake is named with its step, its variable and a state where it happens."""

import math
import re

import numpy as np
import pytest
from scipy import stats

from mdpbench import MDP, InputError, Period, evaluate, solve
from mdpbench.model.period import tables

START = Period(stock=range(5))
ORDERED = START.decide("order", range(3))
COIN = [0.5, 0.5]


def big(count, size=10):
    return Period(**{f"v{at}": range(size) for at in range(count)})


def in_place(x):
    stock = x.stock
    stock += 1
    return stock


MISTAKES = {
    "a Period needs a variable": lambda: Period(),
    "the values of a must be a list": lambda: Period(a=5),
    "the values of a must be a flat list with at least one": lambda: Period(a=[]),
    "the values of a include 1 twice": lambda: Period(a=[1, 2, 1]),
    "the values of a include a NaN": lambda: Period(a=[1, math.nan]),
    "'value' is a column": lambda: Period(value=range(3)),
    "step 1 (decide lower): 'lower' is a column": lambda: START.decide("lower", [0]),
    "already a variable 'stock'": lambda: START.decide("stock", [0]),
    "rises_with: unknown variable 'stok'": lambda: START.decide("a", [0], rises_with="stok"),
    "step 2 (decide a) comes after step 1 (draw d)": lambda: START.draw("d", [0], [1]).decide(
        "a", [0]
    ),
    "step 2 (where): it must come straight after": lambda: ORDERED.where(lambda x: x.stock > 0),
    "step 1 (where): it keeps no combination": lambda: START.where(lambda x: x.stock > 9),
    "step 1 (where): IndexError … where stock = 2": lambda: START.where(
        lambda x: np.ones(2, bool)[x.stock]
    ),
    "step 1 (cost): the cost must be a function": lambda: START.cost(3),
    "step 1 (update): name a variable": lambda: START.update(),
    "step 1 (draw d): the probabilities sum to 0.9": lambda: START.draw("d", [0, 1], [0.5, 0.4]),
    "the probability of 1 is -0.5": lambda: START.draw("d", [0, 1], [1.5, -0.5]),
    "p has shape (2,), but there are 3 values": lambda: START.draw("d", range(3), COIN),
    "the distribution must be of whole numbers": lambda: START.draw("d", range(3), stats.norm()),
    "the values must be rising whole numbers": lambda: START.draw("d", [0.5, 1], stats.poisson(1)),
    "step 1 (draw d): the probabilities sum to 0.": lambda: START.draw(
        "d", [0, 2], stats.poisson(1)
    ),
    "one value for each parameter": lambda: START.draw("d", range(3), stats.poisson),
    "step 1 (draw d): the probabilities sum to 1.2, not to 1, where stock = 3 … state 3": lambda: (
        START.draw("d", [0, 1], lambda x: np.where(x.stock == 3, 0.6, 0.5)).cost(lambda x: x.d)
    ),
    "step 1 (draw d): the probability of 0 is -1.0, where stock = 0": lambda: START.draw(
        "d", [0, 1], lambda x: np.where(x.stock, 0.5, 3.0 * x.d - 1)
    ).update(stock=lambda x: x.d),
    "stock is 5, from step 2 (update stock), but its values are 0, 1, 2, 3, 4 … 3 with action 2": (
        lambda: ORDERED.update(stock=lambda x: x.stock + x.order)
    ),
    "stock is -1, from step 2 (update stock) … state 0": lambda: START.draw(
        "d", [0, 1], COIN
    ).update(stock=lambda x: x.stock - x.d),
    "k is 0.20000002, from step 1 (update k) … state 0.2": lambda: Period(k=[0.2, 0.4]).update(
        k=lambda x: x.k + 2e-8
    ),
    "mode is 'of', from step 1": lambda: Period(mode=["on", "off"]).update(mode=lambda x: "of"),
    "a = 0, b = 1, which `where` does not keep … State(a=1, b=0)": lambda: (
        Period(a=range(2), b=range(2))
        .where(lambda x: x.a >= x.b)
        .update(a=lambda x: x.b, b=lambda x: x.a)
    ),
    "step 1 (decide sell): no action is allowed in state 0": lambda: START.decide(
        "sell", [1, 2], lambda x: x.sell <= x.stock
    ),
    "step 2 (reward): the reward is nan, where stock = 0, order = 1 … 0 with action 1": lambda: (
        ORDERED.reward(lambda x: np.sqrt(x.stock - x.order))
    ),
    "step 1 (reward): the reward is inf, where stock = 0": lambda: START.reward(
        lambda x: 1 / x.stock
    ),
    "step 2 (cost): the cost is inf, where d = 0": lambda: START.draw("d", [0, 1], COIN).cost(
        lambda x: 1 / x.d
    ),
    "step 1 (cost): IndexError … where stock = 4": lambda: START.cost(
        lambda x: np.ones(4)[x.stock]
    ),
    "step 1 (cost): unknown variable 'stok'; did you mean 'stock'?": lambda: START.cost(
        lambda x: x.stok
    ),
    "step 2 (update stok): nothing reads 'stok'; did you mean 'stock', or": lambda: ORDERED.update(
        stok=lambda x: x.order + 1
    ),
    "step 1 (cost): ValueError … np.where": lambda: START.cost(lambda x: 1 if x.stock else 0),
    "step 2 (cost): ValueError … np.maximum": lambda: ORDERED.cost(lambda x: max(x.stock, x.order)),
    "step 1 (cost): TypeError … np.log": lambda: START.cost(lambda x: math.exp(x.stock)),
    "step 2 (cost): the function returned one value for all": lambda: ORDERED.cost(
        lambda x: np.max([x.stock, x.order])
    ),
    "step 1 (cost): the function returned None": lambda: START.cost(lambda x: None),
    "must return numbers, not 'much'": lambda: START.cost(lambda x: "much"),
    "must return true or false": lambda: START.decide("a", [0, 1], lambda x: x.a / 2),
    "must give one value for each combination": lambda: START.draw(
        "d", [0, 1], lambda x: np.full((5, 2), 0.5)[x.stock]
    ),
    "step 1 (update stock): ValueError … read-only": lambda: START.update(stock=in_place),
    "step 1 (update stock): the function gives other results": lambda: START.update(
        stock=lambda x, rng=np.random.default_rng(0): rng.random(x.stock.shape)  # noqa: B008
    ),
    "step 1 (cost): NameError": lambda: START.cost(lambda x: price * x.stock),  # noqa: F821
    "the period has 10,000,000,000 states": lambda: big(10),
    "too large to solve: step 2 (cost) depends on 1,000,000,000,000 combinations": lambda: (
        big(2, 1000).draw("d", range(10**6), np.full(10**6, 1e-6)).cost(lambda x: x.v0 * x.v1 * x.d)
    ),
    "step 1 (draw d): the function must return probabilities": lambda: START.draw(
        "d", [0, 1], lambda x: stats.poisson(x.stock)
    ).cost(lambda x: x.d),
    "x.stock is the value drawn": lambda: START.draw(
        "stock", range(5), lambda x: np.eye(5)[x.stock, x.stock]
    ),
    "step 2 (cost): the function's result for one combination depends on the others": lambda: (
        START.draw("d", range(3), [0.2, 0.3, 0.5]).cost(
            lambda x: x.stock + 9 * np.max(x.d - x.stock, 0)
        )
    ),
    "step 1 (cost): … index by 1 * x.name": lambda: Period(job=[False, True]).cost(
        lambda x: np.array([0.5, 1.5])[x.job]
    ),
    "write x.name == 0 in place of ~x.name": lambda: Period(broken=[0, 1]).decide(
        "run", [0, 1], lambda x: ~x.broken | (x.run == 0)
    ),
    "a reward of -inf: no action is allowed in state 0": lambda: START.decide(
        "eat", range(5), lambda x: x.eat <= x.stock
    ).reward(lambda x: np.log(x.eat)),
    "what depends on a draw must be finite": lambda: ORDERED.draw("d", [0, 1], COIN).reward(
        lambda x: np.log(x.order + x.d)
    ),
    "or to add .update(z=lambda x: x.zn)": lambda: Period(z=[0, 1]).draw("zn", [0, 1], COIN),
    "expected an mdpbench.Period": lambda: {"stock": range(5)},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(InputError, match=".*".join(map(re.escape, message.split(" … ")))):
        MDP.from_period(MISTAKES[message](), 0.9)


def test_what_cannot_occur_raises_nothing():
    roots = np.sqrt(np.arange(5))
    period = (
        START.decide("sell", range(9), lambda x: x.sell <= x.stock)
        .reward(lambda x: np.sqrt(x.stock - x.sell) + roots[x.sell])  # a NaN; an IndexError
        .update(stock=lambda x: x.stock - x.sell)  # off the grid
        .draw("found", range(5), lambda x: (x.found <= 4 - x.stock) / (5 - x.stock))
        .reward(lambda x: np.log(5 - x.stock - x.found))
        .update(stock=lambda x: x.stock + x.found)
    )
    model = MDP.from_period(period, 0.9)
    assert (model.n_pairs, solve(model).status) == (15, "converged")


def test_a_reward_of_minus_infinity_rules_an_action_out():
    period = (
        Period(cake=range(1, 5))
        .decide("keep", range(1, 6))
        .reward(lambda x: np.log(np.maximum(x.cake + 1 - x.keep, 0)))
        .update(cake=lambda x: x.keep)
    )
    assert MDP.from_period(period, 0.9).n_pairs == 10


def test_a_function_may_fail_on_the_first_values_before_it_has_read_all():
    prices = {1: 2.0, 2: 3.0}
    period = START.decide("order", range(3), lambda x: x.order > 0).reward(
        lambda x: np.vectorize(prices.__getitem__)(x.order) * x.stock
    )
    assert solve(MDP.from_period(period, 0.5)).value == pytest.approx(6.0 * np.arange(5), abs=1e-4)


def test_a_matrix_that_cannot_fit_is_refused_with_its_size():
    period = big(4, 20).cost(lambda x: x.v0)
    for name in "v0", "v1", "v2", "v3":
        period = period.draw("d", range(20), lambda x, n=name: (x.d != x[n]) / 19)
        period = period.update(**{name: lambda x: x.d})
    with pytest.raises(InputError, match="too large to store: 160,000 pairs and about"):
        MDP.from_period(period, 0.9).transitions  # noqa: B018


@pytest.mark.parametrize("kind", ["cost", "where"])
def test_a_function_that_always_fails_is_not_tried_on_every_value(kind):
    calls = []

    def failing(x):
        calls.append(1)
        return np.ones(3, bool)[x.v0 + x.v1 + 3]

    with pytest.raises(InputError, match="IndexError"):
        MDP.from_period(getattr(big(2, 300), kind)(failing), 0.9)
    assert len(calls) < 3000


def test_a_function_that_has_changed_is_noticed_where_it_is_called_again(monkeypatch):
    monkeypatch.setattr(tables, "MOST_STORED", 0)
    price = 1.0
    model = MDP.from_period(ORDERED.reward(lambda x: price * x.order), 0.5)
    assert solve(model).value == pytest.approx(4.0)
    price = 2.0
    with pytest.raises(InputError, match=r"step 1 .decide order.: its functions no longer give"):
        solve(model)


def test_a_period_is_not_yet_a_model():
    for given in ORDERED, [ORDERED, ORDERED]:
        with pytest.raises(InputError, match=r"MDP\.from_period"):
            solve(given)


def test_variables_in_another_order_are_matched_by_name_or_refused():
    def model(states, decisions):
        period = Period(**dict.fromkeys(states, range(3)))
        for name in decisions:
            period = period.decide(name, range(3))
        return MDP.from_period(period.reward(lambda x: 1.0 * (x.u == x.a) * (x.v == 2)), 0.9)

    one, other = model("ab", "uv"), model("ba", "vu")
    assert evaluate(other, solve(one)).value == pytest.approx(10.0)
    assert evaluate(other, solve(one, horizon=2), horizon=2).value == pytest.approx(1.9)
    by_label = dict(zip(one.states, solve(one).policy, strict=True))
    assert evaluate(model("ba", "uv"), by_label).value == pytest.approx(10.0)
    with pytest.raises(InputError, match=r"state 0 is State\(b=0, a=0\), and in period 0"):
        solve([one, other])


def test_a_solution_that_another_period_does_not_allow_is_refused():
    free = ORDERED.reward(lambda x: x.order)
    tight = START.decide("order", range(3), lambda x: x.order <= x.stock)
    with pytest.raises(InputError, match="action 2 is not available in state 0"):
        evaluate(MDP.from_period(tight, 0.9), solve(MDP.from_period(free, 0.9)))


def test_a_path_is_not_drawn_from_functions_that_have_changed():
    models = [MDP.from_period(START.reward(lambda x: price * x.stock), 1) for price in (1, 2)]  # noqa: B023
    solution = solve(models)
    assert solution.value[1] == pytest.approx(3.0)
    with pytest.raises(InputError, match=r"step 1 \(reward\): .* price=price"):
        solution.simulate(1, 2)


def test_floats_need_only_be_near_their_grid():
    grid = np.linspace(-0.1, 0.5, 7)
    assert grid[1] != 0.0
    period = Period(a=grid).decide("u", [-0.1, 0.0, 0.1]).reward(lambda x: x.u)
    model = MDP.from_period(period.update(a=lambda x: np.clip(x.a + x.u, -0.1, 0.5)), 0.5)
    policy = {round(a, 1): {0.3 - 0.2: 0.5, 0.0: 0.5} for a in grid}
    assert evaluate(model, policy).value == pytest.approx(0.1)
    wide = MDP.from_period(Period(a=np.linspace(0, 1, 11)).decide("u", [0]), 0.5)
    assert evaluate(wide, {a / 10: 0 for a in range(11)}).status == "converged"


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it came with SciPy 1.16")
def test_the_newer_distributions_of_scipy_are_taken():
    period = START.draw("d", range(3), stats.Binomial(n=4, p=0.5)).reward(lambda x: x.d == 2)
    assert solve(MDP.from_period(period, 0.5)).value == pytest.approx(2 * 11 / 16)
