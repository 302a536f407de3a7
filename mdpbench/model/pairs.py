"""From state-action pairs as users give them to the validated arrays of a model."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.jit import Arrays, Floats, Indices, Matrix
from mdpbench.model import rows
from mdpbench.model.labels import Label, as_label, listing
from mdpbench.util.errors import InputError

Integers = NDArray[np.int64]
Selection = Integers | slice  # of pairs

MAX_REWARD = 1e250  # leaves room to divide by (1 - β)³ without overflow
SUBSTOCHASTIC = "--substochastic (in Python, substochastic=True)"


class PairError(InputError):
    """A fault in one state-action pair. A reader can turn `pair` into a line of its file."""

    def __init__(self, message: str, pair: int = -1, successor: int | None = None) -> None:
        super().__init__(message)
        self.pair = pair  # position in the input
        self.successor = successor  # set where a single entry of the row is at fault


def sum_advice(sums: Floats, can_rescale: bool = True) -> str:
    """The options that would mend every one of these rows, and how they differ."""
    advice = "; correct them"
    if can_rescale:
        advice += ", or rescale every row with --normalize (in Python, normalize=True)"
    if rows.acceptable(sums, normalize=False, substochastic=True).all():
        advice += ", which shares what is missing among the next states" if can_rescale else ""
        advice += f", or pass {SUBSTOCHASTIC}, by which what is missing ends the process"
    return advice


def check_one_reading(normalize: bool, substochastic: bool) -> None:
    if normalize and substochastic:
        raise InputError(
            "normalize rescales a row that sums to less than 1, and substochastic lets what is "
            "missing end the process; choose one"
        )


def end_label(taken: Container[Label]) -> str:
    """The label of the state that follows the end of an episode."""
    label = "terminated"
    while label in taken:
        label += "_"
    return label


def checked_discount(discount: object) -> float:
    if isinstance(discount, np.ndarray) and discount.ndim == 0:
        discount = discount.item()
    if isinstance(discount, bool) or not isinstance(discount, Real):
        raise InputError(f"the discount must be a number with 0 <= discount <= 1, not {discount!r}")
    value = float(discount)
    if not 0.0 <= value <= 1.0:
        hint = f"; for {value:g}% write {value / 100:g}" if 50 <= value < 100 else ""
        raise InputError(f"the discount must satisfy 0 <= discount <= 1, not {value:.15g}{hint}")
    return value


@dataclass(frozen=True)
class Pairs:
    """The input, in the caller's order, with shapes and index ranges checked."""

    states: Integers
    actions: Integers | None
    rewards: Floats
    sources: Indices  # each pair's row of `matrix`
    matrix: Matrix
    state_labels: Sequence[Label]
    action_labels: Sequence[Label] | None

    def fault(self, pair: int, cause: str, successor: int | None = None) -> PairError:
        state = self.states[pair]
        code = int(
            np.count_nonzero(self.states[:pair] == state)
            if self.actions is None
            else self.actions[pair]
        )
        action = code if self.action_labels is None else self.action_labels[code]
        place = f"state {self.state_labels[state]!r}, action {action!r}"
        return PairError(f"{place}: {cause}", int(pair), successor)


def read_pairs(
    states: Any,
    rewards: Any,
    sources: Any,
    transitions: Any,
    actions: Any,
    state_labels: Sequence[Label] | None,
    action_labels: Sequence[Label] | None,
) -> Pairs:
    matrix, n_states = rows.as_matrix(transitions)
    n_rows = len(matrix[0]) - 1
    states = _integers(states, "states", limit=n_states, of="columns of transitions")
    if len(states) == 0:
        raise InputError("the model has no state-action pairs")
    if sources is None and n_rows != len(states):
        raise InputError(f"transitions has {n_rows} rows, but there are {len(states)} pairs")
    if sources is None:
        sources = np.arange(n_rows, dtype=np.uint32)
    else:
        sources = _integers(sources, "rows", n_rows, "rows of transitions").astype(np.uint32)
    if action_labels is not None:
        action_labels = _labels(action_labels, "action")
        actions = _integers(actions, "actions", len(action_labels), "action labels")
    elif actions is not None:
        actions, action_labels = _coded(actions)
    rewards = rows.as_floats(rewards, "rewards")
    for name, column in ("rewards", rewards), ("rows", sources), ("actions", actions):
        if column is not None and column.shape != states.shape:
            raise InputError(f"{name} has shape {column.shape}, but there are {len(states)} pairs")
    state_labels = range(n_states) if state_labels is None else _labels(state_labels, "state")
    if len(state_labels) != n_states:
        raise InputError(f"there are {len(state_labels)} state labels for {n_states} states")
    return Pairs(states, actions, rewards, sources, matrix, state_labels, action_labels)


