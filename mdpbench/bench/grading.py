"""Timing and grading a table that has other libraries or users' solvers in it.

Every method, ours too, has its set-up and its solve timed apart, and is graded against one
reference: no solver grades itself. Where there are libraries, all start from the same unshared
arrays.
"""

import inspect
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import zip_longest
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from mdpbench import catalogue
from mdpbench.bench.cases import Job, plugins_of
from mdpbench.bench.peers import PEERS, memory
from mdpbench.bench.peers.base import Answer, Unfit, Unshared, Variant
from mdpbench.bench.processes import Lane, Lost, Seconds, Timed, hard_limit
from mdpbench.bench.record import SHORT_SECONDS, Record, Settings
from mdpbench.bench.timing import Row, Started, Tell, finite, goal_of, interleave, size_of, solve
from mdpbench.catalogue import find
from mdpbench.errors import InputError
from mdpbench.kernels.jit import Floats
from mdpbench.methods.solution import Solution
from mdpbench.model.mdp import MDP, form_of
from mdpbench.threads import setting_up_with
from mdpbench.user_code import PluginError, as_values, fault, private_copy

_AIM, _LOOSEST = 1e-4, 0.1  # its own error, as a part of the tolerance
_LEAST_SECONDS = 60.0

_MARGIN = 1.2  # for the noise of one timing
_WORTH_SPARING = 1.0  # seconds of a run that is then not repeated

LIBRARY = "plug-in"  # what its record has in place of a library

_REPEATS_OF_SHORT, _REPEATS_OF_LONG = 9, 3  # unless the config says how many
_BYTES_PER_NONZERO = 12


class Reference(NamedTuple):
    """Errors are relative to `size`, the largest or smallest |v*| as `relative_to` says."""

    values: Floats  # of rewards that are maximised
    size: float
    own_error: float  # certified
    tolerance: float

    @property
    def epsilon(self) -> float:
        """The tolerance as an absolute error."""
        return self.tolerance * self.size

    @property
    def is_tight(self) -> bool:
        """Whether it can tell a right answer. If not, it still tells some that are wrong."""
        return self.own_error < _LOOSEST * self.tolerance

    @property
    def caveats(self) -> list[str]:
        if self.is_tight:
            return []
        if self.own_error == np.inf:
            return ["not graded, as auto proved no finite bounds for the reference"]
        return [f"not graded, as the reference is known only to within {self.own_error:.1e}"]

    def error_of(self, values: Floats) -> float:
        return float(np.abs(values - self.values).max()) / self.size

    def accepts(self, values: Floats) -> bool:
        """The contender has the benefit of what the reference leaves in doubt. NaN fails."""
        return self.error_of(values) <= self.tolerance + self.own_error

    def faults_of(self, values: Floats) -> list[str]:
        """What is the matter with wrong values, if it is one of the usual things."""
        if not np.isfinite(values).all():
            return ["its values include NaN or an infinity"]
        if self.accepts(-values):
            return ["its values have the wrong sign, and are otherwise right"]
        if np.ptp(values - self.values) <= 2.0 * self.epsilon:
            return ["its values are off by a constant, and otherwise right"]
        return []


def reference(model: MDP, settings: Settings) -> Reference:
    goal = goal_of(settings)._replace(
        rtol=_AIM * settings.tolerance,
        cpu_limit=max(settings.cpu_limit, _LEAST_SECONDS),
    )
    solution = solve("auto", model, goal, settings.threads)
    size = size_of(solution.value, settings)
    error = solution.error_bound / 2
    if not np.isfinite(solution.value).all() or (size == 0 and error == np.inf):
        raise InputError("other libraries need an absolute tolerance, and auto found no size of v*")
    if size == 0 or (size <= error < np.inf and solution.status != "EMP"):
        raise InputError(
            "other libraries need an absolute tolerance, and none follows where v* is zero"
            + "; use relative_to: norm" * (settings.relative_to == "state")
        )
    values = -solution.value if model.minimize else solution.value
    return Reference(values, size, error / size, settings.tolerance)


@dataclass
class Race:
    """The best wall times so far, of correct runs. Our own rows take no part."""

    solve: float = math.inf
    in_all: float = math.inf

    def enter(self, run: Timed) -> None:
        self.solve = min(self.solve, run.solve.wall)
        self.in_all = min(self.in_all, run.set_up.wall + run.solve.wall)

    @property
    def limit(self) -> float:
        """A longer solve loses on both counts, whatever its set-up took."""
        return _MARGIN * self.in_all + SHORT_SECONDS

    def spares(self, run: Timed) -> bool:
        """Whether repeats of it would take long, and decide nothing."""
        in_all = run.set_up.wall + run.solve.wall
        return run.solve.wall > _MARGIN * self.solve and in_all > max(self.limit, _WORTH_SPARING)


