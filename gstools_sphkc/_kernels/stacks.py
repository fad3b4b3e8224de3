"""Kernels as stacks of caps, one stack for each place."""

from typing import NamedTuple

from .._geometry.sphere import Floats


class Stacks(NamedTuple):
    """Kernels of unit norm. Arrays have a row a place, or one row for all places."""

    radii: Floats
    weights: Floats
