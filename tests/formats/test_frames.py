import io
import subprocess
import sys

import pytest

import mdpbench
from tests.formats.models import identity, pairs, refused, write

pd = pytest.importorskip("pandas")

COLUMNS = ["state", "action", "next_state", "probability", "reward"]
TEXT = """\
State,Action,Next State,Probability,Cost,days
1,"go, now",2,0.35,1.234,2
1,"go, now",end,0.65,1.234,2
2,rest,1,1,-1,1
"""


def test_a_frame_gives_the_model_of_its_file(tmp_path):
    frame = pd.read_csv(io.StringIO(TEXT))
    before = frame.copy()
    options = {"discount": 0.9, "terminal": True, "durations": "days"}
    expected = identity(mdpbench.load(write(tmp_path, "m.csv", TEXT), **options))
    assert identity(mdpbench.load(frame, **options)) == expected
    assert identity(mdpbench.load(frame.set_index(["State", "Action"]), **options)) == expected
    assert frame.equals(before)


@pytest.mark.parametrize(
    "labels", [((0, "a"), (1, "b")), (0.5, 2), (False, True), (pd.Timestamp(0), pd.Timestamp(9))]
)
def test_labels_stay_as_they_are(labels):
    first, second = labels
    frame = pd.DataFrame([[first, second, second, 1, 5], [second, first, first, 1, 0]])
    model = mdpbench.load(frame, discount=0.5, columns=COLUMNS)
    assert repr(model.states) == repr(labels)
    assert pairs(model) == {(first, second): (5, {second: 1}), (second, first): (0, {first: 1})}


def test_rewards_may_be_a_frame_or_a_file(tmp_path):
    moves = pd.DataFrame([[0, 0, 0, 1]], columns=COLUMNS[:4])
    frame = pd.DataFrame({"state": [0], "reward": [2]})
    file = write(tmp_path, "r.csv", "state,reward\n0,3\n")
    assert mdpbench.load(moves, rewards=frame, discount=0.5).rewards.tolist() == [2]
    assert mdpbench.load(moves, rewards=[frame, file], discount=0.5).rewards.tolist() == [5]


@pytest.mark.parametrize(
    ("row", "parts"),
    [
        ([1, 0, 0, 0.5, 0], ["the DataFrame, row 'y'", "sum to 0.5"]),
        ([1, 0, 0, 1, None], ["the DataFrame, row 'y'", "the reward is empty"]),
        ([1, 0, None, 1, 0], ["the DataFrame, row 'y'", "the next_state is empty"]),
    ],
)
def test_a_fault_is_named_by_the_frames_own_index(row, parts):
    with refused(*parts):
        mdpbench.load(pd.DataFrame([[0, 0, 1, 1, 0], row], ["x", "y"], COLUMNS), discount=0.5)


def test_a_frame_needs_its_columns_and_a_discount():
    frame = pd.DataFrame([[0, 0, 0, 1, 0]], columns=COLUMNS)
    with refused("the DataFrame: ", "discount=0.95"):
        mdpbench.load(frame)
    with refused("the DataFrame: ", "no column 'action'"):
        mdpbench.load(frame.drop(columns="action"), discount=0.5)


def test_pandas_is_not_imported_for_a_file(tmp_path):
    path = write(tmp_path, "m.csv", ",".join(COLUMNS) + "\n0,0,0,1,0\n")
    code = "import sys, mdpbench; mdpbench.load(sys.argv[1], discount=0); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert b"mdpbench.problems.loading" in done.stdout.split()
    assert b"pandas" not in done.stdout.split()
