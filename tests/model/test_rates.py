"""`MDP.from_rates`, against the equations of continuous time in exact rational arithmetic."""

import dataclasses
import json
import math
import os
import pickle
from decimal import Context, Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner

import mdpbench
from mdpbench import MDP, InputError
from mdpbench.cli import main
from mdpbench.util import catalogue

CASES = int(os.environ.get("RATES_CASES", "60"))
TINY = Fraction(1, 2**400)  # an interest rate at which α v is the gain, and v the total


def random_table(seed):
    """By state and action: the flow and the events. Some stay, repeat, have rate 0 or cancel."""
    rng = np.random.default_rng(seed)
    n, spread = int(rng.integers(1, 5)), rng.choice([0.5, 3.0])

    def pair():
        events = [
            (10 ** rng.uniform(-spread, spread) * (rng.random() > 0.1), int(rng.integers(n)), r)
            for r in (rng.normal(size=rng.integers(5)) * rng.integers(2)).tolist()
        ]
        cancelling = -sum(rate * reward for rate, _, reward in events)
        return rng.choice([0.0, rng.normal(), cancelling]), events

    return [[pair() for _ in range(rng.integers(1, 3))] for _ in range(n)]


def model_of(table, discount, minimize=False):
    return MDP.from_rates(
        range(len(table)),
        lambda state: range(len(table[state])),
        lambda state, action: table[state][action][1],
        discount,
        lambda state, action: table[state][action][0],
        minimize,
    )


def interest(discount):
    return -Fraction(Context(prec=70).ln(Decimal(discount)))


def exact_value(table, policy, alpha):
    """α v = flow + Σ rate (reward + v' - v)"""
    n, system = len(table), []
    for state, action in enumerate(policy):
        flow, events = table[state][action] if table[state] else (0, [])
        row = [alpha * (state == other) for other in range(n)] + [Fraction(flow)]
        for rate, successor, reward in events:
            row[state] += Fraction(rate)
            row[successor] -= Fraction(rate)
            row[n] += Fraction(rate) * Fraction(reward)
        system.append(row)
    for i in range(n):
        pivot = system[i] = [entry / system[i][i] for entry in system[i]]
        for k in set(range(n)) - {i}:
            system[k] = [a - system[k][i] * b for a, b in zip(system[k], pivot, strict=True)]
    return [row[n] for row in system]


def exact_optimum(table, alpha, minimize):
    policies = product(*(range(len(actions) or 1) for actions in table))
    values = [exact_value(table, policy, alpha) for policy in policies]
    return [(min if minimize else max)(column) for column in zip(*values, strict=True)]


def assert_within(solution, values, slack=0):
    for lower, value, upper in zip(solution.lower, values, solution.upper, strict=True):
        assert float(lower) <= value + slack
        assert value - slack <= float(upper)


@pytest.mark.parametrize("seed", range(CASES))
def test_the_bounds_hold_for_the_rates_as_given_under_a_discount(seed):
    table, minimize = random_table(seed), seed % 2 == 1
    discount = [1e-9, 0.5, 0.9, 0.999, 1 - 1e-7][seed % 5]
    model, alpha = model_of(table, 0.3, minimize).with_discount(discount), interest(discount)
    best, first = exact_optimum(table, alpha, minimize), [0] * len(table)
    assert mdpbench.solve(model).status == "converged" or discount > 0.999
    for settings in {}, {"rtol": 0}, {"rtol": 0, "relative_to": "state"}:
        solution = mdpbench.solve(model, **settings)
        assert_within(solution, best)
        assert_within(solution, exact_value(table, solution.policy.tolist(), alpha))
        assert_within(mdpbench.evaluate(model, first, **settings), exact_value(table, first, alpha))


@pytest.mark.parametrize("seed", range(CASES))
def test_the_bounds_hold_on_average(seed):
    table, minimize = random_table(1000 + seed), seed % 2 == 1
    model, first = model_of(table, [0, 0.9, 1][seed % 3], minimize), [0] * len(table)
    best = [TINY * value for value in exact_optimum(table, TINY, minimize)]
    own = [TINY * value for value in exact_value(table, first, TINY)]
    for settings in {"criterion": "average"}, {"criterion": "average", "rtol": 1e-15}:
        assert_within(mdpbench.solve(model, **settings), best, TINY * 2**100)
        assert_within(mdpbench.evaluate(model, first, **settings), own, TINY * 2**100)


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_the_bounds_hold_for_total_reward(seed):
    table, minimize = random_table(2000 + seed), seed % 2 == 1
    table = [[(f, [*events, (0.3, len(table), 1.0)]) for f, events in own] for own in table] + [[]]
    model, best = model_of(table, 0.9, minimize), exact_optimum(table, TINY, minimize)
    assert_within(mdpbench.solve(model, criterion="total"), best, TINY * 2**100)
    assert_within(mdpbench.solve(model.with_discount(1), rtol=1e-15), best, TINY * 2**100)


