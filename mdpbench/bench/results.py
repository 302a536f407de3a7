"""Files of results. They and baselines have the same shape: JSON, with one run on each line."""

import json
import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, get_args, get_origin

from mdpbench.bench.record import Record
from mdpbench.formats import limits
from mdpbench.formats.text import read_text
from mdpbench.util.errors import InputError
from mdpbench.util.output import whole_file

FORMAT = 3
# What format 1 implies of every run. Its first readers would assume it of any other run too.
IMPLIED = {"criterion": "discounted", "horizon": None, "semi_markov": False, "target": None}
CLOSING = "\n]}\n"

_ONLY_IF_SET = ("target", "expand_seconds")  # so that other studies keep their CSV columns
_MAX_BYTES = 4096 * limits.MIB
_FIELDS = {field.name: field for field in fields(Record) if field.name != "added"}
_REQUIRED = [name for name, f in _FIELDS.items() if f.default is f.default_factory is MISSING]

_log = logging.getLogger("mdpbench")


class Results(NamedTuple):
    machine: dict[str, Any]  # the one that started the study; a baseline names none
    records: list[Record]
    added: Mapping[str, Any] = {}  # the other fields at the top of the file


def results_json(results: Results) -> str:
    return runs_json(map(as_run, results.records), machine=results.machine, **results.added)


def runs_json(runs: Iterable[Mapping[str, Any]], /, **head: Any) -> str:
    runs = list(runs)
    number = max(map(format_of, runs), default=1)
    opening = json.dumps({"format": number, **head, "runs": []}).removesuffix("]}")
    return opening + ",".join(map(run_line, runs)) + CLOSING


def format_of(run: Mapping[str, Any]) -> int:
    """The oldest that can hold it."""
    if run.get("target"):
        return 3
    return 1 if all(run.get(name, usual) == usual for name, usual in IMPLIED.items()) else 2


def run_line(run: Mapping[str, Any]) -> str:
    return "\n" + json.dumps(run)


def as_run(record: Record) -> dict[str, Any]:
    """The fields that matter most come first."""
    return fields_of(record, (*_REQUIRED, *_FIELDS)) | record.added


def fields_of(record: Record, names: Iterable[str]) -> dict[str, Any]:
    values = {name: getattr(record, name) for name in names}
    return {k: v for k, v in values.items() if v is not None or k not in _ONLY_IF_SET}


def read_results(path: Path) -> Results:
    document = _parse(read_text(path, _MAX_BYTES), path)
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError(f'{path}: mdpbench did not write this: it has no "format" number')
    if document["format"] > FORMAT:
        raise InputError(
            f"{path} has format {document['format']}, and this release reads up to format "
            f"{FORMAT}; upgrade mdpbench"
        )
    machine, runs = document.get("machine", {}), document.get("runs")
    if not isinstance(runs, list) or not isinstance(machine, dict):
        raise InputError(f'{path}: this is not a file of results, with "machine" and "runs"')
    records = [_record(run, f"{path}, run {n}") for n, run in enumerate(runs, 1)]
    added = {k: v for k, v in document.items() if k not in ("format", "machine", "runs")}
    return Results(machine, records, added)


def _parse(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not text.lstrip().startswith("{"):
            cause = "this is not a file of results, as `mdpbench run --output` saves them"
            raise InputError(f"{path}: {cause}") from None
        lines = text.rstrip().split("\n")
        for kept in range(len(lines), max(len(lines) - 3, 0), -1):
            with suppress(ValueError, RecursionError):
                document = json.loads("\n".join(lines[:kept]).rstrip(",") + CLOSING)
                _log.warning("%s was cut short; its first %d lines are read", path, kept)
                return document
        raise InputError(f"{path}, line {error.lineno}: broken JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: its JSON is nested too deeply, or has a huge number") from None


def _record(run: object, place: str) -> Record:
    if not isinstance(run, dict):
        raise InputError(f"{place}: expected an object with the fields of a run")
    for name in _REQUIRED:
        if name not in run:
            raise InputError(f"{place}: the field {name!r} is missing")
    known = {name: value for name, value in run.items() if name in _FIELDS}
    for name, value in known.items():
        if not _fits(value, _FIELDS[name].type):
            raise InputError(f"{place}: {name!r} cannot be {json.dumps(value)[:60]}")
    return Record(**known, added={k: v for k, v in run.items() if k not in known})


def _fits(value: Any, kind: Any) -> bool:
    if kind in (int, float):
        return type(value) in (int, kind) and bool(0 <= value < 1.7e308)
    if kind in (str, bool, NoneType):
        return type(value) is kind
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return any(_fits(value, argument) for argument in arguments)
    if origin is Literal:
        return value in arguments
    if origin is list:
        return isinstance(value, list) and all(_fits(item, arguments[0]) for item in value)
    return isinstance(value, dict)


class ResultsFile:
    """A results file that grows by one run at a time, at a cost independent of its size."""

    def __init__(self, path: Path, results: Results) -> None:
        self.path = path
        self._is_empty, self._format = True, 1
        self._replace(results)

    def rewrite(self, results: Results) -> None:
        """Put the saved runs in order. If there is no room for the draft, nothing is lost."""
        try:
            self._replace(results)
        except InputError as error:
            _log.warning("%s; it holds every run, in the order that they ended", error)

    def append(self, record: Record) -> None:
        run = as_run(record)
        if (number := format_of(run)) > self._format:
            self._format = number
            self._write(len('{"format": '), str(number))
        addition = ("" if self._is_empty else ",") + run_line(run)
        # Blanks after the closing bracket claim the room first. If the disk is full it is
        # this write that fails, and the file is still JSON. One write then fills the room.
        self._write(self._closing_at + len(CLOSING), " " * len(addition))
        self._write(self._closing_at, addition + CLOSING)
        self._closing_at += len(addition)
        self._is_empty = False

    def _replace(self, results: Results) -> None:
        with whole_file(self.path, overwrite=True) as file:
            self._size = file.write(results_json(results).encode())
        self._closing_at = self._size - len(CLOSING)
        self._is_empty = not results.records
        self._format = max((format_of(vars(record)) for record in results.records), default=1)

    def _write(self, position: int, text: str) -> None:
        try:
            with self.path.open("r+b") as file:
                if file.seek(0, os.SEEK_END) != self._size:
                    raise InputError(
                        f"{self.path} was changed by another program, perhaps a second run with "
                        "the same --output; this one stops and leaves the file to it"
                    )
                file.seek(position)
                self._size = max(self._size, position + file.write(text.encode()))
        except OSError as error:
            raise InputError(f"{self.path}: cannot write it: {error.strerror}") from None
