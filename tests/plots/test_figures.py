"""What the figures hold, read back from their lines and labels."""

import math
from itertools import pairwise

import numpy as np
import pytest

import mdpbench
from mdpbench import InputError
from tests.bench.support import record
from tests.samples import inner

pytest.importorskip("matplotlib")

from mdpbench.api.solution import result_of
from mdpbench.bench.figures import draw_bounds, draw_profile, draw_times, performance_ratios
from mdpbench.bench.tracing import Trace
from mdpbench.plots import layout, sparsity
from mdpbench.solvers.stopping import Progress


def line(panel, label):
    (found,) = (line for line in panel.lines if line.get_label() == label)
    return found


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def crosses(panel):
    return [line.get_ydata()[0] for line in panel.lines if line.get_marker() == "x"]


def at(value, method, time, key="discount", **fields):
    return record(method, [time], grid={key: value}, **fields)


@pytest.mark.parametrize(("against", "x"), [("iterations", [1, 2]), ("work", [10, 30])])
def test_bounds_are_a_line_for_each_method_with_emp_marked(against, x):
    points = [Progress(1, 10, 8.0), Progress(2, 30, 0.5)]
    traces = [
        Trace(record("A", status="EMP", reconstruction=True), points, 99.0),
        Trace(record("B"), [Progress(3, 50, 0.0)], 0.25),
    ]
    figure = draw_bounds([traces], against)
    (panel,) = figure.axes
    assert np.array_equal(line(panel, "A").get_data(), [x, [8.0, 0.5]])
    assert 0 < line(panel, "B").get_ydata()[0] < 0.5
    assert line(panel, "A").get_drawstyle() == "steps-post"
    assert crosses(panel) == [0.5]
    assert list(panel.lines[-1].get_ydata()) == [0.25, 0.25]
    assert legend(figure) == ["A", "B", "EMP: stopped at the time limit", "tolerance"]
    assert "(reconstruction)" in panel.get_title()


def test_times_join_only_the_runs_that_converged():
    rows = [at(0.99, "A", 2.0), at(0.9, "A", 1.0), at(0.999, "A", 5.0, status="EMP")]
    figure = draw_times([*rows, at(0.9999, "A", 1.0, status="failed")], None)
    (panel,) = figure.axes
    expected = [[1, 2, 3, 4], [1.0, 2.0, math.nan, math.nan]]
    np.testing.assert_allclose(line(panel, "A").get_data(), expected)
    assert [t.get_text() for t in panel.get_xticklabels()] == ["0.9", "0.99", "0.999", "0.9999"]
    assert crosses(panel) == [5.0]
    assert "failed (1)" in figure.get_supxlabel()


@pytest.mark.parametrize("values", [[0, -3, 5], ["low", "high"], [[1, 2], [3]], [True, False], [7]])
def test_times_take_any_value_of_a_parameter(values):
    (panel,) = draw_times([at(value, "A", 1.0, key="kind") for value in values], None).axes
    assert len(set(line(panel, "A").get_xdata())) == len(panel.get_xticks()) == len(values)


@pytest.mark.parametrize(
    "values",
    [[0.9, 0.95, 0.96, 0.9999], [0, 1, 2, 1000], [*range(25)], [f"policy {n}" for n in range(9)]],
)
def test_times_label_every_value_of_a_crowded_axis(values):
    figure = draw_times([at(value, "A", 1.0, key="kind") for value in values], None)
    figure.draw_without_rendering()
    labels = figure.axes[0].get_xticklabels()
    assert [label.get_text() for label in labels] == list(map(str, values))
    boxes = [label.get_window_extent() for label in labels]
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_times_have_a_panel_for_each_value_of_the_other_parameters():
    rows = [record(grid={"ages": a, "levels": n}) for a in (1, 2, 3) for n in (4, 5)]
    assert [len(draw_times(rows, name).axes) for name in ("ages", "levels")] == [2, 3]
    with pytest.raises(InputError, match="varies ages, levels; choose one with --against"):
        draw_times(rows, None)


def test_times_join_seeds_unless_they_are_the_axis():
    times = {0: 1.0, 1: 9.0, 2: 2.0}
    rows = [record("A", [n * times[s]], grid={"seed": s, "size": n}) for s in times for n in (1, 2)]
    for against in "size", None:
        (panel,) = draw_times(rows, against).axes
        assert list(line(panel, "A").get_ydata()) == [2.0, 4.0]
        assert [list(bar[:, 1]) for bar in panel.collections[0].get_segments()] == [[1, 9], [2, 18]]
        assert "3 seeds" in panel.get_title()
    assert len(draw_times(rows, "seed").axes) == 2


