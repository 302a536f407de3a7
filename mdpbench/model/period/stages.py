"""The ways to group a period's operations into stages. This looks only at what each one reads.

The decisions come first, one in each stage, and then the draws. A variable is dropped after its
last use, and a draw is put off until something needs it.
"""

from collections.abc import Iterable
from itertools import product
from typing import Literal, NamedTuple

from mdpbench.model.period.tracing import Operation, TracedPeriod

Term = tuple[Operation, ...]  # a reward, after the updates and draws that it needs for itself
# A stage takes in the updates that read only its own variables; or also those that read
# what it has "chosen" or drawn; or all that read "any" variable that it sets.
Grouping = Literal["own", "chosen", "any"]


class Stage(NamedTuple):
    operations: tuple[Operation, ...]
    terms: tuple[Term, ...]
    made: tuple[
        frozenset[int], ...
    ]  # the new variables that last, by the stage that next reads them
    live: frozenset[int]  # all the variables that last

    @property
    def decision(self) -> Operation | None:
        return next((each for each in self.operations if each.kind == "decide"), None)

    @property
    def reads(self) -> set[int]:
        """Of the variables from before it."""
        return inputs_of(self.operations + sum(self.terms, ()))


class Schedule(NamedTuple):
    state_terms: tuple[Term, ...]  # those on which no decision bears
    stages: tuple[Stage, ...]
    arrivals: tuple[Term, ...]  # those that are left to the end


def inputs_of(operations: Iterable[Operation]) -> set[int]:
    read: set[int] = set()
    for each in reversed(list(operations)):
        read = (read | each.reads) - {each.sets}
    return read


def schedules(traced: TracedPeriod) -> list[Schedule]:
    reaches: tuple[Grouping, ...] = "chosen", "own", "any"
    scheduler = _Scheduler(traced)
    ways = product(reaches[:0:-1], reaches, (False, True))
    return list(dict.fromkeys(scheduler.schedule(*way) for way in ways))


