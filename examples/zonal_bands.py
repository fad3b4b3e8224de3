"""A field drawn out along the parallels, most of all in the tropics."""

import sys

import gstools as gs
import numpy as np

import gstools_sphkc as sk

model = sk.VaryingKernelSphere(
    len_scale=lambda lat, lon: 2000 + 5000 * np.cos(np.radians(lat)) ** 2,
    anis=lambda lat, lon: 1 - 0.85 * np.cos(np.radians(lat)) ** 0.5,
    geo_scale=gs.KM_SCALE,
)
step = 6 if "--small" in sys.argv else 0.5
srf = gs.SRF(model, generator=sk.SphereGenerator, seed=1)
srf.structured((np.arange(-90, 90 + step, step), np.arange(0, 360, step)))
sk.plot_globe(
    srf, label="anomaly", clim=(-3, 3), view=(20, -30), screenshot="zonal_bands.png"
)
print("wrote zonal_bands.png")
