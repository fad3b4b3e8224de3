"""Names for the kinds of array and argument that recur."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


Indices = NDArray[np.integer[Any]]
