"""`mdpbench reproduce`."""

import click

from mdpbench.cli import options, progress
from mdpbench.cli.study import execute, exit_if_failed


@click.command()
@options.format_option(("text", "markdown", "latex"))
def command(format_name: str) -> None:
    """Say which of the paper's findings hold.

    Prints Tables 4.1-4.4 beside the paper's, and a verdict on each of its claims: by counted work,
    by CPU time, and with the costs of the reconstructed problems changed by 20%. It also shows a
    fit to the paper's seconds. It takes up to a minute.

    \b
    Examples:
      mdpbench reproduce
      mdpbench reproduce --format markdown > report.md
    """
    from mdpbench.bench.config import read_configs
    from mdpbench.bench.paper import FIT_CONFIG, table_configs
    from mdpbench.bench.reproduction import (
        Experiment,
        count_evidence,
        counted_tables,
        fit_table,
        time_findings,
        timed_table,
        verdict_table,
    )
    from mdpbench.report.table import lay_out

    cases = read_configs(list(table_configs().values()))
    results = execute([case.with_settings(clock="b7700") for case in cases], jobs=None)
    exit_if_failed(results)
    fit = execute([c for c in read_configs([FIT_CONFIG]) if c.label in table_configs()], jobs=None)
    exit_if_failed(fit)

    evidence, counted, timed = {}, [], []
    with progress.line() as line:

        def announce(name: str) -> None:
            line.title = name
            line()

        for case in cases:
            experiment = Experiment(case, announce)
            evidence[case.label] = found = count_evidence(experiment)
            counted += found.findings
            timed += time_findings(experiment, found.findings)

    tables = [
        *counted_tables(results.records, evidence),
        fit_table(results.records, fit.records),
        timed_table(timed, results.machine),
        verdict_table(results.records, counted, timed),
    ]
    click.echo(lay_out(tables, format_name), nl=False)
