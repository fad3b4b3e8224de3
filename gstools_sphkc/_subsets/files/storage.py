"""What a saved `SubsetKrige` holds. docs/files.md describes the format."""

from dataclasses import replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np

from ..._data.dataset import Dataset
from ..._data.drift import DriftBasis
from ..._data.names import Named, Names
from ..._data.observations import NuggetWeights, Observations
from ..._data.places import Places
from ..._data.sample import PseudoObservations
from ..._data.secondary import Secondaries
from ..._data.times import Times
from ..._factors.interface import Factor
from ..._families.interface import Family
from ..._families.model import ModelFamily
from ..._families.structures import NestedFamily
from ..._geometry.metric import Axis, Metric
from ..._geometry.points import Points
from ..._models.terms import parameter_values
from ..._types import Floats, PathLike
from ..._warnings import warn
from ..cover import Cover
from ..fits import Fits
from ..roughness import Roughness
from ..slopes import Borrowed
from . import archive, columns, description, integrity
from .upgrade import upgraded
from .upgrade_10 import upgraded_from_10
from .upgrade_11 import upgraded_from_11
from .upgrade_12 import upgraded_from_12

#: The most data at which a user's code is checked against what it gave before.
_WITNESSES = 1000


class Saved(NamedTuple):
    """All that a `SubsetKrige` needs in order to predict."""

    data: Dataset
    fits: Fits
    #: The constructor's arguments that do not describe the data.
    settings: dict[str, Any]
    secondaries: Secondaries
    names: Names


def save(path: PathLike, saved: Saved) -> None:
    """Write the data, the settings and the fits."""
    data, fits, settings, secondaries, names = saved
    rows, times = data.listed.record or data.listed, data.listed.places.times
    header = {
        "options": {
            "bounds": data.transform.bounds.listed(),
            "robust": data.robust,
            "auto": data.is_auto,
        },
        "code": description.describe(data, fits.template),
        "settings": settings | {"unbiased": data.unbiased},
        "names": names._asdict(),
        "fixed": sorted(fits.fixed),
        "family": fits.family.describe(),
        "metric": [axis._asdict() for axis in fits.cover.metric.axes],
        "has_knots": fits.has_knots,
        "summaries": fits.summaries,
        "prior_counts": fits.roughness and list(fits.roughness.prior_counts.items()),
        "secondaries": {"count": len(secondaries), "used": fits.secondaries},
        "time": times
        and {
            "calendar": times.calendar,
            "unit": times.unit,
            "record": rows.places.layout if rows.record else None,
        },
    }
    arrays = {
        "cond_pos": rows.pos,
        "cond_val": rows.values,
        "ext_drift": rows.ext_drift,
        "cond_err": rows.errors,
        "measurement_var": rows.extra,
        "nugget_weights": rows.weights,
        "codes": rows.codes,
        **{k: limits for k, limits in rows.bounds._asdict().items() if np.ndim(limits)},
        "pseudo_observations": fits.pseudo and np.concatenate(fits.pseudo, axis=1),
        "centres": fits.cover.centres,
        "widths": fits.cover.widths,
        "members": np.concatenate(fits.members),
        "sizes": [len(members) for members in fits.members],
        "pooled_row": fits.pooled,
        "rows": fits.rows,
        "drawn_rows": fits.draws,
        "squared_errors": fits.roughness and fits.roughness.errors,
        "witness": _witness(data),
    }
    for k, other in enumerate(secondaries):
        if other:
            own = other.sound.counted_like(rows, "a secondary")
            vertical = [own.places.vertical.values] if own.places.vertical else []
            table = [own.pos, *vertical, own.values, own.ext_drift]
            arrays[f"secondary_{k}"] = np.vstack(table)
    if fits.borrowed:
        arrays |= {f"borrowed_{k}": v for k, v in fits.borrowed._asdict().items()}
    told, of_columns = columns.entries(rows.places)
    arrays = {k: v for k, v in (arrays | of_columns).items() if v is not None}
    archive.write(path, header | told, arrays)


def load(path: PathLike, code: dict[str, Any]) -> Saved:
    """Invert `save`, with the user's own ``code`` passed in again."""
    header, arrays = archive.read(path)
    with archive.blamed_on(path):
        if header["version"] < 10:
            header, arrays = upgraded(header, arrays)
        if header["version"] < 11:
            header, arrays = upgraded_from_10(header, arrays)
        if header["version"] < 12:
            header, arrays = upgraded_from_11(header, arrays)
        if header["version"] < 13:
            header, arrays = upgraded_from_12(header, arrays)
        integrity.check_entries(header, arrays)
        built, options = description.build(header["code"]), header["options"]
        rows = _observations(header, arrays, options["bounds"] or (None, None))
        secondaries = [
            _secondary(arrays.get(f"secondary_{k}"), rows)
            for k in range(header["secondaries"]["count"])
        ]
        settings = {
            k: header["settings"][k]
            for k in ("exact", "subset_size", "large_scale", "cycles")
        }
        options = options | {"unbiased": header["settings"]["unbiased"]}
        witness, names = arrays["witness"], header["family"].get("model_parameters")
        factors = {each["class"] for each in header["family"].get("factors", [])}

    if unknown := sorted(factors - set(Factor.classes)):
        raise ValueError(
            f"{path} has the factor {unknown[0]}, which is newer than this release; "
            "upgrade gstools-sphkc"
        )
    needed = sorted(set(header["code"]) - set(built))
    if sorted(code) != needed:
        raise ValueError(
            f"a file never holds functions or classes of your own: for {path}, pass "
            f"{', '.join(k + '=' for k in needed) or 'none'} to load, got {sorted(code)}"
        )
    built |= code
    if names and set(parameter_values(built["model"])) != set(names):
        raise ValueError(f"the saved fits are of a model with the parameters {names}")
    data = Dataset.of(built | options, bool(header["time"]), rows)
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
    with archive.blamed_on(path):
        fits = _fits(header, arrays, built["model"], rows.sound.points)
        named = _names(header["names"], len(rows.ext_drift))
        others = [arrays[f"secondary_{k}"].shape[1] for k in fits.secondaries]
        integrity.check_fits(fits, rows.sound.points, others)
    if data.has_drifts and not (fits.borrowed or others):
        _warn_of_blind_subsets(data, fits)
    return Saved(data, fits, settings, secondaries, named)


