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
from mdpbench.kernels.jit import Arrays, Floats, Floats2D, Indices, inline, kernel
from mdpbench.kernels.topological import SMALL_COMPONENT, iterate_policies, relax_members

SOLVED, UNFINISHED, HARD = 0, 1, 2  # how a component was left

_UNIT = 1.01 * 2.0**-53
_LARGEST = 1e265
_NOISE = 1e-290  # a change that underflow could explain
_TRIMMING_PASSES = 6
_CHECKING_SWEEPS = 8  # and as many again as the values took


class Intervals(NamedTuple):
    lower: Floats
    upper: Floats
    policy: Indices  # it attains `lower`
    idle: float  # the worth of staying for ever where nothing is earned: 0 or ±inf
    inexact: float  # see `SparseModel`


class Effort(NamedTuple):
    share: float  # of a value: how wide the bounds may grow in all
    least_share: float  # what each component may add to that, however much is used up
    most_sweeps: int  # of one component,
    spare_work: int  # and as many more as take this work
    trial: int  # sweeps, after which their pace is judged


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
def _survey(
    model: Arrays, known: Intervals, members: Indices, marks: NDArray[np.uint8]
) -> tuple[float, float, float, float, float, int]:
    """The range of the rewards and of the exits' bounds, their greatest relative width; work."""
    least_reward = most_reward = width = 0.0
    least, most, work = np.inf, -np.inf, 0
    for state in members:
        for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
            reward, row = model.rewards[pair], Index(model.rows[pair])
            least_reward, most_reward = lesser(least_reward, reward), greater(most_reward, reward)
            work += 1 + row_length(model.offsets, row)
            for entry in range(Index(model.offsets[row]), Index(model.offsets[row + ONE])):
                successor = model.successors[entry]
                if not marks[successor]:
                    lower, upper = known.lower[successor], known.upper[successor]
                    least, most = lesser(least, lower), greater(most, upper)
                    if upper - lower > _NOISE:
                        width = greater(width, (upper - lower) / greater(-lower, upper))
    return least_reward, most_reward, least, most, width, work


@inline
def _trim(model: Arrays, known: Intervals, members: Indices, marks: NDArray[np.uint8]) -> int:
    """Leave marked, with such a pair, the members that can move among those for ever at no reward.

    Returns how many, or -1 if that is not settled in a few passes.
    """
    left = len(members)
    for _ in range(_TRIMMING_PASSES):
        before = left
        for state in members:
            if not marks[state]:
                continue
            stays = False
            for pair in range(Index(model.starts[state]), Index(model.starts[Index(state) + ONE])):
                row = Index(model.rows[pair])
                first, end = Index(model.offsets[row]), Index(model.offsets[row + ONE])
                if model.rewards[pair] != 0.0 or first == end:
                    continue
                stays = bool(end - first > ONE or model.successors[first] != state)
                for entry in range(first, end):
                    stays &= marks[model.successors[entry]] != 0
                if stays:
                    known.policy[state] = pair
                    break
            marks[state], left = stays, left - (not stays)
        if left == 0 or left == before:
            return left
    return -1


