"""The fit to all the data together, which becomes the prior of each subset."""

import contextlib
import copy
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from .._fitting.optimiser.objective import best_of
from .._fitting.optimiser.problem import Problem
from .._fitting.optimiser.search import resumed, search
from .._fitting.optimiser.trust_region import Effort, Optimum
from .._fitting.parameters import Parameters, undetermined
from .._geometry.partition import place_labels
from .._geometry.points import TIME, VARIABLE
from .._geometry.sphere import arc
from .._kernels.step import family_kernel
from .._models.adapter import covariance_of, with_background
from .._models.covariance import Covariance
from .._models.nested import STATION_RANGE
from .._models.stationary import StepKernelSphere
from .._models.terms import parameter_values
from .._threads import on_threads, serial, thread_count
from .._types import Floats
from .coregional import Coregional
from .ladder import LONGEST, RATIO, Ladder, TimeRanges
from .penalised import EVIDENCE, Family, Likelihoods, Part, Prior, penalised_fit
from .single import SingleModel

#: (mu, nu) of a cone, a bell and nearly a disc. Sums of cones suit most real fields.
_SHAPES = (1.0, 1.0), (2.0, 4.0), (2.0, 0.1)
#: Ranges go from this multiple of the data's extent, beyond which a structure is all but
#: constant, to this multiple of their spacing, below which it is all but a nugget.
_BEYOND = 3.0
#: Ladders are compared on so many subsets, since each needs a fit of its own.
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

    def covariance(self) -> Covariance:
        """Return that of the pooled fit, which has no strain."""
        model = self.family.model_at(self.prior.mean, np.array([0.0, 0.0, 1.0]))
        return with_background(model, self.family.background)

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
        return np.clip(np.concatenate(points + errors[:, None]), *self.family.bounds)


class _Choice(NamedTuple):
    """A kernel's (mu, nu), and by how many rungs the ladder is lowered."""

    shape: tuple[float, ...]
    offset: float


