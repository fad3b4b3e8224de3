import multiprocessing
import subprocess
import sys
import threading

import gstools as gs
import joblib
import numpy as np
import pytest
from cokriging_cases import fitted as cokriged
from distributed import Client, LocalCluster
from joblib.externals.loky import get_reusable_executor
from subset_cases import POS, TARGETS, VALUES, fitted
from threadpoolctl import threadpool_info

import gstools_sphkc as sk
from gstools_sphkc import _threads
from gstools_sphkc._subsets import workers
from gstools_sphkc._subsets.fitting import local


def assert_same(found, expected):
    # Some builds of BLAS round according to where in memory an array starts.
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def with_all_options(n_jobs):
    fields = np.maximum([VALUES[:250], VALUES[:250] + 0.5], 9.5) ** 2
    options = {"normalizer": "auto", "bounds": (9.5**2, None), "robust": True}
    krige = fitted(POS[:, :250], fields, n_jobs=n_jobs, subset_size=150, **options)
    return krige.distribution(TARGETS).mean()


def test_processes_give_the_serial_result(krige):
    parallel = fitted(n_jobs=2)
    assert_same(parallel(TARGETS), krige(TARGETS))
    assert_same(parallel.simulate(TARGETS, seed=1), krige.simulate(TARGETS, seed=1))


def test_processes_start_ahead_of_long_work_and_of_no_other(monkeypatch):
    monkeypatch.setattr(workers, "thread_count", lambda: 2)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    get_reusable_executor().shutdown()
    before = set(multiprocessing.active_children())
    for seconds, count in (1, 0), (1e9, 2):
        with workers.Workers(None, False).starting(seconds):
            assert len(set(multiprocessing.active_children()) - before) == count


def test_tasks_get_one_thread_and_only_their_subset(monkeypatch):
    seen, fit, before = set(), local.penalised_fit, threadpool_info()

    def spy(family, parts, *rest):
        blas = {
            pool["num_threads"]
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        }
        seen.add((len(parts[0].data.points), _threads.thread_count(), *blas))
        return fit(family, parts, *rest)

    monkeypatch.setattr(local, "penalised_fit", spy)
    with joblib.parallel_config("threading", n_jobs=2):
        fitted()
    assert seen == {(100, 1, 1)}
    assert threadpool_info() == before


def test_a_dask_cluster_survives_losing_a_worker(krige):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        assert_same(fitted()(TARGETS), krige(TARGETS))
        assert_same(with_all_options(None), with_all_options(1))
        assert_same(cokriged()(TARGETS / 6), cokriged(n_jobs=1)(TARGETS / 6))
        victim, done, lost = next(iter(client.nthreads())), threading.Event(), []

        def shut_down_when_busy():
            while not done.wait(0.005):
                if client.processing().get(victim):
                    lost.append(victim)
                    client.sync(
                        cluster.scheduler.remove_worker, victim, stimulus_id="test"
                    )
                    return

        watcher = threading.Thread(target=shut_down_when_busy)
        watcher.start()
        try:
            result = fitted()(TARGETS)
        finally:
            done.set()
            watcher.join()
        assert lost
        assert victim not in client.nthreads()
    assert_same(result, krige(TARGETS))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_back_end(krige, n_jobs):
    with joblib.parallel_config("multiprocessing"):
        assert_same(fitted(n_jobs=n_jobs)(TARGETS), krige(TARGETS))


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_model_class_that_cannot_be_pickled(backend):
    class Mine(gs.CovModel):
        def cor(self, h):
            return np.exp(-h)

    def predicted(n_jobs):
        options = {"subset_size": 100, "n_jobs": n_jobs}
        return sk.SubsetKrige(Mine(latlon=True), POS, VALUES, **options)(TARGETS)

    with joblib.parallel_config(backend):
        assert_same(predicted(2), predicted(1))


def test_a_joblib_worker_takes_one_core(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)

    def inner():
        seen = {threading.get_ident()}
        work = threading.get_ident, [()] * 999
        workers.Workers(None, False).run(*work, lambda _, found: seen.add(found), 1e9)
        return len(seen), _threads.thread_count()

    assert joblib.Parallel(2, "threading")([joblib.delayed(inner)()] * 2) == [(1, 1)] * 2


def test_work_in_a_thread_that_outlives_the_main_one():
    code = """
import threading
import numpy as np
import gstools_sphkc as sk

def work():
    threading.main_thread().join()
    pos = np.random.default_rng(0).uniform(-60, 60, (2, 600))
    values, model = np.sin(pos[0] / 9), sk.StepKernelSphere(nugget=0.1)
    fixed = dict(mu=1, nu=1, nugget=0.01)
    for krige in (sk.SparseKrige(model, pos, values),
                  sk.SubsetKrige(model, pos, values, n_jobs=2, **fixed)):
        print(np.abs(krige(pos)[0] - values).mean() < 0.1)

threading.Thread(target=work).start()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "True"], done.stderr
