"""Labels that put data into groups."""

from typing import Any

import numpy as np

from .._checks import require
from .._types import Indices
from .labels import dims_of
from .observations import Observations


def group_labels(groups: Any, rows: Observations) -> Indices:
    """Number the groups of the data that have values, from labels of any kind."""
    plain = np.asarray(groups, None if hasattr(groups, "dtype") else object)
    numbers: dict[Any, int] = {}
    codes = np.reshape(
        [
            np.nan if _is_missing(label) else numbers.setdefault(label, len(numbers))
            for label in plain.ravel().tolist()
        ],
        plain.shape,
    )
    if np.ma.isMaskedArray(groups):
        codes = np.where(np.ma.getmaskarray(groups), np.nan, codes)
    labelled = groups.copy(data=codes) if dims_of(groups) else codes
    if rows.given and plain.size != rows.places.size:
        codes = rows.given.places.flat(labelled, "groups")[~np.isnan(rows.given.values)]
    else:
        codes = rows.places.flat(labelled, "groups")
    rule = "groups must label every datum"
    require(~np.isnan(codes), codes, rule, "give a lone datum a label of its own")
    if np.ptp(codes) == 0:
        raise ValueError(
            "groups has just one label, so leaving it out leaves no data; give several"
        )
    return np.unique(codes, return_inverse=True)[1]


def _is_missing(label: Any) -> bool:
    # pandas' NA is neither equal nor unequal to itself.
    return label is None or str(label == label) != "True"
