"""A model that is held as the tables of its period, and never as its pairs."""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mdpbench.kernels.jit import NONE, Flags, Floats, Indices
from mdpbench.model import rows
from mdpbench.model.pairs import Integers
from mdpbench.model.period import expansion
from mdpbench.model.period.axes import Array, Axis, number_of, position_of, size_of, sum_at
from mdpbench.model.period.plan import make_plan
from mdpbench.model.period.steps import Period
from mdpbench.model.period.sweep import Sweep, TablePass
from mdpbench.model.period.tables import DecisionTable, DrawTable, Table, TooLarge, usable_memory
from mdpbench.model.period.tracing import BLOCK, TracedPeriod, UntracedRead, differ
from mdpbench.model.sparse import SparseModel
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team, threads_for_set_up

_SAMPLED = 32  # rows of a table that is too large to store
_LOOK_UP = 30  # the work of picking one pair out of a stored table, in a search
_BYTES_A_PAIR, _BYTES_AN_ENTRY = 64, 48  # while expanding
_CHANGED = (
    "its functions no longer give what they gave when the model was made. If they use a variable "
    "that has changed since, bind it, as in lambda x, price=price: ..."
)


class PlannedStep(NamedTuple):
    """One table of the plan, as `inspect` shows it."""

    steps: str  # of the period
    reads: str
    rows: int
    work: int  # in a sweep
    how: str


class Hint(NamedTuple):
    use: str  # in words
    axis: Axis | None = None  # along which the best option rises, if the hint is used
    work: int = 0  # of the narrowed search


