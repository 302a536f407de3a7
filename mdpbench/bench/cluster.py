"""Running tasks on Dask distributed.

Each Dask thread hands its job to a worker process like those of a local run. So a job is charged
only its own CPU time, and one that crashes or hangs does not take the Dask worker with it.
"""

import logging
import os
import pickle
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from mdpbench.bench.cases import Case, Job, Task
from mdpbench.bench.record import run_name
from mdpbench.bench.timing import Finished
from mdpbench.bench.workers import Executor, Pool, ProgressCallback, Worker
from mdpbench.plugins.transfer import PackedPlugins
from mdpbench.util.errors import InputError

CONNECT_SECONDS = 10
IDLE_SECONDS = 3  # a process takes a second to start, so it waits this long for the next job
_SUBMITTED = 4_000  # jobs at a time: a scheduler takes minutes to accept a million

_environment_lock = threading.Lock()
# On a Dask worker: each pool with the timer that will close it, and the plug-ins that it has run.
_idle: dict[threading.Timer, tuple[Pool, PackedPlugins]] = {}

_log = logging.getLogger("mdpbench")


@contextmanager
def cluster_at(address: str) -> Iterator[Executor]:
    """Connects at once, so that a wrong address is refused before any file is touched."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: run `pip install ".[cluster]"` in the mdpbench checkout'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        yield partial(_run_on_cluster, client, address)
    finally:
        # Closing while it tries to reach a lost scheduler, Dask logs a traceback of no interest.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        client.close()


def _run_on_cluster(
    client: Any, address: str, tasks: Iterable[Task], watch: ProgressCallback
) -> Generator[Finished, None, None]:
    """The records of `tasks` as they finish. Dask runs again what a lost worker was running."""
    from distributed import as_completed

    waiting = _packed(tasks, PackedPlugins.pack())
    pending: dict[Any, tuple[Case, Job]] = {}
    running = as_completed(loop=client.loop)

    def submit_more() -> None:
        if batch := list(islice(waiting, _SUBMITTED - len(pending))):
            arguments = [(packed, *job) for _, job, packed in batch]
            futures = client.map(_run_job, *zip(*arguments, strict=True), pure=False)
            pending.update(zip(futures, [(case, job) for case, job, _ in batch], strict=True))
            running.update(futures)

    submit_more()
    if pending and not client.nthreads():
        _log.info("waiting for a worker to join %s", address)
    for future in running:
        case, job = pending.pop(future)
        try:
            finished = future.result()
        except Exception as error:
            if future.status != "error" and isinstance(error, CancelledError | OSError):
                raise InputError(f"lost the connection to the scheduler at {address}") from None
            # It killed several Dask workers, or they lack mdpbench.
            reason = f"{type(error).__name__}: {error}"
            record = replace(case.blank_record(), method=job.method, reason=reason)
            finished = Finished(job.number, record)
        future.release()
        yield finished
        watch(run_name(case.table, job.method), None)
        if len(pending) <= _SUBMITTED // 2:
            submit_more()


def _packed(tasks: Iterable[Task], plugins: PackedPlugins) -> Iterator[tuple[Case, Job, bytes]]:
    """As bytes, Dask does not search a case for tasks, and sends one copy for all its jobs."""
    for case, jobs in tasks:
        packed = pickle.dumps((case, plugins))
        yield from ((case, job, packed) for job in jobs)


def _run_job(packed: bytes, number: int, method: str) -> Finished:
    case, plugins = pickle.loads(packed)
    with _lent_pool(plugins) as pool:
        task = Task(case, (Job(number, method),))
        (finished,) = pool.run([task], lambda *_: _stop_if_unwanted())
    return finished


def _stop_if_unwanted() -> None:
    """Dask cannot interrupt a thread. It only marks the task, once no client wants it."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if (task and task.state == "cancelled") or worker.status.name in ("closing", "closed"):
        raise Reschedule


def _worker_as_local(plugins: PackedPlugins | None = None) -> Worker:
    """Without the variables that Dask's nanny sets for its own worker.

    They allow BLAS one thread, and have malloc return memory so eagerly that a library that
    allocates as it goes spends its time on page faults.
    """
    import dask

    nanny = dask.config.get("distributed.nanny.pre-spawn-environ")
    with _environment_lock:
        hidden = {k: os.environ.pop(k) for k, v in nanny.items() if os.environ.get(k) == str(v)}
        try:
            return Worker("spawn", plugins)  # forking is not safe among Dask's threads
        finally:
            os.environ.update(hidden)


@contextmanager
def _lent_pool(plugins: PackedPlugins) -> Iterator[Pool]:
    from distributed import get_worker

    # Dask removes its worker's directory at the end.
    pool = Pool(1, lambda: _worker_as_local(plugins.on_disk(get_worker().local_directory)))
    with suppress(KeyError):
        timer, (idle, its_plugins) = _idle.popitem()
        timer.cancel()
        if its_plugins == plugins:
            pool = idle
        else:
            idle.close()
    try:
        yield pool
    except BaseException:
        pool.close()
        raise

    def close_if_still_idle() -> None:
        with suppress(KeyError):
            _idle.pop(timer)[0].close()

    timer = threading.Timer(IDLE_SECONDS, close_if_still_idle)
    timer.daemon = True
    _idle[timer] = pool, plugins
    timer.start()
