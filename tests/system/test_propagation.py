"""Sites, held against samplers of the exact posterior."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from truth import covariances, draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._data.screening import GROSS_RATE
from gstools_sphkc._system.pseudo_updates import GROSS_WIDTH

MODEL = sk.StepKernelSphere(len_scale=1.2, nugget=0.1)
POS, TARGETS = np.array(uniform(14)) / 5, np.array(uniform(6, 1)) / 5
FIELD = draw(MODEL, POS, 3)
K, CROSS = covariances(MODEL, POS) + 0.1 * np.eye(14), covariances(MODEL, POS, TARGETS)
PRECISION = np.linalg.inv(K)


def predictive(samples):
    """The mean and deviation at the targets, given samples of the field at the data."""
    weights = PRECISION @ CROSS
    means = samples @ weights
    return means.mean(axis=0), np.sqrt(
        means.var(axis=0) + 1.1 - np.sum(weights * CROSS, 0)
    )


def gibbs(values, update, chains=4000, sweeps=60):
    rng, state = np.random.default_rng(0), np.tile(values, (chains, 1))
    for _ in range(sweeps):
        for i, row in enumerate(PRECISION):
            state[:, i] = update(
                i, state[:, i] - state @ row / row[i], row[i] ** -0.5, rng
            )
    return state


def test_censored_data_against_a_gibbs_sampler():
    low, high = np.quantile(FIELD, [0.45, 0.85])
    values = np.clip(FIELD, low, high)

    def update(i, mean, deviation, rng):
        side = int(values[i] == high) - int(values[i] == low)
        tail = ndtr(side * (mean - values[i]) / deviation) * rng.uniform(size=mean.size)
        return mean - side * deviation * ndtri(tail) if side else values[i]

    mean, deviation = predictive(gibbs(values, update))
    options = {"unbiased": False, "bounds": (low, high)}
    found = sk.SparseKrige(MODEL, POS, values, **options)(TARGETS, post_process=False)
    assert np.all(np.abs(found[0] - mean) < 5 * deviation / np.sqrt(4000))
    np.testing.assert_allclose(np.sqrt(found[1]), deviation, rtol=5 / np.sqrt(2 * 4000))

    # The likelihood is a density for some data, and a probability for the rest.
    free, sides = (low < values) & (values < high), np.where(values == low, 1.0, -1.0)
    gain = np.linalg.solve(K[free][:, free], K[free][:, ~free]).T
    rest = K[~free][:, ~free] - gain @ K[free][:, ~free]
    orthant = stats.multivariate_normal(
        cov=rest * np.outer(sides[~free], sides[~free]), seed=0
    )
    exact = stats.multivariate_normal(cov=K[free][:, free]).logpdf(values[free])
    exact += orthant.logcdf(sides[~free] * (values[~free] - gain @ values[free]))
    for method in "exact", "vecchia":
        value = sk.log_likelihood(MODEL, POS, values, **options, method=method)
        assert value == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("size", [0, 3, 12, 1e4])
def test_gross_errors_against_a_gibbs_sampler(size):
    values, deviations = FIELD.copy(), PRECISION.diagonal() ** -0.5
    values[4] += size * deviations[4]

    def update(i, mean, deviation, rng):
        # Either the datum is the field, or it has a Cauchy error: a Metropolis step.
        now, fresh = state[:, i], mean + deviation * rng.normal(size=mean.size)
        sound = (1 - GROSS_RATE) * stats.norm.pdf(values[i], mean, deviation)
        wide = GROSS_RATE * stats.cauchy.pdf(
            values[i], [fresh, now], GROSS_WIDTH * deviation
        )
        is_sound = now == values[i]
        odds = np.where(is_sound, wide[0] / (sound + 1e-300), sound / wide[1])
        flips = rng.uniform(size=mean.size) < odds
        moves = rng.uniform(size=mean.size) < wide[0] / wide[1]
        stays = np.where(is_sound | ~moves, now, fresh)
        state[:, i] = np.where(flips, np.where(is_sound, fresh, values[i]), stays)
        return state[:, i]

    start = np.where(np.arange(14) == 4, FIELD + 0.01, values)
    state = np.tile(start, (4000, 1))
    samples = gibbs(start, update, sweeps=25)
    mean, deviation = predictive(samples)
    krige = sk.SparseKrige(MODEL, POS, values, unbiased=False, robust=True)
    found = krige(TARGETS)
    # Where a datum is in doubt, the manual's errors come on top of the sampler's.
    doubt = float(0 < size < 10)
    assert np.all(np.abs(found[0] - mean) < (doubt / 3 + 5 / np.sqrt(4000)) * deviation)
    np.testing.assert_allclose(
        np.sqrt(found[1]), deviation, rtol=doubt / 5 + 5 / np.sqrt(8000)
    )
    gross = np.mean(samples != values, axis=0)
    np.testing.assert_allclose(
        krige.outlier_probability, gross, atol=doubt / 4 + 2.5 / np.sqrt(4000)
    )


def test_a_model_that_is_far_too_sure_is_warned_of():
    pos = uniform(200)
    with pytest.warns(UserWarning, match="look like gross errors, so the model"):
        sk.SparseKrige(
            MODEL, pos, 30 * np.random.default_rng(0).normal(size=200), robust=True
        )
