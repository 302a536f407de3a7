"""`mdpbench plot` and its five figures."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mdpbench.cli import options, progress
from mdpbench.cli.compare import case_of
from mdpbench.cli.output import check_output, checked_suffix
from mdpbench.cli.report import read_saved
from mdpbench.cli.study import clock_option, rtol_option, warn_of_machines
from mdpbench.cli.vary import Vary, each_notice_once, vary_option
from mdpbench.util.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mdpbench.analysis.sensitivity import Sensitivity
    from mdpbench.bench.cases import Case
    from mdpbench.bench.record import Record
    from mdpbench.criteria.base import Question
    from mdpbench.model.model import Model
    from mdpbench.plots.sparsity import Policy

_SUFFIXES = (".png", ".svg", ".pdf")
_log = logging.getLogger("mdpbench")
_output_options = options.output_options("The file to write: .png, .svg or .pdf.", required=True)
_methods_option = click.option(
    "--method",
    "methods",
    metavar="RECIPE",
    multiple=True,
    help="A method to draw. May be repeated.",
)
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
_results_argument = options.together(click.argument("source", metavar="RESULTS.json"), _filters)
_model_argument = options.together(
    click.argument("source", metavar="NAME|FILE|RESULTS.json", required=False),
    _filters,
    options.model_options,
    options.criterion_options,
    options.target_option,
)


@click.group()
def command() -> None:
    """Draw bounds, times, performance profiles, a policy or its matrix.

    \b
    Examples:
      mdpbench plot bounds hastings --output bounds.png
      mdpbench plot times results.json --output times.pdf
    """


@command.command()
@_model_argument
@_methods_option
@click.option(
    "--against",
    type=click.Choice(("iterations", "work"), case_sensitive=False),
    default="iterations",
    show_default=True,
    help="The horizontal axis.",
)
@rtol_option
@options.cpu_limit_option
@clock_option
@_output_options
def bounds(against: str, output: Path, force: bool, **choice: Any) -> None:
    """The width of the bounds, a line for each method.

    A problem or a model file gets the methods of `compare`. The rows of a results file are run
    again, untimed.

    \b
    Examples:
      mdpbench plot bounds hastings --against work --output bounds.png
      mdpbench plot bounds results.json --at discount=0.99 --output bounds.svg
    """
    _check(output, force)
    from mdpbench.bench.figures import draw_bounds
    from mdpbench.bench.tracing import Trace, trace

    tables: list[list[Trace]] = []
    for model, records in Rows.of(**choice).to_trace():
        tables.append([])
        for record in records:
            with progress.line(record.name) as watch:
                tables[-1].append(trace(model, record, watch))
    _save(lambda: draw_bounds(tables, against), output, force)


@command.command()
@_results_argument
@_methods_option
@click.option("--against", metavar="KEY", help="The grid parameter, if there are several.")
@_output_options
def times(against: str | None, output: Path, force: bool, **choice: Any) -> None:
    """Time against a grid parameter, or with no grid, by model.

    \b
    Example:
      mdpbench plot times results.json --against discount --output times.png
    """
    _check(output, force)
    from mdpbench.bench.figures import draw_times

    records = Rows.of(**choice).saved()
    _save(lambda: draw_times(records, against), output, force)
    warn_of_machines(records)


@command.command()
@_results_argument
@_methods_option
@_output_options
def profile(output: Path, force: bool, **choice: Any) -> None:
    """Dolan-Moré performance profiles of the methods.

    A profile is the share of the problems that a method solves within τ times the time of the
    fastest.

    \b
    Example:
      mdpbench plot profile results.json --output profile.pdf
    """
    _check(output, force)
    from mdpbench.bench.figures import draw_profile

    records = Rows.of(**choice).saved()
    _save(lambda: draw_profile(records), output, force)
    warn_of_machines(records)


@command.command()
@_model_argument
@options.cpu_limit_option
@_output_options
def sparsity(cpu_limit: float | None, output: Path, force: bool, **choice: Any) -> None:
    """The nonzeros of the optimal policy's transition matrix.

    \b
    Example:
      mdpbench plot sparsity hard-cash --output hard-cash.png
    """
    _check(output, force)
    from mdpbench.plots.sparsity import draw

    policies = _solved(Rows.of(**choice), cpu_limit)
    _save(lambda: draw(policies), output, force)


@command.command()
@_model_argument
@click.option(
    "--fix",
    "fixed",
    metavar="VARIABLE=VALUE",
    multiple=True,
    callback=options.parse_parameters,
    help="Draw only the states with this value of a state variable. May be repeated.",
)
@vary_option
@options.cpu_limit_option
@_output_options
def policy(
    fixed: dict[str, object],
    vary: Vary | None,
    cpu_limit: float | None,
    output: Path,
    force: bool,
    **choice: Any,
) -> None:
    """The optimal policy and its values, against the state variables.

    One variable gives steps, and two a map. Any more are held at one value, which --fix chooses.
    With --vary, it is a map of one variable against the parameter.

    \b
    Examples:
      mdpbench plot policy bus-engines --output engines.png
      mdpbench plot policy savings --fix income=low --output savings.pdf
      mdpbench plot policy bus-engines --vary replacement_cost=1..50 --output costs.png
    """
    _check(output, force)
    from mdpbench.plots.policy import draw, draw_varied

    if vary:
        found, title = _solved_at_each(vary, Rows.of(**choice), cpu_limit)
        _save(lambda: draw_varied(found, title, fixed), output, force)
    else:
        policies = _solved(Rows.of(**choice), cpu_limit)
        _save(lambda: draw(policies, fixed), output, force)


@dataclass(frozen=True)
class Rows:
    """What is drawn: rows of a results file, or those that `compare` would run on a model."""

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


def _solved(rows: Rows, cpu_limit: float | None) -> "list[Policy]":
    from mdpbench.bench.tables import panel_title
    from mdpbench.bench.timing import solve
    from mdpbench.plots.sparsity import Policy

    policies = []
    for model, record in rows.models():
        with progress.line(record.problem) as watch:
            solution = solve("auto", model, _question(model, record, cpu_limit), watch=watch)
        _warn_unless_converged(record.problem, solution.status)
        policies.append(Policy(panel_title(record, model.minimize), model, solution))
    return policies


@each_notice_once()
def _solved_at_each(vary: Vary, rows: Rows, cpu_limit: float | None) -> "tuple[Sensitivity, str]":
    """With the title of the figure."""
    from mdpbench.analysis.sensitivity import Sensitivity
    from mdpbench.bench.tables import title
    from mdpbench.solvers.recipes import parse

    def load(settings: dict[str, Any]) -> "tuple[Model, Question]":
        model, record = next(replace(rows, settings=settings).models())
        return model, _question(model, record, cpu_limit)

    if rows.is_results:
        raise InputError("--vary is for a problem or a model file; saved runs keep their settings")
    model, record = next(replace(rows, settings=vary.first(rows.source, rows.settings)).models())
    found = Sensitivity(vary.key, parse("auto"), every_value=False)
    vary.solve(
        found, rows.source, rows.settings, (model, _question(model, record, cpu_limit)), load
    )
    for point in found.points:
        _warn_unless_converged(f"{vary.key} = {point.setting}", point.status)
    return found, title(record)


def _question(model: "Model", record: "Record", cpu_limit: float | None) -> "Question":
    """That of the record, to the accuracy of `solve`."""
    from mdpbench.api.solving import question_of

    criterion = None if record.criterion == "horizon" else record.criterion
    if criterion == "discounted" and not model.asked:  # so that the discount may vary up to 1
        criterion = None
    asked = criterion, record.horizon, record.target
    return question_of(None, None, None, cpu_limit, *asked).about(model)


def _warn_unless_converged(name: str, status: str) -> None:
    if status != "converged":
        _log.warning("%s: %s, so its policy may not be optimal", name, status)


def _check(output: Path, force: bool) -> None:
    checked_suffix(output, _SUFFIXES)
    check_output(output, force)
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError(
            'plot needs Matplotlib: run `pip install ".[plot]"` in the mdpbench checkout'
        ) from None


def _save(draw: "Callable[[], Figure]", output: Path, force: bool) -> None:
    from mdpbench.plots.layout import rendered
    from mdpbench.util.output import whole_file

    content = rendered(draw, output.suffix.lower().removeprefix("."))
    with whole_file(output, force) as file:
        file.write(content)
