"""What `solve` and `evaluate` share: their options, and where their results go."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.output import check_output, checked_suffix, print_data
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.criteria.base import Question
    from mdpbench.model.model import Model
    from mdpbench.solvers.recipes import Recipe

_FORMAT_OF_SUFFIX = {
    ".txt": "text",
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".tex": "latex",
}

solving_options = options.together(
    options.model_options,
    options.criterion_options,
    options.target_option,
    click.option(
        "--method", default="auto", show_default=True, metavar="RECIPE", help="How to solve it."
    ),
    click.option(
        "--rtol",
        type=options.Number(min=0),
        metavar="R",
        help="Stop when the bounds are at most A + R * max |value| apart. With neither --rtol nor "
        "--atol, each state's bounds come within 1e-6 of its own value.",
    ),
    click.option("--atol", type=options.Number(min=0), metavar="A", help="See --rtol."),
    click.option(
        "--relative-to",
        type=click.Choice(["norm", "state"]),
        help="Take R of the largest value, or of each state's own.",
    ),
    options.cpu_limit_option,
    options.threads_option,
    click.option(
        "--verbose", is_flag=True, help="Show the bounds, and how the method went about it."
    ),
    options.format_option(default=None),
    options.output_options("Write the result to FILE, by default in the format of its extension."),
)


@dataclass(frozen=True)
class Request:
    name: str
    model: "Model"
    reconstruction: bool
    recipe: "Recipe"
    question: "Question"
    threads: int
    format_name: str
    output: Path | None
    force: bool
    verbose: bool

    @classmethod
    def of(
        cls,
        source: str,
        criterion: str | None,
        horizon: int | None,
        target: Sequence[str] | None,
        method: str,
        rtol: float | None,
        atol: float | None,
        relative_to: str | None,
        cpu_limit: float | None,
        threads: int | None,
        format_name: str | None,
        output: Path | None,
        force: bool,
        verbose: bool,
        logit: float | None = None,
        **model_settings: Any,
    ) -> "Request":
        """Every choice is checked before the model is read."""
        from mdpbench.api.solving import question_of
        from mdpbench.api.user_steps import recipe_of
        from mdpbench.bench.peers import PEERS
        from mdpbench.model.period.allowance import OutOfTime, building_within
        from mdpbench.util.threads import usable_cores

        check_output(output, force)
        if output and output.suffix and not format_name:
            format_name = _FORMAT_OF_SUFFIX[checked_suffix(output, _FORMAT_OF_SUFFIX)]
        if method.lower() in PEERS:
            raise InputError(f"{method} is another library, which only `compare` and `run` call")
        recipe = recipe_of(method)
        question = question_of(
            rtol, atol, relative_to, cpu_limit, criterion, horizon, target and list(target), logit
        )
        model_source = options.model_source(source, criterion, horizon, target, **model_settings)
        if target and criterion == "discounted":  # to be refused for that, not for its discount
            model_source = model_source.for_question("total", horizon)
        try:
            with building_within(question.cpu_limit) as allowance:
                problem, model = model_source.problem(), model_source.load()
        except OutOfTime:
            progress.say(
                "NOT CONVERGED (EMP): the limit on CPU time was reached while the model's tables "
                "were built, so there are no bounds."
            )
            sys.exit(1)
        return cls(
            source if problem else options.titled(source),
            model,
            bool(problem and problem.reconstruction),
            recipe,
            question.after(allowance.spent).about(model),
            threads or usable_cores(),
            format_name or "text",
            output,
            force,
            verbose,
        )

    def write(self, render: Callable[[str, bool], str], verdict: Sequence[str]) -> None:
        """`render` takes the format, and whether a terminal will show it."""
        from mdpbench.report.table import wrapped
        from mdpbench.util.output import whole_file

        text = render(self.format_name, self.output is None and sys.stdout.isatty())
        if self.output is None:
            print_data([text])
        else:
            with whole_file(self.output, self.force) as file:
                file.write(text.encode(errors="backslashreplace"))
        if self.output or self.format_name == "csv":  # which has no place for it
            progress.say("\n".join(map(wrapped, verdict)))
