"""A model in continuous time, seen at its events.

Let a reward at time t count exp(-αt). A pair whose rates sum to λ, and which earns R for a unit of
time, is then a step with the discount λ / (λ + α) and the reward R / (λ + α). It takes 1 / λ on
average, and each outcome has the probability rate / λ.
"""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdpbench.kernels.jit import Floats, Indices, Matrix
from mdpbench.model import rows
from mdpbench.model.exploring import Actions, OfPair, Outcomes, Search, check_functions, packed
from mdpbench.model.model import Model, Timing
from mdpbench.model.pairs import MAX_REWARD, assemble, checked_discount, read_pairs
from mdpbench.model.sparse import SparseModel
from mdpbench.util.errors import InputError

_ROUNDINGS = 24  # twice 5 in a reward, which may be twice a value; 6 in a discount; 8 in a row
_LEAST_LOSS = 1e-14  # of 1 - discount in a step: bounds allow for its rounding only above this
_SLOWEST, _FASTEST = 1e-100, 1e100  # of a pair's rates together, so that no ratio overflows


class Events(NamedTuple):
    """What the user gave, with costs negated. Rows follow the order in which pairs were found."""

    outcomes: Matrix  # of rates. A pair that has none gets one that stays, as if at rate 1
    rewards: Floats  # of each outcome
    # By pair:
    rows: Indices
    totals: Floats  # λ, which is 0 if the pair lasts for ever
    flows: Floats
    earnings: Floats  # R: the flow, and each reward times its rate


@dataclass(frozen=True, eq=False, repr=False)
class RateModel(Model):
    """`discount` is for a unit of time, `durations` are means, and the rewards are discounted.

    A copy with no durations has been made discrete, and is read as any other `Model`.
    """

    events: Events = field(kw_only=True)

    @staticmethod
    def explored(
        start_states: Any,
        actions: Actions,
        outcomes: Outcomes,
        discount: float,
        flow: OfPair | None,
        minimize: bool,
        max_states: int,
    ) -> "RateModel":
        checked_discount(discount)
        check_functions(actions, outcomes, flow=flow)
        search = _RateSearch(max_states)
        search.explore(start_states, actions, outcomes)
        return search.model(flow, bool(minimize)).with_discount(discount)

    def under(self, criterion: str | None, horizon: int | None) -> "RateModel":
        if horizon is not None:
            raise InputError(
                "a model with rates takes no horizon, as its steps have no fixed length; use a "
                "discount, a target or the average"
            )
        if self._is_discrete:
            return self
        if criterion in ("total", "average", "reach"):
            return self.with_discount(1.0)
        if self.timing.largest > 1.0 - _LEAST_LOSS:
            pair = self.events.totals.argmax(0, keepdims=True)
            raise InputError(
                f"{self.named_pairs(pair)} is left at rate {self.events.totals.max():g}, beside "
                f"which {self.discounting} is lost in rounding; lower one of them, or ask for the "
                "average"
            )
        return self

    def with_discount(self, discount: float) -> "RateModel":
        discount, events = checked_discount(discount), self.events
        # Undiscounted, a pair that lasts for ever is repeated, as often as the fastest other.
        times = 1.0 / np.where(events.totals, events.totals, events.totals.max() or 1.0)
        with np.errstate(over="ignore"):
            if discount == 1.0:
                rewards = events.earnings * times
            else:
                rewards = events.earnings / (events.totals + _interest(discount))
        if len(huge := np.flatnonzero(np.abs(rewards) > MAX_REWARD)):
            raise InputError(
                f"{self.named_pairs(huge[:1])} earns or costs more than {MAX_REWARD:g} before "
                "its next event"
            )
        sparse = self.sparse.with_rewards(rewards)
        return replace(self, discount=discount, sparse=sparse, durations=times)

    @cached_property
    def timing(self) -> Timing:
        if self._is_discrete:
            return super().timing
        totals, interest = self.events.totals, _interest(float(self.discount))
        discounts = totals / (totals + interest)
        is_near = discounts > 0.5  # there it is 1 - discount that must be accurate
        discounts[is_near] = 1.0 - interest / (totals[is_near] + interest)
        return Timing(float(discounts.max()), discounts, self.durations)

    @property
    def discrete(self) -> Model:
        """The model without rates that is equivalent at this discount."""
        plain = Model(**{each.name: getattr(self, each.name) for each in fields(Model)})
        if self._is_discrete:
            return plain
        return replace(plain, discount=np.asarray(self.timing.discounts), durations=None)

    def minimizing(self, minimize: bool) -> Model:
        if minimize == self.minimize:
            return self
        negated: Any = {n: -getattr(self.events, n) for n in ("rewards", "flows", "earnings")}
        return Model.minimizing(replace(self, events=self.events._replace(**negated)), minimize)

    def keeping(self, pairs: Indices) -> Model:
        if self.discount == 1.0:
            self.check_mixture(pairs)
        taken: Any = [each[pairs] for each in self.events[2:]]
        return Model.keeping(replace(self, events=Events(*self.events[:2], *taken)), pairs)

    def check_mixture(self, pairs: NDArray[Any]) -> None:
        """Of a policy that takes these pairs. A repeated step would let it choose again."""
        owners = self.sparse.pair_states()[pairs]
        is_mixed = np.bincount(owners)[owners] > 1
        if len(endless := pairs[is_mixed & (self.events.totals[pairs] == 0.0)]):
            raise InputError(
                f"{self.named_pairs(endless[:1])} lasts for ever, so a policy that takes it at "
                "random has only a discounted value; let it lead to a state of its own, at a high "
                "rate"
            )

    def fingerprint(self) -> str:
        return self.discrete.fingerprint()

    @property
    def _is_discrete(self) -> bool:
        """Whether nothing but the mean times matters any more."""
        return self.durations is None or self.discount == 1.0


