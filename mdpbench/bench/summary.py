"""The answer of a study in one table: models down, methods across, and each method's score."""

import json
from collections.abc import Iterator, Sequence
from statistics import geometric_mean, median
from typing import Any, Literal, NamedTuple

from mdpbench.bench.record import (
    RACE_NOTE,
    Record,
    fastest,
    is_ranked,
    machine_warning,
    median_interval,
    named_rows,
    ranked_seconds,
    seeds_of,
    table_name,
)
from mdpbench.bench.tables import EXPANDING, accuracy, criterion_text, is_graded
from mdpbench.report import units
from mdpbench.report.table import Table
from mdpbench.util.words import counted, lines_of

FORMAT = 1  # of the JSON
_WIDEST_HEADER = 18
_PENALTY = 2  # as in the PAR2 score of solver competitions

Measure = Literal["time", "iterations"]


class Cell(NamedTuple):
    status: str
    value: float | None  # None: it did not solve the model, or gave no count
    spread: float | None  # over the seeds
    best: bool
    ratio: float | None  # to the best of the row, with the penalty for not solving the model


class Row(NamedTuple):
    model: Record
    cells: dict[str, Cell]  # by method


class Score(NamedTuple):
    geometric_mean: float | None
    wins: int
    solved: int
    ran: int


class Summary:
    """`tables` have a record for each method, with their seeds pooled."""

    def __init__(self, tables: Sequence[Sequence[Record]], measure: Measure = "time") -> None:
        self._measure = measure
        self._records = [record for records in tables for record in records]
        self._warnings = dict.fromkeys(filter(None, map(machine_warning, tables)))
        self.rows = [_row(records, measure) for records in tables]
        methods = dict.fromkeys(method for row in self.rows for method in row.cells)
        self.scores = {
            method: _score([row.cells[method] for row in self.rows if method in row.cells])
            for method in methods
        }

    def table(self) -> Table:
        grids = [row.model.grid for row in self.rows]
        axes = [key for key in (grids[0] if grids else ()) if all(key in grid for grid in grids)]
        blank, lines = [""] * len(axes), []
        for model, cells in self.rows:
            own = ", ".join(f"{k} = {_text(v)}" for k, v in model.grid.items() if k not in axes)
            point = [_text(model.grid[key]) for key in axes]
            figures = [self._figure(cells.get(method)) for method in self.scores]
            lines.append([table_name((model.problem, own)), *point, *figures])
            if (seeds := len(seeds_of(model))) > 1:
                spreads = [units.spread(cells[m].spread) if m in cells else "" for m in self.scores]
                lines.append([f"  {seeds} seeds", *blank, *spreads])
        scores = self.scores.values()
        lines += [
            ["", *blank, *("" for _ in scores)],
            ["Geometric mean", *blank, *(units.factor(score.geometric_mean) for score in scores)],
            ["Wins", *blank, *(str(score.wins) for score in scores)],
            ["Solved", *blank, *(f"{score.solved} of {score.ran}" for score in scores)],
        ]
        headers = ["Model", *axes, *map(_header, self.scores)]
        title = f"Summary: the {self._measure} of each method on each model"
        return Table(title, headers, lines, list(self._notes()), left=range(1 + len(axes)))

    def json_text(self) -> str:
        rows = [
            _description(model) | {"methods": {m: cell._asdict() for m, cell in cells.items()}}
            for model, cells in self.rows
        ]
        scores = {method: score._asdict() for method, score in self.scores.items()}
        fields = {"format": FORMAT, "measure": self._measure, "models": rows, "methods": scores}
        return json.dumps(fields | {"notes": list(self._notes())}, indent=1) + "\n"

    def csv_rows(self) -> list[dict[str, Any]]:
        """A cell holds a number, or else the status of a run that did not solve the model."""
        axes = dict.fromkeys(key for row in self.rows for key in row.model.grid)
        lines: list[dict[str, Any]] = []
        for model, cells in self.rows:
            figures = {
                m: c.value if c.status == "converged" else c.status for m, c in cells.items()
            }
            lines.append(
                _description(model)
                | {"grid": axes | model.grid}
                | dict.fromkeys(self.scores)
                | figures
                | {"best": "; ".join(method for method, cell in cells.items() if cell.best)}
                | {"spread": {m: c.spread for m, c in cells.items() if c.spread is not None}}
            )
        for name in Score._fields:
            lines.append({"problem": name} | {m: getattr(s, name) for m, s in self.scores.items()})
        return lines

    def _figure(self, cell: Cell | None) -> str:
        if cell is None:
            return ""
        if cell.value is None:
            return units.MISSING if cell.status == "converged" else cell.status
        text = units.seconds(cell.value) if self._measure == "time" else f"{cell.value:.0f}"
        return f"*{text}" if cell.best else text

    def _notes(self) -> Iterator[str]:
        records = self._records
        if not records:
            return
        yield self._conditions()
        best = "the fewest"
        if self._measure == "time":
            best = "the fastest, and any that cannot be told apart from it"
        yield f"An asterisk marks a win: {best}. The mean is of the ratios to each model's best."
        if unsolved := sorted({record.status for record in records if not is_ranked(record)}):
            yield self._rule(unsolved)
        if any(len(seeds_of(record)) > 1 for record in records):
            yield (
                "Of several seeds, the median is shown, with the spread below it. A method must "
                "solve them all."
            )
        cells = [row.cells.get(method) for row in self.rows for method in self.scores]
        if None in cells:
            yield "A blank: the method was not run there, and its mean leaves that model out."
        if any(cell and cell.status == "converged" and cell.value is None for cell in cells):
            yield "A dash: the method reports no count."
        if self._measure == "time" and any(record.expand_seconds for record in records):
            yield EXPANDING
        graded = [record for record in records if record.wall_seconds]
        if ungraded := {table_name(r.table): None for r in graded if not is_graded(r)}:
            yield f"The answers could not be graded on {'; '.join(ungraded)}."
        if rebuilt := {record.problem: None for record in records if record.reconstruction}:
            yield f"Reconstructions, as the original data was not found: {', '.join(rebuilt)}."
        yield from (f"Warning: {warning}." for warning in self._warnings)

    def _conditions(self) -> str:
        """Each is named if all models have the same."""
        models = [row.model for row in self.rows]
        shared = [set(map(accuracy, models)), set(map(criterion_text, models))]
        said = [texts.pop() for texts in shared if len(texts) == 1]
        if self._measure == "iterations":
            return "; ".join(["Passes over the states", *said]) + "."
        clocks = {_clock(record) for record in self._records if record.status == "converged"}
        threads = sorted({record.threads for record in models})
        on = " or ".join([*map(str, threads[:-1]), counted(threads[-1], "thread")])
        clock = " or ".join(sorted(clocks)) or "CPU time"
        return "; ".join([f"The {clock} of the solve, on {on}", *said]) + "."

    def _rule(self, statuses: Sequence[str]) -> str:
        charge = "the most iterations of any run on that model"
        if self._measure == "time":
            limits = {record.cpu_limit for record in self._records}
            charge = f"the limit of {limits.pop():g} s" if len(limits) == 1 else "its time limit"
            charge += ", or twice the slowest run on that model if that is more"
        rule = f"In the mean, a run that did not solve a model ({', '.join(statuses)}) counts as "
        rule += f"twice {charge}."
        if "EMP" in statuses:
            rule += " EMP: stopped for time."
            if any(record.race for record in self._records):
                rule += f" {RACE_NOTE}"
        if not all(any(cell.best for cell in row.cells.values()) for row in self.rows):
            rule += " A model with no winner is left out."
        return rule


