"""`Solution.simulate`: frequencies against the exact chain, and what a path means in each case."""

import math

import numpy as np
import pytest

import mdpbench
from mdpbench import MDP, InputError, Period
from mdpbench.model.period.factored import FactoredModel
from tests.oracle import chosen_pairs, dense


def assert_frequencies(counts, chances):
    """Each row of counts is within five standard deviations, and has nothing impossible."""
    visits = counts.sum(axis=-1, keepdims=True)
    spread = np.sqrt(visits * chances * np.abs(1 - chances))
    assert (np.abs(counts - visits * chances) <= 5 * spread + 2 * (chances > 0)).all()


def counted(rows, columns, shape):
    counts = np.zeros(shape)
    np.add.at(counts, (rows, columns), 1)
    return counts


def assert_follows(path, model, chances):
    """`chances` are of each pair. Returns the pairs that were taken."""
    owners, _, rows = dense(model)
    number = {state: n for n, state in enumerate(model.states)}
    pair_of = {key: n for n, key in enumerate(zip(owners, model.actions.tolist(), strict=True))}
    states = [number[state] for state in path.states.tolist()]
    pairs = [pair_of[key] for key in zip(states, path.actions.tolist(), strict=True)]
    by_state = (owners == np.arange(model.n_states)[:, None]) * chances
    assert_frequencies(counted(states, pairs, by_state.shape), by_state)
    assert_frequencies(counted(pairs[:-1], states[1:], rows.shape), rows)
    return pairs


def taken(model, solution):
    return np.bincount(chosen_pairs(model, solution.policy.tolist()), minlength=model.n_pairs)


def random_model(seed, discount=0.9):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 9))
    states = np.repeat(np.arange(n), rng.integers(1, 4, n))
    rows = rng.random((len(states), n)) * (rng.random((len(states), n)) < 0.6)
    rows[np.arange(len(states)), (states + 1) % n] += 0.1
    labels, rewards = [("cell", state) for state in range(n)], rng.normal(size=len(states))
    return MDP.from_pairs(
        states, rewards, rows, discount, minimize=seed % 2, state_labels=labels, normalize=True
    )


def shop(most=4):
    day = (
        Period(stock=range(5), sky=["sun", "rain"])
        .decide("order", range(most + 1), allowed=lambda x: x.stock + x.order <= 4)
        .draw("demand", range(3), lambda x: np.where(x.sky == "sun", (1 + x.demand) / 6, 1 / 3))
        .cost(lambda x: 2 * (x.order > 0) + 0.3 * x.stock + 5 * (x.demand > x.stock + x.order))
        .update(stock=lambda x: np.maximum(x.stock + x.order - x.demand, 0))
        .draw("sky", ["sun", "rain"], [0.7, 0.3])
    )
    return MDP.from_period(day, 0.95)


@pytest.mark.parametrize("seed", range(20))
def test_paths_follow_the_chain(seed):
    model = random_model(seed)
    weights = np.random.default_rng(seed).integers(3, size=model.n_pairs).astype(float)
    weights[model.starts[1:] - 1] += 1
    chances = weights / np.add.reduceat(weights, model.starts[:-1]).repeat(np.diff(model.starts))
    best, smooth = mdpbench.solve(model), mdpbench.solve(model, logit=0.7)
    for solution, own in (
        (best, taken(model, best)),
        (smooth, smooth.probabilities),
        (mdpbench.evaluate(model, probabilities=chances), chances),
    ):
        path = solution.simulate(("cell", 0), 10_000, seed)
        assert path.states[0] == ("cell", 0)
        assert (path.rewards == model.rewards[assert_follows(path, model, own)]).all()


@pytest.mark.parametrize("logit", [None, 1.0])
def test_paths_of_a_period_follow_its_chain(logit):
    model = shop()
    solution = mdpbench.solve(model, logit=logit)
    path = solution.simulate((0, "sun"), 40_000, seed=1)
    pairs = assert_follows(path, model, solution.probabilities if logit else taken(model, solution))
    assert path.rewards.mean() == pytest.approx(model.rewards[pairs].mean(), abs=0.04)
    frame = path.to_frame()
    assert list(frame.columns) == ["stock", "sky", "order", "reward"]
    assert set((frame.reward - 2 * (frame.order > 0) - 0.3 * frame.stock).round(9)) <= {0, 5}


def test_a_period_is_never_expanded(monkeypatch):
    monkeypatch.delattr(FactoredModel, "expand")
    monkeypatch.delattr(FactoredModel, "following")
    for horizon in None, 9:
        path = mdpbench.solve(shop(), horizon=horizon).simulate((2, "rain"), 9)
        assert (path.states[0].stock, len(path.states)) == (2, 9)


@pytest.mark.parametrize("make", [lambda: random_model(4), shop])
def test_a_seed_decides_the_path(make):
    solution = mdpbench.solve(model := make())
    seeds = 7, np.random.default_rng(7), 8
    one, same, other = (solution.simulate(model.states[0], 200, s).states.tolist() for s in seeds)
    assert one == same != other


