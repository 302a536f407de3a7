import csv
import json

import numpy as np
import pytest

from mdpbench import evaluate, load, solve
from tests.bench.support import invoke, write

ENGINES = ("solve", "bus-engines", "--vary")
SHOP = """
import mdpbench

@mdpbench.problem
def shop(price: float = 1.0, rule: str = "plain"):
    if price > 100:
        raise ValueError("too dear")
    rewards = [2.5, price + (10 if rule == "bonus" else 0)]
    return mdpbench.MDP.from_pairs([0, 0], rewards, [[1], [1]], 0.9, ["wait", "sell"])
"""
GROWING = """
import mdpbench

@mdpbench.problem
def growing(size: int = 1):
    to_first = [[1] + [0] * (size - 1)] * 2 * size
    return mdpbench.MDP.from_pairs(sorted([*range(size)] * 2), [0, size] * size, to_first, 0.9)
"""


def points(*arguments):
    return json.loads(invoke(*arguments, "--format", "json").stdout)["points"]


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_a_line_for_each_policy(tmp_path):
    shop = ("solve", "shop", "--plugin", write(tmp_path, SHOP, "shop.py"), "--vary")
    assert lines(invoke(*shop, "price=1..50").stdout)[5:8] == [
        "1 to 2 25.000 25.000 0: wait",
        "3 to 50 30.000 500.000 0: sell (was wait)",
        "",
    ]
    assert "bonus 110.000 0: sell (was wait)" in lines(invoke(*shop, "rule=plain,bonus").stdout)
    cut_short = invoke(*shop, "price=1,3,200", status=2)
    assert "sell (was wait)" in cut_short.stdout
    assert "at price = 200" in cut_short.stderr


@pytest.mark.parametrize("question", [{}, {"criterion": "average"}, {"horizon": 30}])
def test_every_point_has_the_answer_of_its_own_solve(question):
    options = [f"--{key}={value}" for key, value in question.items()]
    found = points(*ENGINES, "replacement_cost=1..4, 9, 2.5", *options)
    assert [point["warm_start"] for point in found] == [False] + ["horizon" not in question] * 5
    for point in found:
        model = load("bus-engines", parameters={"replacement_cost": point["at"]})
        exact = solve(model, rtol=1e-9, **question)
        assert (point["lower"] <= exact.upper).all()
        assert (exact.lower <= point["upper"]).all()
        assert point["value"] == pytest.approx(exact.value, rel=1e-6)


def test_a_policy_that_stands_takes_one_iteration():
    found = points(*ENGINES, "replacement_cost=20..25")
    assert [point["iterations"] for point in found[2:]] == [1] * 4


def test_ties_are_no_change_and_the_policy_keeps_its_bounds():
    grid = ("solve", "grid", "--set", "side=8", "--vary", "step_cost=1,3,7,11,0.1")
    found = points(*grid)
    assert all(point["policy"] == found[0]["policy"] for point in found)
    own = evaluate(load("grid", parameters={"side": 8, "step_cost": 0.1}), found[-1]["policy"])
    assert (found[-1]["lower"] <= own.upper).all()
    assert (own.lower <= found[-1]["upper"]).all()


def test_other_states_start_cold_and_are_compared_where_shared():
    assert [point["warm_start"] for point in points(*ENGINES, "bins=90,100")] == [False, False]
    assert "The states vary too" in invoke(*ENGINES, "bins=90,100").stdout


def test_a_file_without_a_discount_has_every_point_in_csv(tmp_path):
    model = write(tmp_path, "state,action,next_state,probability,reward\na,go,a,1,1\n", "m.csv")
    text = invoke("solve", model, "--vary", "discount=0.5..0.75 by 0.25", "--format", "csv").stdout
    rows = [(r["discount"], r["state"], float(r["value"])) for r in csv.DictReader(text.split())]
    assert rows == [("0.5", "a", pytest.approx(2)), ("0.75", "a", pytest.approx(4))]


