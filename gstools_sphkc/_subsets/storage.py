"""What a saved `SubsetKrige` holds. docs/files.md describes the format."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.dataset import Dataset
from .._data.drift import DriftBasis
from .._data.observations import NuggetWeights, Observations
from .._data.places import Places
from .._data.sample import Sites
from .._data.secondary import Secondaries
from .._data.times import Times
from .._geometry.metric import Axis, Metric
from .._geometry.points import TIME, Points
from .._models.terms import parameter_values
from .._types import Floats, PathLike
from .._warnings import warn
from . import archive, description, integrity
from .cover import Cover
from .fits import Fits
from .models import Coregionalisation, NestedModels, SingleModels
from .roughness import Roughness
from .slopes import Borrowed

#: The most data at which a user's code is checked against what it gave before.
_WITNESSES = 1000
#: The options of files from before version 3.
_PLAIN: dict[str, Any] = {"bounds": None, "robust": False, "auto": False}


class Saved(NamedTuple):
    """All that a `SubsetKrige` needs in order to predict."""

    data: Dataset
    fits: Fits
    #: The constructor's arguments that do not describe the data.
    settings: dict[str, Any]
    secondaries: Secondaries


def save(path: PathLike, saved: Saved) -> None:
    """Write the data, the settings and the fits."""
    data, fits, settings, secondaries = saved
    rows, is_nested = data.listed, isinstance(fits.models, NestedModels)
    rows, times = rows.record or rows, rows.places.times
    options = {
        "bounds": data.transform.bounds.listed(),
        "robust": data.robust,
        "auto": data.is_auto,
    }
    header = {
        "version": _version(saved),
        "options": options,
        "code": description.describe(data, fits.template),
        "settings": settings | {"unbiased": data.unbiased},
        "large_scale": fits.large_scale and description.describe_model(fits.large_scale),
        "pooled": (is_nested and description.describe_model(fits.models.pooled)) or None,
        "prior_count": fits.roughness and fits.roughness.prior_count,
        "fixed": sorted(fits.fixed),
        "parameters": list(parameter_values(fits.template)),
    }
    if times:
        header["time"] = {
            "calendar": times.calendar,
            "record": rows.places.layout if rows.record else None,
            "metric": next((a[1:] for a in fits.cover.metric.axes), (0.0, 0.0, 0.0)),
        } | ({"unit": times.unit} if times.unit else {})
    if times or secondaries:
        header["has_knots"] = fits.has_knots
    if secondaries:
        header["secondaries"] = {"count": len(secondaries), "used": fits.secondaries}
    arrays = {
        "cond_pos": rows.pos,
        "cond_val": rows.values,
        "ext_drift": rows.ext_drift,
        "cond_err": rows.errors,
        "measurement_var": rows.extra,
        **_of_version_5(rows),
        "sites": np.concatenate(fits.sites, axis=1) if fits.sites else None,
        "centres": fits.cover.centres,
        "radii": fits.cover.radii,
        "members": np.concatenate(fits.members),
        "sizes": [len(members) for members in fits.members],
        **_model_arrays(fits.models),
        **{f"fitted_{k}": a for k, a in _model_arrays(fits.fitted).items()},
        "squared_errors": fits.roughness and fits.roughness.errors,
        "witness": _witness(data),
    }
    for k, other in enumerate(secondaries):
        if other:
            own = other.sound.counted_like(rows, "a secondary")
            arrays[f"secondary_{k}"] = np.vstack([own.pos, own.values, own.ext_drift])
    if fits.borrowed:
        arrays |= {f"borrowed_{k}": v for k, v in fits.borrowed._asdict().items()}
    archive.write(path, header, {k: v for k, v in arrays.items() if v is not None})


def _model_arrays(models: NestedModels | SingleModels | None) -> dict[str, Any]:
    if models is None:
        return {}
    if isinstance(models, NestedModels):
        return {
            "variances": models.variances,
            "strains": models.strains,
            "time_scales": models.durations,
            "pooled_sills": models.sills and models.sills.pooled,
            "sills": models.sills and models.sills.local,
        }
    shares = np.ones(models.nuggets.size) if models.shares is None else models.shares
    return {"parameters": list(models.parameters.values()), "shares": shares}


def _of_version_5(rows: Observations) -> dict[str, Any]:
    limits = {k: a for k, a in rows.bounds._asdict().items() if np.ndim(a)}
    arrays = {"nugget_weights": rows.weights, "codes": rows.codes}
    return limits | {k: a for k, a in arrays.items() if a is not None}


def _version(saved: Saved) -> int:
    data, rows = saved.data, saved.data.listed
    if rows.places.times and rows.places.times.unit:
        return 9
    if saved.secondaries or rows.places.times or saved.fits.has_knots:
        return 8 if saved.secondaries else 7 if rows.places.times else 6
    has_own_errors = any(a is not None and a.ndim > 1 for a in (rows.errors, rows.extra))
    # Version 4 kept no sites for a field that has every value on a bound.
    has_all_censored = not data.sample_as_given.is_free.any(axis=0).all()
    if _of_version_5(rows) or has_own_errors or has_all_censored:
        return 5
    if data.rows.values.ndim > 1:
        return 4
    return 2 if data.is_plain and data.rows.extra is None else 3


def load(path: PathLike, code: dict[str, Any]) -> Saved:
    """Invert `save`, with the user's own ``code`` passed in again."""
    header, arrays = archive.read(path)
    with archive.blamed_on(path):
        if header["version"] == 1:
            header, arrays = _from_version_1(header, arrays)
        integrity.check_entries(header, arrays)
        built = description.build(header["code"])
        witness, options = arrays["witness"], _PLAIN | header.get("options", {})
        bounds = options["bounds"] or (None, None)
        if header["version"] == 4:
            arrays = _from_version_4(arrays, bounds)
        rows = _observations(arrays, bounds, header.get("time"))
        listed = header.get("secondaries", {"count": 0, "used": []})
        secondaries = [
            _secondary(arrays.get(f"secondary_{k}"), rows) for k in range(listed["count"])
        ]
        others = sum(arrays[f"secondary_{k}"].shape[1] for k in listed["used"])
        fits = _fits(header, arrays, rows.sound.points)
        integrity.check_fits(fits, rows.sound.points, others)
        fits = fits._replace(secondaries=tuple(listed["used"]))
        names = list(header["parameters"])
        unbiased = header["settings"]["unbiased"]
        settings = {
            k: header["settings"][k] for k in ("exact", "subset_size", "large_scale")
        }

    needed = sorted(set(header["code"]) - set(built))
    if sorted(code) != needed:
        raise ValueError(
            f"a file never holds functions or classes of your own: for {path}, pass "
            f"{', '.join(k + '=' for k in needed) or 'none'} to load, got {sorted(code)}"
        )
    built |= code
    if set(parameter_values(built["model"])) != set(names):
        raise ValueError(f"the saved fits are of a model with the parameters {names}")
    data = Dataset.of(built | options | {"unbiased": unbiased}, "time" in header, rows)
    data = replace(data, is_auto=options["auto"])
    found = _witness(data)
    if code and not (
        found.shape == witness.shape
        and np.all(np.abs(found - witness) <= 1e-9 * np.abs(witness).max(axis=0))
    ):
        raise ValueError(
            f"{' or '.join(needed)} gives other values at the data than when the model "
            "was saved; pass the same as then"
        )
    if not fits.borrowed and header["version"] < 6:
        _warn_of_blind_subsets(data, fits)
    models = fits.models
    if isinstance(models, SingleModels):
        models = models._replace(template=built["model"])
        with archive.blamed_on(path):
            integrity.check_parameters(built["model"], models.parameters)
    fits = fits._replace(template=built["model"], models=models)
    return Saved(data, fits, settings, secondaries)


