import csv
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from mdpbench import MDP, solve
from mdpbench.api.solution import result_of
from mdpbench.report import sheets
from mdpbench.report.solution import Solved, render


def solved(lower, upper, labels=None, status="converged"):
    lower, upper, n = np.array(lower, float), np.array(upper, float), len(lower)
    model = MDP.from_pairs(range(n), np.zeros(n), np.eye(n), 0.5, labels, state_labels=labels)
    result = replace(
        result_of(solve(model)),
        status=status,
        value=(lower + upper) / 2,
        lower=lower,
        upper=upper,
        notes=("Chose PI, as the model is small.",),
    )
    return Solved("m.csv", result, is_verbose=True)


def printed(rewards, **options):
    n = len(rewards)
    solution = solve(MDP.from_pairs(range(n), rewards, np.eye(n), 0.9), **options)
    return render(Solved("m.csv", result_of(solution)), "text")


def test_a_value_has_no_more_digits_than_a_reader_wants():
    text = printed([1, 1 / 3, 0, 1e-9, 1234567.81])
    values = [line.split()[2:] for line in text.splitlines()[4:9]]
    assert values == [["10"], ["3.33333"], ["0"], ["1e-08"], ["12345678"]]
    assert "Notes" not in text


def test_the_digits_follow_the_tolerance():
    assert " 3.333333333\n" in printed([1 / 3], rtol=1e-10)
    assert "lower" in printed([1, 2], method="GS1+GSB 2*VI SSA+MQB", rtol=0)


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e-4, 1, 1e11, 1e13, 1e250])
@pytest.mark.parametrize("width", [0, 1e-15, 1e-6, 10])
def test_bounds_hold_as_printed(scale, width):
    lower = np.array([1 / 3, -2 / 3, 0, 1e-7]) * scale
    upper = lower + width * scale
    lines = render(solved(lower, upper), "text").splitlines()[4:8]
    for line, low, high in zip(lines, lower, upper, strict=True):
        value, printed_low, printed_high = map(Fraction, line.split()[2:])
        assert printed_low <= Fraction(low) <= Fraction(high) <= printed_high
        assert printed_low <= value <= printed_high
        assert printed_high - printed_low <= (1.3 * width + 1e-10) * scale
        assert len(line) < 100


def test_only_text_is_summarised():
    large = solved(range(100), range(100))
    summary = render(large, "text", summarise=True)
    assert "0-99 0 100 0.0000 99.0000" in " ".join(summary.split())
    assert "50.00" not in summary
    for format_name in ("text", "markdown", "latex"):
        whole = render(large, format_name, summarise=format_name != "text")
        assert all(f" {value}.00" in whole for value in range(100))
        assert "Chose PI" in whole


def test_labels_stay_text():
    labels = ["=1+1", "\x1b[2J", "a|b", "\\def", 7]
    result = solved([0] * 5, [1] * 5, labels)
    assert "\x1b" not in render(result, "text")
    assert r"a\|b" in render(result, "markdown")
    assert r"\def" not in render(result, "latex")
    rows = list(csv.reader(render(result, "csv").splitlines()))
    assert rows[1] == ["'=1+1", "'=1+1", "0.5", "0.0", "1.0"]
    fields = json.loads(render(result, "json"))
    assert fields["states"] == fields["policy"] == labels


def test_an_infinite_bound_is_shown_and_is_null_in_json():
    result = solved([0], [np.inf], status="EMP")
    assert "NOT CONVERGED" in render(result, "text")
    assert json.loads(render(result, "json"))["upper"] == [None]


def test_wide_and_combining_characters_keep_the_columns_in_line():
    lines = render(solved([0] * 3, [1] * 3, ["故障中", "e\u0301", "abc"]), "text").splitlines()
    assert [line.index("0.500") for line in lines[4:7]] == [10, 18, 16]


def test_csv_tells_labels_apart_that_are_equal():
    labels = np.array([1, 1.0, True, "=a", 1, "=a"], object)
    assert sheets.csv({"action": labels}).split() == [
        "action",
        "1",
        "1.0",
        "True",
        "'=a",
        "1",
        "'=a",
    ]
