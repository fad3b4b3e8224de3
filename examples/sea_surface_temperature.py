"""Map the sea from 10,000 values with wide gaps and wrong ones, and check the answers."""

import sys
from functools import partial

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
from ocean import is_near, on_grid, samples
from scipy.stats import norm

import gstools_sphkc as sk

# GSTools' time for each target grows with the square of the data, so it gets fewer.
count, few, step = (400, 150, 4) if "--small" in sys.argv else (10_000, 1000, 1)
GAPS = [(25, -45), (-20, -15), (-25, 80), (30, -160), (-25, -115), (-50, -160)]
KM = {"latlon": True, "geo_scale": gs.KM_SCALE}

train, test = samples(2 * count, few)
train = train[:, ~is_near(train[:2], GAPS, 12)][:, :count]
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
truth = on_grid(lat, lon)
is_sea = np.isfinite(truth)
mean, variance = checked.average(grid, is_sea)
areas = is_sea * np.cos(np.radians(lat))[:, None]
print(
    f"Mean over the seas: {mean:.3f} ± {1.96 * np.sqrt(variance):.3f} °C (95%); "
    f"the truth is {np.average(np.nan_to_num(truth), weights=areas):.3f} °C"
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