def test_times_with_no_grid_are_drawn_by_model_and_a_race_is_named():
    rows = [record("A", [time], problem=name) for name, time in (("first", 1.0), ("second", 3.0))]
    rows.append(record("B", [2.0], problem="second", status="EMP", race=True))
    figure = draw_times(rows, None)
    (panel,) = figure.axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ["first", "second"]
    assert list(line(panel, "A").get_ydata()) == [1.0, 3.0]
    assert crosses(panel) == [2.0]
    assert legend(figure) == ["A", "B", "EMP: stopped for time"]
    with pytest.raises(InputError, match="no `grid`"):
        draw_times(rows, "discount")


def test_times_beside_other_libraries_are_wall_times():
    (panel,) = draw_times([at(0.9, "A", 4.0, wall_seconds=2.0)], None).axes
    assert (panel.get_ylabel(), *line(panel, "A").get_ydata()) == ("Wall time", 2.0)


def share(panel, method, factor):
    x, y = line(panel, method).get_data()
    return y[np.searchsorted(x, factor, "right") - 1]


@pytest.mark.parametrize("status", ["EMP", "stalled", "inaccurate", "failed"])
def test_a_profile_never_counts_an_unranked_run_however_fast(status):
    rows = [at(0.1, "A", 1.0), at(0.1, "B", 3.0), at(0.2, "A", 0.1, status=status)]
    rows += [at(0.2, "B", 9.0), at(0.3, "A", 1.0, status=status), at(0.3, "B", 1, status=status)]
    figure = draw_profile(rows)
    (panel,) = figure.axes
    assert [share(panel, "A", factor) for factor in (1, 1e9)] == [1 / 3, 1 / 3]
    assert [share(panel, "B", factor) for factor in (1, 2.99, 3)] == [1 / 3, 1 / 3, 2 / 3]
    assert legend(figure) == [f"A (2 {status})", f"B (1 {status})"]


def test_a_profile_compares_the_times_that_the_ranking_does():
    table = {"A": record("A", [1.0], wall_seconds=1.0), "B": record("B", [2.0], wall_seconds=0.5)}
    assert performance_ratios([table]) == {"A": [2.0], "B": [1.0]}


def test_a_profile_leaves_out_problems_that_lack_a_method():
    rows = [at(0.1, "A", 1.0), at(0.2, "B", 1.0), at(0.2, "A", 1.0, reconstruction=True)]
    figure = draw_profile(rows)
    assert share(figure.axes[0], "B", 1) == 1
    assert "Left out: 1" in figure.get_supxlabel()
    assert "shop (reconstruction)" in figure.get_supxlabel()
    with pytest.raises(InputError, match="no problem ran all"):
        draw_profile(rows[:2])


def test_times_of_two_machines_carry_a_warning():
    rows = [at(0.9, "A", 1.0), at(0.9, "B", 2.0, machine={"host": "there"})]
    for figure in (draw_times(rows, None), draw_profile(rows)):
        assert "different machines" in figure.get_supxlabel()


@pytest.mark.parametrize(("name", "block"), [("hard-cash", 1), ("three-point", 5)])
def test_the_pattern_is_that_of_the_optimal_policy(monkeypatch, name, block):
    model = mdpbench.load(name)
    monkeypatch.setattr(sparsity, "MOST_CELLS", cells := model.n_states // block)
    solution, actions = mdpbench.solve(model, "PI"), model.actions
    pairs = [
        model.starts[state] + list(actions[model.starts[state] : end]).index(solution.policy[state])
        for state, end in enumerate(model.starts[1:])
    ]
    dense = model.transitions[model.rows[pairs]].toarray() > 0
    (panel,) = sparsity.draw([sparsity.Policy(name, inner(model), result_of(solution))]).axes
    expected = dense.reshape(cells, block, cells, block).any(axis=(1, 3))
    assert np.array_equal(panel.images[0].get_array(), expected)
    assert f"Optimal policy: {model.n_states:,} states, {dense.sum():,} non" in panel.get_title()


def test_methods_differ_without_their_colours():
    styles = layout.method_styles(map(str, range(layout.MOST_METHODS))).values()
    assert len({(each["marker"], each["linestyle"]) for each in styles}) == layout.MOST_METHODS
    with pytest.raises(InputError, match="--method"):
        layout.method_styles(map(str, range(layout.MOST_METHODS + 1)))
