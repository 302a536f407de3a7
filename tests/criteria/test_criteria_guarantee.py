"""Random models under each criterion, stopped early at random, judged in exact arithmetic.

CRITERIA_CASES=25000 runs the long version.
"""

import os
from collections import Counter
from itertools import product

import numpy as np
import pytest

from mdpbench import MDP, InputError
from mdpbench.criteria.base import Question
from mdpbench.solvers.recipes import parse
from mdpbench.util import threads
from tests.oracle import Exact, Undiscounted, chosen_pairs
from tests.samples import run
from tests.solvers.test_guarantee import SHAPES, _row

CASES = int(os.environ.get("CRITERIA_CASES", 400))
ANY = [
    "auto",
    "auto",
    "auto",
    "PI",
    "SSA+MQB",
    "SSA+MQB+AE",
    "UNSHARED SSA+MQB 7*VI",
    "SSA+GSB+RSB",
]
SWEEPING = [*ANY, "GS1+GSB", "SHARED GSO+RSB", "JACOBI+RSB", "SOR(1.2) PI", "LP", "TOPO SSA+MQB"]


def draw_model(random, discount, ending=False, timed=False, most_states=6):
    """With end components, periods, several closed classes, ties and slow leaks."""
    n, shape = int(random.integers(1, most_states + 1)), random.choice(SHAPES)
    states = np.repeat(np.arange(n), random.integers(1, 4, size=n))
    rows = np.array([_row(random, shape, state, n) for state in states])
    if shape == "shared":
        rows = rows[random.integers(min(3, len(rows)), size=len(rows))]
    scale, noise = 10.0 ** random.integers(-9, 13), random.normal(size=len(states))
    rewards = [
        scale * noise,
        -scale * np.abs(noise),
        np.round(noise),
        np.round(noise) * (random.random(len(states)) < 0.4),
        10.0 ** random.integers(-15, 16, size=n)[states] * noise,
        np.where(random.random(len(states)) < 0.2, -1e30, np.round(noise)),
    ][random.integers(6)]
    if ending:  # what earns may end, as may some other pairs, in one more state
        leaks = random.choice([1.0, 0.5, 0.1, 1e-3, 1e-9], len(states))
        leaks *= (random.random(len(states)) < 0.3) | ((rewards > 0) & (random.random() < 0.8))
        rows = np.block([[rows * (1 - leaks[:, None]), leaks[:, None]], [np.zeros(n), 1.0]])
        states, rewards = np.append(states, n), np.append(rewards, 0.0)
    minimize, size = random.random() < 0.5, len(states)
    durations = random.choice([1.0, 2.0, 0.01, 7.3, 500.0], size) if timed else None
    discount = random.choice(discount, size) if isinstance(discount, list) else discount
    rewards = -rewards if minimize else rewards
    return MDP.from_pairs(
        states, rewards, rows, discount, minimize=minimize, durations=durations
    ), durations


def draw_goal(random, **criterion):
    """Half are the default with room to finish, unless plain sweeps crawl."""
    if random.random() < 0.5:
        return Question(relative_to="state", componentwise=True, work_limit=60_000, **criterion)
    rtol, limit = random.choice([0.0, 1e-12, 1e-6, 1e-3]), random.choice([400, 3_000, 20_000])
    relative_to = random.choice(["norm", "state"])
    return Question(rtol, 0.0, relative_to, work_limit=random.integers(limit), **criterion)


def assert_within(solution, goal, *vectors):
    lower, upper = solution.lower.tolist(), solution.upper.tolist()
    for values in vectors:
        assert all(a <= v <= b for a, v, b in zip(lower, values, upper, strict=True))
    finite = np.isfinite(solution.value)
    assert (solution.lower == solution.upper)[~finite].all()
    if solution.status == "converged":
        widths, sizes = solution.upper[finite] - solution.lower[finite], abs(solution.value[finite])
        sizes = sizes.max(initial=0) if goal.relative_to == "norm" else sizes
        cancelled = goal.componentwise & (sizes <= 1e6 * widths / goal.rtol if goal.rtol else False)
        assert ((widths <= goal.rtol * sizes + 1e-279) | cancelled).all()


