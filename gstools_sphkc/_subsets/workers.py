"""Running many small tasks through joblib, with results that do not depend on how."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import joblib
from joblib.parallel import LokyBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from .._threads import serial

_lock, _holders = threading.Lock(), 0
_limit: Any = None


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: no oversubscription, and the same rounding.

    BLAS has one limit for the whole process, so the last thread to leave lifts it.
    """
    global _holders, _limit
    with _lock:
        if not _holders:
            _limit = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()


def run_all(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    seconds: float,
) -> Iterator[Any]:
    """Yield ``function(*task)`` in order. Tasks are made and sent only as they are due.

    ``seconds`` is a rough cost of them all. With ``n_jobs=None``, processes are started
    only for work that outlasts their start-up, unless joblib has been configured.
    """
    if n_jobs is None:
        backend, configured = get_active_backend()
        if configured is None and not (type(backend) is LokyBackend and seconds < 4):
            n_jobs = -1
    tasks = iter(tasks)
    batches = iter(lambda: list(itertools.islice(tasks, 4)), [])
    # Small batches must not be gathered up again, or a lost worker takes much with it.
    parallel = joblib.Parallel(
        n_jobs, return_as="generator", batch_size=1, max_nbytes=None
    )
    # Workers that are threads of this process may not be allowed to set the limit.
    with _one_blas_thread():
        for results in parallel(joblib.delayed(_run_batch)(function, b) for b in batches):
            yield from results


def _run_batch(function: Callable[..., Any], batch: list[tuple[Any, ...]]) -> list[Any]:
    with _one_blas_thread(), serial():
        return [function(*task) for task in batch]
