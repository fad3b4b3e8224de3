"""The sea is calm in the tropics and restless along its fronts: fit it locally."""

import sys

import gstools as gs
import numpy as np
import pyvista as pv
from ocean import is_land, samples

import gstools_sphkc as sk

small = "--small" in sys.argv
train, test = samples(350 if small else 8000)
model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
krige = sk.SubsetKrige(model, train[:2], train[2])
mean, variance = krige(test[:2])
rmse = np.sqrt(np.mean((mean - test[2]) ** 2))
inside = np.mean(np.abs(mean - test[2]) < 1.96 * np.sqrt(variance))
print(f"held out: RMSE {rmse:.3f} °C, {inside:.1%} in the 95% interval")

step = 6 if small else 1
grid = np.arange(-90, 91, step), np.arange(0, 360, step)
deviation = np.where(is_land(*grid), np.nan, np.sqrt(krige.structured(grid)[1]))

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
