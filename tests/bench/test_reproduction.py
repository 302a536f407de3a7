import math

import pytest

from mdpbench.bench.config import read_configs
from mdpbench.bench.paper import table_configs
from mdpbench.bench.reproduction import CLAIMS, Experiment, Finding, Measurement, verdict_table

SHARING, ELIMINATION, BOUNDS, RESCUE, PLAIN_WINS = CLAIMS


def trial_of(problem):
    return Experiment(*read_configs([table_configs()[problem]]))


@pytest.mark.parametrize(
    ("claim", "method", "cost", "ratio", "holds"),
    [
        (SHARING, "UNSHARED GS1+GSB", 150, 1.5, True),
        (SHARING, "UNSHARED GS1+GSB", 50, 0.5, False),
        (ELIMINATION, "SSA+MQB+AE", 110, 1.1, True),
        (ELIMINATION, "SSA+MQB+AE", 90, 0.9, False),
        (RESCUE, "RSE+GS1 SSA+MQB", 25, 4, True),
        (RESCUE, "RSE+GS1 SSA+MQB", 80, 1.25, False),
        (PLAIN_WINS, "BISECTION SSA", 100, 1, True),
        (PLAIN_WINS, "BISECTION SSA", 50, 0.5, False),
    ],
)
def test_one_row_can_turn_a_verdict(claim, method, cost, ratio, holds):
    costs, others = {"SSA+MQB": 100, method: cost}, 10 if claim is RESCUE else 1000

    def made_up(_, name, cap):
        return costs.get(name, others) if costs.get(name, others) <= cap else math.inf

    measurement = claim.measure(trial_of("howard"), made_up)
    assert (measurement.ratio, claim.holds(measurement.ratio)) == (pytest.approx(ratio), holds)


def test_a_cap_gives_the_same_answer_whether_or_not_the_run_is_remembered():
    experiment, work = trial_of("howard"), trial_of("howard").work("GS1+GSB")
    for _ in range(2):
        assert [experiment.work("GS1+GSB", cap) for cap in (work - 1, work)] == [math.inf, work]


def test_each_cost_of_a_reconstruction_is_lowered_and_raised_alone():
    changes = [variant.case.model.source.parameters for variant in trial_of("hastings").variants()]
    assert changes == [
        {name: pytest.approx(factor * cost)}
        for name, cost in [("replacement_cost", 1e4), ("base_repair_cost", 20), ("wear_cost", 800)]
        for factor in (0.8, 1.2)
    ]
    assert list(trial_of("howard").variants()) == []


def test_the_verdict_says_where_a_claim_holds_and_where_it_is_fragile():
    ratios = {SHARING: (2, 0.5), ELIMINATION: (0.5, 0.8), BOUNDS: (0.5, 3), RESCUE: (4, 8)}
    findings = [
        Finding(claim, problem, Measurement(ratio, ""), [1.1 * ratio, 1.5 * ratio])
        for claim, pair in ratios.items()
        for problem, ratio in zip("ab", pair, strict=True)
    ]
    assert [(row[2], row[4]) for row in verdict_table([], findings, []).rows] == [
        ("holds only on a (2.00)", "yes"),
        ("does not hold (0.50 to 0.80)", "not on b"),
        ("holds (3.00)", "yes"),
        ("holds (4.00 to 8.00)", "yes"),
        ("-", "-"),
    ]
