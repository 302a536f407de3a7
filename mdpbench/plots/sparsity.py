"""The nonzeros of a policy's transition matrix, as in the paper's Figures 3.1-3.3."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mdpbench.analysis.structure import Chain
from mdpbench.criteria.result import Result
from mdpbench.model.labels import label_text
from mdpbench.model.model import Model
from mdpbench.plots import layout

MOST_CELLS = 400  # along a side: each gets a pixel or more, so a lone nonzero still shows
_TICKS = 10


class Policy(NamedTuple):
    title: str
    model: Model
    solution: Result


def draw(policies: Sequence[Policy]) -> Figure:
    figure, panels = layout.panels([policy.title for policy in policies], square=True)
    for panel, policy in zip(panels, policies, strict=True):
        _draw_matrix(panel, policy)
    notes = ["Dark: transitions that the policy makes with positive probability."]
    if any(policy.model.n_states > MOST_CELLS for policy in policies):
        notes.append(f"Past {MOST_CELLS} states a cell is a block, dark if any of its entries is.")
    return layout.finish(figure, {}, notes)


def pattern(chain: Chain) -> NDArray[np.bool_]:
    """Which blocks of the matrix hold a nonzero. Shared rows are never expanded."""
    n_rows, n_states = chain.transitions.shape
    states, cells = np.arange(n_states), min(n_states, MOST_CELLS)
    blocks, ones = states * cells // n_states, np.ones(n_states)
    rows_of_block = csr_array((ones, (blocks, chain.rows)), shape=(cells, n_rows))
    block_of_state = csr_array((ones, (states, blocks)), shape=(n_states, cells))
    return np.asarray((rows_of_block @ (chain.transitions @ block_of_state)).toarray() > 0)


def _draw_matrix(panel: Axes, policy: Policy) -> None:
    _, model, solution = policy
    chain, n_states = Chain.of(model, solution.choices), model.n_states
    edges = (-0.5, n_states - 0.5, n_states - 0.5, -0.5)
    panel.imshow(pattern(chain), "Greys", vmin=0, vmax=1, extent=edges, interpolation="nearest")
    panel.spines[:].set(visible=True, position=("outward", 2), color="0.6")
    ticks = range(0, n_states, 1 if n_states <= 2 * _TICKS else -(-n_states // _TICKS))
    labels = [layout.wrapped(label_text(model.states[state]), 22, lines=1) for state in ticks]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    panel.set_xticks(ticks, labels, **(slant if max(map(len, labels)) > 3 else {}))
    panel.set_yticks(ticks, labels)
    panel.set(xlabel="Next state", ylabel="State")
    panel.grid(visible=False)
    nonzeros = int(np.diff(chain.transitions.indptr)[chain.rows].sum(dtype=np.int64))
    solved = solution.status == "converged"
    which = "Optimal policy" if solved else f"Best policy found ({solution.status})"
    panel.set_title(f"{panel.get_title()}\n{which}: {n_states:,} states, {nonzeros:,} nonzeros")
