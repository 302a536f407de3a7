"""Records -> tables: as the paper's Tables 4.1-4.4, or beside other libraries."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import geometric_mean
from typing import NamedTuple

from mdpbench.bench.record import (
    SECONDS_PER_WORK,
    USERS_LIBRARY,
    Pooled,
    Record,
    fastest,
    is_ranked,
    machine_warning,
    ranked_seconds,
    spread,
    table_name,
    tied,
)
from mdpbench.report import units
from mdpbench.report.table import Table
from mdpbench.util.words import counted, joined

EXPANDING = "Expanding the period into a matrix is part of the time of the methods that need one."
# These notes begin so, and are given only once.
_EXPLANATIONS = ("The original data", "EMP:", "stalled:", "inaccurate:", "Seeds:", EXPANDING)


def runs_table(records: Sequence[Record]) -> Table:
    """The table of one model under one set of settings."""
    headers = ["", "Method", "CPU\ntime", "Spread", "I/O\ntime", "Iterations\n(bisections)"]
    is_relative = any(record.relative_error is not None for record in records)
    headers += ["Time per\niteration", "Rel.\nerror" if is_relative else "Error\nbound"]
    rows = [
        [
            f"{number}.",
            record.method,
            cpu_time(record),
            units.spread(spread(record)),
            units.seconds(record.io_seconds),
            units.iterations(record.iterations, record.bisections),
            units.seconds(_per_iteration(record)),
            _error(record, "abs. " if is_relative else ""),
        ]
        for number, record in enumerate(records, 1)
    ]
    caption, *remarks = notes(records)
    if any(r.relative_error is None and r.error_bound is not None for r in records):
        which = "An error marked abs." if is_relative else "The error bound"
        remarks.insert(0, f"{which} is absolute, max(upper - lower), unlike the tolerance.")
    return _with_expansion(Table(title(records[0]), headers, rows, [caption, *remarks]), records, 3)


def _per_iteration(record: Record) -> float | None:
    solving = record.cpu_seconds and record.cpu_seconds - (record.expand_seconds or 0.0)
    return units.ratio(solving, record.iterations)


def _with_expansion(table: Table, records: Sequence[Record], at: int) -> Table:
    """With a column for it, after the time of which it is a part, if any row has one."""
    if not any(record.expand_seconds for record in records):
        return table
    rows = [
        [*row[:at], units.seconds(record.expand_seconds), *row[at:]]
        for row, record in zip(table.rows, records, strict=True)
    ]
    headers = [*table.headers[:at], "Of which\nexpanding", *table.headers[at:]]
    return table._replace(headers=headers, rows=rows)


def _error(record: Record, prefix_if_absolute: str) -> str:
    """Relative, but for rows that 0.1.0 saved, that were ended from outside, or where v = 0."""
    if record.relative_error is not None:
        return f"{record.relative_error:.1e}"
    if record.error_bound is None:
        return units.MISSING
    return f"{prefix_if_absolute}{record.error_bound:.1e}"


def with_notes_once(
    groups: Sequence[Sequence[Record]], table_of: Callable[[Sequence[Record]], Table]
) -> list[Table]:
    """A table for each group. What holds for them all is said once, under the first."""
    if len(groups) < 2:
        return list(map(table_of, groups))
    said = [[(r.method, note) for r in records for note in r.notes] for records in groups]
    constant = [pair for pair in said[0] if all(pair in pairs for pairs in said)]
    tables = [
        table_of(
            [replace(r, notes=[n for n in r.notes if (r.method, n) not in constant]) for r in rows]
        )
        for rows in groups
    ]
    common = [note for note in tables[0].notes if all(note in table.notes for table in tables)]
    seen = set[str]()
    for number, table in enumerate(tables):
        own = [note for note in table.notes if note not in common and note not in seen]
        seen.update(note for note in own if note.startswith(_EXPLANATIONS))
        tables[number] = table._replace(notes=own)
    remarks: dict[str, list[str]] = {}
    for method, note in dict.fromkeys(constant):
        remarks.setdefault(method, []).append(note)
    common += [f"{', '.join(methods)}: {text}" for text, methods in _alike(remarks).items()]
    if common:
        tables[0] = tables[0]._replace(notes=[*tables[0].notes, "In every table:", *common])
    return tables


def _alike(remarks: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Each sentence, with the rows of which it is said."""
    said_of: dict[str, list[str]] = {}
    for row, own in remarks.items():
        if own:
            said_of.setdefault(joined(own), []).append(row)
    return said_of