def _interest(discount: float) -> float:
    return -math.log(discount) if discount else math.inf


class _RateSearch(Search):
    weight = "rate"

    def __init__(self, max_states: int) -> None:
        super().__init__(max_states)
        self._found: list[tuple[NDArray[Any], ...]] = []

    def _keep(self, pairs: NDArray[Any], matrix: Matrix, rewards: Floats) -> None:
        offsets, successors, rates = matrix
        if len(faulty := np.flatnonzero(~((rates > 0.0) & (rates <= _FASTEST)))):
            entry, cause = faulty[0], "it must be at least 0"
            if rates[entry] > _FASTEST:
                cause = "a move that takes no time must be made part of the event before it"
            move = f"moving to state {list(self.states)[successors[entry]]!r:.200}"
            pair = int(offsets.searchsorted(entry, "right")) - 1
            raise self._fault(pair, f"the rate of {move} is {rates[entry]:g}; {cause}")
        self._found.append((*pairs.T, np.diff(offsets), successors, rates, rewards))

    def model(self, flow: OfPair | None, minimize: bool) -> RateModel:
        """Its rewards are still those of a unit of time."""
        states, codes, counts, successors, rates, rewards = map(
            np.concatenate, zip(*self._found, strict=True)
        )
        flows, own = np.zeros(len(states)), len(states) - self.n_terminal
        if flow is not None:
            flows[:own] = packed(self.by_pair(flow, "flow", states, codes), "d")
        places = rows.offsets(counts)[:-1][counts == 0].astype(np.intp)
        successors = np.insert(successors, places, states[counts == 0])
        rates, rewards = np.insert(rates, places, 1.0), np.insert(rewards, places, 0.0)
        lengths = np.maximum(counts, 1)
        offsets = rows.offsets(lengths)

        totals, earnings = _sums(offsets, rates), _earnings(offsets, rates, rewards, flows)
        chances = (offsets, successors, rates / totals.repeat(lengths))
        matrix, labels = rows.as_scipy(chances, len(self.states)), list(self.states)
        pairs = read_pairs(states, earnings, None, matrix, codes, labels, list(self.actions))
        if totals.min() < _SLOWEST:
            cause = f"the rates sum to {totals.min():g}; that must be 0, or at least {_SLOWEST:g}"
            raise pairs.fault(int(totals.argmin()), cause)
        arrays, codes, kept = assemble(pairs, minimize=minimize, normalize=False, copy=True)

        totals[counts == 0] = totals[own:] = 0.0
        sign, found = -1.0 if minimize else 1.0, np.arange(len(states), dtype=np.uint32)[kept]
        by_pair = found, totals[kept], sign * flows[kept], arrays.rewards
        events = Events((offsets, successors, rates), sign * rewards, *by_pair)
        # Outcomes with the same next state have been added up, with a rounding for each.
        sparse = SparseModel(arrays, inexact=_ROUNDINGS + 2 * int(lengths.max()))
        return RateModel(
            1.0, minimize, pairs.state_labels, sparse, codes, pairs.action_labels, events=events
        )


def _sums(offsets: NDArray[Any], terms: Floats) -> Floats:
    """Of each row, with one rounding."""
    view = terms.data
    return np.array([math.fsum(view[first:end]) for first, end in pairwise(offsets.tolist())])


def _earnings(offsets: Indices, rates: Floats, rewards: Floats, flows: Floats) -> Floats:
    """flow + Σ rate · reward, with one rounding, however nearly the terms cancel."""
    if not rewards.any():
        return flows
    firsts = offsets[:-1].astype(np.intp)
    with np.errstate(all="ignore"):
        products = [a * b for a in _halves(rates) for b in _halves(rewards)]
        terms = np.column_stack([*products, np.zeros(len(rates))])
        terms[firsts, -1] = flows
        is_odd = np.logical_or.reduceat(~(np.abs(terms) <= MAX_REWARD).all(axis=1), firsts)
        rough = flows + np.add.reduceat(rates * rewards, firsts)  # to be refused, or left out
    terms[is_odd.repeat(np.diff(offsets))] = 0.0
    return np.where(is_odd, rough, _sums(offsets * np.int64(terms.shape[1]), terms.ravel()))


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    """Veltkamp's split into two parts of 26 bits, whose products are exact."""
    scaled = (2.0**27 + 1.0) * numbers
    high = scaled - (scaled - numbers)
    return high, numbers - high
