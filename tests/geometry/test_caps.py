import mpmath as mp
import numpy as np
import pytest

import gstools_sphkc as sk


def exact(r0, r1, d):
    """Gauss-Bonnet with the law of cosines, in 80 digits."""
    with mp.workdps(80):
        r0, r1, d = map(mp.mpf, (r0, r1, d))
        caps = [2 * mp.pi * (1 - mp.cos(r)) for r in (r0, r1)]
        if d <= abs(r0 - r1):
            return min(caps)
        if d >= r0 + r1:
            return mp.mpf(0)
        if r0 + r1 + d >= 2 * mp.pi:
            return sum(caps) - 4 * mp.pi

        def angle(a, b, c):
            return mp.acos((mp.cos(c) - mp.cos(a) * mp.cos(b)) / (mp.sin(a) * mp.sin(b)))

        turning = angle(r0, d, r1) * mp.cos(r0) + angle(r1, d, r0) * mp.cos(r1)
        return 2 * (mp.pi - turning - angle(r0, r1, d))


RADII = [1e-6, 3e-6, 1e-3, 0.1, 0.49, 0.51, 1.5, np.pi / 2, 1.6, 3, np.pi - 1e-6, np.pi]


@pytest.mark.parametrize("r0", RADII)
def test_against_mpmath_through_every_tangency(r0):
    fractions = np.array([-0.1, 0, 1e-14, 1e-9, 1e-4, 0.02, 0.3])
    for r1 in [*RADII, *np.random.default_rng(1).uniform(0, np.pi, 3)]:
        low, high = abs(r0 - r1), min(r0 + r1, 2 * np.pi - r0 - r1)
        d = np.clip(low + (high - low) * np.append(fractions, 1 - fractions), 0, np.pi)
        d = np.append(d, [0, np.pi])
        truth = np.array([float(exact(r0, r1, x)) for x in d])
        smaller = 4 * np.pi * np.sin(min(r0, r1) / 2) ** 2
        assert np.abs(sk.cap_intersection_area(r0, r1, d) - truth).max() < 1e-11 * smaller


def test_two_hemispheres_share_a_lune():
    d = np.linspace(0, np.pi, 9)
    area = sk.cap_intersection_area(np.pi / 2, np.pi / 2, d)
    np.testing.assert_allclose(area, 2 * (np.pi - d), atol=1e-14)


def test_shapes():
    assert sk.cap_intersection_area([[0.1], [0.2]], [0, 1, 2], 0.5).shape == (2, 3)
    assert sk.cap_intersection_area([], 1, 1).shape == (0,)
    assert isinstance(sk.cap_intersection_area(1, 1, 1), float)


@pytest.mark.parametrize("bad", [-0.1, 30, np.nan])
def test_angles_are_checked(bad):
    with pytest.raises(ValueError, match="radians"):
        sk.cap_intersection_area(1, bad, 1)
