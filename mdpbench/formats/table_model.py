"""Models from tables: CSV, sheets of workbooks and DataFrames, with their files of rewards."""

import io
import logging
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mdpbench.formats.assembly import Assembly
from mdpbench.formats.cells import FLAGS, cell_parser, no_error, parse_label, parse_number, quoted
from mdpbench.formats.entries import Entries, distinct
from mdpbench.formats.settings import VERSION_KEY, Settings
from mdpbench.formats.table_body import HasPair, read_body, wide_to_long, with_successors
from mdpbench.formats.table_header import (
    DELIMITERS,
    REWARDS,
    TRANSITION,
    Header,
    Names,
    check_durations,
    durations_advice,
    find_header,
    guess_names,
    ignored_columns,
    meaning,
    names_by_file,
    option_text,
    with_discounts,
    with_durations,
)
from mdpbench.formats.text import Table
from mdpbench.formats.workbook import WORKBOOK_SUFFIXES, read_sheet, warn_of_other_sheets
from mdpbench.model.labels import Label, as_label, listing
from mdpbench.model.model import Model
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")

_LIKE_A_SETTING = re.compile(
    r"(?!#)\W*(discount|gamma|beta|[βγ]|m(in|ax)imi[sz]e)(\b|_)", re.IGNORECASE
)


class _HeaderError(InputError):
    """Columns are missing. `guess` names those of each file, if there is a likely way to."""

    def __init__(self, faults: str, guess: Sequence[Names] = (), advice: str = "") -> None:
        super().__init__(faults + advice)
        self.faults, self.guess, self.advice = faults, guess, advice


def read(path: Path, settings: Settings) -> Model:
    names = names_by_file(settings.columns, 1 + len(settings.rewards))
    tables = [_file_table(path, names[0], settings.sheet, is_model=True)]
    tables += [_file_table(*file) for file in zip(settings.rewards, names[1:], strict=True)]
    warn_of_other_sheets(tables)
    return _read_tables(tables, names, settings)


def read_frame(frame: Any, rewards: Sequence[Any], settings: Settings) -> Model:
    """Each of the `rewards` is a DataFrame or a path."""
    names = names_by_file(settings.columns, 1 + len(rewards))
    titles = ["the DataFrame", *(f"DataFrame {n + 1} of rewards" for n in range(len(rewards)))]
    labels: dict[str, Label] = {}
    tables = [
        _file_table(source, given)
        if isinstance(source, Path)
        else _frame_table(title, source, given, labels)
        for source, title, given in zip([frame, *rewards], titles, names, strict=True)
    ]
    warn_of_other_sheets(tables)
    try:
        return _read_tables(tables, names, settings, labels)
    except InputError as error:
        for title, source in zip(titles, [frame, *rewards], strict=True):
            if str(error).startswith(title):
                raise InputError(_in_rows(str(error), source.index)) from None
        raise


def _read_tables(
    tables: Sequence[Table],
    names: Sequence[Names],
    settings: Settings,
    labels: Mapping[str, Label] | None = None,
) -> Model:
    """The model of the first table, with the others' rewards. Cells may stand for `labels`."""
    try:
        return _model(tables, names, settings, labels or {})
    except _HeaderError as error:
        message = _with_guess(error, tables, settings, labels or {}) if error.guess else str(error)
    raise InputError(message)


def _with_guess(
    error: _HeaderError, tables: Sequence[Table], settings: Settings, labels: Mapping[str, Label]
) -> str:
    """The refusal, which offers the guessed columns only if the files then load."""
    settings, option = replace(settings, needs_discount=False), option_text(error.guess)
    was_disabled, _log.disabled = _log.disabled, True
    try:
        while True:
            try:
                _model(tables, error.guess, settings, labels)
                break
            except _HeaderError:  # only the rewards are missing, which the advice says
                break
            except InputError as next_error:
                cause = str(next_error)
            if "--terminal" in cause and not settings.terminal:
                settings = replace(settings, terminal=True)
                option += "; states with no lines then need --terminal (in Python, terminal=True)"
            elif "--normalize" in cause and not (settings.normalize or settings.substochastic):
                settings = replace(settings, normalize=True)
                option += f"; some probabilities then do not sum to 1{cause[cause.rindex(';') :]}"
            else:
                return f"{error.faults}; add or correct the header, and keep only its rows below it"
    finally:
        _log.disabled = was_disabled
    return f"{error.faults}; if these are the columns, in order, pass {option}{error.advice}"


