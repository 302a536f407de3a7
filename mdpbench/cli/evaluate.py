"""`mdpbench evaluate`: the value of a given policy, and its loss against the optimum."""

import sys
from pathlib import Path
from typing import Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.solving import Request, solving_options
from mdpbench.util.errors import InputError


@click.command()
@options.source_argument
@click.option(
    "--policy",
    "policy_file",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    required=True,
    help="A table of states and actions, or the CSV or JSON that `solve` writes.",
)
@solving_options
def command(policy_file: Path, **choices: Any) -> None:
    """Find a policy's value, and its loss against the optimum.

    A terminal gets the worst states of a large model; a pipe or a file gets every state. The exit
    status is 1 if the tolerance was not reached.

    \b
    Examples:
      mdpbench evaluate model.csv --discount 0.95 --policy mine.csv
      mdpbench evaluate bus-engines --criterion average --policy policy.csv
    """
    from mdpbench.analysis.policy_value import value_of
    from mdpbench.criteria.solving import solve_model
    from mdpbench.formats.policy_file import read_policy
    from mdpbench.report.loss import Evaluated, render
    from mdpbench.report.solution import Solved

    request = Request.of(**choices)
    model, recipe, question = request.model, request.recipe, request.question
    plan = read_policy(policy_file, model, question.horizon)
    with progress.line("the policy") as watch:
        solution = value_of(model, plan, recipe, question, threads=request.threads, watch=watch)
    given = Solved(request.name, solution, request.reconstruction, is_verbose=request.verbose)
    question = question.after(solution.cpu_seconds)
    with progress.line("the optimum") as watch:
        try:
            optimum = solve_model(model, recipe, question, threads=request.threads, watch=watch)
            evaluated = Evaluated(given, optimum)
        except InputError as refusal:  # another policy earns for ever, or none ever ends
            evaluated = Evaluated(given, None, str(refusal))
    request.write(lambda *layout: render(evaluated, *layout), evaluated.verdict)
    if any(run and run.status != "converged" for run in (solution, evaluated.optimum)):
        sys.exit(1)
