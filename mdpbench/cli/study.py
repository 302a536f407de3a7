"""What `run` and `compare` have in common: their options, and running and printing a study."""

import logging
import os
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mdpbench.bench.record import USER_CLOCKS
from mdpbench.cli import options, progress
from mdpbench.cli.output import check_output, checked_suffix, print_report
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.bench.cases import Case, Cases
    from mdpbench.bench.record import Record
    from mdpbench.bench.results import Results
    from mdpbench.bench.summary import Measure
    from mdpbench.solvers.stopping import Progress

_log = logging.getLogger("mdpbench")
_MEASURES = ("time", "iterations")
_NOT_JSON = (".csv", ".tsv", ".txt", ".md", ".tex", ".yaml", ".yml", ".npz", ".png", ".svg", ".pdf")

paper_option = click.option(
    "--paper", is_flag=True, help="Put the figures that the paper published beside ours."
)
summary_option = click.option(
    "--summary",
    type=click.Choice(_MEASURES),
    help="Print only the table of all models and methods. Alone, it means time.",
)
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Run in N local processes."
)
clock_option = click.option(
    "--clock",
    type=click.Choice(USER_CLOCKS, case_sensitive=False),
    help="b7700 charges counted work at the speed of the paper's computer.",
)
rtol_option = click.option(
    "--rtol",
    type=options.Number(0, 1, min_open=True),
    metavar="R",
    help="Stop at a relative error of R, which a config calls `tolerance`.",
)
study_options = options.together(
    paper_option,
    rtol_option,
    options.cpu_limit_option,
    clock_option,
    click.option(
        "--repeats",
        type=click.IntRange(1, 10_000),
        metavar="N",
        help="Time every row N times. By default only short runs are repeated.",
    ),
    options.threads_option,
    options.format_option(),
    options.output_options("Also save the results as JSON, each run as soon as it ends."),
    click.option(
        "--solutions",
        type=click.Path(path_type=Path, readable=False),
        metavar="FILE.csv",
        help="Also save the optimal policy and values of every problem and grid point.",
    ),
    click.option("--resume", is_flag=True, help="Run only what the output file still lacks."),
    jobs_option,
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at ADDRESS."),
)


def _is_measure(word: str) -> bool:
    """Or a slip for one, which is then refused as such."""
    is_file = "." in word or os.path.exists(word)
    return word in _MEASURES or (not is_file and bool(get_close_matches(word.lower(), _MEASURES)))


class WithSummary(click.Command):
    """A command whose `--summary` may stand alone, even before a file's name."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        given = [
            "--summary=time" if word == "--summary" and not _is_measure(following) else word
            for word, following in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, given)


@dataclass(frozen=True)
class Study:
    """The values of `study_options`. Making one checks them."""

    paper: bool
    rtol: float | None
    cpu_limit: float | None
    clock: str | None
    repeats: int | None
    threads: int | None
    format_name: str
    output: Path | None
    force: bool
    solutions: Path | None
    resume: bool
    jobs: int | None
    scheduler: str | None

    def __post_init__(self) -> None:
        if self.resume and not self.output:
            raise InputError("--resume needs --output, the file to go on with")
        if self.resume and self.force:
            raise InputError("--resume keeps the saved runs and --force drops them; choose one")
        if self.jobs and self.scheduler:
            raise InputError("--jobs is for this machine and --scheduler for a cluster; choose one")
        if self.output and self.output.suffix.lower() in _NOT_JSON:
            raise InputError(
                f"{self.output}: --output saves JSON; for a table, use --format and redirect it"
            )
        if self.output and self.output.is_file() and not (self.force or self.resume):
            raise InputError(
                f"{self.output} exists; pass --resume to go on with it, or --force to overwrite it"
            )
        check_output(self.output, self.force or self.resume)
        if self.solutions:
            checked_suffix(self.solutions, [".csv"])
            check_output(self.solutions, self.force or self.resume)

    def run_and_print(self, given: "Iterable[Case]", summary: "Measure | None" = None) -> None:
        from mdpbench.bench.cases import Cases
        from mdpbench.bench.study import Interrupted

        cases = Cases.of(given)
        if self.rtol and any("tolerance" in case.grid for case in cases.firsts):
            raise InputError("--rtol sets the tolerance, and so does the config's grid; choose one")
        cases = cases.changed(
            lambda case: case.with_settings(
                tolerance=self.rtol,
                cpu_limit=self.cpu_limit,
                clock=self.clock,
                repeats=self.repeats,
                threads=self.threads,
            )
        )
        if self.paper:
            require_published(
                replace(case.blank_record(), method=method)
                for case in cases
                for method in case.methods
            )
        try:
            results = execute(
                cases, self.jobs, self.scheduler, self.output, self.resume, self.solutions
            )
        except Interrupted as interrupted:
            if finished := len(interrupted.results.records):
                print_results(interrupted.results, self.format_name, self.paper, summary)
                _log.warning("only %d of %d rows had finished", finished, cases.n_jobs)
            raise
        print_results(results, self.format_name, self.paper, summary)
        exit_if_failed(results)


def execute(
    cases: "Collection[Case] | Cases",
    jobs: int | None,
    scheduler: str | None = None,
    output: Path | None = None,
    resume: bool = False,
    solutions: Path | None = None,
) -> "Results":
    from mdpbench.bench.cases import Cases
    from mdpbench.bench.cluster import cluster_at
    from mdpbench.bench.peers import PEERS
    from mdpbench.bench.study import run_study
    from mdpbench.bench.tables import row_line
    from mdpbench.bench.workers import run_locally

    has_peers = any(PEERS.keys() & case.methods for case in Cases.of(cases).firsts)
    local = nullcontext(partial(run_locally, size=jobs or 1))
    with cluster_at(scheduler) if scheduler else local as executor, progress.line() as line:

        def watch(title: str, so_far: "Progress | None") -> None:
            line.title = title
            line(so_far)

        def finished(record: "Record") -> None:
            if has_peers and len(cases) > 1 and record.reference_error is not None:  # they are slow
                progress.say(row_line(record))

        return run_study(cases, executor, watch, output, resume, finished, solutions)


def print_results(
    results: "Results", format_name: str, paper: bool, summary: "Measure | None"
) -> None:
    from mdpbench.bench.render import render, render_summary

    if summary:
        print_report(render_summary(results, format_name, paper, summary))
    else:
        print_report(render(results, format_name, paper))
    warn_of_machines(results.records)


def warn_of_machines(records: "Sequence[Record]") -> None:
    from mdpbench.bench.record import by_table, machine_warning

    warnings = map(machine_warning, by_table(records).values())
    for warning in dict.fromkeys(filter(None, warnings)):
        _log.warning("%s", warning)


def exit_if_failed(results: "Results") -> None:
    from mdpbench.bench.record import run_name

    failed = defaultdict(list)
    for record in results.records:
        if record.status == "failed":
            failed[record.table, record.reason].append(record.method)
    for (table, reason), methods in failed.items():
        progress.say(f"Failed: {run_name(table, ', '.join(methods))}: {reason}")
    if failed:
        sys.exit(1)


def require_published(rows: "Iterable[Record]") -> None:
    from mdpbench.bench.paper import published_row, table_configs

    if not any(map(published_row, rows)):
        raise InputError(
            "--paper: the paper has none of these rows. It has the methods of its tables on "
            f"{', '.join(table_configs())}, with their own parameters, criterion, discount and "
            "tolerance, and relative_to: state"
        )
