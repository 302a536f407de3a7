"""A kernel's signature: read from its annotations, and checked by its machine code at every call.

Numba's own dispatcher takes longer over a named tuple of arrays than a sweep of a small model does.
So we call the compiled function itself, which would take any array for the declared one, and add
the checks to the code that unpacks its arguments. They cost a few instructions for each array.
"""

import sys
from collections.abc import Callable
from functools import reduce
from itertools import product
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler, cpu, pythonapi

Signature = tuple[Any, ...]  # Numba's type for each argument

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, NoneType: types.none}


def signatures_of(function: Callable[..., Any]) -> list[Signature]:
    """One, but an argument that may be None doubles them."""
    hints, code = get_type_hints(function, include_extras=True), function.__code__
    choices = []
    for name in code.co_varnames[: code.co_argcount]:
        try:
            hint = hints[name]
            options = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
            choices.append([_numba_type(option) for option in options])
        except (LookupError, TypeError, numba.NumbaError):
            raise TypeError(f"{function.__name__}: {name} needs an exact annotation") from None
    return list(product(*choices))


def _numba_type(hint: Any, ndim: int = 1) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if get_origin(hint) is Annotated:
        return _numba_type(*get_args(hint))
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(part) for part in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    dtype = get_args(hint)[-1]  # of an NDArray
    return types.Array(numba.from_dtype(np.dtype(*get_args(dtype) or [dtype])), ndim, "C")


# The beginnings of PyArrayObject and PyArray_Descr, which NumPy's binary interface keeps fixed.
_BYTE, _INT, _POINTER = ir.IntType(8), ir.IntType(32), cgutils.voidptr_t
_HEAD = ir.ArrayType(_BYTE, object.__basicsize__)
_DTYPE = ir.LiteralStructType([_HEAD, _POINTER, _BYTE, _BYTE, _BYTE])
_ARRAY = ir.LiteralStructType([_HEAD, _POINTER, _INT, *[_POINTER] * 3, _DTYPE.as_pointer(), _INT])
_CHAR, _BYTEORDER = 3, 4  # fields of _DTYPE
_NDIM, _DESCR, _FLAGS = 2, 6, 7  # and of _ARRAY
_REQUIRED = _INT(0x1 | 0x100 | 0x400)  # C-contiguous, aligned and writable
_SWAPPED = ">" if sys.byteorder == "little" else "<"

binding.add_symbol("mdpbench_ndarray", id(np.ndarray))  # by name, as cached code outlives addresses


class _CheckingAPI(pythonapi.PythonAPI):  # type: ignore[misc]
    def to_native_value(self, declared: Any, given: Any) -> Any:
        """Numba calls this for each argument and each part of a tuple."""
        if isinstance(declared, types.Array):
            kinds = self.get_type(given), self.get_c_object("mdpbench_ndarray")
            self._require(self.builder.trunc(self._call("PyType_IsSubtype", *kinds), ir.IntType(1)))
            self._require(self._fits(declared, self.builder.bitcast(given, _ARRAY.as_pointer())))
        elif isinstance(declared, types.BaseTuple):
            size = self.tuple_size(given)  # -1 for anything else
            self._require(self.builder.icmp_signed("==", size, size.type(len(declared))))
        elif isinstance(declared, types.Integer):  # a float would be cut short
            self._require(cgutils.is_not_null(self.builder, self._call("PyIndex_Check", given)))
        return super().to_native_value(declared, given)

    def _fits(self, declared: Any, array: Any) -> Any:
        builder = self.builder

        def field(struct: Any, number: int) -> Any:
            return builder.load(cgutils.gep_inbounds(builder, struct, 0, number))

        def equal(first: Any, second: Any) -> Any:
            return builder.icmp_unsigned("==", first, second)

        dtype, wanted = field(array, _DESCR), np.dtype(str(declared.dtype))
        chars = [char for char in "?bBhHiIlLqQfd" if np.dtype(char) == wanted]
        conditions = [
            reduce(builder.or_, [equal(field(dtype, _CHAR), _BYTE(ord(char))) for char in chars]),
            builder.not_(equal(field(dtype, _BYTEORDER), _BYTE(ord(_SWAPPED)))),
            equal(field(array, _NDIM), _INT(declared.ndim)),
            equal(builder.and_(field(array, _FLAGS), _REQUIRED), _REQUIRED),
        ]
        return reduce(builder.and_, conditions)

    def _call(self, name: str, *objects: Any) -> Any:
        shape = ir.FunctionType(_INT, [self.pyobj] * len(objects))
        return self.builder.call(self._get_function(shape, name=name), objects)

    def _require(self, condition: Any) -> None:
        with cgutils.if_unlikely(self.builder, self.builder.not_(condition)):
            self.err_set_string("PyExc_TypeError", "an argument is not of its declared type")
            self.builder.ret(self.get_null_object())


class _CheckingContext(cpu.CPUContext):  # type: ignore[misc]
    def get_python_api(self, builder: Any) -> _CheckingAPI:
        return _CheckingAPI(self, builder)


class CheckingCompiler(compiler.Compiler):  # type: ignore[misc]
    """It changes a copy of Numba's context, so the user's own Numba code is left alone."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.targetctx = self.state.targetctx.subtarget(__class__=_CheckingContext)
