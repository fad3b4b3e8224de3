"""A factor of the tests' own, and the way to fit data that have its column."""

import numpy as np
from truth import covariances, jittered

import gstools_sphkc as sk
from gstools_sphkc._data.sample import Sample
from gstools_sphkc._factors.lags import LagFactor
from gstools_sphkc._geometry.metric import Metric
from gstools_sphkc._geometry.points import Points
from gstools_sphkc._subsets.fitting.steps import Settings, fit_subsets
from gstools_sphkc._subsets.predicting.merging import Merger


class Depth(LagFactor):
    """Wendland's smooth correlation, in a column that nothing else reads."""

    column = "depth"

    @staticmethod
    def shape(u):
        return (1 - u) ** 4 * (1 + 4 * u)


def profiles(count):
    """Return (lat, lon), points at random depths, and a field that changes with depth."""
    rng = np.random.default_rng(0)
    pos, depth = rng.uniform(-15, 15, (2, count)), rng.uniform(0, 1000, count)
    k = covariances(sk.StepKernelSphere(len_scale=0.6), pos)
    k *= np.exp(-(((depth - depth[:, None]) / 300) ** 2))
    values = np.linalg.cholesky(k + 0.02 * np.eye(count)) @ rng.normal(size=count)
    return pos, Points.at(*pos).with_columns({"depth": depth}), jittered(values)


def fitted(points, values, **settings):
    ones, metric = np.ones((len(points), 1)), Metric.of(points, values)
    data, settings = (
        Sample(points, values, ones, None, metric=metric),
        Settings(**settings),
    )
    fits = fit_subsets(sk.StepKernelSphere(), {"mu", "nu"}, data, data, settings)
    return Merger(fits.for_merging(), data, False, settings.workers)


def moments(merger, targets):
    found = merger.predict(targets, np.ones((len(targets), 1)), True, lambda amount: None)
    return np.array(found)[..., 0]
