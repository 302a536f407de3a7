"""The record of one method's run, and how records are grouped and ranked."""

import json
import math
import os
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from statistics import median
from typing import Any, Literal

TableKey = tuple[str, str]
Clock = Literal["cpu", "b7700", "nominal"]

# The clocks that count work, and so read the same on every machine. The B7700's rate is typical
# of the paper's seconds per iteration on all four problems. The nominal rate is roughly today's;
# it lets `check` turn a cap in seconds into one that does not depend on timing.
SECONDS_PER_WORK = {"b7700": 15e-6, "nominal": 1e-9}
USER_CLOCKS: tuple[Clock, ...] = ("cpu", "b7700")
USERS_LIBRARY = "plug-in"  # what the record of a user's solver has in place of a library
RACE_NOTE = (
    "In this race, a library was also stopped once it could not be the fastest of the libraries, "
    "and might have finished soon after."
)
SHORT_SECONDS = 0.1  # anything quicker is too short to time once

# Times this close are a tie, however steady the repeats: their noise is not all there is.
_MARGIN = 0.05
_MARGIN_OF_ONE_TIMING = 0.10


@dataclass(frozen=True, kw_only=True)
class Settings:
    tolerance: float = 1e-4
    relative_to: Literal["norm", "state"] = "norm"
    cpu_limit: float = 300.0  # seconds on `clock`
    clock: Clock = "cpu"
    repeats: int | None = None  # None: only runs too short to time are repeated
    threads: int = 1
    race: bool = False  # end another library once it can no longer be the fastest of them
    criterion: Literal["discounted", "total", "average", "horizon", "reach"] = "discounted"
    horizon: int | None = None  # the periods, under the criteria "horizon" and "reach"
    target: list[str] | None = None  # states as text, or names of sets of them


@dataclass(frozen=True, kw_only=True)
class Record(Settings):
    problem: str
    method: str
    status: Literal["converged", "EMP", "stalled", "inaccurate", "failed"]
    iterations: int
    bisections: int
    work: int
    cpu_seconds: float | None = None  # on `clock`; the median of `timings` on the CPU clock
    io_seconds: float | None = None
    expand_seconds: float | None = None  # of each time, the part that made a period's matrix
    error_bound: float | None = None  # max(upper - lower), if there were any bounds
    relative_error: float | None = None  # the same, relative as the tolerance is; not before 0.2.0
    timings: list[float] = field(default_factory=list)  # measured CPU seconds, one for each repeat
    reason: str = ""  # why the run failed or was ended from outside
    notes: list[str] = field(default_factory=list)

    # Only in a table with other libraries or solvers. The errors are relative, like the tolerance.
    library: str = ""  # empty for our own methods
    variant: str = ""  # the input form and the options that suited it best
    setup_seconds: float | None = None  # wall time, from unshared arrays to the solver's own form
    wall_seconds: float | None = None  # of the solve; the median of `wall_timings`
    wall_timings: list[float] = field(default_factory=list)
    true_error: float | None = None  # the distance from the reference
    reference_error: float | None = None  # the most that the reference itself is off

    title: str = ""
    reconstruction: bool = False
    grid: dict[str, Any] = field(default_factory=dict)  # this table's point of the config's grid
    source: dict[str, Any] = field(default_factory=dict)  # ModelSource(**source) loads the model
    discount: float | None = None  # the largest, in a semi-Markov model
    semi_markov: bool = False
    states: int | None = None
    pairs: int | None = None
    distinct_rows: int | None = None
    fingerprint: str = ""
    plugins: dict[str, Any] = field(default_factory=dict)  # digests of the user's code and files
    machine: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, Any] = field(default_factory=dict)
    added: dict[str, Any] = field(default_factory=dict)  # fields of the user, or of a later release

    @property
    def table(self) -> TableKey:
        return table_key(self.problem, self.grid)

    @property
    def name(self) -> str:
        return run_name(self.table, self.method)


@dataclass(frozen=True, kw_only=True)
class Pooled(Record):
    """One method's runs on models that differ only in their seed. It is shown, and never saved."""

    seeds: dict[TableKey, Record]


def table_key(problem: str, grid: Mapping[str, Any]) -> TableKey:
    """What tells the tables of a study apart: the problem, and its grid point as text."""
    return problem, ", ".join(f"{key} = {json.dumps(grid[key])}" for key in sorted(grid))


def table_name(table: TableKey) -> str:
    problem, point = table
    return f"{problem} ({point})" if point else problem


def run_name(table: TableKey, method: str) -> str:
    return f"{table_name(table)}, {method}"


def by_table(records: Iterable[Record]) -> dict[TableKey, list[Record]]:
    tables: dict[TableKey, list[Record]] = {}
    for record in records:
        tables.setdefault(record.table, []).append(record)
    return tables


def named_rows(records: Iterable[Record]) -> dict[str, Record]:
    """The rows of one table by method. One that is listed again gets a number."""
    rows: dict[str, Record] = {}
    for record in records:
        name, number = record.method, 1
        while name in rows:
            number += 1
            name = f"{record.method} ({number})"
        rows[name] = record
    return rows


def with_seeds_pooled(records: Iterable[Record]) -> list[list[Record]]:
    """The tables of a study, where those that differ only in their seed are one."""
    groups: dict[TableKey, list[list[Record]]] = {}
    for rows in by_table(records).values():
        grid = _without_seed(rows[0].grid)
        groups.setdefault(table_key(rows[0].problem, grid), []).append(rows)
    tables: list[list[Record]] = []
    for group in groups.values():
        runs: dict[str, list[Record]] = {}
        for name, record in (row for rows in group for row in named_rows(rows).items()):
            runs.setdefault(name, []).append(record)
        tables.append([_pooled(r, len(group)) for r in runs.values()] if group[1:] else group[0])
    return tables


