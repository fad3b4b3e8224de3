"""Running many small tasks, with results that do not depend on where they ran."""

import contextlib
import itertools
import multiprocessing
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .._blas import one_blas_thread
from .._threads import in_joblib_worker, on_threads, serial, thread_count

#: The seconds that processes take to start, and the share of a task that holds the
#: interpreter's lock. Threads cannot divide that share, but processes can.
_START_SECONDS, _LOCKED = 3.0, 0.3
#: Any further threads would only wait for that lock.
_MOST_THREADS = 4
#: The number of tasks in a batch, and the most batches that are made ahead for a worker.
_BATCH, _AHEAD = 4, 16

#: The rough time of building and factorising a subset's matrix, on one core.
CAP_SECONDS = 0.005

Task = tuple[Any, ...]


class Workers(NamedTuple):
    """How the user wants work to be run."""

    n_jobs: int | None
    progress: bool

    def run(
        self,
        function: Callable[..., Any],
        tasks: Iterable[Task],
        receive: Callable[[int, Any], object],
        seconds: float,
    ) -> None:
        """Pass each index and ``function(*task)`` to ``receive``, in order.

        Tasks are made only as they are due, and ``seconds`` is a rough cost of them all.
        """
        tasks = iter(tasks)
        if (first := next(tasks, None)) is None:
            return
        runner = _runner(first, self.n_jobs, seconds)
        batches = _grouped(itertools.chain([first], tasks), _BATCH)
        # Workers that are threads of this process may not be allowed to set the limit.
        with one_blas_thread():
            results = runner(partial(_run_batch, function), batches)
            for index, result in enumerate(itertools.chain.from_iterable(results)):
                receive(index, result)

    @contextlib.contextmanager
    def starting(self, seconds: float) -> Iterator[None]:
        """Start any processes for work of so many ``seconds`` while the block runs."""
        calls: Iterable[Any] = ()
        if (runner := _runner((), self.n_jobs, seconds)).func is _by_joblib:
            import joblib

            if type(joblib.parallel.get_active_backend()[0]).__name__ == "LokyBackend":
                # Each process imports this package in order to read its empty batch.
                empty = [joblib.delayed(_run_batch)(None, [])] * joblib.cpu_count()
                calls = _parallel(runner.args[0], "generator")(empty)
        try:
            yield
        finally:
            list(calls)

    def threads(self) -> contextlib.AbstractContextManager[None]:
        """Keep work that is too short to send away to one thread, if the user asks so."""
        return serial() if self.n_jobs == 1 else contextlib.nullcontext()


def _runner(example: Task, n_jobs: int | None, seconds: float) -> partial[Any]:
    """Follow joblib's conventions, but use our own threads where processes cannot be."""
    # Processes are shut down with the main thread, which this one may outlive.
    if not threading.main_thread().is_alive():
        return partial(_by_threads, thread_count() if (n_jobs or -1) < 0 else n_jobs)
    import joblib
    from joblib.parallel import LokyBackend, get_active_backend

    backend, configured = get_active_backend()
    is_local = type(backend) is LokyBackend
    if n_jobs is None and configured is None:
        if in_joblib_worker() or multiprocessing.current_process().daemon:
            n_jobs = 1
        elif is_local:
            n_jobs = min(thread_count(), joblib.cpu_count())
            if seconds * _LOCKED * (1 - 1 / n_jobs) < _START_SECONDS:
                return partial(_by_threads, min(n_jobs, _MOST_THREADS))
        else:
            n_jobs = -1
    count = joblib.effective_n_jobs(n_jobs) if is_local else None
    thread = threading.current_thread()
    may_outlive = is_local and not (thread.daemon or thread is threading.main_thread())
    if count == 1 or n_jobs == 1:
        return partial(_by_threads, 1)
    if may_outlive or not _can_travel(example, backend):
        return partial(_by_threads, count or thread_count())
    return partial(_by_joblib, n_jobs)


def _can_travel(task: Task, backend: Any) -> bool:
    """Tell whether a task survives pickling. A model class from a script does not."""
    import joblib

    if getattr(backend, "supports_sharedmem", False):
        return True
    by_name = isinstance(backend, joblib.parallel.MultiprocessingBackend)
    try:
        sent = task if by_name else joblib.wrap_non_picklable_objects(task)
        pickle.loads(pickle.dumps(sent))
    except Exception:
        return False
    return True


def _by_threads(
    count: Any, work: Callable[..., Any], batches: Iterator[list[Task]]
) -> Iterator[list[Any]]:
    groups = _grouped(batches, _AHEAD * count if count > 1 else 1)
    waiting = dict(enumerate(next(groups, []), 1))

    def job(number: int) -> Any:
        # Making the next tasks is one of the jobs, so no thread waits for that. A batch
        # is let go once it is done, since its tasks may have stored large matrices.
        return work(waiting.pop(number)) if number else next(groups, [])

    while waiting:
        results = on_threads(job, list(range(len(waiting) + 1)), count)[::-1]
        waiting.update(enumerate(results.pop(), 1))
        while results:
            yield results.pop()


def _by_joblib(
    n_jobs: int | None, work: Callable[..., Any], batches: Iterator[list[Task]]
) -> Iterator[list[Any]]:
    import joblib

    calls = map(joblib.delayed(work), batches)
    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        yield from _parallel(n_jobs, "generator")(calls)
        return
    with _parallel(n_jobs, "list") as parallel:
        for some in _grouped(calls, _AHEAD * joblib.effective_n_jobs(n_jobs)):
            yield from parallel(some)


def _parallel(n_jobs: int | None, return_as: str) -> Any:
    import joblib

    # If joblib joined the batches, a worker that is lost would take much work with it.
    return joblib.Parallel(n_jobs, return_as=return_as, batch_size=1, max_nbytes=None)


def _grouped(items: Iterator[Any], size: int) -> Iterator[list[Any]]:
    return iter(lambda: list(itertools.islice(items, size)), [])


def _run_batch(function: Callable[..., Any], batch: list[Task]) -> list[Any]:
    with one_blas_thread(), serial():
        return [function(*task) for task in batch]
