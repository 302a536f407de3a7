"""`auto` beside Storm's best sound solver on the Quantitative Verification Benchmark Set.

Usage: python benchmarks/qvbs.py FOLDER [WORD]...

FOLDER is a checkout of github.com/ahartmanns/qcomp, whose MDPs and Markov chains are asked every
question that has a reference value; or a flat folder with the files of `SELECTION`. With WORDs, a
question runs only if its name holds one of them. It needs the storm extra.

Times are CPU ms on one thread, for all states at a relative error of 1e-6, without building the
model: the least of a few runs. The exit status is 1 if our bounds miss a reference.
"""

import argparse
import json
import math
import multiprocessing
import signal
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from mdpbench import InputError, Solution, solve
from mdpbench.api.mdp import mdp_of
from mdpbench.formats import prism
from mdpbench.formats.settings import Settings

TOLERANCE = 1e-6
EXACT = 1e-9  # the slack for an exact reference: its digits, and a model's numbers, are rounded
REPEATS, REPEAT_BELOW = 3, 2.0  # seconds
SOLVERS = {
    "topological": None,  # Storm's default
    "optimistic": "OPTIMISTIC_VALUE_ITERATION",
    "sound": "SOUND_VALUE_ITERATION",
    "interval": "INTERVAL_ITERATION",
}


class Question(NamedTuple):
    file: Path
    constants: dict[str, object]
    property: str
    reference: float
    slack: float = EXACT  # how far, relatively, the reference may be from the truth

    def __str__(self) -> str:
        constants = [f"{name}={json.dumps(value)}" for name, value in self.constants.items()]
        return " ".join([self.file.name, *constants, f"`{self.property}`"])

    def is_within(self, lower: float, upper: float, error: float = 0.0) -> bool:
        room = (self.slack + error) * abs(self.reference) if math.isfinite(self.reference) else 0
        return lower - room <= self.reference <= upper + room


_GATHERING = {"B": 400, "GOLD_TO_COLLECT": 30, "GEM_TO_COLLECT": 30}
_ZEROCONF = {"N": 1000, "K": 4, "reset": False}
_FIREWIRE = {"delay": 36, "deadline": 200}
# The references are the set's own, except those with a slack, which are Storm's answers.
SELECTION: list[tuple[Any, ...]] = [
    ("consensus.4.prism", {"K": 4}, 'R{"steps"}max=? [F "finished"]', 1083),
    ("consensus.4.prism", {"K": 4}, 'Pmin=? [F "finished"&"all_coins_equal_1"]', 0.406275272369),
    ("consensus.4.prism", {"K": 4}, 'Pmin=? [F<=500 "finished"]', 0.2801111847, TOLERANCE),
    ("csma.3-2.prism", {}, 'Pmax=? [!"collision_max_backoff" U "all_delivered"]', 0.859615036476),
    ("csma.3-2.prism", {}, 'R{"time"}max=? [LRA]', 1, TOLERANCE),
    ("csma.4-2.prism", {}, 'R{"time"}max=? [F "all_delivered"]', 142.212169097),
    ("wlan.3.prism", {"COL": 0}, 'R{"cost"}max=? [C<=500]', 245962.4083, TOLERANCE),
    ("wlan.4.prism", {"COL": 0}, 'R{"cost"}max=? [F s1=12&s2=12]', 227297.026450),
    ("firewire.false.prism", _FIREWIRE, 'R{"time"}max=? [F "done"]', 365),
    ("zeroconf.prism", _ZEROCONF, "Pmin=? [F l=4&ip=1]", 3.86743943496e-6),
    ("resource-gathering.pm", _GATHERING, 'Tmin=? [F "success"]', 387.777777778),
    ("resource-gathering.pm", _GATHERING, 'R{"rew_gold"}max=? [LRA]', 0.1120331952, TOLERANCE),
    ("pacman.nm", {"MAXSTEPS": 20}, 'Pmin=? [F "Crash"]', 0.5511, TOLERANCE),
    ("exploding-blocksworld.5.jani", {}, "goal", 0.9),
    ("haddad-monmege.pm", {"N": 20, "p": 0.7}, 'P=? [F "Target"]', 0.7),
    ("haddad-monmege.pm", {"N": 100, "p": 0.7}, 'P=? [F "Target"]', 0.7),
]


