"""How much each pair is discounted, and how long it takes."""

from typing import Any, NamedTuple

import numpy as np

from mdpbench.errors import InputError
from mdpbench.kernels.jit import Floats
from mdpbench.model.pairs import Pairs, Selection, checked_discount
from mdpbench.model.rows import as_floats


class Timing(NamedTuple):
    largest: float  # of any pair's discount
    discounts: Floats | None  # by pair, in a semi-Markov model
    durations: Floats | None


def is_by_pair(discount: Any) -> bool:
    return isinstance(discount, list | tuple) or getattr(discount, "ndim", 0) > 0


def read_timing(
    pairs: Pairs, kept: Selection, n_given: int, discount: Any, durations: Any
) -> tuple[float | Floats, Floats | None]:
    """The discount and the durations as given, checked, for the pairs that are `kept`.

    They are given for the first `n_given` pairs, which leaves out that of an added end state.
    """
    if not is_by_pair(discount):
        if durations is not None:
            durations = _by_pair(pairs, kept, n_given, durations, "duration", 1e250)
        return checked_discount(discount), durations
    if durations is not None:
        raise InputError("with durations, the discount is one number: that of a unit of time")
    return _by_pair(pairs, kept, n_given, discount, "discount", 1.0), None


def timing(discount: float | Floats, durations: Floats | None) -> Timing:
    if isinstance(discount, np.ndarray):
        return Timing(float(discount.max()), discount, None)
    if durations is None:
        return Timing(discount, None, None)
    discounts = discount**durations
    return Timing(float(discounts.max()), discounts, durations)


def _by_pair(
    pairs: Pairs, kept: Selection, n_given: int, given: Any, name: str, most: float
) -> Floats:
    numbers = as_floats(given, f"the {name}s")
    if numbers.shape != (n_given,):
        raise InputError(f"the {name}s have shape {numbers.shape}, but there are {n_given} pairs")
    if n_given < len(pairs.states):  # the end is discounted as little as any other pair
        own = numbers[(numbers > 0.0) & (numbers <= most)]
        if name == "discount":
            numbers = np.append(numbers, own.max(initial=0.0))
        else:
            numbers = np.append(numbers, own.min() if len(own) else 1.0)
    numbers = np.array(numbers[kept])
    valid = (numbers >= 0.0) & (numbers <= most)
    if not valid.all():
        pair, number = np.arange(len(pairs.states))[kept][valid.argmin()], numbers[valid.argmin()]
        raise pairs.fault(pair, f"the {name} is {number:g}; it must be between 0 and {most:g}")
    numbers.flags.writeable = False
    return numbers
