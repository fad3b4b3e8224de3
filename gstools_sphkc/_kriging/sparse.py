"""Exact kriging that makes use of compact support."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.regions import Regions
from .._data.sample import Sample
from .._diagnostics.structures import terms_of_model
from .._diagnostics.summary import Fit
from .._diagnostics.variogram import WholeFit
from .._families.separable import Separable
from .._fitting.parameters import refuse_columns
from .._fitting.transforms import with_transform
from .._geometry.partition import tiles
from .._geometry.points import Points
from .._linalg.choice import neighbour_count
from .._models.adapter import check_model, covariance_of, fingerprint
from .._models.scales import finest_scale
from .._progress import Advance
from .._simulation.conditional import conditional_errors
from .._system.batches import Batch, batches
from .._system.blocks import own_variances, with_data
from .._system.coefficients import exact_coefficients
from .._system.equations import KrigingSystem
from .._system.hermite import higher_orders
from .._system.periods import Sums
from .._system.propagation import settled, warn_if_unsettled
from .._system.validation import leave_out
from .._types import (
    Drifts,
    Errors,
    Floats,
    Indices,
    Limits,
    Normalizing,
    Offset,
    Positions,
)
from .base import SphereKrige
from .latent import Orders

#: Results of many fields that are worked on at a time.
_HELD = 2**20


class SparseKrige(SphereKrige):
    """Kriging on the sphere from one Cholesky factor; a drop-in for ``gs.Krige``.

    All data are used for every target. The factor is sparse if the model's range makes
    it so, and dense otherwise. It is renewed by itself when the model has changed.

    Parameters
    ----------
    model : gs.CovModel
        Any lat-lon model or sum.
    cond_pos : (lat, lon) or (lat, lon, time)
        n places, in degrees. A temporal model needs their times: numbers in the unit of
        its time range, or dates, which count in days.
    cond_val : array_like, shape (n,) or (t, n)
        The values. NaN and masked ones are left out, with a warning. Those at one place
        are averaged if they have no error. t fields share the model and the work, but
        each has its own drift and its own NaN, and results gain a first axis.
    drift_functions : str, int or list of callables, optional
        "linear", "quadratic" or a degree give polynomials in x, y and z. Functions get
        (lat, lon) in degrees, with longitudes in [-180, 180]. These functions, and those
        for `mean` and `trend`, also get any time if they take a third argument.
    ext_drift : array_like, shape (k, n) or (n,), optional
        External drifts at the data.
    mean, trend : float or callable, optional
        A known mean of the normalised field, and a known trend of the data.
    normalizer : gs.normalizer.Normalizer or "auto", optional
        A transformation that makes the data Gaussian. "auto" chooses one, or none, to
        suit the model, and leaves it in ``normalizer``.
    unbiased : bool
        Estimate a constant mean (ordinary kriging). False gives simple kriging.
    exact : bool
        Return the data at their places even if the model has a nugget.
    cond_err : "nugget", float or array_like of shape (n,) or (t, n)
        Error variances of the data, in place of the nugget.
    pseudo_inv, pseudo_inv_type
        Accepted for GSTools' sake. Nothing is inverted.
    fit_normalizer, fit_variogram : bool
        Fit these first, in place, as GSTools does, but to what the drifts leave.
    measurement_var : float or array_like of shape (n,) or (t, n), optional
        Known error variances on top of the nugget. Like `cond_err`, they are in the
        units of the normalised field, but under "auto" in those of the data.
    bounds : (low, high), optional
        Limits in the data's units; either may be None. A value on a bound is censored:
        the field is there or beyond. No result leaves the bounds. An array of shape (n,)
        or (t, n) gives each datum a limit of its own, or none where it is NaN; that
        censors the data, and does not bound the results.
    robust : bool
        Allow for gross errors, and for codes such as -9999. See `outlier_probability`.
    times : array_like, shape (t,), optional
        With a temporal model and (lat, lon), these make values of shape (t, n) one record
        of n stations, with NaN in its gaps. By default, a labelled array's own times.
        Drifts, errors and limits may then have the shape (n,), (t, 1) or (t, n).
    progress : bool
        Whether long work shows a bar on a terminal or in a notebook.
    vertical, platform
        These are refused, since only `SubsetKrige` has a covariance for them.

    Examples
    --------
    >>> model = sk.StepKernelSphere(len_scale=3000, geo_scale=gs.KM_SCALE)
    >>> krige = sk.SparseKrige(model, ([0, 0], [175, -175]), [1, 3])
    >>> mean, variance = krige(([0, 0], [180, 175]))
    >>> mean.round(6), bool(variance[1] < 1e-12)
    (array([2., 1.]), True)
    """

    def __init__(
        self,
        model: gs.CovModel,
        cond_pos: Positions,
        cond_val: ArrayLike,
        drift_functions: Drifts = None,
        ext_drift: ArrayLike | None = None,
        mean: Offset = None,
        normalizer: Normalizing = None,
        trend: Offset = None,
        unbiased: bool = True,
        exact: bool = False,
        cond_err: Errors = "nugget",
        pseudo_inv: bool = True,
        pseudo_inv_type: str | Callable[[Floats], Floats] = "pinv",
        fit_normalizer: bool = False,
        fit_variogram: bool = False,
        *,
        measurement_var: ArrayLike | None = None,
        bounds: Limits = None,
        robust: bool = False,
        times: ArrayLike | None = None,
        progress: bool = True,
        vertical: None = None,
        platform: None = None,
    ) -> None:
        check_model(model)
        refuse_columns({"vertical": vertical, "platform": platform})
        self.progress = progress
        super().__init__(
            model,
            cond_pos,
            cond_val,
            drift_functions,
            ext_drift,
            mean,
            self._take_options(normalizer, measurement_var, bounds, robust, times),
            trend,
            unbiased,
            exact,
            cond_err,
            pseudo_inv,
            pseudo_inv_type,
            fit_normalizer,
            fit_variogram,
        )

    def _condition(self) -> None:
        self._check_model()
        places = self._rows.places
        refuse_columns({"vertical": places.vertical, "platform": places.platforms})
        model, data = copy.deepcopy(self.model), self._data
        covariance = covariance_of(model)
        result = settled(data.sample, covariance)
        warn_if_unsettled(result)
        sample, system = result.sample.gaussian, None
        # All that the factor depends on. New values alone leave it as it is.
        where, errors = sample.points.table, (sample.errors, sample.extra, sample.weights)
        arrays = where, sample.design, *errors
        key = [
            fingerprint(model),
            *(a if a is None else (a.shape, a.tobytes()) for a in arrays),
        ]
        if key == getattr(self, "_key", None):
            system = self._system
        elif sample.has_one_matrix:
            system = KrigingSystem(covariance, sample, self.progress)
            system.warn_of_doubts()
        self._pseudo, self._sample, self._latent = (
            result.sample.pseudo,
            sample,
            data.latent,
        )
        self._system: KrigingSystem | None = system
        self._frozen, self._key = model, key
        # A copy's functions of place are other objects, so its fingerprint may differ.
        self._fingerprint = fingerprint(self.model)
        self._kept: list[Batch] = []

    def _catch_up(self) -> Sample:
        """Follow any change of the model, mean, normalizer or trend."""
        is_same = np.array_equal(self._data.latent, self._latent, equal_nan=True)
        if not is_same or fingerprint(self.model) != self._fingerprint:
            self._condition()
        return self._sample

    def _batches(self, fill_gaps: bool = True) -> Iterator[Batch]:
        """Yield the fields. If one batch holds them all, it is kept for the next call."""
        sample, fill_gaps = self._sample, fill_gaps and not self.exact
        if self._kept and (fill_gaps or not self._kept[0].gaps):
            yield from self._kept
            return
        for batch in batches(
            covariance_of(self._frozen), sample, None, fill_gaps, self._system
        ):
            if batch.fields.size == sample.columns.shape[1]:
                self._kept = [batch]
            yield batch

    def _shape(self, count: int) -> tuple[int, int]:
        """Catch up, as each answer must first, and return the shape of its results."""
        return count, self._catch_up().columns.shape[1]

    def _nugget(self, points: Points) -> Floats:
        return covariance_of(self._frozen).nugget(points)

    def _gross(self) -> Floats:
        shape = self._shape(self._rows.sound.places.size)
        return self._pseudo.gross.reshape(shape) if self._pseudo else np.zeros(shape)

    def _predict(
        self, targets: Points, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        mean, variance = self._krige(targets, design, with_variance, self.exact, advance)
        variance += self._nugget(targets)[:, None]
        return mean, variance

    def _krige(
        self,
        targets: Points,
        design: Floats,
        with_variance: bool,
        exact: bool,
        advance: Advance,
    ) -> tuple[Floats, Floats]:
        count = self._shape(0)[1]
        mean, variance = (np.empty((count, len(targets))).T for _ in range(2))
        for batch in self._batches():
            fields = batch.fields

            def report(amount: float, share: float = fields.size / count) -> None:
                advance(amount * share)

            for tile in tiles(targets.table, max(_HELD // fields.size, 256)):
                where, at = (targets[tile], design[tile]), np.ix_(tile, fields)
                mean[at], variance[at] = batch.predict(
                    *where, with_variance, exact, report
                )
        return mean, variance

    def _smooth_moments(
        self, targets: Points, design: Floats
    ) -> tuple[Floats, Floats, Floats]:
        moments = self._krige(targets, design, True, False, lambda amount: None)
        return *moments, self._nugget(targets)

    def _batch_of(self, field: int) -> Batch:
        """Return one field, with a system of its own if it has gaps."""
        sample = self._catch_up().fields(field)
        (batch,) = batches(covariance_of(self._frozen), sample, None, False, self._system)
        return batch

    def _orders(self, field: int, is_summed: bool) -> Orders:
        batch = self._batch_of(field)
        return Orders(
            partial(self._moments_of, [batch], 1), partial(higher_orders, batch.system)
        )

    def _block_moments(self, regions: Regions) -> tuple[Floats, Floats]:
        width = self._shape(0)[1]
        return self._moments_of(self._batches(), width, regions)

    def _moments_of(
        self, parts: Iterable[Batch], width: int, regions: Regions
    ) -> tuple[Floats, Floats]:
        means, variances = np.empty((2, regions.weights.shape[0], width))
        covariance = covariance_of(self._frozen).longer_than(regions.negligible)
        nodes, separable = (regions.points, regions.weights), self._separable(regions)
        if separable:
            sums = Sums.of(*nodes)
            own = sums.variances(separable.structures, regions).sum(axis=0)
        else:
            own = own_variances(covariance, regions)
        for batch in parts:
            if separable:
                rows = sums.with_data(separable, batch.system.points)
            else:
                no_pulls = batch.solution[1][:, :0]
                rows = with_data(batch.system, covariance, *nodes, no_pulls)[0]
            for fields, mean, *_, fall in batch.functionals(
                rows, regions.weights @ regions.design
            ):
                means[:, fields], variances[:, fields] = mean, (own - fall)[:, None]
        return means, variances

    def _separable(self, regions: Regions) -> Separable | None:
        """Return the model's products, if summing over a period first saves work."""
        if regions.period is None or not (whole := Separable.of([self._frozen])):
            return None
        points = self._sample.points
        near = neighbour_count(covariance_of(self._frozen), points)
        is_dense = near * regions.period.shape[1] > len(points) / 4
        kept = [t for t in whole.terms if t.factors[t.place][0, 0] > regions.negligible]
        return Separable(kept or whole.terms) if is_dense else None

    def _finest_scale(self, points: Points, negligible: float) -> float:
        return finest_scale([self.model], points, negligible)

    def _drift(self, targets: Points, design: Floats) -> Floats:
        drifts = np.empty(self._shape(len(design)))
        for batch in self._batches():
            drifts[:, batch.fields] = batch.system.drift_at(batch.solution, design)
        return drifts

    def get_mean(self, post_process: bool = True) -> Any:
        """Return the constant mean, given or estimated, or None if the mean varies."""
        if self.drift_no or (post_process and callable(self.mean)):
            return None
        mean = self._data.by_field(
            self._drift(self._rows.points[:1], np.ones((1, int(self.unbiased))))
        )
        if post_process:
            mean = self._data.transform.monotone.denormalized(mean + (self.mean or 0.0))
            mean = np.clip(mean, *self._data.transform.bounds)
        return mean[..., 0][()]

    def _whole_fit(self) -> WholeFit:
        gaussian = self._catch_up()
        sample = self._data.sample_as_given._replace(pseudo=self._pseudo)
        drift = exact_coefficients(self._batches(), gaussian)
        return WholeFit(covariance_of(self._frozen), sample, drift)

    def _described(self) -> Fit:
        return Fit(terms_of_model(self.model, self._rows.sound.places))

    def _leave_out(self, groups: Indices | None) -> tuple[Floats, Floats, Floats]:
        shape = self._shape(self._rows.sound.places.size)
        mean, variance = leave_out(
            self._batches(groups is None), shape, self.exact, groups
        )
        return mean, variance, self._nugget(self._rows.sound.points)

    def _simulate(
        self,
        targets: Points,
        design: Floats,
        size: int,
        seed: np.random.SeedSequence,
        field: int,
        nugget: bool,
    ) -> Floats:
        batch, exact = self._batch_of(field), self.exact and nugget
        mean = batch.predict(targets, design, False, exact, lambda amount: None)[0]
        setting = self._frozen, batch.system, batch.data.points
        smooth_ones = 0 if nugget else len(targets)
        return mean + conditional_errors(
            *setting, targets, design, size, seed, exact, self.progress, smooth_ones
        )

    def _choose_transform(self) -> None:
        if self._data.is_auto:
            data = with_transform(self._data, self.model)
            self.normalizer = self._chosen = data.transform.normalizer
