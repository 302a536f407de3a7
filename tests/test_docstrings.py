"""Everything public explains its parameters, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import mdpbench
from mdpbench.util import catalogue


def public():
    for name in mdpbench.__all__:
        yield name, (thing := getattr(mdpbench, name))
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            is_method = inspect.isfunction(value) or isinstance(value, classmethod)
            if is_method and not member.startswith("_"):
                yield f"{name}.{member}", getattr(thing, member)


PUBLIC = dict(public())


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.getdoc(PUBLIC[name]), {"mdpbench": mdpbench}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert example.examples
    with catalogue.restored():
        assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if not inspect.isclass(PUBLIC[name])])
def test_the_parameters_are_explained_and_the_signature_is_short(name):
    signature, text = inspect.signature(PUBLIC[name]), inspect.getdoc(PUBLIC[name])
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    named = re.findall(r"\w+", " ".join(re.findall(r"^([\w*][\w*, ]*)", section, re.M)))
    assert set(signature.parameters) - {"self"} == set(named)
    assert len(str(signature)) < 750
