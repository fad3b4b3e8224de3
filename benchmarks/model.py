"""The covariance, its table, random fields and start-up."""

import itertools
import subprocess
import sys

import gstools as gs
import numpy as np
from measure import seconds

import gstools_sphkc as sk


def report(task, ours, peer, theirs):
    print(f"{task}: {ours:.4f} s; {peer}: {theirs:.4f} s; ratio {theirs / ours:.1f}")


def double_sum(distances):
    """The paper's formula for 64 steps of a cone, as it is written."""
    radii = np.arange(1, 65) / 128
    values = 1 - (np.arange(64) + 0.5) / 64
    heights = -np.diff(values, append=0)
    rows = [
        heights @ sk.cap_intersection_area(a, radii[:, None], distances) for a in radii
    ]
    return (
        heights @ rows / (values**2 @ np.diff(2 * np.pi * (1 - np.cos(radii)), prepend=0))
    )


def quick_double_sum(distances):
    """The same over each pair once, and by the law of cosines, which loses digits."""
    radii = np.arange(1, 65) / 128
    values = 1 - (np.arange(64) + 0.5) / 64
    heights = -np.diff(values, append=0)
    total = np.zeros_like(distances)
    cos_d, sin_d = np.cos(distances), np.sin(distances)
    for i, a in enumerate(radii):
        b = radii[i:, None]
        cosines = (
            (np.cos(b) - np.cos(a) * cos_d) / (np.sin(a) * sin_d),
            (np.cos(a) - np.cos(b) * cos_d) / (np.sin(b) * sin_d),
            (cos_d - np.cos(a) * np.cos(b)) / (np.sin(a) * np.sin(b)),
        )
        p, q, r = (np.arccos(np.clip(c, -1, 1)) for c in cosines)
        areas = 2 * (np.pi - p * np.cos(a) - q * np.cos(b) - r)
        total += heights[i] * (2 * heights[i:] @ areas - heights[i] * areas[0])
    return total / (values**2 @ np.diff(2 * np.pi * (1 - np.cos(radii)), prepend=0))


model = sk.StepKernelSphere()
chords = np.random.default_rng(0).uniform(0, 2 * np.sin(0.5), 2_000_000)
ours = seconds(lambda: model.covariance(chords), 20)
for peer in gs.Spherical(latlon=True), gs.Matern(latlon=True):
    theirs = seconds(lambda peer=peer: peer.covariance(chords), 10)
    report("covariance at 2 million distances", ours, f"gs.{peer.name}", theirs)

distances, fresh = np.linspace(1e-3, 1, 2048), itertools.count(1)
ours = seconds(lambda: sk.StepKernelSphere(len_scale=1 + next(fresh) / 99).cor(0.1), 20)
for peer in double_sum, quick_double_sum:
    np.testing.assert_allclose(peer(distances), model.cor_yadrenko(distances), atol=1e-6)
    report(
        "new table", ours, peer.__name__, seconds(lambda peer=peer: peer(distances), 2)
    )

globe = np.linspace(-90, 90, 181), np.arange(360.0)
city = np.linspace(52.3, 52.7, 181), np.linspace(13.1, 13.7, 360)
km = {"latlon": True, "geo_scale": gs.KM_SCALE}
for where, grid, length, shape in [
    ("globe", globe, 3000, {}),
    ("city", city, 10, {}),
    ("globe", globe, 10, {}),
    ("globe", globe, 3000, {"mu": 0.2, "nu": 3}),
]:
    model = sk.StepKernelSphere(len_scale=length, **shape, **km)
    srf = gs.SRF(model, generator=sk.SphereGenerator, seed=1)
    peer = gs.SRF(gs.Spherical(len_scale=length, **km), seed=1)
    ours, theirs = (seconds(lambda f=f, g=grid: f.structured(g), 2) for f in (srf, peer))
    report(
        f"65,160 points, {where}, {length} km {shape}", ours, "default generator", theirs
    )

ours, theirs = (
    seconds(lambda code=code: subprocess.run([sys.executable, "-c", code], check=True), 5)
    for code in (
        "import gstools_sphkc as s; s.StepKernelSphere().cor(0.1)",
        "import gstools",
    )
)
report("import and first evaluation", ours, "importing GSTools", theirs)
