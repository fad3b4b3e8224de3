import json
import os
import pickle
from pathlib import Path

import gstools as gs
import joblib
import numpy as np
import pytest
import xarray as xr
from cokriging_cases import cokriged, joint, places
from record_cases import months
from scipy import linalg
from subset_cases import two_variables
from time_cases import as_dates, product, scattered
from truth import covariances, draw, posterior, uniform, vectors

import gstools_sphkc as sk
from gstools_sphkc._subsets.files.archive import VERSION

VERSION_1 = Path(__file__).parents[1] / "release" / "version1.npz"
VERSION_2 = VERSION_1.with_name("version2.npz")
POS, TARGETS = uniform(150), uniform(20, 1)
VALUES = draw(sk.StepKernelSphere(len_scale=1.5, nugget=0.1), POS) + 10


class Mine(gs.Exponential):
    pass


def tilt(lat, lon):
    return lat / 90


def bounded():
    model = sk.StepKernelSphere(
        len_scale=9000, rescale=2, mu=2, steps=5, geo_scale=gs.KM_SCALE
    )
    model.set_arg_bounds(mu=(1.5, 20), len_scale=(2000, 70000, "oc"))
    return model


CASES = {
    "bounds": (bounded(), {"exact": True, "nu": 2, "drift_functions": 1}, {}),
    "kernel": (
        sk.StepKernelSphere(kernel=sk.StepKernel([1, 3], [3, 1])),
        {"cond_err": np.linspace(0.1, 0.2, 150)},
        {},
    ),
    "sum": (
        gs.Matern(latlon=True) + gs.Spherical(latlon=True),
        {"nu_0": 1.5, "unbiased": False, "mean": 10},
        {},
    ),
    "normalizer": (
        gs.Stable(latlon=True),
        {"normalizer": gs.normalizer.BoxCox(lmbda=0.5), "ext_drift": POS[0]},
        {},
    ),
    "code": (Mine(latlon=True), {}, {"drift_functions": tilt, "trend": tilt}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_model_predicts_exactly_as_saved(case, tmp_path, monkeypatch):
    model, options, code = CASES[case]
    saved = sk.SubsetKrige(model, POS, VALUES, subset_size=100, **options, **code)
    saved.save(tmp_path / "fit")
    if code:
        with pytest.raises(ValueError, match="pass drift_functions=, model=, trend="):
            sk.SubsetKrige.load(tmp_path / "fit")
        code = code | {"model": model}
        with pytest.raises(ValueError, match="other values"):
            sk.SubsetKrige.load(
                tmp_path / "fit", **code | {"trend": lambda lat, lon: lat}
            )
    with monkeypatch.context() as patch:
        patch.delattr(sk.SubsetKrige, "_fit")
        loaded = sk.SubsetKrige.load(tmp_path / "fit", **code)
    call = {"ext_drift": TARGETS[0]} if "ext_drift" in options else {}
    assert np.array_equal(loaded(TARGETS, **call), saved(TARGETS, **call))
    assert np.array_equal(loaded.simulate(seed=1, **call), saved.simulate(seed=1, **call))
    loaded.set_condition()
    np.testing.assert_allclose(loaded(**call), saved(**call), rtol=1e-4)


def merged(arrays, means, variances, targets=TARGETS):
    chords = np.linalg.norm(arrays["centres"][:, None] - vectors(targets), axis=2)
    weights = np.maximum(1 - (chords / arrays["radii"][:, None]) ** 2, 0) ** 2
    mean = np.average(means, 0, weights)
    return mean, np.average(variances + (means - mean) ** 2, 0, weights)


def opened(path):
    with np.load(path) as file:
        arrays = dict(file)
    return arrays, json.loads(str(arrays["header"]))


def test_version_1_still_means_what_the_manual_says():
    # The file holds 120 synthetic values. GSTools predicts from its documented arrays.
    arrays, header = opened(VERSION_1)
    names = header["parameters"]
    subsets = np.split(arrays["members"], np.cumsum(arrays["sizes"])[:-1])
    results = []
    for rows, values in zip(subsets, arrays["parameters"].T, strict=True):
        model = sk.StepKernelSphere(
            **dict(zip(names, values, strict=True)), geo_scale=gs.KM_SCALE
        )
        results.append(
            gs.krige.Ordinary(
                model, arrays["cond_pos"][:, rows], arrays["cond_val"][rows]
            )(TARGETS)
        )
    mean, variance = merged(arrays, *np.swapaxes(results, 0, 1))
    np.testing.assert_allclose(
        sk.SubsetKrige.load(VERSION_1)(TARGETS), [mean, variance], atol=1e-8
    )


def test_version_2_still_means_what_the_manual_says():
    # The file holds 400 synthetic values of two scales, with a drift in one corner.
    arrays, header = opened(VERSION_2)
    long = sk.StepKernelSphere(**header["large_scale"]["arguments"])
    subsets = np.split(arrays["members"], np.cumsum(arrays["sizes"])[:-1])
    design = np.vstack([np.ones(400), arrays["ext_drift"]]).T
    wanted, means, variances = np.ones((20, 2)), [], []
    for cap, rows in enumerate(subsets):
        values = zip(header["parameters"], arrays["parameters"][:, cap], strict=True)
        model, pos = sk.StepKernelSphere(**dict(values)), arrays["cond_pos"][:, rows]
        k, cross = (
            covariances(model, pos, other)
            + arrays["shares"][cap] * covariances(long, pos, other)
            for other in (pos, TARGETS)
        )
        # What is borrowed acts as more data, with unit errors and no field.
        borrowed = arrays["borrowed_rows"][cap]
        mean, covariance = posterior(
            linalg.block_diag(
                k + model.nugget * np.eye(rows.size), np.eye(len(borrowed))
            ),
            np.vstack([cross, np.zeros((len(borrowed), 20))]),
            (model.sill + arrays["shares"][cap] * long.var) * np.eye(20),
            np.append(arrays["cond_val"][rows], arrays["borrowed_values"][cap]),
            np.vstack([design[rows], borrowed]),
            wanted,
        )
        means, variances = [*means, mean], [*variances, covariance.diagonal()]
    mean, variance = merged(arrays, np.array(means), np.array(variances))
    found = sk.SubsetKrige.load(VERSION_2)(TARGETS, ext_drift=np.ones(20))
    np.testing.assert_allclose(found, [mean, variance], atol=1e-8)


def test_version_3_still_means_what_the_manual_says():
    # The file holds 300 synthetic amounts of rain, of which the largest is wrong.
    path = VERSION_1.with_name("version3.npz")
    arrays, header = opened(path)
    t = header["code"]["normalizer"]["arguments"]
    slopes = (
        (1 + arrays["cond_val"] / t["scale"]) ** (t["lmbda"] - 1) * t["gain"] / t["scale"]
    )
    cuts, means = np.cumsum(arrays["sizes"])[:-1], []
    subsets = np.split(arrays["members"], cuts), np.split(arrays["sites"], cuts, axis=1)
    for rows, sites, values in zip(*subsets, arrays["parameters"].T, strict=True):
        model = sk.StepKernelSphere(
            **dict(zip(header["parameters"], values, strict=True))
        )
        errors = model.nugget + sites[1] + (arrays["measurement_var"] * slopes**2)[rows]
        krige = gs.krige.Ordinary(
            model, arrays["cond_pos"][:, rows], sites[0], cond_err=errors
        )
        means.append(krige(TARGETS)[0])
    chords = np.linalg.norm(arrays["centres"][:, None] - vectors(TARGETS), axis=2)
    weights = np.maximum(1 - (chords / arrays["radii"][:, None]) ** 2, 0) ** 2
    latent = np.maximum(np.average(means, 0, weights) - t["offset"], 0) / t["gain"]
    median = t["scale"] * ((1 + t["lmbda"] * latent) ** (1 / t["lmbda"]) - 1)
    loaded = sk.SubsetKrige.load(path)
    np.testing.assert_allclose(loaded(TARGETS)[0], median, atol=1e-6)
    assert loaded.outlier_probability[loaded.cond_val.argmax()] > 0.99


def test_version_4_still_means_what_the_manual_says():
    # The file holds three synthetic fields with gaps, in one subset.
    path = VERSION_1.with_name("version4.npz")
    arrays, header = opened(path)
    names = header["parameters"]
    model = sk.StepKernelSphere(
        **dict(zip(names, arrays["parameters"][:, 0], strict=True))
    )
    expected = [
        gs.krige.Ordinary(model, arrays["cond_pos"], field)(TARGETS)
        for field in arrays["cond_val"]
    ]
    found = sk.SubsetKrige.load(path)(TARGETS)
    np.testing.assert_allclose(found, np.swapaxes(expected, 0, 1), atol=1e-8)


def test_version_5_still_means_what_the_manual_says():
    # The file holds two synthetic fields in one subset, with codes, limits and errors.
    path = VERSION_1.with_name("version5.npz")
    arrays, header = opened(path)
    names = header["parameters"]
    model = sk.StepKernelSphere(
        **dict(zip(names, arrays["parameters"][:, 0], strict=True))
    )
    loaded = sk.SubsetKrige.load(path)
    for k, (values, extra, _) in enumerate(np.moveaxis(arrays["sites"], -1, 0)):
        kept = ~arrays["codes"][k]
        errors = model.nugget / arrays["nugget_weights"] + arrays["measurement_var"][k]
        peer = gs.krige.Ordinary(
            model,
            arrays["cond_pos"][:, kept],
            values[kept],
            cond_err=(errors + extra)[kept],
        )
        np.testing.assert_allclose(
            np.array(loaded(TARGETS))[:, k], peer(TARGETS), atol=1e-8
        )
    assert np.all(loaded.outlier_probability[arrays["cond_val"] == -9999] == 1)
    assert np.any(arrays["cond_val"] == arrays["low"])


def test_version_6_still_means_what_the_manual_says():
    # The file holds 400 synthetic values in bands, with patches of strong noise.
    path = VERSION_1.with_name("version6.npz")
    arrays, header = opened(path)
    terms = [sk.StepKernelSphere(**t["arguments"]) for t in header["pooled"]["terms"]]
    model, targets = gs.SumModel(*terms), np.array(TARGETS) / 9
    points, results = vectors(arrays["cond_pos"]), []
    for cap, rows in enumerate(
        np.split(arrays["members"], np.cumsum(arrays["sizes"])[:-1])
    ):
        *model.vars, model.nugget = arrays["variances"][cap]
        (a, b), centre = arrays["strains"][cap], arrays["centres"][cap]
        lon = np.arctan2(centre[1], centre[0])
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        axes = np.array([east, np.cross(centre, east)])
        stretch = (
            np.outer(centre, centre) + axes.T @ linalg.expm([[a, b], [b, -a]]) @ axes
        )
        here, there = (
            model.anisometrize(
                (p @ stretch / np.linalg.norm(p @ stretch, axis=1)[:, None]).T
            )
            for p in (points[rows], vectors(targets))
        )
        results.append(gs.krige.Ordinary(model, here, arrays["cond_val"][rows])(there))
    mean, variance = merged(arrays, *np.swapaxes(results, 0, 1), targets)

    chords = np.linalg.norm(vectors(targets)[:, None] - points, axis=2)
    lags = np.sort(np.linalg.norm(points[:, None] - points, axis=2))[:, 2]
    nearest, last = np.sort(chords)[:, [0, 23]].T[..., None]
    weights = np.maximum(1 - (chords / last) ** 2, 0) ** 2 * np.minimum(lags / nearest, 1)
    variance *= np.divide(*(arrays["squared_errors"] @ weights.T + header["prior_count"]))
    found = sk.SubsetKrige.load(path)(targets)
    np.testing.assert_allclose(found, [mean, variance], atol=1e-3)


def test_version_7_still_means_what_the_manual_says():
    # The file holds a synthetic record of 22 stations on the 12 days from 1 March 2021.
    path = VERSION_1.with_name("version7.npz")
    arrays, header = opened(path)
    terms = [product(**term["arguments"]) for term in header["pooled"]["terms"]]
    has_value = ~np.isnan(arrays["cond_val"])
    pos, values = arrays["cond_pos"][:, has_value], arrays["cond_val"][has_value]
    targets, results = scattered(20, 5, days=15), []
    dates = as_dates(targets[2])
    targets[2] = (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    for cap, rows in enumerate(
        np.split(arrays["members"], np.cumsum(arrays["sizes"])[:-1])
    ):
        model = gs.SumModel(*terms)
        *model.vars, model.nugget = arrays["variances"][cap]
        for term, duration in zip(model, arrays["time_scales"][cap], strict=True):
            term.time_scale = duration
        results.append(sk.SparseKrige(model, pos[:, rows], values[rows])(targets))
    start, span, length = header["time"]["metric"]
    fourth = length * np.clip((targets[2] - start) / span, 0, 1)
    offsets = np.column_stack([vectors(targets[:2]), fourth]) - arrays["centres"][:, None]
    weights = (
        np.maximum(1 - np.sum(offsets**2, 2) / arrays["radii"][:, None] ** 2, 0) ** 2
    )
    means, variances = np.swapaxes(results, 0, 1)
    mean = np.average(means, 0, weights)
    variance = np.average(variances + (means - mean) ** 2, 0, weights)
    krige = sk.SubsetKrige.load(path)
    np.testing.assert_allclose(krige((*targets[:2], dates)), [mean, variance], atol=1e-3)
    assert krige.cond_val.shape == (12, 22)


def test_version_8_still_means_what_the_manual_says():
    # The file holds 110 synthetic values, and 300 of a secondary; 40 places have both.
    path = VERSION_1.with_name("version8.npz")
    arrays, header = opened(path)
    ranges = [term["arguments"]["len_scale"] for term in header["pooled"]["terms"]]
    terms = [sk.StepKernelSphere(len_scale=r, steps=16) for r in [*ranges, 1e-6]]
    values, (*other, second) = arrays["cond_val"], arrays["secondary_0"]
    sizes = [np.ptp(np.quantile(a, [0.05, 0.95])) for a in (values, second)]
    second, targets, results = second * sizes[0] / sizes[1], places(20, 5), []
    members = np.split(arrays["members"], np.cumsum(arrays["sizes"])[:-1])
    for rows, (*sills, nuggets) in zip(members, arrays["sills"], strict=True):
        a, b = rows[rows < 110], rows[rows >= 110] - 110
        sets = [(0, arrays["cond_pos"][:, a]), (1, np.array(other)[:, b]), (0, targets)]
        k = joint(list(zip(terms, sills, strict=True)), [*np.diag(nuggets), 0], sets)
        mean, covariance = cokriged(k, [values[a], second[b]])
        results.append([mean, covariance.diagonal()])
    wanted = merged(arrays, *np.swapaxes(results, 0, 1), targets)
    np.testing.assert_allclose(sk.SubsetKrige.load(path)(targets), wanted, atol=1e-3)


def test_version_9_still_means_what_the_manual_says(tmp_path):
    # The file holds 60 synthetic values at times in hours, and a secondary given in days.
    path = VERSION_1.with_name("version9.npz")
    (arrays, header), targets = opened(path), scattered(5, 5)
    assert (header["version"], header["time"]["unit"]) == (9, "hours")
    np.testing.assert_allclose(arrays["secondary_0"][2], 24 * scattered(260)[2, 60:160])
    krige = sk.SubsetKrige.load(path)
    krige.save(tmp_path / "again.npz")
    in_days = *targets[:2], xr.DataArray(targets[2], attrs={"units": "days"})
    wanted = np.load(path.with_name("version9_answers.npy"))
    for each in krige, sk.SubsetKrige.load(tmp_path / "again.npz"):
        for where in in_days, (*targets[:2], 24 * targets[2]):
            np.testing.assert_allclose(each(where), wanted, 1e-7, 1e-8)


def test_version_10_still_means_what_the_manual_says():
    # The file holds 20 synthetic values and 60 of a secondary, in one subset with draws.
    path = VERSION_1.with_name("version10.npz")
    (arrays, header), targets, results = opened(path), places(20, 5), []
    values, (*other, second) = arrays["cond_val"], arrays["secondary_0"]
    sizes = [np.ptp(np.quantile(a, [0.05, 0.95])) for a in (values, second)]
    sets = [(0, arrays["cond_pos"]), (1, np.array(other)), (0, targets)]
    for (row,) in arrays["drawn_rows"]:
        k = joint(*two_variables(row, header), sets)
        mean, covariance = cokriged(k, [values, second * sizes[0] / sizes[1]])
        results.append([mean, covariance.diagonal()])
    means, variances = np.swapaxes(results, 0, 1)
    wanted = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
    np.testing.assert_allclose(sk.SubsetKrige.load(path)(targets), wanted, atol=1e-3)


def test_version_10_with_a_time_predicts_as_it_did():
    # The file holds a synthetic record of 30 stations on 8 days, with robust=True.
    krige = sk.SubsetKrige.load(VERSION_1.with_name("version10_time.npz"))
    wanted = np.load(VERSION_1.with_name("version10_time_answers.npy"))
    np.testing.assert_allclose(krige(scattered(5, 5)), wanted, 1e-7, 1e-8)


def test_version_11_with_seasons_predicts_as_it_did():
    # The file holds a synthetic record of 6 stations over 48 months.
    krige = sk.SubsetKrige.load(VERSION_1.with_name("version11.npz"))
    pos, dates = ([2.0, 7.0], [3.0, 8.0]), months(5)
    found = krige((*pos, dates[[20, 55]])), krige.time_average(pos, dates[:48])
    wanted = np.load(VERSION_1.with_name("version11_answers.npy"))
    np.testing.assert_allclose(found, wanted, 1e-6, 1e-8)


def test_version_12_with_levels_and_platforms_predicts_as_it_did():
    # The file holds 14 synthetic profiles from three ships, and a secondary variable.
    krige = sk.SubsetKrige.load(VERSION_1.with_name("version12.npz"))
    found = krige(([2.0, -3], [3.0, 1], [10.0, 20]), levels=[-10, -300], platform="a")
    biases = np.transpose([krige.platform_bias[ship] for ship in "abc"])
    wanted = np.load(VERSION_1.with_name("version12_answers.npy"))
    found = np.hstack([np.reshape(found, (2, -1)), biases])
    np.testing.assert_allclose(found, wanted, 1e-6, 1e-8)


def test_version_13_with_names_predicts_as_it_did():
    # The file holds 87 synthetic temperatures, of which 90 were given, and their heights.
    krige = sk.SubsetKrige.load(VERSION_1.with_name("version13.npz"))
    found = krige(([2.0, -3], [3.0, 1]), ext_drift=[0.5, 1]), krige.drift_coefficients()
    wanted = np.load(VERSION_1.with_name("version13_answers.npy"))
    np.testing.assert_allclose(found, wanted, 1e-6, 1e-8)
    for text in "temperature (degC)", "height (km)", "3 missing dropped":
        assert text in krige.summary()


def test_a_factor_from_a_later_release_is_named(tmp_path):
    arrays, header = opened(VERSION_1.with_name("version10.npz"))
    header["family"]["factors"][1]["class"] = "Tide"
    np.savez(tmp_path / "fit.npz", **arrays | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match=r"factor Tide.*upgrade"):
        sk.SubsetKrige.load(tmp_path / "fit.npz")


def test_version_4_still_leaves_out_a_field_that_is_all_on_a_bound():
    # Release 44419b4 wrote this file, of a wet day and a dry one.
    mean = sk.SubsetKrige.load(VERSION_1.with_name("version4_dry.npz"))(TARGETS)[0]
    assert np.isfinite(mean[0]).all() and np.isnan(mean[1]).all()


@pytest.mark.parametrize(
    "path",
    [
        p
        for p in sorted(VERSION_1.parent.rglob("*.npz"))
        if p.stem not in ("results", "subsets")
    ],
    ids=lambda path: path.stem,
)
def test_an_old_file_is_saved_again_with_nothing_changed(path, tmp_path):
    old = sk.SubsetKrige.load(path)
    old.save(tmp_path / "new.npz")
    new = sk.SubsetKrige.load(tmp_path / "new.npz")
    assert opened(tmp_path / "new.npz")[1]["version"] == VERSION
    assert np.array_equal(new.subset_variances, old.subset_variances)
    assert new.pooled_model == old.pooled_model
    assert new.summary() == old.summary()
    found = (krige.cross_validate() for krige in (new, old))
    np.testing.assert_array_equal(*([each.mean, each.var] for each in found))


def rewritten(path, header=None, **changes):
    with np.load(VERSION_1) as file:
        arrays = dict(file) | changes
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | (header or {}))
    np.savez(path, **arrays)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: p.write_bytes(VERSION_1.read_bytes()[:-200]), "truncated"),
        (lambda p: p.write_bytes(b""), "truncated"),
        (lambda p: p.write_bytes(pickle.dumps([1])), "foreign"),
        (lambda p: np.savez(p, x=[1]), "foreign"),
        (lambda p: rewritten(p, {"version": VERSION + 1}), "newer"),
        (lambda p: rewritten(p, sizes=[3]), "damaged"),
        (lambda p: rewritten(p, radii=np.array([{}], object)), "damaged.*pickle"),
        (lambda p: rewritten(p, {"code": {"model": {"class": "eval"}}}), "damaged"),
    ],
)
def test_bad_files(make, message, tmp_path):
    make(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match=message):
        sk.SubsetKrige.load(tmp_path / "bad.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError("no space")

    krige, path = sk.SubsetKrige.load(VERSION_1), tmp_path / "fit.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", disk_full)
    with pytest.raises(OSError, match="no space"):
        krige.save(path)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]


