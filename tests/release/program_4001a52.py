"""A user's program that calls what release 4001a52 added to the two before it.

Run as a script with that release on the path, it records what the release gave:
``python tests/release/program_4001a52.py tests/release/4001a52``. It never runs so again.

The record leaves out what that release is known to get wrong: in subsets, the errors
that different times share, and cokriging's cross-validation by groups.
"""

import datetime
import json
import pickle
import sys
from pathlib import Path

import cftime
import gstools as gs
import numpy as np
import pandas as pd
import program
import xarray as xr
from program import ALL_FIXED, ERRORS, KM, POS, TARGETS, VALUES, height, lattice
from program_44419b4 import FIELDS, GRID, WET, named, path_of

import gstools_sphkc as sk

HERE = Path(__file__).parent
DAYS, LATER = np.arange(130) * 7 % 12.0, np.array([0, 2.5, 5, 7.25, 11, 12, 30])
STATIONS, RECORD = POS[:, :13], VALUES.reshape(10, 13).copy()
RECORD[2:5, 3] = RECORD[7, ::4] = np.nan
SECOND = lattice(200, 0.3247179572)


def dates(days):
    return np.datetime64("2021-03-01T00") + np.round(24 * np.asarray(days)).astype(int)


def in_360_days(days):
    return cftime.num2date(days, "days since 2020-02-25", "360_day")


def season(lat, lon, time):
    return np.sin(time / 5) * lat / 90


def model(**changes):
    given = {"var": 2, "len_scale": 7000, "nugget": 0.1, "time_scale": 6} | changes
    return sk.StepKernelSphere(temporal=True, steps=16, geo_scale=KM, **given)


def exponential():
    return gs.Exponential(
        latlon=True, temporal=True, geo_scale=KM, len_scale=2000, anis=0.002, nugget=0.1
    )


def spellings():
    """The ways to give a time range."""
    models = {
        "number": model(),
        "duration": model(time_scale=np.timedelta64(36, "h")),
        "Python's duration": model(time_scale=datetime.timedelta(2, 3600)),
        "lengths": model(len_scale=[5000, 9], time_scale=None),
        "ratio": model(anis=0.001, time_scale=None),
        "default": model(len_scale=30, time_scale=None),
        "changed": model(),
        "sum": model() + model(len_scale=900, time_scale=40),
    }
    models["changed"].len_scale, models["changed"].anis = 4000, 0.002
    models["changed"].len_scale = 3000
    at, other = (*TARGETS, LATER), (*POS[:, :9], DAYS[:9])
    for name, one in models.items():
        terms = one.models if name == "sum" else [one]
        yield name, [term.cov_matrix(at, other).toarray() for term in terms]
        yield f"{name} ranges", [[term.len_scale, term.time_scale] for term in terms]
    lags = np.linspace(0, 8000, 9)
    yield "at one time", [model().cor_yadrenko(lags), model().vario_yadrenko(lags)]
    for name in "number", "sum":
        yield f"{name} field", gs.SRF(models[name], generator=sk.SphereGenerator)(at, 3)


