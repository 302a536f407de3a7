"""A problem: a generator or a user's function, and the parameters to build it with."""

import inspect
import re
from collections.abc import Mapping, Sized
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from reprlib import repr as brief
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Any, Literal, Self, Union, get_args, get_origin

from mdpbench.problems.parameters import Generator, Number, ParameterError
from mdpbench.util import catalogue, shipped
from mdpbench.util.errors import InputError, unknown

if TYPE_CHECKING:
    from mdpbench.formats.yaml_tree import Node
    from mdpbench.model.model import Model

# Each name has problems/NAME.yaml, and its class in the module of that name.
_GENERATORS = {
    "howard": "Howard",
    "hastings": "Hastings",
    "hard-cash": "HardCash",
    "three-point": "ThreePoint",
    "garnet": "Garnet",
    "grid": "Grid",
    "queue": "Queue",
    "perishable": "Perishable",
    "lost-sales": "LostSales",
    "criss-cross": "CrissCross",
    "car-rental": "CarRental",
    "bus-engines": "BusEngines",
    "savings": "Savings",
    "pendulum": "Pendulum",
    "maze": "Maze",
    "protocol": "Protocol",
    "two-products": "TwoProducts",
    "growth": "Growth",
    "maintenance": "Maintenance",
}
# These came after users could register problems, so a plug-in may already have such a name.
_MAY_BE_REPLACED = ("two-products", "growth", "maintenance")
_KEYS = ("generator", "title", "source", "reconstruction", "discount", "parameters")

_KINDS = {"float": "a number", "int": "a whole number", "bool": "true or false", "str": "text"}
_KINDS |= dict.fromkeys(("list", "tuple", "ndarray"), "a list, such as [1, 2]")
_KINDS["dict"] = 'a mapping, such as {"1": 0.2, "2": 0.8}'


@dataclass(frozen=True)
class Problem:
    name: str  # a user's file keeps its suffix, so that it never passes for a shipped problem
    generator: str
    title: str
    source: str
    reconstruction: bool
    discount: float | None  # None: that of the model which a user's function returns
    parameters: Mapping[str, Any]

    @property
    def parameter_names(self) -> list[str]:
        return list(self.parameters)

    @property
    def cost_parameters(self) -> list[str]:
        """The parameters that are costs: plain numbers, which a sensitivity study can scale."""
        kinds = _generator(self.generator).kinds()
        return [name for name, kind in kinds.items() if isinstance(kind, Number) and kind.cost]

    def with_parameters(self, overrides: Mapping[str, object]) -> "Problem":
        try:
            checked = _generator(self.generator).checked({**self.parameters, **overrides})
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        return replace(self, parameters=vars(checked))

    def build(self, minimize: bool | None = None) -> "Model":
        """`minimize` overrides whether the generator's numbers are costs or rewards."""
        model = self._model()
        return model if minimize is None else model.minimizing(minimize)

    def _model(self) -> "Model":
        assert self.discount is not None
        return _generator(self.generator)(**self.parameters).build(self.discount)


def problem_names() -> list[str]:
    return list(dict.fromkeys([*_GENERATORS, *catalogue.names("problem")]))


def is_reserved(name: str) -> bool:
    return name in _GENERATORS and name not in _MAY_BE_REPLACED


def read_problem_file(name_or_path: str | Path) -> Problem:
    """A shipped problem, or a user's file. What that leaves out is as in the shipped problem."""
    from mdpbench.formats.yaml_tree import read_tree

    is_shipped = name_or_path in _GENERATORS
    path = shipped.PROBLEMS / f"{name_or_path}.yaml" if is_shipped else Path(name_or_path)
    if not path.suffix and not path.is_file():
        raise InputError(catalogue.missing("problem", name_or_path, problem_names()))
    name = path.stem if is_shipped else path.name
    tree = read_tree(path)
    own = tree.fields(_KEYS, required=["generator"])
    generator = own["generator"].text()
    if generator not in _GENERATORS:
        raise own["generator"].error(unknown("generator", generator, _GENERATORS))
    defaults = own if is_shipped else read_tree(shipped.PROBLEMS / f"{generator}.yaml").fields()
    fields = defaults | own
    return Problem(
        name=name,
        generator=generator,
        title=own["title"].text() if "title" in own else name,
        source=own["source"].text().strip() if "source" in own else "",
        reconstruction=fields["reconstruction"].flag(),
        discount=_discount(fields["discount"]),
        parameters=_parameters(generator, fields["parameters"], defaults["parameters"]),
    )


