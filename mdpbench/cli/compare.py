"""`mdpbench compare`."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli import options
from mdpbench.cli.study import Study, study_options

if TYPE_CHECKING:
    from mdpbench.bench.cases import Case


@click.command()
@options.source_argument
@click.option(
    "--method",
    "methods",
    metavar="RECIPE",
    multiple=True,
    help="A recipe, another library or your solver, in place of the usual ones. May be repeated.",
)
@options.model_options
@options.criterion_options
@options.target_option
@study_options
def command(source: str, methods: tuple[str, ...], **settings: Any) -> None:
    """Time methods on one problem, and name the fastest.

    A problem of the paper runs the nine rows of its table. Any other runs the recipes that its
    structure suggests, to a relative error of 1e-4 unless --rtol is given. Under another criterion,
    only those that work there run.

    \b
    Examples:
      mdpbench compare --problem hastings
      mdpbench compare --problem howard --paper --clock b7700
      mdpbench compare --problem howard --criterion average
      mdpbench compare --problem model.tra --target goal --criterion reach
      mdpbench compare --problem model.csv --discount 0.95 --method auto --method PI
      mdpbench compare --problem hastings --method auto --method quantecon-pi
    """
    study = Study(**{field.name: settings.pop(field.name) for field in fields(Study)})
    study.run_and_print([case_of(source, methods, must_settle=False, **settings)])


def case_of(
    name: str,
    methods: tuple[str, ...],
    criterion: str | None,
    horizon: int | None,
    target: Sequence[str] | None,
    must_settle: bool = True,
    **model_settings: Any,
) -> "Case":
    """Unless it `must_settle`, a plug-in's problem is left to a worker, which may crash on it."""
    from mdpbench.bench.cases import (
        Asked,
        Case,
        PlannedModel,
        checked_case,
        method_label,
        with_built_model,
        with_question,
        without_refused_methods,
    )
    from mdpbench.bench.config import read_configs
    from mdpbench.bench.paper import table_configs

    labels = tuple(map(method_label, methods))
    asked = Asked(criterion, horizon, list(target) if target else None)
    source = options.model_source(name, *asked, **model_settings)
    planned, config = PlannedModel.read(source), table_configs().get(name)
    case = read_configs([config]).firsts[0] if config else Case(planned.name, planned, ())
    case = with_question(replace(case, model=planned), asked)
    if target and config:  # no error is small relative to the target's value of 0
        case = case.with_settings(relative_to="norm")
    if target and not planned.has_unknown_discount:
        planned.build().states_named(asked.target)
    if labels and not must_settle:
        return checked_case(replace(case, methods=labels))
    model = case.model.build() if case.model.has_unknown_discount else None
    case = with_built_model(case, model) if model else case
    if labels:
        return checked_case(replace(case, methods=labels))
    if config and case.settings.criterion == "discounted":
        return case
    if config:
        return without_refused_methods(replace(case, methods=("auto", *case.methods)))

    from mdpbench.bench.timing import question_of
    from mdpbench.report.structure import suggested_recipes

    model = model or case.model.build()
    recipes = suggested_recipes(model, question_of(case.settings).about(model))
    return replace(case, methods=tuple(map(method_label, recipes)))
