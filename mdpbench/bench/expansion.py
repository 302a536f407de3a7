"""A period's model in a benchmark: a run that needs its matrix is charged for expanding it.

Each run gets a copy with no matrix. The matrix is made once, and lent to each copy that asks.
"""

from dataclasses import replace
from typing import NamedTuple

from mdpbench.bench.record import SHORT_SECONDS
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.pairs import Integers
from mdpbench.model.period.factored import FactoredModel
from mdpbench.model.sparse import SparseModel
from mdpbench.util.clock import cpu_clock
from mdpbench.util.threads import setting_up_with


class Expansion(NamedTuple):
    """What one run has to do with the matrix."""

    seconds: float = 0.0  # that it takes to make, if the run asked for it
    waited: float = 0.0  # of the run's own time, as it was the first to ask


class _Lender(FactoredModel):
    def __init__(self, factored: FactoredModel) -> None:
        vars(self).update(vars(factored))
        self.last = Expansion()
        self._matrix: tuple[SparseModel, Integers] | None = None
        self._seconds = 0.0

    def expand(self) -> tuple[SparseModel, Integers]:
        started, waited = cpu_clock(), 0.0
        if self._matrix is None:
            with setting_up_with(1):  # the clock is this thread's
                self._matrix = super().expand()
                self._seconds = cpu_clock() - started
                if self._seconds < SHORT_SECONDS:  # first-time costs were most of it
                    again = cpu_clock()
                    super().expand()
                    self._seconds = cpu_clock() - again
            waited = cpu_clock() - started
        self.last = Expansion(self._seconds, self.last.waited + waited)
        return self._matrix


def metered(model: Model) -> Model:
    """The model from which `for_one_run` makes its copies."""
    if not isinstance(model, PeriodModel):
        return model
    return replace(model, factored=_Lender(model.factored), _expanded={})


def for_one_run(model: Model) -> Model:
    if not (isinstance(model, PeriodModel) and isinstance(model.factored, _Lender)):
        return model
    model.factored.last = Expansion()
    return replace(model, _expanded={})


def expansion_of(model: Model) -> Expansion:
    """Since the latest `for_one_run`."""
    factored = model.factored if isinstance(model, PeriodModel) else None
    return factored.last if isinstance(factored, _Lender) else Expansion()
