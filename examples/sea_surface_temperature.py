"""Map the sea from 10,000 values with wide gaps and wrong ones, and check the answers.

The data are output of the NEMO ocean model for January 2015, from the iris-sample-data
package, which is under the Open Government Licence.
"""

import sys
from functools import partial

import gstools as gs
import h5py
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree
from scipy.stats import norm

import gstools_sphkc as sk

with h5py.File(
    f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc"
) as file:
    cells = np.array([file["nav_lat"], file["nav_lon"], file["tos"][0]], float).reshape(
        3, -1
    )
sea = np.random.default_rng(0).permutation(cells[:, cells[2] < 1e19], axis=1)

# GSTools' time for each target grows with the square of the data, so it gets fewer.
count, few, step = (400, 150, 4) if "--small" in sys.argv else (10_000, 1000, 1)
GAPS = [(25, -45), (-20, -15), (-25, 80), (30, -160), (-25, -115), (-50, -160)]
KM = {"latlon": True, "geo_scale": gs.KM_SCALE}

train, test = sea[:, : 2 * count], sea[:, 2 * count :][:, :few]
to_xyz = sk.StepKernelSphere().isometrize
in_gap = np.max(to_xyz(np.transpose(GAPS)).T @ to_xyz(train[:2]), 0) > np.cos(
    np.radians(12)
)
train = train[:, ~in_gap][:, :count]
pos, clean = train[:2], train[2]
is_wrong = np.arange(count) % 200 == 7
values = np.where(is_wrong, 32 + 1.8 * clean, clean)
print(f"{count:,} values, six gaps of 2,700 km, and {is_wrong.sum()} values in °F\n")


def by_gstools(pos, values):
    model = gs.Exponential(**KM)
    model.fit_variogram(*gs.vario_estimate(pos, values, **KM))
    krige = gs.krige.Ordinary(model, pos, values, exact=False)
    return partial(krige, chunk_size=1)  # its quickest, as it then reads memory in order


def by_subsets(pos, values, robust=True):
    return sk.SubsetKrige(sk.StepKernelSphere(**KM), pos, values, robust=robust)


def score(name, krige):
    mean, variance = krige(test[:2])
    errors, deviation = test[2] - mean, np.sqrt(variance)
    z = errors / deviation
    crps = deviation * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    rmse, inside = np.sqrt(np.mean(errors**2)), np.mean(np.abs(z) < 1.96)
    print(f"{name:42} {rmse:6.2f} {crps.mean():6.2f} {inside:12.1%}")


print(f"{f'On {few:,} held-out values, in °C':42}   RMSE   CRPS  in 95% band")
score(f"GSTools, {few:,} values", by_gstools(pos[:, :few], values[:few]))
score("GSTools, the same with none wrong", by_gstools(pos[:, :few], clean[:few]))
score(f"SubsetKrige, {few:,} values", by_subsets(pos[:, :few], values[:few]))
score(f"SubsetKrige, all {count:,}", krige := by_subsets(pos, values))

# A sharp, real feature can be suspect too, such as a cold coast. That does little harm
# to a map, but it adds up in a mean. So for that, drop only what is far off.
is_suspect = krige.outlier_probability > 0.5
is_dropped = is_suspect & (np.abs(values - krige(pos)[0]) > 10)
print(
    f"\nSuspect: {is_suspect.sum()} values. Dropped as over 10 °C off: "
    f"{np.sum(is_dropped & is_wrong)} wrong and {np.sum(is_dropped & ~is_wrong)} right."
)
checked = by_subsets(pos[:, ~is_dropped], values[~is_dropped], robust=False)

grid = lat, lon = np.arange(-90 + step / 2, 90, step), np.arange(-180, 180, step)
nodes = to_xyz(np.meshgrid(lat, lon, indexing="ij"))
truth = cells[2, KDTree(to_xyz(cells[:2]).T).query(nodes.T)[1]].reshape(lat.size, -1)
is_sea = truth < 1e19
mean, variance = checked.average(grid, is_sea)
areas = is_sea * np.cos(np.radians(lat))[:, None]
print(
    f"Mean over the seas: {mean:.3f} ± {1.96 * np.sqrt(variance):.3f} °C (95%); "
    f"the truth is {np.average(truth, weights=areas):.3f} °C"
)

krige.structured(grid)
krige.field[~is_sea] = krige.krige_var[~is_sea] = np.nan
picture, label = "sea_surface_temperature.png", "sea-surface temperature (°C)"
try:
    style = {"label": label, "clim": (-2, 32), "view": (10, -35)}
    sk.plot_globe(krige, points=pos[:, is_dropped], screenshot=picture, **style)
except RuntimeError as error:
    print(f"Drawing a flat map in place of the globe, because {error}")
    plt.colorbar(plt.pcolormesh(lon, lat, krige.field), label=label)
    plt.savefig(picture)
print(f"wrote {picture}")
