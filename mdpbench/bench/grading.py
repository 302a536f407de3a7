"""Timing and grading a table that has other libraries or users' solvers in it.

Every method, ours too, has its set-up and its solve timed apart, and is graded against one
reference: no solver grades itself. Where there are libraries, all start from the same unshared
arrays.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import zip_longest
from numbers import Integral
from reprlib import repr as brief
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from mdpbench.api.mdp import MDP, model_of
from mdpbench.api.solution import Solution
from mdpbench.api.user_steps import private_copy
from mdpbench.bench.cases import Job, keywords_of, plugins_of
from mdpbench.bench.expansion import expansion_of, for_one_run
from mdpbench.bench.peers import PEERS, memory
from mdpbench.bench.peers.base import Answer, ModelArrays, UnsupportedModel, Variant
from mdpbench.bench.processes import (
    Seconds,
    SolverProcess,
    TimedRun,
    UnfinishedRun,
    cap_at,
    hard_limit,
)
from mdpbench.bench.record import SHORT_SECONDS, USERS_LIBRARY, Record, Settings
from mdpbench.bench.timing import (
    GRADED_REPEATS,
    Finished,
    MethodTimer,
    Send,
    Started,
    finite,
    for_method,
    interleave,
    question_of,
    size_of,
    solve,
)
from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Result
from mdpbench.kernels.jit import Floats
from mdpbench.model.model import Model, PeriodModel
from mdpbench.util import catalogue
from mdpbench.util.errors import InputError
from mdpbench.util.threads import setting_up_with
from mdpbench.util.user_code import PluginError, as_values, user_errors

# The error of the reference, as a part of the tolerance: what is asked for, and what will still do.
_REFERENCE_AIM, _REFERENCE_LOOSEST = 1e-4, 0.1
_REFERENCE_SECONDS = 60.0  # the least CPU time that it is allowed
_NOISE_MARGIN = 1.2  # of one timing
_SLOW_SECONDS = 1.0  # a run this long is not repeated once it is beaten
_BYTES_PER_NONZERO = 12


class Reference(NamedTuple):
    """The optimal values, far tighter than any method is asked for.

    Errors are relative to `size`, the largest or smallest |v*| as `relative_to` says. Where
    every finite value is 0, they are absolute.
    """

    values: Floats  # of rewards that are maximised
    size: float
    own_error: float  # certified
    tolerance: float
    is_absolute: bool = False

    @property
    def epsilon(self) -> float:
        """The tolerance as an absolute error."""
        return self.tolerance * self.size

    @property
    def is_tight(self) -> bool:
        """Whether it can tell a right answer. If not, it still tells some that are wrong."""
        return self.own_error < _REFERENCE_LOOSEST * self.tolerance

    @property
    def caveats(self) -> list[str]:
        if self.is_tight:
            note = "every finite optimal value is 0, so the tolerance and the errors are absolute"
            return [note] if self.is_absolute else []
        if self.own_error == np.inf:
            return ["not graded, as auto proved no finite bounds for the reference"]
        return [f"not graded, as the reference is known only to within {self.own_error:.1e}"]

    def error_of(self, values: Floats) -> float:
        return float(np.abs(self._differences(values)).max()) / self.size

    def _differences(self, values: Floats) -> Floats:
        """0 where both are the same infinity."""
        out = np.zeros(len(values))
        return np.subtract(values, self.values, out=out, where=values != self.values)

    def accepts(self, values: Floats) -> bool:
        """The solver has the benefit of what the reference leaves in doubt. NaN fails."""
        return self.error_of(values) <= self.tolerance + self.own_error

    def faults_of(self, values: Floats) -> list[str]:
        """What is the matter with wrong values, if it is one of the usual things."""
        is_finite = np.isfinite(self.values)
        if not np.isfinite(values[is_finite]).all():
            return ["its values include NaN or an infinity"]
        if self.accepts(-values):
            return ["its values have the wrong sign, and are otherwise right"]
        if (values[~is_finite] != self.values[~is_finite]).any():
            return ["it misses values that are infinite"]
        if np.ptp(self._differences(values)[is_finite]) <= 2.0 * self.epsilon:
            return ["its values are off by a constant, and otherwise right"]
        return []


def _reference(model: Model, settings: Settings) -> Reference:
    question = replace(
        question_of(settings),
        rtol=_REFERENCE_AIM * settings.tolerance,
        cpu_limit=max(settings.cpu_limit, _REFERENCE_SECONDS),
    )
    solution = solve("auto", model, question, settings.threads)
    size = size_of(solution.value, settings)
    error = solution.error_bound / 2
    if not error < np.inf and (size == 0 or not np.isfinite(solution.value).all()):
        raise InputError("other libraries need an absolute tolerance, and auto found no size of v*")
    values = -solution.value if model.minimize else solution.value
    doubt = error if error < np.inf and solution.status != "EMP" else 0.0
    if size_of(values, replace(settings, relative_to="norm")) <= doubt:
        return Reference(values, 1.0, error, settings.tolerance, is_absolute=True)
    if size <= doubt:
        raise InputError(
            "other libraries need an absolute tolerance, and none follows where v* is zero; "
            "use relative_to: norm"
        )
    return Reference(values, size, error / size, settings.tolerance)


@dataclass
class BestTimes:
    """The best wall times so far of correct runs by other libraries.

    With `race: true`, a library runs only as long as it could still beat these.
    """

    solve: float = math.inf
    in_all: float = math.inf

    def add(self, run: TimedRun) -> None:
        self.solve = min(self.solve, run.solve.wall)
        self.in_all = min(self.in_all, run.set_up.wall + run.solve.wall)

    @property
    def limit(self) -> float:
        """A longer solve loses on both counts, whatever its set-up took."""
        return _NOISE_MARGIN * self.in_all + SHORT_SECONDS

    def is_not_worth_repeating(self, run: TimedRun) -> bool:
        """Whether repeats of it would take long, and decide nothing."""
        in_all = run.set_up.wall + run.solve.wall
        return run.solve.wall > _NOISE_MARGIN * self.solve and in_all > max(
            self.limit, _SLOW_SECONDS
        )


def _users_call(name: str, settings: Settings, question: Question) -> "partial[tuple[MDP, Any]]":
    """The call to time. A solver is told the parts of the question that it asks for."""
    told = vars(settings) | {"target": question.target and question.target.states}
    keywords = {key: told[key] for key in keywords_of(catalogue.get("solver", name))}
    return partial(_call_users_solver, name, settings.tolerance, keywords)


def _call_users_solver(
    name: str, rtol: float, keywords: dict[str, Any], model: MDP
) -> tuple[MDP, Any]:
    with user_errors("it failed"):
        return model, catalogue.get("solver", name).function(model, rtol, **keywords)


def _users_answer(result: tuple[MDP, Any]) -> Answer:
    """As rewards, which is how the reference has them."""
    model, returned = result
    iterations = 0
    if isinstance(returned, Solution):
        iterations, returned = returned.iterations, returned.value
    elif isinstance(returned, tuple) and len(returned) == 2 and not np.isscalar(returned[0]):
        returned, iterations = returned
        if not isinstance(iterations, Integral) or int(iterations) < 0:
            raise PluginError(
                "it returned a pair, which must be (values, iterations), but the second is "
                f"{brief(iterations)}"
            )
    try:
        values = as_values(returned, model.n_states)
    except InputError as error:
        raise PluginError(f"it returned {error}") from None
    return Answer(
        -values if model.minimize else values,
        int(iterations),
        expansion=expansion_of(model_of(model)),
    )


class _ModelAndArrays(NamedTuple):
    """A user's code is handed the model with its labels and its sign, which the arrays lack."""

    model: Model
    arrays: ModelArrays | None


