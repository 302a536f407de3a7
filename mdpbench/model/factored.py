"""A model that is held as the tables of its period, and never as its pairs."""

import hashlib
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mdpbench.kernels.jit import NONE, Arrays, Flags, Floats, Indices
from mdpbench.model import rows
from mdpbench.model.axes import (
    Array,
    add_up,
    distinct,
    number_of,
    position_of,
    size_of,
    strides_of,
)
from mdpbench.model.pairs import Integers
from mdpbench.model.period import Period
from mdpbench.model.plan import make_plan
from mdpbench.model.sparse import SparseModel
from mdpbench.model.story import BLOCK, NewRead, Story
from mdpbench.model.sweep import Pass, Sweep
from mdpbench.model.tables import Chances, Choices, TooLarge, usable_memory
from mdpbench.util.errors import InputError
from mdpbench.util.threads import Team, threads_for_set_up

_SAMPLED = 32  # pairs, from whose rows the size of the stored matrix is estimated
_SAMPLED_ENTRIES = 2**22
_BYTES_A_PAIR, _BYTES_AN_ENTRY = 64, 48  # while expanding
_MOST_ROUNDINGS = 2**40


class PlannedStep(NamedTuple):
    """One table of the plan, as `inspect` shows it."""

    steps: str  # of the period
    reads: str
    rows: int
    work: int  # in a sweep
    how: str


