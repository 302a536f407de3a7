from dataclasses import replace
from itertools import accumulate

import pytest

import mdpbench
from mdpbench import InputError
from mdpbench.bench.results import read_results
from mdpbench.bench.timing import question_of
from mdpbench.bench.tracing import saved_model, trace
from mdpbench.solvers.recipes import parse
from tests import samples
from tests.bench.support import invoke, record, write
from tests.samples import inner


def saved(folder, problem, *arguments):
    invoke("compare", "--problem", problem, "--output", folder / "results.json", *arguments)
    return read_results(folder / "results.json").records


@pytest.mark.parametrize("limit", [("--clock", "b7700"), ("--cpu-limit", 0.002)])
def test_a_trace_ends_where_the_saved_row_did(tmp_path, limit):
    rows = saved(tmp_path, "hard-cash", "--method", "SSA+MQB", "--method", "BISECTION GS2", *limit)
    assert rows[0].status == "EMP"
    assert trace(saved_model(rows[0]), rows[0]).points[-2].work > 0.9 * rows[0].work
    for row in rows:
        traced = trace(saved_model(row), row)
        assert traced.record.status == row.status
        assert traced.points[-1] == (row.iterations, row.work, row.error_bound)
        assert row.status == "EMP" or traced.points[-1].error_bound <= traced.target


def test_a_long_trace_is_thinned_to_the_narrowest_bounds_so_far():
    model, row, whole = mdpbench.load("hastings"), record("GS1+GSB", cpu_seconds=None), []
    samples.run(model, parse(row.method), question_of(row), trace=whole)
    narrowest = dict(zip(whole, accumulate((p.error_bound for p in whole), min), strict=True))
    expected = {point._replace(error_bound=width) for point, width in narrowest.items()}
    points = trace(inner(model), row).points
    assert set(points) < expected
    assert (points[0], points[-1]) == (whole[0], whole[-1])


def test_a_model_that_changed_or_went_is_refused(tmp_path):
    text = "state,action,next_state,probability,reward\na,go,a,1,1\n"
    model = write(tmp_path, text, "model.csv")
    (row,) = saved(tmp_path, model, "--discount", 0.5, "--method", "SSA+MQB")
    assert saved_model(row).discount == 0.5
    with pytest.raises(InputError, match="do not say where"):
        saved_model(replace(row, source={}))
    model.write_text(text.replace("1,1", "1,2"))
    with pytest.raises(InputError, match="has changed"):
        saved_model(row)
    model.unlink()
    with pytest.raises(InputError, match=r"cannot load the model of model\.csv"):
        saved_model(row)
