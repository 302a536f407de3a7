"""The real libraries."""

import re

import numpy as np
import pytest

from mdpbench import MDP
from mdpbench.bench.config import read_configs
from mdpbench.bench.peers import PEERS, memory, storm
from mdpbench.bench.peers.base import ModelArrays, UnsupportedModel
from mdpbench.util import shipped
from tests.bench.support import invoke, runs, write
from tests.samples import inner

# Costs, shared rows, and one to three actions in a state.
STATES = [0, 0, 0, 1, 2, 2]
COSTS = [4.0, 1.0, 2.5, 3.0, 9.0, 0.5]
ROWS = np.array([[8, 0, 0], [0, 1, 7], [2, 6, 0], [2, 6, 0], [8, 0, 0], [1, 0, 7]]) / 8
DISCOUNT = 0.99  # QuantEcon's value iteration needs far more than its default 250 iterations
INSTALLED = [name for name, peer in PEERS.items() if peer.extra == "peers" or peer.installed]
POLICIES = [[first, 3, last] for first in (0, 1, 2) for last in (4, 5)]
needs_storm = pytest.mark.skipif("storm" not in INSTALLED, reason="stormpy is not installed")


def arrays_of(model):
    return ModelArrays.of(inner(model))


def answers(name, arrays):
    variants = list(PEERS[name].variants(arrays, 1e-6))
    assert len(set(map(str, variants))) == len(variants) > 0
    return [np.asarray(v.read(v.solve(v.set_up(arrays))).values) for v in variants]


def least_costs():
    costs = (np.linalg.solve(np.eye(3) - DISCOUNT * ROWS[p], np.take(COSTS, p)) for p in POLICIES)
    return np.min(list(costs), axis=0)


