"""How kernels are compiled, and the array types that they share.

No kernel may reassociate or fuse floating-point operations, so results are the same on every
processor. None can allocate: the caller owns every buffer.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, update_wrapper
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from mdpbench.kernels.cache import CompilingInterrupted, KernelCache
from mdpbench.kernels.signature import CheckingCompiler, Signature, signatures_of

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]  # unsigned, which spares the test for negative indices
Flags = NDArray[np.bool_]
Floats2D = Annotated[Floats, 2]  # an array has one dimension, unless it says otherwise
Indices2D = Annotated[Indices, 2]
Matrix = tuple[Indices, Indices, Floats]  # CSR: indptr, indices, data


class Arrays(NamedTuple):
    """A model as kernels read it."""

    starts: Indices  # state i has the pairs starts[i] up to starts[i + 1]
    rewards: Floats  # of each pair; costs are negated, so kernels always maximise
    rows: Indices  # each pair's transition row
    offsets: Indices  # row k has the entries offsets[k] up to offsets[k + 1]
    successors: Indices  # rising within a row
    probabilities: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, tuple(self)


def _unpickled(*arrays: Any) -> Arrays:
    """joblib, Dask and Ray may hand over read-only memory, which kernels do not take."""
    return Arrays(*(np.require(array, requirements=["C", "A", "W", "E"]) for array in arrays))


NONE = np.uint32(2**32 - 1)  # "no index"

# Without the runtime (_nrt) a call is half as dear, and an allocation fails to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, for the types in its annotations, and cache it on disk.

    Those are float, int, bool, arrays, tuples and named tuples of these, and `X | None`. Every call
    is checked: an array must have its dtype and dimensions, and be contiguous and writable.
    """
    return cast(_Function, Kernel(function))


def inline(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it."""
    with _jit_enabled():
        helper = numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(_Function, helper)


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._call: Callable[..., Any] = self._first_call
        self._versions: dict[tuple[bool, ...], Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._call(*arguments)
        except TypeError as error:
            error.add_note(self._mismatches(arguments))
            raise

    def compile(self) -> None:
        for signature in self._signatures:
            self._compiled(signature)

    def _first_call(self, *arguments: Any) -> Any:
        """A kernel with several signatures stays here, and chooses by which arguments are None."""
        absent = tuple([argument is None for argument in arguments])
        if absent not in self._versions:
            with global_compiler_lock:  # which keeps all this off the clock
                by_absent = {tuple(t == types.none for t in s): s for s in self._signatures}
                if absent not in by_absent:
                    raise TypeError("an argument is missing, or None, or there is one too many")
                self._versions[absent] = self._compiled(by_absent[absent])
                if len(by_absent) == 1:
                    self._call = self._versions[absent]
        return self._versions[absent](*arguments)

    def _compiled(self, signature: Signature) -> Callable[..., Any]:
        with global_compiler_lock, _jit_enabled(), _interruptible():
            return cast(Callable[..., Any], self._dispatcher.compile(signature))

    def _mismatches(self, arguments: tuple[Any, ...]) -> str:
        lines = [f"In a call of the kernel {self._function.__name__}."]
        names = self._function.__code__.co_varnames
        for name, argument, *declared in zip(names, arguments, *self._signatures, strict=False):
            with suppress(ValueError, numba.NumbaError):  # Numba has no name for its type
                if (given := numba.typeof(argument)) not in declared:
                    lines.append(f"{name} is {given}, but is declared as {declared[0]}.")
        return "\n".join(lines)

    @cached_property
    def _signatures(self) -> list[Signature]:
        return signatures_of(self._function)

    @cached_property
    def _dispatcher(self) -> Any:
        made = numba.njit(self._function, nogil=True, pipeline_class=CheckingCompiler, **_OPTIONS)
        made._cache = KernelCache(self._function)
        return made

    @property
    def _numba_type_(self) -> Any:
        """With this, one kernel can call another."""
        return numba.typeof(self._dispatcher)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for the user's own code: kernels use instructions that Python lacks."""
    config: Any = numba.config
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


class _Interrupt(event.Listener):  # type: ignore[misc]
    """Ctrl-C, held until the compiler's next pass. Within one, LLVM's callbacks may swallow it."""

    is_due = False

    def note(self, *_: Any) -> None:
        self.is_due = True

    def on_start(self, _: Any) -> None:
        if self.is_due:
            raise CompilingInterrupted

    on_end = on_start


@contextmanager
def _interruptible() -> Iterator[None]:
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupt = _Interrupt()
    signal.signal(signal.SIGINT, interrupt.note)
    try:
        with event.install_listener("numba:run_pass", interrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    interrupt.on_end(None)
