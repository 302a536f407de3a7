"""Searches of a model's graph, in time linear in its size however its rows are shared."""

from typing import NamedTuple

import numpy as np

from mdpbench.kernels.arithmetic import ONE, Index, greater, row_length
from mdpbench.kernels.jit import NONE, Arrays, Flags, Floats, Indices, Indices2D, inline, kernel


class Backward(NamedTuple):
    """The model's graph with every edge turned round."""

    offsets: Indices  # the entries offsets[j] up to offsets[j + 1] lead into state j
    rows: Indices
    probabilities: Floats
    user_offsets: Indices  # the same for the pairs that use each row
    users: Indices
    states: Indices  # of each pair


class Frontier(NamedTuple):
    """How far a search outward has come."""

    mass: Floats  # each row's probability of a state that is done,
    earned: Floats  # and its Σ p v over them
    announced: Flags  # whether the row's users are queued
    queued: Flags
    queue: Indices


@kernel
def mark_staying(model: Arrays, labels: Indices, row_labels: Indices, staying: Flags) -> None:
    """Which pairs lead only to states with their own state's label."""
    for row in range(len(row_labels)):
        first, end = model.offsets[row], model.offsets[row + 1]
        label = labels[model.successors[first]] if first < end else NONE
        for entry in range(first + 1, end):
            label = label if labels[model.successors[entry]] == label else NONE
        row_labels[row] = label
    for state in range(len(labels)):
        for pair in range(model.starts[state], model.starts[state + 1]):
            staying[pair] = row_labels[model.rows[pair]] == labels[state]


@kernel
def mark_states(starts: Indices, marked: Flags, found: Flags) -> None:
    for state in range(len(found)):
        any_marked = False
        for pair in range(starts[state], starts[state + 1]):
            any_marked |= marked[pair]
        found[state] = any_marked


@inline
def _is_loop(model: Arrays, pair: int, state: int) -> bool:
    first = model.offsets[model.rows[pair]]
    return bool(
        model.offsets[model.rows[pair] + 1] == first + 1 and model.successors[first] == state
    )


@kernel
def discard(
    model: Arrays, backward: Backward, allowed: Flags, ways_on: Indices, seen: Flags, queue: Indices
) -> None:
    """Disallow the pairs that can lead to a state with no allowed way on, and so on backward.

    `ways_on` gets each state's count of them added. `seen`, one for each row, comes cleared.
    """
    n_queued = 0
    for state in range(len(ways_on)):
        for pair in range(model.starts[state], model.starts[state + 1]):
            ways_on[state] += allowed[pair] and not _is_loop(model, pair, state)
        if ways_on[state] == 0:
            queue[n_queued], n_queued = state, n_queued + 1
    done = 0
    while done < n_queued:
        dead, done = queue[done], done + 1
        for entry in range(backward.offsets[dead], backward.offsets[dead + 1]):
            row = backward.rows[entry]
            if seen[row]:
                continue
            seen[row] = True
            for use in range(backward.user_offsets[row], backward.user_offsets[row + 1]):
                pair = backward.users[use]
                state = backward.states[pair]
                if allowed[pair] and not _is_loop(model, pair, state):
                    allowed[pair] = False
                    ways_on[state] -= 1
                    if ways_on[state] == 0:
                        queue[n_queued], n_queued = state, n_queued + 1


@kernel
def outward(
    model: Arrays,
    beta: float,
    backward: Backward,
    frontier: Frontier,
    seeds: Indices,
    are_given: bool,
    spreads: bool,
    values: Floats,
    policy: Indices,
) -> None:
    """Visit the `seeds`, and then breadth first the states that lead to them, if it `spreads`.

    Unless its value is given, a state takes its best pair, counting a move to a state that is not
    yet done as staying put. So the policy leads to the seeds. A reward of -inf bars a pair.
    """
    n_queued = 0
    for seed in seeds:
        if not frontier.queued[seed]:
            frontier.queued[seed], frontier.queue[n_queued], n_queued = True, seed, n_queued + 1
    n_given, done = n_queued if are_given else 0, 0
    while done < n_queued:
        state, done = frontier.queue[done], done + 1
        if done > n_given:
            best, chosen = -np.inf, NONE
            for pair in range(model.starts[state], model.starts[state + 1]):
                row = model.rows[pair]
                leaving = (1.0 - beta) + beta * frontier.mass[row]
                if leaving > 0.0 and model.rewards[pair] > -np.inf:
                    value = (model.rewards[pair] + beta * frontier.earned[row]) / leaving
                    if value > best or chosen == NONE:
                        best, chosen = value, np.uint32(pair)
            values[state], policy[state] = min(max(best, -1e270), 1e270), chosen
        for entry in range(backward.offsets[state], backward.offsets[state + 1]):
            row = backward.rows[entry]
            frontier.mass[row] += backward.probabilities[entry]
            frontier.earned[row] += backward.probabilities[entry] * values[state]
            if spreads and not frontier.announced[row]:
                frontier.announced[row] = True
                for use in range(backward.user_offsets[row], backward.user_offsets[row + 1]):
                    user = backward.states[backward.users[use]]
                    if not frontier.queued[user] and model.rewards[backward.users[use]] > -np.inf:
                        frontier.queued[user], frontier.queue[n_queued] = True, user
                        n_queued += 1


