"""A pair's advantage r + βPv - v, with that pair's own rounding error.

It is computed from differences of values, so where they are level nothing is lost however long the
process stays there. docs/guarantee.md gives the argument.
"""

from typing import Any, NamedTuple

import numpy as np

from mdpbench.kernels.arithmetic import ONE, Index, greater, lesser
from mdpbench.kernels.jit import Arrays, Floats, Floats2D, Indices, inline, kernel

UNDERFLOW = 2.0**-1000  # more than any number of products can lose to it
_ULP = 2.0**-52
_JUMP_GROWTH, _OVER_RELAXATION = 1.5, 1.9

RowCache = Floats2D  # room for each row's `_row_terms`; empty if no row is shared


class Rounding(NamedTuple):
    discount: float
    per_term: float  # an advantage errs by this much of the magnitudes of its terms,
    per_value: float  # and by this much of a value, as stored rows do not sum to exactly 1


class Residuals(NamedTuple):
    """Of one pair in each state."""

    change: Floats  # the advantage
    noise: Floats  # the most that it errs
    size: Floats  # of the values and the reward in the state's equation


@inline
def _row_terms(model: Arrays, row: Any, v: Floats) -> tuple[float, float, float]:
    """v(a) of the likeliest successor a, Σ p (v - v(a)), and Σ p |v - v(a)|."""
    first, end = Index(model.offsets[row]), Index(model.offsets[Index(row) + ONE])
    if first == end:
        return 0.0, 0.0, 0.0
    likeliest, most = first, 0.0
    for at in range(first, end):
        likeliest = Index(at) if model.probabilities[at] > most else likeliest
        most = greater(most, model.probabilities[at])
    anchor, total, spread, widest = v[model.successors[likeliest]], 0.0, 0.0, 0.0
    for at in range(first, end):
        difference = v[model.successors[at]] - anchor
        total += model.probabilities[at] * difference
        spread += model.probabilities[at] * abs(difference)
        widest = greater(widest, abs(difference))
    return anchor, total, spread + lesser(widest, UNDERFLOW)  # 0 only if the values are level


@inline
def _forget(cache: RowCache) -> None:
    for row in range(len(cache)):
        cache[row, 2] = -1.0


@inline
def _advantage(
    model: Arrays,
    rounding: Rounding,
    cache: RowCache,
    v: Floats,
    state: Any,
    pair: Any,
    reward: float,
) -> tuple[float, float, float]:
    """What `Residuals` holds."""
    row, beta = model.rows[pair], rounding.discount
    if len(cache) and cache[row, 2] >= 0.0:
        anchor, total, spread = cache[row, 0], cache[row, 1], cache[row, 2]
    else:
        anchor, total, spread = _row_terms(model, row, v)
        if len(cache):
            cache[row, 0], cache[row, 1], cache[row, 2] = anchor, total, spread
    step, own = anchor - v[state], abs(v[state])
    change = reward + (beta * (total + step) - (1.0 - beta) * v[state])
    terms = abs(reward) + beta * (spread + abs(step)) + (1.0 - beta) * own
    noise = rounding.per_term * terms + rounding.per_value * beta * abs(anchor)
    is_uneven = beta > 0.0 and (spread != 0.0 or step != 0.0)
    if reward != 0.0 or is_uneven or (beta < 1.0 and own != 0.0):
        noise += UNDERFLOW
    return change, noise, terms + beta * own


@kernel
def policy_residuals(
    model: Arrays,
    rounding: Rounding,
    cache: RowCache,
    v: Floats,
    policy: Indices,
    rewards: Floats,
    out: Residuals,
) -> None:
    """Of `policy`, with these `rewards` by state."""
    _forget(cache)
    for state in range(len(v)):
        terms = _advantage(model, rounding, cache, v, state, policy[state], rewards[state])
        out.change[state], out.noise[state], out.size[state] = terms


