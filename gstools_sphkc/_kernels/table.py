"""The correlation of a step kernel as a piecewise polynomial.

As a function of the half chord x, the correlation has a branch point of power 3/2
wherever two rims touch. Each piece is anchored at its nearest branch point and is
expanded in v = √|x - anchor|, in which that singularity vanishes.
"""

import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._compiled import Deferred, exactly, exactly_inlined, uncompiled
from .._locks import fork_safe
from .._threads import in_slices
from .._types import Floats, Indices
from .horner import horner_steps
from .slope import FEW_TERMS, TERMS, cap_pairs, interpolation, root_sums
from .step import StepKernel, cap_stack

_BLOCK = 256
_CACHE_TABLES = 64
_CACHE_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Table:
    """A correlation function of the chord."""

    #: One row a piece: its upper end in x; anchor, scale and shift, which give
    #: z = scale·v - shift in [-1, 1]; and the coefficients of the powers of z.
    pieces: Floats
    #: The first piece that reaches into each of many equal intervals of x.
    buckets: Indices
    #: The correlation is exactly zero from this x on.
    cutoff: float
    #: The least possible correlation, which keeps rounding from changing its sign.
    floor: float

    def __call__(self, chords: Floats, radius: float = 1.0, var: float = 1.0) -> Floats:
        """Return ``var`` times the correlation at chords of a sphere of ``radius``."""
        flat = np.ascontiguousarray(chords, dtype=np.float64).ravel()
        out = np.empty(flat.size)
        table = self.pieces, self.buckets, self.cutoff, self.floor
        evaluate = _EVALUATE.for_work(flat.size)
        in_slices(
            lambda part: evaluate(
                *table, flat[part], 2.0 * radius, float(var), out[part]
            ),
            flat.size,
            2**17,
        )
        return out.reshape(np.shape(chords))


_cache: OrderedDict[tuple[StepKernel, float, int, float], Table] = OrderedDict()
_cache_lock, _cache_bytes = fork_safe(threading.RLock()), 0


def correlation_table(
    kernel: StepKernel, support: float, terms: int = TERMS, up_to: float = 2.0
) -> Table:
    """Return the table for a range in radians, from a least-recently-used cache."""
    global _cache_bytes
    key = kernel, support, terms, up_to
    with _cache_lock:
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key]
    table = build_table(*key)
    with _cache_lock:
        if _cache.setdefault(key, table) is table:
            _cache_bytes += table.pieces.nbytes
        while len(_cache) > 1 and (
            len(_cache) > _CACHE_TABLES or _cache_bytes > _CACHE_BYTES
        ):
            _cache_bytes -= _cache.popitem(last=False)[1].pieces.nbytes
    return table


def build_table(
    kernel: StepKernel, support: float, terms: int = TERMS, up_to: float = 2.0
) -> Table:
    """Integrate the correlation's derivative piece by piece, from C(0) = 1.

    The table is right only ``up_to`` some chord.
    """
    support = max(support, 1e-60)  # Smaller areas would underflow.
    pairs = cap_pairs(kernel.radii, cap_stack(kernel, support)[1], support)
    breaks = np.unique(np.append(pairs.levels, 1.0) if support > np.pi else pairs.levels)
    breaks = breaks[: np.searchsorted(breaks, up_to / 2) + 2]
    layout = _GRADED(breaks)
    anchor, side, start, end = layout.T[..., None]
    middle, half = (end + start) / 2, (end - start) / 2
    v = middle + half * interpolation(terms)[0]
    offsets = side * v**2
    x, sums = anchor + offsets, root_sums(pairs, anchor.ravel(), offsets)
    slopes = -8 * side * half * v * sums / (x * ((1 - anchor) - offsets) * (1 + x))
    to_series, to_powers = _operators(terms)
    series = slopes @ to_series
    # Each piece begins where the one before it has ended.
    odd = series[:, 1::2].sum(axis=1)
    series[:, 0] = 1 + (2 * np.cumsum(odd) - odd) - series[:, 2::2].sum(axis=1)
    ends = np.maximum.accumulate(anchor + side * end**2)
    pieces = np.hstack([ends, anchor, 1 / half, middle / half, series @ to_powers])
    pieces[-1, 0] = breaks[-1]
    # The margin absorbs the rounding of a chord that was computed from the range. Next
    # to the antipode, a few roundings of the chord are too much of an arc to give up.
    margin = 1e-15 if support < 3.14 else 0.0
    cutoff = np.inf if support > np.pi else breaks[-1] * (1 - margin)
    floor = 0.0 if kernel.values.min() >= 0 else -1.0
    return Table(pieces, _buckets(pieces[:, 0]), float(cutoff), floor)


@cache
def _operators(terms: int) -> tuple[Floats, Floats]:
    """Return the matrices from slopes to their integral's series, and on to powers.

    The integral's last term is negligible. The coefficients decay faster than those of
    the Chebyshev polynomials grow, so powers are as accurate, and quicker to evaluate.
    """
    integrate = chebyshev.chebint(np.eye(terms))[:terms] @ interpolation(terms)[1]
    powers = [chebyshev.cheb2poly(unit) for unit in np.eye(terms)]
    return integrate.T.copy(), np.array([np.pad(p, (0, terms - p.size)) for p in powers])


