"""Units and packing, as pint's quantities and CF's attributes give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import as_floats, is_quantity
from .._types import Floats
from .arrays import is_labelled, values_of, xarray

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}


def unpacked(array: Any, unit: str | None = None) -> Any:
    """Decode packed numbers as xarray does, and take a quantity's in a ``unit``."""
    if is_quantity(array):
        try:
            return array.m_as(unit) if unit else array.magnitude
        except (TypeError, AttributeError) as error:
            raise ValueError(
                f"a quantity must be convertible to {unit}: {error}"
            ) from None
    if not is_labelled(array) or isinstance(array, Mapping):
        return array
    if is_quantity(array.data):
        unit = unit or f"{array.data.units:D}"
        array = array.copy(data=unpacked(array.data, unit)).assign_attrs(units=unit)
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


def decoded(times: Any) -> Any:
    """Turn numbers that count from a date, as a file has them, into dates."""
    if not (is_labelled(times) and " since " in str(times.attrs.get("units"))):
        return times
    xr = xarray()
    decoded = xr.decode_cf(xr.Dataset({"_": (times.dims, times.data, times.attrs)}))
    return xr.DataArray(decoded["_"].variable, times.coords, name=times.name)
