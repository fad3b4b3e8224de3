"""The public data sets and their splits, and GPBoost as the peer on them.

The files are not part of the package; docs/benchmarks.md says where they come from.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd


def load(folder, name):
    """Return training and test rows of (lat, lon, value)."""

    def read(file):
        return pd.read_csv(Path(folder) / f"{file}.csv.gz")

    if name == "co2":
        truth = read("fields_co2_truth").query("observed == 0")
        tables = (
            read("fields_co2_obs")[["lat", "lon", "co2"]],
            truth[["lat", "lon", "co2_true"]],
        )
    else:
        if name == "wmo":
            rows = read("wmo_normals_tavg").query("valid == 1")[
                ["lat", "lon", "temp_annual"]
            ]
        else:
            rows = read("argo2016")[["lat", "lon", "temp100"]]
        test = np.arange(len(rows)) % 10 == 0
        if name == "gaps":
            test = (np.floor(rows.lat / 10) % 3 == 0) & (np.floor(rows.lon / 10) % 3 == 0)
        tables = rows[~test], rows[test]
    return [np.ascontiguousarray(table.to_numpy(float).T) for table in tables]


def gpboost(train, test, with_nugget=True):
    """Return the mean, variance, and seconds to fit and to predict."""
    import gpboost as gpb

    def xyz(rows):
        lat, lon = np.radians(rows[:2])
        return np.column_stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        )

    start = time.perf_counter()
    model = gpb.GPModel(
        gp_coords=xyz(train),
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=30,
    )
    model.fit(y=train[2].copy(), X=np.ones((train.shape[1], 1)))
    fitted = time.perf_counter()
    result = model.predict(
        gp_coords_pred=xyz(test),
        X_pred=np.ones((test.shape[1], 1)),
        predict_var=True,
        predict_response=with_nugget,
    )
    return result["mu"], result["var"], fitted - start, time.perf_counter() - fitted
