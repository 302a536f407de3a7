"""`auto` beside the fastest correct peer under total reward, average reward and a finite horizon.

Usage: python benchmarks/criteria.py [total|average|horizon|MODEL]...

Each line is one table of `mdpbench compare`: the same arrays for all, interleaved repeats, and
answers graded at a relative error of 1e-6. It needs the peers and storm extras. Under total reward
the last column is Storm's default sound solver alone. Where no peer finishes, a ratio is a lower
bound, and marked >.
"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from statistics import geometric_mean, median
from typing import NamedTuple

from models import LIBRARY, Builder, frozen_lake, racetrack, random

from mdpbench import MDP, load, solve
from mdpbench.api.mdp import model_of
from mdpbench.bench import peers as libraries
from mdpbench.bench.cases import Asked, Case, PlannedModel, with_question
from mdpbench.bench.peers.base import ModelArrays, Variant
from mdpbench.bench.record import Record, Settings
from mdpbench.bench.tables import is_graded
from mdpbench.cli.study import execute
from mdpbench.problems.loading import ModelSource

SETTINGS = Settings(tolerance=1e-6, threads=2, cpu_limit=10, repeats=3, race=True)
TOTAL_CPU_LIMIT = 4  # Storm has up to 27 variants, and on frozen-lake most run to the cap
PERIODS, NEAR_ONE = 200, 0.999
_MAZE = {"prize": 0, "step_cost": 1}  # Storm takes rewards of one sign


def _problem(name: str, **parameters: object) -> Builder:
    return partial(load, name, parameters=parameters)


MODELS: dict[str, dict[str, Builder]] = {
    "total": {
        "maze": _problem("maze", side=200, **_MAZE),
        "frozen-lake": partial(frozen_lake, 150),
        "racetrack": racetrack,
        "protocol": _problem("protocol", frames=300, retries=99),
    },
    "average": {
        "howard": _problem("howard"),
        "lost-sales": LIBRARY["lost-sales-9"],
        "criss-cross": _problem("criss-cross"),
        "perishable": _problem("perishable", life=3, lead_time=2),
        "car-rental": LIBRARY["car-rental-32"],
    },
    "horizon": {  # with few rows to share, or none
        "garnet": _problem("garnet"),
        "criss-cross": _problem("criss-cross"),
        "random-dense": partial(random, 500, 10, 500, 0.95),
        "random-thin": partial(random, 50_000, 3, 2, 0.999),
    },
}
PEERS = {
    "total": ("storm-default-until-end", "storm-default", "storm-other"),
    "average": ("mdpsolver-parallel", "mdpsolver", "pymdptoolbox-vi", "storm"),
    "horizon": ("quantecon-vi",),
}


def _storm(row: str, arrays: ModelArrays, epsilon: float) -> Iterator[Variant]:
    """Its default solver gets the first two rows, so that no other variant cuts it short."""
    for variant in libraries.storm.variants(arrays, epsilon):
        default = "storm-default" if variant.form == "R [C]" else "storm-default-until-end"
        if row == (default if variant.options["method"] == "topological" else "storm-other"):
            yield variant


for _row in PEERS["total"]:
    libraries.PEERS[_row] = libraries.PEERS["storm"]._replace(variants=partial(_storm, _row))
LAST_COLUMNS = {"total": "Storm's default ÷ auto", "average": f"auto ÷ auto at β = {NEAR_ONE}"}


class Ratio(NamedTuple):
    value: float
    is_lower_bound: bool = False

    def __str__(self) -> str:
        return f"> {self.value:.2f}" if self.is_lower_bound else f"{self.value:.2f}"


def run_table(name: str, model: MDP, criterion: str) -> list[Record]:
    small = model.n_states <= 5_000  # pymdptoolbox makes dense matrices of states × states
    peers = [peer for peer in PEERS[criterion] if small or peer != "pymdptoolbox-vi"]
    planned = PlannedModel(ModelSource(name), model_of(model), name)
    case = Case(name, planned, ("auto", *peers), SETTINGS)
    if criterion == "total":
        case = case.with_settings(cpu_limit=TOTAL_CPU_LIMIT)
    choice = (None, PERIODS) if criterion == "horizon" else (criterion, None)
    return execute([with_question(case, Asked(*choice))], jobs=None).records


def beside_discounted(model: MDP) -> Ratio | None:
    """Our time for the average over our time at a discount near 1, taking turns."""
    model = replace(model, discount=NEAR_ONE)
    times: dict[str, list[float]] = {"average": [], "discounted": []}
    for _ in range(1 + SETTINGS.repeats):
        for criterion, taken in times.items():
            started = time.perf_counter()
            solution = solve(
                model, criterion=criterion, threads=SETTINGS.threads, cpu_limit=SETTINGS.cpu_limit
            )
            if solution.status != "converged":
                return None
            taken.append(time.perf_counter() - started)
    return Ratio(median(times["average"][1:]) / median(times["discounted"][1:]))


def lines(criterion: str, names: list[str]) -> Iterator[str]:
    headers = [criterion, "states", "auto, ms", "fastest correct peer", "ms"]
    headers += ["peer ÷ auto", "with set-up"]
    headers += [LAST_COLUMNS[criterion]] if criterion in LAST_COLUMNS else []
    yield f"\n| {' | '.join(headers)} |"
    yield "|---|--:|--:|---|" + "--:|" * (len(headers) - 4)
    table = []
    for name in names:
        model = MODELS[criterion][name]()
        ours, *peers = run_table(name, model, criterion)
        ratios = [_ratio(peers, ours, _solve), _ratio(peers, ours, _in_all)]
        if criterion == "total":
            ratios.append(_ratio(peers[:2], ours, _solve))
        elif criterion == "average":
            ratios.append(beside_discounted(model))
        table.append(ratios)
        best = _fastest(peers, _solve) or peers[0]
        winner = best.variant if criterion == "total" else best.method
        winner = winner if best.status == "converged" else "none"
        cells = [name, f"{model.n_states:,}", _time(ours), winner, _time(best)]
        yield f"| {' | '.join(cells + [str(ratio or '-') for ratio in ratios])} |"
    columns = [
        {name: ratio for name, ratio in zip(names, column, strict=True) if ratio}
        for column in zip(*table, strict=True)
    ]
    yield f"| geometric mean | | | | | {' | '.join(map(_mean, columns))} |"
    picks = (min, min, max if criterion == "average" else min)
    yield f"| worst | | | | | {' | '.join(map(_worst, columns, picks))} |"


def _mean(ratios: dict[str, Ratio]) -> str:
    if not ratios:
        return "-"
    values, are_bounds = zip(*ratios.values(), strict=True)
    return f"{Ratio(geometric_mean(values), any(are_bounds))} of {len(values)}"


def _worst(ratios: dict[str, Ratio], pick: Callable[..., str]) -> str:
    name = pick(ratios, key=ratios.get, default=None)
    return f"{ratios[name]}, {name}" if name else "-"


def _solve(record: Record) -> float:
    return record.wall_seconds


def _in_all(record: Record) -> float:
    return (record.setup_seconds or 0.0) + record.wall_seconds


def _fastest(peers: list[Record], measure: Callable[[Record], float]) -> Record | None:
    """Of the correct ones; or if none finished, the one that was ended soonest."""
    correct = [peer for peer in peers if peer.status == "converged"]
    capped = [peer for peer in peers if peer.status == "EMP" and peer.wall_seconds]
    return min(correct or capped, key=measure, default=None)


def _ratio(peers: list[Record], ours: Record, measure: Callable[[Record], float]) -> Ratio | None:
    best = _fastest(peers, measure)
    if not best or ours.status != "converged" or not is_graded(ours):
        return None
    return Ratio(measure(best) / measure(ours), best.status == "EMP")


def _time(record: Record) -> str:
    if record.status == "converged":
        time = f"{1e3 * record.wall_seconds:.4g}"
        return time if is_graded(record) else f"{time}, not graded"
    if record.status == "EMP" and record.wall_seconds:
        return f"EMP > {1e3 * record.wall_seconds:.0f}"
    return f"{record.status} {record.reason}".strip()


def main() -> None:
    asked = set(sys.argv[1:])
    if unknown := asked.difference(MODELS, *MODELS.values()):
        sys.exit(f"no such criterion or model: {', '.join(sorted(unknown))}")
    for criterion, models in MODELS.items():
        names = [name for name in models if name in asked or asked <= MODELS.keys()]
        if names and (criterion in asked or asked.isdisjoint(MODELS)):
            for line in lines(criterion, names):
                print(line, flush=True)


if __name__ == "__main__":
    main()
