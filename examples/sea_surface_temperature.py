"""Fit by REML, krige sea-surface temperature, score it on held-out data, and draw it."""

import sys

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
from ocean import is_land, samples

import gstools_sphkc as sk

SMALL = "--small" in sys.argv
train, test = samples(200 if SMALL else 400)

for kind in gs.Exponential, gs.Spherical, sk.StepKernelSphere:
    model = kind(latlon=True, geo_scale=gs.KM_SCALE)
    sk.fit_reml(model, train[:2], train[2], drift_functions="quadratic")
    krige = sk.SparseKrige(model, train[:2], train[2], drift_functions="quadratic")
    mean, variance = krige(test[:2])
    rmse = np.sqrt(np.mean((mean - test[2]) ** 2))
    inside = np.mean(np.abs(mean - test[2]) < 1.96 * np.sqrt(variance))
    print(f"{model}\n    held out: RMSE {rmse:.3f} °C, {inside:.1%} in the 95% interval")

step = 5 if SMALL else 1
lat, lon = np.arange(-90, 90 + step, step), np.arange(-180, 180, step)
mean, variance = krige.structured((lat, lon))
land = is_land(lat, lon)
krige.field[land] = krige.krige_var[land] = np.nan

picture = "sea_surface_temperature.png"
try:
    sk.plot_globe(
        krige, label="sea-surface temperature (°C)", view=(15, -40), screenshot=picture
    )
except RuntimeError as error:
    print(f"Drawing a flat map in place of the globe, because {error}")
    plt.colorbar(
        plt.pcolormesh(lon, lat, krige.field), label="sea-surface temperature (°C)"
    )
    plt.savefig(picture)
print(f"wrote {picture}")
