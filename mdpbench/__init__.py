"""Benchmark and solve Markov decision processes, with certified bounds.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.api.mdp import MDP
    from mdpbench.api.solution import Solution
    from mdpbench.api.solving import evaluate, solve
    from mdpbench.bench.comparing import compare
    from mdpbench.bench.decorators import problem, solver, step
    from mdpbench.model.period.steps import Period
    from mdpbench.problems.loading import load

__version__ = "0.3.0"
__all__ = [
    "MDP",
    "InputError",
    "Period",
    "Solution",
    "compare",
    "evaluate",
    "load",
    "problem",
    "solve",
    "solver",
    "step",
]

# Imported on first use, so that `mdpbench --help` needs neither Numba nor SciPy.
_HOMES = {
    "MDP": "api.mdp",
    "Period": "model.period.steps",
    "Solution": "api.solution",
    "solve": "api.solving",
    "evaluate": "api.solving",
    "load": "problems.loading",
    "compare": "bench.comparing",
    "problem": "bench.decorators",
    "solver": "bench.decorators",
    "step": "bench.decorators",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'mdpbench' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"mdpbench.{_HOMES[name]}"), name)
        return globals()[name]
