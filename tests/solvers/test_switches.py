import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mdpbench import MDP, solve
from tests.samples import random_model
from tests.solvers.formulas import apply, started

MANY_ACTIONS = random_model(n_states=30, n_actions=12, successors=6)
FEW_ROWS = random_model(n_states=30, n_actions=12, n_rows=10, successors=6)


@pytest.mark.parametrize(
    ("model", "dearer", "cheaper"),
    [
        (MANY_ACTIONS, "SSA+MQB", "SSA+MQB+AE"),
        (MANY_ACTIONS, "SSA+MQB", "SSA+MQB+PE"),
        (MANY_ACTIONS, "SSA+MQB+AE", "SSA+MQB+AE+PE"),
        (MANY_ACTIONS, "SSA+MQB+PE", "SSA+MQB+AE+PE"),
        (FEW_ROWS, "UNSHARED SSA+MQB", "SSA+MQB"),
        (FEW_ROWS, "UNSHARED SSA+MQB 5*VI", "SSA+MQB 5*VI"),
        *((FEW_ROWS, f"{s}+RSB", f"SHARED {s}+RSB") for s in ("GS1", "GS2", "GSO", "JACOBI")),
        (FEW_ROWS, "SOR(0.8) SSA+MQB", "SHARED SOR(0.8) SSA+MQB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_switch_changes_the_work_and_nothing_else(model, dearer, cheaper):
    more, less = solve(model, dearer), solve(model, cheaper)
    assert less.work < more.work
    assert less.iterations == more.iterations
    for name in "lower", "upper", "policy":
        assert_array_equal(getattr(less, name), getattr(more, name))


def test_every_step_has_an_effect_of_its_own():
    cycles = [f"{sweep}+GSB" for sweep in ("SSA", "GS1", "GS2", "GSO", "JACOBI")]
    cycles += [f"GS1+RSB {step}" for step in ("", "VI", "DSE", "RSE", "MID", "SOR(.8)", "SOR(1.1)")]
    cycles += ["SSA+MQB", "PI", "LP", "BISECTION GS1", "BISECTION GS1+GSB"]
    solutions = [solve(MANY_ACTIONS, cycle) for cycle in cycles]
    assert len({(s.iterations, s.error_bound) for s in solutions}) == len(cycles)


@pytest.mark.parametrize("switch", ["AE", "PE", "AE+PE"])
def test_an_eliminated_action_comes_back_when_a_jump_makes_it_the_best(switch):
    # State 0 may stay for 1 a step, or for nothing risk state 1, which pays nothing.
    model = MDP.from_pairs([0, 0, 1], [1, 0, 0], [[1, 0], [0.5, 0.5], [0, 1]], 0.5)
    run = started(model, np.zeros(2))
    apply(run, f"{switch} SSA SSA SSA SSA")
    before = run.budget.work
    apply(run, "SSA")
    assert run.budget.work - before < run.rows.sweep_work
    run.values[:] = 0.0, 100.0
    apply(run, "SSA")
    assert (run.values[0], run.policy[0]) == (25.0, 1)


def test_unsharing_keeps_the_computed_order_where_states_tie():
    model = MDP.from_shared_rows(
        [0, 1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6],
        [5, 1, 2, 0, 6, 1, 0, 8, 1, 9, 0, 3, 0, 7],
        [0, 1, 1, 1, 1, 0, 1, 0, 2, 0, 1, 0, 2, 0],
        [
            [0, 0.45, 0, 0, 0.33, 0.22, 0],
            [1 / 3, 0, 1 / 3, 0, 1 / 3, 0, 0],
            [0, 0.89, 0, 0, 0, 0.11, 0],
        ],
        0.5,
    )
    assert solve(model, "UNSHARED GSO+GSB").lower.tolist() == solve(model, "GSO+GSB").lower.tolist()
