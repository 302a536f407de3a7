"""Opening the files that users name, in whatever encoding they were saved.

A `Table` is delimited text from a file, a sheet or a DataFrame, so that one reader serves all.
"""

import codecs
import gzip
import io
import logging
import os
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from mdpbench.formats import limits
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

_SLOW_TO_READ = 64 * limits.MIB
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_binary(
    path: Path, max_bytes: int = limits.FILE_BYTES, announce: bool = True
) -> Iterator[BinaryIO]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}, not a file")
        limits.check(path, status.st_size, max_bytes, "bytes")
        if status.st_size > _SLOW_TO_READ and announce:
            _log.info("reading %s (%d MiB)", path, status.st_size // limits.MIB)
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None


@contextmanager
def open_text(
    path: Path, max_bytes: int = limits.FILE_BYTES, announce: bool = True
) -> Iterator[TextIO]:
    """The decoded file, expanded if it is gzip, with every kind of line end as a newline."""
    with open_binary(path, max_bytes, announce) as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if is_gzip:
            allowed = min(max_bytes, limits.in_proportion(path.stat().st_size))
            file = io.BufferedReader(_Expanded(file, path, allowed), limits.MIB // 4)
        encoding = _encoding(file, path)
        file.seek(0)
        # Other code pages use the five bytes that Windows-1252 leaves undefined.
        errors = "backslashreplace" if encoding == "cp1252" else "strict"
        try:
            with io.TextIOWrapper(file, encoding, errors) as text:
                yield text
        except UnicodeError:
            name = encoding.removesuffix("-sig").upper()
            raise InputError(f"{path}: it starts as {name} text, but is damaged") from None


def read_text(path: Path, max_bytes: int) -> str:
    with open_text(path, max_bytes) as text:
        return text.read()


def read_line(text: TextIO, path: Path | str) -> str:
    """The rest of the current line, which is empty only at the end of the file."""
    line = text.readline(limits.LINE_CHARACTERS + 1)
    if len(line) > limits.LINE_CHARACTERS:
        raise InputError(
            f"{path}: a line is past the limit of {limits.LINE_CHARACTERS:,} characters"
        )
    return line


class _Expanded(io.RawIOBase):
    """The content of a gzip file, which is refused as soon as it grows past the limit."""

    def __init__(self, file: BinaryIO, path: Path, max_bytes: int) -> None:
        self._gzip, self._path, self._max_bytes = gzip.GzipFile(fileobj=file), path, max_bytes

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._gzip.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._gzip.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._gzip.readinto(buffer)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{self._path}: this gzip file is damaged or cut short") from None
        if self.tell() > self._max_bytes:
            raise InputError(
                f"{self._path}: once expanded, it is past the limit of {self._max_bytes:,} bytes"
            )
        return count


def _encoding(file: BinaryIO, path: Path) -> str:
    head = file.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head:  # in UTF-16 without a mark, every other byte of ASCII text is zero
        even, odd = head[::2].count(0), head[1::2].count(0)
        if abs(even - odd) > len(head) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(f"{path}: this is not a text file")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        decoder.decode(head)
        while chunk := file.read(limits.MIB // 4):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        _warn_once_of_code_page(path)
        return "cp1252"
    return "utf-8"


@cache
def _warn_once_of_code_page(path: Path) -> None:
    _log.warning(
        "%s is not UTF-8, so it is read as Windows-1252; if names look wrong, save it as UTF-8",
        path,
    )


def as_path(file: object, expected: str) -> str:
    """What a caller in Python gave as a file's name."""
    if not isinstance(file, str | os.PathLike) or "\0" in str(file):
        raise InputError(f"expected the name of {expected}, not {file!r:.60}")
    return os.path.expanduser(str(os.fspath(file)))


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
