"""Sums over a period or a layer, with the exact variance of the merged estimate.

Each cap kriges its part of a weighted sum. The caps' kriging weights add up to one weight
for each datum, and the variance of that estimate's error is a sum over pairs, under the
`SharedModel`. So an error that lasts counts at all times, and cancels in a trend, and an
error that runs through a profile counts on all its levels.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._blas import one_blas_thread
from ..._data.regions import Regions
from ..._families.separable import Separable
from ..._families.structures import NestedFamily
from ..._geometry.points import TIME, VERTICAL, Points
from ..._progress import progress_bar
from ..._system import errors
from ..._system.blocks import own_variances, rows_in_use, with_data, with_points
from ..._system.periods import Sums
from ..._threads import side_by_side
from ..._types import Flags, Floats, Indices
from ..fits import Subset
from ..records.summaries import Summaries, Summarised
from .merging import Merger, Share
from .platform_errors import error_deviations, over_platforms
from .shared_model import SharedModel

#: A region's roughness is the mean at this many nodes, times the root of its places.
_SAMPLED = 48
#: The regions whose variances are summed together, and which may wait for that.
_TOGETHER, _WAITING = 32, 128


class CapAnswer(NamedTuple):
    """A cap's part of r regions' sums."""

    #: A column for each field.
    means: Floats
    #: A row for each region: the weights of the subset's data, of any summaries, and of
    #: the values that it has borrowed for its slopes.
    on_data: Floats
    on_summaries: Floats
    on_prior: Floats


class PlaceAnswer(NamedTuple):
    """The weights that all caps at one place give to the data, for one region."""

    #: The rows of the data that are in any of the subsets, and their weights. Those have
    #: single precision, since a variance hardly changes with the weights near its least.
    rows: Indices
    on_data: Floats
    summaries: Summaries | None
    on_summaries: Floats


def period_moments(merger: Merger, regions: Regions) -> tuple[Floats, Floats]:
    """Return the regions' means and variances, with a column for each field."""
    if not merger.has_one_matrix:
        each = (period_moments(merger.one(k)[1], regions) for k in range(merger.count))
        means, variances = map(np.hstack, zip(*each, strict=True))
        return means, variances
    points, design = merger.as_targets(regions.points, regions.design)
    regions = regions._replace(points=points, design=design)
    shares, by_node = merger.shares(points), regions.weights.tocsc()
    claims = {}
    for cap, ids, blend in shares:
        _, here = claims[cap] = rows_in_use(by_node[:, ids])
        here.data *= blend[here.indices]
    total = _Total(merger, regions, claims)

    def task(share: Share) -> tuple[Any, ...]:
        here, subset = claims[share.cap][1], merger.subset(share)
        total.expect(share.cap, subset)
        return subset, points[share.ids], here, here @ design[share.ids], total.axis

    with progress_bar("averaging", len(points), merger.workers.progress) as advance:
        merger.each(_in_cap, shares, task, total.add, advance)
    return total.moments()


def _in_cap(
    subset: Subset, nodes: Points, weights: sparse.csr_array, design: Floats, axis: str
) -> CapAnswer:
    (batch,), covariance = subset.batches(), subset.covariance
    system = batch.system
    summarised = covariance if isinstance(covariance, Summarised) else None
    if summarised:
        rows = summarised.with_sums(Sums.of(nodes, weights), system.points)
    elif separable := Separable.of(subset.terms, axis):
        rows = Sums.of(nodes, weights, axis).with_data(separable, system.points)
    else:
        rows = with_data(system, covariance, nodes, weights, batch.values[:, :0])[0]
    ((_, means, found, on_prior, _),) = batch.functionals(rows, design)
    found = system.repeats.shared_out(found).T
    count = len(summarised.removed.points) if summarised else found.shape[1]
    on_data, on_summaries = np.hsplit(found, [count])
    if summarised:
        on_data = on_data - on_summaries @ summarised.on_removed
    # A view would keep all of the weights in memory.
    return CapAnswer(means, on_data, on_summaries.copy(), on_prior.T)


