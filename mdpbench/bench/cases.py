"""What a study runs. A case is one model under one set of settings, and becomes one table."""

import hashlib
import inspect
import logging
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mdpbench.api.user_steps import recipe_of
from mdpbench.bench.peers import PEERS
from mdpbench.bench.record import SHORT_SECONDS, Record, Settings, TableKey, table_key
from mdpbench.criteria.base import Question
from mdpbench.formats import limits
from mdpbench.formats.text import read_text
from mdpbench.formats.yaml_tree import read_tree
from mdpbench.model.model import Model
from mdpbench.model.pairs import checked_discount
from mdpbench.problems.loading import ModelSource
from mdpbench.problems.problem import Problem, UserProblem, problem_names
from mdpbench.util import catalogue
from mdpbench.util.catalogue import Plugin
from mdpbench.util.clock import cpu_clock
from mdpbench.util.errors import InputError
from mdpbench.util.threads import setting_up_with

_OPTIONS_OF_0_1 = ("source", "discount", "minimize", "rewards", "normalize", "parameters")

SOLUTION_JOB = "its solution"  # in place of a method: the job that fetches the optimal policy


_log = logging.getLogger("mdpbench")


class _Timing(NamedTuple):
    least: float  # of any pair's discount
    largest: float | None
    is_semi_markov: bool


class Asked(NamedTuple):
    """The question as the user gave it."""

    criterion: Any = None
    horizon: int | None = None
    target: list[str] | None = None


@dataclass(frozen=True)
class PlannedModel:
    """A problem, which the worker builds, or the model of a file, which is read while planning."""

    source: ModelSource
    content: Problem | Model
    title: str
    reading_seconds: float = 0.0
    built_timing: _Timing | None = None

    @classmethod
    def read(cls, source: ModelSource) -> "PlannedModel":
        if problem := source.problem():
            return cls(source, problem, problem.title)
        model, seconds = _timed(source.load)
        return cls(source, model, file_title(source.source), seconds)

    def with_discount(self, discount: float) -> "PlannedModel":
        source = replace(self.source, discount=checked_discount(discount))
        if self.is_semi_markov:  # its reader knows what one discount means for each pair
            with _without_warnings():
                return replace(self, source=source, content=source.load())
        return replace(self, source=source, content=replace(self.content, discount=discount))

    def with_parameters(self, parameters: Mapping[str, object]) -> "PlannedModel":
        source = replace(self.source, parameters={**self.source.parameters, **parameters})
        if source.has_constants():
            return self if source == self.source else PlannedModel.read(source)
        if not isinstance(self.content, Problem):
            raise InputError(f"{self.name} is a model file, so it has no {', '.join(parameters)}")
        return replace(self, source=source, content=self.content.with_parameters(parameters))

    def build(self) -> Model:
        if not isinstance(self.content, Problem):
            return self.content
        with setting_up_with(1):  # so that a worker starts no threads, and can still fork
            return self.content.build(self.source.minimize)

    def timed_build(self) -> tuple[Model, float]:
        """The model, and the seconds that it took to build or to read."""
        if isinstance(self.content, Problem):
            return _timed(self.build)
        return self.content, self.reading_seconds

    def as_built(self, model: Model) -> "PlannedModel":
        """With the discounts of the model that `build` gave."""
        return replace(self, built_timing=_timing(model))

    @property
    def has_unknown_discount(self) -> bool:
        """Only running a user's function tells how its model is discounted."""
        return isinstance(self.content, UserProblem) and self.built_timing is None

    @property
    def name(self) -> str:
        return Path(self.source.source).name

    @property
    def discount(self) -> float | None:
        """The largest of any pair. It may be unknown while the model `has_unknown_discount`."""
        return self._timing.largest

    @property
    def least_discount(self) -> float:
        """0 while it is unknown: under discounting, no method is refused."""
        return self._timing.least

    @property
    def is_semi_markov(self) -> bool:
        return self._timing.is_semi_markov

    @property
    def _timing(self) -> _Timing:
        if isinstance(self.content, Problem):
            discount = self.content.discount
            return self.built_timing or _Timing(discount or 0.0, discount, False)
        return _timing(self.content)

    def description(self) -> dict[str, Any]:
        """The fields of a record that are known before the model is built."""
        problem = self.content if isinstance(self.content, Problem) else None
        # 0.1.0 can load the model again as long as the options that it lacks are left out.
        source = {k: v for k, v in asdict(self.source).items() if v or k in _OPTIONS_OF_0_1}
        for name in "needs_discount", "needs_rewards":  # they follow from the criterion
            source.pop(name, None)
        source["rewards"] = [str(Path(path).absolute()) for path in self.source.rewards]
        if self.source.source not in problem_names():
            source["source"] = str(Path(self.source.source).absolute())
        return {
            "title": self.title,
            "reconstruction": bool(problem and problem.reconstruction),
            "discount": self.discount,
            "semi_markov": self.is_semi_markov,
            "source": source,
        }


