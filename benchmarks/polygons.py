"""Means over countries and masked maps, from the WMO stations.

Usage: python benchmarks/polygons.py DATA_FOLDER [COUNTRIES_FILE [LAYER]]

By default, the countries are Natural Earth's at 1:110m, which come with pyogrio.
"""

import sys
from functools import partial
from pathlib import Path

import geopandas as gpd
import gstools as gs
import numpy as np
import pyogrio
import shapely
from datasets import load
from measure import alone, seconds

import gstools_sphkc as sk

GRID = np.arange(-89.5, 90), np.arange(-179.5, 180)
LOW = Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres"


def countries(path=LOW, layer=None):
    table = gpd.read_file(path, layer=layer)
    return table[table.is_valid].set_crs(table.crs or 4326)


def fitted(kind, folder):
    *pos, values = load(folder, "wmo")[0]
    model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
    if kind is sk.SparseKrige:
        sk.fit_reml(model, pos, values)
    return kind(model, pos, values)


def of_countries(kind, folder, source):
    krige, regions = fitted(kind, folder), countries(*source)
    repeats = 1 if kind is sk.SparseKrige else 5
    whole = seconds(partial(krige.structured, GRID), repeats)
    return whole, seconds(partial(krige.average, regions), repeats), len(regions)


def of_masks(kind, folder, step):
    """Time a map under masks that each hold a tenth of its nodes."""
    krige, land = fitted(kind, folder), countries()
    grid = [np.arange(step / 2 - end, end, step) for end in (90, 180)]
    lon, lat = np.meshgrid(*grid[::-1])
    nodes = gpd.GeoSeries.from_xy(lon.ravel(), lat.ravel(), crs=4326)
    counts = np.bincount(
        nodes.sindex.query(land.geometry, "contains")[0], None, len(land)
    )
    order = np.argsort(land.bounds.minx.values)[::-1]
    masks = {
        "a box": shapely.box(-20, 0, 88, 60),
        "countries": land.iloc[order[np.cumsum(counts[order]) <= len(nodes) / 10]],
        "scattered nodes": np.random.default_rng(0).random(lat.shape) < 0.1,
    }
    repeats = 1 if kind is sk.SparseKrige else 5
    whole = seconds(partial(krige.structured, grid), repeats)
    for name, mask in masks.items():
        ratio = seconds(partial(krige.structured, grid, mask=mask), repeats) / whole
        share = np.isfinite(krige["field"]).mean()
        print(f"{kind.__name__} at {step}°, {name}: {share:.3f} of it in {ratio:.3f}")


def fine_mask(shape):
    """Return a grid of at most 0.1°, and the share of 25 points of each cell inside."""
    west, south, east, north = shape.bounds
    lat, lon = (
        low + (high - low) * np.arange(0.5, 5 * count) / (5 * count)
        for low, high in ((south, north), (west, east))
        for count in [max(int(10 * (high - low)) + 1, 80)]
    )
    inside = shapely.contains_xy(shape, lon, lat[:, None])
    shares = inside.reshape(lat.size // 5, 5, -1, 5).mean(axis=(1, 3))
    return (lat[2::5], lon[2::5]), shares


def accuracy(kind, folder):
    """Set the countries of one call beside a fine mask of each alone."""
    krige, regions = fitted(kind, folder), countries()
    mean, variance = krige.average(regions)
    truth = np.transpose([krige.average(*fine_mask(s)) for s in regions.geometry])
    errors, ratios = (mean - truth[0]) / np.sqrt(truth[1]), np.sqrt(variance / truth[1])
    print(
        f"{kind.__name__}: means off by at most {np.abs(errors).max():.3f} deviations, "
        f"and deviations {ratios.min():.3f} to {ratios.max():.3f} times the masks'"
    )


if __name__ == "__main__":
    folder, *source = sys.argv[1:]
    for kind in sk.SubsetKrige, sk.SparseKrige:
        (whole, means, count), peak = alone(of_countries, kind, folder, source)
        print(
            f"{kind.__name__}: {count} countries in {means:.2f} s and {peak:.2f} GB, the "
            f"map in {whole:.2f} s, ratio {means / whole:.2f}"
        )
        if not source:
            for step in (1, 0.5) if kind is sk.SubsetKrige else (1,):
                of_masks(kind, folder, step)
            accuracy(kind, folder)
