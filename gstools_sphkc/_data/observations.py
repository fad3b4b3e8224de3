"""Checked data: places, values, external drifts, errors and limits, row by row."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, require
from .._geometry.metric import Metric
from .._geometry.points import PLATFORM, Points
from .._locks import cached_property
from .._types import Flags, Floats, Indices
from .._warnings import warn
from .bounds import Bounds
from .fill_codes import fill_codes
from .labels import Labels
from .places import Places
from .platforms import Platforms, coded
from .positions import has_no_time, require_valid
from .profiles import spread_over_levels
from .vertical import VerticalCoordinate


class NuggetWeights(NamedTuple):
    """As ``cond_err``, these make each error variance the nugget over a weight."""

    weights: Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """Data whose missing rows are gone."""

    places: Places
    #: Of shape (n,); or (t, n) for many fields, which keep all rows and hold NaN.
    values: Floats
    #: Of shape (k, n), where k may be zero.
    ext_drift: Floats
    #: Error variances, or None for the model's nugget. Of shape (n,) or (t, n), as are
    #: `extra` and any arrays in `bounds`.
    errors: Floats | None = None
    #: Error variances on top of those, if there are any.
    extra: Floats | None = None
    #: What the nugget is divided by, if anything.
    weights: Floats | None = None
    bounds: Bounds = field(default_factory=Bounds)
    #: Which values are codes for missing data, if any are.
    codes: Flags | None = None
    #: The same with the missing rows still in, if there were any.
    given: "Observations | None" = None
    #: Those of the values, and of the external drifts.
    labels: Labels = field(default_factory=Labels)
    drift_labels: Labels = field(default_factory=Labels)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Observations":
        """Check the arguments, by name, that have an entry for each datum."""
        places = _positions(arguments := spread_over_levels(arguments))
        return _checked(*_values(places, arguments["cond_val"]), arguments).announced()

    @classmethod
    def if_any(cls, arguments: Mapping[str, Any]) -> "Observations | None":
        """Do the same for data with no options, dropping missing values in silence."""
        arguments = spread_over_levels(arguments)
        places, given = _positions(arguments), arguments["cond_val"]
        if np.isnan(places.read(given, "cond_val", role="data").values).all():
            return None
        plain = dict.fromkeys(["cond_err", "measurement_var", "bounds"])
        return _checked(*_values(places, given), plain | dict(arguments))

    @property
    def pos(self) -> Floats:
        """(lat, lon) in degrees as they were given, and any time, as rows."""
        return self.places.pos

    @cached_property
    def points(self) -> Points:
        """The places as unit vectors, with any time, vertical position and platform."""
        points, platforms = self.places.points, self.places.platforms
        if platforms and platforms.are_distinguishable:
            return points.with_columns({PLATFORM: platforms.numbers})
        return points

    @cached_property
    def metric(self) -> Metric:
        """What tells which data are near each other."""
        return Metric.of(self.points, self.values)

    @property
    def record(self) -> "Observations | None":
        """The same with its gaps, if it is a record of stations."""
        whole = self.given or self
        return whole if whole.places.is_record else None

    def as_given(self, array: Floats) -> Floats:
        """Return an entry for each row; of a record, in its shape, with NaN in gaps."""
        if not self.record:
            return array
        places = self.record.places
        whole = np.full((*array.shape[:-1], places.size), np.nan)
        whole[..., self.indices] = array
        return whole.reshape(*array.shape[:-1], *places.layout)

    @cached_property
    def sides(self) -> Floats | None:
        """-1 for a value on its lower bound, 1 on its upper, else 0; None for all 0."""
        return self.bounds.sides(self.values)

    @cached_property
    def sound_rows(self) -> Indices:
        """The rows that `sound` has."""
        if self.codes is None or self.values.ndim > 1:
            return np.arange(self.places.size)
        return np.flatnonzero(~self.codes)

    @cached_property
    def sound(self) -> "Observations":
        """The same, as if the codes for missing data had been masked."""
        if self.codes is None:
            return self
        values = np.where(self.codes, np.nan, self.values)
        masked = replace(self, values=values, codes=None, given=None)
        return masked.take(self.sound_rows)

    @property
    def cond_err(self) -> Floats | NuggetWeights | None:
        """The argument that would give these errors or weights."""
        return self.errors if self.weights is None else NuggetWeights(self.weights)

    def take(self, rows: Indices) -> "Observations":
        """Return some of the rows."""
        names = "values", "ext_drift", "errors", "extra", "weights", "codes"
        arrays: dict[str, Any] = {
            k: a[..., rows] for k in names if (a := getattr(self, k)) is not None
        }
        places, bounds = self.places.take(rows), self.bounds.take(rows)
        return replace(self, places=places, bounds=bounds, **arrays)

    def counted_like(self, data: "Observations", name: str) -> "Observations":
        """Return the same, with any times in the unit of those of some other data."""
        places = self.places.counted_like(data.places, name, "the data")
        return self if places is self.places else replace(self, places=places)

    def updated(self, arguments: Mapping[str, Any]) -> "Observations":
        """Replace the arguments that are not None; new positions drop the drift.

        New arrays may have a row for each row first given, or for each that was kept.
        """
        given = spread_over_levels(arguments)
        new = {name: value for name, value in given.items() if value is not None}
        places = None
        if new.keys() & {"cond_pos", "times"}:
            new["cond_pos"] = places = _positions(new, self.record)
        shape = (places.size,) if places else np.shape(new.get("cond_val", 0))
        old, sizes = self.given or self, {math.prod(shape), *shape}
        old = self if self.places.size in sizes and old.places.size not in sizes else old
        if places:
            order = places.labels.order_in(old.places.labels)
            old = old if order is None else old.take(order)
            is_moved = not np.array_equal(places.pos, old.pos, equal_nan=True)
            if is_moved and any(map(np.ndim, old.bounds)):
                raise ValueError(
                    "bounds has a limit for each datum, which new positions would not "
                    "have; make a new kriging object"
                )
            places = _with_old_columns(places, old.places, is_moved, new)
        places, values, labels = _values(
            places or old.places, new.get("cond_val", old.values)
        )
        labels = labels if "cond_val" in new else self.labels
        fields = labels.order_in(old.labels)

        def kept(array: Any) -> Any:
            return array[fields] if fields is not None and np.ndim(array) > 1 else array

        errors, extra = (
            used.flat[:1] if used is not None and np.ptp(used) == 0 else kept(given)
            for used, given in ((self.errors, old.errors), (self.extra, old.extra))
        )
        before = {
            "ext_drift": None if "cond_pos" in new else old.ext_drift,
            "cond_err": errors if old.weights is None else old.cond_err,
            "measurement_var": extra,
            "bounds": tuple(map(kept, old.bounds)),
        }
        rows = _checked(places, values, labels, before | new)
        if not new.keys() & {"cond_pos", "ext_drift"}:
            rows = replace(rows, drift_labels=self.drift_labels)
        return rows.announced() if new.keys() & {"cond_pos", "cond_val"} else rows

    def announced(self) -> "Observations":
        """Warn of the rows that were left out. A record is expected to have gaps."""
        if self.given and not self.record:
            count = self.given.places.size
            warn(
                f"left out {count - self.places.size} of {count} values that are NaN "
                f"or masked"
            )
        return self

    @property
    def indices(self) -> Indices:
        """Where each row stood among those that the user gave."""
        return _rows_kept(self.given) if self.given else np.arange(self.places.size)

    def for_each_datum(self, read: Callable[[Places], Floats]) -> Floats:
        """Read an entry for each row that was given, or for each that was kept."""
        whole = self.given or self
        return _spread(read, whole.places, self.indices)[..., self.indices]

    def drift_at(self, places: Places, ext_drift: ArrayLike | None) -> Floats:
        """Check the external drifts at some targets, and return them as rows."""
        count = len(self.ext_drift)
        return _drifts(ext_drift, places, self.labels, self.drift_labels, count)[0]


def _positions(arguments: Mapping[str, Any], old: Observations | None = None) -> Places:
    """Read the data's places and times. An ``old`` record supplies what is not given."""
    stations, before = (
        old.places.stations() if old else (None, arguments.get("usual_times"))
    )
    pos, times = arguments.get("cond_pos", stations), arguments.get("times")
    temporal = arguments.get("temporal", False)
    if times is not None and not temporal:
        raise ValueError(
            "times needs a model with temporal=True; without one, the rows of values of "
            "shape (t, n) are independent fields"
        )
    if not (temporal and (pos is stations or has_no_time(pos))):
        if times is not None:
            raise ValueError("with times=, cond_pos must be (lat, lon) alone")
        return Places.of_data(pos, temporal)
    if pos is None:
        raise ValueError("times= needs cond_pos=(lat, lon), since the data were a list")
    stations = Places.of_data(pos, False)
    with _positions_first(stations):
        return stations.recorded(arguments.get("cond_val"), times, before)


