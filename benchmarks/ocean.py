"""The examples' real data: sea-surface temperature in January 2015, in °C.

It is output of the NEMO ocean model, from the iris-sample-data package, which is under
the Open Government Licence.
"""

import h5py
import iris_sample_data
import numpy as np
from scipy.spatial import KDTree

FILE = f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"


def _cells():
    with h5py.File(FILE) as file:
        layers = [file["nav_lat"][:], file["nav_lon"][:], file["tos"][0]]
    table = np.array(layers, dtype=float).reshape(3, -1)
    return table, table[2] < 1e19


def _vectors(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def samples(size, test_size=5000):
    """Return two disjoint random samples of the sea, each as (lat, lon, value)."""
    table, is_sea = _cells()
    sea = np.random.default_rng(0).permutation(table[:, is_sea], axis=1)
    return sea[:, :size], sea[:, size : size + test_size]


def on_grid(lat, lon):
    """Return the nearest cell's value on the grid with these axes, and NaN on land."""
    table, is_sea = _cells()
    grid = _vectors(*np.meshgrid(lat, lon, indexing="ij"))
    return np.where(is_sea, table[2], np.nan)[KDTree(_vectors(*table[:2])).query(grid)[1]]


def is_land(lat, lon):
    """Return a mask for the grid with these axes."""
    return np.isnan(on_grid(lat, lon))


def is_near(pos, centres, degrees):
    """Tell which (lat, lon) lie within some distance of any of the centres."""
    cosines = _vectors(*pos) @ _vectors(*np.transpose(centres)).T
    return cosines.max(axis=1) > np.cos(np.radians(degrees))
