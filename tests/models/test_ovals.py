import gstools as gs
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from truth import assert_ensemble, awkward, dense_likelihood, draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._geometry import ovals
from gstools_sphkc._geometry.oval_intersection import (
    SCRATCH,
    oval_intersection_area,
    relative_frame,
)


def oval(major, ratio):
    return tuple(ovals.ovals(np.array(float(major)), np.array(float(ratio))))


def placed(distance, bearing, twist):
    """The second oval's axes and centre, as columns, in the first one's frame."""
    return Rotation.from_euler("ZYZ", [bearing, distance, twist - bearing]).as_matrix()


def area(first, second, distance, bearing, twist):
    turn = placed(distance, bearing, twist)
    frame = relative_frame(
        np.array([[0, 0, 1.0], turn[:, 2]]), np.array([[1.0, 0, 0], turn[:, 0]]), 0, 1
    )
    return oval_intersection_area(
        first, second, frame, float(distance), np.empty(SCRATCH)
    )


def circles(record):
    """The centres and radii of an end and a side, both in the first quadrant's terms."""
    (ex, ez, end), (sx, sz, side) = record[4:7], record[8:11]
    return np.array([[ex, 0, ez], [0, sx, sz]]), 2 * np.arcsin(np.sqrt([end, side]))


def outside(record, points):
    """The signed distance from the rim. The arcs part at their common normal."""
    (end, side), radii = circles(record)
    points = np.concatenate([np.abs(points[..., :2]), points[..., 2:]], axis=-1)
    gaps = [
        2 * np.arcsin(np.minimum(np.linalg.norm(points - c, axis=-1) / 2, 1)) - r
        for c, r in zip((end, side), radii, strict=True)
    ]
    return np.where(points @ np.cross(side, end) < 0, *gaps)


def by_quadrature(first, second, *placing):
    """Integrate round a common point, bisecting each ray for the nearer rim."""
    turn, reach = placed(*placing), first[0]

    def excess(points):
        return np.maximum(outside(first, points), outside(second, points @ turn))

    centre, step = np.array([0.0, 0.0]), reach
    for _ in range(6):
        grid = centre + step * np.mgrid[-1:1:61j, -1:1:61j].reshape(2, -1).T
        turns = Rotation.from_rotvec(np.column_stack([grid, 0 * grid[:, 0]])).as_matrix()
        best = np.argmin(excess(turns[:, :, 2]))
        centre, step = grid[best], step / 3
    if excess(turns[best, :, 2]) > 0:
        return 0.0
    angle = np.arange(6000) * (2 * np.pi / 6000)
    low, high = np.zeros(6000), np.full(6000, min(2 * reach, 3.1))
    for _ in range(36):
        r = (low + high) / 2
        ray = np.column_stack(
            [np.sin(r) * np.cos(angle), np.sin(r) * np.sin(angle), np.cos(r)]
        )
        is_in = excess(ray @ turns[best].T) < 0
        low, high = np.where(is_in, r, low), np.where(is_in, high, r)
    return 4 * np.pi * np.mean(np.sin(r / 2) ** 2)


def random_pair(rng):
    size = rng.choice([1e-6, 0.05, 0.6, 1.5])
    first = oval(size, rng.uniform(0.1, 1))
    second = oval(size * rng.uniform(0.2, 1), rng.uniform(0.1, 1))
    return first, second, size * rng.uniform(0, 1), *rng.uniform(0, 2 * np.pi, 2)


@pytest.mark.parametrize("major", [1e-6, 0.3, 1.5])
@pytest.mark.parametrize("ratio", [0.05, 0.4, 0.999])
def test_shape(major, ratio):
    record = oval(major, ratio)
    (end, side), (small, large) = circles(record)
    tips = np.array(
        [
            [np.sin(major), 0, np.cos(major)],
            [0, np.sin(major * ratio), np.cos(major * ratio)],
        ]
    )
    np.testing.assert_allclose(outside(record, tips), 0, atol=1e-12 * major)
    # Circles that touch from inside have a common tangent.
    assert 2 * np.arcsin(np.linalg.norm(end - side) / 2) == pytest.approx(
        large - small, rel=1e-9
    )
    assert large < np.pi / 2
    assert record[ovals.AREA] == pytest.approx(
        by_quadrature(record, record, 0, 0, 0), rel=1e-5
    )
    inner = oval(major * 511 / 512, ratio)
    assert area(record, inner, 0, 0, 0) == inner[ovals.AREA]


