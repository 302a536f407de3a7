"""A model with its labels and its discount. `MDP` is its public face."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.labels import (
    Label,
    as_label,
    is_only_numbered,
    label_array,
    label_text,
    listing,
    positions,
)
from mdpbench.model.pairs import (
    Integers,
    assemble,
    check_one_reading,
    checked_discount,
    end_label,
    is_by_pair,
    read_pairs,
    read_timing,
    with_end_state,
)
from mdpbench.model.reductions import following
from mdpbench.model.rows import as_scipy
from mdpbench.model.sparse import SparseModel
from mdpbench.util.errors import InputError

if TYPE_CHECKING:
    from mdpbench.model.period.factored import FactoredModel
    from mdpbench.model.period.steps import Period

_Scalar = TypeVar("_Scalar", bound=np.generic)
_SHOWN = 8  # states in a message
_MANY_ACTIONS = 100_000  # of more, only those that a policy takes get their labels made


class Timing(NamedTuple):
    largest: float  # of any pair's discount
    discounts: Floats | None  # by pair, in a semi-Markov model
    durations: Floats | None


class Property(NamedTuple):
    """A question that came with the model. It is answered unless another is asked.

    One with a target allows no other: the model may stop there, and have rewards made for it.
    """

    text: str
    criterion: Literal["total", "average", "reach"]
    target: str | None = None  # one of the model's `state_sets`
    horizon: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    discount: float | Floats  # one for each pair, if it was given so
    minimize: bool
    states: Sequence[Label]  # the label of each state
    sparse: SparseModel
    action_codes: Integers  # of each pair
    action_labels: Sequence[Label] | None  # by code. None: the codes are the labels
    durations: Floats | None = None
    state_sets: Mapping[str, Flags] = field(default_factory=dict)  # named, as in a .lab file
    asked: Property | None = None  # with one, state 0 is the initial state

    @staticmethod
    def from_pairs(
        states: Any, rewards: Any, transitions: Any, *more: Any, **options: Any
    ) -> "Model":
        """With a row of its own for each pair."""
        return Model.from_shared_rows(states, rewards, None, transitions, *more, **options)

    @staticmethod
    def from_shared_rows(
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
    ) -> "Model":
        """Every model with stored rows is checked here. `MDP.from_pairs` explains the arguments."""
        if not is_by_pair(discount):
            checked_discount(discount)
        check_one_reading(normalize, substochastic)
        pairs = read_pairs(states, rewards, rows, transitions, actions, state_labels, action_labels)
        n_given = len(pairs.states)
        if substochastic:
            pairs = with_end_state(pairs)
        arrays, codes, kept = assemble(pairs, minimize=minimize, normalize=normalize, copy=copy)
        factor, times = read_timing(pairs, kept, n_given, discount, durations)
        labels, sparse = pairs.state_labels, SparseModel(arrays)
        return Model(factor, bool(minimize), labels, sparse, codes, pairs.action_labels, times)

    @staticmethod
    def from_period(period: "Period", discount: float) -> "PeriodModel":
        from mdpbench.model.period.factored import FactoredModel

        discount, factored = checked_discount(discount), FactoredModel(period)
        labels: Any = {"states": factored.states, "action_labels": factored.actions}
        return PeriodModel(discount, factored.minimize, factored=factored, **labels)

    @property
    def stored(self) -> "Model":
        """The same model with stored rows, which this one has."""
        return self

    def under(self, criterion: str | None, horizon: int | None) -> "Model":
        """The model to solve for such a question. Only one in continuous time has several."""
        return self

    def is_asked_its_own(self, criterion: str | None, horizon: int | None, target: Any) -> bool:
        """Whether these choices leave the question to its property. It may allow no other."""
        own = self.asked
        if own is None or own.target is None:
            return own is not None and criterion is None and horizon is None and target is None
        goal = self.state_sets[own.target]
        is_same = criterion in (None, own.criterion) and horizon in (None, own.horizon)
        if is_same and (target is None or np.array_equal(self.states_named(target)[1], goal)):
            return True
        raise InputError(
            f"this model was built for the property {own.text}, and answers nothing else; put "
            "your question in the property, or load the file without one"
        )

    @property
    def n_states(self) -> int:
        return len(self.states)

    @property
    def n_pairs(self) -> int:
        return self.sparse.n_pairs

    @property
    def n_rows(self) -> int:
        return self.sparse.n_rows

    @property
    def starts(self) -> Indices:
        return read_only(self.sparse.arrays.starts)

    @property
    def rewards(self) -> Floats:
        """In the user's sign: costs, if the model minimises."""
        rewards = self.sparse.arrays.rewards
        return read_only(-rewards if self.minimize else rewards)

    @property
    def rows(self) -> Indices:
        return read_only(self.sparse.arrays.rows)

    @property
    def transitions(self) -> Any:
        indptr, indices, data = self.sparse.matrix
        return as_scipy((read_only(indptr), read_only(indices), read_only(data)), self.n_states)

    @property
    def actions(self) -> NDArray[Any]:
        return self.stored.actions_of(np.arange(self.n_pairs, dtype=np.uint32))

    def codes_of(self, policy: Indices) -> Integers:
        """A policy is the number of a pair for each state."""
        return self.action_codes.take(policy)

    def pairs_of(self, policy: Indices) -> Indices:
        """The policy as pairs of the `stored` model."""
        return policy

    def policy_of(self, pairs: Indices) -> Indices:
        """The other way round."""
        return pairs

    def actions_of(self, policy: Indices) -> NDArray[Any]:
        codes, labels = self.codes_of(policy), self.action_labels
        if labels is not None and len(labels) > max(len(codes), _MANY_ACTIONS):
            used, codes = np.unique(codes, return_inverse=True)
            return label_array([labels[code] for code in used.tolist()]).take(codes)
        return codes if labels is None else self._action_table.take(codes)

    @cached_property
    def timing(self) -> Timing:
        if isinstance(self.discount, np.ndarray):
            return Timing(float(self.discount.max()), self.discount, None)
        if self.durations is None:
            return Timing(self.discount, None, None)
        discounts = self.discount**self.durations
        return Timing(float(discounts.max()), discounts, self.durations)

    @property
    def discounting(self) -> str:
        """Such as "discount 0.95"."""
        if isinstance(self.discount, np.ndarray):
            return f"discounts from {self.discount.min():.6g} to {self.discount.max():.6g}"
        unit = "" if self.durations is None else " a unit of time"
        return f"discount {self.discount:.15g}{unit}"

    @property
    def given_states(self) -> Sequence[Label]:
        """The states without the one that we add after the end of an episode, which is the last."""
        last = self.states[-1]
        if not isinstance(last, str) or last.rstrip("_") != end_label(()):
            return self.states
        arrays = self.sparse.arrays
        stays = arrays.successors[arrays.offsets[arrays.rows[-1]]] == self.n_states - 1
        is_idle = arrays.starts[-2] == self.n_pairs - 1 and arrays.rewards[-1] == 0.0
        return self.states[:-1] if stays and is_idle else self.states

    def named_states(self, marked: Flags) -> str:
        """Such as "states 'won' and 'lost'", for a message."""
        states = np.flatnonzero(marked)
        names = listing([self.states[state] for state in states[:_SHOWN].tolist()], len(states))
        return f"{'state' if len(states) == 1 else 'states'} {names}"

    def named_pairs(self, pairs: NDArray[Any]) -> str:
        """Such as "action 'up' in state 'tick'", for a message."""
        shown = pairs[:_SHOWN]
        states = (self.starts.searchsorted(shown, "right") - 1).tolist()
        named = [
            f"action {action!r:.60} in state {self.states[state]!r:.60}"
            for state, action in zip(states, self.stored.actions_of(shown).tolist(), strict=True)
        ]
        if len(pairs) > _SHOWN:
            named.append(f"and {len(pairs) - _SHOWN:,} more")
        return ", ".join(named)

    def states_named(self, target: Any) -> tuple[str, Flags]:
        """Words for a target, and its states. It is a state, a set's name, several, or a mask."""
        marked = np.zeros(self.n_states, np.bool_)
        if callable(target) and target not in self.states:
            raise InputError(
                "a target is no function; list its states: [s for s in model.states if is_goal(s)]"
            )
        if _is_mask(target):
            shape, n_given = np.shape(target), len(self.given_states)
            if shape not in (marked.shape, (n_given,)):
                raise InputError(f"target has shape {shape}, but there are {n_given:,} states")
            places: Any = slice(shape[0])
            is_series = hasattr(target, "items")
            if is_series and not is_only_numbered(self.states[places], list(target.index)):
                places = positions(self.states, target.index, "the target")
            marked[places] = np.asarray(target)
            return "the target", marked
        is_several = isinstance(target, Iterable) and not isinstance(target, str | bytes)
        if isinstance(target, tuple | frozenset) and as_label(target) in self.states:
            is_several = False
        names = list(map(as_label, target if is_several else [target]))
        for name in names:
            if isinstance(name, str) and name in self.state_sets:
                marked |= self.state_sets[name]
        states = [name for name in names if not (isinstance(name, str) and name in self.state_sets)]
        if not names:
            raise InputError("the target names no state")
        if len(names) > 2 and len(names) >= len(self.given_states) and set(names) <= {0, 1}:
            raise InputError(
                "the target has a 0 or 1 for each state; list its states, or pass an array of bool"
            )
        try:
            marked[positions(self.states, states, "the target", by_text=True)] = True
        except InputError as error:
            sets = f". Its labels are {listing(list(self.state_sets))}" if self.state_sets else ""
            raise InputError(f"{error}{sets}") from None
        return " or ".join(map(label_text, names)) if len(names) <= 3 else "the target", marked

    def check_entered(self, target: Flags) -> None:
        """The goal of an episode is often a state that no move enters, as they all end it."""
        if len(self.given_states) == self.n_states or target[-1] or target[:-1].all():
            return
        rows = self.sparse
        enters = (rows.scipy @ target.astype(float) > 0.0)[rows.arrays.rows]
        if target.any() and not (rows.any_by_state(enters) & ~target).any():
            raise InputError(
                f"no move leads to {self.named_states(target)}: one that ends an episode leads to "
                f"{self.states[-1]!r} instead. Make that the target, or reward the moves that "
                "arrive and ask for the total"
            )

    def signed(self, values: Floats) -> Floats:
        """Costs as rewards, or back again."""
        return 0.0 - values if self.minimize else values

    def signed_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return (0.0 - upper, 0.0 - lower) if self.minimize else (lower, upper)

    def with_discount(self, discount: float) -> "Model":
        return replace(self, discount=checked_discount(discount))

    def minimizing(self, minimize: bool) -> "Model":
        """The same numbers, read as costs or as rewards."""
        if minimize == self.minimize:
            return self
        negated = self.sparse.with_rewards(-self.sparse.arrays.rewards)
        return replace(self, minimize=minimize, sparse=negated)

    def following(self, policy: Indices) -> "Model":
        """With no actions but those of one policy."""
        return self.keeping(policy)

    def keeping(self, pairs: Indices) -> "Model":
        """With only these pairs, which rise and include one of each state."""
        discount, durations = self.discount, self.durations
        return replace(
            self,
            discount=discount[pairs] if isinstance(discount, np.ndarray) else discount,
            sparse=following(self.sparse, pairs),
            action_codes=self.action_codes[pairs],
            asked=None,
            durations=None if durations is None else durations[pairs],
        )

    def fingerprint(self) -> str:
        """A digest of everything that decides the solution. Labels are no part of it."""
        by_pair = [each for each in (self.discount, self.durations) if isinstance(each, np.ndarray)]
        discount = None if isinstance(self.discount, np.ndarray) else self.discount
        digest = hashlib.sha256(json.dumps([discount, self.minimize]).encode())
        arrays: list[Any] = [*self.sparse.arrays, *by_pair]
        for array in arrays:
            digest.update(len(array).to_bytes(8, "little"))
            digest.update(array.data)
        return digest.hexdigest()[:16]

    @cached_property
    def _action_table(self) -> NDArray[Any]:
        return label_array(self.action_labels or ())


