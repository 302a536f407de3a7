import csv
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mdpbench
from mdpbench import InputError
from mdpbench.api.user_steps import recipe_of
from mdpbench.solvers import recipes
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.steps import STEPS, describe_steps
from mdpbench.util import shipped
from tests.oracle import optimal_values
from tests.samples import random_model

_LINES = (shipped.RESULTS / "published.csv").read_text(encoding="utf-8").splitlines()
LABELS = [row["method"] for row in csv.DictReader(line for line in _LINES if line[0] != "#")]
MODEL = random_model(n_states=5, n_rows=6, discount=0.7)


def outcome(text):
    solution = mdpbench.solve(MODEL, text)
    return solution.iterations, solution.work, solution.value.tolist()


def test_all_36_labels_of_the_paper_are_recipes_that_print_as_written():
    assert len(LABELS) == 36
    assert [parse(label).label for label in LABELS] == LABELS


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("ssa + Mqb", "SSA+MQB"),
        ("\tSSA\nMQB ", "SSA+MQB"),
        ("((SSA))\u00a0MQB", "SSA+MQB"),
        ("2*(GS1+GS2) SSA+MQB", "GS1 GS2 GS1 GS2 SSA MQB"),
        ("2 * GS1+GS2 SSA+MQB", "GS1 GS1 GS2 SSA MQB"),
        ("GS1+2*2*VI SSA+MQB", "GS1 VI VI VI VI SSA MQB"),
        ("2*(GS1+2*(GS2)) SSA+MQB", "GS1 GS2 GS2 GS1 GS2 GS2 SSA MQB"),
        ("AE SSA+MQB", "SSA+MQB+AE"),
        ("sor( 1.0e0 ) SSA+MQB", "GS1 SSA+MQB"),
        ("MQB+SSA", "SSA+MQB"),
        ("BISECTION GS2", "BISECTION GS2+RSB"),
        (" Auto ", "auto"),
    ],
)
def test_spellings_that_mean_the_same(text, same):
    assert outcome(text) == outcome(same)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("SSA+MBQ", 5, "unknown step 'MBQ'; did you mean 'MQB'?"),
        ("bisecton GS2", 1, "did you mean 'BISECTION'?"),
        ("atuo", 1, "did you mean 'auto'?"),
        ("SSA+MQB+xyzzy", 9, "choose from SSA, GS1"),
        ("", 1, "expected a step, such as SSA, but found the end"),
        ("SSA+", 5, "found the end"),
        ("SSA++MQB", 5, "found '+'"),
        ("SSA,MQB", 4, "found ','"),
        ("(SSA+MQB", 9, "expected ')'"),
        ("SSA+MQB)", 8, "closes nothing"),
        ("5(GS1) SSA+MQB", 2, "expected '*' after 5"),
        ("0*GS1 SSA+MQB", 1, "whole number from 1"),
        ("-3*GS1 SSA+MQB", 1, "whole number from 1"),
        ("1.5*GS1 SSA+MQB", 1, "whole number from 1"),
        ("SOR SSA+MQB", 5, "expected '(' after SOR"),
        ("SOR() SSA+MQB", 5, "expected a number"),
        ("SSA+MQB SOR(2)", 9, "0 < ω < 2"),
        ("SOR(-1) SSA+MQB", 1, "0 < ω < 2"),
        ("SSA+auto", 5, "must stand alone"),
        ("GS1+GS2", None, "it can never stop"),
        ("AE", None, "it can never stop"),
        ("GS1+MQB", 5, "MQB is unsound after GS1"),
        ("JACOBI+MQB", 8, "MQB is unsound after JACOBI"),
        ("SSA+VI+MQB", 8, "MQB is unsound after VI"),
        ("SSA+DSE+MQB", 9, "MQB is unsound after DSE"),
        ("MQB+SSA+GS1", 1, "MQB is unsound after GS1"),
        ("SSA 2*(MQB+GS1)", 8, "MQB is unsound after GS1"),
        ("MQB", 1, "MQB is unsound on its own"),
        ("SOR(1.2)+GSB", 10, "GSB is unsound after SOR"),
        ("GS1+VI+RSB", 8, "RSB is unsound after VI"),
        ("SSA+MQB GS1+MID", 13, "MID is unsound after GS1"),
        ("SSA+MQB+DSE+RSE", 13, "RSE is unsound after DSE"),
        ("BISECTION", 1, "comes before its sweeps"),
        ("GS2 BISECTION", 5, "comes before its sweeps"),
        ("BISECTION GS2+MQB", 15, "MQB is unsound after GS2"),
        ("BISECTION GS2+VI", 15, "cannot take bounds from VI"),
        ("BISECTION SSA+MQB GS2", 15, "only the last step may be bounds"),
        ("GS1+GSB+AE", 9, "AE acts on SSA"),
        ("SSA+MQB SHARED", 9, "SHARED acts on Gauss-Seidel"),
        ("SHARED GS1+GSB UNSHARED", 1, "exclude each other"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(text, column, cause):
    place = f"recipe {text!r}, column {column}: " if column else f"recipe {text!r}: "
    with pytest.raises(InputError, match=f"^{re.escape(place)}.*{re.escape(cause)}"):
        parse(text)


@pytest.mark.parametrize("method", [None, 3, ["SSA+MQB"]])
def test_a_method_that_is_not_text_is_refused(method):
    with pytest.raises(InputError, match="a method is a recipe"):
        recipe_of(method)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda n: "SSA+MQB".ljust(n), recipes.MAX_LENGTH),
        (lambda n: "(" * n + "SSA+MQB" + ")" * n, recipes.MAX_DEPTH),
        (lambda n: "1*" * n + "SSA+MQB", recipes.MAX_DEPTH),
        (lambda n: f"SSA+MQB {n - 2}*VI", recipes.MAX_STEPS),
    ],
    ids=["length", "brackets", "repeats", "steps"],
)
def test_each_limit_is_exact(make, limit):
    assert parse(make(limit)).cycle
    with pytest.raises(InputError, match=f"limit of {limit:,}"):
        parse(make(limit + 1))


