"""Drifts: the part of a field's mean that is estimated."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import whole_number
from .._geometry.sphere import unit_vectors
from .._types import Drifts, Flags, Floats, OfPlace
from .._warnings import warn
from .places import of_place

_DEGREES = {"lin": 1, "linear": 1, "quad": 2, "quadratic": 2}


@dataclass(frozen=True)
class Monomial:
    """The drift xⁱ yʲ zᵏ. Unlike a power of the longitude, it has no seam."""

    powers: tuple[int, int, int]

    def __call__(self, lat: Floats, lon: Floats) -> Floats:
        return np.prod(unit_vectors(lat, lon) ** self.powers, axis=-1)


def drift_list(drifts: Drifts) -> list[OfPlace]:
    """Resolve GSTools' ``drift_functions`` argument."""
    if drifts is None:
        return []
    if isinstance(drifts, str) and drifts in _DEGREES:
        drifts = _DEGREES[drifts]
    if isinstance(drifts, numbers.Integral):
        # z² is 1 - x² - y², so higher powers of z add nothing.
        return [
            Monomial((degree - j - k, j, k))
            for degree in range(1, whole_number(drifts, "a drift's degree", 0, 30) + 1)
            for k in (0, 1)
            for j in range(degree - k + 1)
        ]
    functions: list[Any] = list(drifts) if isinstance(drifts, Iterable) else [drifts]
    if not all(map(callable, functions)):
        raise ValueError(
            "drift_functions must be 'linear', 'quadratic', a degree, or functions of "
            f"(lat, lon), got {drifts!r}"
        )
    return functions


def design_matrix(
    pos: Floats, functions: list[OfPlace], ext_drift: Floats, unbiased: bool
) -> Floats:
    """Return one column for the constant, if it is unknown, and one for each drift."""
    lat, lon, *time = pos
    # One convention for data and targets alike, whichever they came in.
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    columns = [np.ones(lat.size)] * unbiased
    columns += [
        of_place(f, np.array([lat, lon, *time]), "a drift function") for f in functions
    ]
    return np.column_stack([*columns, ext_drift.T])


class DriftPrior(NamedTuple):
    """What else is known of the coefficients β: ``rows @ β`` is N(``values``, I)."""

    rows: Floats
    values: Floats


class DriftBasis:
    """An orthonormal basis of the drifts at the data.

    Polynomials are nearly dependent over a small region, and their normal equations
    would square that.
    """

    def __init__(self, design: Floats) -> None:
        norms = np.sqrt(np.einsum("ij,ij->j", design, design))
        singular, axes = np.sign(norms), np.ones((1, 1))
        norms[norms == 0] = 1.0
        # One drift, as a rule the constant, needs only to be scaled.
        if norms.size != 1:
            _, singular, axes = np.linalg.svd(design / norms, full_matrices=False)
        keep = singular > 1e-11
        #: Takes a design matrix to the basis.
        self.transform = (axes[keep] / singular[keep, None] / norms).T
        self.size, self.rank = self.transform.shape
        self._norms, self._axes, self._singular = norms, axes[keep], singular[keep]

    @property
    def log_det(self) -> float:
        """The logarithm of det(XᵀX), which the change of basis removes."""
        return 2 * float(np.log(self._singular).sum() + np.log(self._norms).sum())

    def spans(self, design: Floats) -> Flags:
        """Tell for each row of a design whether the data determine its drift."""
        rows = design / self._norms
        beyond = rows - rows @ self._axes.T @ self._axes
        return np.linalg.norm(beyond, axis=1) <= 1e-7 * np.linalg.norm(rows, axis=1)

    def warn_if_dependent(self) -> None:
        """Tell the user if the data cannot tell some drifts apart."""
        if self.rank < self.size:
            warn(
                f"only {self.rank} of the {self.size} drift terms are independent at the "
                "data, so the drift is unreliable away from them; use fewer drifts"
            )
