"""The sea is calm in the tropics and restless along its fronts: fit it locally.

The data are output of the NEMO ocean model for January 2015, from the iris-sample-data
package, which is under the Open Government Licence.
"""

import sys

import gstools as gs
import h5py
import iris_sample_data
import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

import gstools_sphkc as sk

with h5py.File(
    f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
) as file:
    cells = np.array([file["nav_lat"], file["nav_lon"], file["tos"][0]], float).reshape(
        3, -1
    )
sea = np.random.default_rng(0).permutation(cells[:, cells[2] < 1e19], axis=1)

small = "--small" in sys.argv
train, test = sea[:, : 350 if small else 8000], sea[:, -5000:]
model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
krige = sk.SubsetKrige(model, train[:2], train[2])
mean, variance = krige(test[:2])
rmse = np.sqrt(np.mean((mean - test[2]) ** 2))
inside = np.mean(np.abs(mean - test[2]) < 1.96 * np.sqrt(variance))
print(f"held out: RMSE {rmse:.3f} °C, {inside:.1%} in the 95% interval")

step = 6 if small else 1
grid = np.arange(-90, 91, step), np.arange(0, 360, step)
nodes = np.meshgrid(*grid, indexing="ij")
nearest = KDTree(model.isometrize(cells[:2]).T).query(model.isometrize(nodes).T)[1]
is_land = cells[2, nearest].reshape(nodes[0].shape) > 1e19
deviation = np.where(is_land, np.nan, np.sqrt(krige.structured(grid)[1]))

plotter = pv.Plotter(shape=(1, 2), off_screen=True, window_size=(1100, 620), border=False)
style = {"view": (10, -40), "plotter": plotter}
sk.plot_globe(
    grid,
    deviation,
    "structured",
    label="standard deviation (°C)",
    cmap="magma",
    clim=(0, 1),
    **style,
)
plotter.subplot(0, 1)
sk.plot_globe(
    krige.subset_pos,
    krige.subset_parameters["len_scale"],
    label="local range (km)",
    **style,
)
plotter.screenshot("local_models.png")
print("wrote local_models.png")
