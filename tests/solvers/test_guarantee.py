"""Random recipes on random models, judged in exact arithmetic.

GUARANTEE_CASES=100000 runs the long version.
"""

import os
from fractions import Fraction
from unittest import mock

import numpy as np
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st

from mdpbench import MDP
from mdpbench.criteria.base import Question
from mdpbench.solvers import thresholds
from mdpbench.solvers.recipes import parse
from tests.oracle import Exact, chosen_pairs, dense
from tests.samples import run

CASES = int(os.environ.get("GUARANTEE_CASES", 1200))
SEEDED = {"derandomize": True, "deadline": None, "suppress_health_check": list(HealthCheck)}
DISCOUNTS = [0.0, 1e-9, 0.1, 0.5, 0.9, 0.99, 0.999, 0.99999, 0.999999]
JUMPS = ["DSE", "RSE", "ANDERSON", "NESTEROV", "ANCHOR"]
SHAPES = ["sparse", "dense", "periodic", "reducible", "absorbing", "deterministic", "shared"]


def _row(random, shape, state, n):
    period = min(n, 2 + n % 2)
    allowed = {
        "periodic": np.arange(n) % period == (state + 1) % period,
        "reducible": np.arange(n) // 2 >= state // 2,
        "absorbing": np.arange(n) == state if state % 3 == 0 else np.ones(n, bool),
    }.get(shape, np.ones(n, bool))
    density = {"dense": 1.0, "deterministic": 0.0}.get(shape, 0.4)
    support = allowed & (random.random(n) < density)
    support[random.choice(np.flatnonzero(allowed))] = True
    weights = support * (random.random(n) + 1e-3) ** random.choice([0, 1, 8])
    return weights / weights.sum()


