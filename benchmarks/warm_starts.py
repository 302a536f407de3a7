"""What `solve --vary` saves by starting each solve from the last, on the library's problems.

Each problem is solved at 20 values of a parameter, and at 10 discounts. The times are of the solves
alone, on one thread, and the least of three rounds.

Usage: python benchmarks/warm_starts.py [PROBLEM]...
"""

import sys
from statistics import geometric_mean

import numpy as np

from mdpbench.analysis.sensitivity import Sensitivity
from mdpbench.api.solving import question_of
from mdpbench.criteria.solving import solve_model
from mdpbench.model.model import Model
from mdpbench.problems import read_problem
from mdpbench.solvers.recipes import parse

# The parameter that varies from half its default to twice that, and the sizes that keep this short.
PROBLEMS: dict[str, tuple[str, dict[str, int]]] = {
    "howard": ("price_factor", {}),
    "hastings": ("replacement_cost", {}),
    "hard-cash": ("order_cost", {}),
    "three-point": ("backlog_cost", {}),
    "bus-engines": ("replacement_cost", {}),
    "car-rental": ("move_cost", {}),
    "perishable": ("shortage_cost", {}),
    "lost-sales": ("holding_cost", {"lead_time": 3}),
    "criss-cross": ("first_rate", {"levels": 15}),
    "queue": ("effort_cost", {"states": 10_000}),
    "pendulum": ("torque_cost", {}),
    "grid": ("slip", {"side": 60}),
    "maze": ("prize", {"side": 61}),
    "savings": ("interest", {"points": 200}),
}
AUTO, QUESTION = parse("auto"), question_of(None, None, None, None)


def seconds(key: str, models: dict[float, Model]) -> tuple[float, float]:
    cold, warm = [], []
    for _ in range(3):
        cold.append(sum(solve_model(m, AUTO, QUESTION).cpu_seconds for m in models.values()))
        found = Sensitivity(key, AUTO)
        warm.append(0.0)
        for setting, model in models.items():
            found.add(setting, model, QUESTION)
            assert found.last
            assert found.last.status == "converged"
            warm[-1] += found.last.cpu_seconds
    return min(cold), min(warm)


def main(names: list[str]) -> None:
    print("| Problem | Parameter | Cold | Warm | Gain | Discounts: cold | Warm | Gain |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    gains = []
    for name in names:
        key, sizes = PROBLEMS[name]
        problem = read_problem(name).with_parameters(sizes)
        values = (problem.parameters[key] * np.linspace(0.5, 2.0, 20)).tolist()
        models = {value: problem.with_parameters({key: value}).build() for value in values}
        usual = problem.build()
        discounted = {n / 100: usual.with_discount(n / 100) for n in range(90, 100)}
        times = [seconds(key, models), seconds("discount", discounted)]
        gains.append([cold / warm for cold, warm in times])
        cells = [f"{1e3 * c:.3g} ms | {1e3 * w:.3g} ms | {c / w:.1f}" for c, w in times]
        print(f"| `{name}` | `{key}` | {' | '.join(cells)} |", flush=True)
    by_parameter, by_discount = map(geometric_mean, zip(*gains, strict=True))
    print(f"| Geometric mean | | | | {by_parameter:.1f} | | | {by_discount:.1f} |")


if __name__ == "__main__":
    main(sys.argv[1:] or list(PROBLEMS))
