import hashlib
import pickle
import re
import shutil

import pytest

from mdpbench import InputError
from mdpbench.problems import read_problem
from mdpbench.problems.problem import _generator, problem_names
from mdpbench.util import shipped
from tests.problems.dense import build
from tests.samples import fingerprint

# Iteration counts are guarded, so these must be the same on every platform and in every release.
DIGESTS = {
    "howard": "6e0c67f71fa3",
    "hastings": "0b4388a73a24",
    "hard-cash": "dc385d3a16a9",
    "three-point": "1ce8cad16712",
    "garnet": "323a08fdca20",
    "grid": "8069fdf0579f",
    "queue": "beb4f9cbfc79",
    "perishable": "b3a420d9f6e3",
    "lost-sales": "3cec0caf8c53",
    "criss-cross": "32af484ba454",
    "car-rental": "dff6d73280f8",
    "bus-engines": "cf6bdc97b08e",
    "savings": "cd008a822ab2",
    "pendulum": "fa59879a2a4a",
    "maze": "cafe56a41883",
    "protocol": "adfdb5e982ce",
}
SMALL = {
    "garnet": {"states": 20},
    "grid": {"side": 3},
    "queue": {"states": 5},
    "perishable": {"lead_time": 2, "max_order": 3, "max_demand": 8},
    "lost-sales": {"lead_time": 2},
    "criss-cross": {"levels": 4},
    "car-rental": {"cars": 6},
    "savings": {"points": 9},
    "pendulum": {"points": 5},
    "maze": {"side": 5, "slip": 0.1, "step_cost": 1},
    "protocol": {"frames": 3, "retries": 2},
    "two-products": {"cap_a": 3, "cap_b": 3},
    "growth": {"points": 9},
    "maintenance": {"parts": 2},
}


@pytest.mark.parametrize("name", DIGESTS)
def test_every_bit_is_reproducible(name):
    model = build(name)
    matrix = model.transitions
    arrays = model.starts, model.rewards, model.rows, matrix.indptr, matrix.indices, matrix.data
    digest = hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays))
    assert digest.hexdigest()[:12] == DIGESTS[name]


def test_the_shipped_files():
    assert {path.stem for path in shipped.PROBLEMS.iterdir()} == set(problem_names())
    problems = [read_problem(name) for name in problem_names()]
    assert all(problem.source for problem in problems)
    reconstructed = [problem.name for problem in problems if problem.reconstruction]
    assert reconstructed == ["hastings", "hard-cash", "three-point"]
    assert pickle.loads(pickle.dumps(problems)) == problems


@pytest.mark.parametrize("name", problem_names())
def test_every_parameter_has_an_effect(name):
    def smaller(value):
        if isinstance(value, list):
            return value[1:]
        if isinstance(value, str):
            return {"fifo": "lifo"}[value]
        return value - 1 if isinstance(value, int) else value * 0.8

    problem = read_problem(name).with_parameters(SMALL.get(name, {}))
    if name == "howard":
        problem = problem.with_parameters({"worn_out_age": 30})  # leaves a row to spare
    changes = [{}, *({key: smaller(value)} for key, value in problem.parameters.items())]
    models = {fingerprint(problem.with_parameters(change).build()) for change in changes}
    assert len(models) == len(changes)


@pytest.mark.parametrize("name", sorted(set(problem_names()) - {"garnet", "savings", "growth"}))
def test_doubling_the_cost_parameters_doubles_every_cost(name):
    problem = read_problem(name).with_parameters(SMALL.get(name, {}))
    doubled = {key: 2 * problem.parameters[key] for key in problem.cost_parameters}
    model, dearer = problem.build(), problem.with_parameters(doubled).build()
    assert (dearer.rewards == 2 * model.rewards).all()
    assert (dearer.transitions != model.transitions).nnz == 0


@pytest.mark.parametrize(
    ("name", "parameters", "states"),
    [
        ("hastings", {"ages": 400, "levels": "5e1"}, 20_000),
        ("hastings", {"ages": 2, "levels": 2}, 4),
        ("hard-cash", {"levels": 2}, 20),
        ("hard-cash", {"transport_limit": 0, "demand": [[0, 0]]}, 30),
        ("three-point", {"levels": 16}, 4096),
        ("three-point", {"levels": 2, "backlog_limit": 0, "production_capacity": 10**9}, 8),
        ("howard", {"worn_out_age": 1}, 2),
        ("grid", {"side": 2, "slip": 1}, 4),
        ("queue", {"states": 2, "arrival": 1, "top_speed": 1}, 2),
        ("perishable", {"life": 2, "max_order": 1, "demand_mean": 1e12, "issue": "LIFO"}, 4),
        ("lost-sales", {"lost_sale_cost": 0}, 1),
        ("lost-sales", {"demand_mean": 0}, 1),
        ("criss-cross", {"levels": 2}, 8),
        ("car-rental", {"cars": 1, "max_move": 10**9, "requests_1": 0, "returns_2": 1000}, 4),
        ("bus-engines", {"bins": 2, "rises": [0, 0, 0, 5]}, 2),
        ("savings", {"points": 2, "persistence": 1}, 4),
        ("pendulum", {"points": 2, "torques": 2, "time_step": 1000}, 4),
        ("maze", {"side": 2, "slip": 1}, 5),
        ("protocol", {"frames": 1, "retries": 0, "window": 1, "busy": 0, "ack_loss": 1}, 10),
    ],
)
def test_other_sizes(name, parameters, states):
    assert build(name, **parameters).n_states == states


