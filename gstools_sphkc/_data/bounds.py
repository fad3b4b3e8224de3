"""Limits that the data cannot pass, and at which they are censored."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import require
from .._types import Flags, Floats, Limits

#: Unpacking in single precision moves a value by this share of the data's size.
_ROUNDING = 2 * float(np.finfo(np.float32).eps)


class Bounds(NamedTuple):
    """The limits in the data's units, infinite where there is none.

    Each is a number, or an array with an entry for each datum.
    """

    low: Any = -np.inf
    high: Any = np.inf

    @staticmethod
    def pair(given: Limits) -> tuple[Any, Any]:
        """Return the two sides of a user's ``bounds``, yet to be read."""
        try:
            low, high = (None, None) if given is None else given
        except (TypeError, ValueError):
            raise ValueError(
                "bounds must be (low, high), each a number, None, or an array with a "
                f"limit for each datum, got {given!r}"
            ) from None
        return -np.inf if low is None else low, np.inf if high is None else high

    @property
    def is_open(self) -> bool:
        """Whether there is no limit at all."""
        return bool(np.all(self.low == -np.inf) and np.all(self.high == np.inf))

    @property
    def of_results(self) -> "Bounds":
        """Those that hold everywhere. A datum's own limit says nothing of others."""
        return Bounds(
            *(d if np.ndim(a) else a for a, d in zip(self, Bounds(), strict=True))
        )

    def listed(self) -> list[float | None]:
        """Return `of_results` as a user would give them."""
        return [limit if np.isfinite(limit) else None for limit in self.of_results]

    def take(self, rows: Any) -> "Bounds":
        """Return those of some places."""
        return Bounds(*(a[..., rows] if np.ndim(a) else a for a in self))

    def check(self, values: Floats) -> None:
        """Refuse limits out of order, and values beyond them. NaN is let through."""
        low, high = np.broadcast_arrays(*self)
        rule = "bounds must be (low, high) in order, low < high"
        if not (low.ndim or low < high):
            raise ValueError(f"{rule}, got {tuple(self)}")
        require(low < high, low, rule, "that is the lower limit")
        snapped = self.snapped(values)
        is_own = np.ndim(self.low) or np.ndim(self.high)
        require(
            ~((snapped < low) | (snapped > high)),
            values,
            "cond_val must not lie beyond "
            + ("its own bounds" if is_own else f"bounds={tuple(self.listed())}"),
            "set a non-detect to its limit, mend or mask it, or widen the bounds",
        )

    def sides(self, values: Floats) -> Floats | None:
        """Return -1 on the lower bound, 1 on the upper, and else 0; None for all 0."""
        if self.is_open:
            return None
        size, spread = _sizes(values)

        def is_at(limit: Any) -> Flags:
            rounding = _ROUNDING * np.maximum(np.abs(limit), size)
            # Data that differ in just the last few of those digits were never so rounded.
            rounding = np.minimum(rounding, (spread or np.inf) / 1e4)
            with np.errstate(over="ignore"):
                is_equal = values == np.float32(limit)
            return np.isfinite(limit) & (is_equal | (np.abs(values - limit) <= rounding))

        low, high = map(is_at, self)
        return 1.0 * high - low if low.any() or high.any() else None

    def snapped(self, values: Floats) -> Floats:
        """Return the values, with those within rounding of a bound exactly on it."""
        sides = self.sides(values)
        return (
            values if sides is None else np.select([sides < 0, sides > 0], self, values)
        )


def _sizes(values: Floats) -> tuple[float, float]:
    """Return the largest size, unless a few wild values set it, and the range."""
    distinct = np.unique(values[~np.isnan(values)])
    if not distinct.size:
        return 0.0, 0.0
    sizes = np.abs(distinct)
    usual = np.quantile(sizes, 0.99, method="lower") or np.inf
    return float(min(sizes.max(), 10 * usual)), float(np.ptp(distinct))
