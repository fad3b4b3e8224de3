"""The periods with which a field may repeat, and which of them the times can show."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._geometry.points import TIME, Points
from .._types import Floats
from .._warnings import warn
from .times import Times, in_days, is_duration

#: The days in a year of each calendar that CF names. Any other has the Gregorian year.
_YEARS = {
    "julian": 365.25,
    "noleap": 365.0,
    "365_day": 365.0,
    "all_leap": 366.0,
    "366_day": 366.0,
    "360_day": 360.0,
}
_GREGORIAN = 365.2425
#: Phases whose circular variance is less are all but one phase. They lie within a tenth
#: of the period.
_ONE_PHASE = 0.015


class Cycles(NamedTuple):
    """Some periods, in the unit of the times, and whether the data must support each."""

    periods: tuple[float, ...] = ()
    are_tried: bool = False

    @classmethod
    def of(cls, given: Any, times: Times | None) -> "Cycles":
        """Read a user's ``cycles``, and keep those that the data's times can show."""
        if isinstance(given, str) and given == "auto":
            if not (times and times.calendar):
                return cls()
            levels = np.unique(times.numbers)
            usual = _YEARS.get(times.calendar, _GREGORIAN), 1.0
            return cls(tuple(p for p in usual if _is_worth_trying(p, levels)), True)
        periods = read_periods(given, times)
        return cls(tuple(p for p in periods if times and _is_shown(p, times.numbers)))


def read_periods(given: Any, times: Times | None) -> tuple[float, ...]:
    """Return one period, several or none as distinct numbers, from the longest on."""
    rule = "cycles must be 'auto', None, or one or more periods that are positive"
    if isinstance(given, str | bytes | bool):
        raise ValueError(f"{rule}, got {given!r}; give a number or a duration")
    is_many = isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
    entries, periods = [] if given is None else list(given) if is_many else [given], set()
    for entry in entries:
        if times is None:
            raise ValueError("cycles need times; use a model with temporal=True")
        periods.add(period := in_days(entry, "a period in cycles"))
        if not 0 < period < np.inf:
            raise ValueError(f"{rule}, got {entry!r}; use None for no cycle")
        if is_duration(entry) and not times.is_in_days:
            raise ValueError(
                f"a duration in cycles counts days, but the times are {times.kind}; give "
                "the period as a number in their unit"
            )
    return tuple(sorted(periods, reverse=True))


def _has_phases(period: float, times: Floats) -> bool:
    return bool(1 - abs(np.exp(2j * np.pi * (times / period % 1)).mean()) > _ONE_PHASE)


def _is_worth_trying(period: float, levels: Floats) -> bool:
    """Tell whether some phase was seen twice, and the steps are fine enough."""
    if np.ptp(levels) < period:
        return False
    is_fine = np.median(np.diff(levels)) <= 0.51 * period
    return bool(is_fine) and _has_phases(period, levels)


def _is_shown(period: float, times: Floats) -> bool:
    """Warn of a period that was asked for in vain, and tell whether to model it."""
    if np.ptp(times) < period:
        warn(
            f"the record spans {np.ptp(times):g}, which is less than the cycle of "
            f"{period:g}, so it cannot show that the field repeats, and results beyond "
            "it rest on that assumption; use a longer record, or leave it out of cycles"
        )
    elif not _has_phases(period, times):
        warn(
            f"all data are at the same phase of the cycle of {period:g}, so they cannot "
            "show it, and it is left out; use finer times, or leave it out of cycles"
        )
    return _has_phases(period, times)


def with_cycles(points: Points, design: Floats, periods: tuple[float, ...]) -> Floats:
    """Append a design times each cycle's first harmonic, so that slopes have seasons."""
    angles = [2 * np.pi * (points.columns[TIME] / period % 1) for period in periods]
    waves = (wave(angle)[:, None] for angle in angles for wave in (np.cos, np.sin))
    return np.hstack([design, *(design * wave for wave in waves)]) if periods else design
