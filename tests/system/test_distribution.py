import gstools as gs
import numpy as np
import pytest
from kriging_cases import POS, SIDES, TARGETS, VALUES, height
from scipy import integrate, stats

import gstools_sphkc as sk

LEVELS = np.array([[0.001], [0.3], [0.5], [0.99]])
N = gs.normalizer


def kriged(values=VALUES, model=SIDES["sparse"], **options):
    krige = sk.SparseKrige(model, POS, values, **options)
    mean, variance = krige(TARGETS, post_process=False)
    return krige.distribution(TARGETS), mean, np.sqrt(variance)


def assert_alike(ours, theirs):
    for name in "mean", "var", "std", "median":
        np.testing.assert_allclose(getattr(ours, name)(), getattr(theirs, name)(), 1e-8)
    x = theirs.ppf(LEVELS)
    for name, argument in ("ppf", LEVELS), ("cdf", x), ("sf", x), ("interval", 0.9):
        found, expected = (getattr(d, name)(argument) for d in (ours, theirs))
        np.testing.assert_allclose(found, expected, 1e-7)


def test_gaussian():
    found, mean, deviation = kriged()
    assert_alike(found, stats.norm(mean, deviation))


@pytest.mark.parametrize("var", [0.01, 2, 12])
def test_log_normal_closed_forms(var):
    model = sk.StepKernelSphere(var=var, len_scale=0.5, nugget=0.01)
    found, mean, s = kriged(
        model=model, normalizer=N.LogNormal, mean=height, trend=height
    )
    trend = height(*TARGETS)
    m = mean + trend
    assert_alike(found, stats.lognorm(s, trend, np.exp(m)))
    z, phi = (np.log(7 - trend) - m) / s, stats.norm.cdf
    crps = (7 - trend) * (2 * phi(z) - 1) - 2 * np.exp(m + s**2 / 2) * (
        phi(z - s) - phi(-s / np.sqrt(2))
    )
    np.testing.assert_allclose(found.crps(7), crps, 1e-7)
    assert not found.cdf(-1).any()


@pytest.mark.parametrize(
    ("normalizer", "bounds"),
    [
        (None, (7, 9)),
        (N.BoxCox(lmbda=0.5), None),
        (N.BoxCox(lmbda=-0.5), (None, 30)),
        (N.YeoJohnson(lmbda=0.3), (7, None)),
        (N.Modulus(lmbda=1.5), None),
        (N.Manly(lmbda=-0.1), (7, 9)),
    ],
)
def test_moments_and_scores_follow_from_the_probabilities(normalizer, bounds):
    values = np.clip(VALUES, *bounds) if bounds else VALUES
    found = kriged(values, normalizer=normalizer, bounds=bounds)[0]
    low, high = (end[3] for end in found.interval(1 - 1e-14))

    def area(function, a=low, b=high):
        return integrate.quad(function, a, b, limit=200)[0]

    mean = low + area(lambda x: found.sf(x)[3])
    square = area(lambda x: 2 * (x - low) * found.sf(x)[3])
    crps = area(lambda x: found.cdf(x)[3] ** 2, b=8) + area(
        lambda x: found.sf(x)[3] ** 2, 8
    )
    np.testing.assert_allclose(
        [found.mean()[3], found.var()[3], found.crps(8)[3]],
        [mean, square - (mean - low) ** 2, crps],
        1e-5,
    )


def test_masses_on_the_bounds():
    found, mean, deviation = kriged(np.clip(VALUES, 7, 9), bounds=(7, 9))
    latent = stats.norm(mean, deviation)
    np.testing.assert_allclose(found.cdf(7), latent.cdf(7))
    np.testing.assert_allclose(found.sf(9 - 1e-12), latent.sf(9))
    assert not found.cdf(7 - 1e-12).any() and not found.sf(9).any()
    np.testing.assert_allclose(found.crps(5), found.crps(7) + 2)
    assert np.all(found.ppf([[0], [1]]).T == [7, 9])


class Wild(N.Normalizer):
    """Its inverse outgrows the normal density."""

    def _normalize(self, data):
        return np.cbrt(np.arcsinh(data))

    def _denormalize(self, data):
        return np.sinh(data**3)


@pytest.mark.parametrize(
    "normalizer", [N.BoxCox(lmbda=-0.5), N.Manly(lmbda=-0.2), Wild()]
)
def test_moments_that_do_not_exist(normalizer):
    found = kriged(normalizer=normalizer)[0]
    for name in "mean", "std":
        with pytest.warns(UserWarning, match="does not exist"):
            assert np.isnan(getattr(found, name)()).all()
    assert np.isfinite(found.ppf(0.1)).all()


def test_certain_unknown_and_no_targets():
    model, log = sk.StepKernelSphere(), N.LogNormal
    krige = sk.SparseKrige(model, ([0, 9], [0, 0]), [2, 3], None, [0, 1], normalizer=log)
    found = krige.distribution(([0, 5], [0, 0]), ext_drift=[0, np.nan])
    np.testing.assert_allclose(
        [found.mean(), found.std(), found.crps(5), found.cdf(2.1), found.cdf(1.9)],
        np.column_stack([[2, 0, 3, 1, 0], np.full(5, np.nan)]),
        atol=1e-6,
    )
    assert krige.distribution(([], [])).mean().shape == (0,)
    grid = krige.distribution(([0, 1], [0, 1, 2]), "structured", np.zeros((2, 3)))
    assert grid.crps(np.ones((4, 1, 1))).shape == (4, 2, 3)
