"""The structures that stand in for a plain `StepKernelSphere`, before they are fitted."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._factors.interface import NUGGET, SCALE, Factor, Parameter, Sampling, Structure
from ..._factors.place import Place
from ..._factors.variable import LEAST_NUGGET
from ..._families.model import ModelFamily
from ..._families.structures import NestedFamily
from ..._fitting.optimiser.starts import Scales
from ..._geometry.points import TIME
from ..._types import Floats
from .penalised import SubsetData

#: Each range is this many times the next. At 3, a range between two of them costs 3% in
#: CRPS, and at 2 it costs 1%.
RATIO = 2.0
#: The longest range, in radians. At 2π a disc would be constant.
LONGEST = 6.2


def sampling_of(subsets: list[SubsetData], user: ModelFamily) -> Sampling:
    """Return what factors are told of some subsets, and of the ``user``'s choices."""
    model, is_fixed = user.template, "nugget" in user.fixed
    limits = {
        "nugget": (model.nugget,) * 2 if is_fixed else model.arg_bounds["nugget"][:2]
    }
    if model.temporal:
        fixed = (model.time_scale,) * 2
        limits[TIME] = next(((p.low, p.high) for p in user.times), fixed)
    points = [subset.data.points for subset in subsets]
    return Sampling(points, subsets[-1].data.metric, user.unit, limits)


def range_limits(sampling: Sampling, user: ModelFamily) -> tuple[float, float]:
    """Return the longest and the shortest range, in radians.

    Beyond three times the data's extent, a structure is all but constant. Below three
    times their finest spacing, it is all but a nugget. Data at one place keep the user's
    range.
    """
    scales = [Scales(points, sampling.metric) for points in sampling.subsets]
    if not scales[-1].extent:
        # At one place, a few structures differ only in their other ranges.
        return (given := min(user.template._shape[1], LONGEST)), given / RATIO**2
    return min(3 * scales[-1].extent, LONGEST), 3 * min(each.spacing for each in scales)


def nested_family(
    sampling: Sampling, place: Place, ranges: Floats, geo_scale: float
) -> NestedFamily:
    """Give a structure to each range, and let each column's factor extend them.

    The first guess is a variogram that rises in proportion to the lag.
    """
    sizes = RATIO ** -np.arange(ranges.size)
    *shares, of_nugget = np.append(sizes, 0.2) / (sum(sizes) + 0.2)
    structures = [
        Structure(SCALE, (sampling.variance(share),), {place: (Parameter(length),)})
        for length, share in zip(ranges.tolist(), shares, strict=True)
    ]
    for column in sampling.subsets[-1].columns:
        for kind in Factor.classes.values():
            if kind.column == column:
                structures = kind.extend(structures, sampling)
    own = sampling.variance(of_nugget, *sampling.limits["nugget"])
    other = sampling.variance(of_nugget, LEAST_NUGGET * sampling.unit)
    nuggets = own, *[other] * (len(structures[0].variances) - 1)
    return NestedFamily([*structures, Structure(NUGGET, nuggets, {})], geo_scale)


def allowed_kernel(user: ModelFamily, mu: float, nu: float) -> Place:
    """Return the factor with the nearest kernel that the ``user``'s choices allow."""
    wanted = {"mu": mu, "nu": nu}
    free: Any = {p.name: p.clip(wanted[p.name]) for p in user.free if p.name in wanted}
    return replace(Place.like(user.template), **free)
