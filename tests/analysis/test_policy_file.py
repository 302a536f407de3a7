from collections import namedtuple

import numpy as np
import pytest

from mdpbench import MDP, InputError, solve
from mdpbench.api.solution import result_of
from mdpbench.formats.policy_file import read_policy
from mdpbench.report.solution import Solved, render
from tests.samples import inner

Shop = namedtuple("Shop", "stock day")


def small_model(states, actions=("keep", "buy new")):
    """The second action is the better one in the first state alone."""
    n = len(states)
    rewards = np.tile([1.0, 0.0], n) + 2 * (np.arange(2 * n) == 1)
    rows = np.eye(n).repeat(2, axis=0)
    return MDP.from_pairs(
        np.arange(n).repeat(2), rewards, rows, 0.5, [*actions] * n, state_labels=states
    )


@pytest.fixture
def read(tmp_path):
    def pairs(content, model, name="p.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        ((_, pairs),) = read_policy(tmp_path / name, inner(model), None)
        return pairs.tolist()

    return pairs


@pytest.mark.parametrize(
    "content",
    [
        "good,buy new\nworn,keep",
        "worn, keep\n\n# why not\ngood , Buy New\n",
        "\ufeffState;Action;;\r\ngood;buy new;;\r\nworn;keep;;\r\n;;;\r\n",
        "sep=;\nZustand;Aktion\ngood;buy new\nworn;keep\n",
        "My policy\n\nstate,note,action\ngood,x,buy new\nworn,,keep\n",
        "action,state\nbuy new,good\nkeep,worn\n",
        ",state,action\n0,good,buy new\n1,worn,keep\n",
        "good\tbuy new\r\nworn\tkeep\r\n".encode("utf-16"),
        "good   buy new\nworn   keep\n",
        "state action\ngood buy new\nworn keep\n",
    ],
)
def test_tables_as_people_save_them(read, content):
    assert read(content, small_model(["good", "worn"])) == [1, 2]


@pytest.mark.parametrize("states", [[(0, 1), (-1, 1)], [Shop(0, 1), Shop(-1, 1)]])
@pytest.mark.parametrize(
    "content",
    [
        '"(0, 1)",5\n"(-1, 1)",0\n',
        "(0,1),5.0\n(-1,1),0\n",
        "(0, 1) 5\n(-1, 1) 0\n",
        "0 1;5\n-1 1;0\n",
        "0,1,5\n-1,1,0\n",
        "stock,day,action\n0,1,5\n-1,1,0\n",
        "stock,day,order\n0,1,5\n-1,1,0\n",
        "Shop(stock=0, day=1),5\nShop(stock=-1, day=1),0\n",
    ],
)
def test_tuples(read, states, content):
    assert read(content, small_model(states, (0, 5))) == [1, 2]


@pytest.mark.parametrize("format_name", ["csv", "json"])
@pytest.mark.parametrize(
    "labels",
    [
        ["=1+1", "-x", 'a,"b"', "a;b", "A;B", "(open", "故障", " padded", "# no comment"],
        [0.5, 1e-9, -2.0],
        [Shop(1, "Mon"), Shop(2, "Mon")],
        ["state", "action"],
        ["two\nlines", "one"],
        [None, True, ()],
    ],
)
def test_what_solve_writes_is_read_back(read, labels, format_name):
    model = small_model(labels, labels[:2])
    content = render(Solved("m", result_of(solve(model))), format_name)
    assert read(content, model, f"p.{format_name}") == [1, *range(2, 2 * len(labels), 2)]


def test_a_decimal_comma(read):
    assert read("0,5;1,5\n1;0\n", small_model([0.5, 1.0], (0.0, 1.5))) == [1, 2]


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ("state", "action"), (7, "buy new"), (8, "keep"):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read_policy(tmp_path / "p.xlsx", inner(small_model([7, 8])), None)[0][1].tolist() == [
        1,
        2,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("good,keep\n", "p.csv: the policy has no action for state 'worn'"),
        ("good,keep\nworn,\n", "no action for state 'worn'"),
        ("good,keep\nworn,sell\n", "line 2: action 'sell' is not available in state 'worn'"),
        ("good,keep\nwron,keep\n", "line 2: the model has no state 'wron'"),
        ("godo,keep\ngood,keep\nworn,keep\n", "line 1: the model has no state 'godo'"),
        ("good,keep\nworn,keep\ngood,buy new\n", "line 3: state 'good' has another .* line 1"),
        ("", "found no lines with a state and an action"),
        ("keep\nkeep\n", "found no lines with a state and an action"),
        ("state,action,probability\ngood,keep,0.5\n", "the policy has no action for state 'worn'"),
        ("state,action,action_from_period_3\ngood,keep,keep\n", "changes in period 3; pass the"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, small_model(["good", "worn"]))


def test_a_sign_is_never_overlooked(read):
    with pytest.raises(InputError, match="'x>1' is not available"):
        read("good,x>1\nworn,wait\n", small_model(["good", "worn"], ("wait", "x<1")))


def test_a_table_of_q_values_is_said_to_be_no_policy(read):
    with pytest.raises(InputError, match=r"p\.csv: it has the Q-values of all actions"):
        read("state,action,q_value,best\n0,keep,1,\n0,buy new,2,yes\n", small_model([0]))
    assert read("state,action,q_value\n0,buy new,2\n", small_model([0])) == [1]


@pytest.mark.parametrize(
    ("content", "warnings"),
    [
        ("state,action,note\ngood,keep,0.5\n", ["the column 'note' is ignored"]),
        ("state,action,policy\ngood,keep,buy new\n", ["the column 'policy' is ignored"]),
        ("good,keep,buy new\n", ["the column 3 is ignored"]),
        ("state,action,value,lower,upper,loss_lower,\ngood,keep,1,1,1,0,\n", []),
    ],
)
def test_columns_that_are_not_ours_are_named(read, caplog, content, warnings):
    assert read(content, small_model(["good"])) == [0]
    assert [message.partition("p.csv: ")[2] for message in caplog.messages] == warnings


def test_an_accent_may_be_a_sign_of_its_own(read):
    assert read("use\u0301,keep\nuse,buy new\n", small_model(["usé", "use"])) == [0, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"good": "keep", "good": "buy new"}', "'good' is given twice"),
        ('{\n"good" "keep"}', "p.json, line 2: broken JSON"),
    ],
)
def test_faults_in_json_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, small_model(["good"]), "p.json")
