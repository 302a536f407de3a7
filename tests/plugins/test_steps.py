"""A user's step sees the user's own model, and cannot break the bounds.

STEP_CASES=3000 runs the long version.
"""

import os
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mdpbench
from mdpbench import MDP, InputError
from mdpbench.api.user_steps import recipe_of as parse
from tests.criteria.test_criteria_guarantee import (
    assert_within,
    draw_goal,
    draw_model,
    undiscounted,
)
from tests.oracle import Exact, Undiscounted, chosen_pairs, optimal_values
from tests.plugins.support import overwrite
from tests.samples import fingerprint, random_model, run

CASES = int(os.environ.get("STEP_CASES", 40))
ANY = ["SSA+MQB WILD", "WILD SSA+MQB+AE 3*VI WILD", "PI WILD", "UNSHARED SSA+GSB WILD VI"]
SWEEPING = [*ANY, "GS1+RSB WILD", "WILD SOR(1.2) LP"]
DISCOUNTED = [*SWEEPING, "BISECTION WILD GS2", "SSA+MQB+PE+MID WILD", "GS1+RSE WILD SSA+MQB"]


def mischief(random):
    def noise(size):
        return lambda _, v: v + size * random.normal(size=len(v))

    def with_one(number):
        return lambda _, v: np.append(v[1:], number)

    deeds = [
        *map(noise, (0.0, 1e-12, 1e-3, 1.0, 1e9, 1e200, 1e307)),
        *map(with_one, (np.nan, np.inf, -np.inf, 1.7e308, 1j, "1", None)),
        lambda _, v: -v,
        lambda _, v: v[::-1],
        lambda _, v: 0 * v,
        lambda _, v: v + 1e15,
        lambda _, v: np.arange(len(v)),
        lambda _, v: v.clip(-1e30, 1e30).astype(np.float32),
        lambda _, v: v[1:],
        lambda _, v: v[:, None],
        lambda _, v: 1.0,
        lambda _, v: [[1], 2],
        lambda _, v: v.fill(np.nan),
        overwrite,
    ]
    chosen = [deeds[at] for at in random.integers(len(deeds), size=random.integers(1, 3))]
    turns = iter(range(random.choice([1, 5, 10**9])))

    def wild(model, values):
        if next(turns, None) is None:
            return values
        return chosen[random.integers(len(chosen))](model, values)

    mdpbench.step(wild)


def discounted(random):
    discount = [0.0, 0.5, 0.9, 0.999, [0.3, 0.9]][random.integers(5)]
    model, _ = draw_model(random, discount)
    goal, digest = draw_goal(random), fingerprint(model)
    solution = run(model, parse(random.choice(DISCOUNTED)), goal)
    assert fingerprint(model) == digest
    exact, pairs = Exact(model, True), chosen_pairs(model, solution.policy.tolist())
    assert_within(solution, goal, exact.optimum(pairs), exact.value_of(pairs))
    return solution.status


def total(random):
    model, _ = draw_model(random, 1.0, ending=True)
    goal = draw_goal(random, criterion="total")
    return undiscounted(model, random.choice(SWEEPING), goal, Undiscounted(model))


def average(random):
    model, _ = draw_model(random, 0.9)
    goal, exact = draw_goal(random, criterion="average"), Undiscounted(model)
    try:
        solution = run(model, parse(random.choice(ANY)), goal)
    except InputError as refusal:
        if "several end components" in str(refusal):
            return "refused"
        raise
    pairs = chosen_pairs(model, solution.policy.tolist())
    assert_within(solution, goal, exact.gains(exact.best_policy(pairs)), exact.gains(pairs))
    return solution.status


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", [discounted, total, average])
def test_no_step_breaks_the_bounds(case):
    outcomes = Counter()
    for seed in range(CASES):
        mischief(random := np.random.default_rng(seed))
        try:
            outcomes[case(random)] += 1
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
    print(outcomes)
    assert outcomes["converged"] > 0.25 * CASES


