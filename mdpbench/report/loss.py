"""A given policy beside the optimum, in any of the formats."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdpbench.criteria.result import Result
from mdpbench.kernels.jit import Floats
from mdpbench.model.labels import json_label, label_text
from mdpbench.operators.base import UNIT
from mdpbench.report import sheets
from mdpbench.report.digits import outward, supported
from mdpbench.report.solution import (
    SUMMARY_ABOVE,
    Solved,
    action_texts,
    by_pair,
    fields,
    later_actions,
    sentence,
)
from mdpbench.util.words import counted

_WORST = 15  # states shown on a terminal


@dataclass(frozen=True)
class Evaluated:
    given: Solved
    optimum: Result | None
    refusal: str = ""  # why there is no optimum

    @cached_property
    def loss(self) -> tuple[Floats, Floats]:
        """Bounds on how much worse than the optimum the policy is, in each state."""
        assert self.optimum
        model, solution = self.given.model, self.given.solution
        least, most = model.signed_bounds(solution.lower, solution.upper)
        low, high = model.signed_bounds(self.optimum.lower, self.optimum.upper)
        with np.errstate(invalid="ignore"):  # a run that was cut off may have infinite bounds
            lower, upper = (low - most) * (1 - 4 * UNIT), (high - least) * (1 + 4 * UNIT)
        upper[least == high] = 0.0  # also where both are the same infinity
        return np.fmax(lower, 0.0), np.where(np.isnan(upper), np.inf, upper.clip(0.0))

    @cached_property
    def estimate(self) -> Floats:
        """The loss, which counts as 0 unless the bounds show one."""
        lower, upper = self.loss
        return np.where((lower == 0.0) | np.isinf(upper), lower, 0.5 * (lower + upper))

    @property
    def is_uniform(self) -> bool:
        return bool(self.loss[0].max() <= self.loss[1].min())

    def worst_first(self) -> tuple[str, Any]:
        """An order of the states, after its description."""
        if self.optimum is None:
            return "in order", np.arange(self.given.model.n_states)
        agrees = self.given.solution.policy == self.optimum.policy
        if self.is_uniform:
            return "those whose action is not the optimal one first", agrees.argsort(kind="stable")
        return "the worst first", np.lexsort((agrees, -self.estimate))

    @property
    def findings(self) -> list[str]:
        """The loss, and anything that it should not be read without."""
        solution, optimum = self.given.solution, self.optimum
        lines = list(map(sentence, solution.warnings))
        if self.given.is_verbose:
            lines += [sentence(note) for note in solution.notes if note not in solution.warnings]
        if optimum is None:
            return [*lines, f"There is no optimum to compare with: {self.refusal}."]
        for name, run in ("policy's value", solution), ("optimum", optimum):
            if run.status != "converged":
                lines.append(f"NOT CONVERGED ({run.status}): the bounds on the {name} are wide.")
        return [*self._losses(optimum), *lines]

    @property
    def verdict(self) -> list[str]:
        return [*self.findings, *self.given.notices]

    def _losses(self, optimum: Result) -> list[str]:
        (lower, upper), worst = self.loss, int(self.estimate.argmax())
        if not lower.any():
            at_most = f": the loss is at most {outward(upper.max())} in any state"
            verdict = "The policy is optimal as far as the bounds can tell"
            return [f"{verdict}{at_most if upper.any() else ''}."]
        slack = (len(lower) + 2) * UNIT
        greatest, mean = supported(
            np.array([lower.max(), lower.mean() * (1 - slack)]),
            np.array([upper.max(), upper.mean() * (1 + slack)]),
        )
        share = _share(self.estimate[worst], optimum, slice(worst, worst + 1))
        mean += _share(self.estimate.mean(), optimum, slice(None))
        if self.is_uniform:
            return [f"Worst and mean loss against the optimum: {mean}, the same in every state."]
        return [
            f"Worst loss against the optimum: {greatest}{share}, "
            f"in state {label_text(optimum.states[worst])}.",
            f"Mean loss over the {counted(len(lower), 'state')}: {mean}. The bounds show a loss in "
            f"{np.count_nonzero(lower):,} of them.",
        ]


def render(evaluated: Evaluated, format_name: str, summarise: bool = False) -> str:
    """With `summarise`, text shows only the worst states of a large model."""
    given, notes = evaluated.given, [sheets.DIGITS_NOTE]
    if format_name == "json":
        return sheets.json_object(fields(given) | _fields(evaluated))
    if format_name == "csv" and given.solution.probabilities is not None:
        return sheets.csv(by_pair(given.solution, _numbers(evaluated)))
    if format_name == "csv":
        return sheets.csv(_numbers(evaluated) | later_actions(given.solution))
    states = np.arange(given.model.n_states)
    if summarise and format_name == "text" and len(states) > SUMMARY_ABOVE:
        how, order = evaluated.worst_first()
        states = order[:_WORST]
        notes.append(
            f"{_WORST} of {len(order):,} states are shown, {how}. For all of them, pass --output "
            "FILE or pipe the output."
        )
    columns = _columns(evaluated, states)
    if format_name == "text":
        return sheets.text(given.title, [columns], [*evaluated.verdict, *notes])
    return sheets.for_paper(format_name, given.title, columns, [*evaluated.verdict, *notes], [])


def _columns(evaluated: Evaluated, states: Any) -> sheets.Columns:
    solution, optimum = evaluated.given.solution, evaluated.optimum
    columns: sheets.Columns = {
        "state": [label_text(solution.states[state]) for state in states.tolist()],
        "action": action_texts(solution, states),
        "value": supported(solution.lower[states], solution.upper[states]),
    }
    if optimum is not None:
        lower, upper = (bound[states] for bound in evaluated.loss)
        sizes = np.abs(optimum.value[states])
        scale = None if lower.any() else sizes.max(initial=0.0, where=np.isfinite(sizes))
        columns["optimal action"] = sheets.texts(optimum.policy[states])
        columns["optimum"] = supported(optimum.lower[states], optimum.upper[states])
        columns["loss"] = supported(lower, upper, scale)
    return columns


def _numbers(evaluated: Evaluated) -> dict[str, Any]:
    solution, optimum = evaluated.given.solution, evaluated.optimum
    columns = {"state": solution.states, "action": solution.policy}
    columns |= {"value": solution.value, "lower": solution.lower, "upper": solution.upper}
    if optimum is not None:
        columns |= {"optimal_action": optimum.policy, "optimum": optimum.value}
        columns |= {"loss": evaluated.estimate}
        columns |= dict(zip(("loss_lower", "loss_upper"), evaluated.loss, strict=True))
    return columns


def _fields(evaluated: Evaluated) -> dict[str, Any]:
    optimum, numbers = evaluated.optimum, _numbers(evaluated)
    if optimum is None:
        return {"findings": evaluated.findings}
    loss = evaluated.estimate
    worst, mean = sheets.finite(np.array([loss.max(), loss.mean()]))
    return {
        "findings": evaluated.findings,
        "optimum_status": optimum.status,
        "optimal_policy": list(map(json_label, optimum.policy.tolist())),
        **{
            key: sheets.finite(numbers[key])
            for key in ("optimum", "loss", "loss_lower", "loss_upper")
        },
        **sheets.infinities("optimum_infinite", optimum.value),
        "worst_state": json_label(optimum.states[int(loss.argmax())]),
        "worst_loss": worst,
        "mean_loss": mean,
    }


def _share(loss: float, optimum: Result, states: slice) -> str:
    """Of the optimum in those states, if that is known to have one sign."""
    lower, upper = optimum.lower[states], optimum.upper[states]
    if not np.isfinite([lower, upper]).all():
        return ""
    size, has_one_sign = (
        abs(float(optimum.value[states].mean())),
        lower.min() >= 0 or upper.max() <= 0,
    )
    if not (has_one_sign and math.isfinite(loss) and (upper - lower).mean() < 1e-3 * size):
        return ""
    return f" ({float(f'{100 * float(loss) / size:.3g}'):,g}%)"
