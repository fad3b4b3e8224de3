"""Rank GSTools' models, the step kernel and a sum of two on sea-surface temperature.

The data are output of the NEMO ocean model for January 2015, from the iris-sample-data
package, which is under the Open Government Licence.
"""

import sys

import gstools as gs
import h5py
import iris_sample_data
import numpy as np

import gstools_sphkc as sk

with h5py.File(
    f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
) as file:
    cells = np.array([file["nav_lat"], file["nav_lon"], file["tos"][0]], float).reshape(
        3, -1
    )
sea = np.random.default_rng(0).permutation(cells[:, cells[2] < 1e19], axis=1)

train = sea[:, : 80 if "--small" in sys.argv else 1000]
km = {"latlon": True, "geo_scale": gs.KM_SCALE}
short, long = (sk.StepKernelSphere(len_scale=length, **km) for length in (500, 5000))
candidates = [
    gs.Exponential(**km),
    gs.Spherical(**km),
    gs.Matern(**km),
    long,
    short + long,
]

table = sk.select_model(candidates, train[:2], train[2], drift_functions="quadratic")
print(table)
print("Best:", table.best)
