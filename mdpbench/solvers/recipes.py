"""From the text of a method to a cycle of steps that is sound and can stop.

The notation is the paper's: steps joined by + or spaces, n*STEP and n*(...), in any letter case.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, cycle
from typing import NamedTuple

from mdpbench.solvers.equations.base import Bounds, CriterionName, Equation
from mdpbench.solvers.state import Switch
from mdpbench.solvers.steps import (
    STEPS,
    BellmanSweep,
    Bisection,
    Capability,
    Entry,
    GaussSeidelSweep,
    LinearProgram,
    Overrelaxation,
    PolicyEvaluation,
    Precondition,
    Step,
    SweepBounds,
)
from mdpbench.util.errors import InputError, unknown

MAX_LENGTH = 2_000
MAX_DEPTH = 10
MAX_STEPS = 1_000_000  # in one cycle, with every repeat written out

Lookup = Callable[[str], Entry]  # a step that is not built in; it raises InputError for no step

_TOKEN = re.compile(r"\s*([A-Za-z][A-Za-z0-9_]*|-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\S|$)", re.A)
_BRACKETED = re.compile(r"\(\s*-?[\d.][\d.eE+-]*\s*\)")  # a number, and no group of steps

_CRITERIA = {
    "discounted": (~Capability.NOTHING, "discounting"),
    "total": (~Capability.CONTRACTION, "total reward"),
    "average": (Capability.ONE_POLICY | Capability.STORED_ROWS, "average reward"),
    "horizon": (Capability.STORED_ROWS, "a horizon"),
}
_LACKS = {
    Capability.ONE_POLICY: "it seeks one policy for all periods",
    Capability.FIXED_POINT: "it needs values that settle, and these change with every step of time",
    Capability.CONTRACTION: "it needs errors that shrink by a known discount",
}
_SWITCHES_REQUIRE = {
    Switch.AE: Capability.STORED_ROWS,
    Switch.PE: Capability.STORED_ROWS | Capability.CONTRACTION,
    Switch.SHARED: Capability.STORED_ROWS,
    Switch.UNSHARED: Capability.STORED_ROWS,
}
_USUAL_NAMES = {
    "VI": 'VI alone only follows a policy; value iteration is the recipe "SSA+MQB"',
    "MPI": 'modified policy iteration is a recipe such as "SSA+MQB 20*VI"',
}
_REMEDIES = {
    Precondition.BELLMAN: "SSA; after a Gauss-Seidel sweep use GSB or RSB, or put SSA between",
    Precondition.MAXIMISED: "SSA, GS1, GS2, GSO or JACOBI; put one of them between",
    Precondition.SWEPT: "SSA, GS1, GS2, GSO, JACOBI or VI; put one of them between",
    Precondition.BOUNDED: "bounds: MQB, GSB or RSB",
}


class Word(NamedTuple):
    """One name in a recipe, and what it stands for."""

    name: str
    column: int
    meaning: Switch | tuple[Step, ...]


class Repeat(NamedTuple):
    times: int
    body: list["Word | Repeat"]


@dataclass(frozen=True)
class Recipe:
    label: str
    cycle: tuple[Step, ...] = ()  # empty for auto
    switches: Switch = Switch.NONE
    requirements: tuple[tuple[str, Capability], ...] = ()  # each after the word that has it

    @property
    def is_auto(self) -> bool:
        return not self.cycle

    @property
    def has_fixed_counts(self) -> bool:
        """They are the same in every release. Those of auto, PI and LP may improve."""
        improving = (PolicyEvaluation, LinearProgram)
        return bool(self.cycle) and not any(isinstance(step, improving) for step in self.cycle)

    @property
    def needs_rows(self) -> bool:
        return any(Capability.STORED_ROWS in needed for _, needed in self.requirements)

    def check(self, criterion: CriterionName, has_rows: bool = True) -> None:
        if cause := self.refusal(criterion, has_rows):
            raise _fault(self.label, None, cause)

    def refusal(self, criterion: CriterionName, has_rows: bool = True) -> str:
        """Why the recipe does not work under `criterion` and on such a model, if it does not."""
        offered, name = _CRITERIA[criterion]
        for word, needed in self.requirements:
            if lacking := needed & ~offered:
                return f'{word} does not work under {name}, as {_LACKS[lacking]}; use "auto"'
            if Capability.STORED_ROWS in needed and not has_rows:
                return f'{word} needs the rows of a matrix, and this model has none; use "auto"'
        if criterion == "horizon" and len(self.cycle) > 2:
            return 'under a horizon, each period takes one "SSA+MQB"'
        return ""

    def run(self, equation: Equation) -> Iterator[Bounds]:
        """Take the steps for ever, and yield each pair of bounds that they give."""
        distinct, opening, places = self._plan
        turns = [step.start(equation) for step in distinct]
        for place in chain(opening, cycle(places)):
            if bounds := turns[place]():
                yield bounds

    @cached_property
    def _plan(self) -> tuple[list[Step], list[int], list[int]]:
        """The distinct steps; which of them open the run; and which make up the cycle."""
        if isinstance(self.cycle[-1], Bisection):  # section 2.d starts from MacQueen's bounds
            opening: tuple[Step, ...] = (BellmanSweep(), Bisection("MQB"))
        else:  # what comes before the first sweep has nothing to act on in the first round
            opening = self.cycle[next(at for at, step in enumerate(self.cycle) if step.opens) :]
        places: dict[Step, int] = {}
        first, later = (
            [places.setdefault(step, len(places)) for step in steps]
            for steps in (opening, self.cycle)
        )
        return list(places), first, later


def _no_other_step(name: str) -> Entry:
    raise InputError(unknown("step", name, [*STEPS, "auto"]))


@lru_cache(maxsize=64)
def parse(text: str, other_steps: Lookup = _no_other_step) -> Recipe:
    name = text.strip().upper()
    if name == "AUTO":
        return Recipe("auto")
    terms = None
    try:
        return _recipe(text, terms := read(text, other_steps))
    except InputError:
        is_users_step = terms is not None and name not in STEPS
        if name in _USUAL_NAMES and not is_users_step:
            raise _fault(text, None, _USUAL_NAMES[name]) from None
        raise


def read(text: str, other_steps: Lookup = _no_other_step) -> list[Word | Repeat]:
    if len(text) > MAX_LENGTH:
        raise _fault(text, None, f"it is longer than the limit of {MAX_LENGTH:,} characters")
    reader = _Reader(text, other_steps)
    terms = reader.terms(depth=0)
    if reader.token:
        raise reader.fault("this ')' closes nothing")
    if _length(terms) > MAX_STEPS:
        raise _fault(text, None, f"its cycle is longer than the limit of {MAX_STEPS:,} steps")
    return terms


def _recipe(text: str, terms: list[Word | Repeat]) -> Recipe:
    words = list(_words(terms))
    switches = {word.meaning: word for word in words if isinstance(word.meaning, Switch)}
    named = [
        (step, word) for word in words if isinstance(word.meaning, tuple) for step in word.meaning
    ]
    steps = _written_out(terms)
    if Switch.BISECTION in switches:
        _check_bisection(text, named, switches[Switch.BISECTION])
        if isinstance(steps[-1], SweepBounds):
            steps[-1] = Bisection(steps[-1].name)
        else:
            steps.append(Bisection("RSB"))
        named.append((steps[-1], switches[Switch.BISECTION]))
    elif not any(isinstance(step, SweepBounds) for step, _ in named):
        raise _fault(text, None, "it has no bounds, so it can never stop; add SSA+MQB")
    _check_order(text, named)
    _check_switches(text, [step for step, _ in named], switches)
    required = [(word.name, step.requires) for step, word in named]
    for switch, word in switches.items():
        required.append((word.name, _SWITCHES_REQUIRE.get(switch, Capability.NOTHING)))
    label, switched = " ".join(text.upper().split()), Switch(sum(each.value for each in switches))
    recipe = Recipe(label, tuple(steps), switched, tuple(dict.fromkeys(required)))
    _ = recipe._plan  # which is then off every run's clock
    return recipe


def _fault(text: str, column: int | None, cause: str) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"recipe {shown!r}{f', column {column}' if column else ''}: {cause}")


def _length(terms: list[Word | Repeat]) -> int:
    return sum(1 if isinstance(term, Word) else term.times * _length(term.body) for term in terms)


def _words(terms: list[Word | Repeat]) -> Iterator[Word]:
    """The words in order. Two rounds of a repeat show every pair of neighbours that it has."""
    for term in terms:
        if isinstance(term, Word):
            yield term
        else:
            yield from list(_words(term.body)) * min(term.times, 2)


def _written_out(terms: list[Word | Repeat]) -> list[Step]:
    steps: list[Step] = []
    for term in terms:
        if isinstance(term, Repeat):
            body = _written_out(term.body)
            steps += body[0].repeated(term.times) if len(body) == 1 else body * term.times
        elif isinstance(term.meaning, tuple):
            steps += term.meaning
    return steps


def _check_order(text: str, named: list[tuple[Step, Word]]) -> None:
    """Go round the cycle twice: the first round learns what its end hands to its beginning."""
    known, source = Precondition.NOTHING, ""
    for checking in False, True:
        for step, word in named:
            if checking and step.needs not in known:
                after = f"after {source}" if source else "on its own"
                cause = f"{word.name} is unsound {after}: it must follow {_REMEDIES[step.needs]}"
                raise _fault(text, word.column, cause)
            if step.moves:
                known, source = step.gives, word.name
            else:
                known |= step.gives


def _check_bisection(text: str, named: list[tuple[Step, Word]], bisection: Word) -> None:
    if not named or named[0][1].column < bisection.column:
        raise _fault(text, bisection.column, "BISECTION comes before its sweeps: BISECTION GS1+GS2")
    for step, word in named[:-1]:
        if isinstance(step, SweepBounds):
            raise _fault(text, word.column, "under BISECTION, only the last step may be bounds")
    step, word = named[-1]
    if not isinstance(step, SweepBounds) and Precondition.MAXIMISED not in step.gives:
        cause = f"BISECTION cannot take bounds from {word.name}; end it with SSA, GS1 or GS2"
        raise _fault(text, word.column, cause)


def _check_switches(text: str, steps: list[Step], switches: dict[Switch, Word]) -> None:
    for switch, word in switches.items():
        if switch in Switch.AE | Switch.PE and BellmanSweep() not in steps:
            raise _fault(text, word.column, f"{word.name} acts on SSA, and there is none")
        if switch == Switch.SHARED and Switch.UNSHARED in switches:
            raise _fault(text, word.column, "SHARED and UNSHARED exclude each other")
        if switch == Switch.SHARED and not any(
            isinstance(step, GaussSeidelSweep | Overrelaxation) for step in steps
        ):
            raise _fault(text, word.column, "SHARED acts on Gauss-Seidel, and there is none")


class _Reader:
    def __init__(self, text: str, other_steps: Lookup) -> None:
        self._text, self._other_steps = text, other_steps
        self._tokens = _TOKEN.finditer(re.sub(r"\s", " ", text))
        self.token, self.column = "", 0
        self._advance()

    def fault(self, cause: str, column: int | None = None) -> InputError:
        return _fault(self._text, column or self.column, cause)

    def terms(self, depth: int) -> list[Word | Repeat]:
        terms = [self._term(depth)]
        while self.token not in ("", ")"):
            if self.token == "+":
                self._advance()
            terms.append(self._term(depth))
        return terms

    def _term(self, depth: int) -> Word | Repeat:
        if depth > MAX_DEPTH:
            raise self.fault(f"it nests deeper than the limit of {MAX_DEPTH}")
        if self.token[:1].isascii() and self.token[:1].isalpha():
            return self._word()
        if self.token == "(":
            self._advance()
            body = self.terms(depth + 1)
            self._expect(")", "to close the group")
            return Repeat(1, body)
        if self._at_number():
            count = self.token
            if not (count.isdigit() and 1 <= int(count) <= MAX_STEPS):
                raise self.fault(f"a repeat must be a whole number from 1 to {MAX_STEPS:,}")
            self._advance()
            self._expect("*", f"after {count}, as in {count}*VI")
            return Repeat(int(count), [self._term(depth + (self.token != "("))])
        raise self.fault(f"expected a step, such as SSA, but found {self._found()}")

    def _word(self) -> Word:
        name, column = self.token.upper(), self.column
        if name == "AUTO":
            raise self.fault("auto chooses its own steps, so it must stand alone")
        try:
            entry = STEPS.get(name) or self._other_steps(self.token)
        except InputError as error:
            raise self.fault(str(error)) from None
        self._advance()
        has_number = bool(_BRACKETED.match(self._text, self.column - 1))
        if has_number and not entry.parameter:
            raise self.fault(f"{name} takes no number")
        needs_number = entry.parameter and not entry.is_optional
        numbers = [self._bracketed_number(name)] if has_number or needs_number else []
        try:
            made = entry.make(*numbers)
        except InputError as error:
            raise self.fault(str(error), column) from None
        return Word(name, column, (made,) if isinstance(made, Step) else made)

    def _bracketed_number(self, name: str) -> float:
        example = f"as in {name}(1.2)"
        self._expect("(", f"after {name}, {example}")
        if not self._at_number():
            raise self.fault(f"expected a number, {example}, but found {self._found()}")
        number = float(self._advance())
        self._expect(")", f"after the number, {example}")
        return number

    def _at_number(self) -> bool:
        return re.search("[0-9]", self.token) is not None and not self.token[0].isalpha()

    def _expect(self, token: str, where: str) -> None:
        if self.token != token:
            raise self.fault(f"expected {token!r} {where}, but found {self._found()}")
        self._advance()

    def _found(self) -> str:
        return repr(self.token) if self.token else "the end"

    def _advance(self) -> str:
        passed, match = self.token, next(self._tokens)
        self.token, self.column = match[1], match.start(1) + 1
        return passed