def mixture(actions, weights, alpha):
    """One action that is worth as much: each counts by its share of the discounted time."""
    totals = [sum(Fraction(rate) for rate, _, _ in events) for _, events in actions]
    times = [Fraction(w) / (total + alpha) for w, total in zip(weights, totals, strict=False)]
    shares = [(time / sum(times), *action) for time, action in zip(times, actions, strict=True)]
    events = [(share * Fraction(q), to, r) for share, _, own in shares for q, to, r in own]
    return sum(share * Fraction(flow) for share, flow, _ in shares), events


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_the_bounds_hold_for_a_mixed_policy(seed):
    table, weights = random_table(3000 + seed), [0.25, 0.75]
    policy = {s: dict(enumerate(weights)) if own[1:] else 0 for s, own in enumerate(table)}
    mixed = [[mixture(own, weights, interest(0.9))] for own in table]
    values = exact_value(mixed, [0] * len(table), interest(0.9))
    assert_within(mdpbench.evaluate(model_of(table, 0.9), policy, rtol=0), values)
    table = [[(flow, [*events, (0.5, 0, 0)]) for flow, events in own] for own in table]
    values = exact_value([[mixture(own, weights, TINY)] for own in table], [0] * len(table), TINY)
    average = mdpbench.evaluate(model_of(table, 0.9), policy, criterion="average", rtol=1e-15)
    assert_within(average, [TINY * value for value in values], TINY * 2**100)


# Up, it earns 1 and fails. Down, it is mended slowly, or fast for a fee, or scrapped for good.
MACHINE = [[(1, [(0.2, 1, 0)])], [(0, [(1, 0, 0)]), (0, [(4, 0, -2)]), (0.1, [])]]
DISCOUNT = math.exp(-0.1)


def test_the_machine():
    model = model_of(MACHINE, DISCOUNT)
    solution, average = mdpbench.solve(model), mdpbench.solve(model, criterion="average")
    up, down = 110 / 13, 100 / 13
    assert solution.value == pytest.approx([up, down])
    assert solution.q_values == pytest.approx([up, down, 4 * (up - 2) / 4.1, 1])
    assert average.value == pytest.approx([5 / 6] * 2)
    assert average.bias == pytest.approx([5 / 36, -25 / 36])
    assert average.q_values[:3] == pytest.approx([5 / 36, -25 / 36, 5 / 36 - 2 - 5 / 24])
    for each in solution, average:
        assert each.long_run(0) == pytest.approx([5 / 6, 1 / 6])
    assert mdpbench.evaluate(model, [0, 2]).long_run(0).tolist() == [0, 1]
    assert mdpbench.solve(model.with_discount(0)).value.tolist() == [0, 0]
    assert "average reward a unit of time" in repr(average)


def test_targets():
    table = [[(1, [(2, 1, 0), (1, 2, 3), (7, 0, 0)])], [(1, [(4, 2, 0)]), (0, [])], []]
    model = model_of(table, 0.5, minimize=True)
    assert mdpbench.solve(model, target=2).value == pytest.approx([1.5, 0.25, 0])
    assert mdpbench.solve(model, target=2, criterion="reach").value == pytest.approx([1 / 3, 0, 1])


def test_a_flow_that_lasts_for_ever():
    model = model_of([[(3, [(0, "nowhere", 5)])]], DISCOUNT)
    assert mdpbench.solve(model).value == pytest.approx([30])
    assert mdpbench.solve(model, criterion="average").value == pytest.approx([3])
    assert mdpbench.evaluate(model.with_discount(1), [0]).value.tolist() == [math.inf]


def test_lasting_for_ever_at_random_needs_a_discount():
    model, policy = model_of(MACHINE, DISCOUNT), {0: 0, 1: {0: 0.5, 2: 0.5}}
    for ask in (
        lambda: mdpbench.evaluate(model, policy, criterion="average"),
        lambda: mdpbench.evaluate(model, policy).long_run(0),
    ):
        with pytest.raises(InputError, match="action 2 in state 1 lasts for ever"):
            ask()


def test_an_infinitely_bad_pair_is_left_out():
    table = [[(-math.inf, []), (1, [(1, 0, -math.inf)]), (2, [(1, 0, 1)])]]
    assert mdpbench.solve(model_of(table, DISCOUNT)).value == pytest.approx([30])


def test_many_states():
    def outcomes(n, _):
        return [(1.0 * (n < 12_000), n + 1, 0), (2.0 * (n > 0), n - 1, 1)]

    model = MDP.from_rates([0], lambda n: ["serve"], outcomes, 1, lambda n, _: -n / 4)
    assert mdpbench.solve(model, criterion="average").value[0] == pytest.approx(0.75)


