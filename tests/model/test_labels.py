import datetime
import enum
import json
import math
from collections import namedtuple

import numpy as np
import pytest

import mdpbench
from mdpbench.formats import npz, saving
from mdpbench.model.labels import json_label
from tests.formats.models import identity, refused
from tests.samples import inner

Cell = namedtuple("Cell", "row column")
Move = enum.IntEnum("Move", "LEFT RIGHT")
STORABLE = [
    [0.5, 1.5, 0.0],
    [(0, 0), (0, 1), (1, 0)],
    [-1e-5, math.inf, -math.inf, 1e22, 2.0, 3, math.nan],
    [(), ("a,\t", (0.5, None)), ('"', -math.inf), True, False, None],
    [0.5, "0.5", "[1]", (1,), "true", "null", '"a"', "{}", "NaN", "7", 7, "é"],
]
OTHERS = [[Cell(0, 0), Cell(0, 1)], list(Move), [frozenset([1]), datetime.date(2020, 1, 1), b"a"]]
WRITERS = {
    "m.csv": saving.write_csv,
    "m.tsv": lambda model, file: saving.write_csv(model, file, "\t"),
    "m.npz": npz.write,
}


def labelled(labels, **actions):
    """Each state has one action, with the same label as the state."""
    n = len(labels)
    actions = actions or {"actions": labels}
    return mdpbench.MDP.from_pairs(
        range(n), range(n), np.eye(n)[::-1], 0.5, state_labels=labels, **actions
    )


def exported(model, path):
    with path.open("wb") as file:
        WRITERS[path.name](inner(model), file)
    return path


@pytest.mark.parametrize("labels", STORABLE + OTHERS)
def test_labels_come_back_as_given(labels):
    coded = labelled(labels, actions=range(len(labels)), action_labels=labels)
    for model in labelled(labels), coded:
        solution = mdpbench.solve(model)
        for back in model.states, solution.states, model.actions.tolist(), solution.policy.tolist():
            assert repr(list(back)) == repr(labels)


def test_arrays_and_lists_give_pythons_values():
    assert repr(labelled(np.array([0.5, 1.0])).states) == "(0.5, 1.0)"
    for rows in [[0, 1], [1, 0]], np.array([[0, 1], [1, 0]]):
        assert repr(labelled(list(rows)).actions.tolist()) == "[(0, 1), (1, 0)]"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("labels", STORABLE)
def test_labels_survive_export(tmp_path, caplog, name, labels):
    model = labelled(labels)
    assert identity(mdpbench.load(exported(model, tmp_path / name))) == identity(model)
    assert not caplog.text


@pytest.mark.parametrize(("labels", "version"), [([1, "0.5"], 1), ([1, 0.5], 2)])
def test_format_2_is_written_only_where_format_1_would_be_misread(tmp_path, labels, version):
    model = labelled(labels)
    assert f"mdpbench_format={version}\n" in exported(model, tmp_path / "m.csv").read_text()
    assert np.load(exported(model, tmp_path / "m.npz"))["mdpbench_format"] == version


@pytest.mark.parametrize("name", WRITERS)
def test_export_says_which_labels_become_text(tmp_path, caplog, name):
    day = datetime.date(2020, 1, 1)
    model = mdpbench.load(exported(labelled([Cell(0, 1), day]), tmp_path / name))
    assert model.states == ((0, 1), "2020-01-01")
    assert "datetime.date(2020, 1, 1) are written as text" in caplog.text
    with refused("the same text"):
        exported(labelled([day, str(day)]), tmp_path / name)


def test_any_label_becomes_strict_json():
    label = (Cell(np.int8(1), np.float32(0.5)), np.True_, None, math.inf, frozenset())
    text = json.dumps(json_label(label), allow_nan=False)
    assert text == '[[1, 0.5], true, null, "inf", "frozenset()"]'