class FactoredModel:
    """A policy is the number of a joint action for each state. Costs are negated."""

    def __init__(self, period: Period) -> None:
        if not isinstance(period, Period):
            raise InputError(f"expected an mdpbench.Period, not {period!r:.60}")
        self.traced = traced = TracedPeriod(period)
        self.states, self.actions, self.minimize = traced.states, traced.actions, traced.minimize
        self.n_states = len(traced.states)
        while True:
            try:
                self._trial = traced.try_out()
                self.plan = make_plan(traced)
                break
            except UntracedRead:  # the trace of a function was cut short
                traced.revise()
        traced.check_spelling(period)
        self.passes = [TablePass(self.plan, number) for number in range(len(self.plan.tables))]
        self.sweep_work = sum(self.plan.works) + len(self.plan.next_states)
        self._check()
        self._sampled = self._computed_sample()

    def __reduce__(self) -> tuple[Any, ...]:
        from numba import cloudpickle  # unlike pickle, it can write a lambda

        return _unpickled, (type(self), cloudpickle.dumps(vars(self)))

    @cached_property
    def n_pairs(self) -> int:
        """Counted backward through the decisions, over only the axes that the count depends on."""
        axes: list[Axis] = []
        counts = np.ones(1, np.int64)
        for table, choices in self.plan.decisions[::-1]:
            others = [axis for axis in axes if axis not in table.outputs]
            is_free = (choices.counts == choices.n_options).all()
            if is_free and set(axes) - set(others) <= set(table.inputs):
                counts = counts * choices.n_options
                continue
            before, options = [*table.inputs, *others], np.arange(choices.n_options)[None]
            earlier = np.empty(size_of(before), np.int64)
            for places in _batches(len(earlier), choices.n_options):
                position = position_of(places[:, None], before)
                read = sum_at(table.rows, position)
                if axes:
                    rewards, outcomes = choices.at(read, options)
                    later = counts[number_of(table.moved(position, outcomes), axes)]
                    shape = len(places), choices.n_options
                    earlier[places] = np.broadcast_to(later * (rewards > -np.inf), shape).sum(1)
                else:
                    earlier[places] = counts * choices.counts[read].ravel()
            axes, counts = before, earlier
        return int(counts.sum()) * (self.n_states // size_of(axes))

    def allows(self, policy: Indices) -> Flags:
        """Whether each state allows its action."""
        allowed = np.asarray(policy < len(self.actions))
        if all((each.counts == each.n_options).all() for _, each in self.plan.decisions):
            return allowed
        for states in _batches(self.n_states):
            actions = np.where(allowed[states], policy[states], 0).astype(np.int64)
            allowed[states] &= self.plan.decide(states, actions)[0] > -np.inf
        return allowed

    @cached_property
    def first_allowed(self) -> Indices:
        policy = np.zeros(self.n_states, np.uint32)
        others, actions = np.flatnonzero(~self.allows(policy)), np.arange(len(self.actions))[None]
        for batch in _batches(len(others), len(self.actions)):
            allowed = self.plan.decide(others[batch, None], actions)[0] > -np.inf
            policy[others[batch]] = allowed.argmax(1)
        return policy

    def draw(
        self, states: Array, actions: Array, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """The next states after these pairs, and the rewards that came about on the way."""
        return self.traced.draw(states.astype(np.int64), actions.astype(np.int64), rng)

    def fingerprint(self) -> str:
        """A digest of the tables. The same model, told in another way, may have another."""
        plan, digest = self.plan, hashlib.sha256(repr((self.states.shape, self.minimize)).encode())
        arrays: list[Any] = [plan.next_states, plan.state_rewards]
        for table, laid in zip(plan.tables, self.passes, strict=True):
            body = table.body
            arrays += [table.rewards, *laid.loops, *table.rows.values(), *laid.sources.values()]
            if isinstance(body, DrawTable):
                arrays += body.matrix
            else:
                arrays += [body.counts, *_sample(body)]
        for array in (np.ascontiguousarray(each) for each in arrays if each is not None):
            digest.update(array.size.to_bytes(8, "little"))
            digest.update(array.data)
        return digest.hexdigest()[:16]

    def check_unchanged(self) -> None:
        """Tables that are too large to store call the user's functions in every sweep."""
        for stage, sample in self._computed_sample().items():
            if sample != self._sampled[stage]:
                raise InputError(f"{stage}: {_CHANGED}")

    def check_functions(self) -> None:
        """Before `draw`, which calls them all."""
        for operation, result in self.traced.try_out(is_first=False).items():
            if differ(self._trial[operation], result):
                raise InputError(f"{operation}: {_CHANGED}")

    def _computed_sample(self) -> dict[str, bytes]:
        computed = ((table, body) for table, body in self.plan.decisions if not body.stored)
        return {
            str(table.stage.decision): hashlib.sha256(b"".join(_sample(body))).digest()
            for table, body in computed
        }

    def hint(self, number: int) -> Hint:
        """What becomes of the `rises_with` of one table."""
        plan, table = self.plan, self.plan.tables[number]
        decision, layout = table.stage.decision, plan.layouts[number]
        if not (decision and decision.grid and decision.step and decision.step.rises_with):
            return Hint("")
        name = decision.step.rises_with
        axis = next((each for each in layout if each.variables == {decision.scope[name]}), None)
        if axis is None:
            return Hint(f"rises_with is unused, as {name} is tied to other variables")
        if number < plan.n_blocked:
            return Hint("rises_with is unused in blocks")
        searches = len(axis).bit_length() * len(decision.grid) + len(axis)
        work = size_of(layout) // len(axis) * searches
        if _LOOK_UP * work >= self.passes[number].time:
            return Hint("rises_with would save nothing")
        return Hint("first narrowed by rises_with", axis, work)

    def described(self) -> list[PlannedStep]:
        plan, found = self.plan, []
        for number, (table, work) in enumerate(zip(plan.tables, plan.works, strict=True)):
            told = [*table.stage.operations, *(term[-1] for term in table.stage.terms)]
            told = sorted((each for each in told if each.step), key=lambda each: each.sets)
            steps = (f"{each.kind} {each.name}" if each.grid else each.kind for each in told)
            reads = (self.traced.names[variable] for variable in sorted(table.stage.reads))
            how = _how(table) + (", in blocks" if number < plan.n_blocked else "")
            how = "; ".join(filter(None, [how, self.hint(number).use]))
            title, names = (", ".join(dict.fromkeys(words)) for words in (steps, reads))
            found.append(PlannedStep(title, names, size_of(table.inputs), work, how))
        return found

    # The stored matrix

    @cached_property
    def row_length(self) -> float:
        """An estimate of the mean."""
        return expansion.mean_row_length(self.plan, len(self.actions))

    def nonzeros_of(self, n_pairs: int) -> int:
        """About so many, as those that come to the same place after the decisions share a row."""
        places = size_of(self.plan.layouts[len(self.plan.decisions)])
        return int(min(n_pairs, places) * self.row_length)

    @property
    def expansion_fits(self) -> bool:
        return not self._refusal(self.n_pairs)

    @property
    def chain_fits(self) -> bool:
        return not self._refusal(self.n_states)

    def expand(self) -> tuple[SparseModel, Integers]:
        """The stored model, and the joint action of each of its pairs."""
        if refusal := self._refusal(self.n_pairs):
            raise TooLarge(refusal)
        actions, pieces = np.arange(len(self.actions))[None], []
        for states in _batches(self.n_states, len(self.actions)):
            rewards, places = expansion.after_deciding(self.plan, states[:, None], actions)
            allowed = rewards > -np.inf
            pieces.append((allowed.sum(1), allowed.nonzero()[1], rewards[allowed], places[allowed]))
        counts, codes, rewards, places = map(np.concatenate, zip(*pieces, strict=True))
        del pieces
        return expansion.stored(self.plan, rows.offsets(counts), rewards, places), codes

    def following(self, policy: Indices) -> SparseModel:
        """The chain of one policy, all of whose actions are allowed."""
        if refusal := self._refusal(self.n_states):
            raise TooLarge(refusal)
        pieces = [
            expansion.after_deciding(self.plan, states, policy[states].astype(np.int64))
            for states in _batches(self.n_states)
        ]
        rewards, places = map(np.concatenate, zip(*pieces, strict=True))
        starts = np.arange(self.n_states + 1, dtype=np.uint32)
        return expansion.stored(self.plan, starts, rewards, places)

    def _refusal(self, n_pairs: int) -> str:
        entries = self.nonzeros_of(n_pairs)
        n_bytes = _BYTES_A_PAIR * n_pairs + _BYTES_AN_ENTRY * entries
        if max(n_pairs, entries) <= rows.MAX_SIZE and n_bytes <= usable_memory():
            return ""
        return (
            f"this needs the model's matrix, which is too large to store: {n_pairs:,} pairs and "
            f"about {float(f'{entries:.2g}'):,.0f} nonzeros, in {n_bytes / 1e9:,.0f} GB"
        )

    def _check(self) -> None:
        """If any table has a fault, or a row with no option, see whether a state can get there."""
        plan = self.plan
        rewards = [plan.state_rewards, *(table.rewards for table in plan.tables)]
        if (
            all(each is None or np.isfinite(each).all() for each in rewards)
            and all(each.counts.all() and not each.has_faults for _, each in plan.decisions)
            and (plan.next_states != NONE).all()
        ):
            return
        best, policy = np.empty(self.n_states), np.empty(self.n_states, np.uint32)
        with closing(Team(threads_for_set_up())) as team:
            Sweep(plan, self.passes, team).apply(np.zeros(self.n_states), 0.0, best, policy)
        if (best == np.inf).any():
            state = int((best == np.inf).argmax())
            self.traced.explain(state, int(policy[state]))
        if not np.isfinite(best).all():
            stuck = np.flatnonzero(~np.isfinite(best))
            limits = [str(each) for each in self.traced.decisions if each.function]
            if limits and self.traced.allows_any(int(stuck[0])):
                limits = []
            more = f", nor in {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
            raise InputError(
                f"{' and '.join(limits) or 'a reward of -inf'}: no action is allowed in state "
                f"{self.states[int(stuck[0])]!r}{more}; allow one, or leave it out with `where`"
            )


def _unpickled(kind: type[FactoredModel], data: bytes) -> FactoredModel:
    model = object.__new__(kind)
    vars(model).update(pickle.loads(data))
    return model


def _sample(table: DecisionTable) -> tuple[Any, ...]:
    """The whole of a stored table, and some rows of one that is not."""
    return table.holding(np.linspace(0, len(table.counts) - 1, _SAMPLED).astype(np.int64))[0]


def _batches(count: int, width: int = 1) -> Iterator[Integers]:
    """range(count), in pieces that make a block when each number stands for `width` of them."""
    step = max(1, BLOCK // width)
    return (np.arange(first, min(first + step, count)) for first in range(0, count, step))


def _how(table: Table) -> str:
    if isinstance(table.body, DrawTable):
        return "mean"
    if table.ranges:
        return "best of a range"
    return "best" if table.body.stored else "best, computed anew"
