"""What several generators build their models from.

The last bits of exp, log and sin differ between platforms, so these are written with + - * /.
"""

from collections.abc import Sequence
from itertools import product, starmap
from math import fsum, isqrt, pi, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mdpbench.kernels.jit import Floats
from mdpbench.model.pairs import Integers

MAX_NAMED_STATES = 250_000  # beyond this, naming states would take longer than building the model

_LOG_2 = 0.6931471805599453


def state_labels(template: str, *axes: Sequence[object]) -> list[str] | None:
    """`template` filled with each combination, the last axis fastest; None leaves them numbered."""
    if prod(map(len, axes)) > MAX_NAMED_STATES:
        return None
    return list(starmap(template.format, product(*axes)))


def poisson(mean: float) -> Floats:
    """The chances of 0, 1, 2, ..., up to where all that is left is below 1e-80."""
    mode = int(mean)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + 20 * isqrt(mode) + 100))
    weights = np.concatenate([below, [1.0], above])
    return np.asarray(weights / fsum(weights))


def log(x: Floats) -> Floats:
    """log(m · 2^e) = e log 2 + 2 (z + z³/3 + z⁵/5 + ...), where z = (m - 1) / (m + 1)."""
    exponent = np.frexp(x * 0.7071067811865476)[1]  # leaves m within a factor √2 of 1
    mantissa = np.ldexp(x, -exponent)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    square, series = z * z, np.zeros_like(z)
    for power in range(21, 0, -2):
        series *= square
        series += 1.0 / power
    return np.asarray(exponent * _LOG_2 + 2.0 * z * series)


def sin(x: Floats) -> Floats:
    """For 0 <= x <= 2π: Taylor's series of sin(π - x)."""
    z, series = pi - x, np.ones_like(x)
    for power in range(31, 1, -2):
        series = 1.0 - series * z * z / (power * (power - 1))
    return z * series


class Stock(NamedTuple):
    """A bounded stock that meets a random demand, as in both inventory problems of the paper.

    Row y is for a stock of y before the demand; column d is for the d-th possible demand.
    """

    levels: int
    weights: Floats  # of each demand; they need not sum to 1
    left: Integers  # y less the demand, which may lie outside the levels

    @classmethod
    def with_demand(cls, demands: Integers, weights: Floats, levels: int, highest: int) -> "Stock":
        return cls(levels, weights, np.arange(highest + 1)[:, None] - demands)

    def expected(self, amounts: NDArray[Any]) -> Floats:
        """For each y, the mean of `amounts`, which has the shape of `left`."""
        return self._means(np.zeros_like(self.left), 1, amounts).ravel()

    def transitions(self) -> Any:
        """For each y, the distribution of the next level: what is left, cut off at both ends."""
        following = self.left.clip(0, self.levels - 1)
        return csr_array(self._means(following, self.levels, np.ones_like(following)))

    def _means(self, bins: Integers, n_bins: int, amounts: NDArray[Any]) -> Floats:
        cells = np.arange(len(bins))[:, None] * n_bins + bins
        sums = np.bincount(cells.ravel(), (amounts * self.weights).ravel(), len(bins) * n_bins)
        return sums.reshape(-1, n_bins) / fsum(self.weights)
