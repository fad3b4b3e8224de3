"""Kriging by covariances that are fitted in overlapping subsets."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag, whole_number
from .._data.copies import warn_of_copies
from .._data.cycles import Cycles, read_periods
from .._data.dataset import Dataset
from .._data.drift import DriftBasis
from .._data.names import Named
from .._data.observations import Observations
from .._data.regions import Regions
from .._data.sample import Sample
from .._data.secondary import read_secondaries, scale_factor, stacked, usable_secondaries
from .._diagnostics.summary import Fit
from .._diagnostics.variogram import Secondary, WholeFit
from .._factors.interface import SCALE
from .._families.model import ModelFamily
from .._families.structures import NestedFamily
from .._fitting.parameters import fix_parameters, undetermined, warn_if_undetermined
from .._fitting.sampled_lags import SampledLags, note_lags
from .._fitting.transforms import with_transform
from .._geometry.points import PLATFORM, VERTICAL, Points
from .._geometry.sphere import lat_lon
from .._kriging.base import SphereKrige
from .._kriging.latent import Orders
from .._models.adapter import Sum, check_model, covariance_of
from .._models.scales import finest_scale
from .._models.stationary import StepKernelSphere
from .._models.terms import copied, parameter_values
from .._models.time_range import check_time_unit
from .._models.varying import VaryingKernelSphere
from .._progress import Advance
from .._system.equations import warn_if_uncorrelated
from .._types import (
    Choice,
    Drifts,
    Errors,
    Floats,
    Indices,
    Limits,
    Normalizing,
    Offset,
    PathLike,
    Positions,
)
from .._warnings import warn
from .cover import Subsets
from .diagnostics import described, over_draws, whole_fit
from .files import storage
from .files.storage import Saved
from .fits import Fits, factors_of
from .fitting.long_range import fit_long_range, least_long_range
from .fitting.steps import Settings, fit_subsets, is_plain
from .predicting.biases import platform_biases
from .predicting.ensembles import conditional_fields
from .predicting.higher_orders import higher_orders_in_caps
from .predicting.means import area_moments
from .predicting.merging import Merger
from .predicting.periods import period_moments
from .records.stations import Stations
from .smoothing import varying_model
from .workers import Workers

_NESTED = (
    "nested structures: a StepKernelSphere whose var and len_scale can be fitted, and "
    "large_scale=True"
)


class SubsetKrige(SphereKrige):
    """Kriging for large or non-stationary data, by many local models.

    The globe is covered with overlapping caps, small where the data are dense. Each
    cap's subset is the data inside it and an ever sparser sample of those outside. The
    covariance is fitted once to all the data by REML, and then under a penalty in each
    subset. The predictions are merged with smooth weights. Time and memory grow in
    proportion to the data.

    Parameters
    ----------
    model : gs.CovModel
        Any stationary lat-lon model or sum. It is not changed. A `StepKernelSphere`
        with a free ``var`` and ``len_scale`` stands for nested structures on all scales.
        If it is temporal, each of them has a time range of its own.
    cond_pos, cond_val, drift_functions, ext_drift, mean, normalizer, trend
        As for `SparseKrige`. Each subset estimates its own mean and drifts, and borrows
        from the others the slopes that it cannot determine.
    unbiased, exact, cond_err, measurement_var, bounds, robust, times
        As for `SparseKrige`.
    fit_normalizer, progress
        As for `SparseKrige`.
    secondary : list of (pos, values[, ext_drift[, vertical]]), optional
        Other variables, for cokriging with nested structures. Each has places of its own,
        or the axes of a grid, and its own mean and drift coefficients. Missing values are
        dropped. Results, and all options but `robust`, are for the primary alone.
    cycles : "auto", None, or one or more periods
        The periods with which the field repeats, as durations or in the unit of
        ``time_scale``. They need nested structures. With dates, "auto" tries the year of
        their calendar and the day, where the record is long and fine enough, and keeps
        what the data support. With numbers it tries none.
    vertical : array_like or str, optional
        Each datum's depth, height, pressure or elevation, in any unit and direction. Each
        nested structure then has a vertical range, and targets need ``vertical`` or
        ``levels``. For profiles, values of shape (n, levels) take one of the shape
        (levels,) or (n, levels). With labelled values, it may be the name of their
        coordinate, or "auto" for the one that CF calls vertical.
    platform : array_like, shape (n,), optional
        A label for each datum or profile: its ship, float, instrument or survey. Data
        with one label share an error, which has a constant part and, given times, a part
        that wanders. Results are of the field without it. A missing label shares nothing.
    subset_size : int
        The number of data in a subset. With no more than this, there is just one. In a
        long record, a subset also has up to as many summaries of stations' records.
    large_scale : bool
        False gives the paper's method, one local model a subset. True gives nested
        structures, or beside any other model, a long-range term if the data show one.
    n_jobs : int, optional
        Worker processes, as in joblib; -1 is all cores. By default, those of an active
        ``joblib.parallel_config``, or else all cores for work that is worth it. The
        results do not depend on it.
    **para_select
        Parameters to fix in all subsets, as for `fit_reml`. A fixed ``mu``, ``nu`` or
        ``time_scale`` is that of every nested structure.

    Attributes
    ----------
    model : gs.CovModel
        The model as it was given, not fitted. The fit is `pooled_model`.

    Examples
    --------
    >>> pos = np.random.default_rng(0).uniform(-60, 60, (2, 600))
    >>> truth = sk.StepKernelSphere(len_scale=0.6)
    >>> values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, nugget=0, mu=1, nu=1)
    >>> print(round(max(krige.pooled_model.models, key=lambda m: m.var).len_scale, 1))
    0.6
    >>> bool(np.allclose(krige(pos)[0], values))
    True
    """

    _is_local = True
    #: The pooled model, once it has been asked for.
    _pooled: gs.CovModel | None = None
    #: What keeps the summaries of the stations' records from one call to the next.
    _stations: Stations | None = None
    #: The drift of all the data, once it has been asked for, and their latent values.
    _whole: tuple[Floats, WholeFit] | None = None
    #: The user's ``secondary`` and ``times``, until they have been read.
    _unread: tuple[Any, Any] | None = None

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
        *,
        measurement_var: ArrayLike | None = None,
        bounds: Limits = None,
        robust: bool = False,
        times: ArrayLike | None = None,
        fit_normalizer: bool = False,
        secondary: Sequence[tuple[Any, ...]] | None = None,
        cycles: Any = "auto",
        vertical: ArrayLike | None = None,
        platform: ArrayLike | None = None,
        subset_size: int = 300,
        large_scale: bool = True,
        n_jobs: int | None = None,
        progress: bool = True,
        _fits: Saved | None = None,
        **para_select: Choice,
    ) -> None:
        check_model(model)
        if n_jobs == 0 or (n_jobs is not None and n_jobs != int(n_jobs)):
            raise ValueError(
                f"n_jobs must be a number of workers, or -1 for all, got {n_jobs!r}"
            )
        self.n_jobs, self.progress = n_jobs, progress
        self._subset_size = whole_number(subset_size, "subset_size", 20)
        self._large_scale = flag(large_scale, "large_scale")
        self._cycles = cycles
        self._select, self._given_fits = para_select, _fits and _fits.fits
        normalizer = self._take_options(
            normalizer, measurement_var, bounds, robust, times
        )
        self._first |= {"vertical": vertical, "platform": platform}
        # Secondaries are read once the primary's vertical coordinate is known.
        self._unread = None if _fits else (secondary, times)
        self._secondaries = _fits.secondaries if _fits else []
        if _fits:
            # Saved subsets count their rows after the fill codes that were recognised at
            # the time had been dropped, so the same rows must be dropped now.
            codes = (_fits.data.listed.record or _fits.data.listed).codes
            self._first["codes"] = np.zeros(0, bool) if codes is None else codes
        super().__init__(
            model,
            cond_pos,
            cond_val,
            drift_functions,
            ext_drift,
            mean,
            normalizer,
            trend,
            unbiased,
            exact,
            cond_err,
            fit_normalizer=fit_normalizer,
        )

    def _condition(self) -> None:
        self._check_model()
        if self._unread:
            (given, times), self._unread = self._unread, None
            options = self.temporal, self._robust, times, self._rows.places.vertical
            self._secondaries = read_secondaries(given, *options)
        if isinstance(self.model, VaryingKernelSphere):
            raise ValueError(
                "SubsetKrige fits a stationary model in each subset; pass one"
            )
        # Fits from a saved file are used once. Any later data need a new fit.
        self._fits, self._given_fits = self._given_fits or self._fit(), None
        self._latent = self._data.latent
        self._single: Fits | None = None
        self._pooled = self._stations = self._whole = None

    @property
    def _is_new(self) -> bool:
        return self._given_fits is None

    def _choose_transform(self) -> None:
        if self._data.is_auto:
            template = copy.deepcopy(self.model)
            fixed = fix_parameters(template, self._select)
            with self._workers.threads():
                data = with_transform(self._data, template, fixed)
            self.normalizer = self._chosen = data.transform.normalizer

    def _gross(self) -> Floats:
        return self._merger.gross()

    def _fit(self) -> Fits:
        template, data = copy.deepcopy(self.model), self._data
        fixed = fix_parameters(template, self._select)
        check_time_unit(template, data.rows.places.times)
        warn_if_undetermined(template, fixed, data.rows.points)
        warn_of_copies(data.sample_as_given, fixed)
        places, unknown = data.rows.places, undetermined(template, data.rows.points)
        fixed |= unknown
        if places.vertical or places.platforms:
            # Even at one place, there are nested structures to fit.
            fixed -= unknown & {"len_scale"}
        cycles = Cycles.of(self._cycles, places.times)
        if not (self._large_scale and is_plain(template, fixed)):
            if places.vertical or places.platforms:
                name = "vertical" if places.vertical else "platform"
                raise ValueError(f"{name} needs {_NESTED}; use a plain StepKernelSphere")
            if self._secondaries:
                remedy = "krige the secondary first, and pass it as ext_drift"
                raise ValueError(f"secondary needs {_NESTED}; or {remedy}")
            if cycles.periods and not cycles.are_tried:
                remedy = "pass the sine and cosine of the phase as drifts"
                raise ValueError(f"cycles need {_NESTED}; or {remedy}")
        used = usable_secondaries(data, self._secondaries)
        sample = self._stacked(data, used, with_pseudo=True)
        if places.vertical and not sample.metric.lag(VERTICAL, 1.0):
            warn(
                "all data are on one level, so no vertical range can be fitted, and "
                "results are the same on all levels; leave out vertical to silence this"
            )
        settings = self._fit_settings._replace(cycles=cycles)
        fits = fit_subsets(template, fixed, data.sample, sample, settings)
        DriftBasis(data.design).warn_if_dependent()
        if _has_one_term(fits):
            parameters = _by_name(fits).items()
            lengths = [v for k, v in parameters if k.startswith("len_scale")]
            cap = int(np.argmax(lengths)) % len(fits.cover) if lengths else 0
            longest = fits.family.covariance(fits.rows[cap], fits.cover.places[cap])
            warn_if_uncorrelated(longest, data.rows.points)
        return fits._replace(secondaries=used)

    def _stacked(self, data: Dataset, used: Sequence[int], with_pseudo: bool) -> Sample:
        return stacked(data, [self._secondaries[k] for k in used], with_pseudo)

    @property
    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.progress)

    @property
    def _fit_settings(self) -> Settings:
        choices = self._subset_size, self._large_scale, self.unbiased
        return Settings(*choices, self._workers)

    @property
    def _current_fits(self) -> Fits:
        # Pseudo-observations and the scale of secondaries are both in the units of the
        # latent values, so a new transform calls for a new fit.
        is_same = np.array_equal(self._data.latent, self._latent, equal_nan=True)
        if (self._fits.pseudo or self._fits.secondaries) and not is_same:
            self._condition()
        return self._fits

    @property
    def _sample(self) -> Sample:
        """All variables, with any cycles of their drifts."""
        fits = self._current_fits
        sample = self._stacked(self._data, fits.secondaries, with_pseudo=False)
        return sample.with_cycles(fits.periods)

    @property
    def _merger(self) -> Merger:
        sample, fits, stations = self._sample, self._fits.for_merging(), self._stations
        if fits.summaries and not (stations and stations.are_of(sample)):
            self._stations = stations = Stations(fits, sample)
        return Merger(fits, sample, self.exact, self._workers, stations)

    def _single_models(self) -> Fits:
        """Return one model of the whole field for each subset, fitting it just once."""
        if _has_one_term(fits := self._current_fits):
            return fits
        if {VERTICAL, PLATFORM} & {factor.column for factor in factors_of(fits.family)}:
            raise ValueError(
                "a single model has no vertical range and no error of platforms, so none "
                "suits these subsets; use pooled_model and subset_variances"
            )
        if self._single is None:
            data = self._data
            even = Subsets.of(data.sample, self._subset_size).even
            subsets = Subsets(fits.cover, fits.members, even)
            subsets = subsets.of_primary(len(data.sample.points))
            settings = self._fit_settings._replace(large_scale=False)
            problem = fits.template, fits.fixed, data.sample, data.sample
            self._single = fit_subsets(*problem, settings, subsets)
        return self._single

    @property
    def _fitted_model(self) -> gs.CovModel:
        if self._pooled is None:
            fits, pooled = self._fits, self._fits.family.model(self._fits.pooled)
            if pooled.temporal:
                points = self._stacked(self._data, fits.secondaries, False).points
                note_lags(pooled, SampledLags.of(pooled, fits.fixed, points))
            self._pooled = pooled
        return self._pooled

    @property
    def pooled_model(self) -> gs.CovModel:
        """A copy of the model that all subsets start from, nugget included.

        Nested structures are a ``gs.SumModel``, from the longest range to the shortest,
        in the unit of the model's ``geo_scale``. A term of almost no range is the
        stations' offset, if they have data at many times. In a long record, terms that
        last may follow, in the same order. It is the covariance on one level, and cycles
        and the errors of platforms are left out. Any other model has the
        subsets' median parameters, and is followed in a sum by any long-range term. It
        describes the field after any trend and normalizer, and `SparseKrige` takes it as
        it is; so does GSTools, unless it is temporal.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 200))
        >>> values = gs.SRF(gs.Exponential(latlon=True, len_scale=0.2), seed=1)(pos)
        >>> model = sk.SubsetKrige(sk.StepKernelSphere(), pos, values).pooled_model
        >>> print(round(model.len_scale_0 / model.len_scale_1, 6))
        2.0
        """
        return copy.deepcopy(self._fitted_model)

    @property
    def subset_variances(self) -> Floats:
        """Each subset's variance for each term of `pooled_model`, and then its nugget.

        The shape is (k, terms + 1), and the unit is the normalised field's, squared.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 200))
        >>> values = gs.SRF(gs.Exponential(latlon=True, len_scale=0.2), seed=1)(pos)
        >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values)
        >>> krige.subset_variances.shape == (1, len(krige.pooled_model.models) + 1)
        True
        """
        return self._fits.family.variances(self._fits.rows)

    @property
    def secondary_correlation(self) -> Floats:
        """Each secondary's pooled correlation with the primary, scale by scale.

        The shape is (secondaries, terms + 1): one for each term of `pooled_model`, and
        then the nugget's, which only shared places can show. Where a term has almost no
        variance, its correlation says little. A secondary that is left out has zeros.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 250))
        >>> values = gs.SRF(gs.Exponential(latlon=True, len_scale=0.2), seed=1)(pos)
        >>> model, other = sk.StepKernelSphere(), (pos, 5 - 2 * values)
        >>> krige = sk.SubsetKrige(model, pos[:, :50], values[:50], secondary=[other])
        >>> largest = np.argmax(krige.pooled_model.vars)
        >>> print(krige.secondary_correlation[0, largest].round(1))
        -1.0
        """
        fits, family = self._fits, self._fits.family
        found = np.zeros((len(self._secondaries), self.subset_variances.shape[1]))
        if isinstance(family, NestedFamily):
            found[list(fits.secondaries)] = family.correlations(fits.pooled)
        return found

    @property
    def platform_bias(self) -> dict[Hashable, tuple[Any, Any]]:
        """For each platform's label, the estimate and the variance of its mean error.

        That is the error averaged over the platform's data, in the normalised field's
        unit. It is estimated from all subsets together, whenever it is asked for. With
        many fields, both have the shape (t,). If all data have one platform, or no two
        have the same, the error cannot be told from the field: it is then 0, with the
        variance of the data themselves.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-20, 20, (2, 240))
        >>> field = gs.SRF(sk.StepKernelSphere(), generator=sk.SphereGenerator, seed=1)
        >>> ships = np.tile(["a", "b", "c"], 80)
        >>> values = field(pos) + (ships == "a")
        >>> bias = sk.SubsetKrige(field.model, pos, values, platform=ships).platform_bias
        >>> print(round(bias["a"][0] - bias["b"][0], 1))
        1.0
        """
        data, merger = self._data, self._merger
        if not (platforms := data.rows.places.platforms):
            return {}
        found = np.zeros((2, len(platforms.names), merger.count))
        if merger.fits.family.has_errors:
            for field in range(merger.count):
                found[..., field] = platform_biases(merger.one(field)[1], found.shape[1])
        else:
            found[1] = np.nanvar(data.sample.columns, axis=0)
        means, variances = (data.by_field(a).T for a in found)
        return {
            platforms.names[k - 1]: (means[k - 1], variances[k - 1])
            for k in np.unique(platforms.numbers[platforms.numbers <= len(means)])
        }

    @property
    def large_scale_model(self) -> StepKernelSphere | None:
        """A copy of the long-range term that the subsets share, or None.

        Its range is in the unit of the model's ``geo_scale``, and it has no nugget. Of
        nested structures it is the largest pooled one that is longer than a subset can
        see, if the data show such a scale.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 1000))
        >>> truth = sk.StepKernelSphere(len_scale=2)
        >>> truth += sk.StepKernelSphere(var=0.01, len_scale=0.1)
        >>> values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
        >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, mu=1, nu=1)
        >>> bool(krige.large_scale_model.len_scale > 1)
        True
        """
        fits = self._fits
        if fits.long_range:
            return copied(self._fitted_model.models[-1])
        if not isinstance(fits.family, NestedFamily) or len(fits.cover) == 1:
            return None
        term = max(self._scales(fits.family)[0], key=lambda t: t.var, default=None)
        # There are long structures whether or not the data call for them.
        sample = self._data.sample
        even = sample.take(Subsets.of(sample, self._subset_size).even)
        is_shown = term and fit_long_range(even, fits.cover, fits.template)
        return copied(term) if is_shown else None

    def _scales(self, family: NestedFamily) -> list[list[gs.CovModel]]:
        """Return the pooled scales that are too long for a subset, and the rest."""
        kinds = (family.structures[k].kind for k in family.in_model)
        terms = zip(self._fitted_model.models, kinds, strict=True)
        scales = [term for term, kind in terms if kind == SCALE]
        count = sum(t._shape[1] >= least_long_range(self._fits.cover) for t in scales)
        return [scales[:count], scales[count:]]

    @property
    def subset_pos(self) -> Floats:
        """(lat, lon) in degrees of the centres of the k caps, of shape (2, k).

        With a temporal model, a third row holds their times; dates are days since 1970.
        With `vertical`, a last row holds that.
        """
        cover = self._fits.cover
        # A column that is the same for all data is no axis of the metric.
        centres = self._rows.points[:1].moved_to(cover.places)
        centres = centres.with_columns(cover.metric.points(cover.centres).columns)
        return np.array([*lat_lon(centres.xyz), *map(centres.columns.get, centres.axes)])

    @property
    def subset_parameters(self) -> dict[str, Floats]:
        """The local models' parameters by name, each of shape (k,), in their units.

        With nested structures, they are those of the one model that suits each subset,
        and are fitted when they are first asked for.
        """
        is_nested = isinstance(self._fits.family, NestedFamily)
        return _by_name(self._single_models() if is_nested else self._fits)

    def _predict(
        self, targets: Points, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        return self._merger.predict(targets, design, with_variance, advance)

    def _drift(self, targets: Points, design: Floats) -> Floats:
        return self._merger.drift(targets, design)

    def get_mean(self, post_process: bool = True) -> None:
        """Return None, as GSTools does for a mean that varies; use ``only_mean=True``."""

    def _leave_out(self, groups: Indices | None) -> tuple[Floats, Floats, Floats]:
        # Subsets that are chosen anew need a first guess at any pseudo-observations.
        merger = self._merger
        if groups is not None:
            sample = self._stacked(self._data, merger.fits.secondaries, with_pseudo=True)
            merger = replace(merger, data=sample)
        return merger.leave_out(groups, self._subset_size)

    @property
    def _drift_columns(self) -> slice:
        """Where the primary's drifts are in the design of all variables."""
        first = len(self._fits.secondaries)
        return slice(first, first + self._data.design.shape[1])

    def _whole_fit(self) -> WholeFit:
        fits, latent = self._current_fits, self._data.latent
        if not (self._whole and np.array_equal(self._whole[0], latent, equal_nan=True)):
            self._whole = latent, whole_fit(fits, self._sample, fits.pooled)
        return self._whole[1]

    def _secondary(self, number: int) -> Secondary:
        if not self._secondaries:
            return super()._secondary(number)
        number = whole_number(number, "secondary", 0, len(self._secondaries) - 1)
        if number not in (used := self._current_fits.secondaries):
            raise ValueError(
                f"secondary[{number}] was left out of the fit, so no cross-variogram can "
                "be expected of it; see the warning that the fit gave"
            )
        rows = cast(Observations, self._secondaries[number])
        named = Named(f"secondary[{number}]", str(rows.labels.attrs.get("units", "")))
        return Secondary(1 + used.index(number), scale_factor(self._data, rows), named)

    def _coefficients(self) -> tuple[Floats, Floats]:
        if (fits := self._current_fits).draws is None:
            values, variances = super()._coefficients()
        else:
            values, variances = over_draws(fits, self._sample, fits.draws)
        return values[:, self._drift_columns], variances[:, self._drift_columns]

    def _described(self) -> Fit:
        merger, places = self._merger, self._rows.sound.places
        fit = described(self._fits, merger, places, self._drift_columns)
        used = self._fits.secondaries
        others = {
            f"secondary[{k}]": f"{rows.sound.places.size:,} used; corr[{k}] is its "
            "correlation with the primary"
            if rows and k in used
            else "left out"
            for k, rows in enumerate(self._secondaries)
        }
        return fit._replace(facts=others | fit.facts)

    def _simulate(
        self,
        targets: Points,
        design: Floats,
        size: int,
        seed: np.random.SeedSequence,
        field: int,
        nugget: bool,
    ) -> Floats:
        one = self._merger.one(field)[1]
        return conditional_fields(one, targets, design, size, seed, nugget)

    def _block_moments(self, regions: Regions) -> tuple[Floats, Floats]:
        return area_moments(self._merger, regions)

    def _orders(self, field: int, is_summed: bool) -> Orders:
        one = self._merger.one(field)[1]
        if is_summed:
            return Orders(partial(period_moments, one), None)
        return Orders(partial(area_moments, one), partial(higher_orders_in_caps, one))

    def _smooth_moments(
        self, targets: Points, design: Floats
    ) -> tuple[Floats, Floats, Floats]:
        return self._merger.smooth_moments(targets, design)

    def _finest_scale(self, points: Points, negligible: float) -> float:
        fits, some = self._fits, points[:: len(points) // 9 + 1]
        if isinstance(fits.family, NestedFamily):
            # The many short structures act as one term, as a local model would.
            sums = [Sum([*map(covariance_of, g)], 0) for g in self._scales(fits.family)]
            return finest_scale(sums, some, negligible)
        scales = []
        for cap in np.ravel(fits.cover.bumps(some).tocsc().argmax(axis=0)):
            terms = fits.family.terms(fits.rows[cap], fits.cover.places[cap])
            scales.append(finest_scale(terms, some[:1], negligible))
        return float(np.median(scales))

    def to_model(self) -> VaryingKernelSphere:
        """Smooth the local fits into one non-stationary model.

        That model has one structure. So if the subsets have more, they are fitted again
        with one, and the result still describes the whole field.

        Returns
        -------
        VaryingKernelSphere
            Its parameters are functions of (lat, lon), or numbers if they were fixed
            or there is one subset. It describes the field after any trend and
            normalizer.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-60, 60, (2, 400))
        >>> values = gs.SRF(sk.StepKernelSphere(len_scale=0.6), seed=1)(pos)
        >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, mu=1, nu=1)
        >>> print(krige.to_model().len_scale(0, 0).round(1))
        0.6
        """
        model = self._fits.template
        if not isinstance(model, StepKernelSphere) or model.kernel or model.temporal:
            raise ValueError(
                "to_model needs fits of a StepKernelSphere with mu and nu and no time, "
                f"not {model!r}"
            )
        cover, parameters = self._fits.cover, _by_name(self._single_models())
        counts = np.diff(cover.bumps(self._rows.sound.points).indptr)
        fixed = self._fits.fixed | (set() if self._rows.errors is None else {"nugget"})
        return varying_model(model, cover, counts, parameters, fixed)

    def save(self, path: PathLike) -> None:
        """Write the data and the fits to a file, atomically and with no pickle.

        Functions and classes of your own are not written; pass them to `load` again.

        Parameters
        ----------
        path : str or path
            Used as it is. The file is a NumPy archive, so ``.npz`` suits it.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-30, 30, (2, 100))
        >>> values = gs.SRF(sk.StepKernelSphere(len_scale=0.6), seed=1)(pos)
        >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, mu=1, nu=1)
        >>> path = getfixture("tmp_path") / "fit.npz"
        >>> krige.save(path)
        >>> sk.SubsetKrige.load(path)((0, 0)) == krige((0, 0))
        True
        """
        sizes = {"subset_size": self._subset_size, "large_scale": self._large_scale}
        times, cycles = self._rows.places.times, self._cycles
        cycles = cycles if isinstance(cycles, str) else read_periods(cycles, times)
        settings = {"exact": self.exact, "cycles": cycles} | sizes
        state = self._data, self._current_fits, settings, self._secondaries, self._names
        storage.save(path, Saved(*state))

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        n_jobs: int | None = None,
        progress: bool = True,
        **code: Any,
    ) -> SubsetKrige:
        """Read what `save` wrote. Nothing is fitted, and no code from the file is run.

        Parameters
        ----------
        path : str or path
        n_jobs, progress
            As for the class.
        **code
            Those of ``model``, ``drift_functions``, ``mean``, ``trend`` and
            ``normalizer`` that were functions or classes of your own.

        Returns
        -------
        SubsetKrige

        Raises
        ------
        ValueError
            If the file is truncated, foreign or newer, or `code` is not what was used.
        """
        data, fits, settings, *_ = saved = storage.load(path, code)
        kept = dict.fromkeys(fits.fixed & set(parameter_values(fits.template)), False)
        given: dict[str, Any] = data.arguments() | settings | kept
        krige = cls(fits.template, **given, n_jobs=n_jobs, progress=progress, _fits=saved)
        krige._chosen = krige.normalizer if data.is_auto else None
        krige._names = saved.names
        return krige


def _has_one_term(fits: Fits) -> bool:
    """Tell whether each subset has just the user's model, with no long-range term."""
    return isinstance(fits.family, ModelFamily) and not fits.long_range


def _by_name(fits: Fits) -> dict[str, Floats]:
    """Return the subsets' values for each parameter of the user's model."""
    names = cast(ModelFamily, fits.family).names
    return dict(zip(names, fits.rows.T.copy(), strict=False))
