"""Imports run one way, and the public faces keep their insides to themselves."""

import ast
from pathlib import Path

import pytest

import mdpbench

PACKAGE = Path(mdpbench.__file__).parent
LAYERS = [
    *("util", "kernels", "model", "operators", "solvers", "criteria", "analysis"),
    *("formats", "report", "plots", "api", "plugins", "problems", "bench", "cli"),
]
FILES = sorted(path for path in PACKAGE.glob("*/**/*.py"))


def imported(path):
    """The packages that a file imports, in functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.split(".")[1] for name in names if name.startswith("mdpbench."))


def test_every_package_has_its_place():
    assert {path.relative_to(PACKAGE).parts[0] for path in FILES} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_before_it(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    for path in (PACKAGE / layer).rglob("*.py"):
        assert set(imported(path)) <= allowed, path


def test_only_the_faces_touch_what_lies_behind_them():
    for path in FILES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in ("_model", "_result"):
                assert path.parent.name == "api" or ast.unparse(node.value) == "self", path
