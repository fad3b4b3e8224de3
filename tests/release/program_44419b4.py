"""A user's program that calls what release 44419b4 added to those of `program`.

Run as a script with that release on the path, it records what the release gave:
``python tests/release/program_44419b4.py tests/release/44419b4``. It never runs so again.
"""

import json
import pickle
import sys
from pathlib import Path

import gstools as gs
import numpy as np
import program
import xarray as xr
from program import ALL_FIXED, ERRORS, KM, POS, TARGETS, VALUES, height, lattice, tilt

import gstools_sphkc as sk

GRID = np.arange(-12.0, 13, 4), np.arange(165.0, 191, 5)
NODES = np.meshgrid(*GRID, indexing="ij")
MASKS = np.array([NODES[0] > 0, np.cos(NODES[1]) ** 2])
FIELDS = np.array([VALUES, VALUES[::-1], 3 * height(*POS) + 9])
FIELDS[1, ::7] = FIELDS[2, 5:20] = np.nan
WET = np.maximum(VALUES - 9, 0) ** 2
WET[np.flatnonzero(WET == 0)[4]] = 90.0


def model():
    return sk.StepKernelSphere(var=2, len_scale=7000, nugget=0.1, steps=16, geo_scale=KM)


def answers(krige, is_linear=True):
    """All that both classes can be asked, less the area means under a transform."""
    at, on = (
        {"ext_drift": np.ones(shape)} if krige.ext_drift_no else {}
        for shape in (7, (7, 6))
    )
    yield "call", krige(TARGETS, **at)
    yield "drift", krige(TARGETS, only_mean=True, **at)
    yield "simulate", krige.simulate(TARGETS, 2, 5, **at)
    found = krige.distribution(pos=GRID, mesh_type="structured", **on)
    yield "moments", [found.mean(), found.var(), found.std(), found.median()]
    yield "tails", [found.ppf(q=0.9), found.cdf(x=1), found.sf(x=9), found.crps(values=2)]
    yield "interval", found.interval(confidence=0.8)
    for label, groups in ("alone", None), ("groups", krige.cond_pos[1] // 30):
        check = krige.cross_validate(groups=groups)
        yield label, [check.mean, check.var]
        yield f"{label} scores", [check.rmse, check.crps, check.coverage]
    if krige.outlier_probability is not None:
        yield "suspects", krige.outlier_probability
    if is_linear:
        yield "cells", krige.cell_average(grid=GRID, **on)[0]
        yield "regions", krige.average(grid=GRID, weights=MASKS, **on)[0]
    if is_linear and isinstance(krige, sk.SparseKrige):
        yield "cell errors", krige.cell_average(GRID, **on)[1]
        yield "region errors", krige.average(GRID, MASKS, **on)[1]


def named(prefix, results):
    return ((f"{prefix} {name}", result) for name, result in results)


def options():
    """The options for real data and many fields, under a model that is given."""
    given = {sk.SparseKrige: {}, sk.SubsetKrige: ALL_FIXED | {"subset_size": 80}}
    for kind, fixed in given.items():
        name, own = kind.__name__, fixed and fixed | {"large_scale": True}
        many = kind(model(), POS, FIELDS, measurement_var=ERRORS, **own)
        yield from named(f"{name} many", answers(many))
        many.set_condition(cond_val=VALUES, measurement_var=0.3)
        yield f"{name} new", many(TARGETS)
    rain = sk.SparseKrige(model(), POS, WET, bounds=(0, None), robust=True)
    yield from named("rain", answers(rain, False))
    data = {"measurement_var": ERRORS, "bounds": (0, None), "robust": True}
    yield "likelihood", sk.log_likelihood(model(), POS, WET, **data)
    yield "pooled likelihood", sk.log_likelihood(model(), POS, FIELDS)


def bridges():
    years = {"year": [2001, 2002, 2003]}
    data = xr.DataArray(FIELDS, years, ("year", "station"), attrs={"units": "K"})
    krige = sk.SparseKrige(model(), POS, data)
    krige.structured(GRID)
    maps = sk.to_xarray(pos=krige)
    yield "maps", maps[["field", "krige_var"]].sel(year=2002).to_array()
    yield "units", [maps.field.units == "K", maps.field.dims == ("year", "lat", "lon")]
    yield "mask", krige.average(GRID, ((maps.lon > 170) & (maps.lat < 5)))
    krige(TARGETS)
    yield "points", sk.to_xarray(krige).field.isel(point=3)
    members = sk.to_xarray(GRID, values={"a": MASKS}, mesh_type="structured")
    yield "members", members.a.isel(member=1)
    yield "globe", sk.to_globe(maps)["field_1"]

    table = np.column_stack([*POS, program.DRIFT])
    for method in "exact", "subsets":
        regressor = sk.KrigeRegressor(
            model=model(),
            method=method,
            fixed=ALL_FIXED,
            drift_functions=[height],
            mean=1.0,
            normalizer=gs.normalizer.BoxCox(lmbda=0.5),
            trend=tilt,
            unbiased=True,
            exact=False,
            cond_err="nugget",
            measurement_var=0.01,
            bounds=None,
            robust=False,
            subset_size=80,
            large_scale=True,
            n_jobs=1,
        ).fit(X=table, y=VALUES, cond_err=ERRORS, measurement_var=ERRORS)
        yield method, regressor.predict(X=table[:9] + 1, return_std=True)
        yield f"{method} data", [regressor.krige_.cond_no, regressor.n_features_in_]


PARTS = options, bridges
#: A file in each format that the release wrote.
FILES = "two scales", "rain", "many"


def path_of(folder, name):
    return folder / f"{name.replace(' ', '_')}.npz"


def saved_answers(folder):
    for name in FILES:
        krige = sk.SubsetKrige.load(path_of(folder, name), n_jobs=1)
        yield from named(name, answers(krige, name != "rain"))
        yield f"{name} caps", [*krige.subset_pos, *krige.subset_parameters.values()]
        term = krige.large_scale_model
        yield f"{name} long term", [term.var, term.len_scale, term.nu] if term else []


def record(folder):
    folder.mkdir()
    pos = lattice(500, 0.5698402910)
    corner = 1.0 * ((pos[0] > 30) & (pos[1] < 150) & (np.arange(500) % 2 == 0))
    truth = sk.StepKernelSphere(var=9, len_scale=3) + sk.StepKernelSphere(len_scale=0.2)
    values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos) + 2 * corner
    data = (
        (pos, values, {"ext_drift": corner}),
        (POS, WET, {"normalizer": "auto", "bounds": (0, None), "robust": True}),
        (POS, FIELDS, {"measurement_var": ERRORS}),
    )
    fits = {}
    for name, (*rows, own) in zip(FILES, data, strict=True):
        fits[name] = sk.SubsetKrige(model(), *rows, subset_size=80, **own)
        fits[name].save(path_of(folder, name))
    things = {
        "stationary": program.stationary(),
        "varying": program.varying(),
        "long term": fits["two scales"].large_scale_model,
        "smoothed": fits["two scales"].to_model(),
    }
    (folder / "models.pickle").write_bytes(pickle.dumps(things, 4))
    parts = {part.__name__: part() for part in PARTS}
    parts["saved"] = saved_answers(folder)
    parts["pickled"] = program.pickled_answers(folder / "models.pickle")
    np.savez_compressed(
        folder / "results.npz",
        signatures=json.dumps(program.signatures()),
        **{f"{part}: {k}": v for part, found in parts.items() for k, v in found},
    )


if __name__ == "__main__":
    record(Path(sys.argv[1]))
