"""A duration or a discount for each pair, from lines that each give one."""

from collections.abc import Callable

import numpy as np

from mdpbench.kernels.jit import Flags, Floats
from mdpbench.model.pairs import Integers
from mdpbench.util.errors import InputError

COLUMNS = ("duration", "discount")


def by_pair(
    name: str, values: Floats, pairs: Integers, n_pairs: int, place: Callable[[int], str]
) -> Floats:
    """`values[k]` is that of the pair `pairs[k]`, given at `place(k)`. Any other pair gets NaN."""
    table = np.full(n_pairs, np.nan)
    given, firsts = np.unique(pairs, return_index=True)
    table[given] = values[firsts]
    most = 1.0 if name == "discount" else 1e250
    if not (valid := (values >= 0.0) & (values <= most)).all():
        entry = int(valid.argmin())
        cause = f"the {name} is {values[entry]:g}; it must be between 0 and {most:g}"
        raise InputError(f"{place(entry)}: {cause}")
    if (differs := table[pairs] != values).any():
        entry = int(differs.argmax())
        raise InputError(
            f"{place(entry)}: the {name} is {values[entry]:.15g}, but {table[pairs[entry]]:.15g} "
            f"on an earlier line of the same state and action; a pair has one {name}"
        )
    return table


def completed(name: str, table: Floats, is_terminal: Flags, count: int) -> Floats:
    """For `count` pairs. The terminal and the added ones are discounted as little as any other.

    Their value does not depend on it, and so they change neither the criterion nor the speed.
    """
    own = table[~is_terminal]
    positive = own[own > 0.0]
    filler = own.max() if name == "discount" else positive.min() if len(positive) else 1.0
    return np.append(np.where(is_terminal, filler, table), np.full(count - len(table), filler))
