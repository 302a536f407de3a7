"""`mdpbench inspect`: a model's structure, and what `auto` would do with it."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli import options, progress

if TYPE_CHECKING:
    from mdpbench.model.model import Model
    from mdpbench.problems.loading import ModelSource


@click.command()
@options.source_argument
@options.model_options
@options.criterion_options
@options.target_option
@options.format_option(("text", "markdown", "latex", "json"))
def command(
    source: str,
    criterion: Any,
    horizon: int | None,
    target: Any,
    format_name: str,
    **model_settings: Any,
) -> None:
    """Show a model's structure, and what auto would do with it.

    A file that gives no discount is inspected at 0.99.

    \b
    Examples:
      mdpbench inspect hard-cash
      mdpbench inspect model.csv --format json
    """
    from mdpbench.criteria.base import Question
    from mdpbench.report.structure import render

    model_source = options.model_source(source, criterion, horizon, target, **model_settings)
    problem = model_source.problem()
    model = _load(model_source)
    reconstruction = bool(problem and problem.reconstruction)
    question = Question(criterion=criterion, horizon=horizon, target=target and list(target)).about(
        model
    )
    model = model.under(question.criterion, question.horizon)
    name = source if problem else options.titled(source)
    click.echo(render(model, question, format_name, name, reconstruction), nl=False)


def _load(source: "ModelSource") -> "Model":
    from mdpbench.analysis.structure import ASSUMED_DISCOUNT
    from mdpbench.formats.settings import NoDiscountError

    with suppress(NoDiscountError):
        return source.load()
    model = replace(source, discount=ASSUMED_DISCOUNT).load()
    progress.say(f"The file gives no discount, so {model.discount} is assumed; see --discount.")
    return model
