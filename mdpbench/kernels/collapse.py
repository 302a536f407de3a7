"""Smaller models that end in one last state: with states merged, or with only some of them."""

from typing import NamedTuple

import numpy as np

from mdpbench.kernels.arithmetic import ONE, Index
from mdpbench.kernels.jit import NONE, Arrays, Flags, Floats, Indices, inline, kernel


class Merging(NamedTuple):
    classes: Indices  # each state's new number
    pairs: Indices  # those that are kept, by new state; NONE is a pair that ends the process
    firsts: Indices  # where each new state's begin


class Scratch(NamedTuple):
    latest: Indices  # by new state: its last entry. All NONE at first, like the next two
    plain: Indices  # by old row: its new row,
    solved: Indices  # and that for the one state, if any, to which it mostly leads
    mostly: Indices
    exit_chances: Floats  # the probability of leaving that state


@inline
def _survey(model: Arrays, classes: Indices, row: int) -> tuple[np.uint32, float]:
    """The class that has over half of the row's probability, by majority vote, and the rest."""
    leader, lead = NONE, 0.0
    for entry in range(model.offsets[row], model.offsets[row + 1]):
        other, chance = classes[model.successors[entry]], model.probabilities[entry]
        if other == leader:
            lead += chance
        else:
            leader, lead = other if chance > lead else leader, abs(lead - chance)
    exit_chance = 0.0
    for entry in range(model.offsets[row], model.offsets[row + 1]):
        exit_chance += model.probabilities[entry] * (classes[model.successors[entry]] != leader)
    return leader if exit_chance < 0.49 else NONE, exit_chance


@inline
def _copy_row(
    model: Arrays,
    classes: Indices,
    row: int,
    skipped: np.uint32,
    exit_chance: float,
    latest: Indices,
    new: Arrays,
    at: int,
) -> None:
    first = count = Index(new.offsets[at])
    for entry in range(model.offsets[row], model.offsets[row + 1]):
        other, chance = classes[model.successors[entry]], model.probabilities[entry] / exit_chance
        if other == skipped:
            continue
        if first <= latest[other] < count:
            new.probabilities[latest[other]] += chance
        else:
            new.successors[count], new.probabilities[count], latest[other] = other, chance, count
            count += ONE
    new.offsets[at + 1] = count


@kernel
def merge(
    model: Arrays, merging: Merging, scratch: Scratch, new: Arrays, origins: Indices
) -> tuple[int, int]:
    """Fill `new`, and count its pairs and rows. `origins` gets the pair that each stands for.

    A pair that mostly stays in its state is repeated until it leaves, so that a rare exit becomes
    one step. One that never leaves and costs is left out, unless its state has no other.
    """
    end = len(merging.firsts) - 1
    n_pairs = n_rows = 0
    new.starts[0] = new.offsets[0] = 0
    for row in range(len(scratch.exit_chances)):
        scratch.mostly[row], scratch.exit_chances[row] = _survey(model, merging.classes, row)
    for state in range(end):
        for place in range(merging.firsts[state], merging.firsts[state + 1]):
            pair = origins[n_pairs] = merging.pairs[place]
            if pair == NONE:
                first = new.offsets[n_rows]
                new.successors[first], new.probabilities[first] = end, 1.0
                new.offsets[n_rows + 1] = first + 1
                new.rewards[n_pairs], new.rows[n_pairs] = 0.0, n_rows
                n_pairs, n_rows = n_pairs + 1, n_rows + 1
                continue
            row, reward = model.rows[pair], model.rewards[pair]
            has_others = n_pairs > new.starts[state] or place + 1 < merging.firsts[state + 1]
            made, skipped, exit_chance = scratch.plain, NONE, 1.0
            if scratch.mostly[row] == state and scratch.exit_chances[row] > 0.0:
                made, skipped, exit_chance = (
                    scratch.solved,
                    np.uint32(state),
                    scratch.exit_chances[row],
                )
            elif scratch.mostly[row] == state and reward < 0.0 and has_others:
                continue
            if made[row] == NONE:
                _copy_row(
                    model, merging.classes, row, skipped, exit_chance, scratch.latest, new, n_rows
                )
                made[row], n_rows = n_rows, n_rows + 1
            new.rewards[n_pairs], new.rows[n_pairs] = reward / exit_chance, made[row]
            n_pairs += 1
        new.starts[state + 1] = n_pairs
    new.rewards[n_pairs], new.rows[n_pairs], origins[n_pairs] = 0.0, n_rows, NONE
    new.starts[end + 1], new.offsets[n_rows + 1] = n_pairs + 1, new.offsets[n_rows]
    return n_pairs + 1, n_rows + 1


