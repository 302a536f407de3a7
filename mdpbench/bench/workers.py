"""The worker processes that run a study. Whatever becomes of a worker, every job gets a record."""

import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from numba.core import event

from mdpbench.bench.cases import (
    SOLUTION_JOB,
    Job,
    Task,
    divided,
    fingerprint,
    peers_of,
    refusal,
    with_built_model,
)
from mdpbench.bench.expansion import for_one_run, metered
from mdpbench.bench.grading import time_and_grade
from mdpbench.bench.peers import PEERS
from mdpbench.bench.peers.memory import TooLarge
from mdpbench.bench.processes import (
    ChildProcess,
    StartMethod,
    cause_of_death,
    ended_by_cap,
    hard_limit,
    kill,
    start_method,
)
from mdpbench.bench.record import Record, machine, run_name, versions
from mdpbench.bench.solutions import send_solution
from mdpbench.bench.timing import Finished, Started, finite, for_method, time_recipes
from mdpbench.model.model import PeriodModel
from mdpbench.plugins import files
from mdpbench.plugins.transfer import PackedPlugins
from mdpbench.problems.problem import UserProblem
from mdpbench.solvers.stopping import Progress
from mdpbench.util.errors import InputError

# A run hangs if it is silent for this long and three times its cap. Our own problems get longer.
PATIENCE_SECONDS = 30.0
BUILDING_PATIENCE_SECONDS = 1800.0

_NO_PROGRESS = Progress(0, 0, float("inf"))

ProgressCallback = Callable[[str, Progress | None], None]  # a job's name and its progress
Executor = Callable[[Iterable[Task], ProgressCallback], Generator[Finished, None, None]]

_TICK_SECONDS = 0.2
_TASKS_PER_WORKER = 8  # enough to keep them all busy until near the end

_log = logging.getLogger("mdpbench")


class ModelBuilt(NamedTuple):
    """The model is there. `blank` is what the records of the task have in common."""

    blank: Record


class LogMessage(NamedTuple):
    level: int
    text: str


class TaskFailed(NamedTuple):
    """The task ended in an exception."""

    reason: str


class Compiling(NamedTuple):
    """A sign of life."""


def serve(pipe: Connection, plugins: PackedPlugins | None) -> None:
    """The main loop of a worker process. One that is not a fork is given the user's `plugins`."""
    sending = threading.Lock()

    def send(message: object) -> None:
        with sending:
            pipe.send(message)

    logger = logging.getLogger("mdpbench")
    logger.handlers, logger.propagate = [_LogForwarder(send)], False
    logger.setLevel(logging.INFO)
    event.register("numba:compile", _Heartbeat(send))
    while True:
        try:
            task = pipe.recv()
            if plugins:
                plugins.unpack()
                plugins = None
            time_task(task, send)
        except (EOFError, ConnectionError):
            return
        except MemoryError:
            send(TaskFailed("out of memory"))
        except (InputError, TooLarge) as error:
            send(TaskFailed(str(error)))
        except Exception as error:
            send(TaskFailed(f"{type(error).__name__}: {error}"))


def time_task(task: Task, send: Callable[[object], None]) -> None:
    """Build the model, time its methods, and send a record for each."""
    if task.case.error:
        raise InputError(task.case.error)
    model, io_seconds = task.case.model.timed_build()
    case = with_built_model(task.case, model)
    blank = replace(
        case.blank_record(),
        io_seconds=io_seconds,
        states=model.n_states,
        pairs=model.n_pairs,
        distinct_rows=None if isinstance(model, PeriodModel) else model.n_rows,
        fingerprint=fingerprint(model, case.settings),
        plugins=files.file_digests(),
        machine=machine(),
        versions=versions(),
    )
    send(ModelBuilt(blank))
    jobs, model = [], metered(model.under(case.settings.criterion, case.settings.horizon))
    for job in task.jobs:
        if job.method == SOLUTION_JOB:
            send_solution(job, for_one_run(model), blank, send)
        elif task.case.model.has_unknown_discount and (cause := refusal(job.method, case)):
            send(Finished(job.number, replace(blank, method=job.method, reason=cause)))
        else:
            jobs.append(job)
    if jobs and peers_of(case):
        time_and_grade(jobs, model, blank, send, has_libraries=bool(PEERS.keys() & case.methods))
    elif jobs:
        time_recipes(jobs, model, blank, send)


class _LogForwarder(logging.Handler):
    def __init__(self, send: Any) -> None:
        super().__init__()
        self.send = send

    def emit(self, record: logging.LogRecord) -> None:
        self.send(LogMessage(record.levelno, record.getMessage()))