def pooled_ladder(
    parts: list[Part], alone: list[Part], whole: Problem, is_few: bool, repeats: float
) -> Pooled:
    """Choose the kernel and the ranges on a few parts, and fit the variances to all.

    ``alone`` are the same without any secondary variables. The last of them, which is
    also the sample of ``whole``, is spread over all the data. A likelihood that counts
    the data ``repeats`` times over is given so much less weight.
    """
    model, fixed = whole.parameters.model, whole.parameters.fixed
    least, most = (
        (model.nugget,) * 2 if "nugget" in fixed else model.arg_bounds["nugget"][:2]
    )
    top, bottom = _span(parts)
    offsets = [min(STATION_RANGE, bottom / 10)] if _has_stations(parts) else []
    step = -(-len(parts) // _COMPARED)
    few, few_alone = ([*p[step // 2 : -1 : step], p[-1]] for p in (parts, alone))
    variables, tried = parts[-1].data.variables, dict[_Choice, Optimum]()
    shares_nugget = variables > 1 and most == np.inf and _share_places(parts)

    def ladder(choice: _Choice) -> Ladder:
        count = max(round(np.log(top / bottom) / np.log(RATIO) - choice.offset), 0) + 1
        ranges = top / RATIO ** (choice.offset + np.arange(count))
        ranges = np.append(ranges, offsets)
        kernel = model.kernel or family_kernel(*choice.shape, model.steps)
        in_time = _time_ranges(whole, ranges, bool(offsets)), bool(offsets)
        unit = whole.parameters.unit
        setting = kernel, choice.shape, ranges, unit, (least, most), *in_time, False
        if variables > 1:
            return Coregional(*setting, variables, shares_nugget)
        return Ladder(*setting)

    def best_with(choices: Iterable[_Choice]) -> _Choice:
        def fit(choice: _Choice) -> Optimum | None:
            with serial():
                return _fitted(ladder(choice), few, max(repeats / step, 1))[0]

        new = list(dict.fromkeys(choices))
        found = on_threads(fit, new, thread_count())
        tried.update({choice: x for choice, x in zip(new, found, strict=True) if x})
        optima = list(tried.values())
        best = best_of(optima)
        is_clear = best.evaluation.value > optima[0].evaluation.value + EVIDENCE
        return next(c for c, x in tried.items() if x is best or not is_clear)

    choice = best_with(_Choice(_allowed(model, fixed, s), 0.0) for s in _SHAPES)
    if not is_few and _has_one_scale(ladder(choice), tried[choice]):
        with contextlib.suppress(ValueError):
            one = _searched(model, fixed, few_alone, None, True)
            offset = np.log(top / one._shape[1]) / np.log(RATIO) % 1
            shape = () if one.kernel else (one.mu, one.nu)
            choice = best_with([_Choice(shape, offset)])
    family = ladder(choice)
    optimum, parts = _fitted(family, parts, repeats, tried[choice].x)
    x, evaluation, _ = optimum or tried[choice]
    # With one subset, the pooled variances are already its own.
    spread = family.local_spread(x) * (1.0 if len(parts) > 1 else 1e-9)
    factor, strain = _likeliest_prior(family, x, spread, parts[:-1] or parts)
    spread *= factor
    if strain:
        family, x = family.anisotropic(), np.append(x, [0.0, 0.0])
        spread = linalg.block_diag(spread, strain**2 * np.eye(2))
    return Pooled(family, Prior.of(x, spread), evaluation.information / repeats, is_few)


def pooled_single(
    parts: list[Part], whole: Problem, background: gs.CovModel | None
) -> Pooled:
    """Search in a typical subset, and go on from there with all but the last part."""
    p = whole.parameters
    spacing = min(_spacings(parts), default=1.0)
    has_errors = whole.sample.errors is not None
    setting = p.model, p.fixed, p.unit, (spacing, spacing), has_errors, True, p.lags
    free = Parameters(*setting)
    family = SingleModel(free, background)
    start = _searched(p.model, p.fixed, parts, background)
    prior = Prior.of(free.position_of(parameter_values(start)), family.spread)
    optimum = penalised_fit(family, parts[:-1], prior, _EFFORT, prior.mean)[0]
    if optimum is None:
        return Pooled(family, prior, prior.precision)
    return Pooled(family, prior._replace(mean=optimum.x), optimum.evaluation.information)


def _searched(
    model: gs.CovModel,
    fixed: set[str],
    parts: list[Part],
    background: gs.CovModel | None,
    roughly_first: bool = False,
) -> gs.CovModel:
    """Fit one model to the middle part, or to the next that can be fitted."""
    term = background and covariance_of(background).sketch()
    rough = copy.deepcopy(model)
    if is_rough := roughly_first and not rough.kernel and rough.steps > _ROUGH_STEPS:
        rough.steps = _ROUGH_STEPS

    def fit(part: Part) -> gs.CovModel:
        found = search(Problem(rough, fixed, part.data, background=term))
        if is_rough:
            found = resumed(Problem(model, fixed, part.data, background=term), found)
        return found.model

    for part in parts[(len(parts) - 1) // 2 : -1]:
        with contextlib.suppress(ValueError):
            if undetermined(model, part.data.points) <= fixed:
                return fit(part)
    return fit(parts[-1])


def _spacings(parts: list[Part]) -> list[float]:
    """Return each part's median distance from a place to the next."""
    places = (a[place_labels(a)[0]] for a in (p.data.points.xyz for p in parts))
    return [np.median(KDTree(a).query(a, [2])[0]) for a in places if len(a) > 1]


def _span(parts: list[Part]) -> tuple[float, float]:
    """Return the longest and the shortest range, in radians."""
    points = parts[-1].data.points.xyz
    extent = 2 * float(arc(np.linalg.norm(points - points.mean(axis=0), axis=1).max()))
    return min(_BEYOND * extent, LONGEST), _BEYOND * min(_spacings(parts))


def _distinct(parts: list[Part], *columns: str) -> int:
    """Count the distinct places, taken together with some columns."""
    return sum(
        place_labels(part.data.points.only(*columns).table)[0].size for part in parts
    )


def _has_stations(parts: list[Part]) -> bool:
    """Tell whether a tenth of the data are at a place that has data at other times."""
    return _distinct(parts) < 0.9 * _distinct(parts, TIME)


def _share_places(parts: list[Part]) -> bool:
    """Tell whether different variables were ever measured together."""
    return _distinct(parts, TIME) < _distinct(parts, TIME, VARIABLE)


def _time_ranges(whole: Problem, ranges: Floats, has_offset: bool) -> TimeRanges | None:
    """Guess that a structure lasts as long as the metric takes its range to be."""
    model, (gap, span) = whole.parameters.model, whole.parameters.lags
    if not model.temporal:
        return None
    free = whole.parameters.times
    least, most = (free[0].low, free[0].high) if free else (model.time_scale,) * 2
    guesses = np.maximum(whole.sample.metric.lag(TIME, ranges), 2 * gap)
    if has_offset:
        guesses[-1] = 10 * span
    return TimeRanges(least, most, np.clip(guesses, least, most), 1e-6 * gap)


def _allowed(
    model: StepKernelSphere, fixed: set[str], shape: tuple[float, float]
) -> tuple[float, ...]:
    """Return the nearest (mu, nu) that the user's choices allow; none, with a kernel."""
    return tuple(
        getattr(model, name)
        if name in fixed
        else float(np.clip(value, *model.arg_bounds[name][:2]))
        for name, value in zip(("mu", "nu"), shape, strict=True)
        if not model.kernel
    )


def _fitted(
    ladder: Ladder, parts: list[Part], repeats: float, start: Floats | None = None
) -> tuple[Optimum | None, list[Part]]:
    mean, covariance = ladder.first_guess()
    prior = Prior.of(mean, covariance / repeats)
    start = prior.mean if start is None else start
    return penalised_fit(ladder, parts, prior, _EFFORT, start)


def _has_one_scale(ladder: Ladder, optimum: Optimum) -> bool:
    # A row of the information adds up to half the data that its structure explains.
    rows = optimum.evaluation.information[: ladder.ranges.size, : ladder.count]
    explained = rows.sum(axis=1)
    return bool(np.convolve(explained, [1, 1, 1]).max() > _ONE_SCALE * explained.sum())


def _likeliest_prior(
    ladder: Ladder, x: Floats, spread: Floats, parts: list[Part]
) -> tuple[float, float]:
    """Return the factor on ``spread``, and the deviation of strains, that suit best."""
    terms = Likelihoods(ladder.anisotropic(), parts)(np.append(x, [0.0, 0.0]))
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

    factors = _SPREADS if isinstance(ladder, Coregional) else _SPREADS[:1]
    return max(itertools.product(factors, _STRAINS), key=log_probability)