def title(record: Record) -> str:
    named = record.title or record.problem
    if record.problem not in (named, record.source.get("source")):
        named = f"{record.problem}: {named}"
    seeds = counted(len(record.seeds), "seed") if isinstance(record, Pooled) else ""
    parts = [named + reconstruction_mark(record), _property(record), record.table[1], seeds]
    return ", ".join(filter(None, parts))


def _property(record: Record) -> str:
    """The one that was answered. One that only chose the rewards is in the record's own title."""
    text = str(record.source.get("property") or "")
    return "" if record.title.endswith(f" of {text}") else text


def panel_title(record: Record, minimize: bool = False) -> str:
    """A plot has no caption, so its title names a criterion that is not the usual one."""
    is_named = _property(record) or record.grid.keys() & {"criterion", "horizon"}
    if record.criterion == "discounted" or is_named:
        return title(record)
    return f"{title(record)}, {criterion_text(record, minimize)}"


def cpu_time(record: Record) -> str:
    time = units.seconds(record.cpu_seconds)
    if record.status == "failed":
        return "failed"
    return time if record.status == "converged" else f"{record.status} {time}"


def notes(records: Sequence[Record]) -> Iterator[str]:
    """The caption, what needs explaining, and the verdict."""
    first = records[0]
    yield _caption(next((record for record in records if record.states), first))
    if first.reconstruction:
        yield "The original data was not found: this model is reconstructed from its description."
    if rate := SECONDS_PER_WORK.get(first.clock):
        yield f"{first.clock.upper()} clock: CPU time is work, at {rate * 1e6:g} µs a unit."
    statuses = {record.status for record in records}
    if "EMP" in statuses:
        yield f"EMP: exceeded the maximum processing time of {first.cpu_limit:g} s."
    if "stalled" in statuses:
        yield "stalled: rounding allows no more accuracy than the error shown."
    if "inaccurate" in statuses:
        yield "inaccurate: its true error exceeds the tolerance, so it is not ranked."
    if any(record.expand_seconds for record in records):
        yield EXPANDING
    if isinstance(first, Pooled):
        yield "Seeds: a row has their median, their spread and their worst error."
    remarks = {
        str(number): [*filter(None, [record.variant, record.reason]), *record.notes]
        for number, record in enumerate(records, 1)
    }
    for remark, rows in _alike(remarks).items():
        yield f"{'Rows' if len(rows) > 1 else 'Row'} {', '.join(rows)}: {remark}"
    if warning := machine_warning(records):
        yield f"Warning: {warning}."
    if len(records) > 1:
        yield _verdict(records)


def reconstruction_mark(record: Record) -> str:
    return " (reconstruction)" if record.reconstruction else ""


def _caption(record: Record) -> str:
    size = ""
    if record.states and record.pairs:
        actions = f"{record.pairs / record.states:.1f}".removesuffix(".0")
        average = " on average" if record.pairs % record.states else ""
        noun = "action" if actions == "1" else "actions"
        states = f"{record.states} states" if record.states > 1 else "1 state"
        size = f"{states}; {actions} {noun} in each state{average}; "
    return f"{size}{criterion_text(record)}; {accuracy(record)}."


def accuracy(record: Record) -> str:
    scope = "in every state" if record.relative_to == "state" else "in the sup norm"
    return f"relative error {record.tolerance:g} {scope}"


def criterion_text(record: Record, minimize: bool = False) -> str:
    if record.target:
        target = " or ".join(record.target) if len(record.target) <= 3 else "the target"
        within = f", within {counted(record.horizon, 'period')}" if record.horizon else ""
        if record.criterion == "reach":
            return f"the chance of reaching {target}{within}"
        return f"total {'cost' if minimize else 'reward'} until {target}{within}"
    discount = f"β {'≤' if record.semi_markov else '='} {record.discount}"
    if record.discount is None:  # a plug-in's model that was never built
        discount = "β unknown"
    words = {
        "discounted": discount,
        "horizon": f"{counted(record.horizon or 0, 'period')}, {discount}",
    }
    kind = "semi-Markov, " if record.semi_markov else ""
    return kind + words.get(
        record.criterion, f"{record.criterion} {'cost' if minimize else 'reward'}"
    )


def _verdict(records: Sequence[Record]) -> str:
    best = fastest(records)
    if not best:
        return "No method converged."
    verdict = f"Fastest: {best[0].method}, in {units.seconds(ranked_seconds(best[0]))}"
    if best[1:]:
        verdict += f"; it cannot be told apart from {' or '.join(r.method for r in best[1:])}"
    return verdict + "."


