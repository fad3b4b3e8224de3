"""Smoothing the white noise with each target's kernel."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._compiled import compiled, inlined
from .._geometry.ovals import MINOR, holds, record
from .._geometry.pairs import Reach
from .._geometry.points import TIME, VERTICAL, Points
from .._kernels.stacks import Kernels, Stacks
from .._threads import in_slices
from .._types import Floats, Indices
from .noise import FACE_SIDE, MAX_LEVEL, WEIGHT, Keys, Layer, X, Y, Z, faces, split

#: The least number of cells that a kernel effectively averages, (∫k²)²/∫k⁴ over a cell's
#: area. Three over this bounds the excess kurtosis.
_EFFECTIVE_CELLS = 50.0
#: Limits on a kernel's radius in cells. The upper one binds only for very thin rings.
_FEWEST_ACROSS, _MOST_ACROSS = 8.0, 512.0


def smoothed_noise(
    where: Points,
    kernels: Kernels,
    seed: np.random.SeedSequence,
    reach: Reach,
    is_smooth: bool = False,
) -> Floats:
    """Return the integral of each point's kernel against one white noise.

    The noise has any range in time and in the vertical that ``reach`` gives. In the
    vertical, it may have the smooth shape.
    """
    points, layers = where.xyz, np.full((len(where), 3), np.nan)
    layers[:, 2] = is_smooth
    for k, column in enumerate((TIME, VERTICAL)):
        if column in reach:
            layers[:, k] = where.columns[column] / reach[column]
    rng = np.random.default_rng(seed)
    key = np.uint64(rng.integers(2**63))
    # Turning the cube at random leaves no place or direction special.
    turn = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    # Neighbours in this order share their cells.
    order = KDTree(points, leafsize=4, balanced_tree=False).indices
    order = order[np.lexsort(layers[order].T)]
    out = np.empty(len(points))

    def work(part: slice) -> None:
        ids = order[part]
        out[ids] = _smooth(key, turn, points[ids], layers[ids], kernels.stacks(ids))

    in_slices(work, len(points), 2048)
    return out


@compiled
def _cap_levels(radii: Floats, areas: Floats, weights: Floats, level: int) -> Indices:
    """Choose the level at which each cap is summed, given that of the innermost.

    One level gives the exact covariance. But cells that resolve a sharp peak are far too
    many for its skirt, so outer caps move to coarser levels where they are smooth enough.
    """
    values = np.cumsum(weights[::-1])[::-1]
    levels = np.full(radii.size, level)
    # ∫k⁴ for the stack of the caps from j on.
    quartic, outside = np.empty(radii.size), 0.0
    for j in range(radii.size - 1, -1, -1):
        quartic[j] = outside + values[j] ** 4 * areas[j]
        outside += values[j] ** 4 * (areas[j] - (areas[j - 1] if j else 0.0))
    for j in range(1, radii.size):
        side = FACE_SIDE / 2**level
        while (
            radii[-1] > 20 * side
            and radii[j] > 12 * side
            and (
                quartic[j] * (2 * side) ** 2 * _EFFECTIVE_CELLS < 1
                or radii[j] > 2 * _MOST_ACROSS * side
            )
        ):
            level, side = level - 1, 2 * side
        levels[j] = level
    return levels


@compiled
def _depth(radii: Floats, areas: Floats, weights: Floats) -> float:
    """Return the level, as a real number, that resolves a kernel of unit norm."""
    quartic = energy = value = 0.0
    core = radii[-1]
    for j in range(radii.size - 1, -1, -1):
        value += weights[j]
        ring = areas[j] - (areas[j - 1] if j else 0.0)
        quartic += value**4 * ring
        if energy < 0.9:
            core = radii[j]
        energy += value**2 * ring
    side = min(1 / np.sqrt(_EFFECTIVE_CELLS * quartic), radii[-1] / _FEWEST_ACROSS)
    side = max(side, core / _MOST_ACROSS)
    return min(np.log2(FACE_SIDE / side), MAX_LEVEL - 1.0)


@compiled
def _smooth(
    key: np.uint64, turn: Floats, points: Floats, layers: Floats, stacks: Stacks
) -> Floats:
    # For each level, the cells of the last region that was read, and that region.
    patches = [faces(key, (layers[0, 0], layers[0, 1], layers[0, 2]))] * (MAX_LEVEL + 1)
    regions = np.full((MAX_LEVEL + 1, 8), -1.0)
    out, frame = np.zeros(len(points)), np.empty((3, 3))
    point, has_ovals = frame[2], len(stacks.ovals) > 0
    for n in range(len(points)):
        if n < len(stacks.radii):
            radii, areas, weights = stacks.radii[n], stacks.areas[n], stacks.weights[n]
            rims, depth = 2 * np.sin(radii / 2), _depth(radii, areas, weights)
            widths = stacks.ovals[n, :, MINOR].copy() if has_ovals else radii
            # Where a changing kernel passes to a finer level, fade the coarser one out.
            fade = max(1 - 4 * (depth % 1), 0.0) if stacks.varies[n] else 0.0
            plans = [(1 - fade, _cap_levels(widths, areas, weights, int(depth) + 1))]
            if fade > 0:
                plans.append((fade, _cap_levels(widths, areas, weights, int(depth))))
        for axis in range(3):
            point[axis] = _dot(turn[axis], points[n])
            frame[0, axis] = _dot(turn[axis], stacks.axes[n]) if has_ovals else 0.0
        for axis in range(3):
            frame[1, axis] = (
                point[axis - 2] * frame[0, axis - 1]
                - point[axis - 1] * frame[0, axis - 2]
            )
        layer = layers[n, 0], layers[n, 1], layers[n, 2]
        if _differ(layers, n, max(n - 1, 0)):
            patches[0], regions[:] = faces(key, layer), -1.0
        after = min(n + 1, len(points) - 1)
        step = (
            np.inf if _differ(layers, after, n) else _distance(points[n], points[after])
        )
        for share, levels in plans:
            _read_noise(patches, regions, frame, rims, widths, levels, step, layer)
            first = 0
            for j in range(1, rims.size + 1):
                if j == rims.size or levels[j] != levels[first]:
                    cells = patches[levels[first]][0]
                    if has_ovals:
                        total = _sum_ovals(
                            cells,
                            frame,
                            stacks.ovals[n : n + 1, first:j],
                            weights[first:j],
                        )
                    else:
                        total = _sum_caps(cells, point, rims[first:j], weights[first:j])
                    out[n] += share * total
                    first = j
    return out


@inlined
def _differ(layers: Floats, i: int, j: int) -> bool:
    """Tell whether two points lie at other times or vertical positions. NaN is none."""
    return abs(layers[i, 0] - layers[j, 0]) > 0 or abs(layers[i, 1] - layers[j, 1]) > 0


@compiled
def _read_noise(
    patches: list[tuple[Floats, Keys]],
    regions: Floats,
    frame: Floats,
    rims: Floats,
    widths: Floats,
    levels: Indices,
    step: float,
    layer: Layer,
) -> None:
    """Renew the patches that do not cover a kernel, from the finest level up.

    They get a margin if the next target, ``step`` away, is near enough to gain from it.
    """
    point, normal = frame[2], frame[1]
    needed = np.zeros((levels[0] + 1, 2))
    for j in range(rims.size):
        needed[levels[j], 0], needed[levels[j], 1] = rims[j], widths[j]
    reach = width = 0.0
    for level in range(levels[0], 0, -1):
        reach, width = max(reach, needed[level, 0]), max(width, needed[level, 1])
        held = regions[level]
        tilt = _distance(normal, held[4:]) * reach
        if reach > 0 and (
            _distance(point, held) + reach > held[3]
            or (
                _dot(normal, normal) > 0
                and abs(_dot(point, held[4:])) + tilt + width > held[7]
            )
        ):
            margin = 0.5 * width if needed[level, 0] else FACE_SIDE / 2**level
            if step < margin:
                reach, width = reach + margin, width + margin
        else:
            reach = width = 0.0
        needed[level, 0], needed[level, 1] = reach, width
    for level in range(1, levels[0] + 1):
        if needed[level, 0]:
            held, (cells, keys) = regions[level], patches[level - 1]
            for axis in range(3):
                held[axis], held[4 + axis] = point[axis], normal[axis]
            held[3], held[7] = needed[level, 0], needed[level, 1]
            patches[level] = split(cells, keys, level - 1, held, layer)


@compiled
def _sum_caps(cells: Floats, point: Floats, rims: Floats, weights: Floats) -> float:
    """Sum the noise under a stack of caps, whose radii are given as chords."""
    count = cells.shape[1]
    chords = np.empty(count)
    x, y, z = point[0], point[1], point[2]
    for c in range(count):
        chords[c] = np.sqrt(
            (cells[X, c] - x) ** 2 + (cells[Y, c] - y) ** 2 + (cells[Z, c] - z) ** 2
        )
    inside, found, last = np.empty(count, np.uint32), 0, rims[-1]
    for c in range(count):
        inside[found] = c
        found += chords[c] < last

    # Gather the noise ring by ring. For equal rings the first guess is nearly right.
    rings = np.zeros(rims.size)
    scale = (rims.size - 1) / max(last - rims[0], 1e-300)
    shift = 1 - rims[0] * scale
    for c in inside[:found]:
        j = int(min(max(chords[c] * scale + shift, 0.0), rims.size - 1.0))
        while chords[c] >= rims[j]:
            j += 1
        while j > 0 and chords[c] < rims[j - 1]:
            j -= 1
        rings[j] += cells[WEIGHT, c]
    total = cap = 0.0
    for j in range(rims.size):
        cap += rings[j]
        total += weights[j] * cap
    return total


@compiled
def _sum_ovals(cells: Floats, frame: Floats, ovals: Floats, weights: Floats) -> float:
    """Sum the noise under a stack of ovals; ``frame`` has their axes and centre."""
    total = 0.0
    for c in range(cells.shape[1]):
        x = (
            frame[0, 0] * cells[X, c]
            + frame[0, 1] * cells[Y, c]
            + frame[0, 2] * cells[Z, c]
        )
        y = (
            frame[1, 0] * cells[X, c]
            + frame[1, 1] * cells[Y, c]
            + frame[1, 2] * cells[Z, c]
        )
        z = (
            frame[2, 0] * cells[X, c]
            + frame[2, 1] * cells[Y, c]
            + frame[2, 2] * cells[Z, c]
        )
        for j in range(weights.size - 1, -1, -1):
            if not holds(record(ovals, 0, j), x, y, z):
                break
            total += weights[j] * cells[WEIGHT, c]
    return total


@inlined
def _dot(a: Floats, b: Floats) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _distance(a: Floats, b: Floats) -> float:
    return np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
