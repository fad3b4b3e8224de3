"""Checked data: places, values, external drifts and error variances, row by row."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._locks import cached_property
from .._types import Errors, Floats, Positions
from .._warnings import warn
from .labels import Labels, unlabelled
from .places import Places

#: The arguments that have an entry for each datum.
ROW_ARGUMENTS = "cond_pos", "cond_val", "ext_drift", "cond_err", "measurement_var"


@dataclass(frozen=True, eq=False)
class Observations:
    """Data whose missing rows are gone."""

    places: Places
    #: Of shape (n,); or (t, n) for many fields, which keep all rows and hold NaN.
    values: Floats
    #: Of shape (k, n), where k may be zero.
    ext_drift: Floats
    #: Error variances, or None for the model's nugget.
    errors: Floats | None
    #: Error variances on top of those, if there are any.
    extra: Floats | None
    #: The same with the missing rows still in, if there were any.
    given: "Observations | None" = None
    #: Those of the values, if they came with any.
    labels: Labels = field(default_factory=Labels)

    @property
    def pos(self) -> Floats:
        """(lat, lon) in degrees as they were given, of shape (2, n)."""
        return self.places.pos

    @cached_property
    def points(self) -> Floats:
        """The places as unit vectors."""
        return unit_vectors(*self.pos)

    def updated(
        self,
        cond_pos: Positions | None,
        cond_val: ArrayLike | None,
        ext_drift: ArrayLike | None,
        cond_err: Errors,
        measurement_var: ArrayLike | None,
    ) -> "Observations":
        """Replace the arguments that are not None; new positions drop the drift.

        New arrays may have a row for each row first given, or for each that was kept.
        """
        places = None if cond_pos is None else Places.of(cond_pos, name="cond_pos")
        shape = () if cond_val is None else as_floats(cond_val, "cond_val").shape
        count = places.size if places else None if cond_val is None else math.prod(shape)
        count = (
            self.places.size if shape[1:] == (self.places.size,) and not places else count
        )
        old = self if count == self.places.size else self.given or self
        errors, extra = (
            kept[:1] if kept is not None and np.ptp(kept) == 0 else given
            for kept, given in ((self.errors, old.errors), (self.extra, old.extra))
        )
        rows = _checked(
            places or old.places,
            old.values if cond_val is None else cond_val,
            old.ext_drift if ext_drift is None and places is None else ext_drift,
            errors if cond_err is None else cond_err,
            extra if measurement_var is None else measurement_var,
        )
        rows = replace(rows, labels=self.labels) if cond_val is None else rows
        return rows if count is None else rows.announced()

    def announced(self) -> "Observations":
        """Warn of the rows that were left out."""
        if self.given:
            count = self.given.places.size
            warn(
                f"left out {count - self.places.size} of {count} values that are NaN "
                f"or masked"
            )
        return self


def observations(
    cond_pos: Positions,
    cond_val: ArrayLike,
    ext_drift: ArrayLike | None = None,
    cond_err: Errors = "nugget",
    measurement_var: ArrayLike | None = None,
) -> Observations:
    """Check data, and leave out the rows that have no value."""
    places = Places.of(cond_pos, name="cond_pos")
    return _checked(places, cond_val, ext_drift, cond_err, measurement_var).announced()


def _checked(
    places: Places,
    cond_val: ArrayLike,
    ext_drift: ArrayLike | None,
    cond_err: Errors,
    measurement_var: ArrayLike | None,
) -> Observations:
    cond_val = places.ordered(cond_val, "cond_val")
    values = places.flat_or_many(unlabelled(cond_val), "cond_val")
    labels = Labels.of(cond_val, values.ndim - 1)
    if not values.size:
        raise ValueError("cond_pos and cond_val are empty; at least one datum is needed")
    require(
        ~np.isinf(values), values, "cond_val must not be infinite", "use NaN if missing"
    )
    kept = ~np.isnan(values).reshape(-1, places.size).all(axis=0)
    if not kept.any():
        raise ValueError(
            f"all {values.size} values are missing (NaN or masked), from index 0 on"
        )
    remaining = Places((places.pos[0, kept], places.pos[1, kept]))

    def spread(read: Callable[[Places], Floats]) -> Floats:
        """Read an entry for each row or, as GSTools does, for each row that is kept."""
        try:
            return read(places)
        except ValueError:
            with contextlib.suppress(ValueError):
                short = read(remaining)
                if not kept.all():
                    full = np.full((*short.shape[:-1], kept.size), np.nan)
                    full[..., kept] = short
                    return full
            raise

    drift = spread(lambda where: drift_rows(ext_drift, where))
    for row in drift:
        rule = "ext_drift must be finite where there is a value"
        require(
            np.isfinite(row) | ~kept, row, rule, "set that value to NaN to leave it out"
        )

    def variances(given: Errors, name: str) -> Floats | None:
        if given is None:
            return None
        found = spread(lambda where: _variances(given, name, where))
        good = (np.isfinite(found) & (found >= 0)) | ~kept
        require(good, found, f"{name} holds variances, which must be finite and >= 0")
        return found

    is_nugget = isinstance(cond_err, str) and cond_err == "nugget"
    errors = variances(None if is_nugget else cond_err, "cond_err")
    extra = variances(measurement_var, "measurement_var")
    if values.ndim > 1:
        errors, extra = (
            v if v is None else np.where(kept, v, v[kept].max()) for v in (errors, extra)
        )
        drift = np.where(kept, drift, drift[:, [np.argmax(kept)]])
        return Observations(places, values, drift, errors, extra, None, labels)
    given = Observations(places, values, drift, errors, extra, None, labels)
    if kept.all():
        return given
    errors, extra = (None if v is None else v[kept] for v in (errors, extra))
    return Observations(
        remaining, values[kept], drift[:, kept], errors, extra, given, labels
    )


def drift_rows(
    ext_drift: ArrayLike | None, places: Places, count: int | None = None
) -> Floats:
    """Return external drifts at some places, one a row; ``count`` of them, if given."""
    if ext_drift is None or not np.size(ext_drift):
        if count and places.size:
            raise ValueError(
                f"ext_drift must have shape {(count, *places.layout)}, since the data "
                "have external drifts, got none"
            )
        return np.empty((count or 0, places.size))
    if count == 0:
        raise ValueError("ext_drift was given, but the data have none; give it for both")
    return places.stacked(ext_drift, "ext_drift", count)


def _variances(given: Errors, name: str, places: Places) -> Floats:
    hint = ", unless it is 'nugget'," if name == "cond_err" else ""
    found = as_floats(given, name + hint)
    return (
        np.full(places.size, found.item())
        if found.size == 1
        else places.flat(given, name)
    )
