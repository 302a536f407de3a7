"""Calling a user's function: what it is handed, what is taken back, and how its errors are told."""

import inspect
import linecache
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from traceback import walk_tb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpbench.util.catalogue import Plugin
from mdpbench.util.errors import InputError

_PACKAGE = str(Path(__file__).parents[1])
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(np.__file__).parents[1]),  # a virtual environment may borrow another's packages
    "<frozen ",
)
_CELL = re.compile(r"ipykernel_\d+|<ipython-input-")  # a notebook makes up a file's name
_LONGEST_CAUSE = 600


class PluginError(InputError):
    """A user's function failed. What it raised is the `__cause__`."""


@contextmanager
def user_errors(prefix: str) -> Iterator[None]:
    """Turn an exception in the block into a PluginError that shows the user's line."""
    try:
        yield
    except (PluginError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise _plugin_error(prefix, error) from error


def _plugin_error(prefix: str, error: BaseException) -> PluginError:
    cause = " ".join(str(error.msg if isinstance(error, SyntaxError) else error).split())
    if not isinstance(error, InputError):
        cause = f"{type(error).__name__}: {cause[:_LONGEST_CAUSE]}".removesuffix(": ")
    if place := _place(error):
        file, number = place
        is_syntax = isinstance(error, SyntaxError)
        line = (getattr(error, "text", "") or "") if is_syntax else linecache.getline(file, number)
        where = (
            f"line {number} of a cell"
            if _CELL.search(file)
            else f"{Path(file).name}, line {number}"
        )
        prefix += f" at {where} (`{line.strip():.120}`)" if line else f" at {where}"
    return PluginError(f"{prefix}: {cause}")


def _place(error: BaseException) -> tuple[str, int] | None:
    """The innermost line of the user's own, or else of a library that the user's code is in."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return error.filename, error.lineno
    lines = [(frame.f_code.co_filename, number) for frame, number in walk_tb(error.__traceback__)]
    if isinstance(error, InputError) and error.__cause__:  # mdpbench called the user back
        lines += [(f.f_code.co_filename, n) for f, n in walk_tb(error.__cause__.__traceback__)]
    outside = [line for line in lines if not Path(line[0]).is_relative_to(_PACKAGE)]
    own = [line for line in lines if is_users(line[0])]
    packaged = [line for line in outside if "site-packages" in line[0]]
    return own[-1] if own else packaged[0] if packaged else None


def is_users(file: str) -> bool:
    """Not of mdpbench or a library, nor a name that Cython or `dataclasses` made up."""
    is_made_up = file.endswith((".pyx", ".pxi", ".pxd", ".c")) or file == "<string>"
    return not (is_made_up or file.startswith(_LIBRARIES) or Path(file).is_relative_to(_PACKAGE))


@contextmanager
def calling(plugin: Plugin) -> Iterator[None]:
    """Its errors name it. What a plug-in file prints stays out of the command's results."""
    aside = redirect_stdout(sys.stderr) if plugin.file else nullcontext()
    with user_errors(f"the {plugin.kind} {plugin.name} failed"), aside:
        yield


def takes(function: Callable[..., Any], count: int, *keywords: str) -> bool:
    try:
        inspect.signature(function).bind(*range(count), **dict.fromkeys(keywords))
    except TypeError:
        return False
    except ValueError:  # native code may have no signature
        return not keywords
    return True


def as_values(returned: Any, n_states: int) -> NDArray[np.float64]:
    """A real number for each state, or an InputError that says what was returned instead."""
    if returned is None:
        raise InputError("None instead of the values")
    try:
        values = np.asarray(returned)
        if values.dtype.kind not in "fiuO":
            raise TypeError
        with np.errstate(over="ignore"):
            values = values.astype(np.float64)
    except Exception:
        kind = getattr(returned, "dtype", type(returned).__name__)
        raise InputError(f"{kind} instead of real numbers") from None
    if values.shape != (n_states,):
        raise InputError(f"shape {values.shape} for {n_states:,} states")
    return values
