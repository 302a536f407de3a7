"""What a user does with a period once it is solved."""

import pickle

import numpy as np
import pytest

from mdpbench import MDP, InputError, Period, evaluate, solve
from mdpbench.analysis import long_run
from mdpbench.api.mdp import mdp_of, model_of
from mdpbench.api.solution import result_of
from mdpbench.model.period import allowance, factored, tables
from mdpbench.model.period.factored import FactoredModel
from mdpbench.report import policy_runs
from mdpbench.report.solution import Solved
from tests.bench.support import invoke
from tests.periods.stories import random_period


def replenishment():
    period = Period(a=range(4), b=range(4))
    for name in "ab":
        period = period.decide(f"buy_{name}", range(4), lambda x, n=name: x[n] + x[f"buy_{n}"] < 4)
        period = period.update(**{name: lambda x, n=name: x[n] + x[f"buy_{n}"]})
    period = period.cost(lambda x: 3 * (x.buy_a + x.buy_b > 0))
    for name in "ab":
        period = period.draw("d", range(3), [0.3, 0.5, 0.2])
        period = period.cost(lambda x, n=name: np.maximum(x[n] - x.d, 9 * (x.d - x[n])))
        period = period.update(**{name: lambda x, n=name: np.maximum(x[n] - x.d, 0)})
    return MDP.from_period(period, 0.9)


def without_a_matrix(monkeypatch):
    monkeypatch.setattr(long_run, "_STORED_UP_TO", 0)
    monkeypatch.setattr(factored, "usable_memory", lambda: 0)


@pytest.mark.parametrize("seed", range(30))
def test_the_long_run_is_the_same_without_the_matrix(seed, monkeypatch):
    solution = solve(MDP.from_period(random_period(seed).period, 0.9))
    start = np.random.default_rng(seed).dirichlet(np.ones(len(solution.states)))
    exact = solution.long_run(start)
    without_a_matrix(monkeypatch)
    assert np.abs(solution.long_run(start) - exact).sum() <= 2e-9


def test_a_cycle_settles_and_one_that_takes_too_long_is_stored_or_refused(monkeypatch):
    solution = solve(MDP.from_period(Period(day=range(7)).update(day=lambda x: x.day % 6 + 1), 0.9))
    with monkeypatch.context() as patch:
        without_a_matrix(patch)
        assert solution.long_run(0) == pytest.approx([0, *[1 / 6] * 6], abs=1e-9)
        patch.setattr(long_run, "_MOST_STEPS", 5)
        with pytest.raises(InputError, match="has not settled after 5 periods"):
            solution.long_run(0)
    monkeypatch.setattr(long_run, "_STORED_UP_TO", 0)
    monkeypatch.setattr(long_run, "_STEPS_BEFORE_STORING", 5)
    assert solution.long_run(0) == pytest.approx([0, *[1 / 6] * 6], abs=1e-15)


def test_a_model_and_its_solution_can_be_pickled_with_their_lambdas():
    model = replenishment()
    solution = solve(model, horizon=3)
    other_model, other = pickle.loads(pickle.dumps((model, solution)))
    assert other.policies[2].tolist() == solution.policies[2].tolist()
    assert np.array_equal(other.q_values, solution.q_values)
    assert np.array_equal(solve(other_model, horizon=3).lower, solution.lower)


@pytest.mark.parametrize(
    ("size", "is_tied", "words"),
    [(1000, False, "narrowed by"), (5, False, "save nothing"), (5, True, "k is tied")],
)
def test_the_plan_says_what_becomes_of_a_hint(size, is_tied, words):
    period = Period(k=range(size), z=range(2))
    period = period.where(lambda x: x.k + x.z < 9) if is_tied else period
    period = period.decide("next", range(size), rises_with="k")
    period = period.reward(lambda x: np.sqrt(x.k * x.next + x.z)).update(k=lambda x: x.next)
    assert words in FactoredModel(period).described()[0].how


def test_a_policy_file_may_have_a_column_for_each_variable_and_decision(tmp_path):
    model = replenishment()
    solution = solve(model)
    lines = [
        f"{buy_b},{b},{a},{buy_a}"
        for (a, b), (buy_a, buy_b) in zip(solution.states, solution.policy, strict=True)
    ]
    (path := tmp_path / "policy.csv").write_text("\n".join(["buy_b,b,a,buy_a", *lines]))
    assert evaluate(model, path).policy.tolist() == solution.policy.tolist()


