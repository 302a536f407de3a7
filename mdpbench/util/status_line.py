"""The one line of progress on standard error, which is rewritten in place."""

import shutil
import sys

_drawn_width = 0


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def draw(text: str) -> None:
    """Replace the line with `text`. An empty one wipes it."""
    global _drawn_width
    if text or _drawn_width:
        text = text[: shutil.get_terminal_size().columns - 1]
        print(f"\r{' ' * _drawn_width}\r{text}", end="", file=sys.stderr, flush=True)
    _drawn_width = len(text)
