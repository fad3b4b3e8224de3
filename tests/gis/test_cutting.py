"""Panels and shares of cells, against Shapely's slower intersection."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from gstools_sphkc._geometry.cells import Cells
from gstools_sphkc._gis.coverage import on_grid
from gstools_sphkc._gis.panels import Panels, equal_area


def awkward(seed, count=30):
    """Return polygons with holes and parts, whose vertices often lie on a cell's edge."""
    rng = np.random.default_rng(seed)
    rings = rng.integers(-4, 5, (count, 9, 2)) * 2.0 + rng.integers(-9, 9, (count, 1, 2))
    shapes = shapely.make_valid(shapely.polygons(rings), method="structure")
    holes = shapely.buffer(
        shapely.points(rng.integers(-8, 8, (count, 2))), 2, quad_segs=1
    )
    shapes = shapely.difference(shapes, holes)
    return shapes[shapely.get_type_id(shapes) % 3 == 0]


# The last seed has a spike with no width, beside which Shapely's segmentize loses a part.
@pytest.mark.parametrize("seed", [0, 1, 70])
def test_shares_of_cells(seed):
    shapes, cells = awkward(seed), Cells(np.arange(7.0, -8, -2), np.arange(-5.0, 4, 2))
    ends = cells.west, cells.south[:, None], cells.east, cells.north[:, None]
    boxes, planar = equal_area(shapely.box(*ends).ravel()), equal_area(shapes)
    areas = shapely.area(shapely.intersection(planar[:, None], boxes))
    fractions, covered = on_grid(shapes, cells)
    # A slanted edge is a curve in that plane, and the two ways put other vertices on it.
    assert_allclose(fractions.toarray(), areas / shapely.area(boxes), atol=1e-4)
    assert_allclose(covered, areas.sum(axis=1) / shapely.area(planar), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_nodes_keep_the_area_and_two_moments_in_every_round(seed):
    panels, found = Panels.of(shapes := awkward(seed)), []
    for _ in range(5):
        lat, x = panels.nodes()
        y = np.sin(np.radians(lat))
        terms = (term.mean(axis=1) for term in (x**0, x, y, x * x, x * y, y * y))
        found.append([np.bincount(panels.regions, panels.areas * t) for t in terms])
        panels = panels.halved()
    assert_allclose(found, [found[0]] * 5, 1e-7, 1e-11)
    centroids = shapely.get_coordinates(shapely.centroid(equal_area(shapes)))
    assert_allclose(np.divide(found[0][1:3], found[0][0]).T, centroids, atol=1e-9)
