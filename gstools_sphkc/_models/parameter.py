"""Parameters that are functions of place."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._data.places import of_place
from .._geometry.sphere import lat_lon
from .._types import Floats


def refuse_distances(*args: Any, **kwargs: Any) -> NoReturn:
    """Stop a GSTools routine that takes the model to be stationary."""
    raise ValueError(
        "a VaryingKernelSphere depends on the places themselves, not only on their "
        "distance, so this routine cannot use it; use its cov_matrix, SparseKrige, "
        "fit_reml or gs.SRF(model, generator=SphereGenerator), and in place of "
        "gs.CondSRF, SparseKrige's simulate"
    )


def _refuse_arithmetic(*args: Any, **kwargs: Any) -> NoReturn:
    raise ValueError(
        "a parameter of this VaryingKernelSphere depends on the places themselves, not "
        "only on their distance, and this routine needs a number; in place of gs.CondSRF "
        "use the kriging object's simulate, and in place of gs.krige use SparseKrige"
    )


@dataclass(frozen=True, eq=False)
class PlaceFunction:
    """A user's function of (lat, lon), which refuses clearly to act as a number."""

    function: Callable[[Floats, Floats], Any]

    def __call__(self, lat: Any, lon: Any) -> Any:
        return self.function(lat, lon)

    def __eq__(self, other: object) -> bool:
        return self.function == getattr(other, "function", other)

    def __deepcopy__(self, memo: Any) -> "PlaceFunction":
        # A copy of a callable object would no longer compare equal.
        return self

    def __repr__(self) -> str:
        return f"<{getattr(self.function, '__name__', 'function')}>"

    __array__ = __float__ = __gt__ = __lt__ = _refuse_arithmetic
    __add__ = __radd__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = (
        _refuse_arithmetic
    )


def at_places(parameter: float | PlaceFunction, points: Floats, name: str) -> Floats:
    """Evaluate a parameter. A place has one (lat, lon) here, however it was written."""
    if not callable(parameter) or not len(points):
        return np.full(len(points), 0.0 if callable(parameter) else parameter)
    lat, lon = np.round(lat_lon(points), 11)
    lon = np.where(np.abs(lat) == 90, 0.0, np.where(lon == -180, 180.0, lon))
    return np.array(of_place(parameter, np.array([lat, lon]), name))
