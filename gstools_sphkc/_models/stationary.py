"""The paper's covariance as a GSTools model."""

from __future__ import annotations

import math
from typing import Any

import gstools as gs
import numpy as np
from gstools.tools.geometric import great_circle_to_chordal
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from .._checks import as_floats, require, whole_number
from .._geometry.sphere import chord
from .._kernels.spectrum import Spectrum, fitted_spectrum
from .._kernels.step import MAX_RINGS, StepKernel, family_kernel
from .._kernels.table import Table, correlation_table
from .._types import Floats, Positions
from .._warnings import warn
from .limits import SHAPE_BOUNDS, check_domain, check_range
from .rollback import restored_on_failure
from .time_range import (
    TimeRange,
    check_time_unit,
    given_once,
    refuse_one_distance,
    split_lengths,
    split_ratios,
)
from .variogram import NEAR_THE_END, is_usual_fit, variogram_start


class StepKernelSphere(TimeRange, gs.CovModel):
    r"""The covariance of white noise on the sphere smoothed by a kernel of rings.

    It is valid in great-circle distance :math:`d`, and exactly zero beyond its range.
    With the kernel written as a stack of caps of radii :math:`r_i` and heights
    :math:`b_i`, scaled to unit norm, the correlation is [1]_

    .. math:: \rho(d) = \sum_i \sum_j b_i b_j A(r_i, r_j, d),

    where :math:`A` is `cap_intersection_area`. With ``temporal=True`` it is multiplied
    by :math:`(1 - \tau / T)^3` at lags :math:`\tau` below the time range :math:`T`,
    and by zero from there on.

    Parameters
    ----------
    var : float
        Variance of the correlated part, in the squared unit of the values.
    len_scale : float
        The range: a great-circle distance in the unit of `geo_scale`, up to 2π radians.
        The kernel's radius is half of it.
    nugget : float
        Variance of the uncorrelated part.
    mu, nu : float, default 1
        Shape of the kernel :math:`(1 - h^\mu)^\nu`, with mu in [0.05, 10] and nu in
        [0.05, 50]. Small mu sharpens its peak, and small nu its edge.
    steps : int, default 64
        Number of rings, of equal width, at most 512.
    kernel : StepKernel, optional
        Any kernel of rings, in place of `mu`, `nu` and `steps`.
    geo_scale : float
        Radius of the sphere: 1 for radians, ``gs.DEGREE_SCALE`` or ``gs.KM_SCALE``.
    rescale, integral_scale : float, optional
        As in GSTools. The range is ``len_scale / rescale``.
    temporal : bool
        Whether positions are (lat, lon, time).
    time_scale : float or duration, optional
        With `temporal`, the time range, in the unit of the times; for dates, in days.
        As in GSTools, ``len_scale=[space, time]`` sets it too, and so does `anis`, as its
        ratio to the range; by default the two are equal. It stays when the range changes.
    latlon, anis, angles, dim, spatial_dim, hankel_kw
        Accepted because GSTools passes them. The model is always lat-lon, and isotropic
        in space.

    Notes
    -----
    As for every GSTools lat-lon model, `correlation`, `covariance` and `variogram` take
    chords, and `cor_yadrenko`, `cov_yadrenko` and `vario_yadrenko` take great-circle
    distances. With `temporal`, the last three are those at one time, and the first
    three raise an error.

    References
    ----------
    .. [1] A. Gribov and K. Krivoruchko, "New Flexible Compact Covariance Model on a
       Sphere", arXiv:1701.03405.

    Examples
    --------
    >>> model = sk.StepKernelSphere(var=2, len_scale=1000, geo_scale=gs.KM_SCALE)
    >>> model.cov_yadrenko([0, 250, 1000]).round(4)
    array([2.    , 1.4144, 0.    ])
    >>> model = sk.StepKernelSphere(temporal=True, time_scale=10)
    >>> model.cov_matrix((0, 0, 0), ([0, 0, 0], [0, 0, 0], [0, 5, 10])).toarray()
    array([[1.   , 0.125, 0.   ]])
    """

    _add_doc = False
    #: The chord up to which tables are built. A variogram fit needs only its own lags.
    _longest_chord = 2.0

    def __init__(
        self,
        *,
        var: float = 1.0,
        len_scale: Any = 1.0,
        nugget: float = 0.0,
        mu: float | None = None,
        nu: float | None = None,
        steps: int | None = None,
        kernel: StepKernel | None = None,
        geo_scale: float = gs.RADIAN_SCALE,
        rescale: float | None = None,
        integral_scale: float | None = None,
        latlon: bool = True,
        temporal: bool = False,
        time_scale: Any = None,
        anis: ArrayLike = 1.0,
        angles: ArrayLike = 0.0,
        dim: int = 3,
        spatial_dim: int | None = None,
        hankel_kw: dict[str, Any] | None = None,
    ) -> None:
        check_domain("StepKernelSphere", latlon, geo_scale)
        if temporal:
            len_scale, length = split_lengths(len_scale)
            anis, ratio = split_ratios(anis)
            ratio = None if ratio == 1 else ratio
            lag, spelling = given_once(
                time_scale=time_scale, len_scale=length, anis=ratio
            )
        elif time_scale is not None:
            raise ValueError("time_scale needs a model with a time; pass temporal=True")
        for name, value in ("anis", anis), ("angles", angles), ("len_scale", len_scale):
            _require_isotropy(name, value)
        if dim not in (2, 3, 3 + bool(temporal)) or spatial_dim not in (None, 2, 3):
            raise ValueError("the model lives on the sphere; leave dim at its default")
        shape = {k: v for k, v in {"mu": mu, "nu": nu}.items() if v is not None}
        self._kernel = kernel
        if kernel is None:
            self.steps = 64 if steps is None else steps
        else:
            self.kernel = kernel
            if shape or steps not in (None, self.steps):
                raise ValueError("give either kernel, or mu, nu and steps, but not both")
        super().__init__(
            var=var,
            len_scale=len_scale,
            nugget=nugget,
            rescale=rescale,
            latlon=True,
            temporal=temporal,
            geo_scale=geo_scale,
            **shape,
        )
        self._bound_len_scale(np.inf)
        if integral_scale is not None:
            self.integral_scale = integral_scale
        if temporal:
            is_ratio = spelling in ("anis", None)
            lag = (1 if lag is None else lag) * self.len_rescaled if is_ratio else lag
            self._set_time_range(lag, spelling)

    # Parameters

    @property
    def steps(self) -> int:
        """The number of rings."""
        return self._steps if self._kernel is None else self._kernel.radii.size

    @steps.setter
    def steps(self, steps: int) -> None:
        if self._kernel is not None:
            raise ValueError("this model's kernel sets its steps; assign a new kernel")
        self._steps = whole_number(steps, "steps", 1, MAX_RINGS)

    @property
    def kernel(self) -> StepKernel | None:
        """The kernel that was given, or None for the (mu, nu) family."""
        return self._kernel

    @kernel.setter
    def kernel(self, kernel: StepKernel) -> None:
        if not isinstance(kernel, StepKernel):
            raise TypeError(
                f"kernel must be a StepKernel, got {type(kernel).__name__}; "
                "for a function use StepKernel.from_function(f, steps)"
            )
        if self._kernel is None:
            raise ValueError("this model has mu and nu; make a new one with kernel=")
        self._kernel = kernel

    def default_opt_arg(self) -> dict[str, float]:
        """Return the defaults of the parameters in `default_opt_arg_bounds`."""
        return dict.fromkeys(self.default_opt_arg_bounds(), 1.0)

    def default_opt_arg_bounds(self) -> dict[str, Any]:
        """Return the bounds of mu and nu, unless there is a kernel, and of time_scale."""
        bounds: dict[str, Any] = dict(SHAPE_BOUNDS) if self._kernel is None else {}
        return bounds | ({"time_scale": (0.0, np.inf, "oo")} if self.temporal else {})

    def check_arg_bounds(self) -> None:
        """Raise ``ValueError`` if a parameter is out of its bounds."""
        for name in ["rescale", *self.iso_arg]:
            value = getattr(self, name)
            may_be_zero = name in ("var", "nugget")
            if not (math.isfinite(value) and (value > 0 or (may_be_zero and value == 0))):
                sign = ">= 0" if may_be_zero else "> 0"
                raise ValueError(f"{name} must be finite and {sign}, got {value}")
        check_range(self.len_rescaled, self.geo_scale)
        # GSTools' own check is slow enough to show in a fit, so it only words the error.
        bounds = self.arg_bounds
        if not all(_within(getattr(self, k), *bounds[k]) for k in self.iso_arg):
            super().check_arg_bounds()

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or not getattr(self, "_init", False):
            super().__setattr__(name, value)
            return
        if self.temporal and name in ("len_scale", "anis", "dim", "time_scale"):
            self._set_with_time(name, value)
            return
        _require_isotropy(name, value)
        if name == "time_scale":
            raise ValueError("time_scale needs a model made with temporal=True")
        if name in SHAPE_BOUNDS:
            if self._kernel is not None:
                raise ValueError(f"a model with its own kernel has no {name}")
            value = float(value)
        # GSTools assigns first and checks afterwards, which would keep a bad value.
        with restored_on_failure(self):
            longest = self._longest
            super().__setattr__(name, value)
            if name == "rescale":
                self._bound_len_scale(longest)
                self.check_arg_bounds()

    def _set_with_time(self, name: str, value: Any) -> None:
        with restored_on_failure(self):
            if name == "dim":
                # Only a sum sets the dimension, and it does so as it takes in a term.
                self._become_a_term()
            elif name == "anis":
                _require_isotropy(name, split_ratios(value)[0])
                super().__setattr__(name, value)
            elif name == "len_scale":
                space, lag = split_lengths(value)
                _require_isotropy(name, space)
                super().__setattr__(name, np.ravel(space)[0])
                if lag is not None:
                    self._set_time_range(lag, name)
            else:
                self._set_time_range(value, name)

    @property
    def _longest(self) -> float:
        return float(2 * np.pi * self.geo_scale * self.rescale)

    def _bound_len_scale(self, default: float) -> None:
        """Stop fits at the circumference, unless the user has set another bound."""
        low, high = self.len_scale_bounds[:2]
        if high == default and self._longest > low:
            longest = max(self._longest, min(self.len_scale, self._longest * (1 + 1e-12)))
            self.set_arg_bounds(check_args=False, len_scale=(low, longest, "cc"))

    # The table is looked up from the parameters on each use, so it cannot go stale.

    @property
    def _shape(self) -> tuple[StepKernel, float]:
        """The kernel, and the range in radians."""
        kernel = self._kernel or family_kernel(self.mu, self.nu, self._steps)
        return kernel, float(min(self.len_rescaled / self.geo_scale, 2 * np.pi))

    @property
    def _table(self) -> Table:
        return correlation_table(*self._shape, up_to=self._longest_chord)

    def _at_one_time(self, r: ArrayLike, var: float = 1.0) -> Floats:
        return self._table(np.asarray(r), self.geo_scale, var)[()]

    def _require_no_time(self) -> None:
        if self.temporal:
            refuse_one_distance()

    def correlation(self, r: ArrayLike) -> Floats:
        """Return the correlation at chords ``r``, in the unit of `geo_scale`."""
        self._require_no_time()
        return self._at_one_time(r)

    def covariance(self, r: ArrayLike) -> Floats:
        """Return the covariance at chords ``r``, in the unit of `geo_scale`."""
        self._require_no_time()
        return self._at_one_time(r, self.var)

    def cor_yadrenko(self, zeta: ArrayLike) -> Floats:
        """Return the correlation at great-circle distances, and at one time."""
        if not self.temporal:
            return super().cor_yadrenko(zeta)
        return self._at_one_time(great_circle_to_chordal(zeta, self.geo_scale))

    def cov_yadrenko(self, zeta: ArrayLike) -> Floats:
        """Return the covariance at great-circle distances, and at one time."""
        if not self.temporal:
            return super().cov_yadrenko(zeta)
        return self.var * self.cor_yadrenko(zeta)

    def vario_yadrenko(self, zeta: ArrayLike) -> Floats:
        """Return the variogram at great-circle distances, and at one time."""
        return self.var - self.cov_yadrenko(zeta) + self.nugget

    def cov_matrix(
        self, pos: Positions, other: Positions | None = None
    ) -> sparse.csr_array:
        """Return the covariances between places, without the nugget.

        Parameters
        ----------
        pos : (lat, lon)
            n places, in degrees; with `temporal`, (lat, lon, time).
        other : (lat, lon), optional
            m places, in degrees. By default, `pos` again.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, m)
            Only pairs within range are stored.

        Examples
        --------
        >>> model = sk.StepKernelSphere(len_scale=20, geo_scale=gs.DEGREE_SCALE)
        >>> model.cov_matrix(([0, 0, 60], [178, -177, 0])).toarray().round(2)
        array([[1.  , 0.71, 0.  ],
               [0.71, 1.  , 0.  ],
               [0.  , 0.  , 1.  ]])
        """
        # A script that uses only GSTools' routines starts sooner without these modules.
        from .._data.places import Places
        from .covariance import Tabulated

        places = Places.of(pos, temporal=self.temporal)
        check_time_unit(self, places.times)
        return Tabulated(self).for_user(places, other, self.temporal)

    def pykrige_vario(self, args: Any = None, r: ArrayLike = 0) -> Floats:
        """Return the variogram at ``r`` degrees of arc, as PyKrige asks for it."""
        return self.vario_yadrenko(np.deg2rad(r) * self.geo_scale)

    # Scales. As in GSTools they are chords, the argument of `correlation`.

    def _profile(self) -> tuple[Floats, Floats]:
        """Return chords that resolve every ring, and the correlation at them."""
        reach = chord(self._shape[1]) * self.geo_scale
        chords = reach * np.sin(np.linspace(0, np.pi / 2, 2**14 + 1)) ** 2
        return chords, self._at_one_time(chords)

    def calc_integral_scale(self) -> float:
        """Integrate the correlation over all the chords that the sphere has."""
        chords, values = self._profile()
        middles = self._at_one_time((chords[1:] + chords[:-1]) / 2)
        return float(np.diff(chords) @ (values[1:] + 4 * middles + values[:-1]) / 6)

    @property
    def integral_scale(self) -> float:
        """The integral of `correlation`; setting it changes `len_scale`."""
        return self.calc_integral_scale()

    @integral_scale.setter
    def integral_scale(self, scale: float) -> None:
        # The shape changes with the range, so GSTools' rescaling by a ratio would miss.
        def excess(length: float) -> float:
            self.len_scale = length
            return self.calc_integral_scale() - scale

        low, high = self.len_scale_bounds[:2]
        high = min(high, self._longest)
        if not (scale > 0 and excess(high) >= 0):
            raise ValueError(
                f"no range gives this kernel an integral_scale of {scale}; "
                "if that is in kilometres, pass geo_scale=gs.KM_SCALE"
            )
        low = max(low, scale * self.rescale)
        self.len_scale = optimize.brentq(excess, low, high, xtol=1e-13 * scale)

    def percentile_scale(self, per: float = 0.9) -> float:
        """Return the first chord at which the correlation has fallen by ``per``."""
        if not 0 < per < 1:
            raise ValueError(f"per must lie in (0, 1), got {per}")
        chords, values = self._profile()
        if values.min() > 1 - per:
            raise ValueError(
                f"the correlation never falls below {values.min():.3g} on the sphere; "
                "ask for a smaller percentile"
            )
        i = np.argmax(values <= 1 - per)
        return optimize.brentq(
            lambda r: self._at_one_time(r) - (1 - per),
            chords[i - 1],
            chords[i],
            xtol=1e-14 * chords[i],
        )

    # The spectrum that GSTools' default generator samples

    @property
    def _spectrum(self) -> Spectrum:
        self._require_no_time()
        spectrum = fitted_spectrum(*self._shape)
        if spectrum.error > 0.02:
            warn(
                "no 3-D spectrum fits this model, so fields from GSTools' default "
                f"generator have correlations off by up to {spectrum.error:.3f}; "
                "pass generator=gstools_sphkc.SphereGenerator"
            )
        return spectrum

    def spectral_density(self, k: ArrayLike) -> Floats:
        """Return the non-negative 3-D spectral density that fits the model best."""
        return self._spectrum.density(np.multiply(k, self.geo_scale)) * self.geo_scale**3

    def spectral_rad_cdf(self, r: ArrayLike) -> Floats:
        """Return the probability of a wavenumber below ``r``."""
        return self._spectrum.cdf(np.multiply(r, self.geo_scale))

    def spectral_rad_ppf(self, u: ArrayLike) -> Floats:
        """Return the wavenumber below which the probability is ``u``."""
        return self._spectrum.ppf(np.asarray(u, dtype=float)) / self.geo_scale

    def fit_variogram(
        self,
        x_data: ArrayLike,
        y_data: ArrayLike,
        anis: Any = True,
        sill: Any = None,
        init_guess: Any = "default",
        *args: Any,
        **kwargs: Any,
    ) -> tuple[Any, ...]:
        """Fit to an empirical variogram, with GSTools' arguments and results.

        The default start comes from a scan of ranges and shapes, and a fit that fails
        leaves the model as it was.

        Examples
        --------
        >>> lags = np.linspace(0.05, 1, 20)
        >>> gamma = sk.StepKernelSphere(var=3, len_scale=0.7).vario_yadrenko(lags)
        >>> model = sk.StepKernelSphere()
        >>> _ = model.fit_variogram(lags, gamma, mu=False, nu=False)
        >>> print(f"{model.var:.2f} {model.len_scale:.2f}")
        3.00 0.70
        """
        self._require_no_time()
        lags, gamma = (as_floats(a, "the variogram").ravel() for a in (x_data, y_data))
        require(np.isfinite(lags), lags, "x_data must be finite", "drop that bin")
        require(np.isfinite(gamma), gamma, "y_data must be finite", "drop that bin")
        if not (np.any(lags > 0) and np.any(gamma > 0)):
            raise ValueError(
                "the variogram is empty or zero everywhere; the values are constant, "
                "or too few distinct places fall in the bins"
            )
        # GSTools' default bins reach as far as the diagonal of a box round the data.
        require(
            lags <= 2 * np.pi * self.geo_scale,
            lags,
            "lags cannot exceed the circumference, 2π·geo_scale",
            "give the model the variogram's geo_scale, such as geo_scale=gs.KM_SCALE",
        )
        guess = (
            dict(init_guess) if isinstance(init_guess, dict) else {"default": init_guess}
        )
        # The parameters differ by orders of magnitude, and gtol is not scale-free.
        options = {"x_scale": "jac", "ftol": 1e-5, "gtol": 1e-15}
        if guess.get("default", "default") == "default" and lags.size == gamma.size:
            if not (args or guess.keys() - {"default"}) and is_usual_fit(sill, kwargs):
                options |= NEAR_THE_END
            guess = variogram_start(self, lags, gamma, kwargs) | guess
        if len(args) < 6:
            kwargs["curve_fit_kwargs"] = options | (kwargs.get("curve_fit_kwargs") or {})
        with restored_on_failure(self):
            self._longest_chord = float(chord(np.abs(lags).max() / self.geo_scale))
            fit = super().fit_variogram(lags, gamma, anis, sill, guess, *args, **kwargs)
            del self._longest_chord
        return fit

    def __eq__(self, other: object) -> bool:
        # GSTools' tolerance would hide small changes from the generators.
        if not isinstance(other, StepKernelSphere) or self.temporal != other.temporal:
            return False
        return (self.steps, self._kernel) == (other.steps, other._kernel) and all(
            math.isclose(getattr(self, name), getattr(other, name), rel_tol=1e-12)
            for name in ["rescale", "geo_scale", *self.iso_arg]
        )

    def __repr__(self) -> str:
        last = f"steps={self.steps}" if self._kernel is None else f"kernel={self._kernel}"
        return f"{super().__repr__()[:-1]}, {last})"


def _within(value: float, low: float, high: float, ends: str = "cc") -> bool:
    return low < value < high or (value, "c") in ((low, ends[0]), (high, ends[1]))


def _require_isotropy(name: str, value: Any) -> None:
    """Refuse the anisotropy that GSTools silently drops from lat-lon models."""
    if (
        (name == "anis" and (callable(value) or np.any(np.not_equal(value, 1))))
        or (name == "angles" and (callable(value) or np.any(value)))
        or (
            name == "len_scale"
            and (callable(value) or (np.ndim(value) and np.ptp(value) > 0))
        )
    ):
        raise ValueError(
            f"StepKernelSphere is isotropic and stationary, so it cannot take "
            f"{name}={value!r}; use VaryingKernelSphere"
        )
