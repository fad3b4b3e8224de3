"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}

#: Keeps the order of sums, so that a result cannot depend on how work is divided.
compiled: Callable[[Callable[..., Any]], Any] = numba.njit(
    fastmath={"contract"}, **_OPTIONS
)
#: For small helpers, whose array arguments would otherwise be reference-counted.
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(
    fastmath={"contract"}, inline="always", **_OPTIONS
)
#: May reorder sums, which lets reductions use vector instructions.
vectorised: Callable[[Callable[..., Any]], Any] = numba.njit(
    fastmath={"contract", "reassoc", "nsz"}, **_OPTIONS
)
