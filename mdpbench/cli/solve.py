"""`mdpbench solve`: the optimal policy and values of one model."""

import sys
from typing import Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.solving import Request, solving_options
from mdpbench.cli.vary import Vary, each_notice_once, vary_option
from mdpbench.util.errors import InputError


@click.command()
@options.source_argument
@solving_options
@click.option(
    "--q-values", is_flag=True, help="Show the value of every action, and which are tied for best."
)
@click.option(
    "--logit",
    type=options.Number(min=0, min_open=True),
    metavar="S",
    help="Choose actions by logit, with shocks of scale S, and show their probabilities.",
)
@vary_option
def command(q_values: bool, vary: Vary | None, **choices: Any) -> None:
    """Find the optimal policy and values of a model, with bounds.

    A terminal gets a large model as runs of states; a pipe or a file gets every state. The exit
    status is 1 if the tolerance was not reached.

    \b
    Examples:
      mdpbench solve howard
      mdpbench solve model.csv --discount 0.95 --output policy.csv
      mdpbench solve bus-engines --vary replacement_cost=1..50
    """
    if vary and q_values:
        raise InputError("--q-values are of one solve, and --vary makes many; choose one")
    if vary:
        _solve_each(vary, choices)
    else:
        _solve_once(q_values, choices)


def _solve_once(q_values: bool, choices: dict[str, Any]) -> None:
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
    request.write(lambda *layout: render(solved, *layout), solved.first_answer + solved.verdict)
    if interrupted:
        raise KeyboardInterrupt
    if solution.status != "converged":
        sys.exit(1)


@each_notice_once()
def _solve_each(vary: Vary, choices: dict[str, Any]) -> None:
    """The points that were solved are shown even after Ctrl-C, or an error at a later one."""
    from mdpbench.analysis.sensitivity import Sensitivity
    from mdpbench.report.sensitivity import render, verdict

    def load(at_value: dict[str, Any]) -> Any:
        later = Request.of(**at_value)
        return later.model, later.question

    request = Request.of(**vary.first(choices["source"], choices))
    found = Sensitivity(
        vary.key, request.recipe, request.threads, request.format_name in ("csv", "json")
    )
    try:
        vary.solve(found, choices["source"], choices, (request.model, request.question), load)
    finally:
        if found.points:
            named = found, request.name, request.reconstruction
            request.write(lambda format_name, _: render(*named, format_name), verdict(*named))
    if any(point.status != "converged" for point in found.points):
        sys.exit(1)
