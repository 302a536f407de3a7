"""Sweeps that solve each state's own equation: Gauss-Seidel, Jacobi and overrelaxation."""

import math
from typing import Any

import numpy as np

from mdpbench.kernels.arithmetic import (
    ONE,
    Index,
    greater,
    lesser,
    prefetch,
    prefetch_row,
    row_length,
    row_product,
)
from mdpbench.kernels.jit import NONE, Arrays, Flags, Floats, Indices, Matrix, inline, kernel
from mdpbench.kernels.linear import System

# Which pairs must compute their row afresh, and each row's last two results of `split_product`
Reuse = tuple[Flags, Floats, Floats]

_LARGE_STATE = 24  # entries: three lines of the cache
_CACHED = 250_000  # entries: fewer stay in the caches from one sweep to the next


@inline
def split_product(model: Arrays, row: Any, state: Any, v: Floats) -> tuple[float, float]:
    """Σ_{j≠i} p_j v(j), and p_i."""
    total = stay = 0.0
    at, end = Index(model.offsets[row]), Index(model.offsets[Index(row) + ONE])
    while at < end:
        if model.successors[at] == state:
            stay = model.probabilities[at]
        else:
            total += model.probabilities[at] * v[model.successors[at]]
        at += ONE
    return total, stay


@inline
def look_ahead(model: Arrays, order: Indices, place: int) -> None:
    """Each array says where to look in the next, so the loads are started in four stages."""
    if place + 16 < len(order):
        prefetch(model.starts, order[place + 16])
        pair = model.starts[order[place + 12]]
        prefetch(model.rewards, pair)
        prefetch(model.rows, pair)
        prefetch(model.offsets, model.rows[model.starts[order[place + 8]]])
        prefetch_row(
            model.successors,
            model.probabilities,
            model.offsets[model.rows[model.starts[order[place + 4]]]],
        )


@inline
def _load_state(model: Arrays, order: Indices, place: int) -> None:
    """All rows of a state to come, and the places of a later one's."""
    if place + 4 < len(order):
        near, far = Index(order[place + 2]), Index(order[place + 4])
        for pair in range(Index(model.starts[far]), Index(model.starts[far + ONE]), Index(8)):
            prefetch(model.rewards, pair)
            prefetch(model.rows, pair)
            prefetch(model.offsets, pair)  # right unless rows are shared
        for pair in range(Index(model.starts[near]), Index(model.starts[near + ONE])):
            prefetch_row(model.successors, model.probabilities, model.offsets[model.rows[pair]])


@kernel
def relax(
    model: Arrays,
    beta: float,
    order: Indices,
    old: Floats,
    new: Floats,
    policy: Indices,
    simultaneous: bool,
    omega: float,
    ceiling: float,
    reuse: Reuse | None,
) -> None:
    """One sweep of eq. (19) over the states in `order`, from `old` to `new`.

    A `simultaneous` sweep (Jacobi) reads no new value. With `omega` other than 1 each change is
    multiplied by it, and the result is kept within ±`ceiling`.
    """
    for place in range(len(new)):
        new[place] = old[place]
    known = old if simultaneous else new
    scattered = abs(np.int64(order[0]) - np.int64(order[-1])) < len(order) - 1
    # A state's pairs are read upward, so unless the states are too, the processor cannot follow.
    is_large = len(model.successors) >= max(_LARGE_STATE * len(order), _CACHED)
    jumps = is_large and (scattered or order[0] > 0)
    for place, state in enumerate(order):
        if scattered:
            look_ahead(model, order, place)
        if jumps:
            _load_state(model, order, place)
        pair, end = Index(model.starts[state]), Index(model.starts[Index(state) + ONE])
        best, chosen = -np.inf, pair
        while pair < end:
            row = model.rows[pair]
            if reuse is None:
                total, stay = split_product(model, row, state, known)
            else:
                if reuse[0][pair]:
                    total, stay = split_product(model, row, state, known)
                    reuse[1][row], reuse[2][row] = total, stay
                total, stay = reuse[1][row], reuse[2][row]
            # (r + β Σ_{j≠i} p_j v(j)) / (1 - β p_i)
            value = model.rewards[pair] + beta * total
            if stay != 0.0:
                value /= 1.0 - beta * stay
            chosen = pair if value > best else chosen
            best = greater(best, value)
            pair += ONE
        if omega != 1.0:
            best = lesser(greater(old[state] + omega * (best - old[state]), -ceiling), ceiling)
        new[state], policy[state] = best, chosen