def _with_old_columns(
    places: Places, old: Places, is_moved: bool, new: Mapping[str, Any]
) -> Places:
    """Keep the vertical positions and the platforms of data that have not moved."""
    for name, column in ("vertical", old.vertical), ("platform", old.platforms):
        if is_moved and column and name not in new:
            raise ValueError(
                f"the data had {name}=, so new positions need it too; pass it, or make a "
                "new kriging object"
            )
    if is_moved:
        return places
    return replace(places, vertical=old.vertical, platforms=old.platforms)


def _with_columns(places: Places, kept: Flags, arguments: Mapping[str, Any]) -> Places:
    """Give the data any ``vertical`` and ``platform``, for each row or each ``kept``."""
    rows = np.flatnonzero(kept)
    if (given := arguments.get("vertical")) is not None:
        given, vertical = VerticalCoordinate.described(given, arguments.get("like"))
        values = _spread(lambda at: at.read_each(given, "vertical"), places, rows)
        places = replace(places, vertical=vertical.holding(values))
    if own := places.vertical:
        rule = "vertical must be finite where there is a value, not missing or infinite"
        hint = "set that value to NaN to leave it out"
        require(np.isfinite(own.values) | ~kept, own.values, rule, hint)
    if (given := arguments.get("platform")) is not None:
        given, names = coded(given)
        codes = _spread(lambda at: at.read_each(given, "platform"), places, rows)
        places = replace(places, platforms=Platforms.of(codes, names))
    return places


