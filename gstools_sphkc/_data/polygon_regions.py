"""Users' polygons as regions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._gis.features import Features, is_geometry
from .._gis.panels import Panels
from .._gis.polygons import in_degrees, read_polygons
from .dataset import Dataset
from .periods import OverTime
from .places import Places
from .regions import check_not_empty
from .targets import times_beside


def are_polygons(given: Any) -> bool:
    """Tell whether the first argument of ``average`` is regions, maybe with times."""
    is_list = isinstance(given, list | tuple) and len(given) > 0
    return is_geometry(given[0] if is_list and given[0] is not None else given)


class Polygons(NamedTuple):
    """Checked regions."""

    features: Features
    #: In degrees.
    shapes: Any
    #: One for each region that is not empty.
    panels: Panels

    @classmethod
    def of(cls, given: Any) -> "Polygons":
        """Read a user's, and tell of any that are empty."""
        features = read_polygons(given, "regions")
        if not len(features.shapes):
            raise ValueError("there are no regions; check the selection of rows")
        panels = Panels.of(shapes := in_degrees(features))
        is_empty = np.bincount(panels.regions, minlength=len(shapes)) == 0
        check_not_empty(
            is_empty, features.row, "is empty", "drop it or give it a polygon"
        )
        return cls(features, shapes, panels)


class InPolygons(OverTime):
    """Regions with no grid. Each is one place, as far as levels and surfaces go."""

    def __init__(
        self,
        data: Dataset,
        given: Any,
        weights: Any,
        ext_drift: ArrayLike | None,
        vertical: ArrayLike | None,
        levels: ArrayLike | None,
    ) -> None:
        if len(data.rows.ext_drift) or weights is not None:
            raise ValueError(
                "external drifts and weights need a grid to lie on; use average(grid, "
                "regions, ext_drift), where the grid may be a raster"
            )
        is_pair = isinstance(given, list | tuple) and given[-1] is not None
        regions, *rest = given if is_pair and not is_geometry(given[-1]) else [given]
        theirs = data.rows.places.times
        times = times_beside(rest, "regions", "the first argument", bool(theirs))
        if times and theirs:
            if not times.numbers.size:
                raise ValueError("times is empty; at least one is needed")
            times = times.counted_like(theirs, "times", "the data")
        self.polygons = Polygons.of(regions)
        panels = self.polygons.panels
        # An empty region borrows the place of another.
        rows = np.searchsorted(panels.regions[:-1], np.arange(len(self.polygons.shapes)))
        pos = np.array(panels.centres)[:, rows]
        targets = data.placed(places := Places(tuple(pos)), vertical, levels)
        drift = data.rows.drift_at(targets, ext_drift)
        super().__init__(data, places, times, targets, drift)
