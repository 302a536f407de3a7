"""Mixed policies, logit choice and changing periods, against exact or high-precision arithmetic."""

import json
from copy import copy
from decimal import Decimal, getcontext
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from click.testing import CliRunner

from mdpbench import MDP, InputError, Period, evaluate, load, solve
from mdpbench.cli import main
from tests.bench.support import invoke
from tests.criteria.test_criteria_guarantee import draw_model
from tests.oracle import Exact, Undiscounted, chosen_pairs

SEEDS = range(120)


def assert_within(solution, values):
    for lower, value, upper in zip(solution.lower, values, solution.upper, strict=True):
        assert float(lower) <= value <= float(upper)


def draw_mixture(random, model):
    weights = random.choice([0.0, 1.0, 1.0, 2.0, 1e-9], model.n_pairs)
    weights[model.starts[:-1]] += np.add.reduceat(weights, model.starts[:-1]) == 0
    return weights / np.add.reduceat(weights, model.starts[:-1]).repeat(np.diff(model.starts))


def mixed(exact, chances):
    """The exact model with one pair in each state, whose discount is its pairs' mean."""
    chain, n = copy(exact), len(exact.starts) - 1
    chain.starts, chain.rows, chain.rewards, chain.betas, chain.times = range(n + 1), [], [], [], []
    for pairs in exact.options():
        shares = [Fraction(chances[pair]) for pair in pairs]
        taken = [(pair, share / sum(shares)) for pair, share in zip(pairs, shares, strict=True)]
        for name in "rewards", "betas", "times":
            getattr(chain, name).append(sum(p * getattr(exact, name)[pair] for pair, p in taken))
        row = [sum(p * exact.betas[k] * exact.rows[k][j] for k, p in taken) for j in range(n)]
        chain.rows.append([entry / (chain.betas[-1] or 1) for entry in row])
    return chain, list(range(n))


@pytest.mark.parametrize("criterion", ["discounted", "total", "average", "horizon"])
def test_the_bounds_contain_the_value_of_a_mixed_policy(criterion):
    statuses = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        is_timed = criterion == "average" and random.random() < 0.5
        discount = 0.9 if is_timed else [0.0, 0.9, 0.999, [0.3, 0.9]][random.integers(4)]
        model, durations = draw_model(random, discount, criterion == "total", is_timed)
        chances = draw_mixture(random, model)
        discounts = 1.0 if criterion in ("total", "average") else model.discount
        chain, pairs = mixed(Undiscounted(model, discounts, durations if is_timed else 1), chances)
        question = {"horizon": 4} if criterion == "horizon" else {"criterion": criterion}
        if criterion == "horizon":
            values = chain.induction([0] * len(pairs), [pairs] * 4)[1]
        else:
            names = {"discounted": "value_of", "total": "any_totals", "average": "gains"}
            values = getattr(chain, names[criterion])(pairs)
        if None not in values:
            solution = evaluate(model, probabilities=chances, **question)
            assert_within(solution, values)
            statuses.append(solution.status)
    assert statuses.count("converged") > 0.9 * len(SEEDS)


def gridworld():
    """Example 4.1 of Sutton and Barto."""

    def outcomes(cell, move):
        return [(1, tuple(np.clip(np.add(cell, move), 0, 3).tolist()), -1)]

    cells, moves = [(i, j) for i in range(4) for j in range(4)], [(0, 1), (1, 0), (0, -1), (-1, 0)]
    return MDP.from_function(cells, lambda c: [] if c in [(0, 0), (3, 3)] else moves, outcomes, 1)