def file_title(file: str) -> str:
    """The `title` of a YAML model, and else the name of the file."""
    path = Path(file)
    is_yaml = {".yaml", ".yml"} & {suffix.lower() for suffix in path.suffixes[-2:]}
    if is_yaml and "title" in read_text(path, limits.YAML_BYTES):  # spares most a second parse
        with suppress(KeyError, InputError):  # the reader takes any title, even a list
            return read_tree(path).fields()["title"].text()
    return path.name


def _timing(model: Model) -> _Timing:
    largest, discounts, _ = model.timing
    least = largest if discounts is None else float(discounts.min())
    return _Timing(least, largest, discounts is not None)


def _timed(load: Callable[[], Model]) -> tuple[Model, float]:
    """A short load is timed again, as the first-time costs of the process were most of it."""

    def once() -> tuple[Model, float]:
        started = cpu_clock()
        with setting_up_with(1):  # the clock is this thread's
            return load(), cpu_clock() - started

    model, seconds = once()
    if seconds >= SHORT_SECONDS:
        return model, seconds
    with _without_warnings():
        return once()


@contextmanager
def _without_warnings() -> Iterator[None]:
    """They were given at the first reading."""
    logger = logging.getLogger("mdpbench")
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = False


class Job(NamedTuple):
    """One method on one case. `number` is its place in the whole study."""

    number: int
    method: str


@dataclass(frozen=True)
class Case:
    label: str
    model: PlannedModel
    methods: tuple[str, ...]
    settings: Settings = field(default_factory=Settings)
    grid: dict[str, Any] = field(default_factory=dict)
    asked: Asked = field(default_factory=Asked)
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
        yield Task(case, (*jobs, Job(solving, SOLUTION_JOB)) if with_solutions else jobs)


def divided(tasks: Iterable[Task], pieces: int) -> Iterator[Task]:
    """Each task in up to `pieces` parts, so that several workers can share it."""
    for case, jobs in tasks:
        for first in range(min(pieces, len(jobs))):
            yield Task(case, jobs[first::pieces])


def with_question(case: Case, asked: Asked, built: Model | None = None) -> Case:
    """The case with the criterion that these choices come to, as in `solve`."""
    (criterion, horizon, target), model = asked, case.model
    known = model.content if isinstance(model.content, Model) else built
    if known and (own := known.asked):
        if known.is_asked_its_own(*asked):
            criterion, horizon = own.criterion, own.horizon
            target = None if own.target is None else [own.target]
        elif model.source.property:
            model = replace(model, title=f"the rewards of {own.text}")
    question = Question(criterion=criterion, horizon=horizon, target=target)
    if criterion == "reach" and not target:
        raise InputError("the criterion reach needs a target: --target STATE, or `target: STATE`")
    if target and criterion in ("discounted", "average"):
        raise InputError(f"a target goes with total reward or with reach, not with {criterion}")
    if target and isinstance(model.content, Model):
        model.content.states_named(target)  # which refuses one that the file lacks
    # While any pair is discounted, "total" would be a choice to ignore that.
    name = "reach" if criterion == "reach" else question.kind(model.least_discount)
    if name == "horizon" and (criterion == "total" or target):
        model = model.with_discount(1.0)
    settings = replace(case.settings, criterion=name, horizon=horizon, target=target)
    return replace(case, model=model, settings=settings, asked=asked)


