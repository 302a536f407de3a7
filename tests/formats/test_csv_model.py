import csv
import io
from functools import partial

import numpy as np
import pytest

import mdpbench
from mdpbench.formats import limits, saving
from tests.formats.models import identity, pairs, refused
from tests.samples import inner

HEADER = "state,action,next_state,probability,reward\n"
CLEAN = f"""{HEADER}good,run,good,0.75,1200.5
good,run,usé,0.25,-4
good,repair,good,1,-5
usé,run,usé,1,4
"""
PAIRS = {
    ("good", "run"): (899.375, {"good": 0.75, "usé": 0.25}),
    ("good", "repair"): (-5, {"good": 1}),
    ("usé", "run"): (4, {"usé": 1}),
}
ROWS = [line.split(",") for line in CLEAN.splitlines()]
MOVES = "stateFrom,action,stateTo,probability\n0,0,0,0.25\n0,0,1,0.75\n0,1,1,1\n1,0,1,1\n"


def joined(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


SAVED = {
    "clean": CLEAN,
    "utf-16 with tabs": joined(ROWS, "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": joined(ROWS, ";").replace(".", ",").replace("1200", "1.200"),
    "quoted decimal commas": joined([[f'"{cell.replace(".", ",")}"' for cell in r] for r in ROWS]),
    "thousands": CLEAN.replace("1200.5", '"1,200.50"'),
    "dollars": CLEAN.replace("1200.5", '"$1,200.50 "').replace("-4", "($4)").replace("-5", "-$5"),
    "euros": joined(ROWS, ";").replace(".", ",").replace("1200,5", "1.200,50 €"),
    "letter case": CLEAN.replace(HEADER, "STATE,Action,Next State,Prob.,Reward (EUR)\n"),
    "craam": CLEAN.replace(HEADER, "idstatefrom,idaction,idstateto,probability,reward\n"),
    "column order": joined(row[::-1] for row in ROWS),
    "extra columns": joined(
        [str(n), *row, '"a, b\nc"' if n else "note"] for n, row in enumerate(ROWS)
    ),
    "title": "sep=,\nThe state, and the action\n,,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n# a comment\n"),
    "spaces": joined(ROWS, " , "),
    "trailing commas": CLEAN.replace("\n", ",\n").replace("reward,", "reward"),
    "fractions": CLEAN.replace("0.75", "3/4").replace("0.25", "25%").replace("-5", "−5"),
    "lines apart": joined(ROWS[n] for n in (0, 1, 3, 4, 2)).rstrip(),
    "two forms of é": CLEAN.replace("é", "e\u0301", 1),
}


@pytest.fixture
def read(load):
    return partial(load, "m.csv", discount=0.9)


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(read, form):
    model = read(SAVED[form])
    assert pairs(model) == PAIRS
    assert (model.states, model.discount, model.minimize) == (("good", "usé"), 0.9, False)


def test_costs_are_minimised(read):
    for model in read(CLEAN.replace("reward", "Cost")), read(CLEAN, minimize=True):
        assert model.minimize
        assert pairs(model) == PAIRS


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["2", "1"], [1, 2]),
        (["30", "-1", "3000000000"], [-1, 30, 3_000_000_000]),
        (["1.0", "0.000000000000000000e+00"], [0, 1]),
        (["10", "010", "no", "1.5"], [10, "010", "no", "1.5"]),
    ],
)
def test_numbers_rise_and_names_keep_their_order(read, cells, labels):
    model = read(HEADER + "".join(f"{cell},a,{cell},1,0\n" for cell in cells))
    assert repr(list(model.states)) == repr(labels)
    assert all(moves == {state: 1} for (state, _), (_, moves) in pairs(model).items())


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("Good,stop,good,1,0", "'good' and 'Good' are two different states"),
        ("usé,Repair,good,1,0", "'repair' and 'Repair' are two different actions"),
        ("good,stop,good,0,9", "m.csv, line 6: the probabilities of this action are all 0"),
    ],
)
def test_a_likely_slip_is_pointed_out(read, caplog, line, warning):
    read(CLEAN + "good,stop,good,1,-inf")
    assert not caplog.text
    read(CLEAN + line)
    assert warning in caplog.text


def test_normalize_takes_counts(read):
    counts = CLEAN.replace("0.75", "30").replace("0.25", "10")
    assert pairs(read(counts, normalize=True)) == PAIRS


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("0.25", "inf", ["line 3: state 'good', action 'run'", "is inf"]),
        ("usé,0.25", "USÉ,0.25", ["line 3: state 'good', action 'run'", "'usé'?"]),
        ("-4\ngood,repair,good,1,-5", "$4\ngood,repair,good,1,£5", ["line 4", "is not in $"]),
        (",-5", ",1$5", ["line 4", "'1$5' is not a number"]),
        (",-5", ",(-5)", ["line 4", "'(-5)' is not a number"]),
        (",-4", ",", ["line 3: state 'good', action 'run'", "reward is empty"]),
        (",-5", ",1e300", ["line 4: state 'good', action 'repair'", "reward is 1e+300"]),
        ("good,repair", ",repair", ["line 4: action 'repair'", "state is empty"]),
        ("0.25", "0,25", ["line 3", "6 cells, but the header has 5"]),
        ("0.25", '"0,25"', ["line 3", "one decimal mark"]),
        (",-5", ',"-1,500"', ["line 4", "-1,500 is ambiguous", "-1500"]),
        (",-5", ',-5,"', ["line 4", "quotation mark"]),
        ("probability", "probabilty", ["line 1", "no column 'probability'", "'probabilty'"]),
        ("reward", "profit", ["line 1", "'reward' or 'cost'", "--rewards"]),
        ("reward", "reward,cost", ["line 1", "'reward' and 'cost'"]),
        (HEADER, "", ["no header"]),
        (CLEAN, HEADER, ["no transitions"]),
        (HEADER, "from,to,mdpbench_format=3\n", ["format 3", "upgrade"]),
    ],
)
def test_refusals_name_the_place(read, old, new, parts):
    with refused("m.csv", *parts):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(("column", "row"), [("note", "3,5,"), ("discount=0.5", "3,5")])
