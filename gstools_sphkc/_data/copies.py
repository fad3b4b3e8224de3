"""Rows that were entered twice, which a fit takes for proof that there is no noise."""

import numpy as np

from .._geometry.partition import place_labels
from .._warnings import warn
from .sample import Sample

#: Fewer copies than this share of the data are outweighed by the other near pairs.
_HARMFUL_SHARE = 0.02


def warn_of_copies(data: Sample, fixed: set[str]) -> None:
    """Warn if a nugget is to be fitted to data of which many are copies of others."""
    if "nugget" in fixed or data.errors is not None:
        return
    first, places = place_labels(data.points.table)
    if len(first) == len(places):
        return
    repeats = copies = 0
    for values, is_free in zip(data.columns.T, data.is_free.T, strict=True):
        where, values = places[is_free], values[is_free]
        order = np.lexsort([values, where])
        is_repeat = np.diff(where[order]) == 0
        repeats += is_repeat.sum()
        copies += np.sum(is_repeat & (np.diff(values[order]) == 0))
    # Rounding makes some true replicates equal, but then the others show the noise.
    if copies >= _HARMFUL_SHARE * data.is_free.sum() and 2 * copies > repeats:
        warn(
            f"{copies} data are copies, with the position and the value of another; they "
            "can make the fitted nugget too small, and so the error bars too narrow. "
            "Drop the duplicate rows, or give nugget a value"
        )
