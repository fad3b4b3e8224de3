"""Means over polygons, against those over very fine masks."""

import functools

import geopandas as gpd
import gstools as gs
import numpy as np
import pyproj
import pytest
import shapely
from gis_cases import (
    DAYS,
    PROJECTIONS,
    assert_agree,
    fitted,
    height,
    in_time,
    model,
    new,
    stations,
)
from numpy.testing import assert_allclose
from shapely import Point, Polygon, box

import gstools_sphkc as sk

KINDS = sk.SparseKrige, sk.SubsetKrige
TRIANGLE = Polygon([(3, 44), (17, 46), (8, 55)])
ARCTIC = "+proj=laea +lat_0=90"
#: Each has its CRS, and bounds in degrees as (west, south, east, north).
SHAPES = {
    "hole": (Point(10, 30).buffer(22) - Point(15, 33).buffer(11), 4326, (-12, 8, 32, 52)),
    "date line": (
        box(160, -25, 180, -5) | box(-180, -15, -165, 10),
        4326,
        (160, -25, 195, 10),
    ),
    "pole": (Point(6e5, 0).buffer(2e6), ARCTIC, (-180, 65, 180, 90)),
    "thin": (
        shapely.LineString([(50, 0), (70, 15)]).buffer(0.15),
        4326,
        (49, -1, 71, 16),
    ),
    "tiny": (Point(100, -40).buffer(0.01), 4326, (99.99, -40.01, 100.01, -39.99)),
}


@functools.cache
def of_the_globe(kind):
    rng = np.random.default_rng(0)
    pos = np.degrees(np.arcsin(rng.uniform(-1, 1, 600))), rng.uniform(-180, 180, 600)
    own = sk.StepKernelSphere(len_scale=0.7, mu=0.5, nu=2, nugget=0.02)
    values = gs.SRF(own, generator=sk.SphereGenerator, seed=0)(pos)
    return new(kind, pos, values, model=own)


def fine_mask(shape, crs=4326, bounds=None, count=300):
    """Return a grid, and its nodes that Shapely finds in a shape."""
    west, south, east, north = bounds or shape.bounds
    steps = (np.arange(count) + 0.5) / count
    lat, lon = south + (north - south) * steps, west + (east - west) * steps
    transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    xy = transformer.transform(*np.meshgrid((lon + 180) % 360 - 180, lat))
    return (lat, lon), shapely.contains_xy(shape, *xy)


@functools.cache
def truth(kind, name):
    count = 900 if name == "thin" else 300
    return of_the_globe(kind).average(*fine_mask(*SHAPES[name], count))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SHAPES)
def test_against_a_very_fine_mask(kind, name):
    shape, crs, _ = SHAPES[name]
    found = of_the_globe(kind).average(gpd.GeoSeries([shape], crs=crs))
    assert_agree(np.ravel(found), truth(kind, name))


@pytest.mark.parametrize("kind", KINDS)
def test_all_of_them_in_one_call(kind):
    each = [gpd.GeoSeries([s], crs=crs).to_crs(4326)[0] for s, crs, _ in SHAPES.values()]
    wanted = np.transpose([truth(kind, name) for name in SHAPES])
    assert_agree(of_the_globe(kind).average(each), wanted)


@pytest.mark.parametrize(
    "own",
    [
        sk.StepKernelSphere(len_scale=0.01, nugget=0.1),
        sk.StepKernelSphere(len_scale=1.0) + sk.StepKernelSphere(len_scale=0.012),
        sk.StepKernelSphere(len_scale=1.0, mu=2, nu=4, nugget=1e-8),
    ],
    ids=["short", "two scales", "smooth"],
)
def test_nodes_suit_the_scales_of_the_model(own):
    pos, region = stations()[0], box(6, 46, 14, 52)
    values = gs.SRF(own, seed=1)(pos)
    krige = new(sk.SparseKrige, pos, values, model=own)
    assert_agree(krige.average(region), krige.average(*fine_mask(region, count=400)))


def test_a_range_that_no_nodes_can_follow_gets_a_warning(monkeypatch):
    monkeypatch.setattr("gstools_sphkc._kriging.polygon_means._PLACES", 2000)
    own = sk.StepKernelSphere(len_scale=1e-4)
    krige = new(sk.SparseKrige, ([0], [0]), [1], model=own, unbiased=False)
    with pytest.warns(UserWarning, match="too large for the range.*row 1 of"):
        krige.average([Point(3, 3).buffer(1e-3), TRIANGLE])


