"""Fitting a few neighbouring subsets in turn, each from what the last ones found."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.sample import Sample, Sites
from .._fitting.optimiser.problem import Problem
from .._fitting.optimiser.quick import quickly_in_turns
from .._models.adapter import covariance_of, with_background
from .._models.terms import parameter_values, with_values
from .._system.batches import batches
from .._system.propagation import ROUGHLY, settled, warmed
from .._types import Floats, Indices
from .calibration import Residuals
from .local import part_of
from .slopes import Slopes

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


class Cap(NamedTuple):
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
        inside = self.data.columns[(self.weights > 0)[:, None] & self.data.is_free]
        return bool(inside.size >= 10 and np.ptp(inside) == 0)


class LocalFit(NamedTuple):
    """A subset's parameters, and the share of the long-range term that it takes."""

    parameters: dict[str, float]
    share: float
    #: What it knows of the drifts' slopes, as `information` gives it.
    slopes: Floats | None = None
    sites: Sites | None = None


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

    def problem(self, share: float, data: Sample) -> Problem:
        """Set up the fit of one subset, which takes a share of any long-range term."""
        term = part_of(self.large_scale, share)
        background = term and covariance_of(term).sketch()
        return Problem(self.model, self.fixed, data, background=background)


def fit_chain(fitter: Fitter, caps: list[Cap]) -> list[LocalFit | str]:
    """Return each subset's fit, or the reason that it has none."""
    results: list[LocalFit | str] = []
    fitted: list[tuple[Cap, LocalFit]] = []
    for cap in caps:
        cap = _with_known_sites(cap, zip(caps, results, strict=False))
        starts, lead, result = list(fitter.pilots), 0.0, None
        if fitted:
            common = [np.isin(cap.rows, c.rows, True).mean() for c, _ in fitted]
            nearest = fitted[np.argmax(common)][1]
            if max(common) >= _STRANGERS:
                turn, lead = _RIVALS * len(fitted), _LEAD
                starts = list(islice(cycle(starts), turn, turn + _RIVALS))
            starts = [nearest.parameters, *starts]
            if max(common) > _TWINS and not cap.is_constant:
                result = _calibrated(fitter, cap, nearest._replace(sites=None), _LIKE)
        if result is None:
            fit = fit_one(fitter, cap, starts, lead)
            if isinstance(fit, LocalFit):
                fitted.append((cap, fit))
                fit = _calibrated(fitter, cap, fit, np.inf) or fit
        results.append(result or fit)
    return results


def _with_known_sites(cap: Cap, done: Iterable[tuple[Cap, LocalFit | str]]) -> Cap:
    """Start censored data from the sites that they had in earlier subsets."""
    if cap.data.sides is None or cap.data.sites is None:
        return cap
    known = np.array(cap.data.sites)
    for other, fit in done:
        if isinstance(fit, LocalFit) and fit.sites:
            _, here, there = np.intersect1d(cap.rows, other.rows, True, True)
            known[:, here] = np.array(fit.sites)[:, there]
    return cap._replace(data=warmed(cap.data, cap.data._replace(sites=Sites(*known))))


def _calibrated(fitter: Fitter, cap: Cap, fit: LocalFit, limit: float) -> LocalFit | None:
    """Scale a fit to a cap; None if it misses the subset by more than a factor."""
    model = with_values(fitter.model, fit.parameters)
    covariance = with_background(model, part_of(fitter.large_scale, fit.share)).sketch()
    try:
        sites = fit.sites or settled(cap.data, covariance, ROUGHLY).sample.sites
        parts = list(batches(covariance, cap.data._replace(sites=sites)))
    except ValueError:
        return None
    errors = Residuals.of(parts)
    if not 1 / limit < errors.misfit < limit:
        return None
    factor = 1.0
    if fitter.scalable:
        expected = errors.misfit if limit < np.inf else 1.0
        factor = errors.variance_factor(cap.weights, expected)
    return LocalFit(
        fit.parameters
        | {name: fit.parameters[name] * factor for name in fitter.scalable},
        fit.share * factor,
        fitter.slopes.information(parts) / factor,
        sites and sites._replace(extra=sites.extra * factor),
    )


def fit_one(
    fitter: Fitter, cap: Cap, starts: list[dict[str, float]], lead: float = 0.0
) -> LocalFit | str:
    """Fit by REML, from the best of ``starts`` if there are any; or say why not."""
    if cap.is_constant:
        return "the values are constant"
    data, share = cap.data, 1.0
    least = 1 - _TOO_CALM * np.sqrt(2 / len(data.points))
    # Censored sites are too light to show in the misfit.
    least *= np.mean(~data.is_censored)
    try:
        for attempt in range(_MOST_REDUCTIONS + 1):
            estimate, data = quickly_in_turns(
                partial(fitter.problem, share), data, starts, lead, fitter.is_thorough
            )
            starts = [parameter_values(estimate.model)]
            is_too_calm = fitter.large_scale and estimate.misfit < least
            if not is_too_calm or attempt == _MOST_REDUCTIONS:
                break
            share *= estimate.misfit / 2
    except (ValueError, ArithmeticError) as error:
        return str(error)
    return LocalFit(starts[0], share, sites=data.sites)