def test_a_point_that_did_not_converge_is_named():
    slow = ("solve", "hard-cash", "--method", "SSA+MQB", "--cpu-limit", "0.05", "--vary")
    text = invoke(*slow, "discount=0.1,0.9999999", status=1).stdout
    assert "NOT CONVERGED (EMP) at discount = 0.9999999." in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["bins"], "KEY=VALUES"),
        (["bin=2..3"], "did you mean 'bins'"),
        (["bins=5..0"], "must be a whole number from"),
        (["discount=0.9..0.99"], "needs a step"),
        (["discount=0.9,2"], "discount"),
        (["bins=5..6", "--set", "bins=3"], "--set and --vary"),
        (["bins=5..6", "--vary", "discount=0.9"], "one key"),
        (["bins=5..6", "--q-values"], "choose one"),
        (["discount=0.9", "--criterion", "average"], "ignores the discount"),
    ],
)
def test_mistakes_are_refused_before_any_solve(arguments, cause):
    result = invoke(*ENGINES, *arguments, status=2)
    assert cause in result.stderr
    assert not result.stdout


def test_the_picture_has_the_threshold_at_each_value(tmp_path, monkeypatch):
    layout, figures = pytest.importorskip("mdpbench.plots.layout"), []
    monkeypatch.setattr(layout, "rendered", lambda draw, _: figures.append(draw()) or b"")
    vary = ("bus-engines", "--vary", "replacement_cost=3,1,2")
    invoke("plot", "policy", *vary, "-o", tmp_path / "costs.png")
    policy, values = figures[0].axes[:2]
    assert (policy.get_xlabel(), policy.get_ylabel()) == ("replacement_cost", "state")
    assert np.argmax(policy.collections[0].get_array(), axis=0).tolist() == [23, 33, 40]
    assert values.lines[0].get_ydata() == pytest.approx([521.06, 741.39, 910.36], abs=0.01)


def test_the_scale_of_logit_may_vary():
    model = load("bus-engines")
    for point in points(*ENGINES, "logit=0.5,1,4"):
        assert point["value"] == pytest.approx(solve(model, logit=point["at"]).value, rel=2e-6)
    assert "above 0" in invoke(*ENGINES, "logit=0,1", status=2).stderr
    assert "choose one" in invoke(*ENGINES, "logit=1,2", "--logit", 1, status=2).stderr


def test_the_states_of_a_prism_file_are_told_in_the_order_of_their_variables(tmp_path):
    pytest.importorskip("stormpy")
    text = """mdp const int K; module m x : [0..5] init 5;
    [slow] x>0 -> (x'=x-1); [jump] x>0 -> (x'=0); [end] x=0 -> true; endmodule
    rewards [slow] true : 2; [jump] true : K; endrewards"""
    asked = "solve", write(tmp_path, text, "m.prism"), "--property", "Rmin=? [F x=0]"
    shown = invoke(*asked, "--vary", "K=1,7").stdout
    assert "1-3: slow (was jump)" in shown
    assert "1 started from the last" in shown
    assert "The states vary" not in shown
    warned = invoke(*asked, "--vary", "K=1,7", "--discount", 0.9).stderr
    assert warned == "Warning: the property ignores the discount 0.9\n"


def test_a_chain_has_a_line_for_each_point(tmp_path):
    pytest.importorskip("stormpy")
    text = "dtmc const int K; module m x : [0..1]; [] x=0 -> 0.5 : (x'=1) + 0.5 : true; endmodule"
    asked = "solve", write(tmp_path, text, "m.prism"), "--property", "P=? [F<=K x=1]"
    shown = lines(invoke(*asked, "--vary", "K=1..3").stdout)
    rows = [list(map(float, line.split())) for line in shown if line[:2] in ("1 ", "2 ", "3 ")]
    assert rows[-3:] == [[1, 0.5], [2, 0.75], [3, 0.875]]
    found = json.loads(invoke(*asked, "--vary", "K=1..3", "--format", "json").stdout)
    assert found["objective"] == "answering P=? [F<=K x=1]"


def test_points_with_other_states_have_a_line_each(tmp_path):
    shop = "solve", "growing", "--plugin", write(tmp_path, GROWING, "growing.py")
    assert lines(invoke(*shop, "--vary", "size=1..3").stdout)[4:7] == [
        "1 10.0000 0: 1",
        "2 20.0000 none",
        "3 30.0000 none",
    ]
    shown = invoke("solve", "maintenance", "--vary", "parts=2,3").stdout
    assert (shown.count("the first policy"), shown.count("no state is shared")) == (1, 1)
