"""Timing methods: the loop that repeats them in turns, and our own recipes on their own.

This runs in a worker, which tells its parent of every step.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from mdpbench.api.user_steps import recipe_of
from mdpbench.bench.cases import Job, plugins_of
from mdpbench.bench.expansion import expansion_of, for_one_run
from mdpbench.bench.peers.base import Answer
from mdpbench.bench.processes import cap_at, hard_limit
from mdpbench.bench.record import SECONDS_PER_WORK, SHORT_SECONDS, Record, Settings
from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Result
from mdpbench.criteria.solving import solve_model
from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model
from mdpbench.plugins import files
from mdpbench.solvers.stopping import Progress

_WARM_UP_SECONDS = 0.005

_warmed_up: set[str] = set()


class Repeats(NamedTuple):
    """How often a method is timed, where the user does not say."""

    of_long: int  # if its first run is long enough to time
    fewest: int  # of a short one
    most: int  # of a short one, while all its runs together take less than `seconds`
    seconds: float = 0.0

    def are_done(self, timings: Sequence[float], asked: int | None = None) -> bool:
        if asked:
            return len(timings) >= asked
        if timings[0] >= SHORT_SECONDS:
            return len(timings) >= self.of_long
        return len(timings) >= (self.fewest if sum(timings) >= self.seconds else self.most)


RECIPE_REPEATS = Repeats(of_long=1, fewest=3, most=9, seconds=0.02)
GRADED_REPEATS = Repeats(of_long=3, fewest=9, most=9)
CLAIM_REPEATS = Repeats(of_long=1, fewest=1, most=25, seconds=SHORT_SECONDS)


class Started(NamedTuple):
    """A message to the parent process, as `Finished` is."""

    job: Job
    process_id: int | None = None  # of the run, if the worker does not make it itself


class Finished(NamedTuple):
    number: int
    record: Record


Send = Callable[[Started | Progress | Finished], None]


@dataclass
class MethodTimer(ABC):
    """Times one job. A subclass says how a run is made, and when there have been enough."""

    job: Job
    blank: Record  # what the records of the table have in common
    send: Send
    timings: list[float] = field(default_factory=list, init=False)  # CPU seconds of each run
    finished: bool = field(default=False, init=False)
    expand_seconds: float = field(default=0.0, init=False)  # to be added to every time

    @abstractmethod
    def repeat(self) -> None:
        """Make one more timed run, and `finish` if it was the last."""

    def finish(self, answer: Answer | None, **fields: Any) -> None:
        """Send the record of the last run's answer, if it gave one, with these `fields` too."""
        record = for_method(self.blank, self.job.method)
        if answer:
            record = replace(
                record,
                status=answer.status,
                iterations=answer.iterations,
                bisections=answer.bisections,
                work=answer.work,
                error_bound=finite(answer.error_bound),
                relative_error=_relative_error(answer, record),
                notes=[*answer.notes, *record.notes],
                timings=self.timings,
                cpu_seconds=median(self.timings),
            )
        record, self.finished = replace(record, **fields), True
        seconds = self.expand_seconds or (answer.expansion.seconds if answer else 0.0)
        self.send(Finished(self.job.number, _charged(record, seconds)))


def _charged(record: Record, seconds: float) -> Record:
    """With the time to expand a period's model in each of its times."""
    if not seconds or record.clock != "cpu" or record.cpu_seconds is None:
        return record
    return replace(
        record,
        expand_seconds=seconds,
        cpu_seconds=record.cpu_seconds + seconds,
        wall_seconds=record.wall_seconds and record.wall_seconds + seconds,
        timings=[time + seconds for time in record.timings],
        wall_timings=[time + seconds for time in record.wall_timings],
    )


def for_method(blank: Record, method: str) -> Record:
    """With the digests of the user's code that the method runs."""
    code = {plugin.name: files.code_digest(plugin) for plugin in plugins_of(method) if plugin.file}
    return replace(blank, method=method, plugins=blank.plugins | code)


