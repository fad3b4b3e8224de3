"""Set-up shared by the tests and the docstring examples."""

import gc
import os
import threading

import gstools as gs
import matplotlib
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import gstools_sphkc as sk
from gstools_sphkc._globe.backend import require_renderer

matplotlib.use("agg")


def pytest_collection_finish():
    # The workers fill the cores, so BLAS's idle threads would only spin in their way.
    if "PYTEST_XDIST_WORKER" in os.environ:
        # A thread that lived on would own the limit, and no test could change it.
        setter = threading.Thread(target=threadpool_limits, args=(1, "blas"))
        setter.start()
        setter.join()
    # Every collection of garbage would walk through all the libraries that are loaded.
    gc.freeze()


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(gs=gs, np=np, sk=sk)


@pytest.fixture(scope="session")
def renderer():
    """Skip a test that draws where nothing can be drawn, except in CI."""
    try:
        require_renderer()
    except RuntimeError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
