import json

import pytest

from mdpbench import load, solve
from mdpbench.criteria.base import Question
from mdpbench.report.structure import render, suggested_recipes
from mdpbench.solvers.recipes import parse
from tests.model.shapes import islands, line, shuffled
from tests.samples import inner

SLOW = {
    "hastings": lambda: load("hastings"),
    "hard-cash": lambda: load("hard-cash"),
    "shuffled": lambda: shuffled(load("hard-cash")),
    "acyclic": lambda: line(1000, [-3, -1]),
    "islands": lambda: islands(3, 10),
    "queue": lambda: load("queue", parameters={"states": 500}),
}


def shown(model):
    return json.loads(render(inner(model), Question(), "json", "model", False))


@pytest.mark.parametrize("name", SLOW)
def test_the_advice_is_what_auto_does_and_saves_work_on_slow_models(name):
    model = SLOW[name]()
    first, *_, last = [advice["recipe"] for advice in shown(model)["advice"]] * 2
    solution = solve(model, rtol=1e-6)
    assert last == "PI"
    assert first == "PI" or first.split()[-1] in solution.notes[0] or name == "hastings"
    standard = solve(model, "SSA+MQB", rtol=1e-6).work
    assert max(solution.work, solve(model, last, rtol=1e-6).work) < standard / 5


@pytest.mark.parametrize("name", SLOW)
def test_suggested_recipes(name):
    model = SLOW[name]()
    recipes, expected = (
        suggested_recipes(inner(model), Question()),
        [one["recipe"] for one in shown(model)["advice"]],
    )
    assert recipes[: 2 + len(expected)] == ["auto", "SSA+MQB", *expected]
    assert 6 <= len({parse(recipe).label for recipe in recipes}) == len(recipes) <= 9


def test_hopeless_recipes_are_left_out_of_large_models():
    dear = {"LP", "UNSHARED SSA+MQB"}
    assert dear <= set(suggested_recipes(inner(load("hastings")), Question()))
    large = load("hastings", parameters={"ages": 200, "levels": 60})
    assert not dear & set(suggested_recipes(inner(large), Question()))
