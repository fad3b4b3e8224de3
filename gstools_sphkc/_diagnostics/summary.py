"""What a kriging object says of its data, its transform and its drift."""

from typing import NamedTuple

import numpy as np

from .._data.dataset import Dataset
from .._data.names import Names
from .._data.normalizers import is_identity
from .._data.times import Times
from .._geometry.partition import place_labels
from .._types import Floats
from .structures import Term, structure_table
from .tables import Summary, Table, number, spread, summary_of
from .units import latent_unit, time_unit

#: Of more drift terms than this, the middle ones are left out.
_LISTED = 10


class Fit(NamedTuple):
    """What only one kind of kriging knows of its fit."""

    terms: list[Term]
    #: Further lines, by their names.
    facts: dict[str, str] = {}  # noqa: RUF012
    #: Some subsets' own drift coefficients, a row each, if there are several.
    slopes: Floats | None = None


def summarised(
    title: str,
    data: Dataset,
    names: Names,
    coefficients: tuple[Floats, Floats],
    gross: Floats | None,
    fit: Fit,
    geo_scale: float,
) -> Summary:
    """Return the summary. ``gross`` has each datum's probability of a gross error."""
    facts = {"Data": _data(data, names, gross), "Transform": _transform(data)}
    facts |= {"Errors": _errors(data)} | fit.facts
    name = " ".join(names.values.label("values").split())
    unit = latent_unit(data, names.values)
    return summary_of(
        [
            Table(f"{title} of {name}", (), [row for row in facts.items() if row[1]]),
            _drift_table(names.of_drifts(data), *coefficients, fit.slopes, unit),
            structure_table(fit.terms, geo_scale, data.rows.places),
        ]
    )


def _data(data: Dataset, names: Names, gross: Floats | None) -> str:
    rows, places, usable = data.rows, data.rows.places, data.usable
    counts = np.sum(~np.isnan(np.atleast_2d(rows.values)), axis=1)
    distinct = place_labels(rows.points.xyz)[0].size
    text = f"{counts[usable].sum():,} used, at {distinct:,} place" + "s" * (distinct > 1)
    text += f", in {usable.sum():,} fields" * (rows.values.ndim > 1)
    if times := places.times:
        text += f", from {_span(times)}"
    if vertical := places.vertical:
        low, high = map(number, (vertical.values.min(), vertical.values.max()))
        unit = vertical.attrs.get("units", "")
        text += f", with {vertical.name} from {low} to {high} {unit}".rstrip()
    if platforms := places.platforms:
        named = np.unique(platforms.numbers[platforms.numbers <= len(platforms.names)])
        text += f", on {named.size:,} platforms"
    codes = data.listed.codes
    dropped = {
        "missing": names.missing,
        "codes for missing data": 0 if codes is None else codes.sum(),
        f"in {np.sum(~usable)} fields that have too few": counts[~usable].sum(),
    }
    lists = [f"{count:,} {why}" for why, count in dropped.items() if count]
    if lists or names.missing is not None:
        text += f"; {' and '.join(lists) or 'none'} dropped"
    if rows.sides is not None:
        text += f"; {np.count_nonzero(rows.sides):,} censored on a bound"
    if gross is not None:
        text += f"; {np.sum(gross > 0.5):,} given little weight as gross errors"
    return text


def _span(times: Times) -> str:
    ends = np.array([times.numbers.min(), times.numbers.max()])
    if not times.calendar:
        return f"{ends[0]:.10g} to {ends[1]:.10g} {time_unit(times)}".rstrip()
    dates = Times.of_days(ends, times.calendar).labels
    if dates.dtype.kind == "M":
        dates = np.datetime_as_string(dates.astype("M8[m]"), "auto")
    return " to ".join(map(str, dates))


def _transform(data: Dataset) -> str:
    transform, bounds = data.transform, data.rows.bounds
    text = "none" if is_identity(transform.normalizer) else repr(transform.normalizer)
    parts = [text + ", chosen from the data" * data.is_auto]
    for name in "trend", "mean":
        if (given := getattr(transform, name)) is not None:
            value = "a function" if callable(given) else number(given, 6)
            parts.append(f"the known {name} is {value}")
    if not bounds.is_open:
        limits = "for each datum" if any(map(np.ndim, bounds)) else tuple(bounds.listed())
        parts.append(f"bounds {limits}")
    if not is_identity(transform.normalizer):
        parts.append("coefficients and variances are those of the normalised field")
    return "; ".join(parts)


def _errors(data: Dataset) -> str:
    rows = data.rows
    given = {
        "variances of {} in place of the nugget": rows.errors,
        "variances of {} on top of the nugget": rows.extra,
        "the nugget is divided by weights of {}": rows.weights,
    }
    return "; ".join(k.format(spread(v)) for k, v in given.items() if v is not None)


def _drift_table(
    names: list[str], values: Floats, variances: Floats, slopes: Floats | None, unit: str
) -> Table:
    """Of many fields, give the median estimate and error, and how far they differ."""
    header = ["Drift", "estimate" + f" ({unit})" * bool(unit), "standard error"]
    others = slopes
    if values.ndim > 1:
        is_usable = ~np.isnan(variances).all(axis=1)
        others = values[is_usable]
        values, variances = (np.median(a[is_usable], axis=0) for a in (values, variances))
        header = ["Drift", *(f"median {name}" for name in header[1:]), "in fields"]
    elif slopes is not None:
        header.append("in subsets")
    rows = []
    for k, (name, value) in enumerate(zip(names, values, strict=True)):
        if np.isnan(value):
            rows.append([name, "not fixed by the data", "", ""][: len(header)])
            continue
        # The estimate goes on at least as far as the first digits of its error.
        error = np.sqrt(variances[k])
        digits = int(np.clip(np.log10(abs(value) / (error or 1) + 1) + 3, 4, 12))
        differ = [] if others is None else [spread(others[:, k])]
        rows.append([name, number(value, digits), number(error, 2), *differ])
    if len(rows) > _LISTED:
        note = [f"and {len(rows) - _LISTED + 1} more", *[""] * (len(header) - 1)]
        rows[4 : 5 - _LISTED] = [note]
    return Table("", header, rows)
