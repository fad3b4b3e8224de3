import numpy as np
import pytest

from gstools_sphkc._globe.colours import VIRIDIS, Scale


def scale_of(low, high, cmap=VIRIDIS, clim=None):
    return Scale.of(np.array([low, np.nan, high]), cmap, clim)


def test_labels_are_round_and_say_where_they_stand():
    rng = np.random.default_rng(0)
    for low, width in rng.normal(size=(200, 2)) * 10.0 ** rng.integers(-4, 5, (200, 2)):
        scale = scale_of(low, low + abs(width))
        assert scale.clim[0] <= low and low + abs(width) <= scale.clim[1] * (1 + 1e-12)
        step = scale.ticks[1] - scale.ticks[0]
        assert float(f"{step:.3e}"[:5]) in (1, 2, 4, 5)
        shown = [float(scale.format % tick) for tick in scale.ticks]
        np.testing.assert_allclose(shown, scale.ticks, rtol=0, atol=step / 1000)


@pytest.mark.parametrize(
    ("args", "cmap", "clim"),
    [
        ((-2.37, 30.6), "viridis", (-5, 35)),
        ((-1.7, 2.6), "RdBu_r", (-3, 3)),
        ((-1.7, 2.6, "viridis"), "viridis", (-2, 3)),
        ((-0.2, 2.6, "coolwarm"), "coolwarm", (-3, 3)),
        ((1, 3, "coolwarm"), "coolwarm", (1, 3)),
        ((-9, 9, "coolwarm", (-1, 2.5)), "coolwarm", (-1, 2.5)),
    ],
)
def test_anomalies_are_centred_unless_the_user_chooses(args, cmap, clim):
    assert scale_of(*args)[:2] == (cmap, pytest.approx(clim))


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_constant_field_has_a_scale(value):
    low, high = scale_of(value, value * (1 + 1e-15)).clim
    assert high - low > 0.1


def test_bad_limits():
    with pytest.raises(ValueError, match="two finite numbers"):
        scale_of(0, 1, clim=(0, np.inf))
