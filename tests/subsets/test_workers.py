import threading

import joblib
import numpy as np
from distributed import Client, LocalCluster
from subset_cases import TARGETS, fitted
from threadpoolctl import threadpool_info

from gstools_sphkc import _threads
from gstools_sphkc._subsets import local, workers


def test_processes_give_the_serial_result(krige):
    parallel = fitted(n_jobs=2)
    assert np.array_equal(parallel(TARGETS), krige(TARGETS))
    assert np.array_equal(
        parallel.simulate(TARGETS, seed=1), krige.simulate(TARGETS, seed=1)
    )


def test_tasks_get_one_thread_and_only_their_subset(monkeypatch):
    seen, fit, before = set(), local.fit, threadpool_info()

    def spy(model, fixed, data, *rest):
        blas = {
            pool["num_threads"]
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        }
        seen.add((len(data.points), _threads.thread_count(), *blas))
        return fit(model, fixed, data, *rest)

    monkeypatch.setattr(local, "fit", spy)
    with joblib.parallel_config("threading", n_jobs=2):
        fitted()
    assert seen == {(100, 1, 1)}
    assert threadpool_info() == before
    assert not workers._holders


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
        assert np.array_equal(fitted()(TARGETS), krige(TARGETS))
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
    assert np.array_equal(result, krige(TARGETS))