def test_paths_may_start_at_home(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    sk.SubsetKrige.load(VERSION_1).save("~/fit.npz")
    assert (tmp_path / "fit.npz").exists()
    assert sk.SubsetKrige.load("~/fit.npz").cond_no == 120


@pytest.mark.skipif(os.name != "posix", reason="permissions are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_permissions(tmp_path, mode):
    krige, path, plain = sk.SubsetKrige.load(VERSION_1), tmp_path / "fit", tmp_path / "b"
    krige.save(path)
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(mode)
    krige.save(path)
    assert path.stat().st_mode & 0o777 == mode


@pytest.mark.parametrize("kind", [sk.SparseKrige, sk.SubsetKrige])
@pytest.mark.parametrize("model", [sk.StepKernelSphere(steps=8), Mine(latlon=True)])
def test_a_memory_mapped_object_answers_alike(kind, model, tmp_path):
    def answers(krige):
        found = [*krige(TARGETS), krige.simulate(seed=1), krige.cross_validate().mean]
        krige.set_condition(cond_val=2 * VALUES)
        return np.concatenate([*found, *krige.average(grid), *krige(TARGETS)], None)

    grid = np.arange(0, 9, 2), np.arange(0, 9, 2)
    krige = kind(
        model, POS, VALUES, **{"subset_size": 100} if kind is sk.SubsetKrige else {}
    )
    joblib.dump(krige, tmp_path / "fit")
    np.testing.assert_allclose(
        answers(joblib.load(tmp_path / "fit", "r")), answers(krige)
    )
