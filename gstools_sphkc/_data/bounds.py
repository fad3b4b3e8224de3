"""Limits that the data cannot pass, and at which they are censored."""

from typing import NamedTuple

import numpy as np

from .._checks import require
from .._types import Flags, Floats, Limits


class Bounds(NamedTuple):
    """The limits in the data's units; infinite where there is none."""

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, given: Limits) -> "Bounds":
        """Check a user's ``bounds``."""
        try:
            low, high = (None, None) if given is None else given
            bounds = cls(
                -np.inf if low is None else float(low),
                np.inf if high is None else float(high),
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds must be (low, high), each a number or None, got {given!r}"
            ) from None
        if not bounds.low < bounds.high:
            raise ValueError(
                f"bounds must be (low, high) in order, low < high, got {given!r}"
            )
        return bounds

    @property
    def is_open(self) -> bool:
        """Whether there is no limit at all."""
        return self == Bounds()

    def listed(self) -> list[float | None]:
        """Invert `of`, with no infinity."""
        return [limit if np.isfinite(limit) else None for limit in self]

    def check(self, values: Floats) -> None:
        """Refuse values beyond the bounds, or none between them. NaN is let through."""
        is_off_bounds = self.between(values)
        require(
            ~(is_off_bounds & ((values < self.low) | (values > self.high))),
            values,
            f"cond_val must not lie beyond bounds={tuple(self.listed())}",
            "mend or mask it, or widen the bounds",
        )
        if not is_off_bounds.any():
            raise ValueError(
                f"every value lies on a bound of {tuple(self.listed())}, so nothing "
                "gives the field a scale; some must lie between the bounds"
            )

    def sides(self, values: Floats) -> Floats | None:
        """Return -1 on the lower bound, 1 on the upper, and else 0; None for all 0."""
        sides = 1.0 * _is_at(values, self.high) - _is_at(values, self.low)
        return sides if sides.any() else None

    def between(self, values: Floats) -> Flags:
        """Tell which values are neither missing nor on a bound."""
        return ~(np.isnan(values) | _is_at(values, self.low) | _is_at(values, self.high))


def _is_at(values: Floats, bound: float) -> Flags:
    """A limit such as 0.1 is another number in data of single precision."""
    with np.errstate(over="ignore"):
        return (values == bound) | (values == float(np.float32(bound)))
