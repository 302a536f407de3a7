"""Which label a text in a file means."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mdpbench.formats.csv_cells import for_csv
from mdpbench.model.labels import Label, json_label, label_text
from mdpbench.policies.variables import NUMBER, parts_of

_FIELD_NAMES = re.compile(r"\b[^\W\d][\w.]*(?=\(\w+=)|(?<=[(, ])[^\W\d]\w*=")
_ALL_BUT_SIGNS = re.compile(rf"""{NUMBER}|[\w\s,;()\[\]'"]""")


class Labels:
    """Finds a label by its text; failing that, by its numbers and words, if only one has those."""

    def __init__(self, labels: Sequence[Label]) -> None:
        self.labels = labels
        self._exact = {str(label): n for n, label in enumerate(labels)}

    def find(self, text: str) -> int | None:
        unguarded = text[1:] if text == for_csv(text[1:]) else text
        for spelled in text, unguarded, text.strip():
            if spelled in self._exact:
                return self._exact[spelled]
        found = self._loose.get(_key(text))
        if found is None and re.fullmatch(r"\s*-?\d+,\d+\s*", text):  # a decimal comma
            return self._loose.get(_key(text.replace(",", ".")))
        return found

    @cached_property
    def _loose(self) -> dict[tuple[Any, ...], int | None]:
        found: dict[tuple[Any, ...], int | None] = {}
        for n, label in enumerate(self.labels):
            spellings = {str(label), label_text(label), str(json_label(label))}
            for key in set(map(_key, spellings)):
                found[key] = None if key in found or key == ("",) else n
        return found


def _key(text: str) -> tuple[Any, ...]:
    """The same for `Shop(stock=3, day='Mon')`, `(3, mon)` and `3.0 Mon`."""
    bare = _FIELD_NAMES.sub(" ", text).casefold()
    return (*parts_of(bare), _ALL_BUT_SIGNS.sub("", bare))
