"""How far the parameters may lie from their first guesses, and from the pooled fit."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._factors.interface import CYCLE, LASTING, SCALE, SHARED_NUGGET
from ..._families.interface import ANYWHERE
from ..._families.structures import NestedFamily
from ..._fitting.optimiser.penalties import Prior
from ..._types import Floats


def pooled_prior(family: NestedFamily, overlap: float) -> Prior:
    """Return the prior of the pooled fit. It matters only where the data say little.

    The variogram rises as a power of the lag, which is uncertain. Of the nugget and any
    other structure little is known, and no variable is taken to be like another.

    The pooled likelihood counts each datum ``overlap`` times, since the subsets share
    data. So the prior is counted as often.
    """
    is_scale = np.array([s.kind == SCALE for s in family.structures])
    tilt = np.arange(is_scale.size) - np.flatnonzero(is_scale).mean()
    of_scales = _between_structures(family) + np.outer(tilt, tilt) / 5
    # A shared nugget is guessed to be small whatever the level of the other variances.
    level = np.array([s.kind != SHARED_NUGGET for s in family.structures], float)
    of_others = np.outer(level, level) + np.diag(6 - level)
    variances = np.where(np.outer(is_scale, is_scale), of_scales, of_others)
    variables = np.eye(family.of_variances.shape[1])
    # The guesses' common level comes from the data themselves, so it adds no knowledge.
    covariance = _with_factors(family, np.kron(variances + 30, variables), False)
    return Prior.of(family.point(family.guesses), covariance / overlap)


def local_prior(family: NestedFamily, x: Floats) -> Floats:
    """Return the covariance of a subset's parameters round the pooled fit x.

    Two variables are rougher in the same places, as far as they are correlated.
    """
    nested = family.covariance(family.row(x), ANYWHERE)
    sills = nested.sills[~nested.is_error]
    variances = sills.diagonal(axis1=1, axis2=2)
    variables = np.mean(sills**2 / variances[:, None] / variances[..., None], axis=0)
    structures = _between_structures(family)
    return _with_factors(family, np.kron(structures, variables), is_local=True)


def _between_structures(family: NestedFamily) -> Floats:
    """A variance may be off by a factor of 2 alone, e with neighbours, and e with all.

    What lasts and what repeats are groups of their own, apart from the weather. So are
    the errors of platforms, which are no smaller where the field is quiet.
    """
    groups = np.array(
        [s.kind * (s.kind in (LASTING, CYCLE) or s.is_error) for s in family.structures]
    )
    is_same = groups[:, None] == groups
    ranks = np.tril(is_same).sum(axis=1)
    alike = np.exp(-(np.subtract.outer(ranks, ranks) ** 2) / 20)
    return np.eye(ranks.size) / 2 + is_same * alike + is_same


def _with_factors(
    family: NestedFamily, of_variances: ArrayLike, is_local: bool
) -> Floats:
    """Add each factor's own prior, and a unit one for anisotropy; keep what is free."""
    of_factors = (
        factor.prior([s for s in family.structures if factor in s.factors], is_local)
        for factor in family.of_factors
    )
    whole = linalg.block_diag(of_variances, *of_factors, np.eye(2))
    return whole[np.ix_(family.free, family.free)]
