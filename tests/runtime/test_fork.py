"""A process that is forked beside a busy thread can krige."""

import os

import pytest
from scripts import run

FORKS = """
import os, signal, threading, time
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import threadpool_info
import gstools_sphkc as sk
from gstools_sphkc import _blas
from gstools_sphkc._kernels import table

def krige(trend=None):
    model = sk.StepKernelSphere(len_scale=1 + os.getpid() % 97 / 97)
    return sk.SparseKrige(model, ([0, 0], [0, 9]), [1, 3], trend=trend)(([0], [0]))[0]

def limits():
    return [pool["num_threads"] for pool in threadpool_info()]

def pause(*args):
    inside.set()
    time.sleep(0.1)
    return 0.0

def holding(lock):
    with lock:
        pause()

krige()
before, inside = limits(), threading.Event()
locks = _blas._lock, table._cache_lock, global_compiler_lock, _blas.one_blas_thread()
for job, argument in [*((holding, lock) for lock in locks), (krige, pause)]:
    inside.clear()
    thread = threading.Thread(target=job, args=(argument,))
    thread.start()
    inside.wait()
    if not (child := os.fork()):
        signal.alarm(60)
        holding(global_compiler_lock)
        os._exit(0 if np.allclose(krige(), 1) and limits() == before else 1)
    print(os.waitpid(child, 0)[1])
    thread.join()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_child_inherits_no_lock_and_no_limit(tmp_path):
    assert run(tmp_path, "-c", FORKS).split() == ["0"] * 5
