"""Which states a picture of a policy shows: those along at most two state variables."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.errors import InputError, unknown
from mdpbench.model.labels import Label, label_text, listing
from mdpbench.policies.variables import Variable, variables_of

_SHOWN = 6


class Slice(NamedTuple):
    states: NDArray[np.intp]
    variables: list[Variable]  # one or two, with a code for each of those states
    notes: list[str]


def slice_of(labels: Sequence[Label], fixed: Mapping[str, object]) -> Slice:
    """The two free variables with most levels remain. Others are held where most states are."""
    regular, variables = variables_of(labels)
    by_name, kept, notes = {each.name: each for each in variables}, np.ones(len(regular), bool), []
    held = {}
    for name, value in fixed.items():
        if name not in by_name:
            raise InputError(f"--fix: {unknown('state variable', name, by_name)}")
        held[name] = _code(by_name[name], value)
        kept &= by_name[name].codes == held[name]
    free = [each for each in variables if each.name not in held]
    if not free:
        raise InputError("--fix leaves no state variable to draw")
    if not kept.any():
        raise InputError(f"--fix: no state has {_settings(by_name, held)}")
    for each in sorted(free, key=lambda each: len(each.levels))[:-2]:
        held[each.name] = int(np.bincount(each.codes[kept]).argmax())
        kept &= each.codes == held[each.name]
    if held:
        advice = f" To choose others, --fix any of {', '.join(by_name)}." * (len(held) > len(fixed))
        notes.append(f"Only the states with {_settings(by_name, held)} are shown.{advice}")
    if len(odd := np.setdiff1d(np.arange(len(labels)), regular)):
        names = listing([labels[state] for state in odd[:_SHOWN].tolist()], len(odd))
        notes.append(f"Not shown, for lack of these variables: {names}.")
    return Slice(
        regular[kept], [_within(each, kept) for each in free if each.name not in held], notes
    )


def _code(variable: Variable, value: object) -> int:
    for code, level in enumerate(variable.levels):
        names = [str(level), level.name] if isinstance(level, Enum) else [str(level)]
        if level == value or str(value).casefold() in map(str.casefold, map(str, names)):
            return code
    shown = [level.name if isinstance(level, Enum) else level for level in variable.levels[:_SHOWN]]
    levels = listing(shown, len(variable.levels))
    raise InputError(f"--fix: {variable.name} is never {value!r:.60}; its values are {levels}")


def _settings(by_name: Mapping[str, Variable], held: Mapping[str, int]) -> str:
    return ", ".join(
        f"{name} = {label_text(by_name[name].levels[code])}" for name, code in held.items()
    )


def _within(variable: Variable, kept: NDArray[np.bool_]) -> Variable:
    used, codes = np.unique(variable.codes[kept], return_inverse=True)
    return variable._replace(levels=[variable.levels[n] for n in used.tolist()], codes=codes)
