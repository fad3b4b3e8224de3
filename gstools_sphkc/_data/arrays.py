"""The kinds of array that users pass. xarray is imported only by whoever made them."""

import sys
from typing import Any

from .._checks import as_array


def xarray() -> Any:
    return sys.modules.get("xarray")


def is_labelled(array: Any) -> bool:
    """Tell whether this is one of xarray's arrays or data sets."""
    xr = xarray()
    return xr is not None and isinstance(array, xr.DataArray | xr.Dataset)


def values_of(array: Any) -> Any:
    xr = xarray()
    is_xarrays = xr is not None and isinstance(array, xr.DataArray | xr.Variable)
    return as_array(array.data) if is_xarrays else array
