"""A period as operations on numbered variables, and the calling of its functions on arrays.

Each operation sets a variable of its own, so the order of two matters only if one reads the other.
Functions are also called on combinations that cannot occur. A fault is therefore only marked when
it is met; once a state is known to lead to one, `TracedPeriod.explain` says what it is.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from math import prod
from typing import Any, NoReturn

import numpy as np

from mdpbench.kernels.jit import Floats
from mdpbench.model.labels import as_label
from mdpbench.model.pairs import MAX_REWARD, Integers
from mdpbench.model.period.axes import Array, Axis, Values, digits, distinct
from mdpbench.model.period.grids import Combinations, Grid, widened
from mdpbench.model.period.steps import Function, Period, Step, parts_of, sums_to_one
from mdpbench.model.rows import MAX_SIZE
from mdpbench.util.errors import InputError, unknown

BLOCK = 2**18  # combinations in one call of a function: enough to repay the interpreter
MOST_CALLS = 2**37  # combinations for one function: about half an hour's work
_MAX_ACTIONS = 2**32 - 1
_SAMPLE = 3  # more than one, so that an `if` on an array fails
_TRIED = 2**10  # combinations for one function, in the trial that comes before the tables
_ALONE = 7  # of those, which are also tried by themselves
_NEEDS_ARRAYS = ("truth value of an array", "converted to Python scalar", "'numpy.ndarray'")
_ADVICE = (
    "the variables are arrays, so write np.where(test, a, b) for `if`, & and | for `and` and "
    "`or`, and NumPy's functions, such as np.maximum and np.log, for Python's"
)
_TRUE, _FALSE = np.array(True), np.array(False)


class UntracedRead(InputError):
    """A function read a variable that it did not read when it was traced."""


class _Failure(Exception):
    """A function failed in a way that may be due to only some of the values."""


@dataclass(eq=False)
class Operation:
    """One function of a step; or an arrival, which finds the next state along one axis."""

    kind: str
    step: Step | None
    name: str
    scope: dict[str, int]  # the variable that each name stands for here
    sets: int
    function: Function | None
    reads: set[int] = field(default_factory=set)
    grid: Grid | None = None  # of a decision or a draw
    is_random: bool = False  # it is a draw, or depends on one

    @property
    def pays(self) -> bool:
        return self.kind in ("reward", "cost")

    def __str__(self) -> str:
        if self.step is None:
            return "the end of the period"
        return f"step {self.step.number} ({f'{self.kind} {self.name}'.strip()})"


class Variables:
    """The `x` that a period's functions are given."""

    __slots__ = ("__operation", "__values")

    def __init__(self, operation: Operation, values: Values) -> None:
        self.__operation, self.__values = operation, values

    def __getitem__(self, name: str) -> Array:
        operation = self.__operation
        if name not in operation.scope:
            raise InputError(f"{operation}: {unknown('variable', name, operation.scope)}")
        variable = operation.scope[name]
        if variable != operation.sets:
            operation.reads.add(variable)
        if variable not in self.__values:
            raise UntracedRead(f"{operation}: the function reads {name} only some of the time")
        return self.__values[variable]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]


def draw_shape(operations: Iterable[Operation]) -> tuple[int, ...]:
    return tuple(len(each.grid) for each in operations if each.grid and each.kind == "draw")


