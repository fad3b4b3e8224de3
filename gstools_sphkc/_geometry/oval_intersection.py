"""The exact area that two four-arc ovals share.

Both are convex, so between two consecutive crossings of their rims, the rim of their
intersection is whichever of the two paths encloses less. Taking that minimum needs no
test of what is inside what, which rounding would decide at random where rims nearly
coincide. A spurious crossing, at a tangency, does no harm.
"""

import numpy as np

from .._compiled import compiled, inlined
from .._types import Floats
from .arctan import arctan2
from .ovals import AREA, MAJOR, MINOR, Oval, circle, holds, on_arc, swept

Vector = tuple[float, float, float]
#: The major axis, minor axis and centre of one oval in the frame of another.
Frame = tuple[Vector, Vector, Vector]

#: Work space: five numbers for each of the crossings of 16 pairs of arcs.
SCRATCH = 32, 5


@compiled
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def _mix(s: float, a: Vector, t: float, b: Vector) -> Vector:
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@compiled
def relative_frame(points: Floats, axes: Floats, i: int, j: int) -> Frame:
    """Return the frame of place j in that of place i, which must not be its antipode.

    It is built from the offset between the places, so that it keeps its relative
    precision however small the ovals are.
    """
    up = (points[i, 0], points[i, 1], points[i, 2])
    there = (points[j, 0], points[j, 1], points[j, 2])
    along = (axes[i, 0], axes[i, 1], axes[i, 2])
    axis = (axes[j, 0], axes[j, 1], axes[j, 2])
    across, offset = _cross(up, along), _mix(1.0, there, -1.0, up)
    u, v, w = _dot(offset, along), _dot(offset, across), 1 - _dot(offset, offset) / 2
    # Where x and y go when they are carried along the geodesic
    x = 1 - u * u / (1 + w), -u * v / (1 + w), -u
    y = -u * v / (1 + w), 1 - v * v / (1 + w), -v
    axis = _dot(axis, along), _dot(axis, across), _dot(axis, up)
    cos, sin = _dot(axis, x), _dot(axis, y)
    norm = np.hypot(cos, sin)
    return (
        _mix(cos / norm, x, sin / norm, y),
        _mix(-sin / norm, x, cos / norm, y),
        (u, v, w),
    )


@inlined
def _crossings(first: Oval, second: Oval, frame: Frame, found: Floats) -> int:
    """List for each crossing the areas swept to it in both ovals, and its place."""
    count = 0
    for m in range(4):
        (x, y, z), b = circle(second, m)
        other = _mix(1.0, _mix(x, frame[0], y, frame[1]), z, frame[2])
        for k in range(4):
            centre, a = circle(first, k)
            offset = _mix(1.0, other, -1.0, centre)
            s = _dot(offset, offset) / 4
            # The circles meet at an angle from their line of centres with this cosine and
            # this radius. Circles that are apart or nested go no further.
            cosine, square = (a - b) + s * (1 - 2 * a), 4 * a * (1 - a) * s * (1 - s)
            if max(abs(cosine) - 1e-14 * (a + b), 0.0) ** 2 > square:
                continue
            # Between circles that nearly coincide the offset is mostly rounding. Unit
            # vectors made from it still put the points on both.
            normal = _cross(centre, offset)
            sine = np.sqrt(max(square - cosine * cosine, 0.0))
            norm = _dot(normal, normal) * (sine * sine + cosine * cosine)
            if norm == 0:
                continue
            scale = 2 * np.sqrt(a * (1 - a) / norm)
            middle = _mix(1 - 2 * a, centre, cosine * scale, _cross(normal, centre))
            for sign in (-scale, scale):
                p = _mix(1.0, middle, sign * sine, normal)
                if not on_arc(first, k, p[0], p[1], p[2]):
                    continue
                q = _dot(p, frame[0]), _dot(p, frame[1]), _dot(p, frame[2])
                if on_arc(second, m, q[0], q[1], q[2]):
                    found[count, 0] = swept(first, k, p[0], p[1], p[2])
                    found[count, 1] = swept(second, m, q[0], q[1], q[2])
                    found[count, 2], found[count, 3], found[count, 4] = p[0], p[1], p[2]
                    count += 1
    return count


@compiled
def oval_intersection_area(
    first: Oval, second: Oval, frame: Frame, distance: float, found: Floats
) -> float:
    """Return the shared area: exactly 0 if they are apart, the smaller area if nested."""
    smaller, (u, v, w) = min(first[AREA], second[AREA]), frame[2]
    if distance >= first[MAJOR] + second[MAJOR]:
        return 0.0
    if distance <= max(first[MINOR] - second[MAJOR], second[MINOR] - first[MAJOR]):
        return smaller

    count, spread = _crossings(first, second, frame, found), 0.0
    for n in range(1, count):
        spread = max(
            spread, abs(found[n, 2] - found[0, 2]) + abs(found[n, 3] - found[0, 3])
        )
    if spread < 1e-6 * min(first[MINOR], second[MINOR]):
        nested = holds(first, u, v, w) or holds(second, frame[0][2], frame[1][2], w)
        return smaller if nested else 0.0

    # A path of the second rim, seen from the first centre, sweeps its own area plus the
    # change in the triangle that it makes with the two centres.
    for n in range(count):
        x, y, z = found[n, 2], found[n, 3], found[n, 4]
        found[n, 2] = 2 * arctan2(u * y - v * x, 1 + w + z + (u * x + v * y + w * z))
        for m in range(n, 0, -1):
            if found[m, 0] < found[m - 1, 0]:
                for column in range(3):
                    found[m, column], found[m - 1, column] = (
                        found[m - 1, column],
                        found[m, column],
                    )
    total = 0.0
    for n in range(count):
        m = n - 1 if n else count - 1
        by_first = found[n, 0] - found[m, 0] + (0.0 if n else first[AREA])
        by_second = found[n, 1] - found[m, 1]
        by_second += found[n, 2] - found[m, 2] + (second[AREA] if by_second < 0 else 0.0)
        total += min(by_first, by_second)
    return min(max(total, 0.0), smaller)
