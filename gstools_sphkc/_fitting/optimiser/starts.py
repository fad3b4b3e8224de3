"""Rows of trial points along the range, from which the search picks its starts."""

from collections.abc import Iterator, Sequence

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..._factors.lags import typical_lags
from ..._families.differences import ModelParameter
from ..._families.model import ModelFamily
from ..._geometry.metric import Metric
from ..._geometry.partition import place_labels
from ..._geometry.points import TIME, Points
from ..._geometry.sphere import arc
from ..._models.adapter import covariance_of
from ..._models.terms import components, parameter_values, with_values
from ..._types import Floats

#: (mu, nu, nugget over variance) for a spike, a bell and nearly a disc.
SHAPES = (0.3, 1.5, 0.01), (2.0, 3.0, 0.1), (0.5, 0.15, 0.02)
#: A kernel with a rim, which is what makes the likelihood ripple.
_RIMMED = {"mu": 1.5, "nu": 0.5}


class Scales:
    """The spacing of distinct places and times, and the ranges worth trying."""

    def __init__(self, points: Points, metric: Metric) -> None:
        self.metric = metric
        #: The typical and the longest lag between times.
        self.lags = typical_lags(points.columns.get(TIME, []))
        points = points[place_labels(points.xyz)[0]]
        places = points.xyz
        if len(places) == 1:
            # With one place, a range matters only as a first guess at the time range.
            self.pair, self.least = points[[0, 0]], 1.0
            self.spacing, self.extent = np.inf, 0.0
            self.ranges = 3 * self.lags[0] / self.lags[1], 3.0
            return
        chords, nearest = KDTree(places).query(places, k=2)
        gaps, middle = arc(chords[:, 1]), np.argsort(chords[:, 1])[len(places) // 2]
        #: Two places at the typical spacing.
        self.pair = points[[nearest[middle, 0]] * 2].moved_to(places[nearest[middle]])
        radius = np.linalg.norm(places - places.mean(axis=0), axis=1).max()
        #: The least and the typical angle from a place to the next, and that across all.
        self.least, self.spacing = float(gaps.min()), float(np.median(gaps))
        self.extent = 2 * float(arc(radius))
        self.ranges = min(3 * self.spacing, self.extent), min(3 * self.extent, 5.0)


def coarse_scans(
    family: ModelFamily,
    scales: Scales,
    model: gs.CovModel,
    shapes: Sequence[tuple[float, float, float]] = SHAPES,
    count: int = 7,
) -> Iterator[list[Floats]]:
    """Yield a few ranges for each of a few shapes, with the rest as in ``model``."""
    parts = components(model)
    # The terms of a sum keep the order of ranges that they were given in.
    lengths = [part.len_scale if len(parts) > 1 else 0 for part in parts]
    rank = np.argsort(np.argsort(np.negative(lengths), kind="stable"))

    fits_range = any(p.name == "len_scale" for p in family.free)

    def guess(p: ModelParameter, length: float, shape: tuple[float, ...]) -> float:
        if p.name in ("var", "nugget"):
            return family.unit * (0.25 ** rank[p.term] if p.name == "var" else shape[2])
        part, length = parts[p.term], length / 8.0 ** rank[p.term]
        if p.name == "len_scale":
            return length * part.geo_scale * part.rescale
        if p in family.times:
            # A range that spans no two times would have no gradient.
            lag = max(scales.metric.lag(TIME, length), 2 * scales.lags[0])
            in_space = length * part.geo_scale if fits_range else part.len_rescaled
            return lag / (in_space if p.name == "anis" else 1)
        if p.name in _RIMMED and hasattr(part, "steps"):
            return shape[p.name == "nu"]
        return getattr(part, p.name)

    for shape in shapes:
        yield [
            np.array([p.encode(guess(p, length, shape)) for p in family.free])
            for length in np.geomspace(*scales.ranges, count)
        ]


def fine_scans(family: ModelFamily, scales: Scales, x: Floats) -> Iterator[list[Floats]]:
    """Yield many ranges for each compact term, otherwise staying like ``x``.

    The spectrum of a kernel with a rim has zeros, and where they meet those of the data
    the likelihood has a peak only a few percent wide. The variance follows the range so
    as to keep the variogram at the data's spacing, which the data have already fixed.
    """
    model = family.model_at(x)
    for length in (p for p in family.free if p.name == "len_scale"):
        part = components(model)[length.term]
        has_kernel = hasattr(part, "steps")
        if not has_kernel and covariance_of(part).radii(scales.pair)[0] >= np.pi / 2:
            continue
        fitted = filter(None, [*family.free, family.profiled])
        own = {p.name: p for p in fitted if p.term == length.term}
        shape = {k: own[k].clip(v) for k, v in _RIMMED.items() if has_kernel and k in own}
        unit = part.geo_scale * part.rescale
        low = max(scales.ranges[0], part.len_scale / unit / 10)
        high = min(scales.ranges[1], 4 * part.len_scale / unit)
        scan = []
        for value in unit * np.exp(np.arange(np.log(low), np.log(high), 0.08)):
            changes = shape | {"len_scale": length.clip(value)}
            if "var" in own:
                rise = _rise(with_values(part, changes), scales)
                changes["var"] = part.var * _rise(part, scales) / rise
            labelled = {own[k].label: v for k, v in changes.items()}
            scan.append(family.position_of(parameter_values(model) | labelled))
        yield scan


def time_scans(family: ModelFamily, x: Floats) -> Iterator[list[Floats]]:
    """Yield far shorter and far longer time ranges, otherwise staying like ``x``."""
    for p in family.times:
        steps = np.outer(np.arange(-4, 5), [q is p for q in family.free])
        yield list(np.clip(x + steps, family.low, family.high))


def oval_scans(family: ModelFamily, model: gs.CovModel) -> Iterator[list[Floats]]:
    """Yield ovals of several ratios and directions in place of a fitted, round kernel."""
    free, values = {p.name for p in family.free}, parameter_values(model)
    scan = []
    for anis in (0.6, 0.3) if "anis" in free else [family.template.anis]:
        changes = {"anis": anis}
        if "len_scale" in free and not callable(anis):
            changes["len_scale"] = model.len_scale / np.sqrt(anis)
        scan += [
            family.position_of(values | changes | {"angles": k * np.pi / 6})
            for k in range(-2, 4)
        ]
    yield scan


def _rise(part: gs.CovModel, scales: Scales) -> float:
    """Return how far the correlation falls over the data's spacing."""
    with np.errstate(all="ignore"):
        matrix = covariance_of(part).dense_matrix(scales.pair, scales.pair)
        return float(np.fmax(1 - matrix[0, 1] / matrix[0, 0], 1e-9))
