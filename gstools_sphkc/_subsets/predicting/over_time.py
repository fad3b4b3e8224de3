"""Conditional fields whose errors last as long as the model says.

One field of the `SharedModel` is drawn at all data and targets. Each cap kriges the drawn
data with the weights that it gives the real ones, and what it misses is its error. That
is scaled to the cap's own variance, and merged with the same weights as the means.
The part from `platform_errors` is drawn and kriged alike, but is not scaled.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._families.separable import Layout
from ..._geometry.metric import Metric
from ..._geometry.points import TIME, Points
from ..._models.adapter import Sum
from ..._models.covariance import Covariance
from ..._progress import Advance, progress_bar
from ..._simulation.ensemble import unconditional_fields
from ..._simulation.noise import point_noise
from ..._simulation.records import structure_fields
from ..._types import Floats, Indices
from ..fits import Subset
from ..records.summaries import Summaries, Summarised
from .merging import Merger, Share
from .platform_errors import PlatformErrors, error_deviations
from .shared_model import SharedModel

#: The most values of the drawn structures that are held at a time.
_HELD = 2**26


def fields_over_time(
    merger: Merger,
    targets: Points,
    design: Floats,
    size: int,
    seed: np.random.SeedSequence,
    nugget: bool,
) -> Floats:
    """Return draws of a merger's only field at targets of its kind, one a column."""
    shares, mixture, means = merger.means_of_caps(targets, design)
    model, used = SharedModel(merger.fits), _rows_in_use(merger, shares)
    points = Points.stacked(targets, merger.data.points[used])
    step = _HELD // (len(points) * (len(model.structures) + 2)) + 1
    fields, noise = np.zeros((len(targets), size)), np.zeros((len(targets), size))
    roots = np.sqrt(merger.factors(targets))[:, None]
    if nugget:
        where = Metric.spanning(points).scaled(targets)
        for member, key in enumerate(seed.spawn(1)[0].generate_state(size, np.uint64)):
            noise[:, member] = point_noise(key, where)

    def draw(members: slice, advance: Advance) -> None:
        draws = _Draws(merger, model, points, used, fields[:, members].shape[1], seed)

        def task(s: Share) -> tuple[Any, ...]:
            subset = merger.subset(s)
            sizes = model.sizes(s.cap) if model.separable else np.ones(1)
            own_noise = noise[s.ids, members] if nugget else None
            where = targets[s.ids], design[s.ids], own_noise
            disagreement = (means[s.cap] - mixture[s.ids])[:, 0] ** 2
            drawn = *draws.of_cap(s, subset, sizes), draws.of_platforms(s, subset)
            covariance = _as_drawn(model, subset, sizes)
            return subset, covariance, *where, *drawn, disagreement, merger.exact

        def add(share: Share, parts: Floats) -> None:
            errors = roots[share.ids] * parts[0] + parts[1]
            fields[share.ids, members] += share.weights[:, None] * errors
            advance(share.weights.sum() * errors.shape[1])

        merger.each(_errors, shares, task, add, cost=2.0)

    with progress_bar("simulating", fields.size, merger.workers.progress) as advance:
        for start in range(0, size, step):
            draw(slice(start, start + step), advance)
    return mixture + fields


def _rows_in_use(merger: Merger, shares: list[Share]) -> Indices:
    is_used = np.zeros(len(merger.data.points), bool)
    for share in shares:
        is_used[merger.fits.members[share.cap]] = True
        if merger.stations and (summaries := merger.stations.of_cap(share.cap)):
            is_used[summaries.rows] = True
    return np.flatnonzero(is_used)


