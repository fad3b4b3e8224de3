"""The candidates of a selection: their variograms, and their scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Floats
from .style import AS_TYPED, COLOURS, DASHES, GREY, MARKERS, label, legend, new_figure
from .variogram import curve, points, scale_axes

#: Estimates that differ by less than this share would be drawn on top of each other.
_ALIKE = 0.05


def plot_selection(
    names: Sequence[str],
    variograms: Sequence[Floats],
    labels: tuple[str, str],
    scores: Mapping[str, tuple[Floats, str, float | None]],
) -> Any:
    """Return a new figure. Each variogram has rows of distances, estimates and a model.

    Each kind of score has a value for each candidate, their format, and any ideal value.
    """
    figure = new_figure(9, 5.4 + 0.25 * len(names))
    above, below = figure.subfigures(2, 1, height_ratios=[4.5, 0.9 + 0.25 * len(names)])
    colours = [COLOURS[k % len(COLOURS)] for k in range(len(names))]
    _variograms(above.subplots(), names, variograms, labels, colours)

    axes = below.subplots(1, len(scores), sharey=True, squeeze=False)[0]
    for ax, (name, (values, form, ideal)) in zip(axes, scores.items(), strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        ax.scatter(values[rows], rows, 30, [colours[k] for k in rows], zorder=3)
        for k in rows:
            beside: dict[str, Any] = {"xytext": (7, 0), "textcoords": "offset points"}
            beside |= {"va": "center", "bbox": {"color": ax.get_facecolor(), "pad": 0}}
            ax.annotate(
                format(values[k], form), (values[k], k), fontsize="small", **beside
            )
        if ideal is not None:
            ax.axvline(ideal, color=GREY, linewidth=0.8, linestyle="--")
        low, high = ax.get_xlim()
        ax.set_xlim(low, high + 0.3 * (high - low))
        ax.locator_params("x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_xlabel(name, **AS_TYPED)
    axes[0].set_yticks(range(len(names)), names, **AS_TYPED)
    axes[0].set_ylim(len(names) - 0.4, -0.6)
    return figure


def _variograms(
    ax: Any,
    names: Sequence[str],
    variograms: Sequence[Floats],
    labels: tuple[str, str],
    colours: Sequence[str],
) -> None:
    """Draw each curve, and the first estimate alone if all the others are like it.

    They may not be, since each has its own coefficients of a drift, and its transform.
    """
    first, handles = variograms[0], []
    is_shared = all(
        own.shape == first.shape and np.allclose(own[1], first[1], _ALIKE, 0, True)
        for own in variograms
    )
    for k, (distance, gamma, model) in enumerate(variograms):
        style = {"color": colours[k], "linestyle": DASHES[k % len(DASHES)]}
        handles.append([curve(ax, distance, model, **style)])
        if not is_shared:
            style = {"color": colours[k], "marker": MARKERS[k % len(MARKERS)]}
            handles[-1].append(points(ax, distance, gamma, fillstyle="none", **style))
    if is_shared:
        handles.append([points(ax, *first[:2], color="black", marker="o")])
    title = None if is_shared else "each model (line) and its residuals (points)"
    legend(ax, list(map(tuple, handles)), [*names, *["data"] * is_shared], title=title)
    every = np.hstack(variograms)
    scale_axes(ax, first[0], every[1:])
    label(ax, *labels)
