"""From the transitions that a file lists, in any order, and its files of rewards to a model."""

import logging
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mdpbench.formats.entries import (
    Codes,
    Entries,
    Numbering,
    describe,
    distinct,
    lookalikes,
    starts_run,
)
from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.adapters import expected_rewards
from mdpbench.model.labels import NAMED_AT_MOST, Label, listing
from mdpbench.model.model import Model
from mdpbench.model.pairs import MAX_REWARD, Integers, PairError, end_label
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

TERMINAL_ADVICE = "pass --terminal (in Python, terminal=True)"

_TIMING = ("duration", "discount")


class Assembly:
    """Transitions grouped into pairs. It uses up the columns of `entries`, to save memory.

    With `keep_order`, numbered states too come in the order of the file. With `terminal`, states
    that have no lines are terminal; `declared` has the lines of any that the file lists as such.
    With `substochastic`, what a row lacks ends the process. It earns nothing of the rewards that
    the entries give, unless those are `of_pairs`.
    """

    def __init__(
        self,
        entries: Entries,
        keep_order: bool = False,
        terminal: bool = False,
        declared: Mapping[int, int] | None = None,
        *,
        substochastic: bool = False,
        of_pairs: bool = False,
    ) -> None:
        if not entries.count:
            raise InputError(f"{entries.path}: the file lists no transitions")
        self._entries, self._substochastic = entries, substochastic
        self._order: Codes | None = None  # the entry at each place, if they had to be sorted
        self.terminal_states: list[Label] = []
        # Raised only by `model`, which can tell whether the option would be enough.
        self._needs_terminal: InputError | None = None
        idle: dict[int, int] = {}
        opens, successors = self._number(keep_order)
        if successors.min() < 0 or declared:
            idle = _idle_states(entries, successors < 0, declared or {})
            if not terminal:
                self._needs_terminal = _no_actions_error(entries, idle, self._states.labels)
            self.terminal_states = _make_terminal(entries, idle, self._actions)
            if terminal:
                _log.info("%s: terminal states: %s", entries.path, listing(self.terminal_states))
            opens, successors = self._number(keep_order)
        for kind, numbering in ("states", self._states), ("actions", self._actions):
            if both := lookalikes(numbering.labels):
                _log.warning("%s: %.60r and %.60r are two different %s", entries.path, *both, kind)
        self._keys = self._key(entries["state"][opens], entries["action"][opens])
        if len(distinct(self._keys)) < len(self._keys):  # the lines of some pair are apart
            self._keys = self._key(entries.pop("state"), entries.pop("action"))
            self._order = self._keys.argsort(kind="stable").astype(np.int32)
            self._keys.sort()
            opens = starts_run(self._keys)
            self._keys = self._keys[opens]
        entries.discard("state", "action")
        indptr = np.flatnonzero(np.append(opens, True)).astype(np.int32)
        self._has_end = bool(successors.max() == len(self._states))
        # Files of rewards know a transition by the next state that is listed, even at the end.
        self._listed = self._grouped(entries["next_state"]) if self._has_end else None
        entries.discard("next_state", "done")
        successors = self._grouped(successors)
        self._matrix = scipy.sparse.csr_array(
            (self._grouped(entries.pop("probability")), successors, indptr),
            shape=(len(self._keys), len(self._states) + self._has_end),
        )
        terminals = self._states.positions(np.array(list(idle), np.int32))
        self._is_terminal = np.isin(self._keys // len(self._actions), terminals)
        self._exits = self._find_exits(terminal)
        self._names = self._grouped(entries.pop("name"))[opens] if "name" in entries else None
        self._rewards = np.zeros(len(self._keys))
        if "reward" in entries:
            rewards = self._grouped(entries.pop("reward"))
            self._rewards = self._expected(rewards, None if of_pairs else entries)
        self._timing: dict[str, Floats] = {}
        for name in filter(entries.__contains__, _TIMING):
            pairs = np.repeat(np.arange(self.n_pairs), np.diff(indptr))
            values = self._grouped(entries.pop(name))
            self._timing[name] = _by_pair(name, values, pairs, self.n_pairs, self._line)

    @property
    def n_pairs(self) -> int:
        return len(self._keys)

    def has(self, state: int, action: int | None = None) -> bool:
        """Whether the model has the state, or the pair, of these codes."""
        states, actions = np.array([state], np.int32), np.array([action or 0], np.int32)
        if self._states.positions(states)[0] < 0 or action is None:
            return bool(self._states.positions(states)[0] >= 0)
        is_action = self._actions.positions(actions)[0] >= 0
        return bool(is_action and self._key(states, actions)[0] in self._key_set)

    @cached_property
    def _key_set(self) -> set[int]:
        return set(self._keys.tolist())

    def add_rewards(self, listed: Entries, minimize: bool, warn_of_gaps: bool = False) -> None:
        """Add rewards by state, by pair or by transition. What is not listed earns nothing."""
        if not listed.count:
            return
        values, unavailable = listed["reward"], np.inf if minimize else -np.inf
        in_range = (np.abs(values) <= MAX_REWARD) | (values == unavailable)
        _require(in_range, listed, f"the number must be within ±{MAX_REWARD:g}, or {unavailable}")
        states = self._states.positions(listed["state"])
        _require(states >= 0, listed, "the model has no such state")
        if "action" not in listed:
            gains = _table(states, listed, len(self._states))[self._keys // len(self._actions)]
        elif "next_state" not in listed:
            gains = _table(self._pairs(listed), listed, self.n_pairs)
        else:
            gains, warn_of_gaps = self._over_successors(listed), False
        if warn_of_gaps and (
            gaps := np.count_nonzero(np.isnan(gains) & ~self._is_terminal & ~self._exits)
        ):
            _log.warning("%s leaves out %d of the pairs; they get 0 from it", listed.path, gaps)
        with np.errstate(all="ignore"):  # the model refuses its own rewards if out of range
            self._rewards += np.where(np.isnan(gains), 0.0, gains)

    def add_durations(self, listed: Entries) -> None:
        """From a file of rewards that `add_rewards` has accepted. It must cover every pair."""
        if "action" in listed:
            places, owners = self._pairs(listed), np.arange(self.n_pairs)
        else:
            places = self._states.positions(listed["state"]).astype(np.int64)
            owners = self._keys // len(self._actions)
        table = _by_pair("duration", listed["duration"], places, self.n_pairs, listed.place)
        self._timing["duration"] = table[owners]
        if (missing := np.isnan(table[owners]) & ~self._is_terminal).any():
            state, action = divmod(int(self._keys[missing.argmax()]), len(self._actions))
            pair = {"state": self._states.labels[state], "action": self._actions.labels[action]}
            raise InputError(f"{listed.path}: {describe(pair)}no line gives its duration")

    def common_discount(self) -> float | None:
        """That of the column `discount`, if it is the same for every pair."""
        discounts = self._timing["discount"][~self._is_terminal]
        return float(discounts[0]) if discounts.min() == discounts.max() else None

    def model(self, discount: float | None, minimize: bool, normalize: bool) -> Model:
        """Without a `discount`, each pair has that of its lines."""
        states, actions = np.divmod(self._keys, len(self._actions))
        action_labels = self._actions.labels
        if self._names is not None:
            actions, action_labels = self._named(states, actions, self._names)
        rewards, matrix, labels = self._rewards, self._matrix, self._states.labels
        # A terminal state earns its own reward once, and then the episode ends.
        paid = np.flatnonzero((self._is_terminal | self._exits) & (rewards != 0))
        firsts = matrix.indptr[:-1][self._exits]
        matrix.data[firsts], matrix.indices[firsts] = 1.0, states[self._exits]
        if self._has_end or len(paid):
            end = len(labels)
            indices = np.append(matrix.indices, np.int32(end))
            indices[matrix.indptr[paid]] = end
            indptr = np.append(matrix.indptr, np.int32(len(indices)))
            parts = np.append(matrix.data, 1.0), indices, indptr
            matrix = scipy.sparse.csr_array(parts, shape=(self.n_pairs + 1, end + 1))
            states, actions = np.append(states, end), np.append(actions, actions[0])
            rewards, labels = np.append(rewards, 0.0), [*labels, end_label(labels)]
        by_pair = {
            name: _completed(name, table, self._is_terminal, len(states))
            for name, table in self._timing.items()
        }
        try:
            model = Model.from_pairs(
                states,
                rewards,
                matrix,
                by_pair["discount"] if discount is None else discount,
                actions,
                minimize,
                state_labels=labels,
                action_labels=action_labels,
                normalize=normalize,
                substochastic=self._substochastic,
                copy=False,
                durations=by_pair.get("duration"),
            )
        except PairError as error:
            raise self._refusal(f"{self._place(error)}: {self._cause(error)}") from None
        except InputError as error:
            raise self._refusal(f"{self._entries.path}: {error}") from None
        if self._needs_terminal:
            raise self._needs_terminal
        if model.n_pairs < len(states) and not self._substochastic:
            self._warn_of_empty_rows()
        return model

    def _refusal(self, fault: str) -> InputError:
        if self._needs_terminal:
            return InputError(f"{self._needs_terminal}. There is a second fault: {fault}")
        return InputError(fault)

    def _find_exits(self, terminal: bool) -> Flags:
        """The pairs of the states whose probabilities are all 0: a way to write a terminal one."""
        matrix, states = self._matrix, self._keys // len(self._actions)
        if self._substochastic or matrix.data.all():
            return np.zeros(self.n_pairs, bool)
        moves = np.logical_or.reduceat(matrix.data != 0, matrix.indptr[:-1])
        exits = ~np.isin(states, states[moves])
        labels = [self._states.labels[state] for state in distinct(states[exits]).tolist()]
        if labels and not (terminal or self._needs_terminal):
            subject = f"states {listing(labels)} have" if labels[1:] else f"state {labels[0]!r} has"
            self._needs_terminal = InputError(
                f"{self._line(matrix.indptr[exits.argmax()])}: {subject} no available action, only "
                "probabilities of 0; correct them, or if such a state is terminal, so that it "
                f"earns its reward once and the process ends, {TERMINAL_ADVICE}"
            )
        self.terminal_states += labels
        return exits

    def _warn_of_empty_rows(self) -> None:
        if len(empty := np.flatnonzero(self._matrix.sum(axis=1) == 0)):
            _log.warning(
                "%s: the probabilities of this action are all 0, so it is left out (%d in all)",
                self._line(self._matrix.indptr[empty[0]]),
                len(empty),
            )

    def _number(self, keep_order: bool) -> tuple[Flags, Codes]:
        """Number states and actions. Returns which entries open a pair, and where each leads."""
        entries = self._entries
        opens = starts_run(entries["state"]) | starts_run(entries["action"])
        self._states = Numbering(entries["state"][opens], entries.states, keep_order)
        self._actions = Numbering(entries["action"][opens], entries.actions)
        successors = self._states.positions(entries["next_state"])
        if "done" in entries:
            successors[entries["done"] == 1] = len(self._states)
        return opens, successors

    def _key(self, states: Codes, actions: Codes) -> Integers:
        """One number for a pair: its state's position · the number of actions + its action's."""
        keys = self._states.positions(states).astype(np.int64)
        keys *= len(self._actions)
        keys += self._actions.positions(actions)
        return keys

    def _grouped(self, column: NDArray[Any]) -> NDArray[Any]:
        return column if self._order is None else column[self._order]

    def _pairs(self, listed: Entries) -> Integers:
        keys, rising = self._key(listed["state"], listed["action"]), self._keys.argsort()
        pairs = rising.take(self._keys.searchsorted(keys, sorter=rising), mode="clip")
        known = (self._keys[pairs] == keys) & (self._actions.positions(listed["action"]) >= 0)
        _require(known, listed, "the model has no such pair")
        return np.asarray(pairs)

    def _over_successors(self, listed: Entries) -> NDArray[Any]:
        matrix, width = self._matrix, 2**32
        ours, theirs = matrix.indices, self._states.positions(listed["next_state"])
        if self._listed is not None:
            ours, theirs = self._listed, listed["next_state"]
        known, places = np.unique(
            np.repeat(np.arange(self.n_pairs) * width, np.diff(matrix.indptr)) + ours,
            return_inverse=True,
        )
        keys = self._pairs(listed) * width + theirs
        found = known.searchsorted(keys).clip(max=len(known) - 1)
        exists = known[found] == keys
        _require(exists, listed, "the model has no transition to this next state")
        rewards = _table(found, listed, len(known), unlisted=0.0)[places]
        return self._expected(rewards, listed)

    def _expected(self, rewards: Floats, by_transition: Entries | None) -> Floats:
        """Each pair's reward, from one for each entry, which a file may give `by_transition`."""
        parts = self._matrix.indptr, self._matrix.data, rewards
        in_full = expected_rewards(*parts)
        if not self._substochastic or by_transition is None:
            return in_full
        expected = expected_rewards(*parts, substochastic=True)
        if not np.array_equal(expected, in_full, equal_nan=True):
            _log.warning(
                "%s: a reward on a line is earned if that transition happens, so what a row lacks "
                "of 1 earns nothing; a reward by state or pair would be earned in full",
                by_transition.path,
            )
        return expected

    def _named(self, states: Integers, actions: Integers, names: Codes) -> tuple[Any, Any]:
        """Call each action by its name, unless another in the same state has that name too."""
        _, twins, counts = np.unique(states * 2**32 + names, False, True, True)
        codes = np.where(counts[twins] == 1, names, np.asarray(self._actions.labels)[actions])
        numbering = Numbering(codes, self._entries.actions)
        return numbering.positions(codes), numbering.labels

    def _place(self, error: PairError) -> str:
        first, last = self._matrix.indptr[error.pair : error.pair + 2]
        if error.successor is not None:
            probabilities = self._matrix.data[first:last]
            first += np.argmin((probabilities >= 0) & (probabilities < np.inf))
        return self._line(first)

    def _cause(self, error: PairError) -> str:
        """Rescaling is no cure where an ignored column tells several rows apart."""
        cause, correct, advice = str(error).rpartition("; correct them")
        ignored = self._entries.ignored
        if not (ignored and correct):
            return str(error)
        first, last = self._matrix.indptr[error.pair : error.pair + 2]
        row = self._matrix.data[first:last]
        if row.max() <= 1 < row.sum() and abs(row.sum() - round(row.sum())) < 0.01:
            return (
                f"{cause}; {ignored}, so lines that differ only there count as one row. Give each "
                "state a single label, such as 3-low, and each model a file of its own"
            )
        return f"{cause}, and {ignored}{correct}{advice}"

    def _line(self, entry: int) -> str:
        return self._entries.place(entry if self._order is None else self._order[entry])


def _require(holds: Flags, listed: Entries, cause: str) -> None:
    if not holds.all():
        raise listed.error(int(holds.argmin()), cause)


def _table(
    places: NDArray[Any], listed: Entries, size: int, unlisted: float = np.nan
) -> NDArray[Any]:
    """The `listed` rewards, each at its place."""
    is_first = np.zeros(len(places), bool)
    is_first[np.unique(places, return_index=True)[1]] = True
    _require(
        is_first,
        listed,
        ", and ".join(filter(None, ["this reward is given twice", listed.ignored])),
    )
    table = np.full(size, unlisted)
    table[places] = listed["reward"]
    return table


def _idle_states(entries: Entries, unknown: Flags, declared: Mapping[int, int]) -> dict[int, int]:
    """The `declared` ones and the `unknown` next states, each with the line that first names it."""
    places = np.flatnonzero(unknown)
    firsts = np.sort(places[np.unique(entries["next_state"][places], return_index=True)[1]])
    codes, lines = entries["next_state"][firsts].tolist(), entries.lines()[firsts].tolist()
    return dict(zip(codes, lines, strict=True)) | dict(declared)


def _make_terminal(entries: Entries, idle: Mapping[int, int], actions: Numbering) -> list[Label]:
    """Where actions are numbered, that of a terminal state is too."""
    is_named = any(isinstance(label, str) for label in actions.labels)
    action = entries.actions["stay" if is_named else str(actions.labels[0])]
    entries.add_loops(list(idle), action, np.array(list(idle.values())))
    return list(map(entries.states.label, idle))


def _no_actions_error(
    entries: Entries, idle: Mapping[int, int], known: Sequence[Label]
) -> InputError:
    names = {name.casefold(): name for name in known[:10_000] if isinstance(name, str)}
    named: list[str] = []
    for code, line in list(idle.items())[:NAMED_AT_MOST]:
        label = entries.states.label(code)
        nearest = get_close_matches(str(label)[:100].casefold(), names, n=1)
        notes = [f"line {line}"] if named else []
        notes += [f"did you mean {names[name]!r}?" for name in nearest]
        named.append(f"{label!r:.60}" + (f" ({'; '.join(notes)})" if notes else ""))
    if len(idle) > len(named):
        named.append(f"{len(idle) - len(named):,} more")
    cause = f"{named[0]} has no available action"
    cause += f", nor has {', nor '.join(named[1:])}" if named[1:] else ""
    cause += f", and {entries.ignored}" if entries.ignored else ""
    them = "them" if named[1:] else "it"
    cause += f"; correct any typing error, or to make {them} terminal, {TERMINAL_ADVICE}"
    code, line = next(iter(idle.items()))
    mentions = (entries["next_state"] == code) & (entries.lines() == line)
    if mentions.any():
        return entries.error(int(mentions.argmax()), f"the next state {cause}")
    return InputError(f"{entries.path}, line {line}: state {cause}")


def _by_pair(
    name: str, values: Floats, pairs: Integers, n_pairs: int, place: Callable[[int], str]
) -> Floats:
    """`values[k]` is that of the pair `pairs[k]`, given at `place(k)`. Any other pair gets NaN."""
    table = np.full(n_pairs, np.nan)
    given, firsts = np.unique(pairs, return_index=True)
    table[given] = values[firsts]
    most = 1.0 if name == "discount" else 1e250
    if not (valid := (values >= 0.0) & (values <= most)).all():
        entry = int(valid.argmin())
        cause = f"the {name} is {values[entry]:g}; it must be between 0 and {most:g}"
        raise InputError(f"{place(entry)}: {cause}")
    if (differs := table[pairs] != values).any():
        entry = int(differs.argmax())
        raise InputError(
            f"{place(entry)}: the {name} is {values[entry]:.15g}, but {table[pairs[entry]]:.15g} "
            f"on an earlier line of the same state and action; a pair has one {name}"
        )
    return table


def _completed(name: str, table: Floats, is_terminal: Flags, count: int) -> Floats:
    """For `count` pairs. The terminal and the added ones are discounted as little as any other.

    Their value does not depend on it, and so they change neither the criterion nor the speed.
    """
    own = table[~is_terminal]
    positive = own[own > 0.0]
    filler = own.max() if name == "discount" else positive.min() if len(positive) else 1.0
    return np.append(np.where(is_terminal, filler, table), np.full(count - len(table), filler))
