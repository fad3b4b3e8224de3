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

from .._compiled import compiled, inlined
from .._locks import fork_safe
from .._threads import in_slices
from .._types import Floats, Indices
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
        in_slices(
            lambda part: _evaluate(
                *table, flat[part], 2.0 * radius, float(var), out[part]
            ),
            flat.size,
            2**17,
        )
        return out.reshape(np.shape(chords))

    def add_to(self, total: Floats, chords: Floats, var: float) -> None:
        """Add ``var`` times the correlation at flat chords of the unit sphere."""
        table = self.pieces, self.buckets, self.cutoff, self.floor
        in_slices(
            lambda part: _add(*table, chords[part], float(var), total[part]),
            chords.size,
            2**17,
        )


_cache: OrderedDict[tuple[StepKernel, float, int], Table] = OrderedDict()
_cache_lock, _cache_bytes = fork_safe(threading.RLock()), 0


def correlation_table(kernel: StepKernel, support: float, terms: int = TERMS) -> Table:
    """Return the table for a range in radians, from a least-recently-used cache."""
    global _cache_bytes
    key = kernel, support, terms
    with _cache_lock:
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key]
    table = build_table(kernel, support, terms)
    with _cache_lock:
        if _cache.setdefault(key, table) is table:
            _cache_bytes += table.pieces.nbytes
        while len(_cache) > 1 and (
            len(_cache) > _CACHE_TABLES or _cache_bytes > _CACHE_BYTES
        ):
            _cache_bytes -= _cache.popitem(last=False)[1].pieces.nbytes
    return table


def build_table(kernel: StepKernel, support: float, terms: int = TERMS) -> Table:
    """Integrate the correlation's derivative piece by piece, from C(0) = 1."""
    support = max(support, 1e-60)  # Smaller areas would underflow.
    pairs = cap_pairs(kernel.radii, cap_stack(kernel, support)[1], support)
    breaks = np.unique(np.append(pairs.levels, 1.0) if support > np.pi else pairs.levels)
    layout, nodes = _graded_pieces(breaks), interpolation(terms)[0]
    sums = root_sums(pairs, *_nodes_in(layout, nodes))
    pieces = _integrated(layout, nodes, sums, *_operators(terms))
    pieces[-1, 0] = breaks[-1]
    # The margin absorbs the rounding of a chord that was computed from the range. Next
    # to the antipode, a few roundings of the chord are too much of an arc to give up.
    margin = 1e-15 if support < 3.14 else 0.0
    cutoff = np.inf if support > np.pi else breaks[-1] * (1 - margin)
    floor = 0.0 if kernel.values.min() >= 0 else -1.0
    return Table(pieces, _buckets(pieces), float(cutoff), floor)


@cache
def _operators(terms: int) -> tuple[Floats, Floats]:
    """Return the matrices from slopes to their integral's series, and on to powers.

    The integral's last term is negligible. The coefficients decay faster than those of
    the Chebyshev polynomials grow, so powers are as accurate, and quicker to evaluate.
    """
    integrate = chebyshev.chebint(np.eye(terms))[:terms] @ interpolation(terms)[1]
    powers = [chebyshev.cheb2poly(unit) for unit in np.eye(terms)]
    return integrate.T.copy(), np.array([np.pad(p, (0, terms - p.size)) for p in powers])


@compiled
def _nodes_in(layout: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """Return each piece's anchor, and its nodes' offsets from that in x."""
    offsets = np.empty((len(layout), nodes.size))
    for p in range(len(layout)):
        side, start, end = layout[p, 1], layout[p, 2], layout[p, 3]
        for k in range(nodes.size):
            offsets[p, k] = side * ((end + start) / 2 + (end - start) / 2 * nodes[k]) ** 2
    return layout[:, 0].copy(), offsets


@compiled
def _integrated(
    layout: Floats, nodes: Floats, sums: Floats, to_series: Floats, to_powers: Floats
) -> Floats:
    """Return the rows of `Table.pieces`, given the sums of roots at the nodes."""
    terms = nodes.size
    pieces, series = np.zeros((len(layout), 4 + terms)), np.empty(terms)
    fall = reach = 0.0
    for p in range(len(layout)):
        anchor, side, start, end = layout[p, 0], layout[p, 1], layout[p, 2], layout[p, 3]
        middle, half = (end + start) / 2, (end - start) / 2
        series[:] = 0.0
        for k in range(terms):
            v = middle + half * nodes[k]
            x, dx_dz = anchor + side * v**2, 2 * side * half * v
            poles = x * ((1 - anchor) - side * v**2) * (1 + x)
            slope = -4 * sums[p, k] / poles * dx_dz
            for j in range(terms):
                series[j] += slope * to_series[k, j]
        odd = series[1::2].sum()
        series[0] = (1 + fall) + odd - series[2::2].sum()
        fall += 2 * odd
        pieces[p, 0] = reach = max(reach, anchor + side * end**2)
        pieces[p, 1], pieces[p, 2], pieces[p, 3] = anchor, 1 / half, middle / half
        for k in range(terms - 1, -1, -1):
            for j in range(k + 1):
                pieces[p, 4 + j] += series[k] * to_powers[k, j]
    return pieces


@compiled
def _buckets(pieces: Floats) -> Indices:
    count, p = min(16 * len(pieces), 2**18), 0
    buckets, width = np.empty(count + 1, np.int32), pieces[-1, 0] / count
    for i in range(count + 1):
        while p + 1 < len(pieces) and pieces[p, 0] < i * width:
            p += 1
        buckets[i] = p
    return buckets


@compiled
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


@compiled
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


@compiled
def _add(
    pieces: Floats,
    buckets: Indices,
    cutoff: float,
    floor: float,
    chords: Floats,
    var: float,
    total: Floats,
) -> None:
    """Evaluate only within the range, which most pairs of a short structure are not."""
    size = 8 * _BLOCK
    near, values, places = np.empty(size), np.empty(size), np.empty(size, np.uint32)
    for start in range(0, chords.size, size):
        block, out, count = chords[start : start + size], total[start:], np.uint32(0)
        for i in range(block.size):
            near[count], places[count] = block[i], i
            count += np.uint32(block[i] < 2 * cutoff)
        _evaluate(pieces, buckets, cutoff, floor, near[:count], 2.0, var, values[:count])
        for i in range(count):
            out[places[i]] += values[i]


@inlined
def _polynomial(pieces: Floats, p: int, v: float, terms: int) -> float:
    """Evaluate a piece by four Horner schemes in z⁴, which run side by side."""
    z = v * pieces[p, 2] - pieces[p, 3]
    z2 = z * z
    z4 = z2 * z2
    a, b = pieces[p, terms], pieces[p, terms + 1]
    c, d = pieces[p, terms + 2], pieces[p, terms + 3]
    for k in range(terms - 4, 0, -4):
        a, b = a * z4 + pieces[p, k], b * z4 + pieces[p, k + 1]
        c, d = c * z4 + pieces[p, k + 2], d * z4 + pieces[p, k + 3]
    return (a + b * z) + (c + d * z) * z2
