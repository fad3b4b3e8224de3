"""Choose a model for sea-surface temperature, see what was fitted, and check it.

The data are output of the NEMO ocean model for January 2015, from the iris-sample-data
package, which is under the Open Government Licence.
"""

import sys

import gstools as gs
import h5py
import iris_sample_data
import numpy as np
import xarray as xr

import gstools_sphkc as sk

path = f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
with h5py.File(path) as file:
    cells = np.array([file["nav_lat"], file["nav_lon"], file["tos"][0]], float)
sea = np.random.default_rng(0).permutation(cells[:, cells[2] < 1e19], axis=1)
lat, lon, values = sea[:, : 100 if "--small" in sys.argv else 1500]
sst = xr.DataArray(values, dims="site", name="temperature", attrs={"units": "°C"})


def polar_cooling(lat, lon):
    """Rise from 0 at the equator to 1 at the poles."""
    return np.sin(np.radians(lat)) ** 2


km = {"latlon": True, "geo_scale": gs.KM_SCALE}
candidates = [
    gs.Exponential(**km),
    gs.Gaussian(**km),
    gs.Matern(**km),
    sk.StepKernelSphere(**km),
    sk.SubsetKrige,
]
# Whole boxes of 10° are left out, since a map has to bridge gaps of that size.
boxes = 100 * (lat // 10) + lon // 10
table = sk.select_model(
    candidates, (lat, lon), sst, drift_functions=polar_cooling, by="crps", groups=boxes
)
print(table, end="\n\n")
table.plot().savefig("model_selection.png")

model = sk.StepKernelSphere(**km)
fit = sk.fit_reml(model, (lat, lon), sst, drift_functions=polar_cooling)
print(model, fit.standard_errors, sep="\n", end="\n\n")

krige = sk.SubsetKrige(sk.StepKernelSphere(**km), (lat, lon), sst, polar_cooling)
print(krige.summary(), end="\n\n")
krige.variogram().plot().figure.savefig("model_selection_variogram.png")

check = krige.cross_validate(groups=boxes)
print(check)
check.plot().savefig("model_selection_validation.png")
print("wrote model_selection.png, and two more for the variogram and the validation")
