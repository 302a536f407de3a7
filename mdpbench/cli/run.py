"""`mdpbench run`."""

from pathlib import Path
from typing import Any

import click

from mdpbench.cli.study import Study, WithSummary, study_options, summary_option


@click.command(cls=WithSummary)
@click.argument(
    "configs", metavar="CONFIG.yaml...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@summary_option
@study_options
def command(configs: tuple[Path, ...], summary: Any, **settings: Any) -> None:
    """Run the tables or the study that config files describe.

    Options take precedence over the config. If there is no file configs/NAME, the config of that
    name that ships with mdpbench is used.

    \b
    Examples:
      mdpbench run configs/table-4.1.yaml
      mdpbench run study.yaml --summary
      mdpbench run study.yaml --output results.json --jobs 4
      mdpbench run study.yaml --output results.json --resume
    """
    from mdpbench.bench.config import read_configs

    Study(**settings).run_and_print(read_configs(configs), summary)
