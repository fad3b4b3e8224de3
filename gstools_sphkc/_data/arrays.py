"""The kinds of array that users pass. xarray is imported only by whoever made them."""

import sys
from collections.abc import Mapping
from typing import Any

from .._checks import as_array


def xarray() -> Any:
    """Return the module, or None if nobody has imported it."""
    return sys.modules.get("xarray")


def is_labelled(array: Any) -> bool:
    """Tell whether this is one of xarray's arrays or data sets."""
    xr = xarray()
    return xr is not None and isinstance(array, xr.DataArray | xr.Dataset)


def values_of(array: Any) -> Any:
    """Return one of xarray's arrays without its labels, and any other as it is."""
    return as_array(array.data) if _is_xarrays(array) else array


def attributes(array: Any) -> Mapping[str, Any]:
    """Return the attributes of one of xarray's arrays. No other array has any."""
    return array.attrs if _is_xarrays(array) else {}


def has_default_names(array: Any) -> bool:
    """Tell whether a labelled array has only the dimensions that xarray made up."""
    return bool(array.dims == tuple(f"dim_{k}" for k in range(array.ndim)))


def _is_xarrays(array: Any) -> bool:
    xr = xarray()
    return xr is not None and isinstance(array, xr.DataArray | xr.Variable)
