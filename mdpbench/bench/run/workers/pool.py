"""Running tasks in local worker processes."""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, islice
from multiprocessing.connection import wait

from mdpbench.bench.plan.case import Task, divided
from mdpbench.bench.record import row_name
from mdpbench.bench.run.rows import Finished
from mdpbench.bench.run.workers.process import start_method
from mdpbench.bench.run.workers.serve import Notice
from mdpbench.bench.run.workers.worker import Worker
from mdpbench.methods.solution import Progress
from mdpbench.plugins.parcel import Parcel

Watch = Callable[[str, Progress | None], None]  # a running row's name, and how far it has come
Executor = Callable[[Iterable[Task], Watch], Generator[Finished, None, None]]

_log = logging.getLogger("mdpbench")
_TICK_SECONDS = 0.2
_TASKS_PER_WORKER = 8  # enough to keep them all busy until near the end


def run_locally(
    tasks: Iterable[Task], watch: Watch, size: int = 1
) -> Generator[Finished, None, None]:
    """The records of `tasks` as they finish, from `size` processes."""
    tasks, wanted = iter(tasks), _TASKS_PER_WORKER * size
    if size > 1 and (first := list(islice(tasks, wanted))):
        tasks = divided(chain(first, tasks), math.ceil(wanted / len(first)))
    start = start_method()
    parcel = None if start == "fork" else Parcel.of()
    pool = Pool(size, lambda: Worker(start, parcel))
    try:
        yield from pool.run(tasks, watch)
    finally:
        pool.close()


class Pool:
    """Starts workers when it needs them, and keeps them from one `run` to the next."""

    def __init__(self, size: int, new_worker: Callable[[], Worker]) -> None:
        self._size, self._new_worker = size, new_worker
        self._idle: list[Worker] = []
        self._busy: list[Worker] = []
        self._said: set[Notice] = set()

    def run(self, tasks: Iterable[Task], watch: Watch | None = None) -> Iterator[Finished]:
        waiting = iter(tasks)
        unfinished: list[Task] = []  # what lost workers left, which goes first
        while True:
            while len(self._busy) < self._size:
                if not (task := unfinished.pop() if unfinished else next(waiting, None)):
                    break
                self._busy.append(self._free_worker())
                self._busy[-1].begin(task)
            if not self._busy:
                return
            for worker, message in self._listen():
                if isinstance(message, Finished):
                    yield message
                elif isinstance(message, Notice):
                    self._say_once(message)
                elif watch and worker.job:
                    name = row_name(worker.task.case.table, worker.job.method)
                    watch(name, message if isinstance(message, Progress) else None)
            for worker in [w for w in self._busy if w.pipe.closed or not w.task.jobs]:
                self._busy.remove(worker)
                self._idle.append(worker)
                if worker.task.jobs:
                    unfinished.append(worker.task)

    def close(self) -> None:
        for worker in self._busy + self._idle:
            worker.stop()
        self._busy, self._idle = [], []

    def _free_worker(self) -> Worker:
        while self._idle:
            if (worker := self._idle.pop()).alive:
                return worker
            worker.stop()
        return self._new_worker()

    def _listen(self) -> Iterator[tuple[Worker, object]]:
        started = time.monotonic()
        ready = wait([worker.pipe for worker in self._busy], _TICK_SECONDS)
        # More than a tick means that this process was suspended, and its workers with it.
        waited = min(time.monotonic() - started, _TICK_SECONDS)
        for worker in self._busy:
            messages = worker.receive() if worker.pipe in ready else worker.stay_silent(waited)
            yield from ((worker, message) for message in messages)

    def _say_once(self, notice: Notice) -> None:
        if notice not in self._said:
            self._said.add(notice)
            _log.log(notice.level, "%s", notice.text)
