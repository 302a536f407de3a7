"""The paper's claims, the runs that test them, and the tables that give the verdict.

Each claim is a ratio that runs measure, and a range in which it must lie.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from mdpbench.bench.cases import Case
from mdpbench.bench.paper import (
    FIT,
    agreement,
    paper_fields,
    paper_table,
    published_time,
    seconds_agreement,
)
from mdpbench.bench.record import Record, by_table
from mdpbench.bench.tables import cpu_time
from mdpbench.bench.timing import CLAIM_REPEATS, solve
from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Result
from mdpbench.model.model import Model
from mdpbench.problems.problem import Problem
from mdpbench.report import units
from mdpbench.report.table import Table
from mdpbench.solvers.stopping import Progress

COST_CHANGE = 0.2

_CHANGE = f"±{COST_CHANGE:.0%}"
_FINDING_HEADERS = ["Problem", "Ratio", "Holds", f"Ratio at\n{_CHANGE}", "Same\nverdict"]


class Experiment:
    """Runs of methods on one of the paper's problems, under its table's stopping rule.

    `announce` is called with the name of each run as it starts.
    """

    def __init__(self, case: Case, announce: Callable[[str], None] = lambda _: None) -> None:
        self.case, self._announce = case, announce
        self._question = Question(case.settings.tolerance, relative_to=case.settings.relative_to)
        self._finished: dict[str, Result] = {}

    @cached_property
    def model(self) -> Model:
        return self.case.model.build()

    def row(self, number: int) -> str:
        """The method in this row of the table."""
        return self.case.methods[number - 1]

    def solve(self, method: str) -> Result:
        """A run with no cap."""
        return self._finished.get(method) or self._run(method, self._question)

    def work(self, method: str, cap: float = math.inf) -> float:
        """The work to converge, or inf if that is over `cap`."""
        solution = self._finished.get(method) or self._run(
            method, replace(self._question, work_limit=cap)
        )
        return (
            solution.work if solution.status == "converged" and solution.work <= cap else math.inf
        )

    def seconds(self, method: str, cap: float = math.inf) -> float:
        """Like `work`, in CPU time: the least of several timings, if the run is short."""
        question = replace(self._question, cpu_limit=cap)
        timings: list[float] = []
        while not (timings and CLAIM_REPEATS.are_done(timings)):
            solution = self._run(method, question)
            if solution.status != "converged":
                break
            timings.append(solution.cpu_seconds)
        return min(timings, default=math.inf)

    def widths(self, method: str, work_cap: float = math.inf) -> list[float]:
        """max(upper - lower) each time that the method takes bounds."""
        trace: list[Progress] = []
        self._run(method, replace(self._question, work_limit=work_cap), trace)
        return [point.error_bound for point in trace if point.work <= work_cap]

    def variants(self) -> Iterator["Experiment"]:
        """A reconstruction with each cost in turn lowered and raised. Original data has none."""
        problem = self.case.model.content
        if not (isinstance(problem, Problem) and problem.reconstruction):
            return
        for name in problem.cost_parameters:
            for change in -COST_CHANGE, COST_CHANGE:
                changed = {name: problem.parameters[name] * (1.0 + change)}
                model = self.case.model.with_parameters(changed)
                label = f"{self.case.label} with {name} {change:+.0%}"
                yield Experiment(replace(self.case, label=label, model=model), self._announce)

    def _run(self, method: str, question: Question, trace: list[Progress] | None = None) -> Result:
        self._announce(f"{self.case.label}, {method}")
        solution = solve(method, self.model, question, trace=trace)
        if solution.status != "EMP":
            self._finished[method] = solution
        return solution


Cost = Callable[[Experiment, str, float], float]  # Experiment.work or Experiment.seconds

PROBLEMS = ("howard", "hastings", "hard-cash", "three-point")
PLAIN = "SSA+MQB"


class Measurement(NamedTuple):
    ratio: float
    remark: str


class Claim(NamedTuple):
    text: str
    rule: str
    problems: tuple[str, ...]
    measure: Callable[[Experiment, Cost], Measurement]
    holds: Callable[[float], bool]
    timed: bool = True  # whether it is about effort, which CPU time measures too
    once_is_enough: bool = False  # it says only that something can happen


def _sharing(experiment: Experiment, cost: Cost) -> Measurement:
    plain = cost(experiment, PLAIN, math.inf)
    costs: dict[str, float] = {}
    for method in reversed(experiment.case.methods[1:]):
        # Beyond both the best so far and row 1, a run has nothing more to tell.
        cap = max(plain, min(costs.values(), default=math.inf))
        costs[method] = cost(experiment, f"UNSHARED {method}", cap)
    best = min(costs, key=costs.__getitem__)
    beaten = sum(plain < other for other in costs.values())
    return Measurement(costs[best] / plain, f"sharing beats {beaten} of {len(costs)}; best: {best}")


def _elimination(experiment: Experiment, cost: Cost) -> Measurement:
    ratio = cost(experiment, experiment.row(2), math.inf) / cost(experiment, PLAIN, math.inf)
    plain, eliminating = (
        experiment.solve(method).iterations for method in (PLAIN, experiment.row(2))
    )
    return Measurement(ratio, f"{eliminating} iterations against {plain}")


def _bounds(experiment: Experiment, _: Cost) -> Measurement:
    plain = experiment.widths(PLAIN)
    sweep_work = experiment.model.n_pairs + experiment.model.sparse.unshared_nonzeros
    gauss_seidel = experiment.widths(experiment.row(3), len(plain) * sweep_work)
    sweeps = min(len(plain), len(gauss_seidel))
    return Measurement(gauss_seidel[sweeps - 1] / plain[sweeps - 1], f"after {sweeps} sweeps")


def _periodic_gain(experiment: Experiment, cost: Cost) -> Measurement:
    plain = cost(experiment, PLAIN, math.inf)
    gains = {row: plain / cost(experiment, experiment.row(row), math.inf) for row in (6, 7, 9)}
    remark = ", ".join(f"row {row}: {gain:.1f}" for row, gain in gains.items())
    return Measurement(min(gains.values()), remark)


def _plain_wins(experiment: Experiment, cost: Cost) -> Measurement:
    least, best = math.inf, ""
    for method in reversed(experiment.case.methods[3:]):
        if (spent := cost(experiment, method, least)) < least:
            least, best = spent, method
    return Measurement(least / cost(experiment, PLAIN, math.inf), f"best: {best}")


CLAIMS = (
    Claim(
        "Using structure gains more than the accelerations",
        "The ratio is the work of the best of rows 2-9 without shared rows, over that of row 1 "
        "with them. The claim holds above 1.",
        PROBLEMS,
        _sharing,
        lambda ratio: ratio > 1,
    ),
    Claim(
        "Elimination costs more than it saves once structure is used",
        "The ratio is the work of row 2 over that of row 1. The claim holds above 1. Work counts "
        "the products that elimination skips, but not the arithmetic of its test.",
        PROBLEMS,
        _elimination,
        lambda ratio: ratio > 1,
    ),
    Claim(
        "Gauss-Seidel can worsen the bounds",
        "The ratio is the width of the bounds in row 3 over that in row 1, at the sweep when the "
        "first of them stops. The claim holds if it is above 1 on any problem.",
        PROBLEMS,
        _bounds,
        lambda ratio: ratio > 1,
        timed=False,
        once_is_enough=True,
    ),
    Claim(
        "Gauss-Seidel with extrapolation or bisection rescues the periodic problems",
        "The ratio is the work of row 1 over that of the worst of rows 6, 7 and 9. The claim "
        "holds from 2.",
        ("hastings", "hard-cash"),
        _periodic_gain,
        lambda ratio: ratio >= 2,
    ),
    Claim(
        "On three-point, plain SSA on shared rows wins",
        "The ratio is the work of the best of rows 4-9, the others that the paper ran, over that "
        "of row 1. The claim holds from 0.9, so a tie counts.",
        ("three-point",),
        _plain_wins,
        lambda ratio: ratio >= 0.9,
    ),
)


class Finding(NamedTuple):
    """One claim on one problem."""

    claim: Claim
    problem: str
    measurement: Measurement
    varied: list[float]  # the ratio under each change of a cost

    @property
    def holds(self) -> bool:
        return self.claim.holds(self.measurement.ratio)

    @property
    def n_same_verdict(self) -> int:
        return sum(self.claim.holds(ratio) == self.holds for ratio in self.varied)


class BisectionRun(NamedTuple):
    """Row 9 under one reading of bisection over Gauss-Seidel."""

    solution: Result
    widenings: int  # rounds that left the bounds wider than they were
    varied: list[int]  # the iterations under each change of a cost


class Evidence(NamedTuple):
    """What is counted on one problem, and so is the same on every machine."""

    uncapped: list[Result]  # the nine rows
    sharing_gain: float
    bisection_runs: tuple[BisectionRun, BisectionRun]  # the default, and the literal one
    findings: list[Finding]


def count_evidence(experiment: Experiment) -> Evidence:
    variants = list(experiment.variants())
    return Evidence(
        [experiment.solve(method) for method in experiment.case.methods],
        experiment.work(f"UNSHARED {PLAIN}") / experiment.work(PLAIN),
        (
            _bisection_run(experiment.row(9), experiment, variants),
            _bisection_run(f"{experiment.row(9)}+GSB", experiment, variants),
        ),
        [
            _finding(claim, Experiment.work, experiment, variants)
            for claim in CLAIMS
            if experiment.case.label in claim.problems
        ],
    )


def time_findings(experiment: Experiment, counted: list[Finding]) -> list[Finding]:
    """The findings again in CPU time. The costs are varied only where the verdict differs."""
    findings = []
    for by_work in counted:
        if by_work.claim.timed:
            by_time = _finding(by_work.claim, Experiment.seconds, experiment, [])
            if by_time.holds != by_work.holds:
                varied = _ratios(by_work.claim, Experiment.seconds, list(experiment.variants()))
                by_time = by_time._replace(varied=varied)
            findings.append(by_time)
    return findings


def _finding(
    claim: Claim, cost: Cost, experiment: Experiment, variants: list[Experiment]
) -> Finding:
    measurement = claim.measure(experiment, cost)
    return Finding(claim, experiment.case.label, measurement, _ratios(claim, cost, variants))


def _ratios(claim: Claim, cost: Cost, experiments: list[Experiment]) -> list[float]:
    return [claim.measure(experiment, cost).ratio for experiment in experiments]


def _bisection_run(method: str, experiment: Experiment, variants: list[Experiment]) -> BisectionRun:
    widenings = sum(after > before for before, after in pairwise(experiment.widths(method)))
    varied = [variant.solve(method).iterations for variant in variants]
    return BisectionRun(experiment.solve(method), widenings, varied)


def counted_tables(records: Sequence[Record], evidence: Mapping[str, Evidence]) -> Iterator[Table]:
    """What is the same on every machine. `records` are the paper's rows on the B7700 clock."""
    tables = list(by_table(records).values())
    for number, rows in enumerate(tables, 1):
        table = _beside_paper(rows, evidence[rows[0].problem])
        yield table._replace(title=f"Table 4.{number}: {table.title}")
    yield _bisection_table([rows[-1] for rows in tables], evidence)
    findings = [finding for found in evidence.values() for finding in found.findings]
    for number, claim in enumerate(CLAIMS, 1):
        if cells := [[*_cells(f), f.measurement.remark] for f in _of(claim, findings)]:
            headers = [*_FINDING_HEADERS, "Remark"]
            yield Table(f"Claim {number}: {claim.text}", headers, cells, [claim.rule], (0, 2, 5))


