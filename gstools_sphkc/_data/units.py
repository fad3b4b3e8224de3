"""Units and packing, as pint's quantities and CF's attributes give them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from .._checks import as_floats, is_quantity
from .._types import Floats
from .arrays import is_labelled, values_of, xarray

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
#: Spellings of CF and UDUNITS that pint lacks, or takes for another unit.
_SPELLINGS = {
    r"\b(deg(ree)?s?[_ ]?|°)C(elsius)?\b|\b(deg(ree)?s?[_ ]?)?[Cc]elsius\b": "degC",
    r"\b(deg(ree)?s?[_ ]?)F(ahrenheit)?\b": "degF",
    r"\b(deg(ree)?s?[_ ]?)K(elvin)?\b|\bKelvin\b": "kelvin",
    r"\bdegrees?_?(north|east|true|N|E|T)\b": "degree",
    r"\bmb\b": "millibar",
    r"%": " percent ",
    # A power follows its unit with no sign between them, and a full stop multiplies.
    r"(?<=[^\W\d_])(?<!\de)(-?[1-9])(?!\w)": r"**\1",
    r"\.(?=[^\W\d])": " ",
}
#: A number before a unit scales it, as in "1e-3 m" and "0.001".
_FACTOR = re.compile(r"\s*(\d+\.?\d*(?:[eE][+-]?\d+)?(?![\d.]|\s*(?:/|\*\*|\^)))?(.*)")
#: The units of vertical coordinates: lengths in metres, and pressures in pascals.
_VERTICAL_UNITS = (
    {"m|met(er|re)": 1, "km|kilomet(er|re)": 1e3, "cm|centimet(er|re)": 1e-2}
    | {"mm|millimet(er|re)": 1e-3, "ft|foot|feet": 0.3048},
    {"pa|pascal": 1, "hpa|hectopascal|mb|mbar|millibar": 1e2, "kpa|kilopascal": 1e3}
    | {"db|dbar|decibar": 1e4, "bar": 1e5},
)


def unpacked(array: Any, unit: str | None = None, power: int = 1) -> Any:
    """Decode packed numbers as xarray does, and take a quantity's in a ``unit``.

    The unit is spelled as in CF or pint, and is raised to a ``power``.
    """
    if is_quantity(array):
        return _magnitude(array, unit, power) if unit else array.magnitude
    if not is_labelled(array) or isinstance(array, Mapping):
        return array
    if is_quantity(array.data):
        attrs = {"units": unit_of(array.data, unit, power)}
        array = array.copy(data=unpacked(array.data, unit, power)).assign_attrs(attrs)
    if _PACKING & set(array.attrs) and array.dtype.kind in "fiu":
        xr = xarray()
        packed = xr.Dataset({"_": (array.dims, array.data, array.attrs)})
        others = dict.fromkeys(
            ["decode_times", "decode_timedelta", "decode_coords"], False
        )
        array = xr.DataArray(
            xr.decode_cf(packed, **others)["_"].variable, array.coords, name=array.name
        )
    return array


def unit_of(quantity: Any, unit: str | None, power: int) -> str:
    """Return the unit in which `unpacked` gives a quantity's numbers."""
    if not unit:
        return f"{quantity.units:D}"
    return unit if power == 1 else f"({unit})**{power}"


def _magnitude(quantity: Any, unit: str, power: int) -> Any:
    factor, text = cast(re.Match[str], _FACTOR.match(str(unit))).groups()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    try:
        numbers = quantity.m_as(unit_of(quantity, text.strip() or "dimensionless", power))
    except Exception as error:  # pint's parser fails in many ways.
        raise ValueError(
            f"a quantity must be convertible to {unit_of(quantity, unit, power)}: {error}"
            "; or else pass plain numbers in that unit"
        ) from None
    return numbers / float(factor) ** power if factor else numbers


def unit_ratio(ours: Any, theirs: Any) -> float:
    """Return what turns levels from our unit into theirs; 1 if either is unknown."""
    if not (ours and theirs) or ours == theirs:
        return 1.0
    for kind in _VERTICAL_UNITS:
        sizes = [
            size
            for unit in (ours, theirs)
            for names, size in kind.items()
            if re.fullmatch(f"({names})s?", str(unit).strip().lower())
        ]
        if len(sizes) == 2:
            return sizes[0] / sizes[1]
    raise ValueError(
        f"a vertical coordinate in {theirs!r} cannot be converted to {ours!r}; give both "
        "the same units, or pass its .values if the two mean the same"
    )


def in_degrees(axes: Sequence[Any], name: str) -> tuple[Floats, Floats]:
    """Convert a latitude and a longitude from their units. One that is None is NaN."""
    numbers = [np.atleast_1d(as_floats(values_of(axis), name)) for axis in axes]
    radians = [
        k
        for k, axis in enumerate(axes)
        if is_labelled(axis) and str(axis.attrs.get("units")).lower().startswith("rad")
    ]
    # np.degrees may keep the attribute, on numbers that can no longer be radians.
    if not any(np.any(np.abs(numbers[k]) > (1.6, 6.3)[k]) for k in radians):
        numbers = [np.degrees(a) if k in radians else a for k, a in enumerate(numbers)]
    return numbers[0], numbers[1]