def test_a_decimal_comma_cannot_slip_into_an_unused_column(read, column, row):
    with refused("line 2", "cells, but the header has"):
        read(f"{HEADER.strip()},{column}\n0,0,0,1,{row}\n")


def test_a_fault_keeps_its_line_when_the_lines_are_sorted(read):
    with refused("line 4: state 0, action 0", "-0.5"):
        read(f"{HEADER}0,0,0,1.5,0\n1,0,1,1,0\n0,0,1,-0.5,0\n")


def test_the_discount_comes_from_the_header_or_the_user(load):
    stated = CLEAN.replace("reward", "reward,Discount = 95%")
    assert load("m.csv", stated).discount == 0.95
    assert load("m.csv", stated, discount=0).discount == 0
    with refused("m.csv", "no discount", "--discount"):
        load("m.csv", CLEAN)
    with refused("m.csv, line 1", "0 <= discount <= 1"):
        load("m.csv", stated.replace("%", ""))


def test_the_limit_on_transitions(read, monkeypatch):
    monkeypatch.setattr(limits, "TRANSITIONS", 3)
    with refused("4 transitions are past the limit of 3"):
        read(CLEAN)


def test_rewards_by_state_pair_and_transition_add_up(read, caplog):
    files = {
        "states.csv": "state;cost\n1;0,5\n0;100\n",
        "pairs.csv": "stateFrom,action,cost\n0,1,10\n0,0,20\n",
        "moves.csv": "state,action,next_state,cost\n0,0,1,4\n",
    }
    model = read(MOVES, rewards=files)
    assert model.minimize
    assert model.rewards.tolist() == [123, 110, 0.5]
    assert "pairs.csv leaves out 1 of the pairs" in caplog.text


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("state,reward\n0,1\n2,1\n", ["line 3: state 2", "no such state"]),
        ("state,action,reward\n1,1,5\n", ["line 2: state 1, action 1", "no such pair"]),
        ("state,action,reward\n1,x,5\n", ["line 2: state 1, action 'x'", "no such pair"]),
        ("state,action,reward\n0,1,5\n0,1,5\n", ["line 3", "given twice"]),
        ("state,action,next_state,reward\n0,1,0,5\n", ["line 2", "no transition"]),
        ("state,action,next_state,reward\n0,1,9,5\n", ["line 2", "no transition"]),
        ("state,cost\n0,1\n", ["one has costs and the other rewards"]),
        ("state,reward\n0,inf\n", ["line 2: state 0", "or -inf"]),
        ("state,reward\n", ["no rewards"]),
    ],
)
def test_bad_files_of_rewards(read, content, parts):
    with refused("r.csv", *parts):
        read(MOVES, rewards={"first.csv": "state,reward\n0,0\n1,0\n", "r.csv": content})


def exported(model, delimiter=","):
    file = io.BytesIO()
    saving.write_csv(inner(model), file, delimiter)
    return file.getvalue()


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize(
    "labels",
    [
        [5, -1, 3],
        [1, "1", "1.0", "010", "", " ", " a ", "'b", '"c"', "d,\t;e", "f\ng", "#", "e\u0301", "é"],
        ["=1+1", "@x", "-a", "+1", 10**30],
    ],
)
def test_export_reads_back_bit_for_bit(load, labels, delimiter):
    random, n = np.random.default_rng(0), len(labels)
    model = mdpbench.MDP.from_pairs(
        np.repeat(np.arange(n), 2),
        random.normal(size=2 * n) * 10.0 ** random.integers(-20, 20, 2 * n),
        random.random((n, n))[random.integers(n, size=2 * n)],
        discount=1 / 3,
        actions=[labels[(state - k) % n] for state in range(n) for k in (0, 1)],
        minimize=True,
        state_labels=labels,
        normalize=True,
    )
    content = exported(model, delimiter)
    assert identity(load("m.csv", content)) == identity(model)
    rows = list(csv.reader(io.StringIO(content.decode()), delimiter=delimiter))
    assert set(map(len, rows)) == {7}
    assert not any(cell.startswith(("=", "@", "+", "-a")) for row in rows for cell in row[:3])


def test_a_label_that_would_not_read_back_is_refused():
    with refused("export as NPZ"):
        exported(mdpbench.MDP.from_pairs([0], [1], [[1]], 0.5, state_labels=["a\rb"]))


def test_format_1_stays_readable(load):
    model = load(
        "m.csv",
        "state,action,next_state,probability,cost,discount=0.5,mdpbench_format=1\n"
        "2,'=x,'1,1.0,3.0,,\n'1,0,2,1.0,4.0,,\n",
    )
    assert (model.states, model.discount, model.minimize) == ((2, "1"), 0.5, True)
    assert pairs(model) == {(2, "=x"): (3, {"1": 1}), ("1", 0): (4, {2: 1})}
