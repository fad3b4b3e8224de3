"""Fitting all the subsets, and standing in for those that cannot be fitted."""

from typing import Any

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from .._data.dataset import Dataset
from .._data.sample import Sample
from .._fitting.optimiser.alternation import fit_in_turns
from .._fitting.parameters import scalable_variances
from .._fitting.reml import warn_if_unreliable
from .._geometry.partition import snapped, tiles
from .._models.adapter import covariance_of
from .._models.terms import parameter_values
from .._progress import progress_bar
from .._system.propagation import settled
from .._types import Indices
from .._warnings import warn
from . import local
from .chains import Cap, Fitter, LocalFit, fit_chain, fit_one
from .cover import Chooser, Cover, cover_for
from .fits import Fits
from .large_scale import THINNED, fit_large_scale
from .slopes import Slopes, borrowed
from .workers import Workers

#: Up to so many subsets are fitted from scratch. The others start from their results.
_PILOTS = 8
#: With no more subsets than this, most just take a pilot's fit, so it is made with care.
_FEW = 64
#: Neighbouring subsets that one worker fits in turn.
_CHAIN = 20
#: A subset has at least so many uncensored data, and is fitted if it has so many.
_ANCHORS, _LEAST_FREE = 3, 20
#: Rough times on one core: of a pilot's fit, of another, and of factorising a subset.
_PILOT_SECONDS, _FIT_SECONDS, CAP_SECONDS = 0.15, 0.015, 0.005


def fit_subsets(
    model: gs.CovModel,
    fixed: set[str],
    data: Dataset,
    size: int,
    large_scale: bool,
    workers: Workers,
) -> Fits:
    """Cover the data with subsets of some ``size``, and fit them."""
    sample = data.sample
    if not _is_given(model, fixed, sample):
        sample.informative()
    cover = cover_for(sample.points, size)
    if _is_given(model, fixed, sample) and not sample.is_free.any():
        return _unfitted(model, fixed, cover, data, size, workers)
    if len(cover) == 1:
        estimate = fit_in_turns(model, fixed, sample)
        warn_if_unreliable(estimate)
        values = {k: np.array([v]) for k, v in parameter_values(estimate.model).items()}
        sites = settled(sample, covariance_of(estimate.model)).sample.sites
        members: list[Indices] = [np.arange(len(sample.points))]
        return Fits(
            model,
            fixed,
            cover,
            members,
            values,
            None,
            np.ones(1),
            None,
            [sites] if sites else None,
        )

    chooser = Chooser(sample.points, size)
    members = _anchored(chooser.members_of(cover), cover, sample)
    # With nothing left to fit, the user's model is the whole covariance.
    term = None
    if large_scale and not _is_given(model, fixed, sample):
        thinned = sample.take(chooser.order[:THINNED])
        term = fit_large_scale(thinned, cover, model.geo_scale, workers)
    fits = Fits(model, fixed, cover, members, {}, term, np.ones(len(cover)))
    return fit_locally(fits, data, workers)


def _unfitted(
    model: gs.CovModel,
    fixed: set[str],
    cover: Cover,
    data: Dataset,
    size: int,
    workers: Workers,
) -> Fits:
    """Return the given model in every subset, for data that could not be fitted to."""
    members = Chooser(data.sample.points, size).members_of(cover)
    values = {k: np.full(len(cover), v) for k, v in parameter_values(model).items()}
    fits = Fits(model, fixed, cover, members, values, None, np.ones(len(cover)))
    slopes = Slopes.of(data.design, data.unbiased)
    tasks = ((fits.subset(cap, data.sample), slopes) for cap in range(len(cover)))
    found = workers.map(local.stand_in, tasks, _FIT_SECONDS * len(cover))
    return fits._replace(sites=[sites for _, sites in found])


def _anchored(members: list[Indices], cover: Cover, data: Sample) -> list[Indices]:
    """Give each subset a few uncensored values of each field, or its mean is anywhere."""
    if data.sides is None and data.values.ndim == 1:
        return members
    is_free, least = data.is_free, _ANCHORS + data.design.shape[1] - 1
    for field in range(is_free.shape[1]):
        own = np.ascontiguousarray(is_free[:, field])
        if own.any() and (
            poor := [cap for cap, rows in enumerate(members) if own[rows].sum() < least]
        ):
            free = np.flatnonzero(own)
            ranks = np.arange(1, min(least, free.size) + 1)
            nearest = KDTree(snapped(data.points[free])).query(
                cover.centres[poor], ranks
            )[1]
            for cap, near in zip(poor, free[nearest], strict=True):
                members[cap] = np.union1d(members[cap], near)
    return members