def _secondary(table: Floats | None, primary: Observations) -> Observations | None:
    if table is None:
        return None
    count, like = len(primary.pos), primary.places.times
    times = like and like._replace(numbers=table[2], labels=table[2])
    places = Places.of(table[:2]).at_times(times)
    arguments = {"cond_val": table[count], "ext_drift": table[count + 1 :]}
    return Observations.if_any(arguments | {"cond_pos": places})


def _observations(arrays: dict[str, Any], bounds: Any, time: Any) -> Observations:
    given = dict.fromkeys(["cond_err", "measurement_var"]) | arrays
    if "nugget_weights" in arrays:
        given["cond_err"] = NuggetWeights(arrays["nugget_weights"])
    if time:
        lat, lon, numbers = arrays["cond_pos"]
        times = Times(numbers, time["calendar"], numbers, time.get("unit"))
        given["cond_pos"] = places = Places.of_data((lat, lon, times), True)
        if time["record"]:
            count, *layout = time["record"]
            first = places.pos[:2].reshape(2, count, *layout)[:, 0]
            stations = Places.of_data(first, False)
            given["cond_pos"] = stations.recorded(None, times.at(np.s_[:: stations.size]))
    low, high = arrays.get("low", bounds[0]), arrays.get("high", bounds[1])
    return Observations.of(given | {"bounds": (low, high)})


