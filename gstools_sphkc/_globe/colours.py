"""Choosing a colour scale, and round numbers to label it with."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_floats
from .._extras import optional
from .._types import Floats

#: Matplotlib's and cmocean's maps that have a neutral middle.
_DIVERGING = re.compile(
    r"(cmo\.)?(PiYG|PRGn|BrBG|PuOr|Rd(Gy|Bu|YlBu|YlGn)|Spectral|coolwarm|bwr|seismic"
    r"|berlin|managua|vanimo|balance|delta|curl)(_r)?"
)
#: Values are anomalies if their shorter side of zero is this share of the longer.
_BALANCED = 0.4


class _Unchosen(str):
    """A default that can be told from the same name given on purpose."""


VIRIDIS = _Unchosen("viridis")


class Scale(NamedTuple):
    """A colour map, the values at its ends, and its ticks with their format."""

    cmap: Any
    clim: tuple[float, float]
    ticks: Floats
    format: str

    @classmethod
    def of(cls, values: Floats, cmap: Any, clim: tuple[float, float] | None) -> "Scale":
        """Fill in what the user has not chosen."""
        low, high = _extent(values) if clim is None else _checked(clim)
        if cmap is VIRIDIS:
            is_anomaly = min(-low, high) > _BALANCED * max(-low, high)
            cmap = "RdBu_r" if is_anomaly else str(cmap)
        is_diverging = _DIVERGING.fullmatch(str(getattr(cmap, "name", cmap)))
        if clim is None and is_diverging and low < 0 < high:
            low, high = -max(-low, high), max(-low, high)
        ticker = optional("matplotlib.ticker", "plot", "a globe")
        ticks = ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high) + 0.0
        step = ticks[1] - ticks[0]
        if clim is not None:
            # Rounding must not put a tick at either end off the bar.
            ticks = np.clip(
                ticks[(ticks > low - step / 1e6) & (ticks < high + step / 1e6)], low, high
            )
        form = _format(step, max(-low, high))
        # Long labels would run into one another.
        is_crowded = ticks.size * (len(form % ticks[0]) + 2) > 50
        ends = (float(ticks[0]), float(ticks[-1])) if clim is None else clim
        return cls(
            cmap, ends, ticks[np.round(ticks / step) % (1 + is_crowded) == 0], form
        )


def _checked(clim: tuple[float, float]) -> tuple[float, float]:
    ends = as_floats(clim, "clim")
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise ValueError(f"clim must be two finite numbers, (low, high), got {clim!r}")
    return _extent(ends)


def _extent(values: Floats) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    # A constant field gets one colour, and not a picture of its rounding errors.
    margin = 0.0 if high - low > 1e-10 * abs(high) else abs(high) / 10 or 1.0
    return low - margin, high + margin


def _format(step: float, size: float) -> str:
    """Show the digits that tell ticks apart, with no exponent if that is short."""
    last = math.floor(math.log10(step) + 1e-9)
    if 1e-3 <= size < 1e6:
        return f"%.{max(-last, 0)}f"
    return f"%.{max(math.floor(math.log10(size)) - last, 0)}e"
