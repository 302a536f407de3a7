"""Matching saved records with the jobs of a study, so that only the rest need run."""

import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from mdpbench.bench.plan.case import Case, Task
from mdpbench.bench.plan.criterion import settled
from mdpbench.bench.plan.methods import peers_of, plugins_of
from mdpbench.bench.record import Record, by_table
from mdpbench.bench.store.machine import versions
from mdpbench.errors import InputError
from mdpbench.model.mdp import fingerprint
from mdpbench.plugins import digests

_log = logging.getLogger("mdpbench")


def reusable(saved: Sequence[Record], tasks: Iterable[Task], path: Path) -> dict[int, Record]:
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
    _tell_of_edits(kept.values())
    return kept


def _check_unchanged(records: Sequence[Record], case: Case, path: Path) -> None:
    if not records:
        return
    for record in records:
        for plugin in plugins_of(record.method):
            if plugin.file and record.plugins.get(plugin.name) != digests.of_code(plugin):
                cause = f"ran with code of {Path(plugin.file).name} that has changed since"
                raise _refusal(path, record, cause)
    model, _ = case.model.build()
    case, digest = settled(case, model), fingerprint(model)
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


def _tell_of_edits(records: Collection[Record]) -> None:
    for name, now in digests.of_files().items():
        if any(record.plugins.get(name, now) != now for record in records):
            _log.info("%s has changed, but not the models or the code of the saved runs", name)


def _refusal(path: Path, record: Record, cause: str) -> InputError:
    return InputError(
        f"cannot resume {path}: {record.name} {cause}. Undo the change, or choose another --output"
    )
