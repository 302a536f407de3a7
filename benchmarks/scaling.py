"""Memory and the cost of a sweep, on Garnet models of up to 100 million nonzeros. Linux only."""

import re
from pathlib import Path

from sweeps import side_by_side, sweeper

from mdpbench import MDP, load, solve
from mdpbench.api.mdp import model_of


def garnet(states: int, successors: int = 10) -> MDP:
    return load("garnet", parameters={"states": states, "successors": successors})


def growth(what: str, small: MDP, large: MDP) -> str:
    less, more = side_by_side(sweeper(small), sweeper(large), repeats=9)
    return f"{what}: a sweep takes {1e3 * less:.1f} ms and {1e3 * more:.1f} ms, {more / less:.1f}x"


def peak_memory(model: MDP) -> str:
    """Of the whole process, the model and the interpreter included."""
    Path("/proc/self/clear_refs").write_text("5")  # forget the generator's peak
    solution = solve(model)
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    arrays = sum(array.nbytes for array in model_of(model).sparse.arrays)
    return (
        f"{solution.status} in {solution.cpu_seconds:.1f} CPU seconds and {peak / 1e9:.2f} GB: "
        f"{peak / arrays:.2f}x the {arrays / 1e9:.2f} GB of its arrays"
    )


def main() -> None:
    solve(garnet(20_000))  # compiles
    largest = garnet(1_000_000)
    print(f"a million states, 100 million nonzeros: {peak_memory(largest)}")
    middle = garnet(100_000)
    print(growth("1 to 10 million nonzeros, by states", garnet(10_000), middle))
    print(growth("10 to 100 million, by states", middle, largest))
    del largest
    print(growth("10 to 100 million, by successors", middle, garnet(100_000, 100)))


if __name__ == "__main__":
    main()
