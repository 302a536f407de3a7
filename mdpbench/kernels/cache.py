"""Numba's cache on disk, made so that it is never stale and never a reason to fail."""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from mdpbench.kernels.notice import CompilingNotice, say

ADVICE = "set NUMBA_CACHE_DIR to a folder that you can write to"


def _digest(parts: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"\0".join(parts)).digest()


# A kernel holds helpers from other files, but Numba looks only at its own. They are read on import,
# so that an edit during a run does not put a new digest on old code.
_SOURCES = _digest(map(Path.read_bytes, sorted(Path(__file__).parent.glob("[a-z]*.py"))))


class CompilingInterrupted(KeyboardInterrupt):
    """Ctrl-C came while a kernel was compiled."""


class KernelCache(caching.NullCache):  # type: ignore[misc]
    failure = ""  # why some kernel could not be saved

    def __init__(self, function: Callable[..., Any]) -> None:
        self._cache: Any = caching.NullCache()
        try:
            cache = caching.FunctionCache(function)
            stamp = _digest([_SOURCES, Path(function.__code__.co_filename).read_bytes()])
        except (RuntimeError, OSError):
            KernelCache.failure = "no folder for them can be written to"
            CompilingNotice.outlook = f"to cache them, {ADVICE}"
        else:
            cache._cache_file = _Files(cache.cache_path, cache._impl.filename_base, stamp)
            self._cache = cache

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = self._cache.load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            compiled = None
            with suppress(OSError):
                self._cache.flush()
        # A run that is interrupted tidies up its bounds, which must not start another wait.
        if compiled is None and isinstance(sys.exception(), CompilingInterrupted):
            raise CompilingInterrupted
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._cache.save_overload(signature, compiled)
        except Exception as error:
            cause = getattr(error, "strerror", None) or "the cache is damaged"
            if not KernelCache.failure:
                say(f"mdpbench cannot cache its kernels ({cause}); {ADVICE}")
            KernelCache.failure = cause


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """With a checksum, as machine code that is damaged, or left from other sources, would run."""

    def save(self, key: Any, data: Any) -> None:
        pickled = serialize.dumps(data)
        super().save(key, (self._checksum(key, pickled), pickled))

    def load(self, key: Any) -> Any:
        checksum, pickled = super().load(key) or (None, b"")
        return pickle.loads(pickled) if checksum == self._checksum(key, pickled) else None

    def _checksum(self, key: Any, pickled: bytes) -> bytes:
        return _digest([self._source_stamp, f"{self._version} {key}".encode(), pickled])
