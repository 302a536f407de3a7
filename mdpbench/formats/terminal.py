"""States that have no lines of their own: each is terminal, or a typing error."""

import logging
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from mdpbench.formats.entries import Entries
from mdpbench.formats.labels import Numbering
from mdpbench.kernels.jit import Flags
from mdpbench.model.labels import NAMED_AT_MOST, Label, listing
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

ADVICE = "pass --terminal (in Python, terminal=True)"


def idle_states(entries: Entries, unknown: Flags, declared: Mapping[int, int]) -> dict[int, int]:
    """The `declared` ones and the `unknown` next states, each with the line that first names it."""
    places = np.flatnonzero(unknown)
    firsts = np.sort(places[np.unique(entries["next_state"][places], return_index=True)[1]])
    codes, lines = entries["next_state"][firsts].tolist(), entries.lines()[firsts].tolist()
    return dict(zip(codes, lines, strict=True)) | dict(declared)


def make_terminal(entries: Entries, idle: Mapping[int, int], actions: Numbering) -> list[Label]:
    """Where actions are numbered, that of a terminal state is too."""
    is_named = any(isinstance(label, str) for label in actions.labels)
    action = entries.actions["stay" if is_named else str(actions.labels[0])]
    entries.add_loops(list(idle), action, np.array(list(idle.values())))
    labels = list(map(entries.states.label, idle))
    _log.info("%s: terminal states: %s", entries.path, listing(labels))
    return labels


def refusal(entries: Entries, idle: Mapping[int, int], known: Sequence[Label]) -> InputError:
    names = {name.casefold(): name for name in known[:10_000] if isinstance(name, str)}
    named: list[str] = []
    for code, line in list(idle.items())[:NAMED_AT_MOST]:
        label = entries.states.label(code)
        nearest = get_close_matches(str(label)[:100].casefold(), names, n=1)
        notes = [f"line {line}"] * bool(named) + [f"did you mean {names[n]!r}?" for n in nearest]
        named.append(f"{label!r:.60}" + (f" ({'; '.join(notes)})" if notes else ""))
    if len(idle) > len(named):
        named.append(f"{len(idle) - len(named):,} more")
    cause = f"{named[0]} has no available action"
    cause += f", nor has {', nor '.join(named[1:])}" if named[1:] else ""
    cause += f", and {entries.ignored}" if entries.ignored else ""
    cause += (
        f"; correct any typing error, or to make {'them' if named[1:] else 'it'} terminal, {ADVICE}"
    )
    code, line = next(iter(idle.items()))
    mentions = (entries["next_state"] == code) & (entries.lines() == line)
    if mentions.any():
        return entries.error(int(mentions.argmax()), f"the next state {cause}")
    return InputError(f"{entries.path}, line {line}: state {cause}")