def test_every_way_of_giving_a_mixed_policy(tmp_path):
    model = gridworld()
    even = dict.fromkeys([(0, 1), (1, 0), (0, -1), (-1, 0)], 0.25)
    by_pair = 1 / np.diff(model.starts).repeat(np.diff(model.starts))
    lines = [f'"{cell}","{move}",1/4\n' for cell in model.states[1:-1] for move in even]
    (file := tmp_path / "even.csv").write_text("".join(["state,action,probability\n", *lines]))
    first = evaluate(model, lambda cell: even)
    for solution in (
        first,
        evaluate(model, dict.fromkeys(model.states[1:-1], even)),
        evaluate(model, probabilities=by_pair),
        evaluate(model, file),
        evaluate(model, first),
    ):
        assert solution.value[:4] == pytest.approx([0, -14, -20, -22])
        assert solution.probabilities == pytest.approx(by_pair)
    assert first.long_run((0, 3))[[0, -1]] == pytest.approx([0.5, 0.5])
    assert first.q_values[1:5] == pytest.approx([-21, -19, -1, -15])


def test_probabilities_by_state_and_action_leave_out_the_state_after_the_end():
    table = {0: {0: [(1.0, 0, 0.0, True)], 1: [(0.5, 0, 2.0, False), (0.5, 0, 2.0, True)]}}
    solution = evaluate(MDP.from_gymnasium(table, 1.0), probabilities=[[0.5, 0.5]])
    assert solution.value[0] == pytest.approx(4 / 3)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"policy": [{"a": 0.5, "b": 0.4}, "a"]}, "in state 0 sum to 0.9, not to 1"),
        ({"policy": [{"a": 1.5, "b": -0.5}, "a"]}, "action 'b' in state 0 is -0.5"),
        ({"policy": ["a", {"a": 0.5, "b": 0.5}]}, "'b' is not available in state 1"),
        ({"policy": [{"a": "half"}, "a"]}, "'half', which is no number"),
        ({"policy": np.full((2, 2), 0.5)}, "pass the array as probabilities="),
        ({"probabilities": np.full((2, 2), 0.5)}, r"\[1, 1\] is 0.5, but action 'b' is not"),
        ({"probabilities": [0.5, 0.5]}, r"each pair, \(3,\), or .* \(2, 2\)"),
        ({}, "a policy, or else probabilities"),
    ],
)
def test_a_bad_mixed_policy_is_named(given, cause):
    model = MDP.from_pairs([0, 0, 1], [1, 2, 3], [[0, 1], [1, 0], [1, 0]], 0.5, ["a", "b", "a"])
    with pytest.raises(InputError, match=cause):
        evaluate(model, **given)


def digits(fraction):
    return Decimal(fraction.numerator) / fraction.denominator


def smoothed(exact, values, scale):
    """One sweep of logit choice in sixty digits, and its probabilities."""
    getcontext().prec, new, chances = 60, [], []
    q = list(map(digits, exact.backed_up(values)))
    for pairs in exact.options():
        best = max(q[pair] for pair in pairs)
        terms = [max((q[pair] - best) / Decimal(scale), Decimal(-999)).exp() for pair in pairs]
        new.append(Fraction(best + Decimal(scale) * sum(terms).ln()))
        chances += [term / sum(terms) for term in terms]
    return new, chances


@pytest.mark.parametrize("horizon", [None, 3])
def test_the_bounds_contain_the_smoothed_value(horizon):
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        model, _ = draw_model(random, [0.0, 0.9, 0.9999, [0.3, 0.9]][random.integers(4)])
        scale, exact = random.choice([1e-300, 1e-6, 1.0, 1e9]), Exact(model, True)
        method = "auto" if horizon else random.choice(["auto", "PI", "SSA+MQB 5*VI"])
        rtol = random.choice([0.0, 1e-9]) if method != "SSA+MQB 5*VI" else 1e-2
        solution = solve(model, method, rtol, logit=scale, horizon=horizon)
        if horizon:
            values = [0] * model.n_states
            for _ in range(horizon):
                values, _ = smoothed(exact, values, scale)
        else:  # Newton's method, from the answer
            values = exact.signed(map(Fraction, solution.value))
            for _ in range(6):
                new, chances = smoothed(exact, values, scale)
                exact.times = exact.betas
                chain, pairs = mixed(exact, chances)
                chain.rewards = [a - b for a, b in zip(new, values, strict=True)]
                steps = exact.signed(chain.value_of(pairs))
                values = [Fraction(digits(v + step)) for v, step in zip(values, steps, strict=True)]
        assert_within(solution, exact.signed(values))
        assert np.add.reduceat(solution.probabilities, model.starts[:-1]) == pytest.approx(1)