@inline
def allowed_change(noise: float, size: float, slack: float) -> float:
    """Even the nearest floats to v* leave a residual."""
    return (slack + 2.0 * _ULP) * size + 2.0 * noise


@kernel
def improve(
    model: Arrays,
    rounding: Rounding,
    cache: RowCache,
    v: Floats,
    proposed: Indices,
    policy: Indices,
    slack: float,
    out: Residuals,
) -> float:
    """Take the `proposed` pairs that are clearly better, so that a tie changes nothing.

    Returns the largest residual of those that are over `slack` times their size.
    """
    _forget(cache)
    gap = 0.0
    for state in range(len(v)):
        pair, rival = policy[state], proposed[state]
        change, noise, size = _advantage(
            model, rounding, cache, v, state, pair, model.rewards[pair]
        )
        if rival != pair:
            other = _advantage(model, rounding, cache, v, state, rival, model.rewards[rival])
            if other[0] - change > 0.5 * allowed_change(other[1], other[2], slack):
                policy[state], (change, noise, size) = rival, other
        out.change[state], out.noise[state], out.size[state] = change, noise, size
        if abs(change) > allowed_change(noise, size, slack):
            gap = greater(gap, abs(change))
    return gap


@kernel
def advantages(
    model: Arrays,
    rounding: Rounding,
    cache: RowCache,
    v: Floats,
    by_pair: Floats,
    by_state: Floats,
    best: Indices,
) -> None:
    """An upper bound on each pair's advantage, if `by_pair` has room; and each state's greatest."""
    _forget(cache)
    for state in range(len(v)):
        most, chosen = -np.inf, Index(model.starts[state])
        for pair in range(Index(model.starts[state]), Index(model.starts[state + 1])):
            change, noise, _ = _advantage(
                model, rounding, cache, v, state, pair, model.rewards[pair]
            )
            if len(by_pair):
                by_pair[pair] = change + noise
            chosen = Index(pair) if change + noise > most else chosen
            most = greater(most, change + noise)
        by_state[state], best[state] = most, chosen


@kernel
def raise_in_order(
    model: Arrays,
    rounding: Rounding,
    cache: RowCache,
    w: Floats,
    spare: Floats,
    order: Indices,
    chosen: Indices,
) -> None:
    """A Gauss-Seidel sweep that only raises `w`: to some `spare` above each pair that beats it."""
    _forget(cache)
    for state in order:
        for pair in range(model.starts[state], model.starts[state + 1]):
            reward = model.rewards[pair]
            change, noise, size = _advantage(model, rounding, cache, w, state, pair, reward)
            if change + noise > 0.0:
                w[state] += change + noise + greater(spare[state], 8.0 * (noise + _ULP * size))
                chosen[state] = pair


@kernel
def level_up(
    model: Arrays, rounding: Rounding, cache: RowCache, upper: Floats, jumps: Floats, order: Indices
) -> int:
    """Raise each state that has a pair of positive advantage, and count those pairs.

    It goes straight to the pair's highest successor, if that is within its jump, a share of its
    size that grows with each rise: a level stretch has no advantage, however long a policy can
    linger there. `cache` must be empty.
    """
    raised = 0
    for state in order:
        for pair in range(model.starts[state], model.starts[state + 1]):
            reward, row = model.rewards[pair], model.rows[pair]
            change, noise, size = _advantage(model, rounding, cache, upper, state, pair, reward)
            if change + noise <= 0.0:
                continue
            raised, highest, own = raised + 1, -np.inf, upper[state]
            for entry in range(model.offsets[row], model.offsets[row + 1]):
                highest = greater(highest, upper[model.successors[entry]])
            jumps[state] = lesser(_JUMP_GROWTH * greater(jumps[state], _ULP), 2.0)
            upper[state] += _OVER_RELAXATION * (change + noise) + 2.0 * _ULP * size
            if reward <= 0.0 and own < highest <= greater(own + jumps[state] * size, upper[state]):
                upper[state] = highest
    return raised
