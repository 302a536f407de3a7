"""`MDP`, the public face of a model."""

from __future__ import annotations  # which keeps the signatures in `help` short

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from mdpbench.kernels.jit import Floats, Indices
from mdpbench.model import adapters
from mdpbench.model.exploring import MAX_STATES, Actions, OfPair, Outcomes, explore
from mdpbench.model.labels import Label
from mdpbench.model.model import Model, PeriodModel, read_only
from mdpbench.model.pairs import checked_discount
from mdpbench.model.rates import RateModel
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.model.period.steps import Period

_FIELDS = ("discount", "minimize", "states")


@dataclass(frozen=True, eq=False, repr=False)
class MDP:
    """A finite Markov decision process, checked and immutable.

    Make one with `mdpbench.load` or a `from_...` constructor. A *pair* is a state together with
    one of its actions, and the pairs are grouped by state. Pair k earns `rewards[k]` and moves by
    row `rows[k]` of `transitions`, which holds each distinct row once.

    Attributes
    ----------
    discount : float or array of float
        One for each pair, if it was given so.
    minimize : bool
        Whether the rewards are costs.
    states : sequence
        The label of each state.

    Examples
    --------
    >>> model = mdpbench.load("howard")
    >>> model.n_states, model.n_pairs, model.n_rows
    (41, 1681, 40)
    """

    discount: float | Floats
    minimize: bool
    states: Sequence[Label]
    _model: Model

    def __post_init__(self) -> None:
        """`dataclasses.replace` may have changed a field, and the model behind must follow."""
        fields: dict[str, Any] = {name: getattr(self, name) for name in _FIELDS}
        if any(value is not getattr(self._model, name) for name, value in fields.items()):
            model = self._model
            if isinstance(model, RateModel):  # whose rewards depend on the discount
                model = model.with_discount(fields["discount"])
            object.__setattr__(self, "_model", replace(model, **fields))

    @classmethod
    def from_period(cls, period: Period, discount: float) -> MDP:
        """The model in which every period goes as `period` tells. Its matrix is never formed.

        Whatever has an entry for each pair, such as `rewards`, expands the model if that fits.

        Parameters
        ----------
        period : Period
        discount : float
            From 0 to 1.

        Returns
        -------
        MDP

        Examples
        --------
        >>> year = (
        ...     mdpbench.Period(age=range(6))
        ...     .decide("replace", [False, True], lambda x: x.replace | (x.age < 5))
        ...     .cost(lambda x: x.replace * 6 + x.age)
        ...     .update(age=lambda x: ~x.replace * (x.age + 1))
        ... )
        >>> mdpbench.solve(mdpbench.MDP.from_period(year, 0.9)).policy.tolist()
        [False, False, False, True, True, True]
        """
        model = Model.from_period(period, discount)
        return cls(model.discount, model.minimize, model.states, model)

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
    ) -> MDP:
        """A model from a list of its state-action pairs.

        Parameters
        ----------
        states : array of int
            The number of each pair's state, from 0.
        rewards : array of float
            Each pair's reward, or its cost. An infinitely bad one leaves the pair out.
        transitions : dense or sparse matrix
            A row for each pair, and a column for each state. A row that sums to within 1e-4 of 1
            is rescaled, and a row of zeros leaves its pair out.
        discount : float or array of float
            From 0 to 1, where 1 means total reward; or one for each pair.
        actions : array, optional
            Each pair's label, or its index in `action_labels`. By default a state's actions are
            numbered from 0.
        minimize : bool
            The rewards are costs.
        state_labels, action_labels : sequence, optional
            Any hashable values. They come back as they were given.
        normalize : bool
            Rescale every row to sum to 1.
        substochastic : bool
            What a row lacks of 1 ends the process: it leads to one more state, "terminated".
        copy : bool
            If False, the model may keep and rescale the arrays of a CSR matrix. Do not use them
            again.
        durations : array of float, optional
            How long each pair takes. Pair k is then discounted by ``discount ** durations[k]``.
            For events that come at random times, see `from_rates`.

        Returns
        -------
        MDP

        Examples
        --------
        >>> moves = [[0.5, 0.5], [0, 1], [0, 1]]
        >>> mdpbench.MDP.from_pairs([0, 0, 1], [5, 10, -1], moves, 0.95)
        <MDP: 2 states, 3 pairs, 2 distinct rows, discount 0.95, maximise>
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
    ) -> MDP:
        """Like `from_pairs`, but many pairs may move by one row, which is never repeated.

        Parameters
        ----------
        rows : array of int
            Each pair's row of `transitions`.
        transitions : dense or sparse matrix
            The rows, with a column for each state.
        states, rewards, discount, actions, minimize
            As in `from_pairs`.
        state_labels, action_labels, normalize, substochastic, copy, durations
            As in `from_pairs`.

        Returns
        -------
        MDP

        Examples
        --------
        >>> moves = [[0.5, 0.5], [0, 1]]
        >>> mdpbench.MDP.from_shared_rows([0, 0, 1], [5, 10, -1], [0, 1, 1], moves, 0.95)
        <MDP: 2 states, 3 pairs, 2 distinct rows, discount 0.95, maximise>
        """
        model = Model.from_shared_rows(
            states,
            rewards,
            rows,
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
        return cls(model.discount, model.minimize, model.states, model)

    @classmethod
    def from_function(
        cls,
        start_states: Iterable[Label],
        actions: Actions,
        outcomes: Outcomes,
        discount: float,
        minimize: bool = False,
        *,
        durations: OfPair | None = None,
        normalize: bool = False,
        substochastic: bool = False,
        max_states: int = MAX_STATES,
    ) -> MDP:
        """A model of the states that can be reached, in the order in which they are found.

        Parameters
        ----------
        start_states : iterable
            Where the search begins. States and actions are any hashable values.
        actions : callable
            ``actions(state)`` lists the actions there. A state that has none is terminal.
        outcomes : callable
            ``outcomes(state, action)`` lists or yields (probability, next state, reward) triples.
        discount, minimize, normalize, substochastic
            As in `from_pairs`.
        durations : callable, optional
            ``durations(state, action)`` is how long the action takes: a fixed time. For events
            that come at random times, see `from_rates`.
        max_states : int
            A model with more states is refused, as it may never end.

        Returns
        -------
        MDP

        Examples
        --------
        >>> def outcomes(wear, action):
        ...     if action == "mend":
        ...         return [(1, 0, -3)]
        ...     return [(0.5, wear, -wear), (0.5, min(wear + 1, 2), -wear)]
        >>> model = mdpbench.MDP.from_function([0], lambda wear: ["run", "mend"], outcomes, 0.9)
        >>> mdpbench.solve(model).policy.tolist()
        ['run', 'run', 'mend']
        """
        discount = checked_discount(discount)
        found = explore(
            start_states, actions, outcomes, durations, normalize, substochastic, max_states
        )
        return cls._from_new_arrays(found, discount, minimize, normalize, substochastic)

    @classmethod
    def from_rates(
        cls,
        start_states: Iterable[Label],
        actions: Actions,
        outcomes: Outcomes,
        discount: float,
        flow: OfPair | None = None,
        minimize: bool = False,
        *,
        max_states: int = MAX_STATES,
    ) -> MDP:
        """A model in continuous time, such as a queue. An action holds until the next event.

        It keeps its rates, so it is exact under every discount and on average. It takes no horizon.

        Parameters
        ----------
        start_states, actions
            As in `from_function`. A state with no actions is terminal, and earns nothing.
        outcomes : callable
            ``outcomes(state, action)`` lists or yields the events, as (rate, next state, reward at
            that moment) triples. If there are none, the flow lasts for ever.
        discount : float
            For one unit of time: a reward at time t counts ``discount ** t``. At an interest rate
            α, that is exp(-α).
        flow : callable, optional
            ``flow(state, action)`` is the reward for a unit of time, until the next event.
        minimize, max_states
            As in `from_function`.

        Returns
        -------
        MDP

        Examples
        --------
        >>> def outcomes(state, action):
        ...     return [(0.2, "down", 0)] if state == "up" else [(1, "up", 0)]
        >>> machine = mdpbench.MDP.from_rates(
        ...     ["up"], lambda state: ["wait"], outcomes, 0.9, lambda state, action: state == "up"
        ... )
        >>> mdpbench.solve(machine, criterion="average").value.round(4).tolist()
        [0.8333, 0.8333]
        """
        model = RateModel.explored(
            start_states, actions, outcomes, discount, flow, minimize, max_states
        )
        return cls(model.discount, model.minimize, model.states, model)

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
    ) -> MDP:
        """A model in the form of pymdptoolbox, with a matrix for each action.

        Parameters
        ----------
        P : array, or list of dense or sparse matrices
            ``P[action][state, next state]``.
        R : array
            ``R[state]``, ``R[state, action]`` or ``R[action][state, next state]``.
        discount, minimize, normalize, substochastic
            As in `from_pairs`.

        Returns
        -------
        MDP

        Examples
        --------
        >>> P = [[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]]
        >>> model = mdpbench.MDP.from_arrays(P, [[5, 10], [-1, 2]], 0.9)
        >>> mdpbench.solve(model).policy.tolist()
        [1, 0]
        """
        pairs = adapters.by_action(P, R, normalize, substochastic)._asdict()
        return cls._from_new_arrays(pairs, discount, minimize, normalize, substochastic)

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
    ) -> MDP:
        """A model in the product form of QuantEcon.

        Parameters
        ----------
        R : array
            ``R[state, action]``, or ``R[state, action, next state]``.
        Q : array
            ``Q[state, action, next state]``.
        discount, minimize, normalize, substochastic
            As in `from_pairs`.

        Returns
        -------
        MDP

        Examples
        --------
        >>> R = [[5, 10], [-1, float("-inf")]]
        >>> Q = [[[0.5, 0.5], [0, 1]], [[0, 1], [0.5, 0.5]]]
        >>> mdpbench.solve(mdpbench.MDP.from_product(R, Q, 0.95)).value.round(3).tolist()
        [-8.571, -20.0]
        """
        pairs = adapters.by_state(R, Q, normalize, substochastic)._asdict()
        return cls._from_new_arrays(pairs, discount, minimize, normalize, substochastic)

    @classmethod
    def from_gymnasium(
        cls,
        P: Any,
        discount: float,
        minimize: bool = False,
        *,
        normalize: bool = False,
        substochastic: bool = False,
    ) -> MDP:
        """The model of a tabular Gymnasium environment.

        A transition that is `terminated` earns its reward and then nothing: it leads to one more
        state, the last, whose label is "terminated".

        Parameters
        ----------
        P : environment or dict
            The environment, or its table ``env.unwrapped.P``. Only the table counts, and not the
            environment's wrappers.
        discount, minimize, normalize, substochastic
            As in `from_pairs`.

        Returns
        -------
        MDP

        Examples
        --------
        >>> P = {0: {0: [(0.5, 0, 1.0, False), (0.5, 0, 0.0, True)]}}
        >>> mdpbench.MDP.from_gymnasium(P, 1.0).states
        (0, 'terminated')
        """
        pairs = adapters.by_outcome(P, substochastic)._asdict()
        return cls._from_new_arrays(pairs, discount, minimize, normalize, substochastic)

    @classmethod
    def _from_new_arrays(
        cls,
        pairs: dict[str, Any],
        discount: float,
        minimize: bool,
        normalize: bool,
        substochastic: bool,
    ) -> MDP:
        pairs.setdefault("rows", None)
        return cls.from_shared_rows(
            **pairs,
            discount=checked_discount(discount),  # the order of these pairs is not the caller's
            minimize=minimize,
            normalize=normalize,
            substochastic=substochastic,
            copy=False,
        )

    @property
    def n_states(self) -> int:
        """The number of states."""
        return self._model.n_states

    @property
    def n_pairs(self) -> int:
        """The number of state-action pairs."""
        return self._model.n_pairs

    @property
    def n_rows(self) -> int:
        """The number of distinct transition rows."""
        return self._model.n_rows

    @property
    def starts(self) -> Indices:
        """The pairs of state i are `starts[i]` up to `starts[i + 1]`."""
        return self._model.starts

    @property
    def rewards(self) -> Floats:
        """Each pair's reward, or its cost if the model minimises."""
        return self._model.rewards

    @property
    def rows(self) -> Indices:
        """Each pair's row of `transitions`."""
        return self._model.rows

    @property
    def transitions(self) -> Any:
        """The distinct rows as a SciPy CSR array; `transitions[rows]` has a row for each pair."""
        return self._model.transitions

    @property
    def actions(self) -> NDArray[Any]:
        """Each pair's action label."""
        return self._model.actions

    @property
    def durations(self) -> Floats | None:
        """How long each pair takes, if the model says so. With rates, that is the mean time."""
        durations = self._model.durations
        return None if durations is None else read_only(durations)

    def with_discount(self, discount: float) -> MDP:
        """The same model under another discount. The two share their arrays.

        Parameters
        ----------
        discount : float
            From 0 to 1.

        Returns
        -------
        MDP

        Examples
        --------
        >>> mdpbench.load("howard").with_discount(0.9).discount
        0.9
        """
        return replace(self, discount=checked_discount(discount))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file, as `mdpbench export` does.

        Parameters
        ----------
        path : str or path
            It ends in .csv, .tsv or .npz. Any old file is replaced. Of a model with rates, it
            holds the discrete model that is equivalent at this discount.

        Examples
        --------
        >>> mdpbench.load("howard").save("howard.npz")
        >>> mdpbench.load("howard.npz").n_states
        41
        """
        from mdpbench.formats.saving import save
        from mdpbench.formats.text import as_path

        save(self._model, Path(as_path(path, "a file")), overwrite=True)

    def __repr__(self) -> str:
        is_period = isinstance(self._model, PeriodModel)
        held = "held as a period" if is_period else f"{self.n_rows:,} distinct rows"
        return (
            f"<MDP: {self.n_states:,} states, {self.n_pairs:,} pairs, {held}, "
            f"{self._model.discounting}, {'minimise' if self.minimize else 'maximise'}>"
        )


def mdp_of(model: Model) -> MDP:
    return MDP(model.discount, model.minimize, model.states, model)


def model_of(given: object, caller: str = "this") -> Model:
    """What lies behind the public face."""
    if not isinstance(given, MDP):
        from mdpbench.model.period.steps import Period

        if isinstance(given[0] if isinstance(given, list) and given else given, Period):
            raise InputError(f"{caller} takes an MDP, so pass MDP.from_period(period, discount)")
        kind = type(given).__name__
        raise InputError(f"{caller} takes an MDP, such as load returns, not a {kind}")
    return given._model
