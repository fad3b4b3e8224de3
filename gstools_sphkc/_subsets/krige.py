"""Kriging by local models that are fitted in overlapping subsets."""

import copy
from collections.abc import Callable
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import whole_number
from .._data.drift import DriftBasis
from .._fitting.parameters import fix_parameters
from .._geometry.sphere import lat_lon
from .._kriging.base import SphereKrige
from .._models.adapter import check_model, covariance_of
from .._models.stationary import StepKernelSphere
from .._models.varying import VaryingKernelSphere
from .._progress import Advance, progress_bar
from .._system.equations import warn_if_uncorrelated
from .._types import (
    Choice,
    Drifts,
    Errors,
    Floats,
    Indices,
    Normalizing,
    Offset,
    PathLike,
    Positions,
)
from . import local, storage
from .cover import cover_for, members_of
from .fits import Fits
from .fitting import fit_subsets
from .smoothing import varying_model
from .storage import Saved
from .workers import run_all

#: Rough times of kriging on one core, which decide whether workers are worth starting.
_CAP_SECONDS, _TARGET_SECONDS = 0.008, 2e-5


class SubsetKrige(SphereKrige):
    """Kriging for large or non-stationary data, by many local models.

    The globe is covered with overlapping caps, small where the data are dense. Each
    cap's subset is the data inside it and an ever sparser sample of those outside. The
    model is fitted to each subset by REML, and the predictions are merged with smooth
    weights. Time and memory grow in proportion to the data.

    Parameters
    ----------
    model : gs.CovModel
        Any stationary lat-lon model or sum. It is not changed.
    cond_pos, cond_val, drift_functions, ext_drift, mean, normalizer, trend
        As for `SparseKrige`. Each subset estimates its own mean and drifts.
    unbiased, exact, cond_err, fit_normalizer, progress
        As for `SparseKrige`.
    subset_size : int
        The number of data in a subset. With no more than this, there is just one.
    n_jobs : int, optional
        Worker processes, as in joblib; -1 is all cores. By default, those of an active
        ``joblib.parallel_config``, or else all cores for work that is worth it. The
        results do not depend on it.
    **para_select
        Parameters to fix in all subsets, as for `fit_reml`.

    Examples
    --------
    >>> pos = np.random.default_rng(0).uniform(-60, 60, (2, 600))
    >>> truth = sk.StepKernelSphere(len_scale=0.6)
    >>> values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, nugget=0, mu=1, nu=1)
    >>> print(np.median(krige.subset_parameters["len_scale"]).round(1))
    0.6
    >>> bool(np.allclose(krige(pos)[0], values))
    True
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
        *,
        fit_normalizer: bool = False,
        subset_size: int = 300,
        n_jobs: int | None = None,
        progress: bool = True,
        _fits: Fits | None = None,
        **para_select: Choice,
    ) -> None:
        check_model(model)
        if n_jobs == 0 or (n_jobs is not None and n_jobs != int(n_jobs)):
            raise ValueError(
                f"n_jobs must be a number of workers, or -1 for all, got {n_jobs!r}"
            )
        self.n_jobs, self.progress = n_jobs, progress
        self._subset_size = whole_number(subset_size, "subset_size", 20)
        self._select, self._given_fits = para_select, _fits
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
        check_model(self.model)
        if isinstance(self.model, VaryingKernelSphere):
            raise ValueError(
                "SubsetKrige fits a stationary model in each subset; pass one"
            )
        # Fits that were handed to the constructor belong to the first data alone.
        self._fits, self._given_fits = self._given_fits or self._fit(), None

    def _fit(self) -> Fits:
        template, data = copy.deepcopy(self.model), self._data.sample
        fixed = fix_parameters(template, self._select)
        cover = cover_for(data.points, self._subset_size)
        members = members_of(cover, data.points, self._subset_size)
        parameters = fit_subsets(
            template, fixed, data, cover, members, self.n_jobs, self.progress
        )
        fits = Fits(template, fixed, cover, members, parameters)
        DriftBasis(data.design).warn_if_dependent()
        lengths = [v for k, v in parameters.items() if k.startswith("len_scale")]
        longest = np.argmax(lengths) % len(cover) if lengths else 0
        warn_if_uncorrelated(covariance_of(fits.model(int(longest))), data.points)
        return fits

    @property
    def subset_pos(self) -> Floats:
        """(lat, lon) in degrees of the centres of the k caps, of shape (2, k)."""
        return np.array(lat_lon(self._fits.cover.centres))

    @property
    def subset_parameters(self) -> dict[str, Floats]:
        """The fitted parameters by name, each of shape (k,), in the model's units."""
        return {name: values.copy() for name, values in self._fits.parameters.items()}

    def _each_cap(
        self,
        points: Floats,
        function: Callable[..., Any],
        arguments: Callable[[int, Indices], tuple[Any, ...]],
        advance: Advance = lambda amount: None,
        cost: float = 1.0,
    ) -> list[tuple[Indices, Floats, Any]]:
        """Return the points in each cap, its weights there, and its result for them."""
        data, shares = self._data.sample, list(self._fits.cover.shares(points))

        def task(cap: int, ids: Indices) -> tuple[Any, ...]:
            return (
                self._fits.model(cap),
                data.take(self._fits.members[cap]),
                *arguments(cap, ids),
            )

        seconds = cost * (_CAP_SECONDS * len(shares) + _TARGET_SECONDS * len(points))
        parts = []

        def receive(index: int, result: Any) -> None:
            parts.append((*shares[index][1:], result))
            advance(shares[index][2].sum())

        run_all(function, (task(*s[:2]) for s in shares), receive, self.n_jobs, seconds)
        return parts

    def _predict(
        self, targets: Floats, design: Floats, with_variance: bool, advance: Advance
    ) -> tuple[Floats, Floats]:
        def arguments(cap: int, ids: Indices) -> tuple[Any, ...]:
            return targets[ids], design[ids], with_variance, self.exact

        return _mixture(
            len(targets), self._each_cap(targets, local.predict, arguments, advance)
        )

    def _drift(self, targets: Floats, design: Floats) -> Floats:
        parts = self._each_cap(
            targets, local.drift, lambda cap, ids: (targets[ids], design[ids])
        )
        return _mixture(len(targets), parts)[0]

    def get_mean(self, post_process: bool = True) -> None:
        """Return None, as GSTools does for a mean that varies; use ``only_mean=True``."""

    def _leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        def arguments(cap: int, ids: Indices) -> tuple[Any, ...]:
            return np.searchsorted(self._fits.members[cap], ids), self.exact

        points, nugget = self._rows.points, np.zeros(self.cond_no)
        for cap, ids, weights in self._fits.cover.shares(points):
            nugget[ids] += weights * self._fits.parameters["nugget"][cap]
        with progress_bar("cross-validating", len(points), self.progress) as advance:
            parts = self._each_cap(points, local.leave_one_out, arguments, advance)
            return *_mixture(len(points), parts), nugget

    def _simulate(
        self, targets: Floats, design: Floats, size: int, seed: np.random.SeedSequence
    ) -> Floats:
        def arguments(cap: int, ids: Indices) -> tuple[Any, ...]:
            stream = np.random.SeedSequence(seed.entropy, spawn_key=(cap,))
            return targets[ids], design[ids], size, stream, self.exact

        parts = list(
            self._each_cap(
                targets,
                local.predict,
                lambda cap, ids: (targets[ids], design[ids], False, self.exact),
            )
        )
        mean, rng = _mixture(len(targets), parts)[0], np.random.default_rng(seed)
        fields = np.repeat(mean[:, None], size, axis=1)
        # The caps' errors are independent, so roots of the weights give the mixture's
        # variance exactly, and they too fall to zero continuously.
        with progress_bar("simulating", len(targets), self.progress) as advance:
            draws = self._each_cap(
                targets, local.errors, arguments, advance, 1 + size / 2
            )
            for (ids, weights, errors), (*_, (own_mean, _)) in zip(
                draws, parts, strict=True
            ):
                errors = errors + np.outer(own_mean - mean[ids], rng.normal(size=size))
                fields[ids] += np.sqrt(weights)[:, None] * errors
        return fields

    def to_model(self) -> VaryingKernelSphere:
        """Smooth the local fits into one non-stationary model.

        Returns
        -------
        VaryingKernelSphere
            Its parameters are functions of (lat, lon), or numbers where all subsets
            agree. It describes the field after any trend and normalizer.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-60, 60, (2, 400))
        >>> values = gs.SRF(sk.StepKernelSphere(len_scale=0.6), seed=1)(pos)
        >>> krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, mu=1, nu=1)
        >>> print(krige.to_model().len_scale(0, 0).round(1))
        0.6
        """
        model = self._fits.template
        if not isinstance(model, StepKernelSphere) or model.kernel is not None:
            raise ValueError(
                f"to_model needs fits of a StepKernelSphere with mu and nu, not {model!r}"
            )
        counts = np.diff(self._fits.cover.bumps(self._rows.points).indptr)
        return varying_model(model, self._fits.cover, counts, self._fits.parameters)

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
        storage.save(path, Saved(self._data, self._fits, self.exact, self._subset_size))

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        n_jobs: int | None = None,
        progress: bool = True,
        **code: Any,
    ) -> "SubsetKrige":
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
        data, fits, exact, subset_size = storage.load(path, code)
        kept: dict[str, Any] = dict.fromkeys(fits.fixed & set(fits.parameters), False)
        return cls(
            model=fits.template,
            **data.arguments(),
            exact=exact,
            subset_size=subset_size,
            n_jobs=n_jobs,
            progress=progress,
            _fits=fits,
            **kept,
        )


def _mixture(count: int, parts: Any) -> tuple[Floats, Floats]:
    """Return the mean and variance of the weighted mixture of the caps' predictions.

    Where caps disagree, that adds to the variance. The update is West's, which does not
    cancel when the values are large.
    """
    mean, variance, total = np.zeros((3, count))
    for ids, weights, (own_mean, own_variance) in parts:
        total[ids] += weights
        step = own_mean - mean[ids]
        mean[ids] += step * (weights / total[ids])
        variance[ids] += weights * (own_variance + step * (own_mean - mean[ids]))
    return mean, variance
