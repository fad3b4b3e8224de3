"""scikit-learn's arrays, with a row for each datum, as the kriging classes' arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._data.arrays import is_labelled
from .._data.bounds import Bounds
from .._data.cf_names import axis_named, position_columns
from .._data.observations import NuggetWeights
from .._data.times import Times
from .._geometry.metric import Metric
from .._geometry.partition import nearest_others
from .._geometry.points import Points
from .._gis.features import is_geometry, point_degrees
from .._types import Floats
from .._warnings import warn

#: Columns whose steps between neighbours differ by this factor are not one variable.
_UNLIKE = 4.0


def with_degrees(X: Any) -> Any:
    """Turn a GeoDataFrame's points into its first columns, in place of any named so."""
    if not is_geometry(X):
        return X
    lat, lon = point_degrees(X, "X")
    if not hasattr(X, "columns"):
        return np.column_stack([lat, lon])
    others = [k for k in X.columns if k != X.geometry.name and axis_named(k) is None]
    return X[others].assign(lat=lat, lon=lon)[["lat", "lon", *others]]


def column_names(X: Any) -> list[str]:
    """Return the names of a data frame's columns, if they are all text.

    scikit-learn finds them only in the kinds of frame that its own version knows.
    """
    names = list(
        X.column_names if hasattr(X, "column_names") else getattr(X, "columns", [])
    )
    return names if all(isinstance(name, str) for name in names) else []


def special_columns(names: Sequence[str]) -> dict[str, int]:
    """Return the numbers of any columns that are named vertical and platform."""
    bare = [name.rpartition("__")[2].lower() for name in names]
    return {key: bare.index(key) for key in ("vertical", "platform") if key in bare}


def as_numbers(
    X: Any, names: Sequence[str], temporal: bool, special: Mapping[str, int]
) -> tuple[Floats, Times | None, Any]:
    """Return numbers, and any times and platforms, given the columns' ``names``."""
    own = column_names(X)
    table = X if own or hasattr(X, "iloc") else np.asarray(X, getattr(X, "dtype", object))
    if len(table.shape) != 2 or table.shape[1] < 2 + temporal + len(special):
        wanted = ["lat", "lon", *["time"] * temporal, *special]
        raise ValueError(
            "the model has a time, so "
            * temporal
            + f"X must have the columns {', '.join(wanted[:-1])} and {wanted[-1]}, got "
            f"shape {table.shape}"
        )
    if own and not hasattr(table, "iloc"):
        columns = [table[name] for name in own]
    else:
        columns = [getattr(table, "iloc", table)[:, k] for k in range(table.shape[1])]
    times = platform = None
    if temporal:
        time = position_columns(names, True)[2]
        if time in special.values():
            raise ValueError(
                f"the model has a time, so X needs a column 'time', got {names}"
            )
        times = Times.of(columns[time], "X")
        columns[time] = times.numbers
    if (k := special.get("platform")) is not None:
        platform, columns[k] = np.array(columns[k], object), np.zeros(table.shape[0])
    return (
        np.column_stack([as_floats(column, "X") for column in columns]),
        times,
        platform,
    )


def kriging_arguments(data: dict[str, Any], sample_weight: Any) -> dict[str, Any]:
    """Put the places last in each array that has a row for each, and apply weights."""
    places, like = data["cond_pos"], None
    if is_labelled(data["cond_val"]):
        _, like, of_places = places.read(data["cond_val"], "y", role="data")
        places = replace(places, labels=of_places)

    def read(given: Any, name: str) -> Any:
        if given is None or isinstance(given, str):
            return given
        array = places.read(given, name, like).values
        return array if is_labelled(given) else array.T

    weights = read(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), (places.size,)):
        raise ValueError(
            f"sample_weight must have shape ({places.size},), got shape {weights.T.shape}"
        )
    weights = np.broadcast_to(weights, places.size)
    is_valid = np.isfinite(weights) & (weights >= 0)
    require(is_valid, weights, "sample_weight must be finite and >= 0")
    if not (kept := weights > 0).any():
        raise ValueError("every sample_weight is zero; at least one must be positive")

    def weighed(given: Any, name: str) -> Any:
        array = read(given, name)
        return array[..., kept] if np.shape(array)[-1:] == kept.shape else array

    data = data | {
        k: weighed(data[k], k) for k in ("cond_val", "cond_err", "measurement_var")
    }
    data["cond_pos"] = data["cond_pos"].take(np.flatnonzero(kept))
    for name in {"ext_drift", "vertical", "platform"} & data.keys():
        data[name] = data[name][..., kept]
    data["bounds"] = [weighed(side, "bounds") for side in Bounds.pair(data["bounds"])]
    errors, weights = data["cond_err"], weights[kept]
    if np.any(weights != 1):
        is_nugget = errors is None or (isinstance(errors, str) and errors == "nugget")
        data["cond_err"] = (
            NuggetWeights(weights)
            if is_nugget
            else as_floats(errors, "cond_err") / weights
        )
    _warn_if_unlike(data["cond_pos"].points, data["cond_val"])
    return data


def _warn_if_unlike(points: Points, fields: Floats) -> None:
    """One covariance for variables of different sizes gives each the wrong errors."""
    if fields.ndim > 1 and len(points) > 20:
        nearest = nearest_others(Metric.of(points, fields).coordinates(points), 1)[:, 0]
        steps = np.mean(np.abs(fields - fields[:, nearest]), axis=1)
        # A constant column, such as a dry day, has no size to compare.
        if steps.max() > _UNLIKE * steps[steps > 0].min(initial=np.inf):
            warn(
                f"column {steps.argmax()} of y varies far more than another, but all "
                "share one covariance, so their deviations will be wrong; for different "
                "variables, use sklearn.multioutput.MultiOutputRegressor"
            )