def fit_locally(fits: Fits, dataset: Dataset, workers: Workers) -> Fits:
    """Fit each subset's model, in the presence of any long-range term."""
    model, fixed, cover, data = fits.template, fits.fixed, fits.cover, dataset.sample
    slopes = Slopes.of(data.design, dataset.unbiased)
    scalable = scalable_variances(model, fixed) if data.errors is None else []
    fitter = Fitter(model, fixed, fits.large_scale, scalable, slopes, len(cover) <= _FEW)
    results = _with_stand_ins(_fit_chains(fitter, fits, data, workers), cover)
    fits = fits._replace(
        parameters={
            k: np.array([f.parameters[k] for f in results]) for k in results[0].parameters
        },
        shares=np.array([f.share for f in results]),
        borrowed=None,
        sites=None,
    )
    known: list[Any] = [(f.slopes, f.sites) for f in results]
    if slopes.basis.size or data.sites:
        caps = [cap for cap, f in enumerate(results) if f.slopes is None]
        tasks = ((fits.subset(cap, data), slopes) for cap in caps)
        for cap, found in zip(
            caps,
            workers.map(local.stand_in, tasks, _FIT_SECONDS * len(caps)),
            strict=True,
        ):
            known[cap] = found
    informations, sites = zip(*known, strict=True)
    if slopes.basis.size:
        loan = borrowed(
            np.array(informations), slopes.basis, _is_given(model, fixed, data)
        )
        fits = fits._replace(borrowed=loan)
    return fits._replace(sites=list(sites) if data.sites else None)


def _fit_chains(
    fitter: Fitter, fits: Fits, data: Sample, workers: Workers
) -> list[LocalFit | str | None]:
    """Return each subset's fit, why it failed, or None if it is nearly all censored."""
    cover, is_free = fits.cover, data.is_free.sum(axis=1)
    counts = np.array([is_free[rows].sum() for rows in fits.members])
    due = np.flatnonzero(counts >= min(_LEAST_FREE, counts.max() / 2))

    def cap_at(index: int) -> Cap:
        rows = fits.members[index]
        return Cap(cover.centres[index], cover.radii[index], rows, data.take(rows))

    results: list[LocalFit | str | None] = [None] * len(cover)
    seconds = (_PILOTS * _PILOT_SECONDS + _FIT_SECONDS * due.size) * (
        3 if data.sites else 1
    )
    with progress_bar("fitting subsets", due.size, workers.progress) as advance:
        count = min(_PILOTS, 2 + due.size // 8)
        ranks = ((np.arange(count) + 0.5) / count * due.size).astype(int)
        pilots = due[np.argsort(cover.radii[due], kind="stable")[ranks]]
        found = workers.map(
            fit_one, ((fitter, cap_at(i), []) for i in pilots), seconds, 1
        )
        fitter = fitter._replace(
            pilots=[f.parameters for f in found if isinstance(f, LocalFit)]
        )
        chains = [due[np.sort(part)] for part in tiles(cover.centres[due], _CHAIN)]
        tasks = ((fitter, list(map(cap_at, chain))) for chain in chains)

        def receive(index: int, some: list[LocalFit | str]) -> None:
            for cap, result in zip(chains[index], some, strict=True):
                results[cap] = result
            advance(len(some))

        workers.run(fit_chain, tasks, receive, seconds, 1)
    return results


def _is_given(model: gs.CovModel, fixed: set[str], data: Sample) -> bool:
    """Tell whether the user has left no parameter to fit."""
    unused = set() if data.errors is None else {"nugget"}
    return set(parameter_values(model)) <= fixed | unused


def _with_stand_ins(results: list[LocalFit | str | None], cover: Cover) -> list[LocalFit]:
    fitted = [result for result in results if isinstance(result, LocalFit)]
    causes = [result for result in results if isinstance(result, str)]
    if not fitted:
        raise ValueError(f"none of the {len(cover)} subsets could be fitted: {causes[0]}")
    if causes:
        warn(
            f"{len(causes)} of {len(cover)} subsets could not be fitted, and fall back "
            f"on their nearest neighbour's parameters; in the first, {causes[0]}"
        )
    good = np.array([isinstance(result, LocalFit) for result in results])
    source = KDTree(cover.centres[good]).query(cover.centres)[1]
    source[good] = np.arange(len(fitted))
    return [
        fitted[i] if is_own else LocalFit(fitted[i].parameters, fitted[i].share)
        for i, is_own in zip(source, good, strict=True)
    ]