def _model(
    tables: Sequence[Table], names: Sequence[Names], settings: Settings, known: Mapping[str, Label]
) -> Model:
    header, *others = _headers(tables, names, settings.durations)
    header, discount = _with_discount(header, settings)
    version = header.setting(VERSION_KEY)
    parse = cell_parser(version) if version else lambda cell: parse_label(no_error(cell))
    coded = Entries.of_model(header.table.name, lambda c: known[c] if c in known else parse(c))
    entries = _read(header, coded)
    if header.successors:
        entries = wide_to_long(entries, header)
    assembly = Assembly(
        entries,
        version is not None,
        settings.terminal or header.is_craam,
        substochastic=settings.substochastic,
        of_pairs=bool(header.successors),
    )
    if header.is_craam and not settings.terminal and assembly.terminal_states:
        _log.warning(
            "%s: as in CRAAM, states that have no lines are terminal: %s",
            entries.path,
            listing(assembly.terminal_states),
        )
    first = header if "reward" in header.columns else others[0]  # its column sets the sense
    if first is header and others:
        _log.warning(
            "%s has rewards of its own; those of --rewards are added to them", entries.path
        )
    minimize = settings.minimize_or(first.has_costs)
    for other in others:
        listed = _read(other, entries.companion(other.table.name), assembly.has)
        if not listed.count:
            raise InputError(f"{listed.path}: the file lists no rewards")
        if other.has_costs != first.has_costs:
            raise InputError(
                f"{other.place}: of this file and {first.table.name}, one has costs and the other "
                "rewards; use one or the other"
            )
        assembly.add_rewards(listed, minimize, warn_of_gaps=True)
        if "duration" in listed:
            assembly.add_durations(listed)
    if discount is None and version is None:
        discount = assembly.common_discount()
    return assembly.model(discount, minimize, settings.normalize)


def _with_discount(header: Header, settings: Settings) -> tuple[Header, float | None]:
    """The user's discount, else the header's, else None for that of a column."""
    stated = header.setting("discount")
    if stated is None and settings.discount is None:
        header = with_discounts(header)
        if "discount" in header.columns:
            return header, None
    number = None if stated is None else parse_number(stated.replace(",", "."))
    return header, settings.discount_or(stated if number is None else number, header.place)


def _file_table(
    path: Path, names: Names, sheet: str | None = None, is_model: bool = False
) -> Table:
    def fits(table: Table) -> bool:
        try:
            header = find_header(table, TRANSITION if is_model else REWARDS, names)
            has_moves = "probability" in header.columns or with_successors(header).successors
        except InputError:
            return False
        return bool(has_moves) if is_model else not (has_moves or header.missing_column(REWARDS))

    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return read_sheet(path, sheet, fits, option=is_model, warn=False)
    return Table.of_text_file(path)


def _headers(
    tables: Sequence[Table], names: Sequence[Names], durations: str | None
) -> list[Header]:
    """If any of them falls short, one message says so of all, with the option that mends all."""
    headers, faults, offers = [], [], list(names)
    for index, (table, given) in enumerate(zip(tables, names, strict=True)):
        header = find_header(table, REWARDS if index else TRANSITION, given)
        if index == 0 and durations is None:
            durations = header.setting("durations")
        header = with_durations(header, durations)
        if index == 0:
            header = with_successors(header)
            required = ["state", "action"] if header.successors else [*TRANSITION]
            if len(tables) == 1:
                required.append("reward")
        else:
            required = [*REWARDS, "action"] if "next_state" in header.columns else [*REWARDS]
        headers.append(header)
        if fault := header.missing_column(required) or header.duplicate_column():
            faults.append(fault)
            offers[index] = guess_names(header, required) or ()
            if not offers[index]:
                offers.append(())  # no value of the option would mend every file
    if not faults:
        check_durations(headers, durations)
        return headers
    advice = []
    guess = offers if len(offers) == len(tables) else []
    if not guess and not all(header.columns for header in headers):
        advice.append("add one, or name the columns in order with --columns")
    is_table = offers[0] or headers[0].columns
    if len(tables) == 1 and is_table and "reward" not in headers[0].columns:
        if "reward" not in map(meaning, offers[0]):
            advice.append("add a column of rewards, or pass a file of them with --rewards FILE")
        elif headers[0].columns:
            advice.append("rewards may also come from a file of their own, with --rewards FILE")
    raise _HeaderError("; ".join(faults), guess, "; ".join(["", *advice]))


