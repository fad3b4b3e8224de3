"""The closest non-negative 3-D spectrum to a correlation on the sphere.

GSTools' default generator adds up plane waves in space. As a function of the chord,
our correlation is not positive definite in space, so its Fourier transform has negative
lobes and cannot be sampled. Only chords up to the diameter matter, however, and on
those a non-negative spectrum can usually match it closely.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from .._geometry.sphere import chord
from .._types import Floats
from .step import StepKernel
from .table import correlation_table


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A density that is constant on shells of wavenumbers, for the unit sphere."""

    edges: Floats
    #: The probability below each edge.
    cumulative: Floats
    #: The largest difference between the correlation it implies and the true one.
    error: float

    def density(self, k: ArrayLike) -> Floats:
        """Return the density in 3-D wavenumber space."""
        shells = np.diff(self.cumulative) / (4 * np.pi / 3 * np.diff(self.edges**3))
        index = np.searchsorted(self.edges[1:], np.abs(k), side="right")
        return np.append(shells, 0.0)[index]

    def cdf(self, k: ArrayLike) -> Floats:
        """Return the probability of a wavenumber below ``k``."""
        return np.interp(np.power(k, 3), self.edges**3, self.cumulative)

    def ppf(self, u: Floats) -> Floats:
        """Invert ``cdf``."""
        return np.cbrt(np.interp(u, self.cumulative, self.edges**3))


@lru_cache(maxsize=32)
def fitted_spectrum(kernel: StepKernel, support: float) -> Spectrum:
    """Fit the shells' probabilities by non-negative least squares."""
    reach = float(chord(max(support, 1e-60)))
    finest = reach * np.clip(np.diff(kernel.radii, prepend=0).min(), 1e-5, 0.5)
    # Narrow shells resolve the main lobes; wide ones do for the tail that makes the cusp.
    lobes = np.arange(0, 40, 0.4) / reach
    count = int(np.log(400 / finest / lobes[-1]) / 0.06)
    edges = np.append(lobes[:-1], np.geomspace(lobes[-1], 400 / finest, count))

    chords = np.unique(
        np.concatenate(
            [
                np.geomspace(finest / 400, 2, 800),
                np.linspace(0, reach, 800)[1:],
                np.linspace(reach, min(2, 8 * reach), 600),
            ]
        )
    )
    waves = _shell_correlations(edges, chords)
    truth = correlation_table(kernel, support)(chords)

    # A trace of probability in every shell keeps the logarithm finite, which the Markov
    # chain that GSTools uses for sum models needs.
    trace = np.full(len(edges) - 1, 1e-4 / len(edges))
    rows, weights = slice(None, None, 2), np.ones(len(chords))
    best, error = trace, np.inf
    for _ in range(6):
        root = np.sqrt(weights[rows] / weights.mean())
        # The added rows ask for a total of 1, and for mass to be spread out, not spiky.
        system = [waves[rows] * root[:, None], np.full(trace.size, 100.0)]
        system.append(0.02 * np.eye(trace.size))
        wanted = np.concatenate([truth[rows] * root, [100.0], 0 * trace])
        mass = trace + nnls(np.vstack(system), wanted, maxiter=50 * trace.size)[0]
        mass /= mass.sum()
        misfit = np.abs(waves @ mass - truth)
        if misfit.max() < error:
            best, error = mass, float(misfit.max())
        if error < 0.004:
            break
        # Lawson's reweighting moves least squares towards the least maximum error.
        weights *= misfit + 0.3 * misfit.max()
    cumulative = np.append(0.0, np.cumsum(best))
    return Spectrum(edges, cumulative / cumulative[-1], error)


def _shell_correlations(edges: Floats, chords: Floats) -> Floats:
    """Return the mean of sin(kc)/(kc) over each shell, one row for each chord c."""
    t = np.outer(chords, edges)
    series = t**3 / 3 * (1 - t**2 / 10 + t**4 / 280)
    moment = np.where(t < 0.05, series, np.sin(t) - t * np.cos(t))
    return 3 * np.diff(moment) / np.diff(t**3)
