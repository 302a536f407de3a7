"""The functions that users have registered in this process."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from mdpbench.util.errors import unknown

Kind = Literal["problem", "step", "solver"]


@dataclass(frozen=True, eq=False)
class Plugin:
    kind: Kind
    name: str  # as a config spells it
    function: Callable[..., Any]
    file: str = ""  # the plug-in file that registered it, if one did

    @property
    def summary(self) -> str:
        """The first line of its own docstring."""
        function = self.function
        is_written = inspect.isclass(function) or inspect.isroutine(function)
        return ((function.__doc__ or "") if is_written else "").strip().split("\n")[0].rstrip(". ")


_plugins: dict[tuple[Kind, str], Plugin] = {}


def add(plugin: Plugin) -> None:
    """In place of any of its kind and name, as when a notebook's cell runs again."""
    _plugins[_key(plugin.kind, plugin.name)] = plugin


def find(kind: Kind, name: str) -> Plugin | None:
    return _plugins.get(_key(kind, name))


def get(kind: Kind, name: str) -> Plugin:
    return _plugins[_key(kind, name)]


def registered(kind: Kind | None = None) -> tuple[Plugin, ...]:
    return tuple(plugin for plugin in _plugins.values() if kind in (None, plugin.kind))


def names(kind: Kind) -> list[str]:
    return [plugin.name for plugin in registered(kind)]


def missing(kind: str, name: object, valid: Iterable[str]) -> str:
    """Like `unknown`, for a name that a plug-in could supply."""
    cause = unknown(kind, name, valid)
    sentence = cause if cause.endswith("?") else f"{cause}."
    return f"{sentence} One of your own needs its plug-in: --plugin FILE.py"


@contextmanager
def restored() -> Iterator[None]:
    """What is registered in the block is forgotten after it."""
    before = dict(_plugins)
    try:
        yield
    finally:
        _plugins.clear()
        _plugins.update(before)


def _key(kind: Kind, name: str) -> tuple[Kind, str]:
    """Methods may be written in any letter case."""
    return kind, name if kind == "problem" else name.casefold()
