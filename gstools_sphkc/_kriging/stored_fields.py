"""Knowing whether a map that ``gs.CondSRF`` holds has gone out of date.

It keeps the kriged mean for itself, and uses it again for as long as the kriging object
has a variance under the name that it expects. It never asks whether the data changed.
"""

import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._types import Floats


class SharedMaps:
    """The maps that were handed out, each with the state that it was made in."""

    def __init__(self, states: Iterable[Any] = ()) -> None:
        # A copy cannot see who holds a map, so it counts each as held until the next.
        self._maps: list[tuple[Any, weakref.ref[Floats] | None]] = [
            (s, None) for s in states
        ]

    def note(self, field: Floats, state: Any) -> None:
        """Note a map, for as long as any view of it lives."""
        owner = field.base if isinstance(field.base, np.ndarray) else field
        self._maps = [(s, ref) for s, ref in self._maps if ref and ref() is not None]
        self._maps.append((state, weakref.ref(owner)))

    def any_stale(self, state: Any) -> bool:
        """Tell whether someone still holds a map of another state."""
        return any(held != state for held in self._held())

    def _held(self) -> list[Any]:
        return [state for state, ref in self._maps if ref is None or ref() is not None]

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedMaps, (self._held(),)
