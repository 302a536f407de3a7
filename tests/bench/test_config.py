import re
from pathlib import Path

import pytest

from mdpbench import InputError
from mdpbench.bench.config import read_configs
from mdpbench.bench.record import Settings
from mdpbench.problems.loading import ModelSource
from mdpbench.util import shipped
from tests.bench.support import write

HOWARD = "problem: howard\nmethod: SSA+MQB\n"
CHAIN = "state,action,next_state,probability,reward\na,go,b,1,1\nb,go,a,1,2\n"


def cases(folder, text):
    return list(read_configs([write(folder, text)]))


def test_every_setting_is_read(tmp_path):
    text = "tolerance: 1e-3\nrelative_to: State\ncpu_limit: 7\nclock: b7700\nrepeats: 4\nthreads: 2"
    (case,) = cases(tmp_path, HOWARD + text)
    assert case.settings == Settings(
        tolerance=1e-3, relative_to="state", cpu_limit=7, clock="b7700", repeats=4, threads=2
    )


def test_the_defaults_are_the_norm_rule_and_300_seconds(tmp_path):
    (case,) = cases(tmp_path, HOWARD)
    assert (case.settings.relative_to, case.settings.cpu_limit) == ("norm", 300)


def test_a_grid_crosses_discount_tolerance_and_parameters(tmp_path):
    text = "problem: hastings\nmethod: PI\nparameters: {levels: 3}\n"
    grid = "grid: {discount: [0.5, 0.9], tolerance: [1e-2, 1e-5], ages: [4, 6]}"
    planned = [(case, case.model.build()) for case in cases(tmp_path, text + grid)]
    assert [(m.discount, c.settings.tolerance, m.n_states) for c, m in planned] == [
        (discount, tolerance, 3 * ages)
        for discount in (0.5, 0.9)
        for tolerance in (1e-2, 1e-5)
        for ages in (4, 6)
    ]
    assert planned[-1][0].grid == {"discount": 0.9, "tolerance": 1e-5, "ages": 6}


def test_a_problem_overrides_the_keys_at_the_top(tmp_path):
    first, second = cases(
        tmp_path,
        "methods: [SSA+MQB]\ndiscount: 0.5\nproblems:\n  - howard\n"
        "  - {problem: howard, label: no, discount: 0.8, method: PI}\n",
    )
    assert (first.label, first.methods, first.model.source.discount) == (
        "howard",
        ("SSA+MQB",),
        0.5,
    )
    assert (second.label, second.methods, second.model.source.discount) == ("no", ("PI",), 0.8)


