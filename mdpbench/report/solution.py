"""A solution in any of the formats, with the model's own labels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdpbench.analysis.q_values import (
    QValues,
    bias_of,
    q_values_of,
    unsettled_actions,
    unsettled_values,
)
from mdpbench.criteria.base import Question
from mdpbench.criteria.messages import DIFFERENT_GAINS
from mdpbench.criteria.result import Policies, Result, spans_of
from mdpbench.formats.cells import FIRST_PROBABILITY, LATER_ACTION, LATER_PROBABILITY
from mdpbench.kernels.jit import Floats
from mdpbench.model.labels import json_label
from mdpbench.model.model import Model
from mdpbench.report import policy_runs, q_values, sheets, units
from mdpbench.report.digits import NumberStyle, outward, unbounded
from mdpbench.report.table import wrapped
from mdpbench.util.words import counted, joined

FORMAT = 1  # of the JSON
SUMMARY_ABOVE = 60  # rows
_SLOW_TO_LIST = 500_000  # states: it would outlast a Ctrl-C, or a limit that left no bounds
_LIKELIEST = 4  # actions
_MOST_ACTIONS = 1_000_000
_MOST_CHANCES, _MOST_PERIODS = 10_000_000, 10_000  # in a file
_STATUS = {
    "converged": "Converged",
    "EMP": "NOT CONVERGED (EMP): the limit on CPU time was reached",
    "stalled": "NOT CONVERGED (stalled): rounding allows no more accuracy",
}


@dataclass(frozen=True)
class Solved:
    name: str
    solution: Result
    reconstruction: bool = False
    interrupted: bool = False
    shows_q_values: bool = False
    is_verbose: bool = False

    @property
    def model(self) -> Model:
        return self.solution.model

    @property
    def question(self) -> Question:
        return self.solution.question

    @property
    def title(self) -> str:
        model = self.model
        return (
            f"{self.name}: {counted(model.n_states, 'state')}, {counted(model.n_pairs, 'pair')}, "
            f"{objective(model, self.question)}"
        )

    @property
    def first_answer(self) -> list[str]:
        """For a model that came with a question: the answer in its initial state."""
        asked, solution = self.question.property_of(self.model), self.solution
        if asked is None:
            return []
        style = style_of(solution, self.is_verbose)
        numbers = style.columns(solution.value[:1], solution.lower[:1], solution.upper[:1])
        value, *bounds = (column[0].strip() for column in numbers)
        between = f", between {bounds[0]} and {bounds[1]}" if bounds else ""
        return [f"{asked.text} is {value} in the initial state{between}."]

    @cached_property
    def unsettled(self) -> list[str]:
        doubts = [unsettled_values(self.solution)]
        if self.solution.plan is None:
            doubts.append(unsettled_actions(self.solution))
        return [sentence(doubt) for doubt in doubts if doubt]

    @cached_property
    def bias(self) -> Floats | None:
        """Only if the CPU limit leaves time for it, which may be as long as the run took."""
        if self.solution.status == "EMP":
            return None
        return bias_of(self.solution, self.question.after(self.solution.cpu_seconds).cpu_limit)

    @cached_property
    def q_values(self) -> QValues | None:
        """If they are asked for. Under the average they rest on the bias."""
        if not self.shows_q_values or (self.question.criterion == "average" and self.bias is None):
            return None
        return q_values_of(self.solution, self.bias)

    @property
    def notices(self) -> list[str]:
        return [reconstruction_notice(self.name)] if self.reconstruction else []

    @property
    def verdict(self) -> list[str]:
        """How the run ended and how accurate it is; if verbose, what the method chose."""
        solution = self.solution
        status = "NOT CONVERGED: interrupted" if self.interrupted else _STATUS[solution.status]
        if any(warning.startswith(DIFFERENT_GAINS) for warning in solution.warnings):
            status = "NOT CONVERGED (stalled): no one gain fits all states"
        lines = [
            f"{status}. The optimal value of every state lies between bounds that are "
            f"{self._accuracy()}.",
            *self.unsettled,
            *map(sentence, solution.warnings),
            f"Method {solution.method}: {counted(solution.iterations, 'iteration')}, "
            f"{units.seconds(solution.cpu_seconds)} of CPU time.",
        ]
        if self.question.criterion == "average" and self.question.cpu_limit and self.bias is None:
            lines.insert(-1, "There was no time left to find the bias.")
        notes = [note for note in solution.notes if note not in solution.warnings]
        if self.is_verbose and notes:
            lines.append(f"Notes: {joined(notes)}")
        return lines + self.notices

    def _accuracy(self) -> str:
        solution = self.solution
        if not self.question.componentwise or solution.status != "converged" or self.question.atol:
            return f"at most {outward(solution.error_bound)} apart"
        widths, sizes = solution.widths, np.abs(solution.value)
        if not widths.any():
            return "equal"
        met = widths <= self.question.rtol * sizes
        share = (widths[met] / np.maximum(sizes[met], math.ulp(0.0))).max(initial=0.0)
        but = "" if met.all() else ", unless that is 0 to within rounding"
        return f"apart by at most {outward(share)} of that value{but}"


def objective(model: Model, question: Question) -> str:
    """Such as "discount 0.95, maximising reward"."""
    aim, kind = ("minimising", "cost") if model.minimize else ("maximising", "reward")
    if question.criterion == "average":
        unit = "step" if model.durations is None else "unit of time"
        return f"{aim} average {kind} a {unit}"
    over = "" if question.horizon is None else f" over {counted(question.horizon, 'period')}"
    if question.logit:
        over += f", by logit choice of scale {question.logit:.15g}"
    if question.periods:
        return f"{aim} {kind}{over}, each with its own model"
    if question.criterion == "reach":
        return (
            f"{aim} the chance of reaching {question.target.name}{over.replace('over', 'within')}"
        )
    if question.target is not None:
        return f"{aim} total {kind} until {question.target.name}{over}"
    if question.criterion == "total" or np.min(model.discount) == 1.0:
        return f"{aim} total {kind}{over}"
    return f"{model.discounting}, {aim} {kind}{over}"


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].rstrip('.')}."


def reconstruction_notice(name: str) -> str:
    return f"{name} is a reconstruction: the paper's own data for it was not found."


def render(solved: Solved, format_name: str, summarise: bool = False) -> str:
    """With `summarise`, text shows a large model as runs of states."""
    solution, q, style = solved.solution, solved.q_values, NumberStyle(is_for_paper=True)
    if format_name == "json":
        return sheets.json_object(fields(solved) | (q_values.fields(solution, q) if q else {}))
    if format_name == "csv":
        return q_values.csv(solution, q) if q else _csv(solved)
    if format_name == "text":
        return _text(solved, summarise)
    if q:
        columns, caption = q_values.columns(solution, q, style), [q_values.note(q)]
    else:
        columns, caption = state_columns(solution, style) | _further_columns(solved), []
    if solved.question.criterion != "average":
        caption.append(sheets.DIGITS_NOTE)
    elif not q:
        caption.append("Each value is off by at most one in its last digit. A bias has no bounds.")
    if solution.status != "converged":
        caption.append(solved.verdict[0])
    caption += solved.notices
    remarks = [line for line in solved.verdict if line not in caption]
    return sheets.for_paper(format_name, solved.title, columns, caption, remarks)


def style_of(solution: Result, is_verbose: bool = False) -> NumberStyle:
    """Six digits, or as many more as the tolerance asks for."""
    rule, values = solution.question, solution.value
    size = float(np.abs(values).max(initial=0.0, where=np.isfinite(values))) if rule.atol else 0.0
    share = max(rule.rtol, rule.atol / size if size else 0.0, 1e-12)
    digits = max(NumberStyle().digits, math.floor(-math.log10(min(share, 1.0)) + 1e-9))
    return NumberStyle(digits, is_verbose or solution.status != "converged")


def state_columns(solution: Result, style: NumberStyle) -> sheets.Columns:
    numbers = style.columns(solution.value, solution.lower, solution.upper)
    return {
        "state": sheets.texts(solution.states),
        "action": action_texts(solution, np.arange(len(solution.value))),
        **dict(zip(("value", "lower", "upper"), numbers, strict=False)),
    }


def _shows_chances(solution: Result) -> bool:
    """Logit probabilities would need a horizon that was cut off to be finished."""
    is_cut_off = solution.status == "EMP" and solution.question.horizon and solution.plan is None
    return not is_cut_off and solution.probabilities is not None


def action_texts(solution: Result, states: Any) -> list[str]:
    """Where actions are taken at random, the likeliest few: "keep 0.989, replace 0.0108"."""
    if not _shows_chances(solution) or (chances := solution.probabilities) is None:
        return sheets.texts(solution.policy[states])
    model, cells = solution.model.stored, []
    for state in states.tolist():
        pairs = np.arange(*model.starts[state : state + 2], dtype=np.uint32)
        pairs = pairs[chances[pairs] > 0.0]
        shown = np.sort(pairs[(-chances[pairs]).argsort(kind="stable")[:_LIKELIEST]])
        names = sheets.texts(model.actions_of(shown))
        parts = [f"{name} {chance:.3g}" for name, chance in zip(names, chances[shown], strict=True)]
        more = ", ..." if len(pairs) > len(shown) else ""
        cells.append(names[0] if len(pairs) == 1 else ", ".join(parts) + more)
    return cells


def later_actions(solution: Result) -> dict[str, Any]:
    """A CSV column for each period in which the policy changes."""
    return {LATER_ACTION.format(period + 1): policy for period, policy in _spans(solution)[1:]}


def _chances_by_period(solution: Result) -> list[Any] | None:
    """Of a mixed policy. None if they are too many."""
    horizon = solution.question.horizon or 1
    is_long = horizon > _MOST_PERIODS or horizon * solution.model.n_pairs > _MOST_CHANCES
    if horizon > 1 and is_long:
        return None
    return [solution.probabilities, *map(solution.probabilities_in, range(1, horizon))]


def _chance_columns(solution: Result) -> dict[str, Any]:
    """One for the first period, and one for each in which the probabilities change."""
    if solution.plan is not None:
        spans = solution.plan
    elif (periods := _chances_by_period(solution)) is None:
        return {FIRST_PROBABILITY: solution.probabilities}
    else:
        spans = [(t, p) for t, p in enumerate(periods) if not t or (p != periods[t - 1]).any()]
    return {LATER_PROBABILITY.format(t + 1) if t else "probability": p for t, p in spans}


def _spans(solution: Result) -> list[tuple[int, Any]]:
    policies = solution.policies
    return (
        [(t, policies[t]) for t, _ in spans_of(policies)] if isinstance(policies, Policies) else []
    )


def _further_columns(solved: Solved) -> sheets.Columns:
    if solved.bias is not None:
        return {"bias": unbounded(solved.bias)}
    if len(spans := _spans(solved.solution)) > 1:
        return {"actions by period": policy_runs.by_period(spans, solved.question.horizon or 1)}
    return {}


def _text(solved: Solved, summarise: bool) -> str:
    solution, model, notes = solved.solution, solved.model, list[str]()
    style = style_of(solution, solved.is_verbose)
    if solved.interrupted or (solution.status == "EMP" and solution.error_bound == math.inf):
        summarise |= model.n_states > _SLOW_TO_LIST
    n_policies, is_cut = len(_spans(solution)), summarise and model.n_states > SUMMARY_ABOVE
    if is_cut:
        columns, notes = policy_runs.summary(solution, SUMMARY_ABOVE)
    else:
        columns = state_columns(solution, style) | _further_columns(solved)
    if summarise:
        columns, notes = policy_runs.for_reading(solution, columns, notes)
    tables = [columns]
    if solved.question.horizon and solved.question.horizon > 1:
        changes = (
            f"changes {counted(n_policies - 1, 'time')}" if n_policies > 1 else "never changes"
        )
        what = "likeliest action" if _shows_chances(solution) else "policy"
        notes.append(f"The action and the value are those of period 1. The {what} {changes}.")
    if q := solved.q_values:
        tables.append(q_values.columns(solution, q, style, SUMMARY_ABOVE if summarise else None))
        notes.append(q_values.note(q))
        if summarise and model.n_pairs > SUMMARY_ABOVE:
            notes.append(f"The first {SUMMARY_ABOVE} of {model.n_pairs:,} pairs are shown.")
            is_cut = True
    if _shows_chances(solution) and summarise and model.n_states > SUMMARY_ABOVE:
        notes.append("The action shown is the likeliest.")
    if is_cut:
        notes.append(
            "For every state, pass --output FILE or pipe the output. For a picture, use "
            "`mdpbench plot policy`."
        )
    text = sheets.text(solved.title, tables, [*notes, *solved.verdict])
    return "".join(f"{wrapped(line)}\n\n" for line in solved.first_answer) + text


def _csv(solved: Solved) -> str:
    solution = solved.solution
    columns = {"state": solution.states, "action": solution.policy}
    columns |= {name: getattr(solution, name) for name in ("value", "lower", "upper")}
    if _shows_chances(solution):
        return sheets.csv(by_pair(solution, columns))
    bias = {} if solved.bias is None else {"bias": solved.bias}
    return sheets.csv(columns | bias | later_actions(solution))


def by_pair(solution: Result, columns: dict[str, Any]) -> dict[str, Any]:
    """The `columns` of the states, with a line for each action and its probability."""
    (states, actions), owners = q_values.pair_labels(solution), solution.model.sparse.pair_states()
    first, *later = _chance_columns(solution).items()
    own = {"state": states, "action": actions, first[0]: first[1]}
    own |= {name: column[owners] for name, column in columns.items() if name not in own}
    return own | dict(later)


def fields(solved: Solved) -> dict[str, Any]:
    """Those of the JSON."""
    solution = solved.solution
    found = {
        "format": FORMAT,
        "model": solved.name,
        "reconstruction": solved.reconstruction,
        "discount": np.asarray(solved.model.discount).tolist(),
        "criterion": solved.question.criterion
        or ("total" if np.min(solved.model.discount) == 1 else "discounted"),
        "horizon": solved.question.horizon,
        "minimize": solved.model.minimize,
        "method": solution.method,
        "status": solution.status,
        "error_bound": solution.error_bound if math.isfinite(solution.error_bound) else None,
        "iterations": solution.iterations,
        "cpu_seconds": solution.cpu_seconds,
        "notes": solution.notes,
        "unsettled": solved.unsettled,
        "states": list(map(json_label, solution.states)),
        "policy": list(map(json_label, solution.policy.tolist())),
        **{name: sheets.finite(getattr(solution, name)) for name in ("value", "lower", "upper")},
    }
    found |= sheets.infinities("infinite", solution.value)
    if solved.question.logit:
        found["logit"] = solved.question.logit
    if _shows_chances(solution):
        states, actions = (list(map(json_label, each)) for each in q_values.pair_labels(solution))
        found |= {"pair_states": states, "pair_actions": actions}
        found["probabilities"] = np.asarray(solution.probabilities).tolist()
        if solved.question.horizon and (solution.plan is None or len(solution.plan) > 1):
            periods = _chances_by_period(solution)
            found["probabilities_by_period"] = periods and [each.tolist() for each in periods]
    if solved.question.target is not None:
        found["target"] = solved.question.target.name
    if asked := solved.question.property_of(solved.model):
        found["property"] = asked.text
    if solved.bias is not None:
        found["bias"] = sheets.finite(solved.bias)
    if solution.policies is not None:
        found["policies"] = _each_period(solution, len(solution.policies))
    return found


def _each_period(solution: Result, horizon: int) -> list[Any] | None:
    """None for a run that was cut off, whose horizon may be too long to list."""
    if solution.status == "EMP" and horizon * solution.model.n_states > _MOST_ACTIONS:
        return None
    spans, listed = _spans(solution), []
    ends = [*(begin for begin, _ in spans[1:]), horizon]
    for (begin, policy), end in zip(spans, ends, strict=True):
        listed += [list(map(json_label, policy.tolist()))] * (end - begin)
    return listed
