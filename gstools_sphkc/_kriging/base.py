"""What the kriging classes share: distributions, means and ensembles."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag, whole_number
from .._data.periods import OverTime
from .._data.regions import Grid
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
from .field import blanked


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
    ) -> Distribution:
        """Return the distribution of a new value at each target, in the data's units.

        It includes the nugget, but no measurement error and no gross error.

        Parameters
        ----------
        pos, mesh_type, ext_drift, vertical, levels, platform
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
        places, targets, design, known = self._targets(
            pos, mesh_type, ext_drift, vertical, levels, platform
        )
        with progress_bar("kriging", len(targets), self.progress) as advance:
            moments = self._predict(targets, design, True, advance)
        mean, variance = (blanked(self._data.by_field(a), known) for a in moments)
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
        grid : (lat, lon) or (lat, lon, time)
            Two axes in degrees, and any times. Each node stands for the area of its cell.
        weights : array_like, shape (n_lat, n_lon) or (r, n_lat, n_lon), optional
            A mask, or each cell's fraction in the region; or those of r regions. By
            default, the region is the whole grid.
        ext_drift : array_like, shape (k, n_lat, n_lon), optional
            The external drifts at the nodes. A region where one is NaN gets NaN. With
            times, they may have a last axis over those.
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
        """
        data = self._data
        cells = self._grid(grid, ext_drift, vertical, levels)
        masks = None if weights is None else cells.places.read(weights, "weights").values

        def means(grid: Grid) -> tuple[Any, Any]:
            results = over_regions(self, data, grid, masks)
            is_one = results[0].shape[-1] == 1 and (masks is None or masks.ndim < 3)
            mean, variance = (a[..., 0][()] if is_one else a for a in results)
            return mean, variance

        return over_times(partial(over_levels, means, layer), cells, period, "period")

    def cell_average(
        self,
        grid: Positions,
        ext_drift: ArrayLike | None = None,
        *,
        period: bool | str | ArrayLike = False,
        vertical: ArrayLike | None = None,
        levels: ArrayLike | None = None,
        layer: bool | ArrayLike = False,
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field's mean over each cell.

        This is block kriging. Units are as for `average`.

        Parameters
        ----------
        grid : (lat, lon) or (lat, lon, time)
            Two axes in degrees, and any times. Cells meet halfway between the nodes.
        ext_drift : array_like, shape (k, n_lat, n_lon), optional
            The external drifts' means over the cells.
        period, vertical, levels, layer
            As for `average`.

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
        cells = self._grid(grid, ext_drift, vertical, levels)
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
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field's mean over times, at each place.

        The variance counts the errors that last from one time to the next. Units and the
        nugget are as for `average`.

        Parameters
        ----------
        pos : (lat, lon)
            In degrees.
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
        vertical, levels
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
            self._data, pos, times, mesh_type, ext_drift, vertical, levels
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
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of the field's least-squares slope, at each place.

        The slope is that of the field itself over these times. So its variance is that of
        mapping it, and does not say whether such a slope could arise by chance.

        Parameters
        ----------
        pos, times, mesh_type, ext_drift, vertical, levels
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
            self._data, pos, times, mesh_type, ext_drift, vertical, levels
        )
        return self._over_period(where, "trend")

    def _over_period(self, where: OverTime, period: Any) -> tuple[Floats, Floats]:
        self._warn_if_unseen(where.some_points(), where.vertical())
        means = partial(over_levels, partial(over_places, self, self._data), False)
        return over_times(means, where, period, "weights")

    def _grid(self, *arguments: Any) -> Grid:
        cells = Grid(self._data, *arguments)
        self._warn_if_unseen(cells.some_points(), cells.vertical())
        return cells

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
    ) -> Floats:
        """Draw fields conditioned on the data.

        Their mean and variance are those that kriging returns, so the nugget is in them,
        as noise that is independent from place to place. With ``exact=True`` they pass
        through the data; otherwise a datum's place gets new noise like any other.

        Parameters
        ----------
        pos, mesh_type, ext_drift, post_process, vertical, levels, platform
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
        places, targets, design, known = self._targets(
            pos, mesh_type, ext_drift, vertical, levels, platform
        )
        data = self._data
        shape = *data.rows.values.shape[:-1], size, *places.shape
        if not (size and len(targets)):
            return np.empty(shape)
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
        fields = blanked(fields, known)
        if post_process:
            fields = data.transform.to_data(places.pos, fields)
        return fields.reshape(shape)
