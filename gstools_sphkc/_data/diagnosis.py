"""One cheap warning for data that are plainly not Gaussian.

One realisation of a Gaussian field can have any histogram, and its variance may change
from place to place. So skew and errors are judged by how near data differ.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.partition import SAME_PLACE, coarse_to_fine, nearest_others
from .._types import Floats, Indices
from .sample import Sample
from .screening import without_drift

#: So many data are looked at, besides the most extreme ones.
_CHECKED, _EXTREME = 3000, 50
#: A datum is held against the median of so many others, and its miss against so many.
_PEERS, _DISTRICT = 8, 32
#: A gross error misses by so many times what nearly all of its district do, and so many
#: times what nine in ten of all data do.
_LOCALLY, _GLOBALLY = 5.0, 5.0
#: A datum that is so many times further from its peers than they are is not judged.
_REMOTE = 3.0
#: So many of a district may be wrong too.
_ALSO_WRONG = 2
#: Strong skew makes one tail so many times longer than the other, and that much rougher.
#: It also makes the misses on that side longer, which a change of variance does not.
_SKEW, _LOPSIDED = 3.5, 1.6
#: Fewer data than this cannot show a skew.
_LEAST = 100


class _Survey(NamedTuple):
    """How some rows of the data compare with their neighbours."""

    rows: Indices
    near: Indices
    #: Those of the rows that stand for all places evenly, however the data cluster.
    even: Indices
    #: For all data: the values less any drift, and less the median of their peers.
    level: Floats
    misses: Floats
    #: For all data, the distance to the middle one of their peers.
    gaps: Floats

    @classmethod
    def of(cls, data: Sample, order: Indices) -> "_Survey":
        points = data.coordinates
        some = np.random.default_rng(0).permutation(order.size)[:_CHECKED]
        rows = np.union1d(some, np.append(order[:_EXTREME], order[-_EXTREME:]))
        even = some[coarse_to_fine(points[some])[: 2 * some.size // 3]]
        near = nearest_others(points, _DISTRICT, rows)
        level, misses = without_drift(data, rows, near[:, 0]), np.zeros(order.size)
        used = np.union1d(rows, near)
        peers = nearest_others(points, _PEERS, used)
        misses[used] = level[used] - np.median(level[peers], axis=1)
        gaps, middle = np.zeros(order.size), points[peers[:, _PEERS // 2]]
        gaps[used] = np.linalg.norm(points[used] - middle, axis=1)
        return cls(rows, near, even, level, misses, gaps)


def tied_end(values: Floats, indices: Indices) -> str:
    """Name a pile of values at either end, if any, by the user's own ``indices``."""
    if len(values) <= 2 * _PEERS:
        return ""
    ranked = np.sort(values)
    for name, turn in ("minimum", 1), ("maximum", -1):
        if count := _pile(ranked[::turn]):
            end = ranked[::turn][0]
            bounds = f"({end:g}, None)" if name == "minimum" else f"(None, {end:g})"
            return (
                f"{count} of {len(values)} values are tied at the {name}, such as "
                f"{end:g} at index {indices[np.argmax(values == end)]}; pass "
                f"bounds={bounds} if that is a limit, or mask them if it is a code for "
                "missing data"
            )
    return ""


def plainest_fault(data: Sample, values: Floats, indices: Indices) -> str:
    """Name any skew or gross error, by the user's own ``values`` and ``indices``."""
    if len(values) <= 2 * _PEERS:
        return ""
    order = np.argsort(values, kind="stable")

    def datum(row: int) -> str:
        return f"{values[row]:g} at index {indices[row]}"

    survey = _Survey.of(data, order)
    wrong = _gross_errors(data, survey)
    if side := _skew(survey):
        also = ", and robust=True if such values may be wrong" if wrong.size else ""
        return (
            f"the values are strongly skewed, out to {datum(order[-(side > 0)])}, so "
            f"the map and its errors will be poor; pass normalizer='auto'{also}"
        )
    if wrong.size:
        return (
            "some values are far from all their neighbours and look like gross errors, "
            f"such as {datum(wrong[0])}; mend them, or pass robust=True"
        )
    return ""


def gross_error(data: Sample) -> int | None:
    """Return the row of the plainest gross error, if there is one."""
    if len(data.values) <= 2 * _PEERS:
        return None
    wrong = _gross_errors(data, _Survey.of(data, np.argsort(data.values, kind="stable")))
    return int(wrong[0]) if wrong.size else None


def _pile(ranked: Floats) -> int:
    """Count the values tied at the first, if rounding cannot explain so many."""
    count = int(np.sum(ranked == ranked[0]))
    if not max(10, len(ranked) / 20) <= count < len(ranked):
        return 0
    return count if count > 4 * np.sum(ranked == ranked[count]) + 10 else 0


def _skew(survey: _Survey) -> int:
    """Return the side of a long tail that is also rough, or 0."""
    nearest = survey.near[np.searchsorted(survey.rows, survey.even), 0]
    for side in (1, -1) if survey.rows.size >= _LEAST else ():
        own, beside = side * survey.level[survey.even], side * survey.level[nearest]
        low, middle, high = np.quantile(own, [0.025, 0.5, 0.975])
        under, over = np.quantile(side * survey.misses[survey.even], [0.025, 0.975])
        # The sum and the difference of two Gaussian neighbours are independent.
        steps = np.abs(own - beside)[np.argsort(own + beside, kind="stable")]
        calm, rough = (np.median(part) for part in np.array_split(steps, 5)[::4])
        # On a smooth field the misses are all but even, so its tail must be longer still.
        ratio = _SKEW if over > -_LOPSIDED * under else 3 * _SKEW
        if high - middle > ratio * (middle - low) and rough > _SKEW * calm:
            return side
    return 0


def _gross_errors(data: Sample, survey: _Survey) -> Indices:
    """Return the rows that are plainly wrong, the worst first."""
    rows, near, even, level, misses, gaps = survey
    sizes, deviation = np.abs(misses), np.ptp(np.quantile(level[even], [0.16, 0.84])) / 2
    usual = np.sort(sizes[near], axis=1)[:, -1 - _ALSO_WRONG] + np.sqrt(
        data.noise(0 * level)[rows]
    )
    least = max(_GLOBALLY * np.quantile(sizes[even], 0.9), 2 * deviation)
    # A tight cluster says little of a datum that lies far from it.
    remoteness = gaps[rows] / np.maximum(np.median(gaps[near], axis=1), SAME_PLACE)
    excess = sizes[rows] - np.maximum(_LOCALLY * usual * np.maximum(remoteness, 1), least)
    is_wrong = (excess > 1e-9 * np.abs(data.values[rows])) & (remoteness < _REMOTE)
    # At the edge of a step, a datum still has some neighbours on its own side.
    alike = np.abs(level[near] - level[rows, None]) < sizes[rows, None] / 2
    is_wrong &= (alike.sum(axis=1) <= _ALSO_WRONG) & (deviation > 0)
    return rows[is_wrong][np.argsort(-excess[is_wrong], kind="stable")]
