"""El Niño and La Niña along the equator, from a few scattered reports a month.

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
    lat, lon = file["latitude"][:], file["longitude"][:]
    months = np.datetime64("1970-01-01T00") + file["time"][:].astype(int)
    record = file["surface_temperature"][:].astype(float)
in_pacific = (lon > 160) & (lon < 267)
lon, record = lon[in_pacific], record[..., in_pacific]
truth = np.moveaxis(record, 0, -1).copy()  # (lat, lon, time), less each month's normal
for month in range(12):
    truth[..., month::12] -= truth[..., month::12].mean(axis=-1, keepdims=True)

# Ships report some twelve times a month, anywhere, with an error of 0.1 °C.
rng = np.random.default_rng(0)
count = 200 if "--small" in sys.argv else 12 * months.size
i, j, k = rng.integers(truth.shape, size=(count, 3)).T
reports = truth[i, j, k] + rng.normal(0, 0.1, count)

model = sk.StepKernelSphere(temporal=True)
krige = sk.SubsetKrige(model, (lat[i], lon[j], months[k]), reports)
equator = lat.size // 2
mean, variance = (a[0] for a in krige.structured(([lat[equator]], lon, months)))
is_inside = np.abs(mean - truth[equator]) < 1.96 * np.sqrt(variance)
print(
    f"RMSE {np.std(mean - truth[equator]):.2f} °C; in the 95% band {is_inside.mean():.0%}"
)

nino = (lon >= 190) & (lon <= 240)
index, spread = krige.average((lat, lon[nino], months))
true_index = truth[:, nino].mean(axis=(0, 1))

figure, axes = plt.subplots(1, 3, sharey=True, figsize=(10, 5), layout="constrained")
for panel, field, title in (axes[0], truth[equator], "Truth"), (axes[1], mean, "Kriged"):
    image = panel.pcolormesh(lon, months, field.T, cmap="RdBu_r", vmin=-2.5, vmax=2.5)
    panel.set(title=f"{title}, on the equator", xlabel="longitude (° E)")
axes[1].plot(lon[j], months[k], "k.", ms=1.5)
figure.colorbar(image, ax=axes[1], label="anomaly (°C)")
half = 1.96 * np.sqrt(spread)
axes[2].fill_betweenx(months, index - half, index + half, alpha=0.4, label="95% band")
axes[2].plot(true_index, months, "k", lw=0.8, label="truth")
axes[2].set(title="Mean over the Niño 3.4 box", xlabel="anomaly (°C)")
axes[2].legend()
figure.savefig("el_nino.png")
print("wrote el_nino.png")
