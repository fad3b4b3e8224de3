"""Four of Horner's steps at once, which numba would not make one vector instruction."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .._types import Floats


def horner_steps(totals: Any, z: Any, rows: Floats, p: Any, k: int) -> Any:
    """Return four totals times z, plus the coefficients ``rows[p, k : k + 4]``."""
    return tuple(total * z + rows[p, k + lane] for lane, total in enumerate(totals))


@overload(horner_steps, inline="always")
def _compiled(totals: Any, z: Any, rows: Floats, p: Any, k: int) -> Any:
    def steps(totals: Any, z: Any, rows: Floats, p: Any, k: int) -> Any:
        return _by_vector(totals, z, rows, p, k)  # type: ignore[call-arg]

    return steps


@intrinsic
def _by_vector(_: Any, totals: Any, z: Any, rows: Any, p: Any, k: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own, factor, data, *index = arguments
        array = context.make_array(rows)(context, builder, data)
        first = cgutils.get_item_pointer(context, builder, rows, array, index)
        kind, lanes = ir.VectorType(factor.type, 4), list(map(ir.IntType(32), range(4)))
        left = right = kind(None)
        for lane, total in zip(lanes, cgutils.unpack_tuple(builder, own), strict=True):
            left = builder.insert_element(left, total, lane)
            right = builder.insert_element(right, factor, lane)
        terms = builder.load(builder.bitcast(first, kind.as_pointer()), align=8)
        sums = builder.fadd(builder.fmul(left, right), terms)
        found = [builder.extract_element(sums, lane) for lane in lanes]
        return context.make_tuple(builder, totals, found)

    return totals(totals, z, rows, types.intp, types.intp), write
