from collections import namedtuple
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pytest

from mdpbench import MDP, load, solve
from mdpbench.api.solution import result_of, solution_of
from mdpbench.model.variables import variables_of
from mdpbench.report.policy_runs import span, summary

Shop = namedtuple("Shop", "stock day")


@dataclass(frozen=True)
class Tank:
    level: float


def solved(policy):
    n, states, actions = len(policy), list(policy), list(policy.values())
    return result_of(
        solve(MDP.from_pairs(range(n), np.ones(n), np.eye(n), 0.5, actions, state_labels=states))
    )


@pytest.mark.parametrize(
    ("labels", "levels"),
    [
        ([3, -1, 0.5], {"state": [-1, 0.5, 3]}),
        (["good", "very worn"], {"state": ["good", "very worn"]}),
        (["s-10", "s-9"], {"s": [9, 10]}),
        (["x -1 tax low", "x 2 tax high", "out"], {"x": [-1, 2], "tax": ["low", "high"]}),
        (["(1, 2)", "(0, 3)"], {"state[0]": [0, 1], "state[1]": [2, 3]}),
        ([Shop(1, "Mon"), Shop(0, "Mon")], {"stock": [0, 1]}),
        ([Shop((1, 2), 0), Shop((2, 1), 0)], {"stock[0]": [1, 2], "stock[1]": [1, 2]}),
        ([Tank(0.5), Tank(0.25)], {"level": [0.25, 0.5]}),
        (["a 1", "a 01"], {"state": ["a 1", "a 01"]}),
    ],
)
def test_the_variables_in_labels(labels, levels):
    assert {each.name: each.levels for each in variables_of(labels).each} == levels


def test_spans():
    ends = [(0, 73), (-3, 2), ("age 3", "age 19"), ((2, 0), (2, 5)), ("good", "worn"), (4, 4)]
    expected = ["0-73", "-3 to 2", "age 3-19", "(2, 0-5)", "good to worn", "4"]
    assert [span(*pair) for pair in ends] == expected


def test_runs_follow_the_numbers_and_not_the_order_of_the_states():
    states = np.random.default_rng(0).permutation(100).tolist()
    columns, _ = summary(solved({n: "buy" if n < 30 else "wait" for n in states}), 10)
    assert (columns["states"], columns["action"]) == (["0-29", "30-99"], ["buy", "wait"])


def test_runs_go_along_the_variable_that_gives_fewest():
    policy = {(x, y): int(x > 5 + y) for x in range(30) for y in range(3)} | {"end": 0}
    assert summary(solved(policy), 7)[0]["states"][::3] == ["(0-5, 0)", "(7-29, 1)", "end"]
    assert summary(solved(policy), 4)[0]["actions"][2] == "0-7: 0; 8-29: 1"
    assert "colon" in summary(solved(policy), 4)[1][0]


def test_too_many_runs_are_sampled_from_end_to_end():
    columns, (note, _) = summary(solved({n: n % 2 for n in range(301)}), 3)
    assert columns["states"] == ["0", "150", "300"]
    assert "3 of 301 runs" in note


def test_a_solution_shows_its_policy_at_a_prompt_and_in_a_notebook():
    assert "0-73 keep" in " ".join(repr(solve(load("bus-engines"))).split())
    small = solution_of(solved({"<b>": "\x1b"}))
    assert "<td>&lt;b&gt;</td>" in small._repr_html_()
    assert "converged" in repr(small)
    assert "\x1b" not in repr(small)


def test_a_table_without_values_says_what_they_are():
    columns, notes = summary(result_of(solve(load("bus-engines"), criterion="average")), 10)
    assert list(columns) == ["states", "action", "count"]
    assert notes == ["The gain is 0.168185 in every state."]
    columns, (_, note) = summary(result_of(solve(load("hastings"))), 10)
    assert list(columns) == ["states", "actions"]
    assert note.startswith("The value ranges from 197707 in state age 1 level 1 to 207314")


def test_a_span_names_the_members_of_an_enum():
    low, high = Enum("Mode", "LOW HIGH")
    assert span((low, 0), (high, 0)) == "(LOW, 0) to (HIGH, 0)"
