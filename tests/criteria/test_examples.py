"""Models whose answers are known, under each criterion."""

import tracemalloc
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import spsolve

from mdpbench import MDP, InputError, load, solve
from tests.oracle import chosen_pairs


def written(text, discount=1, minimize=False):
    """From lines of state, action, next state, probability and reward."""
    lines = [line.split() for line in text.strip().splitlines()]
    return MDP.from_function(
        list(dict.fromkeys(line[0] for line in lines)),
        lambda state: list(dict.fromkeys(line[1] for line in lines if line[0] == state)),
        lambda *pair: [(float(p), to, float(r)) for *at, to, p, r in lines if tuple(at) == pair],
        discount,
        minimize=minimize,
    )


def by_state(solution, vector):
    return dict(zip(solution.states, np.asarray(vector).tolist(), strict=True))


def assert_encloses(solution, values):
    assert solution.status == "converged"
    assert (solution.lower <= np.nextafter(values, np.inf)).all()
    assert (solution.upper >= np.nextafter(values, -np.inf)).all()
    assert solution.value == pytest.approx(values, rel=1e-6, abs=0)


def earned(model, solution):
    """The policy's total reward by a linear solve, in which states that earn nothing more are 0."""
    pairs = chosen_pairs(model, solution.policy.tolist())
    chain, rewards = model.transitions[model.rows[pairs]], model.rewards[pairs]
    live = rewards != 0
    while (wider := live | (chain @ live > 0)).sum() > live.sum():
        live = wider
    values = np.zeros(model.n_states)
    system = scipy.sparse.eye_array(live.sum()) - chain[live][:, live]
    values[live] = spsolve(system.tocsc(), rewards[live])
    return values


EPISODE = """
far walk near 1 2
far jump home 0.25 1
far jump far 0.75 1
near walk home 1 1
home stay home 1 0
"""


def test_a_shortest_path():
    assert_encloses(solve(written(EPISODE, minimize=True)), [3, 1, 0])


def test_waiting_for_ever_ties_but_is_not_chosen():
    solution = solve(
        written("""
        left wait right 1 0
        left try won 0.3 1
        left try lost 0.7 0
        right wait left 1 0
        right try won 0.6 1
        right try lost 0.4 0
        won stay won 1 0
        lost stay lost 1 0""")
    )
    assert_encloses(solution, [0.6, 0.6, 0, 0])
    assert solution.policy[:2].tolist() == ["wait", "try"]


@pytest.mark.parametrize("method", ["auto", "SSA+MQB", "PI", "GS1+GSB", "LP"])
def test_a_gambler_who_may_stake_nothing_still_plays(method):
    def outcomes(capital, stake):
        return [(0.4, capital + stake, stake and capital + stake == 100), (0.6, capital - stake, 0)]

    model = MDP.from_function(range(101), lambda at: range(min(at, 100 - at) + 1), outcomes, 1)
    solution = solve(model, method)
    assert solution.status == "converged"
    assert solution.value[[25, 50, 75]] == pytest.approx([0.16, 0.4, 0.64])
    assert earned(model, solution) == pytest.approx(solution.value, rel=1e-6)


@pytest.mark.parametrize(("side", "holes"), [(12, 0.2), (40, 0.1), (64, 0.1)])
def test_the_policy_of_a_frozen_lake_reaches_the_goal(side, holes):
    """With few holes, tied actions can keep clear of them, and of the goal, for ages."""
    goal, moves = (side - 1, side - 1), [(0, -1), (1, 0), (0, 1), (-1, 0)]
    is_hole = np.random.default_rng(1).random((side, side)) < holes
    is_hole[goal] = True

    def outcomes(cell, action):
        if is_hole[cell]:
            return [(1, cell, 0)]
        slips = [moves[(action + turn) % 4] for turn in (-1, 0, 1)]
        ends = [
            [min(max(x + dx, 0), side - 1) for x, dx in zip(cell, slip, strict=True)]
            for slip in slips
        ]
        return [(1 / 3, tuple(end), tuple(end) == goal) for end in ends]

    model = MDP.from_function(list(product(range(side), repeat=2)), lambda _: range(4), outcomes, 1)
    solution = solve(model)
    assert solution.status == "converged"
    assert solution.value.max() > 0.5
    assert earned(model, solution) == pytest.approx(solution.value, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "SSA+MQB"])
