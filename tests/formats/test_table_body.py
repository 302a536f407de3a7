"""The blocks that NumPy reads and those read cell by cell must give the same."""

import random

import pytest

import mdpbench
from mdpbench.formats import table_body
from tests.formats.models import identity, refused

ROWS = [
    [str(state), str(action), str((state + step) % 12), probability, f"{state - action}.25", "x"]
    for state in range(12)
    for action in range(2)
    for step, probability in ((0, "0.75"), (action + 1, "2.5e-01"))
]
ODD_CELLS = ["01", "+1", "-0", "1.0", " 1", "1 ", '"1"', ' "1"', '"1" ', '"', '"a\nb"', 'a"b', ""]
ODD_CELLS += ["1e0", "1_0", "nan", "inf", "1e999", "1.234", "1,234", "0,5", "1/4", "é", "#", "\0"]
ODD_CELLS += ["-1", "4294967297", "1.5", '""', "\n", "\xa01", "0x1", "1e-000001", "١", "\x0c1"]


def table(rows, delimiter=","):
    header = ["state", "action", "next_state", "probability", "reward", "note"]
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows])


def relabelled(template):
    return [[*map(template.format, row[:3]), *row[3:]] for row in ROWS]


FORMS = {
    "numeric": table(ROWS),
    "named": table(relabelled("s.{}")),
    "padded": table(relabelled("0{}")),
    "negative": table(relabelled("-1{}")),
    "quoted": table(relabelled('"({},0)"')),
    "decimal commas": table(relabelled("a,{}"), ";").replace(".", ","),
    "a setting": table(ROWS).replace("note", "note,discount=0.5"),
    "blank lines": table(ROWS, "\t").replace("\n", "\r\r\n"),
}


@pytest.fixture
def both_ways(load, monkeypatch):
    """The outcomes with and without NumPy, and the share of the blocks that NumPy took."""
    monkeypatch.setattr(table_body, "BLOCK_CHARACTERS", 80)
    at_once = table_body._Body.add_at_once

    def outcome(text, add_at_once):
        monkeypatch.setattr(table_body._Body, "add_at_once", add_at_once)
        try:
            return identity(load("m.csv", text, discount=0.5))
        except mdpbench.InputError as error:
            return str(error)

    def both_ways(text):
        taken = []
        fast = outcome(text, lambda body, block: taken.append(at_once(body, block)) or taken[-1])
        return fast, outcome(text, lambda body, block: False), sum(taken) / max(len(taken), 1)

    return both_ways


@pytest.mark.parametrize("form", FORMS)
def test_common_forms_are_read_by_numpy(both_ways, form):
    fast, general, share = both_ways(FORMS[form])
    assert fast == general
    assert isinstance(fast, tuple)
    assert share > 0.8


@pytest.mark.parametrize("delimiter", ",;")
def test_odd_cells_give_the_same_model_or_the_same_refusal(both_ways, delimiter):
    choose = random.Random(0)
    for cell in ODD_CELLS:
        for column in (0, 1, 2, 4, 5):
            rows = [row.copy() for row in ROWS]
            choose.choice(rows[8:])[column] = cell
            text = table(rows, delimiter)
            fast, general, _ = both_ways(text.replace(".", ",") if delimiter == ";" else text)
            assert fast == general, (cell, column)


def test_lines_are_counted_across_blocks(load, monkeypatch):
    monkeypatch.setattr(table_body, "BLOCK_CHARACTERS", 80)
    text = table(ROWS).replace("x\n5,", '"two\nlines"\n\n5,') + "\n11,1,0,-0.5,0,x\n11,1,0,.5,0,x"
    with refused(f"line {text.count(chr(10))}: state 11, action 1", "-0.5"):
        load("m.csv", text, discount=0.5)
