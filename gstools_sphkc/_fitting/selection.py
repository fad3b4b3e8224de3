"""Fitting several models to the same data, and ranking them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.dataset import Dataset
from .._data.positions import has_no_time
from .._html import html_table
from .._models.adapter import check_model, covariance_of
from .._models.terms import components
from .._progress import progress_bar
from .._system.batches import batches
from .._system.scores import CrossValidation, scored
from .._system.validation import leave_out
from .._types import (
    Choice,
    Drifts,
    Errors,
    Limits,
    Method,
    Normalizing,
    Offset,
    Positions,
)
from .._warnings import warn
from .likelihoods.given_model import settled_by
from .likelihoods.vecchia import NEAREST, locally
from .optimiser.problem import Estimate, Problem
from .optimiser.search import EXACT_LIMIT
from .parameters import known_names, refuse_columns
from .reml import check_method, fitted, result_of

#: With more data than this, a dense leave-one-out would take longer than the fit.
_EXACT_VALIDATION = 8000
_HEADER = "model", "log-likelihood", "AIC", "RMSE", "CRPS", "coverage"


@dataclass(frozen=True)
class Candidate:
    """One row of a `Selection`.

    Attributes
    ----------
    name : str
    model : gs.CovModel or None
        The fitted copy, or None if the fit failed. The scores are then NaN.
    log_likelihood, aic : float
        As from `fit_reml`.
    rmse, crps, coverage : float
        As from `SparseKrige.cross_validate`.
    note : str
        The error of a fit that failed, or the warnings of one that did not.
    """

    name: str
    model: gs.CovModel | None = None
    log_likelihood: float = np.nan
    aic: float = np.nan
    rmse: float = np.nan
    crps: float = np.nan
    coverage: float = np.nan
    note: str = ""


@dataclass(frozen=True)
class Selection:
    """Candidates in order of AIC. It prints as a table, and iterates over its rows.

    Attributes
    ----------
    rows : tuple of Candidate
    method : str
        The likelihood that all were fitted by: ``"exact"`` or ``"vecchia"``.
    """

    rows: tuple[Candidate, ...]
    method: str

    @property
    def best(self) -> gs.CovModel:
        """The fitted model with the lowest AIC."""
        if self.rows[0].model is None:
            raise ValueError(f"no candidate could be fitted:\n{self}")
        return self.rows[0].model

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        width = max(5, *(len(row.name) for row in self.rows))
        form = f"{{:<{width}}} {{:>15}} {{:>11}} {{:>10}} {{:>10}} {{:>9}}  {{}}"
        lines = [form.format(*cells) for cells in [(*_HEADER, ""), *self._cells()]]
        return "\n".join([*map(str.rstrip, lines), self._caption()])

    def _repr_html_(self) -> str:
        return html_table(self._caption(), (*_HEADER, "note"), self._cells())

    def _caption(self) -> str:
        return f"Likelihood: {self.method}. Scores: leave-one-out."

    def _cells(self) -> list[tuple[str, ...]]:
        return [
            (
                str(row.name),
                f"{row.log_likelihood:.2f}",
                f"{row.aic:.2f}",
                f"{row.rmse:.4g}",
                f"{row.crps:.4g}",
                f"{row.coverage:.3f}",
                row.note,
            )
            for row in self.rows
        ]


def select_model(
    models: Sequence[gs.CovModel | type[gs.CovModel]]
    | Mapping[str, gs.CovModel | type[gs.CovModel]],
    cond_pos: Positions,
    cond_val: ArrayLike,
    *,
    drift_functions: Drifts = None,
    ext_drift: ArrayLike | None = None,
    mean: Offset = None,
    normalizer: Normalizing = None,
    trend: Offset = None,
    unbiased: bool = True,
    cond_err: Errors = "nugget",
    measurement_var: ArrayLike | None = None,
    bounds: Limits = None,
    robust: bool = False,
    times: ArrayLike | None = None,
    restricted: bool = True,
    method: Method = "auto",
    progress: bool = True,
    **para_select: Choice,
) -> Selection:
    """Fit copies of several models by the same likelihood, and rank them by AIC.

    A candidate that cannot be fitted goes last, with its error in its row. Beyond 8,000
    data, each datum is cross-validated from its 60 nearest, and the rows say so.
    With ``normalizer="auto"`` each candidate gets a transform of its own. Its Jacobian
    and parameters are counted, and all scores are in the data's units.

    Parameters
    ----------
    models : sequence or mapping
        Lat-lon models, or classes of them, which are temporal if the data are.
        A mapping's keys name the rows.
    cond_pos : (lat, lon) or (lat, lon, time)
        n places, in degrees, and their times if the model is temporal.
    cond_val : array_like, shape (n,) or (t, n)
        The values, or those of t independent fields with one covariance.
    method : {"auto", "exact", "vecchia"}
        "auto" is exact up to 2,000 data.
    drift_functions, ext_drift, mean, normalizer, trend, unbiased, cond_err
        As for `SparseKrige`.
    measurement_var, bounds, robust, times
        As for `SparseKrige`.
    restricted, progress, **para_select
        As for `fit_reml`. A parameter is fixed in the candidates that have it.

    Returns
    -------
    Selection
        A table with ``rows``, and the winning model as ``best``.

    Examples
    --------
    >>> pos = np.random.default_rng(0).uniform(-40, 40, (2, 200))
    >>> truth = sk.StepKernelSphere(len_scale=0.6)
    >>> values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    >>> sk.select_model([gs.Exponential, sk.StepKernelSphere], pos, values).best.name
    'StepKernelSphere'
    """
    check_method(method)
    refuse_columns(para_select)
    if isinstance(models, gs.CovModel | type):
        models = [models]
    named = (
        [*models.items()] if isinstance(models, Mapping) else [("", m) for m in models]
    )
    if not named:
        raise ValueError("models is empty; pass at least one lat-lon model")
    kinds = {m.temporal for _, m in named if isinstance(m, gs.CovModel)}
    if len(kinds) > 1:
        raise ValueError(
            "some models have temporal=True and some do not, so they take other "
            "positions; compare them in separate calls"
        )
    temporal = kinds.pop() if kinds else times is not None or not has_no_time(cond_pos)
    data = Dataset.of(locals(), temporal)
    # Data that no model could fit are the caller's error, not a candidate's.
    Problem(gs.Nugget(latlon=True), set(), data.sample)
    data.warn_of_faults()
    if method == "auto":
        method = "exact" if len(data.sample.points) <= EXACT_LIMIT else "vecchia"

    rows, unused = [], set(para_select)
    with progress_bar("comparing models", len(named), progress) as advance:
        for name, model in named:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                try:
                    if isinstance(model, type):
                        model = model(latlon=True, temporal=temporal)
                    check_model(model)
                    names = known_names(model)
                    select = {k: v for k, v in para_select.items() if k in names}
                    unused -= set(select)
                    fit = fitted(model, data, select, bool(restricted), method, False)
                    found = _scores(*fit)
                    notes = [str(w.message).split(";")[0] for w in caught]
                except Exception as error:
                    found, notes = [], [f"failed: {type(error).__name__}: {error}"]
            note = "; ".join(dict.fromkeys(notes))
            rows.append(replace(Candidate(name or _name(model), *found), note=note))
            advance(1)
    if unused:
        warn(f"no candidate has a parameter {sorted(unused)[0]!r}, so it was not fixed")
    rows.sort(key=lambda row: np.inf if row.model is None else row.aic)
    return Selection(tuple(rows), method)


def _name(model: Any) -> str:
    parts = components(model) or [model]
    return " + ".join(getattr(part, "__name__", type(part).__name__) for part in parts)


def _scores(estimate: Estimate, data: Dataset) -> list[Any]:
    """Return a fitted model and its scores, in the order of a `Candidate`."""
    fit, check = result_of(estimate, data), _validation(data, estimate.model)
    scores = fit.log_likelihood, fit.aic, check.rmse, check.crps, check.coverage
    return [estimate.model, *scores]


def _validation(data: Dataset, model: gs.CovModel) -> CrossValidation:
    covariance, points = covariance_of(model), data.rows.points
    method = "exact" if len(points) <= _EXACT_VALIDATION else "vecchia"
    sample = settled_by(method, data.sample, model).sample.gaussian
    nugget = covariance.nugget(points)
    shape = len(points), sample.columns.shape[1]
    if method == "exact":
        left_out = leave_out(batches(covariance, sample), shape, False, None)
        return scored(data, *left_out, nugget)
    warn(f"cross-validated from the {NEAREST} nearest data")
    means, variances = np.full((2, *shape), np.nan)
    for k, (rows, field) in enumerate(sample.singly()):
        miss, total = locally(model, field)(field)
        means[rows, k] = field.values - miss
        variances[rows, k] = np.maximum(total - field.noise(nugget[rows]), 0.0)
    return scored(data, means, variances, nugget)
