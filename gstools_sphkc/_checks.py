"""Checks on the numbers and arrays that users pass in."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._types import Flags, Floats, PathLike

#: A list of anything else is read entry by entry, since each may have a mask or a unit.
_SCALARS = numbers.Number, type(None)


def as_floats(values: Any, name: str) -> Floats:
    """Return a float64 copy in which masked and missing entries are NaN."""
    try:
        return _floats(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error


def _floats(values: Any) -> Floats:
    if is_quantity(values):
        raise TypeError("a unit cannot be read here; pass quantity.m_as(unit)")
    is_list = isinstance(values, list | tuple)
    if is_list and not all(issubclass(k, _SCALARS) for k in set(map(type, values))):
        return np.array([_floats(part) for part in values])
    array = as_array(values)
    if np.iscomplexobj(array):
        raise TypeError("they are complex")
    if array.dtype == object:
        array = np.ma.masked_where(is_missing(array), array).filled(np.nan)
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return np.array(array, dtype=np.float64, order="C")


def is_quantity(values: Any) -> bool:
    """Tell whether numbers carry one of pint's units."""
    return hasattr(type(values), "m_as")


def as_array(values: Any) -> Any:
    """Return a NumPy array, with any mask; NumPy's own conversion drops Dask's."""
    is_lazy = hasattr(type(values), "__dask_graph__")
    return np.asanyarray(values.compute() if is_lazy else values)


def is_missing(array: Any) -> Flags:
    """Tell which entries of any type are masked, None, NaN, or pandas' NA."""
    # NA is neither equal nor unequal to itself.
    found = [x is None or str(x == x) != "True" for x in array.ravel().tolist()]
    return np.array(found, bool).reshape(array.shape)


def whole_number(value: Any, name: str, low: int, high: float = np.inf) -> int:
    """Return ``value`` as an integer in ``[low, high]``."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value % 1 == 0):
        span = f"from {low} to the limit of {high}" if high < np.inf else f">= {low}"
        raise ValueError(f"{name} must be a whole number {span}, got {value!r}")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def require(good: ArrayLike, values: Floats, rule: str, hint: str = "") -> None:
    """Raise ``rule`` with the first entry of ``values`` that is not ``good``."""
    if not np.all(good):
        index = int(np.argmin(np.ravel(good)))
        raise ValueError(
            f"{rule}, got {np.ravel(values)[index]} at index {index}"
            + (f"; {hint}" if hint else "")
        )


def file_to_write(path: PathLike) -> Path:
    """Resolve a path as a shell would, provided that its folder exists."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder for {path} does not exist; create it")
    return target
