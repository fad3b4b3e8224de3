"""From simulated rain gauges, some of them wrong, to the chance of heavy rain."""

import sys

import gstools as gs
import numpy as np

import gstools_sphkc as sk

small = "--small" in sys.argv
rng, count = np.random.default_rng(0), 400 if small else 5000
pos = np.array(
    [np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(0, 360, count)]
)
weather = sk.StepKernelSphere(len_scale=1.2 if small else 0.5, nu=0.4, nugget=0.15)
rain = (
    14
    * np.maximum(gs.SRF(weather, generator=sk.SphereGenerator, seed=2)(pos) - 0.2, 0) ** 2
)
is_wrong = rng.random(count) < 0.008
rain[is_wrong] = rng.uniform(150, 999, is_wrong.sum())

krige = sk.SubsetKrige(
    sk.StepKernelSphere(), pos, rain, normalizer="auto", bounds=(0, None), robust=True
)
is_suspect = krige.outlier_probability > 0.5
print(f"{np.mean(rain == 0):.0%} of the gauges are dry; transform: {krige.normalizer}")
print(
    f"{is_suspect.sum()} are suspect, among them {np.sum(is_suspect & is_wrong)} "
    f"of the {is_wrong.sum()} wrong ones"
)

step = 6 if small else 1
grid = np.arange(-90, 91, step), np.arange(0, 360, step)
chance = krige.distribution(grid, "structured").sf(5)
sk.plot_globe(
    grid,
    chance,
    "structured",
    label="chance of more than 5 mm",
    cmap="YlOrRd",
    clim=(0, 1),
    points=pos[:, is_suspect],
    view=(20, 10),
    screenshot="exceedance.png",
)
print("wrote exceedance.png")
