"""Undoing a change that failed."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import gstools as gs


@contextlib.contextmanager
def restored_on_failure(*objects: Any) -> Iterator[None]:
    """Put back the objects' attributes if the block raises or is interrupted."""
    parts = [p for o in objects if isinstance(o, gs.SumModel) for p in o.models]
    saved = [(thing, copy.copy(vars(thing))) for thing in [*objects, *parts]]
    try:
        yield
    except BaseException:
        for thing, state in saved:
            vars(thing).clear()
            vars(thing).update(state)
        raise