def detour(minimize):
    """Under total reward, the solver merges b and c, and puts the end last."""
    moves = {"end": [], "a": ["b", "end"], "b": ["c"], "c": ["b", "d"], "d": ["end"]}
    gains = {("a", "b"): 1, ("a", "end"): 2, ("c", "d"): 3, ("d", "end"): 4}
    sign = -1 if minimize else 1
    return MDP.from_function(
        moves, moves.get, lambda s, a: [(1, a, sign * gains.get((s, a), 0))], 0.5, minimize
    )


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize(
    ("criterion", "discount", "after_one", "optimum"),
    [
        ("discounted", 0.5, [0, 2, 0, 3, 4], [0, 2.25, 2.5, 5, 4]),
        ("total", 1.0, [0, 2, 3, 3, 4], [0, 8, 7, 7, 4]),
    ],
)
def test_values_have_the_users_sign_and_order(minimize, criterion, discount, after_one, optimum):
    sign, seen = -1 if minimize else 1, []

    @mdpbench.step
    def knowing(model, values):
        seen.append((list(model.states), model.minimize, model.discount, values.tolist()))
        return [sign * value for value in optimum]

    solution = mdpbench.solve(detour(minimize), "SSA+MQB knowing", 1e-9, criterion=criterion)
    assert seen == [(["end", *"abcd"], minimize, discount, [sign * v for v in after_one])]
    assert (solution.status, solution.iterations) == ("converged", 2)


@pytest.mark.parametrize("criterion", ["discounted", "average"])
def test_a_step_that_changes_nothing_changes_no_count(criterion):
    mdpbench.step(lambda_named("same", lambda model, values: values))
    model = random_model(successors=6)
    plain, ours = (
        mdpbench.solve(model, method, criterion=criterion) for method in ("SSA+MQB", "SSA+MQB SAME")
    )
    assert (ours.iterations, ours.value.tolist()) == (plain.iterations, plain.value.tolist())


def lambda_named(name, function):
    function.__name__ = name
    return function


def test_a_class_is_made_for_each_run_with_its_number():
    made = []

    @mdpbench.step
    class History:
        def __init__(self, depth=3):
            self.depth, self.calls = depth, 0
            made.append(self)

        def __call__(self, model, values):
            self.calls += 1
            return values

    runs = [
        mdpbench.solve(random_model(), method)
        for method in ("SSA+MQB HISTORY (SSA+MQB HISTORY)", "SSA+MQB HISTORY(5)")
    ]
    assert [(each.depth, each.calls + 1) for each in made] == [
        (3, runs[0].iterations),
        (5, runs[1].iterations),
    ]
    assert type(made[1].depth) is int


def test_a_step_that_is_defined_again_replaces_the_old_one():
    for returned, note in (None, "None instead"), ([1.0], r"shape (1,) for 12 states"):
        mdpbench.step(lambda_named("mine", lambda model, values, r=0: returned))  # noqa: B023
        solution = mdpbench.solve(model := random_model(), "SSA+MQB MINE")
        assert [note in text for text in solution.notes] == [True]
        assert solution.value == pytest.approx(optimal_values(model), rel=1e-6)


@pytest.mark.parametrize("has_thread", [False, True])
def test_a_slow_step_is_stopped_at_the_limit(has_thread):
    def spin():
        until = time.thread_time() + 0.02
        while time.thread_time() < until:
            pass

    @mdpbench.step
    def slow(model, values):
        with ThreadPoolExecutor() as threads:
            threads.submit(spin) if has_thread else spin()
        return values

    solution = mdpbench.solve(random_model(), "SSA+MQB SLOW", cpu_limit=0.05)
    assert solution.status == "EMP"
    assert solution.iterations <= 4


@pytest.mark.parametrize(
    ("method", "choices", "message"),
    [
        ("SSA MINE MQB", {}, "MQB is unsound after MINE"),
        ("MINE", {}, "it has no bounds"),
        ("SSA+MQB MINE(2)", {}, "MINE takes no number"),
        ("SSA+MQB MIEN", {}, r"did you mean 'MINE'\? .* --plugin"),
        ("SSA+MQB MINE", {"horizon": 3}, "MINE does not work under a horizon"),
        ("SSA+MQB MINE", {"criterion": "average"}, "MINE does not .* several end components"),
        ("SSA+MQB MINE", {}, r"test_steps.py, line \d+ \(`return values\[99\]`\): IndexError"),
    ],
)
def test_refusals_give_the_reason(method, choices, message):
    @mdpbench.step
    def mine(model, values):
        return values[99]

    with pytest.raises(InputError, match=message):
        mdpbench.solve(detour(False), method, **choices)


def test_a_step_may_be_named_mpi_as_no_built_in_method_is():
    calls = []

    @mdpbench.step
    def mpi(model, values):
        calls.append(len(values))
        return values

    model = mdpbench.load("howard")
    assert mdpbench.solve(model, "SSA+MQB mpi").status == "converged"
    assert set(calls) == {model.n_states}
    with pytest.raises(InputError, match="bounds"):  # as for any step that stands alone
        mdpbench.solve(model, "mpi")
