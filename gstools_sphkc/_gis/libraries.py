"""The libraries of the ``gis`` extra."""

from typing import Any

from .._extras import optional


def shapely() -> Any:
    """Return the module for points, lines and polygons."""
    return optional("shapely", "gis", "reading geometry")


def pyproj() -> Any:
    """Return the module for coordinate reference systems."""
    return optional("pyproj", "gis", "reading a CRS")


def rio(raster: Any) -> Any:
    """Return rioxarray's view of one of xarray's arrays or data sets."""
    optional("rioxarray", "gis", "reading a raster")
    return raster.rio
