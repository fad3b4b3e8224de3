"""Empirical variograms as points, and what a model expects of them as lines."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._extras import optional
from .._types import Floats
from .style import COLOURS, MARKERS, label, legend, new_figure

#: Values that span more than this factor get a logarithmic axis.
_WIDE = 30.0


def plot_variogram(
    ax: Any, rows: Floats, names: Sequence[str], labels: tuple[str, str]
) -> Any:
    """Draw ``rows`` of distances, estimates and a model, of shape (3, lags, bins)."""
    ax = new_figure().subplots() if ax is None else ax
    handles, first = [], len(ax.lines) // 2
    for k, (distance, gamma, model) in enumerate(rows.swapaxes(0, 1), first):
        colour = COLOURS[k % len(COLOURS)]
        if len(names) > len(COLOURS):
            viridis = optional("matplotlib", "plot", "a figure").colormaps["viridis"]
            colour = viridis(0.9 * (k - first) / len(names))
        handles.append(
            (
                points(
                    ax, distance, gamma, color=colour, marker=MARKERS[k % len(MARKERS)]
                ),
                curve(ax, distance, model, color=colour),
            )
        )
    if names:
        legend(ax, handles, names, title="data (points) and model (lines)")
    else:
        legend(ax, handles[0], ["data", "model"])
    scale_axes(ax, rows[0], rows[1:])
    label(ax, *labels)
    return ax


def points(ax: Any, distance: Floats, gamma: Floats, **style: Any) -> Any:
    """Draw an estimate."""
    is_known, usual = ~np.isnan(gamma), {"linestyle": "", "markersize": 4, "zorder": 3}
    return ax.plot(distance[is_known], gamma[is_known], **usual | style)[0]


def curve(ax: Any, distance: Floats, model: Floats, **style: Any) -> Any:
    """Draw a model, across any empty bins."""
    is_known = ~np.isnan(model)
    return ax.plot(distance[is_known], model[is_known], **{"linestyle": "-"} | style)[0]


def scale_axes(ax: Any, distances: Floats, values: Floats) -> None:
    """Choose axes on which every scale can be seen."""
    # Bins of equal width span twice their number, and suit a linear axis.
    is_wide = _spans(distances, max(_WIDE, 3 * distances.shape[-1]))
    for name, own, is_log in [
        ("x", distances, is_wide),
        ("y", values, is_wide and _spans(values, _WIDE)),
    ]:
        set_scale = getattr(ax, f"set_{name}scale")
        if not is_log:
            ax.update_datalim([(0, 0)], name == "x", name == "y")
            continue
        if np.any(own <= 0):
            least = np.abs(own[np.abs(own) > 0]).min()
            set_scale("symlog", linthresh=10 ** np.ceil(np.log10(least)), linscale=0.7)
        else:
            set_scale("log")
        getattr(ax, f"{name}axis").set_major_formatter(lambda value, _: f"{value:,g}")
    ax.autoscale_view()


def _spans(values: Floats, factor: float) -> bool:
    sizes = np.abs(values[np.abs(values) > 0])
    return bool(sizes.size and sizes.max() > factor * sizes.min())
