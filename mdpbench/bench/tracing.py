"""Running a saved method again, untimed, to see its bounds narrow."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mdpbench.bench.cases import fingerprint, is_peer
from mdpbench.bench.record import Record, table_name
from mdpbench.bench.timing import question_of, size_of, solve
from mdpbench.model.model import Model
from mdpbench.problems.loading import ModelSource
from mdpbench.solvers.stopping import Progress
from mdpbench.util.errors import InputError

_RESOLUTION = 1.002  # finer than a pixel

_log = logging.getLogger("mdpbench")


class Trace(NamedTuple):
    record: Record
    points: list[Progress]
    target: float  # the width of the bounds that the tolerance asks for


class _Thinned(list[Progress]):
    """The narrowest bounds so far, at enough points to draw: a million would fill the memory."""

    def append(self, point: Progress) -> None:
        if self and self[-1].error_bound < point.error_bound:
            point = point._replace(error_bound=self[-1].error_bound)
        if len(self) > 1 and self[-1].work < _RESOLUTION * self[-2].work:
            self[-1] = point
        else:
            super().append(point)


def trace(model: Model, record: Record, watch: Callable[[Progress], None] | None = None) -> Trace:
    """Run the method of `record` under its settings. A saved run ends where it ended then."""
    question, points = question_of(record), _Thinned()
    is_saved = record.cpu_seconds is not None
    if is_saved and record.clock == "cpu":  # this machine may be slower, and tracing takes time
        work_limit = record.work if record.status == "EMP" else None
        question = replace(question, cpu_limit=10 * record.cpu_limit + 10, work_limit=work_limit)
    solution = solve(record.method, model, question, watch=watch, trace=points)
    target = record.tolerance * size_of(solution.value, record)
    if is_saved and record.status == "EMP":
        # The cap fell inside a step, and a closing sweep followed: only the record knows that end.
        end = Progress(record.iterations, record.work, record.error_bound or solution.error_bound)
        before = [p for p in points if p.work < end.work and p.error_bound >= end.error_bound]
        return Trace(record, [*before, end], target)
    if is_saved and solution.iterations != record.iterations:
        message = "%s now takes %d iterations, and took %d when it was saved"
        _log.warning(message, record.name, solution.iterations, record.iterations)
    return Trace(replace(record, status=solution.status), list(points), target)


def is_traceable(record: Record) -> bool:
    """Not another library's method, nor a run that crashed or had to be ended from outside."""
    is_ours = not (record.library or is_peer(record.method))
    return is_ours and record.status != "failed" and not record.reason


def saved_model(record: Record) -> Model:
    """The model that a saved run ran on, built or read again."""
    name, question = table_name(record.table), question_of(record)
    try:
        source = ModelSource(**record.source)
        model = source.for_question(question.criterion, question.horizon, question.target).load()
        digest = fingerprint(model, record)
    except InputError as error:
        raise InputError(f"cannot load the model of {name} again: {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"the results do not say where the model of {name} came from") from None
    if record.fingerprint not in ("", digest):
        raise InputError(f"the model of {name} has changed since these results were saved")
    return model