def test_rusts_bus_engines():
    model = load("bus-engines")
    solution = solve(model, logit=1)
    assert solution.status == "converged"
    assert solution.value[0] == pytest.approx(1278.50551, abs=1e-3)
    assert solution.probabilities[[81, 179]] == pytest.approx([0.0107543, 0.0727027], abs=1e-7)
    assert solve(model, logit=1, start=solution.value).iterations <= 2 < solution.iterations
    shares = solution.long_run(0)
    assert shares @ solution.transitions == pytest.approx(shares)
    assert shares[80:].sum() > 0.0 == solve(model).long_run(0)[80:].sum()


@pytest.mark.parametrize("horizon", [None, 5])
def test_logit_on_a_period_is_that_on_its_matrix(horizon):
    day = (
        Period(stock=range(9))
        .decide("order", range(9), lambda x: x.stock + x.order <= 8)
        .draw("demand", range(4), [0.1, 0.4, 0.3, 0.2])
        .cost(lambda x: (x.order > 0) + abs(x.stock + x.order - x.demand))
        .update(stock=lambda x: np.maximum(x.stock + x.order - x.demand, 0))
    )
    model = MDP.from_period(day, 0.99)
    told = solve(model, logit=0.5, horizon=horizon)
    states, rows = np.arange(9).repeat(np.diff(model.starts)), model.transitions[model.rows]
    stored = MDP.from_pairs(states, model.rewards, rows, 0.99, minimize=True)
    stored = solve(stored, logit=0.5, horizon=horizon)
    assert (told.status, told.policy.tolist()) == ("converged", stored.policy.tolist())
    assert told.value == pytest.approx(stored.value, rel=2e-6)
    assert told.probabilities == pytest.approx(stored.probabilities, abs=1e-5)


def test_the_command_writes_probabilities_that_evaluate_reads(tmp_path):
    def invoke(*arguments):
        assert CliRunner().invoke(main, [*map(str, arguments)]).exit_code == 0

    for name in "p.csv", "p.json":
        invoke("solve", "bus-engines", "--logit", 1, "-o", tmp_path / name)
        invoke(
            "evaluate",
            "bus-engines",
            "--policy",
            tmp_path / name,
            "-o",
            tmp_path / "v.json",
            "--force",
        )
        fields = json.loads((tmp_path / "v.json").read_text())
        assert fields["probabilities"][81] == pytest.approx(0.0107543, abs=1e-7)
        assert fields["mean_loss"] > 0


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"criterion": "average"}, "needs a discount below 1 or a horizon"),
        ({"target": "age 0"}, "takes no target"),
        ({"method": "GS1+GSB"}, "does not work with logit choice"),
        ({"logit": 0}, "a number above 0"),
    ],
)
def test_what_logit_cannot_do_is_refused(question, cause):
    with pytest.raises(InputError, match=cause):
        solve(load("howard"), **{"logit": 1} | question)


def draw_periods(random):
    first, models = draw_model(random, 1.0)[0], []
    while len(models) < 4:
        model, _ = draw_model(random, [1.0, 0.0, 0.9, [0.5, 1.0]][random.integers(4)])
        if (model.n_states, model.minimize) == (first.n_states, first.minimize):
            models.append(model)
    return models