def time_and_grade(
    jobs: Sequence[Job], model: Model, blank: Record, send: Send, has_libraries: bool = True
) -> None:
    question = question_of(blank).about(model)
    is_period = isinstance(model, PeriodModel)  # then only the libraries start from its arrays
    arrays = _model_arrays(model, blank, question) if has_libraries and not is_period else None
    reference, expand_seconds = _reference(for_one_run(model), blank), 0.0
    with ExitStack() as stack:
        timers, trials, best = [], [], BestTimes()
        for job in jobs:
            send(Started(job))
            peer, own = PEERS.get(job.method), _blank_of(job, blank, reference)
            if peer and arrays is None:
                try:
                    with cap_at(hard_limit(blank)):
                        arrays = _model_arrays(for_one_run(model).stored, blank, question)
                except (InputError, memory.TooLarge) as error:
                    record = replace(for_method(own, job.method), reason=str(error))
                    send(Finished(job.number, record))
                    continue
                expand_seconds = expansion_of(model).seconds
            module = peer.module if peer else "mdpbench"
            import_module(module)  # once, rather than in each fork
            given: ModelArrays | _ModelAndArrays = _ModelAndArrays(
                model, None if is_period else arrays
            )
            if arrays and (peer or not (is_period or plugins_of(job.method))):
                given = arrays
            process = stack.enter_context(closing(SolverProcess(given, module, blank.threads)))
            to_beat = best if peer else BestTimes()  # only libraries race
            timers.append(timer := _GradedTimer(job, own, send, process, reference, to_beat))
            timer.expand_seconds = expand_seconds if peer else 0.0
            trials.append(timer.try_variants(given, question))
        for _ in zip_longest(*trials):  # in turns, so that a good time to beat is soon known
            pass
        interleave(timers)