def test_a_slow_leak_does_not_pass_for_convergence(method):
    model = MDP.from_pairs([0, 0, 1], [1e-9, 0.5, 0], [[1 - 1e-9, 1e-9], [0, 1], [0, 1]], 1)
    solution = solve(model, method)
    assert solution.status == "converged"
    assert solution.value[0] == pytest.approx(1, rel=1e-6)
    assert solution.policy[0] == 0


CYCLE = "in go tick 1 0\ntick up tock 1 {}\ntock down tick 1 {}\n"


@pytest.mark.parametrize("method", ["auto", "SSA+MQB"])
@pytest.mark.parametrize(("reward", "verb"), [(1, "earns"), (-1, "loses")])
def test_an_infinite_total_is_named_with_its_cycle(reward, verb, method):
    solution = solve(written(CYCLE.format(reward, 0) + "out stay out 1 0"), method)
    assert solution.value.tolist() == [reward * np.inf] * 3 + [0]
    (warning,) = (note for note in solution.notes if "infinite" in note)
    assert f"{verb} for ever: action 'up' in state 'tick'" in warning
    assert "'out'" not in warning
    with pytest.raises(InputError, match=f"infinite.*{verb}.*--criterion average"):
        solve(written(CYCLE.format(reward, 0)), method)


def test_a_total_that_has_no_limit_is_refused_with_its_states_and_cycle():
    with pytest.raises(InputError, match=r"undefined.*cancel") as refusal:
        solve(written(CYCLE.format(1, -1) + "out stay out 1 0"))
    message = str(refusal.value)
    assert "'in'" in message
    assert "'out'" not in message
    assert "action 'up' in state 'tick'" in message
    assert "--criterion average" in message


TWO_GAINS = """
start safe plain 1 100
start risk tick 0.5 0
start risk poor 0.5 0
plain stay plain 1 2
poor stay poor 1 1
tick go tock 1 8
tock go tick 1 0
"""


@pytest.mark.parametrize("method", ["auto", "SSA+MQB", "PI"])
def test_classes_have_their_own_gains_and_a_period_does_no_harm(method):
    solution = solve(written(TWO_GAINS), method, criterion="average")
    assert_encloses(solution, [2.5, 2, 1, 4, 4])
    assert solution.policy[0] == "risk"
    assert by_state(solution, solution.bias) == pytest.approx(
        {"start": -1.5, "plain": 0, "poor": 0, "tick": 2, "tock": -2}
    )


