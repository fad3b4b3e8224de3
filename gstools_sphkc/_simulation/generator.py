"""The GSTools generator that follows the paper's construction."""

from __future__ import annotations

import copy
from typing import Any

import gstools as gs
import numpy as np
from gstools.field.generator import Generator, RandMeth

from .._checks import require, whole_number
from .._factors.place import Place
from .._factors.platform import Platform, end_to_end
from .._factors.time import Time
from .._factors.vertical import SmoothVertical, Vertical
from .._families.nested import Nested
from .._geometry.points import PLATFORM, TIME, Points
from .._kernels.stacks import OneKernel
from .._models.adapter import covariance_of
from .._models.stationary import StepKernelSphere
from .._models.terms import components
from .._models.varying import VaryingKernelSphere
from .._types import Floats
from .._warnings import warn
from .convolution import smoothed_noise
from .noise import point_noise

#: No date up to the year 2243 is more days from 1970 than this.
_LARGEST_DAY = 1e5
#: These sizes are Julian days or hours since 1900 more often than NumPy's hours, as which
#: they would be later than 2060, or its minutes, as which they would be near 1970.
_USUAL_NUMBERS = 7.9e5, 2.5e6
#: A time range of more than this, about ten years, was hardly meant as days.
_LONGEST = 3600


def has_kernel(model: gs.CovModel) -> bool:
    """Tell whether a model, other than a sum, is a convolution."""
    return isinstance(model, StepKernelSphere | VaryingKernelSphere)


def correlated_field(
    model: gs.CovModel | Nested, points: Points, seed: np.random.SeedSequence
) -> Floats:
    """Draw a field without its nugget. The terms of a sum are independent."""
    if isinstance(model, Nested):
        return _nested_field(model, points, seed)
    field = np.zeros(len(points))
    for index, part in enumerate(components(model) if len(points) else []):
        stream = _stream(seed, index)
        if isinstance(part, StepKernelSphere):
            kernel, reach = OneKernel(*part._shape), covariance_of(part).reach
            field += np.sqrt(part.var) * smoothed_noise(points, kernel, stream, reach)
        elif isinstance(part, VaryingKernelSphere):
            local = part._covariance
            noise = smoothed_noise(points, local.kernels(points), stream, {})
            field += np.sqrt(local.variance(points)) * noise
        else:
            # GSTools takes a variance below 1e-8 for zero.
            unit = copy.deepcopy(part)
            unit.set_arg_bounds(check_args=False, var=(0.0, np.inf))
            unit.var = 1.0
            waves = RandMeth(unit, seed=int(stream.generate_state(1)[0]))
            times = [column / part.anis[-1] for column in points.columns.values()]
            where = np.vstack([points.xyz.T * part.geo_scale, *times])
            field += np.sqrt(part.var) * waves(where, add_nugget=False)
    return field


def levels_of(model: Nested, points: Points) -> Points:
    """Move all points to one place, and make alike whatever the noise itself has.

    What still tells them apart, such as their variable, is their level.
    """
    in_noise = Place, Time, Vertical, Platform
    mixed = {f.column for f in model.factors if not isinstance(f, in_noise)}
    same = dict.fromkeys(set(points.columns) - mixed, 0.0)
    return points.with_columns(same).moved_to(np.tile([0.0, 0, 1], (len(points), 1)))


def _nested_field(model: Nested, points: Points, seed: np.random.SeedSequence) -> Floats:
    """Each structure mixes one field for each level, by the root of their covariance."""
    field, where = np.zeros(len(points)), points.moved_to(model.moved(points))
    for index in range(count := len(model.is_error)):
        structure = model.only(index)
        if structure.is_error[0]:
            field += _platform_errors(structure, points, _stream(seed, index))
            continue
        levels = levels_of(structure, points)
        _, first, own = np.unique(levels.table, True, True, axis=0)
        matrix = structure.dense_matrix(levels[first], levels[first])
        # Close levels are singular to rounding, and a variance may be zero.
        matrix += np.diag(1e-11 * matrix.diagonal() + 1e-300)
        kernel = OneKernel(
            model.place.kernel, float(structure.factors[model.place][0, 0])
        )
        is_mixed = TIME in levels.columns and levels.columns[TIME].any()
        reach = (structure.without(TIME) if is_mixed else structure).reach
        is_smooth = SmoothVertical() in structure.factors
        for level, root in enumerate(np.linalg.cholesky(matrix).T[:, own.ravel()]):
            rows, stream = np.flatnonzero(root), _stream(seed, index + level * count)
            noise = smoothed_noise(where[rows], kernel, stream, reach, is_smooth)
            field[rows] += root[rows] * noise
    return field


def _platform_errors(
    error: Nested, points: Points, seed: np.random.SeedSequence
) -> Floats:
    """Draw one long series at a single place, and give each platform a piece of it."""
    line = end_to_end(points.labels(PLATFORM).astype(int), points, error.reach)
    where = Points.at(0 * line, 0 * line, line)
    noise = smoothed_noise(where, OneKernel(error.place.kernel, 1.0), seed, {TIME: 1.0})
    return np.sqrt(error.variance(points)) * noise


def _stream(seed: np.random.SeedSequence, index: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, index))


