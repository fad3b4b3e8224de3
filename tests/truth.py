"""Slow, plain computations that the package is tested against."""

import os

import numpy as np
from scipy.special import eval_legendre

import gstools_sphkc as sk


def uniform(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(-180, 180, count)


def awkward(count, seed=0):
    """Uniform places with tight clusters, both poles and antipodes among them."""
    rng = np.random.default_rng(seed)
    lat, lon = uniform(count, seed)
    k = count // 10
    for i, spread in enumerate([1e-9, 1e-6, 1e-3, 1.0]):
        part = slice(i * k, (i + 1) * k)
        lat[part] = 20 * i - 30 + spread * rng.normal(size=k)
        lon[part] = 180 + spread * rng.normal(size=k)
    lat[4 * k : 5 * k] = 90 - rng.uniform(0, 3, k) * (np.arange(k) > 2)
    lat[5 * k : 7 * k], lon[5 * k : 7 * k] = -lat[3 * k : 5 * k], lon[3 * k : 5 * k] + 180
    return lat, lon


def vectors(pos):
    lat, lon = np.radians(pos)
    return np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def covariances(model, pos, other=None):
    """A dense matrix from the model's own ``covariance``."""
    a, b = vectors(pos), vectors(pos if other is None else other)
    return model.covariance(np.linalg.norm(a[:, None] - b, axis=-1) * model.geo_scale)


def family(mu, nu, steps):
    h = (np.arange(steps) + 0.5) / steps
    values = (1 - h**mu) ** nu
    return np.arange(1, steps + 1) / steps, values / values.max()


def _stack(radii, values, support):
    radii, values = np.divide(radii, radii[-1]) * support / 2, np.asarray(values, float)
    rings = np.diff(4 * np.pi * np.sin(radii / 2) ** 2, prepend=0)
    return radii, (values - np.append(values[1:], 0)) / np.sqrt(values**2 @ rings)


def double_sum(radii, values, support, distances):
    """The paper's formula."""
    r, b = _stack(radii, values, support)
    return np.array(
        [b @ sk.cap_intersection_area(r[:, None], r, d) @ b for d in distances]
    )


def legendre_series(radii, values, support, distances, terms):
    """The correlation by the convolution theorem on the sphere."""
    r, b = _stack(radii, values, support)
    n = np.arange(terms)[:, None]
    below = eval_legendre(np.maximum(n - 1, 0), np.cos(r))
    integrals = (below - eval_legendre(n + 1, np.cos(r))) @ b
    return (np.pi * integrals**2 / (2 * n[:, 0] + 1)) @ eval_legendre(
        n, np.cos(distances)
    )


def jittered(values):
    """Add fresh noise of the size in ``TEST_JITTER``, to expose tests of rounding."""
    size = float(os.environ.get("TEST_JITTER", 0))
    return values + size * np.random.default_rng().normal(size=np.shape(values))


def draw(model, pos, seed=0):
    """An exact Gaussian field with its nugget, from a dense Cholesky factor."""
    if hasattr(model, "cov_matrix"):
        matrix = model.cov_matrix(pos).toarray()
    else:
        matrix = covariances(model, pos)
    nugget = model.nugget(*pos) if callable(model.nugget) else model.nugget
    matrix[np.diag_indices_from(matrix)] += nugget + 1e-10
    noise = np.random.default_rng(seed).normal(size=len(matrix))
    return jittered(np.linalg.cholesky(matrix) @ noise)


def assert_ensemble(fields, mean, covariance):
    """Every mean and covariance must lie within five standard errors."""
    size, variance = len(fields), np.diag(covariance)
    errors = fields - mean
    assert np.all(np.abs(errors.mean(axis=0)) <= 5 * np.sqrt(variance / size) + 1e-6)
    spread = np.sqrt((np.outer(variance, variance) + covariance**2) / size)
    assert np.all(np.abs(errors.T @ errors / size - covariance) <= 5 * spread + 1e-8)


def posterior(k, cross, prior, values, design, target_design):
    """The kriging mean and covariance between targets, from the bordered system."""
    p = design.shape[1]
    system = np.block([[k, design], [design.T, np.zeros((p, p))]])
    right = np.vstack([cross, target_design.T])
    weights = np.linalg.solve(system, right)
    return values @ weights[: len(k)], prior - right.T @ weights


def dense_likelihood(k, values, design, restricted):
    n, p = design.shape
    gram = design.T @ np.linalg.solve(k, design)
    r = values - design @ np.linalg.solve(gram, design.T @ np.linalg.solve(k, values))
    total = n * np.log(2 * np.pi) + np.linalg.slogdet(k)[1] + r @ np.linalg.solve(k, r)
    if restricted:
        total += np.linalg.slogdet(gram)[1] - p * np.log(2 * np.pi)
    return -total / 2


def quadrature(first, second, centre, reach, count=400_000):
    """The correlation of two kernels, as functions of points, summed on a spiral."""
    north = np.cross(centre, [0.3, 0.5, 0.8])
    north /= np.linalg.norm(north)
    k = np.arange(count) + 0.5
    radius = 2 * np.arcsin(np.sin(min(reach, np.pi) / 2) * np.sqrt(k / count))[:, None]
    turn = (np.pi * (3 - np.sqrt(5)) * k)[:, None]
    across = np.cos(turn) * north + np.sin(turn) * np.cross(centre, north)
    points = np.cos(radius) * centre + np.sin(radius) * across
    a, b = first(points), second(points)
    return a @ b / np.sqrt((a @ a) * (b @ b))