def fit_table(labelled: Sequence[Record], fitted: Sequence[Record]) -> Table:
    """The paper's rows on the B7700 clock, as they are labelled and as configs/b7700.yaml is."""
    rows = [
        [
            f"{record.problem}*" if record.reconstruction else record.problem,
            record.method,
            cpu_time(plain),
            cpu_time(record),
            published_time(record),
            units.factor(paper_fields(record)["cpu_ratio"]),
        ]
        for plain, record in zip(labelled, fitted, strict=True)
    ]
    headers = ["Problem", "Method", "As\nlabelled", "Fitted", "Paper", "Fitted /\npaper"]
    notes = [
        f"{name}. {seconds_agreement(records)} {agreement(records)}"
        for name, records in (("As labelled", labelled), ("Fitted", fitted))
    ]
    notes.append(f"{FIT} The problems with an asterisk are reconstructions.")
    return Table("The paper's seconds: a fit", headers, rows, notes, (0, 1))


def timed_table(timed: Sequence[Finding], machine: Mapping[str, object]) -> Table:
    rows = [
        [f"{number}.", *_cells(finding)]
        for number, claim in enumerate(CLAIMS, 1)
        for finding in _of(claim, timed)
    ]
    note = (
        f"The same ratios with CPU time for work, on {machine['processor']}. The costs are varied "
        "only where the verdict differs from that by work."
    )
    return Table("CPU time on this machine", ["Claim", *_FINDING_HEADERS], rows, [note], (1, 3))


