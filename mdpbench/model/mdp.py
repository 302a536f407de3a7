"""The one model form."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model import adapters, exploring
from mdpbench.model import rows as matrices
from mdpbench.model.form import Form
from mdpbench.model.labels import Label, label_array
from mdpbench.model.pairs import (
    Integers,
    assemble,
    check_one_reading,
    checked_discount,
    end_label,
    read_pairs,
    with_end_state,
)
from mdpbench.model.timing import Timing, is_by_pair, read_timing, timing

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False, repr=False)
class MDP:
    """A finite Markov decision process: validated and immutable.

    Make one with `mdpbench.load` or a `from_...` constructor. Its state-action pairs are grouped
    by state. Pair k earns `rewards[k]` and moves by row `rows[k]` of `transitions`, which holds
    each distinct row once: eqs. (8)-(9) of the paper as a data structure.
    """

    discount: float | Floats  # one for each pair, if it was given so
    minimize: bool
    states: Sequence[Label]  # the label of each state
    _form: Form
    _action_codes: Integers
    _action_labels: Sequence[Label] | None  # None: the codes are the labels
    _durations: Floats | None = None

    @classmethod
    def from_pairs(
        cls,
        states: ArrayLike,
        rewards: ArrayLike,
        transitions: Any,
        discount: float | ArrayLike,
        actions: ArrayLike | None = None,
        minimize: bool = False,
        *,
        state_labels: Sequence[Label] | None = None,
        action_labels: Sequence[Label] | None = None,
        normalize: bool = False,
        substochastic: bool = False,
        copy: bool = True,
        durations: ArrayLike | None = None,
    ) -> "MDP":
        """Entry k is one pair: its state, its reward, and row k of a dense or sparse matrix.

        A label is any hashable value, and comes back as it was given.
        `actions` labels the pairs, or indexes `action_labels` if that is given; without it a
        state's actions are numbered from 0. With `minimize`, the rewards are costs. A pair with
        an all-zero row or an infinitely bad reward is left out. Rows that sum to within 1e-4 of 1
        are rescaled, and with `normalize` all are. `copy=False` hands a CSR matrix over to the
        model, which may keep and rescale its arrays: do not use them again.

        With `substochastic`, what a row lacks of 1 ends the process, as does a row of zeros: it
        leads to one more state, the last, whose label is "terminated".

        A `discount` of 1 means total reward. It may also be one for each pair; or with `durations`,
        pair k is discounted by discount ** durations[k].
        """
        return cls.from_shared_rows(
            states,
            rewards,
            None,
            transitions,
            discount,
            actions,
            minimize,
            state_labels=state_labels,
            action_labels=action_labels,
            normalize=normalize,
            substochastic=substochastic,
            copy=copy,
            durations=durations,
        )

    @classmethod
    def from_shared_rows(
        cls,
        states: ArrayLike,
        rewards: ArrayLike,
        rows: ArrayLike | None,
        transitions: Any,
        discount: float | ArrayLike,
        actions: ArrayLike | None = None,
        minimize: bool = False,
        *,
        state_labels: Sequence[Label] | None = None,
        action_labels: Sequence[Label] | None = None,
        normalize: bool = False,
        substochastic: bool = False,
        copy: bool = True,
        durations: ArrayLike | None = None,
    ) -> "MDP":
        """Like `from_pairs`, but pair k moves by row `rows[k]`, so nothing is ever expanded."""
        if not is_by_pair(discount):
            checked_discount(discount)
        check_one_reading(normalize, substochastic)
        pairs = read_pairs(states, rewards, rows, transitions, actions, state_labels, action_labels)
        n_given = len(pairs.states)
        if substochastic:
            pairs = with_end_state(pairs)
        arrays, codes, kept = assemble(pairs, minimize=minimize, normalize=normalize, copy=copy)
        factor, times = read_timing(pairs, kept, n_given, discount, durations)
        labels, form = pairs.state_labels, Form(arrays)
        return cls(factor, bool(minimize), labels, form, codes, pairs.action_labels, times)

    @classmethod
    def from_function(
        cls,
        start_states: Iterable[Label],
        actions: exploring.Actions,
        outcomes: exploring.Outcomes,
        discount: float,
        minimize: bool = False,
        *,
        durations: exploring.Durations | None = None,
        normalize: bool = False,
        substochastic: bool = False,
        max_states: int = exploring.MAX_STATES,
    ) -> "MDP":
        """The states that can be reached from `start_states`, in the order that they are found.

        `actions(state)` lists the actions there; a state that has none is terminal.
        `outcomes(state, action)` lists or yields (probability, next state, reward) triples.
        `durations(state, action)`, if given, is how long the action takes.
        States and actions are any hashable values. More than `max_states` states are refused.
        """
        discount = checked_discount(discount)
        found = exploring.explore(
            start_states, actions, outcomes, durations, normalize, substochastic, max_states
        )
        return cls.from_shared_rows(
            **found,
            discount=discount,
            minimize=minimize,
            normalize=normalize,
            substochastic=substochastic,
            copy=False,
        )

    @classmethod
    def from_arrays(
        cls,
        P: Any,
        R: Any,
        discount: float,
        minimize: bool = False,
        *,
        normalize: bool = False,
        substochastic: bool = False,
    ) -> "MDP":
        """pymdptoolbox's form: `P[action][state, next state]`, each matrix dense or sparse.

        The rewards are `R[state]`, `R[state, action]` or `R[action][state, next state]`.
        """
        form = adapters.by_action(P, R, normalize, substochastic)
        return cls._adapted(form, discount, minimize, normalize, substochastic)

    @classmethod
    def from_product(
        cls,
        R: Any,
        Q: Any,
        discount: float,
        minimize: bool = False,
        *,
        normalize: bool = False,
        substochastic: bool = False,
    ) -> "MDP":
        """QuantEcon's product form: `R[state, action]` and `Q[state, action, next state]`.

        The rewards may also be `R[state, action, next state]`.
        """
        form = adapters.by_state(R, Q, normalize, substochastic)
        return cls._adapted(form, discount, minimize, normalize, substochastic)

    @classmethod
    def from_gymnasium(
        cls,
        P: Any,
        discount: float,
        minimize: bool = False,
        *,
        normalize: bool = False,
        substochastic: bool = False,
    ) -> "MDP":
        """A tabular Gymnasium environment, or its table `env.unwrapped.P`.

        A transition that is `terminated` earns its reward and then nothing: it leads to one more
        state, the last, whose label is "terminated". Only the table counts, not an environment's
        wrappers.
        """
        form = adapters.by_outcome(P, substochastic)
        return cls._adapted(form, discount, minimize, normalize, substochastic)

    @classmethod
    def _adapted(
        cls,
        form: adapters.PairForm,
        discount: float,
        minimize: bool,
        normalize: bool,
        substochastic: bool,
    ) -> "MDP":
        discount = checked_discount(discount)  # the order of these pairs is not the caller's
        return cls.from_pairs(
            **form._asdict(),
            discount=discount,
            minimize=minimize,
            normalize=normalize,
            substochastic=substochastic,
            copy=False,
        )

    @property
    def n_states(self) -> int:
        return self._form.n_states

    @property
    def n_pairs(self) -> int:
        return self._form.n_pairs

    @property
    def n_rows(self) -> int:
        """The number of distinct transition rows."""
        return self._form.n_rows

    @property
    def starts(self) -> Indices:
        """The pairs of state i are `starts[i]` up to `starts[i + 1]`."""
        return _read_only(self._form.arrays.starts)

    @property
    def rewards(self) -> Floats:
        """Each pair's reward, or its cost if the model minimises."""
        gains = self._form.arrays.rewards
        return _read_only(-gains if self.minimize else gains)

    @property
    def rows(self) -> Indices:
        """Each pair's row of `transitions`."""
        return _read_only(self._form.arrays.rows)

    @property
    def transitions(self) -> Any:
        """The distinct rows as a SciPy CSR array; `transitions[rows]` has a row for each pair."""
        indptr, indices, data = self._form.matrix
        frozen = (_read_only(indptr), _read_only(indices), _read_only(data))
        return matrices.as_scipy(frozen, self.n_states)

    @property
    def actions(self) -> NDArray[Any]:
        """Each pair's action label."""
        return actions_of(self, np.arange(self.n_pairs, dtype=np.uint32))

    @property
    def durations(self) -> Floats | None:
        """How long each pair takes, if the model says so."""
        return None if self._durations is None else _read_only(self._durations)

    def with_discount(self, discount: float) -> "MDP":
        """The same model under another discount. The two share their arrays."""
        return replace(self, discount=checked_discount(discount))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv, .tsv or .npz file as `mdpbench export` does. Any old file is replaced."""
        from mdpbench.formats.saving import save  # the formats import this module
        from mdpbench.formats.text import as_path

        save(self, Path(as_path(path, "a file")), overwrite=True)

    def __repr__(self) -> str:
        return (
            f"<MDP: {self.n_states:,} states, {self.n_pairs:,} pairs, {self.n_rows:,} distinct "
            f"rows, {discounting(self)}, {'minimise' if self.minimize else 'maximise'}>"
        )

    @cached_property
    def _timing(self) -> Timing:
        return timing(self.discount, self._durations)

    @cached_property
    def _action_table(self) -> NDArray[Any]:
        return label_array(self._action_labels or ())


def form_of(model: MDP) -> Form:
    return model._form


def timing_of(model: MDP) -> Timing:
    return model._timing


def given_states(model: MDP) -> Sequence[Label]:
    """The states without the one that we add after the end of an episode, which is the last."""
    last, arrays = model.states[-1], model._form.arrays
    if not isinstance(last, str) or last.rstrip("_") != end_label(()):
        return model.states
    row = arrays.rows[-1]
    stays = arrays.successors[arrays.offsets[row]] == model.n_states - 1
    is_idle = arrays.starts[-2] == model.n_pairs - 1 and arrays.rewards[-1] == 0.0
    return model.states[:-1] if stays and is_idle else model.states


def discounting(model: MDP) -> str:
    """Such as "discount 0.95"."""
    if isinstance(model.discount, np.ndarray):
        return f"discounts from {model.discount.min():.6g} to {model.discount.max():.6g}"
    return f"discount {model.discount:.15g}" + " a unit of time" * (model._durations is not None)


def action_coding(model: MDP) -> tuple[Integers, Sequence[Label] | None]:
    """Each pair's action as a code, and the labels that the codes index, if they need any."""
    return model._action_codes, model._action_labels


def actions_of(model: MDP, pairs: Indices) -> NDArray[Any]:
    codes = model._action_codes.take(pairs)
    return codes if model._action_labels is None else model._action_table.take(codes)


def with_goal(model: MDP, minimize: bool) -> MDP:
    """The same numbers, read as costs or as rewards."""
    if minimize == model.minimize:
        return model
    arrays = model._form.arrays
    return replace(model, minimize=minimize, _form=Form(arrays._replace(rewards=-arrays.rewards)))


def fingerprint(model: MDP) -> str:
    """A digest of everything that decides the solution. Labels are no part of it."""
    by_pair = [each for each in (model.discount, model._durations) if isinstance(each, np.ndarray)]
    discount = None if isinstance(model.discount, np.ndarray) else model.discount
    digest = hashlib.sha256(json.dumps([discount, model.minimize]).encode())
    arrays: list[Any] = [*model._form.arrays, *by_pair]
    for array in arrays:
        digest.update(len(array).to_bytes(8, "little"))
        digest.update(array.data)
    return digest.hexdigest()[:16]


def _read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    view = array.view()
    view.flags.writeable = False
    return view
