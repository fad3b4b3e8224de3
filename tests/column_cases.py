"""Data with levels or platforms, and their covariance by the formulas of the manual."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from subset_cases import saved_entries
from truth import covariances, jittered, posterior

import gstools_sphkc as sk

LEVELS = np.array([0.0, 20, 50, 100, 200, 350, 500, 700])


class Where(NamedTuple):
    """Points. A platform of None is the field itself."""

    lat: np.ndarray
    lon: np.ndarray
    vertical: np.ndarray = None
    time: np.ndarray = None
    platform: np.ndarray = None

    @property
    def pos(self):
        return self.lat, self.lon, *([] if self.time is None else [self.time])

    @property
    def columns(self):
        given = {"vertical": self.vertical, "platform": self.platform}
        return {name: column for name, column in given.items() if column is not None}

    def take(self, rows):
        return Where(*(None if column is None else column[rows] for column in self))


def crossed(lat, lon, levels=None, times=None):
    """Return the nodes of a grid, in the order of its results."""
    axes = {"lat": lat, "lon": lon, "vertical": levels, "time": times}
    axes = {name: axis for name, axis in axes.items() if axis is not None}
    nodes = np.meshgrid(*axes.values(), indexing="ij")
    return Where(**{name: 1.0 * a.ravel() for name, a in zip(axes, nodes, strict=True)})


def casts(count, seed=0, levels=LEVELS, days=None, extent=15):
    """Return profiles at random places, and at random times within any ``days``."""
    rng = np.random.default_rng(seed)
    lat, lon = rng.uniform(-extent, extent, (2, count)).repeat(len(levels), axis=1)
    time = days and rng.uniform(0, days, count).round(2).repeat(len(levels))
    return Where(lat, lon, np.tile(levels, count), time)


def lags(left, right, column):
    return np.abs(getattr(left, column)[:, None] - getattr(right, column))


def ocean(left, right, smooth=True):
    """Return a true covariance, whose shapes in depth and time are none of ours."""
    total = 0
    for variance, width, depth, days in (1, 0.6, 500, 60), (0.3, 0.15, 250, 20):
        model = sk.StepKernelSphere(var=variance, len_scale=width, steps=16)
        term = covariances(model, left[:2], right[:2])
        if left.vertical is not None:
            u = lags(left, right, "vertical") / depth
            term *= np.exp(-3 * u**2 if smooth else -2 * u)
        if left.time is not None:
            term *= np.exp(-lags(left, right, "time") / days)
        total += term
    return total


def drawn(matrix, seed=0, nugget=0.02):
    root = np.linalg.cholesky(matrix + nugget * np.eye(len(matrix)))
    return jittered(root @ np.random.default_rng(seed).normal(size=len(matrix)))


def fitted(where, values, **options):
    model = sk.StepKernelSphere(steps=16, temporal=where.time is not None)
    options = {"mu": 1, "nu": 1} | where.columns | options
    return sk.SubsetKrige(model, where.pos, values, **options)


def at(krige, where, **options):
    return np.array(krige(where.pos, **where.columns, **options))


def reloaded(krige):
    with tempfile.TemporaryDirectory() as folder:
        krige.save(path := Path(folder) / "fit.npz")
        return sk.SubsetKrige.load(path)


class Dense:
    """Exact kriging with the pooled structures in a fit's file.

    Its ``krige`` has those structures in every subset, and no roughness or anisotropy.
    """

    def __init__(self, krige, where, values):
        arrays, header = saved_entries(krige)
        arrays["pooled_row"][-2:] = 0
        arrays["rows"][:] = row = arrays["pooled_row"]
        for name in "drawn_rows", "squared_errors":
            arrays.pop(name, None)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder) / "fit.npz", **arrays)
            self.krige = sk.SubsetKrige.load(path)
        *self.structures, _ = header["family"]["structures"]
        count = len(self.structures)
        self.variances, self.nugget, rest = (
            row[:count],
            row[count],
            iter(row[count + 1 :]),
        )
        self.factors = [[] for _ in range(count)]
        for number, factor in enumerate(header["family"]["factors"]):
            for own, structure in zip(self.factors, self.structures, strict=True):
                own += [(factor, next(rest))] if number in structure["factors"] else []
        self.where, self.values = where, values
        self.matrix = self.covariance(where, where) + self.nugget * np.eye(values.size)

    def covariance(self, left, right, errors_only=False):
        total = np.zeros((left.lat.size, right.lat.size))
        each = zip(self.variances, self.factors, self.structures, strict=True)
        for variance, factors, structure in each:
            if structure["is_error"] or not errors_only:
                own = [correlation(*factor, left, right) for factor in factors]
                total += variance * np.prod(own, axis=0)
        return total

    def posterior(self, targets):
        """Return the mean and the covariance, without the nugget."""
        matrices = self.covariance(self.where, targets), self.covariance(targets, targets)
        ones = np.ones((self.values.size, 1)), np.ones((targets.lat.size, 1))
        return posterior(self.matrix, *matrices, self.values, *ones)

    def sums(self, targets, weights):
        """Return the means and variances of weighted sums, a row of weights each."""
        mean, covariance = self.posterior(targets)
        return np.array([weights @ mean, np.sum(weights @ covariance * weights, -1)])

    def biases(self, labels):
        """Return the means and variances of the mean errors of some platforms."""
        shares = self.where.platform == np.array(labels)[:, None]
        shares = shares / shares.sum(axis=1, keepdims=True)
        cross = self.covariance(self.where, self.where, errors_only=True) @ shares.T
        designs = np.ones((self.values.size, 1)), np.zeros((len(labels), 1))
        mean, covariance = posterior(
            self.matrix, cross, shares @ cross, self.values, *designs
        )
        return np.array([mean, covariance.diagonal()])


def correlation(factor, length, left, right):
    kind, fields = factor["class"], factor["fields"]
    if kind == "Place":
        shape = {name: fields[name] for name in ("mu", "nu", "steps")}
        return covariances(
            sk.StepKernelSphere(len_scale=length, **shape), left[:2], right[:2]
        )
    if kind == "Platform":
        if left.platform is None or right.platform is None:
            return np.zeros((left.lat.size, right.lat.size))
        return 1.0 * (left.platform[:, None] == right.platform)
    u = np.minimum(
        lags(left, right, "time" if kind == "Time" else "vertical") / length, 1
    )
    return (1 - u) ** 3 * {"Time": 1, "Vertical": 1, "SmoothVertical": 1 + 3 * u + u**2}[
        kind
    ]


def areas(lat, lon):
    """Return the shares of the cells of an even grid, flat."""
    each = np.cos(np.radians(lat)).repeat(len(lon))
    return each / each.sum()