def test_a_model_file_is_relative_to_its_config_and_takes_its_discount_from_the_grid(tmp_path):
    write(tmp_path, CHAIN, "chain.csv")
    text = "problem: chain.csv\nminimize: yes\nmethod: PI\ngrid: {discount: [0.5, 0.6]}"
    models = [case.model.build() for case in cases(tmp_path, text)]
    assert [(model.discount, model.minimize) for model in models] == [(0.5, True), (0.6, True)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HOWARD + "tolerence: 1", "line 3: unknown key 'tolerence'; did you mean 'tolerance'"),
        ("problem: hasting\nmethod: PI", "line 1: unknown problem 'hasting'; .*'hastings'"),
        ("problem: howard\nmethods:\n- PI\n- SSA+MQV", "line 4: .*MQB"),
        ("problem: howard\nmethod: GS1+MQB", "line 2: .*MQB"),
        ("problem: howard\nmethod: SSA", "line 2: "),
        ("problem: howard\nmethods: []", "line 2: the list is empty"),
        ("problem: howard", "line 1: .*`methods`"),
        ("method: PI", "line 1: the key 'problem' is missing"),
        ("problem: [howard\nmethod: PI", "line 2: broken YAML"),
        ("problem: gone.csv\nmethod: PI", "line 1: .*gone.csv"),
        ("problems: [howard, howard]\nmethod: PI", "listed twice; give one a `label`"),
        (
            "method: PI\nproblems:\n- {problem: howard, grid: {discount: [0.5, 0.6]}}\n"
            "- {problem: howard, grid: {discount: [0.7, 0.6]}}",
            r"line 4: howard \(discount = 0.6\) is listed twice",
        ),
        (HOWARD + "methods: [PI]", "line 2: give either"),
        (HOWARD + "cpu_limit: -1", "line 3: cpu_limit must be above 0"),
        (HOWARD + "tolerance: .nan", "line 3: "),
        (HOWARD + "repeats: 2.5", "line 3: expected a whole number"),
        (HOWARD + "clock: b770", "line 3: .*did you mean 'b7700'"),
        (HOWARD + "discount: 95", "line 3: .*discount"),
        (HOWARD + "grid:\n  discont: [0.5]", "line 4: .*did you mean 'discount'"),
        (HOWARD + "grid:\n  discount:\n  - 0.5\n  - 1.5", "line 6: .*discount"),
        (HOWARD + "grid: {discount: [0.5, 0.50]}", "line 3: the grid has discount = 0.5 twice"),
        ("problem: hastings\nmethod: PI\nparameters:\n  agse: 4", "line 4: .*'ages'"),
        ("problem: hastings\nmethod: PI\ngrid:\n  levels: [2]\n  ages: [-4]", "line 5: .*ages"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        cases(tmp_path, text)


def test_a_bad_value_in_a_large_grid_is_refused_at_once(tmp_path):
    ages = [*range(2, 300), -4, *range(300, 999)]
    text = f"problem: hastings\nmethod: PI\ngrid:\n  levels: {[*range(2, 99)]}\n  ages: {ages}"
    with pytest.raises(InputError, match=r"line 5: .*ages.*not -4"):
        read_configs([write(tmp_path, text)])


def test_a_huge_grid_is_refused_before_it_is_expanded(tmp_path):
    values = list(range(2, 202))
    text = f"problem: hastings\nmethod: PI\ngrid: {{ages: {values}, levels: {values}, "
    with pytest.raises(InputError, match="past the limit"):
        cases(tmp_path, text + f"tolerance: {[1 / value for value in values]}}}")


@pytest.mark.parametrize("name", sorted(path.name for path in shipped.CONFIGS.glob("*.yaml")))
def test_shipped_configs_are_found_from_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert read_configs([Path("configs", name)])


def test_a_local_config_comes_before_the_shipped_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("configs").mkdir()
    (case,) = read_configs([write(Path("configs"), HOWARD, "table-4.2.yaml")])
    assert case.label == "howard"


HEADER = "state,action,next_state,probability,reward"


@pytest.mark.parametrize(
    "model", [f"{HEADER}\na,go,end,1,5", f"{HEADER}\na,go,a,2,5", "a,go,b,1,5\nb,go,a,1,0"]
)
def test_the_advice_on_a_model_file_works_as_a_key(tmp_path, model):
    write(tmp_path, model, "m.csv")
    config = "problem: m.csv\ndiscount: 0.5\nmethod: PI\n"
    with pytest.raises(InputError, match="in a config") as refusal:
        read_configs([write(tmp_path, config)])
    key = re.search("in a config, `(.+?)`", str(refusal.value))[1]
    (case,) = read_configs([write(tmp_path, config + key)])
    assert ModelSource(**case.blank_record().source).load().states[0] == "a"


def test_a_sheet_and_a_list_of_columns_are_keys(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.create_sheet("2024").append(["a", "go", "a", 1, 5])
    workbook.save(tmp_path / "m.xlsx")
    config = f"problem: m.xlsx\ndiscount: 0.5\nmethod: PI\nsheet: 2024\ncolumns: [{HEADER}]"
    (case,) = read_configs([write(tmp_path, config)])
    assert list(case.model.build().rewards) == [5]
    assert case.blank_record().source["sheet"] == "2024"
