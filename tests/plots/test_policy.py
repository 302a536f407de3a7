from collections import namedtuple
from enum import Enum
from itertools import product, starmap

import numpy as np
import pytest

from mdpbench import MDP, InputError, load, solve
from tests.samples import inner

pytest.importorskip("matplotlib")

from mdpbench.api.solution import result_of
from mdpbench.plots.policy import draw
from mdpbench.plots.sparsity import Policy

Cell = namedtuple("Cell", "x y z")


def panels(model, fixed=(), **choice):
    figure = draw([Policy("m", inner(model), result_of(solve(model, **choice)))], dict(fixed))
    return *figure.axes[:2], figure.get_supxlabel().replace("\N{NO-BREAK SPACE}", " ")


def cells(*sizes):
    """Shuffled. The one action of (x, y, z) is 10x + y, and its value 100z + x."""
    states = list(starmap(Cell, product(*map(range, sizes))))
    np.random.default_rng(0).shuffle(states)
    (x, y, z), n = np.array(states).T, len(states)
    return MDP.from_pairs(range(n), 100 * z + x, np.eye(n), 0, 10 * x + y, state_labels=states)


def test_one_variable_gives_steps():
    policy, values, _ = panels(load("bus-engines"))
    x, y = policy.lines[0].get_data()
    assert x[y == 1].min() == x[y == 0].max() == 73.5
    assert [label.get_text() for label in policy.get_yticklabels()] == ["keep", "replace"]
    assert values.lines[0].get_ydata()[0] == pytest.approx(1675.1257)


def test_a_second_variable_with_few_levels_gives_a_line_for_each():
    policy, _, _ = panels(cells(20, 2, 1))
    assert [line.get_label()[-1] for line in policy.lines] == ["0", "1"]
    assert policy.lines[1].get_ydata()[::2].tolist() == list(range(1, 200, 10))


def test_two_give_a_map_and_a_third_is_held():
    policy, values, notes = panels(cells(5, 4, 2))
    assert (policy.get_ylabel(), policy.get_xlabel()) == ("x", "y")
    assert policy.collections[0].get_array()[3].tolist() == [30, 31, 32, 33]
    assert "z = 0" in notes
    _, values, notes = panels(cells(5, 4, 2), {"z": 1})
    assert values.collections[0].get_array()[:, 0].tolist() == pytest.approx(range(100, 105))


@pytest.mark.parametrize(
    ("fixed", "message"),
    [({"w": 1}, "choose from x, y"), ({"x": 9}, "x is never 9"), ({"x": 0, "y": 0}, "leaves no")],
)
def test_a_slice_that_does_not_exist(fixed, message):
    with pytest.raises(InputError, match=message):
        panels(cells(2, 2, 1), fixed)


def test_a_horizon_gives_a_map_by_period_and_the_average_the_bias():
    model = load("bus-engines")
    policy, _, _ = panels(model, horizon=120)
    assert policy.get_ylabel() == "period"
    assert policy.collections[0].get_array()[[0, -1], -1].tolist() == [1, 0]
    _, values, _ = panels(model, criterion="average")
    assert values.get_title().endswith("Bias, beyond 0.168185 on average")


def test_a_policy_that_changes_only_in_the_first_few_states_is_enlarged():
    policy, values, notes = panels(load("queue", parameters={"states": 2000}))
    assert 19 < policy.get_xlim()[1] < 60 < values.get_xlim()[1]
    assert "from state 19 to 1999" in notes


def test_the_rows_of_a_study_colour_an_action_alike():
    models = [cells(4, 4, 1), cells(5, 4, 1)]
    figure = draw([Policy("m", inner(model), result_of(solve(model))) for model in models], {})
    small, large = (figure.axes[n].collections[0] for n in (0, 2))
    assert small.get_array()[3].tolist() == large.get_array()[3].tolist()
    assert small.get_clim() == large.get_clim() == (0, 43)


def test_an_enum_is_fixed_by_its_name():
    mode = Enum("Mode", "LOW HIGH")
    states = list(product(range(4), mode))
    model = MDP.from_pairs(range(8), range(8), np.eye(8), 0, state_labels=states)
    assert "= HIGH" in panels(model, {"state[1]": "high"})[2]
    with pytest.raises(InputError, match="its values are 'LOW' and 'HIGH'"):
        panels(model, {"state[1]": "hot"})


@pytest.mark.parametrize("choice", [{}, {"criterion": "average"}, {"horizon": 3}])
@pytest.mark.parametrize("other", [0, 1])
def test_ties_are_mentioned(choice, other):
    model = MDP.from_pairs([0, 0, 1], [1, other, 2], [[0, 1], [0, 1], [1, 0]], 0.9)
    assert ("may be as good" in panels(model, **choice)[2]) == bool(other)


def test_many_named_actions_have_one_scale_in_all_rows():
    names = [f"{a}{b}" for a in "zyxw" for b in "abcd"]
    models = [
        MDP.from_pairs(range(12), np.ones(12), np.eye(12), 0, codes, action_labels=names)
        for codes in (np.arange(4, 16), np.arange(12))
    ]
    figure = draw([Policy("m", inner(model), result_of(solve(model))) for model in models], {})
    later, earlier = (figure.axes[n].lines[0].get_ydata()[::2] for n in (0, 2))
    assert (list(later), list(earlier)) == (list(range(4, 16)), list(range(12)))


def test_the_periods_of_all_rows_share_their_colours():
    model = load("howard")
    figure = draw(
        [Policy("m", inner(model), result_of(solve(model, horizon=n))) for n in (2, 30)], {}
    )
    short, long = ([tick.get_text() for tick in bar.get_yticklabels()] for bar in figure.axes[4:])
    assert short == long
    assert {"keep", "buy age 16", "buy age 36"} <= set(short)
