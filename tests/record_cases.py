"""Long records with weather, a part that lasts, and seasons, drawn by plain algebra."""

import numpy as np
from time_cases import product
from truth import covariances, jittered

import gstools_sphkc as sk

YEAR = 365.2425


def known_model(nugget=0.1):
    """Weather, a field that outlasts any record here, and the stations' offsets."""
    model = product(len_scale=0.3, time_scale=3, steps=16)
    model += product(len_scale=0.3, time_scale=1e5, steps=16)
    model += product(var=0.5, len_scale=1e-5, time_scale=1e5, steps=16)
    model.nugget = nugget
    return model


def as_given(model):
    """Return the arguments that keep all of a model's parameters as they are."""
    terms = getattr(model, "models", [model])
    names = "var", "len_scale", "time_scale", "mu", "nu"
    ends = [f"_{k}" for k in range(len(terms))] if terms[0] is not model else [""]
    return {name + end: False for name in names for end in ends} | {"nugget": False}


def _root(matrix):
    return np.linalg.cholesky(matrix + 1e-10 * np.eye(len(matrix)))


def in_space(length, pos):
    """Return a root of the correlation between places."""
    return _root(covariances(sk.StepKernelSphere(len_scale=length, steps=16), pos))


def records(model, pos, times, rng, count=1):
    """Draw a sum of products without its nugget, in the shape (count, times, places)."""
    total, lags = 0.0, np.abs(np.subtract.outer(times, times))
    for term in getattr(model, "models", [model]):
        in_time = _root(np.maximum(1 - lags / term.time_scale, 0) ** 3)
        normal = rng.normal(size=(count, len(times), len(pos[0])))
        total += term.var**0.5 * in_time @ normal @ in_space(term.len_scale, pos).T
    return jittered(total)


def months(years, first="1990-01", day=1):
    """Return one date in each month."""
    return (np.datetime64(first) + np.arange(12 * years)).astype("M8[D]") + (day - 1)


def climate(pos, years, rng, seasons=1.0):
    """Draw monthly means without noise. Seasons differ by region and by place."""
    index, count = np.arange(12.0 * years), len(pos[0])
    model = product(var=2, len_scale=0.6, time_scale=3)
    model += product(var=0.2, len_scale=0.15, time_scale=2)
    model += product(var=0.1, len_scale=0.3, time_scale=150)
    model += product(len_scale=0.2, time_scale=1e7)
    model += product(var=0.3, len_scale=1e-5, time_scale=1e7)
    angles = np.outer(2 * np.pi * index / 12, [1, 2])
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * [1, 0.3, 1, 0.3]
    sizes = in_space(0.4, pos) @ rng.normal(size=(count, 4)) + [8, 2, 1, 0]
    sizes += 0.5 * rng.normal(size=(count, 4))
    return records(model, pos, index, rng)[0] + seasons * waves @ sizes.T


def fitted(pos, values, **options):
    """Fit nested structures, a little more quickly than the defaults do."""
    quick = {"subset_size": 150, "mu": 1, "nu": 1}
    return sk.SubsetKrige(product(steps=16), pos, values, **quick | options)


def trend_weights(times):
    """Return the weights of the least-squares slope, by NumPy's own fit."""
    return np.polyfit(times, np.eye(len(times)), 1)[0]
