"""Sharing a pass among threads. Each part writes its own slice, so the count changes nothing."""

import os
import time
from bisect import bisect
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from weakref import WeakMethod

from mdpbench.util.backoff import Backoff
from mdpbench.util.clock import cpu_clock

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

WORK_PER_THREAD = 200_000  # waking a thread for less costs more than it saves
_PARTS_EACH = 6
_set_up_limit = ContextVar("set_up_limit", default=0)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for_set_up() -> int:
    return _set_up_limit.get() or usable_cores()


@contextmanager
def setting_up_with(threads: int) -> Iterator[None]:
    """Models that are built meanwhile use no more, so that a benchmark can time them fairly."""
    token = _set_up_limit.set(threads)
    try:
        yield
    finally:
        _set_up_limit.reset(token)


class Team:
    """The calling thread and its helpers, which start when they are first needed."""

    def __init__(self, size: int, watch: "WeakMethod[Callable[[], None]] | None" = None) -> None:
        self.size, self._watch = size, watch
        self.helper_seconds = 0.0  # of CPU time
        self._paying = Backoff()

    def pause(self) -> None:
        """Between the blocks of a long pass. Whoever watches the clock may end the pass here."""
        if self._watch and (look := self._watch()):
            look()

    def shares(self, work: int) -> bool:
        return self.size > 1 and work >= 2 * WORK_PER_THREAD

    def divide(
        self,
        task: Callable[[int, int], None],
        count: int,
        work: int,
        offset: Callable[[int], Any] = int,
    ) -> None:
        """Call `task(first, last)` on parts of range(count) that are equal in `offset`.

        Each thread takes the next part when it is free, so one that is kept waiting holds up none.
        """
        n_parts, total = min(_PARTS_EACH * self.size, work // WORK_PER_THREAD), int(offset(count))
        if self.size == 1 or n_parts < 2 or not self._paying.due():
            task(0, count)
            return
        marks = [bisect(range(count), total * k // n_parts, key=offset) for k in range(1, n_parts)]
        parts = deque(pairwise([0, *marks, count]))
        n_helpers = min(self.size, n_parts) - 1
        started = time.perf_counter()
        helping = [self._helpers.submit(_work_off, parts, task) for _ in range(n_helpers)]
        own = _work_off(parts, task)
        others = sum(helper.result() for helper in helping if not helper.cancel())
        self.helper_seconds += others
        # On a busy machine the other cores are not there to be had.
        self._paying.note(time.perf_counter() - started < 0.9 * (own + others))

    def close(self) -> None:
        if "_helpers" in vars(self):
            vars(self).pop("_helpers").shutdown()

    @cached_property
    def _helpers(self) -> "ThreadPoolExecutor":
        from concurrent.futures import ThreadPoolExecutor

        return ThreadPoolExecutor(self.size - 1, "mdpbench")


def _work_off(parts: deque[tuple[int, int]], task: Callable[[int, int], None]) -> float:
    """Returns the CPU seconds."""
    started = cpu_clock()
    while True:
        try:
            part = parts.popleft()
        except IndexError:
            return cpu_clock() - started
        task(*part)
