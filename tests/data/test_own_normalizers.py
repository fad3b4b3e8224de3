"""A user's normalizer is read as GSTools reads it, whether it rises or falls."""

import gstools as gs
import numpy as np
import pytest
from entries import KRIGES
from scipy import special
from truth import draw, uniform

import gstools_sphkc as sk

N = gs.normalizer
POS, TARGETS = np.array(uniform(60)) / 3, np.array(uniform(9, 1)) / 3
MODEL = sk.StepKernelSphere(var=0.3, len_scale=0.8, nugget=0.05, steps=8)
FIELD = draw(MODEL, POS)
GRID = np.arange(0, 9, 2), np.arange(0, 9, 2)
GIVEN = dict.fromkeys(MODEL.iso_arg, False)


class Log(N.Normalizer):
    """It declares no domain and no derivative."""

    _normalize, _denormalize = staticmethod(np.log), staticmethod(np.exp)


class MinusLog(N.Normalizer):
    normalize_range = (0, np.inf)

    def _normalize(self, data):
        return -np.log(data)

    def _denormalize(self, data):
        return np.exp(-data)


class PublicMinusLog(N.LogNormal):
    def normalize(self, data):
        return -super().normalize(data)

    def denormalize(self, data):
        return super().denormalize(-data)


class Log1p(N.LogNormal):
    def normalize(self, data):
        return np.log1p(data)

    def denormalize(self, data):
        return np.expm1(data)


class Logit(N.Normalizer):
    _normalize, _denormalize = staticmethod(special.logit), staticmethod(special.expit)


class MinusBoxCox(N.BoxCox):
    denormalize_range = (-np.inf, np.inf)

    def _normalize(self, data):
        return -special.boxcox(data, self.lmbda)

    def _denormalize(self, data):
        return special.inv_boxcox(-data, self.lmbda)


@pytest.mark.parametrize("kind", KRIGES)
@pytest.mark.parametrize("normalizer", [Log, MinusLog, PublicMinusLog])
@pytest.mark.parametrize("bounds", [None, (0.7e-7, 2e-7)])
def test_any_logarithm_gives_the_log_normal_answers(kind, normalizer, bounds):
    values = np.clip(1e-7 * np.exp(FIELD), *bounds or (0, 1))

    def answers(normalizer):
        options = {"normalizer": normalizer, "bounds": bounds}
        own = GIVEN if kind is sk.SubsetKrige else {}
        krige = kind(MODEL, POS, values, **options, **own)
        found = krige.distribution(TARGETS)
        return [
            [found.mean(), found.std(), found.crps(1e-7), *found.interval(0.9)],
            found.sf([[1e-7], [0]] if normalizer is PublicMinusLog else [[1e-7], [-1]]),
            krige.average(GRID)[0],
            krige.cross_validate().crps,
            sk.log_likelihood(MODEL, POS, values, **options),
        ]

    if normalizer is PublicMinusLog:
        # It hands a threshold of zero to GSTools, which warns of it.
        with pytest.warns(UserWarning, match="out of range"):
            found = answers(normalizer)
    else:
        found = answers(normalizer)
    for ours, theirs in zip(found, answers(N.LogNormal), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("normalizer", "slope"),
    [(Log1p(), lambda x: 1 / (1 + x)), (Logit(), lambda x: 1 / (x - x * x))],
)
def test_maps_and_likelihoods_are_those_of_the_public_methods(normalizer, slope):
    values = normalizer.denormalize(FIELD)
    ours, theirs = (
        kind(MODEL, POS, values, normalizer=normalizer)(TARGETS)
        for kind in (sk.SparseKrige, gs.Krige)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-10)
    assert sk.log_likelihood(MODEL, POS, values, normalizer=normalizer) == pytest.approx(
        sk.log_likelihood(MODEL, POS, FIELD) + np.log(slope(values)).sum()
    )


def test_a_falling_normalizer_is_fitted_like_its_mirror_image():
    powers = [
        sk.SparseKrige(
            MODEL, POS, (FIELD + 3) ** 2, normalizer=kind, fit_normalizer=True
        ).normalizer.lmbda
        for kind in (MinusBoxCox, N.BoxCox)
    ]
    assert powers[0] == pytest.approx(powers[1], abs=1e-4)


def test_nan_as_an_argument_gives_nan():
    krige = sk.SparseKrige(MODEL, POS, np.exp(FIELD), normalizer=Log, bounds=(None, 99))
    found = krige.distribution(TARGETS)
    for method in found.interval, found.ppf, found.cdf, found.sf, found.crps:
        assert np.isnan(method(np.nan)).all()
