"""Users' geometry, from GeoPandas or Shapely, with its CRS and the names of its rows."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .._types import Flags, Floats
from .libraries import shapely
from .projection import Projection


def is_geometry(given: Any) -> bool:
    """Tell whether this is a geometry, or a list, series or frame of them."""
    library, frames = sys.modules.get("shapely"), sys.modules.get("geopandas")
    if frames and isinstance(given, frames.GeoDataFrame | frames.GeoSeries):
        return True
    if library is None:
        return False
    is_column = getattr(given, "ndim", 0) == 1 and str(given.dtype) in _OF_OBJECTS
    if not (is_column or isinstance(given, list | tuple)):
        return isinstance(given, library.Geometry)
    first = next((entry for entry in given if entry is not None), None)
    return isinstance(first, library.Geometry)


_OF_OBJECTS = "object", "geometry"


class Features(NamedTuple):
    """A row of Shapely's geometries, in which a missing one is empty."""

    shapes: Any
    #: None for bare geometries, which are in degrees.
    projection: Projection | None
    #: The name of the argument, and the label of each row.
    name: str
    labels: Any
    #: Whether the user gave one geometry, and not a list of one.
    is_single: bool

    @classmethod
    def of(cls, given: Any, name: str) -> "Features":
        """Read anything for which `is_geometry` holds."""
        library, projection = shapely(), None
        is_single = isinstance(given, library.Geometry)
        rows = [given] if is_single else getattr(given, "geometry", given)
        if hasattr(rows, "crs"):
            if rows.crs is None:
                raise ValueError(
                    f"{name} has no CRS, so nothing says where on the globe it lies; "
                    "name the CRS with set_crs, as in set_crs(4326) for degrees"
                )
            projection = Projection.of(rows.crs)
        shapes = np.fromiter(rows, object, len(rows))
        labels = rows.index if hasattr(rows, "iloc") else range(len(shapes))
        features = cls(shapes, projection, name, labels, is_single)
        is_read = library.is_valid_input(shapes)
        features.require(is_read, "is no geometry", "convert it with Shapely, or drop it")
        shapes[library.is_missing(shapes)] = library.GeometryCollection()
        if features.is_in_degrees:
            is_beyond = np.abs(library.bounds(shapes)[:, 1::2]) > 90 + 1e-6
            features.require(
                ~is_beyond.any(axis=1),
                "has a y beyond ±90, which is no latitude",
                "x is the longitude and y the latitude, unless the geometry is in a "
                "GeoSeries with a projected CRS",
            )
        return features

    @property
    def is_in_degrees(self) -> bool:
        """Whether x and y are angles in degrees."""
        return self.projection is None or self.projection.is_in_degrees

    @property
    def conversion(self) -> Projection | None:
        """The projection, unless x and y are the longitude and latitude already."""
        return None if self.projection and self.projection.is_lat_lon else self.projection

    def row(self, number: int) -> str:
        """Name a row by the user's label for it."""
        label = self.labels[number]
        label = repr(label) if isinstance(label, str) else label
        which = "the geometry given as" if self.is_single else f"row {label} of"
        return f"{which} {self.name}"

    def require(self, is_good: Flags, fault: str, remedy: str) -> None:
        """Refuse the first row that is not good."""
        if not is_good.all():
            raise ValueError(f"{self.row(int(np.argmin(is_good)))} {fault}; {remedy}")

    def require_kind(self, is_good: Flags, wanted: str, remedy: str) -> None:
        """Do the same for a row that is not empty, and is the wrong kind of geometry."""
        if not (is_good := is_good | shapely().is_empty(self.shapes)).all():
            kind = self.shapes[np.argmin(is_good)].geom_type
            self.require(is_good, f"is a {kind}, but must be {wanted}", remedy)

    def require_on_globe(self, is_good: Flags) -> None:
        """Do the same for a row that the CRS does not place."""
        remedy = "check that the CRS is the right one, or clip the geometry to the map"
        self.require(is_good, "lies off the globe in its CRS, at least in part", remedy)


def point_degrees(given: Any, name: str) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of points. Those of an empty one are NaN."""
    library, points = shapely(), Features.of(given, name)
    points.require_kind(
        library.get_type_id(points.shapes) == library.GeometryType.POINT,
        "a point",
        "drop it, or take its representative_point(); for the means of polygons, use "
        "average",
    )
    x, y = library.bounds(points.shapes)[:, :2].T
    if not points.conversion:
        return y, x
    lat, lon = points.conversion.to_degrees(x, y)
    points.require_on_globe(np.isnan(x + y) | ~np.isnan(lat))
    return lat, lon
