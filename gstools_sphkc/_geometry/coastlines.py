"""The built-in coastlines. docs/globe.md says where they come from."""

from pathlib import Path

import numpy as np

from .._types import Floats


def coastline_degrees() -> list[Floats]:
    """Return each line as (lat, lon), of shape (2, n)."""
    with np.load(Path(__file__).with_name("coastlines.npz")) as file:
        degrees, sizes = file["hundredths"] / 100, file["sizes"]
    return np.split(degrees, np.cumsum(sizes)[:-1], axis=1)