def verdict_table(
    records: Sequence[Record], counted: Sequence[Finding], timed: Sequence[Finding]
) -> Table:
    rows = [
        [
            f"{number}.",
            claim.text,
            _verdict(claim, _of(claim, counted)),
            _verdict(claim, _of(claim, timed)),
            _robustness(_of(claim, [*counted, *timed])),
        ]
        for number, claim in enumerate(CLAIMS, 1)
    ]
    headers = ["", "Claim", "By counts", "By CPU time", f"Survives\n{_CHANGE}"]
    notes = [
        "Counts are the same on every machine; CPU time is not. In brackets is each claim's ratio, "
        "as its own table defines it.",
        _change_note(records),
        f"{agreement(records).removesuffix('.')}, on the B7700 clock.",
    ]
    return Table("Verdicts", headers, rows, notes, (1, 2, 3, 4))


def _beside_paper(records: Sequence[Record], evidence: Evidence) -> Table:
    table = paper_table(records)
    rows = [
        [*row[:-1], units.iterations(solution.iterations, solution.bisections)]
        for row, solution in zip(table.rows, evidence.uncapped, strict=True)
    ]
    converged = sum(solution.status == "converged" for solution in evidence.uncapped)
    note = (
        f"With no cap, {converged} of {len(rows)} rows converge, in the last column's iterations. "
        f"Without shared rows, row 1 takes {evidence.sharing_gain:.1f} times the work."
    )
    headers = [*table.headers[:-1], "No\ncap"]
    return table._replace(headers=headers, rows=rows, notes=[" ".join([*table.notes, note])])


