"""Kernels that differ from place to place, each a stack of nested caps or ovals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiled import compiled
from .._geometry.caps import cap_area
from .._geometry.ovals import AREA, ovals
from .._types import Flags, Floats, Indices
from .step import StepKernel, cap_stack, family_values, stack_weights

#: The number of caps that stand in for a finer kernel whose shape varies.
MERGED_CAPS = 20


class Stacks(NamedTuple):
    """Kernels of unit norm. Arrays have a row a place, or one row for all places."""

    #: Of ovals, the semi-major axes.
    radii: Floats
    areas: Floats
    weights: Floats
    #: Whether the kernel changes from here to the places round about.
    varies: Flags
    #: The records of ovals and the directions of their major axes; empty for caps.
    ovals: Floats = np.empty((0, 0, 0))
    axes: Floats = np.empty((0, 3))


@dataclass(frozen=True)
class OneKernel:
    """The same kernel at every place."""

    kernel: StepKernel
    support: float

    def stacks(self, ids: Indices) -> Stacks:
        """Return the one row that serves all places."""
        radii, weights = cap_stack(self.kernel, max(self.support, 1e-11))
        return Stacks(
            radii[None], cap_area(radii)[None], weights[None], np.zeros(1, bool)
        )


@dataclass(frozen=True, eq=False)
class LocalKernels:
    """A (mu, nu) kernel for each place, with its range in radians.

    No table can serve pairs of different kernels, so each pair costs a double sum. To
    shorten it, a place's caps are merged into fewer, unless the place is ``whole``. That
    changes the kernel a little, but the covariance stays an exact convolution.
    """

    support: Floats
    mu: Floats
    nu: Floats
    steps: int
    whole: Flags

    def stacks(self, ids: Indices) -> Stacks:
        """Return the kernels of some of the places."""
        mu, nu, whole = self.mu[ids], self.nu[ids], self.whole[ids]
        rows = (
            slice(1)
            if np.ptp(mu) == np.ptp(nu) == np.ptp(1 * whole) == 0
            else slice(None)
        )
        values = family_values(mu[rows], nu[rows], self.steps)
        radii = np.tile(np.arange(1, self.steps + 1) / self.steps, (len(values), 1))
        if self.steps > MERGED_CAPS and not whole.all():
            merged = _merged(values, MERGED_CAPS)
            if whole.any():
                # Rings of no width bring the merged kernels to the same length.
                padding = (0, 0), (0, self.steps - MERGED_CAPS)
                for full, part in zip((radii, values), merged, strict=True):
                    full[~whole] = np.pad(part, padding, "edge")[~whole]
            else:
                radii, values = merged
        radii = radii * np.maximum(self.support[ids, None], 1e-11) / 2
        areas = cap_area(radii)
        return Stacks(radii, areas, stack_weights(values, areas), ~whole)


@dataclass(frozen=True, eq=False)
class OvalKernels:
    """A (mu, nu) kernel of ovals for each place, with its major range in radians."""

    support: Floats
    mu: Floats
    nu: Floats
    steps: int
    varies: Flags
    ratio: Floats
    axes: Floats

    def stacks(self, ids: Indices) -> Stacks:
        """Return the kernels of some of the places."""
        radii = np.outer(
            np.maximum(self.support[ids], 1e-11) / 2,
            np.arange(1, self.steps + 1) / self.steps,
        )
        records = ovals(radii, self.ratio[ids, None])
        areas = records[..., AREA].copy()
        weights = stack_weights(
            family_values(self.mu[ids], self.nu[ids], self.steps), areas
        )
        return Stacks(radii, areas, weights, self.varies[ids], records, self.axes[ids])


Kernels = OneKernel | LocalKernels | OvalKernels


@compiled
def _merged(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Replace equal rings by ``count`` uneven ones, continuously in their values.

    Caps are pooled into groups, splitting one where need be. A group becomes one cap of
    the same height and volume. The squared error is least if all groups hold the same
    amount of (height² · radius)^⅓. The last cap is kept, and with it the range.
    """
    steps = values.shape[1]
    radii, merged = np.zeros((len(values), count)), np.zeros((len(values), count))
    heights, shares = np.empty(steps - 1), np.empty(steps - 1)
    for n in range(len(values)):
        for j in range(steps - 1):
            heights[j] = max(values[n, j] - values[n, j + 1], 0.0) + 1e-100
            shares[j] = np.cbrt(heights[j] ** 2 * (j + 1))
        # A tall cap gains nothing from more than a group of its own.
        ranked = np.sort(shares)
        for tall in range(count - 1):
            unit = ranked[: steps - 1 - tall].sum() / (count - 1 - tall)
            if ranked[steps - 2 - tall] <= unit:
                break
        shares[:] = np.minimum(shares / unit, 1.0)

        start = 0.0
        for j in range(steps - 1):
            stop = start + shares[j]
            for group in range(min(int(start), count - 2), min(int(stop), count - 2) + 1):
                inside = min(stop, group + 1.0) - max(start, float(group))
                part = heights[j] * (
                    inside / shares[j] if int(start) != int(stop) else 1.0
                )
                merged[n, group] += part
                radii[n, group] += part * ((j + 1) / steps) ** 2
            start = stop
        radii[n, -1], merged[n, -1] = 1.0, values[n, -1]
        for group in range(count - 2, -1, -1):
            radii[n, group] = min(
                np.sqrt(radii[n, group] / merged[n, group]), radii[n, group + 1]
            )
            merged[n, group] += merged[n, group + 1]
    return radii, merged
