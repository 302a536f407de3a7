"""A limit on CPU time that also holds while the tables of a period are built."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mdpbench.util.clock import cpu_clock

_FREE_SECONDS = 1.0  # so that under any limit, a small model is built and gets bounds


class OutOfTime(BaseException):
    """Like Ctrl-C, it passes through a user's code, and is no fault of that."""


class Allowance:
    def __init__(self, limit: float) -> None:
        self.limit, self.spent = limit, 0.0
        self._started: float | None = None
        self._helped = 0.0

    def charge(self, helper_seconds: float) -> None:
        if self._started is None:
            self._started = cpu_clock()
        self._helped += helper_seconds
        self.spent = max(cpu_clock() - self._started + self._helped - _FREE_SECONDS, 0.0)
        if self.spent > self.limit:
            raise OutOfTime


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def building_within(cpu_limit: float | None) -> Iterator[Allowance]:
    token = _current.set(allowance := Allowance(math.inf if cpu_limit is None else cpu_limit))
    try:
        yield allowance
    finally:
        _current.reset(token)


def check_time(helper_seconds: float = 0.0) -> None:
    """Between two blocks of a table, with what other threads have spent since the last call."""
    if allowance := _current.get():
        allowance.charge(helper_seconds)