def _from_version_1(
    header: dict[str, Any], arrays: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 1 had local models alone."""
    settings = header["settings"] | {"large_scale": False}
    return (
        header | {"settings": settings, "large_scale": None},
        arrays | {"shares": np.ones(len(arrays["radii"]))},
    )


def _from_version_4(arrays: dict[str, Any], bounds: Any) -> dict[str, Any]:
    """Version 4 left out the fields that have every value on a bound."""
    values, limits = arrays["cond_val"], [b for b in bounds if b is not None]
    is_on = np.isin(values, [*limits, *np.array(limits, np.float32)])
    return arrays | {"codes": is_on & np.all(is_on | np.isnan(values), 1, keepdims=True)}


def _warn_of_blind_subsets(data: Dataset, fits: Fits) -> None:
    if data.has_drifts:
        rank = DriftBasis(data.design).rank
        if count := sum(DriftBasis(data.design[m]).rank < rank for m in fits.members):
            warn(
                f"{count} of {len(fits.members)} subsets of this older file ignore a "
                "drift that is constant in them; call set_condition() to fit again"
            )


def _fits(header: dict[str, Any], arrays: dict[str, Any], points: Points) -> Fits:
    """Return the fits to the data at some points, with no template."""
    axis = Axis(TIME, *header["time"]["metric"]) if "time" in header else None
    metric = Metric((axis,) if axis and axis.length else ())
    cover, listed = Cover(arrays["centres"], arrays["radii"], metric), arrays["members"]
    cuts = np.cumsum(arrays["sizes"], dtype=np.int64)[:-1]
    members, sites = np.split(listed, cuts), None
    if "sites" in arrays:
        stacked = arrays["sites"].reshape(3, listed.size, *arrays["sites"].shape[2:])
        sites = [Sites(*part) for part in np.split(stacked, cuts, axis=1)]
    models, fitted = _models(header, arrays, ""), None
    if "fitted_variances" in arrays:
        fitted = _models(header, arrays, "fitted_")
    borrowed = roughness = None
    if "borrowed_rows" in arrays:
        borrowed = Borrowed(*(arrays[f"borrowed_{name}"] for name in Borrowed._fields))
    if "squared_errors" in arrays:
        errors = arrays["squared_errors"].reshape(2, len(points))
        count = float(header["prior_count"])
        roughness = Roughness(metric.coordinates(points), errors, count)
    has_knots = bool(header.get("has_knots", header["version"] == 6))
    state = cover, members, models, borrowed, sites, roughness, has_knots
    return Fits(None, set(header["fixed"]), *state, fitted)


def _models(
    header: dict[str, Any], arrays: dict[str, Any], prefix: str
) -> NestedModels | SingleModels:
    if header.get("pooled"):
        pooled = description.build_model(header["pooled"])
        variances = arrays[f"{prefix}variances"]
        durations = arrays[f"{prefix}time_scales"] if pooled.temporal else None
        strains, sills = arrays.get(f"{prefix}strains"), None
        if header.get("secondaries", {}).get("used"):
            sills = Coregionalisation(arrays["pooled_sills"], arrays[f"{prefix}sills"])
        return NestedModels(pooled, variances, strains, durations, sills)
    parameters = dict(zip(header["parameters"], arrays["parameters"], strict=True))
    term = header["large_scale"] and description.build_model(header["large_scale"])
    return SingleModels(None, parameters, term, arrays["shares"])


def _witness(data: Dataset) -> Floats:
    """Return latent values and drifts at some data, to recognise a user's code by."""
    latent = np.fmax.reduce(np.atleast_2d(data.latent))
    return np.column_stack([np.nan_to_num(latent), data.design])[
        :: latent.size // _WITNESSES + 1
    ]
