import pytest

from mdpbench.bench.record import fastest
from mdpbench.bench.render import render
from mdpbench.bench.results import Results
from mdpbench.bench.tables import graded_table, libraries_table
from tests.bench.support import record


def timed(problem, method, solve, set_up, cpu=None, distinct_rows=10, **fields):
    return record(
        method,
        [cpu or solve],
        problem=problem,
        library="" if method in ("auto", "PI") else "lib",
        wall_seconds=solve,
        wall_timings=[solve],
        setup_seconds=set_up,
        states=10,
        pairs=100,
        distinct_rows=distinct_rows,
        **{"true_error": 0.0} | fields,
    )


SHOP = [
    timed("shop", "auto", 1.0, 1.0),
    timed("shop", "PI", 0.5, 1.0),
    timed("shop", "wrong", 0.1, 0.1, status="inaccurate", true_error=0.6),
    timed("shop", "parallel", 8.0, 20.0, cpu=16.0),
    timed("shop", "lean", 9.0, 1.0),
]
MAZE = [
    timed("maze", "auto", 2.0, 8.0, distinct_rows=100),
    timed("maze", "lean", 1.0, 1.0, distinct_rows=100),
]
HARD = [
    timed("hard", "auto", 1.0, 1.0),
    record("lean", problem="hard", library="lib", status="EMP"),
]


def test_wall_time_ranks_and_a_wrong_answer_does_not():
    assert [run.method for run in fastest(SHOP[2:])] == ["parallel"]
    table = graded_table(SHOP)
    assert (table.rows[2][3], table.rows[2][-1]) == ("inaccurate 100 ms", "6.0e-01")
    assert table.notes[-1] == "Fastest: PI, in 500 ms."


def test_an_error_finer_than_the_reference_is_shown_as_a_bound():
    row = timed("shop", "lean", 1.0, 1.0, true_error=0.0, reference_error=2e-11)
    assert graded_table([row]).rows[0][-1] == "< 4e-11"


def test_the_summary_sets_auto_against_the_best_peer_of_each_measure():
    table = libraries_table([SHOP, MAZE, HARD])
    assert table.rows == [
        ["shop", "parallel", "8.00 s", "1.00 s", "8.00", "10.0 s", "2.00 s", "5.00"],
        ["maze", "lean", "1.00 s", "2.00 s", "0.50", "2.00 s", "10.0 s", "0.20"],
        ["hard", "none", "-", "1.00 s", "-", "-", "2.00 s", "-"],
        ["Geometric mean", "1 structured", "", "", "8.00", "", "", "5.00"],
        ["Geometric mean", "1 unstructured", "", "", "0.50", "", "", "0.20"],
        ["Geometric mean", "all 2", "", "", "2.00", "", "", "1.00"],
    ]
    assert "On shop, the fastest peer in all is lean." in table.notes
    assert "hard is left out of the means: no peer was correct within the cap." in table.notes


def test_the_summary_names_the_worst_model():
    assert libraries_table([SHOP, MAZE]).notes[:2] == [
        "Worst ratio, solve: 0.50, on maze. A peer is faster on 1 of 2.",
        "Worst ratio, in all: 0.20, on maze. A peer is faster on 1 of 2.",
    ]


def test_where_no_peer_finishes_the_ratios_are_lower_bounds():
    capped = [timed("hard", "lean", seconds, None, status="EMP") for seconds in (9.0, 4.0)]
    rows = libraries_table([[HARD[0], *capped]]).rows
    assert rows == [
        ["hard", "none", "> 4.00 s", "1.00 s", "> 4.00", "> 4.00 s", "2.00 s", "> 2.00"],
        ["Geometric mean", "all 1", "", "", "> 4.00", "", "", "> 2.00"],
    ]


def test_rows_that_were_not_graded_decide_nothing():
    table = libraries_table([[timed("x", m, 1, 1, true_error=None) for m in ("auto", "lean")]])
    assert table.rows == [["x", "none", *"------"]]
    assert "x is left out of the means: its rows could not be graded." in table.notes


@pytest.mark.parametrize("format_name", ["text", "markdown", "latex"])
def test_a_study_ends_with_one_summary(format_name):
    text = render(Results({"host": "here"}, SHOP + MAZE + HARD), format_name)
    assert text.count("Beside the other libraries") == 1
    assert text.count("Summary") == 1
    assert text.index("Beside the other libraries") < text.index("Summary")
    assert format_name != "text" or max(map(len, text.splitlines())) <= 100
