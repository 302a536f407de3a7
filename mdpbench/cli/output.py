"""Where a command's results go: a file that is checked beforehand, or standard output."""

import os
import sys
from collections.abc import Collection, Iterable
from pathlib import Path

from mdpbench.report.table import for_terminal
from mdpbench.util.errors import InputError


def check_output(path: Path | None, force: bool) -> None:
    """Refuse a path that cannot be written, or that would be overwritten unasked."""
    if path is None:
        return
    try:
        exists, is_folder = path.exists(), path.is_dir()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if is_folder:
        raise InputError(f"{path} is a folder; name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if exists and not force:
        raise InputError(f"{path} exists; pass --force to overwrite it")
    if not os.access(path if exists else path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write")


def checked_suffix(path: Path, valid: Collection[str]) -> str:
    if path.suffix.lower() not in valid:
        raise InputError(f"{path}: the file to write must end in one of {', '.join(valid)}")
    return path.suffix.lower()


def print_data(pieces: Iterable[str]) -> None:
    """A pipe gets the very bytes that a file would; a terminal gets no control characters."""
    if sys.stdout.isatty():
        sys.stdout.writelines(map(_spelled_out, pieces))
    else:
        sys.stdout.buffer.writelines(piece.encode(errors="backslashreplace") for piece in pieces)
    sys.stdout.flush()


def print_report(text: str) -> None:
    """Like `print_data`, but in the encoding of standard output."""
    sys.stdout.write(_spelled_out(text) if sys.stdout.isatty() else text)
    sys.stdout.flush()


def _spelled_out(text: str) -> str:
    return "\n".join(map(for_terminal, text.split("\n")))