def has_peers(records: Sequence[Record]) -> bool:
    return any(record.library not in ("", USERS_LIBRARY) for record in records)


def graded_table(records: Sequence[Record]) -> Table:
    headers = ["", "Method", "Set-up", "Solve", "Spread", "Solve,\nCPU time", "Iterations"]
    rows = [
        [
            f"{number}.",
            record.method,
            units.seconds(record.setup_seconds),
            _solve_time(record),
            units.spread(spread(record)),
            units.seconds(record.cpu_seconds),
            units.iterations(record.iterations or None, record.bisections),
            _true_error(record),
        ]
        for number, record in enumerate(records, 1)
    ]
    caption, *remarks = notes(records)
    remarks = [caption, _clock(records), *remarks]
    table = Table(title(records[0]), [*headers, "True\nerror"], rows, remarks)
    return _with_expansion(table, records, 4)


class _Comparison(NamedTuple):
    """Our fastest correct run on one model, and those of the other libraries, if there are any."""

    model: Record
    ours: Record | None
    peer: Record | None  # with the fastest solve
    peer_in_all: Record | None  # with the fastest set-up plus solve

    @property
    def is_lower_bound(self) -> bool:
        """No peer finished, and `peer` is the one that was ended soonest."""
        return self.peer is not None and self.peer.status == "EMP"

    @property
    def ratios(self) -> tuple[float, float] | None:
        if not (self.ours and self.peer and self.peer_in_all):
            return None
        solve = ranked_seconds(self.peer) / ranked_seconds(self.ours)
        return solve, _in_all(self.peer_in_all) / _in_all(self.ours)

    @property
    def name(self) -> str:
        name = table_name(self.model.table)
        return f"{name}*" if self.model.reconstruction else name

    @property
    def shares_rows(self) -> bool:
        return 2 * (self.model.distinct_rows or 0) <= (self.model.pairs or 0)


def row_line(record: Record) -> str:
    """A row of such a table on its own, for a study that is still running."""
    set_up = f", set-up {units.seconds(record.setup_seconds)}" if record.setup_seconds else ""
    reason = f"; {record.reason}" if record.reason else ""
    return f"{record.name}: {_solve_time(record)}{set_up}{reason}"


def libraries_table(tables: Sequence[Sequence[Record]]) -> Table:
    """Our method against the best of the other libraries, with and without the set-up."""
    comparisons = [_comparison(records) for records in tables]
    rows = [_comparison_row(comparison) for comparison in comparisons]
    headers = ["Model", "Fastest\ncorrect peer", "Solve,\npeer", "Solve,\nours", "Ratio"]
    headers += ["In all,\npeer", "In all,\nours", "Ratio"]
    remarks = list(_remarks(comparisons, [record for records in tables for record in records]))
    return Table(
        "Beside the other libraries", headers, [*rows, *_means(comparisons)], remarks, left=(0, 1)
    )


def _comparison_row(comparison: _Comparison) -> list[str]:
    cells = [
        comparison.name,
        comparison.peer.method if comparison.peer and not comparison.is_lower_bound else "none",
    ]
    measures = (ranked_seconds, comparison.peer), (_in_all, comparison.peer_in_all)
    for (measure, peer), ratio in zip(measures, comparison.ratios or (None, None), strict=True):
        theirs, ours = (
            units.seconds(measure(run) if run else None) for run in (peer, comparison.ours)
        )
        factor = _at_least(units.factor(ratio), comparison.is_lower_bound and bool(ratio))
        cells += [_at_least(theirs, comparison.is_lower_bound), ours, factor]
    return cells


def is_graded(record: Record) -> bool:
    """A row that converged has no true error if the reference was too loose to judge it."""
    return record.status != "converged" or record.true_error is not None


def _comparison(records: Sequence[Record]) -> _Comparison:
    timed = [r for r in records if r.wall_seconds and r.library != USERS_LIBRARY]
    timed = timed if all(map(is_graded, records)) else []
    correct = [record for record in timed if is_ranked(record)]
    peers = [record for record in correct if record.library]
    peers = peers or [record for record in timed if record.library and record.status == "EMP"]
    ours = [record for record in correct if not record.library]
    if any(record.method == "auto" for record in records):  # no choosing with hindsight
        ours = [record for record in ours if record.method == "auto"]
    return _Comparison(
        next((record for record in records if record.states), records[0]),
        min(ours, key=ranked_seconds, default=None),
        min(peers, key=ranked_seconds, default=None),
        min(peers, key=_in_all, default=None),
    )


