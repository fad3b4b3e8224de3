"""Integrals over the standard normal distribution."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from .._types import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
#: The width of a panel, and the deviations to which panels go at least and at most.
_PANEL, _NEAR, _FAR = 2, 8, 38


def normal_integral(
    function: Callable[[Floats], Floats], low: Floats, high: Floats
) -> Floats:
    """Return ∫ f(z) φ(z) dz for many pairs of limits; NaN where it does not converge.

    Gauss-Hermite would be blind to the limits, and to a tail that outgrows φ. Several
    integrands may be stacked along a first axis.
    """
    total, size = np.zeros((2, low.size))
    for side in -1, 1:
        is_open = np.ones(low.size, bool)
        for inner in range(0, _FAR, _PANEL):
            ends = sorted((side * inner, side * (inner + _PANEL)))
            a, b = (np.clip(end, low, high) for end in ends)
            if not (is_used := is_open & (b > a)).any() and inner < _NEAR:
                continue
            if np.ptp(a) == np.ptp(b) == 0:
                a, b = a[:1], b[:1]
            z = (a + b) / 2 + (b - a) / 2 * _NODES[:, None]
            weights = np.exp(-(z**2) / 2) * _WEIGHTS[:, None]
            part = np.einsum("...ij,ij->...j", function(z), weights)
            part = np.where(is_used, part * (b - a) / np.sqrt(8 * np.pi), 0.0)
            total, size = total + part, size + np.abs(part)
            if inner + _PANEL >= _NEAR:
                is_open = is_open & (np.abs(part) > 1e-11 * size)
                if not is_open.any():
                    break
        total = np.where(is_open, np.nan, total)
    return total


def hermite_polynomials(z: Floats, order: int) -> Floats:
    """Return those that are orthonormal under φ, along a first axis."""
    h = np.ones((order + 1, *z.shape))
    for n in range(order):
        h[n + 1] = (z * h[n] - n**0.5 * h[n - 1]) / (n + 1) ** 0.5
    return h


def hermite_tails(z: Floats, order: int) -> Floats:
    """Return the integrals of h₁φ, h₂φ and so on from z upwards."""
    z, roots = np.clip(z, -40, 40), np.sqrt(2 * np.pi * (1 + np.arange(order)))
    return hermite_polynomials(z, order - 1) * np.exp(-(z**2) / 2) / roots[:, None]


def normal_crps(error: Floats, deviation: Floats) -> Floats:
    """Return the CRPS of a normal distribution. With no spread, it is the error."""
    error = np.abs(error)
    z = np.minimum(error, 40 * deviation) / np.where(deviation > 0, deviation, 1.0)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    score = error * (2 * ndtr(z) - 1) + deviation * (2 * density - np.pi**-0.5)
    return np.where(deviation == 0, error, score)
