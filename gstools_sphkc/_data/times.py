"""Times as numbers. Dates count in days since 1970, in their own calendar."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_array, as_floats, is_missing, is_quantity, require
from .._types import Floats

_DAY = np.timedelta64(1, "D")
#: Names of the calendar that NumPy has, as far as days between dates go.
_STANDARD = {"standard", "gregorian", "proleptic_gregorian"}


class Times(NamedTuple):
    """Checked times of any shape."""

    numbers: Floats
    #: The name that CF has for it; None for times that were numbers.
    calendar: str | None
    #: The same as results carry them: numbers, ``datetime64`` in UTC, or cftime's dates.
    labels: Any

    @classmethod
    def of(cls, given: Any, name: str) -> "Times":
        """Read numbers, or dates of NumPy, pandas, cftime or Python."""
        times = cls.unchecked(given, name)
        rule = f"times in {name} must be finite, not missing (NaN, NaT or masked)"
        require(np.isfinite(times.numbers), times.labels, rule, "drop or repair that one")
        return times

    @classmethod
    def unchecked(cls, given: Any, name: str) -> "Times":
        """Do the same, with NaN for a missing time."""
        if isinstance(given, Times):
            return given
        array = _as_dates(given, name)
        if array.dtype.kind == "M":
            # Whole days and their fraction give one number at any resolution.
            days = array.astype("M8[D]")
            numbers = (days - np.datetime64(0, "D")) / _DAY + (array - days) / _DAY
            return cls(numbers, "standard", array)
        if array.dtype == object:
            return cls(*_of_cftime(array, name), array)
        return cls(array, None, array)

    @property
    def kind(self) -> str:
        """What they are, in a message."""
        return f"dates of the {self.calendar} calendar" if self.calendar else "numbers"

    def at(self, index: Any) -> "Times":
        """Return some of them, or the same with new axes."""
        return Times(self.numbers[index], self.calendar, self.labels[index])

    def spread(self, shape: tuple[int, ...]) -> "Times":
        """Return them broadcast to a shape, and flat."""
        numbers, labels = (np.broadcast_to(a, shape).ravel() for a in self[::2])
        return Times(numbers, self.calendar, labels)

    def require_like(self, other: "Times", name: str, theirs: str) -> None:
        """Refuse times that cannot be compared with some others."""
        if self.calendar != other.calendar and self.numbers.size and other.numbers.size:
            raise ValueError(
                f"the times in {name} are {self.kind}, but those of {theirs} are "
                f"{other.kind}; give both as numbers in one unit, or as dates of one "
                "calendar"
            )


def are_dates(array: Any) -> bool:
    """Tell whether an array holds dates."""
    first = array.ravel()[:1].tolist() if array.dtype == object else []
    return array.dtype.kind == "M" or any(hasattr(date, "year") for date in first)


def _as_dates(given: Any, name: str) -> Any:
    """Return an array of floats, of ``datetime64``, or of cftime's dates."""
    if is_quantity(given):
        return as_floats(given, name)
    if hasattr(getattr(given, "dtype", None), "tz"):
        # pandas converts to UTC, far more quickly than date by date.
        given = given.to_numpy("M8[ns]")
    is_mixed = isinstance(given, list | tuple) and len(set(map(type, given))) > 1
    array = np.atleast_1d(np.asarray(given, object) if is_mixed else as_array(given))
    if array.dtype.kind == "m":
        raise ValueError(
            f"times in {name} must be numbers or dates, got durations; add the date that "
            "they count from, or divide them by a unit such as np.timedelta64(1, 'D')"
        )
    if array.dtype.kind in "US":
        array = array.astype(object)
    if array.dtype.kind == "M":
        return np.ma.filled(array, np.datetime64("NaT"))
    if array.dtype != object:
        return as_floats(array, name)
    missing = is_missing(array)
    entries = np.ma.getdata(array)[~missing].tolist()
    kinds = {_kind_of(entry) for entry in entries}
    if kinds <= {"numbers"}:
        return as_floats(array, name)
    if len(kinds) > 1:
        raise ValueError(
            f"times in {name} mix {' with '.join(sorted(kinds))}; give all as numbers, "
            "or as dates of one kind"
        )
    if kinds == {"cftime's dates"}:
        return np.where(missing, np.array(None), array)
    try:
        dates = np.array([_in_utc(entry) for entry in entries], "M8")
    except ValueError as error:
        raise ValueError(f"times in {name} must be numbers or dates: {error}") from None
    found = np.full(array.shape, np.datetime64("NaT"), dates.dtype)
    found[~missing] = dates
    return found


def _kind_of(entry: Any) -> str:
    if hasattr(entry, "calendar"):
        return "cftime's dates"
    is_date = isinstance(entry, str | np.datetime64) or hasattr(entry, "year")
    return "dates" if is_date else "numbers"


def _in_utc(date: Any) -> Any:
    if hasattr(date, "to_timestamp"):
        date = date.to_timestamp()
    if hasattr(date, "to_datetime64"):
        return date.to_datetime64()
    if getattr(date, "tzinfo", None):
        date = date.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(date)


def _of_cftime(dates: Any, name: str) -> tuple[Floats, str]:
    """Return the days and the calendar. Each date knows its own arithmetic."""
    numbers, calendars = np.full(dates.size, np.nan), set()
    origin = dict.fromkeys(["hour", "minute", "second", "microsecond"], 0)
    for k, date in enumerate(dates.ravel().tolist()):
        if date is not None:
            calendars.add("standard" if date.calendar in _STANDARD else date.calendar)
            since = date - date.replace(year=1970, month=1, day=1, **origin)
            day = datetime.timedelta(1)
            numbers[k] = since.days + since % day / day
    if len(calendars) > 1:
        raise ValueError(
            f"times in {name} mix the calendars {' and '.join(sorted(calendars))}; "
            "convert them to one"
        )
    return numbers.reshape(dates.shape), min(calendars, default="standard")