def interleave(timers: Sequence[MethodTimer]) -> None:
    """One run of each method in turn, so that a slow spell of the machine hits them all alike."""
    while timers := [timer for timer in timers if not timer.finished]:
        for timer in timers:
            timer.repeat()


def size_of(values: Floats, settings: Settings) -> float:
    """What the tolerance is relative to. Infinite values have no part in it."""
    sizes = abs(values[np.isfinite(values)])
    if not len(sizes):
        return 0.0
    return float(sizes.min() if settings.relative_to == "state" else sizes.max())


def _relative_error(answer: Answer, settings: Settings) -> float | None:
    if size := size_of(answer.values, settings):
        return finite(answer.error_bound / size)
    return None if answer.error_bound else 0.0


def finite(number: float) -> float | None:
    """JSON has no infinity."""
    return float(number) if math.isfinite(number) else None


def time_recipes(jobs: Sequence[Job], model: Model, blank: Record, send: Send) -> None:
    """Time our own recipes on the model as it is, in CPU time or by counted work."""
    question = question_of(blank).about(model)
    timers = [_RecipeTimer(job, blank, send, model, question) for job in jobs]
    if blank.clock == "cpu":
        for timer in timers:
            timer.warm_up()
    if blank.repeats is None and blank.clock == "cpu":
        # The quick methods go first, so that they are saved without waiting for a slow one.
        interleave([timer for timer in timers if timer.try_quickly()])
    interleave(timers)


def question_of(settings: Settings) -> Question:
    question = Question(
        rtol=settings.tolerance,
        relative_to=settings.relative_to,
        criterion=None if settings.criterion == "horizon" else settings.criterion,
        horizon=settings.horizon,
        target=settings.target,
    )
    if settings.clock == "cpu":
        return replace(question, cpu_limit=settings.cpu_limit)
    return replace(
        question, work_limit=round(settings.cpu_limit / SECONDS_PER_WORK[settings.clock])
    )


def solve(
    method: str,
    model: Model,
    question: Question,
    threads: int = 1,
    watch: Callable[[Progress], None] | None = None,
    trace: list[Progress] | None = None,
) -> Result:
    """Every run of a recipe in this package goes through here."""
    return solve_model(
        model, recipe_of(method), question, threads=threads, watch=watch, trace=trace
    )


@dataclass
class _RecipeTimer(MethodTimer):
    model: Model
    question: Question

    def warm_up(self) -> None:
        """A method's first run in a process can take ten times as long as a short one should."""
        if self.job.method not in _warmed_up:
            _warmed_up.add(self.job.method)
            limit = min(self.blank.cpu_limit, _WARM_UP_SECONDS)
            self._solve(replace(self.question, cpu_limit=limit))

    def try_quickly(self) -> bool:
        """Whether the method is a quick one. If so, this was its first run."""
        question = self.question
        if self.blank.cpu_limit > SHORT_SECONDS:
            question = replace(question, cpu_limit=SHORT_SECONDS)
        solution = self._solve(question)
        if solution.status == "EMP" and self.blank.cpu_limit > SHORT_SECONDS:
            return False
        self._add_run(solution)
        return True

    def repeat(self) -> None:
        self._add_run(self._solve(self.question))

    def _solve(self, question: Question) -> Result:
        self.send(Started(self.job))
        with cap_at(hard_limit(self.blank)) if self.blank.clock == "cpu" else nullcontext():
            model = for_one_run(self.model)
            return solve(self.job.method, model, question, self.blank.threads, self.send)

    def _add_run(self, solution: Result) -> None:
        self.timings.append(max(solution.cpu_seconds - expansion_of(self.model).waited, 0.0))
        # Another run to the CPU cap would only measure the cap.
        capped = solution.status == "EMP" and self.blank.clock == "cpu"
        if capped:
            self.timings = self.timings[-1:]
        asked = self.blank.repeats or (None if self.blank.clock == "cpu" else 1)
        if capped or RECIPE_REPEATS.are_done(self.timings, asked):
            rate = SECONDS_PER_WORK.get(self.blank.clock)
            seconds = solution.work * rate if rate else median(self.timings)
            self.finish(Answer.of(solution), cpu_seconds=seconds)