def _generator(name: str) -> type[Generator]:
    module = import_module(f"mdpbench.problems.{name.replace('-', '_')}")
    found: type[Generator] = getattr(module, _GENERATORS[name])
    return found


def _discount(node: "Node") -> float:
    from mdpbench.formats.settings import Settings

    return Settings().discount_or(node.number(), node.place)


def _parameters(name: str, given: "Node", defaults: "Node") -> dict[str, Any]:
    generator = _generator(name)
    nodes = given.fields(generator.kinds())
    values = {key: node.plain() for key, node in (defaults.fields() | nodes).items()}
    try:
        return vars(generator.checked(values))
    except ParameterError as error:
        if error.name not in nodes:
            raise given.error(str(error)) from None
        at_fault = nodes[error.name]
        for position in error.positions:
            at_fault = at_fault.items()[position]
        raise at_fault.error(str(error)) from None


@dataclass(frozen=True)
class UserProblem(Problem):
    """Holds only the function's name and the `parameters` that were set, so it pickles plainly."""

    @classmethod
    def named(cls, name: str) -> Self:
        title = catalogue.get("problem", name).summary
        return cls(name, name, f"{title} ({name})" if title else name, "", False, None, {})

    @property
    def arguments(self) -> dict[str, inspect.Parameter]:
        found = inspect.signature(catalogue.get("problem", self.name).function).parameters
        return {k: p for k, p in found.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}

    @property
    def parameter_names(self) -> list[str]:
        return [name for name in self.arguments if name != "discount"]

    def with_parameters(self, overrides: Mapping[str, object]) -> Self:
        arguments, valid = self.arguments, self.parameter_names
        for name in overrides:
            if name not in valid:
                cause = unknown("parameter", name, valid) if valid else f"it has no {name} to set"
                raise InputError(f"{self.name}: {cause}")
        checked = {name: self._read(arguments[name], value) for name, value in overrides.items()}
        return replace(self, parameters={**self.parameters, **checked})

    def check_complete(self) -> None:
        for name, argument in self.arguments.items():
            is_set = self.discount is not None if name == "discount" else name in self.parameters
            if argument.default is argument.empty and not is_set:
                how = "--discount B" if name == "discount" else f"--set {name}=VALUE"
                raise InputError(f"{self.name}: {name} has no default, so give it, as by {how}")

    def _model(self) -> "Model":
        from mdpbench.api.mdp import MDP, model_of
        from mdpbench.util.user_code import calling

        self.check_complete()
        given = deepcopy(dict(self.parameters))  # the function may change a list that it is given
        if self.discount is not None and "discount" in self.arguments:
            given["discount"] = self.discount
        given = {name: _as_asked(self.arguments[name], given[name]) for name in given}
        with calling(plugin := catalogue.get("problem", self.name)):
            made = plugin.function(**given)
        if not isinstance(made, MDP):
            raise InputError(f"the problem {self.name} must return an MDP, not {brief(made)}")
        model = model_of(made)
        if self.discount is None or "discount" in given:
            return model
        return model.with_discount(self.discount)

    def _read(self, argument: inspect.Parameter, value: object) -> object:
        if choices := _choices(argument, catalogue.get("problem", self.name).function):
            for choice in sorted(choices, key=lambda choice: type(choice) is not type(value)):
                if _spells(value, choice):
                    return choice
            allowed = " or ".join(map(repr, choices))
            raise InputError(
                f"{self.name}: parameter {argument.name}: must be {allowed}, not {brief(value)}"
            )
        kind = _kind(argument)
        is_optional = argument.default is None or "none" in _annotated(argument)
        if kind not in _KINDS or (value is None and is_optional):
            return value
        with suppress(ValueError, OverflowError):
            return _as(kind, value, argument.annotation is argument.empty)
        raise InputError(
            f"{self.name}: parameter {argument.name}: must be {_KINDS[kind]}, not {brief(value)}"
        )