@kernel
def sort_rows(model: Arrays) -> None:
    """Shell's sort. Merging leaves few successors out of place, and most rows none."""
    successors, chances = model.successors, model.probabilities
    for row in range(len(model.offsets) - 1):
        first, end = int(model.offsets[row]), int(model.offsets[row + 1])
        gap = int(np.int64(end) - np.int64(first))
        while gap > 1:
            gap = max(gap // 4, 1) | 1
            for entry in range(first + gap, end):
                at = entry
                while at - gap >= first and successors[at - gap] > successors[at]:
                    successors[at - gap], successors[at] = successors[at], successors[at - gap]
                    chances[at - gap], chances[at] = chances[at], chances[at - gap]
                    at -= gap


@kernel
def copy_part(
    model: Arrays,
    states: Indices,
    numbers: Indices,
    given: Flags,
    values: Floats,
    new_rows: Indices,
    new: Arrays,
    origins: Indices,
) -> tuple[int, int]:
    """Fill `new` with these `states`, under their new `numbers`, and count its pairs and rows.

    One that is `given` earns its value and moves to one more state, the last, which earns nothing.
    If the value is infinite, it stays and earns ±1. `new_rows`, by row, come as NONE.
    """
    end, n_pairs, n_rows, count = len(states), 0, 0, 0
    new.starts[0] = new.offsets[0] = 0
    for place in range(end + 1):
        state = states[min(place, end - 1)]
        if place == end or given[state]:
            value = values[state] if place < end else 0.0
            stays = abs(value) == np.inf
            new.successors[count], new.probabilities[count] = place if stays else end, 1.0
            new.rewards[n_pairs], new.rows[n_pairs] = np.sign(value) if stays else value, n_rows
            origins[n_pairs], new.offsets[n_rows + 1] = model.starts[state], count + 1
            n_pairs, n_rows, count = n_pairs + 1, n_rows + 1, count + 1
        else:
            for pair in range(model.starts[state], model.starts[state + 1]):
                row = model.rows[pair]
                if new_rows[row] == NONE:
                    for entry in range(model.offsets[row], model.offsets[row + 1]):
                        new.successors[count] = numbers[model.successors[entry]]
                        new.probabilities[count], count = model.probabilities[entry], count + 1
                    new_rows[row], new.offsets[n_rows + 1], n_rows = n_rows, count, n_rows + 1
                new.rewards[n_pairs], new.rows[n_pairs] = model.rewards[pair], new_rows[row]
                origins[n_pairs], n_pairs = pair, n_pairs + 1
        new.starts[place + 1] = n_pairs
    return n_pairs, n_rows


@kernel
def mark_successors(model: Arrays, given: Flags, seen_rows: Flags, marked: Flags) -> None:
    """Of the states that are not `given`."""
    for state in range(len(given)):
        if not given[state]:
            for pair in range(model.starts[state], model.starts[state + 1]):
                row = model.rows[pair]
                if not seen_rows[row]:
                    seen_rows[row] = True
                    for entry in range(model.offsets[row], model.offsets[row + 1]):
                        marked[model.successors[entry]] = True
