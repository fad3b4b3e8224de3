"""The one place where dates, times and durations become numbers.

Dates count in days since 1970, in their own calendar, and durations count in days. Plain
numbers stay as they are, with any unit that CF's attributes or pint give them. NumPy,
cftime and xarray do the arithmetic of calendars, and what is ambiguous is refused.
"""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_array, as_floats, is_missing, is_quantity
from .._extras import optional
from .._types import Floats
from .arrays import attributes, values_of, xarray
from .units import unpacked

_DAY = np.timedelta64(1, "D")
#: Names of the calendar that NumPy has, as far as days between dates go.
_STANDARD = {"standard", "gregorian", "proleptic_gregorian"}
#: The units of time that have one length: that length in seconds, and CF's other names.
_FIXED = {
    "weeks": (604800.0, ["wk"]),
    "days": (86400.0, ["d"]),
    "hours": (3600.0, ["h", "hr", "hrs"]),
    "minutes": (60.0, ["min", "mins"]),
    "seconds": (1.0, ["s", "sec", "secs"]),
    "milliseconds": (1e-3, ["ms", "msec"]),
    "microseconds": (1e-6, ["us", "µs", "usec"]),
    "nanoseconds": (1e-9, ["ns"]),
}
#: The units that a calendar defines, in the same form, with their lengths in months.
_BY_CALENDAR = {
    "months": (1.0, ["mon", "calendar_months"]),
    "years": (12.0, ["yr", "yrs", "a", "calendar_years", "common_years"]),
}
#: ISO 8601, with or without its separators. WRF writes "_" for the "T".
_ISO = re.compile(
    r"""(?P<year>\d{4}|[+-]\d{4,6}(?=-))
    (?: -(?P<lone_month>\d\d) | (?P<dash>-?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)
        (?: [T _](?P<hour>\d\d)
            (?: :?(?P<minute>\d\d) (?: :?(?P<second>\d\d) (?P<fraction>\.\d*)? )? )?
            \ ?(?: Z | UTC | (?P<zone>[+-]\d\d) :?(?P<zone_minute>\d\d)? )?
        )?
    )?""",
    re.VERBOSE | re.ASCII,
)


class Times(NamedTuple):
    """Times of any shape. A missing one has NaN for its number."""

    numbers: Floats
    #: The name that CF has for it; None for times that were numbers.
    calendar: str | None
    #: The same as results carry them: numbers, ``datetime64`` in UTC, or cftime's dates.
    labels: Any
    #: The unit of labels that are numbers, if it is known.
    unit: str | None = None

    @classmethod
    def of(cls, given: Any, name: str) -> "Times":
        """Read numbers, text, or dates of NumPy, pandas, cftime, Python or a CF file."""
        if isinstance(given, Times):
            return given
        array, unit = _with_unit(given)
        if counted := re.fullmatch(r"(\w+)\s+since\s+(.+)", unit or "", re.IGNORECASE):
            calendar = attributes(given).get("calendar", "standard")
            array = _counted_from(
                as_floats(array, name), counted[1], counted[2], calendar
            )
        array = _of_one_kind(array, name)
        if array.dtype.kind == "M":
            # Whole days and their fraction give one number at any resolution.
            days = array.astype("M8[D]")
            numbers = (days - np.datetime64(0, "D")) / _DAY + (array - days) / _DAY
            return cls(numbers, "standard", array)
        if array.dtype == object:
            return cls(*_of_cftime(array, name), array)
        return cls(array, None, array, unit)

    @classmethod
    def of_days(cls, days: Floats, calendar: str) -> "Times":
        """Return the dates that are so many days after the start of 1970."""
        if calendar == "standard":
            return cls(days, calendar, np.round(days * 864e8).astype("M8[us]"))
        cftime = optional("cftime", "xarray", f"the {calendar} calendar")
        return cls(days, calendar, cftime.num2date(days, "days since 1970-1-1", calendar))

    @property
    def kind(self) -> str:
        """What they are, in a message."""
        if self.calendar:
            return f"dates of the {self.calendar} calendar"
        return f"numbers in {self.unit}" if self.unit else "numbers"

    @property
    def is_in_days(self) -> bool:
        """Whether a duration in days suits their numbers, for all that is known."""
        return self.unit is None or _unit_named(self.unit) == "days"

    def at(self, index: Any) -> "Times":
        """Return some of them, or the same with new axes."""
        return self._replace(numbers=self.numbers[index], labels=self.labels[index])

    def spread(self, shape: tuple[int, ...]) -> "Times":
        """Return them broadcast to a shape, and flat."""
        numbers, labels = (
            np.broadcast_to(a, shape).ravel() for a in (self.numbers, self.labels)
        )
        return self._replace(numbers=numbers, labels=labels)

    def counted_like(self, other: "Times", name: str, theirs: str) -> "Times":
        """Return them with numbers that can be compared with those of other times.

        Numbers with no unit are taken to be in the unit of the others.
        """
        if not (self.numbers.size and other.numbers.size):
            return self
        if self.calendar == other.calendar:
            if self.calendar:
                return self
            if not (self.unit and other.unit):
                return self._replace(numbers=self.labels, unit=self.unit or other.unit)
            if lengths := _lengths(self.unit, other.unit):
                return self._replace(numbers=_converted(self.labels, *lengths))
        raise ValueError(
            f"the times in {name} are {self.kind}, but those of {theirs} are "
            f"{other.kind}; give both as numbers in one unit, or as dates of one calendar"
        )


