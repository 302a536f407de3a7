"""Bounds on the total reward, one strong component after another.

A state that is a component by itself gets its bounds at once, from those of its successors. In a
larger one the values are found roughly, and then bounds round them are guessed and checked, as in
the optimistic value iteration of Hartmanns and Kaminski. docs/guarantee.md gives the argument.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.arithmetic import ONE, Index, greater, lesser, row_length
from mdpbench.kernels.certificate import UNDERFLOW
from mdpbench.kernels.gauss_seidel import look_ahead, split_product
from mdpbench.kernels.jit import NONE, Arrays, Floats, Floats2D, Indices, inline, kernel
from mdpbench.kernels.topological import SMALL_COMPONENT, iterate_policies

SOLVED, SLOW, UNSURE, HARD = range(4)  # see `bound_components`

_UNIT = 1.01 * 2.0**-53
_LARGEST = 1e265
_NOISE = 1e-290  # a change that underflow could explain
_PASSES = 12  # of a search of the graph, which is then given up
_TRIAL = 8  # sweeps, by which their pace is judged
_STEADY = 0.1
_CHECKING_SWEEPS = 8  # and as many again as the values took


class Intervals(NamedTuple):
    lower: Floats  # both are 0 until they are found
    upper: Floats
    policy: Indices  # it attains `lower`
    idle: float  # the worth of staying for ever where nothing is earned: 0 or ±inf
    inexact: float  # see `SparseModel`


class Copy(NamedTuple):
    """One component, in the order of its sweeps. The states that it leads out to come after it."""

    model: Arrays
    known: Intervals
    numbers: Indices  # of the model's states in the copy; all NONE before and after
    originals: Indices  # the other way round
    members: Indices  # those whose bounds are still to be found
    marks: NDArray[np.uint8]  # all 0 before and after
    table: Floats2D


class Survey(NamedTuple):
    least_reward: float
    most_reward: float
    least: float  # of the bounds where the component is left
    most: float
    worst: float  # the least that is finite
    width: float  # the greatest of those, beside its value
    work: int  # of a sweep; 0 if there was no room for the copy
    n_states: int  # with the exits


class Effort(NamedTuple):
    share: float  # of a value: how wide the bounds may grow in all
    least_share: float  # what each component may add to that, however much is used up
    sweeps: int  # the most for one component,
    spare_work: int  # with as many more as take this work,
    work: int  # but never more work than this


@inline
def _pair_bounds(model: Arrays, known: Intervals, state: Any, pair: Any) -> tuple[float, float]:
    """The worth of taking `pair` until the state is left. It is (-inf, inf) if there is none."""
    row, reward = Index(model.rows[pair]), model.rewards[pair]
    first, end = Index(model.offsets[row]), Index(model.offsets[row + ONE])
    low = high = leaving = 0.0
    least, most, stays = np.inf, -np.inf, False
    for entry in range(first, end):
        successor, chance = model.successors[entry], model.probabilities[entry]
        if successor == state:
            stays = True
            continue
        below, above = known.lower[successor], known.upper[successor]
        low, high, leaving = low + chance * below, high + chance * above, leaving + chance
        least, most = lesser(least, below), greater(most, above)
    error = (2.0 * (np.int64(end - first) + known.inexact) + 12.0) * _UNIT
    if first == end:  # the process ends
        low = high = 0.0
    elif leaving == 0.0:
        worth = known.idle if reward == 0.0 else math.copysign(np.inf, reward)
        return worth, worth
    elif least == -np.inf or most == np.inf:
        return (np.inf if least > -np.inf else least), (-np.inf if most < np.inf else most)
    else:
        # Σ p |v| is at most |Σ p v| and this much more.
        cancelled = 2.0 * greater(lesser(-least, most), 0.0)
        low -= error * (abs(low) + cancelled) + UNDERFLOW
        high += error * (abs(high) + cancelled) + UNDERFLOW
        if stays:
            low, high, reward = low / leaving, high / leaving, reward / leaving
        low, high = greater(low, least), lesser(high, most)  # so that 0 and 1 stay exact
    if reward == 0.0:
        return low, high
    margin = error * (abs(reward) + greater(abs(low), abs(high))) + UNDERFLOW
    return (
        (reward + low - margin, reward + high + margin) if margin < _LARGEST else (-np.inf, np.inf)
    )


@inline
def _state_bounds(model: Arrays, known: Intervals, state: Any) -> tuple[float, float, Any]:
    lower, upper, chosen = -np.inf, -np.inf, Index(model.starts[state])
    for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
        low, high = _pair_bounds(model, known, state, pair)
        chosen = Index(pair) if low > lower else chosen
        lower, upper = greater(lower, low), greater(upper, high)
    return lower, upper, chosen


@inline
def _sweep(
    model: Arrays, known: Intervals, members: Indices, only_rises: bool
) -> tuple[int, float]:
    """How many bounds moved outward, and the largest relative change of a lower one.

    If a lower bound `only_rises`, and takes its action as it does, the policy cannot go round in a
    circle of ties.
    """
    widened, change = 0, 0.0
    for state in members:
        lower, upper, chosen = _state_bounds(model, known, state)
        if not upper - lower < np.inf:
            return -1, 0.0
        before = known.lower[state]
        widened += (upper > known.upper[state]) + (lower < before and not only_rises)
        known.upper[state] = upper
        if lower > before or not only_rises:
            known.lower[state], known.policy[state] = lower, chosen
            change = greater(change, abs(lower - before) / (abs(lower) + _NOISE))
    return widened, change


@inline
def _is_worthless(model: Arrays, known: Intervals, order: Indices, first: Any, end: Any) -> bool:
    """Whether these states earn nothing, and lead only to bounds of 0, as their own still are."""
    for place in range(first, end):
        look_ahead(model, order, place)
        for pair in range(model.starts[order[place]], model.starts[order[place] + ONE]):
            row, is_zero = model.rows[pair], model.rewards[pair] == 0.0
            for entry in range(model.offsets[row], model.offsets[row + ONE]):
                other = model.successors[entry]
                is_zero &= (known.lower[other] == 0.0) & (known.upper[other] == 0.0)
            if not is_zero:
                return False
    return True


@inline
def _fill(model: Arrays, known: Intervals, states: Indices, copy: Copy) -> Survey:
    new, numbers, n_states = copy.model, copy.numbers, len(states)
    for place, state in enumerate(states):
        numbers[state], copy.members[place], copy.originals[place] = place, place, state
    least_reward = most_reward = worst = width = 0.0
    least, most, n_pairs, count, has_room = np.inf, -np.inf, Index(0), Index(0), True
    for place, state in enumerate(states):
        look_ahead(model, states, place)
        for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
            reward, row = model.rewards[pair], Index(model.rows[pair])
            first, end = Index(model.offsets[row]), Index(model.offsets[row + ONE])
            has_room &= bool(count + (end - first) <= len(new.successors))
            if first == end or (end == first + ONE and model.successors[first] == state):
                worth = 0.0 if first == end else known.idle
                least, most = lesser(least, worth), greater(most, worth)
                reward = -1.0 if reward == 0.0 and worth < 0.0 else reward  # as bad, in the end
            for entry in range(first, end if has_room else first):
                other = model.successors[entry]
                if numbers[other] == NONE:
                    lower, upper = known.lower[other], known.upper[other]
                    numbers[other], copy.originals[n_states] = n_states, other
                    copy.known.lower[n_states], copy.known.upper[n_states] = lower, upper
                    least, most, n_states = lesser(least, lower), greater(most, upper), n_states + 1
                    worst = lesser(worst, lower) if lower > -np.inf else worst
                    if upper - lower > _NOISE:
                        width = greater(width, (upper - lower) / greater(-lower, upper))
                new.successors[count] = numbers[other]
                new.probabilities[count], count = model.probabilities[entry], count + ONE
            least_reward, most_reward = lesser(least_reward, reward), greater(most_reward, reward)
            new.rewards[n_pairs], new.rows[n_pairs], n_pairs = reward, n_pairs, n_pairs + ONE
            new.offsets[n_pairs] = count
        new.starts[place + 1] = n_pairs
    work = np.int64(n_pairs + count) if has_room else 0
    for place in range(len(states), n_states):  # at an exit, all ends
        new.rewards[n_pairs], new.rows[n_pairs], copy.known.policy[place] = 0.0, n_pairs, n_pairs
        n_pairs += ONE
        new.offsets[n_pairs], new.starts[place + 1] = count, n_pairs
    for state in copy.originals[:n_states]:
        numbers[state] = NONE
    return Survey(least_reward, most_reward, least, most, worst, width, work, n_states)  # type: ignore[arg-type]


@inline
def _pair_within(copy: Copy, state: Any, best: float, needed: int) -> Any:
    """A pair that earns nothing, and leads only to marked states and to exits worth `best`.

    One of those must be such an exit, or another state whose mark is at least `needed`.
    """
    model = copy.model
    for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
        keeps, advances = model.rewards[pair] == 0.0, False
        for entry in range(Index(model.offsets[pair]), Index(model.offsets[Index(pair) + ONE])):
            other = model.successors[entry]
            is_best = copy.known.lower[other] == best
            keeps &= is_best | (copy.marks[other] != 0)
            advances |= is_best | ((copy.marks[other] >= needed) & (other != state))
        if keeps & advances:
            return np.uint32(pair)
    return NONE


@inline
def _trim(copy: Copy, members: Indices, best: float, passes: int) -> tuple[int, int]:
    """Unmark those that have no `_pair_within`. Returns how many stay, and the passes left."""
    while passes > 0:
        count, dropped, passes = 0, False, passes - 1
        for state in members:
            if copy.marks[state]:
                pair = _pair_within(copy, state, best, 1)
                copy.marks[state], copy.known.policy[state] = pair != NONE, pair
                count, dropped = count + (pair != NONE), dropped or pair == NONE
        if not (count and dropped):
            return count, passes
    return -1, 0


@inline
def _mark_certain(copy: Copy, members: Indices, best: float) -> int:
    """The members from which a policy is sure to get to an exit that is worth `best`; how many."""
    count, passes = _trim(copy, members, best, _PASSES)
    while count > 0:
        reached, before = 0, -1
        while before < reached < count and passes > 0:
            before, passes = reached, passes - 1
            for state in members:
                pair = _pair_within(copy, state, best, 2) if copy.marks[state] == 1 else NONE
                if pair != NONE:
                    copy.marks[state], copy.known.policy[state], reached = 2, pair, reached + 1
        if reached == count:
            return count
        for state in members:
            copy.marks[state] >>= 1
        count, passes = _trim(copy, members, best, passes)
    return count


@inline
def _settle_marked(copy: Copy, members: Indices, value: float, has_marks: bool) -> int:
    """The marked members are worth exactly `value`. The others move to the front; how many."""
    count = 0
    for state in members:
        if copy.marks[state] and has_marks:
            copy.known.lower[state] = copy.known.upper[state] = value
        else:
            members[count], count = state, count + 1
        copy.marks[state] = 0
    return count


@inline
def _rough_sweep(copy: Copy, members: Indices) -> tuple[float, float]:
    """Gauss-Seidel on the lower bounds, with no care for rounding. `upper` gets the changes.

    Returns their sum, and the largest, beside the values.
    """
    model, values, total, largest = copy.model, copy.known.lower, 0.0, 0.0
    for state in members:
        best = -np.inf
        for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
            ahead, stay = split_product(model, pair, state, values)
            value = model.rewards[pair] + ahead
            if stay != 0.0:
                value /= greater(1.0 - stay, _NOISE)
            best = greater(best, value)
        best = lesser(greater(best, -_LARGEST), _LARGEST)
        copy.known.upper[state], values[state] = best - values[state], best
        change = copy.known.upper[state] / (abs(best) + _NOISE)
        total, largest = total + change, greater(largest, abs(change))
    return total, largest


@inline
def _approach(
    copy: Copy, members: Indices, only_rises: bool, share: float, allowed: int
) -> tuple[bool, int]:
    """Sweep until the lower bounds seem within `share` of the values. Whether they do; the sweeps.

    Where the changes shrink at a steady rate, Aitken's extrapolation adds all that are to come.
    """
    total = rate = slowest = 0.0
    earlier, lower = 1.0, copy.known.lower
    for sweeps in range(1, allowed):
        last_total, last_rate = total, rate
        if only_rises:
            widened, change = _sweep(copy.model, copy.known, members, True)
            total = change
        else:
            widened, (total, change) = 0, _rough_sweep(copy, members)
        moved = abs(total) + change
        rate = total / last_total if last_total else 0.0
        is_steady = 0.0 < rate < 0.9999 and abs(rate - last_rate) < _STEADY * rate * (1.0 - rate)
        slowest = greater(slowest, rate) if is_steady else slowest
        if widened < 0 or change <= 0.25 * share * (1.0 - greater(slowest, 0.5)):
            return widened >= 0, sweeps
        if is_steady and not only_rises:
            for state in members:
                lower[state] += copy.known.upper[state] * (rate / (1.0 - rate))
            total = rate = 0.0
        if sweeps % _TRIAL == 0:
            trials = math.log(share / change) / math.log(lesser(moved / earlier, 0.9999))
            if sweeps + trials * _TRIAL > allowed:
                return False, sweeps
        if sweeps % _TRIAL == 0 or sweeps == 2:
            earlier = moved
    return False, allowed


@inline
def _bound_copy(copy: Copy, size: int, found: Survey, effort: Effort) -> tuple[int, int, int]:
    """How the component was left, the sweeps, and how many members the graph did not settle."""
    known, members, marks = copy.known, copy.members[:size], copy.marks
    lower, upper = known.lower, known.upper
    is_free = found.least_reward == found.most_reward
    is_positive = known.idle == 0.0 and found.least_reward >= 0.0 and found.least >= 0.0
    is_negative = known.idle == 0.0 and found.most_reward <= 0.0 and found.most <= 0.0
    for state in members:
        lower[state], upper[state], known.policy[state] = 0.0, 0.0, copy.model.starts[state]
    if is_positive and is_negative:
        return SOLVED, 1, 0
    if found.most == np.inf:
        return HARD, 1, size
    if is_positive and is_free:
        for state in members:
            marks[state] = 1
        are_certain = _mark_certain(copy, members, found.most) > 0
        members = members[: _settle_marked(copy, members, found.most, are_certain)]
    for state in members:
        marks[state] = 1
    idlers = _trim(copy, members, np.nan, _PASSES)[0]  # they can go round for ever at no reward
    if is_negative and idlers > 0:  # nothing is better
        members, idlers = members[: _settle_marked(copy, members, 0.0, True)], 0
    only_rises, count = idlers != 0 and is_positive, len(members)
    is_level = is_free and found.least == found.most and not idlers and found.most > -np.inf
    # From too low a start, no policy seems good that only puts off paying.
    start = found.worst + size * found.least_reward if found.least_reward < 0.0 else 0.0
    for state in members:
        marks[state], known.policy[state] = 0, copy.model.starts[state]
        lower[state] = found.most if is_level else start
    if idlers and not (only_rises and found.work <= effort.spare_work):
        return (UNSURE if idlers < 0 else HARD), 2, count
    failure = SLOW if not idlers else UNSURE if idlers < 0 else HARD
    left = greater(effort.share - found.width, 0.0)
    share, sweeps = greater(effort.least_share, 0.125 * left * left / effort.share), 2
    if is_level or not count:
        share = 0.0
    elif count <= SMALL_COMPONENT and not only_rises:
        work = iterate_policies(copy.model, 1.0, members, (marks, copy.table), lower, known.policy)
        share, sweeps = greater(effort.least_share, 1e-3 * share), sweeps + work // found.work
    else:
        allowed = min(effort.sweeps + effort.spare_work // found.work, effort.work // found.work)
        is_near, sweeps = _approach(copy, members, only_rises, share, allowed)
        if not is_near:
            return failure, sweeps, count
    for state in members:
        value = lower[state]
        if not abs(value) < _LARGEST:
            return HARD, sweeps, count
        upper[state] = value + (share + 1.001 * found.width) * abs(value)
        lower[state] = value if only_rises else value - share * abs(value)
        if is_free and known.idle == 0.0:  # no value lies beyond the exits'
            upper[state] = lesser(upper[state], greater(found.most, 0.0))
            lower[state] = greater(lower[state], lesser(found.least, 0.0))
    for checks in range(1, _CHECKING_SWEEPS + sweeps):
        widened = _sweep(copy.model, known, members, only_rises)[0]
        if widened <= 0:
            return (HARD if widened else SOLVED), sweeps + checks, count
    return failure, 2 * sweeps, count


@kernel
def take_bounds(model: Arrays, known: Intervals, states: Indices, copy: Copy) -> None:
    """From the copy of these `states`."""
    for place, state in enumerate(states):
        action = copy.known.policy[place] - copy.model.starts[place]
        known.lower[state], known.upper[state] = copy.known.lower[place], copy.known.upper[place]
        known.policy[state] = model.starts[state] + action


@kernel
def bound_components(
    model: Arrays,
    known: Intervals,
    order: Indices,
    firsts: Indices,
    copy: Copy,
    effort: Effort,
    component: int,
    budget: int,
) -> tuple[int, int, int, int, int]:
    """From this `component` on, until one is not SOLVED or the `budget` of work is spent.

    One is SLOW if sweeps would take too long; UNSURE if besides it may have a cycle that earns
    nothing; and HARD if it has, or for any other reason. The first two are left in the `copy`.

    Returns the next component, how that was left, the states of its copy, how many of those are
    members, and the work.
    """
    work = 0
    while component < len(firsts) - 1 and work <= budget:
        first, end = firsts[component], firsts[component + 1]
        if end == first + 1:
            state = order[first]
            look_ahead(model, order, first)
            lower, upper, chosen = _state_bounds(model, known, state)
            if not (lower == upper or upper - lower < np.inf):
                return component, HARD, 0, 0, work
            known.lower[state], known.upper[state], known.policy[state] = lower, upper, chosen
            work += 2 * row_length(model.starts, state)
        elif known.idle == 0.0 and _is_worthless(model, known, order, first, end):
            work += 2 * row_length(firsts, component)
        else:
            found = _fill(model, known, order[first:end], copy)
            if not found.work:
                return component, HARD, 0, 0, work
            outcome, sweeps, count = _bound_copy(copy, np.int64(end - first), found, effort)  # type: ignore[arg-type]
            work += (sweeps + 1) * found.work
            if outcome != SOLVED:
                return component, outcome, found.n_states, count, work
            take_bounds(model, known, order[first:end], copy)
        component += 1
    return component, SOLVED, 0, 0, work


@kernel
def newton_residuals(
    model: Arrays, known: Intervals, members: Indices, side: float, slack: float, change: Floats
) -> tuple[int, float]:
    """How far the bounds on one `side` are from holding with some `slack`, relative to their size.

    For the upper ones, the policy takes any action that is clearly better. Returns how many do not
    hold, or -1 if one is infinite; and the largest relative change.
    """
    bounds, failing, largest = known.upper if side > 0.0 else known.lower, 0, 0.0
    for state in members:
        pair = Index(known.policy[state])
        low, high = _pair_bounds(model, known, state, pair)
        worth = best = high if side > 0.0 else low
        if side > 0.0:
            for rival in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
                high = _pair_bounds(model, known, state, rival)[1] if rival != pair else -np.inf
                best = greater(best, high)
                if high - worth > 0.25 * slack * abs(high):
                    worth, known.policy[state] = high, rival
        if not abs(worth) < _LARGEST:
            return -1, 0.0
        pair, failing = Index(known.policy[state]), failing + (side * (best - bounds[state]) > 0.0)
        size = abs(worth) + abs(model.rewards[pair]) + (_NOISE if worth else 0.0)
        step = worth + side * slack * size - bounds[state]
        change[state] = step * (1.0 - split_product(model, pair, state, bounds)[1])
        largest = greater(largest, abs(step) / (size + abs(bounds[state]) + _NOISE))
    return failing, largest


@kernel
def sweep_to_and_fro(
    model: Arrays, values: Floats, members: Indices, slack: float, times: int
) -> None:
    """Gauss-Seidel, on the equation that `newton_residuals` measures from above."""
    for turn in range(2 * times):
        for place in range(len(members)):
            state, best = members[len(members) - 1 - place if turn % 2 else place], -np.inf
            for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
                ahead, stay = split_product(model, pair, state, values)
                best = greater(best, (model.rewards[pair] + ahead) / greater(1.0 - stay, _NOISE))
            values[state] = lesser(greater(best + slack * abs(best), -_LARGEST), _LARGEST)
