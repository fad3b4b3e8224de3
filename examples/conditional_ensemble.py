"""Three equally likely oceans that pass through the same few measurements."""

import sys

import gstools as gs
import numpy as np
import pyvista as pv
from ocean import is_land, samples

import gstools_sphkc as sk

step = 6 if "--small" in sys.argv else 1
train, _ = samples(150)
model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
sk.fit_reml(model, train[:2], train[2], drift_functions="quadratic", nugget=0, mu=1, nu=2)
krige = sk.SparseKrige(model, train[:2], train[2], drift_functions="quadratic")

grid = np.arange(-90, 91, step), np.arange(0, 360, step)
fields = krige.simulate(grid, size=3, seed=1, mesh_type="structured")
fields[:, is_land(*grid)] = np.nan

plotter = pv.Plotter(shape=(1, 3), off_screen=True, window_size=(1320, 520), border=False)
for member, field in enumerate(fields):
    plotter.subplot(0, member)
    style = {"label": f"member {member + 1} (°C)", "clim": (-2, 32), "view": (0, -150)}
    sk.plot_globe(grid, field, "structured", points=train[:2], plotter=plotter, **style)
plotter.screenshot("conditional_ensemble.png")
print("wrote conditional_ensemble.png")