@kernel
def plan_reuse(
    model: Arrays,
    order: Indices,
    position: Indices,
    expiry: Indices,
    fresh: Flags,
) -> int:
    """Mark the pairs of a sweep that must compute their row, and count their multiply-adds.

    A row's product stays valid until the sweep reaches one of the row's successors.
    `expiry`, one per row, comes filled with zeros.
    """
    work = 0
    for now in range(len(order)):
        for pair in range(model.starts[order[now]], model.starts[order[now] + 1]):
            row = model.rows[pair]
            fresh[pair] = expiry[row] <= now
            if fresh[pair]:
                work += row_length(model.offsets, row)
                expiry[row] = NONE
                for entry in range(model.offsets[row], model.offsets[row + 1]):
                    reached = position[model.successors[entry]]
                    if reached >= now:
                        expiry[row] = min(expiry[row], max(reached, now + 1))
    return work


@kernel
def policy_row_sums(
    model: Arrays,
    beta: float,
    order: Indices,
    policy: Indices,
    sums: Floats,
    ones: Floats | None,
) -> int:
    """The row sums ρ of one policy's sweep: its result from v = 1 with no rewards.

    A simultaneous sweep reads `ones`. Returns the work.
    """
    for place in range(len(sums)):
        sums[place] = 1.0
    work = len(order)
    for state in order:
        row = model.rows[policy[state]]
        if ones is None:
            total, stay = split_product(model, row, state, sums)
        else:
            total, stay = split_product(model, row, state, ones)
        sums[state] = beta * total / (1.0 - beta * stay)
        work += row_length(model.offsets, row)
    return work


@kernel
def mark_feedback(
    model: Arrays, order: Indices, position: Indices, seen: Flags, feedback: Flags
) -> None:
    """Mark the states whose old value a Gauss-Seidel sweep can read. The flags come cleared."""
    for now in range(len(order)):
        for pair in range(model.starts[order[now]], model.starts[order[now] + 1]):
            row = model.rows[pair]
            if not seen[row]:  # its later users read fewer old values
                seen[row] = True
                for entry in range(model.offsets[row], model.offsets[row + 1]):
                    feedback[model.successors[entry]] |= position[model.successors[entry]] > now


# Sweeps for one policy, on a copy of its rows in the order of the sweep


@kernel
def copy_rows_in_order(
    model: Arrays, beta: float, order: Indices, policy: Indices, system: System
) -> int:
    """Row k gives the value of state `order[k]` from the others'. Returns the nonzeros."""
    pointers, columns, weights, constants = system
    count = pointers[0] = Index(0)
    for place, state in enumerate(order):
        row, first, stay = model.rows[policy[state]], count, 0.0
        for entry in range(model.offsets[row], model.offsets[row + 1]):
            if model.successors[entry] == state:
                stay = model.probabilities[entry]
            else:
                columns[count], weights[count] = (
                    model.successors[entry],
                    beta * model.probabilities[entry],
                )
                count += ONE
        constants[place], pointers[place + 1] = model.rewards[policy[state]], count
        if stay:
            scale = 1.0 / (1.0 - beta * stay)
            constants[place] *= scale
            for entry in range(first, count):
                weights[entry] *= scale
    return np.int64(count)  # type: ignore[return-value]


@kernel
def relax_policy(system: System, order: Indices, values: Floats, times: int) -> None:
    pointers, columns, weights, constants = system
    for _ in range(times):
        for place, state in enumerate(order):
            values[state] = constants[place] + row_product(
                pointers, columns, weights, place, values
            )


