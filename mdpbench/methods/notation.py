"""The paper's notation: steps joined by + or spaces, n*STEP and n*(...), in any letter case."""

import re
from typing import NamedTuple

from mdpbench import catalogue
from mdpbench.errors import InputError
from mdpbench.methods.kit import Switch
from mdpbench.methods.registry import STEPS
from mdpbench.methods.steps.base import Step
from mdpbench.methods.steps.user import UserStep, numbers_taken

MAX_LENGTH = 2_000
MAX_DEPTH = 10
MAX_STEPS = 1_000_000  # in one cycle, with every repeat written out

_TOKEN = re.compile(r"\s*([A-Za-z][A-Za-z0-9_]*|-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\S|$)", re.A)
_BRACKETED = re.compile(r"\(\s*-?[\d.][\d.eE+-]*\s*\)")  # a number, and no group of steps


class Word(NamedTuple):
    """One name in a recipe, and what it stands for."""

    name: str
    column: int
    meaning: Switch | tuple[Step, ...]


class Repeat(NamedTuple):
    times: int
    body: list["Word | Repeat"]


def fault(text: str, column: int | None, cause: str) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"recipe {shown!r}{f', column {column}' if column else ''}: {cause}")


def read(text: str) -> list[Word | Repeat]:
    if len(text) > MAX_LENGTH:
        raise fault(text, None, f"it is longer than the limit of {MAX_LENGTH:,} characters")
    reader = _Reader(text)
    terms = reader.terms(depth=0)
    if reader.token:
        raise reader.fault("this ')' closes nothing")
    if _length(terms) > MAX_STEPS:
        raise fault(text, None, f"its cycle is longer than the limit of {MAX_STEPS:,} steps")
    return terms


def _length(terms: list[Word | Repeat]) -> int:
    return sum(1 if isinstance(term, Word) else term.times * _length(term.body) for term in terms)


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = _TOKEN.finditer(re.sub(r"\s", " ", text))
        self.token, self.column = "", 0
        self._advance()

    def fault(self, cause: str, column: int | None = None) -> InputError:
        return fault(self._text, column or self.column, cause)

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
        if name not in STEPS:
            return self._users_word(name, column)
        self._advance()
        entry = STEPS[name]
        numbers = [self._bracketed_number(name)] if entry.parameter else []
        try:
            made = entry.make(*numbers)
        except InputError as error:
            raise self.fault(str(error), column) from None
        return Word(name, column, (made,) if isinstance(made, Step) else made)

    def _users_word(self, name: str, column: int) -> Word:
        if solver := catalogue.find("solver", name):
            cause = "gives no bounds: it stands alone, as a row of `compare` or `run`"
            raise self.fault(f"{solver.name} is a solver, which {cause}")
        if not (plugin := catalogue.find("step", name)):
            valid = [*STEPS, "auto", *catalogue.names("step"), *catalogue.names("solver")]
            raise self.fault(catalogue.missing("step", self.token, valid))
        self._advance()
        taken = numbers_taken(plugin)
        has_number = bool(_BRACKETED.match(self._text, self.column - 1))
        if has_number and 1 not in taken:
            raise self.fault(f"{name} takes no number")
        numbers = (self._bracketed_number(name),) if has_number or 0 not in taken else ()
        return Word(name, column, (UserStep(plugin, numbers),))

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
