"""Checks that the numbers of a saved file are ones that a fit could have given."""

from typing import Any

import numpy as np

from ..._geometry.points import PLATFORM, VARIABLE, Points
from ..._geometry.sphere import unit_vectors
from ..._types import Floats
from ..fits import Fits, factors_of

#: The entries that describe the data. They are checked as a user's data are.
_OF_THE_DATA = {
    *("cond_pos", "cond_val", "ext_drift", "cond_err", "measurement_var"),
    *("nugget_weights", "low", "high", "vertical", "header"),
}
_TINY, _ROUNDING = np.finfo(float).tiny, 1e-6
#: The least and the greatest value of the entries that have limits.
_LIMITS = {
    "widths": (_TINY, np.inf),
    "members": (0, np.inf),
    "sizes": (1, np.inf),
    "squared_errors": (0, np.inf),
    "borrowed_turns": (-1 - _ROUNDING, 1 + _ROUNDING),
    "codes": (0, 1),
    "platform": (1, np.inf),
}
_TYPES = {"members": "iu", "sizes": "iu", "codes": "b", "platform": "iu"}


def check_entries(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Refuse an entry that is impossible whatever the others are."""
    for name, array in arrays.items():
        if name in _OF_THE_DATA:
            continue
        require_entry(array.dtype.kind in _TYPES.get(name, "fiu"), name)
        if name == "pseudo_observations":
            _check_pseudo(array, arrays["cond_val"].ndim > 1)
            continue
        low, high = _LIMITS.get(name, (-np.inf, np.inf))
        require_entry(np.isfinite(array) & (array >= low) & (array <= high), name)
    require_entry(arrays["sizes"].sum() == arrays["members"].size, "sizes")
    time, values = header["time"], arrays["cond_val"]
    has_gaps = values.ndim > 1 or (time and time["record"])
    require_entry(has_gaps or np.isfinite(values), "cond_val")
    require_entry(min((time and time["record"]) or [1]) > 0, "record")
    require_entry([min(a["span"], a["length"]) > 0 for a in header["metric"]], "metric")
    if "squared_errors" in arrays:
        counts = header["prior_counts"]
        require_entry(counts and [p >= 0 and n > 0 for p, n in counts], "prior_counts")
    count = header["summaries"]
    require_entry(
        type(count) is int and (count == 0 or (count > 1 and time)), "summaries"
    )
    listed = header["secondaries"]
    names = {f"secondary_{k}" for k in range(listed["count"])}
    found = {k for k in arrays if k.startswith("secondary_")}
    require_entry(found <= names, "secondaries")
    require_entry(len(set(listed["used"])) == len(listed["used"]), "secondaries")
    variables = header["family"].get("variables", 1)
    require_entry(variables - 1 == len(listed["used"]) <= listed["count"], "secondaries")


def _check_pseudo(pseudo: Floats, has_gaps: bool) -> None:
    values, extra, gross = pseudo
    is_gap = has_gaps & np.isnan(values) & (extra == np.inf)
    is_value = np.isfinite(values) & np.isfinite(extra) & (extra >= 0)
    is_probability = (gross >= 0) & (gross <= 1 + _ROUNDING)
    require_entry((is_value | is_gap) & is_probability, "pseudo_observations")


def check_fits(fits: Fits, points: Points, others: list[int]) -> None:
    """Refuse fits that do not suit each other, or the data at points and some others."""
    cover, draws = fits.cover, [] if fits.draws is None else list(fits.draws)
    for_each_cap: list[Any] = [cover.centres, fits.members, fits.rows, *draws]
    is_whole = {len(a) for a in [*for_each_cap, *(fits.borrowed or [])]} == {len(cover)}
    last = max(rows[-1] for rows in fits.members)
    if not (is_whole and last < len(points) + sum(others)):
        raise ValueError("its arrays do not fit together")
    require_entry(all(np.all(np.diff(rows) > 0) for rows in fits.members), "members")
    require_entry(np.abs(np.linalg.norm(cover.places, axis=1) - 1) < _ROUNDING, "centres")
    require_entry(cover.widths.shape[1] in (1, 1 + len(cover.metric.axes)), "widths")
    needed = {factor.column for factor in factors_of(fits.family)} - {"", VARIABLE}
    require_entry(needed <= set(points.columns), "family")
    require_entry(fits.family.has_errors == (PLATFORM in points.columns), "platforms")
    fits.family.check(np.vstack([fits.pooled, fits.rows, *draws]))

    # The caps cover the whole sphere, so try some of the data and a coarse grid.
    some = points[:: len(points) // 1000 + 1]
    grid = unit_vectors(*np.mgrid[-80:81:20, 0:360:20].reshape(2, -1))
    nodes = some[np.arange(len(grid)) % len(some)].moved_to(grid)
    require_entry(cover.bumps(Points.stacked(some, nodes)).sum(axis=0) > 0, "widths")


def require_entry(is_good: Any, name: str) -> None:
    if not np.all(is_good):
        raise ValueError(f"its entry {name!r} holds an impossible value")
