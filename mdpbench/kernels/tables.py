"""The tables of a period: making them, and applying one along some axes of a vector.

A table reads the `source`, which holds the values after its stage, and writes the `target`. It
acts alike on all combinations of the axes that it does not read. Those are its lanes.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.arithmetic import FOUR, ONE, THREE, TWO, Index
from mdpbench.kernels.jit import NONE, Floats, Floats2D, Indices, Indices2D, Matrix, inline, kernel

Offsets = NDArray[np.int64]
Words2D = Annotated[NDArray[np.uint64], 2]

_MIX = np.uint64(0x9E3779B97F4A7C15)


class Loops(NamedTuple):
    """Where a table's numbers lie in its two vectors. The offsets of the loops add up."""

    # For each combination of the axes that the table reads:
    rows: Offsets  # of the table
    sources: Offsets
    targets: Offsets
    outcomes: Offsets  # in the source, of each of the table's outcomes
    # The other axes: a run of evenly spaced lanes, for each combination of the rest
    outer_sources: Offsets
    outer_targets: Offsets
    lanes: int
    width: int  # of a group of lanes that are taken together
    source_step: int
    target_step: int


class Options(NamedTuple):
    """Each row of a decision, from its first allowed option to its last. Others earn -inf."""

    starts: Offsets  # row k has the entries starts[k] up to starts[k + 1]
    lowest: Indices  # the option of each row's first entry
    rewards: Floats
    outcomes: Indices  # or empty, if each option is its own outcome


class Ranges(NamedTuple):
    """A decision whose reward is by_row + by_column over a range of columns, but for its ends."""

    order: Offsets  # the rows, by their last column
    first: Offsets  # column of each row, and
    last: Offsets  # less than `first` if nothing is allowed
    option: Offsets  # that leads to the first column
    at_first: Floats
    at_last: Floats
    by_row: Floats
    by_column: Floats