def _means(comparisons: Sequence[_Comparison]) -> Iterator[list[str]]:
    decided = [comparison for comparison in comparisons if comparison.ratios]
    shared = [comparison for comparison in decided if comparison.shares_rows]
    groups = {f"all {len(decided)}": decided} if decided else {}
    if 0 < len(shared) < len(decided):
        others = [comparison for comparison in decided if not comparison.shares_rows]
        groups = {
            f"{len(shared)} structured": shared,
            f"{len(others)} unstructured": others,
        } | groups
    for name, group in groups.items():
        columns = zip(*filter(None, (comparison.ratios for comparison in group)), strict=True)
        is_bound = any(each.is_lower_bound for each in group)
        solve, in_all = (_at_least(units.factor(geometric_mean(c)), is_bound) for c in columns)
        yield ["Geometric mean", name, "", "", solve, "", "", in_all]


def _worst(comparisons: Sequence[_Comparison]) -> Iterator[str]:
    decided = [(comparison.ratios, comparison) for comparison in comparisons if comparison.ratios]
    for column, measure in enumerate(("solve", "in all") if len(decided) > 1 else ()):
        ratios, comparison = min(decided, key=lambda pair: pair[0][column])
        least = _at_least(units.factor(ratios[column]), comparison.is_lower_bound)
        lost = sum(
            ratios[column] < 1 and not comparison.is_lower_bound for ratios, comparison in decided
        )
        yield (
            f"Worst ratio, {measure}: {least}, on {comparison.name}. "
            f"A peer is faster on {lost} of {len(decided)}."
        )


def _remarks(comparisons: Sequence[_Comparison], records: Sequence[Record]) -> Iterator[str]:
    yield from _worst(comparisons)
    ungraded = {record.table for record in records if not is_graded(record)}
    ours = " or ".join(
        dict.fromkeys(comparison.ours.method for comparison in comparisons if comparison.ours)
    )
    yield (
        f"{_clock(records)} In all: set-up plus solve. Ratios are the peer's time over ours"
        f"{f' ({ours})' if ours else ''}. Structured: at most half of the rows are distinct."
    )
    if any(record.expand_seconds for record in records):
        yield EXPANDING
    if any(comparison.model.reconstruction for comparison in comparisons):
        yield "The models with an asterisk are reconstructions."
    for comparison in comparisons:
        name = table_name(comparison.model.table)
        if comparison.model.table in ungraded:
            yield f"{name} is left out of the means: its rows could not be graded."
        elif comparison.ratios and comparison.is_lower_bound:
            yield f"On {name}, no peer was correct within the cap, so the ratios are lower bounds."
        elif not comparison.ratios:
            side = "peer" if comparison.ours else "run of ours"
            yield f"{name} is left out of the means: no {side} was correct within the cap."
        elif comparison.ours and comparison.peer and tied(comparison.ours, comparison.peer):
            yield f"On {name}, the two solve times cannot be told apart."
        if comparison.peer_in_all and comparison.peer_in_all is not comparison.peer:
            yield f"On {name}, the fastest peer in all is {comparison.peer_in_all.method}."
    if warning := machine_warning(records):
        yield f"Warning: {warning}."
    elif machine := next((record.machine for record in records if record.machine), None):
        yield f"Machine: {machine.get('processor')}, {machine.get('cores')} cores."
    versions = {f"{name} {number}" for r in records for name, number in r.versions.items()}
    yield f"Versions: {', '.join(sorted(versions))}."


def _clock(records: Sequence[Record]) -> str:
    threads = " or ".join(map(str, sorted({record.threads for record in records})))
    noun = "thread" if threads == "1" else "threads"
    return f"Wall time, with {threads} {noun} allowed to each method."


def _in_all(record: Record) -> float:
    return (record.setup_seconds or 0.0) + ranked_seconds(record)


def _solve_time(record: Record) -> str:
    if record.wall_seconds is None:
        return units.MISSING if record.status == "converged" else record.status
    time = _at_least(units.seconds(record.wall_seconds), record.status == "EMP")
    return time if record.status == "converged" else f"{record.status} {time}"


def _at_least(figure: str, is_lower_bound: bool) -> str:
    return f"> {figure}" if is_lower_bound else figure


def _true_error(record: Record) -> str:
    if record.true_error is None:
        return units.MISSING
    doubt = record.reference_error or 0.0
    return f"< {2 * doubt:.0e}" if record.true_error < doubt else f"{record.true_error:.1e}"