class Outcomes:
    """What some operations make of many combinations. All the arrays broadcast.

    The given `values` have `ndim` dimensions, and hold the decisions. Each draw adds a dimension.
    Where the combinations are known to have no fault, `careful` may be off.
    """

    def __init__(
        self,
        operations: Sequence[Operation],
        values: Values,
        ndim: int = 1,
        possible: Array = _TRUE,
        careful: bool = True,
    ) -> None:
        ones = (1,) * len(draw_shape(operations))
        self.values = {variable: a.reshape(a.shape + ones) for variable, a in values.items()}
        # Allowed, and of positive probability
        self.possible = possible.reshape(possible.shape + ones) if possible.ndim else possible
        self.probability: Array = np.ones(())
        self.reward: Array = np.zeros(())
        self.fault: Array = _FALSE
        self.least = self.most = 0.0  # of the reward and 0
        self._careful, self._ndim, self._next_draw = careful, ndim + len(ones), ndim
        self._draws = tuple(range(-len(ones), 0))
        with np.errstate(all="ignore"):
            for operation in operations:
                getattr(self, f"_{'pay' if operation.pays else operation.kind}")(operation)

    def mean_reward(self) -> Array:
        """Over the draws. A fault makes it inf."""
        mean = self.reward
        if self._draws:
            mean = self.probability * mean
            for _ in self._draws:  # one by one, so that the roundings add up and do not multiply
                mean = mean.sum(-1)
        return mean if self.fault is _FALSE else np.where(self.faults(), np.inf, mean)

    def faults(self) -> Array:
        """Whether some draw leads to one."""
        faults = _FALSE if self.fault is _FALSE else self.fault & self.possible
        return np.asarray(faults.any(self._draws) if faults.ndim else faults)

    def result(self, operation: Operation, count: int) -> Array:
        """What a lone operation gave, in each of so many cases."""
        if operation.kind == "draw":
            return np.broadcast_to(self.probability, (count, *draw_shape([operation])))
        if operation.kind == "decide":
            return np.broadcast_to(self.possible, count)
        return np.broadcast_to(
            self.reward if operation.pays else self.values[operation.sets], count
        )

    def _decide(self, operation: Operation) -> None:
        if operation.function:
            allowed = self._call(operation, "bi", "true or false", True)
            if allowed.dtype.kind == "i" and allowed.min() < 0:
                raise InputError(
                    f"{operation}: the function must return true or false, not {allowed.min()}; "
                    "for a variable of 0 and 1, write x.name == 0 in place of ~x.name"
                )
            allowed = allowed.astype(bool, copy=False)
            if not allowed.all():
                self.possible = allowed if self.possible is _TRUE else self.possible & allowed

    _where = _decide

    def _draw(self, operation: Operation) -> None:
        assert operation.step
        assert operation.grid
        along, self._next_draw = self._next_draw, self._next_draw + 1
        shape = [-1 if at == along else 1 for at in range(self._ndim)]
        drawn = self.values[operation.sets] = operation.grid.values.reshape(shape)
        if operation.step.p is not None:
            p = operation.step.p.reshape(shape)
        else:
            p = self._call(operation, "bif", "probabilities", np.nan)
            p = np.broadcast_to(p, np.broadcast_shapes(p.shape, drawn.shape))
            total = p.sum(along, float, keepdims=True)
            valid = sums_to_one(total) & (p >= 0).all(along, keepdims=True)
            self._mark(~valid)
            p = np.where(valid, p / total, 1 / drawn.size)
        self.probability = self.probability * p
        if not p.all():
            self.possible = self.possible & (p > 0)

    def _update(self, operation: Operation) -> None:
        self.values[operation.sets] = self._call(operation, "bifUSO", "numbers or labels", 0)

    def _arrive(self, operation: Operation) -> None:
        place = self._call(operation, "i", "positions", -1)
        self._mark(place < 0)
        self.values[operation.sets] = np.maximum(place, 0)

    def _pay(self, operation: Operation) -> None:
        term = self._call(operation, "bif", "numbers", 0).astype(float, copy=False)
        term = -term if operation.kind == "cost" else term
        if self._careful:
            if self.possible is not _TRUE:
                term = np.where(self.possible, term, 0.0)
            least, most = term.min(), term.max()
            if not -MAX_REWARD <= least <= most <= MAX_REWARD:
                is_finite = np.abs(term) <= MAX_REWARD
                valid = is_finite if operation.is_random else is_finite | (term == -np.inf)
                self._mark(~valid)
                least, most = (f(term, where=is_finite, initial=0.0) for f in (np.min, np.max))
                term = np.where(valid, term, 0.0)
            self.least, self.most = min(float(least), 0.0), max(float(most), 0.0)
        self.reward = term

    def _mark(self, faults: Array) -> None:
        if faults.any():
            self.fault = self.fault | faults

    def _call(self, operation: Operation, kinds: str, what: str, stand_in: Any) -> Array:
        given = _given(operation, self.values)
        try:
            result = _call(operation, given)
        except _Failure:
            result = self._call_where_possible(operation, given, stand_in)
        if result.dtype.kind == "O" and "O" not in kinds:
            with suppress(ValueError):
                result = widened(np.array(result.tolist()).reshape(result.shape))
        if result.dtype.kind not in kinds:
            example = result.item(0)
            raise InputError(f"{operation}: the function must return {what}, not {example!r:.60}")
        return result

    def _call_where_possible(self, operation: Operation, given: Values, stand_in: Any) -> Array:
        """Leave out what is impossible, and find by halving which of the rest fail."""
        shapes = (1,) * self._ndim, self.possible.shape, *(a.shape for a in given.values())
        possible = np.broadcast_to(self.possible, np.broadcast_shapes(*shapes))
        flat = {read: np.broadcast_to(a, possible.shape)[possible] for read, a in given.items()}
        cases, numbers = distinct(flat, int(possible.sum()))
        parts, results, failed = [np.arange(len(cases))], [], np.ones(len(cases), bool)
        while parts and possible.any():
            part = parts.pop()
            try:
                results.append(np.broadcast_to(_call(operation, cases.at(part)), part.shape))
                failed[part] = False
            except _Failure:
                parts += np.array_split(part, 2)[::-1] if len(part) > 1 else []
        found = np.concatenate(results) if results else np.array([stand_in])
        places, faults = np.zeros(possible.shape, np.int64), np.zeros(possible.shape, bool)
        places[possible] = (np.cumsum(~failed) - 1).clip(0)[numbers]
        faults[possible] = failed[numbers]
        self._mark(faults)
        return np.asarray(
            np.where(faults, True, found[places]) if stand_in is True else found[places]
        )


