"""Seasons, a regional series and a map of trends, from moorings with broken records.

The truth is the Met Office's OSTIA analysis of sea-surface temperature, from the
iris-sample-data package, which is under the Open Government Licence.
"""

import sys

import h5py
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np

import gstools_sphkc as sk

with h5py.File(f"{iris_sample_data.path}/ostia_monthly.nc") as file:
    lat, lon = file["latitude"][::2], file["longitude"][:]
    dates = np.datetime64("1970-01-01T00") + file["time"][:48].astype(int)
    record = file["surface_temperature"][:48, ::2].astype(float) - 273.15
columns = np.flatnonzero((lon > 160) & (lon < 267))[::3]
lon, truth = lon[columns], record[..., columns]  # (time, lat, lon)
is_sea = truth[0] < 100  # Islands have a large fill value.

# Each mooring has an error of 0.1 °C, and is silent for a year.
rng = np.random.default_rng(0)
count = 6 if "--small" in sys.argv else 40
i, j = np.divmod(rng.choice(np.flatnonzero(is_sea), count, replace=False), lon.size)
values = truth[:, i, j] + rng.normal(0, 0.1, (dates.size, count))
since = np.arange(dates.size)[:, None] - rng.integers(-6, dates.size - 6, count)
values[(since >= 0) & (since < 12)] = np.nan

model = sk.StepKernelSphere(temporal=True)
krige = sk.SubsetKrige(model, (lat[i], lon[j]), values, times=dates)

month = dates.astype("datetime64[M]").astype(int) % 12 + 1
weights = (np.isin(month, [3, 4, 5]) * 1.0 - np.isin(month, [9, 10, 11])) / 12
seasons = krige.time_average((lat, lon), dates, weights, mesh_type="structured")
slope, variance = krige.time_trend((lat, lon), dates, mesh_type="structured")
trend = 365.25 * slope, 365.25**2 * variance
east = lon >= 210
series = krige.average((lat, lon[east], dates))

years = (dates - dates[0]) / np.timedelta64(1, "D") / 365.25
true_series = truth[..., east].mean(axis=(1, 2))
for name, found, wanted in [
    ("seasons", np.array(seasons)[:, is_sea], weights @ truth[:, is_sea]),
    ("trends", np.array(trend)[:, is_sea], np.polyfit(years, truth[:, is_sea], 1)[0]),
    ("series", series, true_series),
]:
    errors = found[0] - wanted
    inside = np.mean(np.abs(errors) < 1.96 * np.sqrt(found[1]))
    print(f"{name}: RMSE {np.sqrt(np.mean(errors**2)):.3f}; in the 95% band {inside:.0%}")

figure, axes = plt.subplots(3, figsize=(10, 7), layout="constrained")
for panel, (mean, _), title, unit in [
    (axes[0], seasons, "March to May less September to November, and the moorings", "°C"),
    (axes[1], trend, "Trend over four years; dots where its sign is sure", "°C a year"),
]:
    limit = np.abs(mean).max()
    image = panel.pcolormesh(lon, lat, mean, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, ax=panel, label=unit)
    panel.set(title=title, xlabel="longitude (° E)", ylabel="latitude (° N)")
axes[0].plot(lon[j], lat[i], "k^", ms=4)
rows, cols = np.nonzero(np.abs(trend[0]) > 1.96 * np.sqrt(trend[1]))
axes[1].plot(lon[cols], lat[rows], "k.", ms=2)
half = 1.96 * np.sqrt(series[1])
axes[2].fill_between(dates, series[0] - half, series[0] + half, label="95% band")
axes[2].plot(dates, true_series, "k", lw=0.8, label="truth")
axes[2].set(title="Mean east of 150° W", ylabel="°C")
axes[2].legend()
figure.savefig("climatology.png")
print("wrote climatology.png")