def _integers(values: Any, name: str, limit: int, of: str) -> Integers:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    whole = array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array == array.round()).all())
    if array.ndim != 1 or not whole:
        raise InputError(f"{name} must be a flat list of whole numbers, which index the {of}")
    if len(array) and (array.min() < 0 or array.max() >= limit):
        pair = int(np.flatnonzero((array < 0) | (array >= limit))[0])
        cause = f"{name}[{pair}] is {array[pair]}, but the {of} are numbered 0 to {limit - 1}"
        raise PairError(cause, pair)
    return array.astype(np.int64, copy=False)


def _items(values: Any) -> list[Any]:
    is_plain = isinstance(values, np.ndarray) and values.dtype.kind not in "mM"  # not of dates
    return list(values.tolist() if is_plain else values)


def _labels(labels: Sequence[Label], kind: str) -> Sequence[Label]:
    if isinstance(labels, range):
        return labels
    if isinstance(labels, str) or not np.iterable(labels):
        raise InputError(f"{kind}_labels must be a list of labels, such as names or numbers")
    listed = _items(labels)
    plain = tuple(listed if set(map(type, listed)) <= {int, str} else map(as_label, listed))
    if len(set(plain)) < len(plain):
        last_place = {label: place for place, label in enumerate(plain)}
        twice = next(label for place, label in enumerate(plain) if last_place[label] != place)
        raise InputError(f"the {kind} label {twice!r} is used twice")
    return plain


def _coded(actions: Any) -> tuple[Integers, Sequence[Label] | None]:
    """Whole numbers stand for themselves; any other labels get codes."""
    if isinstance(actions, np.ndarray) and actions.dtype.kind in "iu":
        return actions.astype(np.int64, copy=False), None
    if isinstance(actions, str) or not hasattr(actions, "__iter__"):
        raise InputError("actions must be a list with a label for each pair")
    codes: dict[Label, int] = {}
    coded = [codes.setdefault(as_label(action), len(codes)) for action in _items(actions)]
    return np.array(coded, np.int64), tuple(codes)


def with_end_state(pairs: Pairs) -> Pairs:
    """What a row lacks of 1 leads to a last state that earns nothing. Any new pair comes last."""
    labels, (indptr, indices, data) = pairs.state_labels, pairs.matrix
    sums, _ = rows.survey(pairs.matrix, len(labels))
    offered = ~np.isinf(pairs.rewards)
    sound = rows.acceptable(sums, normalize=False, substochastic=True)
    if (faulty := offered & ~sound[pairs.sources]).any():
        raise _row_fault(pairs, int(faulty.argmax()), "; correct them")
    is_short = sums < rows.SHORT
    if not (offered & is_short[pairs.sources]).any():
        return pairs
    end = len(labels) - _has_end_state(pairs)
    places = indptr[1:][is_short].astype(np.intp)
    indices, data = np.insert(indices, places, end), np.insert(data, places, 1.0 - sums[is_short])
    lengths = np.diff(indptr) + is_short
    if end < len(labels):
        return replace(pairs, matrix=(rows.offsets(lengths), indices, data))
    indptr = rows.offsets(np.append(lengths, 1))
    return Pairs(
        np.append(pairs.states, end),
        None if pairs.actions is None else np.append(pairs.actions, pairs.actions[0]),
        np.append(pairs.rewards, 0.0),
        np.append(pairs.sources, np.uint32(len(lengths))),
        (indptr, np.append(indices, np.uint32(end)), np.append(data, 1.0)),
        (*labels, end_label(labels)),
        pairs.action_labels,
    )


