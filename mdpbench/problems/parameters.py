"""What a generator is, and how its parameters are declared and checked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from reprlib import repr as brief
from typing import TYPE_CHECKING, Annotated, Any, Self, get_type_hints

from mdpbench.util.errors import InputError, unknown

if TYPE_CHECKING:
    from mdpbench.model.model import Model
    from mdpbench.model.period.steps import Period

MAX_PAIRS = 50_000_000
MAX_NONZEROS = 500_000_000


class ParameterError(InputError):
    """A fault in one parameter, or in the entry of it that `positions` lead to."""

    def __init__(self, cause: str, name: str = "", positions: Sequence[int] = ()) -> None:
        entry = "".join(f", entry {position + 1}" for position in positions)
        super().__init__(f"parameter {name}{entry}: {cause}" if name else cause)
        self.name = name
        self.positions = positions


@dataclass(frozen=True)
class Number:
    low: float = 0
    high: float = 1e12
    whole: bool = False
    cost: bool = False

    def read(self, value: object, name: str, *positions: int) -> float:
        if isinstance(value, Real | str) and not isinstance(value, bool):
            with suppress(ValueError, OverflowError):
                number = float(value)
                if self.low <= number <= self.high and (number.is_integer() or not self.whole):
                    return int(number) if self.whole else number
        kind = "a whole number" if self.whole else "a number"
        cause = f"must be {kind} from {self.low:g} to {self.high:g}, not {brief(value)}"
        raise ParameterError(cause, name, positions)


class Row:
    """A list with one number for each named column."""

    def __init__(self, **columns: Number) -> None:
        self.columns = columns

    def read(self, value: object, name: str, *positions: int) -> list[float]:
        if not isinstance(value, list | tuple) or len(value) != len(self.columns):
            cause = f"must be a list [{', '.join(self.columns)}], not {brief(value)}"
            raise ParameterError(cause, name, positions)
        kinds = enumerate(self.columns.values())
        return [kind.read(value[at], name, *positions, at) for at, kind in kinds]


@dataclass(frozen=True)
class ListOf:
    item: Number | Row

    def read(self, value: object, name: str) -> list[Any]:
        value = value.tolist() if hasattr(value, "tolist") else value  # a NumPy array
        if not isinstance(value, list | tuple) or not value:
            raise ParameterError(f"must be a list that is not empty, not {brief(value)}", name)
        return [self.item.read(item, name, at) for at, item in enumerate(value)]


@dataclass(frozen=True)
class Choice:
    words: tuple[str, ...]

    def read(self, value: object, name: str) -> str:
        if isinstance(value, str) and value.lower() in self.words:
            return value.lower()
        raise ParameterError(f"must be {' or '.join(self.words)}, not {brief(value)}", name)


Cost = Annotated[float, Number(cost=True)]
Probability = Annotated[float, Number(high=1)]
Count = Annotated[int, Number(low=1, whole=True)]
Size = Annotated[int, Number(low=2, whole=True)]
Seed = Annotated[int, Number(whole=True)]


class Generator(ABC):
    """A frozen dataclass of parameters, each annotated with its kind, that builds a model.

    Rules that tie parameters together go in `__post_init__`, which raises ParameterError.
    """

    @abstractmethod
    def size(self) -> tuple[int, int]:
        """Upper bounds on the pairs and the nonzeros that `build` lays out."""

    @abstractmethod
    def build(self, discount: float) -> "Model": ...

    @classmethod
    def kinds(cls) -> dict[str, Number | ListOf | Choice]:
        hints = get_type_hints(cls, include_extras=True)
        return {name: hint.__metadata__[0] for name, hint in hints.items()}

    @classmethod
    def checked(cls, values: Mapping[str, object]) -> Self:
        kinds = cls.kinds()
        for name in values:
            if name not in kinds:
                raise InputError(unknown("parameter", name, kinds))
        generator = cls(**{name: kind.read(values[name], name) for name, kind in kinds.items()})
        pairs, nonzeros = generator.size()
        if pairs > MAX_PAIRS or nonzeros > MAX_NONZEROS:
            sizes = ", ".join(
                f"{name}={value}"
                for name, value in vars(generator).items()
                if isinstance(value, int) and name != "seed"
            )
            raise ParameterError(
                f"too large: {sizes} would take up to {pairs:,} pairs and {nonzeros:,} nonzeros; "
                f"the limits are {MAX_PAIRS:,} and {MAX_NONZEROS:,}"
            )
        return generator


class PeriodGenerator(Generator):
    """It lays out no pairs, and the plan of its period refuses what cannot fit."""

    @abstractmethod
    def period(self) -> "Period": ...

    def size(self) -> tuple[int, int]:
        return 0, 0

    def build(self, discount: float) -> "Model":
        from mdpbench.model.model import Model

        return Model.from_period(self.period(), discount)
