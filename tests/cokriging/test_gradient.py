"""The derivatives of a subset's likelihood, against its own differences."""

import numpy as np

from gstools_sphkc._data.sample import Sample
from gstools_sphkc._geometry.points import VARIABLE, Points
from gstools_sphkc._kernels.step import family_kernel
from gstools_sphkc._subsets.coregional import Coregional
from gstools_sphkc._subsets.ladder import TimeRanges
from gstools_sphkc._subsets.penalised import Likelihoods, Part


def test_variances_time_ranges_correlations_and_strains():
    rng = np.random.default_rng(0)
    # Eight stations with three variables, which sometimes meet.
    lat, lon = rng.uniform(-10, 10, (2, 8))[:, rng.integers(8, size=90)]
    time, variable = rng.integers(5, size=90), np.arange(90) // 30
    points = Points.at(lat, lon, time).with_columns({VARIABLE: variable})
    data = Sample(points, rng.normal(size=90), np.eye(3)[variable], None)
    ranges, times = np.array([1, 0.3, 1e-5]), TimeRanges(0.1, 1e3, np.full(3, 6.0), 1e-6)
    setting = family_kernel(1.0, 1.0, 16), (1, 1), ranges, 1.0, (0, np.inf), times
    family = Coregional(*setting, True, True, 3, True)
    likelihood = Likelihoods(family, [Part(np.array([1.0, 0, 0]), data)])

    def at(x, derivatives=False):
        return likelihood(x, derivatives)[0].evaluate(False)

    x = np.append(family.first_guess()[0] + rng.normal(0, 0.5, family.size), [0, 0])
    steps = 1e-4 * np.eye(x.size)
    wanted = np.array([(at(x + h).value - at(x - h).value) / 2e-4 for h in steps])
    found = at(x, True).gradient
    np.testing.assert_allclose(found[:-2], wanted[:-2], rtol=1e-4, atol=1e-6)
    # Those of the strains take the subset for flat.
    np.testing.assert_allclose(
        found[-2:], wanted[-2:], atol=0.05 * np.abs(wanted[-2:]).max()
    )