@pytest.mark.parametrize("name", DIGESTS)  # a period lays out no pairs
def test_the_predicted_size_is_an_upper_bound(name):
    problem = read_problem(name).with_parameters(SMALL.get(name, {}))
    model, (pairs, nonzeros) = problem.build(), _generator(name)(**problem.parameters).size()
    assert model.n_pairs <= pairs
    assert model.transitions.nnz <= nonzeros


def test_huge_models_have_numbered_states():
    assert build("hastings", ages=1000, levels=300).states == range(300_000)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("hastings", {"agez": 5}, "unknown parameter 'agez'; did you mean 'ages'?"),
        ("hastings", {"ages": 1}, "parameter ages: must be a whole number from 2 to"),
        ("hastings", {"ages": 2.5}, "not 2.5"),
        ("hastings", {"ages": 10**400}, "parameter ages"),
        ("hastings", {"wear_cost": True}, "parameter wear_cost: must be a number from 0 to"),
        ("hastings", {"wear_cost": float("nan")}, "not nan"),
        ("hastings", {"wear_cost": "high"}, "not 'high'"),
        ("hastings", {"repair_spread": 10}, "from 0 to 1, not 10"),
        ("howard", {"worn_out_age": 41}, "parameter worn_out_age: must be at most 40"),
        ("hard-cash", {"demand": []}, "parameter demand: must be a list that is not empty"),
        ("hard-cash", {"demand": [[1, 2], [3]]}, "entry 2: must be a list [mean, spread]"),
        ("hard-cash", {"demand": [[1e9, 1]]}, "within twice the vault"),
        ("hard-cash", {"levels": 10**5}, "too large: levels=100000"),
        ("three-point", {"levels": 3}, "parameter backlog_limit: must be less than levels, 3"),
        ("three-point", {"demand_2": [0, 0]}, "parameter demand_2: needs at least one weight"),
        ("three-point", {"levels": 1000}, "too large: levels=1000"),
        ("garnet", {"states": 5}, "parameter successors: must be at most states, 5"),
        ("garnet", {"states": 10**12}, "the limits are 50,000,000 and 500,000,000"),
        ("perishable", {"issue": "filo"}, "parameter issue: must be fifo or lifo, not 'filo'"),
        ("perishable", {"life": 7}, "too large: life=7"),
        ("lost-sales", {"lead_time": 10}, "too large: lead_time=10"),
        ("bus-engines", {"rises": [0]}, "parameter rises: needs at least one weight"),
        ("protocol", {"busy": 1}, "parameter busy: must be a number from 0 to 0.999"),
    ],
)
def test_bad_parameters(name, parameters, message):
    with pytest.raises(InputError, match=f"^{name}: .*{re.escape(message)}"):
        read_problem(name).with_parameters(parameters)


def test_unknown_problem():
    with pytest.raises(InputError, match="unknown problem 'hasting'; did you mean 'hastings'"):
        read_problem("hasting")


def test_a_copy_is_the_same_model_under_another_name(tmp_path):
    copy = read_problem(shutil.copy(shipped.PROBLEMS / "howard.yaml", tmp_path))
    assert copy.name == "howard.yaml"
    assert fingerprint(copy.build()) == fingerprint(build("howard"))


def test_a_file_gives_only_what_differs(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("generator: hastings\ndiscount: 95%\nparameters: {ages: 2e1}\n")
    problem = read_problem(path)
    assert (problem.title, problem.reconstruction, problem.discount) == ("mine.yaml", True, 0.95)
    assert problem.parameters == {**read_problem("hastings").parameters, "ages": 20}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title: mine", "line 1: the key 'generator' is missing"),
        ("generator: gird", "line 1: unknown generator 'gird'; did you mean 'grid'?"),
        ("generator: grid\nparameter: {}", "line 2: unknown key 'parameter'; did you mean"),
        ("generator: grid\ndiscount: 1.5", "line 2: the discount must satisfy"),
        ("generator: grid\nparameters:\n  slip: 0\n  sid: 3", "line 4: unknown key 'sid'"),
        ("generator: grid\nparameters:\n  slip: 0\n  side: -3", "line 4: parameter side: must"),
        ("generator: grid\nparameters:\n  side: 1e6", "line 2: too large: side=1000000"),
        ("generator: garnet\nparameters:\n  states: 3", "line 2: parameter successors: must"),
        (
            "generator: hard-cash\nparameters:\n  demand:\n  - [0, 5]\n  - [0, -5]",
            "line 5: parameter demand, entry 2, entry 2: must be a number from 0",
        ),
    ],
)
def test_bad_files_name_the_line(tmp_path, text, message):
    path = tmp_path / "mine.yaml"
    path.write_text(text)
    with pytest.raises(InputError, match=re.escape(f"mine.yaml, {message}")):
        read_problem(path)
