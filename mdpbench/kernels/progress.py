"""What `auto` measures: where a model's moves lead, and how far a sweep has moved the values."""

import numpy as np

from mdpbench.kernels.arithmetic import change_range, greater, row_length
from mdpbench.kernels.jit import Arrays, Flags, Floats, Indices, inline, kernel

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


@kernel
def change_between(old: Floats, new: Floats) -> tuple[float, float]:
    """The least and the greatest of new - old."""
    least, most, _ = change_range(old, new)
    return least, most


@kernel
def distance(old: Floats, new: Floats) -> tuple[float, float, float]:
    """The sum and the greatest of |new - old|, and the largest magnitude in either."""
    total = 0.0
    for state in range(len(new)):
        total += abs(new[state] - old[state])
    least, most, size = change_range(old, new)
    return total, max(most, -least), size
