"""A user's program that calls every released name with every argument.

Run as a script with a release on the path, it records what that release gave:
``python tests/release/program.py tests/release/dd4dd57``. A record is never made again.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import gstools as gs
import numpy as np
import pyvista as pv

import gstools_sphkc as sk

KM = gs.KM_SCALE


def lattice(count, turn):
    """Places that no random generator's version can move."""
    k = np.arange(count)
    return np.array([100 * (k * 0.7548776662 % 1) - 45, 140 * (k * turn % 1) + 110])


def height(lat, lon):
    return np.sin(np.radians(3 * lat)) * np.cos(np.radians(2 * lon))


def tilt(lat, lon):
    return lat / 90


def reach(lat, lon):
    return 4000 + 20 * lat


POS, TARGETS = lattice(130, 0.5698402910), lattice(7, 0.41) + 0.5
GRID = np.array([30.0, 0.0, -20.0]), np.array([120.0, 170.0, -170.0, -130.0])
DRIFT, TARGET_DRIFT = np.cos(7 * POS[1]), np.cos(7 * TARGETS[1])
VALUES = 9 + 2 * height(*POS) + DRIFT + 0.4 * np.sin(np.arange(130) ** 2)
ERRORS = np.linspace(0.01, 0.05, 130)
#: Every argument that describes data.
DATA = {
    "drift_functions": [height],
    "ext_drift": DRIFT,
    "mean": 1.0,
    "normalizer": gs.normalizer.BoxCox(lmbda=0.5),
    "trend": tilt,
    "unbiased": True,
    "cond_err": ERRORS,
}
ALL_FIXED = dict.fromkeys(["var", "len_scale", "nugget", "mu", "nu"], False)


def stationary():
    return sk.StepKernelSphere(
        var=2,
        len_scale=9000,
        nugget=0.1,
        mu=1.5,
        nu=2,
        steps=16,
        kernel=None,
        geo_scale=KM,
        rescale=2,
        integral_scale=None,
        latlon=True,
        temporal=False,
        anis=1,
        angles=0,
        dim=3,
        spatial_dim=None,
        hankel_kw=None,
    )


def varying():
    return sk.VaryingKernelSphere(
        var=2,
        len_scale=reach,
        nugget=0.1,
        mu=1.5,
        nu=2,
        anis=0.6,
        angles=tilt,
        steps=4,
        geo_scale=KM,
        latlon=True,
        temporal=False,
    )


def kernels():
    kernel = sk.StepKernel(radii=[1, 3, 4], values=[2, -1, 1])
    sampled = sk.StepKernel.from_function(f=np.cos, steps=5)
    yield "area", sk.cap_intersection_area(r0=0.5, r1=[0.2, 1, 3], d=0.6)
    yield "rings", [*kernel.radii, *kernel.values, *sampled.radii, *sampled.values]
    own = sk.StepKernelSphere(kernel=kernel, integral_scale=0.1)
    yield "own kernel", [own.len_scale, own.steps, own.kernel == kernel]


def models():
    model, lags = stationary(), np.linspace(0, 5000, 9)
    for name in "correlation", "covariance", "variogram":
        yield name, getattr(model, name)(r=lags)
    for name in "cor_yadrenko", "cov_yadrenko", "vario_yadrenko":
        yield name, getattr(model, name)(lags)
    yield "pykrige", model.pykrige_vario(args=None, r=lags / 100)
    yield "scales", [model.integral_scale, model.percentile_scale(per=0.5)]
    for label, one in ("stationary", model), ("varying", varying()):
        yield f"{label} matrix", one.cov_matrix(pos=TARGETS, other=POS[:, :9]).toarray()
    yield "isometrize", varying().anisometrize(pos=varying().isometrize(pos=TARGETS))


def fields():
    for label, model in ("stationary", stationary()), ("varying", varying()):
        yield label, gs.SRF(model, generator=sk.SphereGenerator, seed=3)(TARGETS)
    generator = sk.SphereGenerator(model=stationary(), seed=1)
    generator.update(model=stationary(), seed=2)
    generator.reset_seed(seed=4)
    points = stationary().isometrize(TARGETS)
    yield "smooth", generator(pos=points, add_nugget=False)
    yield "nugget", generator.get_nugget(shape=(7,))


def likelihoods():
    for method in "exact", "vecchia":
        for restricted in True, False:
            data = {"model": stationary(), "cond_pos": POS, "cond_val": VALUES} | DATA
            options = {"restricted": restricted, "method": method}
            yield f"{method} {restricted}", sk.log_likelihood(**data, **options)
    yield "simple", sk.log_likelihood(varying(), POS, VALUES, mean=9, unbiased=False)


def answers(krige, drift):
    """Everything that a kriging object can be asked."""
    call = {"ext_drift": TARGET_DRIFT} if drift else {}
    yield "call", krige(TARGETS, "unstructured", chunk_size=3, store=["a", "b"], **call)
    yield "stored", krige["a"]
    yield "drift", krige(only_mean=True, **call)
    yield "latent", krige(return_var=False, post_process=False, **call)
    for process in True, False:
        options = {"size": 2, "seed": 5, "post_process": process}
        yield (
            f"simulate {process}",
            krige.simulate(pos=TARGETS, mesh_type="unstructured", **options, **call),
        )
    check = krige.cross_validate()
    yield "validation", [*check.mean, *check.var, check.rmse, check.crps, check.coverage]
    on_grid = {"ext_drift": np.outer([1, 2, 3], [0.1, 0, -0.2, 0.3])} if drift else {}
    yield "grid", krige.structured(GRID, **on_grid)
    yield "data", [*krige.cond_pos, krige.cond_val, *krige.cond_ext_drift]
    yield "counts", [krige.cond_no, krige.drift_no, np.sum(krige.cond_err)]


