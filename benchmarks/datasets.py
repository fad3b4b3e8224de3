"""The public data sets and their splits, and GPBoost as the peer on them.

The files are not part of the package; docs/benchmarks.md says where they come from.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

#: Each data set's file, value and external drifts.
FILES = {
    "argo": ("argo2016", "temp100"),
    "gaps": ("argo2016", "temp100"),
    "wmo": ("wmo_normals_tavg", "temp_annual"),
    "modis": ("modis_temperature", "temp"),
    "sea floor": ("baja_bathymetry", "depth"),
    "daily": ("daily_temperature", "temp_05", "elevation"),
    "spoiled": ("wmo_normals_tavg", "temp_annual"),
    "rain": ("daily_rain", "rain"),
    "heat": ("heat_flow", "heat_flow", "test"),
}
#: Where whole boxes are held out: their side, and their periods in lat and lon.
BOXES = {"gaps": (10, 3, 3), "modis": (0.5, 2, 3), "sea floor": (0.5, 3, 3)}


def load(folder, name, shift=0):
    """Return training and test rows of (lat, lon, value), and then any external drift.

    A ``shift`` gives another split, to choose defaults on.
    """

    def read(file, *columns):
        table = pd.read_csv(Path(folder) / f"{file}.csv.gz")
        table = table.query("valid == 1") if "valid" in table else table
        return table[["lat", "lon", *columns]]

    if name == "co2":
        truth = read("fields_co2_truth", "co2_true", "observed").query("observed == 0")
        tables = read("fields_co2_obs", "co2"), truth.drop(columns="observed")
    else:
        rows = read(*FILES[name])
        test = np.arange(len(rows)) % 10 == shift
        if name in BOXES:
            side, *periods = BOXES[name]
            boxes = np.floor(rows[["lat", "lon"]] / side) - shift
            test = (boxes % periods == 0).all(axis=1)
        if name == "heat":
            test = rows.pop("test") == 1
            if shift:
                rows = rows[~test]
                test = rows.groupby(["lat", "lon"]).ngroup() % 10 == shift
        tables = rows[~test].dropna(), rows[test].dropna()
    train, test = (np.array(table.to_numpy(float).T, order="C") for table in tables)
    if name == "spoiled":
        train[2, 37::100] = 32 + 1.8 * train[2, 37::100]
        train[2, 71::100] *= -1
    return train, test


def load_in_time(folder, name, shift=0):
    """Return rows as `load` does, each with its day."""
    files = {"argo": "argo2016", "pm10": "pm10_germany", "europe": "daily_temperature"}
    table = pd.read_csv(Path(folder) / f"{files[name]}.csv.gz")
    if name == "argo":
        table["value"], test = table.temp100, np.arange(len(table)) % 10 == shift
    elif name == "pm10":
        table["value"] = table.pm10
        table["day"] = pd.to_datetime(table.date).dt.dayofyear - 1
    else:
        table = table.dropna(subset="elevation").reset_index(drop=True)
        table = table.query("35 <= lat <= 72 and -11 <= lon <= 40")
        table = pd.concat(
            table.assign(station=table.index, day=k, value=table[f"temp_{k + 1:02}"])
            for k in range(12)
        ).dropna(subset="value")
    if name != "argo":
        test = (table.day // 3 + table.station) % 10 == shift
    columns = ["day", "lat", "lon", "value", *["elevation"] * (name == "europe")]
    parts = (table[rows][columns].to_numpy(float).T.copy() for rows in (~test, test))
    return [(rows[1:], rows[0]) for rows in parts]


def load_record(folder, name, shift=0):
    """Return the training and the test table of a monthly record."""
    file, split = name.split(", ")
    table = pd.read_csv(Path(folder) / f"{file}_monthly.csv.gz", parse_dates=["date"])
    table = table.rename(columns={"tmax": "value", "temp": "value"})
    years = table.date.dt.year - (1988 if file == "colorado" else 0)
    test = {
        "years out": (years + table.station) % 10 == shift,
        "last year": years == years.max() - shift,
        "stations out": table.station % 4 == shift,
    }[split]
    # A forecast must not see later years.
    is_later = (years > years.max() - shift) & (split == "last year")
    return table[~test & ~is_later], table[test]


def load_columns(folder, name, shift=0):
    """Return the training and the test table of data with levels or platforms.

    They have ``lat``, ``lon`` and ``value``, and any of ``time``, ``vertical``,
    ``ext_drift`` and ``platform``.
    """
    file, *columns = {
        "calcofi": ("calcofi", "temp", "depth", "date"),
        "radiosondes": ("radiosondes", "temp", "pressure", None),
        "wmo": ("wmo_normals_tavg", "temp_annual", "elevation", None),
        "nights": ("daily_extremes", "tmin", "elevation", None),
        "ships": ("ships_1916", "sst", None, "day"),
    }[name]
    table = pd.read_csv(Path(folder) / f"{file}.csv.gz")
    names = dict(zip(columns, ["value", "vertical", "time"], strict=True))
    table = table.rename(columns=names)
    if name == "calcofi":
        table["time"], parts = pd.to_datetime(table.time), table.cast % 10
    elif name == "radiosondes":
        parts = table.station % 10
    elif name == "ships":
        table["platform"], parts = table.ship, (table.time // 7 + table.ship) % 8
    else:
        table = table.query("valid == 1" if name == "wmo" else "lat > 20 and lon < -50")
        table = table.assign(ext_drift=table.vertical, part=np.arange(len(table)) % 10)
        table = table.query("vertical >= -500").dropna(subset="value")
        parts = table.part
    return table[parts != shift], table[parts == shift]


def load_pair(folder, name, shift=0):
    """Return rows as `load` does: of the primary, the secondary, and the test."""
    file, primary, secondary, *drifts = {
        "argo": ("argo2016", "temp200", "temp100"),
        "night": ("daily_extremes", "tmin", "tmax", "elevation"),
    }[name]
    table = pd.read_csv(Path(folder) / f"{file}.csv.gz")
    part = (np.arange(len(table)) - shift) % 10
    return [
        table[rows][["lat", "lon", value, *drifts]].dropna().to_numpy(float).T.copy()
        for rows, value in [
            (part == 1, primary),
            (part > 0, secondary),
            (part == 0, primary),
        ]
    ]


def gpboost(
    train, test, with_nugget=True, likelihood="gaussian", keep=False, days=(), axes=None
):
    """Return the mean, variance, seconds to fit and to predict, and any kept model.

    ``days`` are those of the training and of the test rows, for a model with time. With
    ``axes``, so many of the last drifts are coordinates too, and each has its own range.
    """
    import gpboost as gpb

    def xyz(rows, time):
        lat, lon = np.radians(rows[:2])
        vectors = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return np.column_stack([*time, *vectors, *rows[len(rows) - (axes or 0) :]])

    def design(rows):
        return np.column_stack([np.ones(rows.shape[1]), *rows[3:]])

    start, plain = time.perf_counter(), "matern_space_time" if days else "exponential"
    model = gpb.GPModel(
        gp_coords=xyz(train, days[:1]),
        cov_function=plain if axes is None else "matern_ard",
        cov_fct_shape=0.5,
        likelihood=likelihood,
        gp_approx="vecchia",
        num_neighbors=30,
    )
    model.fit(y=train[2].copy(), X=design(train))
    fitted = time.perf_counter()
    result = model.predict(
        gp_coords_pred=xyz(test, days[1:]),
        X_pred=design(test),
        predict_var=True,
        predict_response=with_nugget,
    )
    times = fitted - start, time.perf_counter() - fitted
    return result["mu"], result["var"], *times, *[model] * keep
