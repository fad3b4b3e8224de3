"""One white noise, smoothed by three kernels."""

import sys

import gstools as gs
import numpy as np
import pyvista as pv

import gstools_sphkc as sk

step = 6 if "--small" in sys.argv else 0.5
grid = np.arange(-90, 90 + step, step), np.arange(0, 360, step)

plotter = pv.Plotter(shape=(1, 3), off_screen=True, window_size=(1320, 520), border=False)
for column, (mu, nu) in enumerate([(0.1, 2), (1, 0.125), (2, 3)]):
    model = sk.StepKernelSphere(len_scale=5000, mu=mu, nu=nu, geo_scale=gs.KM_SCALE)
    srf = gs.SRF(model, generator=sk.SphereGenerator, seed=1)
    srf.structured(grid)
    plotter.subplot(0, column)
    sk.plot_globe(srf, label=f"mu = {mu}, nu = {nu}", clim=(-3, 3), plotter=plotter)
plotter.screenshot("rough_to_smooth.png")
print("wrote rough_to_smooth.png")
