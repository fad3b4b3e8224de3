"""The non-stationary model: a kernel that changes from place to place."""

from __future__ import annotations

from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import whole_number
from .._data.positions import points_of
from .._geometry.ovals import MIN_RATIO
from .._geometry.sphere import lat_lon
from .._kernels.step import MAX_RINGS
from .._types import Floats, OfPlace, Positions
from .convolved import NAMES, Convolved, check_values
from .limits import SHAPE_BOUNDS, check_domain
from .parameter import PlaceFunction, refuse_distances


def _parameter(name: str, doc: str) -> Any:
    def set_to(self: VaryingKernelSphere, value: Any) -> None:
        self._update(**{name: value})

    return property(lambda self: self._given[name], set_to, doc=doc)


class VaryingKernelSphere(gs.CovModel):
    r"""White noise on the sphere, smoothed by a kernel that changes from place to place.

    With :math:`k_s` the kernel of unit norm at the place :math:`s`, the covariance is

    .. math:: C(s, t) = \sigma(s) \sigma(t) \int k_s(u) k_t(u) du.

    It is positive definite whatever the parameters do, and zero beyond the mean of the
    two places' ranges. Since it is no function of distance, GSTools' own kriging,
    variograms and default generator refuse it.

    Each parameter but `steps` and `geo_scale` is a number or a function of (lat, lon).
    A function gets arrays of degrees, with longitudes in (-180, 180] and 0 at a pole.

    Parameters
    ----------
    var, len_scale, nugget, mu, nu : float or callable
        As for `StepKernelSphere`, which the model equals if they are constant.
    anis : float or callable
        The minor range over the major range, `len_scale`, in [0.05, 1]. Unless it is the
        number 1, the rings are ovals of four arcs, and `len_scale` is at most 3 radians.
    angles : float or callable
        The direction of the major range, in radians anticlockwise from east. At a pole,
        east is that of longitude 0: towards 90° E.
    steps : int, optional
        Number of rings: by default 64 circles, or 8 ovals, whose cost grows with the
        square of it. Where the range or shape varies, more than 20 circles are merged
        into 20, which moves a correlation by less than 0.005.
    geo_scale : float
        Radius of the sphere: 1 for radians, ``gs.DEGREE_SCALE`` or ``gs.KM_SCALE``.
    latlon, temporal
        Accepted as in GSTools, but the model is always lat-lon and purely spatial.

    Examples
    --------
    >>> model = sk.VaryingKernelSphere(
    ...     len_scale=lambda lat, lon: 40 - lat / 3, geo_scale=gs.DEGREE_SCALE
    ... )
    >>> matrix = model.cov_matrix(([0, 10, 70, 80], [0, 0, 0, 0])).toarray()
    >>> print(f"{matrix[0, 1]:.2f} {matrix[2, 3]:.2f}")
    0.68 0.06
    """

    _add_doc = False

    def __init__(
        self,
        *,
        var: float | OfPlace = 1.0,
        len_scale: float | OfPlace = 1.0,
        nugget: float | OfPlace = 0.0,
        mu: float | OfPlace = 1.0,
        nu: float | OfPlace = 1.0,
        anis: float | OfPlace = 1.0,
        angles: float | OfPlace = 0.0,
        steps: int | None = None,
        geo_scale: float = gs.RADIAN_SCALE,
        latlon: bool = True,
        temporal: bool = False,
    ) -> None:
        check_domain("VaryingKernelSphere", latlon, geo_scale)
        if temporal:
            raise ValueError(
                "VaryingKernelSphere has no time axis, so temporal must be False; "
                "use SubsetKrige with StepKernelSphere(temporal=True)"
            )
        self._given: dict[str, Any] = {}
        super().__init__(latlon=True, geo_scale=geo_scale)
        self.set_arg_bounds(
            check_args=False, len_scale=(0.0, 2 * np.pi * self.geo_scale), **SHAPE_BOUNDS
        )
        self.set_arg_bounds(
            check_args=False, anis=(MIN_RATIO, 1.0), angles=(-np.inf, np.inf)
        )
        self.steps = steps
        self._update(
            var=var,
            len_scale=len_scale,
            nugget=nugget,
            mu=mu,
            nu=nu,
            anis=anis,
            angles=angles,
        )

    var = _parameter("var", "The variance: a number or a function of (lat, lon).")
    len_scale = _parameter("len_scale", "The range, in the unit of `geo_scale`.")
    nugget = _parameter("nugget", "The variance of the uncorrelated part.")
    mu = _parameter("mu", "The kernel's inner exponent.")
    nu = _parameter("nu", "The kernel's outer exponent.")
    anis = _parameter("anis", "The minor over the major range.")
    angles = _parameter("angles", "The major axis, in radians anticlockwise from east.")

    def _update(self, **changes: Any) -> None:
        """Take new parameters, if they are valid together with the others."""
        given = dict(self._given)
        for name, value in changes.items():
            if callable(value):
                given[name] = (
                    value if isinstance(value, PlaceFunction) else PlaceFunction(value)
                )
            elif np.ndim(value) == 0:
                given[name] = float(value)
            else:
                raise ValueError(
                    f"{name} must be a number or a function of (lat, lon), got {value!r}"
                )
        numbers = {k: np.array([v]) for k, v in given.items() if not callable(v)}
        check_values(numbers, self.geo_scale, given["anis"] == 1)
        self._given = given

    @property
    def steps(self) -> int:
        """The number of rings."""
        return self._steps or (64 if self.anis == 1 else 8)

    @steps.setter
    def steps(self, steps: int | None) -> None:
        self._steps = (
            None if steps is None else whole_number(steps, "steps", 1, MAX_RINGS)
        )

    def cov_matrix(
        self, pos: Positions, other: Positions | None = None
    ) -> sparse.csr_array:
        """Return the covariances between places, without the nugget.

        Parameters
        ----------
        pos : (lat, lon)
            n places, in degrees.
        other : (lat, lon), optional
            m places, in degrees. By default, `pos` again.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, m)

        Examples
        --------
        >>> model = sk.VaryingKernelSphere(var=lambda lat, lon: 1 + abs(lat))
        >>> model.cov_matrix(([0, 80], [0, 0])).toarray()
        array([[ 1.,  0.],
               [ 0., 81.]])
        """
        return self._covariance.for_user(pos, other)

    @property
    def _covariance(self) -> Convolved:
        return Convolved(self._given, self.steps, self.geo_scale)

    # What GSTools needs of a model

    @property
    def opt_arg(self) -> list[str]:
        """The parameters besides variance, range and nugget."""
        return list(NAMES[3:]) if self._init else []

    @property
    def iso_arg(self) -> list[str]:
        """The names of all parameters."""
        return list(NAMES)

    def check_arg_bounds(self) -> None:
        """Do nothing: numbers are checked as they are set, and functions when called."""

    @property
    def dim(self) -> int:
        """The dimension of the space round the sphere: 3."""
        return 3

    @dim.setter
    def dim(self, dim: int) -> None:
        # GSTools sets this on the terms of a sum.
        if self._init:
            raise ValueError(
                "a VaryingKernelSphere has a fixed dim, and cannot be in a sum"
            )

    @property
    def rescale(self) -> float:
        """Always 1."""
        return 1.0

    @rescale.setter
    def rescale(self, rescale: float | None) -> None:
        if rescale not in (None, 1):
            raise ValueError("a VaryingKernelSphere has no rescale; change len_scale")

    def isometrize(self, pos: ArrayLike) -> Floats:
        """Return (lat, lon) as points at the radius `geo_scale`, of shape (3, n)."""
        return (
            points_of(pos if np.ndim(pos) > 1 else np.reshape(pos, (2, -1))).T
            * self.geo_scale
        )

    def anisometrize(self, pos: ArrayLike) -> Floats:
        """Return points in space as (lat, lon), of shape (2, n)."""
        return np.array(lat_lon(np.reshape(pos, (3, -1)).T))

    @property
    def is_isotropic(self) -> bool:
        """Refuse: GSTools asks this before it estimates a variogram."""
        refuse_distances()

    def correlation(self, r: Any) -> Floats:
        """Refuse, since a distance does not determine the correlation."""
        refuse_distances()

    def covariance(self, r: Any) -> Floats:
        """Refuse, since a distance does not determine the covariance."""
        refuse_distances()

    def spectral_density(self, k: Any) -> Floats:
        """Refuse, since only a stationary model has a spectrum."""
        refuse_distances()

    def fit_variogram(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse; `fit_reml` fits the constant parameters."""
        refuse_distances()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VaryingKernelSphere) and (
            (self._given, self.steps, self.geo_scale)
            == (other._given, other.steps, other.geo_scale)
        )

    def __repr__(self) -> str:
        shown = [
            f"{k}={v!r}" if callable(v) else f"{k}={v:.3}" for k, v in self._given.items()
        ]
        shown += [f"steps={self.steps}"] + [f"geo_scale={self.geo_scale:.3}"] * (
            self.geo_scale != 1
        )
        return f"VaryingKernelSphere({', '.join(shown)})"
