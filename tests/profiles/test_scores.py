"""Fits to simulated fields in three dimensions, against kriging with the true model."""

import numpy as np
import pytest
from column_cases import LEVELS, Where, areas, at, casts, crossed, drawn, fitted, ocean
from subset_cases import expected_coverage, expected_crps
from truth import posterior

NUGGET = 0.02


def scattered(count, seed):
    rng = np.random.default_rng(seed)
    return Where(*rng.uniform(-15, 15, (2, count)), rng.uniform(0, 700, count))


def exactly(where, values, targets, smooth=True):
    """Return the mean and covariance under the true model, without the nugget."""
    matrices = [
        ocean(a, b, smooth) for a, b in [(where,) * 2, (where, targets), (targets,) * 2]
    ]
    ones = np.ones((values.size, 1)), np.ones((targets.lat.size, 1))
    return posterior(
        matrices[0] + NUGGET * np.eye(values.size), *matrices[1:], values, *ones
    )


def scores(krige, where, values, targets, smooth=True):
    """Return the CRPS over that of exact kriging, and the coverage."""
    mean, covariance = exactly(where, values, targets, smooth)
    best, found = (mean, covariance.diagonal() + NUGGET), at(krige, targets)
    ratio = expected_crps(best, found) / expected_crps(best, best)
    return ratio, expected_coverage(best, found)


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("kind", ["scattered", "profiles", "profiles in time"])
def test_points_score_nearly_as_under_the_true_model(kind, smooth):
    where, targets = scattered(2400, 0), scattered(500, 1)
    if kind != "scattered":
        where = casts(300, days=90 if "time" in kind else None)
        # Half of the targets lie in the profiles, between their levels.
        own = where.take(np.s_[: 8 * 250 : 8])
        targets = targets._replace(
            lat=np.append(own.lat, targets.lat[:250]),
            lon=np.append(own.lon, targets.lon[:250]),
            time=None if own.time is None else np.tile(own.time, 2),
        )
    values = drawn(ocean(where, where, smooth))
    ratio, hits = scores(fitted(where, values), where, values, targets, smooth)
    assert ratio < 1.05 and 0.93 < hits < 0.97


@pytest.mark.slow
def test_intervals_for_layers_have_true_coverage():
    axis, levels = np.arange(-12.0, 13, 1.5), np.array([0.0, 150, 300, 500, 700])
    nodes, shares = crossed(axis, axis, levels), areas(axis, axis).reshape(axis.size, -1)
    # The whole area and nine boxes, in the mean of a layer and in the top less the
    # bottom.
    boxes = np.add.outer(np.arange(17) // 6 * 3, np.arange(17) // 6)
    masks = np.array([boxes >= 0, *(boxes == k for k in range(9))])
    regions, hits = (masks * shares).reshape(10, -1), []
    regions /= regions.sum(axis=1, keepdims=True)
    layers = np.array([[75, 150, 175, 200, 100], [700, 0, 0, 0, -700]]) / 700
    for seed in range(8):
        where = casts(200, seed)
        values = drawn(ocean(where, where, seed % 2), seed)
        krige = fitted(where, values)
        mean, covariance = exactly(where, values, nodes, seed % 2)
        for layer in layers:
            weights = np.kron(regions, layer)
            best = weights @ mean, np.sum(weights @ covariance * weights, axis=1)
            found = krige.average((axis, axis), masks, levels=levels, layer=layer)
            hits.append(expected_coverage(best, found))
    assert np.all(np.abs(np.reshape(hits, (-1, 2)).mean(axis=0) - 0.95) < 0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [("vertical", None), ("platform", 2), ("platform", 3), ("platform", 60)],
)
def test_a_column_that_is_noise_costs_little(name, count):
    ratios = []
    for seed in range(4):
        where, targets = scattered(1500, seed), scattered(500, 9)
        plain, unknown = Where(*where[:2]), Where(*targets[:2])
        values = drawn(ocean(plain, plain), seed)
        mean, covariance = exactly(plain, values, unknown)
        best, without = (mean, covariance.diagonal() + NUGGET), fitted(plain, values)
        if name == "platform":
            where, targets = plain._replace(platform=np.arange(1500) % count), unknown
        found = at(fitted(where, values), targets), at(without, unknown)
        ratios.append(expected_crps(best, found[0]) / expected_crps(best, found[1]))
    assert max(ratios) < 1.02


@pytest.mark.slow
def test_dense_profiles_beside_sparse_ones_do_no_harm():
    ratios = []
    for seed in range(3):
        sparse, targets = casts(150, seed, LEVELS[[0, 3, 4, 6, 7]]), scattered(400, 9)
        dense = casts(4, 50 + seed, np.linspace(0, 700, 1000))
        where = Where(*np.hstack([sparse[:3], dense[:3]]))
        values = drawn(ocean(where, where), seed)
        mean, covariance = exactly(where, values, targets)
        best, kept = (mean, covariance.diagonal() + NUGGET), np.r_[:750, 750:4750:111]
        found = (fitted(where.take(rows), values[rows]) for rows in (np.s_[:], kept))
        ratios.append(np.divide(*(expected_crps(best, at(k, targets)) for k in found)))
    assert np.mean(ratios) < 1.01
