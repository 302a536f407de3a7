"""The table of pairs that `solve --q-values` adds."""

from typing import Any

import numpy as np

from mdpbench.analysis.q_values import QValues
from mdpbench.criteria.result import Result
from mdpbench.model.labels import json_label
from mdpbench.report import sheets
from mdpbench.report.digits import NumberStyle, unbounded


def columns(
    solution: Result, q: QValues, style: NumberStyle, most: int | None = None
) -> sheets.Columns:
    """Of the first `most` pairs."""
    part = slice(most)
    if q.bounds is None:
        numbers = [unbounded(q.value[part])]
    else:
        numbers = style.columns(q.value[part], q.bounds[0][part], q.bounds[1][part])
    states, actions = pair_labels(solution, part)
    return {
        "state": sheets.texts(states),
        "action": sheets.texts(actions),
        **dict(zip(("Q-value", "lower", "upper"), numbers, strict=False)),
        "best": _marks(solution, q)[part],
    }


def note(q: QValues) -> str:
    if q.bounds is None:
        return (
            "A Q-value is all that the action earns or costs beyond the state's gain, and is "
            "infinite if it changes the gain. Like the bias, it has no bounds."
        )
    return "Actions are tied if the bounds cannot tell which of them is best."


def csv(solution: Result, q: QValues) -> str:
    states, actions = pair_labels(solution)
    bounds = dict(zip(("lower", "upper"), q.bounds or (), strict=False))
    return sheets.csv(
        {
            "state": states,
            "action": actions,
            "q_value": q.value,
            **bounds,
            "best": _marks(solution, q),
        }
    )


def fields(solution: Result, q: QValues) -> dict[str, Any]:
    states, actions = pair_labels(solution)
    return {
        "pair_states": list(map(json_label, states)),
        "pair_actions": list(map(json_label, actions)),
        "q_values": sheets.finite(q.value),
        **sheets.infinities("q_infinite", q.value),
        **dict(zip(("q_lower", "q_upper"), map(sheets.finite, q.bounds or ()), strict=False)),
        "may_be_best": q.may_be_best.tolist(),
    }


def pair_labels(solution: Result, part: slice = slice(None)) -> tuple[list[Any], list[Any]]:
    model = solution.model.stored
    states = model.sparse.pair_states()[part]
    actions = model.actions_of(np.arange(len(states), dtype=np.uint32))
    return [model.states[state] for state in states.tolist()], actions.tolist()


def _marks(solution: Result, q: QValues) -> list[str]:
    model, is_best = solution.model, q.may_be_best
    rivals = np.add.reduceat(is_best, model.starts[:-1], dtype=np.int64)
    marks = np.where(is_best, rivals.clip(max=2).repeat(np.diff(model.starts)), 0)
    return [("", "yes", "tied")[mark] for mark in marks.tolist()]