@contextlib.contextmanager
def _positions_first(places: Places) -> Iterator[None]:
    """If values do not suit their positions, blame first any that are off the globe."""
    try:
        yield
    except ValueError:
        is_missing = ~np.isfinite(places.pos).all(axis=0)
        require_valid(places.nodes, "cond_pos", np.reshape(is_missing, places.layout))
        raise


def _values(places: Places, cond_val: Any) -> tuple[Places, Floats, Labels]:
    with _positions_first(places):
        found = places.read(cond_val, "cond_val", role="data")
        values = places.flat_or_many(found.values, "cond_val")
    if not values.size:
        raise ValueError("cond_pos and cond_val are empty; at least one datum is needed")
    require(
        ~np.isinf(values), values, "cond_val must not be infinite", "use NaN if missing"
    )
    if np.isnan(values).all():
        raise ValueError(
            f"all {values.size} values are missing (NaN or masked), from index 0 on"
        )
    is_spare = np.reshape(np.isnan(np.atleast_2d(values)).all(axis=0), places.layout)
    require_valid(places.nodes, "the data" if places.is_record else "cond_pos", is_spare)
    labels = found.labels.of_fields(values.shape[:-1])
    return replace(places, labels=found.of_places), values, labels


def _checked(
    places: Places, values: Floats, labels: Labels, arguments: Mapping[str, Any]
) -> Observations:
    is_given = ~np.isnan(values)
    kept = np.asarray(np.atleast_2d(is_given).any(axis=0))
    rows, drift_labels = np.flatnonzero(kept), []
    places = _with_columns(places, kept, arguments)

    def read_drifts(where: Places) -> Floats:
        found, own = _drifts(arguments["ext_drift"], where, labels, Labels())
        drift_labels.append(own)
        return found

    drift = _spread(read_drifts, places, rows)
    for row in drift:
        rule = "ext_drift must be finite where there is a value"
        require(
            np.isfinite(row) | ~kept, row, rule, "set that value to NaN to leave it out"
        )

    def entries(given: Any, name: str, power: int) -> Floats:
        return _spread(lambda at: _entries(given, name, at, labels, power), places, rows)

    def variances(given: Any, name: str) -> Floats | None:
        if given is None:
            return None
        found = entries(given, name, 2)
        found = found if found.ndim else np.full(places.size, found)
        is_used = is_given if found.ndim > 1 else kept
        good = (np.isfinite(found) & (found >= 0)) | ~is_used
        require(good, found, f"{name} holds variances, which must be finite and >= 0")
        return (
            found if values.ndim == 1 else np.where(is_used, found, found[is_used].max())
        )

    errors: Any = arguments["cond_err"]
    weights = None
    if isinstance(errors, NuggetWeights):
        weights, errors = variances(errors.weights, "sample_weight"), None
    elif isinstance(errors, str):
        name = "cond_err, unless it is 'nugget',"
        errors = None if errors == "nugget" else as_floats(errors, name)
    low, high = (entries(side, "bounds", 1) for side in Bounds.pair(arguments["bounds"]))
    whole = Observations(
        places,
        values,
        drift if values.ndim == 1 else np.where(kept, drift, drift[:, rows[:1]]),
        variances(errors, "cond_err"),
        variances(arguments["measurement_var"], "measurement_var"),
        weights,
        Bounds(_limit(low, -np.inf), _limit(high, np.inf)),
        labels=labels,
        drift_labels=drift_labels[-1],
    )
    codes = arguments.get("codes")
    if codes is None and arguments.get("robust"):
        is_free = is_given if whole.sides is None else is_given & (whole.sides == 0)
        valid = np.flatnonzero(places.is_valid)
        placed, codes = whole.take(valid), np.zeros_like(is_free)
        coordinates = placed.metric.coordinates(placed.points)
        codes[..., valid] = fill_codes(coordinates, placed.values, is_free[..., valid])
    if codes is not None and codes.any():
        whole, values = replace(whole, codes=codes), np.where(codes, np.nan, values)
    whole.bounds.check(values)
    used = _rows_kept(whole)
    return whole if used.size == places.size else replace(whole.take(used), given=whole)


