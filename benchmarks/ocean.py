"""Sea-surface temperature in January 2015, in °C.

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


def on_grid(lat, lon):
    """Return the nearest cell's value on the grid with these axes, and NaN on land."""
    table, is_sea = _cells()
    grid = _vectors(*np.meshgrid(lat, lon, indexing="ij"))
    return np.where(is_sea, table[2], np.nan)[KDTree(_vectors(*table[:2])).query(grid)[1]]
