"""Which columns of a table give each pair's duration or discount."""

from collections.abc import Sequence
from dataclasses import replace

from mdpbench.formats.csv_header import Header, meaning, spelling
from mdpbench.util.errors import InputError, unknown

_DISCOUNTS = ("discount", "discountfactor")
_TIMES = ("duration", "durations", "time", "sojourn", "sojourntime", "holdingtime", "tau")
_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years", "periods")


def with_durations(header: Header, name: str | None) -> Header:
    """With the column `name` as the durations, if it has one. --columns may have renamed it."""
    if name is None:
        return header
    for key in str.strip, spelling:
        for titles in header.names, header.cells:
            places = [place for place, title in enumerate(titles) if key(title) == key(name) != ""]
            if len(places) > 1:
                raise InputError(f"{header.place}: {len(places)} columns are called {name!r:.60}")
            if places and (taken := meaning(header.names[places[0]])):
                cause = f"the column {name!r:.60} holds the {taken}, so it cannot hold durations"
                raise InputError(f"{header.place}: {cause}")
            if places:
                return replace(header, timing={"duration": places[0]})
    return header


def check_durations(headers: Sequence[Header], name: str | None) -> None:
    having = [header for header in headers if "duration" in header.columns]
    if len(having) > 1:
        raise InputError(f"{having[1].place}: {having[0].table.name} gives the durations already")
    if name is None or having:
        return
    spare = [h.names[place].strip() for h in headers for place in _spare(h)]
    cause = f"there is no column {name!r:.60}, nor any other to spare"
    cause = unknown("column", name, spare) if spare else cause
    raise InputError(f"{headers[0].place}: for the durations, {cause}")


def with_discounts(header: Header) -> Header:
    """With any column `discount` as that of each pair."""
    places = [place for place in _spare(header) if spelling(header.names[place]) in _DISCOUNTS]
    if len(places) > 1:
        raise InputError(f"{header.place}: {len(places)} columns give the discount")
    return replace(header, timing={**header.timing, "discount": places[0]}) if places else header


def advice(header: Header, ignored: Sequence[int]) -> str:
    """What to add to the warning, where an ignored column may well be meant to count."""
    for name in (header.names[place].strip() for place in ignored if place < len(header.names)):
        if spelling(name) in (*_TIMES, *_UNITS):
            return (
                f"; if it says how long each action takes, pass --durations {name!r} "
                f"(in Python, durations={name!r})"
            )
    return ""


def _spare(header: Header) -> list[int]:
    used, names = header.columns.values(), header.names[: header.width]
    return [place for place, name in enumerate(names) if name.strip() and place not in used]
