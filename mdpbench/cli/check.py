"""`mdpbench check`."""

import sys
from pathlib import Path

import click

from mdpbench import __version__
from mdpbench.cli.output import check_output
from mdpbench.cli.study import execute, exit_if_failed, jobs_option
from mdpbench.report.table import for_terminal
from mdpbench.util import shipped
from mdpbench.util.errors import InputError


@click.command()
@click.argument("configs", metavar="[CONFIG.yaml]...", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--baseline",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The counts to check against. The default is those of the paper's tables.",
)
@click.option("--update", is_flag=True, help="Rewrite the baseline with today's counts.")
@jobs_option
def command(
    configs: tuple[Path, ...], baseline: Path | None, update: bool, jobs: int | None
) -> None:
    """Check that no method's counts have changed.

    Runs the configs, or else the paper's 36 rows and `auto` on its four problems, and compares
    status, iterations, bisections and work with a baseline. Exits with status 1 on any change.
    Rows of other libraries are skipped. Under another version of mdpbench than the baseline's,
    `auto`, `PI` and `LP` may have other counts: that is reported, and does not fail.

    \b
    Examples:
      mdpbench check
      mdpbench check study.yaml --baseline counts.json --update
      mdpbench check study.yaml --baseline counts.json
    """
    from mdpbench.bench.baseline import changes, guarded_cases, version_of, write_baseline
    from mdpbench.bench.results import read_results

    if configs and not baseline:
        raise InputError(
            "name a baseline for your configs: --baseline FILE, at first with --update"
        )
    path = baseline or shipped.RESULTS / "baseline.json"
    if update:
        check_output(path, force=True)
    elif not path.exists():
        raise InputError(f"{path}: there is no such baseline; --update makes one")
    old = read_results(path) if path.exists() else None
    if update and old and old.machine:
        raise InputError(f"{path} holds results, which --update would lose; name another file")

    results = execute(guarded_cases(configs), jobs)
    found = list(changes(old, results.records)) if old else []
    for change in found:
        click.echo(for_terminal(f"{change.text} (expected)" if change.is_expected else change.text))
    exit_if_failed(results)
    if update:
        write_baseline(path, results.records)
        click.echo(f"Wrote the counts of {len(results.records)} rows to {path}.")
        return
    expected = sum(change.is_expected for change in found)
    if old and expected:
        click.echo(
            f"Expected changes: {expected}. The counts of auto, PI and LP differ between versions: "
            f"the baseline is of {version_of(old)}, and this is {__version__}. --update holds them "
            "to today's."
        )
    if differing := len(found) - expected:
        click.echo(f"Rows that differ from {path}: {differing}. If that is meant, add --update.")
        sys.exit(1)
    rows = "other rows" if expected else "rows"
    click.echo(f"All {len(results.records) - expected} {rows} match the baseline.")
