"""The life of a worker process: take a task, build its model, time its rows, and report."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from numba.core import event

from mdpbench.bench.peers import PEERS
from mdpbench.bench.peers.memory import TooLarge
from mdpbench.bench.plan.case import SOLVING, Task
from mdpbench.bench.plan.criterion import refusal, settled
from mdpbench.bench.plan.methods import peers_of
from mdpbench.bench.record import SHORT_SECONDS, Record
from mdpbench.bench.run.contest import time_contest
from mdpbench.bench.run.recipes import time_recipes
from mdpbench.bench.run.rows import Finished
from mdpbench.bench.run.solving import send_solution
from mdpbench.bench.store.machine import machine, versions
from mdpbench.errors import InputError
from mdpbench.model.mdp import fingerprint
from mdpbench.plugins import digests
from mdpbench.plugins.parcel import Parcel


class Built(NamedTuple):
    """The model is there. `blank` is what the records of the task have in common."""

    blank: Record


class Notice(NamedTuple):
    level: int
    text: str


class Raised(NamedTuple):
    """The task ended in an exception."""

    reason: str


class Compiling(NamedTuple):
    """A sign of life."""


def serve(pipe: Connection, parcel: Parcel | None) -> None:
    """A process that is not a fork gets the user's plug-ins in a `parcel`."""
    sending = threading.Lock()

    def tell(message: object) -> None:
        with sending:
            pipe.send(message)

    logger = logging.getLogger("mdpbench")
    logger.handlers, logger.propagate = [_Forward(tell)], False
    logger.setLevel(logging.INFO)
    event.register("numba:compile", _Heartbeat(tell))
    while True:
        try:
            task = pipe.recv()
            if parcel:
                parcel.open()
                parcel = None
            time_task(task, tell)
        except (EOFError, ConnectionError):
            return
        except MemoryError:
            tell(Raised("out of memory"))
        except (InputError, TooLarge) as error:
            tell(Raised(str(error)))
        except Exception as error:
            tell(Raised(f"{type(error).__name__}: {error}"))


def time_task(task: Task, tell: Callable[[object], None]) -> None:
    if task.case.error:
        raise InputError(task.case.error)
    model, io_seconds = task.case.model.build()
    if io_seconds < SHORT_SECONDS:  # then first-time costs of the process were most of it
        model, io_seconds = task.case.model.build()
    case = settled(task.case, model)
    blank = replace(
        case.blank_record(),
        io_seconds=io_seconds,
        states=model.n_states,
        pairs=model.n_pairs,
        distinct_rows=model.n_rows,
        fingerprint=fingerprint(model),
        plugins=digests.of_files(),
        machine=machine(),
        versions=versions(),
    )
    tell(Built(blank))
    jobs = []
    for job in task.jobs:
        if job.method == SOLVING:
            send_solution(job, model, blank, tell)
        elif task.case.model.is_open and (cause := refusal(job.method, case)):
            tell(Finished(job.number, replace(blank, method=job.method, reason=cause)))
        else:
            jobs.append(job)
    if jobs and peers_of(case):
        time_contest(jobs, model, blank, tell, has_libraries=bool(PEERS.keys() & case.methods))
    elif jobs:
        time_recipes(jobs, model, blank, tell)


class _Forward(logging.Handler):
    def __init__(self, tell: Any) -> None:
        super().__init__()
        self.tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self.tell(Notice(record.levelno, record.getMessage()))


class _Heartbeat(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Any) -> None:
        self.tell = tell

    def on_start(self, _: Any) -> None:
        self.tell(Compiling())

    on_end = on_start