# Searching a policy's chain backward


class Links(NamedTuple):
    """Linked lists: of the rows into each state, and of the states that use each row."""

    first_entry: Indices  # by state
    next_entry: Indices  # by nonzero
    entry_rows: Indices
    first_user: Indices  # by row; all NONE before and after
    next_user: Indices  # by state
    queue: Indices


@kernel
def mark_reaching(model: Arrays, policy: Indices, links: Links, marked: Flags) -> int:
    """Mark every state from which `policy` can lead to a marked one. Returns the work."""
    n_queued, count = 0, Index(0)
    for state in range(len(policy)):
        links.first_entry[state] = NONE
    for state in range(len(policy)):
        if marked[state]:
            links.queue[n_queued], n_queued = state, n_queued + 1
            continue
        row = model.rows[policy[state]]
        if links.first_user[row] == NONE:
            for entry in range(model.offsets[row], model.offsets[row + 1]):
                successor = model.successors[entry]
                links.next_entry[count], links.entry_rows[count] = links.first_entry[successor], row
                links.first_entry[successor] = count
                count += ONE
        links.next_user[state], links.first_user[row] = links.first_user[row], state
    done = 0
    while done < n_queued:
        link, done = links.first_entry[links.queue[done]], done + 1
        while link != NONE:
            row, link = links.entry_rows[link], links.next_entry[link]
            user, links.first_user[row] = links.first_user[row], NONE
            while user != NONE:
                marked[user], links.queue[n_queued], n_queued = True, user, n_queued + 1
                user = links.next_user[user]
    for state in range(len(policy)):
        if not marked[state]:
            links.first_user[model.rows[policy[state]]] = NONE
    return len(policy) + 2 * int(count)


# Strong components

CLOSED = np.uint32(2**32 - 1)
ALL_PAIRS = np.empty(0, np.bool_)  # as `allowed`
_SHORT_ROW = 4  # entries, which are read again sooner than looked up


class Marks(NamedTuple):
    """Scratch for `find_components`. The first three come filled with 0."""

    marks: Indices  # by state: 0 if unseen, then 1 + its place in `pending`, then CLOSED
    row_done: Indices  # by row, if rows are shared: how many entries have been followed,
    row_lowest: Indices  # and 1 + the successor that is lowest in `pending`
    pending: Indices
    roots: Indices  # the marks at which the open components begin
    path: Indices2D  # a state, its pair and its entry at each depth


@kernel
def find_components(
    model: Arrays,
    allowed: Flags,
    largest: int,
    way: tuple[bool, bool],
    scratch: Marks,
    order: Indices,
    firsts: Indices,
) -> tuple[int, int]:
    """Gabow's path-based search of the `allowed` pairs, which may be `ALL_PAIRS`.

    `order` lists the states, those of component c from `firsts[c]` up to `firsts[c + 1]`, each
    component after those that it leads to. Returns their number, or 0 as soon as one has more
    than `largest` states; and the work.

    `way` says whether to begin at the last state, and whether to list a component's states as the
    search leaves them, so that nearly every move goes to an earlier one.
    """
    marks, row_done, row_lowest, pending, roots, path = scratch
    from_last, as_left = way
    count = placed = firsts[0] = work = n_left = 0
    for turn in range(len(marks)):
        start = len(marks) - 1 - turn if from_last else turn
        if marks[start]:
            continue
        state, pair, entry = Index(start), Index(model.starts[start]), Index(0)
        pending[0], marks[start], roots[0] = start, 1, 1
        n_pending, top, depth = 1, 0, 0
        while depth >= 0:
            unseen, lowest = CLOSED, CLOSED
            while pair < model.starts[state + ONE] and unseen == CLOSED:
                row = Index(model.rows[pair])
                first, end = Index(model.offsets[row]), Index(model.offsets[row + ONE])
                is_shared = len(row_done) > 0 and end - first > _SHORT_ROW
                if len(allowed) and not allowed[pair]:
                    end = first
                elif is_shared and row_done[row]:  # its users take turns to follow it
                    entry, lowest = Index(row_done[row]), min(lowest, marks[row_lowest[row] - 1])
                while first + entry < end and unseen == CLOSED:
                    successor = model.successors[first + entry]
                    entry, work = entry + ONE, work + 1
                    if marks[successor] == 0:
                        unseen, marks[successor] = successor, n_pending + 1
                    else:
                        lowest = min(lowest, marks[successor])
                    if is_shared:
                        if entry == ONE or marks[successor] < marks[row_lowest[row] - 1]:
                            row_lowest[row] = successor + 1
                        row_done[row] = entry
                if first + entry >= end:
                    pair, entry = pair + ONE, Index(0)
            while roots[top] > lowest:
                top -= 1
            if n_pending - np.int64(roots[top]) >= largest:
                return 0, work
            if unseen != CLOSED:
                path[depth, 0], path[depth, 1], path[depth, 2] = state, pair, entry
                state, pair, entry = Index(unseen), Index(model.starts[unseen]), Index(0)
                if not as_left:
                    pending[n_pending] = unseen
                n_pending += 1
                depth, top = depth + 1, top + 1
                roots[top] = n_pending
                continue
            if as_left:
                pending[n_left], n_left = state, n_left + 1
            if roots[top] == marks[state]:
                size = n_pending + 1 - int(np.int64(roots[top]))
                n_pending, n_left = n_pending - size, n_left - size
                for at in range(size):
                    member = pending[n_left + at] if as_left else pending[n_pending + size - 1 - at]
                    order[placed], marks[member], placed = member, CLOSED, placed + 1
                count, top = count + 1, top - 1
                firsts[count] = placed
            depth -= 1
            if depth >= 0:
                frame = path[depth]
                state, pair, entry = Index(frame[0]), Index(frame[1]), Index(frame[2])
    return count, work + len(model.rows)


