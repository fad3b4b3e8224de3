"""How work is spread over the threads of this process.

Compiled loops release the GIL and run on short-lived Python threads. Numba's own
``parallel=True`` is avoided because, depending on the threading layer found at run
time, it aborts the process either after a fork or when two threads call it at once.
"""

import collections
import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gstools as gs
import numba

_local = threading.local()


def thread_count() -> int:
    """Return ``gs.config.NUM_THREADS`` if set, or else numba's thread limit."""
    if getattr(_local, "serial", False):
        return 1
    if gs.config.NUM_THREADS:
        return int(gs.config.NUM_THREADS)
    # joblib gives its processes their share of the cores by this variable.
    if in_joblib_worker() and "NUMBA_NUM_THREADS" not in os.environ:
        return 1
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def in_joblib_worker() -> bool:
    """Tell whether this is one of many tasks that already share the machine."""
    ask = getattr(sys.modules.get("joblib.parallel"), "get_active_backend", None)
    return bool(ask and ask()[0].nesting_level)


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
    if 0 < size <= grain:
        return [work(slice(0, size))]
    slices = [slice(i, min(i + grain, size)) for i in range(0, size, grain)]
    return on_threads(work, slices, thread_count())


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return ``work`` of each item. Several share the threads, and one has them all."""

    def alone(item: Any) -> Any:
        with serial():
            return work(item)

    return (
        [work(items[0])] if len(items) == 1 else on_threads(alone, items, thread_count())
    )


def on_threads(
    work: Callable[[Any], Any], items: Sequence[Any], threads: int
) -> list[Any]:
    """Return ``work`` of each item, computed by this thread and some helpers.

    An executor would refuse the work once the main thread has ended.
    """
    results: list[Any] = [None] * len(items)
    pending = collections.deque(enumerate(items))
    failures: list[BaseException] = []

    def drain() -> None:
        while not failures:
            try:
                index, item = pending.popleft()
            except IndexError:
                return
            try:
                results[index] = work(item)
            except BaseException as error:
                failures.append(error)

    helpers = []
    try:
        # Some versions of Python start no thread after the main one has ended.
        with contextlib.suppress(RuntimeError):
            for _ in range(min(threads, len(items)) - 1):
                helper = threading.Thread(target=drain)
                helper.start()
                helpers.append(helper)
        drain()
    finally:
        pending.clear()
        for helper in helpers:
            helper.join()
    if failures:
        raise failures[0]
    return results