def _has_end_state(pairs: Pairs) -> bool:
    """Whether the last state is `terminated` already, as where episodes end."""
    last, (indptr, indices, _) = len(pairs.state_labels) - 1, pairs.matrix
    own = np.flatnonzero(pairs.states == last)
    if pairs.state_labels[last] != "terminated" or len(own) != 1 or pairs.rewards[own[0]] != 0:
        return False
    row = pairs.sources[own[0]]
    return bool(indices[indptr[row] : indptr[row + 1]].tolist() == [last])


def assemble(
    pairs: Pairs, *, minimize: bool, normalize: bool, copy: bool
) -> tuple[Arrays, Integers, Selection]:
    """Validate `pairs`. Returns the arrays, the action codes, and the pairs that they are of."""
    n_states = len(pairs.state_labels)
    if n_states > len(pairs.states):  # refused before anything of that size is allocated
        raise _no_action(pairs, pairs.states)
    grouped = not (pairs.states[1:] < pairs.states[:-1]).any()
    # A slice spares the usual input several copies of itself.
    kept: Selection = slice(None) if grouped else np.argsort(pairs.states, kind="stable")
    actions = _action_codes(pairs, kept)
    rewards = _signed_rewards(pairs, minimize)

    if rewards.min() == -np.inf:
        offered = rewards[kept] > -np.inf
        kept, actions = _listed(pairs, kept)[offered], actions[offered]
    listed = kept
    matrix, row_of = rows.share(pairs.matrix, pairs.sources[kept], copy=copy)
    sums, tidy = rows.survey(matrix, n_states)
    if not (tidy and rows.all_sum_to_one(sums)):
        acceptable = rows.acceptable(sums, normalize)
        if not acceptable.all():
            # No option mends an impossible entry, so that is reported first.
            faulty = ~acceptable if np.isfinite(sums).all() else ~np.isfinite(sums)
            moving = np.unique(pairs.states[kept][(sums > 0.0)[row_of]])
            advice = sum_advice(sums, can_rescale=len(moving) == n_states)
            raise _row_fault(pairs, int(_listed(pairs, kept)[faulty[row_of]].min()), advice)
        if not tidy:
            matrix = rows.tidied(matrix, n_states)
            sums, _ = rows.survey(matrix, n_states)
        rows.rescale(matrix, sums)
        if not sums.all():
            offered = (sums > 0.0)[row_of]
            kept, actions, row_of = _listed(pairs, kept)[offered], actions[offered], row_of[offered]
        matrix, row_of = rows.share(matrix, row_of, copy=False)

    starts = rows.run_starts(pairs.states[kept], n_states)
    if not np.diff(starts).all():
        has_rows = len(np.unique(pairs.states[listed])) == n_states
        raise _no_action(pairs, pairs.states[kept], only_zeros=has_rows and not normalize)
    return Arrays(starts, np.array(rewards[kept]), row_of, *matrix), actions, kept


def _listed(pairs: Pairs, selection: Selection) -> Integers:
    return np.arange(len(pairs.states))[selection]


def _action_codes(pairs: Pairs, by_state: Selection) -> Integers:
    states = pairs.states[by_state]
    if pairs.actions is None:
        return rows.places_in_runs(states)
    actions = np.array(pairs.actions[by_state])
    if ((states[1:] == states[:-1]) & (actions[1:] <= actions[:-1])).any():
        order = np.lexsort((actions, states))
        repeated = (np.diff(states[order]) == 0) & (np.diff(actions[order]) == 0)
        if repeated.any():
            pair = _listed(pairs, by_state)[order[1:][repeated]].min()
            raise pairs.fault(pair, "this pair is given twice")
    return actions


def _signed_rewards(pairs: Pairs, minimize: bool) -> Floats:
    rewards = -pairs.rewards if minimize else pairs.rewards
    if rewards.min() >= -MAX_REWARD and rewards.max() <= MAX_REWARD:
        return rewards
    valid = (np.abs(rewards) <= MAX_REWARD) | (rewards == -np.inf)
    if not valid.all():
        pair = int(valid.argmin())
        kind, unavailable = ("cost", "inf") if minimize else ("reward", "-inf")
        raise pairs.fault(
            pair,
            f"the {kind} is {pairs.rewards[pair]:g}; it must be a number within ±{MAX_REWARD:g}, "
            f"or {unavailable} for an unavailable action",
        )
    return rewards


