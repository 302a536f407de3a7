"""Telling whether the code of a plug-in has changed since a row was saved."""

import ast
import hashlib
from functools import lru_cache
from pathlib import Path

from mdpbench.plugins import files
from mdpbench.plugins.files import Source
from mdpbench.util.catalogue import Plugin


def of_files() -> dict[str, str]:
    """Of each plug-in file with the modules beside it that it imports, by the file's name."""
    return _of_files(files.sources())


def of_code(plugin: Plugin) -> str:
    """Of the code that it could run. Comments and unrelated functions are no part of it."""
    name = getattr(plugin.function, "__name__", plugin.name)
    return _of_code(plugin.file, name, files.sources())


@lru_cache(maxsize=1)
def _of_files(sources: tuple[Source, ...]) -> dict[str, str]:
    return {
        Path(source.path).name: _digest(b"".join(s.code for s in _imported(source.path, sources)))
        for source in sources
        if source.is_plugin
    }


@lru_cache(maxsize=64)
def _of_code(file: str, name: str, sources: tuple[Source, ...]) -> str:
    statements = [node for source in _imported(file, sources) for node in source.statements()]
    counted: set[ast.stmt] = set()
    used = {name, "*"}
    while more := [node for node in statements if node not in counted and _counts(node, used)]:
        counted.update(more)
        used.update(word for node in more for word in _words(node))
    return _digest("\n".join(ast.unparse(node) for node in statements if node in counted).encode())


def _imported(file: str, sources: tuple[Source, ...]) -> list[Source]:
    """The file, and those of the others that it imports, however indirectly."""
    found = [source for source in sources if source.path == file]
    for source in found:
        names = {*source.imports(), source.module.partition(".")[0]}
        found += [s for s in sources if s not in found and s.module.partition(".")[0] in names]
    return sorted(found)


def _counts(node: ast.stmt, used: set[str]) -> bool:
    """What only gives a name counts if code that counts uses that name. All else may matter."""
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return name in used
        case ast.Import() | ast.ImportFrom():
            return any((a.asname or a.name.partition(".")[0]) in used for a in node.names)
        case ast.Assign(targets=[ast.Name(id=name)], value=value):
            return name in used or any(isinstance(part, ast.Call) for part in ast.walk(value))
        case ast.Expr(value=ast.Constant()):  # a docstring
            return False
        case ast.If(test=test, orelse=[]):
            return ast.unparse(test) != "__name__ == '__main__'"
    return True


def _words(tree: ast.AST) -> set[str]:
    """Every name and text in it: a text may name a function too, as for `getattr`."""
    fields = (value for node in ast.walk(tree) for _, value in ast.iter_fields(node))
    return {value for value in fields if isinstance(value, str)}


def _digest(code: bytes) -> str:
    return hashlib.sha256(code).hexdigest()[:16]
