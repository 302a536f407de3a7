"""`mdpbench export`: any problem or model as CSV or NPZ."""

from pathlib import Path
from typing import Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.output import check_output, checked_suffix, print_data


@click.command()
@options.source_argument
@options.model_options
@options.criterion_options
@options.output_options("The file to write: .csv, .tsv or .npz. Without it, CSV is printed.")
def command(
    source: str,
    criterion: Any,
    horizon: int | None,
    output: Path | None,
    force: bool,
    **model_settings: Any,
) -> None:
    """Write a problem or a model as CSV or NPZ.

    The file reads back to the same model, with its labels, discount, durations and sense. NPZ
    keeps shared rows, so it suits large models.

    \b
    Examples:
      mdpbench export howard --output howard.csv
      mdpbench export model.csv --discount 0.95 --output model.npz
    """
    from mdpbench.criteria.base import Question
    from mdpbench.formats import saving
    from mdpbench.problems.loading import ModelSource
    from mdpbench.report.solution import reconstruction_notice

    if output:
        checked_suffix(output, saving.SUFFIXES)
    check_output(output, force)
    model_source = ModelSource(source, **model_settings).for_question(criterion, horizon)
    problem = model_source.problem()
    model = model_source.load().under(criterion, horizon)
    model.is_asked_its_own(criterion, horizon, None)  # which may refuse them
    name = Question(criterion=criterion, horizon=horizon).kind(model.discount)
    if criterion == "total":
        model = model.with_discount(1.0)
    if name in ("average", "horizon"):
        choice = f"--horizon {horizon}" if horizon else "--criterion average"
        progress.say(f"The file holds the model alone, so pass {choice} again to solve it.")
    if problem and problem.reconstruction:
        progress.say(reconstruction_notice(problem.name))
    if output is None:
        print_data(saving.csv_pieces(model))
        saving.warn_of_losses(model)
    else:
        saving.save(model, output, force)
