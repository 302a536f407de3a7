"""How plug-ins reach a worker process: by a fork where that is safe, and else by pickle."""

import gc
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

import numba
from numba import cloudpickle  # unlike pickle, it takes lambdas, closures and a notebook's classes
from numba.core.registry import CPUDispatcher

from mdpbench.plugins import files
from mdpbench.plugins.files import Source
from mdpbench.util import catalogue
from mdpbench.util.errors import InputError
from mdpbench.util.user_code import is_users, user_errors

_WITH_OWN_THREADS = {"jax", "tensorflow", "torch"}


def survives_fork() -> bool:
    """Whether the user's code would still work in a fork of this process.

    A pool of native threads is not inherited, and a fork that calls on it dies or hangs.
    """
    if not catalogue.registered():
        return True
    return not (_WITH_OWN_THREADS & sys.modules.keys() or (_runs_openmp() and _has_parallel_code()))


def _runs_openmp() -> bool:
    try:
        return bool(numba.threading_layer() == "omp")
    except ValueError:  # none has been started
        return False


def _has_parallel_code() -> bool:
    """Merely importing QuantEcon starts OpenMP, which does no harm to those who do not use it."""
    return any(
        type(each) is CPUDispatcher
        and each.targetoptions.get("parallel")
        and is_users(each.py_func.__code__.co_filename)
        for each in gc.get_objects()
    )


class PackedPlugins(NamedTuple):
    """The plug-ins for a process that has not inherited them, perhaps on another machine.

    Holding or unpickling this runs none of a user's code. Only `unpack` does.
    """

    sources: tuple[Source, ...]
    pickled: bytes  # what no file registers, and the content

    @classmethod
    def pack(cls, content: object = None) -> "PackedPlugins":
        loose = [plugin for plugin in catalogue.registered() if not plugin.file]
        try:
            return cls(files.sources(), cloudpickle.dumps((loose, content)))
        except Exception as error:
            raise InputError(
                f"cannot send your functions or your model to a worker process: {error}. Make "
                "that object inside the function that uses it"
            ) from error

    def on_disk(self, scratch: str) -> "PackedPlugins":
        """With copies of its files, if this machine lacks them: Numba's cache needs a real file."""
        with suppress(OSError):
            if all(Path(source.path).read_bytes() == source.code for source in self.sources):
                return self
        folder = Path(mkdtemp(prefix="mdpbench-", dir=scratch))
        return self._replace(sources=tuple(source.copied(folder) for source in self.sources))

    def unpack(self) -> Any:
        """Register the plug-ins in this process, and return the content."""
        if self.sources:
            files.run(self.sources)
        with user_errors("a function could not be sent to its worker"):
            loose, content = pickle.loads(self.pickled)
        for plugin in loose:
            catalogue.add(plugin)
        return content
