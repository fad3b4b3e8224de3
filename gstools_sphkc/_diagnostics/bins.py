"""The bins of a variogram in distance, and its windows in time and in the vertical."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._checks import as_floats, require
from .._data.times import Times, in_days, is_duration
from .._geometry.partition import SAME_PLACE, place_labels
from .._geometry.points import TIME, Points
from .._geometry.sphere import arc
from .._types import Floats, Indices
from .sampling import Window

#: There are at least so many default bins, none more than so many times the last.
_BINS, _RATIO = 24, 1.6
#: Those are then joined until each has so many pairs, as is usual for a variogram.
_ENOUGH = 30
#: Among irregular times or levels, a window holds this share of the data, or so many.
_SHARE, _MOST = 0.05, 2000


def read_edges(bin_edges: Any, geo_scale: float) -> Floats:
    """Check a user's edges, and return them in radians."""
    edges = as_floats(bin_edges, "bin_edges")
    if edges.ndim != 1 or edges.size < 2:
        raise ValueError(
            f"bin_edges must have shape (bins + 1,), got shape {edges.shape}; for "
            "equal bins, pass np.linspace(0, longest, bins + 1)"
        )
    is_good = np.isfinite(edges) & (edges >= 0) & (np.diff(edges, prepend=-1) > 0)
    require(is_good, edges, "bin_edges must be finite, not negative, and increasing")
    require(
        edges <= 2 * np.pi * geo_scale,
        edges,
        "bin_edges cannot exceed the circumference, 2π·geo_scale",
        "they are in the model's unit, so for kilometres it needs geo_scale=gs.KM_SCALE",
    )
    return edges / geo_scale


def default_edges(points: Points) -> Floats:
    """Return a bin for pairs at one place, and then bins that grow by a constant factor.

    Those run from the spacing of the most crowded places to the data's whole extent.
    """
    places = points.xyz[place_labels(points.xyz)[0]]
    if len(places) == 1:
        return np.array([0, SAME_PLACE])
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    least = arc(np.quantile(tree.query(places[:5000], [2])[0], 0.01))
    # The place that is farthest from any other lies at about one end of the data.
    end = places[np.argmax(np.linalg.norm(places - places[0], axis=1))]
    extent = arc(np.linalg.norm(places - end, axis=1).max())
    count = max(_BINS, int(np.log(extent / least) / np.log(_RATIO)) + 1)
    inner = np.unique(np.geomspace(least, extent, count + 1)[:-1]) * (1 - 1e-6)
    return np.array([0, SAME_PLACE, *inner[inner > SAME_PLACE], 4.0])


def joined(counts: Floats) -> list[Indices]:
    """Group the default bins that have pairs, given a row of counts for each lag."""
    groups, first, pending = [], 0, np.zeros(len(counts))
    for k in range(1, counts.shape[1]):
        if (pending := pending + counts[:, k]).max() >= _ENOUGH:
            groups.append(np.arange(first + 1, k + 1))
            first, pending = k, 0 * pending
    if pending.any():
        rest = np.arange(first + 1, counts.shape[1])
        groups[-1:] = [np.concatenate([*groups[-1:], rest])]
    # Pairs at one place show the nugget alone, and are never joined to others.
    return [np.array([0])] * int(counts[:, 0].any()) + groups


def read_lags(lags: Any, times: Times | None) -> Floats:
    """Check a user's lags, and return them in the unit of the data's times."""
    if times is None:
        raise ValueError("lags need data with times; use a model with temporal=True")
    is_many = isinstance(lags, Iterable) and getattr(lags, "ndim", 1) > 0
    entries = list(lags) if is_many and not isinstance(lags, str) else [lags]
    found = np.array([in_days(entry, "each of lags") for entry in entries])
    if not found.size:
        raise ValueError("lags is empty; pass one or more lags in time, or None")
    require(np.isfinite(found) & (found >= 0), found, "lags must be finite and >= 0")
    if not times.is_in_days and any(map(is_duration, entries)):
        raise ValueError(
            f"a duration in lags counts days, but the times are {times.kind}; give the "
            "lags as numbers in their unit"
        )
    return found


def windows(points: Points, lags: Floats) -> list[Window]:
    """Return one for each lag. None reaches past halfway to another lag."""
    usual = {name: _tolerance(points.columns[name]) for name in points.axes}
    found = []
    for lag in lags.tolist():
        halfway = np.abs(lags[lags != lag] - lag).min(initial=np.inf) / 2
        own = {k: min(v, halfway) if k == TIME else v for k, v in usual.items()}
        found.append(Window(lag, {k: float(v * (1 - 1e-6)) for k, v in own.items()}))
    return found


def _tolerance(column: Floats) -> float:
    """Return half the step of regular values, and else half the span of some data."""
    steps = np.diff(np.unique(column))
    if not steps.size:
        return SAME_PLACE * max(abs(column[0]), 1.0)
    short, usual = np.quantile(steps, [0.1, 0.5], method="lower")
    # Months differ by a tenth, and random steps by far more.
    if short > 0.75 * usual:
        return float(usual / 2)
    ordered, count = np.sort(column), int(np.clip(_SHARE * column.size, 1, _MOST))
    return float(max(np.median(ordered[count:] - ordered[:-count]), usual) / 2)
