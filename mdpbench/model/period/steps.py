"""A model told as the story of one period: decide, pay, draw, update."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from math import fsum
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mdpbench.kernels.jit import Floats
from mdpbench.model.period.grids import Grid
from mdpbench.model.rows import SUM_TOLERANCE, as_floats
from mdpbench.util.errors import InputError, unknown

Function = Callable[[Any], Any]
Kind = Literal["where", "decide", "draw", "update", "reward", "cost"]

# Tables of results have these columns, beside one for each variable and each decision.
RESERVED = ("value", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Step:
    """One call of a method of `Period`."""

    kind: Kind
    number: int  # counted from 1
    functions: dict[str, Function | None] = field(repr=False)  # by the variable that each sets
    grid: Grid | None = None  # the options, or the values drawn
    p: Floats | None = None  # of each value, if they are the same everywhere
    rises_with: str | None = None

    def __str__(self) -> str:
        return _place(self.number, self.kind, ", ".join(self.functions))


class Period:
    """What happens in one period, step by step. `MDP.from_period` makes a model of it.

    Each method returns a new `Period`. Each function takes one argument `x`, which holds every
    variable so far, as `x.stock` or `x["stock"]`. They are NumPy arrays that broadcast, so write
    `np.where` and `np.maximum` for `if` and `max`. When the period ends, the state's variables are
    the next state.

    Parameters
    ----------
    **variables : sequence
        The values of each variable of the state. The states are all their combinations, with the
        last variable running fastest.

    Examples
    --------
    >>> import numpy as np, scipy.stats, mdpbench
    >>> day = (
    ...     mdpbench.Period(stock=range(21))
    ...     .decide("order", range(21), allowed=lambda x: x.stock + x.order <= 20)
    ...     .cost(lambda x: 4 * (x.order > 0) + 2 * x.order)
    ...     .update(stock=lambda x: x.stock + x.order)
    ...     .draw("demand", range(31), scipy.stats.poisson(5))
    ...     .cost(lambda x: np.maximum(x.stock - x.demand, 9 * (x.demand - x.stock)))
    ...     .update(stock=lambda x: np.maximum(x.stock - x.demand, 0))
    ... )
    >>> mdpbench.solve(mdpbench.MDP.from_period(day, 0.99)).policy[:8].tolist()
    [9, 8, 7, 6, 5, 0, 0, 0]
    """

    def __init__(self, /, **variables: Any) -> None:
        if not variables:
            raise InputError(
                "a Period needs a variable for its state, as in Period(stock=range(9))"
            )
        self._grids = {
            _column_name(name, "Period"): Grid(values, f"Period: the values of {name}")
            for name, values in variables.items()
        }
        self._steps: tuple[Step, ...] = ()

    def where(self, keep: Function) -> "Period":
        """Keep only some combinations as states. It comes straight after the start.

        Parameters
        ----------
        keep : callable
            `keep(x)` is true for the states.

        Examples
        --------
        >>> room = mdpbench.Period(a=range(5), b=range(5)).where(lambda x: x.a + x.b <= 4)
        """
        place = self._place("where")
        if any(step.kind != "where" for step in self._steps):
            raise InputError(f"{place}: it must come straight after Period(...)")
        return self._then("where", {"": _function(keep, place, "keep")})

    def decide(
        self,
        name: str,
        options: Any,
        allowed: Function | None = None,
        rises_with: str | None = None,
    ) -> "Period":
        """Choose one of the `options`. Every decision comes before every draw.

        Several decisions are one joint action, whose label is a tuple. A tie goes to the first
        option.

        Parameters
        ----------
        name : str
            The variable that holds the choice.
        options : sequence
        allowed : callable, optional
            `allowed(x)` is true where the option in `x` may be chosen.
        rises_with : str, optional
            A hint that the best option never falls as this variable rises. It narrows the search.
            The bounds do not rest on it, so a wrong hint costs only time.

        Examples
        --------
        >>> year = mdpbench.Period(cake=range(50))
        >>> year = year.decide("eat", range(50), allowed=lambda x: x.eat <= x.cake)
        """
        place = self._place("decide", name)
        known = [*self._grids, *(each for step in self._steps for each in step.functions if each)]
        if draws := [step for step in self._steps if step.kind == "draw"]:
            raise InputError(
                f"{place} comes after {draws[0]}, but every decision must come before every draw; "
                "to decide with a draw in hand, make it a variable of the state"
            )
        if _column_name(name, place) in known:
            raise InputError(f"{place}: there is already a variable {name!r}; choose another name")
        if rises_with is not None and rises_with not in known:
            raise InputError(f"{place}: rises_with: {unknown('variable', rises_with, known)}")
        functions = {name: None if allowed is None else _function(allowed, place, "allowed")}
        grid = Grid(options, f"{place}: the options")
        return self._then("decide", functions, grid=grid, rises_with=rises_with)

    def draw(self, name: str, values: Any, p: ArrayLike | Function | Any) -> "Period":
        """Set a variable at random.

        Parameters
        ----------
        name : str
            A new variable, or one to be replaced.
        values : sequence
        p : array_like, callable or distribution
            The probability of each value; or `p(x)`, the probability of the value that `x` holds
            under `name`; or a frozen `scipy.stats` distribution of whole numbers, whose tails go to
            the first and the last value. A sum within 1e-4 of 1 is rescaled.

        Examples
        --------
        >>> import numpy as np
        >>> P = np.array([[0.9, 0.1], [0.5, 0.5]])
        >>> day = (
        ...     mdpbench.Period(rain=[0, 1])
        ...     .draw("next", [0, 1], lambda x: P[x.rain, x.next])
        ...     .update(rain=lambda x: x.next)
        ... )
        """
        place = self._place("draw", name)
        _name(name, place)
        grid = Grid(values, f"{place}: the values", distinct=False)
        if hasattr(p, "cdf"):
            p = _with_tails(p, grid, place)
        if callable(p):
            return self._then("draw", {name: p}, grid=grid)
        return self._then("draw", {name: None}, grid=grid, p=_probabilities(p, grid, place))

    def update(self, /, **functions: Function) -> "Period":
        """Set variables, old or new, all at once: each function sees the values from before.

        Parameters
        ----------
        **functions : callable
            The new value of each variable.

        Examples
        --------
        >>> pair = mdpbench.Period(a=range(3), b=range(3))
        >>> swap = pair.update(a=lambda x: x.b, b=lambda x: x.a)
        """
        place = self._place("update", ", ".join(functions))
        if not functions:
            raise InputError(
                f"{place}: name a variable, as in .update(stock=lambda x: x.stock + 1)"
            )
        checked = {_name(name, place): _function(f, place, name) for name, f in functions.items()}
        return self._then("update", dict(checked))

    def reward(self, f: Function) -> "Period":
        """Earn `f(x)`. Rewards add up.

        Parameters
        ----------
        f : callable
            If it depends on no draw, -inf rules out the action that leads to it.

        Examples
        --------
        >>> import numpy as np
        >>> day = mdpbench.Period(size=range(9)).reward(lambda x: np.sqrt(x.size))
        """
        return self._then("reward", {"": _function(f, self._place("reward"), "the reward")})

    def cost(self, f: Function) -> "Period":
        """Pay `f(x)`. A period with costs alone is minimised; otherwise they are negative rewards.

        Parameters
        ----------
        f : callable

        Examples
        --------
        >>> day = mdpbench.Period(waiting=range(9)).cost(lambda x: 2 * x.waiting)
        """
        return self._then("cost", {"": _function(f, self._place("cost"), "the cost")})

    def __repr__(self) -> str:
        steps = (f"{step.kind} {', '.join(step.functions)}".strip() for step in self._steps)
        return f"<Period of {', '.join(self._grids)}: {'; '.join(steps) or 'no steps'}>"

    def _place(self, kind: Kind, name: object = "") -> str:
        return _place(len(self._steps) + 1, kind, name)

    def _then(self, kind: Kind, functions: dict[str, Function | None], **more: Any) -> "Period":
        longer = copy(self)
        longer._steps = (*self._steps, Step(kind, len(self._steps) + 1, functions, **more))
        return longer


def parts_of(period: Period) -> tuple[dict[str, Grid], tuple[Step, ...]]:
    return period._grids, period._steps


def sums_to_one(total: Any) -> Any:
    return abs(total - 1.0) <= SUM_TOLERANCE * (1 + 1e-9)


def _place(number: int, kind: Kind, name: object) -> str:
    return f"step {number} ({kind} {name})" if name else f"step {number} ({kind})"


def _name(name: object, place: str) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"{place}: the name of a variable must be a string, not {name!r:.60}")
    return name


def _column_name(name: str, place: str) -> str:
    if _name(name, place) in RESERVED:
        raise InputError(
            f"{place}: {name!r} is a column in tables of results, so choose another name; "
            f"those taken are {', '.join(RESERVED)}"
        )
    return name


def _function(function: Function, place: str, what: str) -> Function:
    if not callable(function):
        raise InputError(
            f"{place}: {what} must be a function of x, as in lambda x: ..., not {function!r:.60}"
        )
    return function


def _probabilities(p: Any, grid: Grid, place: str) -> Floats:
    chances = as_floats(p, f"{place}: p")
    if chances.shape != (len(grid),):
        raise InputError(
            f"{place}: p has shape {chances.shape}, but there are {len(grid):,} values; "
            "if it depends on other variables, give a function of x"
        )
    if len(bad := np.flatnonzero(~(np.isfinite(chances) & (chances >= 0)))):
        value, chance = grid.values.item(bad[0]), chances[bad[0]]
        raise InputError(
            f"{place}: the probability of {value!r} is {chance:g}; it must be between 0 and 1"
        )
    if not sums_to_one(total := fsum(chances)):
        raise InputError(f"{place}: the probabilities sum to {total:.9g}, not to 1")
    return chances / total


def _with_tails(distribution: Any, grid: Grid, place: str) -> Floats:
    values = grid.values
    if not hasattr(distribution, "pmf"):
        raise InputError(
            f"{place}: the distribution must be of whole numbers; for a continuous one, "
            "give an array with the probability of each value"
        )
    if values.dtype.kind not in "bif" or (values % 1).any() or (values[1:] <= values[:-1]).any():
        raise InputError(f"{place}: with a distribution, the values must be rising whole numbers")
    values = values.astype(np.int64)
    try:
        chances = np.array(distribution.pmf(values), float).reshape(len(values))
        chances[0] += distribution.cdf(values[0] - 1)
        tail = distribution.sf if hasattr(distribution, "sf") else distribution.ccdf
        chances[-1] += tail(values[-1])
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: give the distribution one value for each parameter, "
            "as in scipy.stats.poisson(5)"
        ) from None
    return chances
