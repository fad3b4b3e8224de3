"""How work is spread over the threads of this process.

Compiled loops release the GIL and run on short-lived Python threads. Numba's own
``parallel=True`` is avoided because, depending on the threading layer found at run
time, it aborts the process either after a fork or when two threads call it at once.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gstools as gs
import numba

_local = threading.local()


def thread_count() -> int:
    """Return ``gs.config.NUM_THREADS`` if set, or else numba's thread limit."""
    if getattr(_local, "serial", False):
        return 1
    return int(gs.config.NUM_THREADS or numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Keep the calling thread's loops on that thread."""
    before = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = before


def in_slices(work: Callable[[slice], Any], size: int, grain: int) -> list[Any]:
    """Call ``work`` on consecutive slices of ``range(size)``, ``grain`` long."""
    slices = [slice(i, min(i + grain, size)) for i in range(0, size, grain)]
    threads = min(thread_count(), len(slices))
    if threads <= 1:
        return [work(part) for part in slices]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))
