"""REML in one subset or summed over several, under a Gaussian prior on the parameters."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.sample import Sample
from .._fitting.likelihoods.interface import Evaluation, Likelihood, Terms
from .._fitting.likelihoods.many_fields import likelihood_for
from .._fitting.optimiser.alternation import roughly_in_turns
from .._fitting.optimiser.problem import fittable
from .._fitting.optimiser.search import EXACT_LIMIT
from .._fitting.optimiser.trust_region import Effort, Optimum, maximise
from .._models.adapter import with_background
from .._models.covariance import Covariance
from .._threads import on_threads, serial, thread_count
from .._types import Floats
from .ladder import Ladder
from .single import SingleModel

#: The log-likelihood that a choice must gain. By chance, one in twenty gains as much.
EVIDENCE = 3.0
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
        return cls(mean, np.asarray(np.linalg.inv(covariance), float))

    def added_to(self, terms: Sequence[Terms], x: Floats) -> Evaluation | None:
        """Return the sum of any log-likelihoods at a point, less the penalty there."""
        parts, pull = (
            [each.evaluate(False) for each in terms],
            self.precision @ (self.mean - x),
        )
        total = Evaluation(
            sum((p.value for p in parts), float(pull @ (x - self.mean)) / 2),
            sum((p.gradient for p in parts), pull),
            sum((p.information for p in parts), self.precision),
            1.0,
        )
        return (
            total
            if parts and np.isfinite(total.value + total.information.sum())
            else None
        )


class Likelihoods:
    """Those of some subsets. One that has too few values to fit is left out."""

    def __init__(self, family: Family, parts: Sequence[Part]) -> None:
        self._each: list[tuple[Likelihood, Floats]] = []
        self._family = family
        background = (
            family.background and with_background(family.background, None).sketch()
        )
        for centre, data in parts:
            with contextlib.suppress(ValueError):
                sample, basis = fittable(data, family.largest_nugget)
                method = "exact" if len(sample.points) <= EXACT_LIMIT else "vecchia"
                if len(sample.points) > basis.rank:
                    likelihood = likelihood_for(method, sample, True, background)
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


def penalised_fit(
    family: Family, parts: Sequence[Part], prior: Prior, effort: Effort, start: Floats
) -> tuple[Optimum | None, list[Part]]:
    """Return the best parameters, if any are valid, and the data with sites to suit."""
    optimum: Optimum | None = None

    def covariances(x: Floats) -> list[Covariance]:
        models = (family.model_at(x, part.centre) for part in parts)
        return [with_background(model, family.background).sketch() for model in models]

    def fit(samples: list[Sample]) -> list[Covariance]:
        nonlocal optimum
        own = [part._replace(data=s) for part, s in zip(parts, samples, strict=True)]
        likelihoods = Likelihoods(family, own)

        x, here = optimum.x if optimum else np.clip(start, *family.bounds), None
        # Newton's steps in a logarithm are short where the variance is far too small.
        if not optimum and all(sample.sides is None for sample in samples):
            has_errors = any(
                s.gaussian.extra is not None or s.errors is not None for s in samples
            )
            scales = family.is_scalable and not has_errors
            if first := likelihoods(x, scales):
                misfit = sum(t.quadratic[0] for t in first) / sum(t.count for t in first)
                shifted = x + np.log(max(misfit, 1e-300)) * family.is_variance
                x = np.clip(shifted, *family.bounds)
                if scales and np.allclose(x, shifted):
                    here = prior.added_to([terms.scaled(misfit) for terms in first], x)
        found = maximise(
            lambda x: prior.added_to(likelihoods(x), x),
            x,
            *family.bounds,
            effort,
            here,
        )
        optimum = found or optimum
        return covariances(optimum.x if optimum else x) if samples[0].sites else []

    samples = [part.data for part in parts]
    samples = roughly_in_turns(
        fit, samples, covariances(start) if samples[0].sites else []
    )
    return optimum, [
        part._replace(data=s) for part, s in zip(parts, samples, strict=True)
    ]
