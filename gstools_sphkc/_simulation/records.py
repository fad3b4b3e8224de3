"""Fields of one structure at stations that have many times.

With LLᵀ the correlation in time, such a field is Σ L[t, j] U_j(x) over independent fields
U_j in space. Those are needed only at the stations, however long the record is.
"""

import numpy as np

from .._factors.cycle import Cycle
from .._families.nested import Nested
from .._families.separable import Layout, Separable
from .._geometry.points import TIME, Points
from .._linalg.factor import cholesky
from .._system.validation import rows_by_label
from .._types import Floats
from .ensemble import unconditional_fields

#: The most times whose correlation is factorised.
_TIMES = 4000
#: The share of a cycle's variance that its harmonics may leave out.
_TOLERANCE = 1e-5


def structure_fields(
    structure: Nested,
    points: Points,
    layout: Layout | None,
    size: int,
    seed: np.random.SeedSequence,
) -> Floats:
    """Return fields of one structure at points with that ``layout``, one a column."""
    factor = next((each for each in structure.factors if each.column == TIME), None)
    if factor is None or layout is None:
        return unconditional_fields(structure, points, size, seed)
    times, stations = layout.times, layout.stations
    if isinstance(factor, Cycle):
        root = factor.harmonics(times, structure.factors[factor][0], _TOLERANCE)
        needed = np.full(times.size, root.shape[1])
    else:
        if times.size > _TIMES:
            return unconditional_fields(structure, points, size, seed)
        # The times of a map come first, so its many places need only the first few U_j.
        order = np.argsort(-np.bincount(layout.time_of), kind="stable")
        (matrix,) = Separable([structure]).in_time(times[order], times[order])
        matrix += 1e-11 * np.eye(times.size)
        needed = 1 + np.argsort(order)
        root = cholesky(matrix)[needed - 1]
    counts = np.zeros(len(stations), int)
    np.maximum.at(counts, layout.station_of, needed[layout.time_of])
    if not isinstance(factor, Cycle) and counts.sum() > 20 * len(points):
        # These are floats or tracks, whose places have few times each.
        return unconditional_fields(structure, points, size, seed)

    # The first columns of L are drawn at all stations, and the rest where needed.
    ordered = np.sort(counts)
    cut = ordered[np.argmax(np.arange(1, counts.size + 1) * (ordered[-1] - ordered))]
    fields, rows = np.zeros((len(points), size)), rows_by_label(layout.station_of)
    for (start, stop), stream in zip(
        [(0, cut), (cut, ordered[-1])], seed.spawn(2), strict=True
    ):
        if (used := np.flatnonzero(counts > start)).size:
            each = unconditional_fields(
                structure.without(TIME), stations[used], size * (stop - start), stream
            )
            each = each.reshape(used.size, size, -1)
            for station, drawn in zip(used, each, strict=True):
                own = rows[station]
                fields[own] += root[layout.time_of[own], start:stop] @ drawn.T
    return fields
