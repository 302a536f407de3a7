"""From the functions `actions(state)` and `outcomes(state, action)` to pairs with shared rows.

Python does no more than list the outcomes. They are checked, summed and shared in batches.
"""

import re
import struct
import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.jit import Floats, Matrix
from mdpbench.model import rows
from mdpbench.model.adapters import expected_rewards
from mdpbench.model.labels import Label
from mdpbench.model.pairs import sum_advice
from mdpbench.model.rows import RowStore
from mdpbench.util import status_line
from mdpbench.util.errors import InputError

Actions = Callable[[Any], Iterable[Label]]
Outcomes = Callable[[Any, Any], Iterable[tuple[float, Label, float]]]
OfPair = Callable[[Any, Any], float]

MAX_STATES = 1_000_000
_BATCH = 2**14  # outcomes: few enough to stay in the processor's cache
_REDRAW_SECONDS = 0.2
_NO_ACTION = object()
_TRIPLES = (
    "outcomes(state, action) must give ({}, next state, reward) triples, "
    "with a hashable next state such as a number or a tuple"
)
_LISTED = "actions(state) must give a list of hashable actions, or an empty one if it is terminal"
_ONE_TUPLE = "; start_states lists states, so put one that is a tuple in a list, as in [(0, 0)]"


def _numbering(limit: int) -> dict[Label, int]:
    """Numbers a label when it is first looked up, with no Python call. Past the limit, it
    raises StopIteration.
    """
    return defaultdict(iter(range(limit)).__next__)


def explore(
    start_states: Any,
    actions: Actions,
    outcomes: Outcomes,
    durations: OfPair | None,
    normalize: bool,
    substochastic: bool,
    max_states: int,
) -> dict[str, Any]:
    """The arguments of `MDP.from_shared_rows`, with the states in breadth-first order."""
    check_functions(actions, outcomes, durations=durations)
    search = Search(max_states, normalize, substochastic)
    search.explore(start_states, actions, outcomes)
    found = search.arguments()
    if durations is not None:
        times = search.by_pair(durations, "durations", found["states"], found["actions"])
        shortest = min((time for time in times if time > 0), default=1.0)
        found["durations"] = packed(times + [shortest] * search.n_terminal, "d")
    return found


def check_functions(actions: Any, outcomes: Any, **optional: Any) -> None:
    given = {"actions(state)": actions, "outcomes(state, action)": outcomes}
    given |= {f"{name}(state, action)": f for name, f in optional.items() if f is not None}
    for name, function in given.items():
        if not callable(function):
            raise InputError(f"expected a function {name}, not {function!r:.60}")


