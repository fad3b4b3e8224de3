"""Set-up shared by the tests and the docstring examples."""

import gstools as gs
import matplotlib
import numpy as np
import pytest

import gstools_sphkc as sk

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(gs=gs, np=np, sk=sk)