def _model_arrays(model: Model, blank: Record, question: Question) -> ModelArrays:
    memory.require(_BYTES_PER_NONZERO * model.sparse.unshared_nonzeros, "its rows must be unshared")
    arrays = ModelArrays.of(model)._replace(criterion=blank.criterion, horizon=blank.horizon)
    if question.target is None:
        return arrays
    return arrays._replace(target=question.target.states, minimize=model.minimize)


def _blank_of(job: Job, blank: Record, reference: Reference) -> Record:
    from importlib.metadata import version

    blank = replace(blank, reference_error=finite(reference.own_error), notes=reference.caveats)
    if peer := PEERS.get(job.method):
        versions = blank.versions | {peer.package: version(peer.package)}
        return replace(blank, library=peer.package, versions=versions)
    if plugins_of(job.method) and not find_spec("threadpoolctl"):
        note = "without threadpoolctl, BLAS chose its own threads"
        blank = replace(blank, notes=[*blank.notes, note])
    return replace(blank, library=USERS_LIBRARY) if catalogue.find("solver", job.method) else blank


def _variants(
    method: str, given: Any, blank: Record, question: Question, epsilon: float
) -> Iterable[Variant]:
    """The ways to call a method. Our own recipes have one."""
    if method in PEERS:
        return PEERS[method].variants(given, epsilon)
    ours = partial(solve, method, question=question, threads=blank.threads)
    if isinstance(given, ModelArrays):
        read = partial(_as_rewards, given.minimize)
        return [Variant("", {}, partial(_own_set_up, blank.threads), ours, read)]
    if catalogue.find("solver", method):
        call = _users_call(method, blank, question)
        return [Variant("", {}, partial(_copy, blank), call, _users_answer)]
    set_up = partial(_inner_copy, blank)
    return [Variant("", {}, set_up, ours, partial(_as_rewards, given.model.minimize))]


def _copy(blank: Record, given: Any) -> MDP:
    """Anew for each run, so that none gains from what another has cached or changed."""
    if given.arrays:
        _own_set_up(blank.threads, given.arrays)  # which our other methods are charged too
    return private_copy(for_one_run(given.model), blank.criterion)


def _inner_copy(blank: Record, given: Any) -> Model:
    return model_of(_copy(blank, given))


def _as_rewards(minimize: bool, solution: Result) -> Answer:
    return Answer.of(solution)._replace(values=-solution.value if minimize else solution.value)


def _own_set_up(threads: int, arrays: ModelArrays) -> Model:
    with setting_up_with(threads):
        rewards = -arrays.rewards if arrays.minimize else arrays.rewards
        return Model.from_pairs(
            arrays.states, rewards, arrays.transitions, arrays.discount, None, arrays.minimize
        )