@pytest.mark.parametrize("seed", range(40))
def test_each_period_may_have_its_own_model(seed):
    random = np.random.default_rng(seed)
    models = draw_periods(random)
    final = random.normal(size=models[0].n_states) * random.choice([0, 1])
    solution = solve(models, final_values=final)
    best = earned = final.tolist()
    for period in reversed(range(4)):
        exact = Exact(models[period], True)
        pairs = chosen_pairs(models[period], solution.policies[period].tolist())
        best, earned = exact.induction(best, [pairs])[0], exact.induction(earned, [pairs])[1]
        assert solution.values[period] == pytest.approx(np.array(best, float), rel=1e-6, abs=1e-300)
    given = evaluate(models, solution, final_values=final)
    assert (solution.status, given.status) == ("converged", "converged")
    for bounded, values in (solution, best), (solution, earned), (given, earned):
        assert_within(bounded, values)
    assert np.array_equal(solution.values[0], solution.value)
    assert given.values == pytest.approx(solution.values, rel=1e-6)
    q_values = [solution.q_values[a:b] for a, b in pairwise(models[0].starts)]
    chosen = list(map(min if models[0].minimize else max, q_values))
    assert chosen == pytest.approx(solution.value, rel=1e-6)


def test_the_values_of_every_period_of_one_model():
    model = load("howard")
    values = solve(model, horizon=3).values
    assert values[1] == pytest.approx(solve(model, horizon=2).value)
    assert values == pytest.approx(solve([model] * 3).values)
    assert solve(model).values is None


def test_periods_that_do_not_fit_together_are_named():
    def model(labels="ab", minimize=False):
        n = len(labels)
        return MDP.from_pairs(
            range(n), [1] * n, np.eye(n), 1, None, minimize, state_labels=[*labels]
        )

    for models, question, cause in [
        ([model(), model("abc")], {}, "in period 1 there are 3, and in period 0 2"),
        ([model(), model(), model("ba")], {}, "in period 2 state 0 is 'b', and in period 0 'a'"),
        ([model(), model(minimize=True)], {}, "period 0 maximises, but period 1 minimises"),
        ([model(), None], {}, "period 1: solve takes an MDP"),
        ([model()], {"horizon": 2}, "horizon is 2, but there are models for 1"),
        ([model()], {"criterion": "average"}, "takes no horizon"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(models, **question)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_file_has_the_probabilities_of_every_period_or_is_refused(suffix, tmp_path, monkeypatch):
    def run(command, *more, status=0):
        return invoke(command, "bus-engines", "--horizon", 4, *more, status=status)

    model, path, again = load("bus-engines"), tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    expected = evaluate(model, solve(model, horizon=4, logit=5), horizon=4).value
    run("solve", "--logit", 5, "-o", path)
    run("evaluate", "--policy", path, "-o", again)
    for file in path, again:
        assert evaluate(model, file, horizon=4).value == pytest.approx(expected, rel=1e-12)
    with pytest.raises(InputError, match="changes in period 4"):
        evaluate(model, path)
    monkeypatch.setattr("mdpbench.report.solution._MOST_PERIODS", 3)
    run("solve", "--logit", 5, "-o", path, "--force")
    assert "period 1 alone" in run("evaluate", "--policy", path, status=2).stderr


def test_a_target_says_that_it_ignores_the_discount(caplog):
    model = MDP.from_pairs([0, 1], [1, 2], [[0, 1], [1, 0]], 0.9)
    solve(model, target=model.states[0], criterion="total", horizon=2)
    assert not caplog.messages
    solve(model, target=model.states[0], horizon=2)
    assert "a target ignores the discount" in caplog.text


def test_logit_over_a_horizon_that_is_cut_off_is_not_finished_for_its_probabilities():
    options = "--horizon", 10**6, "--logit", 1, "--cpu-limit", 0.01, "--format", "json"
    fields = json.loads(invoke("solve", "bus-engines", *options, status=1).stdout)
    assert fields["status"] == "EMP"
    assert "probabilities" not in fields
