"""`fit_variogram` beside that of `gs.Matern`. Usage: variogram_fits.py DATA_FOLDER"""

import sys
from pathlib import Path

import gstools as gs
import numpy as np
import pandas as pd
from datasets import load
from measure import seconds, uniform

import gstools_sphkc as sk


def simulated(model, pos):
    return pos, gs.SRF(model, seed=1)(pos)


def cases(folder):
    """Yield names and empirical variograms in radians. Data get GSTools' default bins."""
    lags = np.linspace(0.02, 1.5, 30)
    gamma = sk.StepKernelSphere(nugget=0.1, mu=1.5, nu=2).vario_yadrenko(lags)
    yield "a known curve", (lags, gamma * np.random.default_rng(0).normal(1, 0.02, 30))
    rng = np.random.default_rng(0)
    first = rng.uniform([[-70], [-180]], [[70], [180]], (2, 300))
    region = rng.uniform([[40], [0]], [[60], [30]], (2, 500))
    data = {
        "the README's script": simulated(sk.StepKernelSphere(), first),
        "a region": simulated(gs.Exponential(latlon=True, len_scale=0.05), region),
        **{
            f"the globe, {kind.__name__} of {length}": simulated(
                kind(latlon=True, len_scale=length, nugget=0.05), uniform(1000)
            )
            for kind in (gs.Exponential, gs.Gaussian)
            for length in (0.2, 1, 3)
        },
    }
    germany = pd.read_csv(Path(folder) / "gstools_dwd_temp.csv.gz")
    data["Germany"] = germany[["lat", "lon"]].to_numpy().T, germany.temp.to_numpy()
    for name in "wmo", "daily", "argo", "co2", "rain", "modis", "sea floor":
        rows = load(folder, name)[0]
        rows = rows[:, :: rows.shape[1] // 5000 + 1]
        data[name] = rows[:2], rows[2]
    for name, (pos, values) in data.items():
        yield name, gs.vario_estimate(pos, values, latlon=True)


def fitted(kind, variogram):
    # Each fit must build its own tables.
    sk._kernels.table._cache.clear()
    return kind(latlon=True).fit_variogram(*variogram, return_r2=True)[2]


if __name__ == "__main__":
    for name, variogram in cases(sys.argv[1]):
        (ours, r2), (theirs, their_r2) = (
            (
                seconds(lambda k=kind, v=variogram: fitted(k, v), 5),
                fitted(kind, variogram),
            )
            for kind in (sk.StepKernelSphere, gs.Matern)
        )
        print(
            f"{name:32} {ours:.3f} s, R² {r2:.5f}; Matérn {theirs:.3f} s, "
            f"R² {their_r2:.5f}; ratio {ours / theirs:.1f}"
        )
