"""From the text of a method to a cycle of steps that is sound and can stop."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, cycle

from mdpbench import catalogue
from mdpbench.errors import InputError
from mdpbench.methods import auto
from mdpbench.methods.criteria.base import Bounds, Offer
from mdpbench.methods.kit import Kit, Switch
from mdpbench.methods.notation import Repeat, Word, fault, read
from mdpbench.methods.solution import CriterionName
from mdpbench.methods.steps.base import Fact, Step
from mdpbench.methods.steps.bounds import Bisection, Enclose
from mdpbench.methods.steps.sweeps import Bellman, GaussSeidel, Overrelaxation

_CRITERIA = {
    "discounted": (~Offer.NOTHING, "discounting"),
    "total": (Offer.ONE_POLICY | Offer.FIXED_POINT, "total reward"),
    "average": (Offer.ONE_POLICY, "average reward"),
    "horizon": (Offer.NOTHING, "a horizon"),
}
_LACKS = {
    Offer.ONE_POLICY: "it seeks one policy for all periods",
    Offer.FIXED_POINT: "it needs values that settle, and these change with every step of time",
    Offer.CONTRACTION: "it needs errors that shrink by a known discount",
}
USUAL_NAMES = {
    "VI": 'VI alone only follows a policy; value iteration is the recipe "SSA+MQB"',
    "MPI": 'modified policy iteration is a recipe such as "SSA+MQB 20*VI"',
}
_REMEDIES = {
    Fact.BELLMAN: "SSA; after a Gauss-Seidel sweep use GSB or RSB, or put SSA between",
    Fact.MAXIMISED: "SSA, GS1, GS2, GSO or JACOBI; put one of them between",
    Fact.SWEPT: "SSA, GS1, GS2, GSO, JACOBI or VI; put one of them between",
    Fact.BOUNDED: "bounds: MQB, GSB or RSB",
}


@dataclass(frozen=True)
class Recipe:
    label: str
    cycle: tuple[Step, ...] = ()  # empty for auto
    switches: Switch = Switch.NONE
    demands: tuple[tuple[Word, Offer], ...] = ()

    def check(self, criterion: CriterionName) -> None:
        if cause := self.refusal(criterion):
            raise fault(self.label, None, cause)

    def refusal(self, criterion: CriterionName) -> str:
        """Why the recipe does not work under `criterion`, if it does not."""
        offers, name = _CRITERIA[criterion]
        for word, demand in self.demands:
            if demand not in offers:
                return f'{word.name} does not work under {name}, as {_LACKS[demand]}; use "auto"'
        return 'under a horizon, each period takes one "SSA+MQB"' * (
            criterion == "horizon" and len(self.cycle) > 2
        )

    def bounds(self, kit: Kit) -> Iterator[Bounds]:
        """Take the steps for ever, and yield each pair of bounds that they give."""
        if not self.cycle:
            return auto.bounds(kit.criterion)
        distinct, opening, places = self._plan
        actions = [step.start(kit) for step in distinct]
        return filter(None, (actions[place]() for place in chain(opening, cycle(places))))

    @cached_property
    def _plan(self) -> tuple[list[Step], list[int], list[int]]:
        """The distinct steps; which of them open the run; and which make up the cycle."""
        if isinstance(self.cycle[-1], Bisection):  # section 2.d starts from MacQueen's bounds
            opening: tuple[Step, ...] = (Bellman(), Bisection("MQB"))
        else:  # what comes before the first sweep has nothing to act on in the first round
            opening = self.cycle[next(at for at, step in enumerate(self.cycle) if step.opens) :]
        places: dict[Step, int] = {}
        first, later = (
            [places.setdefault(step, len(places)) for step in steps]
            for steps in (opening, self.cycle)
        )
        return list(places), first, later


def parse(text: str) -> Recipe:
    if not isinstance(text, str):
        raise InputError(f"a method is a recipe such as 'SSA+MQB', or 'auto', not {text!r}")
    return _parse(text, catalogue.registered("step"))


@lru_cache(maxsize=64)
def _parse(text: str, users_steps: tuple[catalogue.Plugin, ...]) -> Recipe:
    """`users_steps` is there so that the cache notices a new one."""
    if text.strip().lower() == "auto":
        return Recipe("auto")
    name = text.strip().upper()
    if (cause := USUAL_NAMES.get(name)) and not catalogue.find("step", name):
        raise fault(text, None, cause)
    terms = read(text)
    words = list(_words(terms))
    switches = {word.meaning: word for word in words if isinstance(word.meaning, Switch)}
    named = [
        (step, word) for word in words if isinstance(word.meaning, tuple) for step in word.meaning
    ]
    steps = _written_out(terms)
    if Switch.BISECTION in switches:
        _check_bisection(text, named, switches[Switch.BISECTION])
        if isinstance(steps[-1], Enclose):
            steps[-1] = Bisection(steps[-1].rule)
        else:
            steps.append(Bisection("RSB"))
        named.append((steps[-1], switches[Switch.BISECTION]))
    elif not any(isinstance(step, Enclose) for step, _ in named):
        raise fault(text, None, "it has no bounds, so it can never stop; add SSA+MQB")
    _check_order(text, named)
    _check_switches(text, [step for step, _ in named], switches)
    switched = Switch(sum(switch.value for switch in switches))
    demands = {(word, step.demands): None for step, word in named}
    if Switch.PE in switches:
        demands[switches[Switch.PE], Offer.CONTRACTION] = None
    recipe = Recipe(" ".join(text.upper().split()), tuple(steps), switched, tuple(demands))
    _ = recipe._plan  # which is then off every run's clock
    return recipe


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
    facts, source = Fact.NOTHING, ""
    for checking in False, True:
        for step, word in named:
            if checking and step.needs not in facts:
                after = f"after {source}" if source else "on its own"
                cause = f"{word.name} is unsound {after}: it must follow {_REMEDIES[step.needs]}"
                raise fault(text, word.column, cause)
            if step.moves:
                facts, source = step.gives, word.name
            else:
                facts |= step.gives


def _check_bisection(text: str, named: list[tuple[Step, Word]], bisection: Word) -> None:
    if not named or named[0][1].column < bisection.column:
        raise fault(text, bisection.column, "BISECTION comes before its sweeps: BISECTION GS1+GS2")
    for step, word in named[:-1]:
        if isinstance(step, Enclose):
            raise fault(text, word.column, "under BISECTION, only the last step may be bounds")
    step, word = named[-1]
    if not isinstance(step, Enclose) and Fact.MAXIMISED not in step.gives:
        cause = f"BISECTION cannot take bounds from {word.name}; end it with SSA, GS1 or GS2"
        raise fault(text, word.column, cause)


def _check_switches(text: str, steps: list[Step], switches: dict[Switch, Word]) -> None:
    for switch, word in switches.items():
        if switch in Switch.AE | Switch.PE and Bellman() not in steps:
            raise fault(text, word.column, f"{word.name} acts on SSA, and there is none")
        if switch == Switch.SHARED and Switch.UNSHARED in switches:
            raise fault(text, word.column, "SHARED and UNSHARED exclude each other")
        if switch == Switch.SHARED and not any(
            isinstance(step, GaussSeidel | Overrelaxation) for step in steps
        ):
            raise fault(text, word.column, "SHARED acts on Gauss-Seidel, and there is none")
