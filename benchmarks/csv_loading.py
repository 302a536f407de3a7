"""Time and memory of loading a large CSV file, beside `numpy.loadtxt` on the same numbers.

python benchmarks/csv_loading.py [--transitions N] [--repeats N] [--only FORM]...

The model is random, with 5 actions a state and 10 successors a pair, so no row is shared.
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median

import numpy as np

import mdpbench

ACTIONS, SUCCESSORS = 5, 10
HEADER = "state,action,next_state,probability,reward"


def transitions(count):
    random = np.random.default_rng(0)
    n_states = count // (ACTIONS * SUCCESSORS)
    shape = (n_states * ACTIONS, SUCCESSORS)
    pairs = np.repeat(np.arange(shape[0]), SUCCESSORS)
    steps = random.integers(1, n_states // SUCCESSORS, shape).cumsum(axis=1)
    probabilities = random.dirichlet(np.ones(SUCCESSORS), shape[0]).round(6)
    rewards = random.uniform(0, 100, shape).round(2)
    columns = (pairs // ACTIONS, pairs % ACTIONS, steps, probabilities, rewards)
    return [column.ravel() for column in columns]


def lines(columns, template="{},{},{},{:.6f},{}\n"):
    return "".join(map(template.format, *(column.tolist() for column in columns)))


def shuffled(columns):
    order = np.random.default_rng(1).permutation(len(columns[0]))
    return [column[order] for column in columns]


FORMS = {
    "numeric": lambda columns: f"{HEADER}\n{lines(columns)}",
    "shuffled lines": lambda columns: f"{HEADER}\n{lines(shuffled(columns))}",
    "named labels": lambda columns: HEADER + "\n" + lines(columns, "s{},a{},s{},{:.6f},{}\n"),
    "BOM, CRLF, semicolons, decimal commas": lambda columns: (
        f"\ufeff{HEADER}\n{lines(columns)}".replace(",", ";")
        .replace(".", ",")
        .replace("\n", "\r\n")
    ),
}


def write(path, form, count):
    path.write_bytes(FORMS[form](transitions(count)).encode())
    return path


def load(path):
    return mdpbench.load(path, discount=0.99)


def seconds(tasks, repeats):
    """The median CPU time of each task, with the repeats interleaved."""
    times = [[] for _ in tasks]
    for _ in range(repeats):
        for task, own in zip(tasks, times, strict=True):
            start = time.process_time()
            task()
            own.append(time.process_time() - start)
    return [median(own) for own in times]


def memory(path):
    """The peak while loading, and what the finished model holds, in bytes."""
    tracemalloc.start()
    model = load(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    matrix = model.transitions
    arrays = (matrix.indptr, matrix.indices, matrix.data, model.starts, model.rows, model.rewards)
    return peak, sum(array.nbytes for array in (*arrays, model.actions))


def measure(form, plain, count, repeats):
    large = plain if form == "numeric" else write(plain.with_name("large.csv"), form, count)
    small = write(plain.with_name("small.csv"), form, count // 10)
    load(small)  # compiles the kernels
    baseline, ours, tenth = seconds(
        [
            lambda: np.loadtxt(plain, delimiter=",", skiprows=1),
            lambda: load(large),
            lambda: load(small),
        ],
        repeats,
    )
    yield from (baseline, ours, ours / baseline)
    peak, size = memory(large)
    yield from (peak / size, ours / tenth, peak / memory(small)[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transitions", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=FORMS, action="append")
    arguments = parser.parse_args()
    print("| file | loadtxt s | load s | / loadtxt | peak / model | 10x time | 10x memory |")
    print("|---|--:|--:|--:|--:|--:|--:|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        plain = write(Path(folder) / "plain.csv", "numeric", arguments.transitions)
        for form in arguments.only or FORMS:
            print(f"| {form} |", end="", flush=True)
            for figure in measure(form, plain, arguments.transitions, arguments.repeats):
                print(f" {figure:.2f} |", end="", flush=True)
            print(flush=True)


if __name__ == "__main__":
    main()
