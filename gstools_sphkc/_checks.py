"""Checks on the numbers and arrays that users pass in."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._types import Floats, PathLike


def as_floats(values: Any, name: str) -> Floats:
    """Return a float64 copy in which masked entries are NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray | list | tuple):
            values = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error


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