def _check_for_ticks(times: Floats, duration: float) -> None:
    """Tell of dates that ``gs.SRF`` has cast to counts of hours or of a finer unit."""
    advice = (
        "gs.SRF casts dates to counts of their own unit, so pass days, as in "
        "(dates - np.datetime64('1970-01-01')) / np.timedelta64(1, 'D')"
    )
    size = np.abs(times).max(initial=0)
    if np.spacing(size) > 1e-4 * duration:
        raise ValueError(
            f"times near {size:.3g} are too large for time_scale={duration:g}; {advice}"
        )
    are_whole = np.all(np.abs(times - np.round(times)) <= 4 * np.spacing(size))
    is_usual = _USUAL_NUMBERS[0] < size < _USUAL_NUMBERS[1]
    gaps = np.diff(np.unique(times))
    are_apart = gaps.size and gaps.min() > duration
    may_be_days = duration < _LONGEST and not is_usual
    if size > _LARGEST_DAY and are_whole and (are_apart or may_be_days):
        warn(
            f"times near {size:.3g} may be dates in hours or a finer unit, which "
            f"time_scale={duration:g} would then count; {advice}. If the numbers are "
            "meant as they are, subtract the first from all"
        )


class SphereGenerator(Generator):
    """Generate random fields as kernel-smoothed white noise on the sphere.

    For one seed, the value at a place, nugget included, does not depend on which other
    places are asked for. The cost follows the number of places, not the range.

    With a temporal model, positions are (lat, lon, time). ``gs.SRF`` casts times to
    floats, so give it numbers, or dates as ``datetime64[D]``. Dates in any other
    resolution become counts of that unit, and a warning cannot catch them all.

    Parameters
    ----------
    model : StepKernelSphere, VaryingKernelSphere or gs.SumModel
        Terms of a sum that have no kernel are drawn by GSTools' default generator.
    seed : int, optional
        By default a random one, which is then kept.

    Examples
    --------
    >>> model = sk.StepKernelSphere(len_scale=500, geo_scale=gs.KM_SCALE)
    >>> srf = gs.SRF(model, generator=sk.SphereGenerator, seed=1)
    >>> both = srf(([48.1, 52.5], [11.6, 13.4]))
    >>> bool(srf(([52.5], [13.4]))[0] == both[1])
    True
    """

    def __init__(self, model: gs.CovModel, *, seed: int | None = None) -> None:
        self._points = Points(np.empty((0, 3)))
        self._seed: int | None = None
        self._entropy = np.random.SeedSequence().entropy
        self.model = model
        self.update(seed=seed)

    def update(self, model: gs.CovModel | None = None, seed: Any = np.nan) -> None:
        """Take a new model or seed. NaN keeps the seed, and None draws a random one."""
        if model is not None:
            self.model = model
        if seed is None or seed == seed:
            self.seed = seed

    def reset_seed(self, seed: Any = np.nan) -> None:
        """Take a new seed, as `update` does."""
        self.update(seed=seed)

    def __call__(self, pos: Floats, add_nugget: bool = True) -> Floats:
        """Return the field at points from ``model.isometrize``, of shape (dim, n)."""
        model, table = self._model, np.array(np.transpose(pos), float)
        if table.ndim != 2 or table.shape[1] != model.dim:
            raise ValueError(
                f"pos must have shape ({model.dim}, n), got shape {np.shape(pos)}; "
                "to pass (lat, lon), call the gs.SRF that holds this generator"
            )
        require(np.isfinite(table).all(axis=1), table.sum(axis=1), "pos must be finite")
        points = Points.of_table(table, [TIME] * model.temporal)
        points.xyz[:] /= model.geo_scale
        longest = max(getattr(part, "time_scale", 0.0) for part in components(model))
        for times in points.columns.values():
            times *= model.anis[-1]
            _check_for_ticks(times, longest)
        field = correlated_field(model, points, np.random.SeedSequence(self._entropy))
        for times in points.columns.values():
            times /= longest
        self._points = points
        return field + self.get_nugget(field.shape) if add_nugget else field

    def get_nugget(self, shape: tuple[int, ...]) -> Floats:
        """Return the nugget's noise at the places of the last call, in ``shape``."""
        stream = np.random.SeedSequence(self._entropy)
        if np.prod(shape) == len(self._points):
            noise = point_noise(stream.generate_state(1, np.uint64)[0], self._points)
            nugget = covariance_of(self._model).nugget(self._points)
            return (np.sqrt(nugget) * noise).reshape(shape)
        return np.sqrt(self._model.nugget) * np.random.default_rng(stream).normal(
            size=shape
        )

    @property
    def model(self) -> gs.CovModel:
        """The covariance model."""
        return self._model

    @model.setter
    def model(self, model: gs.CovModel) -> None:
        if not any(map(has_kernel, components(model))):
            raise ValueError(
                "SphereGenerator needs a model with a kernel, such as StepKernelSphere, "
                f"got {model!r}; use GSTools' default generator for that"
            )
        self._model = model

    @property
    def seed(self) -> int | None:
        """The seed that was given."""
        return self._seed

    @seed.setter
    def seed(self, seed: int | None) -> None:
        self._seed = None if seed is None else whole_number(seed, "seed", 0)
        self._entropy = np.random.SeedSequence(self._seed).entropy

    @property
    def value_type(self) -> str:
        """Always ``"scalar"``."""
        return "scalar"

    def __repr__(self) -> str:
        return f"SphereGenerator(model={self._model}, seed={self._seed})"