@pytest.mark.parametrize("kind", KINDS)
def test_three_projections_agree(kind):
    shapes = [TRIANGLE, Point(12, 50).buffer(4) - box(11, 49, 13, 51)]
    regions = gpd.GeoSeries(shapes, crs=4326).segmentize(0.05)
    for crs in PROJECTIONS:
        found = fitted(kind).average(regions.to_crs(crs))
        assert_agree(found, fitted(kind).average(shapes), 0.02)


def test_edges_are_straight_in_their_own_crs():
    shape, krige = box(-2e6, -1e6, 2e6, 3e6), of_the_globe(sk.SparseKrige)
    for crs in ARCTIC, "+proj=laea +lat_0=50 +lon_0=175":
        mask = fine_mask(shape, crs, (-180, 30, 180, 90), 600)
        found = krige.average(gpd.GeoSeries([shape], crs=crs))
        assert_agree(np.ravel(found), krige.average(*mask))


def test_a_disc_that_holds_both_poles():
    shape, crs = Point(0, 0).buffer(1.1e7), "+proj=laea"
    krige = of_the_globe(sk.SparseKrige)
    found = krige.average(gpd.GeoSeries([shape], crs=crs))
    mask = fine_mask(shape, crs, (-180, -90, 180, 90))
    assert_agree(np.ravel(found), krige.average(*mask))


@pytest.mark.parametrize("kind", KINDS)
def test_tiles_add_up(kind):
    # The area under a slanted edge comes from a quadrature of its own.
    whole, lon = box(2, 43, 20, 57), np.linspace(2, 20, 10001)
    below = Polygon([(2, 43), (20, 43), (20, 57)])
    sines = np.sin(np.radians([43, 57]))
    share = np.mean(np.sin(np.radians(43 + 14 * (lon - 2) / 18)) - sines[0]) / np.ptp(
        sines
    )
    mean, variance = fitted(kind).average([whole, below, whole - below])
    assert share * mean[1] + (1 - share) * mean[2] == pytest.approx(
        mean[0], abs=0.02 * np.sqrt(variance[0])
    )


def test_areas_are_those_on_the_sphere():
    def sine(lat, lon):
        return np.sin(np.radians(lat))

    options = {"trend": sine, "unbiased": False, "model": model(var=1e-8)}
    krige = new(sk.SparseKrige, ([-80], [0]), [sine(-80, 0)], **options)
    means = krige.average([box(0, 0, 40, 90), box(-180, 30, 180, 90)])[0]
    assert_allclose(means, [0.5, 0.75], 1e-9)


RING = [(lon, 70) for lon in range(-180, 181, 20)]


@pytest.mark.parametrize(
    ("spelled", "plain"),
    [
        (box(170, 0, 200, 20), box(170, 0, 180, 20) | box(-180, 0, -160, 20)),
        (box(280, 0, 300, 20), box(-80, 0, -60, 20)),
        (
            Polygon([(170, 0), (-175, 0), (-160, 0), (-160, 20), (170, 20)]),
            box(170, 0, 200, 20),
        ),
        (Polygon(RING), box(-180, 70, 180, 90)),
        (Polygon(RING[-2::-1]), box(0, 70, 360, 90)),
        (shapely.GeometryCollection([TRIANGLE, Point(0, 0)]), TRIANGLE),
    ],
)
def test_spellings_in_degrees(spelled, plain):
    krige = of_the_globe(sk.SparseKrige)
    assert_agree(krige.average(spelled), krige.average(plain), 0.03)


def test_a_box_that_could_go_either_way():
    krige = of_the_globe(sk.SparseKrige)
    for west, east, width in (160, -150, 50), (-150, 160, 310):
        with pytest.warns(UserWarning, match=f"either way.* {width}° wide"):
            found = krige.average(box(west, -5, east, 5))
        plain = box(west, -5, west + width, 5).segmentize(10)
        assert_agree(found, krige.average(plain), 0.03)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("period", [False, True, "trend", [1, 0, 0, -2]])
