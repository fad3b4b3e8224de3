"""The fit to all the data together, which becomes the prior of each subset."""

import contextlib
import copy
import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg

from ..._factors.interface import Parameter, Sampling
from ..._factors.place import Place
from ..._families.interface import Family
from ..._families.model import ModelFamily
from ..._families.structures import NestedFamily
from ..._fitting.optimiser.objective import EVIDENCE, best_of
from ..._fitting.optimiser.penalties import Prior
from ..._fitting.optimiser.problem import Problem
from ..._fitting.optimiser.search import resumed, search
from ..._fitting.optimiser.starts import Scales
from ..._fitting.optimiser.trust_region import Effort, Optimum
from ..._fitting.parameters import undetermined
from ..._geometry.partition import SAME_PLACE
from ..._geometry.points import TIME, VERTICAL
from ..._models.terms import parameter_values
from ..._threads import side_by_side
from ..._types import Floats
from .penalised import SubsetData, objective_of, overlap, penalised_fit
from .priors import local_prior, pooled_prior
from .structures import (
    LONGEST,
    RATIO,
    allowed_kernel,
    nested_family,
    range_limits,
    sampling_of,
)
from .uncertainty import Uncertainty, uncertainty_of

#: (mu, nu) of a cone, a bell and nearly a disc. Sums of cones suit most real fields.
_SHAPES = (1.0, 1.0), (2.0, 4.0), (2.0, 0.1)
#: The number of subsets on which kernels are compared. Each kernel needs a fit to them.
_COMPARED = 4
#: If three neighbouring structures explain this share, the field may have just one scale.
_ONE_SCALE = 0.8
#: That scale is first sought with a kernel of this many steps, whose tables are cheap.
_ROUGH_STEPS = 16
#: A gain in log-likelihood below this tolerance is far smaller than sampling error.
_EFFORT = Effort(tolerance=0.3, steps=30, last=1.0)
#: With more subsets than this, as platforms have, a step that promises a gain of 8 moves
#: each of them very little. It is then taken without being checked.
_MANY, _LAST_OF_MANY = 32, 8.0
#: With fewer values, the fit of one model says too little of the kernel and its range.
_FEW = 100
#: The prior deviations of anisotropy that are tried. Real fields go no further than this.
_ANISOTROPIES = 0.0, 0.1, 0.2


class Pooled(NamedTuple):
    """A family, the subsets' prior round its pooled fit, and its uncertainty."""

    family: Family
    prior: Prior
    uncertainty: Uncertainty = Uncertainty()


#: Some structures, with their fit to a few subsets if there is one.
Fit = tuple[NestedFamily, Optimum | None]


def _values(fits: list[Fit]) -> Floats:
    return np.array([each.evaluation.value if each else -np.inf for _, each in fits])


