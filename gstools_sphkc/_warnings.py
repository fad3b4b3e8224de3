"""Warnings that point at the user's line, however deep they arise."""

import sys
import warnings
from types import FrameType

_LIBRARIES = ("gstools_sphkc", "gstools", "scipy", "emcee", "sklearn", "contextlib")


def warn(message: str) -> None:
    """Issue a ``UserWarning`` from the first frame outside the libraries."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