def test_copies_keep_the_rates():
    model = model_of(MACHINE, 0.5)
    for copy in (
        pickle.loads(pickle.dumps(model)).with_discount(DISCOUNT),
        dataclasses.replace(model, discount=DISCOUNT),
    ):
        assert mdpbench.solve(copy).value[0] == pytest.approx(110 / 13)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_saving_writes_the_equivalent_model_and_says_so(suffix, tmp_path, caplog):
    model, path = model_of(MACHINE, DISCOUNT), tmp_path / f"machine.{suffix}"
    model.save(path)
    assert "discrete model that is equivalent at discount 0.9048" in caplog.text
    assert mdpbench.solve(mdpbench.load(path)).value[0] == pytest.approx(110 / 13)
    model.with_discount(1).save(path)
    assert "equivalent for total and average reward" in caplog.text
    assert mdpbench.solve(mdpbench.load(path), criterion="average").value[0] == pytest.approx(5 / 6)


def test_a_users_solver_gets_the_discrete_model():
    def mine(model, rtol):
        pairs = model.rewards, model.transitions[model.rows], model.discount
        plain = MDP.from_pairs([0, 1, 1, 1], *pairs, durations=model.durations)
        return mdpbench.solve(plain, criterion=criterion).value

    for criterion in "discounted", "average":
        model = model_of(MACHINE, DISCOUNT)
        records = mdpbench.compare(model, ["auto", "PI", mine], criterion=criterion, repeats=1)
        assert [record.status for record in records] == ["converged"] * 3


PLUGIN = f"""
import mdpbench

@mdpbench.problem
def machine():
    table = {MACHINE}
    return mdpbench.MDP.from_rates(
        [0], lambda s: range(len(table[s])), lambda s, a: table[s][a][1], 0.5,
        lambda s, a: table[s][a][0],
    )
"""


@pytest.mark.parametrize(
    ("options", "value"),
    [(f"--discount {DISCOUNT}", 110 / 13), ("--criterion average", 5 / 6)],
)
def test_a_plug_in_on_the_command_line(options, value, tmp_path, monkeypatch):
    def run(words):
        with catalogue.restored():
            result = CliRunner().invoke(main, f"{words} --plugin rated.py".split())
        assert result.exit_code == 0, result.output
        return result.stdout

    monkeypatch.chdir(tmp_path)
    (tmp_path / "rated.py").write_text(PLUGIN)
    solved = json.loads(run(f"solve machine {options} --format json"))
    assert solved["value"][0] == pytest.approx(value)
    run(f"export machine {options} --output saved.csv")
    again = options if "average" in options else ""
    saved = json.loads(run(f"solve saved.csv {again} --format json"))
    assert saved["value"][0] == pytest.approx(value)


def test_a_horizon_is_refused():
    model = model_of(MACHINE, 0.9)
    for ask in (
        lambda: mdpbench.solve(model, horizon=3),
        lambda: mdpbench.evaluate(model, [0, 0], horizon=3),
        lambda: mdpbench.solve([model, model]),
        lambda: mdpbench.solve([MDP.from_pairs([0, 1], [0, 0], np.eye(2), 0.9), model]),
        lambda: mdpbench.compare(model, ["auto"], horizon=3),
    ):
        with pytest.raises(InputError, match="a model with rates takes no horizon"):
            ask()


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (
            (0, [(1, 1, 0), (-2, 0, 0)]),
            "the rate of moving to state 0 is -2; it must be at least 0",
        ),
        ((0, [(math.nan, 0, 0)]), "the rate of moving to state 0 is nan"),
        ((0, [(math.inf, 0, 0)]), "the rate .* is inf; a move that takes no time"),
        ((0, [(1e-200, 0, 0)]), "the rates sum to 1e-200"),
        ((0, [("fast", 0, 0)]), r"the rate 'fast' is not a number; .* \(rate, next state"),
        ((0, [(1, 0)]), r"outcomes.* must give \(rate, next state, reward\)"),
        ((0, [(1, 0, math.nan)]), "the reward is nan"),
        ((None, []), "the flow None is not a number"),
        ((math.inf, []), "the reward is inf"),
        ((), "outcomes raised IndexError"),
    ],
)
def test_a_mistake_gets_its_place_and_its_cause(pair, cause):
    with pytest.raises(InputError, match=f"^state 1, action 1: {cause}"):
        model_of([[(0, [(1, 1, 0)])], [(0, []), pair]], 0.9)


def test_a_discount_that_rounding_would_lose_is_refused():
    model = model_of([[(1, [(1e18, 0, 0)])]], 0.9)
    with pytest.raises(InputError, match=r"action 0 in state 0 is left at rate 1e\+18"):
        mdpbench.solve(model)
    assert mdpbench.solve(model, criterion="average").value == pytest.approx([1])


def test_an_endless_total_is_not_advised_to_take_a_horizon():
    model = MDP.from_rates([0], lambda _: ["go"], lambda s, _: [(2.0, 1 - s, 1.0)], 1.0)
    with pytest.raises(InputError, match=r"--criterion average or --discount 0\.95") as refusal:
        mdpbench.solve(model)
    assert "horizon" not in str(refusal.value)