def _row_fault(pairs: Pairs, pair: int, advice: str) -> PairError:
    indptr, indices, data = pairs.matrix
    entries = slice(indptr[pairs.sources[pair]], indptr[pairs.sources[pair] + 1])
    successors, probabilities = indices[entries].view(np.int32).tolist(), data[entries].tolist()
    n_states = len(pairs.state_labels)
    for successor, probability in zip(successors, probabilities, strict=True):
        if not 0 <= successor < n_states:
            cause = f"successor {successor} is out of range; the states are 0 to {n_states - 1}"
            return pairs.fault(pair, cause, successor)
        if not 0.0 <= probability < np.inf:
            label = pairs.state_labels[successor]
            cause = f"the probability of moving to state {label!r} is {probability:g}"
            return pairs.fault(pair, f"{cause}; it must be between 0 and 1", successor)
    cause = f"the probabilities sum to {sum(probabilities):.9g}, not to 1"
    return pairs.fault(pair, f"{cause} (within {rows.SUM_TOLERANCE:g}){advice}")


def _no_action(pairs: Pairs, served: Integers, only_zeros: bool = False) -> InputError:
    """Names the states that are not among the `served`, without an array of all states."""
    used, n_states = np.unique(served), len(pairs.state_labels)
    first = np.setdiff1d(np.arange(min(len(used) + 100, n_states)), used)
    count = n_states - len(used)
    names = listing([pairs.state_labels[state] for state in first.tolist()], count)
    subject, it = (f"state {names} has", "it") if count == 1 else (f"states {names} have", "each")
    advice = f"to make {it} terminal, "
    advice += "give it one action that stays there with probability 1 and reward 0"
    if only_zeros:
        advice = (
            "a row of zeros marks an action as unavailable. If every such row ends the process "
            f"instead, after its reward, pass {SUBSTOCHASTIC}; or {advice}"
        )
    return InputError(f"{subject} no available action; {advice}")


# How much each pair is discounted, and how long it takes


def is_by_pair(discount: Any) -> bool:
    return isinstance(discount, list | tuple) or getattr(discount, "ndim", 0) > 0


def read_timing(
    pairs: Pairs, kept: Selection, n_given: int, discount: Any, durations: Any
) -> tuple[float | Floats, Floats | None]:
    """The discount and the durations as given, checked, for the pairs that are `kept`.

    They are given for the first `n_given` pairs, which leaves out that of an added end state.
    """
    if not is_by_pair(discount):
        if durations is not None:
            durations = _by_pair(pairs, kept, n_given, durations, "duration", 1e250)
        return checked_discount(discount), durations
    if durations is not None:
        raise InputError("with durations, the discount is one number: that of a unit of time")
    return _by_pair(pairs, kept, n_given, discount, "discount", 1.0), None


def _by_pair(
    pairs: Pairs, kept: Selection, n_given: int, given: Any, name: str, most: float
) -> Floats:
    numbers = rows.as_floats(given, f"the {name}s")
    if numbers.shape != (n_given,):
        raise InputError(f"the {name}s have shape {numbers.shape}, but there are {n_given} pairs")
    if n_given < len(pairs.states):  # the end is discounted as little as any other pair
        own = numbers[(numbers > 0.0) & (numbers <= most)]
        if name == "discount":
            numbers = np.append(numbers, own.max(initial=0.0))
        else:
            numbers = np.append(numbers, own.min() if len(own) else 1.0)
    numbers = np.array(numbers[kept])
    valid = (numbers >= 0.0) & (numbers <= most)
    if not valid.all():
        pair, number = np.arange(len(pairs.states))[kept][valid.argmin()], numbers[valid.argmin()]
        raise pairs.fault(pair, f"the {name} is {number:g}; it must be between 0 and {most:g}")
    numbers.flags.writeable = False
    return numbers
