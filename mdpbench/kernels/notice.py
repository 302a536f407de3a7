"""Telling the user why nothing seems to happen while kernels are compiled."""

import logging
import time
from typing import Any

from numba.core import event

_PAUSE_SECONDS = 1.0  # what is compiled after a longer pause is a new wait
_log = logging.getLogger("mdpbench")


class CompilingNotice(event.Listener):  # type: ignore[misc]
    """Numba reports what it compiles for anyone in this process, but not what it finds cached."""

    outlook = "each is cached when it is first needed, and `mdpbench compile` does them all"
    _depth = 0
    _ended: float | None = None

    def on_start(self, started: Any) -> None:
        if not (name := _our_function(started)):
            return
        self._depth += 1
        if self._depth > 1:
            return
        if self._ended is None:
            say(f"mdpbench is compiling kernels; {self.outlook}")
        elif time.monotonic() - self._ended > _PAUSE_SECONDS:
            say(f"mdpbench is compiling more kernels, starting with {name}")

    def on_end(self, ended: Any) -> None:
        if _our_function(ended):
            self._depth -= 1
            self._ended = time.monotonic()


def _our_function(compiling: Any) -> str:
    """Its name, or nothing if it is another's. Those that Numba generates may have no module."""
    function: Any = getattr(compiling.data["dispatcher"], "py_func", None)
    is_ours = str(getattr(function, "__module__", None)).startswith("mdpbench.")
    return str(function.__name__) if is_ours else ""


def say(message: str) -> None:
    # Where logging is not configured, Python prints only warnings.
    _log.log(logging.INFO if _log.hasHandlers() else logging.WARNING, "%s", message)


event.register("numba:compile", CompilingNotice())
