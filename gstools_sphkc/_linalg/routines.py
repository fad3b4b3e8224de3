"""The few LAPACK and BLAS routines that must let other threads run meanwhile.

SciPy's wrappers of them hold the interpreter's lock. Its Cython interface exports the
same routines, and ctypes lets go of the lock. Matrices are in Fortran order.
"""

import ctypes
import sys
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from .._types import Floats

#: LAPACK inverts a larger triangle at half the speed of `_invert`.
_UNDIVIDED = 112
#: On a little-endian machine, a wide integer also serves where a narrow one is read.
_SCALARS: dict[type, Any] = {
    int: ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int,
    float: ctypes.c_double,
}


def factorise_in_place(matrix: Floats) -> bool:
    """Overwrite a matrix with the Cholesky factor L of its lower triangle, if any."""
    failed = np.zeros(1, np.int64)
    _call("lapack", "dpotrf", b"L", len(matrix), matrix, max(len(matrix), 1), failed)
    if (size := len(matrix)) > 1:
        _call("lapack", "dlaset", b"U", size - 1, size - 1, 0.0, 0.0, matrix[:, 1:], size)
    return not failed[0]


def upper_triangle(entries: Floats, diagonal: Floats) -> Floats:
    """Arrange one entry for each of `AllPairs`, in C order."""
    size, entries = diagonal.size, np.ascontiguousarray(entries, float)
    flat = np.zeros(size * size)
    flat[:: size + 1] = diagonal
    if size > 1:
        _call("lapack", "dtpttr", b"L", size - 1, entries, flat[1:], size, 0)
    return flat.reshape(size, size)


def above_diagonal(upper: Floats) -> Floats:
    """Undo `upper_triangle`."""
    size = len(upper)
    entries = np.empty(size * (size - 1) // 2)
    if size > 1:
        _call("lapack", "dtrttp", b"L", size - 1, upper.ravel()[1:], size, entries, 0)
    return entries


def times_pairs(entries: Floats, vector: Floats) -> Floats:
    """Multiply by the symmetric matrix that has these entries, and no diagonal."""
    below, above = np.append(0.0, vector[:-1]), np.append(vector[1:], 0.0)
    for way, part in (b"N", below[1:]), (b"T", above[:-1]):
        _call("blas", "dtpmv", b"L", way, b"N", part.size, entries, part, 1)
    return below + above


def less_outer(lower: Floats, columns: Floats) -> Floats:
    """Take GGᵀ off a lower triangle, in place."""
    (size, count), columns = columns.shape, np.asfortranarray(columns)
    _call("blas", "dsyrk", b"L", b"N", size, count, -1.0, columns, size, 1.0, lower, size)
    return lower


def solved(lower: Floats, right: Floats) -> Floats:
    """Return (LLᵀ)⁻¹B."""
    result, size = np.array(right, dtype=float, order="F"), len(lower)
    if result.size:
        _call(
            "lapack", "dpotrs", b"L", size, result.shape[1], lower, size, result, size, 0
        )
    return result


def inverse_from_factor(lower: Floats) -> Floats:
    """Return the lower triangle of (LLᵀ)⁻¹."""
    result = triangle_inverse(lower)
    _call("lapack", "dlauum", b"L", len(result), result, len(result), 0)
    return result


def triangle_inverse(lower: Floats) -> Floats:
    """Return L⁻¹."""
    result = np.array(lower, dtype=float, order="F")
    _invert(ctypes.c_void_p(result.ctypes.data), len(result), max(len(result), 1))
    return result


def _invert(corner: Any, size: int, stride: int) -> None:
    """Invert a triangle in place by halves, which leaves most work to quick products."""
    if size <= _UNDIVIDED:
        # The last argument would report a zero on the diagonal, which a factor lacks.
        _call("lapack", "dtrtri", b"L", b"N", size, corner, stride, 0)
        return
    half = size // 16 * 8
    below, last = (
        ctypes.c_void_p(corner.value + 8 * half * step) for step in (1, 1 + stride)
    )
    _invert(corner, half, stride)
    _invert(last, size - half, stride)
    for side, sign, triangle in (b"R", 1.0, corner), (b"L", -1.0, last):
        options = side, b"L", b"N", b"N", size - half, half, sign
        _call("blas", "dtrmm", *options, triangle, stride, below, stride)


def whitened_rows(lower: Floats, rows: Floats) -> Floats:
    """Return L⁻¹c for each row c, as a row."""
    result, size = np.array(rows, dtype=float, order="C"), len(lower)
    if result.size:
        options = b"L", b"L", b"N", b"N", size, len(result), 1.0
        _call("blas", "dtrsm", *options, lower, size, result.T, size)
    return result


def _call(library: str, name: str, *arguments: Any) -> None:
    _routine(library, name, len(arguments))(*map(_pointer, arguments))


@cache
def _routine(library: str, name: str, count: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


@lru_cache(maxsize=4096)
def _constant(scalar: Any, value: float) -> Any:
    return ctypes.byref(scalar(value))


def _pointer(argument: Any) -> Any:
    # This holds the interpreter's lock, so the commonest kinds are looked up at once.
    if scalar := _SCALARS.get(type(argument)):
        # Only a zero is ever written to, so other numbers can share their memory.
        return _constant(scalar, argument) if argument else ctypes.byref(scalar(0))
    if isinstance(argument, np.ndarray):
        if not argument.flags.f_contiguous:
            raise ValueError("LAPACK takes matrices in Fortran order")
        return argument.ctypes.data
    return argument
