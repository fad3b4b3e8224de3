"""The fit to all the data together, which becomes the prior of each subset."""

import contextlib
import copy
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg

from .._factors.interface import Parameter
from .._factors.place import Place
from .._families.interface import Family
from .._families.model import ModelFamily
from .._families.structures import NestedFamily
from .._fitting.optimiser.objective import best_of
from .._fitting.optimiser.penalties import Prior
from .._fitting.optimiser.problem import Problem
from .._fitting.optimiser.search import resumed, search
from .._fitting.optimiser.starts import Scales
from .._fitting.optimiser.trust_region import Effort, Optimum
from .._fitting.parameters import undetermined
from .._models.terms import parameter_values
from .._threads import side_by_side
from .._types import Floats
from .penalised import EVIDENCE, Part, objective_of, penalised_fit
from .priors import local_prior, pooled_prior
from .structures import RATIO, allowed_kernel, nested_family, range_limits, sampling_of

#: (mu, nu) of a cone, a bell and nearly a disc. Sums of cones suit most real fields.
_SHAPES = (1.0, 1.0), (2.0, 4.0), (2.0, 0.1)
#: Kernels are compared on so many subsets, since each needs a fit of its own.
_COMPARED = 4
#: Three structures that explain this share of the data may stand in for one between them.
_ONE_SCALE = 0.8
#: That one is first sought with so many rings, whose tables cost far less.
_ROUGH_STEPS = 16
#: A gain of less is far below sampling error.
_EFFORT = Effort(tolerance=0.3, steps=30, last=1.0)
#: Draws of the parameters make about so many subsets at most, but come in so many pairs.
_DRAWN, _LEAST_PAIRS = 2000, 4
#: The prior deviations of a strain that are tried. Real fields go no further than this.
_STRAINS = 0.0, 0.1, 0.2
#: The factors on the local prior that are tried. Several variables have so many
#: parameters that on a stationary field the full spread would cost 1% in CRPS.
_SPREADS = 1.0, 0.03