@pytest.mark.parametrize("penalty", [-1e9, -1e20, -1e30])
def test_a_penalty_elsewhere_leaves_the_bias_alone(penalty):
    more = f"ruin stay ruin 1 {penalty}\nfee pay tick 1 {penalty}"
    solution = solve(written(TWO_GAINS + more), criterion="average")
    others = {"start": -1.5, "plain": 0, "poor": 0, "tick": 2, "tock": -2}
    assert by_state(solution, solution.bias) == pytest.approx(
        others | {"ruin": 0, "fee": penalty}, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("more", ["", "ruin stay ruin 1 -1e30"])
def test_a_penalty_does_not_excuse_a_wide_gain_as_cancelled(more):
    lines = """
    poor stay poor 1 -1
    poor move door 1 -1e30
    door enter rich 1 0
    rich move poor 1 -1e30
    rich work rest 1 5
    rest rest rich 1 -2
    fee pay rich 1 -1e30
    """
    solution = solve(written(lines + more), criterion="average")
    assert solution.lower[0] <= 1.5 <= solution.upper[0]
    assert solution.status == "stalled" or solution.value[0] == pytest.approx(1.5)


@pytest.mark.parametrize("more", ["", "ruin stay ruin 1 -1e30"])
def test_a_gain_that_cancels_is_settled(more):
    lines = "a go b 1 0.1\nb go c 1 0.2\nc go a 1 -0.3\n"
    assert solve(written(lines + more), criterion="average").status == "converged"


def test_a_stalled_run_names_the_penalty_on_the_way():
    toll = written("a stay a 1 1\na move b 1 -1e30\nb stay b 1 2\nb move a 1 -1e30")
    solution = solve(toll, criterion="average")
    assert solution.status == "stalled"
    assert any("up to 1e+30 a step" in note for note in solution.notes)


def test_no_discount_is_advised_for_a_cycle_that_takes_no_time():
    model = MDP.from_pairs([0, 1], [1, 1], [[0, 1], [1, 0]], 0.9, durations=[0, 0])
    with pytest.raises(InputError, match=r"takes no time.*horizon=100\)$"):
        solve(model)
    assert_encloses(solve(model, horizon=100), [100, 100])


def test_the_bias_of_an_episodic_task_is_its_total_reward():
    model = load("maze")
    average, total = (solve(model, criterion=name) for name in ("average", "total"))
    assert average.status == "converged"
    assert average.bias == pytest.approx(total.value)
    assert average.iterations < 200  # relative value iteration takes one for each step of the way


def test_every_state_that_earns_for_ever_is_named():
    with pytest.raises(InputError, match="'start', 'plain', 'poor', 'tick' and 'tock': "):
        solve(written(TWO_GAINS))


@pytest.mark.parametrize(
    ("name", "parameters", "cost", "digits"),
    [
        ("howard", {}, 150.95, 2),
        ("lost-sales", {"lead_time": 4}, 4.7285, 4),
        ("criss-cross", {"levels": 25, "arrival_rate": 0.6, "second_rate": 1.5}, 2.0835, 4),
    ],
)
def test_published_average_costs(name, parameters, cost, digits):
    solution = solve(load(name, parameters=parameters), criterion="average")
    assert solution.status == "converged"
    assert set(np.abs(solution.value).round(digits)) == {cost}


def test_each_period_has_its_policy():
    model = written(EPISODE, minimize=True)
    assert_encloses(solve(model, horizon=2), [1.75, 1, 0])
    solution = solve(model, horizon=9)
    assert [policy[0] for policy in solution.policies] == ["walk"] * 5 + ["jump"] * 4
    assert solve(model, horizon=1, final_values=[8, 0, 0]).policy[0] == "walk"


def test_final_values_may_name_their_states():
    model = written(EPISODE, minimize=True)
    named = dict(zip(model.states, [50.0, 1.0, 0.0], strict=True))
    expected = solve(model, horizon=1, final_values=list(named.values())).value.tolist()
    pandas = pytest.importorskip("pandas")
    series = pandas.Series(named)
    for given in series.iloc[::-1], series.reset_index(drop=True), dict(series.iloc[1::-1]):
        assert solve(model, horizon=1, final_values=given).value.tolist() == expected
    with pytest.raises(InputError, match="final_values names 'moon', but the model has no such"):
        solve(model, horizon=1, final_values={"moon": 1})
    with pytest.raises(InputError, match=r"shape \(2,\), but there are 3 states"):
        solve(model, horizon=1, final_values=series.iloc[:2])
    with pytest.raises(InputError, match="one number for a state"):
        solve(model, horizon=1, final_values=series.iloc[[0, 0, 1]])


def test_an_end_that_is_worth_zero_needs_no_further_inductions():
    lines = "a go a .5 3\na go b .5 3\na pay a 1 -1\nb rest b 1 "
    ending, earning = (solve(written(lines + reward), horizon=50) for reward in "01")
    assert_encloses(ending, [6 - 6 / 2**50, 0])
    assert (ending.lower[1], ending.upper[1]) == (0, 0)
    assert ending.work < 1.1 * earning.work


def test_advice_says_to_drop_a_criterion_that_would_override_it():
    endless = written("a stay a 1 1", discount=0.9)
    with pytest.raises(InputError, match=r"in place of the criterion total.*criterion: average"):
        solve(endless, criterion="total")


def test_ten_thousand_periods_take_little_memory():
    model = replace(load("hastings"), discount=1)
    solve(model, horizon=2)
    tracemalloc.start()
    solution = solve(model, horizon=10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "converged"
    assert len(solution.policies) == 10_000
    assert peak < 0.25 * 4 * model.n_states * 10_000  # of a table of all the policies


def test_durations_count_in_the_discount_and_in_the_average():
    rows = [[0, 1], [0, 1], [1, 0]]
    model = MDP.from_pairs([0, 0, 1], [10, 18, -4], rows, 0.9, durations=[2, 5, 1])
    solution = solve(model)
    assert solution.value == pytest.approx([33.37475, 26.03728])
    assert solution.policy[0] == 1
    assert solve(model, criterion="average").value == pytest.approx([7 / 3, 7 / 3])


@pytest.mark.parametrize(
    ("method", "choice"),
    [
        ("BISECTION GS1", {"criterion": "total"}),
        ("SSA+MQB+PE", {"criterion": "total"}),
        ("GS1+GSB", {"criterion": "average"}),
        ("SSA+MQB 3*VI", {"horizon": 3}),
    ],
)
def test_a_step_that_would_be_unsound_is_refused(method, choice):
    with pytest.raises(InputError, match=r"criterion|horizon|reward"):
        solve(written(EPISODE), method, **choice)
