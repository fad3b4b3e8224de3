"""Every entry point that takes data, behind one signature."""

import numpy as np
from truth import draw, uniform

import gstools_sphkc as sk

LAT = np.round(np.round(uniform(80)[0]) / 3)


LON = np.round(np.round(uniform(80)[1]) / 6 + 360) % 360 - 180  # across the date line


VALUES = np.round(10 * draw(sk.StepKernelSphere(len_scale=0.4, nugget=0.1), (LAT, LON)))


TARGETS = [0.5, 20.0], [179.5, -170.0]


FIXED = {"mu": False, "nu": False}


def model(scale=1.0, **changes):
    return sk.StepKernelSphere(
        **{"var": 100, "len_scale": 0.4 * scale, "nugget": 10} | changes, geo_scale=scale
    )


def everything(krige):
    call = {"ext_drift": [0.3, 0.6]} if krige.ext_drift_no else {}
    fields = krige.simulate(TARGETS, size=2, seed=1, **call)
    return np.append([*krige(TARGETS, **call), *fields], krige.cross_validate().crps)


ENTRIES = {
    "SparseKrige": lambda *a, **k: everything(sk.SparseKrige(*a, **k)),
    "SubsetKrige": lambda *a, **k: everything(
        sk.SubsetKrige(*a, **k, **FIXED, subset_size=60)
    ),
    "log_likelihood": sk.log_likelihood,
    "fit_reml": lambda *a, **k: sk.fit_reml(*a, **k, **FIXED).log_likelihood,
    "vecchia": lambda *a, **k: sk.log_likelihood(*a, **k, method="vecchia"),
    "select_model": lambda m, *a, **k: (
        sk.select_model([m], *a, **k, **FIXED).rows[0].crps
    ),
}


FITS = ["SubsetKrige", "fit_reml", "select_model"]


KRIGES = [sk.SparseKrige, sk.SubsetKrige]