def _row(records: Sequence[Record], measure: Measure) -> Row:
    figure = ranked_seconds if measure == "time" else _iterations
    figures = {id(record): list(map(figure, seeds_of(record))) for record in records}
    solved = [r for r in records if is_ranked(r) and (measure == "time" or all(figures[id(r)]))]
    values = {id(record): max(median(figures[id(record)]), 1e-9) for record in solved}
    least = min(values.values(), default=None)
    most = max(each for seeds in figures.values() for each in seeds)
    if measure == "time":
        winners = set(map(id, fastest(records)))
        most = max(most, *(record.cpu_limit for record in records))
    else:
        winners = {key for key, value in values.items() if value == least}
    cells = {}
    for name, record in named_rows(records).items():
        value, seeds, spread = values.get(id(record)), figures[id(record)], None
        if value and len(seeds) > 1:
            low, high = median_interval(seeds)
            spread = (high - low) / 2 / value
        ratio = units.ratio(value if is_ranked(record) else _PENALTY * most, least)
        cells[name] = Cell(record.status, value, spread, id(record) in winners, ratio)
    return Row(max(records, key=lambda r: (len(seeds_of(r)), bool(r.states))), cells)


def _iterations(record: Record) -> float:
    """0 where a solver gives no count."""
    return record.iterations if record.library else max(record.iterations, 1)


def _score(cells: Sequence[Cell]) -> Score:
    ratios = [cell.ratio for cell in cells if cell.ratio]
    return Score(
        geometric_mean(ratios) if any(cell.value for cell in cells) else None,
        sum(cell.best for cell in cells),
        sum(cell.status == "converged" for cell in cells),
        len(cells),
    )


def _header(method: str) -> str:
    return "\n".join(line for word in method.split() for line in lines_of(word, _WIDEST_HEADER))


def _description(model: Record) -> dict[str, Any]:
    known = {name: getattr(model, name) for name in ("problem", "grid", "reconstruction")}
    return known | {"seeds": len(seeds_of(model))}


def _clock(record: Record) -> str:
    if record.wall_seconds:
        return "wall time"
    return "CPU time" if record.clock == "cpu" else f"time on the {record.clock.upper()} clock"


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
