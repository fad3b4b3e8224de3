"""REML in one subset or summed over several, under a Gaussian prior on the parameters."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._data.sample import Sample
from .._fitting.likelihoods.interface import Evaluation, Likelihood, Terms
from .._fitting.likelihoods.many_fields import likelihood_for
from .._fitting.optimiser.alternation import roughly_in_turns
from .._fitting.optimiser.problem import fittable
from .._fitting.optimiser.search import EXACT_LIMIT
from .._fitting.optimiser.trust_region import Effort, Optimum, maximise
from .._geometry.partition import shuffled, snapped
from .._models.adapter import covariance_of, with_background
from .._models.covariance import Covariance
from .._threads import on_threads, serial, thread_count
from .._types import Floats
from .ladder import Ladder
from .single import SingleModel

#: The log-likelihood that a choice must gain. By chance, one in twenty gains as much.
EVIDENCE = 3.0
#: The likelihood of so few data costs little more than its call.
_QUICK = 200
#: What turns a vector of parameters into a covariance.
Family = Ladder | SingleModel


class Part(NamedTuple):
    """A subset's data, and the centre of its cap."""

    centre: Floats
    data: Sample


class Prior(NamedTuple):
    """A Gaussian distribution of the parameters."""

    mean: Floats
    precision: Floats

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "Prior":
        """Return the distribution with these moments."""
        return cls(mean, np.asarray(np.linalg.inv(covariance), float))

    def added_to(self, terms: Sequence[Terms], x: Floats) -> Evaluation | None:
        """Return the sum of any log-likelihoods at a point, less the penalty there."""
        parts = [each.evaluate(False) for each in terms]
        pull = self.precision @ (self.mean - x)
        value = sum((p.value for p in parts), float(pull @ (x - self.mean)) / 2)
        gradient = sum((p.gradient for p in parts), pull)
        information = sum((p.information for p in parts), self.precision)
        is_valid = parts and np.isfinite(value + information.sum())
        return Evaluation(value, gradient, information, 1.0) if is_valid else None


class Likelihoods:
    """Those of some subsets. One that has too few values to fit is left out."""

    def __init__(self, family: Family, parts: Sequence[Part], share: float = 1.0) -> None:
        self._each: list[tuple[Likelihood, Floats]] = []
        self._family = family
        background = family.background and covariance_of(family.background).sketch()
        for centre, data in parts:
            with contextlib.suppress(ValueError):
                data = _thinned(data, share)
                # Only the primary's nugget can be fixed.
                nugget = np.where(data.is_primary, family.largest_nugget, np.inf)
                sample, basis = fittable(data, nugget)
                if len(sample.points) > basis.rank:
                    likelihood = likelihood_for("exact", sample, True, background)
                    self._each.append((likelihood, centre))

    def __call__(self, x: Floats, derivatives: bool = True) -> list[Terms]:
        """Evaluate each at a point; or none, if a matrix is not definite there."""

        def evaluate(pair: tuple[Likelihood, Floats]) -> Terms:
            with serial():
                return pair[0](self._family.trial(x, pair[1], derivatives))

        try:
            return on_threads(evaluate, self._each, thread_count())
        except np.linalg.LinAlgError:
            return []


def _thinned(data: Sample, share: float) -> Sample:
    """Keep a share of the data at random, where that saves time.

    Beside other variables the primary data are few, and stay with their nearest others.
    """
    count = int(np.clip(share * len(data.points), _QUICK, EXACT_LIMIT))
    if count >= len(data.points):
        return data
    points, is_wanted = data.coordinates, data.is_primary
    for k in range(1, data.variables):
        if (rows := data.rows_of(k)).size:
            near = KDTree(snapped(points[rows])).query(points[data.is_primary])[1]
            is_wanted[rows[near]] = True
    order = shuffled(points)
    order = order[np.argsort(~is_wanted[order], kind="stable")]
    return data.take(np.sort(order[:count]))


def penalised_fit(
    family: Family,
    parts: Sequence[Part],
    prior: Prior,
    effort: Effort,
    start: Floats,
    share: float = 1.0,
) -> tuple[Optimum | None, list[Part]]:
    """Return the best parameters, if any are valid, and the data with sites to suit.

    The likelihood sees a ``share`` of each part.
    """
    optimum: Optimum | None = None

    def covariances(x: Floats) -> list[Covariance]:
        models = (family.model_at(x, part.centre) for part in parts)
        return [with_background(model, family.background).sketch() for model in models]

    def holding(samples: list[Sample]) -> list[Part]:
        return [part._replace(data=s) for part, s in zip(parts, samples, strict=True)]

    def fit(samples: list[Sample]) -> list[Covariance]:
        nonlocal optimum
        likelihoods = Likelihoods(family, holding(samples), share)

        def evaluate(x: Floats) -> Evaluation | None:
            return prior.added_to(likelihoods(x), x)

        x, terms = (
            (optimum.x, []) if optimum else _rescaled(family, likelihoods, start, samples)
        )
        found = maximise(evaluate, x, *family.bounds, effort, prior.added_to(terms, x))
        optimum = found or optimum
        return covariances(optimum.x if optimum else x) if has_sites else []

    has_sites = parts[0].data.sites is not None
    guesses = covariances(start) if has_sites else []
    samples = roughly_in_turns(fit, [part.data for part in parts], guesses)
    return optimum, holding(samples)


def _rescaled(
    family: Family, likelihoods: Likelihoods, x: Floats, samples: list[Sample]
) -> tuple[Floats, list[Terms]]:
    """Scale all variances to the data, and return the terms there if they come free.

    Newton's steps in a logarithm are short where a variance is far too small.
    """
    x = np.clip(x, *family.bounds)
    # Censored sites are too light to show in the misfit.
    if any(sample.sides is not None for sample in samples):
        return x, []
    has_errors = any(
        s.gaussian.extra is not None or s.errors is not None for s in samples
    )
    is_exact = family.is_scalable and not has_errors
    if not (terms := likelihoods(x, is_exact)):
        return x, []
    misfit = sum(t.quadratic[0] for t in terms) / sum(t.count for t in terms)
    shifted = x + np.log(max(misfit, 1e-300)) * family.is_variance
    x = np.clip(shifted, *family.bounds)
    is_exact &= np.array_equal(x, shifted)
    return x, [t.scaled(misfit) for t in terms if is_exact]
