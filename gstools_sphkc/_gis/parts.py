"""Polygons part by part, and what Shapely's operations leave beside them."""

from typing import Any

import numpy as np

from .libraries import shapely


def parts_of(shapes: Any) -> tuple[Any, Any]:
    """Return the single polygons in some geometries, and the row that each came from."""
    library = shapely()
    parts, rows = library.get_parts(shapes, return_index=True)
    while np.any(library.get_type_id(parts) >= library.GeometryType.MULTIPOINT):
        parts, owners = library.get_parts(parts, return_index=True)
        rows = rows[owners]
    is_kept = (library.get_dimensions(parts) == 2) & ~library.is_empty(parts)
    return parts[is_kept], rows[is_kept]


def polygonal(shapes: Any) -> Any:
    """Drop the points and lines that cutting or repairing leaves beside polygons."""
    library, shapes = shapely(), shapes.copy()
    is_mixed = library.get_type_id(shapes) == library.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(is_mixed | (library.get_dimensions(shapes) < 2)):
        shapes[row] = library.MultiPolygon(list(parts_of(shapes[row])[0]))
    return shapes


def densified(shapes: Any, step: float) -> Any:
    """Give polygons a vertex at least every ``step``.

    That is done ring by ring, since Shapely would repair a whole polygon in a way that
    can drop a part of it.
    """
    library, (parts, rows) = shapely(), parts_of(shapes)
    if not parts.size:
        return shapes.copy()
    rings, owners = library.get_rings(parts, return_index=True)
    parts = library.polygons(library.segmentize(rings, step), indices=owners)
    return library.multipolygons(parts, indices=rows, out=shapes.copy())


def repaired(shapes: Any) -> Any:
    """Mend the edges that rounding or a change of coordinates has made cross."""
    library, shapes = shapely(), np.array(shapes, object, ndmin=1)
    is_faulty = ~library.is_valid(shapes)
    shapes[is_faulty] = library.make_valid(shapes[is_faulty], method="structure")
    return polygonal(shapes)