class Pooled(NamedTuple):
    """A family of covariances, and the prior round its pooled fit."""

    family: Family
    prior: Prior
    #: What all data together know of the parameters.
    information: Floats
    #: Whether that is so little that results are mixed over `draws` of them.
    is_uncertain: bool = False

    def draws(self, points: Floats) -> Floats:
        """Repeat the subsets' parameters with errors of the pooled covariance.

        It is theirs exactly, unless there are too many subsets for so many draws.
        """
        count = len(self.information)
        pairs = np.clip(_DRAWN // (2 * len(points)), _LEAST_PAIRS, 2 * count)
        normal = np.random.default_rng(0).normal(size=(max(pairs, count), count))
        normal = np.linalg.qr(normal)[0][:pairs] * np.sqrt(len(normal))
        errors = linalg.solve_triangular(linalg.cholesky(self.information), normal.T).T
        strains = self.prior.mean.size - count
        # The logarithm of a variance with ν degrees of freedom is skewed: its mean lies
        # 1/ν above its mode.
        is_variance = self.family.is_variance[:count]
        freedom = 2 * self.information[np.ix_(is_variance, is_variance)].sum()
        errors = np.vstack([errors, -errors]) + is_variance / freedom
        errors = np.pad(errors, ((0, 0), (0, strains)))
        return np.clip(points + errors[:, None], self.family.low, self.family.high)


def pooled_structures(
    parts: list[Part], alone: list[Part], user: ModelFamily, is_few: bool, repeats: float
) -> Pooled:
    """Choose the kernel and the ranges on a few parts, and fit the structures to all.

    ``alone`` are the same without any secondary variables. The last of them is spread
    over all the data. A likelihood that counts the data ``repeats`` times over is given
    so much less weight.
    """
    model, sampling = user.template, sampling_of(parts, user)
    longest, shortest = range_limits(sampling)
    step = -(-len(parts) // _COMPARED)
    few, few_alone = ([*p[step // 2 : -1 : step], p[-1]] for p in (parts, alone))
    tried: list[tuple[NestedFamily, Optimum]] = []

    def fit(place: Place, offset: float = 0.0) -> tuple[NestedFamily, Optimum | None]:
        """Fit structures whose ranges are lowered by an ``offset`` of so many steps."""
        count = max(round(np.log(longest / shortest) / np.log(RATIO) - offset), 0) + 1
        ranges = longest / RATIO ** (offset + np.arange(count))
        family = nested_family(sampling, place, ranges, model.geo_scale)
        return family, _fitted(family, few, max(repeats / step, 1))[0]

    def best_with(
        fits: Iterable[tuple[NestedFamily, Optimum | None]],
    ) -> tuple[NestedFamily, Optimum]:
        """Keep to the first that was tried, unless another is clearly more likely."""
        tried.extend((family, optimum) for family, optimum in fits if optimum)
        best = best_of([optimum for _, optimum in tried])
        is_clear = best.evaluation.value > tried[0][1].evaluation.value + EVIDENCE
        return next(each for each in tried if each[1] is best or not is_clear)

    places = list(dict.fromkeys(allowed_kernel(user, *shape) for shape in _SHAPES))
    family, first = best_with(side_by_side(fit, places))
    if not is_few and _has_one_scale(family, first):
        with contextlib.suppress(ValueError):
            one = _searched(model, user.fixed, few_alone, None, True)
            offset = np.log(longest / one._shape[1]) / np.log(RATIO) % 1
            family, first = best_with([fit(Place.like(one), offset)])
    optimum, parts = _fitted(family, parts, repeats, first.x)
    x, evaluation, _ = optimum or first
    # With one subset, the pooled variances are already its own.
    spread = local_prior(family, x) * (1.0 if len(parts) > 1 else 1e-9)
    # A strain of 1 is a ratio of 7 between ranges. More would fold far data into the cap.
    wider = NestedFamily(family.structures, model.geo_scale, Parameter(0, -1, 1))
    factor, strain = _likeliest_prior(wider, x, spread, parts[:-1] or parts)
    spread *= factor
    if strain:
        family, x = wider, np.append(x, [0.0, 0.0])
        spread = linalg.block_diag(spread, strain**2 * np.eye(2))
    return Pooled(family, Prior.of(x, spread), evaluation.information / repeats, is_few)


def pooled_model(
    parts: list[Part], user: ModelFamily, long_range: NestedFamily | None
) -> Pooled:
    """Search in a typical subset, and go on from there with all but the last part."""
    spacing = min(1.0, *(Scales(data.points, data.metric).spacing for _, data in parts))
    setting = user.template, user.fixed, user.unit, (spacing, spacing), user.lags
    has_errors = parts[0].data.errors is not None
    family = ModelFamily(*setting, has_errors, long_range=long_range)
    start = _searched(user.template, user.fixed, parts, long_range)
    # Each parameter may differ by a factor of e, and all variances by one more.
    spread = np.eye(len(family.free)) + np.outer(family.is_variance, family.is_variance)
    prior = Prior.of(family.position_of(parameter_values(start)), spread)
    optimum = penalised_fit(family, parts[:-1], prior, _EFFORT, prior.mean)[0]
    if optimum is None:
        return Pooled(family, prior, prior.precision)
    return Pooled(
        family, Prior(optimum.x, prior.precision), optimum.evaluation.information
    )


def _searched(
    model: gs.CovModel,
    fixed: set[str],
    parts: list[Part],
    long_range: NestedFamily | None,
    roughly_first: bool = False,
) -> gs.CovModel:
    """Fit one model to the middle part, or to the next that can be fitted."""
    rough = copy.deepcopy(model)
    if is_rough := roughly_first and not rough.kernel and rough.steps > _ROUGH_STEPS:
        rough.steps = _ROUGH_STEPS

    def fit(part: Part) -> gs.CovModel:
        found = search(Problem(rough, fixed, part.data, long_range=long_range))
        if is_rough:
            found = resumed(
                Problem(model, fixed, part.data, long_range=long_range), found
            )
        return found.model

    for part in parts[(len(parts) - 1) // 2 : -1]:
        with contextlib.suppress(ValueError):
            if undetermined(model, part.data.points) <= fixed:
                return fit(part)
    return fit(parts[-1])


def _fitted(
    family: NestedFamily, parts: list[Part], repeats: float, start: Floats | None = None
) -> tuple[Optimum | None, list[Part]]:
    prior = Prior.of(family.point(family.guesses), pooled_prior(family) / repeats)
    start = prior.mean if start is None else start
    return penalised_fit(family, parts, prior, _EFFORT, start)


def _has_one_scale(family: NestedFamily, optimum: Optimum) -> bool:
    # A row of the information adds up to half the data that its structure explains.
    own = np.isin(family.free, family.of_variances[:, 0])
    explained = optimum.evaluation.information[np.ix_(own, own)].sum(axis=1)
    explained = explained[: len(family.structures) - 1]
    return bool(np.convolve(explained, [1, 1, 1]).max() > _ONE_SCALE * explained.sum())


def _likeliest_prior(
    family: NestedFamily, x: Floats, spread: Floats, parts: list[Part]
) -> tuple[float, float]:
    """Return the factor on ``spread``, and the deviation of strains, that suit best."""
    x = np.append(x, [0.0, 0.0])
    terms = objective_of(family, parts, Prior(x, 0 * x)).terms(x)
    evaluations = [each.evaluate(False) for each in terms]

    def log_probability(choice: tuple[float, float]) -> float:
        """Integrate over each part's parameters by Laplace, and charge as AIC does."""
        (factor, strain), total = choice, 0.0
        prior = linalg.block_diag(factor * spread, strain**2 * np.eye(2))
        for each in evaluations:
            growth = np.eye(len(prior)) + each.information @ prior
            total += each.gradient @ prior @ np.linalg.solve(growth, each.gradient)
            total -= np.linalg.slogdet(growth)[1]
        return total / 2 - (strain > 0)

    factors = _SPREADS if family.of_variances.shape[1] > 1 else _SPREADS[:1]
    return max(itertools.product(factors, _STRAINS), key=log_probability)
