"""What `plot` draws: rows of a results file, or those that `compare` would run on a model."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli import options
from mdpbench.cli.compare import case_of
from mdpbench.cli.report import read_saved
from mdpbench.util.errors import InputError, unknown

if TYPE_CHECKING:
    from mdpbench.bench.cases import Case
    from mdpbench.bench.record import Record
    from mdpbench.model.model import Model

_log = logging.getLogger("mdpbench")
_filters = options.together(
    click.option(
        "--problem",
        "problems",
        metavar="NAME",
        multiple=True,
        help="Draw only this problem of the results. May be repeated.",
    ),
    click.option(
        "--at",
        "point",
        metavar="KEY=VALUE",
        multiple=True,
        callback=options.parse_parameters,
        help="Draw only the results at this value of a grid parameter. May be repeated.",
    ),
)
results_argument = options.together(click.argument("source", metavar="RESULTS.json"), _filters)
model_argument = options.together(
    click.argument("source", metavar="NAME|FILE|RESULTS.json", required=False),
    _filters,
    options.model_options,
    options.criterion_options,
)


@dataclass(frozen=True)
class Rows:
    source: str
    problems: Sequence[str]
    point: Mapping[str, object]
    methods: tuple[str, ...]
    settings: dict[str, Any]  # those of a model and of its runs, which results bring with them

    @classmethod
    def of(
        cls,
        source: str | None,
        problems: Sequence[str],
        point: Mapping[str, object],
        methods: tuple[str, ...] = (),
        **settings: Any,
    ) -> "Rows":
        if source is None and len(problems) == 1:  # as `compare` spells it
            return cls(problems[0], (), point, methods, settings)
        if source is None:
            raise InputError("name one problem, model file or results file to draw")
        return cls(source, problems, point, methods, settings)

    def saved(self) -> "list[Record]":
        for name, value in self.settings.items():
            if value is not False and value not in (None, (), {}):
                option = {"parameters": "set"}.get(name, name.replace("_", "-"))
                raise InputError(f"--{option} is for a problem; saved runs keep their own settings")
        if not (records := read_saved(Path(self.source)).records):
            raise InputError(f"{self.source}: there is nothing to draw")
        return _selected(records, self.problems, self.methods, self.point)

    def models(self) -> "Iterator[tuple[Model, Record]]":
        """Each model, with a record that describes it."""
        if self.is_results:
            return ((model, records[0]) for model, records in _with_models(_solvable(self.saved())))
        case = replace(self, methods=("auto",))._case()
        return iter([(case.model.build(), case.blank_record())])

    def to_trace(self) -> "Iterator[tuple[Model, list[Record]]]":
        from mdpbench.bench.tracing import is_traceable

        if not self.is_results:
            case = self._case()
            blank = replace(case.blank_record(), status="converged")
            records = [replace(blank, method=method) for method in case.methods]
        else:
            records = self.saved()
        why = "only mdpbench's own methods report their bounds, and only if they do not crash"
        if not (traceable := list(filter(is_traceable, records))):
            raise InputError(f"there is nothing to draw: {why}")
        drawn = {record.method for record in traceable}
        names = (r.name if r.method in drawn else r.method for r in records if not is_traceable(r))
        if left_out := dict.fromkeys(names):
            _log.warning("runs of %s are left out: %s", "; ".join(left_out), why)
        if self.is_results:
            return _with_models(traceable)
        return iter([(case.model.build(), traceable)])

    @property
    def is_results(self) -> bool:
        return self.source.lower().endswith(".json")

    def _case(self) -> "Case":
        if self.problems or self.point:
            raise InputError(f"--problem and --at choose among results, which {self.source} is not")
        settings = dict(self.settings)
        limits = {name: settings.pop(name, None) for name in ("cpu_limit", "clock")}
        limits["tolerance"] = settings.pop("rtol", None)
        return case_of(self.source, self.methods, **settings).with_settings(**limits)


def _selected(
    records: "Sequence[Record]",
    problems: Sequence[str],
    methods: Sequence[str],
    point: Mapping[str, object],
) -> "list[Record]":
    """The rows of these problems and methods at this grid point. Naming none chooses all."""
    chosen = list(records)
    for field, names in (("problem", problems), ("method", [*map(_label, methods)])):
        present = dict.fromkeys(getattr(record, field) for record in chosen)
        folded = [name.casefold() for name in names]
        for name in names:
            if name.casefold() not in map(str.casefold, present):
                raise InputError(f"--{field}: in these results, {unknown(field, name, present)}")
        chosen = [r for r in chosen if not names or getattr(r, field).casefold() in folded]
    for key, value in point.items():
        keys = dict.fromkeys(name for record in chosen for name in record.grid)
        if key not in keys:
            cause = unknown("grid parameter", key, keys) if keys else "these results have no grid"
            raise InputError(f"--at: {cause}")
        values = dict.fromkeys(str(record.grid[key]) for record in chosen if key in record.grid)
        chosen = [record for record in chosen if key in record.grid and record.grid[key] == value]
        if not chosen:
            raise InputError(f"--at: no run has {key} = {value}; choose from {', '.join(values)}")
    return chosen


def _label(method: str) -> str:
    from mdpbench.bench.cases import method_label

    with suppress(InputError):  # then the methods of the results are offered
        return method_label(method)
    return method


def _solvable(records: "list[Record]") -> "list[Record]":
    """Without the tables whose model could not be built: that would only fail, or hang, again."""
    from mdpbench.bench.record import by_table, table_name

    unbuilt = [
        table
        for table, rows in by_table(records).items()
        if all(row.status == "failed" and not row.states for row in rows)
    ]
    if not (kept := [record for record in records if record.table not in unbuilt]):
        raise InputError(f"there is nothing to draw: {records[0].name}: {records[0].reason}")
    for table in unbuilt:
        _log.warning("%s is left out: its model could not be built", table_name(table))
    return kept


def _with_models(records: "Sequence[Record]") -> "Iterator[tuple[Model, list[Record]]]":
    from mdpbench.bench.record import by_table
    from mdpbench.bench.tracing import saved_model
    from mdpbench.plots.layout import check_panels

    tables = by_table(records)
    check_panels(len(tables))
    return ((saved_model(rows[0]), rows) for rows in tables.values())
