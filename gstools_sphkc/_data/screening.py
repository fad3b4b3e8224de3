"""A first guess at gross errors and censored values, from neighbours and with no model.

A single wild value would ruin the fit that is needed to judge it properly.
"""

import numpy as np

from .._geometry.partition import SAME_PLACE, nearest_others
from .._types import Floats, Indices
from .drift import DriftBasis
from .sample import PseudoObservations, Sample

#: The prior probability of a gross error.
GROSS_RATE = 0.005
#: A datum is held against the median of so many others, on the scale of so many more.
_PEERS, _DISTRICT = 8, 24
#: Beyond so many robust deviations it starts as a suspect.
_SUSPECT = 7.0
#: The most that the ratio of a datum's spacing to its peers' counts for.
_MOST_REMOTE = 25.0
_REWEIGHTINGS = 12


def first_pseudo(data: Sample, robust: bool) -> PseudoObservations:
    """Set suspects aside, and put censored values a little beyond their bounds."""
    values, is_suspect = data.values, np.zeros(len(data.values), bool)
    if robust and len(values) > _PEERS:
        points = data.coordinates
        near = nearest_others(points, _DISTRICT)
        level = without_drift(data, np.arange(len(values)), near[:, 0])
        usual = np.median(level[near[:, :_PEERS]], axis=1)
        size = np.abs(level - usual)
        least = np.median(size[size > 0]) / 2 if size.any() else 0.0
        # The upper quartile of |z| is 1.15.
        scale = np.maximum(np.quantile(size[near], 0.75, axis=1) / 1.15, least)
        # A datum that is further from its peers than they are from theirs differs more.
        gaps = np.linalg.norm(points - points[near[:, _PEERS // 2]], axis=1)
        typical = np.median(gaps[near[:, :_PEERS]], axis=1)
        scale *= np.sqrt(np.clip(gaps / np.maximum(typical, SAME_PLACE), 1, _MOST_REMOTE))
        is_suspect = size > _SUSPECT * np.sqrt(scale**2 + data.noise(0 * scale))
        values = np.where(is_suspect, usual + (values - level), values)
    spread = np.std(values)
    extra = np.where(is_suspect, 100.0, 1e-9) * spread**2
    if data.sides is not None:
        values = values + data.sides * spread
        extra = extra + data.sides**2 * spread**2
    return PseudoObservations(
        values, extra, np.where(is_suspect, 1.0, GROSS_RATE * robust)
    )


def without_drift(data: Sample, rows: Indices, partners: Indices) -> Floats:
    """Take off the drifts, by least absolute differences between close pairs of data."""
    steps = data.design[rows] - data.design[partners]
    basis = DriftBasis(steps).transform
    rises, steps = data.values[rows] - data.values[partners], steps @ basis
    if not (basis.size and rises.any()):
        return data.values
    slopes, least = np.zeros(basis.shape[1]), np.median(np.abs(rises[rises != 0])) / 100
    for _ in range(_REWEIGHTINGS):
        roots = np.maximum(np.abs(rises - steps @ slopes), least) ** -0.5
        slopes = np.linalg.lstsq(steps * roots[:, None], rises * roots, rcond=None)[0]
    return data.values - data.design @ (basis @ slopes)
