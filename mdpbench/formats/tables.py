"""Where a table comes from. Every source gives delimited text, so that one reader serves all."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TextIO

from mdpbench.formats.text import open_text, read_line


def column_letters(number: int) -> str:
    """What a spreadsheet calls a column: 1 is A, and 27 is AA."""
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)


@dataclass(frozen=True)
class Table:
    name: str  # what messages call it
    open: Callable[[], AbstractContextManager[TextIO]]
    sheets: tuple[str, ...] = ()  # of a workbook: the names of all its tables

    @classmethod
    def of_text_file(cls, path: Path) -> "Table":
        openings = count()
        return cls(str(path), lambda: open_text(path, announce=not next(openings)))

    def first_lines(self, n_lines: int) -> Iterator[str]:
        with self.open() as text:
            for _ in range(n_lines):
                if not (line := read_line(text, self.name)):
                    return
                yield line

    @contextmanager
    def below(self, line: int) -> Iterator[TextIO]:
        with self.open() as text:
            for _ in range(line):
                read_line(text, self.name)
            yield text
