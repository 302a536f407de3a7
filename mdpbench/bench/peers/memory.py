"""Keeping a greedy solver from taking the machine down."""

import mmap
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mdpbench.bench.peers.base import UnsupportedModel

_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# A container's files in versions 2 and 1: its limit, its use, and the cache in that use.
_GROUP_FILES = (
    ("memory.max", "memory.current", "memory.stat", "inactive_file"),
    (
        "memory/memory.limit_in_bytes",
        "memory/memory.usage_in_bytes",
        "memory/memory.stat",
        "total_inactive_file",
    ),
)


class TooLarge(UnsupportedModel):
    """Known in advance not to fit."""


def allowance() -> int | None:
    """The bytes that one run may take: half of what is free, if the system tells."""
    return None if (left := free()) is None else left // 2


def free() -> int | None:
    return min(_free_by_each_measure(), default=None)


def require(size: int, cause: str) -> None:
    if (allowed := allowance()) is not None and size > allowed:
        raise TooLarge(f"{cause}: {size / 1e9:.3g} GB, and a run may take {allowed / 1e9:.3g} GB")


def limit_this_process() -> None:
    """From now on, allocating more than the allowance raises MemoryError. Only Linux does this."""
    if sys.platform == "linux" and (allowed := allowance()) is not None:
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        limit = _sizes(os.getpid())[0] + allowed
        if soft == resource.RLIM_INFINITY or limit < soft:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_AS, (limit, hard))


class Monitor:
    """What a child of this process takes beyond what it inherited. Only Linux tells."""

    def __init__(self, process_id: int) -> None:
        self._process_id, self._inherited = process_id, _sizes(os.getpid())
        self._allowed, self._asked = allowance(), 0

    def excess(self) -> str:
        """Why it must end now, if it must.

        An allowance is fixed at the start. This rule also holds when others, such as parallel jobs,
        take their share later, and it spares a small run on a full machine.
        """
        size, held = _sizes(self._process_id)
        self._asked, taken = max(self._asked, size - self._inherited[0]), held - self._inherited[1]
        if (left := free()) is None or taken <= left:
            return ""
        return f"it had taken {taken / 1e9:.3g} GB, and only {left / 1e9:.3g} GB were left"

    def crash_hint(self) -> str:
        """To add to a crash: native code such as SuperLU crashes when it is refused memory."""
        if self._allowed is None or self._asked < self._allowed / 2:
            return ""
        sizes = f"{self._asked / 1e9:.3g} GB of the {self._allowed / 1e9:.3g} GB"
        return f"; it was probably out of memory, having asked for {sizes} that a run may take"


def _sizes(process_id: int) -> tuple[int, int]:
    """Its address space, and what of it is resident, but for files: a fork starts with none."""
    with suppress(OSError, ValueError):
        size, held, files = map(int, (_PROC / str(process_id) / "statm").read_text().split()[:3])
        return size * mmap.PAGESIZE, (held - files) * mmap.PAGESIZE
    return 0, 0


def _free_by_each_measure() -> Iterator[int]:
    with suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        yield 1024 * _field(_PROC / "meminfo", "MemAvailable:")
    for limit, use, details, cache in _GROUP_FILES:
        with suppress(OSError, ValueError):  # the limit may be the word "max"
            left = int((_GROUPS / limit).read_text()) - int((_GROUPS / use).read_text())
            yield max(left + _field(_GROUPS / details, cache), 0)


def _field(path: Path, name: str) -> int:
    if found := re.search(rf"^{name}\s+(\d+)", path.read_text(), re.MULTILINE):
        return int(found[1])
    raise ValueError(name)
