"""Three equally likely oceans that pass through the same few measurements.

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

step = 6 if "--small" in sys.argv else 1
train = sea[:, :150]
model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
sk.fit_reml(model, train[:2], train[2], drift_functions="quadratic", nugget=0, mu=1, nu=2)
krige = sk.SparseKrige(model, train[:2], train[2], drift_functions="quadratic")

grid = np.arange(-90, 91, step), np.arange(0, 360, step)
fields = krige.simulate(grid, size=3, seed=1, mesh_type="structured")
nodes = np.meshgrid(*grid, indexing="ij")
nearest = KDTree(model.isometrize(cells[:2]).T).query(model.isometrize(nodes).T)[1]
is_land = cells[2, nearest].reshape(nodes[0].shape) > 1e19
fields[:, is_land] = np.nan

plotter = pv.Plotter(shape=(1, 3), off_screen=True, window_size=(1320, 520), border=False)
for member, field in enumerate(fields):
    plotter.subplot(0, member)
    style = {"label": f"member {member + 1} (°C)", "clim": (-2, 32), "view": (0, -150)}
    sk.plot_globe(grid, field, "structured", points=train[:2], plotter=plotter, **style)
plotter.screenshot("conditional_ensemble.png")
print("wrote conditional_ensemble.png")
