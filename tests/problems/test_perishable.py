from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.perishable import PUBLISHED, expected_cost, instance
from mdpbench import solve
from mdpbench.model import rows
from tests.problems.dense import build, outcome


@pytest.mark.parametrize("life", [2, 3])
@pytest.mark.parametrize("experiment", range(1, 9))
def test_the_published_costs(life, experiment):
    model = instance(life, experiment)
    cost = expected_cost(model, solve(model, rtol=1e-8).policy)
    assert cost == pytest.approx(PUBLISHED[life][experiment - 1], abs=1)


@pytest.mark.parametrize("issue", ["fifo", "lifo"])
@pytest.mark.parametrize(("life", "lead_time", "cap"), [(2, 1, 30), (3, 2, 3), (2, 3, 9)])
def test_every_pair_against_a_day_played_out(issue, life, lead_time, cap):
    def label(digits):
        under_way = ["ordered", *digits[: lead_time - 1]] if lead_time > 1 else []
        return " ".join(map(str, [*under_way, "stock", *digits[lead_time - 1 :]]))

    model = build(
        "perishable", life=life, lead_time=lead_time, issue=issue, max_order=2, max_demand=cap
    )
    demands = np.diff([0, *stats.gamma.cdf(np.arange(cap) + 0.5, 4), 1])
    for order, *state in product(range(3), repeat=life + lead_time):
        cost, successors = 3 * order, Counter()
        for demand, chance in enumerate(demands):
            stock = state[lead_time - 1 :]
            for age in range(life)[:: -1 if issue == "fifo" else 1]:
                stock[age], demand = max(stock[age] - demand, 0), max(demand - stock[age], 0)
            cost += chance * (5 * demand + sum(stock[:-1]) + 7 * stock[-1])
            successors[label([order, *state[: lead_time - 1], *stock[:-1]])] += chance
        found = outcome(model, label(state), order)
        assert found == (pytest.approx(cost), pytest.approx(dict(successors)))


@pytest.mark.parametrize(("issue", "n_rows"), [("lifo", 11**4), ("fifo", 11**5 - 10 * 11**2)])
def test_the_rows_are_never_copied(monkeypatch, issue, n_rows):
    """A copy would take the largest instance beyond 8 GB."""
    for copier in "select", "tidied":
        monkeypatch.delattr(rows, copier)
    assert build("perishable", lead_time=2, issue=issue).n_rows == n_rows
