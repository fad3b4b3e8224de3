"""Four step kernels at the top of a sphere, as in the paper, with height for value."""

import sys

import numpy as np
import pyvista as pv

import gstools_sphkc as sk

RADIUS = 60  # degrees
lon = np.arange(0, 360, 15 if "--small" in sys.argv else 2)

plotter = pv.Plotter(shape=(1, 4), off_screen=True, window_size=(1320, 420), border=False)
for column, (mu, nu) in enumerate([(1, 0.25), (1, 1), (2, 2), (1, 4)]):
    kernel = sk.StepKernel.from_function(lambda h, mu=mu, nu=nu: (1 - h**mu) ** nu, 8)
    # Two parallels close together at each rim make the wall of a step.
    rims = RADIUS * kernel.radii
    distance = np.sort(
        np.concatenate([np.arange(0.7, 180, 1.5), rims - 0.01, rims + 0.01])
    )
    profile = np.append(kernel.values, 0)[np.searchsorted(rims, distance)]
    globe = sk.to_globe(
        (90 - distance, lon), np.outer(profile, np.ones(lon.size)), "structured"
    )
    globe.points = globe.points * (1 + 0.5 * globe["field"][:, None])

    plotter.subplot(0, column)
    plotter.add_mesh(
        globe, cmap="viridis", clim=(0, 1), show_scalar_bar=False, ambient=0.25
    )
    plotter.add_text(f"mu = {mu}, nu = {nu}", position="lower_edge", font_size=12)
    plotter.camera_position = [(6.2, 0, 2.8), (0, 0, 0.1), (0, 0, 1)]
plotter.screenshot("kernels_on_a_sphere.png")
print("wrote kernels_on_a_sphere.png")
