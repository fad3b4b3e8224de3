"""The names of the units in which results are given."""

import math

import gstools as gs

from .._data.dataset import Dataset
from .._data.names import Named
from .._data.normalizers import is_identity
from .._data.times import Times

_LENGTHS = {"rad": 1.0, "°": gs.DEGREE_SCALE, "km": gs.KM_SCALE, "m": 1e3 * gs.KM_SCALE}
_NORMALISED = "normalised"


def length_unit(geo_scale: float) -> str:
    """Return that of distances on a sphere of some radius. Radii of the Earth vary."""
    known = (k for k, r in _LENGTHS.items() if math.isclose(geo_scale, r, rel_tol=0.005))
    return next(known, f"radius {geo_scale:g}")


def time_unit(times: Times | None) -> str:
    """Return that of lags in time, or nothing if it is not known."""
    if times is None:
        return ""
    return "days" if times.calendar else times.unit or ""


def latent_unit(data: Dataset, values: Named) -> str:
    """Return that of the field which the model describes."""
    return values.unit if is_identity(data.transform.normalizer) else _NORMALISED


def product_unit(first: str, second: str) -> str:
    """Return that of a variance or a covariance."""
    if _NORMALISED in (first, second):
        return _NORMALISED
    if not (first and second):
        return ""
    if first != second:
        return f"{first} × {second}"
    return f"{first}²" if first.removeprefix("°").isalpha() else f"({first})²"