class _Heartbeat(event.Listener):  # type: ignore[misc]
    def __init__(self, send: Any) -> None:
        self.send = send

    def on_start(self, _: Any) -> None:
        self.send(Compiling())

    on_end = on_start


class Worker(ChildProcess):
    """A worker process as its parent sees it."""

    def __init__(self, start: StartMethod, plugins: PackedPlugins | None = None) -> None:
        super().__init__(start, serve, plugins)
        self._solver_pid: int | None = None

    def begin(self, task: Task) -> None:
        self.task = task  # what is left of it
        self.job: Job | None = None  # None while the model is built
        self.progress = _NO_PROGRESS
        self._silent_seconds, self._is_built = 0.0, False
        self._blank = replace(task.case.blank_record(), machine=machine(), versions=versions())
        try:
            self.pipe.send(task)
        except OSError:
            self.kill()  # `receive` reports it

    def receive(self) -> list[object]:
        """Read one message. If the worker was lost, the records that say so take its place."""
        self._silent_seconds = 0.0
        try:
            message = self.pipe.recv()
        except (EOFError, OSError):
            return self._died()
        match message:
            case ModelBuilt(blank):
                self._blank, self._is_built = blank, True
            case Started(job, solver_pid):
                self._solver_pid = solver_pid
                self.job, self.progress = job, _NO_PROGRESS
            case Progress():
                self.progress = message
            case Finished(number):
                self._solver_pid = None
                self.task = self.task.without([number])
            case TaskFailed(reason):
                return self._fail_jobs(reason=reason)
        return [message]

    def count_silence(self, seconds: float) -> list[object]:
        """Count time without a message, and end the worker once it seems to hang."""
        self._silent_seconds += seconds
        patience = PATIENCE_SECONDS + 3 * self._blank.cpu_limit
        is_users = isinstance(self.task.case.model.content, UserProblem) and not self._is_built
        if self.job is None and not is_users:
            patience = max(patience, BUILDING_PATIENCE_SECONDS)
        if self._silent_seconds < patience:
            return []
        if is_users:
            cause = (
                f"its model was not built within {patience:.3g} s; a higher cpu_limit gives more"
            )
            return self._fail_jobs(reason=cause)
        return self._fail_jobs(reason=f"it hung: no sign of life for {patience:.3g} s")

    def stop(self) -> None:
        """Its solver process too, which cannot notice while a library holds the interpreter."""
        kill(self._solver_pid)
        self._solver_pid = None
        super().stop()

    def _died(self) -> list[object]:
        code = self.exit_code()
        if ended_by_cap(code):
            reason = "it did not stop at the CPU cap, so its process was ended"
            return self._fail_jobs(status="EMP", cpu_seconds=hard_limit(self._blank), reason=reason)
        return self._fail_jobs(reason=cause_of_death(code))

    def _fail_jobs(self, **outcome: Any) -> list[object]:
        """End the worker, and fail the job at hand, or all of them if there is no model."""
        self.stop()
        record = replace(
            self._blank,
            iterations=self.progress.iterations,
            work=self.progress.work,
            error_bound=finite(self.progress.error_bound),
            **outcome,
        )
        failed = [job for job in self.task.jobs if self.job in (job, None)]
        self.task = self.task.without({job.number for job in failed})
        return [Finished(job.number, for_method(record, job.method)) for job in failed]


def run_locally(
    tasks: Iterable[Task], watch: ProgressCallback, size: int = 1
) -> Generator[Finished, None, None]:
    """The records of `tasks` as they finish, from `size` processes."""
    tasks, wanted = iter(tasks), _TASKS_PER_WORKER * size
    if size > 1 and (first := list(islice(tasks, wanted))):
        tasks = divided(chain(first, tasks), math.ceil(wanted / len(first)))
    start = start_method()
    plugins = None if start == "fork" else PackedPlugins.pack()
    pool = Pool(size, lambda: Worker(start, plugins))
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
        self._logged: set[LogMessage] = set()

    def run(
        self, tasks: Iterable[Task], watch: ProgressCallback | None = None
    ) -> Iterator[Finished]:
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
                elif isinstance(message, LogMessage):
                    self._log_once(message)
                elif watch and worker.job:
                    name = run_name(worker.task.case.table, worker.job.method)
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
            messages = worker.receive() if worker.pipe in ready else worker.count_silence(waited)
            yield from ((worker, message) for message in messages)

    def _log_once(self, message: LogMessage) -> None:
        if message not in self._logged:
            self._logged.add(message)
            _log.log(message.level, "%s", message.text)