@pytest.mark.parametrize("seed", range(40))
def test_area_equals_a_quadrature(seed):
    pair = random_pair(np.random.default_rng(seed))
    assert area(*pair) == pytest.approx(
        by_quadrature(*pair), abs=1e-5 * pair[1][ovals.AREA]
    )


def test_symmetry_and_circles():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        first, second, distance, bearing, twist = random_pair(rng)
        scale = 1e-9 * second[ovals.AREA]
        swapped = area(second, first, distance, bearing - twist + np.pi, -twist)
        assert area(first, second, distance, bearing, twist) == pytest.approx(
            swapped, abs=scale
        )
        round_ = area(oval(first[0], 1), oval(second[0], 1), distance, bearing, twist)
        assert round_ == pytest.approx(
            sk.cap_intersection_area(first[0], second[0], distance), abs=scale
        )


@pytest.mark.parametrize("ratio", [0.05, 0.2, 0.7, 1])
@pytest.mark.parametrize("size", [1e-4, 0.4, 1.4])
def test_continuous_through_tangent_nested_and_coincident(ratio, size):
    rng = np.random.default_rng(0)
    big, half = oval(size, ratio), oval(size / 2, ratio)
    whole, part = big[ovals.AREA], half[ovals.AREA]
    # An oval with the same end circle shares a stretch of rim when their tips meet.
    (_, _), (end, _) = circles(big)
    cases = [
        (big, 0, 0.3, 0, whole),
        (big, 0, 0, np.pi, whole),
        (big, 2 * size, 0, 0, 0),
        (big, 2 * size * ratio, np.pi / 2, 0, 0),
        (big, size * (1 + ratio), 0, np.pi / 2, 0),
        (oval(size * ratio, 1), 0, 0, 0.3, 4 * np.pi * np.sin(size * ratio / 2) ** 2),
        (oval(end, 1), size - end, 0, 0.3, 4 * np.pi * np.sin(end / 2) ** 2),
    ]
    # Near a hemisphere, a thin oval is too pointed to hold its half at the tip.
    cases += [(half, size / 2, 0, 0, part)] * (size < 1)
    for second, distance, bearing, twist, limit in cases:
        for nudge in np.repeat([0, *10.0 ** -np.arange(3, 17)], 6):
            a, b, c = nudge * rng.uniform(-1, 1, 3)
            found = area(big, second, abs(distance + a * size), bearing + b, twist + c)
            assert abs(found - limit) <= 20 * nudge * size**2 + 1e-10 * whole


def test_no_jump_along_a_path():
    rng = np.random.default_rng(1)
    for _ in range(20):
        first, second, _, bearing, twist = random_pair(rng)
        path = np.linspace(0, first[0] + second[0], 500)
        areas = [area(first, second, d, bearing, twist) for d in path]
        # A moving oval sweeps no more than its length times the distance moved.
        assert np.abs(np.diff(areas)).max() <= 2 * second[0] * path[1]


@pytest.mark.parametrize(
    ("anis", "tolerance"), [(1, 1e-8), (1 - 1e-10, 1e-8), (0.999, 2e-3)]
)
def test_round_ovals_give_the_isotropic_model(anis, tolerance):
    pos, shape = awkward(150), {"len_scale": 1.3, "mu": 2, "nu": 0.7, "steps": 8}
    model = sk.VaryingKernelSphere(anis=anis, angles=0.4, **shape)
    assert (
        abs(model.cov_matrix(pos) - sk.StepKernelSphere(**shape).cov_matrix(pos)).max()
        < tolerance
    )


@pytest.mark.parametrize("anis", [0.2, lambda lat, lon: np.clip(abs(lat) / 60, 0.05, 1)])
@pytest.mark.parametrize("length", [0.8, 3])
def test_positive_definite(anis, length):
    model = sk.VaryingKernelSphere(
        len_scale=length,
        anis=anis,
        angles=lambda lat, lon: np.radians(lat + lon),
        steps=4,
        nu=0.5,
    )
    assert np.linalg.eigvalsh(model.cov_matrix(awkward(700)).toarray())[0] >= -1e-8


def test_a_pole_has_one_kernel():
    model = sk.VaryingKernelSphere(anis=0.3, angles=lambda lat, lon: lon / 100, steps=4)
    rows = model.cov_matrix(([90, 90, 90], [0, 77, -130]), ([70, 70], [90, 0])).toarray()
    assert np.all(rows == rows[0])
    assert rows[0, 0] > rows[0, 1] == 0


