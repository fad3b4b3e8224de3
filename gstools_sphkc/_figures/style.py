"""What all figures have in common. Nothing here changes Matplotlib's own settings."""

from collections.abc import Sequence
from typing import Any

from .._extras import optional

#: Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
#: These tell series apart in grey, too, and where there are more of them than colours.
MARKERS, DASHES = "os^Dv", ("-", "--", "-.", ":")
GREY = "0.45"
#: The properties under which a user's text is never read as a formula.
AS_TYPED = {"parse_math": False, "usetex": False}


def new_figure(width: float | None = None, height: float | None = None) -> Any:
    """Return one that pyplot can show, of so many inches or else the user's default."""
    pyplot = optional("matplotlib.pyplot", "plot", "a figure")
    return pyplot.figure(figsize=(width, height) if width else None, layout="constrained")


def label(ax: Any, x: str, y: str) -> None:
    """Name the axes."""
    ax.set_xlabel(x, **AS_TYPED)
    ax.set_ylabel(y, **AS_TYPED)


def legend(ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """Add one. Matplotlib would leave out a name that starts with an underscore."""
    drawn = ax.legend(handles, ["-"] * len(names), frameon=False, **options)
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=name, **AS_TYPED)
