"""Data in space and time, and their covariance written out."""

import gstools as gs
import numpy as np
from truth import covariances, jittered

import gstools_sphkc as sk

START = np.datetime64("2021-03-01T00", "h")


def product(**parameters):
    return sk.StepKernelSphere(temporal=True, **parameters)


def matrix(model, pos, other=None):
    """A dense matrix from a spatial model and the manual's formula, or GSTools' own."""
    pos, other = np.array(pos), np.array(pos if other is None else other)
    if isinstance(model, gs.SumModel):
        return sum(matrix(term, pos, other) for term in model.models)
    if not isinstance(model, sk.StepKernelSphere):
        a, b = model.isometrize(pos).T, model.isometrize(other).T
        return model.covariance(np.linalg.norm(a[:, None] - b, axis=-1))
    names = "var", "len_scale", "mu", "nu", "steps", "geo_scale"
    in_space = sk.StepKernelSphere(**{name: getattr(model, name) for name in names})
    lags = np.abs(pos[2][:, None] - other[2]) / model.time_scale
    return covariances(in_space, pos[:2], other[:2]) * np.maximum(1 - lags, 0) ** 3


def scattered(count, seed=0, days=20):
    """Places in a box of 60°, at whole hours."""
    rng = np.random.default_rng(seed)
    lat, lon = rng.uniform(-30, 30, (2, count))
    return np.array([lat, lon, rng.integers(24 * days, size=count) / 24])


def listed(stations, times):
    """Every station at every time, as a list."""
    return np.vstack([np.tile(stations, len(times)), np.repeat(times, len(stations[0]))])


def as_dates(days):
    return START + np.round(24 * np.asarray(days)).astype(int)


def fields(model, pos, count=1, seed=0):
    k = matrix(model, pos) + (model.nugget + 1e-10) * np.eye(len(pos[0]))
    normal = np.random.default_rng(seed).normal(size=(len(k), count))
    return jittered(np.linalg.cholesky(k) @ normal).T


MODEL = product(len_scale=0.6, time_scale=6, nugget=0.05, steps=16)
POS, TARGETS = scattered(260), scattered(25, 1)
(VALUES,) = fields(MODEL, POS) + 5

STATIONS, DAYS = scattered(22, 2)[:2], np.arange(12.0)
RECORD = fields(MODEL, listed(STATIONS, DAYS)).reshape(12, 22) + 5
RECORD[np.random.default_rng(0).random(RECORD.shape) < 0.1] = np.nan


def kriged(kind, pos=POS, values=VALUES, unit=1.0, **options):
    """Either class, for times that count ``unit`` a day."""
    if kind is sk.SparseKrige:
        model = product(len_scale=0.6, time_scale=6 * unit, nugget=0.05, steps=16)
        return kind(model, pos, values, **options)
    quick = {"subset_size": 100, "mu": 1, "nu": 1}
    return kind(product(steps=16), pos, values, **quick | options)


KINDS = [sk.SparseKrige, sk.SubsetKrige]