def _read(header: Header, entries: Entries, has: HasPair | None = None) -> Entries:
    ignored = read_body(header, entries, has)
    # Such a column may be a setting that mdpbench does not know, as `minimize=true` is.
    spare = set(range(header.width)) - set(header.columns.values()) - ignored
    if empty := [name for n in sorted(spare) if isinstance(name := header.title(n), str)]:
        _log.warning("%s: empty columns are ignored: %s", entries.path, listing(empty))
    if has is not None:  # a file of rewards
        if "probability" in header.columns:
            ignored.add(header.columns["probability"])
        if header.setting("discount"):
            _log.warning("%s: a discount in a file of rewards is ignored", header.place)
    _warn_of_settings_above(header)
    if "done" in entries and not _parse_done(entries):
        ignored.add(header.columns["done"])
    if ignored:
        entries.ignored = ignored_columns([header.title(place) for place in sorted(ignored)])
        advice = "" if header.timing else durations_advice(header, sorted(ignored))
        _log.warning("%s: %s%s", entries.path, entries.ignored, advice)
    return entries


def _warn_of_settings_above(header: Header) -> None:
    """Lines above the header are titles, but one such as `discount,0.9` was meant to count."""
    for number, line in enumerate(header.table.first_lines(header.line - 1), start=1):
        if _LIKE_A_SETTING.match(line):
            _log.warning(
                "%s, line %d: %s is above the header, so it is ignored",
                header.table.name,
                number,
                quoted(line.strip(DELIMITERS + " \n")),
            )


def _parse_done(entries: Entries) -> bool:
    """Turn the column `done` into 0 and 1, or drop it if it is about something else."""
    codes = entries["done"]
    labels = {code: entries.flags.label(code) for code in distinct(codes).tolist()}
    odd = [code for code, label in labels.items() if label not in FLAGS]
    if not odd:
        codes[:] = np.isin(codes, [code for code, label in labels.items() if FLAGS[label]])
    elif any(isinstance(label, str) and label in FLAGS for label in labels.values()):
        entry = int(np.isin(codes, odd).argmax())
        cause = f"{labels[codes[entry]]!r:.60} does not say whether the episode ends"
        raise entries.error(entry, f"{cause}; write true or false")
    else:
        entries.discard("done")
    return not odd


def _frame_table(title: str, frame: Any, given: Names, labels: dict[str, Label]) -> Table:
    """Labels that would not read back from their text, such as tuples, are added to `labels`."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{title} has several levels of column names; give each column one name")
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    frame = frame.copy(deep=False)
    for place, name in enumerate(given[: frame.shape[1]] or map(str, frame.columns)):
        column = frame.iloc[:, place]
        if meaning(name) in TRANSITION[:3] and column.dtype.kind not in "iu":
            cells = zip(column.tolist(), column.isna().tolist(), strict=True)
            texts = [
                "" if is_missing else _frame_cell(title, cell, labels) for cell, is_missing in cells
            ]
            frame.isetitem(place, sys.modules["pandas"].array(texts, dtype=object))
    content = frame.to_csv(index=False, lineterminator="\n")
    return Table(title, lambda: io.StringIO(content))


def _frame_cell(title: str, cell: Any, labels: dict[str, Label]) -> str:
    label = as_label(cell)
    text = str(label).strip()
    # pandas turns whole numbers into floats, or into text, for the sake of others in their column.
    is_whole = isinstance(label, Real) and type(label) in (int, float) and label % 1 == 0
    if is_whole:
        return str(int(label))  # type: ignore[call-overload]
    if type(label) is not str and (first := labels.setdefault(text, label)) != label:
        raise InputError(f"{title}: the labels {first!r:.60} and {label!r:.60} have the same text")
    return text


def _in_rows(message: str, index: Any) -> str:
    """The header is line 1, and each row goes by its place in the index."""

    def row(match: re.Match[str]) -> str:
        place = int(match[2]) - 2
        if not 0 <= place < len(index):
            return "" if place < 0 else match[0]
        return f"{match[1]}row {as_label(index[place])!r:.60}"

    return re.sub(r"(, |\()line ([0-9]+)", row, message)