class _Total:
    """Adds up the caps' answers. A region's weights are kept until it is complete."""

    def __init__(
        self, merger: Merger, regions: Regions, claims: dict[int, tuple[Indices, Any]]
    ) -> None:
        self._merger, self._regions, self._claims = merger, regions, claims
        fits, count = merger.fits, regions.weights.shape[0]
        self._model = SharedModel(fits)
        #: The column along which sums are taken first.
        self.axis = VERTICAL if regions.period is None and regions.is_summed else TIME
        self._sums = Sums.of(regions.points, regions.weights, self.axis)
        stations = merger.stations
        self._data = stations.data if stations else fits.with_pseudo(merger.data).gaussian
        active = np.concatenate([own for own, _ in claims.values()])
        self._caps_left = np.bincount(active, minlength=count)
        # Each draw of the parameters has its own means.
        draws = 1 if fits.draws is None else len(fits.draws)
        self._means = np.zeros((draws, count, merger.count))
        borrowed = fits.borrowed.turns.shape[2] if fits.borrowed else 0
        self._on_prior = np.zeros((count, borrowed))
        # For each structure and then the nugget, the local size and the sum over pairs.
        # The size of an error of platforms is a deviation, since caps share all of it.
        structures = len(self._model.structures) or 1
        self._sizes, self._terms = np.zeros((2, count, structures + 1))
        self._known = np.zeros(count)
        self._is_error = np.zeros(structures + 1, bool)
        self._is_error[: len(self._model.structures)] = self._model.is_error
        self._summaries: dict[int, Summaries | None] = {}
        # The answers from the latest place, and those that each open region has.
        self._alike: list[tuple[int, CapAnswer]] = []
        self._open: dict[int, list[PlaceAnswer]] = {}

    def expect(self, cap: int, subset: Subset) -> None:
        """Take in a cap's sizes, and note the summaries that its answer will have."""
        fits, (active, here) = self._merger.fits, self._claims[cap]
        sizes = self._model.sizes(cap, self._regions.period, self._regions.layer)
        sizes = np.append(sizes, fits.family.nuggets(fits.rows[[cap]]))
        if fits.family.has_errors:
            sizes[self._is_error] = error_deviations(fits, cap)
        self._sizes[active] += np.outer(abs(here).sum(axis=1), sizes)
        self._summaries[cap] = getattr(subset.summarised, "summaries", None)

    def add(self, share: Share, answer: CapAnswer) -> None:
        """Take in one cap's answer."""
        fits, cap, active = self._merger.fits, share.cap, self._claims[share.cap][0]
        self._means[cap * len(self._means) // len(fits.cover), active] += answer.means
        if fits.borrowed:
            turns = fits.borrowed.turns[cap][: answer.on_prior.shape[1]]
            self._on_prior[active] += answer.on_prior @ turns
        if self._alike:
            last = self._alike[-1][0]
            is_moved = not np.array_equal(*fits.cover.places[[last, cap]])
            if is_moved or self._summaries[last] is not self._summaries[cap]:
                self._gather()
        self._alike.append((cap, answer))

    def _gather(self, waiting: int = _WAITING) -> None:
        """Add up the answers at one place, and finish regions if enough are complete."""
        members, caps = self._merger.fits.members, [cap for cap, _ in self._alike]
        summaries, *_ = [self._summaries.pop(cap) for cap in caps]
        regions = np.unique(np.concatenate([self._claims[cap][0] for cap in caps]))
        rows = np.unique(np.concatenate([members[cap] for cap in caps]))
        on_data = np.zeros((regions.size, rows.size))
        on_summaries = np.zeros((regions.size, len(summaries.sums) if summaries else 0))
        for cap, answer in self._alike:
            active = np.searchsorted(regions, self._claims[cap][0])
            own = np.searchsorted(rows, members[cap])
            on_data[np.ix_(active, own)] += answer.on_data
            on_summaries[active] += answer.on_summaries
            self._caps_left[regions[active]] -= 1
        # The covariances of the summaries are large, and no longer needed.
        nothing = np.empty(0)
        summaries = summaries and summaries._replace(with_times=nothing, in_time=nothing)
        # Single precision halves the memory, and errs far less than merging caps does.
        precision = float if self._merger.fits.has_one_subset else np.float32
        for k, region in enumerate(regions.tolist()):
            place = rows, on_data[k].astype(precision), summaries, on_summaries[k]
            self._open.setdefault(region, []).append(PlaceAnswer(*place))
        self._alike = []
        complete = np.array([k for k in self._open if not self._caps_left[k]])
        if complete.size > waiting:
            parts = np.array_split(complete, -(-complete.size // _TOGETHER))
            with self._merger.workers.threads(), one_blas_thread():
                side_by_side(self._sum_pairs, parts)

    def _weights(self, regions: Indices) -> tuple[Indices, Floats]:
        """Close some regions. Return the rows of the data that they use, and weights."""
        each = [self._open.pop(region) for region in regions.tolist()]
        is_used = np.zeros(len(self._data.points), bool)
        for place in {id(p.rows): p for places in each for p in places}.values():
            is_used[place.rows] = True
            is_used[place.summaries.rows if place.summaries else []] = True
        numbers, weights = np.cumsum(is_used) - 1, np.zeros((regions.size, is_used.sum()))
        for total, places in zip(weights, each, strict=True):
            for rows, on_data, summaries, on_summaries in places:
                total[numbers[rows]] += on_data
                if summaries:
                    total[numbers[summaries.rows]] += summaries.spread(on_summaries)
        return np.flatnonzero(is_used), weights

    def _sum_pairs(self, regions: Indices) -> None:
        """Find the terms of some regions' variances in which the data take part."""
        rows, weights = self._weights(regions)
        data = self._data.take(rows)
        model, sums, every = self._model, self._sums.of_regions(regions), self._regions
        if model.structures:
            of_field = ~model.is_error
            terms = np.empty((of_field.size, regions.size))
            own = list(itertools.compress(model.structures, of_field))
            terms[of_field] = errors.of_structures(
                own, self._is_seen[of_field], sums, data.points, weights
            )
            if not of_field.all():
                setting = self._merger.fits, data.points, sparse.csr_array(weights)
                terms[~of_field] = over_platforms(*setting).T
        else:
            cross = with_points(
                model.covariance, every.points, every.weights[regions], data.points
            )
            terms = errors.over_pairs(model.covariance, cross, data.points, weights)[None]
        # A secondary variable keeps its pooled nugget.
        shares, known = data.noise_parts(model.covariance.nugget(data.points))
        if self._merger.fits.pseudo:
            # One cap may trust a datum whose pseudo-observation elsewhere says nothing.
            known = np.minimum(known, 10 * np.var(self._data.columns))
        self._terms[regions] = np.vstack([terms, weights**2 @ shares]).T
        self._known[regions] = weights**2 @ known

    @property
    def _is_seen(self) -> Flags:
        """Which structures do not average out between the nodes.

        Nested ones never do, since their offsets also stand for scales that are too fine
        for the stations to show.
        """
        is_nested = isinstance(self._merger.fits.family, NestedFamily)
        least = 0.0 if is_nested else self._regions.negligible
        return np.array(
            [s.factors[s.place][0, 0] > least for s in self._model.structures], bool
        )

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and variances, once all caps have answered."""
        self._gather(0)
        model, regions, terms = self._model, self._regions, self._terms
        with one_blas_thread():
            if model.structures:
                which = np.flatnonzero(self._is_seen & ~model.is_error)
                seen = [model.structures[k] for k in which]
                terms[:, which] += self._sums.variances(seen, regions).T
            else:
                terms[:, 0] += own_variances(model.covariance, regions)
        sizes = self._sizes / abs(regions.weights).sum(axis=1)[:, None].clip(1e-300)
        sizes[:, self._is_error] **= 2
        terms = sizes * terms
        variance = terms[:, ~self._is_error].sum(axis=1)
        variance += np.sum(self._on_prior**2, axis=1)
        variance += self._known
        variance *= _roughness(self._merger, regions, np.diff(self._sums.starts))
        variance += terms[:, self._is_error].sum(axis=1)
        means = self._means * len(self._means)
        return means.mean(axis=0), variance[:, None] + means.var(axis=0)


def _roughness(merger: Merger, regions: Regions, places: Indices) -> Floats:
    """Return the mean factor on each region's variance, from a sample of its nodes."""
    if not (merger.fits.roughness or merger.fits.periods):
        return np.ones(places.size)
    weights, counts = regions.weights, (_SAMPLED * np.sqrt(places)).astype(int)
    owners = np.repeat(np.arange(places.size), counts)
    # Steps of the golden ratio spread evenly, and do not fall in with any cycle.
    ranks = np.arange(owners.size) - np.repeat(np.cumsum(counts) - counts, counts)
    steps = 0.618034 * (ranks + 1) % 1
    totals = np.repeat(abs(weights).sum(axis=1), np.diff(weights.indptr))
    ends = np.cumsum(np.abs(weights.data) / totals.clip(1e-300))
    starts = np.append(0, ends)[weights.indptr[:-1]]
    last = weights.indptr[1:][owners] - 1
    found = np.minimum(np.searchsorted(ends, starts[owners] + steps), last)
    nodes, own = np.unique(weights.indices[found], return_inverse=True)
    return np.bincount(owners, merger.factors(regions.points[nodes])[own]) / counts
