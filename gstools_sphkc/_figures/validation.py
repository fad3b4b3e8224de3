"""The four panels of a cross-validation."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._data.names import Named
from .._geometry.coastlines import coastline_degrees
from .._geometry.partition import place_labels
from .._geometry.sphere import unit_vectors
from .._types import Floats
from .style import AS_TYPED, COLOURS, GREY, label, new_figure

#: The probabilities of the intervals whose coverage is drawn.
_LEVELS = np.arange(1, 100) / 100
#: More points than this are an image within a vector file, which keeps that small.
_AS_VECTORS = 5000
#: Standardised errors beyond this would leave the others no room on a linear axis.
_WILD = 10.0


class Scored(NamedTuple):
    """Flat arrays over the data that were scored, and what the values are called."""

    lat: Floats
    lon: Floats
    observed: Floats
    predicted: Floats
    z: Floats
    named: Named


def plot_validation(data: Scored, rmse: float, bias: float) -> Any:
    """Return a new figure."""
    figure, is_known = new_figure(9, 7.2), ~np.isnan(data.z)
    axes = figure.subplot_mosaic("abc;ddd", height_ratios=[2, 3])
    lat, lon, z = data.lat[is_known], data.lon[is_known], data.z[is_known]
    _against_observed(axes["a"], data)
    _against_normal(axes["b"], z)
    coverage = _coverage(axes["c"], z)
    _on_map(axes["d"], lat, lon, z)
    titles = {
        "a": f"RMSE {rmse:.3g}, bias {bias:.2g}",
        "b": "Standardised errors, z",
        "c": f"{coverage:.1%} in the 95% interval",
        "d": "Where the errors are",
    }
    for key, title in titles.items():
        axes[key].set_title(f"({key}) {title}", loc="left", fontsize="medium", **AS_TYPED)
    return figure


def _dots(ax: Any, x: Floats, y: Floats) -> None:
    size = float(np.clip(100 / np.sqrt(x.size + 1), 1.5, 4))
    style = {"markersize": size, "markeredgewidth": 0, "color": COLOURS[0], "alpha": 0.7}
    ax.plot(x, y, "o", rasterized=x.size > _AS_VECTORS, **style)


def _diagonal(ax: Any, low: float, high: float) -> None:
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.8, linestyle="--")


def _against_observed(ax: Any, data: Scored) -> None:
    _dots(ax, data.observed, data.predicted)
    _diagonal(ax, data.observed.min(), data.observed.max())
    name = data.named.label("value")
    label(ax, f"observed {name}", f"predicted {name}")


def _against_normal(ax: Any, z: Floats) -> None:
    normal = ndtri((np.arange(z.size) + 0.5) / z.size)
    _dots(ax, normal, np.sort(z))
    _diagonal(ax, normal.min(initial=-1), normal.max(initial=1))
    if is_wild := bool(np.any(np.abs(z) > _WILD)):
        ax.set_yscale("symlog", linthresh=5, linscale=2)
        ax.set_yticks(_wild_ticks(z))
        ax.yaxis.set_major_formatter("{x:g}")
    label(
        ax, "quantile of the standard normal", "z" + " (logarithmic beyond 5)" * is_wild
    )


def _wild_ticks(z: Floats) -> Floats:
    sizes = np.append([2.5, 5], 10 ** np.arange(1, np.log10(np.abs(z).max())))
    ticks = np.concatenate([-sizes[::-1], [0], sizes])
    return ticks[(ticks >= z.min()) & (ticks <= z.max())]


def _coverage(ax: Any, z: Floats) -> float:
    """Draw that of each interval, and return that of the 95% one."""
    inside = np.searchsorted(np.sort(np.abs(z)), ndtri((1 + _LEVELS) / 2), side="right")
    shares = inside / (z.size or np.nan)
    ax.plot(100 * _LEVELS, 100 * shares, color=COLOURS[0])
    _diagonal(ax, 0, 100)
    ax.set(xlim=(0, 100), ylim=(0, 100))
    label(ax, "probability of the interval (%)", "data inside it (%)")
    return float(np.interp(0.95, _LEVELS, shares))


def _on_map(ax: Any, lat: Floats, lon: Floats, z: Floats) -> None:
    """Draw each z, the largest on top; or at stations, their root mean square."""
    label(ax, "longitude (°)", "latitude (°)")
    if not z.size:
        return
    first, places = place_labels(unit_vectors(lat, lon))
    name, style = "z (red is above the prediction)", {"cmap": "RdBu_r", "clim": (-3, 3)}
    if are_stations := first.size <= z.size / 2:
        name, style = "root mean square of z", {"cmap": "PuOr_r", "clim": (0, 2)}
        lat, lon = lat[first], lon[first]
        z = np.sqrt(np.bincount(places, z**2) / np.bincount(places))
    order, west = np.argsort(np.abs(z), kind="stable"), _western_edge(lon)
    lat, lon, z = lat[order], (lon[order] - west) % 360 + west, z[order]
    area, is_crowded = np.clip(3000 / z.size**0.7, 2, 45), z.size > _AS_VECTORS
    edges = {"edgecolors": GREY, "linewidths": 0 if is_crowded else 0.25}
    marks = ax.scatter(lon, lat, area, z, zorder=2, rasterized=is_crowded, **edges)
    marks.set(**style)
    bar = ax.inset_axes((1.02, 0, 0.025, 1))
    ax.figure.colorbar(marks, bar, label=name, extend="max" if are_stations else "both")

    margin = 0.04 * max(np.ptp(lon), np.ptp(lat)) or 1.0
    ax.set_xlim(lon.min() - margin, lon.max() + margin)
    ax.set_ylim(max(lat.min() - margin, -90), min(lat.max() + margin, 90))
    coast_lat, coast_lon = _coastlines()
    for turn in -360, 0, 360:
        ax.plot(coast_lon + turn, coast_lat, color="0.6", linewidth=0.4, zorder=1)
    # A degree of longitude is then as long as it is in the middle of the map.
    ax.set_aspect(1 / max(np.cos(np.radians(np.mean(ax.get_ylim()))), 0.2))


def _western_edge(lon: Floats) -> float:
    """Cut the map in the widest gap between the data, or else at the date line."""
    ordered = np.sort((lon + 180) % 360 - 180)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    k = int(np.argmax(gaps)) if gaps.max() > max(gaps[0], 30) else 0
    return float(ordered[k] - gaps[k] / 2)


def _coastlines() -> Floats:
    """Return them as one line, with NaN between the pieces and at the date line."""
    line = np.hstack([np.c_[piece, [np.nan] * 2] for piece in coastline_degrees()])
    return np.insert(line, 1 + np.flatnonzero(np.abs(np.diff(line[1])) > 180), np.nan, 1)