def _choices(argument: inspect.Parameter, function: Any) -> list[object]:
    """The values that a `Literal` annotation allows, and none for any other annotation."""
    annotation = argument.annotation
    if isinstance(annotation, str):  # as `from __future__ import annotations` leaves it
        try:
            annotation = eval(annotation, inspect.unwrap(function).__globals__)
        except Exception:  # it may name what only a type checker imports
            return []
    annotation = getattr(annotation, "__value__", annotation)  # of `type Rule = ...`
    parts = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else [annotation]
    literals = [part for part in parts if part is not NoneType]
    if any(get_origin(part) is not Literal for part in literals):
        return []
    choices = [choice for part in literals for choice in get_args(part)]
    if not all(isinstance(choice, str | int | float | None) for choice in choices):
        return []  # a config cannot spell them
    is_optional = NoneType in parts or argument.default is None
    return [*choices, None] if choices and is_optional and None not in choices else choices


def _spells(value: object, choice: object) -> bool:
    """`--set` and configs read 2 as a number, though the choice may be the text "2"."""
    if isinstance(value, bool) or isinstance(choice, bool):
        return str(value).lower() == str(choice).lower()
    return value == choice or (isinstance(choice, str) and str(value) == choice)


def _kind(argument: inspect.Parameter) -> str:
    """The name of its annotation, or else of the type of its default."""
    if argument.annotation is argument.empty:
        return "float" if type(argument.default) is int else type(argument.default).__name__
    kinds = _annotated(argument) - {"none"}
    return kinds.pop() if len(kinds) == 1 else ""


def _annotated(argument: inspect.Parameter) -> set[str]:
    """The bare types of its annotation, such as ndarray and none for `NDArray[float] | None`.

    They are read from the text, which is all that `from __future__ import annotations` leaves.
    """
    given = argument.annotation
    text = given if isinstance(given, str) else inspect.formatannotation(given)
    text = re.sub(r"^(?:\w+\.)*Optional\[(.*)\]$", r"\1 | None", text)
    while (bare := re.sub(r"\[[^][]*\]", "", text)) != text:
        text = bare
    return {part.rpartition(".")[2].strip().lower() for part in text.split("|")}


def _as_asked(argument: inspect.Parameter, value: Any) -> object:
    """The keys of a config are text. They become numbers again if the default's are."""
    default = argument.default
    if isinstance(value, dict) and isinstance(default, Mapping) and default:
        if all(type(key) in (int, float) for key in default):
            with suppress(TypeError, ValueError):
                return {_number(key): item for key, item in value.items()}
        return value
    return _shaped(_kind(argument), value)


def _number(key: Any) -> object:
    return int(key) if str(key).lstrip("-").isdigit() else float(key)


def _shaped(kind: str, value: Any) -> object:
    """A config has only lists, and records keep them so. The function gets what it asks for."""
    import numpy as np

    if kind == "tuple" and isinstance(value, list):
        return tuple(_shaped(kind, item) for item in value)
    return np.array(value) if kind == "ndarray" and isinstance(value, list) else value


def _as(kind: str, value: Any, keeps_whole: bool) -> object:
    if kind in ("list", "tuple", "ndarray") and isinstance(value, Sized) and type(value) is not str:
        return value
    if kind == "dict" and isinstance(value, Mapping):
        return value
    if kind == "str" and isinstance(value, str | int | float):
        return str(value)
    if kind == "bool" and str(value).lower() in ("true", "false", "1", "0"):
        return str(value).lower() in ("true", "1")
    if kind in ("int", "float") and isinstance(value, Real | str) and not isinstance(value, bool):
        if isinstance(value, Integral) and (kind == "int" or keeps_whole):
            return int(value)
        number = float(value)
        if number == number and (kind == "float" or number.is_integer()):
            return number if kind == "float" else int(number)
    raise ValueError
