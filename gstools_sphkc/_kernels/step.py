"""Kernels made of concentric rings."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, require, whole_number
from .._geometry.caps import cap_area
from .._types import Floats

#: A table has a piece for each pair of uneven rings: 100 MB at this limit.
MAX_RINGS = 512


class StepKernel:
    """A kernel that is constant on each of a set of concentric rings.

    Only the shape matters. A model stretches the radii so that the last is half its
    range, and scales the values to give its variance. Instances are immutable.

    Parameters
    ----------
    radii : array_like, shape (n,)
        Outer radius of each ring, positive and increasing, in any unit. At most 512.
    values : array_like, shape (n,)
        The kernel's value on each ring. Zero and negative values are allowed.

    Examples
    --------
    >>> hollow = sk.StepKernel([1, 4], [0, 1])
    >>> hollow.radii
    array([0.25, 1.  ])
    >>> sk.StepKernelSphere(len_scale=0.5, kernel=hollow).steps
    2
    """

    def __init__(self, radii: ArrayLike, values: ArrayLike) -> None:
        radii = np.atleast_1d(as_floats(radii, "radii"))
        values = np.atleast_1d(as_floats(values, "values"))
        if radii.ndim != 1 or radii.shape != values.shape:
            raise ValueError(
                "radii and values must both have shape (n,), "
                f"got shapes {radii.shape} and {values.shape}"
            )
        whole_number(radii.size, "the number of rings", 1, MAX_RINGS)
        require(np.isfinite(radii), radii, "radii must be finite")
        rising = np.diff(radii, prepend=0) > 0
        require(rising, radii, "radii must be positive and strictly increasing")
        require(np.isfinite(values), values, "values must be finite")
        if not values.any():
            raise ValueError("values are all zero, so the kernel has no variance")
        # Bytes are immutable and hashable, which lets a kernel be a cache key.
        self._key = (radii / radii[-1]).tobytes(), (values + 0.0).tobytes()

    @classmethod
    def from_function(cls, f: Callable[[Any], Any], steps: int = 64) -> StepKernel:
        """Sample a profile at the middles of rings of equal width.

        Parameters
        ----------
        f : callable
            The kernel's value at h in (0, 1), the distance from its centre over its
            radius. It may take an array or one number at a time.
        steps : int
            The number of rings, at most 512.

        Returns
        -------
        StepKernel

        Examples
        --------
        >>> sk.StepKernel.from_function(lambda h: 1 - h, 2).values
        array([0.75, 0.25])
        """
        steps = whole_number(steps, "steps", 1, MAX_RINGS)
        middles = (np.arange(steps) + 0.5) / steps
        try:
            values = f(middles)
        except (TypeError, ValueError):
            values = [f(h) for h in middles]
        if np.ndim(values) == 0:
            values = np.full(steps, values)
        return cls(np.arange(1, steps + 1), values)

    @property
    def radii(self) -> Floats:
        """Outer radii as fractions of the last, read-only, of shape (n,)."""
        return np.frombuffer(self._key[0])

    @property
    def values(self) -> Floats:
        """Values on the rings, read-only, of shape (n,)."""
        return np.frombuffer(self._key[1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StepKernel) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        with np.printoptions(precision=3, threshold=6, edgeitems=2):
            radii, values = (
                np.array2string(a, separator=", ") for a in (self.radii, self.values)
            )
        return f"StepKernel({radii}, {values})"


def family_values(mu: ArrayLike, nu: ArrayLike, steps: int) -> Floats:
    """Return (1 - h^mu)^nu on equal rings, along a new last axis, with a peak of 1."""
    log_h = np.log((np.arange(steps) + 0.5) / steps)
    # For small mu, 1 - h^mu cancels and its power underflows.
    logs = np.expand_dims(nu, -1) * np.log(-np.expm1(np.multiply.outer(mu, log_h)))
    return np.exp(logs - logs[..., :1])


@lru_cache(maxsize=64)
def family_kernel(mu: float, nu: float, steps: int) -> StepKernel:
    """Return the paper's (mu, nu) kernel."""
    # A fit makes thousands of these, and they need no checks.
    kernel, radii = object.__new__(StepKernel), np.arange(1, steps + 1) / steps
    kernel._key = radii.tobytes(), family_values(mu, nu, steps).tobytes()
    return kernel


def stack_weights(values: Floats, areas: Floats) -> Floats:
    """Rewrite rings as a stack of nested caps whose sum has unit norm.

    ``areas`` are those of the whole caps. Rings run along the last axis.
    """
    values = values / np.abs(values).max(axis=-1, keepdims=True)
    rings, heights = areas.copy(), values.copy()
    rings[..., 1:] -= areas[..., :-1]
    heights[..., :-1] -= values[..., 1:]
    return heights / np.sqrt((values**2 * rings).sum(axis=-1, keepdims=True))


def cap_stack(kernel: StepKernel, support: float) -> tuple[Floats, Floats]:
    """Return the caps' radii and weights for a covariance range in radians."""
    radii = kernel.radii * (support / 2)
    return radii, stack_weights(kernel.values, cap_area(radii))
