"""Running a row off the clock, to see its bounds narrow or to get its policy."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mdpbench import catalogue
from mdpbench.bench.peers import PEERS
from mdpbench.bench.record import Record, table_name
from mdpbench.bench.timing import goal_of, size_of
from mdpbench.errors import InputError
from mdpbench.loading import ModelSource
from mdpbench.methods import driver
from mdpbench.methods.recipe import parse
from mdpbench.methods.solution import Progress
from mdpbench.model.mdp import MDP, fingerprint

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


def trace(model: MDP, record: Record, watch: Callable[[Progress], None] | None = None) -> Trace:
    """Run the method of `record` under its settings. A saved row ends where it ended then."""
    goal, points = goal_of(record), _Thinned()
    is_saved = record.cpu_seconds is not None
    if is_saved and record.clock == "cpu":  # this machine may be slower, and tracing takes time
        work_limit = record.work if record.status == "EMP" else None
        goal = goal._replace(cpu_limit=10 * record.cpu_limit + 10, work_limit=work_limit)
    solution = driver.run(model, parse(record.method), goal, watch=watch, trace=points)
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
    is_peer = record.library or record.method in PEERS or catalogue.find("solver", record.method)
    return not is_peer and record.status != "failed" and not record.reason


def saved_model(record: Record) -> MDP:
    """The model that a saved row ran on, built or read again."""
    name, goal = table_name(record.table), goal_of(record)
    try:
        model = ModelSource(**record.source).for_goal(goal.criterion, goal.horizon).load()
    except InputError as error:
        raise InputError(f"cannot load the model of {name} again: {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"the results do not say where the model of {name} came from") from None
    if record.fingerprint not in ("", fingerprint(model)):
        raise InputError(f"the model of {name} has changed since these results were saved")
    return model
