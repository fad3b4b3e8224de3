"""Turning the subsets' fits into one model with smoothly varying parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.positions import points_of
from .._geometry.pairs import close_pairs
from .._geometry.points import Points
from .._geometry.sphere import arc, chord
from .._kernels.step import family_kernel
from .._kernels.table import build_table
from .._models.stationary import StepKernelSphere
from .._models.varying import VaryingKernelSphere
from .._types import Floats
from .cover import Cover, bump


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A weighted geometric mean of one value for each cap, as a function of place."""

    centres: Floats
    #: The chord at which each cap's weight ends, and its weight at the centre.
    reaches: Floats
    weights: Floats
    values: Floats

    def __call__(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        lat, lon = np.broadcast_arrays(lat, lon)
        points = points_of((lat, lon))
        parts = np.array_split(points, len(points) // 20_000 + 1)
        return np.concatenate([self.at(part) for part in parts]).reshape(lat.shape)

    def at(self, points: Floats) -> Floats:
        """Evaluate at unit vectors."""
        radii = np.zeros(len(points)), arc(self.reaches)
        pairs = close_pairs(Points(points), Points(self.centres.copy()), *radii, {})
        # A fixed order of summation keeps a value from depending on the other places.
        order = np.argsort(pairs.cols, kind="stable")
        rows, caps = pairs.rows[order], pairs.cols[order]
        bumps = self.weights[caps] * bump(pairs.chords[order] / self.reaches[caps])
        logs = np.bincount(rows, bumps * np.log(self.values[caps]), len(points))
        mean = np.exp(logs / np.bincount(rows, bumps, len(points)))
        return np.clip(mean, self.values.min(), self.values.max())


def varying_model(
    model: StepKernelSphere,
    cover: Cover,
    counts: Floats,
    fitted: dict[str, Floats],
    fixed: set[str],
) -> VaryingKernelSphere:
    """Smooth the parameters of subsets that have ``counts`` data inside their caps.

    Data fix a variogram well, but its parameters only in combination, so smoothing each
    alone would make a model that fits nowhere. The shape is smoothed first. Each range
    is then adjusted to keep the distance at which the correlation halves, and smoothed.
    Last, each variance is adjusted to keep the variogram at the data's spacing.
    """
    # A wide, empty cap must not swamp the small ones that it overlaps.
    density = (counts + 1) / cover.radii**2
    spacing = np.minimum(np.sqrt(np.pi / density), 1.0)
    ranges = fitted["len_scale"] / model.rescale / model.geo_scale
    own = {"len_scale": ranges, "mu": fitted["mu"], "nu": fitted["nu"]}
    halves, rises = _features(own, model.steps, spacing)
    given: dict[str, Any] = {}
    local = dict(own)

    def smooth(name: str, values: Floats, reaches: Floats, unit: float = 1.0) -> None:
        given[name], local[name] = float(values[0] * unit), values
        if name not in fixed and len(cover) > 1 and values.all():
            given[name] = Smoothed(cover.centres, reaches, density, values * unit)
            local[name] = given[name].at(cover.centres) / unit

    # A kernel acts as the local model only if it changes little over its own width.
    slowly = np.maximum(1.5 * cover.radii, 4 * halves)
    smooth("mu", own["mu"], 2 * slowly)
    smooth("nu", own["nu"], 2 * slowly)
    if np.ptp(ranges) > 0:
        ranges = ranges * halves / _features(local, model.steps, spacing)[0]
        ranges = np.minimum(ranges, 2 * np.pi)
    smooth("len_scale", ranges, slowly, model.geo_scale)

    var, nugget = fitted["var"], fitted["nugget"]
    if np.ptp(nugget) > 0:
        # Many fitted nuggets are all but zero, and would dominate a mean of logarithms.
        nugget = np.maximum(nugget, 0.05 * var * rises)
    if np.ptp(var) > 0:
        var = var * rises / _features(local, model.steps, spacing)[1]
    smooth("var", var, 2 * cover.radii)
    smooth("nugget", nugget, 2 * cover.radii)
    return VaryingKernelSphere(steps=model.steps, geo_scale=model.geo_scale, **given)


def _features(shapes: dict[str, Floats], steps: int, lags: Floats) -> Floats:
    """Return where each correlation has made half its fall, and its fall at a lag."""
    features = []
    for support, mu, nu, lag in zip(
        shapes["len_scale"], shapes["mu"], shapes["nu"], lags, strict=True
    ):
        table = build_table(family_kernel(mu, nu, steps), support)
        arcs = min(support, np.pi) * np.geomspace(1e-3, 1, 200)
        fall = 1 - table(chord(np.append(arcs, lag)))
        features.append((np.interp(fall[-2] / 2, fall[:-1], arcs), max(fall[-1], 1e-12)))
    return np.transpose(features)