@inline
def _bound_component(
    model: Arrays,
    known: Intervals,
    members: Indices,
    scratch: tuple[NDArray[np.uint8], Floats2D],
    effort: Effort,
    resumes: bool,
    budget: int,
) -> tuple[int, int, int]:
    """How it was left, the sweeps and the work."""
    marks, lower, upper, policy = scratch[0], known.lower, known.upper, known.policy
    for state in members:
        marks[state] = 1
    least_reward, most_reward, least, most, width, work = _survey(model, known, members, marks)
    is_positive = known.idle == 0.0 and least_reward >= 0.0 and least >= 0.0
    is_negative = known.idle == 0.0 and most_reward <= 0.0 and most <= 0.0
    idlers = _trim(model, known, members, marks) if not (resumes and is_positive) else -1
    count = 0
    for place, state in enumerate(members):
        if marks[state] and is_negative and idlers > 0:  # nothing beats staying: move it to the end
            lower[state] = upper[state] = 0.0
        else:
            members[place], members[count] = members[count], state
            count += 1
        marks[state] = 0
    if is_positive and is_negative:
        for state in members:
            lower[state], upper[state], policy[state] = 0.0, 0.0, model.starts[state]
        return SOLVED, 1, 2 * work
    if most == np.inf or (idlers != 0 and not is_positive and count == len(members)):
        return HARD, 1, 2 * work
    only_rises, is_level = idlers != 0 and is_positive, least == most and idlers == 0
    is_level &= (
        least_reward == most_reward and least > -np.inf and (is_positive or known.idle != 0.0)
    )
    members = members[:count]
    if not resumes:
        for state in members:
            lower[state] = upper[state] = least if is_level else 0.0
            policy[state] = model.starts[state]
    left = effort.share - width
    share = greater(effort.least_share, 0.125 * left * greater(left, 0.0) / effort.share)
    sweeps, allowed, change = 0, effort.most_sweeps + effort.spare_work // work, np.inf
    if is_level or not count:
        share = 0.0
    elif count <= SMALL_COMPONENT and not only_rises:
        sweeps = 2 + iterate_policies(model, 1.0, members, scratch, lower, policy) // work
        share = lesser(share, greater(effort.least_share, 1e-3 * share))
    else:
        earlier, rate = 1.0, 0.5
        while change > 0.25 * share * (1.0 - rate):
            if sweeps * work > budget:
                return UNFINISHED, sweeps, (sweeps + 2) * work
            last, sweeps = change, sweeps + 1
            if only_rises:
                widened, change = _sweep(model, known, members, True)
                if widened < 0:
                    return HARD, sweeps, (sweeps + 2) * work
            else:
                change = relax_members(model, 1.0, members, lower, policy)[3]
            rate = lesser(greater(change / last, 0.5), 0.999)
            if sweeps % effort.trial == 0 and change > share:
                trials = math.log(share / change) / math.log(lesser(change / earlier, 0.9999))
                if sweeps + trials * effort.trial > allowed and sweeps > effort.trial:
                    return HARD, sweeps, (sweeps + 2) * work
                earlier = change
            if sweeps > allowed:
                return HARD, sweeps, (sweeps + 2) * work
    for state in members:
        value = lower[state]
        if not abs(value) < _LARGEST:
            return HARD, sweeps, (sweeps + 2) * work
        upper[state] = value + (share + 1.001 * width) * abs(value)
        lower[state] = value if only_rises else value - share * abs(value)
        if least_reward == most_reward and known.idle == 0.0:  # no value lies beyond the exits'
            upper[state] = lesser(upper[state], greater(most, 0.0))
            lower[state] = greater(lower[state], lesser(least, 0.0))
    widened = 1
    for _ in range(_CHECKING_SWEEPS + sweeps):
        widened, sweeps = _sweep(model, known, members, only_rises)[0], sweeps + 1
        if widened <= 0:
            break
    return (HARD if widened else SOLVED), sweeps, (sweeps + 2) * work


@kernel
def bound_components(
    model: Arrays,
    known: Intervals,
    order: Indices,
    firsts: Indices,
    scratch: tuple[NDArray[np.uint8], Floats2D],
    effort: Effort,
    component: int,
    resumes: bool,
    budget: int,
) -> tuple[int, int, int, int]:
    """From this `component` on, until one is not solved or the `budget` of work is spent.

    Returns the next component, how it was left, the most sweeps that any took, and the work.
    """
    most, work = 1, 0
    while component < len(firsts) - 1 and work <= budget:
        first, end = firsts[component], firsts[component + 1]
        if end == first + 1:
            state = order[first]
            lower, upper, chosen = _state_bounds(model, known, state)
            if not (lower == upper or upper - lower < np.inf):
                return component, HARD, most, work
            known.lower[state], known.upper[state], known.policy[state] = lower, upper, chosen
            work += 2 * np.int64(model.starts[state + 1] - model.starts[state])  # type: ignore[assignment]
        else:
            outcome, sweeps, spent = _bound_component(
                model, known, order[first:end], scratch, effort, resumes, 100 * budget
            )
            most, work, resumes = max(most, sweeps), work + spent, False
            if outcome != SOLVED:
                return component, outcome, most, work
        component += 1
    return component, SOLVED, most, work