def test_the_start_may_be_drawn():
    solution, rng = mdpbench.solve(random_model(4)), np.random.default_rng(0)
    start = {("cell", 0): 0.25, ("cell", 2): 0.75}
    firsts = [solution.simulate(start, 1, rng).states[0][1] for _ in range(400)]
    assert_frequencies(np.bincount(firsts), np.array([0.25, 0, 0.75]))


@pytest.mark.parametrize("kind", ["stored", "period", "changing"])
def test_each_period_has_its_own_policy(kind):
    model = random_model(7, 1) if kind == "stored" else shop()
    if kind == "changing":
        solution = mdpbench.solve([shop(0), shop(), shop(1), shop(1), shop()])
    else:
        solution = mdpbench.solve(model, horizon=5, final_values=-3.0 * np.arange(model.n_states))
    assert len({tuple(policy) for policy in solution.policies}) > 1
    for start in model.states:
        path = solution.simulate(start, 5, seed=0)
        numbers = [model.states.index(state) for state in path.states]
        assert path.actions.tolist() == np.array(solution.policies)[range(5), numbers].tolist()
    with pytest.raises(InputError, match="a horizon of 5 periods, so it cannot be followed for 6"):
        solution.simulate(model.states[0], 6)


def test_each_period_has_its_own_model_and_probabilities():
    first = MDP.from_pairs([0, 1], [1, 2], [[0, 1], [0, 1]], 1, ["go", "stay"])
    second = MDP.from_pairs([0, 1, 1], [3, 0, math.log(3)], [[1, 0]] * 3, 1, [7, 8, 9])
    solution, rng = mdpbench.solve([first, second, first], logit=1), np.random.default_rng(0)
    paths = [solution.simulate(0, 3, rng) for _ in range(300)]
    assert {tuple(path.states) for path in paths} == {(0, 1, 0)}
    assert {tuple(path.actions) for path in paths} == {("go", 8, "go"), ("go", 9, "go")}
    assert_frequencies(np.bincount([path.actions[1] - 8 for path in paths]), np.array([0.25, 0.75]))


def test_the_path_stays_at_a_target():
    ring = MDP.from_pairs([0, 1, 2], [1, 2, 4], np.eye(3)[[1, 2, 0]], 1, durations=[5, 6, 7])
    turn = Period(at=range(3)).reward(lambda x: 2**x.at).update(at=lambda x: (x.at + 1) % 3)
    for model in MDP.from_period(turn, 1), ring:
        path = mdpbench.solve(model, target=2).simulate(0, 5)
        assert (path.states.tolist(), path.rewards.tolist()) == ([0, 1, 2, 2, 2], [1, 2, 0, 0, 0])
    assert path.to_frame().time.tolist() == [0, 5, 11, 11, 11]


@pytest.mark.parametrize("criterion", ["discounted", "average"])
def test_with_rates_a_step_lasts_until_the_next_event(criterion):
    events = {"up": [(0.2, "down", 7), (0.3, "up", 1)], "down": [(2, "up", 0)]}
    model = MDP.from_rates(
        ["up"],
        lambda s: ["wait"],
        lambda s, a: events[s],
        0.5,
        lambda s, a: 3 * (s == "down"),
        True,
    )
    frame = mdpbench.solve(model, criterion=criterion).simulate("up", 40_000, seed=2).to_frame()
    steps = frame.assign(wait=-frame.time.diff(-1), after=frame.state.shift(-1))[:-1]
    up, down = steps[steps.state == "up"], steps[steps.state == "down"]
    assert (up.reward == np.where(up.after == "down", 7, 1)).all()
    assert np.allclose(down.reward, 3 * down.wait)
    assert_frequencies(up.after.value_counts()[["down", "up"]].to_numpy(), np.array([0.4, 0.6]))
    for waits, rate in (up.wait, 0.5), (down.wait, 2):
        quartiles = (4 * np.exp(-rate * waits)).astype(int)
        assert_frequencies(np.bincount(quartiles), np.full(4, 0.25))


def test_with_no_outcomes_a_step_lasts_for_ever():
    events = [[(1, 1, 5)], []]
    model = MDP.from_rates([0], lambda s: ["wait"], lambda s, a: events[s], 0.9)
    frame = mdpbench.solve(model).simulate(0, 4, seed=0).to_frame()
    assert (frame.state.tolist(), frame.reward.tolist()) == ([0, 1, 1, 1], [5, 0, 0, 0])
    assert np.isinf(frame.time).tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("attic", 3), "start names 'attic', but the model has no such state"),
        (({("cell", 0): 0.5}, 3), "the probabilities of start must be at least 0 and sum to 1"),
        ((("cell", 0), 0), "periods must be a whole number from 1"),
        ((("cell", 0), 2.5), "periods must be a whole number from 1"),
        ((("cell", 0), 3, -1), "seed must be a whole number from 0"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(InputError, match=cause):
        mdpbench.solve(random_model(4)).simulate(*arguments)