@dataclass
class _GradedTimer(MethodTimer):
    """Tries each way of calling a method, and then repeats the fastest that is right."""

    process: SolverProcess
    reference: Reference
    best: BestTimes
    variant: Variant | None = None
    trials: list[tuple[Variant, TimedRun | UnfinishedRun]] = field(default_factory=list)
    runs: list[TimedRun] = field(default_factory=list)

    def try_variants(
        self, given: ModelArrays | _ModelAndArrays, question: Question
    ) -> Iterator[None]:
        """Yields after each variant, so that methods can take turns. This is the warm-up too."""
        try:
            yield from self._try_each(
                _variants(self.job.method, given, self.blank, question, self.reference.epsilon)
            )
        except UnsupportedModel as error:
            self._finish(UnfinishedRun("failed", str(error), in_set_up=True))
            return
        variant, outcome = self._best_trial()
        if isinstance(outcome, UnfinishedRun) or outcome.answer.status == "EMP":
            self._finish(outcome)
        else:
            self.variant = variant

    def repeat(self) -> None:
        assert self.variant
        if not self.runs:
            trial = self._best_trial()[1]
            if (
                self.blank.library
                and isinstance(trial, TimedRun)
                and self.best.is_not_worth_repeating(trial)
            ):
                self._finish(trial)
                return
            if not self.process.running:  # a slower variant was ended with the process
                self._run(self.variant)
        outcome = self._run(self.variant)
        if isinstance(outcome, UnfinishedRun) or outcome.answer.status != "converged":
            self.runs.clear()
            self._finish(outcome)
            return
        self.runs.append(outcome)
        if GRADED_REPEATS.are_done([run.solve.wall for run in self.runs], self.blank.repeats):
            self._finish(outcome)

    def _try_each(self, variants: Iterable[Variant]) -> Iterator[None]:
        limit = math.inf  # a variant that takes longer can no longer be this method's fastest
        usable: dict[str, bool] = {}  # each form, by whether its first set-up succeeded
        for variant in variants:
            if not usable.get(variant.form, True):
                continue
            if self.trials:
                yield
            outcome = self._run(variant, min(limit, self.best.limit))
            self.trials.append((variant, outcome))
            usable.setdefault(variant.form, isinstance(outcome, TimedRun) or not outcome.in_set_up)
            if isinstance(outcome, TimedRun) and outcome.answer.status == "converged":
                if outcome.is_short:  # one timing is noisy
                    self.trials += [(variant, self._run(variant, limit)) for _ in range(2)]
                limit = min(limit, outcome.solve.wall + SHORT_SECONDS)
                if self.blank.race and self.blank.library and self.reference.is_tight:
                    self.best.add(outcome)

    def _best_trial(self) -> tuple[Variant, TimedRun | UnfinishedRun]:
        return min(self.trials, key=lambda trial: self._rank(trial[1]))

    def _rank(self, outcome: TimedRun | UnfinishedRun) -> tuple[int, float]:
        """Best first: right and fast, then too slow, then the least wrong, then failed."""
        if isinstance(outcome, UnfinishedRun):
            if outcome.status != "EMP":
                return 3, outcome.in_set_up
            return 1, outcome.spent.wall if outcome.spent else math.inf  # true of all its variants
        if outcome.answer.status == "inaccurate":
            return 2, self.reference.error_of(outcome.answer.values)
        return 0, outcome.solve.wall

    def _run(self, variant: Variant, limit: float = math.inf) -> TimedRun | UnfinishedRun:
        """`limit` is on the wall time of a library's solve."""
        self.send(Started(self.job, self.process.started().process.pid))
        # Our methods stop by themselves, with their bounds.
        cap = self.blank.cpu_limit if self.blank.library else hard_limit(self.blank)
        threads = 1 if variant.serial else self.blank.threads
        allowed = min(threads * limit, cap) if self.blank.library else cap
        outcome = self.process.run(variant, cap, allowed)
        if isinstance(outcome, UnfinishedRun) and outcome.status == "EMP" and not outcome.in_set_up:
            spent = min(allowed, self.blank.cpu_limit)
            reason = (
                "ended early, as it could no longer be the fastest peer" if allowed < cap else ""
            )
            return outcome._replace(reason=reason, spent=Seconds(spent / threads, spent))
        if isinstance(outcome, UnfinishedRun):
            return outcome
        answer, waited = outcome.answer, outcome.answer.expansion.waited
        if answer.status == "converged" and not self.reference.accepts(answer.values):
            answer = answer._replace(status="inaccurate")
        alone = Seconds(*(max(time - waited, 0.0) for time in outcome.solve))
        return TimedRun(answer, outcome.set_up, alone)

    def _finish(self, outcome: TimedRun | UnfinishedRun) -> None:
        self.process.close()
        if isinstance(outcome, UnfinishedRun):
            status, reason, _, spent = outcome
            wall, cpu = spent or (None, self.blank.cpu_limit if status == "EMP" else None)
            self.finish(None, status=status, reason=reason, cpu_seconds=cpu, wall_seconds=wall)
            return
        answer, runs = outcome.answer, self.runs or [outcome]
        if answer.status == "inaccurate":
            answer = answer._replace(
                notes=[*answer.notes, *self.reference.faults_of(answer.values)]
            )
        self.timings = [run.solve.cpu for run in runs]
        error = self.reference.error_of(answer.values)
        self.finish(
            answer,
            variant=str(self.variant or ""),
            true_error=finite(error) if self.reference.is_tight else None,
            wall_timings=[run.solve.wall for run in runs],
            wall_seconds=median(run.solve.wall for run in runs),
            setup_seconds=median(run.set_up.wall for run in runs),
        )
