import json
import pickle
from pathlib import Path

import gstools as gs
import numpy as np
import pytest
from truth import draw, uniform, vectors

import gstools_sphkc as sk
from gstools_sphkc._subsets import local

VERSION_1 = Path(__file__).parents[1] / "release" / "version1.npz"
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
        patch.delattr(local, "fit")
        loaded = sk.SubsetKrige.load(tmp_path / "fit", **code)
    call = {"ext_drift": TARGETS[0]} if "ext_drift" in options else {}
    assert np.array_equal(loaded(TARGETS, **call), saved(TARGETS, **call))
    assert np.array_equal(loaded.simulate(seed=1, **call), saved.simulate(seed=1, **call))
    loaded.set_condition()
    np.testing.assert_allclose(loaded(**call), saved(**call), rtol=1e-4)


def test_version_1_still_means_what_the_manual_says():
    # The file holds 120 synthetic values. GSTools predicts from its documented arrays.
    with np.load(VERSION_1) as file:
        arrays = dict(file)
    names = json.loads(str(arrays["header"]))["parameters"]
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
    means, variances = np.swapaxes(results, 0, 1)
    chords = np.linalg.norm(arrays["centres"][:, None] - vectors(TARGETS), axis=2)
    weights = np.maximum(1 - (chords / arrays["radii"][:, None]) ** 2, 0) ** 2
    mean = np.average(means, 0, weights)
    variance = np.average(variances + (means - mean) ** 2, 0, weights)
    np.testing.assert_allclose(
        sk.SubsetKrige.load(VERSION_1)(TARGETS), [mean, variance], atol=1e-8
    )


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
        (lambda p: rewritten(p, {"version": 2}), "newer"),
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
