"""A section through the tropical Atlantic, from the profiles of three biased ships.

The temperatures are from the iris-sample-data package, which is under the Open Government
Licence. The ships and their errors are simulated.
"""

import sys

import h5py
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np

import gstools_sphkc as sk

with h5py.File(f"{iris_sample_data.path}/atlantic_profiles.nc") as file:
    lat, lon = file["lat"][:], np.roll((file["lon"][:] + 180) % 360 - 180, -1)
    depth = file["depth"][:25]
    truth = np.roll(file["theta"][:25], -1, axis=2).transpose(1, 2, 0) - 273.15
if "--small" in sys.argv:
    depth, truth = depth[::3], truth[..., ::3]

# No ship has sailed along the section, which is the fourth row of the grid.
rng = np.random.default_rng(0)
i, j = np.divmod(rng.choice(np.r_[:24, 32:48], 24, replace=False), lon.size)
biases = {"A": 0.3, "B": 0.0, "C": -0.3}
ships = np.resize(list(biases), i.size)
values = truth[i, j] + rng.normal(0, 0.02, (i.size, depth.size))  # (profile, level)
values += np.array([biases[ship] for ship in ships])[:, None]

krige = sk.SubsetKrige(
    sk.StepKernelSphere(), (lat[i], lon[j]), values, vertical=depth, platform=ships
)
for ship, (bias, variance) in krige.platform_bias.items():
    half = 1.96 * np.sqrt(variance)
    print(f"ship {ship}: bias {bias:+.2f} ± {half:.2f} °C; the truth is {biases[ship]:+}")

mean, variance = krige((np.full(lon.size, lat[3]), lon), levels=depth)
errors = mean - truth[3]
inside = np.mean(np.abs(errors) < 1.96 * np.sqrt(variance))
print(f"section: RMSE {np.sqrt(np.mean(errors**2)):.2f} °C; in the 95% band {inside:.0%}")

mean, variance = krige.average((lat, lon), levels=depth, layer=True)
of_levels = np.average(truth.mean(axis=1), axis=0, weights=np.cos(np.radians(lat)))
wanted = np.diff(depth) @ (of_levels[1:] + of_levels[:-1]) / 2 / np.ptp(depth)
print(f"layer: {mean:.2f} ± {1.96 * np.sqrt(variance):.2f} °C; the truth is {wanted:.2f}")

along, levels = np.linspace(lon[0], lon[-1], 71), np.linspace(depth[0], depth[-1], 80)
mean, variance = krige((np.full(along.size, lat[3]), along), levels=levels)

figure, axes = plt.subplots(2, figsize=(10, 7), sharex=True, layout="constrained")
style = {"cmap": "RdYlBu_r", "vmin": truth[3].min(), "vmax": truth[3].max()}
image = axes[0].pcolormesh(along, levels, mean.T, **style)
axes[0].contour(along, levels, mean.T, np.arange(8, 28, 4), colors="k", linewidths=0.5)
axes[0].scatter(*np.meshgrid(lon, depth), 22, truth[3].T, ec="k", lw=0.3, **style)
figure.colorbar(image, label="°C")
axes[0].set_title(f"Kriged along {-lat[3]:.1f}° S; the dots are the unseen truth")
image = axes[1].pcolormesh(along, levels, np.sqrt(variance.T), vmin=0)
figure.colorbar(image, label="°C")
axes[1].set(title="Its standard deviation", xlabel="longitude (° E)")
for panel in axes:
    panel.set(ylabel="depth (m)", ylim=(depth[-1], 0))
figure.savefig("ocean_section.png")
print("wrote ocean_section.png")