class _Scheduler:
    def __init__(self, traced: TracedPeriod) -> None:
        self._traced = traced
        self._ancestors: dict[int, set[Operation]] = {}  # of a variable, with its own operation
        for each in traced.operations:
            self._ancestors[each.sets] = {each}.union(
                *(self._ancestors.get(v, ()) for v in each.reads)
            )
        self._rewards = [each for each in traced.operations if each.pays]
        self._moving = self._behind(traced.arrivals)
        self._certain = self._behind(each for each in self._rewards if not each.is_random)
        self._certain |= self._moving | self._behind(traced.decisions)
        self._setter = {each.sets: each for each in traced.operations}
        self._state = frozenset(v for axis in traced.axes for v in axis.variables)

    def schedule(self, deciding: Grouping, drawing: Grouping, last_first: bool) -> Schedule:
        traced, known = self._traced, set(self._state)
        groups, knowns = [], [frozenset(known)]

        def add(target: Operation, candidates: Iterable[Operation], reach: Grouping) -> None:
            groups.append(self._group(target, known, list(candidates), reach))
            knowns.append(frozenset(known))

        certain = [
            each for each in traced.operations if each in self._certain and not each.is_random
        ]
        for decision in traced.decisions:
            add(decision, (each for each in certain if not each.pays), deciding)
        moving = [each for each in traced.operations if each in self._moving]
        while targets := self._next_targets(moving, known):
            add(targets[-1 if last_first else 0], moving, drawing)
        arrivals = [self._needs(each, known) for each in traced.arrivals if each.sets not in known]

        # A reward that depends on a draw is averaged as late as its variables allow.
        ends = inputs_of(sum(arrivals, ())) | {each.sets for each in traced.arrivals}
        live = _live(groups, knowns, ends)
        terms: list[list[Term]] = [[] for _ in groups]
        state_terms = []
        for reward in self._rewards:
            at = self._stage_of(reward, groups, knowns, live)
            if at is None:
                state_terms.append(self._needs(reward, self._state))
            elif at < len(traced.decisions):
                own = {each.sets for each in groups[at]}
                terms[at].append(self._needs(reward, knowns[at] | own))
            else:
                terms[at].append(self._needs(reward, live[at]))

        # Its draws are its own, so a term may read what the stage is about to draw again.
        wholes = [group + sum(paid, ()) for group, paid in zip(groups, terms, strict=True)]
        live, stages = _live(wholes, knowns, ends), []
        reads = [*map(inputs_of, wholes), ends]
        for at, group in enumerate(groups):
            made: dict[int, frozenset[int]] = {}
            for variable in sorted(live[at + 1] - live[at]):
                reader = next(k for k in range(at + 1, len(reads)) if variable in reads[k])
                made[reader] = made.get(reader, frozenset()) | {variable}
            stages.append(Stage(group, tuple(terms[at]), tuple(made.values()), live[at + 1]))
        return Schedule(tuple(state_terms), tuple(stages), tuple(arrivals))

    def _behind(self, operations: Iterable[Operation]) -> set[Operation]:
        return set().union(*(self._ancestors[each.sets] for each in operations))

    def _needs(self, target: Operation, known: set[int] | frozenset[int]) -> Term:
        """The operations that lead from the `known` variables to the `target`, and the target."""
        found, waiting = {target}, [target]
        while waiting:
            for variable in waiting.pop().reads - known - self._state:
                if (setter := self._setter[variable]) not in found:
                    found.add(setter)
                    waiting.append(setter)
        return tuple(sorted(found, key=lambda each: each.sets))

    def _next_targets(self, moving: list[Operation], known: set[int]) -> list[Operation]:
        """The operations that come next after a draw."""
        waiting = [each for each in moving if each.sets not in known]
        drawn = {each.sets for each in waiting if each.kind == "draw"}
        later: set[int] = set()  # the targets' variables, and all that depend on them
        targets = []
        for each in waiting:
            if each.reads & later:
                later.add(each.sets)
            elif each.reads & drawn and each.kind != "draw":
                later.add(each.sets)
                targets.append(each)
        return targets

    def _group(
        self, target: Operation, known: set[int], candidates: list[Operation], reach: Grouping
    ) -> tuple[Operation, ...]:
        """The stage of the `target`. What it makes becomes `known`."""
        group = set(self._needs(target, known))
        inputs = inputs_of(sorted(group, key=lambda each: each.sets))
        chosen = {each.sets for each in group if each.grid}
        new = chosen | {target.sets}
        for each in candidates:
            if each.sets in known or each.grid or not each.reads & new:
                continue
            if each.kind == "arrive" and not self._merges_outcomes(each, target):
                continue
            needs = self._needs(each, known | {member.sets for member in group})
            if any(need.grid for need in needs):
                continue
            is_near = inputs_of(needs) <= inputs | {member.sets for member in group}
            if is_near or reach == "any" or (reach == "chosen" and each.reads & chosen):
                group.update(needs)
                inputs |= inputs_of(needs)
                new.add(each.sets)
        # An update of older variables alone is done again where it is needed: to keep it beside
        # them would multiply the size of every vector.
        known |= new
        return tuple(sorted(group, key=lambda each: each.sets))

    def _merges_outcomes(self, arrival: Operation, target: Operation) -> bool:
        """Floats that differ by rounding are one state. Other values are looked up at the end."""
        is_option = target.kind == "decide" and arrival.reads == {target.sets}
        grids = [self._traced.states.grids[name] for name in arrival.scope]
        return not is_option and any(grid.values.dtype.kind == "f" for grid in grids)

    def _stage_of(
        self,
        reward: Operation,
        groups: list[tuple[Operation, ...]],
        knowns: list[frozenset[int]],
        live: list[frozenset[int]],
    ) -> int | None:
        """Where a reward is paid; or None, if it depends on the state alone."""
        ancestors, decisions = self._ancestors[reward.sets], self._traced.decisions
        for at in reversed(range(len(decisions), len(groups))):
            if any(each.kind == "draw" and each in ancestors for each in groups[at]):
                needs = self._needs(reward, live[at])
                is_gone = any(each.grid and each.sets in knowns[at] for each in needs)
                if not is_gone and inputs_of(needs) <= live[at]:
                    return at
        return max((at for at, each in enumerate(decisions) if each in ancestors), default=None)


def _live(
    groups: list[tuple[Operation, ...]], knowns: list[frozenset[int]], ends: set[int]
) -> list[frozenset[int]]:
    """The variables that are known and still needed, before each stage and after the last."""
    live = [knowns[-1] & ends]
    for group, known in zip(groups[::-1], knowns[-2::-1], strict=True):
        live.append(known & (live[-1] | inputs_of(group)))
    return live[::-1]