def _given(operation: Operation, values: Values) -> Values:
    return {read: values[read] for read in (*operation.reads, operation.sets) if read in values}


def _call(operation: Operation, values: Values) -> Array:
    assert operation.function
    values = {variable: array.view() for variable, array in values.items()}
    for array in values.values():
        array.flags.writeable = False
    try:
        result = operation.function(Variables(operation, values))
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).split('. Use a.')[0]}"
        if any(sign in cause for sign in _NEEDS_ARRAYS):
            raise InputError(f"{operation}: {cause}; {_ADVICE}") from error
        if "boolean index did not match" in cause:
            cause = "IndexError: NumPy takes True and False for a mask, so index by 1 * x.name"
        if (
            isinstance(error, LookupError | ValueError | ArithmeticError)
            and "read-only" not in cause
        ):
            raise _Failure(cause) from error
        raise InputError(f"{operation}: {cause}") from error
    if result is None:
        raise InputError(f"{operation}: the function returned None; is a `return` missing?")
    result = widened(np.asarray(result))
    shape = np.broadcast_shapes(*(array.shape for array in values.values()))
    fits = all(size in (1, wanted) for size, wanted in zip(result.shape, shape, strict=False))
    if result.ndim and not (fits and result.ndim == len(shape)):
        raise InputError(
            f"{operation}: the function returned an array of shape {result.shape} for variables of "
            f"shape {shape}; it must give one value for each combination, as P[x.old, x.new] does"
        )
    return result


