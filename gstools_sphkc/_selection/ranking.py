"""`select_model`, which tries each candidate and keeps what went wrong with it."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._data.dataset import Dataset
from .._data.groups import group_numbers
from .._data.names import Named
from .._data.positions import has_no_time
from .._diagnostics.units import latent_unit
from .._fitting.optimiser.problem import Problem
from .._fitting.optimiser.search import EXACT_LIMIT
from .._fitting.parameters import known_names, refuse_columns
from .._fitting.reml import check_method
from .._models.adapter import check_model
from .._models.stationary import StepKernelSphere
from .._models.terms import components
from .._progress import progress_bar
from .._subsets.krige import SubsetKrige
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
from .candidates import Trial
from .table import Candidate, Selection


def select_model(
    models: Sequence[gs.CovModel | type] | Mapping[str, gs.CovModel | type],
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
    by: str = "aic",
    groups: ArrayLike | None = None,
    **para_select: Choice,
) -> Selection:
    """Fit copies of several models by the same likelihood, and rank them.

    A candidate that cannot be fitted goes last, with its error in its row. Beyond 8,000
    data, each datum is cross-validated from its 60 nearest, or with `groups` in subsets,
    and the rows say so. With ``normalizer="auto"`` each candidate gets a transform of its
    own. Its Jacobian and parameters are counted, and all scores are in the data's units.

    Parameters
    ----------
    models : sequence or mapping
        Lat-lon models, or classes of them, which are temporal if the data are.
        A mapping's keys name the rows. The class `SubsetKrige` may be among them. It has
        scores but no likelihood, and its model is its ``pooled_model``, in the unit of
        the first model that is given as an instance.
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
    by : {"aic", "crps"}
        What to rank by. By AIC, `SubsetKrige` comes after all models that have one.
    groups : array_like, shape (n,), optional
        As for ``cross_validate``: the scores are then those of leaving out whole groups.

    Returns
    -------
    Selection
        A table with ``rows``, the winning model as ``best``, and ``plot()``.

    Examples
    --------
    >>> pos = np.random.default_rng(0).uniform(-40, 40, (2, 200))
    >>> truth = sk.StepKernelSphere(len_scale=0.6)
    >>> values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    >>> sk.select_model([gs.Exponential, sk.StepKernelSphere], pos, values).best.name
    'StepKernelSphere'
    """
    check_method(method)
    if not (isinstance(by, str) and by in ("aic", "crps")):
        raise ValueError(f"by must be 'aic' or 'crps', got {by!r}")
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
    numbers = None if groups is None else group_numbers(groups, data.listed)
    with _noted() as faults:
        data.warn_of_faults()
    for fault in faults:
        warn(fault)
    if method == "auto":
        method = "exact" if len(data.sample.points) <= EXACT_LIMIT else "vecchia"
    instances = [m for _, m in named if isinstance(m, gs.CovModel) and m.latlon]
    scale = instances[0].geo_scale if instances else gs.RADIAN_SCALE
    values = Named.of(cond_val)
    trial = Trial(data, values, numbers, bool(restricted), method, scale)

    rows, unused = [], set(para_select)
    with progress_bar("comparing models", len(named), progress) as advance:
        for name, model in named:
            try:
                with _noted() as messages:
                    fit, own = trial.of_model, model
                    if model is SubsetKrige:
                        fit = trial.of_subsets
                        own = StepKernelSphere(temporal=temporal, geo_scale=scale)
                    elif isinstance(model, type):
                        own = model(latlon=True, temporal=temporal)
                    check_model(own)
                    select = {
                        k: v for k, v in para_select.items() if k in known_names(own)
                    }
                    unused -= set(select)
                    row = fit(own, select)
                notes = [text.split(";")[0] for text in messages if text not in faults]
            except Exception as error:
                row, notes = Candidate(""), [f"failed: {type(error).__name__}: {error}"]
            note = "; ".join(dict.fromkeys(notes))
            rows.append(replace(row, name=name or _name(model), note=note))
            advance(1)
    if unused:
        warn(f"no candidate has a parameter {sorted(unused)[0]!r}, so it was not fixed")
    rows.sort(key=lambda r: (r.model is None, np.nan_to_num(getattr(r, by), nan=np.inf)))
    return Selection(
        tuple(rows), method, by, groups is not None, _crps_unit(data, values)
    )


@contextlib.contextmanager
def _noted() -> Iterator[list[str]]:
    """Hold back the warnings of a block, and put them in a list once it has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield messages
    messages += [str(each.message) for each in caught]


def _crps_unit(data: Dataset, values: Named) -> str:
    return latent_unit(data, values) if data.is_plain else values.unit


def _name(model: Any) -> str:
    parts = components(model) or [model]
    return " + ".join(getattr(part, "__name__", type(part).__name__) for part in parts)
