"""A region's mean temperature, year by year, from stations that come and go.

The truth is a climate model's air temperature under the A1B scenario, from the
iris-sample-data package, which is under the Open Government Licence.
"""

import sys

import gstools as gs
import h5py
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np

import gstools_sphkc as sk

with h5py.File(f"{iris_sample_data.path}/A1B_north_america.nc") as file:
    grid, record = (file["latitude"][:], file["longitude"][:]), file["air_temperature"][:]
every = 24 if "--small" in sys.argv else 1
years = (1860 + np.arange(len(record)))[::every]
record = (record - record[:60].mean(axis=0))[::every]
lat, lon = np.meshgrid(*grid, indexing="ij")

# Each station reports for some decades, and they grow more numerous.
rng = np.random.default_rng(0)
stations = rng.choice(lat.size, 250, replace=False)
opened = 2100 - 290 * rng.random(250) ** 1.3
is_open = (opened < years[:, None]) & (
    years[:, None] < opened + rng.uniform(40, 160, 250)
)
pos = lat.ravel()[stations], lon.ravel()[stations]
reports = record.reshape(len(years), -1)[:, stations] + rng.normal(0, 0.2, is_open.shape)
reports[~is_open] = np.nan

model = sk.StepKernelSphere(geo_scale=gs.KM_SCALE)
sk.fit_reml(model, pos, reports)
region = (lat >= 30) & (lat <= 50) & (lon >= 240) & (lon <= 285)
mean, variance = sk.SparseKrige(model, pos, reports).average(grid, region)

weights = region * np.cos(np.radians(lat))
truth = np.sum(record * weights, axis=(1, 2)) / weights.sum()
half = 1.96 * np.sqrt(variance)
print(
    f"{model}\nYears with the truth in the band: {np.mean(abs(mean - truth) < half):.0%}"
)

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
for axes, base in (top, 0), (bottom, truth):
    axes.fill_between(
        years,
        mean - half - base,
        mean + half - base,
        alpha=0.4,
        lw=0,
        label="kriged, 95% band",
    )
    axes.plot(years, truth - base, "k", lw=0.7, label="truth")
top.set(ylabel="anomaly (K)", title="Mean over 30-50° N, 120-75° W")
top.legend()
bottom.set(ylabel="less the truth (K)", xlabel="year")
figure.savefig("regional_series.png")
print("wrote regional_series.png")
