"""The clock of every timing: this thread's CPU time, without the time spent compiling."""

import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import event

_COARSE_SECONDS = 1e-3


def cpu_clock() -> float:
    """CPU seconds of this thread, less those spent compiling kernels or loading them.

    Subtract one reading from another: only the difference is finer than a coarse clock's tick.
    """
    if not clock_tick():
        return time.thread_time() - _compiler.seconds
    wall = time.perf_counter() - _compiler.wall_seconds
    return _CoarseReading(time.thread_time() - _compiler.seconds, wall)


def compiling_seconds() -> float:
    """The CPU seconds that `cpu_clock` has left out."""
    return _compiler.seconds


def clock_tick() -> float:
    """The step of a coarse CPU clock, such as the 15.625 ms of Windows. Zero for a fine one."""
    return _measured_tick(time.thread_time)


@cache
def _measured_tick(clock: Callable[[], float]) -> float:
    """`time.get_clock_info` gives the unit of the clock, which on Windows is not its step."""
    start = clock()
    step = next((now - start for _ in range(1_000_000) if (now := clock()) != start), 0.0)
    return step if step >= _COARSE_SECONDS else 0.0


class _CoarseReading(float):
    """A thread's CPU time is at most its wall time, and at most a tick more than the clock shows.

    The lesser of the two is exact if the thread never waited, and else within two ticks.
    """

    wall: float

    def __new__(cls, seconds: float, wall: float) -> "_CoarseReading":
        reading = super().__new__(cls, seconds)
        reading.wall = wall
        return reading

    def __add__(self, seconds: float) -> float:
        return _CoarseReading(float(self) + seconds, self.wall + seconds)

    def __sub__(self, earlier: float) -> float:
        shown = float(self) - float(earlier)
        if isinstance(earlier, _CoarseReading):
            return min(self.wall - earlier.wall, max(shown, 0.0) + clock_tick())
        return shown


class _CompilerTime(threading.local):
    seconds = wall_seconds = 0.0
    depth = 0

    def add_clocks(self, sign: int) -> None:
        if self.depth == 0:
            self.seconds += sign * time.thread_time()
            self.wall_seconds += sign * time.perf_counter()


class _CompilerStopwatch(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        _compiler.add_clocks(-1)
        _compiler.depth += 1

    def on_end(self, _: Any) -> None:
        _compiler.depth -= 1
        _compiler.add_clocks(+1)


_compiler = _CompilerTime()
event.register("numba:compiler_lock", _CompilerStopwatch())