def bound(name: str, settings: Settings) -> "partial[tuple[MDP, Any]]":
    """The call to time. A solver is told the criterion and the horizon if it asks for them."""
    try:
        asked = inspect.signature(catalogue.get("solver", name).function).parameters.keys()
    except ValueError:  # native code may have no signature
        asked = {}.keys()
    told = {key: getattr(settings, key) for key in asked & {"criterion", "horizon"}}
    return partial(_solve, name, settings.tolerance, told)


def _solve(name: str, rtol: float, told: dict[str, Any], model: MDP) -> tuple[MDP, Any]:
    try:
        return model, catalogue.get("solver", name).function(model, rtol, **told)
    except (PluginError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise fault("it failed", error) from error


def read(result: tuple[MDP, Any]) -> Answer:
    """As rewards, which is how the reference has them."""
    model, returned = result
    iterations = 0
    if isinstance(returned, Solution):
        iterations, returned = returned.iterations, returned.value
    try:
        values = as_values(returned, model.n_states)
    except InputError as error:
        raise PluginError(f"it returned {error}") from None
    return Answer(-values if model.minimize else values, iterations)


class _Whole(NamedTuple):
    """A user's code is handed the model with its labels and its sign, which the arrays lack."""

    model: MDP
    arrays: Unshared | None


def time_contest(
    jobs: Sequence[Job], model: MDP, blank: Record, tell: Tell, has_libraries: bool = True
) -> None:
    arrays = _unshared(model, blank) if has_libraries else None
    truth = reference(model, blank)
    with ExitStack() as lanes:
        rows, trials, race = [], [], Race()
        for job in jobs:
            tell(Started(job))
            module = PEERS[job.method].module if job.method in PEERS else "mdpbench"
            import_module(module)  # once, rather than in each fork
            given = arrays if arrays and not plugins_of(job.method) else _Whole(model, arrays)
            lane = lanes.enter_context(closing(Lane(given, module, blank.threads)))
            rows.append(_GradedRow(job, _blank_of(job, blank, truth), tell, lane, truth, race))
            trials.append(rows[-1].try_variants(given))
        for _ in zip_longest(*trials):  # in turns, so that a good time to beat is soon known
            pass
        interleave(rows)


def _unshared(model: MDP, blank: Record) -> Unshared:
    memory.require(
        _BYTES_PER_NONZERO * form_of(model).unshared_nonzeros, "its rows must be unshared"
    )
    return Unshared.of(model)._replace(criterion=blank.criterion, horizon=blank.horizon)


def _blank_of(job: Job, blank: Record, truth: Reference) -> Record:
    from importlib.metadata import version

    blank = replace(blank, reference_error=finite(truth.own_error), notes=truth.caveats)
    if peer := PEERS.get(job.method):
        versions = blank.versions | {peer.package: version(peer.package)}
        return replace(blank, library=peer.package, versions=versions)
    if plugins_of(job.method) and not find_spec("threadpoolctl"):
        note = "without threadpoolctl, BLAS chose its own threads"
        blank = replace(blank, notes=[*blank.notes, note])
    return replace(blank, library=LIBRARY) if find("solver", job.method) else blank


def _variants(method: str, given: Any, blank: Record, epsilon: float) -> Iterable[Variant]:
    """The ways to call a row's solver. Our own recipes have one."""
    if method in PEERS:
        return PEERS[method].variants(given, epsilon)
    ours = partial(solve, method, goal=goal_of(blank), threads=blank.threads)
    if isinstance(given, Unshared):
        return [Variant("", {}, partial(_own_set_up, blank.threads), ours, Answer.of)]
    set_up = partial(_copy, blank)
    if find("solver", method):
        return [Variant("", {}, set_up, bound(method, blank), read)]
    return [Variant("", {}, set_up, ours, partial(_as_rewards, given.model.minimize))]


def _copy(blank: Record, whole: Any) -> MDP:
    """Anew for each run, so that none gains from what another has cached or changed."""
    if whole.arrays:
        _own_set_up(blank.threads, whole.arrays)  # which our other rows are charged too
    return private_copy(whole.model, blank.criterion)


def _as_rewards(minimize: bool, solution: Solution) -> Answer:
    return Answer.of(solution)._replace(values=-solution.value if minimize else solution.value)


def _own_set_up(threads: int, arrays: Unshared) -> MDP:
    with setting_up_with(threads):
        return MDP.from_pairs(arrays.states, arrays.rewards, arrays.transitions, arrays.discount)


@dataclass
class _GradedRow(Row):
    lane: Lane
    truth: Reference
    race: Race
    variant: Variant | None = None
    trials: list[tuple[Variant, Timed | Lost]] = field(default_factory=list)
    runs: list[Timed] = field(default_factory=list)

    def try_variants(self, given: Unshared | _Whole) -> Iterator[None]:
        """One at each turn, and then keep the fastest that is right. This is the warm-up too."""
        try:
            yield from self._try_each(given)
        except Unfit as error:
            self._finish(Lost("failed", str(error), in_set_up=True))
            return
        variant, outcome = self._best_trial()
        if isinstance(outcome, Lost) or outcome.answer.status == "EMP":
            self._finish(outcome)
        else:
            self.variant = variant

    def repeat(self) -> None:
        assert self.variant
        if not self.runs:
            trial = self._best_trial()[1]
            if self.blank.library and isinstance(trial, Timed) and self.race.spares(trial):
                self._finish(trial)
                return
            if not self.lane.running:  # a slower variant was ended with the process
                self._run(self.variant)
        outcome = self._run(self.variant)
        if isinstance(outcome, Lost) or outcome.answer.status != "converged":
            self.runs.clear()
            self._finish(outcome)
            return
        self.runs.append(outcome)
        short = self.runs[0].solve.wall < SHORT_SECONDS
        usual = _REPEATS_OF_SHORT if short else _REPEATS_OF_LONG
        if len(self.runs) >= (self.blank.repeats or usual):
            self._finish(outcome)

    def _try_each(self, given: Unshared | _Whole) -> Iterator[None]:
        limit = math.inf  # a variant that takes longer can no longer be this row's fastest
        usable: dict[str, bool] = {}  # each form, by whether its first set-up succeeded
        for variant in _variants(self.job.method, given, self.blank, self.truth.epsilon):
            if not usable.get(variant.form, True):
                continue
            if self.trials:
                yield
            outcome = self._run(variant, min(limit, self.race.limit))
            self.trials.append((variant, outcome))
            usable.setdefault(variant.form, isinstance(outcome, Timed) or not outcome.in_set_up)
            if isinstance(outcome, Timed) and outcome.answer.status == "converged":
                if outcome.is_short:  # one timing is noisy
                    self.trials += [(variant, self._run(variant, limit)) for _ in range(2)]
                limit = min(limit, outcome.solve.wall + SHORT_SECONDS)
                if self.blank.race and self.blank.library and self.truth.is_tight:
                    self.race.enter(outcome)

    def _best_trial(self) -> tuple[Variant, Timed | Lost]:
        return min(self.trials, key=lambda trial: self._merit(trial[1]))

    def _merit(self, outcome: Timed | Lost) -> tuple[int, float]:
        """Best first: right and fast, then too slow, then the least wrong, then failed."""
        if isinstance(outcome, Lost):
            if outcome.status != "EMP":
                return 3, outcome.in_set_up
            return 1, outcome.spent.wall if outcome.spent else math.inf  # true of all its variants
        if outcome.answer.status == "inaccurate":
            return 2, self.truth.error_of(outcome.answer.values)
        return 0, outcome.solve.wall

    def _run(self, variant: Variant, limit: float = math.inf) -> Timed | Lost:
        """`limit` is on the wall time of a library's solve."""
        self.tell(Started(self.job, self.lane.started().process.pid))
        # Our methods stop by themselves, with their bounds.
        cap = self.blank.cpu_limit if self.blank.library else hard_limit(self.blank)
        threads = 1 if variant.serial else self.blank.threads
        allowed = min(threads * limit, cap) if self.blank.library else cap
        outcome = self.lane.run(variant, cap, allowed)
        if isinstance(outcome, Lost) and outcome.status == "EMP" and not outcome.in_set_up:
            spent = min(allowed, self.blank.cpu_limit)
            reason = "ended early, as it could no longer be the fastest peer" * (allowed < cap)
            return outcome._replace(reason=reason, spent=Seconds(spent / threads, spent))
        if isinstance(outcome, Lost) or outcome.answer.status != "converged":
            return outcome
        if self.truth.accepts(outcome.answer.values):
            return outcome
        return outcome._replace(answer=outcome.answer._replace(status="inaccurate"))

    def _finish(self, outcome: Timed | Lost) -> None:
        self.lane.close()
        if isinstance(outcome, Lost):
            status, reason, _, spent = outcome
            wall, cpu = spent or (None, self.blank.cpu_limit if status == "EMP" else None)
            self.finish(None, status=status, reason=reason, cpu_seconds=cpu, wall_seconds=wall)
            return
        answer, runs = outcome.answer, self.runs or [outcome]
        if answer.status == "inaccurate":
            answer = answer._replace(notes=[*answer.notes, *self.truth.faults_of(answer.values)])
        self.timings = [run.solve.cpu for run in runs]
        self.finish(
            answer,
            variant=str(self.variant or ""),
            true_error=finite(self.truth.error_of(answer.values)) if self.truth.is_tight else None,
            wall_timings=[run.solve.wall for run in runs],
            wall_seconds=median(run.solve.wall for run in runs),
            setup_seconds=median(run.set_up.wall for run in runs),
        )
