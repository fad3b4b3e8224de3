"""Conditional fields from many caps, which share their large-scale errors.

A cap's error has a local part, and a shared part: its response to the amplitudes of
`Knots`, or else what it misses of a long-range field and of the borrowed slopes. With
weights w, mean m and shared error e of each cap, and bars for their weighted means, a
field is

    m̄ + ē + Σ √w [local error + ξ (m - m̄) ± (e - ē)],

with ξ normal and the signs random. That has exactly the mixture's mean and variance, and
is continuous, since √w falls to zero at a cap's rim.

Knots cannot share errors that last, that run through a profile, or that a platform
carries. So `over_time` makes fields at several times or levels, and those with platforms.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._geometry.partition import has_profiles
from ..._geometry.points import TIME, Points
from ..._progress import progress_bar
from ..._simulation.ensemble import unconditional_fields
from ..._types import Floats
from . import in_cap
from .knots import Knots
from .merging import Merger, Share
from .over_time import fields_over_time


def conditional_fields(
    merger: Merger,
    targets: Points,
    design: Floats,
    size: int,
    seed: np.random.SeedSequence,
    nugget: bool = True,
) -> Floats:
    """Return draws of a merger's only field at the targets, one a column."""
    targets, design = merger.as_targets(targets, design)
    if not nugget:
        merger = replace(merger, exact=False)
    is_series = np.ptp(targets.columns.get(TIME, 0)) or has_profiles(targets)
    is_series = is_series and not merger.fits.has_one_subset
    if is_series or merger.stations or merger.fits.family.has_errors:
        return fields_over_time(merger, targets, design, size, seed, nugget)
    (shares, mean, means), exact = merger.means_of_caps(targets, design), merger.exact

    # No cap has this number, so these streams are independent of the caps' own.
    common = np.random.SeedSequence(seed.entropy, spawn_key=(len(merger.fits.cover),))
    errors_of: Callable[..., Any] = in_cap.errors
    if merger.has_knots:
        errors_of = in_cap.errors_with_knots
        knots = Knots.among(targets, design, merger.fits.cover.metric)
        shared_at = _amplitudes(merger, knots, size, common)
    else:
        shared_at = _shared_draws(merger, shares, targets, size, common)
    rng, signs = np.random.default_rng(seed), np.random.default_rng(common)
    fields = np.zeros((len(targets), size))
    # ē, and what it is multiplied by.
    shared_mean, factor = np.zeros(fields.shape), np.ones(fields.shape)

    def error_task(s: Share) -> tuple[Any, ...]:
        stream = np.random.SeedSequence(seed.entropy, spawn_key=(s.cap,))
        where = targets[s.ids], design[s.ids]
        return merger.subset(s), *where, size, stream, exact, nugget, shared_at(s)

    def add(share: Share, errors: tuple[Floats, Floats | None]) -> None:
        (cap, ids, weights), (own, shared) = share, errors
        roots, flips = np.sqrt(weights)[:, None], signs.choice([-1.0, 1.0], size)
        own = own + np.outer(means[cap] - mean[ids], rng.normal(size=size))
        factor[ids] -= roots * flips
        if shared is not None:
            own += flips * shared
            shared_mean[ids] += weights[:, None] * shared
        fields[ids] += roots * own

    with progress_bar("simulating", len(targets), merger.workers.progress) as advance:
        merger.each(errors_of, shares, error_task, add, advance, 1 + size / 2)
    shared_mean *= factor
    fields += shared_mean
    fields *= np.sqrt(merger.factors(targets))[:, None]
    fields += mean
    return fields


def _amplitudes(
    merger: Merger, knots: Knots, size: int, seed: np.random.SeedSequence
) -> Callable[[Share], Any]:
    """Draw the knots' amplitudes, and return the function that reads one cap's."""
    cover, rng = merger.fits.cover, np.random.default_rng(seed.spawn(1)[0])
    draws = rng.normal(size=(size, knots.numbers.size)).T

    def read(share: Share) -> tuple[Knots, Floats]:
        near = knots.near(cover.centres[share.cap], cover.radii[share.cap])
        return near, draws[near.numbers]

    return read


def _shared_draws(
    merger: Merger,
    shares: list[Share],
    targets: Points,
    size: int,
    seed: np.random.SeedSequence,
) -> Callable[[Share], Any]:
    """Draw what is common to all caps, and return the function that reads one's part."""
    fits, (for_field, for_slopes) = merger.fits, seed.spawn(2)
    used = np.unique(np.concatenate([fits.members[share.cap] for share in shares]))
    points = Points.stacked(targets, merger.data.points[used])
    field = np.broadcast_to(0.0, (len(points), size))
    if term := fits.long_range:
        with progress_bar("simulating", size, merger.workers.progress) as advance:
            field = unconditional_fields(term, points, size, for_field, advance)
    slopes = fits.borrowed.values.shape[1] if fits.borrowed else 0
    noise = np.random.default_rng(for_slopes).normal(size=(size, slopes)).T

    def read(share: Share) -> tuple[Floats, Floats, Floats | float] | None:
        cap = share.cap
        if not (term or (fits.borrowed and fits.borrowed.prior(cap))):
            return None
        rows = len(targets) + np.searchsorted(used, fits.members[cap])
        root = 1.0
        if term:
            # In older files, each subset has its own share of the term's variance.
            own = fits.family.variances(np.array([fits.rows[cap], fits.pooled]))[:, -2]
            root = np.sqrt(own[0] / own[1])
        prior = fits.borrowed.turns[cap] @ noise if fits.borrowed else 0.0
        return root * field[rows], root * field[share.ids], prior

    return read