@inline
def _group(loops: Loops, group: int, first: int, last: int) -> tuple[Any, Any, Any, int, int]:
    """The tasks are numbered by group of lanes, and then by row. This finds one group's."""
    if loops.source_step == loops.target_step == 1:
        outer, lane = divmod(group, (loops.lanes + loops.width - 1) // loops.width)
    else:  # the next group reads what lies between these lanes, while that is in the cache
        lane, outer = divmod(group, len(loops.outer_sources))
    source = loops.outer_sources[outer] + lane * loops.width * loops.source_step
    target = loops.outer_targets[outer] + lane * loops.width * loops.target_step
    lanes, before = min(loops.width, loops.lanes - lane * loops.width), group * len(loops.rows)
    start, stop = max(first - before, 0), min(last - before, len(loops.rows))
    return Index(source), Index(target), Index(lanes), start, stop


@kernel
def average(
    table: Matrix,
    rewards: Floats,
    loops: Loops,
    source: Floats,
    target: Floats,
    first: int,
    last: int,
) -> None:
    """target = reward + Σ p source. The `rewards` go with `loops.rows`, or are empty."""
    starts, outcomes, p = table
    places, count = loops.outcomes, len(loops.rows)
    step, target_step = Index(loops.source_step), Index(loops.target_step)
    for group in range(first // count, (last + count - 1) // count):
        sources, targets, lanes, start, stop = _group(loops, group, first, last)
        for i in range(Index(start), Index(stop)):
            row, reward = Index(loops.rows[i]), rewards[i] if len(rewards) else 0.0
            at, to = sources + Index(loops.sources[i]), targets + Index(loops.targets[i])
            k, end = Index(starts[row]), Index(starts[row + ONE])
            if step != ONE or target_step != ONE:
                for lane in range(lanes):
                    total, here = reward, at + lane * step
                    for entry in range(k, end):
                        total += p[entry] * source[here + Index(places[outcomes[entry]])]
                    target[to + lane * target_step] = total
                continue
            a, w = at + Index(places[outcomes[k]]), p[k]  # no row is empty
            for lane in range(lanes):
                target[to + lane] = reward + w * source[a + lane]
            k += ONE
            while k + FOUR <= end:
                a, b = at + Index(places[outcomes[k]]), at + Index(places[outcomes[k + ONE]])
                c = at + Index(places[outcomes[k + TWO]])
                d = at + Index(places[outcomes[k + THREE]])
                w, x, y, z = p[k], p[k + ONE], p[k + TWO], p[k + THREE]
                for lane in range(lanes):
                    total = target[to + lane] + w * source[a + lane] + x * source[b + lane]
                    target[to + lane] = total + y * source[c + lane] + z * source[d + lane]
                k += FOUR
            for entry in range(k, end):
                a, w = at + Index(places[outcomes[entry]]), p[entry]
                for lane in range(lanes):
                    target[to + lane] += w * source[a + lane]


@kernel
def average_at(
    table: Matrix,
    places: Offsets,
    rows: Indices,
    sources: Offsets,
    rewards: Floats,
    source: Floats,
    targets: Offsets,
    target: Floats,
    first: int,
    last: int,
) -> None:
    """`average`, in only one row and lane for each state: the ones that a policy leads to."""
    starts, outcomes, p = table
    for i in range(Index(first), Index(last)):
        row, at = Index(rows[i]), Index(sources[i])
        total = rewards[i] if len(rewards) else 0.0
        for entry in range(Index(starts[row]), Index(starts[row + ONE])):
            total += p[entry] * source[at + Index(places[outcomes[entry]])]
        target[Index(targets[i]) if len(targets) else i] = total


@kernel
def push(table: Matrix, loops: Loops, source: Floats, target: Floats, groups: int) -> None:
    """The transpose of `average`: it adds the probabilities in the `target` to the `source`."""
    starts, outcomes, p = table
    step, target_step = Index(loops.source_step), Index(loops.target_step)
    for group in range(groups):
        sources, targets, lanes, start, stop = _group(loops, group, 0, groups * len(loops.rows))
        for i in range(Index(start), Index(stop)):
            row = Index(loops.rows[i])
            at, to = sources + Index(loops.sources[i]), targets + Index(loops.targets[i])
            for entry in range(Index(starts[row]), Index(starts[row + ONE])):
                a, w = at + Index(loops.outcomes[outcomes[entry]]), p[entry]
                if step == ONE and target_step == ONE:
                    for lane in range(lanes):
                        source[a + lane] += w * target[to + lane]
                else:
                    for lane in range(lanes):
                        source[a + lane * step] += w * target[to + lane * target_step]


@kernel
def push_at(
    table: Matrix, places: Offsets, rows: Indices, sources: Offsets, source: Floats, target: Floats
) -> None:
    """The transpose of `average_at`, with the `target` in order."""
    starts, outcomes, p = table
    for i in range(len(target)):
        if target[i]:
            row, at = Index(rows[i]), Index(sources[i])
            for entry in range(Index(starts[row]), Index(starts[row + ONE])):
                source[at + Index(places[outcomes[entry]])] += p[entry] * target[i]


@inline
def _outcome(table: Options, entry: Any, option: Any) -> Any:
    return Index(table.outcomes[entry]) if len(table.outcomes) else option


@kernel
def choose(
    table: Options,
    weight: int,
    loops: Loops,
    source: Floats,
    target: Floats,
    later: Indices,
    actions: Indices,
    first: int,
    last: int,
) -> None:
    """target = max (reward + source), and actions = `weight` times the first best option + `later`.

    `later` is empty if no decision follows. An option that earns -inf never wins, not even where
    the sum is a NaN.
    """
    places, rewards, count = loops.outcomes, table.rewards, len(loops.rows)
    step, target_step = Index(loops.source_step), Index(loops.target_step)
    for group in range(first // count, (last + count - 1) // count):
        sources, targets, lanes, start, stop = _group(loops, group, first, last)
        for i in range(Index(start), Index(stop)):
            row = Index(loops.rows[i])
            at, to = sources + Index(loops.sources[i]), targets + Index(loops.targets[i])
            begin, end = Index(table.starts[row]), Index(table.starts[row + ONE])
            shift = Index(table.lowest[row]) - begin  # from an entry to its option
            if step != ONE or target_step != ONE:
                for lane in range(lanes):
                    best, chosen, here = -np.inf, begin, at + lane * step
                    for k in range(begin, end):
                        value = (
                            rewards[k] + source[here + Index(places[_outcome(table, k, k + shift)])]
                        )
                        if value > best:
                            best, chosen = value, Index(k)
                    action = (chosen + shift) * Index(weight)
                    if len(later) and begin < end:
                        action += later[
                            here + Index(places[_outcome(table, chosen, chosen + shift)])
                        ]
                    target[to + lane * target_step], actions[to + lane * target_step] = best, action
                continue
            for lane in range(lanes):
                target[to + lane], actions[to + lane] = -np.inf, 0
            for k in range(begin, end):
                reward, code = rewards[k], np.uint32((k + shift) * Index(weight))
                a = at + Index(places[_outcome(table, k, k + shift)])
                for lane in range(lanes):
                    value, best = source[a + lane] + reward, target[to + lane]
                    joint = np.uint32(code + later[a + lane]) if len(later) else code
                    kept = actions[to + lane]
                    target[to + lane] = value if value > best else best
                    actions[to + lane] = joint if value > best else kept


@kernel
def choose_in_ranges(
    ranges: Ranges,
    weight: int,
    loops: Loops,
    source: Floats,
    target: Floats,
    later: Indices,
    actions: Indices,
    stack: Offsets,
    heights: Floats,
    first: int,
    last: int,
) -> None:
    """`choose` for the lanes from `first` to `last`, in time linear in the rows and columns.

    The `stack` holds the columns so far that no later one beats. The best of a range is the first
    of these that lies within it.
    """
    places = loops.outcomes
    for number in range(first, last):
        outer, lane = divmod(number, loops.lanes)
        at = loops.outer_sources[outer] + lane * loops.source_step
        to = loops.outer_targets[outer] + lane * loops.target_step
        size = within = column = 0
        for row in ranges.order:
            low, high = ranges.first[row], ranges.last[row]
            while column < high:
                height = source[at + places[column]] + ranges.by_column[column]
                while size and not heights[size - 1] >= height:
                    size -= 1
                stack[size], heights[size] = column, height
                size, column = size + 1, column + 1
            best, chosen = -np.inf, low
            if low <= high:
                best = source[at + places[low]] + ranges.at_first[row]
            if low + 1 < high:
                within = min(within, size - 1)
                while within and stack[within - 1] > low:
                    within -= 1
                while stack[within] <= low:
                    within += 1
                if heights[within] + ranges.by_row[row] > best:
                    best, chosen = heights[within] + ranges.by_row[row], stack[within]
            if low < high and source[at + places[high]] + ranges.at_last[row] > best:
                best, chosen = source[at + places[high]] + ranges.at_last[row], high
            action = (ranges.option[row] + chosen - low) * weight
            action += later[at + places[chosen]] if len(later) else 0
            target[to + loops.targets[row]], actions[to + loops.targets[row]] = best, action


@kernel
def fit_ranges(
    table: Options, rows: Offsets, firsts: Offsets, step: int, done: int, ranges: Ranges
) -> tuple[float, float]:
    """Fill in the rows after those `done`. A column is a row's first + `step` times the outcome.

    Returns the greatest misfit, which is inf if a row is no range, and the largest part of a
    reward. A part that is not yet known is a NaN.
    """
    misfit = size = 0.0
    rewards, by_column = table.rewards, ranges.by_column
    for i, row in enumerate(rows):
        begin, end, option = table.starts[row], table.starts[row + 1], np.int64(table.lowest[row])
        while begin < end and rewards[begin] == -np.inf:
            begin, option = begin + 1, option + 1
        while begin < end and rewards[end - 1] == -np.inf:
            end -= 1
        if begin == end:
            continue
        shift, part = (
            firsts[i] + step * np.int64(_outcome(table, begin, Index(option))) - begin,
            np.nan,
        )
        for k in range(begin, end):
            column = firsts[i] + step * np.int64(_outcome(table, k, Index(option + k - begin)))
            if column != shift + k or not np.isfinite(rewards[k]):
                return np.inf, size
            if begin < k < end - 1 and np.isnan(part):
                part = rewards[k] - by_column[column]
        part = 0.0 if np.isnan(part) else part
        for k in range(begin + 1, end - 1):
            if np.isnan(by_column[shift + k]):
                by_column[shift + k] = rewards[k] - part
            misfit = max(misfit, abs(rewards[k] - part - by_column[shift + k]))
            size = max(size, abs(part) + abs(by_column[shift + k]))
        at = done + i
        ranges.first[at], ranges.last[at] = shift + begin, shift + end - 1
        ranges.at_first[at], ranges.at_last[at] = rewards[begin], rewards[end - 1]
        ranges.option[at], ranges.by_row[at] = option, part
    return misfit, size


@kernel
def arrive(states: Indices, beta: float, v: Floats, target: Floats, first: int, last: int) -> None:
    """target = β v(next state), and inf where there is no such state."""
    for i in range(Index(first), Index(last)):
        target[i] = np.inf if states[i] == NONE else beta * v[states[i]]


@kernel
def number_keys(
    keys: Words2D, slots: Indices, known: Words2D, count: int, numbers: Indices, firsts: Offsets
) -> int:
    """Number the columns of `keys`, by a hash table of the `known` ones. Returns their new count.

    `firsts` gets where each new key first appears. If it is empty, new keys get the number 0.
    """
    mask, before = Index(len(slots) - 1), count
    for i in range(keys.shape[1]):
        repeats = i > 0
        for word in range(len(keys)):
            repeats = repeats and keys[word, i] == keys[word, i - 1]
        if repeats:
            numbers[i] = numbers[i - 1]
            continue
        mixed = Index(0)
        for word in range(len(keys)):
            mixed = (mixed ^ keys[word, i]) * _MIX
            mixed ^= mixed >> Index(32)
        slot = (mixed * _MIX >> Index(32)) & mask
        while slots[slot] != NONE:
            is_same = True
            for word in range(len(keys)):
                is_same &= known[slots[slot], word] == keys[word, i]
            if is_same:
                break
            slot = (slot + ONE) & mask
        if slots[slot] == NONE and len(firsts):
            for word in range(len(keys)):
                known[count, word] = keys[word, i]
            slots[slot], firsts[count - before] = count, i
            count += 1
        numbers[i] = 0 if slots[slot] == NONE else slots[slot]
    return count


@kernel
def add_up_outcomes(
    outcomes: Indices2D, p: Floats2D, slots: Indices, lost: Floats, table: Matrix
) -> int:
    """Make rows in which no outcome repeats, by Kahan's sums. Returns the number of entries.

    `slots`, one for each outcome, is all NONE before and after.
    """
    starts, merged, sums = table
    size = starts[0] = 0
    for row in range(len(p)):
        for k in range(p.shape[1]):
            outcome = outcomes[row, k]
            if p[row, k] == 0.0:
                continue
            slot = slots[outcome]
            if slot == NONE:
                slots[outcome], merged[size], sums[size], lost[size] = size, outcome, p[row, k], 0.0
                size += 1
            else:
                term = p[row, k] - lost[slot]
                total = sums[slot] + term
                lost[slot], sums[slot] = (total - sums[slot]) - term, total
        for entry in range(starts[row], size):
            slots[merged[entry]] = NONE
        starts[row + 1] = size
    return size