def sparse_kriging():
    krige = sk.SparseKrige(
        model=stationary(),
        cond_pos=POS,
        cond_val=VALUES,
        **DATA,
        exact=False,
        pseudo_inv=True,
        pseudo_inv_type="pinvh",
        fit_normalizer=False,
        fit_variogram=False,
        progress=False,
    )
    yield from answers(krige, True)
    krige.set_drift_functions(drift_functions="linear")
    krige.set_condition(
        cond_pos=POS[:, :90],
        cond_val=VALUES[:90],
        ext_drift=None,
        cond_err="nugget",
        fit_normalizer=False,
        fit_variogram=False,
    )
    krige.set_pos(pos=GRID, mesh_type="structured", info=False)
    yield "new data", krige()

    exact = sk.SparseKrige(varying(), POS, VALUES, None, None, None, None, None, 1, True)
    yield "exact", exact(np.hstack([TARGETS, POS[:, :2]]))
    yield "mean", exact.get_mean(post_process=True)
    ball = pv.PolyData(np.vstack([np.eye(3), -np.eye(3)]) * 7)
    yield "ball", exact.mesh(mesh=ball, points="points", direction="all", name="t")
    sheet = pv.ImageData(dimensions=(3, 1, 4), origin=(150, 0, 0), spacing=(9, 1, 9))
    yield "sheet", exact.mesh(sheet, "centroids", "zx", ["m", "v"])


def subset_kriging():
    krige = sk.SubsetKrige(
        model=stationary(),
        cond_pos=POS,
        cond_val=VALUES,
        **DATA,
        exact=False,
        fit_normalizer=False,
        subset_size=60,
        n_jobs=1,
        progress=False,
        **ALL_FIXED,
    )
    yield from answers(krige, True)
    yield "caps", [*krige.subset_pos, *krige.subset_parameters.values()]
    yield "one model", krige.to_model().cov_matrix(TARGETS).toarray()
    yield "no mean", krige.get_mean(post_process=True) is None


def globes():
    values = {"a": np.add.outer(*GRID), "b": np.ones((3, 4))}
    mesh = sk.to_globe(pos=GRID, values=values, mesh_type="structured")
    yield "patch", [*mesh.points.T, mesh["a"], mesh["b"]]
    yield "faces", mesh.faces
    plotter = sk.plot_globe(
        pos=GRID,
        values=values,
        mesh_type="structured",
        scalars="a",
        std=False,
        label="sum",
        cmap="magma",
        clim=(0, 100),
        coastlines=[TARGETS],
        graticule=20,
        points=POS,
        view=(10, 170),
        plotter=pv.Plotter(off_screen=True),
        screenshot=None,
        show=False,
    )
    yield "camera", plotter.camera.direction


PARTS = kernels, models, fields, likelihoods, sparse_kriging, subset_kriging, globes


def signatures():
    """The arguments of each public function and method, as [name, kind, default]."""
    functions = {name: getattr(sk, name) for name in sk.__all__}
    for name, kind in list(functions.items()):
        for member in dir(kind) if isinstance(kind, type) else []:
            function = getattr(kind, member)
            is_ours = "sphkc" in str(getattr(function, "__module__", ""))
            if is_ours and (member == "__call__" or not member.startswith("_")):
                functions[f"{name}.{member}"] = function
    return {
        name: [
            [p.name, p.kind.name, repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    }


def saved_answers(path):
    krige = sk.SubsetKrige.load(path, n_jobs=1, progress=False, trend=tilt)
    yield from answers(krige, True)
    yield "caps", [*krige.subset_pos, *krige.subset_parameters.values()]


def pickled_answers(path):
    for name, thing in pickle.loads(path.read_bytes()).items():
        model = sk.StepKernelSphere(kernel=thing) if name == "kernel" else thing
        yield name, sk.SparseKrige(model, POS, VALUES)(TARGETS)


def record(folder):
    folder.mkdir()
    options = DATA | {"drift_functions": "linear", "subset_size": 60, "mu": 1}
    fitted = sk.SubsetKrige(stationary(), POS, VALUES, **options)
    fitted.save(folder / "subsets.npz")
    kernel = sk.StepKernel([1, 3], [2, 1])
    things = {
        "kernel": kernel,
        "stationary": stationary(),
        "with a kernel": sk.StepKernelSphere(kernel=kernel),
        "sum": stationary() + gs.Exponential(latlon=True, geo_scale=KM, len_scale=900),
        "varying": varying(),
        "smoothed": fitted.to_model(),
    }
    (folder / "models.pickle").write_bytes(pickle.dumps(things, 4))
    parts = {part.__name__: part() for part in PARTS}
    parts["saved"] = saved_answers(folder / "subsets.npz")
    parts["pickled"] = pickled_answers(folder / "models.pickle")
    np.savez_compressed(
        folder / "results.npz",
        signatures=json.dumps(signatures()),
        **{f"{part}: {k}": v for part, found in parts.items() for k, v in found},
    )


if __name__ == "__main__":
    # Pickles must name this module, not __main__.
    import program

    program.record(Path(sys.argv[1]))
