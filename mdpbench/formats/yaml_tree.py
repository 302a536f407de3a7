"""YAML as a tree of text that knows its lines.

A scalar stays text until its reader asks for a number or a flag, so `1e-4` is a number where one
is expected, and `no` or `010` is a label where one is expected. Nothing is ever constructed.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from mdpbench.formats import limits
from mdpbench.formats.cells import parse_number, quoted
from mdpbench.formats.text import read_text
from mdpbench.util.errors import InputError, unknown

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")}
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_CONSTANTS = {"true": True, "false": False, "null": None, "~": None, "": None}


@dataclass(frozen=True, slots=True)
class Node:
    """A scalar, a list or a mapping. Each accessor refuses a node of another kind."""

    source: str
    line: int  # of the key, for a mapping's value
    content: "str | list[Node] | dict[str, Node]"
    in_quotes: bool = False
    size: int = 1  # values in all, with aliases expanded
    height: int = 0

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}"

    @property
    def is_list(self) -> bool:
        return isinstance(self.content, list)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.content, dict)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def text(self) -> str:
        if not isinstance(self.content, str) or not self.content:
            raise self._expected("text")
        return self.content

    def number(self) -> float:
        value = parse_number(self.content) if isinstance(self.content, str) else None
        if value is None:
            raise self._expected("a number such as 0.25, 1e-4, 1/3 or 25%")
        return value

    def integer(self) -> int:
        if isinstance(self.content, str):
            if re.fullmatch(r"[+-]?[0-9]{1,30}", self.content):
                return int(self.content)
            value = parse_number(self.content)
            if value is not None and value.is_integer():
                return int(value)
        raise self._expected("a whole number")

    def flag(self) -> bool:
        if not isinstance(self.content, str) or self.content.lower() not in _FLAGS:
            raise self._expected("true or false")
        return _FLAGS[self.content.lower()]

    def items(self) -> "list[Node]":
        if not isinstance(self.content, list):
            raise self._expected("a list")
        return self.content

    def fields(
        self, allowed: Iterable[str] | None = None, required: Iterable[str] = ()
    ) -> "dict[str, Node]":
        if not isinstance(self.content, dict):
            raise self._expected("`key: value` entries")
        if allowed is not None:
            allowed = list(allowed)
            for key, value in self.content.items():
                if key not in allowed:
                    raise value.error(unknown("key", key, allowed))
        for key in required:
            if key not in self.content:
                raise self.error(f"the key {key!r} is missing")
        return dict(self.content)

    def plain(self) -> Any:
        """Lists, dicts, numbers, text, True, False and None. `no` and `010` stay text."""
        if isinstance(self.content, list):
            return [item.plain() for item in self.content]
        if isinstance(self.content, dict):
            return {key: value.plain() for key, value in self.content.items()}
        if self.in_quotes or re.fullmatch(r"[+-]?0[0-9]+", self.content):
            return self.content
        if re.fullmatch(r"[+-]?[0-9]{1,30}", self.content):
            return int(self.content)
        value = parse_number(self.content)
        return _CONSTANTS.get(self.content.lower(), self.content) if value is None else value

    def _expected(self, kind: str) -> InputError:
        if isinstance(self.content, str):
            found = quoted(self.content) if self.content else "nothing"
        else:
            found = "a list" if self.is_list else "`key: value` entries"
        return self.error(f"expected {kind}, but found {found}")


def read_tree(path: str | Path) -> Node:
    text = read_text(Path(path), limits.YAML_BYTES)
    return parse_tree(text.replace("\N{NO-BREAK SPACE}", " "), str(path))  # as web pages indent


def parse_tree(text: str, source: str) -> Node:
    """The one document in `text`. Messages call it `source`."""
    try:
        return _Composer(yaml.parse(text, _LOADER), source).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    except (yaml.YAMLError, UnicodeError):
        unprintable = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, unprintable.start() if unprintable else 0) + 1
        raise InputError(f"{source}, line {line}: YAML allows no control characters") from None


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    cause = f"broken YAML: {error.problem}"
    if error.context_mark and error.context_mark.line != line:
        cause += f" {error.context} from line {error.context_mark.line + 1}"
    if "".join(text.split("\n")[line : line + 1]).lstrip(" ").startswith("\t"):
        cause += "; indent with spaces, not tabs"
    return f"{source}, line {line + 1}: {cause}"


class _Composer:
    """Builds nodes from the parser's events, and stops as soon as a limit is passed."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events, self.source = events, source
        self.anchors: dict[str, Node] = {}
        self.values = 0

    def document(self) -> Node:
        roots = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                root = self._node(next(self.events), depth=0)
                roots += [root] if root.content != "" else []
            if len(roots) > 1:
                raise roots[1].error("a second YAML document starts here; a file may hold only one")
        if not roots:
            raise InputError(f"{self.source}: it is empty")
        return roots[0]

    def _node(self, event: Any, depth: int, line: int | None = None) -> Node:
        line = line or event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(line, f"*{event.anchor} is an alias of nothing defined above it")
            node = self.anchors[event.anchor or ""]
            self._count(line, node.size, depth + node.height)
            return Node(self.source, line, node.content, node.in_quotes, node.size, node.height)
        if event.tag is not None and event.tag not in _TAGS:
            raise self._error(line, f"the YAML tag {quoted(event.tag)} is not allowed")
        self._count(line, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(self.source, line, event.value, in_quotes=bool(event.style))
        else:
            before, is_list = self.values, isinstance(event, yaml.SequenceStartEvent)
            content = self._list(depth + 1) if is_list else self._mapping(depth + 1)
            children = content.values() if isinstance(content, dict) else content
            height = 1 + max((child.height for child in children), default=0)
            node = Node(self.source, line, content, size=1 + self.values - before, height=height)
        if event.anchor is not None:
            self.anchors[event.anchor] = node
        return node

    def _list(self, depth: int) -> list[Node]:
        return [self._node(event, depth) for event in self._until_end()]

    def _mapping(self, depth: int) -> dict[str, Node]:
        fields: dict[str, Node] = {}
        for event in self._until_end():
            key = self._node(event, depth)
            name = key.text()
            if name in fields:
                raise key.error(f"the key {quoted(name)} is repeated from line {fields[name].line}")
            fields[name] = self._node(next(self.events), depth, key.line)
        if merged := fields.pop("<<", None):
            for defaults in merged.items() if merged.is_list else [merged]:
                fields.update((k, v) for k, v in defaults.fields().items() if k not in fields)
        return fields

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _count(self, line: int, values: int, depth: int) -> None:
        self.values += values
        if self.values > limits.YAML_VALUES or depth > limits.YAML_DEPTH:
            place = f"{self.source}, line {line}"
            limits.check(place, depth, limits.YAML_DEPTH, "levels of nesting")
            limits.check(place, self.values, limits.YAML_VALUES, "values, with aliases expanded,")

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {cause}")
