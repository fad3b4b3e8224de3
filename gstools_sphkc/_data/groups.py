"""Labels that put data into groups."""

from typing import Any

import numpy as np

from .._checks import require
from .._types import Indices
from .observations import Observations
from .platforms import coded


def group_numbers(groups: Any, rows: Observations) -> Indices:
    """Number the groups of the data that are used, from names of any kind."""
    codes = coded(groups)[0]
    codes = rows.for_each_datum(
        lambda places: places.flat(places.read(codes, "groups").values, "groups")
    )
    rule = "groups must label every datum"
    require(~np.isnan(codes), codes, rule, "give a lone datum a label of its own")
    codes = codes[rows.sound_rows]
    if np.ptp(codes) == 0:
        raise ValueError(
            "groups has just one label, so leaving it out leaves no data; give several"
        )
    return np.unique(codes, return_inverse=True)[1]
