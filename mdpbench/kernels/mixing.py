"""Actions taken at random: logit choice, and the chain of a mixed policy."""

import math

from mdpbench.kernels.arithmetic import ONE, Index
from mdpbench.kernels.jit import NONE, Arrays, Floats, Indices, kernel


@kernel
def log_sum_exp(starts: Indices, scale: float, q: Floats, out: Floats, likeliest: Indices) -> None:
    """out = s log Σ exp(Q / s), from the greatest Q so that nothing overflows.

    The Q-values `q` become the probabilities.
    """
    for state in range(len(out)):
        first, end = Index(starts[state]), Index(starts[state + 1])
        best, total = first, 0.0
        for pair in range(first, end):
            best = Index(pair) if q[pair] > q[best] else best
        most = q[best]
        for pair in range(first, end):
            q[pair] = math.exp((q[pair] - most) / scale)
            total += q[pair]
        for pair in range(first, end):
            q[pair] /= total
        out[state], likeliest[state] = most + scale * math.log(total), best


@kernel
def mean_by_state(starts: Indices, probabilities: Floats, by_pair: Floats, out: Floats) -> None:
    for state in range(len(out)):
        total = 0.0
        for pair in range(Index(starts[state]), Index(starts[state + 1])):
            total += probabilities[pair] * by_pair[pair]
        out[state] = total


@kernel
def mix_rows(model: Arrays, probabilities: Floats, latest: Indices, new: Arrays) -> None:
    """Row i of `new` is the mean of the rows of state i, unsorted. `latest` is scratch."""
    for state in range(len(latest)):
        latest[state] = NONE
    count = new.offsets[0] = Index(0)
    for state in range(len(latest)):
        first = count
        for pair in range(model.starts[state], model.starts[state + 1]):
            if probabilities[pair] == 0.0:
                continue
            row = model.rows[pair]
            for entry in range(model.offsets[row], model.offsets[row + 1]):
                other = model.successors[entry]
                chance = probabilities[pair] * model.probabilities[entry]
                if first <= latest[other] < count:
                    new.probabilities[latest[other]] += chance
                elif chance > 0.0:
                    new.successors[count], new.probabilities[count] = other, chance
                    latest[other], count = count, count + ONE
        new.offsets[state + 1] = count
