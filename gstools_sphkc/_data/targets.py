"""Users' targets, which may be a raster, and masks over them."""

from typing import Any

import numpy as np

from .._checks import require
from .._gis.features import is_geometry
from .._gis.masks import are_inside
from .._gis.rasters import Raster, is_raster
from .._types import Flags, MeshType
from .labels import Labels
from .layouts import is_from_gis
from .levels import OnLevels
from .places import Places
from .positions import require_mesh_type
from .times import Times


def read_targets(
    pos: Any, mesh_type: MeshType, name: str, temporal: bool | None
) -> Places:
    """Do as `Places.of`, but take a raster, with any times, as a grid of its own."""
    raster, *rest = pos if isinstance(pos, list | tuple) and pos else [pos]
    if not (is_raster(raster) and is_from_gis(pos)):
        return Places.of(pos, mesh_type, name, temporal)
    require_mesh_type(mesh_type)
    grid = Raster.of(raster, name)
    if not grid.is_on_globe.any():
        raise ValueError(f"all of {name} lies off the globe; check its CRS")
    sizes = dict(zip(grid.dims, grid.is_on_globe.shape, strict=True))
    coords = {dim: grid.coords[dim] for dim in grid.dims if dim in grid.coords}
    places = Places(
        (grid.y, grid.x), "structured", (), Labels(sizes, coords), raster=grid
    )
    return places.at_times(times_beside(rest, "raster", name, temporal))


def times_beside(
    rest: list[Any], first: str, name: str, temporal: bool | None
) -> Times | None:
    """Read what follows a raster or regions: one axis of times, or nothing."""
    if temporal and not rest:
        raise ValueError(f"the model has a time, so {name} must be ({first}, times)")
    if len(rest) > (temporal is not False):
        raise ValueError(
            f"{name} must be the {first} alone, or ({first}, times) for a model with "
            "temporal=True"
        )
    return Places.of(([0], [0], *rest), "structured", name, temporal).times


def wanted(places: Places, mask: Any) -> Flags:
    """Tell which targets are on the globe, and inside a user's ``mask`` if it has one."""
    base = places.base if isinstance(places, OnLevels) else places
    base = base.at_times(None) if base.mesh_type == "structured" else base
    found = np.ravel(base.raster.is_on_globe if base.raster else np.ones(base.size, bool))
    if is_geometry(mask):
        found = found & are_inside(mask, "mask", *base.pos[:2])
    # Any levels, and then the times of a grid, vary faster than the places.
    found = found.repeat(places.size // max(base.size, 1))
    if mask is None or is_geometry(mask):
        return found
    values = places.read_each(mask, "mask")
    rule = "mask must be polygons, or True at the targets that are wanted and else False"
    require((values == 0) | (values == 1) | np.isnan(values), values, rule)
    return found & (values == 1)
