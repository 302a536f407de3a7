"""What the user says about a model file, and what the file says about itself."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mdpbench.model.pairs import checked_discount
from mdpbench.util.errors import InputError

# Format 2 adds labels other than names and whole numbers, and a pair's duration or discount.
VERSION = 2
VERSION_KEY = "mdpbench_format"


class NoDiscountError(InputError):
    """Neither the file nor the user gives a discount."""


@dataclass(frozen=True)
class Settings:
    """The user's word, which overrides the file's."""

    discount: float | None = None
    minimize: bool | None = None
    normalize: bool = False
    rewards: tuple[Path, ...] = ()
    terminal: bool = False
    columns: tuple[str, ...] = ()
    sheet: str | None = None
    durations: str | None = None
    needs_discount: bool = True
    substochastic: bool = False
    parameters: Mapping[str, object] = field(default_factory=dict)  # the file's constants
    property: str | None = None
    needs_rewards: bool = True

    def discount_or(self, stated: object, place: object) -> float:
        if self.discount is not None:
            return self.discount
        if stated is None and not self.needs_discount:
            return 1.0
        if stated is None:
            raise NoDiscountError(
                f"{place}: it gives no discount; pass one, such as --discount 0.95 "
                "(in Python, discount=0.95); 1 means total reward"
            )
        with located(place):
            return checked_discount(stated)

    def minimize_or(self, stated: bool) -> bool:
        return stated if self.minimize is None else self.minimize


def check_version(version: object, place: object) -> None:
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{place}: this is model format {version}, but this release reads only up to format "
            f"{VERSION}; upgrade mdpbench"
        )
    if version not in range(1, VERSION + 1):
        raise InputError(f"{place}: {version!r:.40} is no model format; the first is 1")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` before the message of any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