def test_a_solution_is_shown_with_short_floats_and_the_names_of_its_decisions():
    assert "An action is (buy_a, buy_b)." in repr(solve(replenishment()))
    thirds = np.arange(3) / 3
    period = Period(k=thirds).decide("to", thirds).reward(lambda x: x.to).update(k=lambda x: x.to)
    assert "0.3333333 0.6666667 1.33333" in " ".join(
        repr(solve(MDP.from_period(period, 0.5))).split()
    )


def test_gains_that_differ_need_the_matrix(monkeypatch):
    period = Period(kind=[1, 2], a=range(3)).cost(lambda x: x.kind * x.a)
    model = MDP.from_period(period.draw("a", range(3), [0.25, 0.5, 0.25]), 0.9)
    assert solve(model, criterion="average").value == pytest.approx([1, 1, 1, 2, 2, 2])
    without_a_matrix(monkeypatch)
    solution = solve(model, criterion="average")
    assert solution.status == "stalled"
    assert solution.lower.max() <= 1 < 2 <= solution.upper.min()
    verdict = " ".join(Solved("kinds", result_of(solution)).verdict)
    assert "different gains" in verdict
    assert "rounding" not in verdict
    one_gain = solve(replenishment(), criterion="average", rtol=0)
    assert one_gain.status == "stalled"
    assert not any("gains" in note for note in one_gain.notes)


def test_a_chain_whose_shared_rows_would_not_fit_once_copied_is_refused(monkeypatch):
    period = Period(a=range(100)).draw("a", range(100), np.full(100, 0.01))
    solution = solve(MDP.from_period(period, 0.9))
    monkeypatch.setattr(tables, "usable_memory", lambda: 100_000)
    with pytest.raises(InputError, match="with 10,000 nonzeros"):
        solution.transitions  # noqa: B018


@pytest.mark.parametrize("question", [{}, {"logit": 0.5}, {"criterion": "average"}])
def test_a_solution_is_pickled_alone_with_all_that_it_has_computed(question):
    solution = solve(replenishment(), **question)
    shares, path = solution.long_run((0, 0)), solution.simulate((0, 0), 5, seed=1)
    other = pickle.loads(pickle.dumps(solution))
    assert np.array_equal(other.long_run((0, 0)), shares)
    assert np.array_equal(other.simulate((0, 0), 5, seed=1).rewards, path.rewards)


@pytest.mark.parametrize("criterion", ["total", "reach"])
def test_a_list_of_periods_with_a_target_is_solved_as_their_matrices(criterion):
    periods = [replenishment()] * 3
    stored = [mdp_of(model_of(each, "test").stored) for each in periods]
    question = {"target": [(3, 3)], "criterion": criterion}
    found, expected = solve(periods, **question), solve(stored, **question)
    assert [each.tolist() for each in found.policies] == [p.tolist() for p in expected.policies]
    assert np.array_equal(found.values, expected.values)
    assert evaluate(periods, found, **question).value == pytest.approx(expected.value)


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_frame_of_a_logit_solution_has_every_pair_and_is_its_policy(is_stored):
    pytest.importorskip("pandas")
    model = mdp_of(model_of(replenishment(), "test").stored) if is_stored else replenishment()
    solution = solve(model, logit=2.0)
    frame = solution.to_frame()
    assert np.array_equal(frame["probability"], solution.probabilities)
    assert frame["value"].iloc[[0, -1]].tolist() == solution.value[[0, -1]].tolist()
    assert evaluate(model, frame).value == pytest.approx(evaluate(model, solution).value)


def test_a_limit_holds_while_the_tables_are_built(monkeypatch):
    arguments = "solve", "two-products", "--cpu-limit", "1e-9"
    assert "Method auto" in invoke(*arguments, status=1).stdout
    monkeypatch.setattr(allowance, "_FREE_SECONDS", 0.0)
    assert "while the model's tables were built" in invoke(*arguments, status=1).stderr


def test_the_summary_of_very_many_states_is_that_of_few(monkeypatch):
    period = Period(a=range(300)).decide("b", range(7)).reward(lambda x: x.b == x.a**2 % 7)
    solution = solve(MDP.from_period(period, 0.5))
    shown = repr(solution)
    monkeypatch.setattr(policy_runs, "_MOST_SORTED", 10)
    assert "The policy takes" in shown
    assert repr(solution) == shown