def _bisection_table(last_rows: Sequence[Record], evidence: Mapping[str, Evidence]) -> Table:
    rows = []
    for record in last_rows:
        paper = paper_fields(record)
        published = units.iterations(paper["paper_iterations"], paper["paper_bisections"])
        for solution, widenings, varied in evidence[record.problem].bisection_runs:
            rows.append(
                [
                    record.problem,
                    solution.method,
                    ("EMP " if paper["paper_status"] == "EMP" else "") + published,
                    units.iterations(solution.iterations, solution.bisections),
                    str(widenings),
                    f"{min(varied)} to {max(varied)}" if varied else units.MISSING,
                ]
            )
    headers = ["Problem", "Method", "Iterations\npaper", "Iterations\nours", "Rounds that\nwiden"]
    headers.append(f"Iterations\nat {_CHANGE}")
    note = "Row 9 with no cap. With GSB it is the literal reading of the paper's section 2.d."
    notes = [note, _change_note(last_rows)]
    return Table("Bisection over Gauss-Seidel", headers, rows, notes, (0, 1))


def _change_note(records: Sequence[Record]) -> str:
    names = ", ".join(dict.fromkeys(record.problem for record in records if record.reconstruction))
    return f"{_CHANGE}: each cost of the reconstructed problems ({names}) is changed in turn."


def _of(claim: Claim, findings: Sequence[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.claim == claim]


def _cells(finding: Finding) -> list[str]:
    varied = finding.varied
    return [
        finding.problem,
        units.factor(finding.measurement.ratio),
        "yes" if finding.holds else "no",
        _span(varied),
        f"{finding.n_same_verdict} of {len(varied)}" if varied else units.MISSING,
    ]


def _span(ratios: Sequence[float]) -> str:
    if not ratios:
        return units.MISSING
    return " to ".join(dict.fromkeys(map(units.factor, (min(ratios), max(ratios)))))


def _verdict(claim: Claim, findings: Sequence[Finding]) -> str:
    if not findings:
        return units.MISSING
    holding = [finding for finding in findings if finding.holds]
    span = _span([finding.measurement.ratio for finding in holding or findings])
    if not holding:
        return f"does not hold ({span})"
    if len(holding) == len(findings) or claim.once_is_enough:
        return f"holds ({span})"
    return f"holds only on {', '.join(finding.problem for finding in holding)} ({span})"


def _robustness(findings: Sequence[Finding]) -> str:
    fragile = dict.fromkeys(f.problem for f in findings if f.n_same_verdict < len(f.varied))
    if fragile:
        return f"not on {', '.join(fragile)}"
    return "yes" if any(finding.varied for finding in findings) else units.MISSING
