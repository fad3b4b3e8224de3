"""Keeping BLAS to one thread where more would only get in each other's way.

Its threads wait for one another by spinning. Beside any other busy process, each such
wait can last a whole time slice, which makes work on small matrices ten times slower.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from ._locks import fork_safe

#: Below so many operations, a second thread saves little and can cost much.
_WORTH_THREADS = 1e8

#: The thread of each block that wants the limit; and the process-wide ones it replaced.
_holders: list[int] = []
_replaced: dict[Any, int] = {}


def _drop_other_threads() -> None:
    """After a fork, they would never leave their blocks."""
    _holders[:] = [thread for thread in _holders if thread == threading.get_ident()]
    _restore({})


_lock = fork_safe(threading.RLock(), _drop_other_threads)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, which also makes its rounding the same on any machine.

    Most libraries have one limit for the whole process, so the last to leave lifts it.
    """
    own: dict[Any, int] = {}
    with _lock:
        _holders.append(threading.get_ident())
    try:
        with _lock:
            for library in _libraries():
                if (before := library.get_num_threads()) != 1:
                    _set({library: 1})
                    # It stays as it was if a user's limit in another thread rules.
                    if library.get_num_threads() == 1:
                        (_replaced if _is_shared(library) else own)[library] = before
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            _restore(own)


def _restore(own: dict[Any, int]) -> None:
    if not _holders:
        own |= _replaced
        _replaced.clear()
    _set(own)


def blas_threads_for(operations: float) -> contextlib.AbstractContextManager[None]:
    """Limit BLAS to one thread, unless the work is large enough to gain from more."""
    is_due = operations < _WORTH_THREADS and threading.get_ident() not in _holders
    return one_blas_thread() if is_due else contextlib.nullcontext()


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@functools.cache
def _libraries() -> list[Any]:
    return _controller().select(user_api="blas").lib_controllers


def _set(limits: dict[Any, int]) -> None:
    # The thread that sets a limit owns it until it leaves one of threadpoolctl's blocks.
    # This block controls no library, so it gives up ownership and restores nothing.
    if limits:
        with _controller().select(user_api=[]).limit():
            for library, count in limits.items():
                library.set_num_threads(count)


@functools.cache
def _is_shared(library: Any) -> bool:
    """Tell whether another thread sees the limit of one that this thread has just set."""
    seen = []
    probe = threading.Thread(target=lambda: seen.append(library.get_num_threads()))
    with contextlib.suppress(RuntimeError):
        probe.start()
        probe.join()
    return seen in ([], [1])
