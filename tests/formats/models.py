"""Ways to look at a model and to load one from text, for the tests of the readers."""

import re
from pathlib import Path

import pytest

import mdpbench
from tests.samples import fingerprint

INPUTS = Path(__file__).parent / "inputs"


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def pairs(model):
    """{(state, action): (reward, {next state: probability})}, by label."""
    rows = model.transitions[model.rows].toarray()
    actions = model.actions.tolist()
    return {
        (label, actions[pair]): (
            model.rewards[pair],
            {model.states[to]: p for to, p in enumerate(rows[pair]) if p},
        )
        for state, label in enumerate(model.states)
        for pair in range(model.starts[state], model.starts[state + 1])
    }


def values(source, discount=0.9, **settings):
    """{state: its value, to five decimals}"""
    solution = mdpbench.solve(mdpbench.load(source, discount=discount, **settings), rtol=1e-10)
    return dict(zip(solution.states, solution.value.round(5).tolist(), strict=True))


def identity(model):
    """Equal only for models that are the same bit for bit, labels and their types included."""
    return fingerprint(model), repr(list(model.states)), repr(model.actions.tolist())


def refused(*parts):
    """Expects an InputError whose message holds the `parts`, in this order."""
    return pytest.raises(mdpbench.InputError, match=".*".join(map(re.escape, parts)))
