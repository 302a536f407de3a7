"""The options that several commands share, so that they are spelled and behave alike."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import click

if TYPE_CHECKING:
    from mdpbench.problems.loading import ModelSource

_Command = TypeVar("_Command", bound=Callable[..., Any])

FORMATS = ("text", "markdown", "latex", "csv", "json")


class Number(click.FloatRange):
    """A range that also refuses NaN, which passes every comparison."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


class Discount(click.types.FloatParamType):
    """A number as files may spell it: 0.95, 0,95, 95% or 19/20."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from mdpbench.formats.cells import parse_number

        number = parse_number(str(value).replace(",", "."))
        return super().convert(value, param, ctx) if number is None else number


def together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Several options as one decorator, in the order that `--help` shows them."""

    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def parse_parameters(
    _: click.Context, __: click.Parameter, given: Sequence[str]
) -> dict[str, object]:
    parameters: dict[str, object] = {}
    for setting in given:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise click.BadParameter(f"{setting!r} is not of the form KEY=VALUE")
        if key in parameters:
            raise click.BadParameter(f"{key!r} is set twice")
        parameters[key] = _value(text)
    return parameters


def _value(text: str) -> object:
    for parse in (int, float, json.loads):
        with suppress(ValueError, RecursionError):
            return parse(text)
    return text


def source_argument(command: _Command) -> _Command:
    """NAME|FILE, which may also follow `--problem`. Either way it is passed as `source`."""

    @wraps(command)
    def with_source(source: str | None, problem: str | None, **others: Any) -> Any:
        if source is None and problem is None:
            raise click.UsageError("Name a problem, such as hastings, or a model file.")
        if source is not None and problem is not None:
            raise click.UsageError(
                f"Got two models, {problem!r} and {source!r}. A recipe with spaces needs quotes."
            )
        return command(source=problem or source or "", **others)

    return together(
        click.argument("source", metavar="NAME|FILE", required=False),
        click.option("--problem", metavar="NAME|FILE", help="The same as the argument NAME|FILE."),
    )(cast(_Command, with_source))


model_options = together(
    click.option(
        "--rewards",
        metavar="FILE",
        multiple=True,
        help="A file of rewards that belongs to the model file. May be repeated.",
    ),
    click.option(
        "--discount", type=Discount(), metavar="B", help="The discount factor, 0 <= B <= 1."
    ),
    click.option("--minimize", is_flag=True, default=None, help="Read the rewards as costs."),
    click.option(
        "--normalize", is_flag=True, help="Rescale transition rows that do not sum to one."
    ),
    click.option(
        "--substochastic", is_flag=True, help="What a transition row lacks of one ends the process."
    ),
    click.option(
        "--terminal", is_flag=True, help="States that have no lines of their own are terminal."
    ),
    click.option(
        "--columns",
        metavar="A,B,...",
        callback=lambda _, __, names: tuple(names.split(",")) if names else (),
        help="Name a table's columns in order, if it has no header or other names.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the model."),
    click.option(
        "--durations",
        metavar="COLUMN",
        help="The column that says how long each action takes. B is then per unit of time.",
    ),
    click.option(
        "--set",
        "parameters",
        metavar="KEY=VALUE",
        multiple=True,
        callback=parse_parameters,
        help="Change a parameter of the problem, or set a constant of the file. May be repeated.",
    ),
    click.option(
        "--property",
        metavar="TEXT",
        help="The question for a PRISM, JANI or DRN file, such as 'Pmax=? [F \"goal\"]'.",
    ),
)


def model_source(
    source: str, criterion: str | None, horizon: int | None, target: object, **model_settings: Any
) -> "ModelSource":
    """NAME|FILE with the values of `model_options`, which a command collects as keywords."""
    from mdpbench.problems.loading import ModelSource

    given = ModelSource(source, **model_settings)
    given.warn_of_unused_discount(criterion, horizon, target)
    return given.for_question(criterion, horizon, target)


def titled(file: str) -> str:
    """A model file's name, after any title that it gives itself."""
    from mdpbench.bench.cases import file_title

    title = file_title(file)
    return file if title == Path(file).name else f"{title} ({file})"


def format_option(
    formats: Sequence[str] = FORMATS, default: str | None = "text"
) -> Callable[[_Command], _Command]:
    """`--format`, passed as `format_name`."""
    return click.option(
        "--format",
        "format_name",
        type=click.Choice(formats, case_sensitive=False),
        default=default,
        show_default=True,
        help="The format of the results.",
    )


def output_options(help: str, *, required: bool = False) -> Callable[[_Command], _Command]:
    """`--output` and `--force`. Pass both to `check_output` before any work is done."""
    path = click.Path(path_type=Path, readable=False)
    return together(
        click.option("--output", "-o", type=path, metavar="FILE", required=required, help=help),
        click.option("--force", is_flag=True, help="Overwrite the output file if it exists."),
    )


criterion_options = together(
    click.option(
        "--criterion",
        type=click.Choice(["discounted", "total", "average", "reach"], case_sensitive=False),
        help="What to optimise. By default the discount decides: 1 means total. "
        "reach is the chance of getting to the target.",
    ),
    click.option(
        "--horizon", type=click.IntRange(1, 10**8), metavar="N", help="Count only N periods."
    ),
)

target_option = click.option(
    "--target",
    metavar="STATE|LABEL",
    multiple=True,
    callback=lambda _, __, names: names or None,
    help="Count the reward until this state, or one with this label, is reached. May be repeated.",
)

cpu_limit_option = click.option(
    "--cpu-limit",
    type=Number(min=0, min_open=True),
    metavar="S",
    help="Stop a run after S seconds of CPU time, with status EMP.",
)

threads_option = click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="The threads that one run may use. Results do not depend on N.",
)
