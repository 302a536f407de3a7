"""Cassandra's `.mdp` and `.pomdp` files. Of a POMDP, the fully observed MDP is read."""

import logging
from pathlib import Path

import numpy as np

from mdpbench.formats.assembly import Assembly
from mdpbench.formats.cassandra_syntax import Statements
from mdpbench.formats.entries import Entries, describe
from mdpbench.formats.labels import Coder, distinct, first_absent
from mdpbench.formats.settings import Settings
from mdpbench.formats.terminal import ADVICE
from mdpbench.formats.wildcards import Cells, check_entries
from mdpbench.kernels.jit import Floats
from mdpbench.model.adapters import expected_rewards
from mdpbench.model.labels import NAMED_AT_MOST, listing
from mdpbench.model.model import Model
from mdpbench.model.pairs import Integers
from mdpbench.model.rows import acceptable
from mdpbench.util.errors import InputError

_log = logging.getLogger("mdpbench")


def read(path: Path, settings: Settings) -> Model:
    file = Statements(path)
    for kind in ("states", "actions"):
        if kind not in file.labels:
            raise InputError(f"{path}: the file has no `{kind}:`")
    discount = settings.discount_or(file.discount, file.discount_place)
    cells = file.table("T").support()
    probabilities, lines = file.table("T").at(cells)
    possible = probabilities != 0
    actions, states, successors = cells = [axis[possible] for axis in cells]
    idle = _terminal_states(file, actions, states, settings.terminal)
    entries = Entries.of_model(path)
    state_codes = _codes(file, "states", entries.states)
    columns = {
        "state": state_codes[states],
        "action": _codes(file, "actions", entries.actions)[actions],
        "next_state": state_codes[successors],
        "probability": probabilities[possible],
        "reward": _rewards(file, cells, settings.normalize),
    }
    entries.add(lines[possible], columns)
    if len(idle):
        first = _codes(file, "actions", entries.actions)[0]
        entries.add_loops(state_codes[idle], first, np.zeros(len(idle), int))
    minimize = settings.minimize_or(file.has_costs)
    model = Assembly(entries, substochastic=settings.substochastic).model(
        discount, minimize, settings.normalize
    )
    if "observations" in file.labels:
        _log.warning(
            "%s is a POMDP; it is read as the fully observed MDP, in which the state is known", path
        )
    return model


def _codes(file: Statements, kind: str, coder: Coder) -> Integers:
    labels = file.labels[kind]
    if isinstance(labels, range):
        return np.arange(len(labels))
    return np.array([coder[str(label)] for label in labels])


def _terminal_states(
    file: Statements, actions: Integers, states: Integers, terminal: bool
) -> Integers:
    """Those with no row. The format has no unavailable actions, so any other gap is a mistake."""
    n_actions, n_states, _ = file.table("T").shape
    served, labels = distinct(states), file.labels["states"]
    if not len(served):
        raise InputError(f"{file.path}: no `T:` gives any probabilities")
    absent = first_absent(actions * len(served) + served.searchsorted(states))
    if absent < n_actions * len(served):
        action, state = divmod(absent, len(served))
        pair = describe({"state": labels[served[state]], "action": file.labels["actions"][action]})
        raise InputError(f"{file.path}: {pair}no `T:` gives its probabilities")
    count = n_states - len(served)
    idle = np.setdiff1d(
        np.arange(n_states if terminal else min(n_states, len(served) + NAMED_AT_MOST)), served
    )
    if count and not terminal:
        raise InputError(
            f"{file.path}: no `T:` gives the probabilities of state{'s' * (count > 1)} "
            f"{listing([labels[state] for state in idle], count)}; add them, or to make such "
            f"states terminal, {ADVICE}"
        )
    return idle


def _rewards(file: Statements, cells: Cells, normalize: bool) -> Floats:
    """The reward of each transition (a, s, s'): the sum of O(a, s', o) · R(a, s, s', o) over o."""
    table = file.table("R")
    if "observations" not in file.labels or not table.depends_on(3):
        return table.at(cells)[0]
    count, n_observations = len(cells[0]), table.shape[3]
    check_entries(file.path, count * n_observations)
    actions, states, successors = (np.repeat(axis, n_observations) for axis in cells)
    observations = np.tile(np.arange(n_observations), count)
    weights, lines = file.table("O").at([actions, successors, observations])
    by_transition = weights.reshape(count, n_observations)
    with np.errstate(all="ignore"):
        sums = by_transition.sum(axis=1)
    sound = acceptable(sums, normalize) & (sums > 0) & (by_transition >= 0).all(axis=1)
    if not sound.all():
        first = int(sound.argmin()) * n_observations
        line = lines[first : first + n_observations].max()
        state, action = (
            file.labels["states"][successors[first]],
            file.labels["actions"][actions[first]],
        )
        raise InputError(
            f"{file.path}{f', line {line}' if line else ''}: "
            f"{describe({'action': action, 'next state': state})}the probabilities of the "
            f"observations must be at least 0 and sum to 1; their sum is {sums[~sound][0]:.9g}"
        )
    rewards, _ = table.at([actions, states, successors, observations])
    return expected_rewards(np.arange(count + 1) * n_observations, weights, rewards)
