"""The long-range term beside a model that is not nested, which all subsets share."""

from functools import partial

import gstools as gs
import numpy as np

from ..._data.sample import Sample
from ..._factors.interface import NUGGET, Parameter, Structure
from ..._factors.place import Place
from ..._factors.time import Time
from ..._families.structures import NestedFamily
from ..._fitting.optimiser.objective import EVIDENCE
from ..._fitting.optimiser.quick import quickly_in_turns
from ..._models.stationary import StepKernelSphere
from ..cover import Cover


def least_long_range(cover: Cover) -> float:
    """Return the range in radians below which a typical subset can see a structure.

    That is twice its cap's diameter, or else most of the sphere.
    """
    return min(4 * float(np.median(cover.radii)), 2.5)


def fit_long_range(even: Sample, cover: Cover, like: gs.CovModel) -> NestedFamily | None:
    """Return the longer term of a sum of two, if evenly spread data show one.

    Fitted alone, it would also have to explain the short scales, and come out too short.
    """
    least = least_long_range(cover)
    kind = partial(StepKernelSphere, temporal=like.temporal)
    short = kind(len_scale=least / 2, mu=0.5, nu=1.5)
    short.set_arg_bounds(len_scale=(0.0, least, "oc"))
    long = kind(len_scale=least)
    long.set_arg_bounds(len_scale=(least, 2 * np.pi, "cc"))
    try:
        without, even = quickly_in_turns(short, {"mu", "nu"}, even)
        shapes = {"mu_0", "nu_0", "mu_1", "nu_1"}
        found = quickly_in_turns(long + short, shapes, even.gaussian)[0]
    except (ValueError, ArithmeticError):
        # These data are constant, or too few; the subsets' own fits will report that.
        return None
    # The long term has two parameters, its variance and its range.
    if found.log_likelihood < without.log_likelihood + 2 * EVIDENCE:
        return None
    term = found.model.models[0]
    structure = Structure("long range", (Parameter(term.var),), {})
    structure = structure.times(Place.like(term), Parameter(term.len_scale))
    if like.temporal:
        structure = structure.times(Time(), Parameter(term.time_scale))
    nugget = Structure(NUGGET, (Parameter(0.0),), {})
    return NestedFamily([structure, nugget], like.geo_scale)