@pytest.mark.parametrize("angle", [0, np.pi / 2, 0.5])
def test_support_is_the_oval(angle):
    model = sk.VaryingKernelSphere(
        len_scale=2, anis=0.25, angles=angle, geo_scale=gs.DEGREE_SCALE
    )
    for direction, reach in (angle, 2), (angle + np.pi / 2, 0.5):
        steps = reach * np.array([0.99, 1.01])
        near, far = model.cov_matrix(
            ([0], [0]), (steps * np.sin(direction), steps * np.cos(direction))
        ).toarray()[0]
        assert near > far == 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"mu": 0.2, "nu": 3, "anis": 0.2}])
def test_fields_have_the_directional_covariance(shape):
    model = sk.VaryingKernelSphere(
        **{"len_scale": 0.002, "anis": 0.3, "angles": 0.6} | shape
    )
    # Places along the equator are independent replicates.
    offsets = np.array(
        [[0, 0.006, 0.006, 0.02, 0.02, 0.04], [0, 0.009, -0.009, 0.03, 0, 0.06]]
    )
    size = 1500
    pos = (
        np.tile(offsets[0], size),
        np.add.outer(np.arange(size) * 0.24, offsets[1]).ravel(),
    )
    srf = gs.SRF(model, generator=sk.SphereGenerator)
    fields = np.vstack([srf(pos, seed=seed).reshape(size, 6) for seed in range(4)])
    truth = model.cov_matrix(offsets).toarray()
    assert truth[0, 1] > truth[0, 2] + 0.25
    assert_ensemble(fields, 0, truth)


def test_kriging_validation_simulation_and_likelihood():
    model = sk.VaryingKernelSphere(len_scale=0.7, anis=0.4, angles=-0.3, steps=4)
    pos = np.array(uniform(450))
    values, k = draw(model, pos), model.cov_matrix(pos).toarray()
    krige = sk.SparseKrige(model, pos, values, unbiased=False)
    weights = np.linalg.solve(k[1:, 1:], k[0, 1:])
    assert krige.cross_validate().mean[0] == pytest.approx(weights @ values[1:])
    np.testing.assert_allclose(
        krige.simulate(pos[:, :5], seed=1)[0], values[:5], atol=1e-8
    )
    assert sk.log_likelihood(model, pos, values) == pytest.approx(
        dense_likelihood(k, values, np.ones((450, 1)), True)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("anis", "angle"), [(0.4, 0.5), (0.25, -1.4)])
def test_reml_recovers_ratio_and_angle(anis, angle):
    pos = np.divide(uniform(500), [[3], [6]])
    truth = sk.VaryingKernelSphere(
        len_scale=0.35, anis=anis, angles=angle, nugget=0.02, steps=4
    )
    candidates = [sk.StepKernelSphere(steps=4), sk.VaryingKernelSphere(steps=4)]
    best = sk.select_model(candidates, pos, draw(truth, pos), mu=False, nu=False).best
    assert best.anis == pytest.approx(anis, rel=0.2)
    assert best.angles == pytest.approx(angle, abs=np.radians(10))


def test_reml_leaves_functions_alone():
    def variance(lat, lon):
        return 1 + lat**2 / 400

    pos = np.divide(uniform(300), 3)
    values = draw(sk.VaryingKernelSphere(var=variance, len_scale=0.4), pos)
    model = sk.VaryingKernelSphere(var=variance)
    fit = sk.fit_reml(model, pos, values, anis=False, mu=False, nu=False)
    assert (model.var, model.anis, model.angles) == (variance, 1, 0)
    assert fit.aic == pytest.approx(4 - 2 * sk.log_likelihood(model, pos, values))
    assert model.len_scale == pytest.approx(0.4, rel=0.2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"anis": 2}, r"\[0.05, 1\]"),
        ({"anis": 0.01}, r"\[0.05, 1\]"),
        ({"anis": 0.5, "len_scale": 3.1}, "at most 3.0 radians"),
    ],
)
def test_limits(given, message):
    with pytest.raises(ValueError, match=message):
        sk.VaryingKernelSphere(**given)
    functions = {k: lambda lat, lon, v=v: v for k, v in given.items()}
    with pytest.raises(ValueError, match=message):
        sk.VaryingKernelSphere(**functions).cov_matrix(([0, 1], [0, 0]))