class FactoredModel:
    """A policy is the number of a joint action for each state. Costs are negated."""

    def __init__(self, period: Period) -> None:
        if not isinstance(period, Period):
            raise InputError(f"expected an mdpbench.Period, not {period!r:.60}")
        self.story = story = Story(period)
        self.states, self.actions, self.minimize = story.states, story.actions, story.minimize
        self.n_states = len(story.states)
        while True:
            try:
                self.plan = make_plan(story)
                break
            except NewRead:  # the trace of a function was cut short
                story.revise()
        story.check_spelling(period)
        self.passes = [Pass(self.plan, number) for number in range(len(self.plan.tables))]
        self.sweep_work = sum(self.plan.works) + len(self.plan.next_states)
        self._check()

    @cached_property
    def n_pairs(self) -> int:
        """Counted backward through the decisions, over only the axes that the count depends on."""
        axes: list[Any] = []
        counts = np.ones(1, np.int64)
        for table, choices in self.plan.decisions[::-1]:
            others = [axis for axis in axes if axis not in table.outputs]
            is_free = (choices.counts == choices.n_options).all()
            if is_free and set(axes) - set(others) <= set(table.inputs):
                counts = counts * choices.n_options
                continue
            before, options = [*table.inputs, *others], np.arange(choices.n_options)[None]
            earlier, step = np.empty(size_of(before), np.int64), max(1, BLOCK // choices.n_options)
            for first in range(0, len(earlier), step):
                position = position_of(
                    np.arange(first, min(first + step, len(earlier)))[:, None], before
                )
                read = add_up(table.rows, position)
                if axes:
                    rewards, outcomes = choices.at(read, options)
                    later = counts[number_of(table.moved(position, outcomes), axes)]
                    shape = len(earlier[first : first + step]), choices.n_options
                    found = np.broadcast_to(later * (rewards > -np.inf), shape).sum(1)
                else:
                    found = counts * choices.counts[read].ravel()
                earlier[first : first + step] = found
            axes, counts = before, earlier
        return int(counts.sum()) * (self.n_states // size_of(axes))

    def allows(self, policy: Indices) -> Flags:
        """Whether each state allows its action."""
        allowed = np.asarray(policy < len(self.actions))
        for states in self._batches(1):
            actions = np.where(allowed[states], policy[states], 0).astype(np.int64)
            allowed[states] &= self.plan.decide(states, actions)[0] > -np.inf
        return allowed

    @cached_property
    def first_allowed(self) -> Indices:
        policy = np.zeros(self.n_states, np.uint32)
        others, actions = np.flatnonzero(~self.allows(policy)), np.arange(len(self.actions))[None]
        for batch in self._batches(len(self.actions), len(others)):
            allowed = self.plan.decide(others[batch, None], actions)[0] > -np.inf
            policy[others[batch]] = allowed.argmax(1)
        return policy

    def draw(
        self, states: Array, actions: Array, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """The next states after these pairs, and the rewards that came about on the way."""
        return self.story.draw(states.astype(np.int64), actions.astype(np.int64), rng)

    def fingerprint(self) -> str:
        """A digest of the tables. The same model, told in another way, may have another."""
        plan, digest = self.plan, hashlib.sha256(repr((self.states.shape, self.minimize)).encode())
        arrays: list[Any] = [plan.next_states, plan.state_rewards]
        for table, laid in zip(plan.tables, self.passes, strict=True):
            body = table.body
            arrays += [table.rewards, *laid.loops, *table.rows.values(), *laid.sources.values()]
            if isinstance(body, Chances):
                arrays += body.matrix
            else:  # of a table that is too large to store, a sample of rows
                sample = np.linspace(0, len(body.counts) - 1, _SAMPLED).astype(np.int64)
                arrays += [body.counts, *body.holding(sample)[0]]
        for array in (np.ascontiguousarray(each) for each in arrays if each is not None):
            digest.update(array.size.to_bytes(8, "little"))
            digest.update(array.data)
        return digest.hexdigest()[:16]

    def described(self) -> list[PlannedStep]:
        plan, found = self.plan, []
        for number, (table, work) in enumerate(zip(plan.tables, plan.works, strict=True)):
            told = [*table.stage.operations, *(term[-1] for term in table.stage.terms)]
            steps = {each.step.number: each for each in told if each.step}
            titles = (
                f"{each.kind} {each.name}" if each.grid else each.kind
                for _, each in sorted(steps.items())
            )
            how = [
                "mean"
                if isinstance(table.body, Chances)
                else "best of a range"
                if table.ranges
                else "best"
            ]
            if isinstance(table.body, Choices) and not table.ranges and table.body.stored is None:
                how.append("computed anew")
            if number < plan.n_blocked:
                how.append("in blocks")
            reads = ", ".join(
                dict.fromkeys(self.story.names[at] for at in sorted(table.stage.reads))
            )
            title = ", ".join(dict.fromkeys(titles))
            found.append(PlannedStep(title, reads, size_of(table.inputs), work, ", ".join(how)))
        return found

    # The stored matrix

    @cached_property
    def stored_size(self) -> tuple[int, float]:
        """At most so many distinct rows, and an estimate of their mean length."""
        rng, after = np.random.default_rng(0), self.plan.frames[len(self.plan.decisions)]
        states, actions = (
            rng.integers(len(each), size=32 * _SAMPLED) for each in (self.states, self.actions)
        )
        rewards, position = self.plan.decide(states, actions)
        places = np.broadcast_to(number_of(position, after), rewards.shape)
        places = places[np.argsort(~(rewards > -np.inf), kind="stable")[:_SAMPLED]]
        try:
            entries = self._push(places, _SAMPLED_ENTRIES)[0].nnz
        except _Overflow as overflow:
            entries = min(overflow.args[0], _SAMPLED * self.n_states)
        return min(self.n_pairs, size_of(after)), entries / _SAMPLED

    @property
    def expansion_fits(self) -> bool:
        return not self._refusal(self.n_pairs)

    def expand(self) -> tuple[SparseModel, Integers]:
        """The stored model, and the joint action of each of its pairs."""
        if refusal := self._refusal(self.n_pairs):
            raise TooLarge(refusal)
        actions, pieces = np.arange(len(self.actions))[None], []
        for states in self._batches(len(self.actions)):
            rewards, places = self._decide(states[:, None], actions)
            allowed = rewards > -np.inf
            pieces.append((allowed.sum(1), allowed.nonzero()[1], rewards[allowed], places[allowed]))
        counts, codes, rewards, places = map(np.concatenate, zip(*pieces, strict=True))
        del pieces
        return self._stored(rows.offsets(counts), rewards, places), codes

    def following(self, policy: Indices) -> SparseModel:
        """The chain of one policy, all of whose actions are allowed."""
        if refusal := self._refusal(self.n_states):
            raise TooLarge(refusal)
        pieces = [
            self._decide(states, policy[states].astype(np.int64)) for states in self._batches(1)
        ]
        rewards, places = map(np.concatenate, zip(*pieces, strict=True))
        return self._stored(np.arange(self.n_states + 1, dtype=np.uint32), rewards, places)

    def _refusal(self, n_pairs: int) -> str:
        n_rows, length = self.stored_size
        entries = int(min(n_rows, n_pairs) * length)
        n_bytes = _BYTES_A_PAIR * n_pairs + _BYTES_AN_ENTRY * entries
        if max(n_pairs, entries) <= rows.MAX_SIZE and n_bytes <= usable_memory():
            return ""
        return (
            f"this needs the model's matrix, which is too large to store: {n_pairs:,} pairs and "
            f"about {float(f'{entries:.2g}'):,.0f} nonzeros, in {n_bytes / 1e9:,.0f} GB"
        )

    def _decide(self, states: Integers, actions: Integers) -> tuple[Floats, Integers]:
        rewards, position = self.plan.decide(states, actions)
        places = number_of(position, self.plan.frames[len(self.plan.decisions)])
        return rewards, np.broadcast_to(places, rewards.shape)

    def _stored(self, starts: Indices, rewards: Floats, places: Integers) -> SparseModel:
        """Pairs that are at the same place after their decisions share a row."""
        reached, sources = distinct({0: places}, len(places))
        try:
            pushed, later = self._push(reached.columns[0], rows.MAX_SIZE)
        except _Overflow:
            raise TooLarge(f"the model's matrix has over {rows.MAX_SIZE:,} nonzeros") from None
        pushed.eliminate_zeros()
        matrix = rows.as_matrix(pushed)[0]
        matrix[2][:] /= rows.survey(matrix, self.n_states)[0].repeat(np.diff(matrix[0]))
        rewards = rewards + later[sources]
        matrix, sources = rows.share(matrix, sources, copy=False)
        sparse = SparseModel(Arrays(starts, rewards, sources, *matrix))
        # No sweep has values all smaller than half the best rewards, so an absolute error of the
        # rewards is within a share of the values. docs/periods.md has the argument.
        size, cancelling = max(map(abs, sparse.best_reward_range)), min(self.plan.extremes)
        share = 4.0 * cancelling / size if size else _MOST_ROUNDINGS * cancelling
        roundings = 2 * self.plan.roundings + sparse.longest_row * (len(self.plan.tables) + 1)
        return SparseModel(
            sparse.arrays, inexact=int(min(roundings * (3 + share), _MOST_ROUNDINGS))
        )

    def _push(self, places: Integers, limit: int) -> tuple[Any, Floats]:
        """From `places` after the decisions through all the draws: the rows, and the rewards."""
        plan, count = self.plan, len(places)
        matrix, rewards = None, np.zeros(count)
        for number in range(len(plan.decisions), len(plan.tables)):
            table, before, strides = (
                plan.tables[number],
                plan.frames[number],
                strides_of(plan.frames[number + 1]),
            )
            assert isinstance(table.body, Chances)
            position = position_of(places, before)
            if len(table.rewards):
                paid = np.broadcast_to(
                    table.rewards[number_of(position, table.inputs)], places.shape
                )
                rewards += paid if matrix is None else matrix @ paid
            read = np.broadcast_to(add_up(table.rows, position), places.shape).astype(np.uint32)
            lengths = table.body.lengths[read]
            if (size := int(lengths.sum())) > limit or (
                matrix is not None
                and limit < rows.MAX_SIZE
                and (size := int(lengths[matrix.indices].sum())) > limit
            ):
                raise _Overflow(size)
            starts, outcomes, p = rows.select(table.body.matrix, read)
            first = np.broadcast_to(
                add_up(table.source_parts(before, strides), position), places.shape
            )
            reached, columns = distinct(
                {0: first.repeat(lengths) + table.outcome_offsets(strides)[outcomes]}, len(p)
            )
            step, places = rows.as_scipy((starts, columns, p), len(reached)), reached.columns[0]
            matrix = step if matrix is None else matrix @ step
        states = plan.next_states[places].clip(max=self.n_states - 1).view(np.int32)
        if matrix is None:
            parts = np.ones(count), states, np.arange(count + 1, dtype=np.int32)
        else:
            parts = matrix.data, states[matrix.indices], matrix.indptr
        matrix = csr_array(parts, shape=(count, self.n_states))
        matrix.sum_duplicates()
        return matrix, rewards

    def _batches(self, width: int, count: int | None = None) -> Any:
        count, step = self.n_states if count is None else count, max(1, BLOCK // width)
        return (np.arange(first, min(first + step, count)) for first in range(0, count, step))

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
            self.story.explain(state, int(policy[state]))
        if not np.isfinite(best).all():
            stuck = np.flatnonzero(~np.isfinite(best))
            limits = [str(each) for each in self.story.decisions if each.function]
            more = f", nor in {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
            raise InputError(
                f"{' and '.join(limits) or 'a reward of -inf'}: no action is allowed in state "
                f"{self.states[int(stuck[0])]!r}{more}; allow one, or leave it out with `where`"
            )


class _Overflow(Exception):
    """A product of tables would have this many entries."""
