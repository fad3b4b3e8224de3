"""The convolution of two different stacks of caps, by the paper's double sum."""

import numpy as np

from .._compiled import compiled, inlined, vectorised
from .._geometry.arctan import arctan2
from .._geometry.pairs import Pairs
from .._threads import in_slices
from .._types import Floats, Indices
from .stacks import Stacks

_BATCH = 8
#: A shade under 2π, so that rims which coincide at an antipode never count as crossing.
_CIRCLE = 2 * np.pi - 1e-14


def cap_correlations(pairs: Pairs, stacks: Stacks) -> Floats:
    """Return the integral of the product of each pair's two kernels."""
    out, chords = np.empty(pairs.rows.size), pairs.chords
    table = _tabulated(stacks)

    def work(part: slice) -> None:
        _double_sums(table, pairs.rows[part], pairs.cols[part], chords[part], out[part])

    in_slices(work, out.size, 4096)
    return out


def _tabulated(stacks: Stacks) -> Floats:
    """Return radii, shares of the sphere, weights, and cumulative weight and volume."""
    radii, weights = stacks.radii, stacks.weights
    table = np.zeros((len(radii), 5, radii.shape[1] + 1))
    shares = stacks.areas / (4 * np.pi)
    table[:, 0, :-1], table[:, 1, :-1], table[:, 2, :-1] = radii, shares, weights
    table[:, 0, -1] = np.inf
    table[:, 3, 1:], table[:, 4, 1:] = np.cumsum([weights, weights * shares], axis=2)
    return table


@compiled
def _double_sums(
    table: Floats, rows: Indices, cols: Indices, chords: Floats, out: Floats
) -> None:
    caps = table.shape[2] - 1
    room = caps**2 + _BATCH
    firsts, seconds, products = np.zeros(room), np.zeros(room), np.zeros(room)
    for k in range(rows.size):
        a, b = np.uint32(rows[k]), np.uint32(cols[k])
        half = min(chords[k] / 2, 1.0)
        d = 2 * np.arcsin(half)
        total, count = 0.0, np.uint32(0)
        low = high = np.uint32(0)
        for i in range(np.uint32(caps)):
            radius, share, weight = table[a, 0, i], table[a, 1, i], table[a, 2, i]
            # Only the rims between these two radii cross this one. Those within are
            # inside it or apart; those beyond hold it, or else all that is outside it.
            low = _rank(table, b, abs(radius - d), low)
            high = max(low, _rank(table, b, min(radius + d, _CIRCLE - radius - d), high))
            beyond = table[b, 3, caps] - table[b, 3, high]
            whole = share * beyond + (table[b, 4, low] if radius > d else 0.0)
            if radius + d > np.pi:
                whole += table[b, 4, caps] - table[b, 4, high] - beyond
            total += weight * whole
            for j in range(low, high):
                firsts[count], seconds[count] = share, table[b, 1, j]
                products[count] = weight * table[b, 2, j]
                count += np.uint32(1)
        # Whole batches spare the vector loop its slow, scalar remainder.
        products[count : count + _BATCH] = 0.0
        lenses = _lens_sum(
            firsts,
            seconds,
            products,
            (count + _BATCH - 1) // _BATCH * _BATCH,
            half * half,
        )
        out[k] = 4 * np.pi * total + lenses


@inlined
def _rank(table: Floats, row: int, radius: float, guess: np.uint32) -> np.uint32:
    """Count the caps up to a radius, walking from a count that is close."""
    while table[row, 0, guess] <= radius:
        guess = np.uint32(guess + 1)
    while guess > 0 and table[row, 0, np.uint32(guess - 1)] > radius:
        guess = np.uint32(guess - 1)
    return guess


@vectorised
def _lens_sum(
    firsts: Floats, seconds: Floats, weights: Floats, count: int, s: float
) -> float:
    """Add up lenses, with each radius and the distance given as sin²(half of it).

    A lens is two sectors less two triangles. The three angles share one sine, so near
    tangency their errors cancel.
    """
    total = 0.0
    for k in range(count):
        a, b = firsts[k], seconds[k]
        cos_a, cos_b = (a - b) + s * (1 - 2 * a), (b - a) + s * (1 - 2 * b)
        sine = np.sqrt(max(4 * a * (1 - a) * s * (1 - s) - cos_a * cos_a, 0.0))
        sectors = a * arctan2(sine, cos_a) + b * arctan2(sine, cos_b)
        total += weights[k] * (sectors - arctan2(sine, 2 - a - b - s))
    return 4 * total