# An order in which a state comes as soon as its successors have come

LEVELS = 64  # the queue tells scores apart to 1/LEVELS
PLACED = np.uint32(2**32 - 2)
_NEWS = 1.0 / 16  # a row reports to its users when it has gained this much: 17 times at most


@kernel
def find_period(
    model: Arrays, root: int, depths: Indices, row_depths: Indices, reached: Indices
) -> tuple[int, int]:
    """Search breadth first from `root`. The depths come filled with NONE.

    Returns how many states are `reached`, and the period: the gcd of all the depths' mismatches.
    """
    reached[0], depths[root] = root, 0
    count, done, period = 1, 0, 0
    while done < count:
        state = reached[done]
        depth, done = np.int64(depths[state]), done + 1
        for pair in range(model.starts[state], model.starts[state + 1]):
            row = model.rows[pair]
            if row_depths[row] != NONE:
                period = _common(period, depth - row_depths[row])
                continue
            row_depths[row] = depth
            for entry in range(model.offsets[row], model.offsets[row + 1]):
                if depths[model.successors[entry]] == NONE:
                    reached[count], depths[model.successors[entry]] = (
                        model.successors[entry],
                        depth + 1,
                    )
                    count += 1
                period = _common(period, depth + 1 - depths[model.successors[entry]])
    return count, period


@inline
def _common(period: int, mismatch: np.int64) -> int:
    return period if period == 1 or mismatch == 0 else math.gcd(period, mismatch)


@inline
def _unlink(after: Indices, before: Indices, state: int) -> None:
    after[before[state]], before[after[state]] = after[state], before[state]


@inline
def _append(after: Indices, before: Indices, head: int, state: int) -> None:
    after[state], before[state] = head, before[head]
    after[before[head]] = state
    before[head] = state


@kernel
def order_successors_first(
    starts: Indices,
    rows_into: Matrix,
    users: tuple[Indices, Indices],
    seeds: Indices,
    n_fixed: int,
    gained: Floats,
    scores: Floats,
    queue: tuple[Indices, Indices, Indices],
    order: Indices,
) -> None:
    """Take `n_fixed` of the `seeds`; then the state with the highest score, or else a seed.

    A state's score is the probability, averaged over its actions, of moving to a state already
    taken. `rows_into` is the transposed matrix, and `users` lists each row's states, pair by pair.
    `gained` (per row) comes filled with -1, `scores` with 0. The queue is a level for each state,
    NONE at first, and a ring of links for each level, whose head follows the states.
    """
    level_of, after, before = queue
    n_states = len(order)
    for head in range(n_states, n_states + LEVELS + 1):
        after[head] = before[head] = head
    top = next_seed = 0
    for place in range(n_states):
        while top > 0 and after[n_states + top] == n_states + top:
            top -= 1
        state = after[n_states + top]
        if place < n_fixed or state >= n_states:
            while level_of[seeds[next_seed]] == PLACED:
                next_seed += 1
            state = seeds[next_seed]
        if level_of[state] != NONE:
            _unlink(after, before, state)
        order[place], level_of[state] = state, PLACED

        for entry in range(rows_into[0][state], rows_into[0][state + 1]):
            row = rows_into[1][entry]
            first_news = gained[row] < 0.0
            news = rows_into[2][entry] + (0.0 if first_news else gained[row])
            if news < _NEWS and not first_news:
                gained[row] = news
                continue
            gained[row] = 0.0
            for use in range(users[0][row], users[0][row + 1]):
                user = users[1][use]
                if level_of[user] == PLACED:
                    continue
                scores[user] += news / (starts[user + 1] - starts[user])
                level = min(int(scores[user] * LEVELS + 0.5), LEVELS)
                if level != level_of[user]:
                    if level_of[user] != NONE:
                        _unlink(after, before, user)
                    _append(after, before, n_states + level, user)
                    level_of[user], top = level, max(top, level)
