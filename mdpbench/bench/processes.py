"""Child processes that can be ended at a CPU cap, even inside native code."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from traceback import walk_tb
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np
from numba.core import event

from mdpbench.bench.peers import memory
from mdpbench.bench.peers.base import Answer, Variant
from mdpbench.bench.record import SHORT_SECONDS, Settings
from mdpbench.plugins.transfer import PackedPlugins, survives_fork
from mdpbench.util.clock import clock_tick, compiling_seconds
from mdpbench.util.errors import InputError

GRACE_SECONDS = 2.0  # for a method to notice its limit, and stop with its bounds intact
_AVAILABLE = hasattr(signal, "setitimer")  # not on Windows

StartMethod = Literal["fork", "spawn"]

# A fork spares the child a second of imports, but only Linux forks safely.
QUICKEST_START: StartMethod = "fork" if sys.platform == "linux" else "spawn"
_PR_SET_PDEATHSIG = 1
_main_lock = threading.Lock()

_MEMORY_CHECK_SECONDS = 0.05


def hard_limit(settings: Settings) -> float:
    """For a method that should stop by itself."""
    return 1.1 * settings.cpu_limit + GRACE_SECONDS


def ended_by_cap(exit_code: int | None) -> bool:
    return _AVAILABLE and exit_code == -signal.SIGPROF


@contextmanager
def cap_at(seconds: float) -> Iterator[None]:
    """End this process if the block takes more CPU time, on all threads and compiling aside."""
    if not _AVAILABLE:
        yield
        return
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    with event.install_listener("numba:compiler_lock", _PauseToCompile()):
        _set_timer(min(seconds, 2.0**30))
        try:
            yield
        finally:
            _set_timer(0)


def _set_timer(seconds: float) -> float:
    """Returns what was left on the timer. Zero stops it."""
    return signal.setitimer(signal.ITIMER_PROF, seconds)[0]


class _PauseToCompile(event.Listener):  # type: ignore[misc]
    depth = 0
    left = 0.0

    def on_start(self, _: Any) -> None:
        if self.depth == 0:
            self.left = _set_timer(0)
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            _set_timer(self.left)


class ChildProcess:
    """Runs `serve(pipe, *arguments)`."""

    def __init__(self, start: StartMethod, serve: Callable[..., None], *arguments: Any) -> None:
        # A daemon may not have children lest they be orphaned. These end with their parent.
        multiprocessing.current_process().daemon = False
        context: Any = multiprocessing.get_context(start)
        self.pipe: Connection
        self.pipe, other_end = context.Pipe()
        arguments = (os.getpid(), serve, other_end, *arguments)
        self.process = context.Process(target=_child_main, args=arguments, daemon=True)
        with _main_hidden() if start == "spawn" else nullcontext():
            self.process.start()
        other_end.close()

    @property
    def alive(self) -> bool:
        return not self.pipe.closed and bool(self.process.is_alive())

    def kill(self) -> None:
        if self.process.is_alive():
            kill(self.process.pid)

    def stop(self) -> None:
        self.kill()
        self.process.join()
        self.pipe.close()

    def exit_code(self) -> int | None:
        """Of a child whose pipe has broken."""
        self.process.join(timeout=5)
        code: int | None = self.process.exitcode
        return code


def start_method() -> StartMethod:
    return "fork" if QUICKEST_START == "fork" and survives_fork() else "spawn"


def kill(process_id: int | None) -> None:
    if process_id:
        with suppress(OSError):  # it has just ended
            os.kill(process_id, _kill_signal())


def cause_of_death(exit_code: int | None) -> str:
    if exit_code is None or exit_code >= 0:
        return f"its process exited with status {exit_code}"
    if exit_code == -_kill_signal():
        return "its process was killed, perhaps for lack of memory"
    return f"its process crashed: {signal.strsignal(-exit_code)}"


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned process would run the user's script again, which may have no main guard."""
    with _main_lock:
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def _child_main(parent_id: int, serve: Callable[..., None], *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    multiprocessing.current_process().daemon = False  # a user's code may start processes
    os.dup2(2, 1)  # what native code prints must not mix with the results
    sys.stdout = sys.stderr  # nor what a plug-in prints, which would die with a buffer
    if not _kernel_ends_it_with_parent():
        threading.Thread(target=_watch_parent, daemon=True).start()
    elif os.getppid() != parent_id:
        os._exit(1)
    serve(*arguments)


def _kernel_ends_it_with_parent() -> bool:
    """Linux can, even while native code holds the interpreter."""
    prctl = sys.platform == "linux" and getattr(ctypes.CDLL(None), "prctl", None)
    return bool(prctl and prctl(_PR_SET_PDEATHSIG, _kill_signal()) == 0)


def _watch_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        for child in multiprocessing.active_children():  # native code may keep it from watching
            kill(child.pid)
        os._exit(1)


def _kill_signal() -> int:
    """Windows has no SIGKILL, and there SIGTERM cannot be caught."""
    return getattr(signal, "SIGKILL", signal.SIGTERM)


class Seconds(NamedTuple):
    wall: float
    cpu: float  # of all threads


class TimedRun(NamedTuple):
    answer: Answer
    set_up: Seconds
    solve: Seconds

    @property
    def is_short(self) -> bool:
        return self.set_up.wall + self.solve.wall < SHORT_SECONDS


class UnfinishedRun(NamedTuple):
    status: Literal["EMP", "failed"]
    reason: str
    in_set_up: bool
    spent: Seconds | None = None  # the least that a solve which was cut short had taken


class SolverProcess:
    """A process for one method, where it is timed, and can be ended at the cap, on its own.

    It starts when it is needed, imports `module`, and sets up each variant from `given`. So a
    worker never runs another library itself: it outlives them, and stays safe to fork.
    """

    def __init__(self, given: object, module: str, threads: int) -> None:
        self._in_set_up = multiprocessing.RawValue("b")
        self._start = start_method()
        sent = given if self._start == "fork" else PackedPlugins.pack(given)
        self._arguments = (self._in_set_up, sent, module, threads)
        self._child: ChildProcess | None = None

    @property
    def running(self) -> bool:
        return self._child is not None

    def started(self) -> ChildProcess:
        self._child = self._child or ChildProcess(self._start, _run_variants, *self._arguments)
        return self._child

    def run(
        self, variant: Variant, set_up_limit: float, solve_limit: float
    ) -> TimedRun | UnfinishedRun:
        child = self.started()
        monitor = memory.Monitor(child.process.pid)
        try:
            child.pipe.send((variant, set_up_limit, solve_limit))
            while not child.pipe.poll(_MEMORY_CHECK_SECONDS):
                if cause := monitor.excess():
                    self.close()
                    return UnfinishedRun(
                        "failed", f"out of memory: {cause}", bool(self._in_set_up.value)
                    )
            outcome: TimedRun | UnfinishedRun = child.pipe.recv()
            return outcome
        except (EOFError, OSError):
            code, in_set_up = child.exit_code(), bool(self._in_set_up.value)
        self.close()
        if ended_by_cap(code):
            return UnfinishedRun(
                "EMP", "its set-up reached the cap" if in_set_up else "", in_set_up
            )
        return UnfinishedRun("failed", cause_of_death(code) + monitor.crash_hint(), in_set_up)

    def close(self) -> None:
        if self._child:
            self._child.stop()
        self._child = None


def _run_variants(
    pipe: Connection, in_set_up: Any, given: object, module: str, threads: int
) -> None:
    given = given.unpack() if isinstance(given, PackedPlugins) else given
    warnings.simplefilter("ignore")
    __import__(module)
    with suppress(ImportError):  # a user's solver does without
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

        threadpool_limits(threads)  # of BLAS and OpenMP
    memory.limit_this_process()
    gc.disable()  # as in timeit: it would charge those who build lists for scanning them
    _wait_until_idle()

    def run(variant: Variant, set_up_limit: float, solve_limit: float) -> TimedRun:
        in_set_up.value = True
        problem, set_up = _timed(variant.set_up, given, set_up_limit)
        in_set_up.value = False
        result, solve = _timed(variant.solve, problem, solve_limit)
        answer = variant.read(result)
        return TimedRun(answer._replace(values=np.asarray(answer.values, float)), set_up, solve)

    while True:
        request = pipe.recv()
        outcome: TimedRun | UnfinishedRun
        try:
            outcome = run(*request)
            if outcome.is_short:
                outcome = run(*request)  # the first only refilled the caches
        except MemoryError as error:
            cause = str(error) or "it needs more than half of what was free"
            outcome = UnfinishedRun("failed", f"out of memory: {cause}", bool(in_set_up.value))
        except (Exception, SystemExit) as error:  # mdpsolver refuses input by exiting
            outcome = UnfinishedRun("failed", _describe_error(error, module), bool(in_set_up.value))
        gc.collect(0)  # with the collector off, all that the run made is in this generation
        _wait_until_idle()
        pipe.send(outcome)


def _describe_error(error: BaseException, module: str) -> str:
    """The model was valid, so what another library raises is none of the user's doing."""
    if isinstance(error, InputError):
        return str(error)
    package, reason = module.partition(".")[0], f"{type(error).__name__}: {error}"
    inside = (str(frame.f_globals.get("__name__")) for frame, _ in walk_tb(error.__traceback__))
    if package != "mdpbench" and any(name.partition(".")[0] == package for name in inside):
        return f"the library's own fault, not the model's: {package} raised {reason}"
    return reason


def _timed(call: Callable[[Any], Any], argument: Any, limit: float) -> tuple[Any, Seconds]:
    with cap_at(limit):
        (cpu, compiling), started = _cpu_clocks(), time.perf_counter()
        result = call(argument)
        wall = time.perf_counter() - started
        cpu_after, compiling_after = _cpu_clocks()
    wall, cpu = (max(t - (compiling_after - compiling), 0.0) for t in (wall, cpu_after - cpu))
    if cpu < wall + clock_tick():  # one thread; a coarse clock may have missed a tick of its work
        cpu = min(wall, cpu + clock_tick())
    return result, Seconds(wall, cpu)


def _cpu_clocks() -> tuple[float, float]:
    """The CPU seconds of this process so far, and how many of them went to compiling."""
    time.thread_time()  # while a cap is set, the process's clock lags until the thread's is read
    return time.process_time(), compiling_seconds()


def _wait_until_idle() -> None:
    """BLAS and OpenMP threads spin for a while after their work, at the next method's cost."""
    for _ in range(100):
        before = time.process_time()
        time.sleep(0.005 + clock_tick())
        if time.process_time() - before < 0.001:
            return
