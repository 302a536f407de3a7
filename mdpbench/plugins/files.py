"""Plug-in files, and the modules beside them that they import: reading, running and digests.

Their text is kept, so that a worker needs no disk for them. The digests tell whether the code has
changed since a row was saved.
"""

import ast
import hashlib
import linecache
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import lru_cache
from importlib import import_module, invalidate_caches
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from mdpbench.util import catalogue
from mdpbench.util.catalogue import Plugin
from mdpbench.util.errors import InputError
from mdpbench.util.user_code import user_errors


class Source(NamedTuple):
    module: str
    path: str
    code: bytes
    is_plugin: bool = False  # if not, a module beside one

    def copied(self, folder: Path) -> "Source":
        path = folder / Path(self.path).relative_to(Path(self.path).anchor)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.code)
        return self._replace(path=str(path))

    def statements(self) -> list[ast.stmt]:
        """None if it is broken, which running it will explain."""
        with suppress(SyntaxError, ValueError):
            return ast.parse(self.code).body
        return []

    def imports(self) -> list[str]:
        """The top-level modules that it imports, even inside a function."""
        names = []
        for node in (node for statement in self.statements() for node in ast.walk(statement)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
        return [name.partition(".")[0] for name in names]


def read_sources(paths: Sequence[Path]) -> list[Source]:
    invalidate_caches()
    found: list[Source] = []
    for path, given in {path.resolve(): path for path in paths}.items():
        if given.suffix != ".py":
            raise InputError(f"--plugin {given}: a plug-in is a Python file, ending in .py")
        # Under its own name, another plug-in can import it.
        is_free = _is_free(path.stem, path, found)
        module = path.stem if is_free else f"_mdpbench_plugin_{len(found)}"
        found.append(Source(module, str(path), _code(given), is_plugin=True))
    folders = dict.fromkeys(Path(source.path).parent for source in found)
    for source in found:  # which grows meanwhile
        for name in source.imports():
            for folder in folders:
                found += list(_beside(folder, name, found))
    return found


def _beside(folder: Path, name: str, found: Sequence[Source]) -> Iterator[Source]:
    """A module, or all those of a package."""
    package, module = folder / name / "__init__.py", folder / f"{name}.py"
    if package.is_file() and _is_free(name, package, found):
        for path in filter(Path.is_file, sorted(package.parent.rglob("*.py"))):
            dotted = ".".join(path.relative_to(folder).with_suffix("").parts)
            yield Source(dotted.removesuffix(".__init__"), str(path), _code(path))
    elif module.is_file() and _is_free(name, module, found):
        yield Source(name, str(module), _code(module))


def _is_free(name: str, path: Path, found: Sequence[Source]) -> bool:
    """Unlike beside a script, a user's `queue.py` hides no installed module."""
    if not name.isidentifier() or name in sys.modules or any(s.module == name for s in found):
        return False
    spec = find_spec(name)
    return not spec or not spec.origin or Path(spec.origin).resolve() == path


def _code(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


class _Importer(MetaPathFinder, Loader):
    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self.running: list[str] = []  # the files, the innermost last

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        source = self.sources.get(name)
        return source and spec_from_file_location(name, source.path, loader=self)

    def is_package(self, name: str) -> bool:
        return Path(self.sources[name].path).name == "__init__.py"

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        code = compile(source.code, source.path, "exec", dont_inherit=True)
        lines = [line + "\n" for line in decode_source(source.code).split("\n")]
        linecache.cache[source.path] = (len(source.code), None, lines, source.path)
        self.running.append(source.path)
        try:
            exec(code, vars(module))
        finally:
            self.running.pop()


_importer = _Importer()


def sources() -> tuple[Source, ...]:
    return tuple(_importer.sources.values())


def running_file() -> str:
    """The file whose top level is running now, if there is one."""
    return _importer.running[-1] if _importer.running else ""


@contextmanager
def loaded(paths: Sequence[Path]) -> Iterator[None]:
    """Run these files. What they register holds within the block."""
    given, search_path = read_sources(paths), [*sys.path]
    try:
        with catalogue.restored():
            run(given)
            if not any(plugin.file for plugin in catalogue.registered()):
                raise InputError(
                    f"{paths[0]} registers nothing; put @mdpbench.problem, @mdpbench.step or "
                    "@mdpbench.solver above a function"
                )
            yield
    finally:
        for source in given:
            sys.modules.pop(source.module, None)
        _importer.sources.clear()
        sys.meta_path.remove(_importer)
        sys.path[:] = search_path


def run(given: Sequence[Source]) -> None:
    _importer.sources |= {source.module: source for source in given}
    sys.meta_path.insert(0, _importer)
    plugins = [source for source in given if source.is_plugin]
    sys.path += [str(Path(source.path).parent) for source in plugins]  # for what has no text
    for source in plugins:
        with user_errors("a plug-in failed to load"), redirect_stdout(sys.stderr):
            import_module(source.module)


def file_digests() -> dict[str, str]:
    """Of each plug-in file with the modules beside it that it imports, by the file's name."""
    return _file_digests(sources())


def code_digest(plugin: Plugin) -> str:
    """Of the code that it could run. Comments and unrelated functions are no part of it."""
    name = getattr(plugin.function, "__name__", plugin.name)
    return _code_digest(plugin.file, name, sources())


@lru_cache(maxsize=1)
def _file_digests(given: tuple[Source, ...]) -> dict[str, str]:
    return {
        Path(source.path).name: _digest(b"".join(s.code for s in _imported(source.path, given)))
        for source in given
        if source.is_plugin
    }


@lru_cache(maxsize=64)
def _code_digest(file: str, name: str, given: tuple[Source, ...]) -> str:
    statements = [node for source in _imported(file, given) for node in source.statements()]
    counted: set[ast.stmt] = set()
    used = {name, "*"}
    while more := [node for node in statements if node not in counted and _counts(node, used)]:
        counted.update(more)
        used.update(word for node in more for word in _words(node))
    return _digest("\n".join(ast.unparse(node) for node in statements if node in counted).encode())


def _imported(file: str, given: tuple[Source, ...]) -> list[Source]:
    """The file, and those of the others that it imports, however indirectly."""
    found = [source for source in given if source.path == file]
    for source in found:
        names = {*source.imports(), source.module.partition(".")[0]}
        found += [s for s in given if s not in found and s.module.partition(".")[0] in names]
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
