"""Limits on BLAS are there when they are needed, and gone on every path."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from entries import ENTRIES, LAT, LON, VALUES, model
from threadpoolctl import threadpool_info, threadpool_limits

from gstools_sphkc._blas import one_blas_thread
from gstools_sphkc._linalg import routines
from gstools_sphkc._subsets.workers import Workers
from gstools_sphkc._threads import on_threads


def limits():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def in_a_thread(function):
    results = []
    thread = threading.Thread(target=lambda: results.append(function()))
    thread.start()
    thread.join()
    return results[0]


@pytest.fixture(autouse=True)
def two_threads():
    """Start from two threads, on any machine, with no thread in control."""
    before = max(limits())
    in_a_thread(lambda: threadpool_limits(2, "blas"))
    yield
    assert limits() == {2}
    in_a_thread(lambda: threadpool_limits(before, "blas"))


@pytest.mark.parametrize("name", [name for name in ENTRIES if name != "vecchia"])
def test_small_work_keeps_to_one_thread(name, monkeypatch):
    seen, solve = set(), routines._call
    library = next(
        c
        for c in threadpoolctl.ThreadpoolController().lib_controllers
        if c.user_api == "blas"
    )

    def call(source, routine, *arguments):
        # These only copy a triangle, and never use threads.
        if routine not in ("dtpttr", "dtrttp"):
            seen.add(library.get_num_threads())
        solve(source, routine, *arguments)

    monkeypatch.setattr(routines, "_call", call)
    ENTRIES[name](model(), (LAT, LON), VALUES)
    assert seen == {1}


def test_the_last_of_two_threads_lifts_the_limit():
    entered, left = threading.Event(), threading.Event()

    def second():
        with one_blas_thread():
            entered.set()
            left.wait()
            return limits()

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            inside = pool.submit(second)
            entered.wait()
        left.set()
        assert inside.result() == {1}
        assert limits() == {2}


def test_users_keep_control_of_their_own_limits():
    def own():
        with threadpool_limits(1):
            with one_blas_thread():
                pass
            return limits()

    with one_blas_thread():
        pass
    assert in_a_thread(own) == {1}


def test_a_failure_lifts_the_limit_at_once():
    with pytest.raises(ZeroDivisionError) as kept:
        Workers(1, False).run(abs, [(0,)] * 9, lambda _, x: 1 / x, 0)
    assert kept.traceback and limits() == {2}
    with pytest.raises(ZeroDivisionError):
        on_threads(lambda x: 1 / x, [1, 1, 0, 1], 2)
