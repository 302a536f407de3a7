"""Tables with other columns than the usual five, and the advice of their refusals."""

import gzip
import re
import shlex
import sys
from functools import partial

import pytest

import mdpbench
from mdpbench.formats import limits, table_body
from tests.formats import test_fuzz
from tests.formats.models import identity, pairs, refused

HEADER = "state,action,next_state,probability,reward"
BODY = "a,go,a,0.25,4\na,go,b,0.75,4\nb,go,a,1,2\n"
PAIRS = {("a", "go"): (4, {"a": 0.25, "b": 0.75}), ("b", "go"): (2, {"a": 1})}
MOVES = re.sub(r",\d\n", "\n", BODY)


@pytest.fixture
def read(load):
    return partial(load, "m.csv", discount=0.5)


def advised(load, *arguments):
    """The model that comes of doing in Python just what the refusal says."""
    with pytest.raises(mdpbench.InputError) as refusal:
        load(*arguments)
    (advice,) = re.findall(r"\(in Python, (\w+=.*?)\)(?:;|$)", str(refusal.value))
    return load(*arguments, **eval(f"dict({advice})"))


@pytest.mark.parametrize("name", ["done", "Terminated", "terminal", "is_terminal"])
@pytest.mark.parametrize(("no", "yes"), [("False", "True"), ("0", "1.0"), ("", "WAHR")])
def test_a_done_column_ends_the_episode_as_in_gymnasium(read, monkeypatch, name, no, yes):
    monkeypatch.setattr(table_body, "BLOCK_CHARACTERS", 1)
    lines = f"0,0,0,.5,1,{no}\n1,0,,1,3,{yes}\n0,0,1,.25,2,{no}\n0,0,9,.25,8,{yes}\n"
    table = {0: [[(0.5, 0, 1, 0), (0.25, 1, 2, 0), (0.25, 9, 8, 1)]], 1: [[(1, 0, 3, 1)]]}
    expected = mdpbench.MDP.from_gymnasium(table, 0.5)
    assert identity(read(f"{HEADER},{name}\n{lines}")) == identity(expected)


def test_rewards_by_transition_reach_those_that_end(read):
    moves = "state,action,next_state,probability,done\na,go,a,.5,0\na,go,won,.25,1\na,go,a,.25,1"
    model = read(moves, {"r.csv": "state,action,next_state,reward\na,go,won,8\na,go,a,4"})
    assert pairs(model)["a", "go"] == (5, {"a": 0.5, "terminated": 0.5})


def test_done_gives_way_to_terminated(read, caplog):
    model = read(f"{HEADER},done,terminated\n" + BODY.replace("\n", ",1,0\n"))
    assert pairs(model) == PAIRS
    assert "the column 'done' is ignored" in caplog.text


def test_a_column_of_that_name_may_be_about_something_else(read, caplog):
    assert pairs(read(f"{HEADER},terminal\n" + BODY.replace("\n", ",B2\n"))) == PAIRS
    assert "the column 'terminal' is ignored" in caplog.text
    with refused("line 3: state 'a'", "'ture'", "true or false"):
        read(f"{HEADER},done\na,go,a,.5,0,false\na,go,a,.5,0,ture")


@pytest.mark.parametrize("state", ["0", "a"], ids=["by numpy", "by cell"])
def test_ignored_columns_are_named_if_they_hold_anything(read, caplog, state):
    read(f",{HEADER},blank,days,\n7,{state},0,{state},1,0,,2,\n")
    assert "m.csv: the columns 1 and 'days' are ignored" in caplog.text


def test_an_ignored_column_is_named_in_the_errors_that_it_may_cause(read):
    with refused("sum to 4", "'note' is ignored", "--normalize"):
        read(f"{HEADER},note\na,go,a,4,0,x")
    with refused("given twice", "'z' is ignored"):
        read(f"{HEADER}\n{BODY}", {"r.csv": "state,z,reward\na,0,1\na,1,2"})
    with refused("'won' has no available action", "'over' is ignored"):
        read(f"{HEADER},over\na,go,won,1,0,true")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.csv", f"{HEADER}\na,go,won,.5,4\na,go,lost,.5,0"),
        ("m.csv", "state,action,p_a,p_won,p_lost,reward\na,go,0,.5,.5,2"),
        ("m.csv", "state,action,a,won,lost,reward\na,go,0,.5,.5,2"),
        ("m.yaml", "states:\n a: {go: {reward: 2, next: {won: .5, lost: .5}}}\n lost: {}"),
        ("m.mdp", "states: a won lost actions: go T: go : a 0 .5 .5 R: * : * : * 2"),
    ],
)
def test_one_message_names_every_state_that_may_be_terminal(load, name, text):
    read = partial(load, name, discount=0.5)
    with refused("'won'", "'lost'", "--terminal"):
        read(text)
    model = advised(read, text)
    assert model.states == ("a", "won", "lost")
    assert mdpbench.solve(model).value == pytest.approx([2, 0, 0], abs=1e-5)