@dataclass(frozen=True, eq=False, repr=False)
class PeriodModel(Model):
    """It is held as the tables of its period, and expanded when its rows are first asked for.

    A policy is the number of a joint action for each state.
    """

    sparse: SparseModel = field(init=False)
    action_codes: Integers = field(init=False)
    factored: "FactoredModel" = field(kw_only=True)
    policy: Indices | None = field(default=None, kw_only=True)  # if it has no other actions
    # What has been expanded. Copies with another discount share it.
    _expanded: dict[str, Any] = field(default_factory=dict, kw_only=True)

    def __getattr__(self, name: str) -> Any:
        if name not in ("sparse", "action_codes"):
            raise AttributeError(name)
        if not self._expanded:
            if self.policy is None:
                sparse, codes = self.factored.expand()
            else:
                sparse, codes = self.factored.following(self.policy), self.policy.astype(np.int64)
            self._expanded.update(sparse=sparse, action_codes=codes)
        return self._expanded[name]

    @property
    def stored(self) -> Model:
        return Model(**{each.name: getattr(self, each.name) for each in fields(Model)})

    @property
    def n_pairs(self) -> int:
        return self.factored.n_pairs if self.policy is None else self.n_states

    @property
    def stored_work(self) -> int:
        """Of a sweep of its matrix: an estimate, from a sample of the rows."""
        return self.n_pairs + self.factored.nonzeros_of(self.n_pairs)

    @property
    def given_states(self) -> Sequence[Label]:
        return self.states

    def codes_of(self, policy: Indices) -> Integers:
        return policy.astype(np.int64)

    def pairs_of(self, policy: Indices) -> Indices:
        taken = self.action_codes == policy.repeat(np.diff(self.starts))
        return np.flatnonzero(taken).astype(np.uint32)

    def policy_of(self, pairs: Indices) -> Indices:
        return self.action_codes.take(pairs).astype(np.uint32)

    def minimizing(self, minimize: bool) -> Model:
        return self if minimize == self.minimize else self.stored.minimizing(minimize)

    def following(self, policy: Indices) -> Model:
        return replace(self, policy=policy, _expanded={})

    def fingerprint(self) -> str:
        told = json.dumps([self.discount, self.factored.fingerprint()])
        return hashlib.sha256(told.encode()).hexdigest()[:16]


def _is_mask(target: Any) -> bool:
    if isinstance(target, list):
        return len(target) > 2 and all(isinstance(each, bool | np.bool_) for each in target)
    return bool(getattr(target, "dtype", None) == np.bool_ and np.ndim(target))


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    view = array.view()
    view.flags.writeable = False
    return view
