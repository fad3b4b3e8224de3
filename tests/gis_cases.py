"""Stations, polygons and rasters that the tests of GIS input share."""

import functools

import geopandas as gpd
import gstools as gs
import numpy as np
import pyproj
import rioxarray  # noqa: F401 (it adds .rio)
import xarray as xr

import gstools_sphkc as sk

#: Lambert's azimuthal for Europe, whose first axis is north, Mercator's and a UTM zone.
PROJECTIONS = 3035, 3857, 32632


def stations(count=150, seed=0):
    """Return (lat, lon) in Europe, and a rough field there."""
    pos = np.random.default_rng(seed).uniform([[42], [0]], [[58], [22]], (2, count))
    return pos, 10 + gs.SRF(model(), generator=sk.SphereGenerator, seed=seed)(pos)


def model(**options):
    return sk.StepKernelSphere(len_scale=0.2, mu=0.5, nu=2, nugget=0.02, **options)


def height(lat, lon):
    """Return a terrain, which is rough beside the spacing of the stations."""
    return np.sin(3 * lat) * np.cos(2 * lon) + lat / 10


def new(kind, pos, values, **options):
    own = options.pop("model", None) or model()
    if kind is sk.SubsetKrige:
        options = {"mu": 0.5, "nu": 2, "subset_size": 60} | options
    return kind(own, pos, values, progress=False, **options)


@functools.cache
def fitted(kind=sk.SparseKrige, with_drift=False):
    pos, values = stations()
    if with_drift:
        return new(kind, pos, values + 2 * height(*pos), ext_drift=height(*pos))
    return new(kind, pos, values)


@functools.cache
def in_time(kind=sk.SparseKrige):
    """Return a fit to 30 stations on four days."""
    pos, values = stations(30)
    record = values + np.random.default_rng(1).normal(size=(4, 30)).cumsum(axis=0) / 3
    own = model(temporal=True, time_scale=6)
    return new(kind, pos, record, times=DAYS, model=own)


DAYS = np.arange("2020-01-01", "2020-01-05", dtype="M8[D]")


def points(pos, crs=4326):
    return gpd.GeoSeries.from_xy(pos[1], pos[0], crs=4326).to_crs(crs)


def raster(crs=3035, x=None, y=None):
    """Return the terrain as a GeoTIFF has it: with a band, and from north to south."""
    x = np.arange(4.0e6, 4.8e6, 50e3) if x is None else np.asarray(x, float)
    y = np.arange(3.3e6, 2.7e6, -50e3) if y is None else np.asarray(y, float)
    coords = {"band": [1], "y": y, "x": x}
    empty = xr.DataArray(np.zeros((1, y.size, x.size)), coords).rio.write_crs(crs)
    with np.errstate(invalid="ignore"):
        return empty.copy(data=height(*degrees(empty))[None])


def degrees(array):
    """Return (lat, lon) of a raster's cells."""
    transformer = pyproj.Transformer.from_crs(array.rio.crs, 4326, always_xy=True)
    return np.array(transformer.transform(*np.meshgrid(array.x, array.y))[::-1])


def assert_agree(found, truth, share=0.05):
    """Hold a mean to a share of the deviation, and the deviation to that share too."""
    deviation = np.sqrt(truth[1])
    assert np.shape(found) == np.shape(truth)
    assert np.all(np.abs(found[0] - truth[0]) < share * deviation)
    np.testing.assert_allclose(np.sqrt(found[1]), deviation, share)
