"""Rasters as rioxarray reads them: their grids, their CRS and their missing values."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._locks import cached_property
from .._types import Flags, Floats
from .libraries import rio
from .projection import Projection

#: The name of the coordinate that holds a CRS. rioxarray finds it even with no attribute.
GRID_MAPPING = "spatial_ref"
#: What the y and the x of a raster are called: as dimensions, and in CF's attributes.
_NAMES = (
    {"y", "lat", "latitude", "projection_y_coordinate", "grid_latitude"},
    {"x", "lon", "longitude", "projection_x_coordinate", "grid_longitude"},
)
#: Two rasters have one grid if their nodes agree to this share of a cell.
_SAME_NODE = 0.01
#: Datums that differ by fewer degrees than this, which is 3 m, count as one.
_SAME_DATUM = 3e-5
_MATCH = "put it on their grid with .rio.reproject_match(targets)"


def grid_dims(array: Any) -> tuple[Hashable, Hashable] | None:
    """Return the y and the x dimension of a labelled array, if it has both."""
    if not (hasattr(array, "dims") and hasattr(array, "coords")):
        return None
    found = []
    for names in _NAMES:
        for dim in array.dims:
            attrs = array[dim].attrs
            told = dim, attrs.get("axis"), attrs.get("standard_name")
            found += [dim] if names & {str(word).lower() for word in told} else []
    return (found[0], found[1]) if len(set(found)) == len(found) == 2 else None


def has_crs(array: Any) -> bool:
    """Tell whether a labelled array or data set says what its CRS is."""
    parts = getattr(array, "variables", array.coords)
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    return "crs" in array.attrs or any(marks & set(c.attrs) for c in parts.values())


def is_raster(given: Any) -> bool:
    """Tell whether positions are meant as a raster, and not as rows of coordinates."""
    if not (dims := grid_dims(given)):
        return False
    if isinstance(given, Mapping) or len(given) not in (2, 3):
        return True
    first = given.dims[0]
    is_numbered = first in given.coords and given[first].dtype.kind in "fiuM"
    return has_crs(given) and (is_numbered or first in (*dims, "band"))


@dataclass(frozen=True, eq=False)
class Raster:
    """The grid of a raster, in the order in which the user holds it."""

    projection: Projection
    #: The names of the two dimensions, and the centres of the cells along each.
    dims: tuple[Hashable, Hashable]
    y: Floats
    x: Floats
    #: Takes (x, y, 1) to the CRS. It is the identity unless the raster is rotated.
    affine: Floats
    #: The coordinates and the grid mapping for results, as (dims, values, attributes).
    coords: Mapping[Hashable, tuple[Any, ...]]

    @classmethod
    def of(cls, given: Any, name: str) -> "Raster":
        """Read anything that has `grid_dims`. Its values are not looked at."""
        y_dim, x_dim = dims = grid_dims(given) or ("y", "x")
        if not has_crs(given) or not (view := _view(given, dims)).crs:
            raise ValueError(
                f"{name} is a raster with no CRS, so nothing says where on the globe it "
                "lies; name the CRS with .rio.write_crs, as in .rio.write_crs(4326) for "
                "degrees, or open a netCDF file with decode_coords='all'"
            )
        projection, affine = Projection.of(view.crs), _affine(given, dims)
        is_plain = np.array_equal(affine, np.eye(3))
        y, x = (
            given[dim].values.astype(float)
            if is_plain and dim in given.coords
            else np.arange(given.sizes[dim]) + 0.5
            for dim in dims
        )
        unit = str(given[x_dim].attrs.get("units", "")).lower().replace("km", "kilo")
        if unit[:3] in ("kil", "rad") and unit[:3] != projection.unit[:3]:
            raise ValueError(
                f"the coordinates of {name} are in {given[x_dim].attrs['units']}, but "
                f"those of its CRS are in {projection.unit}s; convert its x and y"
            )
        wanted = {y_dim, x_dim, "xc", "yc"}
        coords = {
            key: (c.dims, c.values.copy(), dict(c.attrs))
            for key, c in given.coords.items()
            if key in wanted and set(c.dims) <= set(dims)
        }
        for dim, told in zip(dims, projection.axis_attributes(), strict=True):
            if dim in coords:
                coords[dim] = *coords[dim][:2], told
        transform = view.transform(recalc=True) if is_plain else None
        numbers = np.ravel(affine[:2]) if transform is None else transform[:6]
        mapping = projection.grid_mapping() | {
            "spatial_ref": view.crs.to_wkt(),
            "GeoTransform": " ".join(str(numbers[k]) for k in (2, 0, 1, 5, 3, 4)),
        }
        coords[GRID_MAPPING] = (), np.int32(0), mapping
        return cls(projection, dims, y, x, affine, coords)

    def to_degrees(self, y: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes at some y and x; off the globe, NaN."""
        east, north = (a * x + b * y + c for a, b, c in self.affine[:2])
        return self.projection.to_degrees(east, north)

    def to_axes(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Invert `to_degrees`."""
        east, north = self.projection.to_plane(lat, lon)
        if self.projection.is_in_degrees:
            middle = self.affine[0] @ [self.x.mean(), self.y.mean(), 1]
            east = (east - middle + 180) % 360 - 180 + middle
        x, y = (a * east + b * north + c for a, b, c in np.linalg.inv(self.affine)[:2])
        return y, x

    @cached_property
    def degrees(self) -> Floats:
        """The latitude and longitude of every cell's centre, of shape (2, n_y, n_x)."""
        return np.array(self.to_degrees(self.y[:, None], self.x))

    @cached_property
    def is_on_globe(self) -> Flags:
        """Which cells have their centre on the globe."""
        return ~np.isnan(self.degrees[0])

    @cached_property
    def is_lat_lon(self) -> bool:
        """Whether y and x are the axes of a grid of latitudes and longitudes."""
        lat, lon = self.degrees
        errors = lat - self.y[:, None], (lon - self.x + 180) % 360 - 180
        is_near = np.all(np.abs(errors) < _SAME_DATUM)
        return bool(is_near and self.projection.is_in_degrees)

    def labelling(self, array: Any, name: str) -> Any:
        """Give another raster on this grid our labels. Any other array stays as it is."""
        if isinstance(array, list | tuple) and any(map(grid_dims, array)):
            return [self.labelling(part, name) for part in array]
        if isinstance(array, Mapping) or not (dims := grid_dims(array)):
            return array
        array = array.isel(band=0, drop=True) if array.sizes.get("band") == 1 else array
        theirs = Raster.of(array, name) if has_crs(array) else None
        if self.is_lat_lon and (theirs is None or theirs.is_lat_lon):
            # Latitudes and longitudes are matched in any order and convention.
            return array
        for dim, ours, axis in zip(dims, self.dims, (self.y, self.x), strict=True):
            own = array[dim].values if dim in array.coords else axis
            if own.shape == axis.shape and ours in self.coords:
                step = np.abs(np.diff(axis)).min(initial=np.abs(axis).max())
                order = np.argsort(own)[np.argsort(np.argsort(axis))]
                own, array = own[order], array.isel({dim: order})
                own = axis if np.abs(own - axis).max() <= _SAME_NODE * step else own
            if array.sizes[dim] != axis.size or not np.array_equal(own, axis):
                raise ValueError(f"{name} has another {dim} than the targets; {_MATCH}")
        if theirs and not self._is_placed_like(theirs):
            raise ValueError(
                f"{name} has another CRS or transform than the targets; {_MATCH}"
            )
        spatial = [key for key, c in array.coords.items() if set(c.dims) & set(dims)]
        names = {a: b for a, b in zip(dims, self.dims, strict=True) if a != b}
        return array.drop_vars(spatial).rename(names)

    def _is_placed_like(self, other: "Raster") -> bool:
        """Tell by places, since files spell the same CRS in many ways."""
        y, x = (axis[:: axis.size // 9 + 1] for axis in (self.y, self.x))
        ours, theirs = (np.array(r.to_degrees(y[:, None], x)) for r in (self, other))
        is_near = np.abs((ours - theirs + 180) % 360 - 180) < _SAME_DATUM
        return bool(np.all(is_near | (np.isnan(ours) & np.isnan(theirs))))


def with_fill_value(array: Any) -> Any:
    """Give a raster's ``nodata`` the name that CF has for it, so that it is unpacked."""
    if isinstance(array, Mapping) or not (grid_dims(array) and has_crs(array)):
        return array
    spellings = {"nodata", "nodatavals", "fill_value"} & set(array.attrs)
    if spellings and array.dtype.kind in "fiu" and "_FillValue" not in array.attrs:
        nodata = rio(array).nodata
        return array if nodata is None else array.assign_attrs(_FillValue=nodata)
    return array


def _view(raster: Any, dims: tuple[Hashable, Hashable]) -> Any:
    """Return rioxarray's view of a copy, since the view keeps what it is told."""
    view = rio(raster.copy(deep=False))
    view.set_spatial_dims(x_dim=dims[1], y_dim=dims[0], inplace=True)
    return view


def _affine(raster: Any, dims: tuple[Hashable, Hashable]) -> Floats:
    """Return the identity if the axes are in the CRS, and else the pixels' transform."""
    if {"xc", "yc"} <= set(raster.coords) and not set(dims) & set(raster.coords):
        # These follow a selection of pixels, and the stored transform does not.
        centres = np.array([raster[key].transpose(*dims) for key in ("xc", "yc")])
        if min(centres.shape[1:]) > 1:
            first = centres[:, 0, 0]
            across, down = centres[:, 0, 1] - first, centres[:, 1, 0] - first
            columns = np.column_stack([across, down, first - (across + down) / 2])
            return np.vstack([columns, [0, 0, 1]])
    transform = _view(raster, dims).transform()
    is_plain = set(dims) <= set(raster.coords) and transform.b == transform.d == 0
    return np.eye(3) if is_plain else np.reshape(transform, (3, 3))
