"""Draws of the kriging error, which make a kriged mean into conditional fields."""

import gstools as gs
import numpy as np

from .._families.nested import Nested
from .._geometry.metric import Metric
from .._geometry.points import Points
from .._progress import progress_bar
from .._system.equations import KrigingSystem
from .._types import Floats
from .ensemble import unconditional_fields
from .noise import point_noise


def conditional_errors(
    model: gs.CovModel | Nested,
    system: KrigingSystem,
    points: Points,
    targets: Points,
    design: Floats,
    size: int,
    seed: np.random.SeedSequence,
    exact: bool,
    progress: bool = False,
    smooth_ones: int = 0,
) -> Floats:
    """Simulate fields, measure them at ``points``, and see what kriging misses.

    This is Matheron's rule. The result has a column for each field. The last
    ``smooth_ones`` of the targets have no nugget in any case.
    """
    smooth, errors, nuggets, others = seed.spawn(4)
    with progress_bar("simulating", size, progress) as advance:
        fields = unconditional_fields(
            model, Points.stacked(points, targets), size, smooth, advance
        )
    measured, fields = fields[: len(points)], fields[len(points) :]
    noise = np.random.default_rng(errors).normal(size=(size, len(points))).T
    noise = np.sqrt(system.errors)[:, None] * noise
    if (extra := system.noise - system.errors).any():
        more = np.random.default_rng(others).normal(size=(size, len(points))).T
        measured = measured + np.sqrt(extra)[:, None] * more
    solution = system.solve(measured + noise, prior=0.0)
    count = len(targets) - smooth_ones
    if smooth_ones:
        fields[count:] -= system.predict(
            solution, targets[count:], design[count:], False
        )[0]
    if not count:
        return fields
    everywhere, fields, targets = fields, fields[:count], targets[:count]
    with progress_bar("conditioning", count, progress) as advance:
        fields -= system.predict(
            solution, targets, design[:count], False, exact, advance
        )[0]

    deviation = np.sqrt(system.covariance.nugget(targets))
    if deviation.any():
        if exact:
            shares = system.shares_in(targets)
            fields += shares @ system.repeats.average(noise)
            deviation[np.diff(shares.indptr) > 0] = 0.0
        where = Metric.spanning(Points.stacked(points, targets)).scaled(targets)
        for member, key in enumerate(nuggets.generate_state(size, np.uint64)):
            fields[:, member] += deviation * point_noise(key, where)
    return everywhere
