"""A study from end to end: plan its jobs, run those not yet saved, and store each record."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

from mdpbench.bench.cases import (
    Case,
    Cases,
    Task,
    check_peers,
    fingerprint,
    peers_of,
    plan,
    plugins_of,
    with_built_model,
)
from mdpbench.bench.record import Record, by_table, machine, versions
from mdpbench.bench.results import Results, ResultsFile, read_results
from mdpbench.bench.solutions import write_solutions
from mdpbench.bench.workers import Executor, ProgressCallback
from mdpbench.plugins import files
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the runs that had finished."""

    def __init__(self, results: Results) -> None:
        self.results = results


def run_study(
    cases: Iterable[Case],
    execute: Executor,
    watch: ProgressCallback,
    output: Path | None = None,
    resume: bool = False,
    finished: Callable[[Record], None] | None = None,
    solutions: Path | None = None,
) -> Results:
    """One record for each method of each case, in that order. `solutions` gets the policies."""
    cases = Cases.of(cases)
    for case in cases.firsts:
        check_peers(case)
    total = cases.n_jobs
    saved, records = Results(machine(), []), {}
    if output and resume and output.exists() and output.stat().st_size:
        saved = read_results(output)
        if not saved.machine:
            raise InputError(f"cannot resume {output}: it is a baseline, not a file of results")
        records = _reusable(saved.records, plan(cases), output)
        _log.info("resuming %s: %d of %d runs are done", output, len(records), total)
    planned = plan(cases, with_solutions=bool(solutions))
    tasks, solved = (rest for task in planned if (rest := task.without(records)).jobs), {}
    added_to_failed = {r.name: r.added for r in saved.records if r.status == "failed"}

    def so_far() -> Results:
        return saved._replace(records=[records[number] for number in sorted(records)])

    file = ResultsFile(output, saved._replace(records=list(records.values()))) if output else None
    try:
        running = execute(tasks, lambda name, run: watch(f"[{len(records)}/{total}] {name}", run))
        with closing(running):
            for number, record in running:
                if number >= total:
                    solved[number] = record
                    continue
                record = replace(record, added=added_to_failed.get(record.name, {}))
                if file:
                    file.append(record)
                records[number] = record
                if finished:
                    finished(record)
    except KeyboardInterrupt:
        raise Interrupted(so_far()) from None
    finally:
        if file and 0 < len(records) < total:
            _log.info("%s holds %d of %d runs; --resume runs the rest", output, len(records), total)

    if file and list(records) != sorted(records):
        file.rewrite(so_far())
    if solutions:
        write_solutions(solutions, [solved[number] for number in sorted(solved)])
    return so_far()


def _reusable(saved: Sequence[Record], tasks: Iterable[Task], path: Path) -> dict[int, Record]:
    """The saved records by job number, but for failed ones. Refuses those of another study."""
    tables = by_table(record for record in saved if record.status != "failed")
    kept = {}
    for case, jobs in tasks:
        if not tables:
            break
        open_jobs = list(jobs)
        records = tables.pop(case.table, [])
        _check_unchanged(records, case, path)
        for record in records:
            job = next((job for job in open_jobs if job.method == record.method), None)
            if job is None:
                raise _refusal(path, record, "is not among the runs asked for")
            open_jobs.remove(job)
            kept[job.number] = record
    for records in tables.values():
        raise _refusal(path, records[0], "is not among the runs asked for")
    _warn_of_other_versions(kept.values(), path)
    _note_edits(kept.values())
    return kept


def _check_unchanged(records: Sequence[Record], case: Case, path: Path) -> None:
    if not records:
        return
    for record in records:
        for plugin in plugins_of(record.method):
            if plugin.file and record.plugins.get(plugin.name) != files.code_digest(plugin):
                cause = f"ran with code of {Path(plugin.file).name} that has changed since"
                raise _refusal(path, record, cause)
    model = case.model.build()
    case = with_built_model(case, model)
    digest = fingerprint(model, case.settings)
    for record in records:
        for name, now in (asdict(case.settings) | {"discount": case.model.discount}).items():
            if (then := getattr(record, name)) != now:
                raise _refusal(path, record, f"ran with {name} {then}, which has changed to {now}")
        if record.status == "converged" and bool(record.wall_timings) != bool(peers_of(case)):
            raise _refusal(
                path, record, "was timed in another way, as other libraries came or went"
            )
        if record.fingerprint != digest:
            raise _refusal(path, record, "ran on a model that has changed since")


def _warn_of_other_versions(records: Iterable[Record], path: Path) -> None:
    changes = {
        f"{name} {record.versions[name]} (now {now})"
        for record in records
        for name, now in versions().items()
        if record.versions.get(name, now) != now
    }
    if changes:
        _log.warning("%s has runs that were timed with %s", path, ", ".join(sorted(changes)))


def _note_edits(records: Collection[Record]) -> None:
    for name, now in files.file_digests().items():
        if any(record.plugins.get(name, now) != now for record in records):
            _log.info("%s has changed, but not the models or the code of the saved runs", name)


def _refusal(path: Path, record: Record, cause: str) -> InputError:
    return InputError(
        f"cannot resume {path}: {record.name} {cause}. Undo the change, or choose another --output"
    )
