"""Random paths under the policy of a result. A step is one decision."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.analysis.long_run import start_chances
from mdpbench.criteria.result import Result
from mdpbench.kernels.jit import Flags, Floats, Indices, Matrix
from mdpbench.kernels.paths import walk
from mdpbench.model.labels import label_array
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.rates import RateModel
from mdpbench.util.errors import InputError
from mdpbench.util.words import counted

_MOST_PERIODS = 100_000_000  # each takes about 100 bytes on the way
_FEWEST_AHEAD, _MOST_AHEAD = 16, 4096  # steps from one state that a period's functions draw at once


class _Steps(NamedTuple):
    """A stretch of a path, in the numbering of its model and with costs negated."""

    states: Indices
    choices: Indices
    rewards: Floats
    durations: Floats | None  # if they are not all 1
    end: int  # the state after the last


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One path. In period t it is in `states[t]`, takes `actions[t]` and earns `rewards[t]`.

    Attributes
    ----------
    states, actions : array
        Their labels.
    rewards : array of float
        Not discounted. They are costs if the model minimises.
    """

    states: NDArray[Any]
    actions: NDArray[Any]
    rewards: Floats
    _columns: dict[str, NDArray[Any]]  # what the table has beside the rewards
    _times: Floats | None

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each period: its state, action and reward.

        A `Period` has a column for each variable and decision. With durations or rates, `time` is
        when the step begins.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        columns: dict[str, Any] = dict(self._columns)
        for name, numbers in ("reward", self.rewards), ("time", self._times):
            while name in columns:  # a period's variable
                name += "_"
            if numbers is not None:
                columns[name] = numbers
        return pandas.DataFrame(columns, copy=True).rename_axis("period")

    def __repr__(self) -> str:
        periods = counted(len(self.states), "period")
        return f"<Simulation: {periods} from state {self.states[:1].tolist()[0]!r:.60}>"


def simulate(result: Result, start: Any, periods: Any, seed: Any) -> Simulation:
    _check_periods(periods, result.question.horizon)
    rng, chances = _generator(seed), start_chances(result.model, start)
    state = int(rng.choice(len(chances), p=chances / chances.sum()))
    target = result.question.target
    ends = np.zeros(len(chances), np.bool_) if target is None else target.states
    stretches: list[tuple[Model, _Steps]] = []
    for model, options, count in _spans(result, int(periods)):
        if isinstance(model, PeriodModel) and not (stretches and model is stretches[-1][0]):
            model.factored.check_functions()
        take = _through_period if isinstance(model, PeriodModel) else _through_rows
        stretches.append((model, take(model, options, ends, state, count, rng)))
        state = stretches[-1][1].end
    return _labelled(stretches, ends)


def _check_periods(periods: Any, horizon: int | None) -> None:
    is_whole = isinstance(periods, Integral | float) and not isinstance(periods, bool)
    if not (is_whole and periods % 1 == 0 and 1 <= periods <= _MOST_PERIODS):
        raise InputError(
            f"periods must be a whole number from 1 to {_MOST_PERIODS:,}, not {periods!r:.60}"
        )
    if horizon is not None and periods > horizon:
        raise InputError(
            f"the policy has a horizon of {counted(horizon, 'period')}, so it cannot be followed "
            f"for {int(periods):,}"
        )


def _generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number from 0, or a NumPy Generator, not {seed!r:.60}"
        ) from None


def _spans(result: Result, periods: int) -> Iterator[tuple[Model, Matrix, int]]:
    """Each run of periods with one model and one policy: a row of choices for each state."""
    history, n_states = result.history, result.model.n_states
    if history is None:
        begins: Any = [0]
    elif result.question.logit or result.question.periods:
        begins = range(periods)
    else:
        changes = history.changes() if result.plan is None else dict(result.plan)
        begins = [period for period in changes if period < periods]
    for begin, end in pairwise([*begins, periods]):
        model, chances = result.period_model(begin), result.probabilities_in(begin)
        if chances is None:
            starts, chances = np.arange(n_states + 1, dtype="u4"), np.ones(n_states)
            choices = result.choices if history is None else history.policy(begin)[:n_states]
        else:
            starts, choices = model.starts, model.policy_of(np.arange(len(chances), dtype="u4"))
        yield model, _for_kernel(starts, choices, chances), end - begin


def _for_kernel(offsets: Any, indices: Any, weights: Any) -> Matrix:
    own: Any = ["C", "A", "W"]
    return (
        np.require(offsets, np.uint32, own),
        np.require(indices, np.uint32, own),
        np.require(weights, np.float64, own),
    )