def questions(folder: Path, least: float, most: float) -> Iterator[Question]:
    """From a checkout, those with `least` to `most` states."""
    root = folder / "benchmarks" if (folder / "benchmarks").is_dir() else folder
    indexes = [*sorted(root.glob("mdp/*/index.json")), *sorted(root.glob("dtmc/*/index.json"))]
    if not indexes:
        listed = (Question(folder / name, *rest) for name, *rest in SELECTION)
        yield from (question for question in listed if question.file.exists())
    for index in indexes:
        for file in json.loads(index.read_bytes())["files"]:
            for instance in file.get("open-parameter-values", []):
                sizes = [float(each["number"]) for each in instance.get("states", [])]
                if not least <= max(sizes, default=math.inf) <= most:
                    continue
                constants = {each["name"]: each["value"] for each in instance.get("values", [])}
                for result in instance.get("results", []):
                    if reference := _reference(result):
                        path = index.parent / file["file"]
                        yield Question(path, constants, result["property"], *reference)


def _reference(result: dict[str, Any]) -> tuple[float, float] | None:
    """The value and its slack, or None if the answer is true or false."""
    value = result["value"]
    slack = EXACT if "exact" in result.get("note", "") else TOLERANCE
    if isinstance(value, dict) and "lower" in value:
        lower, upper = float(value["lower"]), float(value["upper"])
        return (lower + upper) / 2, EXACT + (upper - lower) / (abs(lower + upper) or 1)
    if isinstance(value, dict):
        return (value["num"] / value["den"], EXACT) if "num" in value else (value["approx"], slack)
    if value in ("∞", "inf", "Infinity"):
        return math.inf, 0.0
    return None if isinstance(value, bool | str) else (float(value), slack)


def least_time(prepare: Callable[[], Callable[[], Any]]) -> tuple[float, Any]:
    """The seconds of the quickest call of what `prepare` returns, and its answer."""
    least = math.inf
    for _ in range(REPEATS):
        run = prepare()
        start = time.thread_time()  # under a timer, the process's clock moves in whole ticks
        answer = run()
        least = min(least, time.thread_time() - start)
        if least > REPEAT_BELOW:
            break
    return least, answer


def best_of_storm(question: Question, built: Any, formula: Any, cap: float) -> tuple[float, str]:
    """The seconds and the name of the quickest solver that is right. Each cuts the next short."""
    best, winner = math.inf, ""
    for name, method in SOLVERS.items():
        seconds, value = _forked(built, formula, method, min(cap, 2 * best + 0.1))
        if seconds < best and question.is_within(value, value, TOLERANCE):
            best, winner = seconds, name
    return best, winner


