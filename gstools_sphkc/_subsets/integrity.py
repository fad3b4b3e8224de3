"""Checks that the numbers of a saved file are ones that a fit could have given."""

from typing import Any

import gstools as gs
import numpy as np

from .._geometry.points import Points
from .._geometry.sphere import unit_vectors
from .._models.terms import with_values
from .._types import Floats
from .fits import Fits
from .models import NestedModels, SingleModels

#: The entries that describe the data. They are checked as a user's data are.
_OF_THE_DATA = {
    *("cond_pos", "cond_val", "ext_drift", "cond_err", "measurement_var"),
    *("nugget_weights", "low", "high", "header"),
}
_TINY, _ROUNDING = np.finfo(float).tiny, 1e-6
#: The least and the greatest value of the entries that have limits.
_LIMITS = {
    "radii": (_TINY, np.inf),
    "time_scales": (_TINY, np.inf),
    "members": (0, np.inf),
    "sizes": (1, np.inf),
    "variances": (0, np.inf),
    "shares": (0, np.inf),
    "squared_errors": (0, np.inf),
    "strains": (-10, 10),
    "borrowed_turns": (-1 - _ROUNDING, 1 + _ROUNDING),
    "codes": (0, 1),
}
_TYPES = {"members": "iu", "sizes": "iu", "codes": "b"}


def check_entries(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Refuse an entry that is impossible whatever the others are."""
    for name, array in arrays.items():
        if name in _OF_THE_DATA:
            continue
        _require(array.dtype.kind in _TYPES.get(name, "fiu"), name)
        if name == "sites":
            _check_sites(array, arrays["cond_val"].ndim > 1)
            continue
        low, high = _LIMITS.get(name.removeprefix("fitted_"), (-np.inf, np.inf))
        _require(np.isfinite(array) & (array >= low) & (array <= high), name)
        if name.endswith("sills"):
            rounding = _ROUNDING * np.abs(array).max(axis=(-2, -1), keepdims=True)
            _require(np.abs(array - array.swapaxes(-2, -1)) <= rounding, name)
            _require(np.linalg.eigvalsh(array) >= -rounding[..., 0], name)
    _require(arrays["sizes"].sum() == arrays["members"].size, "sizes")
    _require(
        np.abs(np.linalg.norm(np.hsplit(arrays["centres"], [3])[0], axis=1) - 1)
        < _ROUNDING,
        "centres",
    )
    time, values = header.get("time"), arrays["cond_val"]
    has_gaps = values.ndim > 1 or (time and time["record"])
    _require(has_gaps or np.isfinite(values), "cond_val")
    if time:
        _, span, length = time["metric"]
        _require(span >= 0 and length >= 0 and (span > 0 or length == 0), "metric")
        _require(min(time["record"] or [1]) > 0, "record")
    if "squared_errors" in arrays:
        _require(header["prior_count"] > 0, "prior_count")
    listed = header.get("secondaries", {"count": 0, "used": []})
    names = {f"secondary_{k}" for k in range(listed["count"])}
    _require(all(k in names for k in arrays if k.startswith("secondary_")), "secondaries")
    _require(len(set(listed["used"])) == len(listed["used"]), "secondaries")


def _check_sites(sites: Floats, has_gaps: bool) -> None:
    values, extra, gross = sites
    is_gap = has_gaps & np.isnan(values) & (extra == np.inf)
    is_site = np.isfinite(values) & np.isfinite(extra) & (extra >= 0)
    _require((is_site | is_gap) & (gross >= 0) & (gross <= 1 + _ROUNDING), "sites")


def check_fits(fits: Fits, points: Points, others: int) -> None:
    """Refuse fits that do not suit each other, or the data at points and some others."""
    cover, count = fits.cover, len(fits.cover)
    for_each_cap: list[Any] = [
        cover.centres,
        fits.members,
        fits.models.nuggets,
        *(fits.borrowed or []),
    ]
    is_whole = {len(array) for array in for_each_cap} == {count}
    last = max(rows[-1] for rows in fits.members)
    if not (is_whole and last < len(points) + others):
        raise ValueError("its arrays do not fit together")
    _require(all(np.all(np.diff(rows) > 0) for rows in fits.members), "members")
    for models in filter(None, (fits.models, fits.fitted)):
        _check_shapes(models)

    # The caps cover the whole sphere, so try some of the data and a coarse grid.
    some = points[:: len(points) // 1000 + 1]
    grid = unit_vectors(*np.mgrid[-80:81:20, 0:360:20].reshape(2, -1))
    nodes = some[np.arange(len(grid)) % len(some)].moved_to(grid)
    _require(cover.bumps(Points.stacked(some, nodes)).sum(axis=0) > 0, "radii")


def _check_shapes(models: NestedModels | SingleModels) -> None:
    count = models.nuggets.size
    if isinstance(models, SingleModels):
        _require(models.shares is None or models.shares.shape == (count,), "shares")
        return
    terms = len(models.pooled.models)
    _require(models.variances.shape == (count, terms + 1), "variances")
    _require(models.strains is None or models.strains.shape == (count, 2), "strains")
    if sills := models.sills:
        terms = len(sills.pooled) - 1
        _require(sills.local.shape == (count, *sills.pooled.shape), "sills")
    durations = models.durations
    _require(durations is None or durations.shape == (count, terms), "time_scales")


def check_parameters(template: gs.CovModel, parameters: dict[str, Floats]) -> None:
    """Let the model itself refuse the extremes of the subsets' parameters."""
    for extreme in np.min, np.max:
        with_values(template, {k: float(extreme(v)) for k, v in parameters.items()})


def _require(is_good: Any, name: str) -> None:
    if not np.all(is_good):
        raise ValueError(f"its entry {name!r} holds an impossible value")
