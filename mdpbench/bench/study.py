"""A study from end to end: plan its jobs, run those not yet saved, and store each record."""

import logging
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mdpbench.bench.plan.case import Case, Cases, plan
from mdpbench.bench.plan.methods import check_peers
from mdpbench.bench.record import Record
from mdpbench.bench.run.workers.pool import Executor, Watch
from mdpbench.bench.store.machine import machine
from mdpbench.bench.store.results import Results, read_results
from mdpbench.bench.store.resume import reusable
from mdpbench.bench.store.saving import ResultsFile
from mdpbench.bench.store.solutions import write_solutions
from mdpbench.errors import InputError

_log = logging.getLogger("mdpbench")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the rows that had finished."""

    def __init__(self, results: Results) -> None:
        self.results = results


def run_study(
    cases: Iterable[Case],
    execute: Executor,
    watch: Watch,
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
        records = reusable(saved.records, plan(cases), output)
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
