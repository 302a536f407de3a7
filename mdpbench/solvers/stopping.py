"""What a run must reach, and what it may spend. `loop.py` decides when it stops."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mdpbench.kernels.jit import Floats
from mdpbench.util.clock import cpu_clock
from mdpbench.util.threads import Team

NEGLIGIBLE = 1e-280  # a width that is left when a value underflows

# Reading the clock costs as much as a small sweep, so it is read about once a millisecond.
_WORK_BETWEEN_READINGS = 500_000
_WORK_OF_A_CALL = 2_000
_SECONDS_BETWEEN_REPORTS = 0.1


@dataclass(frozen=True)
class StoppingRule:
    """A tolerance, max(upper - lower) <= atol + rtol · size, and the limits of a run.

    The size is max |value| relative to the "norm", and min |value| relative to every "state".
    A `componentwise` rule is also met once each state's bounds are that near beside its own value.
    """

    rtol: float = 1e-6
    atol: float = 0.0
    relative_to: Literal["norm", "state"] = "norm"
    cpu_limit: float | None = None
    work_limit: float | None = None
    componentwise: bool = False

    def width(self, smallest: float, largest: float) -> float:
        """The one width that will do for all states, given the range of |value|."""
        return self.atol + self.rtol * (largest if self.relative_to == "norm" else smallest)

    def widths(self, values: Floats) -> Floats:
        """The width that will do for each state."""
        sizes = np.abs(values)
        if self.relative_to == "norm":
            sizes[:] = sizes.max(initial=0.0, where=sizes < math.inf)
        return self.atol + self.rtol * sizes


class Progress(NamedTuple):
    """A run so far. `error_bound` is max(upper - lower)."""

    iterations: int
    work: int
    error_bound: float


class OutOfBudget(Exception):
    """Carries control from deep inside a long step back to the loop."""


class Budget:
    """What a run has spent, and may spend. Steps `charge` their work as they go."""

    def __init__(self, rule: StoppingRule | None = None, threads: int = 1) -> None:
        self.iterations = self.bisections = self.work = 0
        self.has_fixed_counts = False  # then not even what auto solves on the way may get quicker
        self.team = Team(threads, weakref.WeakMethod(self.read_clock))
        self.outside_seconds = 0.0  # of CPU time, in a library's threads or in another process
        self.report: Callable[[], None] | None = None  # called about ten times a CPU second
        self._cpu_limit = math.inf if rule is None or rule.cpu_limit is None else rule.cpu_limit
        self._work_limit = math.inf if rule is None or rule.work_limit is None else rule.work_limit
        self._until_reading = _WORK_BETWEEN_READINGS
        self._next_report = _SECONDS_BETWEEN_REPORTS
        self._started = cpu_clock()

    def charge(self, work: int, iterations: int = 0) -> None:
        self.iterations += iterations
        self.work += work
        if self.work > self._work_limit:
            raise OutOfBudget
        self._until_reading -= work + _WORK_OF_A_CALL
        if self._until_reading < 0:
            self._until_reading = _WORK_BETWEEN_READINGS
            self.read_clock()

    def read_clock(self) -> None:
        seconds = self.seconds()
        if seconds > self._cpu_limit:
            raise OutOfBudget
        if self.report is not None and seconds > self._next_report:
            self._next_report = seconds + _SECONDS_BETWEEN_REPORTS
            self.report()

    def seconds(self) -> float:
        return cpu_clock() - self._started + (self.team.helper_seconds + self.outside_seconds)

    def seconds_left(self) -> float:
        return self._cpu_limit - self.seconds()

    def work_left(self) -> float:
        return self._work_limit - self.work

    def batch_work(self) -> int:
        """How much work one call of a kernel may do without outrunning the limits."""
        left = self.work_left()
        return _WORK_BETWEEN_READINGS if left > _WORK_BETWEEN_READINGS else max(0, int(left))

    def batch(self, work_each: int) -> int:
        return 1 + self.batch_work() // work_each

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The time of what is done meanwhile does not count."""
        before = cpu_clock()
        yield
        self._started += cpu_clock() - before

    @contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        """What is done meanwhile is given up, with no error, once it has taken this work."""
        limit = self._work_limit
        self._work_limit = min(limit, self.work + work)
        try:
            yield
        except OutOfBudget:
            if self.work > limit or self.seconds_left() < 0.0:
                raise
        finally:
            self._work_limit = limit

    @contextmanager
    def extended(self, seconds: float = math.inf) -> Iterator[None]:
        """What is done meanwhile counts, but may take any work and so many more seconds."""
        limits = self._cpu_limit, self._work_limit
        self._cpu_limit, self._work_limit = self._cpu_limit + seconds, math.inf
        try:
            yield
        finally:
            self._cpu_limit, self._work_limit = limits
