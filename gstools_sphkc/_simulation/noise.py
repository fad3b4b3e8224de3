"""White noise on the sphere that can be read anywhere, at any resolution.

The sphere is a puffed-up cube whose faces are quadtrees. A cell carries a standard
normal number, the noise integrated over it, and stands at one random point inside it.
Both come from a hash of the cell's address, so nothing is stored and any patch can be
produced alone. The four children of a cell add up to it, which makes all the levels
views of one noise. Since the points are uniform in their cells, a sum over one level
has exactly the covariance of the integral, however coarse the level is.

In time, each number is a sum of step functions, which take a new value at every line of
three unit grids that are shifted at random. Two times u apart then share a value with
the probability (1 - u)³, which is the model's correlation. A time of NaN is none.

In the vertical, they take a new value at the lines of three more grids. For the smooth
shape there is just one, and between two of its lines the value is scaled by a parabola.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._compiled import compiled, inlined
from .._geometry.points import Points
from .._types import Floats, Indices

Keys = NDArray[np.uint64]
#: Where the noise is read: a time and a vertical position, each over its range or NaN,
#: and 1 for the smooth shape in the vertical or else 0.
Layer = tuple[float, float, float]

#: The side of a level-0 cell of mean area, in radians. Each level halves it.
FACE_SIDE = float(np.sqrt(4 * np.pi / 6))
#: Finer cells would be lost in the rounding of their coordinates.
MAX_LEVEL = 44
#: Rows of an array of cells: point, weight, normal number, corner on the face, face.
X, Y, Z, WEIGHT, NORMAL, U, V, FACE = range(8)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW_BITS = np.uint64(0xFFFFFFFF)
# A look-up is several times quicker than a logarithm. The variance is exactly 1, and a
# field adds up so many of these that their 4,096 values leave no trace.
_QUANTILES = ndtri((np.arange(4096) + 0.5) / 4096)
_QUANTILES /= _QUANTILES.std()
#: The step functions in each number. A kernel adds up dozens of numbers, and so has
#: hundreds of small jumps in one time range.
_STEP_FUNCTIONS = 8


@inlined
def mix(key: np.uint64, salt: int) -> np.uint64:
    """Derive an independent key, with the SplitMix64 finaliser."""
    z = key + np.uint64(salt) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _uniforms(key: np.uint64) -> tuple[float, float]:
    high, low = np.int64(key >> np.uint64(32)), np.int64(key & _LOW_BITS)
    return float(high + 0.5) / 2.0**32, float(low + 0.5) / 2.0**32


@inlined
def _normal(key: np.uint64, which: int) -> float:
    """Return one of the five standard normal numbers that a key holds."""
    return _QUANTILES[(key >> np.uint64(12 * which)) & np.uint64(4095)]


@inlined
def _step(shifts: np.uint64, position: float) -> Any:
    """Number the intervals between the lines of three unit grids with some shifts."""
    whole, mask = np.floor(position), np.uint64(2**21 - 1)
    fraction, step = np.uint64((position - whole) * 2.0**21), 3 * np.int64(whole)
    for grid in range(3):
        step += ((shifts >> np.uint64(21 * grid)) & mask) + fraction > mask
    return step


@compiled
def _varying_normals(key: np.uint64, layer: Layer) -> tuple[float, float, float]:
    time, vertical, is_smooth = layer
    a, b, c = 0.0, 0.0, 0.0
    for function in range(_STEP_FUNCTIONS):
        own, weight = mix(key, function + 1), 1.0
        if not np.isnan(time):
            own = mix(own, _step(own, time))
        if not np.isnan(vertical):
            shifts = mix(key, _STEP_FUNCTIONS + function + 1)
            if is_smooth:
                position = vertical + _uniforms(shifts)[0]
                own, s = mix(own, np.int64(np.floor(position))), position % 1
                weight = 30**0.5 * s * (1 - s)
            else:
                own = mix(own, _step(shifts, vertical))
        a += weight * _normal(own, 0)
        b += weight * _normal(own, 1)
        c += weight * _normal(own, 2)
    scale = _STEP_FUNCTIONS**-0.5
    return a * scale, b * scale, c * scale


@inlined
def _normals(key: np.uint64, layer: Layer) -> tuple[float, float, float]:
    """Return three independent standard normal numbers."""
    if np.isnan(layer[0]) and np.isnan(layer[1]):
        return _normal(key, 0), _normal(key, 1), _normal(key, 2)
    return _varying_normals(key, layer)


@inlined
def _locate(face: float, u: float, v: float) -> tuple[float, float, float, float]:
    """Map (u, v) in [-1, 1]² to a point, and give the area element there."""
    # The cubic is close to tan(πu/4), which keeps the cells' areas nearly equal.
    a, b = u * (0.75 + 0.25 * u * u), v * (0.75 + 0.25 * v * v)
    c = 1 / np.sqrt(1 + a * a + b * b)
    area = 0.5625 * (1 + u * u) * (1 + v * v) * c * c * c
    a, b = a * c, b * c
    c, axis = (-c, face - 3) if face >= 3 else (c, face)
    x = c if axis == 0 else b if axis == 1 else a
    y = a if axis == 0 else c if axis == 1 else b
    z = b if axis == 0 else a if axis == 1 else c
    return x, y, z, area


@compiled
def faces(key: np.uint64, layer: Layer) -> tuple[Floats, Keys]:
    """Return the six cells of level 0. They only serve to be split."""
    cells, keys = np.zeros((8, 6)), np.empty(6, np.uint64)
    for face in range(6):
        keys[face] = mix(key, face + 1)
        cells[NORMAL, face] = _normals(mix(keys[face], 8), layer)[0]
        cells[U, face], cells[V, face], cells[FACE, face] = -1.0, -1.0, face
    return cells, keys


@compiled
def split(
    cells: Floats, keys: Keys, level: int, region: Floats, layer: Layer
) -> tuple[Floats, Keys]:
    """Return, in order, the children of the cells that may touch a region.

    The region is a ball's centre and radius, and then the normal and half width of a
    slab through the sphere's centre that cuts the ball down. The normal may be zero.
    """
    side = 2.0 / 2**level
    # The map stretches no direction by more than 0.87, so this bounds half a diagonal.
    limit, width = (region[3] + 0.62 * side) ** 2, region[7] + 0.62 * side
    gaps = np.empty(keys.size)
    x0, y0, z0 = region[0], region[1], region[2]
    nx, ny, nz = region[4], region[5], region[6]
    for i in range(keys.size):
        x, y, z, _ = _locate(
            cells[FACE, i], cells[U, i] + side / 2, cells[V, i] + side / 2
        )
        square = (x - x0) ** 2 + (y - y0) ** 2 + (z - z0) ** 2
        gaps[i] = square if abs(x * nx + y * ny + z * nz) < width else np.inf
    chosen, count = np.empty(keys.size, np.uint32), 0
    for i in range(keys.size):
        chosen[count] = i
        count += gaps[i] < limit

    side /= 2
    out, out_keys = np.empty((8, 4 * count)), np.empty(4 * count, np.uint64)
    u, v = np.empty(4 * count), np.empty(4 * count)
    for n in range(count):
        i = chosen[n]
        key, normal, face = keys[i], cells[NORMAL, i], cells[FACE, i]
        u0, v0 = cells[U, i], cells[V, i]
        a, b, c = _normals(mix(key, 5), layer)
        for quarter in range(4):
            j, right, up = np.uint64(4 * n + quarter), quarter & 1, quarter >> 1
            su, sv = 2 * right - 1, 2 * up - 1
            # An orthogonal (Haar) transform: the children are uncorrelated.
            out[NORMAL, j] = (normal + su * a + sv * b + su * sv * c) / 2
            out[U, j], out[V, j], out[FACE, j] = u0 + right * side, v0 + up * side, face
            out_keys[j] = child = mix(key, quarter + 1)
            du, dv = _uniforms(child)
            u[j], v[j] = u0 + (right + du) * side, v0 + (up + dv) * side
    _place(out[X], out[Y], out[Z], out[WEIGHT], out[NORMAL], out[FACE], u, v, side)
    return out, out_keys


@compiled
def _place(
    x: Floats,
    y: Floats,
    z: Floats,
    weight: Floats,
    normal: Floats,
    face: Floats,
    u: Floats,
    v: Floats,
    side: float,
) -> None:
    for j in range(u.size):
        x[j], y[j], z[j], area = _locate(face[j], u[j], v[j])
        weight[j] = normal[j] * side * np.sqrt(area)


def point_noise(key: np.uint64, points: Points) -> Floats:
    """Return a standard normal number that depends only on the key and the point."""
    columns = np.array(list(points.columns.values()), float)
    bits = columns.reshape(len(points.columns), len(points)).view(np.int64)
    return _point_noise(key, points.xyz, bits)


@compiled
def _point_noise(key: np.uint64, points: Floats, bits: Indices) -> Floats:
    out = np.empty(len(points))
    for i in range(len(points)):
        state = key
        for axis in range(3):
            # A grid of about a centimetre hides how a longitude was written. Its offset
            # keeps round coordinates away from the edges of its cells.
            state = mix(state, int(points[i, axis] * 2.0**29 + (2.0**30 + 0.381966)))
        for column in range(len(bits)):
            # Without its last digits, a time is the same from whichever unit it came.
            state = mix(state, (bits[column, i] + 391) >> 10)
        a, b = _uniforms(state)
        out[i] = np.sqrt(-2 * np.log(a)) * np.cos(2 * np.pi * b)
    return out
