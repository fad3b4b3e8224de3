"""What the kriging classes share: distributions, means and ensembles."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag, whole_number
from .._data.periods import Kind, OverTime
from .._data.polygon_regions import InPolygons, are_polygons
from .._data.regions import Grid
from .._gis.features import is_geometry
from .._memory import require_memory
from .._progress import progress_bar
from .._system.distribution import Distribution
from .._types import (
    Floats,
    MeshType,
    Positions,
)
from .averages import over_cells, over_levels, over_places, over_regions, over_times
from .diagnostics import Diagnosed
from .polygon_means import PolygonMeans


class SphereKrige(Diagnosed):
    """The answers that both kriging classes give beyond those of ``gs.Krige``."""

    @property
    def outlier_probability(self) -> Floats | None:
        """For each of `cond_val`, the probability that it is a gross error.

        It has their shape, or is None without ``robust=True``.

        Examples
        --------
        >>> pos, values = (np.zeros(12), np.arange(12)), np.sin(np.arange(12) / 9)
        >>> values[5] = 40
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), pos, values, robust=True)
        >>> np.flatnonzero(krige.outlier_probability > 0.5)
        array([5])
        """
        if not self._robust:
            return None
        data = self._data
        gross = data.as_listed(data.by_field(self._gross()), 1.0)
        return np.where(np.isnan(self.cond_val), np.nan, gross)

    def distribution(
        self,
        pos: Positions | None = None,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
        *,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        platform: ArrayLike | None = None,
        mask: Any = None,
    ) -> Distribution:
        """Return the distribution of a new value at each target, in the data's units.

        It includes the nugget, but no measurement error and no gross error.

        Parameters
        ----------
        pos, mesh_type, ext_drift, vertical, levels, platform, mask
            As for kriging.

        Returns
        -------
        Distribution
            With ``mean``, ``var``, ``std``, ``median``, ``ppf``, ``cdf``, ``sf`` and
            ``interval`` as in SciPy, and ``crps(values)``. Results have the shape (m,)
            or (n_lat, n_lon), and arguments broadcast against that.

        Examples
        --------
        >>> model, log = sk.StepKernelSphere(len_scale=0.5), gs.normalizer.LogNormal()
        >>> krige = sk.SparseKrige(model, ([0], [0]), [2], normalizer=log, unbiased=False)
        >>> far = krige.distribution(([60], [0]))
        >>> far.median(), far.mean().round(4), far.sf(np.e).round(4)
        (array([1.]), array([1.6487]), array([0.1587]))
        """
        where = self._targets(pos, mesh_type, ext_drift, vertical, levels, platform, mask)
        places, targets, design, _ = where
        with progress_bar("kriging", len(targets), self.progress) as advance:
            moments = self._predict(targets, design, True, advance)
        mean, variance = (where.filled(self._data.by_field(a)) for a in moments)
        return Distribution(self._data.transform, places, mean, variance)

    def average(
        self,
        grid: Positions,
        weights: ArrayLike | None = None,
        ext_drift: ArrayLike | None = None,
        *,
        period: bool | str | ArrayLike = False,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        layer: bool | ArrayLike = False,
    ) -> tuple[Any, Any]:
        """Return the mean and variance of the field's mean over regions.

        They are in the data's units. With a normalizer or bounds, the mean is that of
        ``distribution(...).mean()``, nugget included. Under ``robust``, the variance
        leaves out the bias from right values that were taken for errors.

        Parameters
        ----------
        grid : (lat, lon), (lat, lon, time), regions or (regions, time)
            Two axes in degrees or a raster, and any times. Each node stands for the area
            of its cell. Or else regions: polygons from GeoPandas in any CRS, or from
            Shapely in degrees, which get nodes that suit them.
        weights : array_like, shape (n_lat, n_lon) or (r, n_lat, n_lon), or regions
            A mask, or each cell's fraction in the region; or those of r regions. With
            polygons, each cell counts by its area inside. By default, the region is the
            whole grid. Among many regions, an empty one gets NaN and a warning.
        ext_drift : array_like, shape (k, n_lat, n_lon), optional
            The external drifts at the nodes of a grid. A region where one is NaN gets
            NaN, unless that is only on a polygon's border. With times, they may have a
            last axis over those.
        period : bool, "trend" or array_like of shape (n_time,)
            Give one result for all the times, in place of one for each. True gives their
            mean, "trend" the slope as in `time_trend`, and weights the weighted sum.
        vertical, levels
            As for kriging. A region where `vertical` is NaN gets NaN.
        layer : bool or array_like of shape (n_levels,)
            Give one result for all the `levels`, with a variance that counts their
            correlation. True gives the mean from the first to the last, by the
            trapezoidal rule. Weights give the weighted sum, and may be negative.

        Returns
        -------
        mean, variance : float or numpy.ndarray, shape (r,)
            With many fields, both have a first axis of length t. With `levels` and no
            `layer` they have an axis over those, and with times and no `period`, a last.

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([20, -20], [0, 0]), [1, 3])
        >>> grid = np.arange(-85, 90, 10), np.arange(0, 360, 10)
        >>> mean, variance = krige.average(grid)
        >>> print(f"{mean:.2f} ± {variance**0.5:.2f}")
        2.00 ± 0.69
        >>> from shapely import box  # (west, south, east, north)
        >>> krige.average([box(-1, 19, 1, 21), box(-30, -10, 30, 10)])[0].round(1)
        array([1., 2.])
        """
        data = self._data
        where: OverTime
        if are_polygons(grid):
            where = InPolygons(data, grid, weights, ext_drift, vertical, levels)
        else:
            where = Grid(data, grid, ext_drift, vertical, levels)
        self._checked(where)
        if isinstance(where, InPolygons) or is_geometry(weights):
            polygons = PolygonMeans(self, data, where, weights)
            results = over_times(
                partial(over_levels, polygons, layer), where, period, "period"
            )
            polygons.warn_if_unsettled()
            return results
        masks = None if weights is None else where.places.read(weights, "weights").values
        shares = where.areas(masks)
        is_one = shares.shape[0] == 1 and (masks is None or masks.ndim < 3)

        def means(grid: Grid) -> tuple[Any, Any]:
            results = over_regions(self, data, grid, shares)
            mean, variance = (a[..., 0][()] if is_one else a for a in results)
            return mean, variance

        return over_times(partial(over_levels, means, layer), where, period, "period")

    def cell_average(
        self,
        grid: Positions,
        ext_drift: ArrayLike | None = None,
        *,
        period: bool | str | ArrayLike = False,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        layer: bool | ArrayLike = False,
        mask: Any = None,
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field's mean over each cell.

        This is block kriging. Units are as for `average`.

        Parameters
        ----------
        grid : (lat, lon) or (lat, lon, time)
            Two axes in degrees or a raster, and any times. Cells meet halfway between
            the nodes.
        ext_drift : array_like, shape (k, n_lat, n_lon), optional
            The external drifts' means over the cells.
        period, vertical, levels, layer
            As for `average`.
        mask
            As for kriging. A cell is kriged whole if its centre is inside.

        Returns
        -------
        mean, variance : numpy.ndarray, shape (n_lat, n_lon) or (t, n_lat, n_lon)
            Axes over levels and times follow, as for `average`.

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([20, -20], [0, 0]), [1, 3])
        >>> grid = [-10, 10], [90, 110]
        >>> bool(np.all(krige.cell_average(grid)[1] < krige.structured(grid)[1]))
        True
        """
        data = self._data
        cells = self._checked(Grid(data, grid, ext_drift, vertical, levels, mask))
        shape = *data.rows.values.shape[:-1], *cells.places.shape

        def means(grid: Grid) -> tuple[Floats, Floats]:
            mean, variance = over_cells(self, data, grid)
            return mean.reshape(shape), variance.reshape(shape)

        return over_times(partial(over_levels, means, layer), cells, period, "period")

    def time_average(
        self,
        pos: Positions,
        times: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        mask: Any = None,
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field's mean over times, at each place.

        The variance counts the errors that last from one time to the next. Units and the
        nugget are as for `average`.

        Parameters
        ----------
        pos : (lat, lon)
            In degrees; or points or a raster in any CRS, as for kriging.
        times : array_like, shape (n_time,)
            Dates or numbers, like those of the data.
        weights : array_like, shape (n_time,), optional
            They are used as they are, and may be negative, as for one season less
            another. By default, each is 1 / n_time.
        mesh_type : {"unstructured", "structured"}
            If structured, `pos` holds the axes of a grid.
        ext_drift : array_like, shape (k, m) or (k, n_lat, n_lon), optional
            The external drifts at the places. If they change, they have a last axis over
            the times. A place where one is NaN gets NaN.
        vertical, levels, mask
            As for kriging. With `levels`, results have a last axis over those.

        Returns
        -------
        mean, variance : numpy.ndarray, shape (m,) or (n_lat, n_lon)
            With many fields, both have a first axis of length t.

        Examples
        --------
        >>> model = sk.StepKernelSphere(temporal=True, time_scale=5)
        >>> krige = sk.SparseKrige(model, ([0], [0]), [[1], [2], [6]], times=[0, 1, 2])
        >>> krige.time_average(([0], [0]), [0, 1, 2])[0].round(6)
        array([3.])
        >>> krige.time_average(([0], [0]), [0, 2], [-1, 1])[0].round(6)
        array([5.])
        """
        if weights is not None and np.ndim(weights) != 1:
            raise ValueError(
                f"weights must have one entry for each time, got {weights!r}"
            )
        where = OverTime.of(
            self._data, pos, times, mesh_type, ext_drift, vertical, levels, mask
        )
        return self._over_period(where, weights)

    def time_trend(
        self,
        pos: Positions,
        times: ArrayLike,
        *,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        mask: Any = None,
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field's least-squares slope, at each place.

        The slope is that of the field itself over these times. So its variance is that of
        mapping it, and does not say whether such a slope could arise by chance.

        Parameters
        ----------
        pos, times, mesh_type, ext_drift, vertical, levels, mask
            As for `time_average`. At least two times must differ.

        Returns
        -------
        slope, variance : numpy.ndarray, shape (m,) or (n_lat, n_lon)
            In the data's units for each unit of ``time_scale``; with dates, for each day.

        Examples
        --------
        >>> model = sk.StepKernelSphere(temporal=True, time_scale=5)
        >>> krige = sk.SparseKrige(model, ([0], [0]), [[1], [2], [6]], times=[0, 1, 2])
        >>> krige.time_trend(([0], [0]), [0, 1, 2])[0].round(6)
        array([2.5])
        """
        where = OverTime.of(
            self._data, pos, times, mesh_type, ext_drift, vertical, levels, mask
        )
        return self._over_period(where, "trend")

    def _over_period(self, where: OverTime, period: Any) -> tuple[Floats, Floats]:
        means = partial(over_levels, partial(over_places, self, self._data), False)
        return over_times(means, self._checked(where), period, "weights")

    def _checked(self, where: Kind) -> Kind:
        self._warn_if_unseen(where.some_points(), where.vertical())
        return where

    def simulate(
        self,
        pos: Positions | None = None,
        size: int = 1,
        seed: int | None = None,
        mesh_type: MeshType = "unstructured",
        ext_drift: ArrayLike | None = None,
        post_process: bool = True,
        *,
        nugget: bool = True,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        platform: ArrayLike | None = None,
        mask: Any = None,
    ) -> Floats:
        """Draw fields conditioned on the data.

        Their mean and variance are those that kriging returns, so the nugget is in them,
        as noise that is independent from place to place. With ``exact=True`` they pass
        through the data; otherwise a datum's place gets new noise like any other.

        Parameters
        ----------
        pos, mesh_type, ext_drift, post_process, vertical, levels, platform, mask
            As for kriging.
        size : int
            The number of fields.
        seed : int, optional
            The same seed and targets give the same fields.
        nugget : bool
            False leaves out the nugget's noise, as linear means over regions and times
            do. The fields then do not pass through the data, even with ``exact=True``.

        Returns
        -------
        numpy.ndarray, shape (size, m) or (size, n_lat, n_lon)
            With many fields, there is a first axis of length t.

        Examples
        --------
        >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
        >>> fields = krige.simulate(([0, 30], [10, 30]), size=3, seed=1)
        >>> fields[:, 0].round(6)
        array([3., 3., 3.])
        """
        size, nugget = whole_number(size, "size", 0), flag(nugget, "nugget")
        stream = np.random.SeedSequence(
            None if seed is None else whole_number(seed, "seed", 0)
        )
        where = self._targets(pos, mesh_type, ext_drift, vertical, levels, platform, mask)
        places, targets, design, _ = where
        data = self._data
        shape = *data.rows.values.shape[:-1], size, *places.shape
        if not (size and len(targets)):
            return np.full(shape, np.nan)
        task = f"an ensemble of {size:,} fields"
        require_memory(
            (24.0 + 8 * data.usable.size) * size * (len(targets) + self.cond_no),
            task,
            "draw fewer at a time",
        )

        fields = np.full((data.usable.size, size, len(targets)), np.nan)
        for field, row in enumerate(np.flatnonzero(data.usable)):
            own = (
                np.random.SeedSequence(np.append(stream.generate_state(4), row))
                if row
                else stream
            )
            fields[row] = self._simulate(targets, design, size, own, field, nugget).T
        if post_process:
            fields = data.transform.to_data(where.pos, fields)
        return where.filled(fields).reshape(shape)