def _names(entry: dict[str, Any], drifts: int) -> Names:
    values, *each = (Named(*pair) for pair in (entry["values"], *entry["ext_drift"]))
    is_text = [isinstance(text, str) for named in (values, *each) for text in named]
    missing = entry["missing"]
    is_count = missing is None or (type(missing) is int and missing >= 0)
    integrity.require_entry([*is_text, is_count, len(each) in (0, drifts)], "names")
    return Names(values, tuple(each), missing)


def _secondary(table: Floats | None, primary: Observations) -> Observations | None:
    if table is None:
        return None
    count, like = len(primary.pos), primary.places.times
    times = like and like._replace(numbers=table[2], labels=table[2])
    places = Places.of(table[:2]).at_times(times)
    if vertical := primary.places.vertical:
        places = replace(places, vertical=vertical._replace(values=table[count]))
        count += 1
    arguments = {"cond_val": table[count], "ext_drift": table[count + 1 :]}
    return Observations.if_any(arguments | {"cond_pos": places})


def _observations(
    header: dict[str, Any], arrays: dict[str, Any], bounds: Any
) -> Observations:
    time, given = header["time"], dict.fromkeys(["cond_err", "measurement_var"]) | arrays
    if "nugget_weights" in arrays:
        given["cond_err"] = NuggetWeights(arrays["nugget_weights"])
    if time:
        lat, lon, numbers = arrays["cond_pos"]
        times = Times(numbers, time["calendar"], numbers, time["unit"])
        given["cond_pos"] = places = Places.of_data((lat, lon, times), True)
        if time["record"]:
            count, *layout = time["record"]
            first = places.pos[:2].reshape(2, count, *layout)[:, 0]
            stations = Places.of_data(first, False)
            given["cond_pos"] = stations.recorded(None, times.at(np.s_[:: stations.size]))
    places = Places.of_data(given["cond_pos"], bool(time))
    places = columns.with_columns(places, header, arrays)
    given |= {"cond_pos": places, "vertical": None, "platform": None}
    low, high = arrays.get("low", bounds[0]), arrays.get("high", bounds[1])
    return Observations.of(given | {"bounds": (low, high)})


def _warn_of_blind_subsets(data: Dataset, fits: Fits) -> None:
    """The oldest fits borrowed no slopes from other subsets."""
    rank = DriftBasis(data.design).rank
    if count := sum(DriftBasis(data.design[m]).rank < rank for m in fits.members):
        warn(
            f"{count} of {len(fits.members)} subsets of this older file ignore a "
            "drift that is constant in them; call set_condition() to fit again"
        )


def _fits(
    header: dict[str, Any], arrays: dict[str, Any], model: gs.CovModel, points: Points
) -> Fits:
    """Return the fits of a model to the data at some points."""
    metric = Metric(tuple(Axis(**axis) for axis in header["metric"]))
    cuts = np.cumsum(arrays["sizes"], dtype=np.int64)[:-1]
    pseudo = borrowed = roughness = None
    if (stacked := arrays.get("pseudo_observations")) is not None:
        stacked = stacked.reshape(3, arrays["members"].size, *stacked.shape[2:])
        pseudo = [PseudoObservations(*part) for part in np.split(stacked, cuts, axis=1)]
    if "borrowed_rows" in arrays:
        borrowed = Borrowed(*(arrays[f"borrowed_{name}"] for name in Borrowed._fields))
    if "squared_errors" in arrays:
        errors = arrays["squared_errors"].reshape(2, len(points))
        counts = {float(period): float(count) for period, count in header["prior_counts"]}
        roughness = Roughness(points, metric, errors, counts)
    return Fits(
        model,
        set(header["fixed"]),
        Cover(arrays["centres"], arrays["widths"], metric),
        np.split(arrays["members"], cuts),
        _family(header["family"], model),
        arrays["pooled_row"],
        arrays["rows"],
        arrays.get("drawn_rows"),
        borrowed,
        pseudo,
        roughness,
        bool(header["has_knots"]),
        tuple(header["secondaries"]["used"]),
        header["summaries"],
    )


def _family(described: dict[str, Any], model: gs.CovModel) -> Family:
    if "structures" in described:
        return NestedFamily.described(described)
    names, shared = described["model_parameters"], described["long_range"]
    long_range = shared and NestedFamily.described(shared)
    family = ModelFamily(model, set(names), long_range=long_range)
    # A class of the user's own may list its parameters in another order by now.
    family.names = list(names)
    return family


def _witness(data: Dataset) -> Floats:
    """Return latent values and drifts at some data, to recognise a user's code by."""
    latent = np.fmax.reduce(np.atleast_2d(data.latent))
    table = np.column_stack([np.nan_to_num(latent), data.design])
    return table[:: latent.size // _WITNESSES + 1]