def _through_rows(
    model: Model, options: Matrix, ends: Flags, state: int, count: int, rng: np.random.Generator
) -> _Steps:
    stops, rows, moves = ends.repeat(np.diff(model.starts)), model.rows, model.sparse.matrix
    if isinstance(model, RateModel):
        events = model.events
        stops, rows, moves = (
            stops | (events.totals == 0.0),
            events.rows,
            _for_kernel(*events.outcomes),
        )
    sums, path = (np.zeros(len(options[2])), np.zeros(len(moves[2]))), np.empty((3, count), "u4")
    taken = walk(options, rows.copy(), moves, sums, stops, state, rng.random((count, 2)), path)
    path[:, taken:] = path[:, taken : taken + 1]
    states, pairs, entries = path
    end = int(moves[1][entries[-1]] if taken == count else states[-1])
    if not isinstance(model, RateModel):
        durations = None if model.durations is None else model.durations[pairs]
        return _Steps(states, pairs, model.sparse.arrays.rewards[pairs], durations, end)
    waits, flows = np.full(count, np.inf), events.flows[pairs]
    waits[:taken] = rng.standard_exponential(taken) / events.totals[pairs[:taken]]
    rewards = events.rewards[entries] + flows * np.where(flows, waits, 0.0)
    return _Steps(states, pairs, rewards, waits, end)


def _through_period(
    model: Any, options: Matrix, ends: Flags, state: int, count: int, rng: np.random.Generator
) -> _Steps:
    """A call of a period's functions is dear, so it draws for a state's later visits too."""
    offsets, actions, weights = options
    ahead: dict[int, list[tuple[int, int, float]]] = {}
    sizes: dict[int, int] = {}
    path: list[float] = []
    for left in range(count, 0, -1):
        if not ahead.get(state):
            size = sizes[state] = min(
                max(4 * sizes.get(state, 0), _FEWEST_AHEAD), _MOST_AHEAD, left
            )
            own = slice(offsets[state], offsets[state + 1])
            chosen, here = actions[own].repeat(size), np.full(size, state)
            if len(chosen) > size:
                chosen = rng.choice(actions[own], size, p=weights[own] / weights[own].sum())
            after, earned = model.factored.draw(here, chosen, rng)
            after = here if ends[state] else after
            ahead[state] = list(zip(chosen.tolist(), after.tolist(), earned.tolist(), strict=True))
        action, successor, reward = ahead[state].pop()
        path += state, action, reward
        state = successor
    states, choices = np.array(path[::3], np.uint32), np.array(path[1::3], np.uint32)
    return _Steps(states, choices, np.array(path[2::3]), None, state)


def _labelled(stretches: list[tuple[Model, _Steps]], ends: Flags) -> Simulation:
    first = stretches[0][0]
    states = np.concatenate([steps.states for _, steps in stretches])
    rewards = np.concatenate([steps.rewards for _, steps in stretches])
    rewards[ends[states]] = 0.0
    actions = _joined([model.actions_of(steps.choices) for model, steps in stretches])

    is_met = np.zeros(first.n_states, np.bool_)
    is_met[states] = True
    met, places = np.flatnonzero(is_met), (is_met.cumsum() - 1)[states]
    if isinstance(first, PeriodModel):
        labels = label_array(first.factored.states.labels(met))[places]
        columns = first.factored.states.columns(states)
    else:
        labels = label_array([first.states[state] for state in met.tolist()])[places]
        columns = {"state": labels}
    columns |= _decisions(stretches) or {"action": actions}

    times = None
    if any(steps.durations is not None for _, steps in stretches):
        taken = [
            np.ones(len(s.states)) if s.durations is None else s.durations for _, s in stretches
        ]
        times = np.append(0.0, np.where(ends[states], 0.0, np.concatenate(taken))[:-1].cumsum())
    return Simulation(labels, actions, first.signed(rewards + 0.0), columns, times)


def _decisions(stretches: list[tuple[Model, _Steps]]) -> dict[str, NDArray[Any]]:
    """A column for each, if the models are all periods with the same decisions."""
    parts = [
        model.factored.actions.columns(steps.choices.astype(np.int64))
        if isinstance(model, PeriodModel)
        else {}
        for model, steps in stretches
    ]
    if any(part.keys() != parts[0].keys() for part in parts):
        return {}
    return {name: _joined([part[name] for part in parts]) for name in parts[0]}


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Labels of several types stay as they are."""
    is_alike = len({part.dtype.kind for part in parts}) == 1
    return np.concatenate(parts, dtype=None if is_alike else object)
