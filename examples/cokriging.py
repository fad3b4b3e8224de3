"""March's sea-surface temperature from 300 ships, with the help of January's.

Both are output of the NEMO ocean model, from the iris-sample-data package, which is
under the Open Government Licence.
"""

import sys

import h5py
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np

import gstools_sphkc as sk


def month(dates):
    with h5py.File(f"{iris_sample_data.path}/NEMO/nemo_1m_{dates}_grid-T.nc") as file:
        layers = [file["nav_lat"][:], file["nav_lon"][:], file["tos"][0]]
    table = np.array(layers, dtype=float).reshape(3, -1)
    return table[:, (table[2] < 1e19) & (np.abs(table[0]) < 65)]


january, march = month("20150101-20150201"), month("20150301-20150401")
order = np.random.default_rng(0).permutation(march.shape[1])
count, checked = (500, 500) if "--small" in sys.argv else (6000, 40_000)
ships, satellite = march[:, order[:300]], january[:, order[300:][:count]]
truth = march[:, order[-checked:]]

model = sk.StepKernelSphere()
fits = {
    "Ships alone": sk.SubsetKrige(model, ships[:2], ships[2]),
    "With January as a secondary": sk.SubsetKrige(
        model, ships[:2], ships[2], secondary=[(satellite[:2], satellite[2])]
    ),
}

figure, axes = plt.subplots(
    3, figsize=(7, 8), height_ratios=[2, 2, 1], layout="constrained"
)
for panel, (title, krige) in zip(axes, fits.items(), strict=False):
    mean, variance = krige(truth[:2])
    errors = mean - truth[2]
    share = np.mean(errors**2 < 1.96**2 * variance)
    text = f"{title}: RMSE {errors.std():.2f} °C, {share:.0%} in the 95% band"
    print(text)
    dots = panel.scatter(*truth[1::-1], 2, errors, lw=0, cmap="RdBu_r", vmin=-3, vmax=3)
    panel.set(title=text, facecolor="0.75", xlim=(-180, 180), ylim=(-65, 65))
figure.colorbar(dots, ax=axes[:2], label="error (°C)", shrink=0.6)
ranges = 6371 * np.array(krige.pooled_model.len_scales)
axes[2].semilogx(ranges, krige.secondary_correlation[0, :-1], "o-")
axes[2].set(xlabel="range of the structure (km)", ylabel="correlation")
figure.savefig("cokriging.png")
print("wrote cokriging.png")
