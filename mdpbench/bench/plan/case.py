"""What is planned: a case is one model under one set of settings, and becomes one table."""

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from mdpbench.bench.plan.model import PlannedModel
from mdpbench.bench.record import Record, Settings, TableKey, table_key

SOLVING = "its solution"  # in place of a method: a job that is no row, and fetches the policy


class Job(NamedTuple):
    """One row of a table. `number` is its place in the whole study."""

    number: int
    method: str


@dataclass(frozen=True)
class Case:
    label: str
    model: PlannedModel
    methods: tuple[str, ...]
    settings: Settings = field(default_factory=Settings)
    grid: dict[str, Any] = field(default_factory=dict)
    asked: tuple[str | None, int | None] = (None, None)  # the criterion and the horizon, as given
    error: str = ""  # why it cannot run, if that was found only after its study began

    @property
    def table(self) -> TableKey:
        return table_key(self.label, self.grid)

    def with_settings(self, **changes: Any) -> "Case":
        """The same case, but for the `changes` that are not None."""
        given = {name: value for name, value in changes.items() if value is not None}
        return replace(self, settings=replace(self.settings, **given))

    def blank_record(self) -> Record:
        """What the records of this case have in common before anything has run."""
        return Record(
            problem=self.label,
            method="",
            status="failed",
            iterations=0,
            bisections=0,
            work=0,
            grid=self.grid,
            **asdict(self.settings),
            **self.model.description(),
        )


class Grid(NamedTuple):
    """The cases of one problem. They have the same methods, clock and axes as the `first`."""

    first: Case
    size: int
    cases: Callable[[], Iterable[Case]]


class Cases:
    """The cases of a study. They are made as they are needed, since there may be a million."""

    def __init__(self, grids: Iterable[Grid]) -> None:
        self._grids = list(grids)

    @classmethod
    def of(cls, cases: Iterable[Case]) -> "Cases":
        if isinstance(cases, Cases):
            return cases
        return cls(Grid(case, 1, (case,).__iter__) for case in cases)

    def __iter__(self) -> Iterator[Case]:
        return (case for grid in self._grids for case in grid.cases())

    def __len__(self) -> int:
        return sum(grid.size for grid in self._grids)

    @property
    def firsts(self) -> list[Case]:
        """The first case of each problem."""
        return [grid.first for grid in self._grids]

    @property
    def n_jobs(self) -> int:
        return sum(grid.size * len(grid.first.methods) for grid in self._grids)

    def changed(self, change: Callable[[Case], Case]) -> "Cases":
        def cases(grid: Grid) -> Iterator[Case]:
            return map(change, grid.cases())

        return Cases(Grid(change(g.first), g.size, partial(cases, g)) for g in self._grids)


class Task(NamedTuple):
    """Jobs that one worker runs on one build of their model, with their repeats interleaved."""

    case: Case
    jobs: tuple[Job, ...]

    def without(self, done: Container[int]) -> "Task":
        return Task(self.case, tuple(job for job in self.jobs if job.number not in done))


def plan(cases: Cases, with_solutions: bool = False) -> Iterator[Task]:
    """One task for each case. The jobs that fetch solutions are numbered after all the others."""
    first = 0
    for solving, case in enumerate(cases, cases.n_jobs):
        jobs = tuple(Job(number, method) for number, method in enumerate(case.methods, first))
        first += len(jobs)
        yield Task(case, (*jobs, Job(solving, SOLVING)) if with_solutions else jobs)


def divided(tasks: Iterable[Task], pieces: int) -> Iterator[Task]:
    """Each task in up to `pieces` parts, so that several workers can share it."""
    for case, jobs in tasks:
        for first in range(min(pieces, len(jobs))):
            yield Task(case, jobs[first::pieces])