def _buckets(ends: Floats) -> Indices:
    count = min(16 * ends.size, 2**18)
    starts = np.arange(count + 1) * (ends[-1] / count)
    return np.searchsorted(ends[:-1], starts).astype(np.int32)


@exactly
def _graded_pieces(breaks: Floats) -> Floats:
    """Return the anchor, side and the ends in v of each piece, in order of x.

    Each gap is halved between its two ends. A half is cut further, geometrically, if
    another singularity lies close behind its anchor.
    """
    rows = []
    last = breaks.size - 1
    for i in range(last):
        reach = np.sqrt((breaks[i + 1] - breaks[i]) / 2)
        before = breaks[i] - breaks[i - 1] if i > 0 else 1.0
        after = (breaks[i + 2] if i + 1 < last else 1.0) - breaks[i + 1]
        for side, behind in ((1.0, before), (-1.0, after if after > 0 else 1.0)):
            cuts = max(0, int(np.ceil(np.log(reach / np.sqrt(behind)) / np.log(2.5))))
            for k in range(cuts + 1):
                depth = cuts - k if side > 0 else k
                far = reach / 2.5**depth
                near = far / 2.5 if depth < cuts else 0.0
                if side > 0:
                    rows.append((breaks[i], side, near, far))
                else:
                    rows.append((breaks[i + 1], side, far, near))
    return np.array(rows)


@exactly
def _evaluate(
    pieces: Floats,
    buckets: Indices,
    cutoff: float,
    floor: float,
    chords: Floats,
    diameter: float,
    var: float,
    out: Floats,
) -> None:
    top = pieces[-1, 0]
    density = (buckets.size - 1) / top
    # Short passes over a block keep many look-ups and roots in flight at once.
    xs, zs, rows = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK, np.uint32)
    for start in range(0, chords.size, _BLOCK):
        block, result = chords[start : start + _BLOCK], out[start : start + _BLOCK]
        for i in range(block.size):
            x = abs(block[i]) / diameter
            xs[i] = x if x < top else top
        for i in range(block.size):
            p = np.uint32(buckets[np.uint32(xs[i] * density)])
            while xs[i] > pieces[p, 0]:
                p += np.uint32(1)
            rows[i], zs[i] = p, xs[i] - pieces[p, 1]
        for i in range(block.size):
            zs[i] = np.sqrt(abs(zs[i]))
        # With a constant number of terms, the compiler unrolls the polynomial.
        if pieces.shape[1] == 4 + TERMS:
            for i in range(block.size):
                result[i] = _polynomial(pieces, rows[i], zs[i], TERMS)
        else:
            for i in range(block.size):
                result[i] = _polynomial(pieces, rows[i], zs[i], FEW_TERMS)
        for i in range(block.size):
            value = min(max(result[i], floor), 1.0) if xs[i] < cutoff else 0.0
            value = 1.0 if xs[i] == 0 else value
            result[i] = var * value if block[i] == block[i] else np.nan


def _evaluate_by_numpy(
    pieces: Floats,
    buckets: Indices,
    cutoff: float,
    floor: float,
    chords: Floats,
    diameter: float,
    var: float,
    out: Floats,
) -> None:
    polynomial = uncompiled(_polynomial)
    columns, ends = pieces.T.copy(), pieces[:, 0].copy()
    for start in range(0, chords.size, 16 * _BLOCK):
        block = chords[start : start + 16 * _BLOCK]
        x = np.fmin(np.abs(block) / diameter, ends[-1])
        p = buckets.take((x * ((buckets.size - 1) / ends[-1])).astype(int)).astype(int)
        later = np.flatnonzero(x > ends.take(p))
        p[later] = ends.searchsorted(x[later])
        own = columns.take(p, axis=1).T
        v = np.sqrt(np.abs(x - own[:, 1]))
        value = polynomial(own, slice(None), v, len(columns) - 4)
        value = np.where(x < cutoff, np.clip(value, floor, 1.0), 0.0)
        value[x == 0], value[np.isnan(block)] = 1.0, np.nan
        out[start : start + block.size] = var * value


@exactly_inlined
def _polynomial(pieces: Floats, p: int, v: float, terms: int) -> float:
    """Evaluate a piece by four Horner schemes in z⁴, which run side by side."""
    z = v * pieces[p, 2] - pieces[p, 3]
    z2 = z * z
    z4 = z2 * z2
    totals = (
        pieces[p, terms],
        pieces[p, terms + 1],
        pieces[p, terms + 2],
        pieces[p, terms + 3],
    )
    for k in range(terms - 4, 0, -4):
        totals = horner_steps(totals, z4, pieces, p, k)
    a, b, c, d = totals
    return (a + b * z) + (c + d * z) * z2


_GRADED = Deferred(_graded_pieces, uncompiled(_graded_pieces), 1e-5, patience=1.0)
_EVALUATE = Deferred(_evaluate, _evaluate_by_numpy, 6e-8, patience=1.5)