def seeds_of(record: Record) -> list[Record]:
    return list(record.seeds.values()) if isinstance(record, Pooled) else [record]


def is_seed(key: str) -> bool:
    return key.rpartition("_")[2] == "seed"


def _without_seed(grid: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in grid.items() if not is_seed(key)}


def _pooled(runs: Sequence[Record], n_seeds: int) -> Pooled:
    """The median figures and the worst errors; or the first run that did not converge."""
    if unsolved := [run for run in runs if not is_ranked(run)]:
        shown = next((run for run in unsolved if run.status == "failed"), unsolved[0])
        note = f"it did not solve {len(unsolved)} of {n_seeds} seeds"
        shown = replace(shown, notes=[*shown.notes, note])
    else:
        figures: dict[str, Any] = {}
        for name in "cpu_seconds", "wall_seconds", "setup_seconds", "io_seconds", "expand_seconds":
            figures[name] = _of_all(median, runs, name)
        for name in "error_bound", "relative_error", "true_error", "reference_error":
            figures[name] = _of_all(max, runs, name)
        for name in "iterations", "bisections", "work":
            figures[name] = round(_of_all(median, runs, name))
        shown = replace(sorted(runs, key=ranked_seconds)[len(runs) // 2], **figures)
    if len(runs) < n_seeds:
        shown = replace(shown, notes=[*shown.notes, f"it ran on {len(runs)} of {n_seeds} seeds"])
    fields: dict[str, Any] = vars(shown) | {"grid": _without_seed(shown.grid)}
    return Pooled(**fields, seeds={run.table: run for run in runs})


def _of_all(statistic: Callable[[list[Any]], Any], runs: Sequence[Record], name: str) -> Any:
    values = [getattr(run, name) for run in runs]
    return None if None in values else statistic(values)


def paired(
    old: Iterable[Record], new: Iterable[Record]
) -> list[tuple[Record | None, Record | None]]:
    """The rows of two studies side by side, with None where a row is in only one of them."""
    waiting: dict[str, list[Record]] = {}
    for record in old:
        waiting.setdefault(record.name, []).append(record)
    pairs: list[tuple[Record | None, Record | None]] = []
    for record in new:
        same = waiting.get(record.name)
        pairs.append((same.pop(0) if same else None, record))
    return pairs + [(record, None) for unmatched in waiting.values() for record in unmatched]


@cache
def machine() -> dict[str, Any]:
    return {
        "host": platform.node(),
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.release()}",
    }


@cache
def versions() -> dict[str, str]:
    packages = ("mdpbench", "numba", "numpy", "scipy")
    installed = {name: import_module(name).__version__ for name in packages}
    return installed | {"python": platform.python_version()}


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def median_interval(sample: Iterable[float]) -> tuple[float, float]:
    """Where the true median lies: a 95% interval from order statistics, or up to 8 the range."""
    ordered = sorted(sample)
    outside = max(round(len(ordered) / 2 - 0.98 * math.sqrt(len(ordered))) - 1, 0)
    return ordered[outside], ordered[-1 - outside]


def interval(record: Record) -> tuple[float, float]:
    return median_interval(_sample(record) or [ranked_seconds(record)])


def spread(record: Record) -> float | None:
    """Half the width of the interval, relative to the median."""
    if len(_sample(record)) < 2 or not ranked_seconds(record):
        return None
    low, high = interval(record)
    return (high - low) / 2 / ranked_seconds(record)


def _sample(record: Record) -> list[float]:
    """The times of which the record's is the median."""
    if isinstance(record, Pooled) and is_ranked(record):
        return list(map(ranked_seconds, seeds_of(record)))
    return (record.wall_timings or record.timings) if record.clock == "cpu" else []


def tied(first: Record, second: Record) -> bool:
    faster, slower = sorted((first, second), key=ranked_seconds)
    if isinstance(faster, Pooled) and isinstance(slower, Pooled):
        # Seed by seed, or one hard model would hide a lead that holds on all of them.
        pairs = [(run, slower.seeds[k]) for k, run in faster.seeds.items() if k in slower.seeds]
        leads = sum(ranked_seconds(a) < ranked_seconds(b) and not tied(a, b) for a, b in pairs)
        return 2 * leads <= len(pairs)
    if first.clock != "cpu":
        return first.cpu_seconds == second.cpu_seconds
    once = min(len(first.timings), len(second.timings)) < 2
    margin = _MARGIN_OF_ONE_TIMING if once else _MARGIN
    return ranked_seconds(slower) <= ranked_seconds(faster) * (1 + margin) or (
        interval(slower)[0] <= interval(faster)[1]
    )


def fastest(records: Iterable[Record]) -> list[Record]:
    """The fastest run that converged, and then those that cannot be told apart from it."""
    ranked = sorted(filter(is_ranked, records), key=ranked_seconds)
    return [record for record in ranked if tied(ranked[0], record)]


def is_ranked(record: Record) -> bool:
    return record.status == "converged" and record.cpu_seconds is not None


def machine_warning(records: Sequence[Record]) -> str | None:
    """A warning, if these times were measured on more than one machine."""
    records = [run for record in records for run in seeds_of(record)]
    machines = {repr(sorted(r.machine.items())) for r in records if r.machine and r.clock == "cpu"}
    if len(machines) < 2:
        return None
    hosts = ", ".join(sorted({str(r.machine.get("host")) for r in records if r.machine}))
    return f"these times come from different machines ({hosts}), so they may not be comparable"


def ranked_seconds(record: Record) -> float:
    """Wall time in a table with other libraries, and else CPU time."""
    return record.wall_seconds or record.cpu_seconds or 0.0
