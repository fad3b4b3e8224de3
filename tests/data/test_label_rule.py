"""No order of a labelled argument changes an answer, which is that of plain arrays."""

import copy

import numpy as np
import pytest
import xarray as xr

import gstools_sphkc as sk

MODEL = sk.StepKernelSphere(len_scale=1.5, nugget=0.1, steps=8)
GIVEN = dict.fromkeys(MODEL.iso_arg, False)
SIDE = 5  # Every axis is as long, so that no shape gives a wrong order away.


class Setting:
    """Random arrays on one kind of places, labelled along all of their axes."""

    def __init__(self, kind, seed):
        self.rng = rng = np.random.default_rng(seed)
        lat, lon = np.sort(rng.uniform([[-9], [170]], [[9], [190]], (2, SIDE)))
        self.is_grid = kind == "grid"
        if kind == "curvilinear":
            lat, lon = lat[:, None] + lon / 20, lon + lat[:, None] / 3
            coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
        elif self.is_grid:
            coords = {"lat": lat, "lon": lon}
        else:
            lat, lon = rng.uniform([[-9], [170]], [[9], [190]], (2, SIDE**2))
            coords = {"lat": ("site", lat), "lon": ("site", lon)}
        if kind == "named":
            lat[1], lon[1] = lat[0], lon[0]
            coords["site"] = [f"s{k}" for k in range(SIDE**2)]
        self.frame = xr.Dataset(coords=coords)
        self.pos = xr.broadcast(self.frame.lat, self.frame.lon)
        self.kind = kind

    def array(self, *leading):
        array = self.pos[0].rename(None)
        for dim in leading[::-1]:
            array = array.expand_dims({dim: 100 + np.arange(SIDE)})
        return array.copy(data=self.rng.uniform(1, 2, array.shape))

    def disorders(self, array, keep=()):
        """Yield an array reversed, and shuffled; transposed too, and with other seams."""
        dims = [dim for dim in array.dims if dim not in keep]
        yield array.isel(dict.fromkeys(dims, slice(None, None, -1))).T
        array = array.isel({d: self.rng.permutation(array.sizes[d]) for d in dims})
        array = array.transpose(*map(str, self.rng.permutation(array.dims)))
        yield array.assign_coords(lon=(array.lon + 180) % 360 - 180)


def check(call, setting, arrays, keep=()):
    pos = setting.pos
    expected = call([p.values for p in pos], **{k: a.values for k, a in arrays.items()})
    variants = [(pos, arrays)]
    for name, array in arrays.items():
        for turn, other in enumerate(setting.disorders(array, keep)):
            is_plain = turn and setting.kind != "named"
            where = [p.values for p in pos] if is_plain else pos
            variants.append((where, arrays | {name: other}))
    variants += [((pos[0], lon), arrays) for lon in [next(setting.disorders(pos[1]))]]
    for where, own in variants:
        np.testing.assert_array_equal(call(where, **own), expected)


@pytest.fixture(params=["stations", "named", "grid", "curvilinear"])
def setting(request):
    return Setting(request.param, len(request.param))


def kriging(kind, **given):
    def call(pos, values, groups, low, **options):
        krige = kind(MODEL, pos, values, bounds=(low, None), **options, **given)
        check = krige.cross_validate(groups=np.floor(2 * groups))
        krige.set_condition(cond_val=values, cond_err=options["cond_err"])
        return [*krige.cond_val.ravel(), *krige(([0], [180]), ext_drift=[1]), check.crps]

    return lambda *a, **k: np.concatenate(call(*a, **k), None)


def scored(function):
    def call(pos, values, groups, low, **options):
        return function(copy.copy(MODEL), pos, values, bounds=(low, None), **options)

    return call


ENTRIES = {
    "SparseKrige": kriging(sk.SparseKrige),
    "SubsetKrige": kriging(sk.SubsetKrige, **GIVEN),
    "log_likelihood": scored(sk.log_likelihood),
    "fit_reml": scored(lambda *a, **k: sk.fit_reml(*a, **k, **GIVEN).log_likelihood),
    "select_model": scored(
        lambda *a, **k: sk.select_model(*a, **k, **GIVEN).rows[0].crps
    ),
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_arrays_over_the_data(setting, entry):
    names = "values", "groups", "ext_drift", "cond_err", "measurement_var"
    arrays = {name: setting.array() for name in names}
    arrays["low"] = np.minimum(arrays["values"], setting.array() - 0.5)
    check(ENTRIES[entry], setting, arrays)


def test_arrays_over_many_fields(setting):
    def call(pos, values, errors, threshold):
        krige = sk.SparseKrige(MODEL, pos, values, measurement_var=errors)
        if not isinstance(threshold, xr.DataArray):
            threshold = threshold.reshape(SIDE, -1)
        return krige.distribution(pos).sf(threshold)

    arrays = {name: setting.array("year") for name in ("values", "errors", "threshold")}
    check(call, setting, arrays, keep=["year"])
    later = {name: arrays[name][::-1] for name in ("errors", "threshold")}
    np.testing.assert_array_equal(
        call(setting.pos, **arrays | later), call(setting.pos, **arrays)
    )


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
def test_arrays_over_the_targets(setting, kind):
    data = Setting("stations", 0)
    given = GIVEN if kind is sk.SubsetKrige else {}
    krige = kind(MODEL, data.pos, data.array(), ext_drift=data.array("term"), **given)

    def call(pos, drift, weights):
        found = [krige(pos, ext_drift=drift), krige.simulate(pos, 1, 1, ext_drift=drift)]
        found += [krige.distribution(pos, ext_drift=drift).mean()]
        found += [sk.to_xarray(pos, weights).field, sk.to_globe(pos, weights)["field"]]
        if setting.is_grid:
            grid = setting.frame.lat, setting.frame.lon
            found += [
                krige.average(grid, weights, drift),
                krige.cell_average(grid, drift),
            ]
        return np.concatenate(found, None)

    check(call, setting, {"drift": setting.array("term"), "weights": setting.array()})


def test_arrays_of_the_regressor():
    setting, regressor = Setting("stations", 0), sk.KrigeRegressor(MODEL, fixed=GIVEN)

    def call(pos, y, **options):
        table = np.transpose([setting.frame.lat, setting.frame.lon])
        return regressor.fit(table, y, **options).predict(table, return_std=True)

    names = "y", "sample_weight", "measurement_var"
    check(call, setting, {name: setting.array() for name in names})
