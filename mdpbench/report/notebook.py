"""A `Solution` as Python shows it: at a prompt, and in a notebook."""

from html import escape

from mdpbench.criteria.result import Result
from mdpbench.report import sheets
from mdpbench.report.digits import outward
from mdpbench.report.policy_runs import for_reading, summary
from mdpbench.report.solution import objective, sentence, state_columns, style_of
from mdpbench.util.words import counted

_STATES = 20  # shown one by one
_RUNS = 40
_LETTERS = 200  # of a cell


def as_text(solution: Result) -> str:
    title, columns, notes = _content(solution)
    return "\n".join([f"<Solution: {title}>", *sheets.lines(columns), *notes])


def as_html(solution: Result) -> str:
    title, columns, notes = _content(solution)
    head = "".join(f"<th>{name}</th>" for name in columns)
    body = "\n".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row in zip(*columns.values(), strict=True)
    )
    return (
        f"<div><p><b>Solution:</b> {escape(title)}</p>\n<table>\n<thead><tr>{head}</tr></thead>\n"
        f"<tbody>\n{body}\n</tbody>\n</table>\n"
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
        + "</div>"
    )


def _content(solution: Result) -> tuple[str, sheets.Columns, list[str]]:
    n_states, aim = len(solution.states), objective(solution.model, solution.question)
    facts = [solution.status, counted(n_states, "state"), aim]
    if solution.plan:
        facts.append("a given policy")
    facts.append(f"bounds at most {outward(solution.error_bound)} apart")
    notes: list[str] = []
    if n_states > _STATES:
        columns, notes = summary(solution, _RUNS)
    else:
        columns = state_columns(solution, style_of(solution))
    columns, notes = for_reading(solution, columns, notes)
    if solution.policies is not None and len(solution.policies) > 1:
        notes.append("The action and the value are those of period 1; `policies` has every period.")
    notes += map(sentence, solution.warnings)
    cut: sheets.Columns = {
        name: [cell if len(cell) <= _LETTERS else cell[: _LETTERS - 1] + "…" for cell in cells]
        for name, cells in columns.items()
    }
    return ", ".join(facts), cut, notes