def test_times_and_periods(kind, period):
    krige, (grid, mask) = in_time(kind), fine_mask(TRIANGLE, count=90)
    wanted = krige.average((*grid, DAYS), [mask], period=period)
    assert_agree(krige.average(([TRIANGLE], DAYS), period=period), wanted)
    assert_agree(krige.average(((*grid, DAYS)), [TRIANGLE], period=period), wanted)
    one = krige.average((TRIANGLE, DAYS), period=period)
    assert np.shape(one) == np.shape(wanted)[:1] + np.shape(wanted)[2:]


def test_levels_layers_and_surfaces():
    (pos, values), depths = stations(30), np.array([0, 10, 30])
    profiles = values[:, None] * np.exp(-depths / 40)
    profiles += np.random.default_rng(0).normal(0, 0.3, profiles.shape)
    krige = new(sk.SubsetKrige, pos, profiles, vertical=depths)
    grid, mask = fine_mask(TRIANGLE, count=90)
    for options in {"vertical": 5}, {"levels": depths}, {"levels": depths, "layer": True}:
        wanted = krige.average(grid, mask, **options)
        assert_agree(krige.average(TRIANGLE, **options), wanted)
        assert_agree(krige.average(grid, TRIANGLE, **options), wanted)
    each = np.array(krige.average([TRIANGLE] * 3, vertical=[0, 30, np.nan]))
    assert_agree(each[:, :2], krige.average(grid, mask, levels=[0, 30]))
    assert np.isnan(each[:, 2]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_many_fields_under_a_transform(kind):
    pos, values = stations(80)
    fields = np.exp([values - 10, 10 - values])
    fields[1, :9] = np.nan
    krige = new(kind, pos, fields, normalizer=gs.normalizer.LogNormal())
    regions = [TRIANGLE, box(12, 50, 12.5, 50.5)]
    each = [krige.average(*fine_mask(shape, count=120)) for shape in regions]
    assert_agree(krige.average(regions), np.stack(each, axis=-1))


def test_on_a_grid_each_cell_counts_by_its_area_inside():
    krige, region = fitted(with_drift=True), box(4.1, 45.2, 15.3, 54.9)
    lat, lon = np.arange(56.75, 43, -0.5), np.arange(-3.75, 20, 0.5)

    def inside(axis, low, high, measure):
        own = measure(np.clip([axis - 0.25, axis + 0.25], low, high))
        return np.ptp(own, axis=0) / np.ptp(measure([axis - 0.25, axis + 0.25]), axis=0)

    rows = inside(lat, 45.2, 54.9, lambda a: np.sin(np.radians(a)))
    weights, drift = (
        np.outer(rows, inside(lon, 4.1, 15.3, np.array)),
        height(lat[:, None], lon),
    )
    wanted = krige.average((lat, lon), weights, drift)
    for turned in lon, lon % 360, lon + 360:
        assert_allclose(krige.average((lat, turned), region, drift), wanted, 1e-7)


@pytest.mark.parametrize("lon", [np.arange(0, 361, 2), np.arange(-179, 180, 2)])
def test_on_a_global_grid(lon):
    krige, grid = of_the_globe(sk.SparseKrige), (np.arange(-90, 91, 2), lon)
    assert_allclose(krige.average(grid, box(-180, -90, 180, 90)), krige.average(grid))
    for name, (shape, crs, _) in SHAPES.items():
        found = krige.average(grid, gpd.GeoSeries([shape], crs=crs))
        assert_agree(np.ravel(found), truth(sk.SparseKrige, name), 0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_region_smaller_than_the_cells_has_its_true_mean(kind):
    krige, region = fitted(kind, True), Polygon([(9.2, 49.6), (10.9, 49.9), (9.9, 50.4)])
    grid = np.arange(44, 57, 2.0), np.arange(1, 22, 2.0)
    fine, mask = fine_mask(region, bounds=(9, 49.5, 11, 50.5))
    of_cells = height(50, np.where(fine[1] < 10, 9, 11)) + 0 * mask
    found = krige.average(grid, region, height(grid[0][:, None], grid[1]))
    assert_agree(found, krige.average(fine, mask, of_cells))


def test_a_grid_that_is_coarser_than_the_data_gets_a_warning():
    grid = np.arange(43, 58, 2.0), np.arange(1, 22, 2.0)
    with pytest.warns(UserWarning, match="too coarse for the data"):
        fitted().average(grid, box(2, 44, 20, 56))


def test_parts_beyond_the_grid_or_with_no_drift():
    krige, grid = (
        fitted(with_drift=True),
        (np.arange(45.1, 55, 0.2), np.arange(5.1, 15, 0.2)),
    )
    drift, inner = height(grid[0][:, None], grid[1]), box(10, 46, 15, 50)
    wanted = krige.average(grid, inner, drift)
    with pytest.warns(UserWarning, match="beyond the grid.*50.0% of the geometry"):
        assert_allclose(krige.average(grid, box(10, 46, 20, 50), drift), wanted)
    with pytest.warns(UserWarning, match="NaN for 1 of 2.*row 0.*outside the grid"):
        found = krige.average(grid, [box(30, 0, 40, 9), inner], drift)
    assert_allclose(found, np.column_stack([[np.nan] * 2, wanted]))

    # A region outside the grid must not change how the next is cut.
    ring = box(0, 40, 20, 60) - box(9, 49, 11, 51)
    with pytest.warns(UserWarning, match="outside the grid|beyond the grid"):
        found = np.array(krige.average(grid, [box(30, 0, 40, 9), ring], drift))
    assert_allclose(found[:, 1], krige.average(grid, ring & box(5, 45, 15, 55), drift))

    drift[:, grid[1] < 10] = np.nan
    with pytest.warns(UserWarning, match="on their border.*2.0% of"):
        assert_allclose(krige.average(grid, box(9.9, 46, 15, 50), drift), wanted)
    with pytest.warns(UserWarning, match="1 of 2 regions get NaN.*fillna"):
        found = krige.average(grid, [box(8, 46, 15, 50), inner], drift)
    assert_allclose(found, np.column_stack([[np.nan] * 2, wanted]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("on_grid", [False, True])
def test_empty_regions_get_nan_and_one_warning(kind, on_grid):
    grid = [fine_mask(TRIANGLE, count=60)[0]] * on_grid
    regions = gpd.GeoSeries([Polygon(), TRIANGLE, None], [*"abc"], 4326)
    with pytest.warns(UserWarning, match="2 of 3 regions, since row 'a'") as caught:
        found = np.array(fitted(kind).average(*grid, regions))
    assert len(caught) == 1 and np.isnan(found[:, ::2]).all()
    assert_allclose(found[:, 1], fitted(kind).average(*grid, TRIANGLE))


def test_an_empty_mask_among_others_gets_nan():
    grid, mask = fine_mask(TRIANGLE, count=30)
    with pytest.warns(UserWarning, match="1 of 2 regions.*index 0.*pass its polygon"):
        found = fitted().average(grid, [0 * mask, mask])
    assert_allclose(found, np.column_stack([[np.nan] * 2, fitted().average(grid, mask)]))


BOW = Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (gpd.GeoSeries([TRIANGLE]), "no CRS.*set_crs"),
        (
            gpd.GeoSeries([TRIANGLE, BOW], [5, 9], 4326),
            "row 9 .*intersection.*make_valid",
        ),
        (shapely.affinity.translate(BOW, 200), "not a valid polygon"),
        ([TRIANGLE, TRIANGLE.exterior], "row 1 .* is a LinearRing.*buffer"),
        (Polygon(), "is empty"),
        (gpd.GeoSeries([], crs=4326), "no regions"),
        (box(4e6, 3e6, 5e6, 4e6), "no latitude"),
        (
            gpd.GeoSeries([box(0, 0, 2e7, 9e6)], crs="ESRI:54009"),
            "row 0 .* off the globe",
        ),
        (([TRIANGLE], DAYS), "temporal=True"),
    ],
)
def test_bad_regions(regions, message):
    with pytest.raises(ValueError, match=message):
        fitted().average(regions)


def test_what_regions_alone_cannot_do():
    with pytest.raises(ValueError, match=r"use average\(grid, regions"):
        fitted(with_drift=True).average(TRIANGLE)
    with pytest.raises(ValueError, match=r"must be \(regions, times\)"):
        in_time().average(TRIANGLE)
    with pytest.raises(ValueError, match="polygons go to average"):
        fitted().cell_average(TRIANGLE)
