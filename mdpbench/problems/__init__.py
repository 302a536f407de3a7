"""Problem parameters -> MDP.

Iteration counts are guarded, so a generator must give the same bits on every platform. It uses
only + - * / on single elements and sums whose order is fixed (`math.fsum`, `numpy.bincount`):
no BLAS, no `numpy.sum` of floats, no exp or pow, and no randomness but a raw bit stream.
`building` has the Poisson distribution, log and sin in those terms.
"""

from pathlib import Path

from mdpbench.problems.problem import Problem, UserProblem, problem_names, read_problem_file
from mdpbench.util import catalogue

__all__ = ["Problem", "UserProblem", "problem_names", "read_problem"]


def read_problem(name_or_path: str | Path) -> Problem:
    """A shipped problem, a plug-in's, or a problem file."""
    if isinstance(name_or_path, str) and catalogue.find("problem", name_or_path):
        return UserProblem.named(name_or_path)
    return read_problem_file(name_or_path)
