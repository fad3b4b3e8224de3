"""Names for the kinds of array and argument that recur.

Modules with public signatures import ``annotations`` from ``__future__``, so that
``help`` shows these names, and not the thousands of characters that they stand for.
"""

import datetime
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


Indices = NDArray[np.integer[Any]]


Flags = NDArray[np.bool_]

#: (lat, lon) in degrees and maybe a time: arrays of one shape, or the axes of a grid.
Positions = ArrayLike | Sequence[ArrayLike]
MeshType = Literal["unstructured", "structured"]
#: A function of arrays of latitudes and longitudes, and maybe of times.
OfPlace = Callable[..., ArrayLike]
#: A known mean or trend.
Offset = float | OfPlace | None
#: "linear", "quadratic", a degree, or functions.
Drifts = str | int | OfPlace | Iterable[OfPlace] | None
#: "nugget", or error variances.
Errors = ArrayLike | None
Normalizing = (
    gs.normalizer.Normalizer | type[gs.normalizer.Normalizer] | Literal["auto"] | None
)
#: (low, high), of which either may be None, or have an entry for each datum.
Limits = Sequence[ArrayLike | None] | None
#: True fits a parameter, False keeps it, and a value fixes it there.
Choice = bool | float | OfPlace | datetime.timedelta | np.timedelta64
Method = Literal["auto", "exact", "vecchia"]
#: Whether to store a result, or under which name; or that for each result.
Store = bool | str | Sequence[bool | str]


PathLike = str | os.PathLike[str]