def _rows_kept(whole: Observations) -> Indices:
    """One field keeps the rows that have a value, and many all that have a position."""
    is_many = whole.values.ndim > 1
    return np.flatnonzero(whole.places.is_valid if is_many else ~np.isnan(whole.values))


def _spread(read: Callable[[Places], Floats], places: Places, kept: Indices) -> Floats:
    """Read an entry for each row or, as GSTools does, for each row that is kept."""
    try:
        return read(places)
    except ValueError:
        with contextlib.suppress(ValueError):
            if kept.size < places.size:
                short = read(places.take(kept))
                full = np.full((*short.shape[:-1], places.size), np.nan)
                full[..., kept] = short
                return full
        raise


def _entries(given: Any, name: str, places: Places, like: Labels, power: int) -> Floats:
    """Return a number, an entry for each place, or a row of them for each field."""
    array, shape = places.read(given, name, like, power=power).values, like.sizes.values()
    if array.size == 1:
        return array.reshape(())
    if not shape:
        return places.flat(array, name)
    (count,) = shape
    if array.shape == (count, 1) and count != places.size:
        return np.repeat(array, places.size, axis=1)
    if array.size == places.size:
        return places.flat(array, name)
    return places.stacked(array, name, count)


def _limit(entries: Floats, missing: float) -> Any:
    """Among limits for each datum, NaN is none."""
    return (
        np.where(np.isnan(entries), missing, entries) if entries.ndim else float(entries)
    )


def _drifts(
    ext_drift: ArrayLike | None,
    places: Places,
    fields: Labels,
    like: Labels,
    count: int | None = None,
) -> tuple[Floats, Labels]:
    """Return external drifts at some places, one a row; ``count`` of them, if given."""
    found = None if ext_drift is None else places.read(ext_drift, "ext_drift", like)
    if found is None or not found.values.size:
        if count and places.size:
            raise ValueError(
                f"ext_drift must have shape {(count, *places.layout)}, since the data "
                "have external drifts, got none"
            )
        return np.empty((count or 0, places.size)), Labels()
    if count == 0:
        raise ValueError("ext_drift was given, but the data have none; give it for both")
    if shared := set(found.labels.sizes) & set(fields.sizes):
        raise ValueError(
            f"ext_drift changes along {shared.pop()}, but all fields have the same "
            "drifts; krige each field alone, or select or average along it"
        )
    return places.stacked(found.values, "ext_drift", count), found.labels
