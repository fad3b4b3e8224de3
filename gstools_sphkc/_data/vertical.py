"""Depths, heights and pressures, as users give them for data and for targets."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._checks import is_quantity
from .._types import Floats
from .._warnings import warn
from .arrays import attributes, is_labelled
from .cf_names import vertical_direction
from .units import unit_ratio, unpacked

#: A target is far from the data if it lies beyond them by this share of their span.
_BEYOND = 0.25


class VerticalCoordinate(NamedTuple):
    """Flat values in the unit and direction of the data's, and what describes them."""

    values: Floats
    name: Hashable = "level"
    attrs: Mapping[str, Any] = {}
    #: Multiplying the values by this gives those that the name and attributes describe.
    ratio: float = 1.0

    @classmethod
    def described(
        cls, given: Any, data: "VerticalCoordinate | None"
    ) -> "tuple[Any, VerticalCoordinate]":
        """Return a user's array without any pint unit, and a coordinate with no values.

        An array that says nothing of itself is taken to be like that of the ``data``.
        """
        unit = data.attrs.get("units") if data else None
        numbers = given.data if is_labelled(given) else given
        if (has_unit := is_quantity(numbers)) and not unit:
            if data:
                raise ValueError(
                    "the data's vertical coordinate has no unit, so a quantity cannot be "
                    "converted to it; pass plain numbers in the data's unit"
                )
            unit = f"{numbers.units:~D}"
        name, attrs = getattr(given, "name", None), dict(attributes(given))
        given = unpacked(given, unit)
        attrs |= {"units": unit} if has_unit else {}
        name = name if isinstance(name, str) and name else None
        if data is None:
            return given, cls(np.empty(0), name or "level", attrs)
        ratio = unit_ratio(data.attrs.get("units"), attrs.get("units"))
        if vertical_direction(attrs) * vertical_direction(data.attrs) < 0:
            ratio = -ratio
        attrs = attrs if ratio != 1 else {**data.attrs, **attrs}
        return given, cls(np.empty(0), name or data.name, attrs, ratio)

    def holding(self, given: Floats) -> "VerticalCoordinate":
        """Return the same with values that are as it describes them."""
        return self._replace(values=given / self.ratio)

    def at(self, rows: Any) -> "VerticalCoordinate":
        """Return some of the values."""
        return self._replace(values=self.values[rows])

    def warn_if_beyond(self, targets: Floats) -> None:
        """Tell of targets that lie far above or below all of these, the data's."""
        low, high = self.values.min(), self.values.max()
        margin = _BEYOND * (high - low) + 1e-6 * max(-low, high)
        if (far := targets[(targets < low - margin) | (targets > high + margin)]).size:
            warn(
                f"the level {far[0]:g} is far beyond the data, which lie from {low:g} to "
                f"{high:g}; nothing was observed there, so neither the results nor their "
                "error bars can be trusted. Check its unit and its sign"
            )

    @property
    def labels(self) -> Floats:
        """The values as they were given."""
        return self.values * self.ratio