def are_dates(array: Any) -> bool:
    """Tell whether an array holds dates."""
    entries = array.ravel() if array.dtype == object else []
    first = next((entry for entry in entries if str(entry) not in ("None", "nan")), None)
    return array.dtype.kind == "M" or hasattr(first, "year")


# Durations


def is_duration(lag: Any) -> bool:
    """Tell whether a number says that it is a length of time."""
    array, unit = _with_unit(lag)
    return bool(unit) or _kind_of(np.asarray(array).ravel()[0]) == "durations"


def in_days(lag: Any, name: str) -> float:
    """Return a plain number as it is, and a duration of any kind in days."""
    array, unit = _with_unit(lag)
    rule = f"{name} must be a number, or a duration of days or shorter units, got {lag!r}"
    if np.size(array) != 1:
        raise ValueError(rule)
    value = np.asarray(array).ravel()[0]
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(1)
    if isinstance(value, np.timedelta64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
            raise ValueError(f"{rule}; months and years have no one length, so give days")
        return float(value / _DAY)
    # A difference of CF's numbers may have kept the date that they count from.
    lengths = _lengths(unit.split(" since ")[0], "days") if unit else (1.0, 1.0)
    if lengths is None or _kind_of(value) not in ("numbers", "text"):
        raise ValueError(rule)
    try:
        return float(_converted(float(value), *lengths))
    except (TypeError, ValueError):
        raise ValueError(rule) from None


# Units


def _with_unit(given: Any) -> tuple[Any, str | None]:
    """Return an array without labels or packing, and any unit of its numbers."""
    if is_quantity(given):
        return given.magnitude, f"{given.units:D}"
    given = unpacked(given)
    unit, array = str(attributes(given).get("units", "")).strip(), values_of(given)
    has_numbers = getattr(getattr(array, "dtype", None), "kind", "O") in "fiu"
    return array, unit if has_numbers and unit not in ("", "1") else None


def _unit_named(text: str) -> str:
    """Return our name for a unit of time; or else the text."""
    word = text.lower()
    for name, (_, others) in (_FIXED | _BY_CALENDAR).items():
        if word in (name, name[:-1], *others):
            return name
    return text


def _lengths(unit: str, other: str) -> tuple[float, float] | None:
    """Return the lengths of two units in a third, if one can be had from the other."""
    names = _unit_named(unit), _unit_named(other)
    for table in _FIXED, _BY_CALENDAR:
        if set(names) <= table.keys():
            return table[names[0]][0], table[names[1]][0]
    return (1.0, 1.0) if names[0] == names[1] else None


def _converted(numbers: Any, length: float, wanted: float) -> Any:
    """Change a unit with one rounding, so that 72 hours are exactly 3 days."""
    return (
        numbers * (length / wanted) if length >= wanted else numbers / (wanted / length)
    )


def _counted_from(counts: Floats, unit: str, origin: str, calendar: str) -> Any:
    """Return the dates that CF's ``units="<unit> since <origin>"`` stands for."""
    xr, name = xarray(), _unit_named(unit)
    # xarray writes NaT as the least integer, with no fill value to say so.
    is_known = np.isfinite(counts) & (counts > np.iinfo(np.int64).min)

    def decoded(numbers: Any, step: str) -> Any:
        attrs = {"units": f"{step} since {origin}", "calendar": calendar}
        try:
            return xr.decode_cf(xr.Dataset({"_": ("t", numbers, attrs)}))["_"].values
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"times in '{unit} since {origin}' cannot be read as dates of the "
                f"{calendar} calendar; mend those attributes, or pass the .values"
            ) from error

    known = counts[is_known] if is_known.any() else np.zeros(1)
    if name in _BY_CALENDAR:
        start = decoded([0], "days")
        start = (start if start.dtype == object else start.astype("M8[us]")).item()
        months, rows = np.unique(known * _BY_CALENDAR[name][0], return_inverse=True)
        distinct = [_months_later(start, count) for count in months.tolist()]
        dates = _of_one_kind(distinct, unit)[rows]
    else:
        dates = decoded(7 * known, "days") if name == "weeks" else decoded(known, name)
        if dates.dtype.kind == "M" and name != "nanoseconds":
            # What is finer than a microsecond is the rounding of the file's numbers.
            dates = (dates + np.timedelta64(500, "ns")).astype("M8[us]")
    found = np.full(counts.shape, None, dates.dtype)
    found[is_known] = dates
    return found


