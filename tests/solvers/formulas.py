"""The paper's sweeps as dense matrix splittings, and a way to apply steps one at a time."""

from functools import reduce
from itertools import pairwise, product
from operator import or_

import numpy as np

from mdpbench.api.mdp import model_of
from mdpbench.criteria.base import Question
from mdpbench.criteria.reducing import state_for
from mdpbench.operators.gauss_seidel import successors_first
from mdpbench.solvers.equations.discounted import Discounted
from mdpbench.solvers.recipes import read
from mdpbench.solvers.state import Switch
from mdpbench.solvers.stopping import Budget
from tests.oracle import dense
from tests.samples import rows_of

SWEEPS = ["SSA", "GS1", "GS2", "GSO", "JACOBI"]


def started(model, values=None):
    """A solver's state that also holds its model, its equation, and the steps that have started."""
    run = state_for(model_of(model), Question(), Budget())
    run.values[:] = 0.0 if values is None else values
    vars(run).update(model=model, equation=Discounted(run, Question()), turns={}, bounds=None)
    return run


def take(run, step):
    if step not in run.turns:
        run.turns[step] = step.start(run.equation)
    if bounds := run.turns[step]():
        run.equation.accept(bounds)
        run.bounds = bounds
    return bounds


def apply(run, text):
    """Apply the switches and steps of `text` once, unchecked. Returns what the last one returns."""
    meanings = [word.meaning for word in read(text)]
    if switches := [meaning for meaning in meanings if isinstance(meaning, Switch)]:
        run.set_switches(reduce(or_, switches))
    return [take(run, step) for steps in meanings if steps not in switches for step in steps][-1]


def reads_new(model, sweep):
    """Entry (i, j) says whether the equation of state i takes the new value of state j."""
    n = model.n_states
    if sweep in ("SSA", "JACOBI"):
        return np.eye(n, dtype=bool) & (sweep == "JACOBI")
    order = {"GS1": np.arange(n), "GS2": np.arange(n)[::-1]}.get(sweep)
    position = np.argsort(successors_first(rows_of(model)) if order is None else order)
    return position[:, None] >= position


def affine(model, sweep, pairs):
    """One policy's sweep as v -> b + Q v: with βP = N + R, b = (I - N)⁻¹ r and Q = (I - N)⁻¹ R."""
    _, rewards, rows = dense(model)
    discounted, new = model.discount * rows[pairs], reads_new(model, sweep)
    inverse = np.linalg.inv(np.eye(model.n_states) - discounted * new)
    return inverse @ rewards[pairs], inverse @ (discounted * ~new)


def policies(model):
    return map(list, product(*(range(*span) for span in pairwise(model.starts.tolist()))))


def swept(model, sweep, values):
    """Eq. (17): the best of all policies' sweeps, state by state."""
    maps = (affine(model, sweep, pairs) for pairs in policies(model))
    return np.max([b + Q @ values for b, Q in maps], axis=0)


def row_sums(model, sweep, pairs):
    return affine(model, sweep, pairs)[1].sum(axis=1)


def feedback(model, sweep):
    """The states whose old value some action reads. A simultaneous sweep counts them all."""
    if sweep in ("SSA", "JACOBI"):
        return np.ones(model.n_states, bool)
    states, _, rows = dense(model)
    return (rows * ~reads_new(model, sweep)[states]).any(axis=0)