def with_built_model(case: Case, model: Model) -> Case:
    """The case once its model is built. A plug-in's may turn out to need another criterion."""
    if not case.model.has_unknown_discount:
        return case
    return with_question(replace(case, model=case.model.as_built(model)), case.asked, model)


def fingerprint(model: Model, settings: Settings) -> str:
    """With the states of the target, as a label may come to mean others."""
    if not settings.target:
        return model.fingerprint()
    marked = model.states_named(settings.target)[1]
    return hashlib.sha256(model.fingerprint().encode() + marked.tobytes()).hexdigest()[:16]


def keywords_of(solver: Plugin) -> set[str]:
    """The parts of the question that a user's solver asks to be told."""
    with suppress(ValueError):  # native code may have no signature
        return inspect.signature(solver.function).parameters.keys() & set(Asked._fields)
    return set()


def refusal(method: str, case: Case) -> str | None:
    """Why the method cannot run on the case, if it cannot."""
    settings, criterion = case.settings, case.settings.criterion
    if criterion == "reach":
        criterion = "horizon" if settings.horizon else "total"
    if criterion == "discounted" and case.model.discount == 1.0:  # some pair is not discounted
        criterion = "total"
    if solver := catalogue.find("solver", method):
        needed = ["target", "criterion"] if settings.criterion == "reach" else ["target"]
        if settings.target and (lacking := [n for n in needed if n not in keywords_of(solver)]):
            names = " and one called ".join(lacking)
            return f"{method} cannot be told this question without an argument called {names}"
    elif method not in PEERS:
        try:
            recipe_of(method).check(criterion)
        except InputError as error:
            return str(error)
    elif case.model.is_semi_markov:
        return f"{method} takes no semi-Markov model, and nor does any other library"
    elif (need := "target" if settings.target else criterion) not in PEERS[method].criteria:
        able = ", ".join(name for name, peer in PEERS.items() if need in peer.criteria)
        words = {"horizon": "finite horizon", "target": "targets"}.get(need, f"{need} reward")
        return f"{method} has no {words}; these do: {able}"
    return None


def without_refused_methods(case: Case) -> Case:
    return replace(case, methods=tuple(m for m in case.methods if not refusal(m, case)))


def checked_case(case: Case) -> Case:
    """Refuse a case that has a method which cannot run on it."""
    for method in case.methods:
        if cause := refusal(method, case):
            raise InputError(cause)
    return case


def method_label(text: str) -> str:
    """A config's `method` as it is printed, or an InputError."""
    if solver := catalogue.find("solver", text.strip()):
        return solver.name
    name = "-".join(text.lower().replace("_", " ").split())
    if name in PEERS:
        return name
    try:
        return recipe_of(text).label
    except InputError:
        if get_close_matches(name[:60], PEERS, cutoff=0.6):
            raise InputError(catalogue.missing("method", text, PEERS)) from None
        raise


def peers_of(case: Case) -> list[str]:
    """The methods that give no bounds, and so are graded."""
    return list(filter(is_peer, case.methods))


def is_peer(method: str) -> bool:
    """Whether it is another library or a user's solver."""
    return method in PEERS or catalogue.find("solver", method) is not None


def plugins_of(method: str) -> list[Plugin]:
    """The user's solver that a method is, or the user's steps in its recipe."""
    if solver := catalogue.find("solver", method):
        return [solver]
    steps = (catalogue.find("step", word) for word in re.findall(r"\w+", method))
    return [] if method in PEERS else list(filter(None, steps))


def check_peers(case: Case) -> None:
    """Refuse a case whose other libraries could not run."""
    if case.settings.clock == "b7700":
        for name in {p.name for m in case.methods for p in plugins_of(m) if p.kind == "step"}:
            _log.warning("%s: the b7700 clock cannot see the work of %s", case.label, name)
    for name in peers_of(case):
        if case.settings.clock != "cpu":
            raise InputError(
                f"{case.label}: the {case.settings.clock} clock charges counted work, and {name} "
                "counts none; leave it out, or use the cpu clock"
            )
        if (peer := PEERS.get(name)) and not peer.installed:
            raise InputError(
                f"{name} is not installed: run `{peer.install}` in the mdpbench checkout"
            )