class Search:
    weight = "probability"  # what an outcome begins with

    def __init__(
        self, max_states: int, normalize: bool = False, substochastic: bool = False
    ) -> None:
        is_whole = isinstance(max_states, Integral | float) and max_states % 1 == 0
        if not (is_whole and max_states >= 1):
            raise InputError(f"max_states must be a whole number from 1, not {max_states!r:.60}")
        max_states = int(max_states)
        self.states, self.actions = _numbering(max_states), _numbering(rows.MAX_SIZE)
        self.max_states = max_states
        self.normalize, self.substochastic = normalize, substochastic
        self.store = RowStore()
        self.batches: list[tuple[NDArray[Any], Floats]] = []  # by pair: state and action; reward
        # The batch in hand. `pairs` has each pair's state, action and end among the outcomes.
        self.pairs: list[Any] = []
        self.chances: list[Any] = []
        self.successors: list[int] = []
        self.rewards: list[Any] = []
        self.n_outcomes = self.n_terminal = 0
        self.in_tuple = 0  # start states that were given in one, which may have been meant as one
        self.redraw_at = time.monotonic() + _REDRAW_SECONDS

    def explore(self, start_states: Any, actions: Actions, outcomes: Outcomes) -> None:
        try:
            self._start(start_states)
            self._run(actions, outcomes)
        finally:
            status_line.draw("")

    def by_pair(self, function: OfPair, name: str, owners: Any, codes: Any) -> list[float]:
        """Without the pairs of terminal states, which come last: the user does not know them."""
        states, actions, numbers = list(self.states), list(self.actions), []
        own = slice(len(owners) - self.n_terminal)
        for state, action in zip(owners[own].tolist(), codes[own].tolist(), strict=True):
            try:
                numbers.append(function(states[state], actions[action]))
            except Exception as error:
                cause = _raised(name, error, traceback.extract_tb(error.__traceback__)[1:])
                raise InputError(f"{_place(states[state], actions[action])}: {cause}") from error
            if not _is_real(numbers[-1]):
                cause = f"the {name.removesuffix('s')} {numbers[-1]!r:.60} is not a number"
                raise InputError(f"{_place(states[state], actions[action])}: {cause}")
        return numbers

    def _start(self, given: Any) -> None:
        is_one = isinstance(given, str) or hasattr(given, "_fields") or not np.iterable(given)
        for state in [given] if is_one else given:
            try:
                self.states[state]
            except TypeError:
                cause = f"the start state {state!r:.60} is not hashable; use a tuple"
                raise InputError(cause) from None
            except StopIteration:
                raise self._runaway(state) from None
        if not self.states:
            raise InputError("start_states is empty; list at least one state")
        self.in_tuple = len(self.states) if type(given) is tuple else 0

    def _run(self, actions: Actions, outcomes: Outcomes) -> None:
        states, codes, pairs = self.states, self.actions, self.pairs
        chances, successors, rewards = self.chances, self.successors, self.rewards
        terminal = []
        successor = None
        for number, state in enumerate(self._breadth_first()):
            action = code = _NO_ACTION
            try:
                for offered in actions(state):
                    code, action = codes[offered], offered
                    for chance, successor, reward in outcomes(state, action):
                        if chance != 0.0:  # what cannot happen may lead to no real state
                            chances.append(chance)
                            successors.append(states[successor])
                            rewards.append(reward)
                    pairs += number, code, len(chances)
                    action = _NO_ACTION
                    if len(chances) >= _BATCH:
                        self._store_batch()
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)[1:]
                if isinstance(error, MemoryError) or (frames and frames[0].filename == __file__):
                    raise
                if isinstance(error, StopIteration) and not frames:
                    raise self._runaway(successor) from None
                hint = _ONE_TUPLE * (number < self.in_tuple and not isinstance(state, tuple))
                cause = _failure(error, frames, action, self.weight)
                raise InputError(f"{_place(state, action)}: {cause}{hint}") from error
            if code is _NO_ACTION:
                terminal.append(number)
        self.n_terminal = len(terminal)
        is_numbered = set(map(type, codes)) == {int}
        stay = codes[min(codes) if is_numbered else "stay"] if terminal else 0  # type: ignore[type-var]
        for number in terminal:
            chances.append(1.0)
            successors.append(number)
            rewards.append(0.0)
            pairs += number, stay, len(chances)
        if pairs:
            self._store_batch()

    def arguments(self) -> dict[str, Any]:
        pairs, rewards = map(np.concatenate, zip(*self.batches, strict=True))
        self.batches.clear()
        matrix, sources = self.store.take()
        return {
            "states": pairs[:, 0],
            "rewards": rewards,
            "rows": sources,
            "transitions": rows.as_scipy(matrix, len(self.states)),
            "actions": pairs[:, 1],
            "state_labels": list(self.states),
            "action_labels": list(self.actions),
        }

    def _breadth_first(self) -> Iterator[Label]:
        """Every state, among them those that are found meanwhile."""
        done = 0
        while new := len(self.states) - done:
            done += new
            yield from reversed(list(islice(reversed(self.states), new)))

    def _store_batch(self) -> None:
        pairs = packed(self.pairs, "I").reshape(-1, 3)
        indptr = np.append(np.uint32(0), pairs[:, 2])
        chances, rewards = self._floats(self.chances, self.weight), self._floats(self.rewards)
        self._keep(pairs[:, :2].copy(), (indptr, packed(self.successors, "I"), chances), rewards)
        self.n_outcomes += len(chances)
        if time.monotonic() > self.redraw_at and status_line.on_terminal():
            self.redraw_at = time.monotonic() + _REDRAW_SECONDS
            status_line.draw(
                f"exploring: {pairs[-1, 0]:,} of {len(self.states):,} states found so far, "
                f"{self.n_outcomes:,} outcomes"
            )
        for listed in self.pairs, self.chances, self.successors, self.rewards:
            listed.clear()

    def _keep(self, pairs: NDArray[Any], matrix: Matrix, rewards: Floats) -> None:
        """Check a batch: the state and the action of each pair, its outcomes, and their rewards."""
        sums, is_tidy = rows.survey(matrix, len(self.states))
        sound = rows.acceptable(sums, self.normalize, self.substochastic)
        sound &= (sums != 0.0) | self.substochastic
        if not sound.all():
            raise self._row_fault(matrix, int(sound.argmin()), sums)
        expected = expected_rewards(matrix[0], matrix[2], rewards, self.substochastic)
        self.batches.append((pairs, expected))
        self.store.add(matrix if is_tidy else rows.tidied(matrix, len(self.states)))

    def _floats(self, values: list[Any], name: str = "reward") -> Floats:
        try:
            return packed(values, "d")
        except struct.error:
            entry = next(n for n, value in enumerate(values) if not _is_real(value))
        pair = int(np.searchsorted(self.pairs[2::3], entry, "right"))
        cause = f"the {name} {values[entry]!r:.60} is not a number"
        raise self._fault(pair, f"{cause}; {_TRIPLES.format(self.weight)}")

    def _row_fault(self, matrix: Matrix, pair: int, sums: Floats) -> InputError:
        first, last = matrix[0][pair : pair + 2]
        if first == last:
            return self._fault(
                pair,
                "there is no outcome with a probability above 0; leave the action out of "
                "actions(state), or to end the episode, move to a state that has no actions",
            )
        chances = matrix[2][first:last]
        for chance, successor in zip(chances, matrix[1][first:last], strict=True):
            if not 0.0 <= chance < np.inf:
                move = f"moving to state {list(self.states)[successor]!r:.200}"
                cause = f"the probability of {move} is {chance:g}; it must be between 0 and 1"
                return self._fault(pair, cause)
        advice = sum_advice(sums, can_rescale=not self.substochastic and bool((sums > 0).all()))
        advice = re.sub(r"--\w+ \(in Python, (.+?)\)", r"\1", advice)  # there is no command line
        return self._fault(pair, f"the probabilities sum to {chances.sum():.9g}, not to 1{advice}")

    def _runaway(self, latest: Label) -> InputError:
        return InputError(
            f"more than {self.max_states:,} states can be reached, the latest being "
            f"{latest!r:.200}; if some part of the state grows without end, cap it, and otherwise "
            f"raise the limit, as with max_states={10 * self.max_states:_}"
        )

    def _fault(self, pair: int, cause: str) -> InputError:
        state, action = self.pairs[3 * pair : 3 * pair + 2]
        place = _place(list(self.states)[state], list(self.actions)[action])
        return InputError(f"{place}: {cause}")


def packed(values: list[Any], code: str) -> NDArray[Any]:
    """Several times as fast as `numpy.array`, and it takes no text for a number."""
    array = np.empty(len(values), code)
    struct.pack_into(f"{len(values)}{code}", array.data, 0, *values)
    return array


def _is_real(value: Any) -> bool:
    try:
        struct.pack("d", value)
    except struct.error:
        return False
    return True


def _place(state: Label, action: Any) -> str:
    return f"state {state!r:.200}" + ("" if action is _NO_ACTION else f", action {action!r:.200}")


def _failure(
    error: Exception, frames: list[traceback.FrameSummary], action: Any, weight: str
) -> str:
    """Names the user's own line, or else what the function should have given."""
    name, contract = ("actions", _LISTED) if action is _NO_ACTION else ("outcomes", _TRIPLES)
    return _raised(name, error, frames) if frames else f"{contract.format(weight)} ({error})"


def _raised(name: str, error: Exception, frames: list[traceback.FrameSummary]) -> str:
    cause = f"{name} raised {type(error).__name__}: {error}"
    if not frames:
        return cause
    own = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"{cause} ({own.filename}, line {own.lineno}{f': {own.line}' if own.line else ''})"