def undiscounted(model, method, goal, exact):
    try:
        solution = run(model, method, goal)
    except InputError as refusal:
        if "undefined" in str(refusal):
            assert any(
                gain >= -1e-12 * size and size
                for pairs in product(*exact.options())
                for members, gain in exact.classes(pairs).items()
                for size in [max(abs(exact.rewards[pairs[i]]) for i in members)]
            )
        else:
            assert all(exact.gains(exact.best_policy(exact.starts[:-1])))
        return "refused"
    pairs = chosen_pairs(model, solution.policy.tolist())
    best, earned = exact.any_totals(exact.best_policy(pairs)), exact.any_totals(pairs)
    if solution.status == "EMP":  # a total that has no limit may not have been found yet
        best, earned = (
            [v if v is not None else w for v, w in zip(each, solution.value, strict=True)]
            for each in (best, earned)
        )
    # Nothing beats an infinite gain, though the policy with the best average may risk a loss.
    best = [v if v == exact.sign * np.inf else w for v, w in zip(earned, best, strict=True)]
    assert_within(solution, goal, best, earned)
    return solution.status


def total(random):
    model, _ = draw_model(random, random.choice([1.0, 0.9]), ending=random.random() < 0.85)
    method, goal = random.choice(SWEEPING), draw_goal(random, criterion="total")
    return method, goal, undiscounted(model, method, goal, Undiscounted(model))


def until_a_target(random):
    """Against every policy there is."""
    model, _ = draw_model(random, 0.9, ending=random.random() < 0.3, most_states=4)
    states = np.repeat(np.arange(model.n_states), np.diff(model.starts))
    rewards, rows = np.abs(model.rewards), model.transitions[model.rows]
    model = MDP.from_pairs(states, rewards, rows, 0.9, minimize=model.minimize)
    target = np.arange(model.n_states) == random.integers(model.n_states)
    target |= random.random(model.n_states) < 0.1
    is_total, exact = random.random() < 0.5, Undiscounted(model)
    goal = draw_goal(random, criterion="total" if is_total else "reach", target=target)
    method = random.choice(["auto", random.choice(SWEEPING)])
    solution = run(model, method, goal)
    each = [exact.until(target, pairs)[is_total] for pairs in product(*exact.options())]
    best = list(map(min if model.minimize else max, zip(*each, strict=True)))
    earned = exact.until(target, chosen_pairs(model, solution.policy.tolist()))[is_total]
    assert_within(solution, goal, best, earned)
    if not is_total:
        assert 0 <= solution.lower.min() <= solution.upper.max() <= 1
        if method == "auto" and solution.status == "converged":
            sure = np.array([chance in (0, 1) for chance in best])
            assert (solution.lower == solution.upper)[sure].all()
    return method, goal, solution.status


def average(random):
    model, durations = draw_model(random, 0.9, random.random() < 0.2, timed=random.random() < 0.3)
    method, goal = random.choice(ANY), draw_goal(random, criterion="average")
    solution = run(model, method, goal)
    exact = Undiscounted(model, durations=1.0 if durations is None else durations)
    pairs = chosen_pairs(model, solution.policy.tolist())
    assert_within(solution, goal, exact.gains(exact.best_policy(pairs)), exact.gains(pairs))
    return method, goal, solution.status


def horizon(random):
    discount = [1.0, 1.0, 0.0, 0.9, 1e-9, [0.5, 0.9, 1.0]][random.integers(6)]
    model, _ = draw_model(random, discount, ending=random.random() < 0.3)
    method = random.choice(["auto", "SSA+MQB", "AE UNSHARED SSA+MQB"])
    goal = draw_goal(random, horizon=int(random.integers(1, 9)))
    final = random.normal(size=model.n_states) * random.choice([0.0, 0.0, 1.0, 1e20, 1e-305])
    solution = run(model, parse(method), goal, start=final)
    policies = [chosen_pairs(model, policy.tolist()) for policy in solution.policies]
    assert (len(policies), policies[0]) == (
        goal.horizon,
        chosen_pairs(model, solution.policy.tolist()),
    )
    for normalised in [True] if np.ndim(model.discount) else [True, False]:
        assert_within(solution, goal, *Exact(model, normalised).induction(final, policies))
    return method, goal, solution.status


