"""Map sea-surface temperature from a sample, and score the map on the rest.

The data are January 2015 in the NEMO ocean model, from the iris-sample-data package
(Met Office, Open Government Licence).
"""

import argparse

import gstools as gs
import h5py
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np

import gstools_sphkc as sk

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=500, help="number of data")
size = parser.parse_args().size

with h5py.File(
    f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
) as file:
    table = np.array([file["nav_lat"], file["nav_lon"], file["tos"][0]], dtype=float)
table = np.random.default_rng(0).permutation(table[:, table[2] < 1e19], axis=1)
train, test = table[:, :size], table[:, size : 5 * size]

km = {"latlon": True, "geo_scale": gs.KM_SCALE}
variogram = gs.vario_estimate(train[:2], train[2], np.linspace(0, 6000, 31), **km)
for kind in gs.Exponential, gs.Spherical, sk.StepKernelSphere:
    model = kind(**km)
    model.fit_variogram(*variogram)
    krige = gs.krige.Ordinary(model, train[:2], train[2])
    error = krige(test[:2], return_var=False) - test[2]
    print(f"held-out RMSE {np.sqrt(np.mean(error**2)):.3f} °C  {model}")

lat, lon = np.arange(-88, 90, 4), np.arange(-178, 180, 4)
plt.colorbar(plt.pcolormesh(lon, lat, krige.structured((lat, lon), return_var=False)))
plt.savefig("sea_surface_temperature.png")
