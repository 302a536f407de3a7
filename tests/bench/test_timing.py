from dataclasses import replace

import pytest

from mdpbench.bench import timing
from mdpbench.bench.cases import Case, Cases, PlannedModel, plan
from mdpbench.bench.record import Settings
from mdpbench.bench.timing import Finished, Started
from mdpbench.bench.workers import time_task
from mdpbench.problems.loading import ModelSource


@pytest.fixture
def measured(monkeypatch):
    """Measures methods whose times are scripted. Gives the order of events, and the records."""

    solve = timing.solve

    def run(times, warm=True, **settings):
        scripts = {method: iter(script) for method, script in times.items()}

        def scripted(method, model, goal, threads, watch):
            solution = solve("SSA+MQB", model, replace(goal, cpu_limit=None), 1, watch)
            seconds = next(scripts[method])
            if goal.cpu_limit and seconds > goal.cpu_limit:
                return replace(solution, status="EMP", cpu_seconds=goal.cpu_limit)
            return replace(solution, cpu_seconds=seconds)

        monkeypatch.setattr(timing, "_warmed_up", set(times) if warm else set())
        monkeypatch.setattr(timing, "solve", scripted)
        case = Case(
            "howard", PlannedModel.read(ModelSource("howard")), tuple(times), Settings(**settings)
        )
        messages = []
        time_task(next(plan(Cases.of([case]))), messages.append)
        order, records = "", {}
        for message in messages:
            if isinstance(message, Started):
                order += message.job.method
            elif isinstance(message, Finished):
                order += message.record.method.upper()
                records[message.record.method] = message.record
        return order, records

    return run


def test_repeats_are_interleaved_and_the_median_is_kept(measured):
    order, records = measured({"a": [1, 9, 2], "b": [5, 3, 4]}, repeats=3)
    assert order == "ababaAbB"
    assert (records["a"].cpu_seconds, records["a"].timings) == (2, [1, 9, 2])


def test_a_method_warms_up_off_the_clock(measured):
    order, records = measured({"a": [0.004, 0.001]}, warm=False, repeats=1)
    assert (order, records["a"].timings) == ("aaA", [0.001])


def test_short_runs_are_repeated_and_done_before_a_long_one_runs_once(measured):
    order, records = measured({"l": [7, 7], "a": [0.03, 0.01, 0.02], "b": [1e-4] * 9})
    assert order == "lab" + "ab" + "aAb" + "b" * 6 + "B" + "lL"
    assert (records["l"].status, records["l"].timings) == ("converged", [7])
    assert records["a"].cpu_seconds == 0.02


@pytest.mark.parametrize("settings", [{"cpu_limit": 5, "repeats": 3}, {"cpu_limit": 0.05}])
def test_a_run_to_the_cap_is_not_repeated(measured, settings):
    order, records = measured({"a": [7]}, **settings)
    assert (order, records["a"].status) == ("aA", "EMP")


def test_the_b7700_clock_charges_work(measured):
    order, records = measured({"a": [1e-4]}, clock="b7700")
    assert order == "aA"
    assert records["a"].cpu_seconds == pytest.approx(records["a"].work * 15e-6)
    goal = timing.question_of(records["a"])
    assert (goal.cpu_limit, goal.work_limit) == (None, 20_000_000)