def _few(subsets: list[SubsetData]) -> list[SubsetData]:
    step = -(-len(subsets) // _COMPARED)
    return [*subsets[step // 2 : -1 : step], subsets[-1]]


class Candidates:
    """Fits of different structures to a few of some subsets, in order to compare them."""

    def __init__(
        self, subsets: list[SubsetData], user: ModelFamily, is_long: bool
    ) -> None:
        self._few, self._is_long, self._user = _few(subsets), is_long, user
        self.sampling = sampling_of(subsets, user)
        self.longest, self._shortest = range_limits(self.sampling, user)
        self.places = list(dict.fromkeys(allowed_kernel(user, *s) for s in _SHAPES))

    def fit(self, sampling: Sampling, place: Place, offset: float = 0.0) -> Fit:
        """Fit structures whose ranges are lowered by an ``offset`` of so many steps."""
        steps = np.log(self.longest / self._shortest) / np.log(RATIO) - offset
        ranges = self.longest / RATIO ** (offset + np.arange(max(round(steps), 0) + 1))
        changes = self._is_long or sampling.periods or sampling.metric.lag(VERTICAL, 1.0)
        is_area = np.ptp(sampling.subsets[-1].xyz, axis=0).max() > SAME_PLACE
        if changes and is_area and ranges[0] < LONGEST / RATIO:
            # What is constant over the whole area still changes with time or with depth.
            ranges = np.append(LONGEST, ranges)
        family = nested_family(sampling, place, ranges, self._user.template.geo_scale)
        return family, _fitted(family, self._few)[0]

    def best_of(self, each: list[tuple[float, ...]]) -> tuple[Sampling, list[Fit]]:
        """Choose among sets of periods, and whether to add what lasts.

        If there was a choice, the fit that won is returned too. It has the first kernel.
        """
        may_last = bool(np.ptp(self.sampling.limits.get(TIME, 0)))
        # A cycle has the mean 0, so the level round which it swings is a lasting part.
        options = dict.fromkeys(
            (may_last and (is_lasting or bool(periods)), periods)
            for periods in each
            for is_lasting in ([self._is_long] if each[1:] else [False, self._is_long])
        )
        choices = [self.sampling._replace(has_lasting=a, periods=b) for a, b in options]
        if len(choices) == 1:
            return choices[0], []
        found = side_by_side(partial(self.fit, place=self.places[0]), choices)
        # A lasting part and each cycle have several parameters, and must earn them.
        costs = [2 * EVIDENCE * (s.has_lasting + len(s.periods)) for s in choices]
        best = int(np.argmax(_values(found) - costs))
        return choices[best], [found[best]]

    def smooth_or_rough(
        self, rough: Sampling, found: list[Fit]
    ) -> tuple[Sampling, list[Fit]]:
        """Choose the shape in the vertical, given any fit that has the rough one."""
        choices = [rough, rough._replace(is_smooth=True)]
        fit = partial(self.fit, place=self.places[0])
        found = found + side_by_side(fit, choices[len(found) :])
        best = int(np.argmax(_values(found) - [0, EVIDENCE]))
        return choices[best], [found[best]]

    def supported(self, periods: tuple[float, ...]) -> tuple[float, ...]:
        """Return those of some periods that the data show."""
        each = (itertools.combinations(periods, k) for k in range(len(periods) + 1))
        return self.best_of(list(itertools.chain(*each)))[0].periods


def pooled_structures(
    subsets: list[SubsetData],
    alone: list[SubsetData],
    user: ModelFamily,
    periods: tuple[float, ...],
    usual: list[SubsetData],
) -> Pooled:
    """Choose the structures on a few subsets, and fit them to all.

    The last subset is spread over all the data. ``alone`` are the same subsets without
    any secondary variables. Only a long record has ``usual`` ones: the same as kriging
    will have them, with no data from other times.
    """
    candidates = Candidates(subsets, user, bool(usual))
    tried: list[tuple[NestedFamily, Optimum]] = []

    def best_with(fits: Iterable[Fit]) -> tuple[NestedFamily, Optimum]:
        """Keep to the first that was tried, unless another is clearly more likely."""
        tried.extend((family, optimum) for family, optimum in fits if optimum)
        best = best_of([optimum for _, optimum in tried])
        is_clear = best.evaluation.value > tried[0][1].evaluation.value + EVIDENCE
        return next(each for each in tried if each[1] is best or not is_clear)

    sampling, found = candidates.best_of([periods])
    if sampling.metric.lag(VERTICAL, 1.0):
        sampling, found = candidates.smooth_or_rough(sampling, found)
    fit = partial(candidates.fit, sampling)
    family, first = best_with(found + side_by_side(fit, candidates.places[len(found) :]))
    if alone[-1].data.is_free.sum() >= _FEW and _has_one_scale(family, first):
        with contextlib.suppress(ValueError):
            one = _searched(user.template, user.fixed, _few(alone), None, True)
            offset = np.log(candidates.longest / one._shape[1]) / np.log(RATIO) % 1
            family, first = best_with([fit(Place.like(one), offset)])
    subsets, usual = (
        [SubsetData(centre, data.with_cycles(periods)) for centre, data in each]
        for each in (subsets, usual)
    )
    optimum, subsets = _fitted(family, subsets, first.x)
    return _with_local_prior(family, optimum or first, subsets, usual)


def _with_local_prior(
    family: NestedFamily,
    pooled: Optimum,
    subsets: list[SubsetData],
    usual: list[SubsetData],
) -> Pooled:
    """Say how far subsets may move from the pooled fit, and what they leave unknown."""
    whole = objective_of(family, subsets, pooled_prior(family, overlap(subsets)))
    # With one subset, the pooled parameters are already its own.
    scatter = local_prior(family, pooled.x) * (1.0 if subsets[1:] else 1e-9)
    # Anisotropy of 1 is a ratio of 7 between ranges. More would fold far data into a cap.
    wider = NestedFamily(family.structures, family.geo_scale, Parameter(0, -1, 1))
    x = np.append(pooled.x, [0.0, 0.0])
    typical = objective_of(wider, usual or subsets[:-1] or subsets, Prior(x, 0 * x))
    evaluations = [terms.evaluate(False) for terms in typical.terms(x)]

    def log_probability(deviation: float) -> float:
        """Integrate over each subset's parameters by Laplace, and charge as AIC does."""
        covariance, total = linalg.block_diag(scatter, deviation**2 * np.eye(2)), 0.0
        for each in evaluations:
            growth = np.eye(x.size) + each.information @ covariance
            total += each.gradient @ covariance @ np.linalg.solve(growth, each.gradient)
            total -= np.linalg.slogdet(growth)[1]
        return total / 2 - (deviation > 0)

    if deviation := max(_ANISOTROPIES, key=log_probability):
        family, scatter = wider, linalg.block_diag(scatter, deviation**2 * np.eye(2))
    prior = Prior.of(x[: len(scatter)], scatter)
    if not evaluations:
        return Pooled(family, prior)
    information = np.mean([each.information for each in evaluations], axis=0)
    typical = replace(typical, family=family, penalty=prior)
    setting = typical, information[: len(scatter), : len(scatter)], overlap(subsets)
    return Pooled(family, prior, uncertainty_of(whole, pooled, *setting))


def pooled_model(
    subsets: list[SubsetData], user: ModelFamily, long_range: NestedFamily | None
) -> Pooled:
    """Search in a typical subset, and go on from there with all but the last subset."""
    spacing = min(1.0, *(Scales(data.points, data.metric).spacing for _, data in subsets))
    setting = user.template, user.fixed, user.unit, (spacing, spacing), user.lags
    has_errors = subsets[0].data.errors is not None
    family = ModelFamily(*setting, has_errors, long_range=long_range)
    start = _searched(user.template, user.fixed, subsets, long_range)
    # Each parameter may differ by a factor of e, and all variances by one more.
    scatter = np.eye(len(family.free)) + np.outer(family.is_variance, family.is_variance)
    prior = Prior.of(family.position_of(parameter_values(start)), scatter)
    optimum = penalised_fit(family, subsets[:-1], prior, _EFFORT, prior.mean)[0]
    return Pooled(family, Prior(optimum.x if optimum else prior.mean, prior.precision))


def _searched(
    model: gs.CovModel,
    fixed: set[str],
    subsets: list[SubsetData],
    long_range: NestedFamily | None,
    roughly_first: bool = False,
) -> gs.CovModel:
    """Fit one model to the middle subset, or to the next that can be fitted."""
    rough = copy.deepcopy(model)
    if is_rough := roughly_first and not rough.kernel and rough.steps > _ROUGH_STEPS:
        rough.steps = _ROUGH_STEPS

    def fit(subset: SubsetData) -> gs.CovModel:
        problem = partial(Problem, fixed=fixed, data=subset.data, long_range=long_range)
        found = search(problem(rough))
        return (resumed(problem(model), found) if is_rough else found).model

    for subset in subsets[(len(subsets) - 1) // 2 : -1]:
        with contextlib.suppress(ValueError):
            if undetermined(model, subset.data.points) <= fixed:
                return fit(subset)
    return fit(subsets[-1])


def _fitted(
    family: NestedFamily, subsets: list[SubsetData], start: Floats | None = None
) -> tuple[Optimum | None, list[SubsetData]]:
    prior = pooled_prior(family, overlap(subsets))
    start = prior.mean if start is None else start
    effort = _EFFORT._replace(last=_LAST_OF_MANY) if len(subsets) > _MANY else _EFFORT
    return penalised_fit(family, subsets, prior, effort, start)


def _has_one_scale(family: NestedFamily, optimum: Optimum) -> bool:
    # A row of the information adds up to half the data that its structure explains.
    own = np.isin(family.free, family.of_variances[:, 0])
    explained = optimum.evaluation.information[np.ix_(own, own)].sum(axis=1)
    explained = explained[: len(family.structures) - 1]
    return bool(np.convolve(explained, [1, 1, 1]).max() > _ONE_SCALE * explained.sum())
