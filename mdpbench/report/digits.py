"""How many digits of a value to show, given its bounds."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.jit import Floats

_FEWEST, _ENOUGH, _MOST = 4, 7, 12  # digits
_PAPER = 6


class NumberStyle(NamedTuple):
    """How a value with bounds is shown."""

    digits: int = _PAPER
    shows_bounds: bool = False  # even where they agree with every digit of the value
    is_for_paper: bool = False

    def columns(self, value: Floats, lower: Floats, upper: Floats) -> list[list[str]]:
        """The values alone if the bounds vouch for all their digits; else the bounds too."""
        if self.is_for_paper:
            return [supported(lower, upper)]
        gaps, sizes = _gaps(lower, upper), np.abs(np.nan_to_num(value, posinf=0.0, neginf=0.0))
        lasts = _exponents(sizes) - self.digits + 1
        is_noise = gaps <= max(10.0**-self.digits * _typical(sizes[sizes > gaps]), 1e-250)
        is_zero = (lower <= 0.0) & (upper >= 0.0) & is_noise
        if self.shows_bounds or not (is_zero | (gaps <= 10.0**lasts)).all():
            return with_bounds(value, lower, upper)
        lasts = np.where((sizes < 10.0**_MOST) & (gaps <= 1.0), np.minimum(lasts, 0), lasts)
        numbers = zip(np.where(is_zero, 0.0, value).tolist(), lasts.tolist(), strict=True)
        return [_at_the_point([_trimmed(number, last) for number, last in numbers])]


def _typical(sizes: Floats) -> float:
    return float(np.median(sizes)) if len(sizes) else 1.0


def _trimmed(number: float, last: int) -> str:
    """To the digit of 10**last, without zeros at the end."""
    if not number or math.isinf(number):
        return str(number) if number else "0"
    if last <= 0 and abs(number) >= 1e-4:
        text = f"{number:.{-last}f}"
        return text.rstrip("0").rstrip(".") if last else text
    return f"{number:.{math.floor(math.log10(abs(number))) - last + 1}g}"


def _at_the_point(cells: list[str]) -> list[str]:
    """Padded on the right, so that the decimal points line up."""
    tails = [len(cell) - cell.index(".") if "." in cell else 0 for cell in cells]
    longest = max(tails, default=0)
    return [cell + " " * (longest - tail) for cell, tail in zip(cells, tails, strict=True)]


def last_digits(lower: Floats, upper: Floats) -> NDArray[np.int64]:
    """The power of ten of each state's last digit: the one after the first that is uncertain.

    States share it where that leaves each enough digits, so that a column lines up.
    """
    sizes = np.maximum(*np.abs(np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0)))
    first = _exponents(sizes)
    own = np.clip(_exponents(_gaps(lower, upper)) - 1, first - _MOST + 1, first - _FEWEST + 1)
    last = np.zeros_like(own)
    left = sizes > 0.0
    while left.any():
        common = own[left].max()
        shares = left & ((first - common >= _ENOUGH - 1) | (own == common))
        last[shares], left = common, left & ~shares
    last[sizes == 0.0] = np.clip(last.min(), -_MOST, 0)
    return np.asarray(last, np.int64)


def rounded(number: float, last: int, direction: str) -> str:
    """To the digit of 10**last, in one of `decimal`'s directions."""
    if not math.isfinite(number):
        return str(number)
    exact = Decimal(number)
    is_plain = last >= -16 and exact.adjusted() < _MOST and (last <= 3 or not number)
    place = max(min(last, 0) if is_plain else last, exact.adjusted() - 20)
    result = exact.quantize(Decimal(1).scaleb(place), direction)
    return format(result, "zf") if is_plain else "0" if result.is_zero() else format(result, "e")


def _exponents(numbers: Floats) -> NDArray[np.int64]:
    return np.asarray(np.floor(np.log10(np.clip(numbers, 5e-324, 1e308))), np.int64)


def with_bounds(value: Floats, lower: Floats, upper: Floats) -> list[list[str]]:
    """Three columns. Bounds are rounded outward, so that they hold as printed."""
    lasts = last_digits(lower, upper).tolist()
    return [
        [rounded(number, last, way) for number, last in zip(numbers.tolist(), lasts, strict=True)]
        for numbers, way in [(value, ROUND_HALF_EVEN), (lower, ROUND_FLOOR), (upper, ROUND_CEILING)]
    ]


def supported(lower: Floats, upper: Floats, scale: float | None = None) -> list[str]:
    """Numbers that are off by at most one in their last digit, or else "lower to upper".

    They have six digits at the `scale` of the largest, and small ones three, if the bounds allow.
    """
    middle = 0.5 * np.nan_to_num(lower, posinf=0.0, neginf=0.0) + 0.5 * np.nan_to_num(
        upper, posinf=0.0, neginf=0.0
    )
    gaps, is_zero = _gaps(lower, upper), (lower <= 0.0) & (upper >= 0.0)
    sizes = np.abs(middle)
    typical = _typical(sizes[~is_zero])
    # One huge penalty should not cost the other numbers their digits.
    scale = scale or float(sizes.max(initial=0.0, where=sizes <= 1e3 * typical)) or 1.0
    first = _exponents(sizes)
    common = int(_exponents(np.array(scale))) - _PAPER + 1
    common = min(common, 0) if common <= _MOST - _PAPER else common
    wanted = np.where(first - common >= _MOST, first - _PAPER + 1, np.minimum(common, first - 2))
    allowed = np.ceil(np.log10(np.clip(gaps, 5e-324, 1e308))).astype(np.int64)
    lasts = np.maximum(np.where(is_zero, common, wanted), allowed)
    is_vague = np.isinf(gaps) | ((lasts > first) & ~(is_zero & (lasts < common + _PAPER - 1)))
    cells = []
    for low, number, high, last, vague in zip(
        *(each.tolist() for each in (lower, middle, upper, lasts, is_vague)), strict=True
    ):
        if vague and low != high:
            cells.append(f"{outward(low, ROUND_FLOOR)} to {outward(high, ROUND_CEILING)}")
        elif math.isinf(low):
            cells.append(str(low))
        elif low == high == 0.0 and not -10 <= last <= 0:
            cells.append("0")
        else:
            shown = Decimal(number).quantize(Decimal(1).scaleb(last))
            cells.append(format(shown, "zf" if -10 <= last <= 0 else "ze"))
    return cells


def unbounded(numbers: Floats) -> list[str]:
    """Six digits of numbers that have no bounds, such as a bias, without their rounding noise."""
    finite = np.abs(numbers[np.isfinite(numbers)])
    noise = np.abs(numbers) < 1e-9 * (np.median(finite) if len(finite) else 0.0)
    numbers = np.where(noise, 0.0, numbers)
    return supported(numbers, numbers)


def outward(number: float, direction: str = ROUND_CEILING) -> str:
    """Two digits."""
    return f"{float(Context(prec=2, rounding=direction).create_decimal(number)):.2g}"


def _gaps(lower: Floats, upper: Floats) -> Floats:
    return np.asarray(np.subtract(upper, lower, out=np.zeros(len(lower)), where=lower != upper))
