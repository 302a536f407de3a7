import pickle
import re
from pathlib import Path

import pytest

import mdpbench
from mdpbench.formats import limits
from mdpbench.problems.loading import ModelSource
from tests.formats.models import identity, refused, write


def test_a_named_problem_takes_the_users_settings():
    plain = mdpbench.load("howard")
    changed = mdpbench.load("howard", discount=0.5, minimize=not plain.minimize)
    assert (changed.discount, changed.minimize) == (0.5, not plain.minimize)
    assert changed.rewards.tolist() == plain.rewards.tolist()


def test_a_yaml_file_is_a_problem_or_a_model(tmp_path):
    problem = write(tmp_path, "p.yaml", "generator: hastings\nparameters: {ages: 5}")
    model = write(tmp_path, "m.yaml", "discount: 0\nstates: {a: {stay: {next: a}}}")
    named = mdpbench.load("hastings", parameters={"ages": 5})
    assert identity(mdpbench.load(problem)) == identity(named)
    assert ModelSource(str(problem), discount=0.5).problem().discount == 0.5
    assert ModelSource(str(model)).problem() is None


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write(tmp_path, "m.yaml", "discount: 0\nstates: {a: {stay: {next: a}}}")
    assert mdpbench.load("~/m.yaml").states == ("a",)


def test_a_source_travels_to_another_process(tmp_path):
    moves = write(tmp_path, "m.csv", "state,action,next_state,probability\n0,0,0,1")
    rewards = write(tmp_path, "r.csv", "state,reward\n0,1")
    source = pickle.loads(pickle.dumps(ModelSource(str(moves), 0.5, rewards=(str(rewards),))))
    assert identity(source.load()) == identity(mdpbench.load(moves, discount=0.5, rewards=rewards))


@pytest.mark.parametrize(
    ("source", "settings", "cause"),
    [
        ("hasting", {}, "did you mean 'hastings'"),
        ("absent.csv", {}, "absent.csv: cannot read it"),
        ("m.ods", {}, "save it as .xlsx or CSV"),
        ("m.pkl", {}, "must end in one of .csv"),
        (7, {}, "the name of a problem or a file"),
        ("m.csv", {"rewards": 7}, "the name of a problem or a file"),
        ("howard", {"parameters": 7}, "must be a dict"),
        ("howard", {"minimize": "no"}, "must be True, False or None"),
        ("howard", {"parameters": {"discount": 0.9}}, "--discount"),
        ("m.npz", {"rewards": "r.csv"}, "only CSV and .tra"),
        ("m.csv", {"rewards": ["r.csv", "./r.csv"]}, "named twice"),
        ("m.csv", {"parameters": {"ages": 5}}, "no parameters"),
    ],
)
def test_refusals(source, settings, cause):
    with refused(cause):
        mdpbench.load(source, **settings)


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[1] / "docs" / "models.md").read_text(encoding="utf-8")
    stated = set(re.findall(r"\| ([\d,]+(?: Mi)?)B? \|", page.partition("## Limits")[2]))
    for name, limit in vars(limits).items():
        if name.isupper() and name != "MIB":
            assert {f"{limit:,}", f"{limit // limits.MIB:,} Mi"} & stated, name
