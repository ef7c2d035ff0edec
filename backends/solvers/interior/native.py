"""Compiling the solver's kernels, and calling SciPy's BLAS and LAPACK from them. This module loads Numba.

Unlike `support.kernels`, these kernels are never interpreted: their sums are reordered for the vector units,
so an interpreted twin would round differently. Matrices lie in flat arrays in Fortran's order, and a kernel
reaches one through a pointer from `at`. A slice would take several times as long to compile and to make.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import binding, ir

from relaxgen.support.kernels import load_numba

_numba = load_numba()
_types = _numba.types
_F = TypeVar("_F", bound=Callable[..., Any])

Pointer: TypeAlias = Any
"""Is indexed like an array, from its own element on."""

PLAIN, TRANSPOSED, LOWER, VECTORS = np.frombuffer(b"NTLV", np.uint8)
"""The letters that BLAS and LAPACK take."""

LANES = 8
"""The floats in a line of the cache."""

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "nsz"},  # Comparisons with NaN keep their meaning.
    "_nrt": False,  # Threads would contend for the reference counts of the arrays that they share.
}


def compiled(function: _F) -> _F:
    """Mark a kernel that Python calls. It cannot allocate an array, and its machine code is cached."""
    return cast(_F, _numba.njit(function, cache=True, **_OPTIONS))


def inner(function: _F) -> _F:
    """Mark a function that only kernels of the same file call. It is cached as a part of them."""
    return cast(_F, _numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, _types.Array) else value


def _at(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(_address(context, builder, array, values[0]), [values[1]])

    return _types.CPointer(array.dtype)(array, _types.int64), generate


at = _numba.extending.intrinsic(_at)
"""`at(array, k)` points to element k of an array, or k elements past a pointer."""


def _add_lanes(_: Any, total: Any, factor: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = ir.VectorType(ir.DoubleType(), LANES)
        target, source = (builder.bitcast(values[k], lanes.as_pointer()) for k in (0, 2))
        factors = ir.Constant(lanes, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[1], ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), product), target, align=8)

    return _types.void(total, factor, addend), generate


add_lanes = _numba.extending.intrinsic(_add_lanes)
"""`add_lanes(total, factor, addend)` adds a multiple of `LANES` numbers. A loop would stay scalar."""


def _routine(library: str, name: str) -> Any:
    """A routine that takes a tuple of its Fortran arguments, and gives the last one's value, LAPACK's `info`.

    It is linked by name, since Numba cannot cache a kernel that holds an address.
    """
    from numba.core import cgutils

    symbol = f"relaxgen_interior_{name}"
    address = _numba.extending.get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, _types.Integer) and kind != _types.uint8:  # A byte is one of the letters.
                value = context.cast(builder, value, kind, _types.int32)
            if isinstance(kind, _types.Number):
                value = cgutils.alloca_once_value(builder, value)
            pointers.append(_address(context, builder, kind, value))
        untyped = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), untyped)
        return builder.load(pointers[-1])

    return _numba.extending.intrinsic(lambda _, arguments: (_types.int32(arguments), generate))


dgemm = _routine("blas", "dgemm")
dsyrk = _routine("blas", "dsyrk")
dpotrf = _routine("lapack", "dpotrf")
dsyevd = _routine("lapack", "dsyevd")
zheevd = _routine("lapack", "zheevd")