def _forked(built: Any, formula: Any, method: str | None, cap: float) -> tuple[float, float]:
    """Nothing but the end of its process stops Storm."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(_storm(built, formula, method, cap)))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return math.inf, math.nan
    finally:
        child.join()


def _storm(built: Any, formula: Any, method: str | None, cap: float) -> tuple[float, float]:
    import stormpy
    from stormpy import environments

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    environment = environments.sound()
    solver = environment.solver()
    if method:
        solver.min_max().method = environments.MinMaxMethod[method]
        solver.set_linear_equation_solver_type(environments.EquationSolverType.NATIVE)
        solver.native().method = environments.NativeLinearEquationSolverMethod[method]
    for part in solver.min_max(), solver.native():
        part.precision = stormpy.Rational(TOLERANCE)
        part.relative_termination_criterion = True

    def prepare() -> Callable[[], Any]:
        signal.setitimer(signal.ITIMER_PROF, cap)  # its signal ends the process
        return partial(stormpy.model_checking, built, formula, environment=environment)

    try:
        seconds, result = least_time(prepare)
    except RuntimeError:  # not every solver takes every question
        return math.inf, math.nan
    signal.setitimer(signal.ITIMER_PROF, 0)
    return seconds, float(result.get_value(built.initial_states[0]))


class Row(NamedTuple):
    question: Question
    solution: Solution
    ours: float  # seconds
    storm: float
    solver: str

    @property
    def holds(self) -> bool:
        return self.question.is_within(self.solution.lower[0], self.solution.upper[0])

    @property
    def ratio(self) -> float | None:
        is_solved = self.holds and self.solution.status == "converged"
        return self.ours / self.storm if is_solved and self.solver else None

    def __str__(self) -> str:
        status = self.solution.status if self.holds else f"WRONG: {self.solution.value[0]:.9g}"
        cells = [
            str(self.question).replace("|", r"\|"),
            f"{len(self.solution.value):,}",
            f"{self.question.reference:.7g}",
            f"{1000 * self.ours:,.1f}" if status == "converged" else status,
            f"{1000 * self.storm:,.1f}" if self.solver else "none right",
            self.solver,
            "" if self.ratio is None else f"{self.ratio:.3g}",
        ]
        return f"| {' | '.join(cells)} |"


def measure(question: Question, cap: float) -> Row:
    settings = Settings(parameters=question.constants, property=question.property)
    built, query = prism.build(question.file, settings)
    assert query is not None

    def prepare() -> Callable[[], Solution]:
        """A new model each time, as a model keeps what a run finds out about it."""
        model = prism.converted(question.file, built, query, settings)
        return partial(solve, mdp_of(model), cpu_limit=cap, threads=1)

    prepare()()  # loads the compiled code
    ours, solution = least_time(prepare)
    return Row(question, solution, ours, *best_of_storm(question, built, query.formula, cap))


def summary(rows: list[Row]) -> str:
    text = f"The bounds held on {sum(row.holds for row in rows)} of {len(rows)} questions."
    if ratios := [(row.ratio, str(row.question)) for row in rows if row.ratio is not None]:
        mean, (worst, where) = geometric_mean(ratio for ratio, _ in ratios), max(ratios)
        text += (
            f" On the {len(ratios)} that both solved, `auto` took {mean:.2f} of Storm's time in "
            f"geometric mean, and {worst:.2f} at worst ({where})."
        )
    if lost := sum(row.ratio is None and bool(row.solver) for row in rows):
        text += f" Storm alone solved {lost}."
    return text


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("words", nargs="*", metavar="WORD", help="of a file, constant or property")
    parser.add_argument("--cap", type=float, default=10, metavar="S", help="CPU seconds for a run")
    parser.add_argument(
        "--states",
        type=float,
        nargs=2,
        default=(1e4, 1e6),
        metavar=("LEAST", "MOST"),
        help="the sizes to take from a checkout; by default 1e4 1e6",
    )
    options = parser.parse_args()
    chosen = [
        question
        for question in questions(options.folder, *options.states)
        if any(word in str(question) for word in options.words or [""])
    ]
    if not chosen:
        parser.error(f"{options.folder} holds no such question of the set")
    print("| question | states | value | auto | Storm | its solver | ratio |")
    print("|---|--:|--:|--:|--:|---|--:|")
    rows, skipped = [], 0
    for question in chosen:
        try:
            rows.append(measure(question, options.cap))
            print(rows[-1], flush=True)
        except InputError as error:
            print(f"skipped {question}: {error}", file=sys.stderr)
            skipped += 1
    print(f"\n{summary(rows)}" + (f" {skipped} more were refused." if skipped else ""))
    return 0 if rows and all(row.holds for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