def _months_later(start: Any, months: float) -> Any:
    """Count calendar months from a date. A fraction is a share of its own month."""

    def first_day(count: int) -> Any:
        years, month = divmod(start.month - 1 + count, 12)
        return start.replace(year=start.year + years, month=month + 1, day=1)

    whole, day = int(months // 1), datetime.timedelta(1)
    before, after = (
        min(first_day(k) + (start.day - 1) * day, first_day(k + 1) - day)
        for k in (whole, whole + 1)
    )
    return before + (months - whole) * (after - before)


# Kinds of date


def _of_one_kind(given: Any, name: str) -> Any:
    """Return an array of floats, of ``datetime64``, or of cftime's dates."""
    if hasattr(getattr(given, "dtype", None), "tz") and hasattr(given, "to_numpy"):
        # pandas converts to UTC, far more quickly than date by date.
        given = given.to_numpy(f"M8[{given.dtype.unit}]")
    types = set(map(type, given)) if isinstance(given, list | tuple) else set()
    if not types <= {int, float, np.float64}:
        # NumPy would give all entries one type, and a fine resolution can overflow.
        given = np.array(_entries(given), object)
    array = np.atleast_1d(as_array(given))
    if array.dtype.kind == "M":
        array = np.where(np.ma.getmaskarray(array), np.array(None, array.dtype), array)
        is_finer = np.datetime_data(array.dtype)[0] in ("ps", "fs", "as")
        return array.astype("M8[ns]") if is_finer else array
    if array.dtype.kind not in "OUSTm":
        return as_floats(array, name)
    missing = is_missing(array)
    entries = list(np.ma.getdata(array)[~missing])
    kinds = {_kind_of(entry).replace("text", "dates") for entry in entries}
    if "durations" in kinds:
        raise ValueError(
            f"times in {name} must be numbers or dates, got durations; add the date that "
            "they count from, or divide them by a unit such as np.timedelta64(1, 'D')"
        )
    if len(kinds) > 1:
        raise ValueError(
            f"times in {name} mix {' with '.join(sorted(kinds))}; give all as numbers, "
            "or as dates of one kind"
        )
    if kinds <= {"numbers"}:
        return as_floats(np.where(missing, np.array(None), array), name)
    if kinds == {"cftime's dates"}:
        return np.where(missing, np.array(None), array)
    try:
        each = [_in_utc(entry) for entry in entries]
    except ValueError as error:
        raise ValueError(f"times in {name} must be numbers or dates: {error}") from None
    dates = np.array(each, "M8[us]")
    if np.dtype("M8[ns]") in {date.dtype for date in each}:
        # Nanoseconds are kept unless some date is beyond their reach.
        finer = np.array(each, "M8[ns]")
        dates = finer if np.array_equal(finer.astype(dates.dtype), dates) else dates
    found = np.full(array.shape, None, dates.dtype)
    found[~missing] = dates
    return found


def _entries(part: Any) -> Any:
    """Return an entry of a list as a single time, or as a list that keeps their types."""
    if hasattr(part, "ndim") and not (np.isscalar(part) or is_quantity(part)):
        array = as_array(values_of(part))
        part = (
            list(array) if array.ndim else None if np.ma.is_masked(array) else array[()]
        )
    return [_entries(entry) for entry in part] if isinstance(part, list | tuple) else part


def _kind_of(entry: Any) -> str:
    if isinstance(entry, datetime.timedelta | np.timedelta64):
        return "durations"
    if isinstance(entry, str | bytes):
        return "text"
    if hasattr(entry, "calendar"):
        return "cftime's dates"
    is_date = isinstance(entry, np.datetime64) or hasattr(entry, "year")
    return "dates" if is_date else "numbers"


def _in_utc(date: Any) -> np.datetime64:
    if isinstance(date, str | bytes):
        return _of_text(date.decode("latin-1") if isinstance(date, bytes) else str(date))
    if hasattr(date, "to_timestamp"):
        date = date.to_timestamp()
    if hasattr(date, "to_datetime64"):
        return date.to_datetime64()
    if getattr(date, "tzinfo", None):
        date = date.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(date)


def _of_text(text: str) -> np.datetime64:
    """Give NumPy the one form of ISO 8601 that it reads. It takes digits for a year."""
    if text.strip().lower() in ("", "nat", "now", "today"):
        return np.datetime64(text.strip(), "us")
    if not (found := _ISO.fullmatch(text.strip())):
        raise ValueError(
            f"the text {text!r} is not a date of ISO 8601, such as '2024-01-12', "
            "'20240112' or '20240112T0630'; read it with pandas.to_datetime(format=...)"
        )
    part = found.groupdict("")
    month, day = part["month"] or part["lone_month"] or "01", part["day"] or "01"
    clock = ":".join(part[key] or "00" for key in ("hour", "minute", "second"))
    date = np.datetime64(f"{part['year']}-{month}-{day}T{clock}{part['fraction'][:7]}")
    if not part["zone"]:
        return date
    zone = part["zone"] + (part["zone_minute"] or "00")
    return date - np.timedelta64(datetime.datetime.strptime(zone, "%z").utcoffset())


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