class TracedPeriod:
    """A period's states, its actions, and the operations that bear on its rewards and moves."""

    def __init__(self, period: Period) -> None:
        grids, steps = parts_of(period)
        kinds = {step.kind for step in steps}
        self.minimize = "cost" in kinds and "reward" not in kinds
        self.names = list(grids)  # of each variable; the state's come first
        self._traced: list[Operation] = []
        self._samples = {at: grid.values[[0] * _SAMPLE] for at, grid in enumerate(grids.values())}
        scope = {name: variable for variable, name in enumerate(grids)}
        for step in steps:
            scope = scope | {name: self._trace(step, name, scope) for name in step.functions}
            scope.pop("", None)

        self.decisions = [each for each in self._traced if each.kind == "decide"]
        options = {each.name: each.grid for each in self.decisions if each.grid}
        self.actions = Combinations(options, named=False)
        if (count := prod(self.actions.shape)) > _MAX_ACTIONS:
            raise InputError(f"there are {count:,} joint actions; the limit is {_MAX_ACTIONS:,}")
        self.states = self._find_states(grids)
        self.axes = [
            self._axis(*each) for each in zip(self.states.groups, self.states.shape, strict=True)
        ]
        self.arrivals = [self._arrival(group, scope) for group in self.states.groups]
        self._traced += self.arrivals
        self.revise()

    def revise(self) -> None:
        """Take in what each function is known to read."""
        needed: set[int] = set()
        for each in reversed(self._traced):
            if each.pays or each.kind in ("decide", "arrive") or each.sets in needed:
                needed |= {each.sets, *each.reads}
        self.operations = [each for each in self._traced if each.sets in needed]
        random: set[int] = set()
        for each in self.operations:
            each.is_random = each.kind == "draw" or bool(each.reads & random)
            random |= {each.sets} if each.is_random else set()

    def check_spelling(self, period: Period) -> None:
        """An update that nothing reads, with nearly the name of a variable that never changes."""
        grids, steps = parts_of(period)
        read = {self.names[variable] for each in self._traced for variable in each.reads}
        unchanged = set(grids).difference(*(step.functions for step in steps))
        aliases = {
            name for each in self._traced for name, at in each.scope.items() if at in each.reads
        }
        for step in steps:
            for name in step.functions if step.kind in ("update", "draw") else ():
                near = get_close_matches(name, unchanged, 1)
                if near and name not in read | aliases:
                    raise InputError(
                        f"{step}: nothing reads {name!r}; did you mean {near[0]!r}, or to add "
                        f".update({near[0]}=lambda x: x.{name})?"
                    )

    def start(self, states: Array, actions: Array) -> Values:
        """The variables of these states and of these joint actions."""
        chosen = zip(self.decisions, self.actions.columns(actions).values(), strict=True)
        values = dict(enumerate(self.states.columns(states).values()))
        return values | {decision.sets: options for decision, options in chosen}

    def draw(
        self, states: Array, actions: Array, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """One period from each of the `states`: the next states, and the rewards."""
        values, rewards = self.start(states, actions), np.zeros(len(states))
        for operation in self.operations:
            outcomes = Outcomes([operation], _given(operation, values), careful=False)
            if operation.pays:
                rewards += outcomes.reward
            else:
                values[operation.sets] = _realised(operation, outcomes, len(states), rng)
        places = [values[arrival.sets] for arrival in self.arrivals]
        return np.asarray(np.ravel_multi_index(places, self.states.shape)), rewards

    def allows_any(self, state: int) -> bool:
        """Whether `allowed` lets one of the first actions through, whatever its reward."""
        actions = np.arange(min(len(self.actions), BLOCK))
        certain = [each for each in self.operations if not (each.is_random or each.pays)]
        return bool(Outcomes(certain, self.start(np.array([state]), actions)).possible.any())

    def try_out(self, is_first: bool = True) -> dict[Operation, Array]:
        """Follow a few pairs, so that a common fault is named before any table is made.

        Returns what each function gave.
        """
        rng, n_pairs = np.random.default_rng(0), len(self.states) * len(self.actions)
        count = max(1, _TRIED // max(draw_shape(self.operations), default=1))
        pairs = np.arange(n_pairs) if n_pairs <= count else rng.integers(n_pairs, size=count)
        states, actions = np.divmod(np.sort(pairs), len(self.actions))
        values, faults = self.start(states, actions), np.zeros(len(states), np.bool_)
        allowed, results = ~faults, {}
        for operation in self.operations:
            given = _given(operation, values)
            outcomes = Outcomes([operation], given, possible=allowed)
            faults |= outcomes.faults()
            results[operation] = outcomes.result(operation, len(states))
            if is_first and operation.step and operation.function:
                self._check_elementwise(operation, given, results[operation], allowed & ~faults)
            if operation.pays:
                allowed = allowed & (outcomes.reward > -np.inf)
            else:
                values[operation.sets] = _realised(operation, outcomes, len(states), rng)
                allowed = outcomes.possible if operation.kind == "decide" else allowed
        for pair in np.flatnonzero(faults & allowed)[:1]:
            self.explain(int(states[pair]), int(actions[pair]))
        return results

    def _check_elementwise(
        self, operation: Operation, given: Values, together: Array, is_sound: Array
    ) -> None:
        """A few of the cases are given one at a time, and must come out as they did together."""
        cases = np.flatnonzero(is_sound)
        for at in cases[:: len(cases) // _ALONE + 1]:
            case = {variable: column[at : at + 1] for variable, column in given.items()}
            alone = Outcomes([operation], case)
            if alone.faults().any():
                raise InputError(f"{operation}: {self._cause(operation, case)}")
            if differ(together, alone.result(operation, 1), slice(at, at + 1)):
                raise InputError(
                    f"{operation}: the function's result for one combination depends on the "
                    "others. The variables are arrays, so write np.maximum for np.max, "
                    "np.minimum for np.min, and + for np.sum"
                )

    def explain(self, state: int, action: int) -> NoReturn:
        """Follow one pair through all its draws, up to the first fault."""
        place = f"in state {self.states[state]!r}"
        place += f" with action {self.actions[action]!r}" if self.decisions else ""
        cases = Axis(self.start(np.array([state]), np.array([action])), 1)
        for at, operation in enumerate(self.operations):
            outcomes = Outcomes([operation], cases.columns)
            if (faults := np.broadcast_to(outcomes.faults(), len(cases))).any():
                cause = self._cause(operation, cases.at(np.flatnonzero(faults)[:1]))
                raise InputError(f"{operation}: {cause}. That can happen {place}")
            possible = np.broadcast_to(outcomes.possible, (len(cases), *draw_shape([operation])))
            live = set().union(*({each.sets, *each.reads} for each in self.operations[at + 1 :]))
            columns = {
                variable: np.broadcast_to(outcomes.values[variable], possible.shape)[possible]
                for variable in live & outcomes.values.keys()
            }
            cases = distinct(columns, int(possible.sum()))[0]
        raise InputError(f"a function gave different results for the same values, {place}")

    def _cause(self, operation: Operation, case: Values) -> str:
        """What is wrong with one combination."""
        read = {name: at for name, at in operation.scope.items() if at in operation.reads}
        shown = ", ".join(f"{name} = {case[at].item()!r}" for name, at in read.items())
        where, given = f", where {shown}" if shown else "", _given(operation, case)
        if operation.kind == "arrive":
            for name, at in read.items():
                if (grid := self.states.grids[name]).find(case[at]) < 0:
                    setter = next((each for each in self._traced if each.sets == at), "the start")
                    return (
                        f"{name} is {case[at].item()!r}, from {setter}, but its values are {grid}"
                    )
            return f"the next state has {shown}, which `where` does not keep"
        if operation.kind == "draw" and operation.grid:
            given = {at: column.repeat(len(operation.grid)) for at, column in given.items()}
            given[operation.sets] = operation.grid.values
        try:
            with np.errstate(all="ignore"):
                result = _call(operation, given)
        except _Failure as failure:
            return f"{failure}{where}"
        if operation.pays or not operation.grid:
            limit = f"it must be a number no larger than {MAX_REWARD:g}"
            if operation.is_random and np.isinf(result.item(0)):
                limit = "what depends on a draw must be finite, so rule the action out by `allowed`"
            return f"the {operation.kind} is {result.item(0)}{where}; {limit}"
        p = np.broadcast_to(result, len(operation.grid))
        if len(bad := np.flatnonzero(~(p >= 0))):
            return (
                f"the probability of {operation.grid.values.item(bad[0])!r} is {p[bad[0]]}{where}"
            )
        cause, name = f"the probabilities sum to {p.sum():.9g}, not to 1{where}", operation.name
        if name in self.names[: operation.sets] and not read:
            cause += f"; x.{name} is the value drawn, so to read the old one, draw another name"
        return cause

    def _trace(self, step: Step, name: str, scope: dict[str, int]) -> int:
        """Call a function on a sample to see what it reads. Returns the variable that it sets."""
        sets, function, samples = len(self.names), step.functions[name], self._samples
        self.names.append(name)
        visible = scope | {name: sets} if step.grid else scope
        operation = Operation(step.kind, step, name, visible, sets, function, grid=step.grid)
        samples[sets] = step.grid.values[[0] * _SAMPLE] if step.grid else np.zeros(_SAMPLE, int)
        # The sample may be a combination that cannot occur.
        with suppress(_Failure), np.errstate(all="ignore"):
            result = _call(operation, samples) if function else samples[sets]
            again = _call(operation, samples) if function and result.dtype.kind != "O" else result
            if repr(again.tolist()) != repr(result.tolist()):
                raise InputError(
                    f"{operation}: the function gives other results when it is called again; "
                    "anything random must be a draw"
                )
            if operation.reads and not result.ndim and step.kind != "draw":
                raise InputError(f"{operation}: the function returned one value for all; {_ADVICE}")
            if step.kind == "update":
                samples[sets] = np.broadcast_to(result, _SAMPLE).copy()
                for read in operation.reads:
                    if result.base is samples[read] and result.strides == samples[read].strides:
                        return read  # only another name for it
        self._traced.append(operation)
        return sets

    def _find_states(self, grids: dict[str, Grid]) -> Combinations:
        """The variables from the first that a `where` reads to the last are one axis."""
        states = Combinations(grids, named=True)
        wheres = [each for each in self._traced if each.kind == "where"]
        while wheres and states.kept is None:
            read = set().union(*(each.reads for each in wheres)) or {0}
            span = range(min(read), max(read) + 1)
            with suppress(UntracedRead):
                states = Combinations(
                    grids, True, span, self._kept(wheres, span, [*grids.values()])
                )
        if (count := prod(states.shape)) > MAX_SIZE:
            raise InputError(f"the period has {count:,} states; the limit is {MAX_SIZE:,}")
        if not count:
            raise InputError(f"{wheres[-1]}: it keeps no combination")
        return states

    def _kept(self, wheres: list[Operation], span: range, grids: list[Grid]) -> Integers:
        sizes = [len(grids[at]) for at in span]
        if prod(sizes) > MOST_CALLS:
            raise InputError(f"{wheres[0]}: it has {prod(sizes):,} combinations to choose from")
        # A sample first, as to find each of many failures takes long.
        sample = digits(np.linspace(0, prod(sizes) - 1, _TRIED).astype(np.int64), sizes)
        self._keeps(wheres, {at: grids[at].values[sample[at - span[0]]] for at in span}, (_TRIED,))
        # The last variables lie along dimensions of their own, which spares most of the arithmetic.
        cut = next(at for at in range(len(sizes) + 1) if prod(sizes[at:]) <= BLOCK)
        inner, outer, kept, count = prod(sizes[cut:]), prod(sizes[:cut]), [], 0
        for first in range(0, outer, BLOCK // inner):
            numbers = np.arange(first, min(first + BLOCK // inner, outer))
            leading, *last = np.ix_(numbers, *map(np.arange, sizes[cut:]))
            places = zip(span, [*digits(leading, sizes[:cut]), *last], strict=True)
            values = {at: grids[at].values[place] for at, place in places}
            keeps = self._keeps(wheres, values, (len(numbers), *sizes[cut:]))
            kept.append(first * inner + np.flatnonzero(keeps))
            if (count := count + len(kept[-1])) > MAX_SIZE:
                raise InputError(f"{wheres[-1]}: it keeps more than {MAX_SIZE:,} states")
        return np.concatenate(kept)

    def _keeps(self, wheres: list[Operation], values: Values, shape: tuple[int, ...]) -> Array:
        outcomes = Outcomes(wheres, values, len(shape))
        if (faults := outcomes.faults()).any():
            at = np.unravel_index(np.broadcast_to(faults, shape).argmax(), shape)
            case = {v: np.broadcast_to(a, shape)[at][None] for v, a in values.items()}
            failing = next(each for each in wheres if Outcomes([each], case).fault.any())
            raise InputError(f"{failing}: {self._cause(failing, case)}")
        return np.broadcast_to(outcomes.possible, shape)

    def _axis(self, group: range, size: int) -> Axis:
        grids = list(self.states.grids.values())
        places = zip(group, self.states.places(group, np.arange(size)), strict=True)
        return Axis({variable: grids[variable].values[at] for variable, at in places}, size)

    def _arrival(self, group: range, scope: dict[str, int]) -> Operation:
        ends = {name: scope[name] for name in self.names[group.start : group.stop]}
        self.names.append(f"next {', '.join(ends)}")
        find = partial(_find_along, self.states, group, list(ends))
        return Operation("arrive", None, "", ends, len(self.names) - 1, find, set(ends.values()))


def differ(results: Array, others: Array, part: slice = slice(None)) -> bool:
    """Whether a `part` of the `results` differs by more than the error of a rough solver."""
    if "f" not in (kinds := results.dtype.kind + others.dtype.kind) or set(kinds) - set("bif"):
        return list(map(as_label, results[part].tolist())) != list(map(as_label, others.tolist()))
    size = np.abs(results, dtype=float).max(initial=0.0, where=np.isfinite(results))
    return not np.allclose(results[part], others, 0.0, 1e-4 * size, equal_nan=True)


def _realised(
    operation: Operation, outcomes: Outcomes, count: int, rng: np.random.Generator
) -> Array:
    """The variable that it sets, along `count` paths."""
    if operation.kind != "draw" or not operation.grid:
        return np.broadcast_to(outcomes.values[operation.sets], count)
    reached = outcomes.probability.cumsum(-1)
    passed = reached <= rng.random((count, 1)) * reached[:, -1:]
    return np.asarray(operation.grid.values[passed.sum(-1)])


def _find_along(states: Combinations, group: range, names: list[str], x: Variables) -> Integers:
    return states.find_along(group, [x[name] for name in names])
