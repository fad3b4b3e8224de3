"""What must hold for any factor. A new one is tested here as soon as it is defined."""

import inspect
import json

import numpy as np
import pytest
from factor_cases import Depth
from truth import assert_ensemble, uniform

from gstools_sphkc._data.sample import Sample
from gstools_sphkc._factors.interface import Factor, Parameter, Sampling
from gstools_sphkc._factors.place import Place
from gstools_sphkc._factors.time import Time
from gstools_sphkc._families.nested import Nested, stretch_matrix
from gstools_sphkc._families.structures import NestedFamily
from gstools_sphkc._geometry.metric import Metric
from gstools_sphkc._geometry.pairs import AllPairs
from gstools_sphkc._geometry.points import PLATFORM, TIME, VARIABLE, VERTICAL, Points
from gstools_sphkc._simulation.generator import correlated_field
from gstools_sphkc._subsets.fitting.structures import nested_family

COLUMNS = {
    name: [kind.column] if kind.column else []
    for name, kind in Factor.classes.items()
    if not inspect.isabstract(kind)
}
COLUMNS["all together"] = [TIME, VERTICAL, PLATFORM, VARIABLE]
CENTRE = np.array([1.0, 0, 0])


def case(columns, extent, count=90, periods=(), is_smooth=False):
    """Return points that often share a place or a level, their family, and a point x."""
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-extent, extent, (2, count // 3))[:, np.arange(count) // 3]
    first = {VARIABLE: 0, PLATFORM: 1}
    levels = {k: rng.integers(3, size=count) + first.get(k, 0.0) for k in columns}
    if levels.keys() >= first.keys():
        # Secondary variables have no platform.
        levels[PLATFORM] *= levels[VARIABLE] == 0
    points = Points.at(lat, lon).with_columns(levels)
    sampling = Sampling([points], Metric.spanning(points), 1.0, {"nugget": (0, np.inf)})
    sampling = sampling._replace(has_lasting=bool(periods), periods=periods)
    sampling = sampling._replace(is_smooth=is_smooth)
    ranges = np.radians(extent) * np.array([3, 1, 0.3])
    structures = nested_family(sampling, Place(2, 4, 16), ranges, 1.0).structures
    family = NestedFamily(structures, 1.0, Parameter(0, -1, 1))
    x = family.point(family.guesses) + rng.normal(0, 0.5, family.free.size)
    return points, family, np.clip(x, family.low, family.high)


def case_of(name, **options):
    periods = (2.7,) if name in ("Cycle", "all together") else ()
    found = case(COLUMNS[name], periods=periods, is_smooth="Smooth" in name, **options)
    assert name == "all together" or Factor.classes[name] in map(
        type, found[1].of_factors
    )
    return found


def test_the_factors_of_the_package_are_among_them():
    assert {"Place", "Time", "Cycle", "Variable", "Vertical", "Platform"} < set(COLUMNS)


@pytest.mark.parametrize("name", COLUMNS)
def test_derivatives_equal_differences_and_matrices_are_definite(name):
    # The derivatives in anisotropy take a subset for flat and isotropic, so it is both.
    points, family, x = case_of(name, extent=0.1)
    x[-2:], rng = 0, np.random.default_rng(1)
    precision, weights = rng.normal(size=(len(points),) * 2), rng.normal(size=len(points))
    precision += precision.T

    def matrix(x, points=points, family=family):
        covariance = family.covariance(family.row(x), CENTRE).approximate()
        return covariance.dense_matrix(points, points) + np.diag(
            covariance.nugget(points)
        )

    steps = 1e-6 * np.eye(x.size)
    wanted = np.array(
        [matrix(x), *((matrix(x + h) - matrix(x - h)) / 2e-6 for h in steps)]
    )
    trial, pairs = family.trial(x, CENTRE, True, True), AllPairs(points)
    traces, products = trial.contract(pairs, trial.at(pairs), precision, weights)
    diagonals = trial.diagonal(Sample(points, weights, weights[:, None], None))
    np.testing.assert_allclose(diagonals, wanted.diagonal(axis1=1, axis2=2), atol=1e-7)
    wanted *= 1 - np.eye(len(points))
    for found, truth in (
        (products.T, wanted @ weights),
        (traces, np.sum(wanted * precision, (1, 2))),
    ):
        np.testing.assert_allclose(found, truth, atol=1e-5 * np.abs(truth).max())

    # On the whole globe, under any parameters, even with no nugget.
    points, family, x = case_of(name, extent=90, count=300)
    for shift in rng.normal(0, 2, (5, x.size)):
        row = family.row(np.clip(x + shift, family.low, family.high))
        covariance = family.covariance(row, CENTRE)
        exact = covariance.dense_matrix(points, points)
        assert np.linalg.eigvalsh(exact)[0] > -1e-11 * exact.max()


@pytest.mark.parametrize("key", ["latitude", TIME, VERTICAL, VARIABLE])
def test_passing_over_structures_loses_nothing(key):
    """In order along one column, whole blocks of pairs lie beyond the short ranges."""
    points, family, x = case_of("all together", extent=20, count=300)
    along = points.xyz[:, 2] if key == "latitude" else points.columns[key]
    points, rng = points[np.argsort(along, kind="stable")], np.random.default_rng(1)
    row = family.row(x)
    row[-2:] = 0
    for factor, where in family.of_factors.items():
        if factor.column in (TIME, VERTICAL):
            row[where[where >= 0]] = rng.uniform(0.5, 3, np.sum(where >= 0))
    trial = family.trial(family.point(row.copy()), CENTRE, True, True)
    entries = trial.at(pairs := AllPairs(points))
    one_by_one = trial.covariance.each(pairs).sum(axis=1)
    np.testing.assert_allclose(entries[0], one_by_one, atol=1e-11)

    # In a random order, nearly every block is reached by every structure.
    precision, weights = rng.normal(size=(300, 300)), rng.normal(size=300)
    precision, order = precision + precision.T, rng.permutation(300)
    traces, products = trial.contract(pairs, entries, precision, weights)
    pairs, shuffled = AllPairs(points[order]), precision[np.ix_(order, order)]
    wanted = trial.contract(pairs, trial.at(pairs), shuffled, weights[order])
    np.testing.assert_allclose(traces, wanted[0], atol=1e-9)
    np.testing.assert_allclose(products[order], wanted[1], atol=1e-9)


@pytest.mark.parametrize("name", COLUMNS)
def test_a_family_describes_itself(name):
    points, family, x = case_of(name, extent=20)
    again, row = (
        NestedFamily.described(json.loads(json.dumps(family.describe()))),
        family.row(x),
    )
    again.check(row[None])
    found = (
        f.covariance(row, CENTRE).dense_matrix(points, points) for f in (again, family)
    )
    assert np.array_equal(*found)


@pytest.mark.parametrize("name", COLUMNS)
def test_sparse_and_interpolated_matrices_equal_the_dense_one(name):
    points, family, x = case_of(name, extent=20)
    x[-2:] = 0
    covariance = family.covariance(
        family.row(x - 1 * ~family.is_variance * (x != 0)), CENTRE
    )
    dense, sparse = (
        covariance.dense_matrix(points, points),
        covariance.sparse_matrix(points, points),
    )
    np.testing.assert_allclose(sparse.toarray(), dense, atol=1e-12)
    interpolated = covariance.approximate().dense_matrix(points, points)
    np.testing.assert_allclose(interpolated, dense, atol=1e-4 * dense.max())


@pytest.mark.parametrize("seed", range(3))
def test_anisotropy_keeps_the_covariance_valid_at_any_range(seed):
    rng, points = np.random.default_rng(seed), Points.at(*uniform(400, seed))
    factors = {Place(2, 4): 6.2 / 3.0 ** np.arange(3)[:, None]}
    stretch = stretch_matrix(points.xyz[0], rng.uniform(-1, 1, 2))
    model = Nested(rng.random((4, 1)), factors, np.zeros(3, bool), stretch)
    matrix = model.dense_matrix(points, points)
    assert np.linalg.eigvalsh(matrix)[0] > 0
    interpolated = model.approximate().dense_matrix(points, points)
    np.testing.assert_allclose(interpolated, matrix, atol=1e-4)


def test_an_error_of_the_data_is_no_part_of_the_field_at_targets():
    points, family, x = case([TIME, PLATFORM], extent=20)
    covariance = family.covariance(family.row(x), CENTRE)
    targets, total = points.only(TIME), covariance.dense_matrix(points, points)
    labels, times = points.columns[PLATFORM], points.columns[TIME]
    constant, wandering = covariance.variances[-3:-1, 0]
    u = np.minimum(abs(times - times[:, None]) / covariance.factors[Time()][-1], 1)
    error = (labels == labels[:, None]) * (constant + wandering * (1 - u) ** 3)
    assert error.max() > 0.01
    np.testing.assert_allclose(
        covariance.dense_matrix(targets, points), total - error, atol=1e-12
    )
    for each in covariance, covariance.approximate():
        np.testing.assert_allclose(each.dense_matrix(points, points), total, atol=1e-4)
        found = each.dense_matrix(points, points) - each.dense_matrix(targets, points)
        np.testing.assert_allclose(found, error, atol=1e-12)
        np.testing.assert_allclose(each.variance(targets), (total - error).diagonal())


@pytest.mark.parametrize(
    ("columns", "is_smooth"),
    [
        ([VARIABLE], False),
        ([TIME, Depth.column], False),
        ([TIME, VERTICAL], False),
        ([VERTICAL, PLATFORM], True),
        ([TIME, PLATFORM], False),
    ],
)
def test_the_generator_has_the_covariance(columns, is_smooth):
    points, family, x = case(columns, extent=20, count=9, is_smooth=is_smooth)
    first, *_, last, nugget = family.structures
    last = last._replace(variances=first.variances)
    family = NestedFamily([first, last, nugget], 1.0)
    x = family.point(family.guesses) + 0.7 * ~family.is_variance
    points = points.with_columns({PLATFORM: points.labels(PLATFORM) % 3})
    covariance, seeds = (
        family.covariance(family.row(x), CENTRE),
        np.random.SeedSequence(0).spawn(300),
    )
    found = np.array([correlated_field(covariance, points, seed) for seed in seeds])
    assert_ensemble(found, 0, covariance.dense_matrix(points, points))