def test_a_terminal_state_earns_its_own_reward_once(read, caplog):
    moves = "state,action,next_state,probability\n0,0,1,.5\n0,0,2,.5"
    model = read(moves, {"r.csv": "state,reward\n0,1\n1,8"}, terminal=True)
    assert mdpbench.solve(model).value == pytest.approx([3, 8, 0, 0], abs=1e-5)
    assert "leaves out" not in caplog.text


def test_craams_states_without_lines_are_terminal(read, caplog):
    model = read("idstatefrom,idaction,idstateto,probability,reward\n1,0,0,1,5")
    assert pairs(model) == {(0, 0): (0, {0: 1}), (1, 0): (5, {0: 1})}
    assert "as in CRAAM" in caplog.text


@pytest.mark.parametrize(
    ("text", "rewards"),
    [
        (BODY, {}),
        ("My model\n# by hand\n\n" + BODY.replace(",", ";").replace(".", ","), {}),
        (BODY.replace(",", "  "), {}),
        ("0,1,2,3,4\n" + BODY, {}),
        ("s,a,s',p,r\n" + BODY, {}),
        ("from,choice,to,chance,profit\n" + BODY, {}),
        ("Zustand,Aktion,Folge,Wkt,Gewinn\n" + BODY, {}),
        ("state,action,state,probability,reward\n" + BODY, {}),
        (",s,a,next,p,payoff\n" + re.sub(r"(?m)^(?=.)", "7,", BODY), {}),
        ("a,go,0.25,a,4\na,go,0.75,b,4\nb,go,1,a,2\n", {}),
        ("a,a,go,0.25,4\na,b,go,0.75,4\nb,a,go,1,2\n", {}),
        ("state,action,a,b,profit\na,go,.25,.75,4\nb,go,1,0,2", {}),
        ("s,act,P(a),P(b),r\na,go,.25,.75,4\nb,go,1,0,2", {}),
        (MOVES, {"r.csv": "state,reward\na,4\nb,2"}),
        (MOVES, {"r.csv": "a,4\nb,2"}),
        (MOVES, {"r.csv": "a,go,3\nb,go,1", "s.csv": "state,value\na,1\nb,1"}),
        (f"{HEADER[:-7]}\n{MOVES}", {"r.csv": "state,value\na,4\nb,2"}),
        (f"{HEADER[:-7]}\n{MOVES}", {"r.csv": "state,reward\na,3\nb,1", "s.csv": "a,1\nb,1"}),
    ],
)
def test_the_columns_that_a_refusal_offers_work_at_once(read, text, rewards):
    assert pairs(advised(read, text, rewards)) == PAIRS


def test_without_a_header_no_first_row_is_lost_in_silence(read, caplog):
    assert read("#1,go,#2,1,5\n#2,go,#2,1,0", columns=HEADER).states == ("#1", "#2")
    read(MOVES, {"r.csv": "a,1O\nb,2"}, columns=f"{HEADER[:-7]}/state,reward")
    assert "r.csv, line 1: --columns replaces the header 'a,1O'" in caplog.text
    with refused(f"--columns {HEADER[:-7]} ", "--rewards FILE"):
        read(MOVES)


def test_columns_as_a_list_and_as_costs(read):
    model = read(BODY, columns=["state", "action", "next_state", "probability", "cost"])
    assert (pairs(model), model.minimize) == (PAIRS, True)


@pytest.mark.parametrize(
    ("text", "columns", "parts"),
    [
        (BODY, "state,action,next_state,probability", ["names 4 columns", "has 5"]),
        (BODY, HEADER.replace("next_", "nxt"), ["no column 'next_state'", f"--columns {HEADER}"]),
        (BODY, f"{HEADER}/state,reward", ["2 lists"]),
        (BODY.replace("0.25", "0,25"), HEADER, ["line 1"]),
        (BODY.replace("0.25", "O.25"), HEADER, ["line 1", "'O.25'"]),
        (BODY.replace(",0.25,4", ""), HEADER, ["line 1"]),
        (f"a,go\n{BODY}", HEADER, ["line 1", "2 cells"]),
        (f'"x\ny",go,a,1,0\n{BODY}', HEADER, ["line 1", "quotation mark"]),
        (BODY, 7, ["list of names"]),
    ],
)
def test_columns_that_do_not_fit(read, text, columns, parts):
    with refused(*parts):
        read(text, columns=columns)