@st.composite
def models(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, shape = int(random.integers(1, 8)), random.choice(SHAPES)
    states = np.repeat(np.arange(n), random.integers(1, 4, size=n))
    rows = np.array([_row(random, shape, state, n) for state in states])
    if shape == "shared":
        rows = rows[random.integers(min(3, len(rows)), size=len(rows))]
    scale, noise = 10.0 ** random.integers(-9, 13), random.normal(size=len(states))
    rewards = [
        scale * noise,
        scale * np.abs(noise),
        scale * np.round(noise),  # ties and zeros
        scale * (1.0 + 1e-13 * noise),  # near ties
        10.0 ** random.integers(-9, 13, size=len(states)) * noise,
        10.0 ** random.integers(-15, 16, size=n)[states] * noise,  # thirty orders of magnitude
        np.where(random.random(n)[states] < 0.3, -1e30, np.round(noise)),
    ][random.integers(7)]
    discount = random.choice(DISCOUNTS) if random.random() < 0.8 else random.uniform(0, 0.999999)
    return MDP.from_pairs(states, rewards, rows, discount, minimize=random.random() < 0.5)


@st.composite
def cycles(draw):
    sweep = st.sampled_from(["SSA", "GS1", "GS2", "GSO", "JACOBI"])
    bounds = st.sampled_from(["MQB", "GSB", "RSB"]).flatmap(
        lambda name: (st.just("SSA") if name == "MQB" else sweep).map(f"{{}}+{name}".format)
    )
    move = st.one_of(
        sweep,
        st.builds("{}+{}".format, sweep | st.just("VI"), st.sampled_from(JUMPS)),
        st.sampled_from(["VI", "TOPO", "SOR(0.6)", "SOR(1.3)", "SOR(1.95)"]),
    )
    group = st.builds("{}*({})".format, st.integers(1, 9), st.lists(move, min_size=1).map("+".join))
    moves = draw(st.lists(move | group, max_size=3))
    if draw(st.integers(0, 3)) == 3:
        return " ".join(["BISECTION", *moves, draw(sweep | bounds)])
    ending = st.one_of(bounds, bounds.map("{}+MID".format), st.sampled_from(["PI", "PI", "LP"]))
    return " ".join(draw(st.permutations([*moves, draw(ending)])))


@st.composite
def recipes(draw):
    if draw(st.integers(0, 7)) == 7:
        return "auto"
    cycle = draw(cycles())
    switches = [draw(st.sampled_from(["", "UNSHARED"]))]
    if any(name in cycle for name in ("GS1", "GS2", "GSO")):
        switches = [draw(st.sampled_from(["", "SHARED", "UNSHARED"]))]
    if "SSA" in cycle:
        switches.append(draw(st.sampled_from(["", "AE", "PE", "AE+PE"])))
    return " ".join([*switches, cycle])


goals = st.builds(
    Question,
    rtol=st.sampled_from([0.0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3]),
    atol=st.sampled_from([0.0, 0.0, 1e-6]),
    relative_to=st.sampled_from(["norm", "state"]),
    componentwise=st.just(False),
    criterion=st.none(),
    horizon=st.none(),
    work_limit=st.integers(0, 400) | st.sampled_from([3_000, 30_000]),
)


@settings(max_examples=CASES, **SEEDED)
@given(models(), recipes(), goals, st.none() | st.integers(-9, 20))
def test_bounds_contain_the_optimum_and_the_value_of_the_policy(model, recipe, goal, guess):
    start = None if guess is None else 10.0**guess * np.cos(np.arange(model.n_states))
    # Half of the models are treated as large ones are.
    with mock.patch.multiple(
        thresholds, CACHED_NONZEROS=0 if model.minimize else 10**9, POLICY_COPIES=0
    ):
        solution = run(model, parse(recipe), goal, start=start)
    event(solution.status)

    assert_holds(model, solution)
    assert solution.error_bound == (solution.upper - solution.lower).max()
    if solution.status == "converged":
        size = (np.max if goal.relative_to == "norm" else np.min)(np.abs(solution.value))
        assert solution.error_bound <= goal.atol + goal.rtol * size
        assert solution.work <= goal.work_limit


@settings(max_examples=CASES // 2, **SEEDED)
@given(models(), st.just("auto") | recipes(), st.none() | st.integers(0, 3000))
def test_by_default_every_state_is_right_beside_its_own_value(model, recipe, limit):
    if recipe != "auto":
        model = model.with_discount(min(model.discount, 0.9))
    goal = Question(relative_to="state", componentwise=True, work_limit=limit or 10**7)
    solution = run(model, parse(recipe), goal)
    optimum = assert_holds(model, solution)
    assert solution.status == "converged" or limit
    if solution.status == "converged":
        unsigned = MDP.from_shared_rows(
            dense(model)[0], np.abs(model.rewards), model.rows, model.transitions, model.discount
        )
        pairs = chosen_pairs(model, solution.policy.tolist())
        turnover = Exact(unsigned, True).value_of(pairs)
        for width, value, most in zip(
            solution.upper - solution.lower, optimum, turnover, strict=True
        ):
            cancels = abs(value) < 1e-2 * most or (value == 0 and _ties(model, optimum))
            assert width <= 1.001e-6 * abs(value) or cancels


def _ties(model, optimum):
    """Doing nothing may tie with an action whose gains and losses cancel."""
    return model.rewards.min() < 0 < model.rewards.max() and model.n_pairs > len(optimum)


def assert_holds(model, solution):
    """Returns the optimum."""
    pairs = chosen_pairs(model, solution.policy.tolist())
    lower, upper = ([Fraction(x) for x in side] for side in (solution.lower, solution.upper))
    for normalised in False, True:
        exact = Exact(model, normalised)
        for values in exact.optimum(pairs), exact.value_of(pairs):
            assert all(a <= v <= b for a, v, b in zip(lower, values, upper, strict=True))
    return exact.optimum(pairs)


@settings(max_examples=CASES // 5, **SEEDED)
@given(models(), cycles(), st.sampled_from(["AE", "PE", "AE+PE", "SHARED", "UNSHARED"]))
def test_switches_never_change_the_iterates(model, cycle, switch):
    cycle += " GS1 SSA" if cycle.startswith("BISECTION") and cycle[-1] != "B" else ""
    cycle = cycle if "SSA" in cycle and "GS1" in cycle else "GS1 SSA+MQB 9*(SSA+MQB)"
    if "PI" in cycle or "LP" in cycle:  # their linear systems do depend on the sharing
        switch = switch.replace("UNSHARED", "AE")
    traces = [], []
    for recipe, trace in zip([cycle, f"{switch} {cycle}"], traces, strict=True):
        run(model, parse(recipe), Question(1e-13, work_limit=20_000), trace=trace)
    # The switch changes the work, so one run is cut off sooner, and then ends on a closing sweep.
    common = min(map(len, traces)) - 1
    plain, switched = ([(p.iterations, p.error_bound) for p in trace[:common]] for trace in traces)
    assert plain == switched
