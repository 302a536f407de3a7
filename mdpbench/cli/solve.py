"""`mdpbench solve`: the optimal policy and values of one model."""

import sys
from typing import Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.solving import Request, solving_options


@click.command()
@options.source_argument
@solving_options
@click.option(
    "--q-values", is_flag=True, help="Show the value of every action, and which are tied for best."
)
def command(q_values: bool, **choices: Any) -> None:
    """Find the optimal policy and values of a model, with bounds.

    A terminal gets a large model as runs of states; a pipe or a file gets every state. The exit
    status is 1 if the tolerance was not reached.

    \b
    Examples:
      mdpbench solve howard
      mdpbench solve model.csv --discount 0.95 --output policy.csv
    """
    from mdpbench.criteria.solving import Interrupted, solve_model
    from mdpbench.report.solution import Solved, render

    request, interrupted = Request.of(**choices), False
    model, recipe, question = request.model, request.recipe, request.question
    with progress.line(recipe.label) as watch:
        try:
            solution = solve_model(model, recipe, question, threads=request.threads, watch=watch)
        except Interrupted as stop:
            solution, interrupted = stop.result, True
    shows_pairs = q_values and not interrupted  # they may take another run
    solved = Solved(
        request.name, solution, request.reconstruction, interrupted, shows_pairs, request.verbose
    )
    request.write(lambda *layout: render(solved, *layout), solved.verdict)
    if interrupted:
        raise KeyboardInterrupt
    if solution.status != "converged":
        sys.exit(1)