# mdpsolver-parallel runs only in a process of its own: once OpenMP has threads, a fork would hang.
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", [name for name in INSTALLED if name != "mdpsolver-parallel"])
def test_every_variant_is_given_the_right_model(name):
    arrays = arrays_of(MDP.from_pairs(STATES, COSTS, ROWS, DISCOUNT, minimize=True))
    for values in answers(name, arrays):
        error = values + least_costs()
        if name in ("pymdptoolbox-vi", "pymdptoolbox-mpi"):  # they stop on the span alone
            error -= error.mean()
        assert np.abs(error).max() <= 1e-6


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize(
    "name", ["mdpsolver", "pymdptoolbox-vi", pytest.param("storm", marks=needs_storm)]
)
@pytest.mark.parametrize("shift", [0, 2])
def test_the_average_is_the_best_gain_of_any_policy(name, shift):
    costs = np.subtract(COSTS, shift)
    gain = np.min([np.linalg.matrix_power(ROWS[p], 4096) @ costs[p] for p in POLICIES], axis=0)
    arrays = arrays_of(MDP.from_pairs(STATES, costs, ROWS, DISCOUNT, minimize=True))
    for values in answers(name, arrays._replace(criterion="average", discount=1.0)):
        assert -values == pytest.approx(gain, abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", ["quantecon-vi", "pymdptoolbox-vi"])
def test_two_periods_cost_what_the_best_two_policies_do(name, capsys):
    costs = np.array(COSTS)
    least = np.min([costs[p] + ROWS[p] @ costs[q] for p in POLICIES for q in POLICIES], axis=0)
    arrays = arrays_of(MDP.from_pairs(STATES, COSTS, ROWS, DISCOUNT, minimize=True))
    for values in answers(name, arrays._replace(criterion="horizon", horizon=2, discount=1.0)):
        assert -values == pytest.approx(least)
    assert not capsys.readouterr().out


@needs_storm
def test_storm_takes_rewards_of_both_signs_only_with_a_discount():
    arrays = arrays_of(MDP.from_pairs(STATES, np.subtract(2, COSTS), ROWS, DISCOUNT))
    for values in answers("storm", arrays):
        assert values == pytest.approx(2 / (1 - DISCOUNT) - least_costs(), abs=1e-6)
    with pytest.raises(UnsupportedModel, match="one sign"):
        answers("storm", arrays._replace(criterion="total"))


@needs_storm
@pytest.mark.parametrize(("sign", "best"), [(1, 4), (-1, -3)])
def test_storm_adds_up_all_rewards(sign, best):
    """Take 3 and end, or take 1 and end with probability 1/4."""
    rows = [[0, 1], [0.75, 0.25], [0, 1]]
    arrays = arrays_of(MDP.from_pairs([0, 0, 1], sign * np.array([3, 1, 0]), rows, DISCOUNT))
    arrays = arrays._replace(criterion="total", discount=1.0)
    for v in storm.variants(arrays, 1e-6):
        values = v.read(v.solve(v.set_up(arrays))).values
        is_sound = v.options["method"] != "value_iteration"
        assert values == pytest.approx([best, 0], abs=2e-6 if is_sound else 1e-5)


@needs_storm
def test_storm_takes_one_prize_as_the_chance_of_reaching_it():
    """Wait, or go for a prize of 8, which one try in four wins and the others lose for good."""
    rows = [[1, 0, 0], [0, 0.25, 0.75], [0, 1, 0], [0, 0, 1], [0, 0, 1]]
    model = MDP.from_pairs([0, 0, 1, 2, 0], [0, 2, 0, 0, 0], rows, 1)
    arrays = arrays_of(model)._replace(criterion="total")
    variant = next(storm.variants(arrays, 1e-7))
    assert variant.form == 'P [F "goal"]'
    assert variant.read(variant.solve(variant.set_up(arrays))).values == pytest.approx([2, 0, 0])


@needs_storm
@pytest.mark.parametrize(
    ("rewards", "questions"),
    [([1, 2, 0], ['R [F "end"]', "R [C]"]), ([0, 2, 0], ['P [F "goal"]', 'R [F "end"]', "R [C]"])],
)
def test_each_of_storms_solvers_gets_each_way_of_asking_for_the_total(rewards, questions):
    from stormpy.environments import MinMaxMethod

    model = MDP.from_pairs([0, 1, 2], rewards, [[0, 1, 0], [0, 0, 1], [0, 0, 1]], 1)
    variants = storm.variants(arrays_of(model)._replace(criterion="total"), 1e-7)
    tried = {(variant.form, variant.options["method"]) for variant in variants}
    assert tried == {(asked, method.name.lower()) for asked in questions for method in MinMaxMethod}


@needs_storm
@pytest.mark.parametrize("block", [1, 5, 12])
def test_storm_gets_the_same_model_in_blocks_of_any_size(monkeypatch, block):
    monkeypatch.setattr(storm, "_BLOCK", block)
    arrays = arrays_of(MDP.from_pairs(STATES, COSTS, ROWS, DISCOUNT, minimize=True))
    for values in answers("storm", arrays):
        assert -values == pytest.approx(least_costs(), abs=1e-6)


@pytest.mark.parametrize("module", ["numpy", "no_such_module"])
def test_the_suite_has_storm_only_where_it_is_installed(monkeypatch, module):
    monkeypatch.setitem(PEERS, "storm", PEERS["storm"]._replace(module=module))
    cases = read_configs([shipped.CONFIGS / "peers.yaml"])
    assert {"storm" in case.methods for case in cases} == {module == "numpy"}


def test_all_run_in_one_table(tmp_path):
    config = write(
        tmp_path,
        f"problem: hastings\nparameters: {{ages: 6, levels: 2}}\ndiscount: 0.9\n"
        f"methods: [auto, {', '.join(INSTALLED).upper()}]\nrepeats: 1\nthreads: 2\ntolerance: 1e-6",
    )
    output = tmp_path / "results.json"
    rows = {row["method"]: row for row in runs("run", config, "--output", output)}
    assert list(rows) == ["auto", *INSTALLED]
    for name, row in rows.items():
        assert row["status"] == ("converged" if row["true_error"] <= 1e-6 else "inaccurate")
        assert row["status"] == "converged" or name in ("pymdptoolbox-vi", "pymdptoolbox-mpi")
        assert min(row["setup_seconds"], row["wall_seconds"], row["cpu_seconds"]) > 0
        assert row["reference_error"] < 1e-9
    assert rows["pymdptoolbox-vi"]["status"] == "inaccurate"
    assert rows["mdpsolver"]["versions"]["mdpsolver"]
    assert "inaccurate" in invoke("report", output).stdout


def test_a_study_tells_each_row_as_it_ends(tmp_path):
    study = "problem: howard\nmethods: [auto, mdpsolver]\nrepeats: 1\ngrid: {discount: [0.5, 0.9]}"
    told = invoke("run", write(tmp_path, study)).stderr
    rows = re.findall(r"^howard .*(0\.\d).*, (\w+): [\d.]+ .?s, set-up", told, re.MULTILINE)
    assert rows == [(d, method) for d in ("0.5", "0.9") for method in ("auto", "mdpsolver")]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("pymdptoolbox-pi", "dense matrices"), ("mdpsolver", "Python lists"), ("storm", "copies")],
)
def test_a_library_is_not_given_a_model_that_would_not_fit(monkeypatch, name, cause):
    monkeypatch.setattr(memory, "allowance", lambda: 100)
    arrays = arrays_of(MDP.from_pairs(STATES, COSTS, ROWS, DISCOUNT))
    with pytest.raises(memory.TooLarge, match=cause):
        list(PEERS[name].variants(arrays, 1e-6))


def test_a_library_that_fails_on_a_valid_model_is_blamed(tmp_path):
    """Equal best rewards have a span of zero, from which it computes its number of iterations."""
    rows = "a,stay,a,1,1\na,go,b,1,0\nb,stay,b,1,1\nb,go,a,1,0"
    model = write(tmp_path, f"state,action,next_state,probability,reward\n{rows}", "m.csv")
    (row,) = runs("compare", model, "--discount", 0.9, "--method", "pymdptoolbox-vi", status=1)
    assert row["reason"].startswith("the library's own fault, not the model's: mdptoolbox raised")
