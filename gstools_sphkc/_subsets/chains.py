"""Fitting a few neighbouring subsets in turn, each from what the last ones found."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.sample import Sample
from .._fitting.problem import Problem
from .._fitting.quick import quick_fit, thorough_fit
from .._models.adapter import covariance_of, with_background
from .._models.terms import parameter_values, with_values
from .._system.equations import KrigingSystem
from .._types import Floats, Indices
from .borrowing import Slopes
from .calibration import variance_factor
from .local import part_of

#: A mean square of whitened residuals this many standard errors below 1 shows that the
#: long-range term alone varies more than the subset's data do.
_TOO_CALM = 4.0
_MOST_REDUCTIONS = 6
#: A subset with this share of its data in a fitted one would only repeat that fit. With
#: less than the second share, any pilot may offer a better start.
_TWINS, _STRANGERS = 0.33, 0.1
#: In between, so many pilots in turn challenge the neighbour's fit, or else a shape that
#: suits one end of a chain would be handed down all of it.
_RIVALS = 3
#: The best of them gains about so much log-likelihood by chance, and must gain more.
_LEAD = 2.5
#: Variances that are off by more than this factor belong to another kind of field.
_LIKE = 1.5


class Site(NamedTuple):
    """A cap and its subset."""

    centre: Floats
    radius: float
    rows: Indices
    data: Sample

    @property
    def weights(self) -> Floats:
        """How much each datum counts for the cap: 1 at its centre, and 0 outside."""
        square = np.sum((self.data.points - self.centre) ** 2, axis=1) / self.radius**2
        return np.maximum(1 - square, 0.0) ** 2

    @property
    def is_constant(self) -> bool:
        """Whether the cap itself holds one value, many times over."""
        inside = self.weights > 0
        return bool(inside.sum() >= 10 and np.ptp(self.data.values[inside]) == 0)


class LocalFit(NamedTuple):
    """A subset's parameters, and the share of the long-range term that it takes."""

    parameters: dict[str, float]
    share: float
    #: What it knows of the drifts' slopes, as `information` gives it.
    slopes: Floats | None = None


class Fitter(NamedTuple):
    """What all subsets are fitted with."""

    model: gs.CovModel
    fixed: set[str]
    large_scale: gs.CovModel | None
    #: The variances, if all may be multiplied by one number; else none.
    scalable: list[str]
    slopes: Slopes
    #: Whether a fit from scratch also scans the range finely.
    is_thorough: bool
    #: Fits from all over the data. Without any, a fit starts from scratch.
    pilots: Sequence[dict[str, float]] = ()

    def problem(self, data: Sample, share: float) -> Problem:
        """Set up the fit of one subset, which takes a share of any long-range term."""
        term = part_of(self.large_scale, share)
        background = term and covariance_of(term).sketch()
        return Problem(self.model, self.fixed, data, background=background)


def fit_chain(fitter: Fitter, sites: list[Site]) -> list[LocalFit | str]:
    """Return each subset's fit, or the reason that it has none."""
    results: list[LocalFit | str] = []
    fitted: list[tuple[Site, LocalFit]] = []
    for site in sites:
        starts, lead, result = list(fitter.pilots), 0.0, None
        if fitted:
            common = [np.isin(site.rows, s.rows, True).mean() for s, _ in fitted]
            nearest = fitted[np.argmax(common)][1]
            if max(common) >= _STRANGERS:
                turn, lead = _RIVALS * len(fitted), _LEAD
                starts = list(islice(cycle(starts), turn, turn + _RIVALS))
            starts = [nearest.parameters, *starts]
            if max(common) > _TWINS and not site.is_constant:
                result = _calibrated(fitter, site, nearest, _LIKE)
        if result is None:
            fit = fit_one(fitter, site, starts, lead)
            if isinstance(fit, LocalFit):
                fitted.append((site, fit))
                fit = _calibrated(fitter, site, fit, np.inf) or fit
        results.append(result or fit)
    return results


def _calibrated(
    fitter: Fitter, site: Site, fit: LocalFit, limit: float
) -> LocalFit | None:
    """Scale a fit to a cap; None if it misses the subset by more than a factor."""
    model = with_values(fitter.model, fit.parameters)
    covariance = with_background(model, part_of(fitter.large_scale, fit.share))
    try:
        system = KrigingSystem(covariance.sketch(), site.data)
    except ValueError:
        return None
    values = site.data.values[:, None]
    drift, weights = system.solve(values)
    misfit = float(np.mean(weights * system.residuals(values, drift)))
    if not 1 / limit < misfit < limit:
        return None
    factor = 1.0
    if fitter.scalable:
        misfit = misfit if limit < np.inf else 1.0
        squares = weights[:, 0] ** 2 / system.precision / misfit
        factor = misfit * variance_factor(squares, site.weights[system.repeats.first])
    return LocalFit(
        fit.parameters
        | {name: fit.parameters[name] * factor for name in fitter.scalable},
        fit.share * factor,
        fitter.slopes.information(system, site.data) / factor,
    )


def fit_one(
    fitter: Fitter, site: Site, starts: list[dict[str, float]], lead: float = 0.0
) -> LocalFit | str:
    """Fit by REML, from the best of ``starts`` if there are any; or say why not."""
    data = site.data
    if site.is_constant:
        return "the values are constant"
    share, least = 1.0, 1 - _TOO_CALM * np.sqrt(2 / len(data.points))
    try:
        for attempt in range(_MOST_REDUCTIONS + 1):
            problem = fitter.problem(data, share)
            if fitter.is_thorough and not starts:
                estimate = thorough_fit(problem)
            else:
                estimate = quick_fit(problem, starts, lead)
            starts = [parameter_values(estimate.model)]
            is_too_calm = fitter.large_scale and estimate.misfit < least
            if not is_too_calm or attempt == _MOST_REDUCTIONS:
                break
            share *= estimate.misfit / 2
    except (ValueError, ArithmeticError) as error:
        return str(error)
    return LocalFit(starts[0], share)
