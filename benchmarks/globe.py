"""A 721 × 1440 field as a closed mesh, beside PyVista's own open spherical grid."""

import numpy as np
import pyvista as pv
from measure import seconds

import gstools_sphkc as sk

lat, lon = np.linspace(-90, 90, 721), np.arange(1440) / 4
values = np.random.default_rng(0).normal(size=(721, 1440))


def by_pyvista():
    grid = pv.grid_from_sph_coords(lon, 90 - lat, [1.0])
    grid["field"] = values.ravel(order="F")
    return grid.extract_surface(algorithm="dataset_surface")


ours = seconds(lambda: sk.to_globe((lat, lon), values, "structured"), 3)
theirs = seconds(by_pyvista, 3)
print(
    f"to_globe: {ours:.2f} s; grid_from_sph_coords: {theirs:.2f} s; "
    f"ratio {theirs / ours:.1f}"
)
