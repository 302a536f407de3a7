"""Standard error: messages, and on a terminal one line of progress that is rewritten in place."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from mdpbench.report.table import for_terminal
from mdpbench.util.status_line import draw, on_terminal
from mdpbench.util.words import counted

if TYPE_CHECKING:
    from mdpbench.solvers.stopping import Progress

_REDRAW_SECONDS = 0.1


def say(message: str) -> None:
    """Print a message that stays, in place of the progress line."""
    draw("")
    click.echo("\n".join(map(for_terminal, message.split("\n"))), err=True)


class Line:
    """Shows `title` and how far its run has come. Pass it to `solve_model` as `watch`."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._due = time.monotonic() + _REDRAW_SECONDS

    def __call__(self, progress: "Progress | None" = None) -> None:
        if time.monotonic() < self._due or not on_terminal():
            return
        self._due = time.monotonic() + _REDRAW_SECONDS
        text = for_terminal(self.title)
        if progress:
            text += (
                f": {counted(progress.iterations, 'iteration')}, error {progress.error_bound:.2g}"
            )
        draw(text)


@contextmanager
def line(title: str = "") -> Iterator[Line]:
    """A progress line that is wiped on the way out: `with line("auto") as watch: ...`."""
    try:
        yield Line(title)
    finally:
        draw("")
