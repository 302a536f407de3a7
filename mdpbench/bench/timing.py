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

from mdpbench.bench.cases import Job, plugins_of
from mdpbench.bench.peers.base import Answer
from mdpbench.bench.processes import cap_at, hard_limit
from mdpbench.bench.record import SECONDS_PER_WORK, SHORT_SECONDS, Record, Settings
from mdpbench.kernels.jit import Floats
from mdpbench.methods import driver
from mdpbench.methods.recipe import parse
from mdpbench.methods.solution import Goal, Progress, Solution
from mdpbench.model.mdp import MDP
from mdpbench.plugins import digests

# A short run is repeated a few times, and a few more while all its runs together are very short.
_FEWEST_REPEATS, _MOST_REPEATS, _ENOUGH_SECONDS = 3, 9, 0.02
_WARM_UP_SECONDS = 0.005

_warmed_up: set[str] = set()


class Started(NamedTuple):
    job: Job
    process_id: int | None = None  # of the run, if the worker does not make it itself


class Finished(NamedTuple):
    number: int
    record: Record


Tell = Callable[[Started | Progress | Finished], None]


@dataclass
class Row(ABC):
    """A kind of row says how one run is made, and when it has had enough of them."""

    job: Job
    blank: Record  # what the records of the table have in common
    tell: Tell
    timings: list[float] = field(default_factory=list, init=False)  # CPU seconds of each run
    finished: bool = field(default=False, init=False)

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
        self.finished = True
        self.tell(Finished(self.job.number, replace(record, **fields)))


def for_method(blank: Record, method: str) -> Record:
    code = {plugin.name: digests.of_code(plugin) for plugin in plugins_of(method) if plugin.file}
    return replace(blank, method=method, plugins=blank.plugins | code)


def interleave(rows: Sequence[Row]) -> None:
    """One run of each row in turn, so that a slow spell of the machine hits them all alike."""
    while rows := [row for row in rows if not row.finished]:
        for row in rows:
            row.repeat()


def size_of(values: Floats, settings: Settings) -> float:
    """What the tolerance is relative to."""
    sizes = abs(values)
    return float(sizes.min() if settings.relative_to == "state" else sizes.max())


def _relative_error(answer: Answer, settings: Settings) -> float | None:
    if size := size_of(answer.values, settings):
        return finite(answer.error_bound / size)
    return None if answer.error_bound else 0.0


def finite(number: float) -> float | None:
    """JSON has no infinity."""
    return float(number) if math.isfinite(number) else None


def time_recipes(jobs: Sequence[Job], model: MDP, blank: Record, tell: Tell) -> None:
    rows = [_RecipeRow(job, blank, tell, model) for job in jobs]
    if blank.clock == "cpu":
        for row in rows:
            row.warm_up()
    if blank.repeats is None and blank.clock == "cpu":
        # The short rows go first, so that they are saved without waiting for a long one.
        interleave([row for row in rows if row.probe()])
    interleave(rows)


def goal_of(settings: Settings) -> Goal:
    goal = Goal(
        rtol=settings.tolerance,
        relative_to=settings.relative_to,
        criterion=None if settings.criterion == "horizon" else settings.criterion,
        horizon=settings.horizon,
    )
    if settings.clock == "cpu":
        return goal._replace(cpu_limit=settings.cpu_limit)
    return goal._replace(work_limit=round(settings.cpu_limit / SECONDS_PER_WORK[settings.clock]))


def solve(method: str, model: MDP, goal: Goal, threads: int, watch: Tell | None = None) -> Solution:
    return driver.run(model, parse(method), goal, threads=threads, watch=watch)


@dataclass
class _RecipeRow(Row):
    model: MDP

    def warm_up(self) -> None:
        """A method's first run in a process can take ten times as long as a short one should."""
        if self.job.method not in _warmed_up:
            _warmed_up.add(self.job.method)
            limit = min(self.blank.cpu_limit, _WARM_UP_SECONDS)
            self._solve(goal_of(self.blank)._replace(cpu_limit=limit))

    def probe(self) -> bool:
        """Whether the row is a short one. If so, this was its first run."""
        goal = goal_of(self.blank)
        if self.blank.cpu_limit > SHORT_SECONDS:
            goal = goal._replace(cpu_limit=SHORT_SECONDS)
        solution = self._solve(goal)
        if solution.status == "EMP" and self.blank.cpu_limit > SHORT_SECONDS:
            return False
        self._count(solution)
        return True

    def repeat(self) -> None:
        self._count(self._solve(goal_of(self.blank)))

    def _solve(self, goal: Goal) -> Solution:
        self.tell(Started(self.job))
        with cap_at(hard_limit(self.blank)) if self.blank.clock == "cpu" else nullcontext():
            return solve(self.job.method, self.model, goal, self.blank.threads, self.tell)

    def _count(self, solution: Solution) -> None:
        self.timings.append(solution.cpu_seconds)
        # Another run to the CPU cap would only measure the cap.
        capped = solution.status == "EMP" and self.blank.clock == "cpu"
        if capped:
            self.timings = self.timings[-1:]
        if capped or self._timed_enough():
            rate = SECONDS_PER_WORK.get(self.blank.clock)
            seconds = solution.work * rate if rate else median(self.timings)
            self.finish(Answer.of(solution), cpu_seconds=seconds)

    def _timed_enough(self) -> bool:
        runs = len(self.timings)
        if self.blank.repeats is not None:
            return runs >= self.blank.repeats
        if self.blank.clock != "cpu" or self.timings[0] >= SHORT_SECONDS:
            return True
        long_enough = sum(self.timings) >= _ENOUGH_SECONDS
        return runs >= (_FEWEST_REPEATS if long_enough else _MOST_REPEATS)
