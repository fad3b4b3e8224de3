"""A small job waits for no compiler, and gets the very same numbers."""

import numpy as np
import pytest
from scipy import sparse
from scripts import run

import gstools_sphkc as sk
from gstools_sphkc._compiled import Deferred
from gstools_sphkc._fitting.optimiser.trust_region import _BOX_STEP
from gstools_sphkc._kernels.slope import FEW_TERMS, TERMS
from gstools_sphkc._kernels.step import family_kernel
from gstools_sphkc._kernels.table import build_table

SCRIPT = """
import gstools as gs, numpy as np
from numba.core import event
import gstools_sphkc as sk
from gstools_sphkc._geometry.points import TIME, VARIABLE, Points

def compiled_by(job):
    with event.install_recorder("numba:compile") as record:
        job()
    functions = (each.data["dispatcher"].py_func for _, each in record.buffer)
    return sorted({f.__name__ for f in functions if f.__module__.startswith("gstools")})

def in_gstools():
    values[:] = gs.SRF(sk.StepKernelSphere(len_scale=0.5, nugget=0.1), seed=1)(pos)
    model = sk.StepKernelSphere()
    model.fit_variogram(*gs.vario_estimate(pos, values, latlon=True))
    gs.krige.Ordinary(model, pos, values).structured(grid)

def in_subsets():
    krige = sk.SubsetKrige(sk.StepKernelSphere(), pos, values, subset_size=200)
    krige.structured(grid), krige.cross_validate(), krige.average(grid)

pos, values = np.random.default_rng(0).uniform(-40, 40, (2, 300)), np.empty(300)
grid = [np.arange(-40, 40, 4)] * 2
print(compiled_by(in_gstools), compiled_by(in_subsets))
"""
#: SciPy's sparse product rounds once less on some processors, such as ARM's.
FUSES = (sparse.csr_array([[1, 0.1]]) @ np.repeat([[-0.1 * 0.1], [0.1]], 8, axis=1)).any()


def test_small_scripts_compile_next_to_nothing(tmp_path):
    found = run(tmp_path, "-c", SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))
    assert found.strip() == "[] ['_all_distances', 'contracted', 'summed_in_space']"


def assert_same_both_ways(job, monkeypatch):
    found = []
    for way in "plain", "loop":
        monkeypatch.setattr(Deferred, "for_work", lambda self, _, w=way: getattr(self, w))
        found.append(job())
    np.testing.assert_allclose(*found, rtol=0, atol=1e-10 * FUSES)


@pytest.mark.parametrize("support", [1e-5, 0.7, np.pi, 5.0])
@pytest.mark.parametrize(
    ("kernel", "terms"),
    [
        (family_kernel(1.0, 1.0, 64), TERMS),
        (family_kernel(0.3, 2.0, 16), FEW_TERMS),
        (sk.StepKernel([1], [1]), TERMS),
        (sk.StepKernel(np.sqrt(np.arange(1, 21)), np.cos(np.arange(20))), TERMS),
    ],
)
def test_numpy_and_the_compiled_loops_agree_in_every_bit(
    kernel, terms, support, monkeypatch
):
    chords = np.append(np.linspace(0, 2 * min(support, 1), 9000), [np.nan, -0.1, np.inf])
    assert_same_both_ways(
        lambda: build_table(kernel, support, terms)(chords, 1.0, 3.0), monkeypatch
    )


def test_so_does_a_step_within_a_box(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(9, 6))
    problem = rows[0], rows.T @ rows, np.full(6, -0.1), np.full(6, 0.2)
    assert_same_both_ways(lambda: _BOX_STEP(*problem), monkeypatch)


@pytest.mark.parametrize(
    ("seconds", "ways"),
    [([0.04] * 5, "pppll"), ([1, 0], "pl"), ([3, 0], "ll")],
    ids=["adds up", "noticeable", "long"],
)
def test_work_that_is_worth_it_is_compiled(seconds, ways):
    either = Deferred(lambda _: "l", lambda _: "p", 0.01, patience=0.1)
    assert "".join(either(np.empty(round(100 * s))) for s in seconds) == ways