@pytest.mark.parametrize(
    "text",
    ["(" * 1999, "999999*(" * 9 + "SSA+MQB" + ")" * 9, "9" * 1990 + "*SSA", "SSA " * 10**6],
    ids=["brackets", "repeats", "digits", "length"],
)
def test_a_huge_recipe_is_refused_in_a_short_message(text):
    with pytest.raises(InputError) as refusal:
        parse(text)
    assert len(str(refusal.value)) < 200


_PIECES = [*STEPS, "SOR(1.4)", "SSA+MQB", "auto", "3*", "2*(", "(", ")", "+", "*", "0", ".", "1e9"]


@settings(max_examples=600, derandomize=True, deadline=None)
@given(
    st.one_of(
        st.text(max_size=20),
        st.lists(st.sampled_from([*_PIECES, " "]) | st.characters(), max_size=12).map("".join),
        st.lists(st.sampled_from(_PIECES), max_size=6).map(" ".join),
        st.lists(st.sampled_from([*STEPS, "SSA+MQB", "GS2+RSB"]), max_size=4).map(" ".join),
    )
)
def test_any_text_is_refused_cleanly_or_else_solves_the_model(text):
    try:
        label = parse(text).label
    except InputError:
        return
    solution, optimum = mdpbench.solve(MODEL, label), optimal_values(MODEL)
    assert (solution.status, solution.method) == ("converged", label)
    assert (solution.lower <= optimum).all()
    assert (optimum <= solution.upper).all()


def test_the_manual_has_every_step():
    page = (shipped.ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    assert [name for name, _ in describe_steps() if f"`{name}`" not in page] == []
