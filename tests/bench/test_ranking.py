import pytest

from mdpbench.bench.record import fastest, interval, spread, tied
from tests.bench.support import record


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1.0, 1.1, 1.6], [1.5, 1.7, 1.8], True),
        ([1.0, 1.1, 1.2], [1.5, 1.7, 1.8], False),
        ([1.0, 1.0, 1.0], [1.03, 1.03, 1.03], True),
        ([1.0, 1.0, 1.0], [1.08, 1.08, 1.08], False),
        ([1.0], [1.08], True),
        ([1.0], [1.2], False),
    ],
)
def test_ties(first, second, expected):
    pair = record("A", first), record("B", second)
    assert tied(*pair) is tied(*reversed(pair)) is expected


def test_counted_time_has_no_noise():
    first, second = record("A", [1.0, 1.0, 2.0], clock="b7700"), record("B", [1.01], clock="b7700")
    assert not tied(first, second)
    assert spread(first) is None


def test_the_interval_of_many_repeats_leaves_out_the_outliers():
    assert interval(record(timings=range(1, 101))) == (40, 61)
    assert spread(record(timings=[0.9, 1.0, 1.3])) == pytest.approx(0.2)


def test_only_converged_runs_are_ranked():
    stopped = [record("A", [0.1], status="EMP"), record("B", [0.1], status="stalled")]
    ranked = fastest([*stopped, record("C", [1.05]), record("D", [1.0]), record("E", [2.0])])
    assert [run.method for run in ranked] == ["D", "C"]
    assert fastest(stopped) == []
