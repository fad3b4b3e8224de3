"""Labels that put data into groups."""

from typing import Any

import numpy as np

from .._checks import as_array, is_missing, require
from .._types import Floats, Indices
from .alignment import aligned
from .labels import Labels
from .observations import Observations
from .places import Places


def group_numbers(groups: Any, rows: Observations) -> Indices:
    """Number the groups of the data that are used, from names of any kind."""

    def read(places: Places) -> Floats:
        given = aligned(groups, "groups", places.nodes, Labels(), "other").values
        names = as_array(given) if hasattr(given, "dtype") else np.asarray(given, object)
        numbers: dict[Any, int] = {}
        found = [
            numbers.setdefault(name, len(numbers)) for name in names.ravel().tolist()
        ]
        codes = np.where(is_missing(names), np.nan, np.reshape(found, names.shape))
        return places.flat(places.over_time(codes), "groups")

    codes = rows.for_each_datum(read)
    rule = "groups must label every datum"
    require(~np.isnan(codes), codes, rule, "give a lone datum a label of its own")
    codes = codes[rows.sound_rows]
    if np.ptp(codes) == 0:
        raise ValueError(
            "groups has just one label, so leaving it out leaves no data; give several"
        )
    return np.unique(codes, return_inverse=True)[1]