@pytest.mark.parametrize(
    "names", ["a,b", "A,B", "p_a,p_b", "P(a),P(b)", "prob (a),prob (b)", "to a,to b"]
)
def test_a_column_for_each_next_state(read, caplog, names):
    model = read(f"state,action,{names},reward,note\na,go,25%,0.75,4,x\nb,go,1,,2,\nb,no,0,0,9,")
    assert pairs(model) == PAIRS
    assert "the column 'note' is ignored" in caplog.text
    assert "line 4: the probabilities of this action are all 0" in caplog.text


def test_a_wide_table_keeps_its_lines_and_may_number_its_states(read):
    text = "state,action,p0,p1,cost\n0,0,.5,.5,1\n1,0,0,1,2\n"
    assert pairs(read(text)) == {(0, 0): (1, {0: 0.5, 1: 0.5}), (1, 0): (2, {1: 1})}
    with refused("line 3: state 1, action 0", "sum to 0.9"):
        read(text.replace("0,1,2", "0,.9,2"))


def test_a_huge_cell_is_not_blamed_on_a_quotation_mark(read):
    with refused("line 2", "a cell is past the limit of 131,072") as refusal:
        read(f"{HEADER}\n{'a' * 140_000},go,a,1,0")
    assert "quotation" not in str(refusal.value)
    with refused("line 2", "quotation mark left open"):
        read(f'{HEADER}\n"{BODY * 4000}')


@pytest.mark.parametrize("sample", test_fuzz.SAMPLES)
def test_every_text_format_may_be_gzipped(load, sample):
    (name, text), *rewards = test_fuzz.SAMPLES[sample].items()
    zipped = {f"{file}.gz": gzip.compress(content.encode("utf-16")) for file, content in rewards}
    model = load(f"{name}.GZ", gzip.compress(text.encode()), zipped, discount=0.5)
    assert identity(model) == identity(load(name, text, dict(rewards), discount=0.5))


def test_the_limits_hold_once_a_file_is_expanded(load, monkeypatch):
    with refused("m.yaml.gz: once expanded", f"{limits.YAML_BYTES:,} bytes"):
        load("m.yaml.gz", gzip.compress(b"\xef\xbb\xbf" + b" " * limits.YAML_BYTES, 1))
    content = gzip.compress(f"{HEADER}\n{BODY * 9999}".encode())
    with refused("damaged or cut short"):
        load("m.csv.gz", content[:-9])
    monkeypatch.setattr(limits, "ARCHIVE_BYTES_AT_ANY_RATIO", 1000)
    with refused("m.csv.gz: once expanded"):
        load("m.csv.gz", content)


ROWS = [
    HEADER.split(","),
    ["a", "go", "a", 0.25, 4],
    ["a", "go", "b", 0.75, 4],
    [],
    ["b", "go", "a", 1, 2],
]


@pytest.fixture
def book(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def book(sheets):
        workbook = openpyxl.Workbook()  # its first sheet stays empty
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "m.xlsx")
        return tmp_path / "m.xlsx"

    return book


def test_a_workbook_holds_notes_a_model_and_its_rewards(book):
    rewards = [["state", "reward"], ["a", 4], ["b", 2]]
    path = book({"Notes": [["x"]], "Moves": [["Title"]] + [r[:4] for r in ROWS], "Pay": rewards})
    assert pairs(mdpbench.load(path, rewards=path, discount=0.5)) == PAIRS


def test_of_two_models_in_a_workbook_the_user_picks_one(book):
    path = book({"Plan A": ROWS, "Plan B": [*ROWS[:4], ["b", "go", "a", 0.5, 2]]})
    read = partial(mdpbench.load, path, discount=0.5)
    with refused("'Plan A' and 'Plan B'", f"--sheet {shlex.quote('Plan A')}"):
        read()
    assert pairs(advised(read)) == PAIRS
    with refused("m.xlsx, sheet 'Plan B', line 5", "sum to 0.5"):
        read(sheet="Plan B")
    with refused("did you mean 'Plan A'"):
        read(sheet="plan a")


def test_workbooks_that_cannot_be_read(book, load, monkeypatch):
    with refused("the formula in E2 was never computed"):
        mdpbench.load(book({"M": [ROWS[0], ["a", "go", "a", 1, "=1+1"]]}), discount=0.5)
    with refused("no .xlsx workbook"):
        load("text.xlsx", BODY)
    path = book({"M": ROWS})
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with refused("once expanded", "past the limit"):
        mdpbench.load(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with refused("mdpbench[excel]"):
        mdpbench.load(path)
