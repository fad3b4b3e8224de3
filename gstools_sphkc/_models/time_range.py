"""GSTools' spellings of a time range, and its routines that cannot use one."""

import datetime
from typing import Any, NoReturn

import numpy as np


def split_lengths(len_scale: Any) -> tuple[Any, float | None]:
    """Return what ``len_scale=[space, time]`` says of space, and of time if anything."""
    if np.size(len_scale) < 2:
        return len_scale, None
    *space, time = np.ravel(len_scale).tolist()
    return space, time


def split_ratios(anis: Any) -> tuple[Any, float | None]:
    """Do the same for ``anis``, whose last entry is the time range over the range."""
    if anis is None or callable(anis):
        return anis or 1.0, None
    *space, time = np.ravel(anis).tolist()
    return space, time


def time_range(given: Any, length: Any, ratio: Any, len_scale: Any) -> float:
    """Return the time range from whichever spelling was used."""
    in_space = float(np.ravel(len_scale)[0])
    by_ratio = None if ratio in (None, 1) else ratio * in_space
    found = [value for value in (given, length, by_ratio) if value is not None]
    if len(found) > 1:
        raise ValueError(
            "give the time range once: as time_scale, as len_scale=[space, time], or "
            "as anis"
        )
    return in_days(found[0]) if found else in_space


def in_days(lag: Any) -> float:
    """Return a number as it is, and a duration in days, as dates count."""
    if isinstance(lag, datetime.timedelta | np.timedelta64):
        return float(np.timedelta64(lag) / np.timedelta64(1, "D"))
    return float(lag)


def refuse_one_distance() -> NoReturn:
    """Stop a routine that takes space and time for one distance."""
    raise ValueError(
        "with temporal=True, StepKernelSphere is a product of a covariance in space and "
        "one in time, which no single distance can give; use SparseKrige or SubsetKrige "
        "in place of gs.krige, gs.SRF(model, generator=SphereGenerator) for fields, "
        "fit_reml in place of fit_variogram, and cov_matrix for covariances"
    )
