import time

import pytest

import mdpbench
from mdpbench.bench import processes
from mdpbench.util.clock import clock_tick, cpu_clock

TICK = 1 / 64


@pytest.fixture
def clocks(monkeypatch, coarse_clocks):
    """Scripted clocks. `clocks(cpu, wall)` lets that much time pass."""
    assert clock_tick() == TICK
    now = {"cpu": 0.0, "wall": 0.0}
    monkeypatch.setattr("mdpbench.util.clock.clock_tick", lambda: TICK)
    monkeypatch.setattr(time, "thread_time", lambda: int(now["cpu"] * 64) / 64)
    monkeypatch.setattr(time, "perf_counter", lambda: now["wall"])
    return lambda cpu, wall: now.update(cpu=now["cpu"] + cpu, wall=now["wall"] + wall)


def test_a_coarse_clock_times_work_that_is_shorter_than_its_tick(clocks):
    for _ in range(100):
        clocks(0.0, 0.01)  # waiting between the timings changes nothing
        started = cpu_clock()
        clocks(0.0004, 0.0004)
        assert cpu_clock() - started == pytest.approx(0.0004)


def test_a_coarse_clock_does_not_charge_for_waiting(clocks):
    started = cpu_clock()
    clocks(1.0, 7.0)
    assert cpu_clock() - started == pytest.approx(1.0, abs=2 * TICK)


def test_a_coarse_reading_can_be_moved_past_a_pause(clocks):
    started = cpu_clock()
    clocks(0.003, 0.003)
    assert cpu_clock() - (started + 0.002) == pytest.approx(0.001)


def test_a_peer_that_waited_for_the_processor_has_a_time(clocks, monkeypatch):
    monkeypatch.setattr(processes, "clock_tick", lambda: TICK)
    monkeypatch.setattr(time, "process_time", time.thread_time)
    _, seconds = processes._timed(lambda _: clocks(0.004, 0.1), None, 10.0)
    assert 0.004 <= seconds.cpu <= TICK


def test_a_solution_has_a_time_on_a_coarse_clock(coarse_clocks):
    model = mdpbench.load("howard")
    assert all(mdpbench.solve(model, "SSA+MQB").cpu_seconds > 0 for _ in range(10))
