"""Rank GSTools' models, the step kernel and a sum of two on sea-surface temperature."""

import sys

import gstools as gs
from ocean import samples

import gstools_sphkc as sk

train, _ = samples(80 if "--small" in sys.argv else 1000)
km = {"latlon": True, "geo_scale": gs.KM_SCALE}
short, long = (sk.StepKernelSphere(len_scale=length, **km) for length in (500, 5000))
candidates = [
    gs.Exponential(**km),
    gs.Spherical(**km),
    gs.Matern(**km),
    long,
    short + long,
]

table = sk.select_model(candidates, train[:2], train[2], drift_functions="quadratic")
print(table)
print("Best:", table.best)
