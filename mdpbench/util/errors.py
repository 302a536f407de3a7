"""The one exception for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

# What other libraries, and the options of `solve`, call these things.
_SYNONYMS = {
    **dict.fromkeys(("rtol", "tol", "epsilon"), "tolerance"),
    **dict.fromkeys(("beta", "gamma"), "discount"),
    "timeout": "cpu_limit",
}


class InputError(ValueError):
    """Input that mdpbench refuses. The message names the cause and the place.

    Examples
    --------
    >>> try:
    ...     mdpbench.load("howard", discount=2)
    ... except mdpbench.InputError as error:
    ...     print("discount" in str(error))
    True
    """


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest valid name or else all of them."""
    by_folded = {option.casefold(): option for option in valid}
    shown = str(name)[:60]
    folded = shown.casefold()
    nearest = get_close_matches(_SYNONYMS.get(folded, folded), by_folded, n=1)
    if nearest:
        return f"unknown {kind} {shown!r}; did you mean {by_folded[nearest[0]]!r}?"
    return f"unknown {kind} {shown!r}; choose from {', '.join(by_folded.values())}"