def semi_markov(random):
    timed = random.random() < 0.5
    discount = (
        random.choice([0.5, 0.9, 0.999]) if timed else [0.0, 0.3, 0.9, random.choice([0.99, 1.0])]
    )
    model, durations = draw_model(random, discount, timed=timed)
    discounts = model.discount**durations if timed else model.discount
    method, goal = random.choice(SWEEPING), draw_goal(random)
    if discounts.max() == 1.0:
        return method, goal, undiscounted(model, method, goal, Undiscounted(model, discounts))
    if method == "SSA+GSB+RSB":
        method = random.choice(["BISECTION GS2", "3*(GS1+RSE) SSA+MQB+MID+PE"])
    solution = run(model, method, goal)
    pairs = chosen_pairs(model, solution.policy.tolist())
    for exact in Exact(model, True, discounts), Exact(model, False, discounts):
        assert_within(solution, goal, exact.optimum(pairs), exact.value_of(pairs))
    return method, goal, solution.status


@pytest.mark.parametrize("case", [total, until_a_target, average, horizon, semi_markov])
def test_bounds_contain_the_optimum_and_the_value_of_the_policy(case):
    by_default = Counter()
    for seed in range(CASES):
        try:
            method, goal, status = case(np.random.default_rng(seed))
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
        by_default[status] += method == "auto" and goal.componentwise
    print(case.__name__, by_default)
    assert by_default["converged"] > 0.5 * by_default.total()
    assert by_default["stalled"] + by_default["EMP"] <= 0.01 * by_default.total()


@pytest.mark.parametrize(("discount", "final"), [(1e-9, 1e-305), (1e-45, 1e200)])
def test_a_horizon_that_is_cut_off_allows_for_underflow(discount, final):
    model, goal = MDP.from_pairs([0], [0.0], [[1.0]], discount), Question(work_limit=0, horizon=9)
    solution = run(model, parse("auto"), goal, start=np.array([final]))
    assert solution.status == "EMP"
    assert_within(solution, goal, *Exact(model, True).induction([final], [[0]] * 9))


@pytest.mark.parametrize("discount", [1.0, "by pair"])
def test_a_horizon_on_dense_rows_keeps_the_promise(discount, monkeypatch):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 100)
    random, n, size = np.random.default_rng(0), 7, 240  # both leave a remainder
    rows = random.multinomial(16, np.ones(n) / n, size) / 16
    discount = random.choice([0.5, 1.0], size) if discount == "by pair" else discount
    model = MDP.from_pairs(np.arange(size) % n, random.normal(size=size), rows, discount)
    goal, final = Question(rtol=1e-12, horizon=30), random.normal(size=n)
    solution, shared = (run(model, parse("auto"), goal, start=final, threads=k) for k in (1, 2))
    assert (solution.status, solution.notes) == (
        "converged",
        ("it used backward induction, on a dense copy of the matrix",),
    )
    assert np.array_equal(solution.value, shared.value)
    policies = [chosen_pairs(model, policy.tolist()) for policy in solution.policies]
    assert_within(solution, goal, *Exact(model, True).induction(final, policies))


def test_a_few_full_rows_are_not_worth_a_dense_copy():
    model = MDP.from_pairs(np.arange(300), np.ones(300), np.full((300, 300), 1 / 300), 0.9)
    assert run(model, parse("auto"), Question(horizon=100)).notes == ("it used backward induction",)


@pytest.mark.parametrize(
    ("criterion", "seed", "counts"),
    [
        ("total", 59, (14, 1129)),
        ("total", 176, (61, 5950)),
        ("average", 5, (9, 1192)),
        ("average", 74, (57, 11676)),
        ("average", 75, (37, 8114)),
        ("average", 428, (17, 1983)),
    ],
)
def test_the_papers_steps_keep_the_counts_of_0_2_0(criterion, seed, counts, monkeypatch):
    """In these cases the counts include searches of the graph, and subproblems solved by auto."""
    found, plain = [], run
    monkeypatch.setitem(globals(), "run", lambda *args: found.append(plain(*args)) or found[-1])
    {"total": total, "average": average}[criterion](np.random.default_rng(seed))
    assert (found[0].iterations, found[0].work) == counts