# Samples, from which `auto` judges a model

_SAMPLES, _REWARD_SAMPLES, _SEARCHES = 200, 32, 3
_ENTRIES_EACH = 64  # a search reads no more for each state that it is to find


@inline
def _sampled_state(model: Arrays, sample: int) -> int:
    # Multiples of 1/g, 1/g² and 1/g³ with g⁴ = g + 1 fill the unit cube evenly.
    return int((sample * 0.8191725134 - int(sample * 0.8191725134)) * (len(model.starts) - 1))


@inline
def _pick(offsets: Indices, run: int, fraction: float) -> int:
    return int(offsets[run] + (fraction - int(fraction)) * (offsets[run + 1] - offsets[run]))


@kernel
def sample_moves(model: Arrays) -> tuple[int, int, int]:
    """Of some moves from all over the model: how many go to earlier, later and nearby states."""
    n_states = len(model.starts) - 1
    earlier = later = nearby = 0
    for sample in range(min(_SAMPLES, 2 * n_states)):
        state = _sampled_state(model, sample)
        pair = _pick(model.starts, state, sample * 0.6710436067)
        if row_length(model.offsets, model.rows[pair]) == 0:  # the end of the process
            continue
        step = (
            np.int64(
                model.successors[_pick(model.offsets, model.rows[pair], sample * 0.5497004779)]
            )
            - state
        )
        earlier += int(step < 0)
        later += int(step > 0)
        nearby += int(0 < 32 * abs(step) <= n_states)
    return earlier, later, nearby


@inline
def _best_reward(model: Arrays, state: int) -> float:
    best = -np.inf
    for pair in range(model.starts[state], model.starts[state + 1]):
        best = greater(best, model.rewards[pair])
    return best


@kernel
def sample_rewards(model: Arrays) -> tuple[float, float]:
    """The best reward that most of some states have, by majority vote, and the share that do."""
    leader, lead, count = 0.0, 0, 0
    for sample in range(_REWARD_SAMPLES):
        reward = _best_reward(model, _sampled_state(model, sample))
        leader = reward if lead == 0 else leader
        lead += 1 if reward == leader else -1
    for sample in range(_REWARD_SAMPLES if lead else 0):
        count += _best_reward(model, _sampled_state(model, sample)) == leader
    return leader, count / _REWARD_SAMPLES


@kernel
def sample_depth(model: Arrays, seen: Flags, queue: Indices) -> int:
    """The most moves that a breadth-first search from some states makes before `queue` is full."""
    deepest = 0
    for sample in range(1, 1 + _SEARCHES):
        queue[0] = _sampled_state(model, sample)
        seen[queue[0]], count, done, layer_end, depth = True, 1, 0, 1, 0
        entries_left = _ENTRIES_EACH * len(queue)
        while done < count < len(queue) and entries_left > 0:
            if done == layer_end:
                layer_end, depth = count, depth + 1
            for pair in range(model.starts[queue[done]], model.starts[queue[done] + 1]):
                row = model.rows[pair]
                entries_left -= row_length(model.offsets, row)
                for entry in range(model.offsets[row], model.offsets[row + 1]):
                    if count < len(queue) and not seen[model.successors[entry]]:
                        queue[count], count = model.successors[entry], count + 1
                        seen[model.successors[entry]] = True
            done += 1
        for place in range(count):
            seen[queue[place]] = False
        deepest = max(deepest, depth)
    return deepest