def answers(krige, targets, grid, has_groups=True, shares_errors=True):
    """All that both classes can be asked, with or without a time."""
    at, on = (
        {"ext_drift": np.ones(shape)} if krige.ext_drift_no else {}
        for shape in (len(targets[0]), tuple(map(len, grid)))
    )
    yield "call", krige(targets, **at)
    yield "drift", krige(only_mean=True, **at)
    found = krige.distribution(grid, "structured", **on)
    yield "distribution", [found.mean(), found.var(), found.ppf(0.9), found.crps(2)]
    yield "data", np.concatenate([krige.cond_pos, krige.cond_val], None)
    groups = {"alone": None} | ({"groups": krige.cond_pos[1] // 9} if has_groups else {})
    for label, own in groups.items():
        check = krige.cross_validate(groups=own)
        yield label, [check.mean, check.var]
    if krige.outlier_probability is not None:
        yield "suspects", krige.outlier_probability
    for period in [False, True][: 1 + krige.temporal]:
        kept = slice(1 + shares_errors)
        yield f"region {period}", krige.average(grid, **on, period=period)[kept]
        yield f"cells {period}", krige.cell_average(grid, **on, period=period)[kept]
    if shares_errors:
        yield "simulate", krige.simulate(targets, 2, 5, **at)


def in_time():
    """Lists and records, with numbers and dates, under a model that is given."""
    small = GRID[0][:3], GRID[1][:2]
    fixed = ALL_FIXED | {"time_scale": False, "subset_size": 200}
    for kind, own in (sk.SparseKrige, {}), (sk.SubsetKrige, fixed):
        name = kind.__name__
        krige = kind(model(), (*POS, DAYS), VALUES, trend=season, **own)
        yield from named(
            f"{name} list", answers(krige, (*TARGETS, LATER), (*small, LATER[:3]))
        )
        times, options = dates(np.arange(10)), {"ext_drift": STATIONS[0]} | own
        krige = kind(model(), STATIONS, RECORD, times=times, **options)
        where = (*TARGETS, dates(LATER)), (*small, dates(LATER[:3]))
        yield from named(f"{name} record", answers(krige, *where))
        krige.set_condition(cond_val=RECORD[::-1], times=in_360_days(np.arange(10)))
        yield f"{name} new times", krige((*TARGETS, in_360_days(LATER)))
    yield (
        "GSTools' model",
        sk.SparseKrige(exponential(), (*POS, DAYS), VALUES)((*TARGETS, 3)),
    )
    for method in "exact", "vecchia":
        data = {"times": np.arange(10), "method": method}
        yield method, sk.log_likelihood(model(), STATIONS, RECORD, **data)
    given = {"times": np.arange(10), "time_scale": 4} | ALL_FIXED
    yield "fit", sk.fit_reml(model(), STATIONS, RECORD, **given).log_likelihood
    yield "table", sk.select_model([model()], STATIONS, RECORD, **given).rows[0].crps


def kinds_of_dates():
    krige = sk.SparseKrige(model(), (*POS, dates(DAYS)), VALUES)
    index = pd.DatetimeIndex(dates(LATER).astype("M8[s]"), tz="UTC").tz_convert("CET")
    kinds = {
        "zone": index,
        "Python": dates(LATER).tolist(),
        "text": dates(LATER).astype(str),
        "one day": "2021-03-04",
        "one month": "2021-03",
        "periods": pd.period_range("2021-03-01", periods=7, freq="D"),
        "cftime": cftime.num2date(LATER, "days since 2021-03-01"),
        "undecoded": xr.DataArray(24 * LATER, attrs={"units": "hours since 2021-03-01"}),
    }
    for name, times in kinds.items():
        yield name, krige((*TARGETS, times))


def own_limits():
    """Limits and errors for each datum."""
    low = np.where(np.arange(130) % 3 == 0, 9.0, np.nan)
    spatial = program.stationary()
    krige = sk.SparseKrige(spatial, POS, np.fmax(VALUES, low), bounds=(low, None))
    yield "limits", krige(TARGETS)
    errors = np.outer([1, 2, 3], ERRORS)
    yield "errors", sk.SparseKrige(spatial, POS, FIELDS, measurement_var=errors)(TARGETS)
    rain = sk.SparseKrige(spatial, POS, WET, bounds=(0, None), robust=True)
    yield "mean of rain", rain.average(GRID)


def bridges():
    coords = {"time": dates(np.arange(10)).astype("M8[ns]")}
    coords |= {"lat": ("station", STATIONS[0]), "lon": ("station", STATIONS[1])}
    record = xr.DataArray(RECORD, coords, ("time", "station"), attrs={"units": "K"})
    krige = sk.SparseKrige(model(), (record.lat, record.lon), record.T)
    krige.structured((*GRID, dates([3, 1])))
    maps = sk.to_xarray(krige)
    yield "maps", maps[["field", "krige_var"]].sel(time="2021-03-04").to_array()
    yield "labels", [maps.field.units == "K", maps.field.dims == ("time", "lat", "lon")]
    yield "globe", sk.to_globe(krige)["field_1"]
    krige((*TARGETS, dates(LATER)))
    yield "points", sk.to_xarray(krige).field.isel(point=3)

    frame = pd.DataFrame({"date": dates(DAYS).astype("M8[s]"), "lon": POS[1]})
    frame["lat"], fixed = POS[0], ALL_FIXED | {"time_scale": False}
    regressor = sk.KrigeRegressor(model(), fixed=fixed)
    regressor.fit(frame, VALUES, sample_weight=20 * ERRORS)
    yield "frame", regressor.predict(frame[:9].assign(lat=3.0), return_std=True)
    regressor.set_params(model__time_scale=3).fit(np.transpose([*POS, DAYS]), VALUES)
    yield "table", regressor.predict(np.transpose([*TARGETS, LATER]))


PARTS = spellings, in_time, kinds_of_dates, own_limits, bridges


def fits():
    """Fits for files beyond the fixtures of versions 5 to 8, in kinds that those lack."""
    spatial, quick = program.stationary(), {"subset_size": 80, "mu": 1, "nu": 1}
    free = sk.StepKernelSphere(steps=16, geo_scale=KM)
    yield "few data", sk.SubsetKrige(free, POS[:, :12], VALUES[:12])
    given = {"ext_drift": program.DRIFT, "large_scale": False}
    yield "one model each", sk.SubsetKrige(spatial, POS, VALUES, **given, **quick)
    given = {"bounds": (0, None), "robust": True, "normalizer": "auto"}
    yield "tracks", sk.SubsetKrige(model(), (*POS, DAYS), WET, **given, **quick)
    given = {"times": in_360_days(np.arange(10)), "subset_size": 80}
    yield "calendar", sk.SubsetKrige(exponential(), STATIONS, RECORD, **given)
    others = [
        ((*SECOND, dates(np.arange(200) % 12)), 5 - height(*SECOND), SECOND[0]),
        ((*POS[:, ::2], dates(DAYS[::2])), VALUES[::2] + np.cos(np.arange(65) ** 2)),
    ]
    pos = *POS, dates(DAYS)
    yield "two others", sk.SubsetKrige(model(), pos, VALUES, secondary=others, **quick)


#: Each file, and what turns days into times like those of its data.
FILES = {
    "version5": None,
    "version6": None,
    "version7": dates,
    "version8": None,
    "few data": None,
    "one model each": None,
    "tracks": np.asarray,
    "calendar": in_360_days,
    "two others": dates,
}


def answers_of_file(folder, name):
    krige = sk.SubsetKrige.load(
        path_of(HERE if name.startswith("version") else folder, name), n_jobs=1
    )
    # The targets lie among the data of each file, and on the first of them.
    places = krige.cond_pos[:2]
    targets = np.hstack([(places[:, :6] + places[:, 6:12]) / 2, places[:, :1]])
    grid = places[0, 0] + np.arange(-1, 2) / 2, places[1, 0] + np.arange(2) / 2
    if spelled := FILES[name]:
        targets, grid = (*targets, spelled(LATER)), (*grid, spelled(LATER[:3]))
    is_alone = not len(krige.secondary_correlation)
    yield from answers(krige, targets, grid, is_alone, not spelled)
    yield "caps", krige.subset_pos
    yield "variances", krige.subset_variances
    yield "correlations", krige.secondary_correlation
    pooled = krige.pooled_model
    yield "pooled", pooled.vario_yadrenko(pooled.geo_scale / 10) if not spelled else []
    at = (*targets[:2], LATER) if spelled else targets
    yield (
        "pooled kriging",
        sk.SparseKrige(pooled, at, np.arange(7.0)).cross_validate().var,
    )


def saved_answers(folder):
    for name in FILES:
        yield from named(name, answers_of_file(folder, name))


def pickled_answers(path):
    for name, thing in pickle.loads(path.read_bytes()).items():
        pos, targets = (POS, TARGETS)
        if thing.temporal:
            pos, targets = (*POS, DAYS), (*TARGETS, LATER)
        yield name, sk.SparseKrige(thing, pos, VALUES)(targets)
        # A loaded model can still be changed, and added to another.
        thing.len_scale = thing.len_scale / 2 if name != "varying" else 3000
        thing = thing + model() if name in ("temporal", "temporal sum") else thing
        yield f"{name} changed", sk.SparseKrige(thing, pos, VALUES)(targets)


def record(folder):
    folder.mkdir()
    made = dict(fits())
    for name, krige in made.items():
        krige.save(path_of(folder, name))
    things = {
        "stationary": program.stationary(),
        "varying": program.varying(),
        "nested": made["few data"].pooled_model,
        "temporal": model(),
        "by a ratio": model(anis=0.001, time_scale=None),
        "with a kernel": sk.StepKernelSphere(
            kernel=sk.StepKernel([1, 3], [2, 1]), temporal=True, time_scale=4
        ),
        "temporal sum": model() + model(len_scale=900, time_scale=40),
        "nested in time": made["tracks"].pooled_model,
        "with GSTools' model": gs.SumModel(model(), exponential(), anis=0.002),
    }
    (folder / "models.pickle").write_bytes(pickle.dumps(things, 4))
    parts = {part.__name__: part() for part in PARTS}
    parts["saved"] = saved_answers(folder)
    parts["pickled"] = pickled_answers(folder / "models.pickle")
    np.savez_compressed(
        folder / "results.npz",
        signatures=json.dumps(program.signatures()),
        **{f"{part}: {k}": v for part, found in parts.items() for k, v in found},
    )


if __name__ == "__main__":
    record(Path(sys.argv[1]))
