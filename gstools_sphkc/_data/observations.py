"""Checked data: places, values, external drifts and error variances, row by row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, require
from .._geometry.sphere import unit_vectors
from .._types import Errors, Flags, Floats, Positions
from .._warnings import warn
from .positions import coordinates


@dataclass(frozen=True, eq=False)
class Observations:
    """Data whose missing rows are gone."""

    #: (lat, lon) in degrees as they were given, of shape (2, n).
    pos: Floats
    values: Floats
    #: Of shape (k, n), where k may be zero.
    ext_drift: Floats
    #: Error variances, or None for the model's nugget.
    errors: Floats | None
    #: The four of them with the missing rows still in.
    given: tuple[Floats, Floats, Floats, Floats | None]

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
    ) -> "Observations":
        """Replace the arguments that are not None; new positions drop the drift.

        New arrays may have a row for each row first given, or for each that was kept.
        """
        new = [a.size for a in map(np.asarray, (cond_val, cond_err)) if a.ndim]
        new += np.asarray(ext_drift).shape[-1:]
        new += (
            [] if cond_pos is None else [coordinates(cond_pos, name="cond_pos")[0].size]
        )
        pos, values, drift, errors = (
            self.given
            if len(self.given[1]) in new
            else (self.pos, self.values, self.ext_drift, self.errors)
        )
        if errors is not None and errors.min() == errors.max():
            errors = errors[:1]
        return observations(
            pos if cond_pos is None else cond_pos,
            values if cond_val is None else cond_val,
            drift if ext_drift is None and cond_pos is None else ext_drift,
            errors if cond_err is None else cond_err,
        )


def observations(
    cond_pos: Positions,
    cond_val: ArrayLike,
    ext_drift: ArrayLike | None = None,
    cond_err: Errors = "nugget",
) -> Observations:
    """Check data, and leave out the rows that have no value."""
    pos = np.array(coordinates(cond_pos, name="cond_pos"))
    values = as_floats(cond_val, "cond_val")
    count = pos.shape[1]
    if values.size != count:
        raise ValueError(
            f"cond_val must have shape ({count},), one value for each position, "
            f"got shape {values.shape}"
        )
    values = values.ravel()
    if count == 0:
        raise ValueError("cond_pos and cond_val are empty; at least one datum is needed")
    require(
        ~np.isinf(values), values, "cond_val must not be infinite", "use NaN if missing"
    )
    kept = ~np.isnan(values)
    if not kept.any():
        raise ValueError(
            f"all {count} values are missing (NaN or masked), from index 0 on"
        )

    drift = drift_rows(ext_drift, count)
    for row in drift:
        rule = "ext_drift must be finite where there is a value"
        require(
            np.isfinite(row) | ~kept, row, rule, "set that value to NaN to leave it out"
        )
    errors = _error_variances(cond_err, kept)
    if not kept.all():
        warn(f"left out {count - kept.sum()} of {count} values that are NaN or masked")
    given = pos, values, drift, errors
    if kept.all():
        return Observations(*given, given)
    errors = None if errors is None else errors[kept]
    return Observations(pos[:, kept], values[kept], drift[:, kept], errors, given)


def drift_rows(
    ext_drift: ArrayLike | None, count: int, rows: int | None = None
) -> Floats:
    """Return external drifts at ``count`` places, one drift a row."""
    drift = as_floats([] if ext_drift is None else ext_drift, "ext_drift")
    shape = drift.shape
    if drift.size == 0 and (not rows or not count):
        return np.empty((rows or 0, count))
    given = 1 if drift.size == count else shape[0] if drift.ndim > 1 else -1
    if given * count != drift.size or rows not in (None, given):
        raise ValueError(
            f"ext_drift must have shape ({'k' if rows is None else rows}, {count}), "
            f"a row for each drift of the data and a column for each position, got "
            + ("none" if ext_drift is None else f"shape {shape}")
        )
    return drift.reshape(given, count)


def _error_variances(cond_err: Errors, kept: Flags) -> Floats | None:
    if cond_err is None or (isinstance(cond_err, str) and cond_err == "nugget"):
        return None
    errors = as_floats(cond_err, "cond_err, unless it is 'nugget',")
    if errors.size not in (1, kept.size):
        raise ValueError(
            f"cond_err must be one variance or have shape ({kept.size},), "
            f"got shape {errors.shape}"
        )
    errors = np.broadcast_to(errors.ravel(), kept.shape)
    good = (np.isfinite(errors) & (errors >= 0)) | ~kept
    require(good, errors, "cond_err holds variances, which must be finite and >= 0")
    return errors.copy()
