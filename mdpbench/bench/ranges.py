"""The values of a grid's axis or of `--vary`: numbers, words, and ranges such as `1..50`."""

import re
from dataclasses import replace
from decimal import Decimal

from mdpbench.formats.yaml_tree import Node

MOST_VALUES = 1_000_000

_NUMBER = r"([-+]?(?:\d{1,20}(?:\.\d{1,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?)"
_RANGE = re.compile(rf"{_NUMBER} *\.\.(?!\.) *{_NUMBER}(?: *by *{_NUMBER})?")
_MEANT_AS_RANGE = re.compile(rf"{_NUMBER} *\.\.")


def values_of(axis: Node) -> list[Node]:
    """An axis is one value, one range, or a list of both. Text in quotes is never a range."""
    if axis.is_list and not axis.items():
        raise axis.error("the list is empty")
    values: list[Node] = []
    for node in axis.items() if axis.is_list else [axis]:
        text = node.content
        if isinstance(text, str) and not node.in_quotes and _MEANT_AS_RANGE.match(text):
            values += _range(node, MOST_VALUES - len(values))
        else:
            values.append(node)
    return values


def _range(node: Node, most: int) -> list[Node]:
    """In decimal arithmetic, so that 0.9 + 3 · 0.01 is 0.93."""
    text = node.text()
    if not (found := _RANGE.fullmatch(text)):
        raise node.error(f"write a range as 1..50 or 0.9..0.99 by 0.01, not as {text[:60]}")
    first, last, step = (Decimal(part or 1) for part in found.groups())
    if found[3] is None and not all(end == end.to_integral_value() for end in (first, last)):
        suggested = Decimal(1).scaleb(min(int(end.as_tuple().exponent) for end in (first, last)))
        raise node.error(f"the range {text} needs a step, as in {text} by {suggested:f}")
    if not step or (step < 0 and first < last):
        raise node.error(f"the range {text} never gets from {found[1]} to {found[2]}")
    step = step.copy_sign(last - first)
    if (count := int((last - first) / step) + 1) > most:
        raise node.error(f"the range {text} is too long: the limit is {MOST_VALUES:,} values")
    return [replace(node, content=f"{first + n * step:f}") for n in range(count)]
