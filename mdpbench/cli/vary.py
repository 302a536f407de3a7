"""`--vary`, for `solve` and `plot policy`: its values, and the model at each of them."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from mdpbench.cli import progress
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.analysis.sensitivity import Sensitivity
    from mdpbench.criteria.base import Question
    from mdpbench.model.model import Model

_OPTIONS = ("discount", "logit")  # any other key is a parameter
_EXAMPLE = "such as penalty=1..50, discount=0.9,0.99 or 'discount=0.9..0.99 by 0.01'"


class Vary(NamedTuple):
    key: str
    values: list[Any]

    def first(self, source: str, choices: Mapping[str, Any]) -> dict[str, Any]:
        """A command's `choices` at the first value. All values are checked, where that is quick."""
        from mdpbench.problems.loading import ModelSource

        is_option = self.key in _OPTIONS
        if is_option and self.key not in choices:
            raise InputError(f"only `solve` can vary the {self.key}")
        if self.key in choices["parameters"] or (is_option and choices[self.key] is not None):
            other = f"--{self.key}" if is_option else "--set"
            raise InputError(f"{other} and --vary both give the {self.key}; choose one")
        problem = ModelSource(source).problem()
        if problem and not is_option:
            for value in self.values:
                problem.with_parameters(self._at(value, choices)["parameters"])
        return self._at(self.values[0], choices)

    def solve(
        self,
        found: "Sensitivity",
        source: str,
        choices: Mapping[str, Any],
        first: "tuple[Model, Question]",
        load: "Callable[[dict[str, Any]], tuple[Model, Question]]",
    ) -> None:
        """Add a point for each value. `load` takes the choices at one of them."""
        from mdpbench.util import catalogue

        model, question = first
        if self.key == "discount" and question.ignores_discount:
            raise InputError(f"--vary: the criterion {question.criterion} ignores the discount")
        # A user's function may build on the discount, and a reader knows what it means for a pair.
        is_plain = model.timing.discounts is None and not catalogue.find("problem", source)
        with progress.line() as line:
            for number, value in enumerate(self.values):
                line.title = f"[{number}/{len(self.values)}] {self.key} = {value}"
                line()
                try:
                    if self.key == "discount" and is_plain:
                        model = model.with_discount(value)
                    elif self.key == "logit":
                        question = replace(question, logit=value)
                    elif number:
                        model, question = load(self._at(value, choices))
                    found.add(value, model, question, line)
                except InputError as error:
                    raise InputError(f"at {self.key} = {value}: {error}") from None

    def _at(self, value: Any, choices: Mapping[str, Any]) -> dict[str, Any]:
        if self.key in _OPTIONS:
            return {**choices, self.key: value}
        return {**choices, "parameters": {**choices["parameters"], self.key: value}}


@contextmanager
def each_notice_once() -> Iterator[None]:
    seen = set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        size = len(seen)
        seen.add(record.getMessage())
        return len(seen) > size

    logger = logging.getLogger("mdpbench")
    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


def _parse(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Vary | None:
    if not given:
        return None
    from mdpbench.api.solving import checked_logit
    from mdpbench.bench.ranges import values_of
    from mdpbench.formats.yaml_tree import parse_tree
    from mdpbench.model.pairs import checked_discount

    if len(given) > 1:
        raise click.BadParameter("it takes one key; for several, `run` a grid with --solutions")
    key, _equals, text = (part.strip() for part in given[0].partition("="))
    if not (key and text):
        raise click.BadParameter(f"{given[0]!r} is not of the form KEY=VALUES, {_EXAMPLE}")
    try:
        nodes = values_of(parse_tree(text if text.startswith("[") else f"[{text}]", key))
        if key == "discount":
            return Vary(key, [checked_discount(node.number()) for node in nodes])
        if key == "logit":
            return Vary(key, [checked_logit(node.number()) for node in nodes])
        return Vary(key, [node.plain() for node in nodes])
    except InputError as error:
        raise click.BadParameter(str(error).removeprefix(f"{key}, line 1: ")) from None


vary_option = click.option(
    "--vary",
    metavar="KEY=VALUES",
    multiple=True,
    callback=_parse,
    help=f"Solve at each value of a parameter, the discount or logit, {_EXAMPLE}.",
)
