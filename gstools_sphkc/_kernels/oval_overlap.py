"""The convolution of two stacks of ovals."""

import numpy as np

from .._compiled import compiled
from .._geometry.oval_intersection import SCRATCH, oval_intersection_area, relative_frame
from .._geometry.ovals import AREA, MAJOR, record
from .._geometry.pairs import Pairs
from .._geometry.sphere import arc
from .._threads import in_slices
from .._types import Floats, Indices
from .stacks import Stacks


def oval_correlations(pairs: Pairs, stacks: Stacks) -> Floats:
    """Return the integral of the product of each pair's two kernels."""
    out, distances = np.zeros(pairs.rows.size), arc(pairs.chords)
    kernels = pairs.left.xyz, stacks.axes, stacks.ovals, stacks.weights

    def work(part: slice) -> None:
        _double_sums(
            *kernels, pairs.rows[part], pairs.cols[part], distances[part], out[part]
        )

    in_slices(work, out.size, 1024)
    return out


@compiled
def _double_sums(
    points: Floats,
    axes: Floats,
    ovals: Floats,
    weights: Floats,
    rows: Indices,
    cols: Indices,
    distances: Floats,
    out: Floats,
) -> None:
    scratch, last = np.empty(SCRATCH), ovals.shape[1] - 1
    for k in range(rows.size):
        a, b, distance = rows[k], cols[k], distances[k]
        if distance >= ovals[a, last, MAJOR] + ovals[b, last, MAJOR]:
            continue
        frame = relative_frame(points, axes, a, b)
        # The stacks are nested, so from the outside in, a row ends at an oval that is
        # apart from the first or inside it. Those from `holder` on hold the first.
        total, holder, held = 0.0, last + 1, 0.0
        for i in range(last, -1, -1):
            first = record(ovals, a, i)
            row = first[AREA] * held
            for j in range(holder - 1, -1, -1):
                area = oval_intersection_area(
                    first, record(ovals, b, j), frame, distance, scratch
                )
                if area == ovals[b, j, AREA]:
                    for inner in range(j + 1):
                        row += weights[b, inner] * ovals[b, inner, AREA]
                    break
                if area == 0:
                    break
                if area == first[AREA] and j == holder - 1:
                    holder, held = j, held + weights[b, j]
                row += weights[b, j] * area
            if row == 0 and weights[b, last] > 0:
                break
            total += weights[a, i] * row
        out[k] = total


@compiled
def stretched_chords(
    points: Floats, axes: Floats, ratios: Floats, rows: Indices, cols: Indices
) -> tuple[Floats, Floats]:
    """Return chords in the metric of each pair's mean ellipse, and their likeness."""
    chords, overlaps = np.full(rows.size, 2.0), np.ones(rows.size)
    for k in range(rows.size):
        (cos, sin, _), _, (u, v, w) = relative_frame(points, axes, rows[k], cols[k])
        if not w > -0.99:
            continue
        a, b = ratios[rows[k]], ratios[cols[k]]
        cos, sin = cos / np.hypot(cos, sin), sin / np.hypot(cos, sin)
        xx = (1 + cos * cos + b * b * sin * sin) / 2
        yy = (a * a + sin * sin + b * b * cos * cos) / 2
        xy = (1 - b * b) * sin * cos / 2
        det, flat = xx * yy - xy * xy, u * u + v * v
        stretch = np.sqrt(
            (yy * u * u - 2 * xy * u * v + xx * v * v) / det / max(flat, 1e-300)
        )
        chords[k] = 2 * np.sin(min(stretch * np.arctan2(np.sqrt(flat), w), np.pi) / 2)
        overlaps[k] = np.sqrt(a * b / det)
    return chords, overlaps
