"""Sending a file over a shared, lossy channel, with random back-off and bounded retries."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mdpbench.model.model import Model
from mdpbench.problems.building import state_labels
from mdpbench.problems.parameters import Cost, Count, Generator, Number, Probability

_ACTIONS = ["go on", "fast", "slow"]


@dataclass(frozen=True)
class Protocol(Generator):
    frames: Count
    retries: Annotated[int, Number(whole=True)]
    window: Annotated[int, Number(low=1, high=1024, whole=True)]
    busy: Annotated[float, Number(high=0.999)]  # at 1 it would listen for ever
    fast_loss: Probability
    slow_loss: Probability
    ack_loss: Probability
    step_cost: Cost
    slow_cost: Cost
    abort_cost: Cost

    def size(self) -> tuple[int, int]:
        attempts = self.frames * (self.retries + 1)
        return attempts * (self.window + 8) + 2, attempts * (2 * self.window + 11) + 2

    def build(self, discount: float) -> Model:
        waits = [f"wait {slots}" for slots in range(self.window, 0, -1)]
        phases = ["back off", *waits, "listen", "ready", "fast", "slow", "ack", "timeout"]
        frame, used = np.divmod(np.arange(self.frames * (self.retries + 1)), self.retries + 1)
        start = np.arange(len(frame)) * len(phases)  # of each attempt
        delivered = len(start) * len(phases)
        aborted, is_last = delivered + 1, used == self.retries
        goes = {phase: start + at for at, phase in enumerate(phases)}
        goes["next frame"] = np.minimum(start + (self.retries + 1) * len(phases), delivered)
        goes["retry"] = np.where(is_last, aborted, start + len(phases))

        rules = [  # a phase, an action, and the chance of each next phase
            ("back off", "go on", dict.fromkeys(waits, 1.0 / self.window)),
            *((wait, "go on", {phases[at + 2]: 1.0}) for at, wait in enumerate(waits)),
            ("listen", "go on", {"back off": self.busy, "ready": 1.0 - self.busy}),
            ("ready", "fast", {"fast": 1.0}),
            ("ready", "slow", {"slow": 1.0}),
            ("fast", "go on", {"ack": 1.0 - self.fast_loss, "timeout": self.fast_loss}),
            ("slow", "go on", {"ack": 1.0 - self.slow_loss, "timeout": self.slow_loss}),
            ("ack", "go on", {"timeout": self.ack_loss, "next frame": 1.0 - self.ack_loss}),
            ("timeout", "go on", {"retry": 1.0}),
        ]
        costs = np.tile(
            [self.slow_cost if phase == "slow" else self.step_cost for phase, _, _ in rules],
            (len(start), 1),
        )
        costs[:, -1] += self.abort_cost * (self.frames - frame) * is_last

        def repeated(rule: list[float] | list[int], ends: float) -> NDArray[Any]:
            """The same for every attempt, and then `ends` for the two absorbing states."""
            return np.append(np.tile(rule, len(start)), [ends, ends])

        ends = [delivered, aborted]
        successors = np.column_stack([goes[phase] for *_, chances in rules for phase in chances])
        lengths = repeated([len(chances) for *_, chances in rules], 1)
        chances = repeated([p for *_, chances in rules for p in chances.values()], 1.0)
        labels = state_labels(
            "frame {} retry {} {}", range(1, self.frames + 1), range(self.retries + 1), phases
        )
        return Model.from_pairs(
            np.append(np.column_stack([goes[phase] for phase, _, _ in rules]), ends),
            np.append(costs, [0.0, 0.0]),
            csr_array((chances, np.append(successors, ends), np.append(0, lengths.cumsum()))),
            discount,
            repeated([_ACTIONS.index(action) for _, action, _ in rules], 0),
            minimize=True,
            state_labels=labels and [*labels, "delivered", "aborted"],
            action_labels=_ACTIONS,
            copy=False,
        )
