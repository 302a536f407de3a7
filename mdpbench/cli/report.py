"""`mdpbench report`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli.options import format_option
from mdpbench.cli.output import print_report
from mdpbench.cli.study import (
    WithSummary,
    paper_option,
    print_results,
    require_published,
    summary_option,
)
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.bench.results import Results

_log = logging.getLogger("mdpbench")


@click.command(cls=WithSummary)
@click.argument("file", metavar="RESULTS.json", type=click.Path(path_type=Path))
@click.argument("newer", metavar="[NEWER.json]", required=False, type=click.Path(path_type=Path))
@summary_option
@paper_option
@format_option()
def command(file: Path, newer: Path | None, summary: Any, paper: bool, format_name: str) -> None:
    """Print saved results again, or compare two files of them.

    \b
    Examples:
      mdpbench report results.json --summary --format latex
      mdpbench report results.json --summary iterations
      mdpbench report before.json after.json
    """
    from mdpbench.bench.render import comparison_warning, render_comparison

    if newer is None:
        results = read_saved(file)
        if paper:
            require_published(results.records)
        print_results(results, format_name, paper, summary)
        return
    if paper:
        raise InputError("--paper compares one file with the paper, but two are given")
    if summary:
        raise InputError("--summary is of one file, but two are given")
    old, new = read_saved(file), read_saved(newer)
    print_report(render_comparison(old, new, format_name))
    if warning := comparison_warning(old, new):
        _log.warning("%s", warning)


def read_saved(path: Path) -> "Results":
    from mdpbench.bench.results import read_results

    results = read_results(path)
    if not results.machine:
        raise InputError(f"{path} is a baseline, which holds no times; it serves `mdpbench check`")
    if not results.records:
        _log.warning("%s holds no runs yet", path)
    return results
