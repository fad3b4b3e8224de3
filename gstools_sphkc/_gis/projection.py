"""The way between a coordinate reference system (CRS) and degrees."""

import functools
from typing import Any

import numpy as np

from .._locks import cached_property
from .._types import Flags, Floats
from .libraries import pyproj

#: Projections that are inverted by iteration come back to within this share of x and y.
_ROUND_TRIP = 1e-3
#: A point on the rim of a world map is moved inwards by this share, or so many degrees.
_INWARDS = 1e-7


class Projection:
    """A CRS, whose x runs east and whose y runs north. Degrees are those of WGS 84."""

    def __init__(self, wkt: str) -> None:
        library = pyproj()
        self.crs = crs = library.CRS.from_wkt(wkt).to_2d()
        if not (crs.is_geographic or crs.is_projected):
            raise ValueError(
                f"the CRS {crs.name!r} does not say where on the globe its x and y lie; "
                "convert the data to a geographic or a projected one"
            )
        try:
            transformer = library.Transformer.from_crs(crs, 4326, always_xy=True)
        except library.exceptions.ProjError:
            # Another planet keeps its own latitudes and longitudes.
            own = crs.geodetic_crs
            transformer = library.Transformer.from_crs(crs, own, always_xy=True)
        self._transformer = transformer
        #: The unit of x and y, such as "metre".
        self.unit: str = crs.axis_info[0].unit_name.lower()
        #: Whether x and y are angles in degrees, though maybe about another pole.
        self.is_in_degrees: bool = crs.is_geographic and self.unit.startswith("degree")
        #: Whether x and y are the longitude and the latitude as they stand.
        self.is_lat_lon: bool = transformer.name == "noop"

    @staticmethod
    def of(crs: Any) -> "Projection":
        """Return that of one of pyproj's or rasterio's CRS."""
        return _cached(pyproj().CRS.from_user_input(crs).to_wkt())

    def grid_mapping(self) -> dict[str, Any]:
        """Return CF's attributes for the CRS, or just its text if CF has no others."""
        try:
            return dict(self.crs.to_cf())
        except KeyError:  # pyproj asks for parameters that a PROJ string may leave out.
            return {"crs_wkt": self.crs.to_wkt()}

    def axis_attributes(self) -> list[dict[str, str]]:
        """Return CF's attributes for y and for x."""
        told = {axis.get("axis"): axis for axis in self.crs.cs_to_cf()}
        return [told.get(name, {"axis": name}) for name in "YX"]

    def to_plane(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Return x and y, which are NaN where the map does not show a place."""
        return _finite(*self._transformer.transform(lon, lat, direction="INVERSE"))

    def to_degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return latitudes and longitudes, which are NaN off the globe."""
        lon, lat = _finite(*self._transformer.transform(x, y))
        if (is_lost := np.isnan(lat)).any():
            inner = (a[is_lost] * (1 - _INWARDS) for a in (x, y))
            lon[is_lost], lat[is_lost] = _finite(*self._transformer.transform(*inner))
        # Some projections take the corners beyond their rim to places on the far side.
        is_lost = ~self._comes_back(lat, lon, x, y)
        for turn in _INWARDS, -_INWARDS:
            doubtful = lat[is_lost], lon[is_lost] + turn, x[is_lost], y[is_lost]
            is_lost[is_lost] = ~self._comes_back(*doubtful)
        is_lost |= np.abs(lat) > 90 + 1e-9
        lat[is_lost] = lon[is_lost] = np.nan
        return np.clip(lat, -90, 90), lon

    def _comes_back(self, lat: Floats, lon: Floats, x: Floats, y: Floats) -> Flags:
        again_x, again_y = self.to_plane(lat, lon)
        error = np.hypot(0.0 if self._repeats else again_x - x, again_y - y)
        return np.asarray(error <= _ROUND_TRIP * (np.abs(x) + np.abs(y) + 1))

    @cached_property
    def _repeats(self) -> bool:
        """Whether the map may go on eastwards past its seam, as Mercator's does."""
        x = self.to_plane(*np.meshgrid([10.0, 50.0], [-101.0, 21.0]))[0]
        return bool(self.crs.is_geographic or np.allclose(x[:, 0], x[:, 1]))


_cached = functools.lru_cache(maxsize=16)(Projection)


def _finite(first: Any, second: Any) -> tuple[Floats, Floats]:
    """Put NaN in both where either is infinite, which is how PROJ tells of a failure."""
    is_good = np.isfinite(first) & np.isfinite(second)
    return np.where(is_good, first, np.nan), np.where(is_good, second, np.nan)
