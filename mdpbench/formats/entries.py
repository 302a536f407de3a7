"""The transitions or rewards that a file lists, in columns, each with its line."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdpbench.formats import limits
from mdpbench.formats.labels import Coder, parse_flag, parse_label
from mdpbench.model.labels import Label
from mdpbench.util.errors import InputError

# `name` is what to call an action that the file refers to by number. `done` ends the episode.
LABEL_COLUMNS = ("state", "action", "next_state", "name", "done")


class Entries:
    """Columns of label codes, and of numbers: `probability`, `reward`, `duration`, `discount`."""

    def __init__(self, path: Path | str, states: Coder, actions: Coder) -> None:
        self.path, self.states, self.actions = path, states, actions
        self.flags = Coder(parse_flag)
        self.ignored = ""  # says which columns were not read, for the errors that they may cause
        self.count = 0
        self._columns: dict[str, bytearray] = {}  # these grow in place, where arrays would not
        self._lines: list[Sequence[int] | NDArray[Any]] = []

    @classmethod
    def of_model(cls, path: Path | str, parse: Callable[[str], Label] = parse_label) -> "Entries":
        return cls(path, Coder(parse), Coder(parse))

    def companion(self, path: Path | str) -> "Entries":
        """For another file that speaks of the same states and actions."""
        return Entries(path, self.states, self.actions)

    def coder(self, column: str) -> Coder:
        if column == "done":
            return self.flags
        return self.states if column in ("state", "next_state") else self.actions

    def add(self, lines: Sequence[int] | NDArray[Any], columns: Mapping[str, ArrayLike]) -> None:
        self.count += len(lines)
        limits.check(self.path, self.count, limits.TRANSITIONS, "transitions")
        self._lines.append(lines if isinstance(lines, range) else np.asarray(lines))
        for name, values in columns.items():
            block = np.ascontiguousarray(values, _dtype(name))
            self._columns.setdefault(name, bytearray()).extend(block.data)

    def add_loops(self, states: ArrayLike, action: int, lines: NDArray[Any]) -> None:
        """Give each of the `states` an action that stays there and earns nothing."""
        given = {"state": states, "next_state": states, "action": action, "name": action}
        given["probability"] = 1
        self.add(lines, {c: np.full(len(lines), given.get(c, 0)) for c in self._columns})

    def lines(self) -> NDArray[Any]:
        return np.concatenate(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def __getitem__(self, column: str) -> NDArray[Any]:
        return np.frombuffer(self._columns[column], _dtype(column))

    def pop(self, column: str) -> NDArray[Any]:
        """Hand a column over, so that its memory is freed once the caller is done with it."""
        return np.frombuffer(self._columns.pop(column), _dtype(column))

    def discard(self, *columns: str) -> None:
        for column in columns:
            self._columns.pop(column, None)

    def place(self, entry: int) -> str:
        for lines in self._lines:
            if entry < len(lines):
                break
            entry -= len(lines)
        return f"{self.path}, line {lines[entry]}"

    def error(self, entry: int, cause: str) -> InputError:
        labels = {c: self.coder(c).label(self[c][entry]) for c in ("state", "action") if c in self}
        return InputError(f"{self.place(entry)}: {describe(labels)}{cause}")


def describe(labels: Mapping[str, Label]) -> str:
    """Such as "state 3, action 'keep': ", to go before the cause of an error."""
    parts = [f"{column} {label!r:.60}" for column, label in labels.items()]
    return f"{', '.join(parts)}: " if parts else ""


def _dtype(column: str) -> type[np.generic]:
    return np.int32 if column in LABEL_COLUMNS else np.float64
