"""Labels as `export` stores them: in JSON, with a list for a tuple."""

import json
import logging
from collections.abc import Sequence
from typing import Any

from mdpbench.model.labels import Label, as_label, json_label
from mdpbench.model.model import Model
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")


def stored_labels(model: Model) -> tuple[Sequence[Any], Sequence[Any] | None, int]:
    """The labels of the states and of any coded actions, and the oldest format for the model."""
    states, actions = _stored(model.states, "state"), model.action_labels
    actions = None if actions is None else _stored(actions, "action")
    kinds = set(map(type, states)) | set(map(type, actions or ()))
    is_plain = kinds <= {int, str} and model.timing.discounts is None
    return states, actions, 1 if is_plain else 2


def _stored(labels: Sequence[Label], kind: str) -> Sequence[Any]:
    if set(map(type, labels)) <= {int, str}:
        return labels
    stored = [json_label(label, finite=False) for label in labels]
    restored = list(map(as_label, stored))
    if len(set(restored)) < len(restored):
        raise InputError(f"two {kind} labels have the same text, so a file cannot tell them apart")
    for label, back in zip(labels, restored, strict=True):
        if back is not label and back != label:
            _log.warning("%s labels such as %.60r are written as text: %.60r", kind, label, back)
            break
    return stored


def parse_stored(text: str | bytes) -> Label:
    """Raises ValueError if `text` is no label in JSON."""
    try:
        return as_label(json.loads(text, object_pairs_hook=_refuse_object))
    except RecursionError:
        raise ValueError("is nested too deeply") from None


def _refuse_object(_: object) -> None:
    raise ValueError("is no label")
