"""Fitting all the subsets, and standing in for those that cannot be fitted."""

from collections.abc import Callable, Iterable
from typing import Any

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from .._data.sample import Sample
from .._fitting.problem import Estimate, Problem
from .._fitting.reml import warn_if_unreliable
from .._fitting.search import search
from .._models.terms import parameter_values
from .._progress import progress_bar
from .._types import Floats, Indices
from .._warnings import warn
from . import local
from .cover import Cover
from .workers import Task, run_all

#: Up to so many subsets get a full search. The others start from their results.
_PILOTS = 8
#: Rough times on one core, of the pilots and of each other fit.
_SEARCH_SECONDS, _FIT_SECONDS = 1.0, 0.04


def fit_subsets(
    model: gs.CovModel,
    fixed: set[str],
    data: Sample,
    cover: Cover,
    members: list[Indices],
    n_jobs: int | None,
    progress: bool,
) -> dict[str, Floats]:
    """Return each parameter's value in each subset."""
    if len(cover) == 1:
        estimate = search(Problem(model, fixed, data))
        warn_if_unreliable(estimate)
        return {
            name: np.array([value])
            for name, value in parameter_values(estimate.model).items()
        }

    def fits(
        caps: Iterable[int],
        starts: list[gs.CovModel],
        receive: Callable[[int, Any], object],
    ) -> None:
        def task(cap: int) -> Task:
            subset = data.take(members[cap])
            distance = np.linalg.norm(subset.points - cover.centres[cap], axis=1)
            return model, fixed, subset, distance < cover.radii[cap], starts

        seconds = _SEARCH_SECONDS + _FIT_SECONDS * len(cover)
        run_all(local.fit, map(task, caps), receive, n_jobs, seconds)

    found: list[Estimate | str] = []
    results: list[dict[str, float] | str] = []

    def keep(cap: int, fit: Estimate | str) -> None:
        results.append(fit if isinstance(fit, str) else parameter_values(fit.model))
        advance(1)

    with progress_bar("fitting subsets", len(cover), progress) as advance:
        by_size = np.argsort(cover.radii, kind="stable")
        count = min(_PILOTS, 2 + len(cover) // 8)
        pilots = by_size[((np.arange(count) + 0.5) / count * len(cover)).astype(int)]
        fits(pilots, [], lambda _, fit: found.append(fit))
        fits(range(len(cover)), [f.model for f in found if isinstance(f, Estimate)], keep)

    fitted = [result for result in results if isinstance(result, dict)]
    causes = [result for result in results if isinstance(result, str)]
    if not fitted:
        raise ValueError(f"none of the {len(cover)} subsets could be fitted: {causes[0]}")
    if causes:
        warn(
            f"{len(causes)} of {len(cover)} subsets could not be fitted, "
            "and fall back on "
            f"their nearest neighbour's parameters; in the first, {causes[0]}"
        )
    good = np.array([isinstance(result, dict) for result in results])
    source = KDTree(cover.centres[good]).query(cover.centres)[1]
    source[good] = np.arange(len(fitted))
    return {name: np.array([fitted[i][name] for i in source]) for name in fitted[0]}