class _Draws:
    """Each structure at the targets and the ``used`` data, and the data's noise."""

    def __init__(
        self,
        merger: Merger,
        model: SharedModel,
        points: Points,
        used: Indices,
        size: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self._merger, self._used, self._first = merger, used, len(points) - used.size
        self._model = model
        if model.structures:
            layout = Layout.of(points) if TIME in points.columns else None
            streams = seed.spawn(len(model.structures))
            each = zip(model.structures, streams, strict=True)
            self._fields = np.array(
                [structure_fields(s, points, layout, size, own) for s, own in each]
            )
        else:
            terms = zip(model.terms, seed.spawn(len(model.terms)), strict=True)
            drawn = [unconditional_fields(t, points, size, own) for t, own in terms]
            self._fields = np.sum(drawn, axis=0, keepdims=True)
        rng, borrowed = np.random.default_rng(seed.spawn(1)[0]), merger.fits.borrowed
        self._noise = rng.normal(size=(2, used.size, size))
        self._slopes = rng.normal(size=(borrowed.turns.shape[2] if borrowed else 0, size))
        self._summed: tuple[Summaries | None, Floats] = None, np.empty(0)

    def _parts(self, rows: Indices, data: Any) -> Floats:
        """Return the structures at some data, a unit nugget, and their known errors."""
        own, ones = np.searchsorted(self._used, rows), np.ones(rows.size)
        sizes = np.sqrt(
            [data.nuggets(ones) * (data.errors is None), data.noise(0 * ones)]
        )
        return np.concatenate(
            [self._fields[:, self._first + own], sizes[..., None] * self._noise[:, own]]
        )

    def of_platforms(self, share: Share, subset: Subset) -> tuple[Floats, Floats] | None:
        """Return any errors of platforms at a cap's targets and data."""
        fits, model = self._merger.fits, self._model
        if not fits.family.has_errors:
            return None
        sizes, own = np.zeros(model.is_error.size), error_deviations(fits, share.cap)
        pooled = [structure.variances[0, 0] for structure in model.structures]
        sizes[model.is_error] = own**2 / np.array(pooled)[model.is_error]
        return self.of_cap(share, subset, sizes, with_noise=False)[:2]

    def of_cap(
        self, share: Share, subset: Subset, sizes: Floats, with_noise: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """Return the field at a cap's targets and data, and its prior's errors."""
        merger, roots = self._merger, np.sqrt(sizes)
        rows = merger.fits.members[share.cap]

        def mixed(parts: Floats, points: Points) -> Floats:
            nuggets = np.sqrt(subset.covariance.nugget(points))[:, None]
            field = np.tensordot(roots, parts[:-2], 1)
            return field + nuggets * parts[-2] + parts[-1] if with_noise else field

        own = subset.data.gaussian.take(np.arange(rows.size))
        measured = mixed(self._parts(rows, own), own.points)
        if isinstance(covariance := subset.summarised, Summarised) and merger.stations:
            if (summaries := covariance.summaries) is not self._summed[0]:
                parts = self._parts(
                    summaries.rows, merger.stations.data.take(summaries.rows)
                )
                weights = summaries.weights(summaries.rows)
                self._summed = summaries, np.array([weights @ part for part in parts])
            whole = mixed(self._summed[1], subset.data.points[rows.size :])
            removed = mixed(self._parts(rows, covariance.removed), own.points)
            measured = np.vstack([measured, whole - covariance.on_removed @ removed])
        borrowed = merger.fits.borrowed
        prior = (
            borrowed.turns[share.cap] @ self._slopes
            if borrowed and subset.prior
            else self._slopes[:0]
        )
        return np.tensordot(roots, self._fields[:, share.ids], 1), measured, prior


def _as_drawn(model: SharedModel, subset: Subset, sizes: Floats) -> Covariance:
    """Return the covariance that the drawn field has in a cap."""
    if not model.separable:
        return model.covariance
    separable = model.separable.scaled(sizes)
    if isinstance(subset.summarised, Summarised):
        return replace(subset.summarised, separable=separable.exact())
    return Sum([term.quickest() for term in separable.terms], 0.0)


def _errors(
    subset: Subset,
    drawn: Covariance,
    targets: Points,
    design: Floats,
    noise: Floats | None,
    wanted: Floats,
    measured: Floats,
    prior: Floats,
    of_platforms: tuple[Floats, Floats] | None,
    disagreement: Floats,
    exact: bool,
) -> Floats:
    """Return a cap's errors, with its own variance plus its ``disagreement``.

    They come in two parts, of which the second is that from the errors of platforms.
    """
    system, parts = subset.system(), np.zeros((2, *wanted.shape))
    errors, shared = parts[0], of_platforms and PlatformErrors(subset, system)
    measured, points = system.repeats.average(measured), system.points
    matrix = drawn.dense_matrix(points, points)
    matrix = matrix + np.diag(system.noise[system.repeats.first])
    for tile, rows in system.covariances(targets):
        here = targets[tile]
        rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
        weights, on_prior, fall = system.weights(rows, design[tile])
        errors[tile] = wanted[tile] - weights.T @ measured - on_prior.T @ prior
        own = subset.covariance.variance(here) - fall + disagreement[tile]
        if of_platforms and shared:
            at_data = system.repeats.average(of_platforms[1])
            parts[1, tile] = of_platforms[0][tile] - weights.T @ at_data
            own -= shared.at_targets(weights, here)
        variance = drawn.variance(here)
        crossed = matrix @ weights - 2 * drawn.dense_matrix(here, points).T
        found = variance + np.sum(weights * crossed, axis=0) + np.sum(on_prior**2, axis=0)
        least = 1e-12 * variance + 1e-300
        errors[tile] *= np.sqrt(np.maximum(own, 0.0) / np.maximum(found, least))[:, None]
    if noise is not None:
        errors += np.sqrt(subset.covariance.nugget(targets))[:, None] * noise
    if exact:
        # At a datum's own place, the field is that datum.
        parts[:, np.diff(system.shares_in(targets).indptr) > 0] = 0.0
    return parts
