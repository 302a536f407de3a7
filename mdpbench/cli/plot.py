"""`mdpbench plot` and its five figures."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.output import check_output, checked_suffix
from mdpbench.cli.plot_input import Rows, model_argument, results_argument
from mdpbench.cli.study import clock_option, rtol_option, warn_of_machines
from mdpbench.cli.vary import Vary, vary_option
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mdpbench.analysis.sensitivity import Sensitivity
    from mdpbench.bench.record import Record
    from mdpbench.criteria.base import Question
    from mdpbench.model.model import Model
    from mdpbench.plots.sparsity import Policy

_SUFFIXES = (".png", ".svg", ".pdf")
_log = logging.getLogger("mdpbench")
_output_options = options.output_options("The file to write: .png, .svg or .pdf.", required=True)
_methods_option = click.option(
    "--method",
    "methods",
    metavar="RECIPE",
    multiple=True,
    help="A method to draw. May be repeated.",
)


@click.group()
def command() -> None:
    """Draw bounds, times, performance profiles, a policy or its matrix.

    \b
    Examples:
      mdpbench plot bounds hastings --output bounds.png
      mdpbench plot times results.json --output times.pdf
    """


@command.command()
@model_argument
@_methods_option
@click.option(
    "--against",
    type=click.Choice(("iterations", "work"), case_sensitive=False),
    default="iterations",
    show_default=True,
    help="The horizontal axis.",
)
@rtol_option
@options.cpu_limit_option
@clock_option
@_output_options
def bounds(against: str, output: Path, force: bool, **choice: Any) -> None:
    """The width of the bounds, a line for each method.

    A problem or a model file gets the methods of `compare`. The rows of a results file are run
    again, untimed.

    \b
    Examples:
      mdpbench plot bounds hastings --against work --output bounds.png
      mdpbench plot bounds results.json --at discount=0.99 --output bounds.svg
    """
    _check(output, force)
    from mdpbench.bench.figures import draw_bounds
    from mdpbench.bench.tracing import Trace, trace

    tables: list[list[Trace]] = []
    for model, records in Rows.of(**choice).to_trace():
        tables.append([])
        for record in records:
            with progress.line(record.name) as watch:
                tables[-1].append(trace(model, record, watch))
    _save(lambda: draw_bounds(tables, against), output, force)


@command.command()
@results_argument
@_methods_option
@click.option("--against", metavar="KEY", help="The grid parameter, if there are several.")
@_output_options
def times(against: str | None, output: Path, force: bool, **choice: Any) -> None:
    """Time against a grid parameter, a panel for each problem.

    \b
    Example:
      mdpbench plot times results.json --against discount --output times.png
    """
    _check(output, force)
    from mdpbench.bench.figures import draw_times

    records = Rows.of(**choice).saved()
    _save(lambda: draw_times(records, against), output, force)
    warn_of_machines(records)


@command.command()
@results_argument
@_methods_option
@_output_options
def profile(output: Path, force: bool, **choice: Any) -> None:
    """Dolan-Moré performance profiles of the methods.

    A profile is the share of the problems that a method solves within τ times the time of the
    fastest.

    \b
    Example:
      mdpbench plot profile results.json --output profile.pdf
    """
    _check(output, force)
    from mdpbench.bench.figures import draw_profile

    records = Rows.of(**choice).saved()
    _save(lambda: draw_profile(records), output, force)
    warn_of_machines(records)


@command.command()
@model_argument
@options.cpu_limit_option
@_output_options
def sparsity(cpu_limit: float | None, output: Path, force: bool, **choice: Any) -> None:
    """The nonzeros of the optimal policy's transition matrix.

    \b
    Example:
      mdpbench plot sparsity hard-cash --output hard-cash.png
    """
    _check(output, force)
    from mdpbench.plots.sparsity import draw

    policies = _solved(Rows.of(**choice), cpu_limit)
    _save(lambda: draw(policies), output, force)


@command.command()
@model_argument
@click.option(
    "--fix",
    "fixed",
    metavar="VARIABLE=VALUE",
    multiple=True,
    callback=options.parse_parameters,
    help="Draw only the states with this value of a state variable. May be repeated.",
)
@vary_option
@options.cpu_limit_option
@_output_options
def policy(
    fixed: dict[str, object],
    vary: Vary | None,
    cpu_limit: float | None,
    output: Path,
    force: bool,
    **choice: Any,
) -> None:
    """The optimal policy and its values, against the state variables.

    One variable gives steps, and two a map. Any more are held at one value, which --fix chooses.
    With --vary, it is a map of one variable against the parameter.

    \b
    Examples:
      mdpbench plot policy bus-engines --output engines.png
      mdpbench plot policy savings --fix income=low --output savings.pdf
      mdpbench plot policy bus-engines --vary replacement_cost=1..50 --output costs.png
    """
    _check(output, force)
    from mdpbench.plots.policy import draw, draw_varied

    if vary:
        found, title = _solved_at_each(vary, Rows.of(**choice), cpu_limit)
        _save(lambda: draw_varied(found, title, fixed), output, force)
    else:
        policies = _solved(Rows.of(**choice), cpu_limit)
        _save(lambda: draw(policies, fixed), output, force)


def _solved(rows: Rows, cpu_limit: float | None) -> "list[Policy]":
    from mdpbench.bench.tables import panel_title
    from mdpbench.bench.timing import solve
    from mdpbench.plots.sparsity import Policy

    policies = []
    for model, record in rows.models():
        with progress.line(record.problem) as watch:
            solution = solve("auto", model, _question(record, cpu_limit), watch=watch)
        _warn_unless_converged(record.problem, solution.status)
        policies.append(Policy(panel_title(record, model.minimize), model, solution))
    return policies


def _solved_at_each(vary: Vary, rows: Rows, cpu_limit: float | None) -> "tuple[Sensitivity, str]":
    """With the title of the figure."""
    from mdpbench.analysis.sensitivity import Sensitivity
    from mdpbench.bench.tables import title
    from mdpbench.solvers.recipes import parse

    def load(settings: dict[str, Any]) -> "tuple[Model, Question]":
        model, record = next(replace(rows, settings=settings).models())
        return model, _question(record, cpu_limit)

    if rows.is_results:
        raise InputError("--vary is for a problem or a model file; saved runs keep their settings")
    model, record = next(replace(rows, settings=vary.first(rows.source, rows.settings)).models())
    found = Sensitivity(vary.key, parse("auto"))
    vary.solve(found, rows.source, rows.settings, (model, _question(record, cpu_limit)), load)
    for point in found.points:
        _warn_unless_converged(f"{vary.key} = {point.setting}", point.status)
    return found, title(record)


def _question(record: "Record", cpu_limit: float | None) -> "Question":
    """That of the record, to the accuracy of `solve`. The discount tells if it is discounted."""
    from mdpbench.bench.timing import question_of

    asked = question_of(record)
    return replace(
        asked,
        rtol=type(asked).rtol,
        relative_to="state",
        componentwise=True,
        cpu_limit=cpu_limit,
        work_limit=None,
        criterion=None if asked.criterion == "discounted" else asked.criterion,
    )


def _warn_unless_converged(name: str, status: str) -> None:
    if status != "converged":
        _log.warning("%s: %s, so its policy may not be optimal", name, status)


def _check(output: Path, force: bool) -> None:
    checked_suffix(output, _SUFFIXES)
    check_output(output, force)
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError(
            'plot needs Matplotlib: run `pip install ".[plot]"` in the mdpbench checkout'
        ) from None


def _save(draw: "Callable[[], Figure]", output: Path, force: bool) -> None:
    from mdpbench.plots.layout import rendered
    from mdpbench.util.output import whole_file

    content = rendered(draw, output.suffix.lower().removeprefix("."))
    with whole_file(output, force) as file:
        file.write(content)
