"""Fitting all the subsets, and standing in for those that cannot be fitted."""

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from .._data.dataset import Dataset
from .._data.sample import Sample
from .._fitting.parameters import scalable_variances
from .._fitting.problem import Problem
from .._fitting.reml import warn_if_unreliable
from .._fitting.search import search
from .._geometry.partition import tiles
from .._models.terms import parameter_values
from .._progress import progress_bar
from .._warnings import warn
from .borrowing import Slopes, borrowed
from .chains import Fitter, LocalFit, Site, fit_chain, fit_one
from .cover import Chooser, Cover, cover_for
from .fits import Fits
from .large_scale import THINNED, fit_large_scale
from .workers import Workers

#: Up to so many subsets are fitted from scratch. The others start from their results.
_PILOTS = 8
#: With no more subsets than this, most just take a pilot's fit, so it is made with care.
_FEW = 64
#: Neighbouring subsets that one worker fits in turn.
_CHAIN = 20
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
    cover = cover_for(sample.points, size)
    if len(cover) == 1:
        estimate = search(Problem(model, fixed, sample))
        warn_if_unreliable(estimate)
        values = {k: np.array([v]) for k, v in parameter_values(estimate.model).items()}
        return Fits(
            model, fixed, cover, [np.arange(len(sample.points))], values, None, np.ones(1)
        )

    chooser = Chooser(sample.points, size)
    members = chooser.members_of(cover)
    # With nothing left to fit, the user's model is the whole covariance.
    term = None
    if large_scale and not _is_given(model, fixed, sample):
        thinned = sample.take(chooser.order[:THINNED])
        term = fit_large_scale(thinned, cover, model.geo_scale, workers)
    fits = Fits(model, fixed, cover, members, {}, term, np.ones(len(cover)))
    return fit_locally(fits, data, workers)


def fit_locally(fits: Fits, dataset: Dataset, workers: Workers) -> Fits:
    """Fit each subset's model, in the presence of any long-range term."""
    model, fixed, cover, data = fits.template, fits.fixed, fits.cover, dataset.sample
    slopes = Slopes.of(data.design, dataset.unbiased)
    scalable = scalable_variances(model, fixed) if data.errors is None else []
    fitter = Fitter(model, fixed, fits.large_scale, scalable, slopes, len(cover) <= _FEW)

    is_given = _is_given(model, fixed, data)

    def site(cap: int) -> Site:
        rows = fits.members[cap]
        return Site(cover.centres[cap], cover.radii[cap], rows, data.take(rows))

    results: list[LocalFit | str] = [""] * len(cover)
    seconds = _PILOTS * _PILOT_SECONDS + _FIT_SECONDS * len(cover)
    with progress_bar("fitting subsets", len(cover), workers.progress) as advance:
        count = min(_PILOTS, 2 + len(cover) // 8)
        ranks = ((np.arange(count) + 0.5) / count * len(cover)).astype(int)
        pilots = map(site, np.argsort(cover.radii, kind="stable")[ranks])
        found = workers.map(fit_one, ((fitter, s, []) for s in pilots), seconds, 1)
        fitter = fitter._replace(
            pilots=[f.parameters for f in found if isinstance(f, LocalFit)]
        )
        chains = [np.sort(caps) for caps in tiles(cover.centres, _CHAIN)]
        tasks = ((fitter, list(map(site, caps))) for caps in chains)

        def receive(index: int, some: list[LocalFit | str]) -> None:
            for cap, result in zip(chains[index], some, strict=True):
                results[cap] = result
            advance(len(some))

        workers.run(fit_chain, tasks, receive, seconds, 1)

    fitted = _with_stand_ins(results, cover)
    parameters = {
        k: np.array([f.parameters[k] for f in fitted]) for k in fitted[0].parameters
    }
    fits = fits._replace(
        parameters=parameters, shares=np.array([f.share for f in fitted])
    )
    if not slopes.basis.size:
        return fits
    known = [
        slopes.information(fits.subset(cap, data).system(), data.take(fits.members[cap]))
        if isinstance(result, str) or result.slopes is None
        else result.slopes
        for cap, result in enumerate(results)
    ]
    return fits._replace(borrowed=borrowed(np.array(known), slopes.basis, is_given))


def _is_given(model: gs.CovModel, fixed: set[str], data: Sample) -> bool:
    """Tell whether the user has left no parameter to fit."""
    unused = set() if data.errors is None else {"nugget"}
    return set(parameter_values(model)) <= fixed | unused


def _with_stand_ins(results: list[LocalFit | str], cover: Cover) -> list[LocalFit]:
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
    return [fitted[i] for i in source]
